"""A filter's history and events, and what survives a crash or a move."""

import gzip
import http.client
import itertools
import threading

import numpy as np
import pytest
from daemon import npy, until
from filtering import LEVEL, TRACKER, create, moments_of, reference, walk

approx = pytest.approx


def steps(api, path, **query):
    return [row["step"] for row in api.get(path + "/history", **query)["rows"]]


@pytest.mark.parametrize("form", ["covariance", "square_root"])
def test_a_trimmed_history_is_smoothed_across_segments_and_pages(api, name, form):
    z = walk(1500)
    z[1000:1030, 0] = np.nan
    path = create(api, name, TRACKER, history=700, form=form)
    for part in np.split(z, [1, 255, 256, 257, 1100]):
        api.post(path + "/observations", npy(part))
    for smooth, wanted in zip((False, True), reference([TRACKER] * len(z), z)):
        rows, after = [], 0
        while after is not None:
            page = api.get(path + "/history", smooth=smooth, limit=300, after=after)
            rows, after = rows + page["rows"], page["next"]
        assert [row["step"] for row in rows] == list(range(801, 1501))
        assert moments_of(rows) == approx(wanted[800:])


def test_smoothing_uses_the_noise_that_each_step_had(start):
    api = start()
    z = walk(600)
    path = create(api, "tuned", TRACKER)
    api.post(path + "/observations", z[:300])
    tuned = api.post(path + "/tune", {"apply": True})
    api.post(path + "/observations", z[300:])
    api.crash_and_restart()
    later = {**TRACKER, "Q": tuned["Q"], "R": tuned["R"]}
    _, smoothed = reference([TRACKER] * 300 + [later] * 300, z)
    assert moments_of(api.get(path + "/history", smooth=True)["rows"]) == approx(smoothed)
    assert api.put(path, TRACKER, status=200)["definition"]["Q"] == tuned["Q"]


