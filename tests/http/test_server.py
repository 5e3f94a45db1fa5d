"""The process and what every route shares: flags, errors, keys, and stopping."""

import concurrent.futures
import os
import signal
import socket
import subprocess
import time

import pytest
from daemon import BINARY, ROOT, Answer, Client

LEVEL = {"F": 1, "H": 1, "Q": 1, "R": 1, "x0": [0], "P0": 1}


def run(*flags, **env):
    return subprocess.run(
        [BINARY, *map(str, flags)],
        capture_output=True,
        text=True,
        timeout=60,
        env={**os.environ, **env},
    )


def test_help_and_version(api):
    assert "--token-file FILE" in run("--help").stdout
    assert run("--version").stdout == f"latentd {api.get('/v1')['version']}\n"


@pytest.mark.parametrize(
    "flags, env, cause",
    [
        (["--thread", 2], {}, "--threads"),
        (["--threads", 0], {}, "whole number"),
        (["--db"], {}, "needs a value"),
        (["--tls-key", "key.pem"], {}, "together"),
        ([], {"LATENTD_MAX_BODY": "much"}, "--max-body"),
    ],
)
def test_a_bad_flag_is_named(flags, env, cause):
    ran = run(*flags, **env)
    assert ran.returncode == 2 and cause in ran.stderr


def test_a_flag_overrides_the_environment(start):
    env = {**os.environ, "LATENTD_MAX_BODY": "2K", "LATENTD_MAX_QUEUE": "7"}
    limits = start("--max-queue=9", env=env).get("/v1")["limits"]
    assert (limits["body_bytes"], limits["queue"]) == (2048, 9)


@pytest.mark.sqlite
def test_a_second_daemon_on_a_file_or_a_port_is_refused_by_name(api, tmp_path):
    second = run("--db", api.db, "--listen", "127.0.0.1:0")
    assert second.returncode == 1 and api.db in second.stderr
    second = run("--db", tmp_path / "other.db", "--listen", f"127.0.0.1:{api.port}")
    assert second.returncode == 1 and f"127.0.0.1:{api.port}" in second.stderr


def test_health_and_description(api):
    assert api.get("/healthz")["status"] == api.get("/readyz")["status"] == "ok"
    kinds = api.get("/v1")["kinds"]
    assert "kalman" in kinds["filters"] and "pca" in kinds["models"]
    assert api.call("HEAD", "/healthz").body == b""


def test_wrong_paths_and_methods_are_problem_documents(api):
    missing = api.get("/v1/filters/tank/histroy", status=404)
    assert missing.headers["Content-Type"] == "application/problem+json"
    assert missing["status"] == 404 and "/v1/filters/tank/history" in missing["detail"]
    assert api.post("/v1/filters/tank", status=405).headers["Allow"] == "PUT, GET, DELETE"


def test_every_route_that_is_not_open_refuses_an_unknown_option(api, name):
    api.put(f"/v1/filters/{name}", LEVEL)
    model = {"kind": "pca", "data": [[1, 2], [3, 5], [4, 4]]}
    api.put(f"/v1/models/{name}", model)
    for route, operations in api.get("/openapi.json")["paths"].items():
        for method, operation in operations.items():
            if "security" not in operation:
                path = route.format(name=name)
                body = model if (method, route) == ("put", "/v1/models/{name}") else None
                refusal = api.call(method.upper(), path, body, status=422, bogus=1)
                assert refusal["field"] == "bogus" or "pca has no" in refusal["detail"], route
    api.get("/healthz", probe=1)


@pytest.mark.parametrize("name", ["-a", "a%2Fhistory", "a%00b", "a%20b", "a" * 129, "%C3%A9"])
def test_a_bad_name_is_refused(api, name):
    assert api.put(f"/v1/filters/{name}", LEVEL, status=422)["field"] == "name"


def test_an_escaped_name_and_a_typed_plus_are_understood(api, name):
    api.put(f"/v1/filters/{name}%3A1", LEVEL)
    times = [{"t": f"2024-01-01T0{hour}:00:00Z", "z": 1} for hour in range(4)]
    api.post(f"/v1/filters/{name}:1/observations", times)
    rows = api.get(f"/v1/filters/{name}:1/history?from=2024-01-01T04:00:00+02:00")["rows"]
    assert [row["step"] for row in rows] == [3, 4]


def test_lists_page_by_name(start):
    daemon = start()
    for name in "cab":
        daemon.put(f"/v1/filters/{name}", LEVEL)
    first = daemon.get("/v1/filters", limit=2)
    rest = daemon.get("/v1/filters", limit=2, after=first["next"])
    assert [row["name"] for row in first["rows"] + rest["rows"]] == ["a", "b", "c"]
    assert rest["next"] is None


