"""Telling a choice between two profiles from a 0/1 outcome of the whole task.

A choice y is stacked as y for the left profile and 1 - y for the right. For a task's outcome, that would
cancel the effects.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NoReturn

import numpy as np

from artstat.compiler.plan import assignment_plan
from artstat.data.log import Log
from artstat.data.restrictions import first_rows
from artstat.engine.setting import make_setting
from artstat.engine.streams import stream
from artstat.engine.trace import Trace
from artstat.errors import DataError
from artstat.language.variables import SIDES, Variable
from artstat.statistics.columns import outcome_columns
from artstat.statistics.factors import names_in
from artstat.statistics.model import Model
from artstat.study.question import Question

_FALSE_ALARMS = 2e-4
"""For the share of 1s, and again for all levels together, which keeps the sum well under 1 in 1,000."""
_MOST_LEAN = 0.7
"""The largest share of choices that a lean to one side is taken to explain. Surveys show under 0.6."""
_EACH_SIDE_Z = 3.1
"""An order effect may leave a level with no effect from one side. That passes this once in 1,000."""
_SMALLEST_EFFECT = 0.03
"""In a huge survey, slighter ones could come of a lean that is weaker where the choice is easy."""
_SCREEN_Z = 2.0
"""Raw differences below this spare the work of finding the design's probabilities."""
_UNEVEN_Z = 4.0
"""Sides that are drawn alike differ by this much about once in 16,000 levels."""
_MOST_NUMBERS, _NOISE_DRAWS = 2**23, 20
"""The probabilities of a long log are found for a sample of its tasks, to bound memory."""


def refuse_unless_choice(question: Question, model: Model) -> None:
    """For estimates, whose outcome must be a choice if it is stacked as one."""
    formula, log = question.formula, question.log
    are_ratings = outcome_columns(formula, log) != formula.columns(formula.response)
    if model.parts == 1 or are_ratings:
        return
    if _mirrored_columns(question):
        refuse_lopsided_choice(question, model)
        return
    rows = np.flatnonzero(model.used[: log.n_rows])
    if not len(rows):
        return
    y = model.y[rows]
    attributes = [log.blueprint.variables[name] for name in log.blueprint.attributes]
    if _is_beyond_a_lean(y) and all(_has_even_sides(log, variable, rows) for variable in attributes):
        _refuse(question, f"it is 1 in {y.mean():.0%} of the tasks, which no lean to one side explains")
    tests = sum(len(variable.levels) for variable in attributes)
    for variable in attributes:
        if _may_act_alike(log, variable, rows, y):
            for code in _levels_acting_alike(question, variable, rows, y, tests):
                level = f"{variable.name} = {variable.levels[code]!r}"
                _refuse(question, f"{level} moves it the same way from the left as from the right")


def refuse_lopsided_choice(question: Question, model: Model) -> None:
    """A choice that is computed from the profiles' own columns must turn over when they swap."""
    formula, swapped = question.formula, _mirrored_columns(question)
    if model.parts == 1 or not swapped:
        return
    try:
        mirror = replace(question, formula=replace(formula, aliases=formula.aliases | swapped))
        is_choice = np.array_equal(mirror.model(model.targets).y, 1 - model.y, equal_nan=True)
    except DataError:
        is_choice = False
    if not is_choice:
        raise DataError(
            f"{formula.readable(formula.response)} is read as the choice of the left profile, but in some "
            "tasks it is the same for the right. For each profile's own rating, leave out _left. For a "
            "choice from ratings, make a column that is empty where they tie."
        )


def _mirrored_columns(question: Question) -> dict[str, str]:
    """For each of the outcome's columns that is one profile's, by alias, the other profile's."""
    formula, swapped = question.formula, {}
    for alias in set(names_in(formula.response)) & formula.aliases.keys():
        stem, _, side = formula.aliases[alias].rpartition("_")
        if side in SIDES:
            other = f"{stem}_{SIDES[1 - SIDES.index(side)]}"
            if question.log.table.find(other):
                swapped[alias] = other
    return swapped


def _refuse(question: Question, evidence: str) -> NoReturn:
    name = question.formula.readable(question.formula.response)
    raise DataError(
        f"With paired attributes, {name} is read as the choice of the left profile. But {evidence}, so it "
        "seems to be an outcome of the whole task. For the effect on that of one profile's level, copy it "
        "into two new columns, outcome_left and outcome_right, and put outcome on the left of ~. If it is a "
        "choice after all, do the same with 1 minus it as outcome_right."
    )


