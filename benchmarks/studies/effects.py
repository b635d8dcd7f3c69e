"""The studies of the stagewise test in docs/method/effects.md, and of bandits in docs/method/estimates.md.

    python -m benchmarks.studies.effects [--runs N] [study ...]

Every log comes from tests/inference/bandits.py, which shares no code with artstat.
"""

import argparse
import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import artstat as art
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.intervals.shift_tests import ShiftTests
from artstat.inference.options import Options
from artstat.study.reading import read_question
from benchmarks.studies.follow_ups import rate
from tests.inference.bandits import LOGGED, Bandit

ALIKE, APART = (0.3, 0.3, 0.5), (0.45, 0.25, 0.5)
SHIFTED = Bandit((0.5, 0, 0), 100, 20, spreads=(1, 1, 1))
DESIGNS = {
    "Ten batches, no floor, n = 100": Bandit(n=100, batch=10),
    "Ten batches, no floor, n = 2,000": Bandit(),
    "Ten batches, floor 0.15, n = 2,000": Bandit(floor=0.15),
    "Row by row, floor 0.15, n = 500": Bandit(n=500, batch=1, floor=0.15),
    "Row by row, no floor, n = 500": Bandit(n=500, batch=1),
}


def run_studies(description, studies, runs, parents=()):
    """Those that the command line names, or else all. `parents` are parsers of further options."""
    by_name = {question.__name__: question for question in studies}
    parser = argparse.ArgumentParser(description=description, parents=parents)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(by_name))
    parser.add_argument("--runs", type=int, default=runs)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", art.ArtWarning)
    for name in arguments.studies or by_name:
        print(f"## {name}")
        by_name[name](arguments.runs)


def over_runs(measure, runs, *arguments):
    """A row of measurements for each seed."""

    def some(seeds):
        warnings.simplefilter("ignore", art.ArtWarning)
        return [measure(seed, *arguments) for seed in seeds.tolist()]

    shares = Parallel(n_jobs=-1)(delayed(some)(seeds) for seeds in np.array_split(np.arange(runs), 10))
    return pd.DataFrame([row for share in shares for row in share])


def pair_test(seed, bandit, methods, weights=None):
    log, design = bandit.log(seed, probabilities=weights == LOGGED), bandit.design(weights)
    options = {"levels": ["A", "B"], "statistic": "f", "n_resamples": 499, "rng": seed}
    return {x: art.randomization_test("y ~ arm", log, design, method=x, **options).pvalue for x in methods}


def rejections(runs, label, bandit, methods=("stagewise",), weights=None):
    found = over_runs(pair_test, runs, bandit, methods, weights)
    print(f"{label}: " + ", ".join(f"{x} {rate(found[x] <= 0.05)}" for x in found), flush=True)


def power(runs):
    for n, floor in ((500, 0), (2000, 0), (500, 0.15)):
        rejections(
            runs, f"n = {n}, floor {floor}", Bandit(APART, n, n // 10, floor), ("stagewise", "weighted")
        )
    rejections(runs, "n = 2000, floor 0, Logged()", Bandit(), weights="Logged()")
    rejections(
        runs, "n = 2000, floor 0, rates 0.45, 0.35, 0.4", Bandit((0.45, 0.35, 0.4)), ("stagewise", "weighted")
    )


def size(runs):
    batched = Bandit(ALIKE, 500, 50, drift=0.4, delay=30)
    by_row = replace(batched, n=100, batch=1, delay=5)
    rejections(runs, "Ten batches, n = 500", batched)
    rejections(runs, "Ten batches, n = 2,000", replace(batched, n=2000, batch=200, delay=250))
    rejections(runs, "Ten quotas, n = 500", replace(batched, quota=True))
    rejections(runs, "Row by row, n = 100", by_row)
    rejections(runs, "Row by row, n = 100, Logged", by_row, weights=LOGGED)


def shift_interval(seed, bandit, method):
    options = {"level": "A", "reference": "B", "n_resamples": 199, "method": method, "rng": seed}
    options["statistic"] = "mean_difference"
    found = art.confidence_interval("y ~ arm", bandit.log(seed), bandit.design(), **options)
    return {"covers": any(low <= 0.5 <= high for low, high in found.pieces), "width": found.high - found.low}


def intervals(runs):
    for drift in (0, 2):
        found = over_runs(shift_interval, runs, replace(SHIFTED, drift=drift), "stagewise")
        print(
            f"drift {drift}: covers {rate(found.covers)}, bounded {rate(np.isfinite(found.width))}, "
            f"median width {found.width.median():.2f}",
            flush=True,
        )


def true_shift(seed, bandit):
    options = Options.checked("mean_difference", 199, "two-sided", "stagewise", seed, 1, False)
    tests = ShiftTests(
        Hypothesis.of(read_question("y ~ arm", bandit.log(seed), bandit.design()), "arm", ["A", "B"], options)
    )
    return {"accepted": tests.verdict(0.5).pvalue > 0.05}


def truth_accepted(runs):
    """The coverage of a search that misses nothing. It is quick enough for many more runs."""
    print(rate(over_runs(true_shift, runs, SHIFTED).accepted))


def per_arm(log, arm):
    """Hadad et al.'s mean of one arm and its variance: doubly robust scores, weighted by √p."""
    got, chance = (log.arm == arm).to_numpy(), log[f"p{arm}"].to_numpy()
    y = log.y.to_numpy() * got
    earlier = (y.cumsum() - y) / np.maximum(got.cumsum() - got, 1)
    scores, weights = earlier + got * (y - earlier) / chance, np.sqrt(chance) / np.sqrt(chance).sum()
    return (mean := weights @ scores), weights**2 @ (scores - mean) ** 2


def estimates(seed, bandit):
    log, design, truth = bandit.log(seed, probabilities=True), bandit.design(), np.array(bandit.means)
    found = art.effects("y ~ arm", log, design, reference="B")
    ours, (a, b) = found.tidy().iloc[0], (per_arm(log, arm) for arm in "AB")
    reach = 1.96 * np.sqrt(a[1] + b[1])
    return {
        "ours": ours.low <= truth[0] - truth[1] <= ours.high,
        "width": ours.high - ours.low,
        "theirs": abs(a[0] - b[0] - truth[0] + truth[1]) <= reach,
        "their_width": 2 * reach,
        "best": "ABC"[truth.argmax()] in found.best,
    }


def coverage(runs):
    for label, design in DESIGNS.items():
        for means in (ALIKE, APART):
            for drift in (0, 0.4):
                x = over_runs(estimates, runs, replace(design, means=means, drift=drift))
                print(
                    f"{label}, {means}, drift {drift}: effects {x.ours.mean():.3f}, width "
                    f"{x.width.median():.2f}; per arm {x.theirs.mean():.3f}, width "
                    f"{x.their_width.median():.2f}; best {x.best.mean():.3f}",
                    flush=True,
                )


def speed(runs):
    bandit = Bandit(n=10**4, batch=1000, floor=0.15)
    log = bandit.log(0)
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        art.randomization_test(
            "y ~ arm", log, bandit.design(), levels=["A", "B"], statistic="f", method="stagewise", rng=0
        )
        seconds.append(time.perf_counter() - start)
    print(f"A stagewise pair in 10,000 rows: {seconds[0]:.2f} s at first, then {min(seconds):.2f} s")


if __name__ == "__main__":
    run_studies(__doc__, [speed, power, size, intervals, truth_accepted, coverage], runs=1000)
