"""A digest of many seeded results, one per line: `python -m benchmarks.seeded > before.txt`.

Run it before and after a change that should alter no result, and compare the two files. It uses public
names alone, so it runs on any release. The last digits depend on the processor, so no output is kept.
"""

import hashlib
import json
import re
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

import artstat as art
from artstat import testing

FORMULAS = Path(__file__).parents[1] / "formulas"
ARMS = 'arm ~ {}(["A", "B", "C"], weights={})'
BATCH = "wave ~ Batch(size=10)\n"
OTHERS = {
    "quota": ARMS.format("Quota", "[1, 2, 4]"),
    "unfinished quota": "n = 500\nwave ~ Batch(size=25)\n" + ARMS.format("Quota", "thompson(y, arm)"),
    "noisy quota": BATCH + ARMS.format("Quota", "1 + past.mean(y, arm) + abs(Normal(0, 0.3))"),
    "quota as evidence": BATCH + "arm ~ Bernoulli(0.4)\nz ~ Quota([0, 1], [1, 1 + past.sum(arm) / 50])",
    "estimated": BATCH + ARMS.format("Categorical", "thompson(y, arm, draws=20, floor=0.2)"),
    "drawn Thompson": ARMS.format("Categorical", "best(Beta(1 + past.sum(y, arm), 1 + past.count(by=arm)))"),
    "no spread": ARMS.format("Categorical", "0.1 + best(Uniform(past.mean(y, arm), past.mean(y, arm)))"),
    "std and last": ARMS.format("Categorical", "softmax(past.std(y, arm) + past.last(y, arm, within=site))"),
    "Bayes": 'arm ~ Categorical(["A", "B", "C"])\nz ~ Bernoulli(where(arm == "A", 0.8, 0.3))',
    "lagged": "arm ~ Bernoulli(0.5)\nz ~ Bernoulli(0.45 + 0.1 * past.last(arm, empty=0.5))",
    "normal": "arm ~ Normal(past.mean(y * arm), 1 + past.std(arm))",
    "uniform": BATCH + "arm ~ Uniform(0, 1 + past.mean(y))\nz ~ Normal(arm, 2)",
    "beta": "arm ~ Beta(1 + past.sum(y) / 9 + abs(Normal(0, 1)), 2)",
    "each": "arm ~ Paired([1, 2, 3], each=1 + past.sum(y, by=arm) / 9)",
    "pairs": "arm ~ Paired([1, 2, 3], pairs([1, 2, 3], 1 + past.count(by=arm_left) % 3, same=0.5))",
    "lookup": ARMS.format("Categorical", '{"n": [1, 2, 3], "s": [3, 1, 1]}[site] * (1 + isin(t, [1, 5]))'),
}
LARGE = {
    "cells": ("wave ~ Batch(size=20000)\n" + ARMS.format("Categorical", "thompson(y, arm)"), 100_000, 600),
    "quota cells": ("wave ~ Batch(size=20000)\n" + ARMS.format("Quota", "thompson(y, arm)"), 100_000, 600),
    "table": ("age ~ Covariate()\n" + ARMS.format("Categorical", "[1, 2, exp(age)]"), 20_000, 2600),
    **{f"row loop, {name}": (OTHERS[name], 300, 80_000) for name in ("std and last", "normal", "beta")},
    **{f"row loop, {name}": (OTHERS[name], 300, 40_000) for name in ("drawn Thompson", "each", "pairs")},
}
STATISTICS = [
    "f",
    "max_mean",
    "max_z",
    "mean_difference",
    "lasso",
    Ridge(),
    lambda rows: rows.iloc[::2].y.sum(),
]


def digest(name, work):
    try:
        found = work()
    except (art.ArtError, AssertionError) as error:
        found = f"{type(error).__name__}: {error}"
    print(name, hashlib.sha256(as_text(found).encode()).hexdigest()[:16], as_text(found)[:70].split("\n")[0])


def as_text(found):
    if isinstance(found, pd.DataFrame):
        return found.drop(columns="assigned_at", errors="ignore").to_csv()
    if isinstance(found, str) or found is None:
        return str(found)
    kept = ("pvalue", "pvalues", "null_distribution", "null_weights", "pieces", "estimate", "checks", "notes")
    values = {name: getattr(found, name) for name in (*kept, "propensities") if hasattr(found, name)}
    return json.dumps(values, default=np.ndarray.tolist) + found.summary()


def parsed(text, outcome="Outcome()"):
    return art.parse(f"y ~ {outcome}\nsite ~ Covariate()\n{text}")


