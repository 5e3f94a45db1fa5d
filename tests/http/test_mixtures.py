"""k-means, the mixtures and the linear inverse problem."""

import numpy as np
import pytest
from daemon import DATA, npy
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

IRIS = np.genfromtxt(DATA / "iris.csv", delimiter=",", skip_header=1)[:, :4]


def fit(api, name, kind, **members):
    return api.put(f"/v1/models/{name}", dict(members, kind=kind))


def blobs(seed=0):
    random = np.random.default_rng(seed)
    return np.repeat([[6, 0], [0, 1], [-5, 5]], 100, axis=0) + random.normal(size=(300, 2))


# scikit-learn 1.9.1's GaussianMixture from the same start: n_iter_, the log-likelihood, BIC, and
# the first weight.
@pytest.mark.parametrize(
    "shape, rounds, log_likelihood, bic, weight",
    [
        ("full", 19, -180.1969874485717, 580.8619278373786, 0.36536706567238997),
        ("tied", 11, -256.80509178375127, 633.8654306258127, 0.31924564474798905),
        ("diag", 6, -307.2127517672561, 744.7020211810149, 0.24664278048185295),
        ("spherical", 6, -384.35190827888135, 853.8846165573991, 0.24661797574361047),
    ],
)
def test_gmm_takes_scikit_learns_steps(api, name, shape, rounds, log_likelihood, bic, weight):
    start = dict(means_init=IRIS[[100, 0, 50]], weights_init=[0.25, 0.25, 0.5], precisions_init=4)
    result = fit(api, name, "gmm", data=IRIS, covariance_type=shape, **start)["result"]
    assert (result["n_iter"], result["converged"]) == (rounds, True)
    found = [result["log_likelihood"], result["bic"], result["weights"][0]]
    assert_allclose(found, [log_likelihood, bic, weight], rtol=1e-9)
    shapes = dict(full=(3, 4, 4), tied=(4, 4), diag=(3, 4), spherical=(3,))
    assert np.shape(result["covariances"]) == shapes[shape]
    densities = api.post(f"/v1/models/{name}/predict", npy(IRIS))["log_density"]
    assert_allclose(sum(densities), log_likelihood)


def test_gmm_predicts_and_samples_its_own_density(api, name):
    result = fit(api, name, "gmm", data=blobs() @ [[1, 0.5], [0, 1]], n_components=3)["result"]
    parts = list(zip(result["weights"], result["means"], result["covariances"]))
    points = [[0, 0], [3, 2], [400, -300]]
    logs = np.array(
        [np.log(w) + stats.multivariate_normal(m, c).logpdf(points) for w, m, c in parts]
    )
    answer = api.post(f"/v1/models/{name}/predict", {"data": points})
    assert_allclose(answer["log_density"], special.logsumexp(logs, axis=0))
    assert_allclose(answer["probabilities"], special.softmax(logs, axis=0).T, atol=1e-14)
    assert answer["clusters"] == logs.argmax(axis=0).tolist()
    assert "row 1" in api.post(f"/v1/models/{name}/predict", [[1e200, 0]], status=422)["detail"]

    drawn = api.post(f"/v1/models/{name}/sample", {"n": 9000})
    for index, (weight, mean, covariance) in enumerate(parts):
        own = np.array(drawn["data"])[np.array(drawn["clusters"]) == index]
        assert_allclose(len(own) / 9000, weight, atol=0.02)
        assert_allclose(own.mean(axis=0), mean, atol=0.1)
        assert_allclose(np.cov(own.T), covariance, atol=0.15)


@pytest.mark.parametrize(
    "kind, size, centres", [("gmm", "n_components", "means"), ("kmeans", "n_clusters", "centers")]
)
def test_bic_finds_the_clusters_in_ascending_order(api, name, kind, size, centres):
    result = fit(api, name, kind, data=blobs(), **{size: [5, 1, 3, 2, 4]})["result"]
    assert result[size] == 3
    assert [each[size] for each in result["candidates"]] == [5, 1, 3, 2, 4]
    assert result["bic"] == min(each["bic"] for each in result["candidates"])
    assert_allclose(result[centres], [[-5, 5], [0, 1], [6, 0]], atol=0.3)


def test_a_collapse_is_a_warning_unless_nothing_holds_it(api, name):
    data = np.vstack([blobs()[:100], np.full((30, 2), 50.0)])
    answer = fit(api, name, "gmm", data=data, n_components=2)
    assert "component 1 collapsed" in answer["warnings"][0]
    assert_allclose(answer["result"]["covariances"][1], 1e-6 * np.eye(2), atol=1e-12)
    body = dict(kind="gmm", data=data, n_components=2, reg_covar=0)
    assert api.put(f"/v1/models/{name}", body, status=422)["field"] == "reg_covar"

    answer = fit(api, name, "gmm", data=blobs(), means_init=[[0, 0], [1e4, 0]])
    assert answer["result"]["weights"] == [1, 0] and "no rows" in answer["warnings"][0]
    line = 1e9 * blobs()[:, :1] * [1, 2]
    assert fit(api, name, "gmm", data=line, n_components=3)["status"] == "ready"


