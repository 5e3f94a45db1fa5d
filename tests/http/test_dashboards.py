"""What other programs read: Grafana's queries, Prometheus' metrics and the OpenAPI document."""

import datetime
import json
import re
import string
import subprocess

import jsonschema
import pytest
from daemon import DATA, ROOT
from kinds import KINDS

DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboard.json").read_text())
TYPES = {
    "timestamp": lambda cell: datetime.datetime.strptime(cell, "%Y-%m-%dT%H:%M:%SZ"),
    "number": lambda cell: cell is None or type(cell) in (int, float),
    "string": lambda cell: type(cell) is str,
}


def replay(daemon, query, variables):
    """The rows of one Infinity query, each of whose columns must be there with its type."""
    query = json.loads(re.sub(r"\$\{(\w+)\}", lambda name: variables[name[1]], json.dumps(query)))
    params = {param["key"]: param["value"] for param in query["url_options"]["params"]}
    answer = daemon.get(query["url"], **params)
    mapped = re.match(r"\$map\((\w+),", query["root_selector"])
    rows = (
        [{"name": name} for name in answer[mapped[1]]] if mapped else answer[query["root_selector"]]
    )
    assert rows
    for column in query["columns"]:
        assert all(TYPES[column["type"]](row[column["selector"]]) for row in rows), column
    return rows


def test_the_dashboards_queries_give_typed_rows(start):
    daemon = start()
    daemon.put("/v1/filters/tank", {"preset": "level", "R": 1, "states": ["level"]})
    readings = [
        {"t": second, "z": second % 7} for second in range(-3 * 10**8, -(3 * 10**8 - 5000))
    ]
    daemon.post("/v1/filters/tank/observations", readings, time_unit="s")
    daemon.put("/v1/models/airline?kind=arima", DATA / "airpassengers.csv")

    variables = {"url": "", "source": "", "horizon": "24", "__from": "-400000000000", "__to": "0"}
    for variable in DASHBOARD["templating"]["list"]:
        if variable["type"] == "query":
            rows = replay(daemon, variable["query"]["infinityQuery"], variables)
            variables[variable["name"]] = rows[0]["name"]
    queries = [target for panel in DASHBOARD["panels"] for target in panel["targets"]]
    assert [len(replay(daemon, query, variables)) for query in queries] == [1000, 1000, 44, 24]


def test_metrics_count_requests_under_bounded_labels(start):
    daemon = start()
    for letter in string.ascii_lowercase:
        daemon.get(f"/v1/filters/{letter}", status=404)
        daemon.call(letter.upper() * 3, f"/{letter}", status=404)
    daemon.put("/v1/filters/f", {"preset": "level", "R": 1})
    counted = 'latentd_requests_total{method="%s",route="%s",code="404"}'
    assert daemon.metric(counted % ("GET", "/v1/filters/{name}")) == 26
    assert daemon.metric(counted % ("other", "other")) == 26
    assert daemon.metric("latentd_commits_total") >= 1
    assert daemon.metric("process_resident_memory_bytes") > 1e6


@pytest.mark.slow
def test_promtool_accepts_the_metrics(api):
    api.get("/healthz")
    subprocess.run(["promtool", "check", "metrics"], input=api.get("/metrics").body, check=True)


def as_json_schema(part):
    """OpenAPI 3.0 says `nullable` where JSON Schema has a type."""
    if isinstance(part, list):
        return [as_json_schema(each) for each in part]
    if not isinstance(part, dict):
        return part
    part = {key: as_json_schema(value) for key, value in part.items()}
    return (
        {**part, "type": [part["type"], "null"]}
        if part.get("nullable") and "type" in part
        else part
    )


def test_every_kinds_requests_and_answers_fit_the_openapi_document(start):
    daemon = start()
    document = as_json_schema(daemon.get("/openapi.json").json())

    def check(value, content):
        schema = {**content["content"]["application/json"]["schema"], **document}
        jsonschema.Draft4Validator(schema).validate(value)

    for kind in KINDS:
        for method, action, *body in [["PUT", "", kind["definition"]], ["GET", ""], *kind["calls"]]:
            answer = daemon.call(method, kind["path"] + action, *body)
            route = kind["path"].rsplit("/", 1)[0] + "/{name}" + action.split("?")[0]
            operation = document["paths"][route][method.lower()]
            check(answer.json(), operation["responses"][str(answer.status)])
            for sent in body:
                check(sent, operation["requestBody"])
    for path in ("/v1", "/v1/filters", "/v1/models", "/healthz"):
        check(daemon.get(path).json(), document["paths"][path]["get"]["responses"]["200"])
