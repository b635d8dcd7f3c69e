"""What artstat adds to the time that a library's policy takes."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import artstat as art
from benchmarks import recipes


class Stopwatch:
    """The processor's time inside the functions that it has wrapped."""

    def __init__(self) -> None:
        self.seconds = 0.0

    def timed(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapped(*arguments: Any) -> Any:
            start = time.process_time()
            answer = function(*arguments)
            self.seconds += time.process_time() - start
            return answer

        return wrapped


def learner() -> None:
    """MABWiser's Thompson sampling as a learner, 20 batches of 250 and then 200, B = 199"""
    stopwatch = Stopwatch()

    def make(rng: np.random.Generator) -> Any:
        policy = stopwatch.timed(recipes.MAKERS["Bandit"])(rng)
        policy.mab.predict = stopwatch.timed(policy.mab.predict)
        policy.mab.partial_fit = stopwatch.timed(policy.mab.partial_fit)
        return policy

    design = recipes.design_of(make, [], batch=250)
    for n in (5000, 50_000):
        rng = np.random.default_rng(0)
        log = recipes.run_alone(make(rng), recipes.drifting_visitors(n, rng), 250, rng)
        stopwatch.seconds = 0.0
        start = time.process_time()
        art.randomization_test("clicked ~ page", log, design, n_resamples=199)
        own = time.process_time() - start - stopwatch.seconds
        share = own / stopwatch.seconds
        print(f"  n = {n:,}: {stopwatch.seconds:.3g} s in MABWiser, and {share:.0%} more (goal 50% at most)")
