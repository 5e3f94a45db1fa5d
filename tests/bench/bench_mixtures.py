"""Latent classes and system identification. Both sides take the same start for the same rounds."""

import warnings

import numpy as np
from daemon import encode, npy
from harness import latentd, race, timed, version


def form(data, **fields):
    """A .npy and its options as `curl -F` sends them, for a start is too long for a URL."""
    parts = [(f'name="{name}"', encode(value)) for name, value in fields.items()]
    parts.append(('name="file"; filename="data.npy"', npy(data)))
    head = "--cut\r\nContent-Disposition: form-data; {}\r\n\r\n"
    return (
        b"".join(head.format(name).encode() + body + b"\r\n" for name, body in parts) + b"--cut--"
    )


def fit(kind, data, **options):
    """The seconds of the quickest of three PUTs, and the result."""
    body = form(data, kind=kind, **options)
    with latentd() as daemon:
        seconds, answer = timed(lambda: daemon.put("/v1/models/m", body, wait=600), repeats=3)
    return seconds, answer["result"]


def peer_timed(function):
    """Stopping at max_iter is the point here, so the peer's warning is not shown."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return timed(function)


def agreement(measure, ours, theirs):
    """The quality's text, and whether both sides reached the same objective."""
    return f"{measure} {ours:.9g} against {theirs:.9g}", abs(ours - theirs) <= 1e-6 * abs(theirs)


def clouds(rows, cols, count):
    """Overlapping clusters, and a start that is some of their rows."""
    random = np.random.default_rng(0)
    centers = random.normal(size=(count, cols))
    data = centers[random.integers(count, size=rows)] + random.normal(size=(rows, cols))
    return data, data[:count].round(2)


def bench_gmm():
    from sklearn.mixture import GaussianMixture

    rows, cols, count = 100_000, 16, 8
    data, means = clouds(rows, cols, count)
    weights = np.full(count, 1 / count)
    for kind, rounds, identity in (("full", 10, np.eye(cols)), ("diag", 30, np.ones(cols))):
        shared = dict(
            covariance_type=kind, weights_init=weights, means_init=means, max_iter=rounds, tol=0
        )
        peer = GaussianMixture(
            count, precisions_init=[identity] * count, init_params="random_from_data", **shared
        )
        theirs, _ = peer_timed(lambda: peer.fit(data))
        ours, result = fit("gmm", data, precisions_init=1, **shared)
        quality = agreement("log-likelihood", result["log_likelihood"], peer.score(data) * rows)
        work = f"GMM, {kind}, {rows:,} × {cols}, {count} components, {rounds} rounds"
        yield race(work, ours, version("scikit-learn"), theirs, 2, *quality)


def bench_kmeans():
    from sklearn.cluster import KMeans

    for rows, cols, count, rounds in ((300_000, 16, 50, 100), (50_000, 128, 32, 300)):
        data, _ = clouds(rows, cols, count // 4)
        start = data[:count].round(1)
        peer = KMeans(count, init=start, n_init=1, max_iter=rounds, tol=0)
        theirs, _ = peer_timed(lambda: peer.fit(data))
        ours, result = fit("kmeans", data, init=start, max_iter=rounds, tol=0)
        quality = agreement("inertia", result["inertia"], peer.inertia_)
        work = f"k-means, {rows:,} × {cols}, {count} clusters, {peer.n_iter_} rounds"
        yield race(work, ours, version("scikit-learn"), theirs, 1, *quality)


def chain(states, steps, random):
    """A sticky chain's path, and the parameters of a start that is not it."""
    path = np.cumsum(random.integers(states, size=steps) * (random.random(steps) < 0.1)) % states
    transition = np.full((states, states), 0.5 / states) + 0.5 * np.eye(states)
    return path, dict(start=np.full(states, 1 / states), transition=transition)


def bench_baum_welch():
    from hmmlearn.hmm import CategoricalHMM, GaussianHMM

    random = np.random.default_rng(0)
    states, steps, rounds = 8, 500_000, 10
    path, start = chain(states, steps, random)
    settings = dict(n_iter=rounds, tol=-np.inf, init_params="", implementation="scaling")

    symbols = (2 * path + random.integers(4, size=steps)) % 16
    emission = (1 + random.multinomial(112, np.full(16, 1 / 16), size=states)) / 128
    categorical = CategoricalHMM(states, **settings)
    categorical.emissionprob_ = emission

    means = 2 * random.normal(size=(states, 3)).round(2)
    points = means[path] + 0.5 + random.normal(size=(steps, 3))
    gaussian = GaussianHMM(states, covars_prior=0, **settings)
    gaussian.means_, gaussian.covars_ = means, np.ones((states, 3))

    for title, peer, data, lengths, own in (
        ("16 symbols, one sequence", categorical, symbols, [steps], dict(emission=emission)),
        (
            "3 measurements, 100 sequences",
            gaussian,
            points,
            [steps // 100] * 100,
            dict(means=means, covariances=1, reg_covar=0),
        ),
    ):
        rows = data.reshape(steps, -1)
        peer.startprob_, peer.transmat_ = start["start"], start["transition"]
        theirs, _ = peer_timed(lambda: peer.fit(rows, lengths))
        ours, result = fit("hmm", data, lengths=lengths, max_iter=rounds, tol=0, **start, **own)
        quality = agreement("log-likelihood", result["log_likelihood"], peer.score(rows, lengths))
        work = f"Baum-Welch, {states} states, {steps:,} steps, {title}, {rounds} rounds"
        yield race(work, ours, version("hmmlearn") + ", scaling", theirs, 3, *quality)


def bench_state_space_em():
    from pykalman import KalmanFilter

    random = np.random.default_rng(0)
    steps, rounds = 1000, 5
    F = 0.9 * np.linalg.qr(random.normal(size=(4, 4)))[0]
    H = random.normal(size=(2, 4))
    x = np.zeros((steps, 4))
    for t in range(1, steps):
        x[t] = F @ x[t - 1] + random.normal(size=4)
    data = x @ H.T + random.normal(size=(steps, 2))
    start = dict(F=0.5 * np.eye(4), H=H.round(1), Q=np.eye(4), R=np.eye(2))

    # pykalman's prior is of its first step, so that step is given no reading.
    padded = np.ma.masked_invalid(np.vstack([[np.nan, np.nan], data]))
    free = ["transition_matrices", "observation_matrices"]
    free += ["transition_covariance", "observation_covariance"]
    peer = KalmanFilter(*start.values(), em_vars=free)
    theirs, _ = peer_timed(lambda: peer.em(padded, n_iter=rounds))
    own = dict(P0=1, estimate="F,H,Q,R", polish="false", max_iter=rounds, tol=0)
    ours, result = fit("state_space", data, **start, **own)
    quality = agreement("log-likelihood", result["log_likelihood"], peer.loglikelihood(padded))
    work = f"State-space EM, 4 states, 2 measurements, {steps:,} steps, {rounds} rounds"
    yield race(work, ours, version("pykalman"), theirs, 20, *quality)
