"""The lasso's power in three orders of the levels: `python -m benchmarks.studies.lasso`.

Within a world, every statistic and order sees the same experiments and the same copies.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import artstat as art
from artstat.statistics import Lasso

ARMS = list(range(1, 9))
SITES = [1, 2, 3, 4]
PATIENTS = 400


@dataclass(frozen=True)
class World:
    design: str
    response: Any
    n: int
    target: str
    formulas: dict[str, str]
    """One model, by where it puts the levels that have an effect."""
    experiments: int
    copies: int
    covariates: Any = None


def trial_outcomes(rows: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(0.5 * (rows.arm == 1) + 0.5 * (rows.site == 1) + 0.5 * rows.stage)


def in_three_orders(formula: str, target: list[int], other: list[int]) -> dict[str, str]:
    """The formula has a place for the levels of the target, and one for those of another factor."""
    return {
        "both first": formula.format(target, other),
        "the target's last": formula.format(target[::-1], other),
        "both last": formula.format(target[::-1], other[::-1]),
    }


WORLDS = {
    "conjoint": World(
        design="y ~ Outcome()\nX ~ Paired([1, 2, 3, 4])\nZ ~ Paired([1, 2, 3, 4])",
        response=art.responses.conjoint(0.35),
        n=1000,
        target="X",
        formulas=in_three_orders("y ~ C(X, levels={}) * C(Z, levels={})", [1, 2, 3, 4], [1, 2, 3, 4]),
        experiments=1000,
        copies=99,
    ),
    "trial": World(
        design=f"y ~ Outcome()\narm ~ Categorical({ARMS})",
        response=trial_outcomes,
        n=PATIENTS,
        target="arm",
        formulas=in_three_orders("y ~ C(arm, levels={}) + C(site, levels={}) + stage", ARMS, SITES),
        experiments=1000,
        copies=39,
        covariates={"site": np.resize(SITES, PATIENTS), "stage": np.resize([1, 2, 3], PATIENTS)},
    ),
}


def statistics_for(world: World) -> list[Any]:
    folds = np.arange(world.n) % 10
    return [Lasso(folds=folds, measure="deviance"), Lasso(folds=folds, measure="coefficients"), "f"]


def power(world: World, formula: str, statistic: Any) -> float:
    found = art.power(
        formula,
        art.parse(world.design),
        world.response,
        world.n,
        target=world.target,
        statistic=statistic,
        method="natural",
        n_experiments=world.experiments,
        n_resamples=world.copies,
        covariates=world.covariates,
        rng=0,
        n_jobs=1,
        progress=False,
    )
    return found.power


if __name__ == "__main__":
    for name, world in WORLDS.items():
        for order, formula in world.formulas.items():
            powers = [power(world, formula, statistic) for statistic in statistics_for(world)]
            print(f"{name}, {order}: deviance, coefficients and f have {powers}", flush=True)
