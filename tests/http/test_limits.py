"""Past a limit the refusal is quick and names it, and overload is a 503."""

import concurrent.futures
import gzip
import resource
import socket
import time

import numpy as np
import pytest
from daemon import SANITIZED, Answer, npy, until

LEVEL = {"F": 1, "H": 1, "Q": 1, "R": 1, "x0": [0], "P0": 1}
ROWS = npy(np.random.default_rng(0).normal(size=(300, 4)))
ENDLESS = "kind=tsne&method=exact&max_iter=1000000"
CPU_SECONDS = 20

pytestmark = pytest.mark.sqlite


def cap_time():
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))


def column(rows, cols=1):
    return npy(np.arange(rows * cols, dtype=np.float32).reshape(rows, cols) % 977)


TOO_MUCH = [
    ("body_bytes", "POST", "/v1/embeddings", b"1,2\n" * 3_000_000),
    ("body_bytes", "POST", "/v1/embeddings", gzip.compress(b"1,2\n" * 3_000_000)),
    ("nesting", "POST", "/v1/embeddings", b"[" * 100_000),
    ("columns", "POST", "/v1/embeddings", column(2, 200_000)),
    ("dense_states", "PUT", "/v1/filters/g", {**LEVEL, "x0": [0] * 50_000}),
    ("states", "PUT", "/v1/filters/g", {**LEVEL, "kind": "etkf", "x0": [0] * 200_000}),
    ("particles", "PUT", "/v1/filters/g", {**LEVEL, "kind": "particle", "particles": 10**12}),
    ("horizon", "GET", "/v1/filters/f/forecast?horizon=1e9", None),
    ("horizon", "POST", "/v1/forecasts?horizon=1e9", [1, 2, 4, 3]),
    ("dense_rows", "POST", "/v1/embeddings?kind=tsne&method=exact", column(200_000, 2)),
    ("memory_bytes", "POST", "/v1/models/m/sample?n=1e12", None),
    ("memory_bytes", "POST", "/v1/embeddings?kind=umap", column(900_000, 2)),
    ("memory_bytes", "PUT", "/v1/models/g?kind=umap", column(900_000, 2)),
    (
        "memory_bytes",
        "PUT",
        "/v1/filters/g",
        {**LEVEL, "kind": "particle", "particles": 10**6, "x0": [0] * 1000},
    ),
]


def test_each_limit_refuses_by_name_within_a_cap_on_memory_and_time(start):
    daemon = start("--max-body", "8M", "--max-memory", "200M", preexec_fn=cap_time)
    daemon.put("/v1/filters/f", LEVEL)
    daemon.put("/v1/models/m?kind=gmm", ROWS)
    stated = daemon.get("/v1")["limits"]
    for limit, method, path, body in TOO_MUCH:
        assert limit in daemon.call(method, path, body, status=413)["detail"], path
        assert limit in stated
    assert SANITIZED or daemon.memory("VmHWM") < 200 << 20
    daemon.until_metric("latentd_reserved_bytes", 0)
    daemon.get("/v1/filters/g", status=404)


def test_a_lowered_limit_does_not_make_a_stored_filter_damaged(start):
    daemon = start()
    daemon.put("/v1/filters/f", {**LEVEL, "F": [[1]]})
    daemon.stop()
    strict = start("--max-nesting", 2, db=daemon.db)
    assert "--max-nesting" in strict.get("/v1/filters/f", status=413)["detail"]


def test_a_large_body_is_refused_before_it_is_sent_and_a_chunked_one_too(start):
    daemon = start("--max-body", "1K")
    for headers in (
        {"Content-Length": 10**12},
        {"Content-Length": 5000, "Expect": "100-continue"},
    ):
        daemon.post("/v1/embeddings", headers=headers, status=413)
    connection = daemon.connect()
    connection.request("POST", "/v1/embeddings", iter([b"1,2\n" * 200] * 5))
    assert "body_bytes" in Answer(connection.getresponse())["detail"]
    connection.close()


def test_a_full_queue_is_a_503_and_filters_go_on(start):
    daemon = start("--threads", 1, "--max-queue", 2)
    daemon.put("/v1/filters/f", LEVEL)
    held = []
    while daemon.metric('latentd_queue_length{queue="compute"}') < 2 or len(held) < 5:
        held.append(daemon.connect())
        held[-1].request("POST", f"/v1/embeddings?{ENDLESS}", ROWS)
        time.sleep(0.05)
    busy = daemon.post("/v1/embeddings", ROWS, status=503)
    assert "queue" in busy["detail"] and busy.headers["Retry-After"] == "1"
    for name in "ab":
        daemon.put(f"/v1/models/{name}?{ENDLESS}&wait=0", ROWS, status=202)
    assert "queue" in daemon.put("/v1/models/c?kind=pca", ROWS, status=503)["detail"]
    assert daemon.post("/v1/filters/f/observations", {"z": 1})["step"] == 1
    for connection in held:
        connection.close()
    until(lambda: daemon.post("/v1/embeddings", ROWS, status=None).status == 200)


def test_a_fit_waits_for_the_memory_that_others_hold(start):
    daemon = start("--max-memory", "40M")
    with socket.create_connection(("127.0.0.1", daemon.port)) as upload:
        head = (
            b"POST /v1/embeddings HTTP/1.1\r\nHost: localhost\r\nContent-Length: 50000000\r\n\r\n"
        )
        upload.sendall(head + b" " * ((40 << 20) - 1000))
        until(lambda: daemon.metric("latentd_reserved_bytes") > (40 << 20) - 70_000)
        assert "memory_bytes" in daemon.post("/v1/embeddings?kind=umap", ROWS, status=503)["detail"]
        daemon.put("/v1/models/m?kind=umap&wait=0.3", ROWS, status=202)
    assert daemon.get("/v1/models/m", wait=60)["status"] == "ready"


def test_connections_past_the_limit_are_told_so(start):
    daemon = start("--max-connections", 4)
    held = [daemon.connect() for _ in range(4)]
    for connection in held:
        connection.request("GET", "/healthz")
        assert Answer(connection.getresponse()).status == 200
    assert "connections" in daemon.get("/healthz", status=503)["detail"]
    for connection in held:
        connection.close()
    until(lambda: daemon.get("/healthz", status=None).status == 200)


@pytest.mark.parametrize(
    "opening", [b"GET /healthz", b"POST /v1/write HTTP/1.1\r\nContent-Length: 9999\r\n\r\n"]
)
def test_a_request_that_trickles_in_is_cut_off(start, opening):
    daemon = start("--max-upload-seconds", 1)

    def trickle():
        with socket.create_connection(("127.0.0.1", daemon.port)) as slow:
            slow.sendall(opening)
            for _ in range(600):
                time.sleep(0.1)
                slow.sendall(b"x")

    with concurrent.futures.ThreadPoolExecutor() as pool:
        assert isinstance(pool.submit(trickle).exception(), ConnectionError)
    daemon.get("/healthz")


def test_a_filter_over_a_lowered_limit_names_it_and_is_not_called_damaged(start):
    daemon = start()
    daemon.put("/v1/filters/f", {"F": 1, "H": 1, "Q": 1, "R": 1, "x0": [0, 0, 0], "P0": 1})
    daemon.stop()
    lowered = start("--max-dense-states", 2, db=daemon.db)
    for action in ("", "/history"):
        assert "--max-dense-states" in lowered.get("/v1/filters/f" + action, status=413)["detail"]
    lowered.delete("/v1/filters/f")
