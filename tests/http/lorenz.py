"""Twin experiments on the Lorenz systems, set up as in DAPPER, whose published scores these are."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from daemon import npy

ANALYSES = 1000
MARGIN = 1.15


@dataclasses.dataclass(frozen=True, eq=False)
class System:
    name: str
    slope: Callable
    definition: dict
    dropped: int


def slope_96(x):
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8


def slope_63(x):
    return np.array([10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]])


def lorenz_96(states=40):
    ode = {"each": "(x[i+1] - x[i-2]) * x[i-1] - x[i] + 8"}
    x0 = [1] + [0] * (states - 1)
    definition = dict(ode=ode, dt=0.05, substeps=1, x0=x0, P0=0.001, Q=0, H=1, R=1)
    return System("Lorenz-96", slope_96, definition, dropped=400)


def lorenz_63():
    ode = ["10 * (x[1] - x[0])", "x[0] * (28 - x[2]) - x[1]", "x[0] * x[1] - 8/3 * x[2]"]
    definition = dict(ode=ode, dt=0.25, substeps=25, x0=[1.509, -1.531, 25.46], P0=2, Q=0, H=1, R=2)
    return System("Lorenz-63", slope_63, definition, dropped=64)


L96, L63 = lorenz_96(), lorenz_63()
ETKF = dict(kind="etkf", members=20, inflation=1.04**2, rotate=True)
LETKF = dict(
    kind="letkf", members=7, inflation=1.04**2, rotate=True, radius=7.28, domain_length=40
)
SCORES = [
    (L96, dict(kind="ekf", inflation=1.122), 0.24),
    (L96, dict(kind="enkf", members=40, inflation=1.06**2), 0.22),
    (L96, ETKF, 0.20),
    (L96, LETKF, 0.22),
    (L63, dict(kind="enkf", members=100, inflation=1.01**2), 0.56),
    (L63, dict(kind="etkf", members=10, inflation=1.02**2, rotate=True), 0.60),
    (L63, dict(kind="particle", particles=800, jitter=0.9, resample_threshold=0.2), 0.28),
]


def runge_kutta(slope, x, dt, substeps):
    h = dt / substeps
    for _ in range(substeps):
        k1 = slope(x)
        k2 = slope(x + h / 2 * k1)
        k3 = slope(x + h / 2 * k2)
        x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(x + h * k3))
    return x


@functools.cache
def simulate(system, seed, steps=ANALYSES):
    """The truth and its readings, a row for each step."""
    given = system.definition
    random = np.random.default_rng(seed)
    x = random.normal(given["x0"], given["P0"] ** 0.5)
    truth = []
    for _ in range(steps):
        x = runge_kutta(system.slope, x, given["dt"], given["substeps"])
        truth.append(x)
    return np.array(truth), random.normal(truth, given["R"] ** 0.5)


def create(api, system, method, seed=0):
    """A new filter's path."""
    path = "/v1/filters/lorenz"
    api.delete(path, status=None)
    api.put(path, {**system.definition, **method, "seed": seed})
    return path


def error(estimates, truth, dropped):
    """The time mean of each analysis's root mean square error."""
    return np.sqrt(np.mean((estimates - truth) ** 2, axis=1))[dropped:].mean()


def history_error(api, path, truth, dropped):
    rows = api.get(f"{path}/history", limit=len(truth))["rows"]
    estimates = [[row[f"x_{i}"] for i in range(truth.shape[1])] for row in rows]
    return error(np.array(estimates), truth, dropped)


def score(api, system, method, seed):
    truth, readings = simulate(system, seed)
    path = create(api, system, method, seed)
    api.post(f"{path}/observations", npy(readings))
    return history_error(api, path, truth, system.dropped)