def test_max_iter_is_a_warning(api, name):
    answer = fit(api, name, "gmm", data=IRIS, n_components=3, max_iter=40, tol=0)
    assert answer["result"]["n_iter"] == 40 and not answer["result"]["converged"]
    assert "max_iter" in answer["warnings"][0]


def test_kmeans_on_a_file(api, name):
    path = f"/v1/models/{name}"
    result = api.put(path, DATA / "iris.csv", kind="kmeans", n_clusters=3, n_init=30)["result"]
    assert_allclose(result["inertia"], 78.85144142614601)  # scikit-learn's
    assert result["sizes"] == [50, 62, 38]
    answer = api.post(path + "/predict", DATA / "iris.csv")
    distances = np.linalg.norm(IRIS[:, None] - result["centers"], axis=2)
    assert answer["clusters"] == distances.argmin(axis=1).tolist()
    assert_allclose(answer["distances"], distances.min(axis=1))
    assert answer["labels"]["species"][0] == "setosa"
    table = api.post(path + "/predict", DATA / "iris.csv", format="csv").body.decode()
    assert table.startswith("cluster,probability_0") and "setosa" in table
    assert_allclose(np.mean(api.post(path + "/sample", n=5000)["data"], 0), IRIS.mean(0), atol=0.1)


@pytest.mark.parametrize("outlier, unit", [(0, 1), (300, 1), (1e9, 1), (0, 1e-22), (0, 1e19)])
def test_kmeans_of_wide_rows_takes_lloyds_rounds(api, name, outlier, unit):
    """Beside the outlier, distances from dot products have no correct digit, and in the
    extreme units they leave the range of single precision."""
    data = np.random.default_rng(0).normal(size=(701, 37)) * unit
    data[0] += outlier
    centers = data[:35]
    result = fit(api, name, "kmeans", data=data, init=centers, max_iter=5, tol=0)["result"]
    for _ in range(5):
        labels = np.linalg.norm(data[:, None] - centers, axis=2).argmin(axis=1)
        centers = np.array([data[labels == c].mean(0) for c in range(35)])
    assert_allclose(result["centers"], centers, atol=1e-12 * unit + 1e-16 * outlier)


def test_kmeans_leaves_out_a_size_that_cannot_be(api, name):
    answer = fit(api, name, "kmeans", data=[1, 2, 3] * 5, n_clusters=[2, 3, 4])
    assert answer["result"]["centers"] == [[1], [2], [3]] and answer["result"]["inertia"] == 0
    assert "3 distinct" in answer["warnings"][0]
    assert api.post(f"/v1/models/{name}/predict", [2.4, 9])["clusters"] == [1, 2]


def test_two_coins_with_fixed_weights(api, name):
    heads = np.array([5, 9, 8, 4, 7])

    def loss(p):
        return -np.log(stats.binom.pmf(heads[:, None], 10, p) @ [0.5, 0.5]).sum()

    best = optimize.minimize(loss, [0.7, 0.5], bounds=[(0.1, 0.9)] * 2, tol=1e-12)
    start = dict(probabilities=[0.6, 0.5], weights=[0.5, 0.5], tol=1e-14)
    result = fit(api, name, "binomial_mixture", data=heads, trials=10, **start)["result"]
    assert_allclose(result["probabilities"], best.x, atol=1e-5)
    assert_allclose(result["log_likelihood"], -best.fun)
    assert result["weights"] == [0.5, 0.5]
    answer = api.post(f"/v1/models/{name}/predict", heads)
    assert answer["clusters"] == [1, 0, 0, 1, 0]
    assert_allclose(sum(answer["log_density"]), -best.fun)
    drawn = api.post(f"/v1/models/{name}/sample", n=4000)["data"]
    assert_allclose(np.mean(drawn), 10 * best.x.mean(), atol=0.15)


def test_binomials_with_trials_of_their_own(api, name):
    random = np.random.default_rng(1)
    trials = random.integers(20, 60, size=600)
    heads = random.binomial(trials, random.choice([0.9, 0, 0.4], size=600, p=[0.5, 0.2, 0.3]))
    sizes = dict(trials=trials, n_components=[1, 2, 3, 4], tol=1e-5)
    result = fit(api, name, "binomial_mixture", data=heads, **sizes)["result"]
    assert_allclose(result["probabilities"], [0, 0.4, 0.9], atol=0.02)
    assert_allclose(result["weights"], [0.2, 0.3, 0.5], atol=0.05)
    assert api.post(f"/v1/models/{name}/predict", [3], status=422)["field"] == "trials"
    assert api.post(f"/v1/models/{name}/predict", [3], trials=7)["clusters"] == [1]


