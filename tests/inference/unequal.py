"""Experiments whose arms differ in share and in spread, simulated without the engine."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

import artstat as art
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.intervals.shift_tests import ShiftTests
from artstat.inference.options import Options
from artstat.statistics.auto import SignedAuto
from artstat.study.reading import read_question

COPIES = 199


def normal(*sds, means=0):
    def outcomes(arm, x, rng):
        return rng.normal(np.broadcast_to(means, len(sds))[arm], np.array(sds)[arm])

    return outcomes


def poisson(*means):
    return lambda arm, x, rng: rng.poisson(np.array(means)[arm])


def overdispersed(arm, x, rng):
    """Counts with a mean of 3. The second arm's are geometric, and so have twice the sd of the first's."""
    return rng.poisson(np.where(arm == 1, rng.exponential(3, len(arm)), 3))


def doubled_revenue(arm, x, rng):
    buys = rng.random(len(arm)) < 0.3
    return buys * rng.lognormal(size=len(arm)) * (1 + arm)


def with_slope(arm, x, rng):
    return rng.normal(2 * x, 1 + arm)


@dataclass(frozen=True)
class World:
    shares: tuple
    outcomes: Callable
    """From each unit's arm, its covariate x and a Generator."""
    n: int = 400
    formula: str = "y ~ arm"
    cluster_size: int = 1
    """The mean number of rows. A cluster's rows share its outcome, and each adds noise of sd 1."""
    logged_batch: int | None = None
    """If it is given, the chances are declared as Logged, in batches of so many rows."""

    @functools.cached_property
    def design(self):
        arms = list(range(len(self.shares)))
        if self.logged_batch is None:
            cluster = ", cluster=school" * (self.cluster_size > 1)
            return art.parse(f"school ~ Covariate()\narm ~ Categorical({arms}, {list(self.shares)}{cluster})")
        batch = f"wave ~ Batch(size={self.logged_batch})\n" * (self.logged_batch > 1)
        columns = {arm: f"p{arm}" for arm in arms}
        return art.parse(f"n = {self.n}\n{batch}arm ~ Categorical({arms}, Logged({columns}))")

    def log(self, rng):
        chances = np.array(self.shares) / sum(self.shares)
        arm = rng.choice(len(chances), self.n, p=chances)
        x = rng.normal(size=self.n)
        log = pd.DataFrame({"school": range(self.n), "arm": arm, "x": x, "y": self.outcomes(arm, x, rng)})
        if self.logged_batch is not None:
            return log.assign(**{f"p{level}": chance for level, chance in enumerate(chances)})
        if self.cluster_size > 1:
            sizes = 1 + rng.poisson(self.cluster_size - 1, self.n)
            log = log.iloc[log.index.repeat(sizes)].reset_index(drop=True)
            log["y"] += rng.normal(size=len(log))
        return log

    def pvalues(self, rng, statistics):
        """Of one new log."""
        given = (self.formula, self.log(rng), self.design)
        options = {"n_resamples": COPIES, "rng": int(rng.integers(2**32))}
        return [art.randomization_test(*given, statistic=name, **options).pvalue for name in statistics]

    def pvalues_of_effect(self, rng, effect):
        """Those that the intervals of mean_difference and auto give this effect, in one new log."""
        question = read_question(self.formula, self.log(rng), self.design)
        seed = int(rng.integers(2**32))
        found = []
        for statistic in ("mean_difference", SignedAuto()):
            options = Options.checked(statistic, COPIES, "two-sided", "natural", seed)
            found.append(ShiftTests(Hypothesis.of(question, "arm", [1, 0], options)).verdict(effect).pvalue)
        return found


EQUAL_MEANS = {
    "90:10, sds of 1 and 2": World((9, 1), normal(1, 2)),
    "90:10, sds of 2 and 1": World((9, 1), normal(2, 1)),
    "90:10, sds of 1 and 4": World((9, 1), normal(1, 4)),
    "80:10:10, sds of 1, 2 and 2": World((8, 1, 1), normal(1, 2, 2)),
    "60:10:10:10:10, sds of 1 and four of 4": World((6, 1, 1, 1, 1), normal(1, 4, 4, 4, 4)),
    "90:10, Poisson and geometric counts": World((9, 1), overdispersed),
    "90:10, sds of 1 and 2, `rank(y)`": World((9, 1), normal(1, 2), formula="rank(y) ~ arm"),
    "90:10, sds of 1 and 2, `arm + x`": World((9, 1), with_slope, formula="y ~ arm + x"),
    "90:10, sds of 1 and 2, `arm * x`": World((9, 1), with_slope, formula="y ~ arm * x"),
    "80:20 of 100 clusters, whose sds are 1 and 2": World((8, 2), normal(1, 2), n=100, cluster_size=8),
    "90:10 of 100 rows, sds of 1 and 2": World((9, 1), normal(1, 2), n=100),
}
EFFECTS = {
    "90:10, a shift of 0.4 sd": World((9, 1), normal(1, 1, means=(0, 0.4))),
    "90:10, revenue that doubles": World((9, 1), doubled_revenue),
    "90:10, rates of 0.1 and 0.25": World((9, 1), lambda arm, x, rng: rng.binomial(1, 0.1 + 0.15 * arm)),
}
IN_STAGES = {
    "90:10, sds of 1 and 2, row by row": World((9, 1), normal(1, 2), logged_batch=1),
    "90:10, sds of 1 and 2, batches of 40": World((9, 1), normal(1, 2), logged_batch=40),
    "80:10:10, sds of 1, 2 and 2, batches of 40": World((8, 1, 1), normal(1, 2, 2), logged_batch=40),
}
MEAN_EFFECTS = {
    "90:10, Poisson means of 1 and 4": (World((9, 1), poisson(1, 4)), 3),
    "90:10, Poisson means of 0.2 and 1": (World((9, 1), poisson(0.2, 1)), 0.8),
    "90:10, Poisson and geometric counts": (World((9, 1), overdispersed), 0),
}
