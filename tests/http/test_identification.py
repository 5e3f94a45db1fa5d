"""State-space models, and filters that tune themselves."""

import numpy as np
import pytest
from daemon import DATA
from numpy.testing import assert_allclose
from scipy import linalg, optimize, signal, stats

NILE = np.genfromtxt(DATA / "nile.csv", delimiter=",", skip_header=1)[:, 1]
LEVEL = dict(F=1, H=1, Q=1, R=1, x0=[0], P0=1e7)

# The maximum of statsmodels' likelihood for LEVEL on the Nile.
NILE_NOISES = [1468.4, 15100]


def fit(api, name, **members):
    return api.put(f"/v1/models/{name}", dict(members, kind="state_space"))["result"]


def noises(answer):
    return [answer["Q"][0][0], answer["R"][0][0]]


def feed(api, name, definition, observations):
    api.put(f"/v1/filters/{name}", definition, replace=True)
    return api.post(f"/v1/filters/{name}/observations", observations)


@pytest.mark.parametrize("Q, R", [(1, 1), (0, 0), (1e-9, 1e9), (1e10, 1e-6), (None, None)])
def test_the_nile_from_any_start(api, name, Q, R):
    result = fit(api, name, **dict(LEVEL, Q=Q, R=R), data=NILE)
    assert_allclose(noises(result), NILE_NOISES, rtol=1e-3)
    assert_allclose(result["log_likelihood"], -641.5856, atol=1e-4)
    assert_allclose(result["aicc"], 4 - 2 * result["log_likelihood"] + 12 / 97)


def test_forecasts_history_and_appends_agree_with_the_filter(start):
    daemon = start()
    rows = {"year": np.arange(1871, 1961), "flow": NILE[:90]}
    fit(daemon, "nile", **LEVEL, data=rows)
    daemon.post("/v1/models/nile/observations", {"data": {"year": [1962], "flow": [900]}})
    daemon.crash_and_restart()
    readings = [{"z": {"flow": z}} for z in [*NILE[:90], None, 900]]
    feed(daemon, "live", {"model": "nile"}, readings)
    ours = daemon.get("/v1/models/nile/forecast", horizon=3)["rows"]
    live = daemon.get("/v1/filters/live/forecast", horizon=3)["rows"]
    assert [row["t"] for row in ours] == [1963, 1964, 1965] and ours[0]["series"] == "flow"
    assert_allclose([[r["value"], r["std"]] for r in ours], [[r["value"], r["std"]] for r in live])
    fitted = [row["value"] for row in daemon.get("/v1/models/nile/history")["rows"]]
    filtered = [row["x_0"] for row in daemon.get("/v1/filters/live/history")["rows"]]
    assert_allclose(fitted[1:], filtered[:-1])
    assert len(daemon.get("/v1/models/nile/backtest", horizon=2, origins=3)["rows"]) == 2


def test_a_stationary_start_on_several_sequences_with_gaps(api, name):
    random = np.random.default_rng(0)
    x = signal.lfilter([1], [1, -0.8], random.normal(size=(3, 140)))[:, 80:]
    z = x + 0.7 * random.normal(size=x.shape)
    seen = random.random(z.shape) > 0.15

    def loss(p):
        covariance = linalg.toeplitz(p[0] ** np.arange(60)) * p[1] / (1 - p[0] ** 2) + p[
            2
        ] * np.eye(60)
        return -sum(
            stats.multivariate_normal(cov=covariance[np.ix_(s, s)]).logpdf(row[s])
            for row, s in zip(z, seen)
        )

    best = optimize.minimize(loss, [0.8, 1, 0.5], bounds=[(0, 0.99), (0.1, 9), (0.01, 9)])
    data = dict(data=np.where(seen, z, None).ravel(), lengths=[60] * 3)
    result = fit(api, name, F=0.1, H=1, estimate="F,Q,R", initialization="stationary", **data)
    assert_allclose([result["F"][0][0], *noises(result)], best.x, rtol=2e-3)
    assert_allclose(result["log_likelihood"], -best.fun)
    assert_allclose(fit(api, name, n_states=1, **data)["aicc"], result["aicc"])


def oscillator(steps, random):
    F = np.array([[0.8, 0.45], [-0.45, 0.8]])
    x = np.zeros((steps, 2))
    for t in range(1, steps):
        x[t] = F @ x[t - 1] + random.normal(size=2)
    return F, x + 0.5 * random.normal(size=x.shape)


