"""t-SNE and UMAP through the daemon."""

import numpy as np
import pytest
from daemon import DATA, npy
from scipy.optimize import brentq, curve_fit
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

both = pytest.mark.parametrize("kind", ["tsne", "umap"])


def blobs(rows=120, seed=0):
    """Three well-separated clusters in six columns, and each row's cluster."""
    cluster = np.arange(rows) % 3
    return np.random.default_rng(seed).normal(size=(rows, 6)) + 12 * np.eye(6)[cluster], cluster


def embed(api, kind, data, method=None, **options):
    path = "/v1/embeddings" + (f"?method={method}" if method else "")
    return api.post(path, npy(data), kind=kind, **options)


def places(answer):
    return np.array(answer["embedding"])


def nearest(points, k=10):
    return cKDTree(points).query(points, k + 1)[1][:, 1:]


def recall(data, embedding):
    return (nearest(data)[:, :, None] == nearest(embedding)[:, None, :]).any(axis=2).mean()


def warned(answer, word):
    return any(word in warning for warning in answer.json().get("warnings", []))


@both
@pytest.mark.parametrize("n_components", [1, 2, 3])
def test_clusters_stay_apart_and_the_recall_is_the_true_one(api, kind, n_components):
    data, cluster = blobs()
    answer = embed(api, kind, data, n_components=n_components)
    embedding = places(answer)
    assert embedding.shape == (120, n_components)
    assert (cluster[nearest(embedding, 3)] == cluster[:, None]).mean() > 0.97
    assert answer["result"]["neighbor_recall"] == pytest.approx(recall(data, embedding), abs=2e-3)
    assert not warned(answer, "")


@both
@pytest.mark.parametrize("init", ["spectral", "pca", "random"])
def test_a_seed_names_one_answer(api, kind, init):
    data, _ = blobs(60)
    first, again, other = (embed(api, kind, data, init=init, seed=seed) for seed in (1, 1, 2))
    assert first["embedding"] == again["embedding"] != other["embedding"]
    assert first["result"]["neighbor_recall"] > 0.6


@both
def test_the_unit_and_origin_of_the_data_do_not_matter(api, kind):
    data = np.round(blobs(60)[0] * 64)
    plain = embed(api, kind, data)["embedding"]
    for moved in (data + 2.0**40, data * 2.0**900, data * 2.0**-900):
        assert embed(api, kind, moved)["embedding"] == plain


@both
@pytest.mark.parametrize("metric", ["cosine", "manhattan", "precomputed"])
def test_each_metric_chooses_the_neighbours(api, name, kind, metric):
    data, cluster = blobs(99)
    if metric == "cosine":
        data *= np.geomspace(1e-3, 1e3, 99)[:, None]
    data[5] = data[2]
    if metric == "precomputed":
        data = cdist(data, data[:96])
    api.put(f"/v1/models/{name}", npy(data[:96]), kind=kind, metric=metric)
    fitted = places(api.get(f"/v1/models/{name}/embedding"))
    placed = places(api.post(f"/v1/models/{name}/transform", npy(data)))
    assert (fitted[5] == fitted[2]).all()
    assert (placed[:96] == fitted).all()
    assert (cluster[nearest(placed, 3)] == cluster[:, None]).all()


@both
def test_new_rows_are_placed_alone_and_the_same_after_a_crash(start, kind):
    daemon = start()
    data, cluster = blobs()
    fresh, fresh_cluster = blobs(45, seed=1)
    daemon.put("/v1/models/m", npy(data), kind=kind, seed=3)
    fitted = places(daemon.get("/v1/models/m/embedding"))
    placed = places(daemon.post("/v1/models/m/transform", npy(fresh)))
    assert (cluster[cKDTree(fitted).query(placed)[1]] == fresh_cluster).all()
    true = cKDTree(data).query(fresh, 10)[1]
    drawn = cKDTree(fitted).query(placed, 10)[1]
    assert (true[:, :, None] == drawn[:, None, :]).any(axis=2).mean() > 0.55

    daemon.crash_and_restart()
    for rows in (slice(None, None, -1), slice(40, 41)):
        again = places(daemon.post("/v1/models/m/transform", npy(fresh[rows].copy())))
        assert (again == placed[rows]).all()
    far = daemon.post("/v1/models/m/transform", {"data": [[1e300, -1e300, 0, 0, 0, 0]]})
    assert np.abs(places(far)).max() < 10 * np.abs(fitted).max()
    assert (places(daemon.get("/v1/models/m/embedding")) == fitted).all()


