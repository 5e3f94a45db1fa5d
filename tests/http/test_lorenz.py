"""Chaotic systems, against DAPPER's published scores."""

import lorenz
import numpy as np
import pytest
from daemon import npy


@pytest.mark.slow
@pytest.mark.parametrize(
    "system, method, published",
    lorenz.SCORES,
    ids=[f"{system.name}-{method['kind']}" for system, method, _ in lorenz.SCORES],
)
def test_the_published_scores_are_reached(api, system, method, published):
    # Chaos turns another processor's rounding into another run, and a small ensemble now and then
    # loses track for a while, so the median is the steadier figure.
    scores = [lorenz.score(api, system, method, seed) for seed in range(5)]
    assert np.median(scores) < lorenz.MARGIN * published


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["enkf", "etkf", "letkf", "particle"])
def test_ten_thousand_states_need_no_square_matrix(start, kind):
    states = 10_000
    daemon = start()
    size = {"particles": 20, "jitter": 1} if kind == "particle" else {"members": 20}
    local = {"radius": 4, "domain_length": states} if kind == "letkf" else {}
    definition = {**lorenz.lorenz_96(states).definition, "kind": kind, **size, **local}
    del definition["H"]
    definition.update(h={"each": "x[i]"}, P0=1, Q=[0.01] * states)
    daemon.put("/v1/filters/grid", definition)
    estimate = daemon.post("/v1/filters/grid/observations", npy(np.ones((3, states))))
    assert len(estimate["std"]) == states and "P" not in estimate
    assert daemon.memory("VmHWM") < states**2 * 8 / 4
