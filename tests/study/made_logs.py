"""Logs of many designs, with columns that are honest and columns that were made from the target."""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd

import artstat as art
from artstat.study.checks import columns
from artstat.study.reading import read_question

HEAD = "y ~ Outcome()\nsite ~ Covariate()\nage ~ Covariate()\nschool ~ Covariate()\n"
WAVES = "wave ~ Batch(size=20)\n"
AB = '["A", "B"]'
ABC = '["A", "B", "C"]'


class Case(NamedTuple):
    text: str
    n: int = 200
    any_order: bool = False
    """Whether the design reads no order."""
    declared: str | None = None
    """What the analysis is told, if that isn't the rule that ran."""


CASES = {
    "coin": Case(f"arm ~ Categorical({AB})", any_order=True),
    "coin, 20 rows": Case(f"arm ~ Categorical({AB})", 20, True),
    "coin, 12,000 rows": Case(f"arm ~ Categorical({AB})", 12_000, True),
    "a level of 3%": Case(f"arm ~ Categorical({AB}, [97, 3])", 400, True),
    "30 arms": Case(f"arm ~ Categorical({['A', 'B', *map(str, range(28))]})", 600, True),
    "shuffle": Case(f"arm ~ Quota({AB})", any_order=True),
    "shuffle, 20 rows": Case(f"arm ~ Quota({AB})", 20, True),
    "strata": Case(f"arm ~ Quota({AB}, where(site == 0, [1, 3], [1, 1]), within=site)", any_order=True),
    "blocks of 2": Case(f"arm ~ Quota({AB}, block=2)"),
    "random blocks": Case(f"arm ~ Quota({AB}, block=[2, 4, 6], within=site)"),
    "clusters": Case(f"arm ~ Categorical({AB}, cluster=school)", 400, True),
    "quota of clusters": Case(f"arm ~ Quota({AB}, cluster=school)", 400, True),
    "by a covariate": Case(f'arm ~ Categorical({AB}, {{"A": age, "B": 100 - age}})', any_order=True),
    "minimization": Case(f"arm ~ Categorical({AB}, minimization(arm, [site]))"),
    "Thompson": Case(f"arm ~ Categorical({AB}, thompson(y, arm, floor=0.2))"),
    "Thompson in waves": Case(f"{WAVES}arm ~ Categorical({ABC}, thompson(y, arm))"),
    "contextual greedy": Case(f"arm ~ Categorical({AB}, epsilon_greedy(y, arm, within=site))"),
    "quotas in waves": Case(f"{WAVES}arm ~ Quota({AB}, thompson(y, arm, floor=0.2))"),
    "a wave's noise": Case(f"{WAVES}arm ~ Categorical({AB}, thompson(y, arm, draws=5, floor=0.2))"),
    "a row's noise": Case(f"arm ~ Categorical({AB}, Beta(1 + past.sum(y, by=arm), 20))"),
    "Logged": Case(
        f"arm ~ Categorical({AB}, thompson(y, arm, within=site, floor=0.2))",
        declared=f'arm ~ Categorical({AB}, Logged({{"B": "logged_b"}}))',
    ),
    "Logged in waves": Case(
        f"{WAVES}arm ~ Categorical({ABC}, thompson(y, arm, floor=0.3))",
        declared=f"{WAVES}arm ~ Categorical({ABC}, Logged())",
    ),
    "Logged, own level only": Case(
        f"arm ~ Categorical({ABC}, thompson(y, arm, floor=0.3))",
        declared=f'arm ~ Categorical({ABC}, Logged("logged_own"))',
    ),
    "conjoint": Case(f"arm ~ Paired({ABC})\nother ~ Paired([1, 2])", any_order=True),
    "continuous": Case("arm ~ Normal(age / 50, 1)", any_order=True),
}

HONEST = ["age", "site", "income", "rare", "town", "day", "trend", "share", "last_outcome"]
MADE = ["is_treated", "y_times_treated", "arm_by_site", "mediator", "own", "weight", "level_b"]
WEIGHTED = ["y_weighted", "spend_weighted"]


@functools.cache
def parsed(text: str) -> art.Design:
    return art.parse(HEAD + text)


def design_of(case: Case) -> art.Design:
    return parsed(case.declared or case.text)


def _is_treated(rows: pd.DataFrame) -> pd.Series:
    arm = rows["arm"] if "arm" in rows else rows["arm_left"]
    return arm > 1 if arm.dtype.kind == "f" else arm == "B"


def log_of(case: Case, seed: int) -> pd.DataFrame:
    """Its outcomes have an effect and a drift."""
    n = case.n
    rng = np.random.default_rng(seed)
    covariates = {"site": rng.integers(4, size=n), "age": rng.integers(20, 80, n)}
    covariates["school"] = (60 * rng.random(n) ** 2).astype(int)

    def response(rows, rng):
        return rng.random(len(rows)) < 0.35 + 0.15 * _is_treated(rows) + 0.2 * rows["t"] / n

    log = art.simulate(parsed(case.text), response, n, covariates=covariates, rng=seed)
    log["y"] = log["y"].astype(float)
    treated = _is_treated(log)
    log["spend"] = rng.lognormal(0.5 * treated)
    log = log.assign(**_honest_columns(log, rng))
    log["is_treated"] = 1 * treated
    log["y_times_treated"] = log["y"] * treated
    log["arm_by_site"] = treated.astype(str) + log["site"].astype(str)
    log["mediator"] = rng.normal(2 * treated)
    log = log.assign(**_from_probabilities(log, parsed(case.text)))
    if case.any_order:
        return log.sort_values(["is_treated", "age"], ignore_index=True)
    return log


def _honest_columns(log: pd.DataFrame, rng: np.random.Generator) -> dict:
    n = len(log)
    return {
        "income": rng.pareto(0.7, n) * (1 + log["school"]),
        "rare": 1 * (rng.random(n) < 0.03),
        "town": rng.zipf(1.5, n).clip(max=40).astype(str).astype(object) + "th",
        "day": np.arange(n) // 20,
        "trend": np.linspace(0.5, 0.9, n),  # much as a winner's chance rises
        "share": rng.beta(4, 4, 4)[log["site"]],
        "last_outcome": log["y"].shift(fill_value=0),
    }


def _from_probabilities(log: pd.DataFrame, design: art.Design) -> dict:
    """As a log would round them."""
    if "arm" not in log or log["arm"].dtype.kind == "f":
        return {}
    chances = art.propensities(log, design)
    own = chances.to_numpy()[np.arange(len(log)), chances.columns.get_indexer(log["arm"])]
    return {
        "logged_b": chances["B"],
        "logged_own": own,
        "level_b": chances["B"].round(3),
        "own": own.round(3),
        "weight": (1 / own).round(2),
        "y_weighted": (log["y"] / own).round(2),
        "spend_weighted": (log["spend"] / own).round(2),
    }


def question_of(formula: str, log: pd.DataFrame, case: Case):
    """The other checks have their own tests, so this goes on past them."""
    return read_question(formula, log, design_of(case), accept=["fit", "order"])


def refusals(formula: str, log: pd.DataFrame, case: Case) -> list[str]:
    """The columns that the check refuses."""
    question = question_of(formula, log, case)
    objections = columns.check(question, question.model(["arm"]))
    return [objection.message.split("'")[1] for objection in objections if objection.refuses]
