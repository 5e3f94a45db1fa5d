"""Hidden Markov models, fitted and live."""

import numpy as np
import pytest
from daemon import DATA, npy
from numpy.testing import assert_allclose

IRIS = np.genfromtxt(DATA / "iris.csv", delimiter=",", skip_header=1)[:, :4]

# Stamp's tree rings (A revealing introduction to hidden Markov models).
RINGS = dict(
    kind="hmm",
    symbols=["S", "M", "L"],
    start=[0.6, 0.4],
    transition=[[0.7, 0.3], [0.4, 0.6]],
    emission=[[0.1, 0.4, 0.5], [0.7, 0.2, 0.1]],
)
RING_POSTERIORS = [0.18817, 0.51943, 0.22888, 0.80398]


def test_tree_rings(api, name):
    path = f"/v1/models/{name}"
    assert api.put(path, RINGS)["result"]["emission"] == RINGS["emission"]
    for data in (["S", "M", "S", "L"], [0, 1, 0, 2], "ring\nS\nM\nS\nL\n"):
        answer = api.post(path + "/predict", data)
        assert answer["path"] == [1, 1, 1, 0]
        assert_allclose(np.exp(answer["log_likelihood"]), 0.0096296)
        assert_allclose(np.exp(answer["path_log_probability"]), 0.0028224)
        assert_allclose(np.array(answer["probabilities"])[:, 0], RING_POSTERIORS, atol=1e-5)
    twice = api.post(path + "/predict", {"data": ["S", "M", "S", "L"] * 2, "lengths": [4, 4]})
    assert_allclose(twice["log_likelihood"], 2 * answer["log_likelihood"])
    assert_allclose(api.post(path + "/predict", ["S", None])["log_likelihood"], np.log(0.34))
    assert '"XL"' in api.post(path + "/predict", ["S", "XL"], status=422)["detail"]
    assert "symbol 3" in api.post(path + "/predict", [0, 3], status=422)["detail"]


def test_the_live_filter_agrees_with_the_model(api, name):
    api.put(f"/v1/models/{name}", RINGS)
    path = f"/v1/filters/{name}"
    api.put(path, {"model": name, "states": ["hot", "cold"]})
    estimate = api.post(path + "/observations", [{"z": z} for z in "SMSL"])
    assert_allclose(estimate["x"], [0.80398, 0.19602], atol=1e-5)
    assert_allclose(np.exp(estimate["log_likelihood"]), 0.0096296)
    rows = api.get(path + "/history", smooth=True)["rows"]
    assert_allclose([row["hot"] for row in rows], RING_POSTERIORS, atol=1e-5)
    ahead = np.array(estimate["x"]) @ RINGS["transition"]
    rows = api.get(path + "/forecast", horizon=1)["rows"]
    assert [row["series"] for row in rows] == ["S", "M", "L"]
    assert_allclose([row["value"] for row in rows], ahead @ RINGS["emission"])
    assert "XL" in api.post(path + "/observations", {"z": "XL"}, status=422)["detail"]
    assert_allclose(api.post(path + "/observations", {"z": None})["x"], ahead)


def test_an_impossible_sequence_is_named(api, name):
    strict = dict(RINGS, transition=[[0, 1], [1, 0]], emission=[[1, 0, 0], [0, 0.5, 0.5]])
    api.put(f"/v1/models/{name}", strict)
    body = {"data": ["S", "M", "S", "L", "M"], "lengths": [2, 3]}
    detail = api.post(f"/v1/models/{name}/predict", body, status=422)["detail"]
    assert "sequence 2 is impossible" in detail and 'step 3 emits the symbol "M"' in detail
    assert "impossible" in api.put(f"/v1/models/{name}", dict(strict, **body), status=422)["detail"]

    path = f"/v1/filters/{name}"
    api.put(path, strict)
    assert "impossible" in api.post(path + "/observations", ["S", "S"], status=422)["detail"]
    assert api.get(path)["estimate"]["step"] == 0
    api.put(path, dict(strict, gate=0.999), replace=True)
    estimate = api.post(path + "/observations", ["S", "S"])
    assert estimate["rejected"] and estimate["x"] == [0, 1]


