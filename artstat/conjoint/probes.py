"""The checks' copies and their scores.

A score is a sum of the profiles' residuals, each times a feature and what a copy changes: its side, the task
before it, or its task's number. The residuals are the same in all copies, so nothing is fitted twice. A probe
is a set of scores that ask about one thing, such as the effects of one attribute.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from artstat.compiler.plan import replay_plan
from artstat.conjoint.survey import Survey
from artstat.engine.samplers.choice import choose_sampler
from artstat.engine.setting import make_setting
from artstat.engine.streams import stream
from artstat.language.variables import Variable
from artstat.statistics.combining import on_normal_scale
from artstat.statistics.sums import orthonormalising

_SIDE = "the side"
_LEVEL = "all ratings"
_STRENGTH = "all effects' size"
_NUMBERS_AT_ONCE = 2**22  # a chunk of copies then takes about 32 MB
_LEAST_SD = 1e-7  # the outcomes are scaled to a range of 1, so a score with less spread is only rounding


class Probe(NamedTuple):
    subject: str
    """What it asks about."""
    scores: np.ndarray
    """Their shape is (1 + copies, scores), with the observed assignment first."""


class ProbedTasks(NamedTuple):
    """One check's probes, and the number of tasks whose outcomes they read."""

    probes: list[Probe]
    n_tasks: int


@dataclass(frozen=True)
class _ProfileResiduals:
    """A regression's residuals times each feature, as (sides, tasks, columns)."""

    common: dict[str, np.ndarray]
    """Times the side's sign, times 1, and times the fitted value."""
    by_attribute: dict[str, np.ndarray]
    """Times the centred indicator of each level."""

    @classmethod
    def of(cls, survey: Survey, rows: np.ndarray) -> _ProfileResiduals:
        """It reads no other tasks than these `rows`."""
        y = survey.model.y.reshape(2, -1)[:, rows]
        indicators = {name: _level_indicators(survey, name, rows) for name in survey.attributes}
        fitted, residuals = _regress(y, list(indicators.values()))

        side_signs = np.array([[1.0], [-1.0]])
        common = {
            _SIDE: (residuals * side_signs)[..., None],
            _LEVEL: residuals[..., None],
            _STRENGTH: (residuals * fitted)[..., None],
        }
        is_answered = ~np.isnan(y)
        by_attribute = {}
        for name, shown in indicators.items():
            by_attribute[name] = residuals[..., None] * (shown - shown[is_answered].mean(axis=0))
        return cls(common, by_attribute)


def _level_indicators(survey: Survey, name: str, rows: np.ndarray) -> np.ndarray:
    """Whether each profile shows each of an attribute's levels: (sides, tasks, levels)."""
    log = survey.question.log
    variable = log.blueprint.variables[name]
    codes = np.stack(variable.split(log.assigned(name)[rows]))
    return np.eye(len(variable.levels))[codes]


