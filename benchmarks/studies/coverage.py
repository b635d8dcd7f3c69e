"""The coverage, width and speed of `effects` and `means`, as docs/method/estimates.md reports them.

    python -m benchmarks.studies.coverage [--runs N] [study ...]

Every log comes from tests/estimation/experiments.py or from here, and no simulator shares code with artstat.
`grid` takes about 25 minutes on two cores.
"""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import artstat as art
from benchmarks.studies.effects import over_runs, run_studies
from benchmarks.studies.measuring import (
    REFUSED,
    cost_of_effects,
    judged,
    parsed,
    print_cost,
    print_extremes,
    settled_rates,
)
from tests.estimation.experiments import DESIGNS, OUTCOMES, World


def one_run(seed, make, world, function, first_seed):
    """For B's effect against A, or for B's mean."""
    experiment = make(world, np.random.default_rng([first_seed + seed, 30]))
    try:
        found = function("y ~ arm", experiment.log, parsed(experiment.design), cluster=experiment.cluster)
    except art.DataError:
        return REFUSED
    row = found.table[found.table.level == "B"].iloc[0]
    truth = world.means[1] - (world.means[0] if function is art.effects else 0)
    return judged(row.low, row.high, truth)


def runs_of(make, world, function, runs, first_seed=0):
    return over_runs(one_run, runs, make, world, function, first_seed)


def crossed(runs, function, conditions):
    rows = []
    for make, outcome, (drifts, varies) in itertools.product(DESIGNS, OUTCOMES, conditions):
        world = World(outcome, drifts, varies)
        run = partial(runs_of, make, world, function)
        found = settled_rates(f"{make.__name__} {world}", run(runs), run)
        rows.append({"design": make.__name__, "outcome": outcome, **found})
    table = pd.DataFrame(rows)
    print(table.pivot_table("covers", "design", "outcome", "min", sort=False).round(3).to_string())
    print_extremes(table)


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
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"arm": rng.integers(n_arms, size=rows), "y": 1.0 * (rng.random(rows) < 0.3)})
    if "x" in formula:
        log["x"] = rng.normal(size=rows)
    head = f"y ~ Outcome()\nwave ~ Batch(size={rows // 10})\n"
    design = art.parse(f"{head}arm ~ Categorical({list(range(n_arms))}, {rule})")
    return cost_of_effects(formula, log, design, accept="fit")  # the log is even under any rule


def speed(runs):
    jobs = [("1", "y ~ arm"), ("thompson(y, by=arm, floor=0.99)", "y ~ arm"), ("1", "y ~ arm + x")]
    for (rows, n_arms), (rule, formula) in itertools.product([(10**7, 3), (30_000, 300)], jobs):
        print_cost(f"{rows:,} rows, {n_arms} arms, {rule}, {formula}", timed, rows, n_arms, rule, formula)


if __name__ == "__main__":
    run_studies(__doc__, [speed, welch, grid, means], runs=1000)
