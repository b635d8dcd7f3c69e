"""Two-arm experiments whose outcome falls by 3 standard deviations, simulated without the engine."""

import numpy as np
from scipy import special

import artstat as art

EFFECT = 0.1
OPTIONS = {"level": "A", "reference": "B", "n_resamples": 79}
DRIFTS = {"linear": lambda time: -3 * time, "step": lambda time: -3.0 * (time > 0.4)}


def _greedy(sums, counts):
    means = sums / np.maximum(counts, 1)
    return 0.5 + 0.4 * np.sign(means[0] - means[1])


def _thompson(sums, counts):
    means = sums / (counts + 1)
    return 0.1 + 0.8 * special.ndtr((means[0] - means[1]) / np.sqrt((1 / (counts + 1)).sum()))


POLICIES = {
    "greedy": (_greedy, "epsilon_greedy(y, by=arm, epsilon=0.2)"),
    "Thompson": (_thompson, 'thompson(y, by=arm, family="normal", floor=0.2)'),
}


def design(policy, size):
    batch = f"wave ~ Batch(size={size})\n" * (size > 1)
    return art.parse(f'y ~ Outcome()\n{batch}arm ~ Categorical(["A", "B"], weights={POLICIES[policy][1]})')


def log(policy, n, size, drift, seed):
    rng, sums, counts = np.random.default_rng(seed), np.zeros(2), np.zeros(2)
    y, is_b = rng.normal(DRIFTS[drift](np.arange(n) / n)), np.zeros(n, dtype=int)
    for rows in np.arange(n).reshape(-1, size):
        is_b[rows] = rng.random(size) >= POLICIES[policy][0](sums, counts)
        y[rows] += EFFECT * (1 - is_b[rows])
        sums += np.bincount(is_b[rows], y[rows], 2)
        counts += np.bincount(is_b[rows], minlength=2)
    return {"arm": np.array(["A", "B"])[is_b], "y": y}
