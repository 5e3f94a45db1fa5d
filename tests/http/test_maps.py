"""MDS, diffusion maps, multiscale SVD and random projections, against their definitions."""

import numpy as np
import pytest
from daemon import npy
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist
from scipy.stats import spearmanr

SCIPY_METRICS = {"euclidean": "euclidean", "cosine": "cosine", "manhattan": "cityblock"}


def cloud(rows, cols=4, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, cols)) * 0.7 ** np.arange(cols) + 1


def embed(api, kind, data, status=200, **options):
    body = npy(np.asarray(data, float))
    return api.post("/v1/embeddings", body, status=status, kind=kind, **options).json()


def place(api, name, data):
    return api.post(f"/v1/models/{name}/transform", npy(data), format="npy").array()


def signed(columns):
    return columns * np.sign(columns[abs(columns).argmax(0), range(columns.shape[1])])


def plain_mds(distances, count):
    squares = distances**2
    centered = squares - squares.mean(0) - squares.mean(1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centered / 2)
    values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    return signed(vectors * np.sqrt(values)), values


@pytest.mark.parametrize("metric", SCIPY_METRICS)
def test_mds_from_points_and_from_distances(api, name, metric):
    data, new = cloud(150), cloud(5, seed=1)
    distances = cdist(data, data, SCIPY_METRICS[metric])
    embedding, values = plain_mds(distances, 3)
    new_distances = cdist(new, data, SCIPY_METRICS[metric])
    placed = ((distances**2).mean(0) - new_distances**2) @ embedding / values / 2
    for given, rows, how in ((data, new, metric), (abs(distances), new_distances, "precomputed")):
        model = api.put(f"/v1/models/{name}", npy(given), kind="mds", metric=how, n_components=3)
        assert_allclose(model["result"]["eigenvalues"], values)
        assert_allclose(api.get(f"/v1/models/{name}/embedding")["embedding"], embedding, atol=1e-9)
        assert_allclose(place(api, name, rows), placed, atol=1e-9)
        assert ("negative" in str(model.json().get("warnings"))) == (metric != "euclidean")


def test_mds_keeps_only_positive_eigenvalues(api):
    star = [[0, 1, 1, 1], [1, 0, 2, 2], [1, 2, 0, 2], [1, 2, 2, 0]]
    answer = embed(api, "mds", star, metric="precomputed", n_components=4)
    assert_allclose(answer["result"]["eigenvalues"], [2, 2])
    assert np.shape(answer["embedding"]) == (4, 2)
    assert "-0.25" in answer["warnings"][0] and "only 2" in answer["warnings"][1]
    assert embed(api, "mds", np.zeros((3, 3)), metric="precomputed")["embedding"] == [[0]] * 3


def test_landmarks_that_span_the_data_give_classical_mds(api, name):
    data = cloud(200, 3)
    distances = cdist(data, data)
    embedding, values = plain_mds(distances, 3)
    for given, metric in ((distances, "precomputed"), (data, "euclidean")):
        options = {"kind": "mds", "metric": metric, "n_components": 3, "landmarks": 8}
        model = api.put(f"/v1/models/{name}", npy(given), **options)
        assert_allclose(model["result"]["eigenvalues"], values)
        assert_allclose(place(api, name, given), embedding, atol=1e-9)
    back = api.post(f"/v1/models/{name}/inverse_transform", npy(embedding))
    assert_allclose(back["data"], data, atol=1e-9)


@pytest.mark.parametrize("kind", ["mds", "diffusion_map"])
@pytest.mark.parametrize(
    "distances, word",
    [
        ([[0, 1], [1, 0], [2, 2]], "square"),
        ([[0, 1, 1], [2, 0, 1], [1, 1, 0]], "symmetric"),
        ([[0, -1, 1], [-1, 0, 1], [1, 1, 0]], "negative"),
        (np.ones((3, 3)), "diagonal"),
    ],
)
def test_bad_distances_are_named(api, kind, distances, word):
    assert word in embed(api, kind, distances, status=422, metric="precomputed")["detail"]


def plain_walk(data, epsilon, alpha=0, neighbors=None):
    """The transition matrix, the stationary distribution and the kernel's row sums."""
    squares = cdist(data, data, "sqeuclidean")
    kernel = np.exp(-squares / epsilon)
    if neighbors:
        near = squares <= np.sort(squares)[:, [neighbors]]
        kernel *= near | near.T
    density = kernel.sum(1)
    kernel /= np.outer(density, density) ** alpha
    return kernel / kernel.sum(1)[:, None], kernel.sum(1) / kernel.sum(), density


def plain_diffusion(walk, stationary, count, time=1):
    root = np.sqrt(stationary)[:, None]
    values, vectors = np.linalg.eigh(root * walk / root.T)
    values, vectors = values[::-1][1:][:count], vectors[:, ::-1][:, 1:][:, :count]
    return signed(vectors / root * values**time), values


