"""Jobs beside an earlier release, which is unpacked from git. The two take turns."""

import functools
import subprocess
import tempfile
from typing import NamedTuple

from benchmarks.speed import jobs, numpy_peers
from benchmarks.speed.peers import show
from benchmarks.speed.timing import PEERS, best, in_new_process, seconds

RELEASE = "6a2f881"


class Smaller(NamedTuple):
    """A smaller job for the release, where the whole one would take too long.

    Its time is multiplied by `scale`, fixed costs and all, so keep it long enough for those not to count.
    """

    arguments: tuple[object, ...]
    scale: float
    description: str
    """As in "scaled from 999 copies", without the first two words."""


def beside_release(
    job: str, *arguments: object, rounds: int = 3, smaller: Smaller | None = None, goal: float | None = None
) -> float:
    """Prints the best of some rounds, with the ratio and its `goal`. Gives our own warm time."""
    archive = subprocess.run(
        ["git", "archive", RELEASE, "artstat", "formulas"], cwd=PEERS.parents[1], capture_output=True
    )
    our_runs, their_runs = [], []
    with tempfile.TemporaryDirectory() as folder:
        if not archive.returncode:
            subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for _ in range(rounds):
            our_runs.append(in_new_process(job, *arguments))
            if not archive.returncode:
                their_arguments = smaller.arguments if smaller else arguments
                their_runs.append(in_new_process(job, *their_arguments, PYTHONPATH=folder))
    ours = best(our_runs)
    print(
        f"  artstat: {ours.warm:.3g} s (first call {ours.first:.3g} s), peak memory {ours.gigabytes:.2f} GB"
    )
    if archive.returncode:
        print(f"  the peer needs a git checkout with commit {RELEASE}")
        return ours.warm
    theirs = best(their_runs)
    if smaller:
        show(ours.warm, f"release {RELEASE}, scaled from {smaller.description}", smaller.scale * theirs.warm)
    else:
        peer = f"release {RELEASE} (first call {theirs.first:.3g} s, {theirs.gigabytes:.2f} GB)"
        show(ours.warm, peer, theirs.warm)
    if goal:
        print(f"  the goal: {goal:g} times")
    return ours.warm


def covariate() -> None:
    """Batched Thompson, 3 arms, 50 batches of 6,000, y ~ arm + x with x continuous, B = 999"""
    beside_release("covariate")


def attributes() -> None:
    """multiple_tests on all 13 attributes of Ono and Burden's presidential tasks, B = 9,999"""
    if jobs.ONO_BURDEN.exists():
        beside_release("attributes")
    else:
        print("  needs ono_burden.csv.gz in the folder that ARTSTAT_DATA names")


def batched() -> None:
    """Batched Thompson, binary outcome, 6 arms, 100 batches, n = 10 million, B = 9,999"""
    ours, y = (
        beside_release("bandit", "thompson", 6, 10**7, 10**5, 9999),
        jobs.bandit_log(6, 10**7).y.to_numpy(float),
    )
    for name, replay in (
        ("a posterior draw", numpy_peers.batched_thompson_by_row),
        ("one uniform", numpy_peers.batched_thompson_by_estimate),
    ):
        show(
            ours,
            f"NumPy with {name} per row, scaled from 1 copy",
            9999 * seconds(functools.partial(replay, y, 10**5)),
        )
