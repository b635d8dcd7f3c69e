"""Exact p-values by plain enumeration, to compare with what artstat gives for a file or frame."""

import itertools

import numpy as np
import pandas as pd

import artstat as art

QUOTA = 'z ~ Quota(["T", "C"])'
URN = 'y ~ Outcome()\narm ~ Categorical(["A", "B"], weights=play_the_winner(y, by=arm))'
TRIAL = pd.DataFrame({"z": list("TTCCTCCT"), "y": [4, 1, 0, 2, 5, 1, 3, 3], "x": [2, 1, 4, 3, 7, 5, 6, 5]})
URN_LOG = pd.DataFrame({"arm": list("AABABBBA"), "y": [1, 1, 0, 1, 0, 1, 0, 1]})


def run(formula, data, design=QUOTA, **options):
    return art.randomization_test(formula, data, art.parse(design), rng=1, **{"statistic": "f", **options})


def explained(y, treated, *others):
    """The share of the remaining variation that treatment explains. It orders assignments as F does."""
    small = np.column_stack([np.ones(len(y)), *others])
    before, after = (
        np.square(y - x @ np.linalg.lstsq(x, y, rcond=None)[0]).sum()
        for x in (small, np.column_stack([small, treated]))
    )
    return 1 - after / before


def tail(chances, y, observed, *others):
    y = np.asarray(y, dtype=float)
    least = explained(y, np.asarray(observed), *others) - 1e-9
    return sum(chance for path, chance in chances.items() if explained(y, path, *others) >= least)


def quota_pvalue(y, *others):
    paths = [path for path in itertools.product([0, 1], repeat=8) if sum(path) == 4]
    return tail(dict.fromkeys(paths, 1 / 70), y, TRIAL.z == "T", *others)


def urn_pvalue(sees=lambda row, earlier: True):
    chances, y = {}, URN_LOG.y.tolist()
    for path in itertools.product([0, 1], repeat=8):
        chances[path] = 1.0
        for row, level in enumerate(path):
            balls = [0, 1] + [path[j] if y[j] else 1 - path[j] for j in range(row) if sees(row, j)]
            chances[path] *= balls.count(level) / len(balls)
    return tail(chances, y, URN_LOG.arm == "A")
