"""Crashes, a full disk, damage, clients that vanish, and races: nothing acknowledged is lost."""

import concurrent.futures
import http.client
import os
import pathlib
import random
import resource
import socket
import sqlite3
import struct
import threading
import time

import numpy as np
import pytest
from daemon import DATA, until
from kinds import KINDS, create_all, use

LEVEL = {"F": 1, "H": 1, "Q": 1, "R": 1, "x0": [0], "P0": 1}
WALK = {"kind": "arima", "order": [0, 1, 0], "data": [0, 1, 3, 2, 4, 3]}
ROWS = np.random.default_rng(0).normal(size=(40, 3))


class Writer(threading.Thread):
    """Sends numbered writes in order, each with its key, until the daemon has acknowledged it."""

    def __init__(self, daemon, write):
        super().__init__(daemon=True)
        self.target, self.write = daemon, write
        self.acknowledged, self.stopping, self.failure = 0, False, None
        self.start()

    def run(self):
        while not self.stopping and not self.failure:
            number = self.acknowledged + 1
            while not self.failure and self.acknowledged < number:
                try:
                    self.write(self.target, number, {"Idempotency-Key": str(number)})
                    self.acknowledged = number
                except (OSError, http.client.HTTPException):
                    time.sleep(0.005)
                except AssertionError as failure:
                    self.failure = failure

    def finish(self):
        self.stopping = True
        self.join()
        assert not self.failure and self.acknowledged > 0
        return self.acknowledged


def write_one(daemon, number, key):
    assert daemon.post("/v1/filters/one/observations", {"z": number}, headers=key)["step"] == number


def write_batch(daemon, number, key):
    answer = daemon.post("/v1/filters/batch/observations", [number] * 50, headers=key)
    assert answer["step"] == 50 * number


def write_pair(daemon, number, key):
    pair = [{"filter": name, "z": number} for name in ("left", "right")]
    results = daemon.post("/v1/observations", pair, headers=key)["results"]
    assert [result["step"] for result in results] == [number, number]


def write_series(daemon, number, key):
    daemon.post("/v1/models/walk/observations", {"data": [number]}, headers=key)


def write_fit(daemon, number, key):
    daemon.put(f"/v1/models/fit-{number}", {"kind": "pca", "data": ROWS}, wait=0, headers=key)
    time.sleep(0.02)


def observed(daemon, name, column):
    return [row[column] for row in daemon.get(f"/v1/{name}/history", limit=10**7)["rows"]]


@pytest.mark.sqlite
@pytest.mark.parametrize("kills", [5, pytest.param(200, marks=pytest.mark.slow)])
def test_sigkill_at_random_moments_of_a_mixed_load(start, kills):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = "127.0.0.1:%d" % probe.getsockname()[1]
    daemon = start("--listen", address)
    for name in ("one", "batch", "left", "right"):
        daemon.put(f"/v1/filters/{name}", {**LEVEL, "history": 10**7})
    daemon.put("/v1/models/walk", WALK)
    writes = (write_one, write_batch, write_pair, write_series, write_fit)
    writers = [Writer(daemon, write) for write in writes]
    moments = random.Random(kills)
    for _ in range(kills):
        time.sleep(moments.uniform(0, 0.1))
        daemon.crash_and_restart()
    ones, batches, pairs, appends, fits = [writer.finish() for writer in writers]

    def counted(count, copies=1):
        return np.repeat(np.arange(1, count + 1), copies).tolist()

    assert observed(daemon, "filters/one", "observed_z_0") == counted(ones)
    assert observed(daemon, "filters/batch", "observed_z_0") == counted(batches, 50)
    assert observed(daemon, "filters/right", "observed_z_0") == counted(pairs)
    assert observed(daemon, "models/walk", "observed") == WALK["data"] + counted(appends)
    for number in counted(fits):
        assert daemon.get(f"/v1/models/fit-{number}", wait=60)["status"] == "ready"


@pytest.mark.sqlite
def test_a_full_disk_is_a_507_reads_go_on_and_writes_resume(start):
    daemon = start()
    daemon.put("/v1/filters/f", LEVEL)
    daemon.put("/v1/models/walk", WALK)
    room = os.path.getsize(daemon.db + "-wal") + 300_000
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    last = None
    for body in ([1] * 500, {"z": 2}):
        while (
            answer := daemon.post("/v1/filters/f/observations", body, status=None)
        ).status == 200:
            last = answer
        assert answer.status == 507
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    daemon.put("/v1/models/iris?kind=pca", DATA / "iris.csv", status=507)
    daemon.post("/v1/models/walk/observations", {"data": [9] * 9000}, status=507)
    assert daemon.get("/v1/filters/f")["estimate"]["x"] == last["x"]
    assert daemon.get("/v1/models/walk/forecast")["rows"][0]["value"] == 3

    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    assert daemon.post("/v1/filters/f/observations", {"z": 3})["step"] == last["step"] + 1
    daemon.crash_and_restart()
    assert len(observed(daemon, "filters/f", "step")) == last["step"] + 1