def experts_density(result, x, y):
    design = np.column_stack([np.ones(len(x)), x])
    gates = special.softmax(design @ np.transpose(result["gate_coefficients"]), axis=1)
    means = design @ np.transpose(result["coefficients"])
    densities = gates * stats.norm.pdf(y[:, None], means, result["sigmas"])
    return (gates * means).sum(axis=1), np.log(densities.sum(axis=1))


def test_experts_recover_crossing_lines(api, name):
    random = np.random.default_rng(2)
    x = random.uniform(-2, 2, size=800)
    second = random.random(800) < special.expit(0.5 + 1.5 * x)
    y = np.where(second, 1 - 2 * x, -1 + x) + np.where(second, 0.2, 0.4) * random.normal(size=800)
    options = dict(target="y", n_components=[1, 2, 3], n_init=3, tol=1e-5)
    result = fit(api, name, "mixture_of_experts", data={"y": y, "x": x}, **options)["result"]
    assert_allclose(result["coefficients"], [[-1, 1], [1, -2]], atol=0.08)
    assert_allclose(result["gate_coefficients"], [[0, 0], [0.5, 1.5]], atol=0.25)
    assert_allclose(result["sigmas"], [0.4, 0.2], rtol=0.1)
    values, densities = experts_density(result, x, y)
    assert_allclose(result["log_likelihood"], densities.sum())

    path = f"/v1/models/{name}"
    assert_allclose(api.post(path + "/predict", {"data": {"x": x}})["values"], values)
    assert_allclose(
        api.post(path + "/predict", {"data": {"x": x, "y": y}})["log_density"], densities
    )
    drawn = np.array(api.post(path + "/sample", n=3000)["data"])
    assert_allclose(drawn.mean(axis=0), [x.mean(), y.mean()], atol=0.1)
    at_one = np.array(api.post(path + "/sample", {"n": 3000, "data": {"x": [1]}})["data"])
    expected = api.post(path + "/predict", [1])
    assert_allclose(at_one[:, 1].mean(), expected["values"][0], atol=0.05)
    assert_allclose(at_one[:, 1].std(), expected["std"][0], atol=0.05)


def test_experts_cope_with_no_noise_and_a_constant_input(api, name):
    x = np.linspace(0, 4, 60)
    rows = np.column_stack([x, np.ones(60), abs(x - 2)])
    answer = fit(api, name, "mixture_of_experts", data=rows)
    assert "collapsed" in answer["warnings"][0]
    found = api.post(f"/v1/models/{name}/predict", [[0.5, 1], [3.5, 1]])["values"]
    assert_allclose(found, [1.5, 1.5], atol=1e-5)


def closed_form(A, y, R, x0, P0):
    gain = P0 @ A.T @ np.linalg.pinv(A @ P0 @ A.T + R)
    return x0 + gain @ (y - A @ x0), P0 - gain @ A @ P0


@pytest.mark.parametrize("readings", [3, 9])
@pytest.mark.parametrize("noise", ["diagonal", "dense", "partly exact", "singular"])
def test_inverse_problem_equals_the_closed_form(api, name, readings, noise):
    random = np.random.default_rng(readings)
    A = random.normal(size=(readings, 5))
    prior_root = random.normal(size=(5, 4))
    root = random.normal(size=(readings, readings - (noise == "singular")))
    R = root @ root.T if noise in ("dense", "singular") else np.arange(readings) + 0.5
    R = R - 0.5 if noise == "partly exact" else R
    x0, y, bias = random.normal(size=5), *random.normal(size=(2, readings))
    P0 = prior_root @ prior_root.T
    result = fit(api, name, "linear_gaussian", A=A, y=y, R=R, x0=x0, P0=P0, noise_mean=bias)[
        "result"
    ]

    R = np.diag(R) if R.ndim == 1 else R
    mean, covariance = closed_form(A, y - bias, R, x0, P0)
    assert_allclose(result["mean"], mean, atol=1e-7)
    assert_allclose(result["covariance"], covariance, atol=1e-7)
    assert_allclose(result["std"], np.sqrt(np.diag(covariance)), atol=1e-7)
    evidence = stats.multivariate_normal(A @ x0 + bias, A @ P0 @ A.T + R).logpdf(y)
    assert_allclose(result["log_likelihood"], evidence, rtol=1e-6)
    again = api.post(f"/v1/models/{name}/predict", [y, 2 * y])["data"]
    assert_allclose(again, [mean, closed_form(A, 2 * y - bias, R, x0, P0)[0]], atol=1e-6)
    drawn = api.post(f"/v1/models/{name}/sample", n=20000, format="npy").array()
    assert_allclose(np.cov(drawn.T), covariance, atol=0.05 * covariance.max())