def _is_beyond_a_lean(y: np.ndarray) -> bool:
    from scipy.special import bdtr

    rarer = int(min(y.sum(), len(y) - y.sum()))
    return bool(bdtr(rarer, len(y), 1 - _MOST_LEAN) < _FALSE_ALARMS)


def _by_pair(log: Log, variable: Variable, rows: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
    """(left levels, right levels): the number of these tasks, or the sum of their values."""
    totals = np.bincount(log.assigned(variable.name)[rows], values, variable.size)
    return totals.reshape(len(variable.levels), -1)


def _has_even_sides(log: Log, variable: Variable, rows: np.ndarray) -> bool:
    """A design or a subset may put the better profiles on one side, which then wins by right."""
    counts = _by_pair(log, variable, rows)
    left = counts.sum(axis=1) - counts.diagonal()
    right = counts.sum(axis=0) - counts.diagonal()
    return bool((np.abs(left - right) <= _UNEVEN_Z * np.sqrt(left + right)).all())


def _agree(left: np.ndarray, right: np.ndarray, least: float) -> np.ndarray:
    return (np.minimum(left, right) > least) | (np.maximum(left, right) < -least)


@np.errstate(all="ignore")
def _may_act_alike(log: Log, variable: Variable, rows: np.ndarray, y: np.ndarray) -> bool:
    counts = _by_pair(log, variable, rows)
    sums = _by_pair(log, variable, rows, y - y.mean())

    def z(axis: int) -> np.ndarray:
        shown = counts.sum(axis=axis)
        return sums.sum(axis=axis) / np.sqrt(y.var() * shown * (1 - shown / len(y)))

    return bool(_agree(z(1), z(0), _SCREEN_Z).any())


@np.errstate(all="ignore")
def _levels_acting_alike(
    question: Question, variable: Variable, rows: np.ndarray, y: np.ndarray, tests: int
) -> np.ndarray:
    """The codes of the levels whose effects from the left and from the right have one sign, clearest first.

    A level's indicator is centred on its probability in that task, so shares that drift or follow the
    respondent can't pass for an effect. Tasks are weighted so that each pair is as likely as its mirror
    image. A choice's two effects are then opposite, even if the design treats the sides differently.
    """
    from scipy.special import ndtri

    log, count = question.log, len(variable.levels)
    kept, chances = _pair_probabilities(question, variable, rows)
    rows, y = rows[kept], y[kept]
    left, right = variable.split(log.assigned(variable.name)[rows])
    mirrored = np.minimum(chances, chances.transpose(1, 0, 2))
    own = (left, right, np.arange(len(rows)))
    weights = np.nan_to_num(mirrored[own] / chances[own])
    shares = np.nan_to_num(mirrored.sum(axis=1) / mirrored.sum(axis=(0, 1)))
    draws = first_rows(log, variable.cluster)[rows]

    def z_and_effect(indicators: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scores = np.array([np.bincount(draws, x * weights * (y - y.mean())) for x in indicators])
        totals = scores.sum(axis=1)
        return totals / np.sqrt((scores**2).sum(axis=1)), totals / (indicators**2 @ weights)

    on_left, on_right = ((side == np.arange(count)[:, None]) - shares for side in (left, right))
    left_z, left_effect = z_and_effect(on_left)
    right_z, right_effect = z_and_effect(on_right)
    joint_z, _ = z_and_effect(on_left + on_right)
    codes = np.flatnonzero(
        (np.abs(joint_z) > -ndtri(_FALSE_ALARMS / 2 / tests))
        & _agree(left_z, right_z, _EACH_SIDE_Z)
        & _agree(left_effect, right_effect, _SMALLEST_EFFECT)
    )
    return codes[np.argsort(-np.abs(joint_z[codes]))]


def _pair_probabilities(
    question: Question, variable: Variable, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The places of a sample of these rows, and its probabilities: (left levels, right levels, rows)."""
    plan = assignment_plan(question.graph, [question.graph.rules[variable.name]]).without_noise()
    draws = _NOISE_DRAWS if plan.rules[0].noisy else 1
    rng = stream(0, "trace")
    most = max(_MOST_NUMBERS // (variable.size * draws), 1)
    kept = np.arange(len(rows)) if len(rows) <= most else np.sort(rng.choice(len(rows), most, replace=False))
    chances = Trace(plan, make_setting(plan, question.log), draws, rng).parameters(rows[kept]).mean(axis=2)
    return kept, chances.reshape(len(variable.levels), len(variable.levels), -1)
