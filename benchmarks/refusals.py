"""How soon a job of too great a size is refused: `python -m benchmarks.refusals`. It fails beyond 2 s."""

import os
import resource
import sys
import tempfile
import time
import warnings

import numpy as np
import pandas as pd

import artstat as art

MOST_SECONDS = 2
MOST_BYTES = 4 * 10**9
"""Of address space, much of which the libraries reserve and never use."""

COIN = art.parse('arm ~ Categorical(["A", "B"])')
WAVES = art.parse('wave ~ Batch(size=1000)\narm ~ Categorical(["A", "B"])')
CHANCES = art.responses.bernoulli([0.5, 0.5])
NUMBERS = [f"I(x + {shift})" for shift in range(30)]
EVERY_ROW, COLUMNS, CONSTANT = "different value in every row", "at most 3,000", "constant in it is too large"


def log_of(rows):
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "arm": rng.choice(["A", "B"], rows),
            "y": rng.normal(size=rows),
            "x": rng.normal(size=rows),
            "id": [f"u{row}" for row in range(rows)],
            "pair": [f"p{row // 2}" for row in range(rows)],
            "a": [f"{group}a" for group in rng.integers(200, size=rows)],
            "b": [f"{group}b" for group in rng.integers(200, size=rows)],
        }
    )


def with_term(term, function=art.randomization_test, design=COIN, **options):
    return lambda log: function(f"y ~ arm + {term}", log, design, **options)


def with_arms(function, arms):
    design = art.parse(f"arm ~ Categorical({list(range(arms))})")
    return lambda log: function("y ~ arm", log.assign(arm=log.index % arms), design, statistic="f")


def simulated(formula, response):
    return lambda log: art.power(formula, COIN, response, len(log), covariates=log[["id"]])


REFUSED = {
    "an id, in a test": (with_term("id"), EVERY_ROW),
    "an id, in effects": (with_term("id", art.effects), EVERY_ROW),
    "an id, in an interval": (with_term("id", art.confidence_interval, level="B", reference="A"), EVERY_ROW),
    "an id, in a report": (with_term("id", art.report, path="report.html"), EVERY_ROW),
    "an id, in a power study": (simulated("y ~ arm + id", CHANCES), EVERY_ROW),
    "an id, in a response": (simulated("y ~ arm", art.responses.linear("id", {})), COLUMNS),
    "a measurement as categories": (with_term("C(x)"), EVERY_ROW),
    "pairs, in means": (with_term("pair", art.means), COLUMNS),
    "pairs, in a lasso": (with_term("pair", statistic="lasso"), COLUMNS),
    "pairs, stagewise": (with_term("pair", design=WAVES, method="stagewise"), COLUMNS),
    "pairs, at looks": (with_term("pair", art.sequential_test, looks=[5000, 8000]), COLUMNS),
    "crossed groups": (with_term("a:b"), COLUMNS),
    "groups crossed with the target": (with_term("arm:a:b"), COLUMNS),
    "many arms": (with_arms(art.randomization_test, 4000), COLUMNS),
    "many pairs of arms": (with_arms(art.pairwise_tests, 4000), "control="),
    "a spline": (with_term("bs(x, df=20000)"), COLUMNS),
    "a polynomial": (with_term("poly(x, 20000)"), COLUMNS),
    "a tensor": (with_term("te(cr(x, df=60), cr(t, df=60))"), COLUMNS),
    "all interactions": (with_term(" * ".join(NUMBERS)), "10,000 terms"),
    "a power of terms": (with_term(f"({' + '.join(NUMBERS)}) ** 10"), "10,000 terms"),
    "one long interaction": (with_term(":".join(f"I(x > {cut})" for cut in range(30))), "at most 12"),
    "a huge number": (with_term("I(x * 9 ** 9 ** 9)"), CONSTANT),
    "a huge shift": (with_term("I(x * (1 << 10 ** 11))"), CONSTANT),
    "a huge list": (with_term("x.isin([1] * 10 ** 10)"), CONSTANT),
    "a huge list of lists": (with_term("np.isin(x, [[0] * 10 ** 6] * 300)"), CONSTANT),
    "a huge power of lists": (with_term("I(x + np.power([10 ** 30], [10 ** 8]))"), CONSTANT),
    "many knots": (with_term("bs(x, knots=[0] * 10 ** 5)"), COLUMNS),
    "a huge text": (with_term("I(id == '%99999999999d' % 1)"), CONSTANT),
    "repeated cells": (with_term("I(id * 10 ** 9 == 'u')"), "column of text"),
    "many looks": (with_term("x", art.sequential_test, looks=range(1, 10**9)), "1,000 looks"),
}
"""Each call takes a log, and has the words of its refusal."""


def seconds_to_refuse(call, log):
    start = time.perf_counter()
    try:
        call(log)
    except art.ArtError:
        return time.perf_counter() - start
    sys.exit("It was not refused.")


def main():
    warnings.simplefilter("ignore", art.ArtWarning)
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    log = log_of(30_000)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        times = {case: seconds_to_refuse(call, log) for case, (call, _) in REFUSED.items()}
    for case, seconds in times.items():
        print(f"{seconds:5.2f} s  {case}")
    sys.exit(max(times.values()) > MOST_SECONDS)


if __name__ == "__main__":
    main()
