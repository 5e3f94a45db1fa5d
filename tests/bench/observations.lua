-- For wrk: single observations to the filters f0 .. f63 in turn. The requests are made once, so
-- that wrk spends on each what it spends on the bare server's.
local requests, turn = {}, 0

function init()
  for i = 1, 64 do
    local path = "/v1/filters/f" .. (i - 1) .. "/observations"
    requests[i] = wrk.format("POST", path, nil, '{"z":[1.5,-2.25]}')
  end
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end
