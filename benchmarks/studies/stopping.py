"""The figures of docs/method/stopping.md.

    python -m benchmarks.studies.stopping [--runs N] [study ...]

The logs of the sequential test come from a simulator here, and those of the intervals from
tests/inference/bandits.py. Neither shares code with artstat.
"""

import time
from dataclasses import replace

import numpy as np
import pandas as pd

import artstat as art
from artstat.system.settings import one_thread
from benchmarks.studies.effects import over_runs, run_studies
from benchmarks.studies.follow_ups import rate
from tests.inference.bandits import Bandit

LOOKS = [100, 200, 300, 400, 500]
THOMPSON = 'arm ~ Categorical(["A", "B"], thompson(y, by=arm, floor=0.2))'
BANDIT = art.parse(f"y ~ Outcome()\nwave ~ Batch(size=50)\n{THOMPSON}")
BLOCKS = art.parse('site ~ Covariate()\narm ~ Quota(["A", "B"], within=site, block=[2, 4, 6])')


def bandit_log(seed, effect, drift=0.0, is_late=False):
    """If outcomes are late, failures take longer than successes."""
    rng, arm, y, seen = np.random.default_rng([seed, 17]), *np.zeros((3, 500), dtype=int)
    for start in range(0, 500, 50):
        rows, known = np.arange(start, start + 50), np.flatnonzero(seen[:start] <= start)
        counts, wins = np.bincount(arm[known], minlength=2), np.bincount(arm[known], y[known], 2)
        best = rng.beta(1 + wins, 1 + counts - wins, (50, 2)).argmax(axis=1)
        arm[rows] = np.where(rng.random(50) < 0.2, rng.integers(2, size=50), best)
        y[rows] = rng.random(50) < 0.35 + effect * arm[rows] + drift * (rows / 500 - 0.5)
        seen[rows] = start + 50 + 50 * is_late * rng.integers(4 - 2 * y[rows])
    return pd.DataFrame({"arm": np.array(["A", "B"])[arm], "y": y, "y_visible_from": seen})


def blocks_log(seed, drift):
    rng = np.random.default_rng([seed, 18])
    site, arm = rng.integers(7, size=500), np.empty(500, dtype=object)
    for rows in (np.flatnonzero(site == one) for one in range(7)):
        blocks = [rng.permutation(["A", "B"] * half) for half in rng.integers(1, 4, len(rows))]
        arm[rows] = np.concatenate(blocks)[: len(rows)]
    y = site + drift * np.arange(500) / 100 + rng.standard_t(3, 500)
    return pd.DataFrame({"site": site, "arm": arm, "y": y})


def stopped(seed, make, design, options):
    log, shared = make(seed), {"statistic": "f", "n_resamples": 1999, "rng": seed} | options
    found = {"one look": art.sequential_test("y ~ arm", log, design, looks=[500], **shared).rejected}
    for spending in ("obrien_fleming", "pocock"):
        result = art.sequential_test("y ~ arm", log, design, looks=LOOKS, spending=spending, **shared)
        found |= {spending: result.rejected, f"{spending} rows": result.stopped_at or 500}
    return found


def compared(runs, label, make, design=BANDIT, **options):
    found = over_runs(stopped, runs, make, design, options)
    rules = (
        f"{x} {rate(found[x])} ({found[f'{x} rows'].mean():.0f} rows)" for x in ("obrien_fleming", "pocock")
    )
    loss = found["one look"].astype(int) - found["obrien_fleming"]
    print(
        f"{label}: one look {rate(found['one look'])}, {', '.join(rules)}; "
        f"obrien_fleming loses {loss.mean():.3f} ± {loss.sem():.3f}",
        flush=True,
    )


def peeked(seed):
    log, options = (
        bandit_log(seed, 0, 0.4),
        {"statistic": "f", "n_resamples": 199, "accept": "size", "rng": seed},
    )
    return any(art.randomization_test("y ~ arm", log[:n], BANDIT, **options).pvalue <= 0.05 for n in LOOKS)


def power(runs):
    print(f"an ordinary test at each look: {rate(over_runs(peeked, runs)[0])}", flush=True)
    compared(runs, "no effect, drift", lambda seed: bandit_log(seed, 0, 0.4))
    for effect in (0.16, 0.25):
        compared(runs, f"effect {effect}", lambda seed, effect=effect: bandit_log(seed, effect))


