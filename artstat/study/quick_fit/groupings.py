"""Columns whose groups share their level, and respondents whose last task repeats their first."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from artstat.compiler.graph import Graph
from artstat.data.classes import row_classes
from artstat.data.log import Log
from artstat.data.restrictions import was_drawn
from artstat.data.runs import class_sizes
from artstat.data.spellings import folded
from artstat.engine.streams import stream
from artstat.engine.trace import RowLaws
from artstat.study.quick_fit.columns import OtherColumn
from artstat.study.quick_fit.misfit import FALSE_ALARMS, Evidence, Misfit
from artstat.study.quick_fit.rows import CheckedRows
from artstat.study.quick_fit.sequence import REPEATS, ways_to_repeat
from artstat.study.quick_fit.tails import Tail
from artstat.system.forks import cached_property

# Each column is first screened on a sample. With 30 √n of n rows, some 450 pairs of rows are in it whole.
_SCREENED_PER_ROOT = 30
_FEWEST_SCREENED = 2000
_SHARING_TO_SUSPECT = 0.8  # well below `_NEARLY_ALWAYS`, since the screen knows only the levels' shares
_Z_TO_SUSPECT = 2  # for units, in which any excess counts
_FEWEST_GROUPS_SAMPLED = 100  # if a sample of whole groups would have fewer, rows are sampled instead
_BINS = 5  # that stand for the levels of a continuous variable

_FEWEST_GROUPS = 8  # fewer are a covariate's levels, and no clusters
_FEWEST_GROUPS_PER_LEVEL = 2  # a column that only recodes the level has one group for each
_FEWEST_AT_OTHER_LEVELS = 3  # groups at another level than the commonest
_NEARLY_ALWAYS = 0.95  # of the repeats that chance wouldn't give; a cluster or a repeated task gives them all
MIXED = 0.5  # groups that give fewer of those repeats are crossed with the levels

_FEWEST_ENDINGS = 4 * _FEWEST_GROUPS  # each group has only one last row, so more of them are needed
_TESTS_PER_COLUMN = 3  # all later rows, the last rows, and the last rows with their sides swapped


@dataclass(frozen=True)
class Grouping:
    """A column whose rows repeat others of their group far more often than the design would have them."""

    column: OtherColumn
    groups: np.ndarray
    """For every row of the log, and −1 for none."""
    evidence: Evidence
    is_of_units: bool
    """Whether it is known to have been there before the assignment."""

    @property
    def design_effect(self) -> float:
        """The size of the average row's group."""
        sizes = np.bincount(self.groups[self.groups >= 0]).astype(float)
        n_alone = np.count_nonzero(self.groups < 0)
        return float((sizes @ sizes + n_alone) / len(self.groups))

    def settles(self, values: np.ndarray) -> bool:
        """Whether the rows of each group all have one of these values, as when it lies inside a cluster."""
        is_grouped = self.groups >= 0
        return determines(self.groups[is_grouped], values[is_grouped])


