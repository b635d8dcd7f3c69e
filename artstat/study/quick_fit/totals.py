"""Sums over every row of a log: of the levels and their chances, overall and beside other columns."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.plan import assignment_plan
from artstat.data.classes import crossed
from artstat.data.log import Log
from artstat.data.restrictions import was_drawn
from artstat.engine.laws.base import Law
from artstat.engine.setting import make_setting
from artstat.engine.trace import Trace
from artstat.language.variables import Variable
from artstat.study import level_scores
from artstat.study.quick_fit.columns import OtherColumn
from artstat.study.quick_fit.rows import CheckedRows

_NUMBERS_AT_ONCE = 2**22  # levels × laws, which bounds the memory
_LEAST_CHANCE = (
    1e-9  # a smaller one may be the error of a quadrature, and a level that has none is impossible
)


@dataclass(frozen=True)
class TotalledDraws:
    """Some rows that each had a draw of their own. Those that saw the same may share one law."""

    rows: np.ndarray | slice
    codes: np.ndarray
    laws: np.ndarray
    """Each row's place in `chances`."""
    chances: np.ndarray
    """(levels, laws)"""

    @classmethod
    def among(cls, rows: CheckedRows) -> TotalledDraws:
        return cls(rows.numbers, rows.codes, np.arange(len(rows)), rows.chances.padded)

    def log_likelihood(self) -> float:
        own_chances = self.chances[self.codes, self.laws]
        return float(np.log(own_chances.clip(min=_LEAST_CHANCE)).sum())


def every_draw(graph: Graph, log: Log, law: Law) -> Iterator[TotalledDraws]:
    """All the draws of a variable that has no unlogged noise, and whose rows are drawn singly."""
    plan = assignment_plan(graph, [law]).without_noise()
    setting = make_setting(plan, log)
    drawn = np.arange(log.n_rows)
    if law.variable.cluster:
        drawn = drawn[was_drawn(log, law.variable)]

    # The rows from each of these places in `drawn` to the next have one law.
    runs = law.logged_runs(log)
    if runs is not None:
        bounds = np.append(runs.starts, log.n_rows)
    elif law.size and not any(node.by_row for node in law.without_noise or law.parameters):
        bounds = np.unique(drawn.searchsorted(setting.schedule.steps))
    else:
        bounds = np.arange(len(drawn) + 1)

    laws_at_once = 1 + _NUMBERS_AT_ONCE // max(law.size, 2)
    for first in range(0, len(bounds) - 1, laws_at_once):
        own_bounds = bounds[first : first + laws_at_once + 1]
        asked = drawn[own_bounds[:-1]]
        codes, by_draw = law.as_levels(log, asked, Trace(plan, setting).parameters(asked))
        rows = drawn[own_bounds[0] : own_bounds[-1]]
        laws = np.arange(len(asked), dtype=np.int32).repeat(np.diff(own_bounds))
        yield _usable(rows, codes, laws, by_draw[..., 0])


def _usable(
    rows: np.ndarray, codes_of_log: np.ndarray, laws: np.ndarray, chances: np.ndarray
) -> TotalledDraws:
    """Without the rows whose law is unknown."""
    is_known = np.isfinite(chances).all(axis=0)
    if not is_known.all():
        is_kept = is_known[laws]
        rows = rows[is_kept]
        laws = (is_known.cumsum() - 1)[laws[is_kept]]
        chances = chances[:, is_known]
    if len(rows) == len(codes_of_log):
        return TotalledDraws(slice(None), codes_of_log, laws, chances)
    return TotalledDraws(rows, codes_of_log[rows], laws, chances)


@dataclass(frozen=True)
class Partner:
    """Something that was settled before a row's draw, or apart from it."""

    variable: Variable | None
    """An assigned variable, or None for a `column` or else the stretch of the log."""
    sides: list[np.ndarray]
    """Each row's value, as a code. A pair has two."""
    n_values: int
    column: OtherColumn | None = None
    """One that was there before the assignment."""


