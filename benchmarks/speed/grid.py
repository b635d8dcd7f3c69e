"""Bandits of many sizes beside NumPy, to find any job for which the engine chooses badly."""

import functools
import itertools
from typing import NamedTuple

from benchmarks.speed import jobs, numpy_peers
from benchmarks.speed.timing import seconds

POLICIES = {
    "thompson": None,
    "epsilon_greedy": numpy_peers.epsilon_greedy_weights,
    "play_the_winner": numpy_peers.urn_weights,
}
ARMS, ROWS, BATCHES = (2, 3, 5, 10, 20), (100, 1000, 10_000, 100_000), (1, 10, 100, 1000)
COPIES, _PEER_ROWS = 999, 1000


class Point(NamedTuple):
    policy: str
    arms: int
    n: int
    batch: int

    def is_within(self, other: "Point") -> bool:
        """No more arms, rows or updates."""
        smaller = self.arms <= other.arms and self.n <= other.n and self.batch >= other.batch
        return self != other and self.policy == other.policy and smaller


@functools.cache
def numpy_seconds(policy: str, arms: int, n: int, batch: int) -> float:
    """The quickest of the peers, scaled from its first 1,000 rows or 10 batches."""
    weights = POLICIES[policy]
    if n > (most := max(_PEER_ROWS, 10 * batch * (weights is not None))):
        return n / most * numpy_seconds(policy, arms, most, batch)
    y = jobs.bandit_log(arms, n).y.to_numpy()
    replays = [functools.partial(numpy_peers.by_rows, weights, y, COPIES, arms, batch)]
    if weights is not None:
        replays.append(functools.partial(numpy_peers.by_counts, weights, y, COPIES, arms, batch))
    elif batch == 1:
        replays.append(functools.partial(numpy_peers.thompson_across_copies, y, COPIES, arms))
    return min(seconds(replay, 2) for replay in replays)


def grid() -> None:
    """Three policies, 2 to 20 arms, n from 100 to 100,000, batches of 1 to 1,000, B = 999, warm"""
    points = [
        x
        for x in itertools.starmap(Point, itertools.product(POLICIES, ARMS, ROWS, BATCHES))
        if x.batch <= x.n
    ]
    ours = {x: seconds(jobs.bandit(*x), 2 if x.n == ROWS[-1] else 4) for x in points}
    behind = {x: ours[x] - numpy_seconds(*x) for x in points}
    for policy, n in itertools.product(POLICIES, ROWS):
        for batch in (batch for batch in BATCHES if batch <= n):
            line = [Point(policy, arms, n, batch) for arms in ARMS]
            cells = "  ".join(f"{ours[x]:6.3f} ({numpy_seconds(*x):7.3f})" for x in line)
            print(f"  {policy:15} n = {n:<7,} batch {batch:<5,} {cells}")
    worst = max(points, key=behind.__getitem__)
    print(
        f"  Of {len(points)} jobs, NumPy (in brackets) is quicker in {sum(x > 0 for x in behind.values())}."
    )
    print(f"  Furthest behind: {worst}, by {behind[worst]:.3f} s")
    for name, varies in (
        ("arms or rows", lambda a, b: a.batch == b.batch),
        ("updates too", lambda a, b: True),
    ):
        pairs = ((a, b) for a, b in itertools.permutations(points, 2) if a.is_within(b) and varies(a, b))
        small, large = max(pairs, key=lambda pair: ours[pair[0]] - ours[pair[1]])
        print(
            f"  Fewer {name}, yet slower: at most by {ours[small] - ours[large]:.3f} s, {small} and {large}"
        )