def _regress(y: np.ndarray, indicators: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The fitted values and residuals of each profile's outcome on its own levels and the other profile's.

    Both are (sides, tasks), on a scale on which the outcomes have a range of 1, and 0 where there is none.
    """
    is_answered = ~np.isnan(y)
    intercept = np.ones((*y.shape, 1))
    own_levels = np.concatenate([shown[..., 1:] for shown in indicators], axis=2)
    matrix = np.concatenate([intercept, own_levels, own_levels[::-1]], axis=2)[is_answered]
    basis = matrix @ orthonormalising(matrix)

    answers = y[is_answered]
    scaled = (answers - answers.mean()) / (np.ptp(answers) or 1.0)
    fitted = np.zeros(y.shape)
    residuals = np.zeros(y.shape)
    fitted[is_answered] = basis @ (basis.T @ scaled)
    residuals[is_answered] = scaled - fitted[is_answered]
    return fitted, residuals


def _chunks(copies: int, size: int, seed: int, check: str) -> Iterator[tuple[int, np.random.Generator]]:
    """The number of copies in each chunk, and its own random stream."""
    for start in range(0, copies, size):
        yield min(size, copies - start), stream(seed, check, start)


def _chunk_size(n_tasks: int) -> int:
    return 1 + _NUMBERS_AT_ONCE // n_tasks


def _linear_probes(
    terms: dict[str, np.ndarray],
    observed: np.ndarray,
    draw: Callable[[int, np.random.Generator], np.ndarray],
    chunks: Iterator[tuple[int, np.random.Generator]],
) -> list[Probe]:
    """The probes of a check whose copy is one number for each task, which multiplies that task's `terms`."""
    all_terms = np.hstack(list(terms.values()))
    sums = [observed @ all_terms]
    for count, rng in chunks:
        sums.append(draw(count, rng) @ all_terms)

    ends = np.cumsum([own.shape[1] for own in terms.values()])
    by_subject = np.hsplit(np.vstack(sums), ends[:-1])
    return [Probe(subject, scores) for subject, scores in zip(terms, by_subject, strict=True)]


def profile_order(survey: Survey, copies: int, seed: int) -> ProbedTasks:
    """A copy swaps each task's profiles by the toss of a coin, which turns the sign of its terms."""
    rows = np.flatnonzero(survey.model.answered)
    n_tasks = len(rows)
    residuals = _ProfileResiduals.of(survey, rows)
    # Left minus right of the plain residuals is the lean to one side.
    by_side = {
        _SIDE: residuals.common[_LEVEL],
        _STRENGTH: residuals.common[_STRENGTH],
        **residuals.by_attribute,
    }
    terms = {subject: left - right for subject, (left, right) in by_side.items()}

    def draw_signs(count: int, rng: np.random.Generator) -> np.ndarray:
        return 1.0 - 2 * rng.integers(2, size=(count, n_tasks), dtype=np.int8)

    chunks = _chunks(copies, _chunk_size(n_tasks), seed, "order")
    return ProbedTasks(_linear_probes(terms, np.ones(n_tasks), draw_signs, chunks), n_tasks)


def fatigue(survey: Survey, copies: int, seed: int) -> ProbedTasks:
    """A copy shuffles the numbers of each respondent's tasks.

    A task without an outcome keeps its number, so that dropping out is no fatigue.
    """
    rows = np.flatnonzero(survey.model.answered)
    n_tasks = len(rows)
    residuals = _ProfileResiduals.of(survey, rows)
    by_side = residuals.common | residuals.by_attribute
    terms = {subject: values.sum(axis=0) for subject, values in by_side.items()}

    respondents = survey.respondents[rows]
    numbers = survey.numbers[rows]
    mean_numbers = np.bincount(respondents, numbers) / np.bincount(respondents).clip(min=1)
    centred_numbers = numbers - mean_numbers[respondents]
    task_tables = _tasks_by_respondent(respondents)

    def draw_numbers(count: int, rng: np.random.Generator) -> np.ndarray:
        drawn = np.empty((count, n_tasks))
        for tasks in task_tables:
            unshuffled = np.broadcast_to(centred_numbers[tasks], (count, *tasks.shape))
            drawn[:, tasks] = rng.permuted(unshuffled, axis=2)
        return drawn

    chunks = _chunks(copies, _chunk_size(n_tasks), seed, "fatigue")
    return ProbedTasks(_linear_probes(terms, centred_numbers, draw_numbers, chunks), n_tasks)


def _tasks_by_respondent(respondents: np.ndarray) -> list[np.ndarray]:
    """For each number of tasks that respondents did, their tasks' places: (respondents, that number)."""
    sizes = np.bincount(respondents)
    places = respondents.argsort(kind="stable")
    size_at_place = sizes[respondents[places]]
    return [places[size_at_place == size].reshape(-1, size) for size in np.unique(sizes[sizes > 0])]


def carryover(survey: Survey, copies: int, seed: int) -> ProbedTasks:
    """A copy draws the odd tasks' profiles again, and only the even tasks' outcomes are read.

    Each attribute's earlier levels are tried against the side, all ratings, all effects, and its own effects.
    """
    log = survey.question.log
    even_rows, odd_rows = survey.with_previous()
    residuals = _ProfileResiduals.of(survey, even_rows)
    common_terms = np.hstack([values.sum(axis=0) for values in residuals.common.values()])
    terms = {}
    for name, values in residuals.by_attribute.items():
        terms[name] = np.hstack([common_terms, values.sum(axis=0)])

    sums: dict[str, list[np.ndarray]] = {name: [] for name in terms}

    def add(drawn: dict[str, np.ndarray]) -> None:
        for name, own_terms in terms.items():
            variable = log.blueprint.variables[name]
            sums[name].append(_sums_by_level(variable, drawn[name][:, odd_rows], own_terms))

    plan = replay_plan(survey.question.graph, [rule.name for rule in survey.paired])
    sampler = choose_sampler(plan, make_setting(plan, log), copies)
    add(sampler.observed().values)
    for count, rng in _chunks(copies, min(sampler.block, _chunk_size(log.n_rows)), seed, "carryover"):
        add(sampler.draw(count, rng).values)

    probes = []
    for name, chunks in sums.items():
        probes.extend(_carryover_probes(name, np.concatenate(chunks, axis=2)))
    return ProbedTasks(probes, len(even_rows))


def _sums_by_level(variable: Variable, earlier: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The terms' sums over the tasks after each level on each side: (sides, levels, copies, columns)."""
    by_side = []
    for codes in variable.split(earlier):
        by_side.append([(codes == level) @ terms for level in range(len(variable.levels))])
    return np.array(by_side)


def _carryover_probes(name: str, sums: np.ndarray) -> list[Probe]:
    """One attribute's probes. The columns of `sums` are the three common features, then its levels."""
    by_side = np.moveaxis(sums, 2, 0)
    on_either_side = by_side.sum(axis=1)
    lean = by_side[..., 0]  # only for this does it matter on which side the earlier level was
    mean_rating = on_either_side[..., 1]
    strength = on_either_side[..., 2]
    own_effects = on_either_side[..., 3:]
    parts = (lean, mean_rating, strength, own_effects)
    return [Probe(name, scores.reshape(len(scores), -1)) for scores in parts]


def standing(scores: np.ndarray) -> np.ndarray:
    """A probe's sum of squares for each assignment, near a normal scale. It is −∞ if it can't vary.

    All the assignments set the scales, the observed among them, so the test stays exact.
    """
    constant = np.full(len(scores), -np.inf)
    sds = scores.std(axis=0)
    varies = sds > _LEAST_SD
    if not varies.any():
        return constant
    z = (scores - scores.mean(axis=0))[:, varies] / sds[varies]
    sizes = on_normal_scale((z**2).sum(axis=1))
    return sizes if sizes.any() else constant
