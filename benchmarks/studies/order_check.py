"""The order check's refusals and cost: `python -m benchmarks.studies.order_check [logs]`.

Each design gets so many honest logs of each size, and a tenth as many that are then put in each wrong order.
"""

import sys
import time

import numpy as np
import pandas as pd

import artstat as art
from artstat.study.checks import order
from artstat.study.reading import read_question
from tests.study.ordered_logs import DESIGNS, design_of, honest_log, objection

SIZES = (24, 60, 200)
FORMULA = "y ~ arm + t"


def by(*columns):
    return lambda log: log.sort_values(list(columns), kind="stable")


def with_no_groups(log):
    return by("site", "arm")(log).drop(columns="site")


WRONG = {
    "by level": by("arm"),
    "by level within sites of 10": by("site", "arm"),
    "the same, with no column of sites": with_no_groups,
    "by level within pairs": by("pair", "arm"),
    "by outcome": by("y"),
    "by outcome within sites of 10": by("site", "y"),
    "newest first, with times": lambda log: log.assign(timestamp=2e9 + log.index)[::-1],
}
TRIED_WRONG = ("coin", "five levels", "shuffle", "dose", "bandit")


def false_alarms(count: int) -> None:
    total = 0
    for name in DESIGNS:
        design = design_of(name)
        refused = 0
        for n in SIZES:
            for seed in range(count):
                found = objection(FORMULA, honest_log(design, n, seed), design, looks=[n // 2])
                refused += found is not None
        print(f"Honest, {name}: {refused} of {count * len(SIZES):,} refused", flush=True)
        total += refused
    print(f"Honest, all: {total} of {count * len(SIZES) * len(DESIGNS):,}")


def misses(count: int) -> None:
    print(f"\nRefused, of {count * len(TRIED_WRONG)} logs of each size: {SIZES}")
    refused = pd.DataFrame(0, list(WRONG), SIZES)
    for name in TRIED_WRONG:
        design = design_of(name)
        for n in SIZES:
            for seed in range(count):
                log = honest_log(design, n, seed)
                log = log[["arm", "y", "site", "pair"]]
                for how, reorder in WRONG.items():
                    refused.loc[how, n] += objection(FORMULA, reorder(log), design) is not None
    print(refused.to_string())


def cost(n_rows: int, n_levels: int, n_unused: int) -> None:
    rng = np.random.default_rng(0)
    columns = {f"x{place}": rng.integers(5, size=n_rows) for place in range(n_unused)}
    log = pd.DataFrame({"arm": rng.integers(n_levels, size=n_rows), "y": rng.normal(size=n_rows), **columns})
    log["assigned_at"] = pd.to_datetime(np.arange(n_rows), unit="s")
    design = art.parse(f"arm ~ Categorical({list(range(n_levels))})")
    question = read_question(FORMULA, log, design)
    model = question.model(["arm"])
    start = time.process_time()
    assert not list(order.check_question(question, model))
    print(
        f"{n_rows:,} rows, {n_levels} levels, {n_unused} unused columns: {time.process_time() - start:.3f} s"
    )


if __name__ == "__main__":
    logs = int(sys.argv[1]) if sys.argv[1:] else 200
    false_alarms(logs)
    misses(logs // 10)
    for sizes in ((1000, 2, 0), (10_000, 300, 0), (10_000, 2, 500), (10_000_000, 2, 2)):
        cost(*sizes)