def covariates(design, n):
    rng = np.random.default_rng(0)
    given = {"site": rng.choice(["n", "s"], n), "sex": rng.choice(["f", "m"], n), "age": rng.normal(size=n)}
    if "cluster=" in str(design):
        given |= {"stratum": np.arange(n) // 12, "cluster": np.arange(n) // 3}
    return given | {name: np.arange(n) // 15 for name in re.findall(r"(\w+) ~ Batch\(\)", str(design))}


def log_of(design, n, spread=False):
    def response(rows, rng):
        return rng.random(len(rows)) if spread else rng.random(len(rows)) < 0.4

    return art.simulate(design, response, n, covariates=covariates(design, n), rng=1)


def run_live(design, log, outcome):
    with tempfile.TemporaryDirectory() as folder:
        given = pd.DataFrame(covariates(design, len(log))).assign(unit=range(len(log)))
        for first in range(0, len(log), 15):
            trial = art.Experiment(Path(folder) / "trial.db", design, rng=3)
            trial.assign_batch(given[first : first + 15])
            trial.record_batch(given[["unit"]].assign(**{outcome: 1.0 * log[outcome]})[: first + 12])
        return trial.data()


def one_design(name, design, formula, target):
    log, outcome = log_of(design, 60), formula.split()[0]
    test = partial(
        art.randomization_test, formula, design=design, target=target, n_resamples=39, accept="size", rng=2
    )
    digest(f"{name}: simulate", lambda: log)
    for statistic in STATISTICS:
        label = statistic if isinstance(statistic, str) else type(statistic).__name__
        for method in ("natural", "weighted"):
            data = log.assign(y=log[outcome])
            digest(f"{name}: {label}, {method}", partial(test, data, statistic=statistic, method=method))
    for method in ("natural", "weighted"):
        digest(f"{name}: listed, {method}", partial(test, log_of(design, 5), method=method, n_resamples=999))
    column = target if target in log else f"{target}_left"
    first, second = [*log[column].drop_duplicates().tolist(), None][:2]
    digest(f"{name}: levels", partial(test, log, levels=[first, second]))
    digest(
        f"{name}: listed levels", partial(test, log_of(design, 6), levels=[first, second], n_resamples=999)
    )
    options = {
        "target": target,
        "level": first,
        "reference": second,
        "n_resamples": 39,
        "accept": "size",
        "rng": 2,
    }
    digest(
        f"{name}: interval",
        partial(art.confidence_interval, formula, log_of(design, 40, True), design, **options),
    )
    digest(f"{name}: audit", partial(art.audit, log, design, n_resamples=99, rng=2))
    backwards = log.assign(**{column: log[column].to_numpy()[::-1]})
    digest(f"{name}: audit of a misfit", partial(art.audit, backwards, design, n_resamples=99, rng=2))
    digest(f"{name}: test of a misfit", partial(test, backwards))
    digest(f"{name}: live", partial(run_live, design, log, outcome))
    logged = {target: f"{target}_propensity"}
    digest(
        f"{name}: live audit",
        lambda: art.audit(run_live(design, log, outcome), design, propensity=logged, rng=2),
    )
    options = {"target": target, "covariates": covariates(design, 40), "n_resamples": 19, "rng": 2}
    power = partial(art.power, formula, design, lambda rows, rng: rng.random(len(rows)) < 0.4, 40, **options)
    digest(f"{name}: power", partial(power, n_experiments=8, keep_pvalues=True))
    for kind, policy in {
        "draw": lambda past, current: [first] * current["batch_size"] if "batch_size" in current else first,
        "chances": lambda past, current: {first: 0.5, second: 0.5},
    }.items():
        matches = partial(testing.assert_matches, design, policy, variable=target, n=30, n_draws=30)
        digest(f"{name}: matches a {kind}", partial(matches, covariates=covariates(design, 30)))


def main():
    for path in sorted(FORMULAS.glob("*.art")):
        design, (formula,) = art.load(path), re.findall("# formula: (.*)", path.read_text(encoding="utf-8"))
        one_design(path.stem, design, formula, (design.targets or formula.split()[2:])[0])
    for name, text in OTHERS.items():
        one_design(name, parsed(text), "y ~ arm", "arm")
    one_design("late", parsed(BATCH + OTHERS["std and last"], "Outcome(delay=13)"), "y ~ arm", "arm")
    with art.Design() as design:
        art.Outcome("y")
        art.Categorical(
            "arm", [0, 1], art.custom(lambda past: [1, 1 + past.y[past.arm == 1].sum()], ["y", "arm"])
        )
    one_design("custom", design, "y ~ arm", "arm")
    for name, (text, n, copies) in LARGE.items():
        design = parsed(text)
        digest(
            name,
            partial(art.randomization_test, "y ~ arm", log_of(design, n), design, n_resamples=copies, rng=2),
        )
    design, options = parsed(OTHERS["Bayes"]), {"n_resamples": 99, "rng": 2}
    for family in (art.multiple_tests, partial(art.pairwise_tests, target="arm")):
        table = family("y ~ arm + z", log_of(design, 60), design, **options)
        digest("family", lambda table=table: table.tidy().to_csv() + table.summary())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
