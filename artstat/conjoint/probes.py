"""The checks' copies and their scores.

A score is a sum of the profiles' residuals, each times a feature and what a copy changes: its side, the task
before it, or its task's number. The residuals are the same in all copies, so nothing is fitted twice.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from artstat.compiler.plan import replay_plan
from artstat.conjoint.survey import Survey
from artstat.engine.samplers.choice import choose_sampler
from artstat.engine.setting import make_setting
from artstat.engine.streams import stream
from artstat.statistics.combining import on_normal_scale
from artstat.statistics.sums import orthonormalising

SIDE, LEVEL, STRENGTH = "the side", "all ratings", "all effects' size"
_NUMBERS_AT_ONCE = 2**22

Scores = list[tuple[str, np.ndarray]]
"""For each probe, what it asks about and its scores: (the observed and then each copy, score)."""


@dataclass(frozen=True)
class Residuals:
    """Of the regression on both profiles' levels, times each feature: (side, task, column)."""

    common: dict[str, np.ndarray]
    by_attribute: dict[str, np.ndarray]

    @classmethod
    def of(cls, survey: Survey, rows: np.ndarray) -> Residuals:
        """It reads no other tasks than these `rows`."""
        log, y = survey.question.log, survey.model.y.reshape(2, -1)[:, rows]
        used, shown = ~np.isnan(y), {}
        for name in survey.attributes:
            variable = log.blueprint.variables[name]
            shown[name] = np.eye(len(variable.levels))[np.stack(variable.split(log.assigned(name)[rows]))]
        own = np.concatenate([x[..., 1:] for x in shown.values()], axis=2)
        matrix = np.concatenate([np.ones((*y.shape, 1)), own, own[::-1]], axis=2)[used]
        basis, (fitted, residuals) = matrix @ orthonormalising(matrix), np.zeros((2, *y.shape))
        centred = (y[used] - y[used].mean()) / (np.ptp(y[used]) or 1.0)
        fitted[used] = basis @ (basis.T @ centred)
        residuals[used] = centred - fitted[used]
        features = {SIDE: np.array([[1.0], [-1.0]]), LEVEL: 1.0, STRENGTH: fitted}
        return cls(
            {name: (residuals * x)[..., None] for name, x in features.items()},
            {name: residuals[..., None] * (x - x[used].mean(axis=0)) for name, x in shown.items()},
        )


def _chunks(copies: int, step: int, seed: int, check: str) -> Iterator[tuple[int, np.random.Generator]]:
    for start in range(0, copies, step):
        yield min(step, copies - start), stream(seed, check, start)


def _linear(
    probes: dict[str, np.ndarray],
    observed: np.ndarray,
    draw: Callable[[int, np.random.Generator], np.ndarray],
    chunks: Iterator[tuple[int, np.random.Generator]],
) -> Scores:
    """Where a copy is one number for each task."""
    table = np.hstack(list(probes.values()))
    sums = np.vstack([observed @ table, *(draw(count, rng) @ table for count, rng in chunks)])
    ends = np.cumsum([x.shape[1] for x in probes.values()])
    return list(zip(probes, np.hsplit(sums, ends[:-1]), strict=True))


def profile_order(survey: Survey, copies: int, seed: int) -> tuple[Scores, int]:
    """With the number of tasks used. Swapping a task's profiles turns the sign of its terms."""
    rows = np.flatnonzero(survey.model.answered)
    found, n = Residuals.of(survey, rows), len(rows)
    features = {SIDE: found.common[LEVEL], STRENGTH: found.common[STRENGTH], **found.by_attribute}
    probes = {name: x[0] - x[1] for name, x in features.items()}

    def signs(count: int, rng: np.random.Generator) -> np.ndarray:
        return 1.0 - 2 * rng.integers(2, size=(count, n), dtype=np.int8)

    return _linear(probes, np.ones(n), signs, _chunks(copies, 1 + _NUMBERS_AT_ONCE // n, seed, "order")), n


def fatigue(survey: Survey, copies: int, seed: int) -> tuple[Scores, int]:
    """A task without an outcome keeps its number, so that dropping out is no fatigue."""
    rows = np.flatnonzero(survey.model.answered)
    found, n, who = Residuals.of(survey, rows), len(rows), survey.respondents[rows]
    probes = {name: x.sum(axis=0) for name, x in (found.common | found.by_attribute).items()}
    sizes, order = np.bincount(who), who.argsort(kind="stable")
    numbers = survey.numbers[rows] - (np.bincount(who, survey.numbers[rows]) / sizes.clip(min=1))[who]
    alike = [order[sizes[who[order]] == size].reshape(-1, size) for size in np.unique(sizes[sizes > 0])]

    def shuffled(count: int, rng: np.random.Generator) -> np.ndarray:
        drawn = np.empty((count, n))
        for tasks in alike:
            drawn[:, tasks] = rng.permuted(np.broadcast_to(numbers[tasks], (count, *tasks.shape)), axis=2)
        return drawn

    return _linear(probes, numbers, shuffled, _chunks(copies, 1 + _NUMBERS_AT_ONCE // n, seed, "fatigue")), n


def carryover(survey: Survey, copies: int, seed: int) -> tuple[Scores, int]:
    """Each attribute's earlier levels are tried against the side, all effects, and that attribute's own."""
    (even, odd), graph, log = survey.with_previous(), survey.question.graph, survey.question.log
    found, plan = Residuals.of(survey, even), replay_plan(graph, [rule.name for rule in survey.paired])
    sampler = choose_sampler(plan, make_setting(plan, log), copies)
    common = np.hstack([x.sum(axis=0) for x in found.common.values()])
    tables = {name: np.hstack([common, x.sum(axis=0)]) for name, x in found.by_attribute.items()}

    def sums(drawn: dict[str, np.ndarray]) -> list[np.ndarray]:
        """For each attribute: (side, level, copy, column)."""
        variables = (log.blueprint.variables[name] for name in tables)
        return [
            np.array(
                [
                    [(side == k) @ table for k in range(len(v.levels))]
                    for side in v.split(drawn[v.name][:, odd])
                ]
            )
            for v, table in zip(variables, tables.values(), strict=True)
        ]

    chunks = _chunks(copies, min(sampler.block, 1 + _NUMBERS_AT_ONCE // log.n_rows), seed, "carryover")
    parts = [sums(sampler.observed().values), *(sums(sampler.draw(*chunk).values) for chunk in chunks)]
    scores: Scores = []
    for name, pieces in zip(tables, zip(*parts, strict=True), strict=True):
        by_side = np.moveaxis(np.concatenate(pieces, axis=2), 2, 0)
        either = by_side.sum(axis=1)
        probes = by_side[..., 0], either[..., 1], either[..., 2], either[..., len(found.common) :]
        scores += ((name, x.reshape(copies + 1, -1)) for x in probes)
    return scores, len(even)


def standing(scores: np.ndarray) -> np.ndarray:
    """A probe's sum of squares, near a normal scale. All copies set the scales, the observed among them."""
    spreads = scores.std(axis=0)
    if not (varies := spreads > 1e-7).any():  # the outcomes have a range of 1
        return np.full(len(scores), -np.inf)
    z = (scores - scores.mean(axis=0))[:, varies] / spreads[varies]
    sizes = on_normal_scale((z**2).sum(axis=1))
    return sizes if sizes.any() else np.full(len(scores), -np.inf)
