"""What all models share: background fits, refits, cancelling, restarts, formats and export."""

import concurrent.futures
import gzip
import signal

import numpy as np
import pytest
from daemon import DATA, npy, until

IRIS = DATA / "iris.csv"
ROWS = np.random.default_rng(0).normal(size=(300, 4))

# A fit that runs until it is stopped.
ENDLESS = {"kind": "tsne", "method": "exact", "max_iter": 1_000_000, "data": ROWS}
# One that is valid as a request, and fails once it has read its data.
FAILING = {"kind": "pca", "n_components": 9, "data": ROWS}


def start_endless(daemon, path):
    accepted = daemon.put(path, ENDLESS, wait=0, status=202)
    assert accepted.headers["Location"] == path and accepted["status"] == "queued"
    until(lambda: daemon.get(path)["status"] == "running")


def test_a_put_answers_as_a_get_would(api, name):
    path = f"/v1/models/{name}"
    made = api.put(path, IRIS, kind="pca", status=201)
    assert made.json() == api.get(path).json()
    assert (made["status"], made["progress"], made["options"]["n_components"]) == ("ready", 1, 2)
    assert (
        api.put(path, IRIS, kind="pca", n_components=3, status=200)["options"]["n_components"] == 3
    )
    api.delete(path, status=204)
    api.get(path, status=404)
    api.delete(path, status=404)


def test_a_fit_that_is_refused_leaves_no_trace(api, name):
    path = f"/v1/models/{name}"
    assert api.put(path, FAILING, status=422)["field"] == "n_components"
    api.get(path, status=404)
    before = api.put(path, IRIS, kind="pca", status=201)
    api.put(path, FAILING, status=422)
    assert api.get(path).json() == before.json()


def test_a_failure_in_the_background_is_kept_and_the_old_version_serves(api, name):
    path = f"/v1/models/{name}"
    before = api.put(path, IRIS, kind="pca")
    api.put(path, FAILING, wait=0, status=202)
    after = api.get(path, wait=60)
    assert (after["status"], after["error"]["field"]) == ("failed", "n_components")
    assert after["serving"] and after["result"] == before["result"]
    assert len(api.get(path + "/embedding")["embedding"]) == 150


def test_progress_and_cancel_while_the_old_version_serves(start):
    daemon = start()
    before = daemon.put("/v1/models/m", IRIS, kind="pca")
    start_endless(daemon, "/v1/models/m")
    events = daemon.events("/v1/models/m/events")
    assert next(events)[2]["status"] == "running"
    assert len(daemon.get("/v1/models/m/embedding")["embedding"]) == 150
    assert daemon.get("/v1/models", limit=1)["rows"][0]["status"] == "running"
    assert daemon.post("/v1/models/m/cancel")["status"] == "cancelled"
    assert list(events)[-1][2]["status"] == "cancelled"
    daemon.until_metric("latentd_running_fits", 0)
    assert daemon.get("/v1/models/m")["result"] == before["result"]


def test_a_later_put_or_a_delete_stops_a_fit(start):
    daemon = start()
    for name in "ab":
        start_endless(daemon, f"/v1/models/{name}")
    daemon.get("/v1/models/a/embedding", status=409)
    assert daemon.put("/v1/models/a", IRIS, kind="pca", status=201)["kind"] == "pca"
    daemon.delete("/v1/models/b")
    daemon.until_metric("latentd_running_fits", 0)


def test_an_accepted_fit_survives_a_crash(start):
    daemon = start("--lease-seconds", 3, "--threads", 1)
    for name in "abc":
        start_endless(daemon, f"/v1/models/{name}")
    short = {"kind": "tsne", "data": ROWS[:40]}
    daemon.put("/v1/models/m", short, wait=0, status=202)
    assert daemon.get("/v1/models/m")["status"] == "queued"
    daemon.crash_and_restart()
    until(lambda: daemon.get("/v1/models/a")["status"] == "running")
    for name in "abc":
        daemon.post(f"/v1/models/{name}/cancel")
    assert daemon.get("/v1/models/m", wait=120)["status"] == "ready"
    expected = daemon.post("/v1/embeddings", short)["embedding"]
    assert daemon.get("/v1/models/m/embedding")["embedding"] == expected


def test_sigterm_answers_waiters_ends_streams_and_keeps_the_fit(start):
    daemon = start()
    daemon.put("/v1/filters/f", {"preset": "level", "R": 1})
    with concurrent.futures.ThreadPoolExecutor() as pool:
        waiter = pool.submit(daemon.put, "/v1/models/m", ENDLESS, wait=600)
        daemon.until_metric("latentd_running_fits", 1)
        streams = [daemon.events("/v1/models/m/events"), daemon.events("/v1/filters/f/events")]
        daemon.process.send_signal(signal.SIGTERM)
        assert waiter.result().status == 202
        for stream in streams:
            list(stream)
    daemon.stop()
    daemon.start()
    until(lambda: daemon.get("/v1/models/m")["status"] == "running")


