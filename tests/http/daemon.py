"""Starts the real binary, and talks to it. The benchmarks use this too."""

import http.client
import io
import json
import os
import pathlib
import signal
import subprocess
import time
import urllib.parse

import numpy as np

ROOT = pathlib.Path(__file__).resolve().parents[2]
DATA = ROOT / "tests" / "data"
BINARY = pathlib.Path(os.environ.get("LATENTD_BINARY", ROOT / "build/release/server/latentd"))
SANITIZED = "LATENTD_SANITIZED" in os.environ


def npy(array):
    out = io.BytesIO()
    np.save(out, array)
    return out.getvalue()


def until(holds, seconds=60):
    deadline = time.monotonic() + seconds
    while not holds():
        assert time.monotonic() < deadline, "it never came to hold"
        time.sleep(0.02)


def encode(body):
    if body is None or isinstance(body, bytes):
        return body
    if isinstance(body, str):
        return body.encode()
    if isinstance(body, pathlib.Path):
        return body.read_bytes()
    return json.dumps(body, default=lambda array: array.tolist()).encode()


def refuse_constant(text):
    raise AssertionError(f"{text} in an answer")


class Answer:
    """Index it to read its JSON."""

    def __init__(self, response):
        self.status = response.status
        self.headers = response.headers
        self.body = response.read()

    def json(self):
        return json.loads(self.body, parse_constant=refuse_constant)

    def array(self):
        return np.load(io.BytesIO(self.body))

    def __getitem__(self, key):
        return self.json()[key]

    def __contains__(self, key):
        return key in self.json()


class Client:
    """Each call takes a body, `status` (default: any 2xx; None: any), `headers`, and the query."""

    def __init__(self, url, headers=None):
        self.url = url
        self.port = urllib.parse.urlsplit(url).port
        self.headers = headers or {}

    def connect(self, timeout=600):
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=timeout)

    def call(self, method, path, /, body=None, status="ok", headers=None, **query):
        if query:
            words = {k: str(v).lower() if isinstance(v, bool) else v for k, v in query.items()}
            path += ("&" if "?" in path else "?") + urllib.parse.urlencode(words)
        connection = self.connect()
        try:
            connection.request(method, path, encode(body), {**self.headers, **(headers or {})})
            answer = Answer(connection.getresponse())
        finally:
            connection.close()
        fits = answer.status // 100 == 2 if status == "ok" else status in (None, answer.status)
        assert fits, f"{method} {path}: {answer.status} {answer.body[:600]!r}"
        return answer

    def get(self, path, **more):
        return self.call("GET", path, **more)

    def put(self, path, body=None, **more):
        return self.call("PUT", path, body, **more)

    def post(self, path, body=None, **more):
        return self.call("POST", path, body, **more)

    def delete(self, path, **more):
        return self.call("DELETE", path, **more)

    def metric(self, name):
        lines = self.get("/metrics").body.decode().splitlines()
        return next(float(line.split()[-1]) for line in lines if line.startswith(name + " "))

    def until_metric(self, name, value):
        until(lambda: self.metric(name) == value)

    def events(self, path, headers=None):
        """Opens a stream now, and returns an iterator of its (id, type, data)."""
        connection = self.connect(timeout=60)
        connection.request("GET", path, headers={**self.headers, **(headers or {})})
        response = connection.getresponse()
        assert response.status == 200, response.read()
        return read_events(connection, response)


def read_events(connection, response):
    fields = {}
    try:
        for line in response:
            key, _, value = line.decode().rstrip("\n").partition(": ")
            fields[key] = value
            if line == b"\n" and "data" in fields:
                yield int(fields["id"]), fields.get("event", "message"), json.loads(fields["data"])
                fields = {}
    finally:
        connection.close()


class Daemon(Client):
    def __init__(self, db, *flags, **popen):
        self.db = db
        self.flags = [str(flag) for flag in flags]
        self.popen = popen
        self.start()

    def start(self):
        command = [BINARY, "--listen", "127.0.0.1:0", "--db", self.db, *self.flags]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **self.popen)
        line = self.process.stdout.readline()
        assert line.startswith("listening on "), f"exited with {self.process.wait()}"
        super().__init__(line.split()[-1], getattr(self, "headers", None))

    def stop(self):
        """A clean stop; a sanitizer's report makes the exit status fail this."""
        self.process.send_signal(signal.SIGTERM)
        status = self.process.wait(timeout=120)
        self.process.stdout.close()
        assert status in (0, -signal.SIGKILL), f"exited with {status}"

    def kill(self):
        self.process.kill()
        status = self.process.wait()
        self.process.stdout.close()
        assert status == -signal.SIGKILL, f"had already exited with {status}"

    def crash_and_restart(self):
        self.kill()
        self.start()

    def memory(self, field="VmRSS"):
        """Bytes resident now, or with VmHWM at the peak."""
        status = pathlib.Path(f"/proc/{self.process.pid}/status").read_text()
        return 1024 * int(status.split(field + ":")[1].split()[0])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
