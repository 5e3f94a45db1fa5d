"""NMF by the conditions that a minimum must meet, and LSI against tf-idf and the SVD in NumPy."""

import re

import numpy as np
import pytest
from daemon import npy
from numpy.testing import assert_allclose
from scipy.special import kl_div

DOCUMENTS = [
    "The cat chased the mouse; the CAT slept.",
    "A dog chased the cat and a mouse",
    "My dog and my cat sleep",
    "Stocks fell as the Börse closed, and bonds rose",
    "BÖRSE report: bonds, stocks and more stocks",
    "Bonds and stocks rose",
    "the and of",
]


def low_rank(rows=60, cols=20, rank=3, noise=0.0, missing=0.0):
    """The whole matrix, and a noisy copy with holes."""
    random = np.random.default_rng(0)
    whole = random.exponential(size=(rows, rank)) @ random.exponential(size=(rank, cols))
    seen = np.maximum(whole + noise * random.normal(size=whole.shape), 0)
    return whole, np.where(random.random(whole.shape) < missing, np.nan, seen)


def fit(api, name, data, **options):
    """The result, W and H."""
    result = api.put(f"/v1/models/{name}", npy(data), kind="nmf", **options)["result"]
    embedding = api.get(f"/v1/models/{name}/embedding")["embedding"]
    return result, np.array(embedding), np.array(result["components"])


@pytest.mark.parametrize("loss", ["frobenius", "kl"])
@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("alpha", [0, 2])
def test_the_factors_are_a_stationary_point(api, name, loss, missing, alpha):
    data = low_rank(30, 12, noise=1, missing=missing)[1]
    options = {"loss": loss, "alpha": alpha, "l1_ratio": 0.25, "tol": 1e-13, "max_iter": 5000}
    result, W, H = fit(api, name, data, **options)
    product = W @ H
    slope = np.nan_to_num(product - data if loss == "frobenius" else 1 - data / (product + 1e-300))
    for factor, gradient in ((W, slope @ H.T), (H, W.T @ slope)):
        assert factor.min() >= 0
        gradient += alpha * (0.25 + 0.75 * factor)
        assert abs(np.minimum(factor, gradient)).max() < 1e-3
    losses = (product - data) ** 2 if loss == "frobenius" else 2 * kl_div(data, product)
    assert_allclose(result["reconstruction_error"], np.sqrt(np.nansum(losses)))
    assert result["converged"]


@pytest.mark.parametrize("loss", ["frobenius", "kl"])
def test_the_training_rows_transform_to_the_embedding_even_unconverged(api, name, loss):
    data = low_rank(noise=0.5, missing=0.02)[1]
    W = fit(api, name, data, loss=loss, n_components=4, max_iter=3)[1]
    assert "max_iter" in api.get(f"/v1/models/{name}")["warnings"][0]
    complete = ~np.isnan(data).any(1)
    for rows in (slice(None), complete):
        placed = api.post(f"/v1/models/{name}/transform", npy(data[rows]))["embedding"]
        assert_allclose(placed, W[rows], atol=1e-6)


def test_missing_entries_are_predicted(api, name):
    whole, data = low_rank(missing=0.3)
    _, W, H = fit(api, name, data, n_components=3, tol=1e-9, max_iter=3000)
    assert_allclose(api.post(f"/v1/models/{name}/predict", npy(data))["data"], whole, atol=0.01)
    assert_allclose(api.post(f"/v1/models/{name}/inverse_transform", npy(W))["data"], W @ H)


@pytest.mark.parametrize("noise", [0, 0.2])
def test_cross_validation_finds_the_rank(api, name, noise):
    result = fit(api, name, low_rank(noise=noise)[1], n_components="1,2,3,5", max_iter=60)[0]
    assert result["n_components"] == len(result["components"]) == 3
    assert [row["n_components"] for row in result["cross_validation"]] == [1, 2, 3, 5]


@pytest.mark.parametrize("loss", ["frobenius", "kl"])
@pytest.mark.parametrize("seed", range(4))
def test_a_small_matrix_is_completed_and_its_rank_found(api, name, loss, seed):
    random = np.random.default_rng(seed)
    whole = random.random((30, 2)) @ random.random((2, 8))
    holes = random.random(whole.shape).argsort(1) < 2
    _, W, H = fit(api, name, np.where(holes, np.nan, whole), loss=loss)
    assert_allclose(W @ H, whole, atol=0.02)
    result = api.post("/v1/embeddings", npy(whole), kind="nmf", loss=loss, n_components="1,2,3")
    assert result["result"]["n_components"] == 2


def test_a_column_without_entries_is_a_warning(api):
    answer = api.post("/v1/embeddings", {"kind": "nmf", "data": [[1, None, 2], [2, None, 5]]})
    assert "column 2 has no entries" in answer["warnings"][0]


def test_a_given_start_is_kept_in_its_order(api):
    start = [[0, 0.1, 0.1], [5, 5, 0]]
    weights = [[1, 2], [0, 3], [4, 0]]
    body = {"kind": "nmf", "H": start, "data": np.dot(weights, start)}
    answer = api.post("/v1/embeddings", body)
    assert_allclose(answer["result"]["components"], start, atol=1e-8)
    assert_allclose(answer["embedding"], weights, atol=1e-8)