@pytest.mark.sqlite
def test_a_damaged_record_fails_its_own_name_only(start):
    daemon = start()
    for name in ("sound", "hurt"):
        daemon.put(f"/v1/filters/{name}", {**LEVEL, "states": [f"mark_{name}"]})
        daemon.put(
            f"/v1/models/{name}", {"kind": "pca", "data": {f"mark_{name}": [1, 2], "b": [3, 5]}}
        )
    daemon.stop()
    file = pathlib.Path(daemon.db)
    file.write_bytes(file.read_bytes().replace(b"mark_hurt", b"mark_HURT"))
    daemon.start()
    for family in ("filters", "models"):
        assert "damaged" in daemon.get(f"/v1/{family}/hurt", status=500)["detail"]
        daemon.get(f"/v1/{family}/sound")
        assert len(daemon.get(f"/v1/{family}")["rows"]) == 2
    daemon.delete("/v1/filters/hurt")
    daemon.put("/v1/models/hurt", WALK, status=201)


def test_clients_that_vanish(start):
    daemon = start()
    daemon.put("/v1/filters/f", LEVEL)
    observe = b'POST /v1/filters/f/observations HTTP/1.0\r\nContent-Length: 7\r\n\r\n{"z":1}'
    requests = [observe, observe[:-3], observe[:20], b"GET /v1/filters/f/events HTTP/1.1\r\n\r\n"]
    for number in range(80):
        with socket.create_connection(("127.0.0.1", daemon.port)) as client:
            client.setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", number % 3 > 0, 0)
            )
            client.sendall(requests[number % 4])
            time.sleep(number % 5 / 2000)
    daemon.until_metric("latentd_connections", 1)
    step = daemon.post("/v1/filters/f/observations", {"z": 1})["step"]
    daemon.crash_and_restart()
    assert 1 <= step <= 21 and daemon.get("/v1/filters/f")["estimate"]["step"] == step


def test_delete_and_replace_race_with_updates(start):
    daemon = start()
    calls = [
        ("PUT", "/v1/filters/f?replace=true", LEVEL),
        ("PUT", "/v1/filters/f?replace=true", {**LEVEL, "Q": 2}),
        ("DELETE", "/v1/filters/f", None),
        *3 * [("POST", "/v1/filters/f/observations", {"z": 1})],
        ("POST", "/v1/observations", [{"filter": "f", "z": 1}]),
        ("GET", "/v1/filters/f", None),
        ("GET", "/v1/filters/f/history?smooth=true", None),
        ("GET", "/v1/filters/f/forecast", None),
        ("PUT", "/v1/models/m", {**WALK, "refit_every": 2}),
        ("DELETE", "/v1/models/m", None),
        ("POST", "/v1/models/m/cancel", None),
        *2 * [("POST", "/v1/models/m/observations", {"data": [1]})],
        ("GET", "/v1/models/m/forecast", None),
    ]

    def race(seed):
        chooser = random.Random(seed)
        return {daemon.call(*chooser.choice(calls), status=None).status for _ in range(120)}

    with concurrent.futures.ThreadPoolExecutor(6) as pool:
        assert set().union(*pool.map(race, range(6))) <= {200, 201, 204, 404, 409}
    daemon.get("/v1/models/m", wait=60, status=None)
    paths = ["/v1/filters/f", "/v1/filters/f/history", "/v1/models/m/forecast"]
    before = [daemon.get(path, status=None).body for path in paths]
    daemon.crash_and_restart()
    assert [daemon.get(path, status=None).body for path in paths] == before


def test_a_backup_under_load_restores_every_kind(start, tmp_path):
    daemon = start()
    create_all(daemon)
    for name in ("left", "right"):
        daemon.put(f"/v1/filters/{name}", LEVEL)
    writer = Writer(daemon, write_pair)
    until(lambda: writer.acknowledged > 10)
    acknowledged = writer.acknowledged
    (tmp_path / "copy.db").write_bytes(daemon.get("/v1/backup").body)
    writer.finish()
    check = sqlite3.connect(tmp_path / "copy.db")
    assert check.execute("pragma integrity_check").fetchall() == [("ok",)]
    check.close()

    restored = start(db=tmp_path / "copy.db")
    left, right = (restored.get(f"/v1/filters/{name}")["estimate"] for name in ("left", "right"))
    assert left == right and left["step"] >= acknowledged
    for kind in KINDS:
        assert [a.body for a in use(restored, kind)] == [a.body for a in use(daemon, kind)]