def test_a_computation_stops_when_its_client_leaves(start):
    daemon = start()
    connection = daemon.connect()
    path = "/v1/embeddings?kind=tsne&method=exact&max_iter=1000000"
    connection.request("POST", path, npy(ROWS))
    until(lambda: daemon.metric("latentd_reserved_bytes") > 0)
    connection.close()
    daemon.until_metric("latentd_reserved_bytes", 0)


def test_a_keyed_put_is_answered_again_without_a_second_fit(api, name):
    path, key = f"/v1/models/{name}", {"Idempotency-Key": "fit"}
    first = api.put(path, IRIS, kind="pca", headers=key, status=201)
    api.delete(path)
    assert api.put(path, IRIS, kind="pca", headers=key, status=201).body == first.body
    api.get(path, status=404)


def test_an_embedding_comes_in_each_format_with_its_labels(api, name):
    path = f"/v1/models/{name}"
    api.put(path, IRIS, kind="pca")
    answer = api.get(path + "/embedding")
    assert answer["labels"]["species"][::50] == ["setosa", "versicolor", "virginica"]
    assert api.get(path + "/embedding", format="npy").array().tolist() == answer["embedding"]
    lines = api.get(path + "/embedding", headers={"Accept": "text/csv"}).body.decode().split()
    assert lines[0] == "embedding_0,embedding_1,species" and len(lines) == 151


def test_new_rows_are_matched_by_name_or_else_by_place(api, name):
    path = f"/v1/models/{name}"
    api.put(path, {"kind": "pca", "data": {"a": ROWS[:, 0], "b": ROWS[:, 1]}})
    by_place = api.post(path + "/transform", {"data": [[1, 2]]})["embedding"]
    assert api.post(path + "/transform", "id,B,a\n7,2,1\n")["embedding"] == by_place
    assert api.post(path + "/transform", "a,c\n1,2\n", status=422)["field"] == "b"
    assert "2 numbers" in api.post(path + "/transform", [[1, 2, 3]], status=422)["detail"]
    assert "transform" in api.get(path + "/forecast", status=422)["detail"]


def test_a_missing_value_is_refused_dropped_or_filled(api):
    gappy = "a,b,who\n1,2,p\n3,,q\n4,4,r\n0,9,s\n"
    refused = api.post("/v1/embeddings", gappy, status=422)
    assert refused["field"] == "b" and "line 3" in refused["detail"]
    dropped = api.post("/v1/embeddings", gappy, missing="drop")
    assert dropped["labels"] == {"who": ["p", "r", "s"], "source_row": [0, 2, 3]}
    filled = api.post("/v1/embeddings", gappy, missing="mean")
    assert (
        filled["embedding"] == api.post("/v1/embeddings", gappy.replace(",,", ",5,"))["embedding"]
    )
    assert dropped["warnings"] and filled["warnings"]


@pytest.mark.parametrize("appends", [3, 70])
def test_appends_survive_a_crash_and_an_export(start, api, name, appends):
    daemon = start()
    series = np.cumsum(ROWS[:, 0])
    daemon.put("/v1/models/m", {"kind": "arima", "order": [1, 1, 1], "data": series[:100]})
    for value in series[100 : 100 + appends]:
        daemon.post("/v1/models/m/observations", {"data": [value]})
    forecast = daemon.get("/v1/models/m/forecast").body
    daemon.crash_and_restart()
    assert daemon.get("/v1/models/m/forecast").body == forecast

    exported = daemon.get("/v1/models/m/export").body
    api.put(f"/v1/models/{name}/import", exported[:-8], status=422)
    api.put(f"/v1/models/{name}/import", exported, status=201)
    api.put(f"/v1/models/{name}/import", exported, status=409)
    api.put(f"/v1/models/{name}/import", gzip.compress(exported), replace=True, status=200)
    assert api.get(f"/v1/models/{name}/forecast").body == forecast


def test_a_repeated_forecast_follows_its_query_its_format_and_new_rows(api, name):
    path = f"/v1/models/{name}"
    api.put(path, {"kind": "arima", "order": [0, 1, 0], "data": [1, 3, 2, 4]})
    for last in (4, 9):
        for horizon in 2 * [1, 2, 3]:
            rows = api.get(path + "/forecast", horizon=horizon)["rows"]
            assert [row["value"] for row in rows] == [last] * horizon
            as_csv = api.get(path + "/forecast", horizon=horizon, headers={"Accept": "text/csv"})
            assert as_csv.headers["Content-Type"].startswith("text/csv")
            assert len(as_csv.body.split()) == 1 + horizon
        assert len(api.post(path + "/forecast", {"horizon": last})["rows"]) == last
        api.post(path + "/observations", {"data": [9]})
