"""t-SNE and UMAP: a whole HTTP request against the peer in process, each with its defaults.

The pictures are saved in build/pictures.
"""

import functools
import pathlib
import subprocess
import tempfile
import warnings

import numpy as np
from daemon import ROOT, npy
from harness import Row, duration, extra, fashion_mnist, latentd, race, timed, version

TITLES = {"tsne": "t-SNE", "umap": "UMAP"}
TARGETS = {10_000: 5, 70_000: 10}
RECALL_MARGIN = 0.01
MOST_BYTES = 1e9
SCORED_ROWS = 5000

# From this size on umap-learn searches by NN-descent, which it must compile before it is timed.
WARMING_ROWS = {"tsne": 300, "umap": 4200}

R_CALLS = {
    "tsne": ("Rtsne", "Rtsne::Rtsne(x, pca = FALSE, check_duplicates = FALSE, num_threads = 0)$Y"),
    "umap": ("uwot", "uwot::umap(x, fast_sgd = TRUE, n_threads = parallel::detectCores())"),
}


@functools.cache
def fashion_reduced():
    pixels = fashion_mnist()[0].astype(np.float32)
    pixels -= pixels.mean(axis=0)
    axes = np.linalg.eigh((pixels.T @ pixels).astype(float))[1][:, ::-1][:, :50]
    return pixels @ axes.astype(np.float32)


def nearest(points, sample):
    from sklearn.neighbors import NearestNeighbors

    found = NearestNeighbors(n_neighbors=11).fit(points).kneighbors(points[sample])[1]
    return found[:, 1:]


def recalls(data, *embeddings):
    """For each embedding, the share of the 10 nearest neighbours that it keeps."""
    sample = np.random.default_rng(0).choice(len(data), SCORED_ROWS, replace=False)
    true = nearest(data, sample)[:, :, None]
    return [(true == nearest(e, sample)[:, None, :]).any(axis=2).mean() for e in embeddings]


def ours(kind, data, repeats=2):
    """Seconds, the embedding, and the daemon's peak memory in bytes."""
    body = npy(data)
    with latentd() as daemon:
        seconds, answer = timed(
            lambda: daemon.post("/v1/embeddings", body, kind=kind, format="npy"), repeats
        )
        return seconds, answer.array(), daemon.memory("VmHWM")


def python_fit(kind, data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if kind == "tsne":
            import openTSNE

            return np.asarray(openTSNE.TSNE(n_jobs=-1).fit(data))
        import umap

        return umap.UMAP(n_jobs=-1).fit_transform(data)


@functools.cache
def python_warm(kind):
    python_fit(kind, fashion_reduced()[: WARMING_ROWS[kind]])


def python_peer(kind, data):
    """Its name, seconds and embedding."""
    python_warm(kind)
    package = {"tsne": "openTSNE", "umap": "umap-learn"}[kind]
    return version(package), *timed(lambda: python_fit(kind, data))


def r_peer(kind, data):
    package, call = R_CALLS[kind]
    script = f"""
        x <- matrix(readBin("x", "double", {data.size}), ncol = {data.shape[1]}, byrow = TRUE)
        invisible(loadNamespace("{package}"))
        seconds <- system.time(y <- {call})[["elapsed"]]
        writeBin(as.vector(t(y)), "y")
        cat(as.character(packageVersion("{package}")), seconds)
    """
    with tempfile.TemporaryDirectory() as folder:
        data.astype(float).tofile(pathlib.Path(folder, "x"))
        report = subprocess.check_output(["Rscript", "-e", script], cwd=folder, text=True)
        embedding = np.fromfile(pathlib.Path(folder, "y")).reshape(-1, 2)
    release, seconds = report.split()
    return f"{package} {release}", float(seconds), embedding


def draw(name, embeddings):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(14, 7), layout="tight")
    for axes, (title, embedding) in zip(figure.subplots(1, 2), embeddings.items()):
        classes = fashion_mnist()[1][: len(embedding)]
        axes.scatter(*embedding.T, c=classes, s=30_000 / len(embedding), lw=0, cmap="tab10")
        axes.set(title=title, aspect="equal")
    folder = ROOT / "build" / "pictures"
    folder.mkdir(exist_ok=True)
    figure.savefig(folder / f"{name}.png")


def describe(kind, data, source="Fashion-MNIST"):
    return f"{TITLES[kind]}, {source}, {len(data):,} × {data.shape[1]}"


def compare(kind, data, peer, target=None):
    seconds, embedding, peak = ours(kind, data)
    name, their_seconds, theirs = peer(kind, data)
    draw(f"{name.split()[0]}-{len(data)}x{data.shape[1]}", {"latentd": embedding, name: theirs})
    recall, their_recall = recalls(data, embedding, theirs)
    quality = f"recall {recall:.3f} against {their_recall:.3f}; {peak / 1e6:.0f} MB"
    holds = recall >= their_recall - RECALL_MARGIN and peak < MOST_BYTES
    return race(describe(kind, data), seconds, name, their_seconds, target, quality, holds)


def alone(kind, data, source="Fashion-MNIST"):
    """A row without a peer, and its seconds."""
    seconds, embedding, peak = ours(kind, data, repeats=1)
    quality = f"recall {recalls(data, embedding)[0]:.3f}; {peak / 1e6:.0f} MB"
    return Row(describe(kind, data, source), duration(seconds), quality=quality), seconds


def synthetic(rows):
    """Twenty clusters in 50 columns, each a noisy cloud of 8 dimensions."""
    random = np.random.default_rng(0)
    clusters = [
        random.normal(size=(rows // 20, 8)) @ random.normal(size=(8, 50))
        + 3 * random.normal(size=50)
        for _ in range(20)
    ]
    data = np.vstack(clusters) + 0.3 * random.normal(size=(rows, 50))
    return random.permutation(data).astype(np.float32)


def bench_tsne():
    for rows, target in TARGETS.items():
        yield compare("tsne", fashion_reduced()[:rows], python_peer, target)


def bench_umap():
    for rows, target in TARGETS.items():
        yield compare("umap", fashion_reduced()[:rows], python_peer, target)


@extra
def bench_embeddings_r():
    for kind in TITLES:
        yield compare(kind, fashion_reduced()[:10_000], r_peer)


@extra
def bench_embeddings_wide():
    pixels = fashion_mnist()[0].astype(np.float32)
    for kind in TITLES:
        yield compare(kind, pixels[:10_000], python_peer)
        yield alone(kind, pixels)[0]


@extra
def bench_embeddings_growth():
    for kind in TITLES:
        small, small_seconds = alone(kind, synthetic(70_000), "synthetic")
        large, large_seconds = alone(kind, synthetic(700_000), "synthetic")
        large.quality += f"; {large_seconds / small_seconds:.1f} times as long"
        yield from (small, large)
