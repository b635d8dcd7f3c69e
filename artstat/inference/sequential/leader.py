"""Which level is ahead at a look.

Plain means can have the wrong order when shares and outcomes both change over time. So the outcome is
regressed on each row's level less its probability, as in Robinson (1988). Those columns have mean 0 given
the past, so no trend or covariate can bias their coefficients.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.rules import Rule
from artstat.data.log import Log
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
_LEAST_EIGENVALUE = 1e-12
"""As a share of the largest. A smaller one of the cross-products is taken for rounding."""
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


def levels_ahead(hypothesis: Hypothesis, models: Sequence[Model], better: str | None) -> list[Any]:
    """The level whose outcomes are best in each look's model. None for a tie, or with no one target."""
    if not models or not can_name_leader(hypothesis, models[0]):
        return [None] * len(models)
    question = hypothesis.question
    rule = question.graph.rules[hypothesis.targets[0]]
    codes = np.array(hypothesis.levels or range(rule.size))
    rows_by_look = [np.flatnonzero(model.used) for model in models]

    leaders = []
    by_look = zip(models, rows_by_look, _probabilities(question, rule, rows_by_look), strict=True)
    for model, rows, chances in by_look:
        has_level = question.log.assigned(rule.name)[rows] == codes[:, None]
        place = _place_ahead(model, rows, has_level, chances[codes], better)
        leaders.append(None if place is None else rule.variable.levels[codes[place]])
    return leaders


def _place_ahead(
    model: Model, rows: np.ndarray, has_level: np.ndarray, chances: np.ndarray, better: str | None
) -> int | None:
    """The leader's place among the compared levels. `has_level` and `chances` are (levels, rows)."""
    is_drawn = has_level.any(axis=1)
    if is_drawn.sum() < 2 or np.isnan(chances).any():
        return None
    centred = has_level - chances / chances.sum(axis=0)
    effects = _coefficients(centred, _less_trend_and_covariates(model, rows))
    merits = np.where(is_drawn, -effects if better == "lower" else effects, -np.inf)
    second, first = np.argsort(merits)[-2:]
    if merits[first] - merits[second] <= _LEAST_LEAD * model.y[rows].std():
        return None
    return int(first)


def _probabilities(question: Question, rule: Rule, rows_by_look: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Each look's (levels, rows). A learner's may be NaN, or be known only by the shares of its batches."""
    log = question.log
    if rule.known:
        n_rows = 1 + max(rows[-1] for rows in rows_by_look)
        of_all_rows = level_probabilities(question.graph, log, rule, np.arange(n_rows))
    elif not rule.rests_on_batches:
        of_all_rows = rule.logged_probabilities(log)
    else:
        return (_shares_in_batches(log, rule, rows) for rows in rows_by_look)
    return (of_all_rows.take(rows, axis=1) for rows in rows_by_look)


def _shares_in_batches(log: Log, rule: Rule, rows: np.ndarray) -> np.ndarray:
    has_level = log.assigned(rule.name)[rows, None] == np.arange(rule.size)
    return pd.DataFrame(has_level).groupby(log.batch_numbers()[rows]).transform("mean").to_numpy().T


def _less_trend_and_covariates(model: Model, rows: np.ndarray) -> np.ndarray:
    """It only takes noise out, so a rough fit will do."""
    fixed = model.fixed
    columns = np.vstack([rows, fixed.matrix.T.take(fixed.classes[rows], axis=1)], dtype=float)
    y = model.y[rows]
    y = y - y.mean()
    if len(rows) <= 2 * (1 + len(columns)):
        return y
    columns -= columns[:, :1].copy()  # so that a constant column is exactly 0
    columns -= columns.mean(axis=1, keepdims=True)
    sizes = np.abs(columns).max(axis=1, keepdims=True)
    columns /= np.where(sizes > 0, sizes, 1)
    return y - _coefficients(columns, y) @ columns


def _coefficients(columns: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Least squares on columns of like size, (columns, rows). Cross-products are quick for a long log."""
    return np.linalg.lstsq(columns @ columns.T, columns @ y, rcond=_LEAST_EIGENVALUE)[0]


def leads_with(formula: Formula, better: str | None) -> str:
    """What the level that is ahead has, as in "the highest y". A high outcome may be a bad one."""
    is_lower = better == "lower"
    if has_survival_times(formula):
        return f"the {'shortest' if is_lower else 'longest'} time to the event"
    outcome = formula.aliases.get(formula.response) or left_side(formula.text)
    return f"the {'lowest' if is_lower else 'highest'} {outcome}"


def has_survival_times(formula: Formula) -> bool:
    return "time" in (scored(formula, {}) or {})
