"""The paper's designs and worlds. Each function here describes one point of a figure or a table."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import artstat as art
from artstat import responses
from artstat.statistics import Lasso

DATA = Path(os.environ.get("ARTSTAT_DATA", Path(__file__).parents[4] / "shared" / "data"))
ONO_BURDEN = DATA / "ono_burden.csv.gz"
PARTY = "Party.affiliation"

METHOD = "natural"
"""The paper draws every copy by running the design again."""
# The paper's lasso sums over levels 1 to K − 1, so each factor's last level is its baseline.
_LASSO_OF_CONJOINT = "y ~ C(X, Treatment(4)) * C(Z, Treatment(4))"
_LASSO_OF_ONO_BURDEN = f"selected ~ C(Sex, Treatment('Male')) * C({PARTY}, Treatment('Republican Party'))"


@dataclass(frozen=True)
class Simulated:
    name: str
    formula: str
    design: Callable[[], art.Design]
    response: Callable[[], Any]
    n: int
    statistic: str | Lasso
    experiments: int
    copies: int
    alpha: float = 0.05
    needs_data: bool = False


@dataclass(frozen=True)
class Limiting:
    name: str
    evaluate: Callable[..., Any]
    draws: int


Point = Simulated | Limiting


def limit(
    design: str, arms: int, h0: float, epsilon: float = 0.5, t0: float = math.log(2), draws: int = 100_000
) -> Limiting:
    """`design` is "iid", "oracle" or "two_stage"."""
    staged = {"epsilon": epsilon, "t": t0 / h0} if design == "two_stage" else {}
    name = f"limit, {design}, p = {arms}, h0 = {h0}" + f", ε = {epsilon}, t0 = {t0:.3f}" * bool(staged)
    return Limiting(name, functools.partial(getattr(art.limits, design), h0, arms, **staged), draws)


def _arms_design(design: str, h0: float) -> art.Design:
    if design in ("recommended", "either_way"):
        return art.example("recommended_arms" if design == "recommended" else "recommended_either_way")
    with art.Design() as built:
        y = art.Outcome("y")
        if design == "iid":
            art.Categorical("arm", list(range(1, 16)))
        else:
            art.Batch("stage", fractions=[0.5, 0.5])
            weights = art.policies.two_stage(y, "arm", scale=math.log(2) / h0)
            art.Categorical("arm", list(range(1, 16)), weights=weights)
    return built


ARM_WORLDS = {
    "one arm": [1.0] + [0.0] * 14,
    "no effect": [0.0] * 15,
    "one arm worse": [-1.0] + [0.0] * 14,
    "dense": [0.25] * 7 + [0.0] + [-0.25] * 7,
}
"""The 15 means, in units of h0 / √n."""


def arms(
    design: str,
    h0: float = 10,
    n: int = 2000,
    *,
    statistic: str = "max_mean",
    world: str = "one arm",
    experiments: int = 1000,
    copies: int = 199,
) -> Simulated:
    """`design` is "iid", "two_stage", "recommended" or "either_way"."""
    return Simulated(
        f"arms, {design}, {statistic}, {world}, h0 = {h0}, n = {n}",
        "y ~ arm",
        lambda: _arms_design(design, h0),
        lambda: responses.normal_means([mean * h0 / math.sqrt(n) for mean in ARM_WORLDS[world]]),
        n,
        statistic,
        experiments,
        copies,
    )


def _papers_statistic(name: str, n: int) -> str | Lasso:
    """Its lasso is spelt out, with the tasks dealt in turn to ten folds."""
    if name != "lasso":
        return name
    return Lasso(penalty="min", folds=np.arange(n) % 10, measure="coefficients")


def _paired_design(design: str | float, outcome: str, attributes: dict[str, list[Any]]) -> art.Design:
    with art.Design(targets=[next(iter(attributes))]) as built:
        y = art.Outcome(outcome)
        for name, levels in attributes.items():
            weights = 1 if design == "iid" else art.policies.adaptive_conjoint(y, name, explore=design)
            art.Paired(name, levels, weights=weights)
    return built


CONJOINT_WORLDS = {
    "dense": ("X", {"X[T.3]": 0.26, "X[T.4]": 0.26}),
    "only an interaction": ("I(((X == 1) * 1 - (X == 2)) * ((Z == 1) * 1 - (Z == 2)))", [0, 0.3]),
}
"""Logistic models of a profile, beside the paper's."""


def conjoint(
    design: str | float,
    statistic: str,
    world: tuple[float, float] | str,
    n: int = 1000,
    *,
    formula: str | None = None,
    experiments: int = 1000,
    copies: int = 300,
) -> Simulated:
    """`design` is "iid", "recommended" or Algorithm 2's ε. `world` is a name, or (main, interaction)."""
    formula = formula or (_LASSO_OF_CONJOINT if statistic == "lasso" else "y ~ X")
    levels = {"X": [1, 2, 3, 4], "Z": [1, 2, 3, 4]}
    return Simulated(
        f"conjoint, {design}, {statistic}, {formula}, {world}, n = {n}",
        formula,
        lambda: (
            art.example("recommended_conjoint")
            if design == "recommended"
            else _paired_design(design, "y", levels)
        ),
        lambda: (
            responses.logistic(*CONJOINT_WORLDS[world])
            if isinstance(world, str)
            else responses.conjoint(*world)
        ),
        n,
        _papers_statistic(statistic, n),
        experiments,
        copies,
    )


@functools.cache
def _presidential_tasks() -> pd.DataFrame:
    profiles = pd.read_csv(ONO_BURDEN).query("Office == 'President'")
    return art.read_conjoint(
        profiles, respondent="respondentIndex", task="task", profile="profile", choice="selected"
    )


def ono_burden(
    design: str | float,
    statistic: str,
    n: int,
    *,
    null: bool = False,
    repeats: int = 1,
    experiments: int = 1000,
    copies: int = 199,
) -> Simulated:
    """Under the `null`, outcomes are matched on party alone, so that sex has no effect.

    The population is the study `repeats` times over. Many repeats come to drawing with replacement.
    """
    levels = {"Sex": ["Female", "Male"], PARTY: ["Democratic Party", "Republican Party"]}
    return Simulated(
        f"Ono–Burden, {design}, {statistic}, n = {n}"
        + ", no effect" * null
        + f", {repeats} studies" * (repeats > 1),
        _LASSO_OF_ONO_BURDEN if statistic == "lasso" else "selected ~ Sex",
        lambda: (
            art.example("recommended_two_levels")
            if design == "recommended"
            else _paired_design(design, "selected", levels)
        ),
        lambda: responses.Population(
            pd.concat([_presidential_tasks()] * repeats), by=[PARTY] if null else None
        ),
        n,
        _papers_statistic(statistic, n),
        experiments,
        copies,
        alpha=0.1,
        needs_data=True,
    )


def drifting() -> Simulated:
    return Simulated(
        "drift, Thompson, f",
        "y ~ arm",
        lambda: art.example("thompson"),
        lambda: responses.drift(responses.bernoulli(0.2), 0.4, steps=10),
        500,
        "f",
        1000,
        199,
    )
