"""Several daemons on a real PostgreSQL server, behind a real HAProxy."""

import concurrent.futures
import contextlib
import http.client
import os
import signal
import subprocess
import threading
import time

import numpy as np
import pytest
from cluster import Cluster, status_of
from daemon import BINARY, DATA, ROOT, Answer, Client, Daemon, npy, until
from postgres import Postgres, free_port

pytestmark = pytest.mark.slow

LEASE_SECONDS = 1
LEVEL = {"x0": [0], "P0": 10, "F": 1, "H": 1, "Q": 0.5, "R": 2}


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="module")
def shared_cluster(postgres):
    with Cluster(postgres.new_database(), "--lease-seconds", LEASE_SECONDS) as started:
        yield started


@pytest.fixture
def cluster(shared_cluster):
    shared_cluster.await_ready()
    return shared_cluster


@contextlib.contextmanager
def paused(node):
    node.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        node.process.send_signal(signal.SIGCONT)


class Load:
    """Each client posts distinct numbers, and repeats each under its key until it is accepted."""

    def __init__(self, cluster, name, entrances):
        self.paths = [f"/v1/filters/{name}-{i}" for i in range(6)]
        for path in self.paths:
            cluster.put(path, LEVEL)
        self.acknowledged = []
        self.stopping = threading.Event()
        self.pool = concurrent.futures.ThreadPoolExecutor(len(entrances))
        self.clients = [self.pool.submit(self.run, *pair) for pair in enumerate(entrances)]

    def run(self, number, entrance):
        z = number * 10**6
        while not self.stopping.is_set():
            z += 1
            path = self.paths[z % len(self.paths)]
            until(lambda: self.attempt(entrance, path, z))

    def attempt(self, entrance, path, z):
        key = {"Idempotency-Key": f"{path}-{z}"}
        try:
            answer = entrance.post(path + "/observations", {"z": z}, status=None, headers=key)
        except (OSError, http.client.HTTPException):
            return False
        assert answer.status in (200, 502, 503), answer.body
        if answer.status == 200:
            self.acknowledged.append((path, answer["step"], z))
        return answer.status == 200

    def advance(self, count=150):
        goal = len(self.acknowledged) + count
        until(lambda: len(self.acknowledged) >= goal or any(c.done() for c in self.clients))

    def __enter__(self):
        self.advance()
        return self

    def __exit__(self, *_):
        self.advance()
        self.stopping.set()
        self.pool.shutdown()
        for client in self.clients:
            client.result()


def assert_equals_replay(cluster, load, single):
    """Each acknowledged number is in the history once, at the step that its answer gave."""
    for path in load.paths:
        wanted = sorted((step, z) for where, step, z in load.acknowledged if where == path)
        rows = cluster.get(path + "/history", limit=100_000)["rows"]
        assert [(row["step"], row["observed_z_0"]) for row in rows] == wanted
        single.put(path, LEVEL)
        single.post(path + "/observations", [z for _, z in wanted])
        assert single.get(path + "/history", limit=100_000)["rows"] == rows
        for node in cluster.nodes:
            assert node.get(path)["estimate"] == single.get(path)["estimate"]


@pytest.mark.parametrize("program", ["test_store", "test_postgres"])
def test_the_storage_unit_tests_pass_on_postgresql(postgres, program):
    build, target = BINARY.parents[1], f"tests/unit/{program}"
    subprocess.run(["ninja", "--quiet", "-C", build, target], check=True)
    environment = os.environ | {"LATENTD_TEST_POSTGRESQL": postgres.url}
    subprocess.run([build / target], env=environment, check=True)


def test_no_node_gives_a_stale_answer(cluster, name):
    one, two = cluster.nodes
    path = f"/v1/filters/{name}"
    two.get(path, status=404)
    one.put(path, LEVEL, status=201)
    for step in range(1, 30):
        posted = one.post(path + "/observations", {"z": step})
        assert posted["step"] == step
        assert two.get(path)["estimate"]["x"] == posted["x"]
        one, two = two, one
    one.delete(path)
    two.get(path, status=404)
    two.post(path + "/observations", {"z": 1}, status=404)


def test_an_idempotency_key_holds_across_nodes(cluster, name):
    one, two = cluster.nodes
    one.put(f"/v1/filters/{name}", LEVEL)
    path, key = f"/v1/filters/{name}/observations", {"Idempotency-Key": name}
    first = one.post(path, {"z": 1}, headers=key)
    assert two.post(path, {"z": 1}, headers=key).body == first.body
    two.post(path, {"z": 2}, headers=key, status=422)
    assert two.post(path, {"z": 3})["step"] == 2


def test_racing_nodes_retry_inside_the_request(cluster, name):
    path = f"/v1/filters/{name}"
    cluster.put(path, LEVEL)

    def observe(z):
        return cluster.nodes[z % 2].post(path + "/observations", {"z": z})["step"]

    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        steps = list(pool.map(observe, range(400)))
    rows = cluster.get(path + "/history")["rows"]
    assert len(rows) == 400
    assert [rows[step - 1]["observed_z_0"] for step in steps] == list(range(400))


def test_estimates_stream_from_the_other_node(cluster, name):
    one, two = cluster.nodes
    path = f"/v1/filters/{name}"
    one.put(path, LEVEL)
    with contextlib.closing(two.events(path + "/events")) as events:
        for z in range(3):
            posted = one.post(path + "/observations", {"z": z})
            heard = next(data for _, _, data in events if data["step"] > 0)
            assert (heard["step"], heard["x"]) == (posted["step"], posted["x"])