class GroupSearch:
    """For one variable. What doesn't depend on the question is kept."""

    def __init__(
        self,
        graph: Graph,
        log: Log,
        trace: RowLaws,
        columns: list[OtherColumn],
        is_drawn: np.ndarray | None = None,
    ) -> None:
        """`is_drawn` marks the rows that had a draw of their own. By default the design says which."""
        self._graph = graph
        self._log = log
        self._trace = trace
        self._columns = columns
        self.variable = trace.law.variable
        self._tail = Tail("groups", _TESTS_PER_COLUMN * max(len(columns), 1))
        self._is_drawn = is_drawn
        if is_drawn is None and self.variable.cluster:
            self._is_drawn = was_drawn(log, self.variable)

    def once_in_each(self, clusters: np.ndarray) -> GroupSearch:
        """The search in which each of these clusters is one draw, at its first row."""
        is_first = np.zeros(self._log.n_rows, dtype=bool)
        is_first[np.unique(clusters, return_index=True)[1]] = True
        if self._is_drawn is not None:
            is_first &= self._is_drawn
        return GroupSearch(self._graph, self._log, self._trace, self._columns, is_first)

    @cached_property
    def codes(self) -> np.ndarray:
        values = self._log.assigned(self.variable.name)
        if self.variable.levels:
            return values
        return np.quantile(values, np.arange(1, _BINS) / _BINS).searchsorted(values)

    @cached_property
    def screened(self) -> np.ndarray:
        """A sample of the rows that had a draw of their own, in random order."""
        return self.sampled_draws(max(_FEWEST_SCREENED, _SCREENED_PER_ROOT * math.isqrt(self._log.n_rows)))

    def sampled_draws(self, count: int) -> np.ndarray:
        """Up to so many of those rows."""
        n_rows = self._log.n_rows
        rng = stream(0, "trace")
        if self._is_drawn is None:
            return rng.choice(n_rows, min(count, n_rows), replace=False)
        drawn = np.flatnonzero(self._is_drawn)
        return rng.choice(drawn, min(count, len(drawn)), replace=False)

    # Which groups share a level

    @cached_property
    def sharing_levels(self) -> list[Grouping]:
        """Units come first, since they are the surest clusters."""
        found = []
        for column in self._columns:
            is_of_units = self._is_of_units(column)
            if column.may_be_ids and self._is_suspect(column, is_of_units):
                groups = column.groups()
                evidence = self._evidence_of_sharing(groups, is_of_units)
                if evidence.pvalue < FALSE_ALARMS:
                    found.append(Grouping(column, groups, evidence, is_of_units))
        return sorted(found, key=lambda grouping: not grouping.is_of_units)

    def share_their_level(self, groups: np.ndarray) -> bool:
        """Whether these groups, of all the log's rows, do so as a rule."""
        return Repeats.of(groups[self.screened], self.codes[self.screened]).sharing >= MIXED

    def _is_of_units(self, column: OtherColumn) -> bool:
        for variable in self._log.blueprint.variables.values():
            if folded(variable.name) == folded(column.header):
                return variable.kind != "Outcome"
        return column.is_named_as_unit

    def _is_suspect(self, column: OtherColumn, is_of_units: bool) -> bool:
        groups = column.groups(self.screened)
        if groups.max() + 1 < _FEWEST_GROUPS:
            return False
        codes = self.codes[self.screened]
        repeats = Repeats.of(groups, codes)
        if is_of_units:
            return repeats.z >= _Z_TO_SUSPECT
        # A rounded dose and its recoding can't be told from a cluster that shared a dose.
        if repeats.sharing < _SHARING_TO_SUSPECT or not self.variable.levels:
            return False
        return _has_groups_at_each_level(groups, codes)

    def _evidence_of_sharing(self, groups: np.ndarray, is_of_units: bool) -> Evidence:
        """For the rows that have the level of their group's first."""
        rows = self.with_chances(self.some_rows(groups, most=len(self._trace.rows)))
        if rows is None or rows.chances.couples_steps:
            return Evidence()
        # The file may be sorted by level within a step, so there the first row is picked at random.
        order = np.arange(len(rows))
        if rows.law.known:
            order = np.lexsort([stream(0, "trace").random(len(rows)), rows.steps])
        classes, firsts = row_classes([groups[rows.numbers[order]]], len(rows))
        first_codes = np.empty(len(rows), dtype=np.intp)
        first_codes[order] = rows.codes[order[firsts[classes]]]
        first_codes[order[firsts]] = -1

        is_any_excess_enough = is_of_units and rows.law.known
        if not is_any_excess_enough and not _nearly_always(rows, first_codes):
            return Evidence()
        return self._tail.of_event(rows.is_level(first_codes), rows)

    def with_chances(self, numbers: np.ndarray) -> CheckedRows | None:
        """These rows, which are in order. None if they are too few."""
        return CheckedRows.at(numbers, self._graph, self._log, self._trace) if len(numbers) else None

    def some_rows(self, groups: np.ndarray, most: int) -> np.ndarray:
        """About so many drawn rows at most, from groups that have several. Small groups are kept whole."""
        is_grouped = groups >= 0
        if self._is_drawn is not None:
            is_grouped &= self._is_drawn
        has_several = class_sizes(groups if is_grouped.all() else groups[is_grouped]) > 1
        if not has_several.any():
            return np.zeros(0, dtype=np.intp)
        is_taken = is_grouped & has_several.take(groups, mode="clip")
        if np.count_nonzero(is_taken) <= most:
            return np.flatnonzero(is_taken)

        rng = stream(0, "trace")
        share = most / np.count_nonzero(is_taken)
        if share * has_several.sum() >= _FEWEST_GROUPS_SAMPLED:
            is_kept = rng.random(len(has_several)) < share
            is_taken &= is_kept.take(groups, mode="clip")
        n_taken = np.count_nonzero(is_taken)
        if n_taken <= 2 * most:  # unless there are few groups, or a huge one
            return np.flatnonzero(is_taken)
        places = np.sort(rng.choice(n_taken, most, replace=False))
        return places if is_taken.all() else np.flatnonzero(is_taken)[places]

    # Repeated tasks

    @cached_property
    def repeating_tasks(self) -> list[Grouping]:
        """The columns whose groups end with the task that they began with, among the log's first rows."""
        if not self.variable.paired:
            return []
        numbers = np.arange(len(self._trace.rows))
        suspects: list[tuple[OtherColumn, np.ndarray]] = []
        for column in self._columns:
            if column.may_be_ids:
                suspects.extend((column, codes) for codes in self._repeats_at_ends(column, numbers))
        rows = CheckedRows.at(numbers, self._graph, self._log, self._trace) if suspects else None
        if rows is None or rows.chances.couples_steps:
            return []

        found = []
        for column, codes in suspects:
            repeat_codes = codes[rows.numbers]
            if _nearly_always(rows, repeat_codes):
                evidence = self._tail.of_event(rows.is_level(repeat_codes), rows)
                found.append(Grouping(column, column.groups(), evidence, is_of_units=True))
        return found

    def _repeats_at_ends(self, column: OtherColumn, rows: np.ndarray) -> Iterator[np.ndarray]:
        """For each way in which most groups end as they began: the last rows' codes if they do, else −1."""
        groups = column.groups(rows)
        codes = self.codes[rows]
        _, firsts = np.unique(groups, return_index=True)
        _, from_the_end = np.unique(groups[::-1], return_index=True)
        lasts = len(rows) - 1 - from_the_end
        has_several = (lasts > firsts) & (groups[firsts] >= 0)
        firsts = firsts[has_several]
        lasts = lasts[has_several]
        # Groups that share their level throughout are judged as clusters.
        if len(lasts) < _FEWEST_ENDINGS or Repeats.of(groups, codes).sharing >= _NEARLY_ALWAYS:
            return
        for repeat_of in ways_to_repeat(self.variable, self.variable.size):
            repeat_codes = np.full(len(rows), -1)
            repeat_codes[lasts] = repeat_of[codes[firsts]]
            if (repeat_codes[lasts] == codes[lasts]).mean() >= _SHARING_TO_SUSPECT:
                yield repeat_codes