@pytest.mark.parametrize("alpha, time", [(0, 1), (0.5, 3), (1, 2)])
def test_distance_in_the_full_map_is_diffusion_distance(api, alpha, time):
    data = cloud(40)
    walk, stationary, _ = plain_walk(data, 1.5, alpha)
    options = {"epsilon": 1.5, "alpha": alpha, "diffusion_time": time, "n_components": 39}
    embedding = embed(api, "diffusion_map", data, **options)["embedding"]
    reached = np.linalg.matrix_power(walk, time) / np.sqrt(stationary)
    assert_allclose(pdist(embedding), pdist(reached), atol=1e-10)


@pytest.mark.parametrize("options", [{}, {"n_neighbors": 10}])
def test_diffusion_maps_match_the_definition(api, name, options):
    data = cloud(200) + 1e6
    walk, stationary, density = plain_walk(data, 2, 1, options.get("n_neighbors"))
    embedding, values = plain_diffusion(walk, stationary, 2)
    path = f"/v1/models/{name}"
    model = api.put(path, npy(data), kind="diffusion_map", epsilon=2, alpha=1, **options)
    assert_allclose(model["result"]["eigenvalues"], values)
    assert_allclose(api.get(f"{path}/embedding")["embedding"], embedding, atol=1e-7)
    assert_allclose(place(api, name, data), embedding, atol=1e-7)

    new = cloud(6, seed=1) + 1e6
    squares = cdist(new, data, "sqeuclidean")
    step = np.exp(-squares / 2) / density
    step *= squares <= np.sort(squares)[:, [options.get("n_neighbors", -1)]]
    nystrom = step / step.sum(1)[:, None] @ embedding / values
    assert_allclose(place(api, name, new), nystrom, atol=1e-5)
    assert abs(place(api, name, new + 1e4)).max() < 2 * abs(embedding).max() / values.min()


def swiss_roll(rows):
    random = np.random.default_rng(0)
    turn = 1.5 * np.pi * (1 + 2 * random.random(rows))
    return np.c_[turn * np.cos(turn), 21 * random.random(rows), turn * np.sin(turn)], turn


@pytest.mark.parametrize("options", [{}, {"n_neighbors": 10}])
def test_the_automatic_epsilon_unrolls_a_swiss_roll(api, options):
    data, turn = swiss_roll(1200)
    answer = embed(api, "diffusion_map", data, **options)
    assert abs(spearmanr(np.array(answer["embedding"])[:, 0], turn)[0]) > 0.99
    assert not answer.get("warnings")


@pytest.mark.slow
@pytest.mark.parametrize("epsilon", [1, 30])
def test_the_iterative_solver_agrees_with_lapack(api, epsilon):
    data = swiss_roll(1100)[0]
    embedding = plain_diffusion(*plain_walk(data, epsilon)[:2], 2)[0]
    answer = embed(api, "diffusion_map", data, epsilon=epsilon, tol=1e-12)
    assert_allclose(answer["embedding"], embedding, atol=1e-5)
    answer = embed(api, "mds", data, metric="manhattan")
    assert_allclose(answer["embedding"], plain_mds(cdist(data, data, "cityblock"), 2)[0], atol=1e-6)
    assert "negative" in answer["warnings"][0]


def test_separate_pieces_give_a_warning_and_no_constant_coordinate(api):
    data = np.r_[cloud(30), cloud(30, seed=1) + 100, cloud(30, seed=2) - 100]
    answer = embed(api, "diffusion_map", data, epsilon=2)
    stationary = plain_walk(data, 2)[1]
    assert_allclose(stationary @ answer["embedding"], 0, atol=1e-10)
    assert_allclose(stationary @ np.square(answer["embedding"]), 1)
    assert "disconnected" in answer["warnings"][0]


def test_a_dense_request_past_the_limit_names_the_way_out(start):
    daemon = start("--max-dense-rows", 50)
    for kind, option in (("mds", "landmarks"), ("diffusion_map", "n_neighbors")):
        assert option in embed(daemon, kind, cloud(60), status=413)["detail"]
        assert len(embed(daemon, kind, cloud(60), **{option: 10})["embedding"]) == 60


def sphere(dimension, cols, noise, rows=1000, seed=0):
    random = np.random.default_rng(seed)
    points = random.normal(size=(rows, dimension + 1))
    data = noise * random.normal(size=(rows, cols))
    data[:, : dimension + 1] += points / np.linalg.norm(points, axis=1)[:, None]
    return data


def test_msvd_finds_a_noisy_9_sphere_in_100_dimensions(api):
    result = embed(api, "msvd", sphere(9, 100, 0.1), n_centers=16)["result"]
    assert result["dimension"] == 9
    assert result["radii"][0] < result["scale_range"][0] < result["scale_range"][1] < 2.2


@pytest.mark.parametrize(
    "data, dimension",
    [
        (sphere(1, 10, 0.03), 1),
        (sphere(2, 3, 0), 2),
        (sphere(9, 12, 0), 9),
        (np.random.default_rng(0).normal(size=(1000, 10)), 10),
        (swiss_roll(1000)[0], 2),
        (np.random.default_rng(0).random((1000, 4)), 4),
        (np.ones((5, 3)), 0),
    ],
)
def test_msvd_finds_other_dimensions(api, data, dimension):
    assert embed(api, "msvd", data)["result"]["dimension"] == dimension


