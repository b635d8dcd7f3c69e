"""Telling a choice between two profiles from a 0/1 outcome of the whole task.

A choice y is stacked as y for the left profile and 1 - y for the right. For a task's outcome, that would
cancel the effects.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, NoReturn

import numpy as np

from artstat.compiler.plan import assignment_plan
from artstat.data.log import Log
from artstat.data.restrictions import first_rows
from artstat.engine.setting import make_setting
from artstat.engine.streams import stream
from artstat.engine.trace import Trace
from artstat.errors import DataError
from artstat.language.variables import SIDES, Variable
from artstat.model_frame.columns import outcome_columns
from artstat.model_frame.factors import names_in
from artstat.model_frame.model import Model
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
_MOST_NUMBERS = 2**23
"""The probabilities of a long log are found for a sample of its tasks, so that they take at most 64 MB."""
_NOISE_DRAWS = 20
"""Unlogged noise is averaged over only a few draws, since each of them makes that sample smaller."""


def refuse_unless_choice(question: Question, model: Model) -> None:
    """For estimates, whose outcome must be a choice if it is stacked as one."""
    formula = question.formula
    log = question.log
    are_ratings = outcome_columns(formula, log) != formula.columns(formula.response)
    if model.parts == 1 or are_ratings:
        return
    if _mirrored_columns(question):
        refuse_lopsided_choice(question, model)
        return
    rows = np.flatnonzero(model.used[: log.n_rows])
    if len(rows):
        _refuse_outcome_of_task(question, rows, model.y[rows])


def refuse_lopsided_choice(question: Question, model: Model) -> None:
    """A choice that is computed from the profiles' own columns must turn over when they swap."""
    formula = question.formula
    mirrored = _mirrored_columns(question)
    if model.parts == 1 or not mirrored:
        return
    mirror_formula = replace(formula, aliases=formula.aliases | mirrored)
    try:
        mirror_model = replace(question, formula=mirror_formula).model(model.targets)
        is_choice = np.array_equal(mirror_model.y, 1 - model.y, equal_nan=True)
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
    formula = question.formula
    mirrored = {}
    for alias in set(names_in(formula.response)) & formula.aliases.keys():
        stem, _, side = formula.aliases[alias].rpartition("_")
        if side in SIDES:
            other_side = SIDES[1 - SIDES.index(side)]
            other_column = f"{stem}_{other_side}"
            if question.log.table.find(other_column):
                mirrored[alias] = other_column
    return mirrored


def _refuse_outcome_of_task(question: Question, rows: np.ndarray, y: np.ndarray) -> None:
    """Refuse if the outcomes `y` of these tasks are too lopsided, or a level acts alike from both sides."""
    log = question.log
    attributes = [log.blueprint.variables[name] for name in log.blueprint.attributes]
    if _is_beyond_a_lean(y) and all(_has_even_sides(log, variable, rows) for variable in attributes):
        _refuse(question, f"it is 1 in {y.mean():.0%} of the tasks, which no lean to one side explains")

    n_tests = sum(len(variable.levels) for variable in attributes)
    for variable in attributes:
        if not _may_act_alike(log, variable, rows, y):
            continue
        code = _level_acting_alike(question, variable, rows, y, n_tests)
        if code is not None:
            level = f"{variable.name} = {variable.levels[code]!r}"
            _refuse(question, f"{level} moves it the same way from the left as from the right")


def _refuse(question: Question, evidence: str) -> NoReturn:
    name = question.formula.readable(question.formula.response)
    raise DataError(
        f"With paired attributes, {name} is read as the choice of the left profile. But {evidence}, so it "
        "seems to be an outcome of the whole task. For the effect on that of one profile's level, copy it "
        "into two new columns, outcome_left and outcome_right, and put outcome on the left of ~. If it is a "
        "choice after all, do the same with 1 minus it as outcome_right."
    )


def _is_beyond_a_lean(y: np.ndarray) -> bool:
    """By an exact binomial test of the rarer answer's count."""
    from scipy.special import bdtr

    n_rarer = int(min(y.sum(), len(y) - y.sum()))
    return bool(bdtr(n_rarer, len(y), 1 - _MOST_LEAN) < _FALSE_ALARMS)


