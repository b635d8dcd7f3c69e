"""The lasso's power in three orders of the levels: `python -m benchmarks.studies.lasso`.

Within a world, every statistic and order sees the same experiments and the same copies.
"""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import artstat as art

STATISTICS = ("lasso", "lasso_coefficients", "f")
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


def power(world: World, formula: str, statistic: str) -> float:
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
    for name in sys.argv[1:] or WORLDS:
        for order, formula in WORLDS[name].formulas.items():
            for statistic in STATISTICS:
                print(
                    f"{name}, {order}, {statistic}: {power(WORLDS[name], formula, statistic):.3f}", flush=True
                )