class CrossTable:
    """How often each level went with each of a partner's values, and how often it was expected to.

    A pair's two profiles are pooled, and each goes with the same profile of a paired partner.
    """

    def __init__(self, partner: Partner, n_levels: int) -> None:
        self.partner = partner
        self.counts = np.zeros((n_levels, partner.n_values))
        self.expected = np.zeros_like(self.counts)

    def add(self, draws: TotalledDraws, profiles: list[tuple[np.ndarray, np.ndarray]]) -> None:
        """`profiles` has the chances and codes of each of the variable's columns."""
        sides = self.partner.sides
        for side in range(max(len(profiles), len(sides))):
            chances, codes = profiles[side % len(profiles)]
            values = sides[side % len(sides)][draws.rows]
            self.counts += crossed(codes, values, self.counts.shape)
            self.expected += self._expected(chances, draws.laws, values)

    def _expected(self, chances: np.ndarray, laws: np.ndarray, values: np.ndarray) -> np.ndarray:
        n_values = self.partner.n_values
        n_laws = chances.shape[1]
        if n_laws * n_values <= _NUMBERS_AT_ONCE:
            return chances @ crossed(laws, values, (n_laws, n_values))
        return np.stack([np.bincount(values, of_level[laws], n_values) for of_level in chances])


def events_of_pairs(variable: Variable) -> np.ndarray:
    """Beyond single codes, the events that are counted, as a mask of (events, codes).

    They are that the left profile has each level, that the right one has, and that the two are the same.
    """
    left, right = variable.split(np.arange(variable.size))
    levels = np.arange(len(variable.levels))[:, None]
    return np.vstack([left == levels, right == levels, left == right])


class Totals:
    """One variable's sums. The events are its codes and then, for a pair, the `events_of_pairs`."""

    def __init__(
        self, law: Law, n_levels: int, partners: Sequence[Partner], blocks: Iterable[TotalledDraws]
    ) -> None:
        self._variable = law.variable
        self._n_levels = n_levels
        self._events_of_pairs = np.zeros((0, n_levels))
        if law.variable.paired:
            self._events_of_pairs = events_of_pairs(law.variable).astype(float)
        n_events = n_levels + len(self._events_of_pairs)

        self.n_rows = 0
        self.counts = np.zeros(n_events)
        self.expected = np.zeros(n_events)
        self.variances = np.zeros(n_events)
        self._lowest_chances = np.ones(n_levels)
        self._highest_chances = np.zeros(n_levels)
        self.log_likelihood = 0.0
        self.floor_excess = 0.0
        """The sum of the floor's centred scores."""
        self.floor_variance = 0.0
        self.floor_range = (0.0, 0.0)
        """The lowest and the highest that any of them could have been."""
        self.has_independent_profiles = True
        self.tables = [CrossTable(partner, len(law.variable.levels) or n_levels) for partner in partners]
        for draws in blocks:
            if len(draws.codes):
                self._add(draws)

    @property
    def has_one_law(self) -> bool:
        """Whether every row had the same chances."""
        return bool((self._lowest_chances == self._highest_chances).all())

    def _add(self, draws: TotalledDraws) -> None:
        chances = draws.chances
        counts = crossed(draws.codes, draws.laws, chances.shape)
        sizes = counts.sum(axis=0)
        self.n_rows += len(draws.codes)
        self.log_likelihood += float((counts * np.log(chances.clip(min=_LEAST_CHANCE))).sum())
        self._lowest_chances = np.minimum(self._lowest_chances, chances.min(axis=1))
        self._highest_chances = np.maximum(self._highest_chances, chances.max(axis=1))

        of_events = self._with_events_of_pairs(chances)
        self.counts += self._with_events_of_pairs(counts.sum(axis=1))
        self.expected += of_events @ sizes
        self.variances += level_scores.indicator_variances(of_events) @ sizes

        centred = level_scores.centred(level_scores.floor(chances), chances, level_axis=0)
        self.floor_excess += float((centred * counts).sum())
        self.floor_variance += float(level_scores.variance_terms(centred, chances).sum(axis=0) @ sizes)
        possible = centred[chances > 0]
        lowest, highest = self.floor_range
        self.floor_range = (min(lowest, possible.min()), max(highest, possible.max()))

        profiles = self._profiles(draws)
        for table in self.tables:
            table.add(draws, profiles)

    def _with_events_of_pairs(self, by_code: np.ndarray) -> np.ndarray:
        return np.concatenate([by_code, self._events_of_pairs @ by_code])

    def _profiles(self, draws: TotalledDraws) -> list[tuple[np.ndarray, np.ndarray]]:
        if not self._variable.paired:
            return [(draws.chances, draws.codes)]
        n_levels = len(self._variable.levels)
        by_pair = draws.chances.reshape(n_levels, n_levels, -1)
        left = by_pair.sum(axis=1)
        right = by_pair.sum(axis=0)
        self.has_independent_profiles &= np.allclose(by_pair, left[:, None] * right)
        return list(zip([left, right], self._variable.split(draws.codes), strict=True))
