"""The nonlinear kinds, against the Kalman filter, plain NumPy and closed forms."""

import uuid

import lorenz
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

# Each kind's settings, and how near it comes to the Kalman filter on a linear system.
KINDS = {
    "ekf": ({"kind": "ekf"}, 1e-9),
    "ukf": ({"kind": "ukf"}, 1e-9),
    "enkf": ({"kind": "enkf", "members": 10000}, 0.05),
    "etkf": ({"kind": "etkf", "members": 10000, "rotate": True}, 0.05),
    "letkf": ({"kind": "letkf", "members": 10000, "radius": 1e6}, 0.05),
    "particle": ({"kind": "particle", "particles": 20000}, 0.05),
    "optimal": ({"kind": "particle", "particles": 20000, "proposal": "optimal"}, 0.05),
}
SCALAR = dict(F=1, H=1, Q=0, R=1, x0=[0], P0=1)
every_kind = pytest.mark.parametrize("kind", KINDS)


class Filter:
    def __init__(self, api, *parts, **more):
        self.api = api
        self.path = f"/v1/filters/{uuid.uuid4().hex}"
        definition = {key: value for part in (*parts, more) for key, value in part.items()}
        self.created = api.put(self.path, definition)

    def observe(self, body, **more):
        return self.api.post(f"{self.path}/observations", body, **more)

    def rows(self, route, **query):
        return self.api.get(f"{self.path}/{route}", **query)["rows"]

    def estimate(self):
        return self.api.get(self.path)["estimate"]


def readings(values):
    return [{"z": z} for z in values]


def assert_same(got, want, tolerance, keys=("x", "P", "nis", "log_likelihood")):
    for key in keys:
        assert_allclose(got[key], want[key], tolerance, tolerance, err_msg=key)


def assert_same_rows(got, want, tolerance):
    assert len(got) == len(want) > 0
    for ours, theirs in zip(got, want):
        assert ours == pytest.approx(theirs, rel=tolerance, abs=tolerance)


LINEAR = {
    "overrides": (
        dict(F=[[0.9, 0.2], [0, 0.8]], B=[[1], [0.5]], H=1, Q=0.3, R=[[1, 0.4], [0.4, 2]])
        | dict(x0=[0, 1], P0=[2, 1]),
        [
            {"z": [1, 1.5], "u": [1]},
            {"z": [None, 0.5], "F": [[1, 0], [0.1, 1]], "Q": [[0.2, 0.2], [0.2, 0.2]]},
            {"z": None},
            {"z": {"z_0": 2}, "H": [[1, 1], [0, 1]], "R": 0.5},
        ],
    ),
    "preset": (
        dict(preset="constant_velocity", q=0.5, R=1, P0=1),
        [{"z": 0.5, "t": 1}, {"z": 2, "t": 3.5}, {"z": 2.2, "t": 3.5}, {"z": 3, "t": 4}],
    ),
    "singular": (
        dict(A=[[0, 1], [-1, 0]], Qc=[0, 1], H=[[1, 0]], R=1, x0=[1, 0], P0=0, dt=0.5),
        readings([1, 0.2, 0]),
    ),
    "gate": (SCALAR | dict(Q=0.1, gate=0.999), readings([0.5, 40, 0.2])),
    "angle": (
        SCALAR | dict(x0=[3], P0=0.1, Q=0.05, R=0.1, angles=["x_0", "z_0"]),
        readings([3.1, -3.1, -2.9, 3.1, -2.8]),
    ),
}


@every_kind
@pytest.mark.parametrize("case", LINEAR)
def test_a_linear_system_gives_the_kalman_filter(api, kind, case):
    settings, tolerance = KINDS[kind]
    system, observations = LINEAR[case]
    ours, kalman = Filter(api, system, settings), Filter(api, system)
    assert_same(ours.observe(observations), kalman.observe(observations), tolerance)
    rejections = [[row["rejected"] for row in one.rows("history")] for one in (ours, kalman)]
    assert rejections[0] == rejections[1]
    for query in ({"horizon": 2}, {"horizon": -1, "of": "state"}):
        got, want = ours.rows("forecast", **query), kalman.rows("forecast", **query)
        assert_same_rows(got, want, 2 * tolerance)


@every_kind
def test_an_exact_sensor_pins_the_state(api, kind):
    system = dict(f=["x[0]", "x[1]"], h=["x[0]"], Q=0, R=0, x0=[0, 0], P0=[[1, 0.5], [0.5, 1]])
    exact = Filter(api, system, KINDS[kind][0])
    first, again = exact.observe({"z": 0.5}), exact.observe({"z": 0.5})
    assert first["x"][1] == pytest.approx(0.25, abs=0.2)
    for estimate in (first, again):
        assert estimate["x"][0] == pytest.approx(0.5, abs=0.005) and estimate["std"][0] < 0.02