@both
def test_copies_share_a_place(api, kind):
    data = np.tile([[0.0, 1], [2, 3], [5, 1], [9, 9]], (50, 1))
    data[4, 0] = -0.0
    answer = embed(api, kind, data)
    assert (places(answer) == np.tile(places(answer)[:4], (50, 1))).all()
    assert len(np.unique(places(answer), axis=0)) == answer["result"]["distinct_rows"] == 4
    assert warned(answer, "lowered")


@both
@pytest.mark.parametrize("rows", [1, 60])
def test_constant_data_lies_at_the_origin(api, name, kind, rows):
    assert warned(api.put(f"/v1/models/{name}", npy(np.ones((rows, 3))), kind=kind), "constant")
    assert not places(api.get(f"/v1/models/{name}/embedding")).any()
    assert not places(api.post(f"/v1/models/{name}/transform", {"data": [[1, 2, 3]]})).any()


@both
def test_an_isolated_row_is_named_and_spoils_nothing(api, kind):
    data, _ = blobs()
    data[7] = 1e12
    answer = embed(api, kind, data)
    assert warned(answer, "row 8")
    assert answer["result"]["neighbor_recall"] > 0.55


@both
def test_equal_distances_give_distinct_places(api, kind):
    assert len(np.unique(places(embed(api, kind, np.eye(40))), axis=0)) == 40


@both
def test_a_missing_value_is_refused_unless_dropped_or_filled(api, kind):
    data, _ = blobs(30)
    data[4, 2] = np.nan
    assert "row 5" in embed(api, kind, data, status=422)["detail"]
    assert len(embed(api, kind, data, missing="drop")["embedding"]) == 29
    assert len(embed(api, kind, data, missing="mean")["embedding"]) == 30


@pytest.mark.parametrize(
    "kind, field, options",
    [
        ("tsne", "perplexity", {"perplexity": 30}),
        ("tsne", "perplexity", {"perplexity": 1e300}),
        ("tsne", "n_components", {"n_components": 4}),
        ("tsne", "method", {"n_components": 3, "method": "fft"}),
        ("tsne", "metric", {"metric": "precomputed"}),
        ("umap", "n_neighbors", {"n_neighbors": 30}),
        ("umap", "n_neighbors", {"n_neighbors": 1}),
        ("umap", "min_dist", {"min_dist": 2}),
        ("umap", "max_iter", {"max_iter": 5, "n_epochs": 6}),
    ],
)
def test_an_impossible_option_is_named(api, kind, field, options):
    assert embed(api, kind, np.abs(blobs(30)[0]), status=422, **options)["field"] == field


@pytest.mark.parametrize(
    "kind, options",
    [
        ("tsne", {"perplexity": 29.5}),
        ("tsne", {"perplexity": 0.01}),
        ("tsne", {"learning_rate": 1e9, "early_exaggeration": 1e4, "method": "barnes_hut"}),
        ("tsne", {"max_iter": 1}),
        ("umap", {"n_neighbors": 2}),
        ("umap", {"n_neighbors": 29, "n_components": 50, "n_epochs": 20}),
        ("umap", {"min_dist": 1000, "spread": 1000, "learning_rate": 1000}),
        ("umap", {"min_dist": 0, "spread": 0.001, "negative_sample_rate": 0}),
    ],
)
def test_extreme_options_give_finite_answers(api, kind, options):
    assert np.isfinite(places(embed(api, kind, blobs(30)[0], **options))).all()


def test_tol_ends_a_fit_early(api):
    data, _ = blobs(60)
    assert embed(api, "tsne", data, tol=0.01)["result"]["n_iter"] < 750
    assert embed(api, "umap", data, tol=0.01)["result"]["n_epochs"] < 500


def test_the_exact_method_is_limited(start):
    daemon = start("--max-dense-rows", "50")
    assert "dense" in embed(daemon, "tsne", blobs()[0], method="exact", status=413)["detail"]