def _by_pair(log: Log, variable: Variable, rows: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
    """The number of these tasks, or the sum of their values, as (left levels, right levels)."""
    totals = np.bincount(log.assigned(variable.name)[rows], values, variable.size)
    return totals.reshape(len(variable.levels), -1)


def _has_even_sides(log: Log, variable: Variable, rows: np.ndarray) -> bool:
    """A design or a subset may put the better profiles on one side, which then wins by right."""
    counts = _by_pair(log, variable, rows)
    only_left = counts.sum(axis=1) - counts.diagonal()
    only_right = counts.sum(axis=0) - counts.diagonal()
    # McNemar's test, for each level.
    return bool((np.abs(only_left - only_right) <= _UNEVEN_Z * np.sqrt(only_left + only_right)).all())


def _agree(left: np.ndarray, right: np.ndarray, least: float) -> np.ndarray:
    """Where the two have one sign, and each is larger in size than `least`."""
    return (np.minimum(left, right) > least) | (np.maximum(left, right) < -least)


@np.errstate(all="ignore")
def _may_act_alike(log: Log, variable: Variable, rows: np.ndarray, y: np.ndarray) -> bool:
    """Whether some level's raw mean outcome is off in one direction on both sides."""
    counts = _by_pair(log, variable, rows)
    sums = _by_pair(log, variable, rows, y - y.mean())

    def z_summed_over(axis: int) -> np.ndarray:
        n_shown = counts.sum(axis=axis)
        variance = y.var() * n_shown * (1 - n_shown / len(y))  # of a sum drawn without replacement
        return sums.sum(axis=axis) / np.sqrt(variance)

    left_z = z_summed_over(axis=1)
    right_z = z_summed_over(axis=0)
    return bool(_agree(left_z, right_z, _SCREEN_Z).any())


class _LevelSlopes(NamedTuple):
    """For each level, the outcome's weighted slope on its centred indicator, and that slope's z."""

    effect: np.ndarray
    z: np.ndarray


@np.errstate(all="ignore")
def _level_acting_alike(
    question: Question, variable: Variable, rows: np.ndarray, y: np.ndarray, n_tests: int
) -> int | None:
    """The code of the level whose effects from the left and from the right most clearly have one sign.

    A level's indicator is centred on its probability in that task, so shares that drift or follow the
    respondent can't pass for an effect. Tasks are weighted so that each pair is as likely as its mirror
    image. A choice's two effects are then opposite, even if the design treats the sides differently.
    """
    from scipy.special import ndtri

    sample, chances = _pair_probabilities(question, variable, rows)
    rows = rows[sample]
    y = y[sample]
    left, right = variable.split(question.log.assigned(variable.name)[rows])
    even_chances = np.minimum(chances, chances.transpose(1, 0, 2))
    shown = (left, right, np.arange(len(rows)))
    weights = np.nan_to_num(even_chances[shown] / chances[shown])
    level_chances = np.nan_to_num(even_chances.sum(axis=1) / even_chances.sum(axis=(0, 1)))

    codes = np.arange(len(variable.levels))[:, None]
    on_left = (left == codes) - level_chances
    on_right = (right == codes) - level_chances
    clusters = first_rows(question.log, variable.cluster)[rows]
    from_left = _slopes(on_left, y, weights, clusters)
    from_right = _slopes(on_right, y, weights, clusters)
    from_both = _slopes(on_left + on_right, y, weights, clusters)

    critical_z = -ndtri(_FALSE_ALARMS / 2 / n_tests)  # two-sided, with Bonferroni's bound
    found = np.flatnonzero(
        (np.abs(from_both.z) > critical_z)
        & _agree(from_left.z, from_right.z, _EACH_SIDE_Z)
        & _agree(from_left.effect, from_right.effect, _SMALLEST_EFFECT)
    )
    if not len(found):
        return None
    return int(found[np.abs(from_both.z[found]).argmax()])


def _slopes(indicators: np.ndarray, y: np.ndarray, weights: np.ndarray, clusters: np.ndarray) -> _LevelSlopes:
    """`indicators` are (levels, tasks). The tasks of one cluster count as one draw."""
    centred = y - y.mean()
    scores = np.array([np.bincount(clusters, indicator * weights * centred) for indicator in indicators])
    totals = scores.sum(axis=1)
    return _LevelSlopes(
        effect=totals / (indicators**2 @ weights), z=totals / np.sqrt((scores**2).sum(axis=1))
    )


def _pair_probabilities(
    question: Question, variable: Variable, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The places of a sample of these rows, and its probabilities: (left levels, right levels, rows)."""
    graph = question.graph
    plan = assignment_plan(graph, [graph.rules[variable.name]]).without_noise()
    draws = _NOISE_DRAWS if plan.rules[0].noisy else 1
    rng = stream(0, "trace")
    most_rows = max(_MOST_NUMBERS // (variable.size * draws), 1)
    if len(rows) <= most_rows:
        sample = np.arange(len(rows))
    else:
        sample = np.sort(rng.choice(len(rows), most_rows, replace=False))

    trace = Trace(plan, make_setting(plan, question.log), draws, rng)
    chances = trace.parameters(rows[sample]).mean(axis=2)
    n_levels = len(variable.levels)
    return sample, chances.reshape(n_levels, n_levels, -1)