@every_kind
def test_a_certain_state_stays_certain(api, kind):
    certain = Filter(api, SCALAR, KINDS[kind][0], x0=[0.1], P0=0, R=0)
    estimate = certain.observe([0.1, 0.1])
    assert estimate["x"] == [0.1] and estimate["std"] == [0]


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_smoothing_matches_the_kalman_smoother_across_the_seam(api, kind):
    system = dict(Q=0.01, R=0.1, x0=[2.8, 0.1], P0=0.1, angles=["x_0", "z_0"])
    ours = Filter(api, system, kind=kind, f=["wrap(x[0] + x[1])", "x[1]"], h=["x[0]"])
    kalman = Filter(api, system, F=[[1, 1], [0, 1]], H=[[1, 0]])
    for one in (ours, kalman):
        one.observe(readings([2.9, 3.1, None, -3.0, -2.7]))
    assert_same_rows(ours.rows("history", smooth=True), kalman.rows("history", smooth=True), 1e-9)


def test_the_ekf_differentiates_the_integrator(api):
    system = lorenz.L63.definition
    x0, step = np.array(system["x0"]), 1e-6

    def move(x):
        return lorenz.runge_kutta(lorenz.slope_63, x, system["dt"], system["substeps"])

    F = np.transpose([(move(x0 + step * e) - move(x0 - step * e)) / 2 / step for e in np.eye(3)])
    estimate = Filter(api, system, kind="ekf", inflation=1.5, Q=0.1).observe({"z": None})
    assert_allclose(estimate["x"], move(x0), 1e-12)
    assert_allclose(estimate["P"], 1.5 * 2 * F @ F.T + 0.1 * np.eye(3), 1e-6, 1e-7)


def test_the_ukf_matches_the_textbook_sums(api):
    alpha, beta, kappa = 0.4, 2, 1
    spread = alpha**2 * (2 + kappa)
    mean_weights = np.array([1 - 2 / spread] + [0.5 / spread] * 4)
    weights = mean_weights + np.eye(5)[0] * (1 - alpha**2 + beta)

    def transform(function, x, P):
        root = np.linalg.cholesky(spread * P).T
        offsets = np.vstack([0 * x, root, -root])
        images = np.array([function(*(x + offset)) for offset in offsets])
        D = images - mean_weights @ images
        return mean_weights @ images, D.T * weights @ D, offsets.T * weights @ D

    x, P = np.array([1, 0.5]), np.array([[0.3, 0.1], [0.1, 0.2]])
    ukf = Filter(
        api,
        dict(kind="ukf", alpha=alpha, beta=beta, kappa=kappa, inflation=1.2, states=["a", "b"]),
        dict(f=["a + sin(b)", "a * b"], h=["a^2 + b"], Q=0.1, R=0.5, x0=x, P0=P),
    )
    for z in (2.5, 4):
        x, P, _ = transform(lambda a, b: [a + np.sin(b), a * b], x, P)
        P = 1.2 * P + 0.1 * np.eye(2)
        expected, S, C = transform(lambda a, b: [a**2 + b], x, P)
        x, P = x + C / (S + 0.5) @ (z - expected), P - C @ C.T / (S + 0.5)
        assert_same(ukf.observe({"z": z}), {"x": x, "P": P}, 1e-12, keys="xP")


def test_3dvar_keeps_its_gain(api):
    estimate = Filter(api, SCALAR, kind="3dvar", Q=5).observe([4, 4])
    assert_same(estimate, {"x": [3], "P": [[0.5]]}, 1e-12, keys="xP")


def test_expressions_read_time_controls_and_parameters(api):
    common = dict(kind="ekf", H=1, Q=0, R=1, P0=0, params={"k": 2, "w": [1, 10]})
    steps = Filter(api, common, f={"each": "x[i-1] + w[i] * t + k * u[i] * dt"}, x0=[0, 100])
    assert steps.observe({"z": None, "u": [3, 4]})["x"] == [107, 18]
    assert steps.observe({"z": None, "dt": 2})["x"] == [21, 137]
    flow = Filter(api, common, ode=["k * t"], x0=[0], substeps=3)
    assert flow.observe([{"z": None, "t": 1}, {"z": None, "t": 3}])["x"] == pytest.approx([9])
    assert flow.rows("forecast", horizon=-1, of="state")[0]["value"] == pytest.approx(4)