def test_aicc_finds_the_number_of_states(api, name):
    F, z = oscillator(300, np.random.default_rng(1))
    result = fit(api, name, n_states=[1, 2, 3], data=z)
    assert result["n_states"] == 2 and len(result["candidates"]) == 3
    assert_allclose(np.poly(result["F"]), np.poly(F), atol=0.06)


def test_a_level_far_from_zero_takes_one_more_state(api, name):
    _, z = oscillator(300, np.random.default_rng(1))
    result = fit(api, name, n_states=3, data=z + [20, -30])
    assert result["converged"]
    rows = api.get(f"/v1/models/{name}/forecast", horizon=60)["rows"]
    assert_allclose([rows[59]["value"], rows[119]["value"]], [20, -30], atol=1)


def test_only_the_entries_named_move(api, name):
    _, z = oscillator(400, np.random.default_rng(2))
    given = dict(F=[[0.8, 0], [-0.45, 0.8]], H=1, Q=3, R=0.25, x0=[0, 0], P0=1, data=z)
    result = fit(api, name, **given, estimate=["F[0,1]", "diag(Q)", "R[1][1]"])
    assert result["n_parameters"] == 4
    assert result["F"][1] == [-0.45, 0.8] and result["Q"][0][1] == 0 and result["R"][0] == [0.25, 0]
    assert_allclose([result["F"][0][1], *np.diag(result["Q"])], [0.45, 1, 1], rtol=0.2)
    held = fit(api, name, **given, estimate=[])
    del given["data"]
    live = feed(api, name, given, [{"z": row} for row in z])
    assert_allclose(held["log_likelihood"], live["log_likelihood"])


def test_the_effect_of_a_control_is_learnt(api, name):
    random = np.random.default_rng(3)
    u = random.normal(size=300)
    z = signal.lfilter([1], [1, -0.5], 2 * u + 0.1 * random.normal(size=300))
    data = {"z": z + 0.1 * random.normal(size=300), "heat": u}
    result = fit(api, name, F=0.5, H=1, controls="heat", data=data)
    assert_allclose(result["B"], [[2]], atol=0.03)
    rows = api.post(f"/v1/models/{name}/forecast", {"data": {"heat": [1, 0]}, "horizon": 2})["rows"]
    assert_allclose([row["value"] for row in rows], (z[-1] / 2 + 2) * np.array([1, 0.5]), atol=0.15)


def track(steps, random):
    """Readings at uneven times of a point whose acceleration is white, of density 0.5."""
    x, t, rows = np.zeros(2), 0, []
    for dt in random.uniform(0.2, 2, size=steps):
        noise = 0.5 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        x, t = [[1, dt], [0, 1]] @ x + random.multivariate_normal([0, 0], noise), t + dt
        rows.append({"t": t, "z": x[0] + 2 * random.normal()})
    return rows


def test_a_preset_at_uneven_times_is_tuned_by_its_density(api, name):
    rows = track(600, np.random.default_rng(4))
    definition = dict(preset="constant_velocity", q=100, R=0.01, P0=100)
    feed(api, name, definition, rows)
    answer = api.post(f"/v1/filters/{name}/tune", {"apply": True})
    q = answer["changes"]["q"]
    assert_allclose([q, answer["R"][0][0]], [0.5, 4], rtol=0.2)
    assert_allclose(answer["Q"], q * np.array([[1 / 3, 1 / 2], [1 / 2, 1]]))
    tuned = api.get(f"/v1/filters/{name}")["definition"]
    assert tuned["q"] == q and "Q" not in tuned
    assert_allclose(
        feed(api, name, tuned, rows)["log_likelihood"], answer["after"]["log_likelihood"]
    )

    assert_allclose(fit(api, name, **definition, dt=1, data=rows)["q"], q, rtol=1e-3)
    ours = api.get(f"/v1/models/{name}/forecast", horizon=2)["rows"]
    live = api.get(f"/v1/filters/{name}/forecast", horizon=2)["rows"]
    for key in ("t", "value", "std"):
        assert_allclose([row[key] for row in ours], [row[key] for row in live], rtol=1e-3)


def test_tuning_changes_nothing_until_it_is_applied(start):
    daemon = start()
    path = "/v1/filters/nile"
    before = feed(daemon, "nile", LEVEL, NILE)
    answer = daemon.post(path + "/tune")
    assert_allclose(noises(answer), NILE_NOISES, rtol=1e-3)
    assert not answer["before"]["consistent"] and answer["after"]["consistent"]
    assert_allclose(answer["before"]["log_likelihood"], before["log_likelihood"])
    assert_allclose(answer["after"]["mean_nis"], 1, atol=0.02)
    assert daemon.get(path)["definition"]["Q"] == 1

    assert daemon.post(path + "/tune", apply=True)["applied"]
    daemon.crash_and_restart()
    after = daemon.get(path)
    assert noises(after["definition"]) == noises(answer) and after["estimate"]["x"] == before["x"]
    Q, R = noises(answer)
    P = before["P"][0][0] + Q
    assert_allclose(daemon.post(path + "/observations", {"z": 800})["P"], [[P * R / (P + R)]])


