"""Jobs beside an earlier release, which is unpacked from git. The two take turns."""

import functools
import subprocess
import tempfile

from benchmarks.speed import jobs, numpy_peers
from benchmarks.speed.peers import show
from benchmarks.speed.timing import PEERS, best, in_new_process, seconds

RELEASE = "21e077e"
ROUNDS = 3


def beside_release(job: str, *arguments: object) -> float:
    """Gives our own warm time."""
    archive = subprocess.run(
        ["git", "archive", RELEASE, "artstat", "formulas"], cwd=PEERS.parents[1], capture_output=True
    )
    if archive.returncode:
        print(f"  the peer needs a git checkout with commit {RELEASE}")
    with tempfile.TemporaryDirectory() as folder:
        places = [{}] if archive.returncode else [{}, {"PYTHONPATH": folder}]
        if not archive.returncode:
            subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        rounds = [[in_new_process(job, *arguments, **place) for place in places] for _ in range(ROUNDS)]
    ours, *theirs = map(best, zip(*rounds, strict=True))
    print(
        f"  artstat: {ours.warm:.3g} s (first call {ours.first:.3g} s), peak memory {ours.gigabytes:.2f} GB"
    )
    for run in theirs:
        show(ours.warm, f"release {RELEASE} (first call {run.first:.3g} s, {run.gigabytes:.2f} GB)", run.warm)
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