@pytest.mark.parametrize("members", [4, 30])
@pytest.mark.parametrize(
    "settings", [{"kind": "etkf", "rotate": True}, {"kind": "enkf", "perturb": False}]
)
def test_an_ensemble_update_uses_the_ensembles_own_gain(api, settings, members):
    random = np.random.default_rng(1)
    H, z, R = random.normal(size=(6, 8)), random.normal(size=6), np.eye(6) + 0.3
    system = dict(F=1, Q=0, H=H, R=R, x0=[0] * 8, P0=2, members=members, inflation=1.21)
    ensemble = Filter(api, system, settings)
    P = np.array(ensemble.observe({"z": None})["P"])
    S = H @ P @ H.T + R
    K = P @ H.T @ np.linalg.inv(S)
    kept = np.eye(8) - K @ H
    want = {
        "x": K @ z,
        "P": 1.21 * (kept @ P if settings["kind"] == "etkf" else kept @ P @ kept.T),
        "nis": z @ np.linalg.solve(S, z),
        "log_likelihood": stats.multivariate_normal(cov=S).logpdf(z),
    }
    assert_same(ensemble.observe({"z": z}), want, 1e-10)


def gaspari_cohn(r):
    inner = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], r)
    outer = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], r) - 2 / (3 * np.maximum(r, 1))
    return np.where(r <= 1, inner, outer) * (r < 2)


@pytest.mark.parametrize("dimensions, period", [(1, None), (1, 12), (2, 12)])
def test_the_letkf_tapers_each_reading_by_distance(api, dimensions, period):
    random = np.random.default_rng(2)
    positions, z = random.uniform(-3, 9, size=(16, dimensions)), random.normal(size=8)
    letkf = Filter(
        api,
        dict(kind="letkf", members=6, F=1, Q=0, h={"each": "x[2*i]"}, R=0.5, x0=[0] * 16, P0=1),
        dict(state_positions=positions, measurement_positions=positions[::2]),
        dict(radius=1.5, domain_length=period),
    )
    P = np.array(letkf.observe({"z": None})["P"])
    estimate = letkf.observe({"z": z})
    for i, position in enumerate(positions):
        gaps = abs(positions[::2] - position)
        gaps = np.minimum(gaps, period - gaps) if period else gaps
        precision = np.diag(gaspari_cohn(np.linalg.norm(gaps, axis=1) / 1.5) / 0.5)
        gain = P[i, ::2] @ np.linalg.solve(np.eye(8) + precision @ P[::2, ::2], precision)
        assert estimate["x"][i] == pytest.approx(gain @ z, abs=1e-10)
        assert estimate["std"][i] ** 2 == pytest.approx(P[i, i] - gain @ P[::2, i], abs=1e-10)


def posterior(prior, log_likelihood):
    """The moments of a scalar posterior and the reading's log likelihood, by quadrature."""
    x, step = np.linspace(-12, 12, 24001, retstep=True)
    density = prior.pdf(x) * np.exp(log_likelihood(x)) * step
    mean = density @ x / density.sum()
    variance = density @ (x - mean) ** 2 / density.sum()
    return {"x": [mean], "P": [[variance]], "log_likelihood": np.log(density.sum())}


@pytest.mark.parametrize("proposal", ["bootstrap", "optimal"])
def test_particles_weigh_a_curved_measurement_exactly(api, proposal):
    system = dict(F=1, h=["x[0] + x[0]^2 / 4"], Q=0.5, R=0.3, x0=[1], P0=0.5, proposal=proposal)
    estimate = Filter(api, system, kind="particle", particles=50000).observe({"z": 2})
    want = posterior(stats.norm(1), lambda x: stats.norm.logpdf(2, x + x**2 / 4, 0.3**0.5))
    assert_same(estimate, want, 0.015, keys=want)


def test_the_optimal_proposal_keeps_particles_that_the_bootstrap_loses(api):
    system = SCALAR | dict(kind="particle", Q=1, R=1e-6, P0=0.01)
    blind = Filter(api, system).observe({"z": 1})
    guided = Filter(api, system, proposal="optimal").observe({"z": 1})
    assert blind["ess"] < 10 and "collapsed" in blind["warnings"][0]
    assert guided["ess"] > 950 and not guided.json().get("warnings")


@pytest.mark.parametrize("z", [[1, 2], [None, 2]])
def test_a_custom_likelihood_leaves_out_missing_terms(api, z):
    system = dict(kind="particle", particles=50000, f=["x[0] + randn()"], x0=[0], P0=0)
    custom = Filter(api, system, log_likelihood="-abs(z[0] - x[0]) - 2 * abs(z[1] - x[0])")
    want = posterior(stats.norm(), lambda x: -2 * abs(2 - x) - (abs(1 - x) if z[0] else 0))
    assert_same(custom.observe({"z": z}), want, 0.02, keys=want)
    assert "of=state" in api.get(f"{custom.path}/forecast", status=422)["detail"]