def test_windows_are_found_by_time_or_else_by_step(api, name):
    timed = create(api, name)
    api.post(timed + "/observations", [{"z": 0, "t": i // 2 * 10} for i in range(600)])
    assert steps(api, timed, **{"from": 1275, "to": 1290}) == [257, 258, 259, 260]
    assert steps(api, timed, **{"from": 1280, "after": 598}) == [599, 600]
    assert steps(api, timed, to=-1) == steps(api, timed, after=900) == []
    assert steps(api, timed, **{"from": 20, "to": 10, "smooth": True}) == []

    untimed = create(api, name + "u")
    api.post(untimed + "/observations", [0] * 9)
    assert steps(api, untimed, **{"from": 3, "to": 4}) == [3, 4]

    dated = create(api, name + "d")
    api.post(dated + "/observations", "day,flow\n2024-01-01,1\n2024-01-02,2\n2024-01-03,3\n")
    assert steps(api, dated, **{"from": "2024-01-02", "to": 1704153600000}) == [2]
    header, first = api.get(dated + "/history", format="csv").body.decode().splitlines()[:2]
    assert header == "step,t,x_0,x_0_std,observed_z_0,nis,rejected"
    assert first.startswith("1,2024-01-01T00:00:00Z,")


def test_thinning_keeps_the_ends_and_the_rejections(api, name):
    path = create(api, name, gate=0.999)
    api.post(path + "/observations", [1000 if i == 1233 else i % 2 for i in range(3000)])
    for smooth in (False, True):
        whole = api.get(path + "/history", smooth=smooth, limit=3000)["rows"]
        thin = api.get(path + "/history", smooth=smooth, max_points=20)["rows"]
        assert len(thin) == 20 and all(row == whole[row["step"] - 1] for row in thin)
        assert {1, 1234, 3000} <= {row["step"] for row in thin}
    assert steps(api, path, max_points=2) == [1, 3000]


def test_events_follow_resume_and_end(api, name):
    path = create(api, name, TRACKER)
    first = api.post(path + "/observations", {"z": [1, 2], "t": "2024-01-01"}).json()
    events = api.events(path + "/events")
    estimates = api.post(path + "/observations", walk(1500), all=True)["estimates"]
    assert list(itertools.islice(events, 1500)) == [(e["step"], "estimate", e) for e in estimates]
    assert next(api.events(path + "/events", {"Last-Event-ID": "0"}))[2] == first
    assert next(api.events(path + "/events", {"Last-Event-ID": "700"}))[0] == 701
    api.put(path, LEVEL, replace=True)
    api.post(path + "/observations", {"z": 3})
    assert next(events)[2]["x"] == approx([2])
    api.delete(path)
    assert [(kind, data["status"]) for _, kind, data in events] == [("problem", 404)]


def everything(api, path):
    document = {**api.get(path).json(), "name": None}
    return document, api.get(path + "/history", smooth=True).json()


MIXED = [
    {"z": [1, 2], "t": "2030-01-01", "dt": 2, "u": 0.5, "R": [3, 4]},
    {"z": [None, 2], "F": [[1, 2], [0, 1]], "Q": 0.5, "H": 2},
    {"z": None},
]


def test_a_restart_and_a_move_both_give_the_same_filter(start, api, name):
    source = start()
    path = create(source, name, TRACKER, B=[0, 1], history=600, gate=0.9999)
    source.post(path + "/observations", walk(1300))
    source.post(path + "/observations", MIXED)
    before = everything(source, path)
    source.crash_and_restart()
    assert everything(source, path) == before

    export = source.get(path + "/export").body
    api.put(path + "/import", export, status=201)
    api.put(path + "/import", export, status=409)
    assert everything(api, path) == before
    assert api.get(path + "/export").body == export
    answers = [each.post(path + "/observations", MIXED).json() for each in (source, api)]
    assert answers[0] == answers[1]
    api.put(path + "/import", gzip.compress(export), replace=True, status=200)
    assert everything(api, path) == before


@pytest.mark.parametrize("history", [0, 1, 100])
@pytest.mark.parametrize("count", [0, 256, 2048])
def test_any_length_of_history_can_be_moved(api, name, history, count):
    path = create(api, name, history=history)
    api.post(path + "/observations", [1] * count)
    api.put(path + "2/import", api.get(path + "/export").body)
    assert everything(api, path + "2") == everything(api, path)
    assert len(steps(api, path)) == min(history, count)


def test_a_changed_export_is_refused(api, name):
    path = create(api, name)
    api.post(path + "/observations", [1, 2, 3])
    export = api.get(path + "/export").body
    for body in (b"", b"{}", export[:-9], export[:-20] + bytes([export[-20] ^ 1]) + export[-19:]):
        assert "export" in api.put(path + "2/import", body, status=422)["detail"]
    api.get(path + "2", status=404)


def test_a_kill_under_load_loses_nothing_and_splits_no_batch(start):
    api = start()
    sizes = {create(api, f"batches-of-{size}"): size for size in (1, 7, 300)}
    acknowledged = dict.fromkeys(sizes, 0)

    def send(path):
        try:
            while True:
                batch = [acknowledged[path] + i for i in range(sizes[path])]
                acknowledged[path] = api.post(path + "/observations", batch)["step"]
        except (OSError, http.client.HTTPException):
            pass

    for _ in range(3):
        goals = {path: acknowledged[path] + 5 * size for path, size in sizes.items()}
        senders = [threading.Thread(target=send, args=[path]) for path in sizes]
        for sender in senders:
            sender.start()
        until(lambda: all(acknowledged[path] >= goal for path, goal in goals.items()))
        api.kill()
        for sender in senders:
            sender.join()
        api.start()
        for path, size in sizes.items():
            step = api.get(path)["estimate"]["step"]
            assert step - acknowledged[path] in (0, size)
            rows = api.get(path + "/history", format="npy", limit=step).array()
            assert rows[-1, 0] == step and (rows[:, 4] == rows[:, 0] - 1).all()
            acknowledged[path] = step
