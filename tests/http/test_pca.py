"""PCA and MCA, against NumPy's SVD."""

import numpy as np
import pytest
from daemon import DATA, npy
from numpy.testing import assert_allclose

SOLVERS = ["auto", "full", "covariance", "randomized"]


def sample(rows, cols, seed=0):
    random = np.random.default_rng(seed)
    return random.normal(size=(rows, cols)) * 0.9 ** np.arange(cols) + random.normal(size=cols)


def plain_pca(data, count):
    """The embedding, components and variances."""
    centered = data - data.mean(0)
    _, values, components = np.linalg.svd(centered, full_matrices=False)
    components = components[:count]
    components *= np.sign(components[range(count), abs(components).argmax(1)])[:, None]
    return centered @ components.T, components, values[:count] ** 2 / (len(data) - 1)


def embed(api, data, status=200, **options):
    return api.post("/v1/embeddings", npy(np.asarray(data, float)), status=status, **options)


def test_iris_is_as_in_scikit_learn(api):
    answer = api.post("/v1/embeddings", DATA / "iris.csv")
    assert_allclose(answer["result"]["explained_variance"], [4.228241706035, 0.242670747929])
    assert_allclose(answer["embedding"][0], [-2.684125625970, 0.319397246585])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("shape", [(1500, 80), (70, 1300), (5, 5)])
def test_every_solver_gives_the_svd(api, solver, shape):
    data = sample(*shape)
    embedding, components, variances = plain_pca(data, 3)
    answer = embed(api, data, n_components=3, solver=solver).json()
    result = answer["result"]
    assert_allclose(answer["embedding"], embedding, atol=1e-7)
    assert_allclose(result["components"], components, atol=1e-8)
    assert_allclose(result["explained_variance"], variances)
    assert_allclose(result["explained_variance_ratio"], variances / data.var(0, ddof=1).sum())
    assert_allclose(result["mean"], data.mean(0), atol=1e-12)


@pytest.mark.parametrize("cols", [48, 192, 203])
def test_cross_products_are_whole_at_the_edges_of_tiles(api, cols):
    data = np.random.default_rng(0).normal(size=(901, cols))
    result = embed(api, data, n_components=3, solver="covariance")["result"]
    assert_allclose(result["explained_variance"], plain_pca(data, 3)[2], rtol=1e-10)


@pytest.mark.parametrize("solver", SOLVERS)
def test_data_far_from_the_origin_keeps_its_detail(api, solver):
    data = sample(300, 4) + 1e9
    answer = embed(api, data, solver=solver)
    assert_allclose(answer["embedding"], plain_pca(data - 1e9, 2)[0], atol=1e-6)


def test_a_share_keeps_the_fewest_components_that_exceed_it(api):
    data = sample(200, 30)
    shares = np.cumsum(plain_pca(data, 30)[2]) / data.var(0, ddof=1).sum()
    for share in (0.01, 0.5, 0.95):
        answer = embed(api, data, n_components=share)
        assert answer["result"]["n_components"] == np.sum(shares <= share) + 1


def test_scaling_passes_over_constant_columns(api):
    data = sample(100, 4) * [1, 1e6, 1e-6, 1]
    constant = np.where(np.arange(100) % 2, 0.3, 0.1 + 0.2)
    answer = embed(api, np.c_[data, constant], scale=True)
    assert_allclose(answer["embedding"], plain_pca(data / data.std(0, ddof=1), 2)[0], atol=1e-10)
    assert "constant" in answer["warnings"][0]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("offset", [0, 1e9])
def test_whitening_stops_at_the_rank(api, solver, offset):
    data = sample(200, 2) @ sample(2, 4, seed=1) + offset
    answer = embed(api, data, n_components=4, whiten=True, solver=solver)
    assert_allclose(np.cov(answer["embedding"], rowvar=False), np.diag([1, 1, 0, 0]), atol=1e-6)
    assert "rank 2" in answer["warnings"][0]


def test_auto_leaves_the_covariance_when_it_cannot_resolve_a_component(api):
    rotation = np.linalg.qr(sample(70, 70))[0]
    data = sample(4000, 70) * np.r_[1e8, np.ones(69)] @ rotation
    result = embed(api, data)["result"]
    assert_allclose(result["explained_variance"], plain_pca(data, 2)[2], rtol=1e-6)


def test_data_without_variance_is_a_warning(api):
    for data, embedding in (([[1, 2, 3]], [[0]]), ([[0.1, 7]] * 3, [[0, 0]] * 3)):
        answer = embed(api, data, whiten=True)
        assert answer["embedding"] == embedding
        assert not any(answer["result"]["explained_variance_ratio"])
        assert any("no variance" in warning for warning in answer["warnings"])


@pytest.mark.parametrize(
    "scale, options, field",
    [
        (1, {"n_components": 4}, "n_components"),
        (1, {"n_components": 1.5}, "n_components"),
        (1, {"n_components": 0}, "n_components"),
        (1, {"n_components": 0.5, "solver": "randomized"}, "solver"),
        (1e200, {}, "data"),
    ],
)
def test_refusals_name_their_cause(api, scale, options, field):
    assert embed(api, sample(10, 3) * scale, status=422, **options)["field"] == field


def test_all_components_give_the_data_back(api, name):
    data = sample(50, 4)
    path = f"/v1/models/{name}"
    api.put(path, npy(data), kind="pca", n_components=4, scale=True, whiten=True)
    new = sample(7, 4, seed=1)
    embedding = api.post(f"{path}/transform", {"data": new})["embedding"]
    assert_allclose(api.post(f"{path}/inverse_transform", {"data": embedding})["data"], new)


def survey():
    random = np.random.default_rng(0)
    return {
        "color": random.choice(["red", "grün", "blue"], 60, p=[0.5, 0.3, 0.2]).tolist(),
        "size": random.choice([2, 10, 33], 60).tolist(),
        "pet": random.choice(["cat", "dog"], 60).tolist(),
    }


def test_mca_is_the_pca_of_scaled_indicators(api):
    columns = survey()
    hot = np.hstack([np.c_[cells] == np.unique(cells) for cells in columns.values()])
    embedding, components, _ = plain_pca(hot / hot.mean(0) - 1, 2)
    data = {**columns, "weight": np.linspace(0, 1, 60)}
    answer = api.post("/v1/embeddings", {"kind": "mca", "data": data})
    assert answer["result"]["categories"][2:6] == ["color=red", "size=2", "size=10", "size=33"]
    assert_allclose(answer["result"]["components"], components, atol=1e-10)
    assert_allclose(answer["embedding"], embedding, atol=1e-10)
    assert "weight" in answer["warnings"][0]


def test_mca_places_new_rows_and_finds_their_categories(api, name):
    path = f"/v1/models/{name}"
    api.put(path, {"kind": "mca", "n_components": 5, "data": survey()})
    rows = [{"pet": "dog", "size": 10, "color": color} for color in ("grün", None, "mauve")]
    answer = api.post(f"{path}/transform", {"data": rows})
    assert answer["embedding"][1] == answer["embedding"][2]
    assert "mauve" in answer["warnings"][0]
    by_place = api.post(f"{path}/transform", {"data": [["grün", 10, "dog"]]})
    assert_allclose(by_place["embedding"], answer["embedding"][:1])
    back = api.post(f"{path}/inverse_transform", {"data": answer["embedding"]})["data"]
    assert back[0] == {"color": "grün", "size": "10", "pet": "dog"}
    assert back[1]["color"] == "red"
    api.post(f"{path}/transform", {"data": [{"pet": "dog"}]}, status=422)