def test_a_likelihood_may_rule_particles_out(api):
    system = dict(kind="particle", particles=20000, f=["rand()"], x0=[0], P0=0)
    below = Filter(api, system, log_likelihood="log(x[0] < z[0])")
    want = {"x": [0.25], "P": [[0.25 / 12]], "log_likelihood": np.log(0.5)}
    assert_same(below.observe({"z": 0.5}), want, 0.01, keys=want)
    assert "impossible" in below.observe({"z": -1}, status=422)["detail"]


def test_jitter_keeps_a_constant_learnable(api):
    system = SCALAR | dict(kind="particle", particles=30, R=0.01, P0=25)
    assert Filter(api, system).observe([3] * 40)["std"][0] < 1e-6
    assert Filter(api, system, jitter=1).observe([3] * 40)["x"] == pytest.approx([3], abs=0.05)


@every_kind
def test_a_filter_that_lost_track_finds_it_again(api, kind):
    lost = Filter(api, SCALAR, KINDS[kind][0], Q=0.01, gate=0.999, max_rejections=2)
    assert lost.observe([0] * 3 + [50] * 12)["x"] == pytest.approx([50], abs=1.5)


@every_kind
@pytest.mark.parametrize("field", ["f", "h"])
def test_a_step_that_leaves_the_numbers_changes_nothing(api, kind, field):
    system = dict(f=["x[0]"], h=["x[0]"], Q=0.1, R=1, x0=[0], P0=1) | {field: ["log(2.5 - t)"]}
    fragile = Filter(api, system, KINDS[kind][0])
    fragile.observe({"z": 1})
    before = fragile.estimate()
    assert fragile.observe([1, 1], status=422)["field"] == field
    assert fragile.estimate() == before


def test_a_restart_continues_exactly(start):
    daemon = start()
    z = readings(lorenz.simulate(lorenz.L63, 0, 12)[1])
    methods = [
        dict(kind="ukf"),
        dict(kind="3dvar"),
        dict(kind="enkf", members=20),
        dict(kind="letkf", members=8, radius=2, rotate=True),
        dict(kind="particle", particles=200, jitter=1, resample="residual"),
    ]
    system = lorenz.L63.definition | dict(Q=0.1, seed=7)
    killed = [Filter(daemon, system, method) for method in methods]
    for one in killed:
        one.observe(z[:5])
        one.observe(z[5])
    daemon.crash_and_restart()
    for one, method in zip(killed, methods):
        assert_same(one.observe(z[6:]), Filter(daemon, system, method).observe(z), 0)
    reseeded = Filter(daemon, system, methods[-1], seed=8)
    assert reseeded.observe(z)["x"] != killed[-1].estimate()["x"]


@pytest.mark.parametrize(
    "change, field, words",
    [
        ({"f": ["x[0]", "a + speeed"]}, "f", 'f[1], position 5: unknown name "speeed"'),
        ({"f": ["a"]}, "f", "2, not 1"),
        ({"f": ["a", ["b"]]}, "f", "list of expressions"),
        ({"f": {"every": "x[i]"}}, "f", "each"),
        ({"f": ["a", "randn()"]}, "f", "particle"),
        ({"h": ["x[2]"]}, "h", "does not exist"),
        ({"params": {"a": 1}}, "params", "already has a meaning"),
        ({"params": {"dt": 1}}, "params", "already has a meaning"),
        ({"params": {"k": "1"}}, "params", "must be a number"),
        ({"kind": "ukf", "kappa": -2}, "kappa", "above -2"),
        ({"kind": "enkf", "members": 1}, "members", "2"),
        ({"kind": "letkf", "radius": 1, "state_positions": [0]}, "state_positions", "2 numbers"),
        ({"kind": "particle", "proposal": "optimal", "log_likelihood": "a"}, "proposal", "with R"),
    ],
)
def test_a_bad_definition_names_its_cause(api, name, change, field, words):
    system = dict(kind="ekf", states=["a", "b"], f=["a", "b"], h=["a"], Q=1, R=1, x0=[0, 0], P0=1)
    problem = api.put(f"/v1/filters/{name}", system | change, status=422)
    assert problem["field"] == field and words in problem["detail"]


@pytest.mark.parametrize("kind, size", [("enkf", "members"), ("particle", "particles")])
def test_too_large_a_sample_is_over_a_limit(api, name, kind, size):
    assert api.put(f"/v1/filters/{name}", SCALAR | {"kind": kind, size: 10**12}, status=413)


def test_functions_answer_to_numpys_names(api):
    f = ["arctan2(x[0], 2) + maximum(power(x[0], 2), 0) + ln(x[0])"]
    tracker = Filter(api, dict(kind="ekf", f=f, H=1, Q=0, R=1, x0=[2], P0=1))
    estimate = tracker.observe({"z": None})
    assert_allclose(estimate["x"], [np.pi / 4 + 4 + np.log(2)])
    assert_allclose(estimate["std"], [0.25 + 4 + 0.5])
