"""Tokens, origins, hosts and TLS."""

import http.client
import signal
import ssl
import subprocess

import pytest
from daemon import BINARY, until

LEVEL = {"F": 1, "H": 1, "Q": 1, "R": 1, "x0": [0], "P0": 1}
pytestmark = pytest.mark.sqlite


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture
def guarded(start, tmp_path):
    (tmp_path / "tokens").write_text("# ours\r\nwriter-secret\r\n\nreader-secret  read-only\n")
    with open(tmp_path / "log", "w") as log:
        return start("--token-file", tmp_path / "tokens", "--log-requests", stderr=log)


def test_only_the_health_routes_are_open(guarded):
    guarded.get("/healthz")
    guarded.get("/readyz")
    for path in ("/v1", "/metrics", "/openapi.json", "/v1/filters", "/v1/backup", "/nowhere"):
        assert guarded.get(path, status=401).headers["WWW-Authenticate"] == "Bearer"
    for wrong in ("writer-secre", "writer-secrets", "", "# ours", "w" * 2000):
        guarded.get("/v1", headers=bearer(wrong), status=401)
    guarded.put("/v1/filters/f", b" " * 1_000_000, status=401)


def test_a_read_only_token_computes_but_does_not_write(guarded):
    reader = bearer("reader-secret")
    guarded.put("/v1/filters/f", LEVEL, headers={"Authorization": "Token writer-secret"})
    guarded.get("/v1/filters/f", headers=reader)
    guarded.post("/v1/embeddings", {"data": [[1, 2], [3, 5], [4, 4]]}, headers=reader)
    guarded.post("/v1/filters/f/observations", {"z": 1}, headers=reader, status=403)
    guarded.delete("/v1/filters/f", headers=reader, status=403)


def test_sighup_reloads_and_no_token_is_logged(guarded, tmp_path):
    def reload(text, logged):
        (tmp_path / "tokens").write_text(text)
        guarded.process.send_signal(signal.SIGHUP)
        until(lambda: logged in (tmp_path / "log").read_text())

    reload("new-secret readonly\n", "keeping the tokens")
    guarded.get("/v1", headers=bearer("writer-secret"))
    reload("new-secret\n", "read 1 tokens")
    guarded.get("/v1", headers=bearer("new-secret"))
    guarded.get("/v1?token=writer-secret", headers=bearer("writer-secret"), status=401)
    assert "secret" not in (tmp_path / "log").read_text()


def test_listening_beyond_loopback_needs_tokens_or_a_flag(tmp_path):
    command = [BINARY, "--listen", "0.0.0.0:0", "--db", tmp_path / "db"]
    ran = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert ran.returncode == 1 and "--no-auth" in ran.stderr and not ran.stdout


def test_a_foreign_origin_or_host_is_refused(api, guarded):
    for origin in ("http://elsewhere.example", "null", f"http://127.0.0.1:{api.port + 1}"):
        assert api.get("/v1", headers={"Origin": origin}, status=403)["field"] == "Origin"
    api.get("/v1", headers={"Origin": api.url})
    for host in ("elsewhere.example", "localhost.elsewhere.example", "127.0.0.1.example:80"):
        assert api.get("/v1", headers={"Host": host}, status=403)["field"] == "Host"
    for host in ("localhost", "LOCALHOST:80", "[::1]:7411"):
        api.get("/v1", headers={"Host": host})
    guarded.get("/v1", headers={"Host": "elsewhere.example", **bearer("reader-secret")})


def test_named_origins_and_hosts_are_let_in(start):
    origins = "https://a.example,https://board.example/"
    daemon = start("--cors-origin", origins, "--allow-host", "latentd")
    board = {"Origin": "https://board.example"}
    preflight = daemon.call("OPTIONS", "/v1/filters/f", headers=board, status=204)
    assert "PUT" in preflight.headers["Access-Control-Allow-Methods"]
    answer = daemon.get("/v1/filters/f", headers=board, status=404)
    assert answer.headers["Access-Control-Allow-Origin"] == board["Origin"]
    daemon.call("OPTIONS", "/v1", headers={"Origin": "https://board.example.org"}, status=403)
    daemon.get("/v1", headers={"Host": "latentd:7411"})


def test_tls(start, tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*make.split(), *names, "-out", cert, "-keyout", key], capture_output=True)
    daemon = start("--tls-cert", cert, "--tls-key", key)
    trust = ssl.create_default_context(cafile=cert)
    daemon.connect = lambda: http.client.HTTPSConnection("127.0.0.1", daemon.port, context=trust)
    assert daemon.url.startswith("https://")
    daemon.put("/v1/filters/f", LEVEL)
    assert daemon.post("/v1/filters/f/observations", list(range(20000)))["step"] == 20000
