"""What the benchmarks share. Each bench_*.py has functions named bench_*, which yield Rows."""

import contextlib
import dataclasses
import functools
import gzip
import importlib.metadata
import pathlib
import re
import subprocess
import tempfile
import time

import numpy as np
from daemon import ROOT, Daemon

BUILD = ROOT / "build" / "release"
FASHION = pathlib.Path("/usr/share/datasets/fashion-mnist")


@dataclasses.dataclass
class Row:
    """One line of the table. `ratio` is above 1 when latentd is better."""

    work: str
    ours: str
    peer: str = ""  # its name, version and figure
    ratio: float | None = None
    target: float | None = None
    quality: str = ""  # on both sides
    holds: bool = True  # False when the quality, or a bound that is not a ratio, is missed


def extra(function):
    """Marks a benchmark that has no target and takes long; it runs only when named."""
    function.extra = True
    return function


def version(package):
    return f"{package} {importlib.metadata.version(package)}"


def timed(function, repeats=1):
    """The shortest wall time in seconds, and the last result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - began)
    return min(times), result


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)):
        if seconds >= size or unit == "ns":
            return f"{float(f'{seconds / size:.3g}'):g} {unit}"


def race(work, ours, peer, theirs, target, quality="", holds=True):
    """A Row from two times in seconds."""
    figure = f"{peer}: {duration(theirs)}"
    return Row(work, duration(ours), figure, theirs / ours, target, quality, holds)


@contextlib.contextmanager
def latentd(*flags):
    """A daemon on a new file, on the disk that holds the build rather than in memory."""
    with tempfile.TemporaryDirectory(dir=BUILD) as folder:
        with Daemon(f"{folder}/latentd.db", *flags) as daemon:
            yield daemon


def wrk(url, script, seconds):
    """Requests a second, all of which must succeed."""
    command = ["wrk", "-t1", "-c64", f"-d{seconds}s", url]
    report = subprocess.check_output(command + (["-s", script] if script else []), text=True)
    assert "Non-2xx" not in report, report
    return float(re.search(r"Requests/sec:\s*([\d.]+)", report)[1])


def rates(*loads, rounds=7):
    """The median rate of each load, which is a URL and a wrk script or None.

    They take turns, so that a machine's slow spells fall on all of them.
    """
    return np.median([[wrk(*load, 3) for load in loads] for _ in range(rounds)], axis=0)


@contextlib.contextmanager
def bare_server():
    """The URL of a libmicrohttpd server that answers anything with a constant."""
    with subprocess.Popen([BUILD / "tests/bench/bare"], stdout=subprocess.PIPE, text=True) as bare:
        try:
            yield bare.stdout.readline().split()[-1]
        finally:
            bare.kill()


@functools.cache
def fashion_mnist():
    """70,000 × 784 pixels as bytes, and their classes."""

    def read(kind, header):
        files = [FASHION / f"{part}-{kind}-ubyte.gz" for part in ("train", "t10k")]
        parts = [gzip.decompress(file.read_bytes())[header:] for file in files]
        return np.frombuffer(b"".join(parts), np.uint8)

    return read("images-idx3", 16).reshape(-1, 784), read("labels-idx1", 8)
