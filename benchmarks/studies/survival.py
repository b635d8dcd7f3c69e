"""The coverage of hazard ratios and of mean survival, as docs/method/survival.md reports it.

    python -m benchmarks.studies.survival [--runs N] [study ...]

The logs come from tests/estimation/trials.py, which shares no code with artstat.
"""

import math

import numpy as np
import pandas as pd

import artstat as art
from artstat.study.verdicts import trusting_the_log
from benchmarks.studies.effects import over_runs, run_studies
from benchmarks.studies.measuring import REFUSED, judged, parsed, print_rates, rates
from tests.estimation.trials import HORIZON, Rule, World, cut_at, trial

LAST_DATE = 30
FRESH_SEEDS = 100_000  # beyond those of any other study here
LOOKS = (10, 14, 18, 22, 26, 30, 36)
RULES = {
    "C opens late": Rule("late"),
    "Ten batches, floor 0.3": Rule("bandit", batch=60, floor=0.3),
    "Ten batches, no floor": Rule("bandit", batch=60),
    "Row by row, no floor": Rule("bandit"),
    "A declared rule, batches of 20": Rule("posterior", batch=20),
    "Shares follow frailty": Rule("bandit", batch=10, floor=0.3, by_frailty=True),
    "The same, own probability only": Rule("bandit", floor=0.3, by_frailty=True, own_only=True),
}


def intervals(log, rule, world, hazard_terms="arm", **options):
    """A record for each quantity whose truth the world fixes, for C against A and for B against A."""
    formulas = {}
    if world.effect != "gain":
        formulas["hazard ratio"] = (f"Surv(time, died == 1) ~ {hazard_terms}", world.hazard_ratios)
    if world.effect != "hazard":
        formulas["mean survival"] = (f"rmst(time, died == 1, {HORIZON}) ~ arm", world.gains)
    records = {}
    for quantity, (formula, truths) in formulas.items():
        try:
            with trusting_the_log():
                table = art.effects(formula, log, parsed(rule.design), **options).table
        except art.DataError:
            records |= {(quantity, level): REFUSED for level in "BC"}
            continue
        for row, truth in zip(table.itertuples(), truths[1:], strict=True):
            ends = (row.low, row.high, truth)
            if quantity == "hazard ratio":
                ends = [math.log(end) if end else -math.inf for end in ends]
            records[quantity, row.level] = judged(*ends)
    return records


def one_run(seed, rule, world):
    log = cut_at(trial(rule, world, np.random.default_rng([seed, 34])), LAST_DATE)
    # A hazard ratio other than 1 is constant only among patients who are equally frail.
    adjusts = world.frailty != 1 and world.effect == "hazard"
    return intervals(log, rule, world, "arm + frail" if adjusts else "arm")


def one_watched_run(seed, rule, world):
    """An interval misses if it does so at any look. Its width is that at the last."""
    log = trial(rule, world, np.random.default_rng([seed, 35]))
    looks = [intervals(cut_at(log, date), rule, world, anytime=True) for date in LOOKS]
    records = {}
    for key, last in looks[-1].items():
        records[key] = last | {side: any(look[key][side] for look in looks) for side in ("above", "below")}
    return records


def print_setting(label, measure, runs, rule, world):
    found = over_runs(measure, runs, rule, world)
    for quantity, level in found.columns:
        records = pd.DataFrame(found[quantity, level].tolist())
        print_rates(f"{label}; effect {world.effect}; {quantity} of {level}", rates(records))


def adaptive(runs):
    """The hazard falls threefold over the two years of entry."""
    for label, rule in RULES.items():
        for effect in ("none", "hazard", "gain"):
            world = World(effect, frailty=3 if rule.by_frailty else 1, median=8 if rule.by_frailty else 10)
            print_setting(label, one_run, runs, rule, world)


def few(runs):
    """Few patients, few events, and few clusters."""
    small = Rule("bandit", batch=15, n=150)
    for effect in ("none", "hazard", "gain"):
        print_setting("150 patients, ten batches, no floor", one_run, runs, small, World(effect))
    rare = World("hazard", median=200)
    print_setting("Rare events, ten batches, no floor", one_run, runs, Rule("bandit", batch=60), rare)
    print_setting("Rare events, even shares", one_run, runs, Rule("even"), World(median=200))
    print_setting("30 wards", one_run, runs, Rule("even", wards=30), World())


def one_fresh_run(seed, rule, world):
    return one_run(seed + FRESH_SEEDS, rule, world)


def hardest(runs):
    """On other seeds: the setting that covered least, and a bandit that learns of most events at once."""
    print_setting("C opens late", one_fresh_run, runs, RULES["C opens late"], World("hazard"))
    print_setting("Quick events, no floor", one_fresh_run, runs, Rule("bandit", batch=24), World(median=0.7))


def declared(runs):
    """On other seeds: the declared rule, which was next in covering least."""
    label = "A declared rule, batches of 20"
    for effect in ("none", "hazard"):
        print_setting(label, one_fresh_run, runs, RULES[label], World(effect))


def long_batches(runs):
    """Two batches of 1,000, over which the hazard falls tenfold."""
    rule = Rule("bandit", batch=1000, floor=0.5, n=2000)
    for effect in ("hazard", "gain"):
        print_setting("Two long batches", one_fresh_run, runs, rule, World(effect, drift=10, median=5))


def anytime(runs):
    """Seven looks by date, from month 10 to month 36."""
    print_setting("Even shares", one_watched_run, runs, Rule("even"), World(drift=1))
    print_setting("Ten batches, no floor", one_watched_run, runs, Rule("bandit", batch=60), World())


if __name__ == "__main__":
    run_studies(__doc__, [adaptive, few, hardest, declared, long_batches, anytime], runs=1000)
