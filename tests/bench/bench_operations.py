"""How the main jobs grow with their size, and ten minutes of steady load."""

import concurrent.futures
import os
import time

import numpy as np
from bench_filters import MEGABYTE, TRACKER, observation_load
from daemon import npy
from harness import Row, duration, extra, latentd, timed, wrk

SOAK_MINUTES = 10


def growth(work, make, path, size):
    """Time, and the peak memory above idle, on a fresh daemon for each size."""
    costs = []
    for rows in (size, 10 * size):
        body = make(rows)
        with latentd() as daemon:
            daemon.put("/v1/filters/f", TRACKER)
            idle = daemon.memory()
            seconds, _ = timed(lambda: daemon.post(path, body))
            costs.append((seconds, (daemon.memory("VmHWM") - idle) / MEGABYTE))
    (time_1, memory_1), (time_10, memory_10) = costs
    return Row(
        f"{work}, {size:,} and {10 * size:,} rows",
        f"{duration(time_1)} and {duration(time_10)}",
        quality=f"{memory_1:.0f} MB and {memory_10:.0f} MB",
    )


@extra
def bench_ten_times():
    random = np.random.default_rng(0)

    def csv(rows, cols):
        lines = (",".join(map(str, row)) for row in random.normal(size=(rows, cols)).round(4))
        return "\n".join(lines).encode()

    def series(rows):
        season = 10 * np.sin(np.arange(rows) * np.pi / 6)
        return npy(season + random.normal(size=rows).cumsum())

    def pixels(rows):
        return npy(random.normal(size=(rows, 784)))

    yield growth("Observations as CSV", lambda n: csv(n, 2), "/v1/filters/f/observations", 100_000)
    yield growth("PCA of 784 columns", pixels, "/v1/embeddings?n_components=50&format=npy", 20_000)
    yield growth("Automatic ARIMA", series, "/v1/forecasts?period=12", 10_000)


@extra
def bench_soak():
    """Observations as fast as they go, with reads and refits beside them."""
    rows = npy(np.random.default_rng(0).normal(size=(500, 10)))
    with latentd() as daemon:
        observations = observation_load(daemon, history=1000)
        sizes, served = [], 0
        with concurrent.futures.ThreadPoolExecutor() as pool:
            for _ in range(SOAK_MINUTES):
                load = pool.submit(wrk, *observations, 60)
                while not load.done():
                    daemon.get("/v1/filters/f0/history?smooth=true")
                    daemon.put("/v1/models/m?kind=pca", rows)
                    time.sleep(0.5)
                served += 60 * load.result()
                files = [os.path.getsize(daemon.db + end) for end in ("-wal", "")]
                sizes.append(np.array([daemon.memory(), *files]) / MEGABYTE)
    for name, first, last in zip(("memory", "WAL", "file"), sizes[1], sizes[-1]):
        yield Row(
            f"Soak: {name} at minutes 2 and {SOAK_MINUTES}",
            f"{first:.0f} MB and {last:.0f} MB",
            quality=f"{served:,.0f} observations",
            holds=last < 1.1 * first + 2,
        )