def test_the_smoothness_prior_deblurs_better_than_the_white(api, name):
    t = np.linspace(0, 1, 120)
    truth = 8 * t**3 - 16 * t**2 + 8 * t
    A = np.exp(-((t[:, None] - t) ** 2) / (2 * 0.5**2)) / 120
    y = A @ truth + 0.01 * np.random.default_rng(0).normal(size=120)
    smooth = fit(api, name, "linear_gaussian", A=A, y=y, R=1e-4, smoothness=0.005)["result"]
    L = 2 * np.eye(120) - np.eye(120, k=1) - np.eye(120, k=-1)
    covariance = np.linalg.inv(A.T @ A / 1e-4 + L.T @ L / 0.005**2)
    assert_allclose(smooth["mean"], covariance @ A.T @ y / 1e-4, atol=1e-7)
    assert_allclose(smooth["std"], np.sqrt(np.diag(covariance)), rtol=1e-6)
    white = fit(api, name, "linear_gaussian", data=A, y=y, R=1e-4, P0=1)["result"]
    assert np.linalg.norm(smooth["mean"] - truth) < np.linalg.norm(white["mean"] - truth)


POINTS = [[0, 1], [1, 0], [2, 2], [3, 5]]
BLUR = dict(A=[[1, 0], [1, 0]], y=[1, 2], R=1, P0=1)


@pytest.mark.parametrize(
    "kind, members, field, words",
    [
        ("kmeans", dict(data=[1, 2, 2], n_clusters=3), "n_clusters", "2 distinct"),
        ("kmeans", dict(data=POINTS, n_clusters=3, init=POINTS), "n_clusters", "= 4"),
        ("kmeans", dict(data=POINTS, init="random"), "init", "k-means++"),
        ("kmeans", dict(data=[1e200, -1e200, 3], n_clusters=2), None, "rescale"),
        ("gmm", dict(data=[1e200, -1e200, 3]), None, "rescale"),
        ("gmm", dict(data=POINTS, weights_init=[0.5, 0.6]), "weights_init", "sum to 1"),
        ("gmm", dict(data=POINTS, means_init=[[1, 2, 3]]), "means_init", "1 × 2"),
        ("gmm", dict(data=POINTS, covariances_init=[1, 2]), "covariances_init", "4 numbers"),
        ("gmm", dict(data=POINTS, precisions_init=-1), "precisions_init", "positive definite"),
        ("binomial_mixture", dict(data=[1, 11], trials=10), "data", "row 2"),
        ("binomial_mixture", dict(data=[1, 1.5], trials=10), "data", "1.5"),
        ("binomial_mixture", dict(data=[1, 2], trials=[3, 4, 5]), "trials", "2 rows"),
        ("mixture_of_experts", dict(data=POINTS), "n_components", "3 rows"),
        ("mixture_of_experts", dict(data={"x": [1], "yy": [1]}, target="y"), "target", "yy"),
        ("linear_gaussian", dict(BLUR, y=[1]), "y", "2 numbers"),
        ("linear_gaussian", dict(BLUR, smoothness=1), "smoothness", "one prior"),
        ("linear_gaussian", dict(BLUR, R=0), "R", "contradict"),
        ("linear_gaussian", dict(BLUR, P0=[[1, 2], [2, 1]]), "P0", "positive"),
    ],
)
def test_refusals_name_the_cause(api, name, kind, members, field, words):
    problem = api.put(f"/v1/models/{name}", dict(members, kind=kind), status=422).json()
    assert problem.get("field") == field and words in problem["detail"]


def test_every_kind_answers_alike_after_a_crash_and_at_any_width(start):
    counts = np.arange(400) % 11
    models = {
        "gmm": dict(data=blobs(), n_components=3),
        "kmeans": dict(data=blobs()),
        "binomial_mixture": dict(data=counts, trials=10, tol=1e-4),
        "mixture_of_experts": dict(data=blobs(), n_init=2, tol=1e-3),
        "hmm": dict(data=blobs(), n_states=3),
        "linear_gaussian": BLUR,
    }

    def answers(daemon):
        for kind, members in models.items():
            rows = {"data": members.get("data", [[3, 4]])}
            yield daemon.post(f"/v1/models/{kind}/predict", rows).body
            yield daemon.post(f"/v1/models/{kind}/sample", n=5, seed=3).body

    one, three = start("--threads", 1), start("--threads", 3)
    for kind, members in models.items():
        assert (
            fit(one, kind, kind, **members)["result"] == fit(three, kind, kind, **members)["result"]
        )
    three.crash_and_restart()
    assert list(answers(one)) == list(answers(three))
