"""Which level is ahead at a look.

Plain means can have the wrong order when shares and outcomes both change over time. So the outcome is
regressed on each row's level less its probability, as in Robinson (1988). Those columns have mean 0 given
the past, so no trend or covariate can bias their coefficients.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.rules import Rule
from artstat.engine.chances import level_probabilities
from artstat.errors import one_of
from artstat.inference.hypothesis import Hypothesis
from artstat.language.formula import Formula, left_side
from artstat.model_frame.model import Model
from artstat.model_frame.response import scored
from artstat.study.question import Question

_DIRECTIONS = {"higher": "higher", "lower": "lower", "longer": "higher", "shorter": "lower"}
_LEAST_LEAD = 1e-9
"""In standard deviations of the outcome. A smaller lead is a tie that was rounded."""
_MOST_LEVELS = 100
"""Among more, the one that leads says little, and the regression would be slow."""


def checked_direction(better: Any) -> str | None:
    """Return "higher", "lower" or None. A time may be called longer or shorter, as in `effects`."""
    return None if better is None else _DIRECTIONS[one_of(better, "better", tuple(_DIRECTIONS))]


def can_name_leader(hypothesis: Hypothesis, model: Model) -> bool:
    """Whether there is one target, with a few levels of which each row has one."""
    variable = hypothesis.question.graph.rules[hypothesis.targets[0]].variable
    has_pairs = variable.paired or model.parts > 1
    return len(hypothesis.targets) == 1 and not has_pairs and 1 < len(variable.levels) <= _MOST_LEVELS


def level_ahead(hypothesis: Hypothesis, model: Model, better: str | None) -> Any:
    """The level whose outcomes are best in a look's `model`. None for a tie, or if there is no one target."""
    if not can_name_leader(hypothesis, model):
        return None
    question = hypothesis.question
    variable = question.graph.rules[hypothesis.targets[0]].variable
    rows = np.flatnonzero(model.used)
    codes = np.array(hypothesis.levels or range(len(variable.levels)))
    rule = question.graph.rules[variable.name]
    chances = _probabilities(question, rule, rows)[codes].T
    has_level = question.log.assigned(variable.name)[rows, None] == codes
    is_drawn = has_level.any(axis=0)
    if is_drawn.sum() < 2 or np.isnan(chances).any():
        return None

    centred = has_level - chances / chances.sum(axis=1, keepdims=True)
    residuals = _less_trend_and_covariates(model, rows)
    effects = np.linalg.lstsq(centred, residuals, rcond=None)[0]
    merits = np.where(is_drawn, -effects if better == "lower" else effects, -np.inf)
    second, first = np.argsort(merits)[-2:]
    if merits[first] - merits[second] <= _LEAST_LEAD * model.y[rows].std():
        return None
    return variable.levels[codes[first]]


def _probabilities(question: Question, rule: Rule, rows: np.ndarray) -> np.ndarray:
    """(levels, rows). A learner's may be NaN, or be known only by the shares of its batches."""
    log = question.log
    if rule.known:
        return level_probabilities(question.graph, log, rule, rows)
    if not rule.rests_on_batches:
        return rule.logged_probabilities(log)[:, rows]
    has_level = log.assigned(rule.name)[rows, None] == np.arange(rule.size)
    return pd.DataFrame(has_level).groupby(log.batch_numbers()[rows]).transform("mean").to_numpy().T


def _less_trend_and_covariates(model: Model, rows: np.ndarray) -> np.ndarray:
    """It only takes noise out, so a rough fit will do."""
    fixed = model.fixed
    columns = np.column_stack([np.ones(len(rows)), rows / model.n_rows, fixed.matrix[fixed.classes[rows]]])
    y = model.y[rows]
    if len(rows) <= 2 * columns.shape[1]:
        return y - y.mean()
    return y - columns @ np.linalg.lstsq(columns, y, rcond=None)[0]


def leads_with(formula: Formula, better: str | None) -> str:
    """What the level that is ahead has, as in "the highest y". A high outcome may be a bad one."""
    is_lower = better == "lower"
    if has_survival_times(formula):
        return f"the {'shortest' if is_lower else 'longest'} time to the event"
    outcome = formula.aliases.get(formula.response) or left_side(formula.text)
    return f"the {'lowest' if is_lower else 'highest'} {outcome}"


def has_survival_times(formula: Formula) -> bool:
    return "time" in (scored(formula, {}) or {})