# hmmlearn 0.3.3's GaussianHMM with covars_prior=0, after four rounds from the same start.
@pytest.mark.parametrize(
    "shape, log_likelihood, path_log_probability, staying, mean",
    [
        ("full", -170.64533629696808, -170.6454351278091, 0.9672311752131766, 6.281402302095007),
        ("diag", -348.6940175614076, -348.6940237754885, 0.9325715441690805, 6.296501756935138),
    ],
)
def test_gaussian_baum_welch(api, name, shape, log_likelihood, path_log_probability, staying, mean):
    start = dict(start=[0.5, 0.5], transition=[[0.8, 0.2], [0.3, 0.7]], means=IRIS[[60, 120]])
    options = dict(covariances=1, covariance_type=shape, reg_covar=0, max_iter=4, tol=0)
    data = dict(data=IRIS, lengths=[70, 80])
    result = api.put(f"/v1/models/{name}", dict(kind="hmm", **start, **options, **data))["result"]
    answer = api.post(f"/v1/models/{name}/predict", data)
    assert_allclose([result["log_likelihood"], answer["log_likelihood"]], log_likelihood, rtol=1e-9)
    assert_allclose(answer["path_log_probability"], path_log_probability, rtol=1e-9)
    assert_allclose([result["transition"][0][0], result["means"][1][0]], [staying, mean])

    gappy = [[5, None, 1.5, None], [None] * 4, [6, 3, None, 1.5], [6, 3, 4, 1]]
    answer = api.post(f"/v1/models/{name}/predict", gappy)
    api.put(f"/v1/filters/{name}", {"model": name})
    estimate = api.post(f"/v1/filters/{name}/observations", [{"z": z} for z in gappy])
    assert_allclose(estimate["log_likelihood"], answer["log_likelihood"])
    assert_allclose(estimate["x"], answer["probabilities"][-1], atol=1e-12)


def test_a_fit_recovers_the_model_that_was_sampled(api, name):
    truth = dict(
        RINGS,
        symbols=["a", "b", "c"],
        transition=[[0.95, 0.05], [0.1, 0.9]],
        emission=[[0.1, 0.3, 0.6], [0.7, 0.2, 0.1]],
    )
    path = f"/v1/models/{name}"
    api.put(path, truth)
    data = api.post(path + "/sample", n=6000)["data"]
    data[::10] = [None] * 600
    result = api.put(path, dict(kind="hmm", data=data, n_states=[1, 2, 3], n_init=2))["result"]
    assert result["symbols"] == truth["symbols"]
    assert_allclose(result["transition"], truth["transition"], atol=0.03)
    assert_allclose(result["emission"], truth["emission"], atol=0.04)


def test_the_nile_has_two_levels(api, name):
    path = f"/v1/models/{name}"
    result = api.put(path, DATA / "nile.csv", kind="hmm", emission_type="gaussian")["result"]
    assert_allclose(result["means"], [[851], [1097]], atol=1)
    assert api.post(path + "/predict", DATA / "nile.csv")["path"] == [1] * 28 + [0] * 72
    assert "gaussian" in api.put(path, DATA / "nile.csv", kind="hmm", n_init=1)["warnings"][0]


def test_numbers_as_symbols(api, name):
    path = f"/v1/models/{name}"
    api.put(path, dict(RINGS, symbols=[1, 2, 6]))
    assert api.post(path + "/predict", npy(np.array([1.0, 2, 1, 6])))["path"] == [1, 1, 1, 0]
    assert '"0"' in api.post(path + "/predict", [0], status=422)["detail"]
    assert np.shape(api.put(path, dict(kind="hmm", data=[0, 3, 3, 1]))["result"]["emission"]) == (
        2,
        4,
    )


@pytest.mark.parametrize(
    "changes, field, words",
    [
        (dict(start=[0.6, 0.6]), "start", "sum to 1"),
        (dict(transition=[[1, 0], [0.5, 0.4]]), "transition", "row 2"),
        (dict(transition=[[1.5, -0.5], [0, 1]]), "transition", "negative"),
        (dict(symbols=["S", "M"]), "emission", "2 × 2"),
        (dict(symbols=["S", "M", "S"]), "symbols", "twice"),
        (dict(emission=None), "emission", "missing"),
        (dict(n_states=3), "n_states", "= 2"),
        (dict(emission_type="gaussian"), "emission", "means"),
        (dict(data=["S", "M"], lengths=[1, 2]), "lengths", "2 rows"),
        (dict(data=[None, None]), "data", "missing"),
    ],
)
def test_refusals_name_the_cause(api, name, changes, field, words):
    problem = api.put(f"/v1/models/{name}", dict(RINGS, **changes), status=422)
    assert problem["field"] == field and words in problem["detail"]
