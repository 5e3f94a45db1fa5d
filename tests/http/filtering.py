"""What the tests of live filters share: definitions, and a plain NumPy filter and smoother."""

import numpy as np

LEVEL = {"F": 1, "H": 1, "Q": 1, "R": 1, "x0": [0], "P0": 1}
TRACKER = {
    "F": [[1, 1], [0, 0.9]],
    "H": [[1, 0], [1, 1]],
    "Q": [[0.2, 0.05], [0.05, 0.1]],
    "R": [[1, 0.3], [0.3, 2]],
    "x0": [0, 1],
    "P0": [[4, 0], [0, 1]],
}


def create(api, name, definition=LEVEL, **changes):
    """The new filter's path."""
    api.put(f"/v1/filters/{name}", {**definition, **changes}, status=201)
    return f"/v1/filters/{name}"


def walk(count, width=2, seed=0):
    return np.random.default_rng(seed).normal(size=(count, width)).cumsum(axis=0)


def reference(definitions, readings):
    """Filtered and smoothed means and standard deviations, with a definition for each step."""
    x, P = np.array(definitions[0]["x0"], float), np.array(definitions[0]["P0"], float)
    steps = []
    for definition, z in zip(definitions, readings):
        F, H, Q, R = (np.array(definition[key], float) for key in "FHQR")
        x_prior, P_prior = F @ x, F @ P @ F.T + Q
        back = P @ F.T @ np.linalg.inv(P_prior)
        seen = ~np.isnan(z)
        H, R = H[seen], R[np.ix_(seen, seen)]
        K = P_prior @ H.T @ np.linalg.inv(H @ P_prior @ H.T + R)
        x, P = x_prior + K @ (z[seen] - H @ x_prior), P_prior - K @ H @ P_prior
        steps.append((x, P, x_prior, P_prior, back))
    smoothed = [(x, P)]
    for (x_then, P_then, *_), (*_, x_prior, P_prior, back) in zip(steps[-2::-1], steps[::-1]):
        x, P = x_then + back @ (x - x_prior), P_then + back @ (P - P_prior) @ back.T
        smoothed.append((x, P))

    def moments(pairs):
        return np.array([np.column_stack([x, np.sqrt(np.diag(P))]).ravel() for x, P, *_ in pairs])

    return moments(steps), moments(smoothed[::-1])


def moments_of(rows):
    return np.array([[row[k] for k in ("x_0", "x_0_std", "x_1", "x_1_std")] for row in rows])
