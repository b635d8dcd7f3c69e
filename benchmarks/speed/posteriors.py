"""Bandits that go by each arm's chance of being best, updated at every row."""

import functools
from collections.abc import Callable

import numpy as np

from benchmarks.speed import jobs, numpy_peers, numpy_posteriors
from benchmarks.speed.peers import show
from benchmarks.speed.release import Smaller, beside_release
from benchmarks.speed.scaling import print_growth
from benchmarks.speed.timing import seconds

ARMS = 3
N = 1000
COPIES = 9999
RELEASE_COPIES = 2048
"""Two of the release's blocks. Its time is in proportion to their number."""
NUMPY_COPIES = 2000
"""So many copies keep NumPy busy at each call, and its arrays in the processor's cache."""
TOP_TWO = "top_two_thompson(y, by=arm)"
DROP_BELOW = "thompson(y, by=arm, drop_below=0.02)"


def _compare(weights: str, goal: float, peer: Callable[..., np.ndarray]) -> None:
    smaller = Smaller(
        (weights, ARMS, N, RELEASE_COPIES), COPIES / RELEASE_COPIES, f"{RELEASE_COPIES:,} copies"
    )
    ours = beside_release("own_log", weights, ARMS, N, COPIES, rounds=1, smaller=smaller, goal=goal)
    y = jobs.bandit_log(ARMS, N).y.to_numpy()
    theirs = seconds(functools.partial(peer, y, NUMPY_COPIES, ARMS), runs=2)
    show(
        ours, f"NumPy's recursion across copies, scaled from {NUMPY_COPIES:,}", theirs * COPIES / NUMPY_COPIES
    )


def top_two() -> None:
    """top_two_thompson, 3 arms, n = 1,000, B = 9,999"""
    _compare(TOP_TWO, 12, numpy_posteriors.top_two)


def drop_below() -> None:
    """Thompson with drop_below=0.02, 3 arms, n = 1,000, B = 9,999"""
    _compare(DROP_BELOW, 6, numpy_posteriors.drop_below)


def plain_thompson() -> None:
    """Thompson updated at every row, n = 10,000, B = 999, beside the release"""
    for arms in (2, 5):
        print(f"  {arms} arms")
        ours = beside_release("bandit", "thompson", arms, 10_000, goal=1.5)
        y = jobs.bandit_log(arms, 10_000).y.to_numpy()
        for name, peer in (
            ("draws", numpy_peers.thompson_across_copies),
            ("recursion", numpy_posteriors.thompson),
        ):
            show(ours, f"NumPy's {name} across copies", seconds(functools.partial(peer, y, 999, arms)))


def posteriors_growth() -> None:
    """Thompson, top-two and dropping at ten times each of 3 arms, n = 1,000 and B = 199"""
    for weights in ("thompson(y, by=arm)", TOP_TWO, DROP_BELOW):
        print_growth(weights, functools.partial(jobs.own_log, weights), ARMS, N, 199)
