"""How the studies of estimates judge an interval, and time a call."""

import functools
import math
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import artstat as art

LEAST_COVERAGE = 0.93
MOST_ON_A_SIDE = 0.045
FRESH_RUNS_PER_RUN = 10
"""For a setting that misses a goal, as some of so many will by chance."""

REFUSED = {"above": False, "below": False, "refused": True, "unbounded": False, "silent": True}


@functools.cache
def parsed(text):
    return art.parse(text)


def judged(low, high, truth):
    """One run's record. An interval with one infinite end, as a ratio's may have, can miss at the other."""
    is_bounded = math.isfinite(low) and math.isfinite(high)
    return {
        "above": low > truth,
        "below": high < truth,
        "refused": False,
        "unbounded": not is_bounded,
        "silent": not (math.isfinite(low) or math.isfinite(high)),
        "width": high - low if is_bounded else math.inf,
    }


def rates(records):
    """Of a table of runs. Those that were refused, or gave no finite end, don't count as covering."""
    answered = records[~records.silent]
    above = answered.above.mean()
    below = answered.below.mean()
    return {
        "covers": 1 - above - below,
        "above": above,
        "below": below,
        "refused": records.refused.mean(),
        "unbounded": records.unbounded.mean(),
        "width": answered.width.median() if len(answered) else math.nan,
    }


def meets_goal(found):
    return found["covers"] >= LEAST_COVERAGE and max(found["above"], found["below"]) <= MOST_ON_A_SIDE


def print_rates(label, found):
    print(f"{label}: " + ", ".join(f"{name} {value:.4g}" for name, value in found.items()), flush=True)


def settled_rates(label, records, run):
    """Print a setting's rates. If they miss the goal, those of `run(runs, first_seed)` take their place."""
    found = rates(records)
    print_rates(label, found)
    if meets_goal(found):
        return found
    fresh_runs = FRESH_RUNS_PER_RUN * len(records)
    found = rates(run(fresh_runs, len(records)))
    print_rates(f"    in {fresh_runs:,} fresh runs", found)
    if not meets_goal(found):
        print("    MISSES THE GOAL", flush=True)
    return found


def print_extremes(table):
    """Of a table with each setting's rates."""
    print(f"Covers from {table.covers.min():.3f} to {table.covers.max():.3f}. The most in any setting:")
    print(table[["above", "below", "refused", "unbounded"]].max().round(3).to_string(), flush=True)


def cost_of_effects(formula, log, design, **options):
    """Seconds, and the process's peak memory in gigabytes. That includes the data."""
    art.effects("y ~ arm", {"arm": [0, 1] * 9, "y": range(18)}, art.parse("arm ~ Bernoulli(0.5)"))  # imports
    start = time.perf_counter()
    found = art.effects(formula, log, design, **options)
    seconds = time.perf_counter() - start
    assert np.isfinite(found.tidy()["low"]).all()
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def print_cost(label, measure, *arguments):
    """Measure in a process of its own, for the sake of its peak memory."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        seconds, gigabytes = process.submit(measure, *arguments).result()
    print(f"{label}: {seconds:.1f} s, {gigabytes:.2f} GB", flush=True)
