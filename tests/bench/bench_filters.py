"""The Kalman filter: its step, a batch, durable single observations, and memory."""

import json
import pathlib
import subprocess
import time

import numpy as np
from daemon import npy, until
from harness import BUILD, Row, bare_server, duration, latentd, race, rates, timed, version

STEPS = 100_000
FILTERS = 64  # as in observations.lua and paced.c
MEGABYTE = 1e6

# A point that moves in a plane. kalman_step.c has the same numbers.
F = np.eye(4) + np.eye(4, k=2)
H = np.eye(2, 4)
Q, R, P0 = 0.01, 1, 10
TRACKER = {"F": F, "H": H, "Q": Q, "R": R, "x0": [0, 0, 0, 0], "P0": P0}


def track():
    random = np.random.default_rng(0)
    velocities = random.normal(0, np.sqrt(Q), (STEPS, 2)).cumsum(axis=0)
    return (velocities.cumsum(axis=0) + random.normal(size=(STEPS, 2))).round(3)


def observation_load(daemon, **changes):
    """Creates the filters, and returns a load of single observations on them."""
    for index in range(FILTERS):
        daemon.put(f"/v1/filters/f{index}", {**TRACKER, **changes})
    return daemon.url, pathlib.Path(__file__).with_name("observations.lua")


def bench_kalman_step():
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    z = track()
    report = subprocess.check_output(BUILD / "tests/bench/kalman_step", input=z.tobytes())
    nanoseconds, ours = map(float, report.split())
    noise = {"selection": np.eye(4), "state_cov": Q * np.eye(4), "obs_cov": R * np.eye(2)}
    peer = KalmanFilter(2, 4, design=H, transition=F, **noise)
    peer.bind(z)
    peer.initialize_known(np.zeros(4), P0 * F @ F.T + Q * np.eye(4))
    seconds, theirs = timed(peer.loglike, 5)
    yield race(
        "Kalman step in core/, 4 states, 2 measurements",
        nanoseconds * 1e-9,
        version("statsmodels"),
        seconds / STEPS,
        5,
        f"log-likelihood {ours:.3f} and {theirs:.3f}",
        np.isclose(ours, theirs, rtol=1e-8),
    )


def bench_kalman_batch():
    from filterpy.kalman import KalmanFilter

    z = track()

    def loop():
        peer = KalmanFilter(4, 2)
        peer.F, peer.H, peer.Q, peer.R, peer.P = F, H, Q * np.eye(4), R * np.eye(2), P0 * np.eye(4)
        for reading in z:
            peer.predict()
            peer.update(reading)
        return peer.x.ravel()

    peer_seconds, theirs = timed(loop)
    bodies = {"JSON": json.dumps([{"z": row} for row in z.tolist()]).encode(), ".npy": npy(z)}
    with latentd() as daemon:
        for form, body in bodies.items():
            paths = [f"/v1/filters/{form.strip('.')}{repeat}" for repeat in range(3)]
            for path in paths:
                daemon.put(path, TRACKER)
            seconds, answer = timed(lambda: daemon.post(paths.pop() + "/observations", body), 3)
            error = np.abs(answer["x"] - theirs).max()
            yield race(
                f"{STEPS:,} observations in one request of {form}, stored",
                seconds,
                version("filterpy") + " in process",
                peer_seconds,
                10,
                f"last states differ by {error:.1e}",
                error < 1e-6,
            )


def bench_durable_observations():
    with latentd() as daemon, bare_server() as url:
        rate, bare = rates(observation_load(daemon), (url, None))
    work = "Durable single observations, 4 states, 64 connections, 64 filters"
    yield Row(work, f"{rate:,.0f}/s", f"bare libmicrohttpd: {bare:,.0f}/s", rate / bare, 0.6)


def paced_latency(daemon, load, rate):
    command = [BUILD / "tests/bench/paced", str(daemon.port), str(rate), "10"]
    reached, median, p99 = map(float, subprocess.check_output(command).split())
    return Row(
        f"Latency beside a t-SNE, at {load} (p99 under 10 ms)",
        f"p99 {duration(p99)}",
        quality=f"{reached:,.0f}/s of {rate:,.0f}/s, median {duration(median)}",
        holds=daemon.get("/v1/models/busy")["status"] == "running" and p99 < 0.01,
    )


def bench_latency_beside_a_fit():
    points = np.random.default_rng(0).normal(size=(50_000, 20))
    with latentd() as daemon, bare_server() as url:
        full, bare = rates(observation_load(daemon), (url, None), rounds=3)
        daemon.put("/v1/models/busy", npy(points), kind="tsne", max_iter=100_000, wait=0)
        until(lambda: daemon.get("/v1/models/busy")["status"] == "running")
        time.sleep(2)
        yield paced_latency(daemon, "half of latentd's full rate", full / 2)
        yield paced_latency(daemon, "30% of the bare server's rate", 0.3 * bare)
        daemon.post("/v1/models/busy/cancel")


def bench_filter_memory():
    count, at_once = 100_000, 1000
    with latentd() as daemon:
        idle = daemon.memory() / MEGABYTE
        yield Row("Memory when idle (under 30 MB)", f"{idle:.0f} MB", holds=idle < 30)

        # Filters made from a template share its definition. After a restart each has its own.
        daemon.put("/v1/filters/template", {**TRACKER, "measurements": ["a", "b"]})
        groups = [range(first, first + at_once) for first in range(0, count, at_once)]
        for group in groups:
            lines = "".join(f"f{index} a=1,b=2 1\n" for index in group)
            assert daemon.post("/v1/write", lines, template="template")["created"] == at_once
        daemon.stop()
        daemon.start()
        for group in groups:
            observations = [{"filter": f"f{index}", "z": [1, 2]} for index in group]
            results = daemon.post("/v1/observations", observations)["results"]
            assert all(result["step"] == 2 for result in results)
        peak = daemon.memory("VmHWM") / MEGABYTE
    work = f"Memory with {count:,} filters of 4 states in use (under 300 MB)"
    yield Row(work, f"{peak:.0f} MB", holds=peak < 300)
