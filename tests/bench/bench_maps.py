"""PCA and NMF against scikit-learn, and the memory of the maps that must scale to 70,000 rows."""

import functools
import os
import subprocess
import warnings

import numpy as np
from daemon import npy
from harness import BUILD, Row, duration, fashion_mnist, latentd, race, timed, version

GIGABYTE = 1e9


def post(daemon, body, **options):
    return daemon.post("/v1/embeddings", body, **options)


def bench_pca_fit():
    """Both sides have the matrix in memory, and all the cores."""
    from sklearn.decomposition import PCA

    data = fashion_mnist()[0].astype(float)
    theirs, peer = timed(lambda: PCA(50).fit(data), repeats=3)
    threads = len(os.sched_getaffinity(0))
    command = [BUILD / "tests/bench/pca_fit", *map(str, (*data.shape, 50, threads))]
    ours, explained = map(float, subprocess.check_output(command, input=data.tobytes()).split())
    want = peer.explained_variance_.sum()
    yield race(
        "PCA to 50 of 70,000 × 784, the fit in core/",
        ours,
        version("scikit-learn"),
        theirs,
        1,
        f"variance explained {explained:.10g} against {want:.10g}",
        abs(explained - want) < 1e-9 * want,
    )


def bench_pca_request():
    """The whole request, with upload and download, against a call in the peer's own process."""
    from sklearn.decomposition import PCA

    pixels = fashion_mnist()[0]
    data = pixels.astype(float)
    theirs, want = timed(lambda: PCA(50).fit_transform(data), repeats=3)
    for form, body in (("bytes", npy(pixels)), ("float64", npy(data))):
        with latentd() as daemon:
            request = functools.partial(post, daemon, body, n_components=50, format="npy")
            ours, answer = timed(request, repeats=3)
            peak = daemon.memory("VmHWM") / data.nbytes
        error = abs(answer.array() - want).max() / abs(want).max()
        yield race(
            f"PCA to 50 of 70,000 × 784, sent as {form}",
            ours,
            version("scikit-learn"),
            theirs,
            None,
            f"embeddings differ by {error:.0e}; peak memory {peak:.2f}× the matrix (under 2.5×)",
            error < 1e-8 and peak < 2.5,
        )


def race_nmf(rows, rank, loss, **peer_options):
    """Both start from latentd's own start, and latentd runs until it is as good as the peer."""
    from sklearn.decomposition import NMF

    pixels = fashion_mnist()[0][:rows]
    data, body = pixels.astype(float), npy(pixels)
    with latentd() as daemon, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = functools.partial(post, daemon, body, kind="nmf", n_components=rank, loss=loss, tol=0)
        start = fit(max_iter=0).json()
        # Multiplicative updates never leave a zero, so the peer's are raised a little.
        W = np.maximum(start["embedding"], 1e-2)
        H = np.array(start["result"]["components"])
        peer = NMF(rank, init="custom", **peer_options)
        theirs, _ = timed(lambda: peer.fit_transform(data, W=W, H=H))
        for iterations in (3, 5, 7, 10, 15, 20, 30, 40, 60, 80, 120, 200):
            ours, answer = timed(functools.partial(fit, max_iter=iterations))
            error = answer["result"]["reconstruction_error"]
            if error <= peer.reconstruction_err_:
                break
    return race(
        f"NMF ({loss}) of {rows:,} × 784 at rank {rank}",
        ours,
        version("scikit-learn"),
        theirs,
        2,
        f"error {error:.1f} in {iterations} iterations; "
        f"peer {peer.reconstruction_err_:.1f} in {peer.n_iter_}",
        error <= peer.reconstruction_err_,
    )


def bench_nmf():
    yield race_nmf(5000, 20, "frobenius")
    yield race_nmf(1500, 10, "kl", beta_loss="kullback-leibler", solver="mu")


def bench_large_maps():
    """Each is stored, in a daemon of its own."""
    body = npy(fashion_mnist()[0])
    for work, options in (
        ("Landmark MDS, Euclidean", {"kind": "mds", "landmarks": 1000}),
        ("Landmark MDS, cosine", {"kind": "mds", "landmarks": 1000, "metric": "cosine"}),
        ("Sparse diffusion map", {"kind": "diffusion_map", "n_neighbors": 15}),
    ):
        with latentd() as daemon:
            put = functools.partial(daemon.put, "/v1/models/map", body, wait=600, **options)
            seconds, model = timed(put)
            peak = daemon.memory("VmHWM")
        converged = "converge" not in str(model.json().get("warnings"))
        yield Row(
            f"{work}, 70,000 × 784",
            duration(seconds),
            quality=f"peak memory {peak / 1e6:.0f} MB (under 1 GB)",
            holds=model["status"] == "ready" and converged and peak < GIGABYTE,
        )