@pytest.mark.parametrize("shape", [(300, 4), (12, 30)])
def test_msvd_averages_the_balls_singular_values(api, shape):
    data = cloud(*shape)
    want = np.zeros((2, min(shape)))
    for scale, radius in enumerate((1.5, 3)):
        for inside in cdist(data, data) <= radius:
            ball = data[inside] - data[inside].mean(0)
            values = np.linalg.svd(ball / np.sqrt(len(ball)), compute_uv=False)
            want[scale, : len(values)] += values / len(data)
    result = embed(api, "msvd", data, radii="3,1.5", n_centers=1000)["result"]
    assert result["radii"] == [1.5, 3]
    assert_allclose(result["singular_values"], want, atol=1e-6)


@pytest.mark.parametrize("distribution", ["gaussian", "sparse"])
def test_a_projection_keeps_the_distances_it_promises(api, distribution):
    data = np.random.default_rng(0).normal(size=(20, 600))
    answer = embed(api, "random_projection", data, eps=0.3, delta=0.1, distribution=distribution)
    assert answer["result"]["n_components"] == 461
    assert abs(pdist(answer["embedding"]) ** 2 / pdist(data) ** 2 - 1).max() < 0.3


def test_sparse_entries_have_the_stated_distribution(api):
    answer = embed(api, "random_projection", np.eye(100), n_components=75, distribution="sparse")
    values, counts = np.unique(answer["embedding"], return_counts=True)
    assert_allclose(values, [-0.2, 0, 0.2])
    assert_allclose(counts / 7500, [1 / 6, 2 / 3, 1 / 6], atol=0.02)


@pytest.mark.parametrize("count", [3, 9])
def test_a_projections_inverse_is_the_pseudoinverse(api, name, count):
    api.put(f"/v1/models/{name}", npy(cloud(9, 6)), kind="random_projection", n_components=count)
    coordinates = cloud(4, count)
    back = api.post(f"/v1/models/{name}/inverse_transform", npy(coordinates))["data"]
    assert_allclose(back, coordinates @ np.linalg.pinv(place(api, name, np.eye(6))), atol=1e-9)


@pytest.mark.parametrize(
    "kind, options, field",
    [
        ("mds", {"landmarks": 2}, "landmarks"),
        ("diffusion_map", {"n_neighbors": 10}, "n_neighbors"),
        ("diffusion_map", {"n_components": 10}, "n_components"),
        ("random_projection", {"eps": 0.5, "n_components": 2}, "n_components"),
        ("random_projection", {"eps": 1e-9}, "eps"),
        ("random_projection", {"delta": 1}, "delta"),
    ],
)
def test_refusals_name_their_cause(api, kind, options, field):
    assert embed(api, kind, cloud(10), status=422, **options)["field"] == field


def test_every_map_places_rows_alike_after_a_crash(start):
    numbers = abs(cloud(40))
    words = ["red fox", "red hen", "blue fox jumps", "old hen sleeps", "red fox"]
    fits = [
        {"kind": "pca", "whiten": True, "scale": True, "data": numbers},
        {"kind": "mds", "metric": "manhattan", "landmarks": 9, "data": numbers},
        {"kind": "mds", "metric": "precomputed", "data": cdist(numbers, numbers)},
        {"kind": "diffusion_map", "data": numbers},
        {"kind": "diffusion_map", "metric": "precomputed", "data": cdist(numbers, numbers)},
        {"kind": "diffusion_map", "metric": "cosine", "n_neighbors": 8, "data": numbers},
        {"kind": "random_projection", "data": numbers},
        {"kind": "nmf", "loss": "kl", "alpha": 0.1, "data": numbers},
        {"kind": "mca", "data": [text.split()[:2] for text in words]},
        {"kind": "lsi", "sublinear_tf": True, "data": words},
        {"kind": "lsi", "method": "nmf", "data": words},
    ]
    daemon = start()
    for number, fit in enumerate(fits):
        daemon.put(f"/v1/models/m{number}", fit)
    daemon.crash_and_restart()
    for number, fit in enumerate(fits):
        fitted = daemon.get(f"/v1/models/m{number}/embedding")["embedding"]
        placed = daemon.post(f"/v1/models/m{number}/transform", {"data": fit["data"][:3]})
        assert_allclose(placed["embedding"], fitted[:3], atol=1e-9, err_msg=fit["kind"])


@pytest.mark.parametrize(
    "kind, option", [("diffusion_map", "epsilon"), ("tsne", "learning_rate"), ("kmeans", "n_init")]
)
def test_auto_is_the_default(api, kind, option):
    assert embed(api, kind, cloud(12), **{option: "auto"}) == embed(api, kind, cloud(12))
    assert embed(api, kind, cloud(12), 422, **{option: "best"})["field"] == option


@pytest.mark.parametrize(
    "kind, theirs, ours",
    [("mds", "random_state", "seed"), ("kmeans", "n_components", "n_clusters")],
)
def test_another_tools_name_for_an_option_is_answered_with_ours(api, kind, theirs, ours):
    assert f'did you mean "{ours}"' in embed(api, kind, cloud(12), 422, **{theirs: 2})["detail"]
