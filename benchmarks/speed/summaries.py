"""Bandits whose summaries reweigh, forget or fit, updated at every row."""

import functools
from collections.abc import Callable

import numpy as np

from benchmarks.speed import jobs, numpy_summaries
from benchmarks.speed.peers import show
from benchmarks.speed.release import Smaller, beside_release
from benchmarks.speed.scaling import print_growth
from benchmarks.speed.timing import seconds

ARMS = 3
N = 1000
COPIES = 9999
NUMPY_COPIES = 2000
"""So many copies keep NumPy busy at each call, and its arrays in the processor's cache."""
WEIGHTS = {
    "exp3": "exp3(y, by=arm)",
    "window": "thompson(y, by=arm, window=200)",
    "discount": "thompson(y, by=arm, discount=0.99)",
    "linear": 'linear_thompson("y ~ arm * (x + u)", by=arm)',
}
LOG = jobs.log_with_covariates(ARMS, N)


def _compare(name: str, goal: float, peer: Callable[..., np.ndarray], smaller: Smaller | None = None) -> None:
    ours = beside_release("weighted_by", WEIGHTS[name], ARMS, N, COPIES, rounds=1, smaller=smaller, goal=goal)
    theirs = seconds(functools.partial(peer, LOG.y.to_numpy(), copies=NUMPY_COPIES, arms=ARMS), runs=2)
    show(ours, f"NumPy across copies, scaled from {NUMPY_COPIES:,}", theirs * COPIES / NUMPY_COPIES)


def exp3() -> None:
    """exp3, 3 arms, n = 1,000, B = 9,999"""
    _compare("exp3", 8, numpy_summaries.exp3)


def window() -> None:
    """Thompson with window=200, 3 arms, n = 1,000, B = 9,999"""
    _compare("window", 12, functools.partial(numpy_summaries.forgetful_thompson, window=200))


def discount() -> None:
    """Thompson with discount=0.99, 3 arms, n = 1,000, B = 9,999"""
    _compare("discount", 12, functools.partial(numpy_summaries.forgetful_thompson, discount=0.99))


def linear() -> None:
    """linear_thompson("y ~ arm * (x + u)"), 3 arms, n = 1,000, B = 9,999"""
    peer = functools.partial(numpy_summaries.linear_thompson, covariates=LOG[["x", "u"]].to_numpy())
    half = Smaller((WEIGHTS["linear"], ARMS, N, 5000), COPIES / 5000, "5,000 copies")
    _compare("linear", 12, peer, half)


def summaries_growth() -> None:
    """exp3, a window, a discount and linear Thompson at ten times each of 3 arms, n = 1,000 and B = 999"""
    for name, weights in WEIGHTS.items():
        print_growth(name, functools.partial(jobs.weighted_by, weights), ARMS, N, 999)
