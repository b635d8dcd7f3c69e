"""The power of a platform trial that drops arms and may stop early."""

import functools

from benchmarks.speed import jobs, numpy_trials
from benchmarks.speed.peers import show
from benchmarks.speed.release import Smaller, beside_release
from benchmarks.speed.timing import seconds

SIZES = {299: (512, 64), 9999: (64, 8)}
"""For each number of copies, artstat's experiments, and the fewer from which the peers are scaled."""


def dropping() -> None:
    """power for four arms with dropping, in 12 batches of 50, with three looks"""
    for copies, (experiments, fewer) in SIZES.items():
        print(f" B = {copies:,}, {experiments} experiments")
        scale = experiments / fewer
        smaller = Smaller((copies, fewer), scale, f"{fewer} experiments")
        ours = beside_release("dropping", copies, experiments, rounds=1, smaller=smaller, goal=10)
        peer = functools.partial(numpy_trials.power_with_dropping, jobs.TRIAL_RATES, fewer, copies)
        show(
            ours, f"NumPy by counts, F alone, with rough chances, scaled from {fewer}", scale * seconds(peer)
        )
        print(f"  artstat takes {1000 * ours / experiments:.3g} ms an experiment")
