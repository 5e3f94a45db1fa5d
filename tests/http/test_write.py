"""POST /v1/write, with line protocol as Telegraf sends it."""

import gzip

import pytest
from filtering import create

NOON = 1704110400  # 2024-01-01T12:00:00Z


def counts(answer):
    return {key: value for key, value in answer.json().items() if value and key != "errors"}


def observed(api, name, measurement="z_0"):
    rows = api.get(f"/v1/filters/{name}/history")["rows"]
    return [row["observed_" + measurement] for row in rows]


def test_a_template_makes_a_filter_for_each_field_and_a_repeat_is_harmless(api, name):
    create(api, name)
    lines = "".join(
        f'{name},host={host},cpu=all idle={value},busy={value}i,note="a, b=c" {second}000000000\n'
        for host, second, value in [("b", NOON + 10, 2), ("a", NOON, 5), ("b", NOON, 1)]
    )
    first = api.post("/v1/write", gzip.compress(lines.encode()), template=name, db="telegraf")
    assert counts(first) == {"lines": 3, "accepted": 3, "observations": 6, "created": 4}
    assert counts(api.post("/v1/write", lines, template=name)) == {"lines": 3, "repeated": 3}
    assert observed(api, f"{name}:all:b:idle") == observed(api, f"{name}:all:b:busy") == [1, 2]
    assert api.get(f"/v1/filters/{name}:all:b:idle")["estimate"]["t"] == "2024-01-01T12:00:10Z"
    api.get(f"/v1/filters/{name}:all:b:note", status=404)


def test_a_filter_named_for_the_series_takes_whole_lines(api, name):
    create(api, f"{name}:van_7", x0=[0, 0], measurements=["east", "north"])
    series = f"{name},id=van\\ 7,driver=x"
    lines = f"{series} north=2,fuel=9 {NOON}\n{series} east=1 {NOON}\n{series} east=true {NOON + 1}"
    answer = api.post("/v1/write", lines + f"\n{name},id=bus east=1", precision="s", tags="id")
    assert counts(answer) == {"lines": 4, "accepted": 3, "unrouted": 1, "observations": 2}
    assert observed(api, f"{name}:van_7", "east") == [1, 1]
    assert observed(api, f"{name}:van_7", "north") == [2, None]


def test_a_long_or_odd_series_still_gets_a_name_of_its_own(api, name):
    create(api, name)
    lines = "".join(f"/{name},path={'p' * 200}{end} v=1,w=1 1\n" for end in "ab")
    assert api.post("/v1/write", lines, template=name, fields="v")["created"] == 2


@pytest.mark.parametrize(
    "line",
    [
        "{0}",
        "{0} v",
        "{0} v=",
        "{0} v=1,",
        "{0} v=NaN",
        "{0} v=1.5i",
        "{0} v=1e300 2",
        '{0} v="open',
        "{0},tag v=1",
        ",tag=1 v=1",
        "{0} v=1 soon",
        "{0} v=1 99999999999999999999",
        "{0} v=1 2 3",
    ],
)
def test_a_bad_line_is_counted_and_its_neighbours_are_taken(api, name, line):
    create(api, name)
    text = f"# a comment\r\n{name} v=1 1\r\n\n{line.format(name)}\n{name} v=3 3\n"
    answer = api.post("/v1/write", text, precision="s", status=200)
    assert (answer["refused"], answer["errors"][0]["line"]) == (1, 4)
    assert observed(api, name) == [1, 3]


def test_a_series_model_is_extended(api, name):
    rows = "".join(f"2024-01-01T{hour:02}:00:00Z,{hour % 3}\n" for hour in range(12))
    api.put(f"/v1/models/{name}:load", "time,load\n" + rows, kind="arima", order="0,1,0")
    line = f"{name} load=40 {NOON}"
    assert api.post("/v1/write", line, precision="s")["accepted"] == 1
    assert api.post("/v1/write", line, precision="s")["repeated"] == 1
    row = api.get(f"/v1/models/{name}:load/forecast", horizon=1)["rows"][0]
    assert (row["t"], row["value"]) == ("2024-01-01T13:00:00Z", pytest.approx(40))


def test_bad_options_are_refused(api):
    assert api.post("/v1/write", "a v=1", template="absent", status=422)["field"] == "template"
    api.post("/v1/write", "a v=1", precision="h", status=422)
    assert api.post("/v1/write")["lines"] == 0
