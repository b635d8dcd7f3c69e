"""The coverage, width and speed of `effects` and `means`, as docs/method/estimates.md reports them.

    python -m benchmarks.studies.coverage [--runs N] [study ...]

Every log comes from tests/estimation/experiments.py or from here, and no simulator shares code with artstat.
`grid` takes about 25 minutes on two cores.
"""

import itertools
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy import stats

import artstat as art
from benchmarks.studies.effects import over_runs, run_studies
from tests.estimation.experiments import DESIGNS, OUTCOMES, World

LEAST_COVERAGE = 0.93
MOST_ON_A_SIDE = 0.045
FRESH_RUNS = 10_000
"""For a setting that misses a goal, as some of so many will by chance."""


def misses(seed, make, world, function, first_seed):
    """For B's effect against A, or for B's mean."""
    experiment = make(world, np.random.default_rng([first_seed + seed, 30]))
    try:
        found = function("y ~ arm", experiment.log, art.parse(experiment.design), cluster=experiment.cluster)
    except art.DataError:
        return {"above": False, "below": False, "silent": True}
    row = found.table[found.table.level == "B"].iloc[0]
    truth = world.means[1] - (world.means[0] if function is art.effects else 0)
    return {"above": row.low > truth, "below": row.high < truth, "silent": np.isinf(row.high - row.low)}


def rates(runs, make, world, function, first_seed=0):
    """`silent` runs were refused or unbounded. They don't count as covering."""
    found = over_runs(misses, runs, make, world, function, first_seed)
    above, below = found[~found.silent][["above", "below"]].mean()
    return {"covers": 1 - above - below, "above": above, "below": below, "silent": found.silent.mean()}


def crossed(runs, function, conditions):
    rows = []
    for make, outcome, (drifts, varies) in itertools.product(DESIGNS, OUTCOMES, conditions):
        world = World(outcome, drifts, varies)
        found = rates(runs, make, world, function)
        print(make.__name__, world, {name: round(float(x), 3) for name, x in found.items()}, flush=True)
        if found["covers"] < LEAST_COVERAGE or max(found["above"], found["below"]) > MOST_ON_A_SIDE:
            found = rates(FRESH_RUNS, make, world, function, first_seed=runs)
            print("    in fresh runs:", {name: round(float(x), 4) for name, x in found.items()}, flush=True)
        rows.append({"design": make.__name__, "outcome": outcome, **found})
    table = pd.DataFrame(rows)
    print(table.pivot_table("covers", "design", "outcome", "min", sort=False).round(3).to_string())
    print(f"Covers at most {table.covers.max():.3f}. The most in any setting:")
    print(table[["above", "below", "silent"]].max().round(3).to_string())


def grid(runs):
    """Stable worlds, and worlds with both drift and effects that vary."""
    crossed(runs, art.effects, [(False, False), (True, True)])


def means(runs):
    """Under drift a mean depends on the weights over time, so only its effects vary here."""
    crossed(runs, art.means, [(False, True)])


def against_welch(seed, rows, n_arms, sd):
    rng = np.random.default_rng([seed, 31])
    arm = rng.integers(n_arms, size=rows)
    y = rng.normal(0.3 * arm, np.where(arm == 1, sd, 1))
    design = art.parse(f"arm ~ Categorical({list(range(n_arms))})")
    ours = art.effects("y ~ arm", {"arm": arm, "y": y}, design).table.iloc[0]
    low, high = stats.ttest_ind(y[arm == 1], y[arm == 0], equal_var=False).confidence_interval()
    return {"ours": ours.high - ours.low, "welch": high - low}


def welch(runs):
    for rows, n_arms, sd in itertools.product((40, 100, 1000), (2, 3), (1, 2)):
        widths = over_runs(against_welch, runs, rows, n_arms, sd).median()
        print(f"{rows} rows, {n_arms} arms, sd {sd}: {widths.ours / widths.welch:.3f} of Welch's", flush=True)


def timed(rows, n_arms, rule, formula):
    """In a process of its own, for the sake of its peak memory. That includes the data."""
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"arm": rng.integers(n_arms, size=rows), "y": 1.0 * (rng.random(rows) < 0.3)})
    if "x" in formula:
        log["x"] = rng.normal(size=rows)
    head = f"y ~ Outcome()\nwave ~ Batch(size={rows // 10})\n"
    design = art.parse(f"{head}arm ~ Categorical({list(range(n_arms))}, {rule})")
    art.effects("y ~ arm", {"arm": [0, 1] * 9, "y": range(18)}, art.parse("arm ~ Bernoulli(0.5)"))  # imports
    start = time.perf_counter()
    found = art.effects(formula, log, design)
    seconds = time.perf_counter() - start
    assert np.isfinite(found.tidy()["low"]).all()
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def speed(runs):
    jobs = [("1", "y ~ arm"), ("thompson(y, by=arm, floor=0.99)", "y ~ arm"), ("1", "y ~ arm + x")]
    for (rows, n_arms), (rule, formula) in itertools.product([(10**7, 3), (30_000, 300)], jobs):
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            seconds, gigabytes = process.submit(timed, rows, n_arms, rule, formula).result()
        print(
            f"{rows:,} rows, {n_arms} arms, {rule}, {formula}: {seconds:.1f} s, {gigabytes:.2f} GB",
            flush=True,
        )


if __name__ == "__main__":
    run_studies(__doc__, [speed, welch, grid, means], runs=1000)
