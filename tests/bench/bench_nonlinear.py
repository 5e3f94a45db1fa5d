"""Nonlinear filters. latentd's times are those of one durable batch request, over its steps."""

import contextlib
import functools
import io
import os
import tempfile
from unittest import mock

import lorenz
import numpy as np
from daemon import npy
from harness import Row, duration, latentd, race, timed, version

RADAR_F = np.eye(4) + np.eye(4, k=2)
RADAR = dict(
    states=["px", "py", "vx", "vy"],
    f=["px + vx", "py + vy", "vx", "vy"],
    h=["sqrt(px^2 + py^2)", "atan2(py, px)"],
    Q=0.01,
    R=[1, 1e-4],
    x0=[300, 100, 1, 0.5],
    P0=4,
)


def step_time(daemon, definition, readings, repeats=3):
    """The best time for a step, and the last estimate, of the filter /v1/filters/timed."""
    body, times = npy(readings), []
    for _ in range(repeats):
        daemon.delete("/v1/filters/timed", status=None)
        daemon.put("/v1/filters/timed", definition)
        seconds, estimate = timed(lambda: daemon.post("/v1/filters/timed/observations", body))
        times.append(seconds)
    return min(times) / len(readings), estimate


def radar_reading(x):
    return np.array([np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])])


def radar_jacobian(x):
    square = x[0] ** 2 + x[1] ** 2
    return np.array([[x[0], x[1], 0, 0], [-x[1], x[0], 0, 0]]) / [[square**0.5], [square]]


def filterpy_radar(kind, readings):
    from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter

    if kind == "ekf":
        peer, more = ExtendedKalmanFilter(4, 2), (radar_jacobian, radar_reading)
        peer.F = RADAR_F
    else:
        points = MerweScaledSigmaPoints(4, alpha=1, beta=2, kappa=0)
        peer = UnscentedKalmanFilter(4, 2, 1, radar_reading, lambda x, _: RADAR_F @ x, points)
        more = ()
    peer.x, peer.P = np.array(RADAR["x0"], float), RADAR["P0"] * np.eye(4)
    peer.Q, peer.R = RADAR["Q"] * np.eye(4), np.diag(RADAR["R"])
    for z in readings:
        peer.predict()
        peer.update(z, *more)
    return peer.x


def bench_nonlinear_radar():
    steps = np.arange(1, 10_001)
    truth = np.array([300 + steps, 100 + 0.5 * steps + 30 * np.sin(steps / 50)])
    readings = np.random.default_rng(0).normal(radar_reading(truth).T, np.sqrt(RADAR["R"]))
    with latentd() as daemon:
        for kind in ("ekf", "ukf"):
            ours, estimate = step_time(daemon, {**RADAR, "kind": kind}, readings)
            filterpy_radar(kind, readings[:10])
            theirs, x = timed(functools.partial(filterpy_radar, kind, readings))
            gap = np.max(abs(estimate["x"] - x) / estimate["std"])
            yield race(
                f"{kind.upper()} step, radar with 4 states",
                *(ours, version("filterpy"), theirs / len(readings), 10),
                f"last estimates differ by {gap:.0e} standard deviations",
                holds=gap < 0.01,
            )


@functools.cache
def dapper_lorenz_96():
    """DAPPER's methods and its model. Importing it makes folders under HOME, and prints."""
    with tempfile.TemporaryDirectory() as home, contextlib.redirect_stdout(io.StringIO()):
        with mock.patch.dict(os.environ, HOME=home, MPLBACKEND="agg"):
            import dapper.da_methods
            import dapper.tools.progressbar
            from dapper.mods.Lorenz96.sakov2008 import HMM
    dapper.tools.progressbar.disable_progbar = True
    dapper.tools.progressbar.disable_user_interaction = True
    dapper.rc.comps["error_only"] = True
    dapper.set_seed(1)
    return dapper.da_methods, HMM


def bench_nonlinear_ensembles():
    methods, model = dapper_lorenz_96()
    truth, readings = model.simulate()
    readings, dropped = np.array(list(readings)), lorenz.L96.dropped
    peers = [
        (lorenz.ETKF, methods.EnKF("Sqrt", N=20, infl=1.04, rot=True)),
        (lorenz.LETKF, methods.LETKF(N=7, infl=1.04, rot=True, loc_rad=4)),
    ]
    with latentd() as daemon:
        for method, peer in peers:
            ours, _ = step_time(daemon, {**lorenz.L96.definition, **method}, readings)
            our_error = lorenz.history_error(daemon, "/v1/filters/timed", truth[1:1001], dropped)
            theirs, _ = timed(functools.partial(peer.assimilate, model, truth, readings))
            their_error = lorenz.error(peer.stats.mu.a, truth[1:], dropped)
            yield race(
                f"{method['kind'].upper()} step, Lorenz-96 with {method['members']} members",
                *(ours, version("dapper"), theirs / len(readings), 5),
                f"RMS error {our_error:.3f} against {their_error:.3f}",
                holds=our_error < lorenz.MARGIN * their_error,
            )


def bench_nonlinear_grid():
    times = []
    with latentd() as daemon:
        for states in (1000, 10_000):
            system = lorenz.lorenz_96(states)
            definition = {**system.definition, **lorenz.LETKF, "P0": 1, "domain_length": states}
            definition["members"] = 20
            times.append(step_time(daemon, definition, lorenz.simulate(system, 0, 20)[1])[0])
    growth = times[1] / times[0]
    yield Row(
        "LETKF step with 20 members, 1,000 and 10,000 states",
        " and ".join(map(duration, times)),
        quality=f"{growth:.1f} times as long for 10 times the states",
        holds=growth < 13,
    )


def bench_nonlinear_particles():
    import particles
    from particles import kalman, state_space_models
    from particles.collectors import Moments

    count = 100_000
    model = kalman.LinearGauss(rho=0.9, sigmaX=1, sigmaY=0.5)
    np.random.seed(0)
    readings = np.array(model.simulate(200)[1])

    def run(data):
        bootstrap = state_space_models.Bootstrap(ssm=model, data=data)
        peer = particles.SMC(fk=bootstrap, N=count, collect=[Moments()])
        peer.run()
        return peer.logLt

    run(readings[:5])  # compiles its resampler
    theirs, likelihood = timed(lambda: run(readings), repeats=2)
    system = dict(H=1, Q=1, R=0.25, x0=[0], P0=1 / (1 - 0.9**2))
    with latentd() as daemon:
        exact = step_time(daemon, {**system, "F": 0.9}, readings, 1)[1]["log_likelihood"]
        system.update(kind="particle", particles=count, f=["0.9 * x[0]"])
        ours, estimate = step_time(daemon, system, readings)
    miss = abs(estimate["log_likelihood"] - exact)
    yield race(
        "Particle step, 100,000 particles",
        *(ours, version("particles"), theirs / len(readings), 3),
        f"log likelihood off by {miss:.2f} against {abs(likelihood - exact):.2f}",
        holds=miss < 0.5,
    )


def bench_nonlinear_accuracy():
    seeds = range(8)
    with latentd() as daemon:
        for system, method, published in lorenz.SCORES:
            score = np.mean([lorenz.score(daemon, system, method, seed) for seed in seeds])
            yield Row(
                f"{system.name}, `{method['kind']}`: RMS error",
                f"{score:.3f}",
                f"DAPPER's published score: {published:.2f}",
                ratio=published / score,
                target=round(1 / lorenz.MARGIN, 2),
                quality=f"mean of {len(seeds)} seeds",
            )