@pytest.mark.parametrize("loss", ["frobenius", "kl"])
@pytest.mark.parametrize("data", [[[0, 0], [0, 0]], [[1, 2, 3]], [[1, 0], [None, None], [2, 0]]])
def test_degenerate_data_is_fitted_exactly(api, loss, data):
    answer = api.post("/v1/embeddings", {"kind": "nmf", "loss": loss, "data": data})
    assert answer["result"]["reconstruction_error"] < 1e-5


@pytest.mark.parametrize(
    "body, words",
    [
        ({"kind": "nmf", "data": [[1, 2], [-3, 4]]}, "row 2, column 1"),
        ({"kind": "nmf", "data": [[1, 2], [3, 4]], "H": [[1, 2, 3]]}, "H must"),
        ({"kind": "nmf", "data": [[1, 2], [3, 4]], "n_components": [1, 2]}, "cross-validation"),
        ({"kind": "nmf", "data": [[1e200, 2], [3, 4]]}, "overflow"),
        ({"kind": "lsi", "data": ["the", "of and"]}, "stop_words"),
        ({"kind": "lsi", "data": [[1, 2], [3, 4]]}, "documents"),
        ({"kind": "lsi", "data": DOCUMENTS, "n_components": 8}, "at most 7"),
    ],
)
def test_refusals_name_their_cause(api, body, words):
    assert words in api.post("/v1/embeddings", body, status=422)["detail"]


def plain_tfidf(documents, stop_words=()):
    words = [re.findall(r"\w\w+", document.lower()) for document in documents]
    terms = sorted({word for each in words for word in each} - set(stop_words))
    counts = np.array([[each.count(term) for term in terms] for each in words])
    weights = counts * (np.log((1 + len(words)) / (1 + (counts > 0).sum(0))) + 1)
    return weights / np.maximum(np.linalg.norm(weights, axis=1), 1e-300)[:, None], terms


def random_documents(count, vocabulary):
    random = np.random.default_rng(0)
    return [" ".join(f"w{n % vocabulary}" for n in random.zipf(1.2, 20)) for _ in range(count)]


@pytest.mark.parametrize(
    "documents", [DOCUMENTS, random_documents(90, 200), random_documents(200, 80)]
)
def test_lsi_is_the_svd_of_tfidf(api, documents):
    matrix, terms = plain_tfidf(documents, ["the", "and"])
    _, values, axes = np.linalg.svd(matrix, full_matrices=False)
    axes = axes[:2] * np.sign(axes[range(2), abs(axes[:2]).argmax(1)])[:, None]
    body = {"kind": "lsi", "stop_words": ["The", "and"], "data": documents}
    answer = api.post("/v1/embeddings", body)
    assert_allclose(answer["result"]["singular_values"], values[:2])
    assert_allclose(answer["embedding"], matrix @ axes.T, atol=1e-6)
    assert [words[0] for words in answer["result"]["topics"]] == [terms[j] for j in axes.argmax(1)]


@pytest.mark.parametrize("options", [{}, {"method": "nmf"}, {"method": "nmf", "loss": "kl"}])
def test_topics_separate_two_subjects(api, name, options):
    data = {"id": list("abcdefg"), "text": DOCUMENTS}
    model = api.put(f"/v1/models/{name}", {"kind": "lsi", "data": data, **options})
    money, pets = model["result"]["topics"]
    assert (money[0], pets[0]) == ("stocks", "cat")
    assert "börse" in money and "the" not in money + pets
    assert "1 of the 7" in model["warnings"][0]
    assert api.get(f"/v1/models/{name}/embedding")["labels"] == {"id": data["id"]}
    placed = api.post(f"/v1/models/{name}/transform", {"data": ["an unseen mouse", "Börse"]})
    assert np.argmax(placed["embedding"], axis=1).tolist() == [1, 0]


@pytest.mark.parametrize("loss", ["frobenius", "kl"])
def test_sparse_and_dense_nmf_agree(api, loss):
    documents = random_documents(30, 25)
    options = {"loss": loss, "init": "random", "stop_words": "none", "method": "nmf"}
    sparse = api.post("/v1/embeddings", {"kind": "lsi", "data": documents, **options})
    matrix = plain_tfidf(documents)[0]
    dense = api.post("/v1/embeddings", npy(matrix), kind="nmf", loss=loss, init="random")
    assert_allclose(sparse["embedding"], dense["embedding"], atol=1e-6)
    errors = [answer["result"]["reconstruction_error"] for answer in (sparse, dense)]
    assert_allclose(*errors)


@pytest.mark.parametrize(
    "options, count",
    [({"min_df": 3}, 3), ({"min_df": 2, "max_df": 0.3}, 5), ({"max_features": 4}, 4)],
)
def test_the_vocabulary_can_be_narrowed(api, options, count):
    answer = api.post("/v1/embeddings", {"kind": "lsi", "data": DOCUMENTS, **options})
    assert answer["result"]["n_terms"] == count