@pytest.mark.parametrize(
    "accept, chosen",
    [
        ("*/*", "application/json"),
        ("text/csv, application/json", "text/csv"),
        ("text/csv;q=0.1, application/json", "application/json"),
        ("application/json; q=0.5, application/x-npy;q=0.9", "application/x-npy"),
        ("text/csv;q=0", "application/json"),
    ],
)
def test_accept_is_weighed(api, accept, chosen):
    answer = api.post("/v1/embeddings", [[1, 2], [3, 5], [4, 4]], headers={"Accept": accept})
    assert answer.headers.get_content_type() == chosen


def test_lists_come_as_csv_too(start):
    daemon = start()
    assert daemon.get("/v1/models", format="csv").body.split() == [b"name"]
    for name in ("007", "NA"):
        daemon.put(f"/v1/filters/{name}", LEVEL)
    page = daemon.get("/v1/filters", limit=1, headers={"Accept": "text/csv"})
    assert page.body.split() == [b"name,kind,n_states,n_measurements", b"007,kalman,1,1"]
    assert page.headers["Next-After"] == "007"


def test_a_key_gives_the_first_answer_across_a_crash(start):
    daemon = start()
    key = {"Idempotency-Key": "once"}
    daemon.put("/v1/filters/f", LEVEL)
    first = daemon.post("/v1/filters/f/observations", {"z": 1, "t": 1}, headers=key)
    daemon.post("/v1/filters/f/observations", {"z": 2, "t": 2})
    daemon.crash_and_restart()
    again = daemon.post("/v1/filters/f/observations", {"z": 1, "t": 1}, headers=key)
    assert again.body == first.body
    daemon.post("/v1/filters/f/observations", {"z": 3}, headers=key, status=422)
    assert daemon.get("/v1/filters/f")["estimate"]["step"] == 2


def test_racing_twins_apply_once(api, name):
    api.put(f"/v1/filters/{name}", LEVEL)

    def send(number):
        key = {"Idempotency-Key": str(number // 8)}
        return api.post(f"/v1/filters/{name}/observations", {"z": 1}, headers=key)["step"]

    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        steps = list(pool.map(send, range(80)))
    assert all(len(set(steps[i : i + 8])) == 1 for i in range(0, 80, 8))
    assert api.get(f"/v1/filters/{name}")["estimate"]["step"] == 10


def test_a_key_is_forgotten_after_its_lifetime(start):
    daemon = start("--idempotency-seconds", 0.2)
    daemon.put("/v1/filters/f", LEVEL)
    for step in (1, 2):
        key = {"Idempotency-Key": "brief"}
        assert daemon.post("/v1/filters/f/observations", {"z": 1}, headers=key)["step"] == step
        time.sleep(1.3 * (2 - step))


def test_an_idle_filter_leaves_memory_and_comes_back(start):
    daemon = start("--idle-seconds", 0.1)
    daemon.put("/v1/filters/f", LEVEL)
    before = daemon.post("/v1/filters/f/observations", [1, 2, 3])
    daemon.until_metric("latentd_cached_names", 0)
    assert daemon.get("/v1/filters/f")["estimate"]["x"] == before["x"]


@pytest.mark.parametrize("count", [128, 256])
def test_many_connections_ready_at_once_are_all_answered(start, count):
    """With epoll, libmicrohttpd 0.9.75 stalls at exactly these counts."""
    daemon = start("--threads", 1)
    connections = [daemon.connect(timeout=60) for _ in range(count)]
    for connection in connections:
        connection.request("GET", "/healthz")
        connection.getresponse().read()
    daemon.process.send_signal(signal.SIGSTOP)
    for connection in connections:
        connection.request("GET", "/healthz")
    daemon.process.send_signal(signal.SIGCONT)
    assert [Answer(each.getresponse()).status for each in connections] == [200] * count
    for connection in connections:
        connection.close()


def test_a_stop_cuts_off_a_client_that_does_not_read(start):
    daemon = start("--stop-seconds", 0.2)
    daemon.put("/v1/filters/f", LEVEL)
    with socket.create_connection(("127.0.0.1", daemon.port)) as stalled:
        stalled.sendall(b"GET /v1/filters/f/forecast?horizon=100000 HTTP/1.0\r\n\r\n")
        assert stalled.recv(12).endswith(b"200")
        daemon.stop()


def test_the_demo_loads_its_samples(new_db):
    command = [ROOT / "deploy/run", "--demo", "--listen", "127.0.0.1:0", "--db", new_db()]
    env = {**os.environ, "LATENTD_BINARY": str(BINARY)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=env) as demo:
        try:
            client = Client(demo.stdout.readline().split()[-1])
            assert any("Ctrl-C" in line for line in demo.stdout)
            assert client.get("/v1/filters/demo-nile")["estimate"]["step"] == 100
            assert [row["status"] for row in client.get("/v1/models")["rows"]] == ["ready"] * 2
            assert next(client.events("/v1/filters/demo-live/events"))[2]["step"] >= 0
        finally:
            demo.terminate()
    assert demo.returncode == 0