def affinities(data, perplexity):
    def row(squares, log_beta):
        weights = np.exp(-np.exp(log_beta) * (squares - squares.min()))
        return weights / weights.sum()

    def excess(log_beta, squares):
        p = row(squares, log_beta)
        return -p @ np.log(p + 1e-300) - np.log(perplexity)

    P = np.zeros((len(data), len(data)))
    for i, squares in enumerate(cdist(data, data, "sqeuclidean")):
        others = np.arange(len(data)) != i
        P[i, others] = row(squares[others], brentq(excess, -20, 20, args=squares[others]))
    return (P + P.T) / (2 * len(data))


def test_the_divergence_is_that_of_the_definition(api):
    data = np.random.default_rng(0).normal(size=(100, 5))
    answer = embed(api, "tsne", data, method="exact", perplexity=10)
    P = affinities(data, 10)
    W = 1 / (1 + cdist(places(answer), places(answer), "sqeuclidean")) - np.eye(100)
    some = P > 0
    divergence = P[some] @ np.log(P[some] * W.sum() / W[some])
    assert answer["result"]["kl_divergence"] == pytest.approx(divergence, rel=1e-3)


@pytest.mark.parametrize("min_dist, spread", [(0.1, 1), (0, 1), (0.99, 1), (0.5, 3)])
def test_the_curve_is_the_least_squares_one(api, min_dist, spread):
    d = np.linspace(0, 3 * spread, 300)
    wanted = np.exp(np.minimum(min_dist - d, 0) / spread)
    a, b = curve_fit(lambda d, a, b: 1 / (1 + a * d ** (2 * b)), d, wanted)[0]
    answer = api.post(
        "/v1/embeddings",
        DATA / "iris.csv",
        kind="umap",
        min_dist=min_dist,
        spread=spread,
        max_iter=1,
    )
    assert (answer["result"]["a"], answer["result"]["b"]) == pytest.approx((a, b), rel=1e-3)


@both
def test_a_running_fit_can_be_cancelled(api, name, kind):
    model = f"/v1/models/{name}"
    api.put(model, npy(blobs(900)[0]), kind=kind, max_iter=1000000, tol=0, wait=0, status=202)
    events = api.events(f"{model}/events")
    assert any("layout" in str(event) for event in events)
    api.post(f"{model}/cancel")
    assert api.get(model, wait=30)["status"] == "cancelled"


@pytest.mark.slow
def test_every_way_of_summing_reaches_the_same_divergence(api):
    data, _ = blobs(1500)
    exact, *others = (
        embed(api, "tsne", data, method=method)["result"]
        for method in ("exact", "barnes_hut", "fft", "auto")
    )
    for result in others:
        assert result["kl_divergence"] == pytest.approx(exact["kl_divergence"], rel=0.15)
        assert result["neighbor_recall"] == pytest.approx(exact["neighbor_recall"], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("kind, least_recall", [("tsne", 0.8), ("umap", 0.72)])
def test_a_rolled_sheet_is_unrolled_without_crumbling(api, kind, least_recall):
    random = np.random.default_rng(0)
    turn = 1.5 * np.pi * (1 + 2 * random.random(5000))
    data = np.c_[turn * np.cos(turn), 21 * random.random(5000), turn * np.sin(turn)]
    embedding = places(embed(api, kind, data))
    assert recall(data, embedding) > least_recall
    tree = cKDTree(embedding)
    touching = tree.sparse_distance_matrix(tree, np.ptp(embedding, axis=0).max() / 25)
    assert connected_components(touching)[0] <= 4


@pytest.mark.slow
@both
def test_a_large_fit_is_the_same_on_one_thread_and_on_three(start, kind):
    data, _ = blobs(12000)
    one, three = (
        embed(start("--threads", threads), kind, data, max_iter=60, format="npy").body
        for threads in ("1", "3")
    )
    assert one == three


@pytest.mark.parametrize("kind", ["tsne", "umap"])
def test_similarities_in_place_of_distances_are_a_warning(api, kind):
    gaps = abs(np.arange(8.0)[:, None] - np.arange(8))
    for data, expected in ((gaps, False), (np.exp(-gaps), True)):
        answer = api.post("/v1/embeddings", {"kind": kind, "metric": "precomputed", "data": data})
        assert any("similarities" in each for each in answer["warnings"]) == expected