def test_a_killed_node_loses_nothing(cluster, name, api):
    with Load(cluster, name, [cluster] * 4 + cluster.nodes) as load:
        for node in cluster.nodes:
            node.kill()
            load.advance()
            node.start()
            load.advance()
    assert_equals_replay(cluster, load, api)


def test_a_node_paused_past_its_lease_is_fenced(cluster, name, api):
    with Load(cluster, name, [cluster] * 2 + cluster.nodes * 2) as load:
        with paused(cluster.nodes[0]):
            load.advance()
            time.sleep(1.5 * LEASE_SECONDS)
    assert_equals_replay(cluster, load, api)


@pytest.mark.parametrize("crash", [False, True])
def test_nodes_outlast_a_restart_of_the_database(postgres, cluster, name, api, crash):
    with Load(cluster, name, [cluster] * 2 + cluster.nodes * 2) as load:
        postgres.stop(crash)
        try:
            for node in cluster.nodes:
                until(lambda: status_of(node, "/readyz") == 503)
                node.get("/healthz")
                refused = node.put(f"/v1/filters/{name}", LEVEL, status=503)
                assert refused.headers["Retry-After"]
                node.get("/v1/filters", status=503)
        finally:
            postgres.start()
        cluster.await_ready()
    cluster.get(f"/v1/filters/{name}", status=404)
    assert_equals_replay(cluster, load, api)


def fit_start(node, path, iterations):
    """Starts a fit that takes a while, and returns once it is running."""
    points = np.random.default_rng(0).normal(size=(400, 5))
    node.put(path, npy(points), status=202, kind="tsne", max_iter=iterations, wait=0)
    until(lambda: node.get(path)["status"] == "running")


def test_a_fit_is_followed_and_cancelled_from_any_node(cluster, name):
    path = f"/v1/models/{name}"
    for one, two in (cluster.nodes, reversed(cluster.nodes)):
        fit_start(one, path, 100_000)
        assert two.get(path)["status"] == "running"
        streams = [node.events(path + "/events") for node in cluster.nodes]
        two.post(path + "/cancel")
        for events in streams:
            assert any(data["status"] == "cancelled" for _, _, data in events)
            events.close()
        assert one.get(path)["status"] == "cancelled"
        one.delete(path)


def test_a_wait_ends_when_another_node_ends_the_fit(cluster, name):
    one, two = cluster.nodes
    path = f"/v1/models/{name}"
    fit_start(one, path, 1_000_000)
    assert two.get(path)["status"] == "running"
    with contextlib.closing(two.connect(timeout=60)) as waiting:
        waiting.request("GET", path + "?wait=3600")
        one.post(path + "/cancel")
        assert Answer(waiting.getresponse())["status"] == "cancelled"


@pytest.mark.parametrize("fate", ["killed", "paused"])
def test_another_node_finishes_a_lost_fit(cluster, name, fate):
    lost, heir = cluster.nodes
    path = f"/v1/models/{name}"
    with paused(heir):
        fit_start(lost, path, 3000)
        lost.process.send_signal(signal.SIGSTOP)
    try:
        if fate == "killed":
            lost.kill()
        assert heir.get(path)["status"] != "ready"
        assert heir.get(path, wait=120)["status"] == "ready"
    finally:
        lost.start() if fate == "killed" else lost.process.send_signal(signal.SIGCONT)
    assert lost.get(path + "/embedding").body == heir.get(path + "/embedding").body


def test_a_store_moves_into_postgresql_and_back(postgres, tmp_path):
    file, url = str(tmp_path / "latentd.db"), postgres.new_database()
    key = {"Idempotency-Key": "first"}
    paths = ["/v1/filters/level", "/v1/filters/level/history", "/v1/models/iris/embedding"]

    def answers(daemon):
        repeated = daemon.post("/v1/filters/level/observations", [1, 2, 3], headers=key)
        return [repeated.body] + [daemon.get(path).body for path in paths]

    with Daemon(file) as daemon:
        daemon.put("/v1/filters/level", LEVEL)
        daemon.put("/v1/models/iris", DATA / "iris.csv", kind="pca")
        wanted = answers(daemon)
    move = [BINARY, "--copy-from", file, "--db", url]
    subprocess.run(move, check=True)
    assert subprocess.run(move, capture_output=True).returncode != 0
    with Daemon(url) as daemon:
        assert answers(daemon) == wanted
        (tmp_path / "backup.db").write_bytes(daemon.get("/v1/backup").body)
    with Daemon(str(tmp_path / "backup.db")) as daemon:
        assert answers(daemon) == wanted


def test_one_command_starts_and_stops_a_cluster():
    address = f"127.0.0.1:{free_port()}"
    command = [ROOT / "deploy/cluster/run", "--listen", address]
    environment = os.environ | {"LATENTD_BINARY": str(BINARY)}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as run:
        try:
            assert run.stdout.readline() == f"listening on http://{address}\n"
            front = Client(f"http://{address}")
            front.put("/v1/filters/level", LEVEL)
            assert front.post("/v1/filters/level/observations", {"z": 1})["step"] == 1
            assert len(front.post("/v1/embeddings", DATA / "iris.csv")["embedding"]) == 150
        finally:
            run.terminate()
    assert run.returncode == 0
    assert status_of(front, "/readyz") is None
