"""Counts that stand for 20 million people: reading them, the default test and the effects."""

import resource
import subprocess
import sys
import time

import numpy as np
import pandas as pd
from scipy import special

import artstat as art

PEOPLE = 20_000_000
DAYS = 60
RATES = {"A": 0.05, "B": 0.05, "C": 0.0502, "D": 0.0501}
ARMS = 'arm ~ Categorical(["A", "B", "C", "D"]'
DESIGNS = {
    "even shares": f"{ARMS})",
    "Thompson by day": f"day ~ Batch()\nsales ~ Outcome()\n{ARMS}, weights=thompson(sales, by=arm))",
    "Logged daily shares": f'day ~ Batch()\n{ARMS}, weights=Logged(["pA", "pB", "pC", "pD"]))',
}
GRID = np.linspace(0.04, 0.06, 4001)[:, None]
"""After one day each posterior lies well inside it, and at the end it still spans hundreds of its points."""


def chances_of_being_best(wins: np.ndarray, losses: np.ndarray) -> np.ndarray:
    below = special.betainc(1 + wins, 1 + losses, GRID)
    middles = ((below[1:] + below[:-1]) / 2).clip(min=1e-300)
    chances = (np.diff(below, axis=0) * middles.prod(axis=1, keepdims=True) / middles).sum(axis=0)
    return chances / chances.sum()


def daily_export(design: str) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    wins = np.zeros(len(RATES))
    losses = np.zeros(len(RATES))
    days = []
    for day in pd.date_range("2024-03-01", periods=DAYS).strftime("%Y-%m-%d"):
        shares = np.full(len(RATES), 1 / len(RATES))
        if design != "even shares" and wins.any():
            shares = chances_of_being_best(wins, losses)
        users = rng.multinomial(PEOPLE // DAYS, shares)
        sales = rng.binomial(users, list(RATES.values()))
        wins += sales
        losses += users - sales
        columns = {"day": day, "arm": list(RATES), "users": users, "sales": sales}
        if design == "Logged daily shares":
            columns |= {f"p{arm}": share for arm, share in zip(RATES, shares, strict=True)}
        days.append(pd.DataFrame(columns))
    return pd.concat(days, ignore_index=True)


def measure(name: str) -> None:
    export = daily_export(name)
    design = art.parse(DESIGNS[name])
    clock = [time.process_time()]
    log = art.read_counts(export, total="users", successes="sales")
    clock.append(time.process_time())
    art.randomization_test("sales ~ arm", log, design)
    clock.append(time.process_time())
    art.effects("sales ~ arm", log, design)
    clock.append(time.process_time())

    reading, test, effects = np.diff(clock)
    bytes_in_unit = 1 if sys.platform == "darwin" else 1024
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_in_unit / 1e9
    print(
        f"  {name}: {clock[-1] - clock[0]:.1f} s (reading {reading:.1f}, test {test:.1f}, effects "
        f"{effects:.1f}) and {gigabytes:.2f} GB; the goal is 10 s and 1.5 GB"
    )


def counts() -> None:
    """Counts of 20 million people, in 60 days and 4 arms: read_counts, the default test and effects"""
    for name in DESIGNS:  # a process each, for its own peak of memory
        subprocess.run([sys.executable, "-m", "benchmarks.speed.counts", name], check=True)


if __name__ == "__main__":
    measure(sys.argv[1])