def repeated_task(grouping: Grouping) -> Misfit:
    finding = f"among rows that share a value of {grouping.column.header!r}, the last repeats the first"
    return Misfit(grouping.evidence, "groups", f"{finding}. {REPEATS}")


@dataclass(frozen=True)
class Repeats:
    """How many of the groups' later rows have their first one's level, and what the shares would give."""

    n_later: int
    count: int
    expected: float

    @classmethod
    def of(cls, groups: np.ndarray, codes: np.ndarray) -> Repeats:
        classes, firsts = row_classes([groups], len(groups))
        is_later = groups >= 0
        is_later[firsts] = False
        first_codes = codes[firsts[classes[is_later]]]
        shares = np.bincount(codes) / len(codes)
        count = np.count_nonzero(first_codes == codes[is_later])
        return cls(len(first_codes), int(count), float(shares[first_codes].sum()))

    @property
    def sharing(self) -> float:
        """The share of the repeats that chance wouldn't give. Groups of one row share their level."""
        room = self.n_later - self.expected
        if self.n_later == 0 or room <= 0:
            return 1.0
        return (self.count - self.expected) / room

    @property
    def z(self) -> float:
        variance = self.expected * (1 - self.expected / max(self.n_later, 1))
        return (self.count - self.expected) / math.sqrt(variance + 1)


def _nearly_always(rows: CheckedRows, repeat_codes: np.ndarray) -> bool:
    """Whether the rows have these codes, where they aren't −1."""
    places = np.flatnonzero(repeat_codes >= 0)
    chances = rows.chances.padded[repeat_codes[places], places]
    count = np.count_nonzero(rows.codes[places] == repeat_codes[places])
    return bool(count - chances.sum() >= _NEARLY_ALWAYS * (1 - chances).sum())


def _has_groups_at_each_level(groups: np.ndarray, codes: np.ndarray) -> bool:
    """What was filled in after assignment, such as a dose, often has one value for controls, or none."""
    _, firsts = row_classes([groups], len(groups))
    firsts = firsts[groups[firsts] >= 0]
    n_rows = np.bincount(codes)
    n_groups = np.bincount(codes[firsts], minlength=len(n_rows))
    if len(firsts) - n_groups.max() < _FEWEST_AT_OTHER_LEVELS:
        return False
    if len(firsts) < _FEWEST_GROUPS_PER_LEVEL * np.count_nonzero(n_rows):
        return False
    # Of many levels, chance leaves some with one cluster, but then with few rows too.
    is_common = n_rows >= n_rows[n_rows > 0].mean() / 2
    is_far_above_a_group = n_rows > _FEWEST_AT_OTHER_LEVELS * len(codes) / len(firsts)
    return bool((n_groups[is_common & is_far_above_a_group] >= _FEWEST_GROUPS_PER_LEVEL).all())


def determines(groups: np.ndarray, values: np.ndarray) -> bool:
    """Whether the rows of each group all have one value."""
    value_of_group = np.empty(groups.max(initial=0) + 1, dtype=values.dtype)
    value_of_group[groups] = values
    return bool((value_of_group[groups] == values).all())