def level(runs):
    signed, few = {"statistic": "mean_difference", "alternative": "two-sided"}, {"n_resamples": 399}
    compared(
        runs, "late outcomes, auto", lambda seed: bandit_log(seed, 0, 0.4, True), statistic="auto", **few
    )
    compared(
        runs, "hidden blocks in sites, two-sided", lambda seed: blocks_log(seed, 1), BLOCKS, **signed, **few
    )


def watched(seed, bandit, weights, is_revenue=False):
    log, design = bandit.log(seed), bandit.design(weights)
    found, truth = {}, bandit.means[1] - bandit.means[0]
    if is_revenue:  # the amounts have a mean of 1
        log["y"] = log["y"] * np.random.default_rng([seed, 19]).lognormal(-0.5, 1, len(log))
    for anytime in (False, True):
        sizes = np.geomspace(20, bandit.n, 20).round().astype(int)
        tables = [art.effects("y ~ arm", log[:n], design, anytime=anytime).tidy().iloc[0] for n in sizes]
        found[f"missed {anytime}"] = any(not row["low"] <= truth <= row["high"] for row in tables)
        found[f"width {anytime}"] = tables[-1]["high"] - tables[-1]["low"]
    return found


def anytime(runs):
    even = Bandit(n=2000, batch=2000)
    settings = {
        "Batches of 50, floor 0.15, drift": (Bandit(n=2000, batch=50, floor=0.15, drift=0.4), None),
        "Row by row, no floor, drift": (Bandit(n=500, batch=1, drift=0.4), None),
        "Row by row, no floor, spreads 3, 1, 1": (Bandit((0, 0.3, 0.5), 500, 1, spreads=(3, 1, 1)), None),
        "Even shares, rates 0.02 and 0.04": (replace(even, means=(0.02, 0.04, 0.03)), "1"),
        "Even shares, lognormal revenue from 5% and 10%": (replace(even, means=(0.05, 0.1, 0.07)), "1", True),
    }
    for label, setting in settings.items():
        found = over_runs(watched, runs // 10, *setting)  # each has 40 analyses
        ratio = (found["width True"] / found["width False"]).median()
        print(
            f"{label}: some look missed in {rate(found['missed True'])}, against "
            f"{rate(found['missed False'])}; {ratio:.2f} times as wide at the end",
            flush=True,
        )


def cost(runs):
    """The quickest of five, on one core."""
    even, quick = 'arm ~ Categorical(["A", "B"])', art.responses.bernoulli([0.35, 0.35])
    jobs = [
        ("Batches of 50", str(BANDIT), 500, "f", 9999),
        ("Batches of 50, auto", str(BANDIT), 500, "auto", 9999),
        ("Row by row", f"y ~ Outcome()\n{THOMPSON}", 500, "f", 9999),
        ("Row by row", f"y ~ Outcome()\n{THOMPSON}", 10_000, "f", 999),
        ("Batches of 10,000", f"y ~ Outcome()\nwave ~ Batch(size=10000)\n{THOMPSON}", 10**6, "f", 9999),
        ("Even shares", even, 500, "f", 9999),
        ("Even shares", even, 10**6, "f", 9999),
        ("Blocks of 4", 'arm ~ Quota(["A", "B"], block=4)', 500, "f", 9999),
        ("Blocks of 4", 'arm ~ Quota(["A", "B"], block=4)', 10_000, "f", 9999),
        ("Batches of 50, lasso", str(BANDIT), 500, "lasso", 199),
    ]
    for label, text, n, statistic, copies in jobs:
        design = art.parse(text)
        given = "y ~ arm", art.simulate(design, quick, n, rng=0), design
        options, looks = (
            {"statistic": statistic, "n_resamples": copies, "rng": 0},
            [n * k // 5 for k in range(1, 6)],
        )
        one = seconds(art.randomization_test, *given, **options)
        five = seconds(art.sequential_test, *given, looks=looks, **options)
        print(
            f"{label}, n = {n:,}: {one:.3f} s; five looks {five:.3f} s, or {five / one:.2f} times", flush=True
        )


def seconds(function, *arguments, **options):
    times = []
    for _ in range(5):
        with one_thread():
            start = time.perf_counter()
            function(*arguments, **options)
            times.append(time.perf_counter() - start)
    return min(times)


if __name__ == "__main__":
    run_studies(__doc__, [cost, power, level, anytime], runs=3000)
