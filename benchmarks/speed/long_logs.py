"""The audit of a long log, and the test of many arms."""

import functools

import numpy as np

from benchmarks.speed import jobs, numpy_sums
from benchmarks.speed.peers import show
from benchmarks.speed.release import Smaller, beside_release
from benchmarks.speed.timing import seconds, warm

ROWS = 10**6
PEER_ROWS = 10**5
AUDITS = {
    "even": "Even shares",
    "logged": "Logged probabilities",
    "batched": "Thompson in batches of 10,000",
    "rows": "Thompson at every row",
}
WALKED_ROWS = 20_000
"""The release takes minutes to walk a million rows one by one, so that time alone is scaled, from so many."""


def audit() -> None:
    """audit of a million rows, 3 arms, 999 redraws"""
    for rule, words in AUDITS.items():
        print(f" {words}")
        smaller = None
        if rule == "rows":
            smaller = Smaller((rule, WALKED_ROWS), ROWS / WALKED_ROWS, f"{WALKED_ROWS:,} rows")
        ours = beside_release("audit", rule, ROWS, rounds=1, smaller=smaller, goal=6)
        if rule == "batched":
            log = jobs.bandit_log(3, ROWS)
            chances = np.full((100, 3), 1 / 3)
            peer = functools.partial(
                numpy_sums.audit_by_counts, log.arm.to_numpy(), log.y.to_numpy(), chances
            )
            show(ours, "NumPy by counts, given the chances, with no other check", seconds(peer, 3))
        else:
            log = jobs.bandit_log(3, PEER_ROWS)
            chances = np.full((PEER_ROWS, 3), 1 / 3)
            peer = functools.partial(numpy_sums.audit_by_rows, log.arm.to_numpy(), log.y.to_numpy(), chances)
            words = f"NumPy by rows, given the chances, with no other check, scaled from {PEER_ROWS:,} rows"
            show(ours, words, ROWS / PEER_ROWS * seconds(peer, 2))


def many_arms() -> None:
    """The default test of 300 even arms, n = 30,000, B = 999"""
    rng = np.random.default_rng(0)
    print(" A binary outcome")
    ours = beside_release("many_arms", 300, 30_000, rounds=1, goal=5)
    binary = 1 * (rng.random(30_000) < 0.3)
    show(ours, "NumPy by counts, F alone", seconds(lambda: numpy_sums.f_by_counts(binary, 300), 3))

    print(" A continuous outcome, and a covariate")
    ours = beside_release("many_arms", 300, 30_000, "amount ~ arm + x", rounds=1, goal=5)
    residuals = rng.normal(size=30_000)
    show(ours, "NumPy by sums, F of the residuals", seconds(lambda: numpy_sums.f_by_sums(residuals, 300), 3))

    for formula in ("y ~ arm", "amount ~ arm + x"):
        _, phrase = warm(jobs.many_arms(3000, 300_000, formula), runs=1)
        print(f" {formula}, at ten times the arms and the rows: {phrase}")