def test_tuning_wins_back_what_a_tight_gate_rejected(api, name):
    random = np.random.default_rng(5)
    u = random.normal(size=800)
    z = np.cumsum(u + 0.5 * random.normal(size=800)) + 2 * random.normal(size=800)
    z[50::100] += 80
    rows = [{"z": z, "u": [u]} for z, u in zip(z, u)]
    rows[7].update(z=500, R=1e6)
    feed(api, name, dict(LEVEL, B=1, Q=0.01, R=0.2, gate=0.9999), rows)
    assert sum(row["rejected"] for row in api.get(f"/v1/filters/{name}/history")["rows"]) > 200
    answer = api.post(f"/v1/filters/{name}/tune")
    assert answer["rejected"] == 8
    assert_allclose(noises(answer), [0.25, 4], rtol=0.25)
    assert api.post(f"/v1/filters/{name}/tune", last=300)["steps"] == 300


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_nonlinear_kinds_are_tuned_by_their_own_likelihood(api, name, kind):
    feed(api, name, dict(LEVEL, kind=kind, F=None, f=["x[0]"]), NILE)
    assert_allclose(noises(api.post(f"/v1/filters/{name}/tune")), NILE_NOISES, rtol=0.01)


def test_tuning_says_what_it_cannot_do(api, name):
    path = f"/v1/filters/{name}/tune"
    api.post(path, status=404)
    api.put(f"/v1/filters/{name}", LEVEL)
    assert "no history" in api.post(path, status=422)["detail"]
    feed(api, name, LEVEL, [1, 2])
    assert "too few" in api.post(path, status=422)["detail"]
    assert "state_space" in api.post(path, estimate="F", status=422)["detail"]
    feed(api, name, dict(LEVEL, F=[[1, 1], [0, 1]], H=[[1, 0]], x0=[0, 0]), list(range(60)))
    assert "exactly" in api.post(path, apply=True, status=422)["detail"]
    feed(api, name, dict(LEVEL, kind="enkf"), NILE)
    assert "enkf" in api.post(path, status=422)["detail"]
    feed(api, name, LEVEL, [{"z": z, "R": 15000} for z in NILE])
    answer = api.post(path)
    assert list(answer["changes"]) == ["Q"] and "its own R" in answer["warnings"][0]


@pytest.mark.parametrize(
    "changes, field, words",
    [
        (dict(estimate=["S"]), "estimate", '"S"'),
        (dict(estimate="Q[0,1]"), "estimate", "1 × 1"),
        (dict(estimate="Q[0"), "estimate", "Q[0"),
        (dict(estimate="Q", R=None), "R", "give R"),
        (dict(initialization="stationary"), "F", "unit circle"),
        (dict(F=None, A=0, estimate="F"), "estimate", "discrete"),
        (dict(data=[[1, 2]] * 9), "H", "2 columns"),
        (dict(data=[1, 2]), "data", "too few"),
        (dict(n_states=2), "n_states", "1 states"),
        (dict(data=[5] * 20), "data", "constant"),
        (dict(data=NILE * 1e200), "data", "rescale"),
    ],
)
def test_refusals_name_the_cause(api, name, changes, field, words):
    body = {**LEVEL, "kind": "state_space", "data": NILE, **changes}
    problem = api.put(f"/v1/models/{name}", body, status=422)
    assert problem["field"] == field and words in problem["detail"]


def test_a_model_takes_a_whole_definition_and_serves_other_kinds(api, name):
    extras = dict(form="square_root", history=7, max_rejections=2)
    assert_allclose(noises(fit(api, name, **LEVEL, **extras, data=NILE)), NILE_NOISES, rtol=1e-3)
    ahead = api.get(f"/v1/models/{name}/forecast", horizon=1)["rows"][0]["value"]
    for changes in ({}, {"kind": "ukf"}):
        assert_allclose(feed(api, name, dict(changes, model=name), NILE)["x"], [ahead], rtol=1e-8)
        definition = api.get(f"/v1/filters/{name}")["definition"]
        assert definition["history"] == 7
        assert definition.get("form") == (None if changes else "square_root")
