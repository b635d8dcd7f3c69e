"""A small adaptive experiment, and its every assignment, in plain Python."""

import itertools
from fractions import Fraction

import numpy as np
import pandas as pd

import artstat as art

URN = art.parse('y ~ Outcome()\narm ~ Categorical(["A", "B", "C"], weights=1 + past.sum(y, by=arm))')
LOG = pd.DataFrame({"arm": list("ABACCA"), "y": [3, 0, 2, 1, 0, 3], "age": [50, 45, 20, 60, 70, 41]})


def paths(y):
    """Each sequence of arms, with its probability under the urn."""
    for arms in itertools.product("ABC", repeat=len(y)):
        balls, chance = dict.fromkeys("ABC", 1), Fraction(1)
        for arm, outcome in zip(arms, y, strict=True):
            chance *= Fraction(balls[arm], sum(balls.values()))
            balls[arm] += outcome
        yield np.array(arms), chance


def f(arms, y, *others):
    fixed = np.column_stack([np.ones(len(y)), *others])
    fits = [fixed, np.column_stack([fixed, *(arms == arm for arm in set(arms))])]
    before, after = (((y - x @ np.linalg.lstsq(x, y, rcond=None)[0]) ** 2).sum() for x in fits)
    low, high = map(np.linalg.matrix_rank, fits)
    if high == low:
        return 0.0
    return np.inf if after < 1e-12 else (before - after) / (high - low) / (after / (len(y) - high))


def z_scores(arms, y):
    sizes = {arm: (arms == arm).sum() for arm in "ABC"}
    return [
        (y[arms == arm].mean() - y.mean()) / y.std(ddof=1) / (1 / size - 1 / len(y)) ** 0.5
        if 0 < size < len(y)
        else 0.0
        for arm, size in sizes.items()
    ]


def pvalue(statistic, log=LOG):
    """The chance of a value at least as large as the observed one."""
    observed = round(statistic(log.arm.to_numpy()), 9)
    return float(
        sum(chance for arms, chance in paths(log.y.tolist()) if round(statistic(arms), 9) >= observed)
    )
