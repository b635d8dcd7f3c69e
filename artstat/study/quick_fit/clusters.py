"""Columns whose groups were assigned as wholes, and respondents whose last task repeats their first.

A column that was filled in after assignment, such as a drug's lot or arm × site, has groups that share a
level too. It does no harm, and differs from a cluster in this: its outcomes are no more alike than the level
and the other columns make them. A column that names units, or is a declared covariate, was there before.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from artstat.compiler.graph import Graph
from artstat.data.classes import renumbered, row_classes
from artstat.data.log import Log
from artstat.data.restrictions import was_drawn
from artstat.data.spellings import folded
from artstat.engine.streams import stream
from artstat.engine.trace import RowLaws
from artstat.language.advice import as_name
from artstat.study.quick_fit.columns import OtherColumn
from artstat.study.quick_fit.likeness import log_ratio_of_likeness
from artstat.study.quick_fit.misfit import FALSE_ALARMS, Evidence, Misfit
from artstat.study.quick_fit.rows import CheckedRows
from artstat.study.quick_fit.sequence import REPEATS, ways_to_repeat
from artstat.study.quick_fit.sorting import count_runs
from artstat.study.quick_fit.tails import Tail
from artstat.system.forks import cached_property

# Each column is first screened on a sample. With 30 √n of n rows, some 450 pairs of rows are in it whole.
_SCREENED_PER_ROOT = 30
_FEWEST_SCREENED = 2000
_SHARING_TO_SUSPECT = 0.8  # well below `_NEARLY_ALWAYS`, since the screen knows only the levels' shares
_Z_TO_SUSPECT = 2  # for units, in which any excess counts
_MOST_COMPARED = 200_000  # rows whose outcomes are compared
_FEWEST_GROUPS_SAMPLED = 100  # if a sample of whole groups would have fewer, rows are sampled instead
_BINS = 5  # that stand for the levels of a continuous variable

_FEWEST_GROUPS = 8  # fewer are a covariate's levels, and no clusters
_FEWEST_GROUPS_PER_LEVEL = 2  # a column that only recodes the level has one group for each
_FEWEST_AT_OTHER_LEVELS = 3  # groups at another level than the commonest
_NEARLY_ALWAYS = 0.95  # of the repeats that chance wouldn't give; a cluster or a repeated task gives them all
_MIXED = 0.5  # groups that give fewer of those repeats are crossed with the levels
_STRETCH = 20  # rows of one level; too few for much drift
_NARROW = 0.15  # of a column's variance, within groups; three lots in turn leave a ninth of time's
_MOST_TRENDS = 3  # a log's clocks all give about the same order
_FEWEST_RUNS_PER_GROUP = 2  # clusters that come one after another have one each
_FEWEST_CHANGES = (
    0.25  # of the changes of level that chance would give, along labels that aren't in its order
)
_LIKELY_ALIKE = math.log(3)  # a log likelihood ratio; for units, a sign of likeness is enough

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
        return _determines(self.groups[is_grouped], values[is_grouped])


class ClusterSearch:
    """For one variable. What doesn't depend on the question is kept."""

    def __init__(self, graph: Graph, log: Log, trace: RowLaws, columns: list[OtherColumn]) -> None:
        self._graph = graph
        self._log = log
        self._trace = trace
        self._columns = columns
        self._variable = trace.law.variable
        self._tail = Tail("groups", _TESTS_PER_COLUMN * max(len(columns), 1))

    @cached_property
    def _codes(self) -> np.ndarray:
        values = self._log.assigned(self._variable.name)
        if self._variable.levels:
            return values
        return np.quantile(values, np.arange(1, _BINS) / _BINS).searchsorted(values)

    @cached_property
    def _screened(self) -> np.ndarray:
        """A sample of the rows that had a draw of their own, in random order."""
        n_rows = self._log.n_rows
        count = min(n_rows, max(_FEWEST_SCREENED, _SCREENED_PER_ROOT * math.isqrt(n_rows)))
        rng = stream(0, "trace")
        if not self._variable.cluster:
            return rng.choice(n_rows, count, replace=False)
        drawn = np.flatnonzero(was_drawn(self._log, self._variable))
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
        return _Repeats.of(groups[self._screened], self._codes[self._screened]).sharing >= _MIXED

    def _is_of_units(self, column: OtherColumn) -> bool:
        for variable in self._log.blueprint.variables.values():
            if folded(variable.name) == folded(column.header):
                return variable.kind != "Outcome"
        return column.is_named_as_unit

    def _is_suspect(self, column: OtherColumn, is_of_units: bool) -> bool:
        groups = column.groups(self._screened)
        if groups.max() + 1 < _FEWEST_GROUPS:
            return False
        codes = self._codes[self._screened]
        repeats = _Repeats.of(groups, codes)
        if is_of_units:
            return repeats.z >= _Z_TO_SUSPECT
        # A rounded dose and its recoding can't be told from a cluster that shared a dose.
        if repeats.sharing < _SHARING_TO_SUSPECT or not self._variable.levels:
            return False
        return _has_groups_at_each_level(groups, codes)

    def _evidence_of_sharing(self, groups: np.ndarray, is_of_units: bool) -> Evidence:
        """For the rows that have the level of their group's first."""
        numbers = self._some_rows(groups, most=len(self._trace.rows))
        rows = CheckedRows.at(numbers, self._graph, self._log, self._trace) if len(numbers) else None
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

    def _some_rows(self, groups: np.ndarray, most: int) -> np.ndarray:
        """About so many drawn rows at most, from groups that have several. Small groups are kept whole."""
        is_grouped = groups >= 0
        if self._variable.cluster:
            is_grouped &= was_drawn(self._log, self._variable)
        rows = np.flatnonzero(is_grouped)
        has_several = np.bincount(groups[rows]) > 1
        rows = rows[has_several[groups[rows]]]
        if len(rows) <= most:
            return rows

        rng = stream(0, "trace")
        share = most / len(rows)
        if share * has_several.sum() >= _FEWEST_GROUPS_SAMPLED:
            is_kept = rng.random(len(has_several)) < share
            rows = rows[is_kept[groups[rows]]]
        if len(rows) <= 2 * most:  # unless there are few groups, or a huge one
            return rows
        return np.sort(rng.choice(rows, most, replace=False))

    # Which of them matter

    def misfit(
        self, grouping: Grouping, outcomes: Sequence[np.ndarray], names: Collection[str]
    ) -> Misfit | None:
        """If the groups are clusters that matter to one of the outcomes, whose columns have these names."""
        header = grouping.column.header
        rows = self._some_rows(grouping.groups, _MOST_COMPARED)
        groups = grouping.groups[rows]
        codes = self._codes[rows].astype(np.intp)
        finding = f"rows that share a value of {header!r} tend to share their level"
        advice = f"If each was assigned as a whole, give {self._variable.name!r} cluster={as_name(header)}"
        if header not in self._log.blueprint.variables:
            advice += f", after declaring {as_name(header)} ~ Covariate()"

        if grouping.is_of_units:
            likeness = max((log_ratio_of_likeness(y[rows], groups, codes) for y in outcomes), default=0.0)
            if likeness < _LIKELY_ALIKE:
                return Misfit(grouping.evidence.for_warning_only(), "groups", f"{finding}. {advice}")
            return Misfit(grouping.evidence, "groups", f"{finding}, and their outcomes are alike. {advice}")

        evidence = grouping.evidence.together_with(self._likeness(grouping, rows, outcomes, names))
        if evidence.pvalue >= FALSE_ALARMS or self._is_made_from_one_column(grouping):
            return None
        finding = (
            f"{finding}, and their outcomes are alike. {advice}. If that column was filled in after "
            "assignment, leave it out of the data"
        )
        if self._labels_follow_levels(grouping):
            return Misfit(evidence.for_warning_only(), "groups", finding, may_be_harmless=True)
        return Misfit(evidence, "groups", finding)

    def _likeness(
        self, grouping: Grouping, rows: np.ndarray, outcomes: Sequence[np.ndarray], names: Collection[str]
    ) -> Evidence:
        """Net of the level, of the columns that the groups are nested in, and of trends along them."""
        groups = grouping.groups[rows]
        codes = self._codes[rows].astype(np.intp)
        # Most columns that follow the level are cleared here, before the others are read.
        alike = [y[rows] for y in outcomes if log_ratio_of_likeness(y[rows], groups, codes) > 0]
        if not alike:
            return Evidence()

        cells, _ = row_classes([codes, self._crossed_columns(grouping, rows, names)], len(rows))
        partitions = [cells]
        for order in self._orders_along_groups(grouping, rows, names):
            by_cell = order[cells[order].argsort(kind="stable")]
            stretches = by_cell.argsort() // _STRETCH
            partitions.append(row_classes([cells, stretches], len(rows))[0])
        log_ratios = []
        for y in alike:
            log_ratios.append(min(log_ratio_of_likeness(y, groups, partition) for partition in partitions))
        return Tail("groups", len(self.sharing_levels) * len(outcomes)).of_mixture(max(log_ratios))

    def _orders_along_groups(
        self, grouping: Grouping, rows: np.ndarray, outcomes: Collection[str]
    ) -> Iterator[np.ndarray]:
        """Each order of these rows along which the groups follow one another, with the levels side by side.

        So do the lots that two arms use up over time, and those are alike if the outcomes drift.
        """
        screened = self._screened[grouping.groups[self._screened] >= 0]
        file_order = OtherColumn("", np.arange(self._log.n_rows), None)
        candidates = []
        for column in [file_order, *self._columns]:
            width = _relative_width(column.ranks(screened), grouping.groups[screened])
            if 0 < width < _NARROW:
                candidates.append((width, column))
        candidates.sort(key=lambda pair: pair[0])

        groups = grouping.groups[rows]
        codes = self._codes[rows]
        n_groups = len(pd.unique(groups))
        for _, column in candidates[:_MOST_TRENDS]:
            order = np.lexsort([stream(0, "trace").random(len(rows)), column.ranks(rows)])
            by_level = order[codes[order].argsort(kind="stable")]
            are_side_by_side = count_runs(groups[order]) > _FEWEST_RUNS_PER_GROUP * n_groups
            # Clusters may be narrow in the outcome too, but only bands of it never overlap.
            may_explain = folded(column.header) not in outcomes or count_runs(groups[by_level]) == n_groups
            if are_side_by_side and may_explain:
                yield order

    @cached_property
    def _other_groups(self) -> list[tuple[OtherColumn, np.ndarray]]:
        """Each other column and assigned variable, with its groups in the screened rows. Coarse ones lead."""
        columns = list(self._columns)
        for variable in self._log.blueprint.assigned:
            if variable.levels and variable is not self._variable:
                columns.append(OtherColumn(variable.name, self._log.assigned(variable.name), None))
        found = [(column, column.groups(self._screened) + 1) for column in columns]
        return sorted(found, key=lambda pair: pair[1].max())

    def _crossed_columns(self, grouping: Grouping, rows: np.ndarray, outcomes: Collection[str]) -> np.ndarray:
        """These rows' classes by the columns that the groups are nested in, so far as they mix the levels."""
        groups = grouping.groups[self._screened]
        is_grouped = groups >= 0
        codes = self._codes[self._screened]
        screened_classes = np.zeros(len(codes), dtype=np.intp)
        chosen = []
        for column, other in self._other_groups:
            # An outcome may be constant within the groups just because they are clusters.
            if folded(column.header) in outcomes or not _determines(groups[is_grouped], other[is_grouped]):
                continue
            finer, firsts = row_classes([screened_classes, other], len(codes))
            adds_classes = len(firsts) > screened_classes.max() + 1
            if adds_classes and _Repeats.of(finer, codes).sharing < _MIXED:
                screened_classes = finer
                chosen.append(column.groups(rows))
        return row_classes(chosen, len(rows))[0]

    def _is_made_from_one_column(self, grouping: Grouping) -> bool:
        """Whether the level and some column settle the group, as they do arm × a band of ages."""
        groups = grouping.groups[self._screened]
        codes = self._codes[self._screened]
        for _, other in self._other_groups:
            repeats = _Repeats.of(other, codes)
            is_nearly_an_id = 2 * repeats.n_later < len(codes)
            if not is_nearly_an_id and repeats.sharing < _MIXED:
                classes, _ = row_classes([other, codes], len(codes))
                if _determines(classes, groups):
                    return True
        return False

    def _labels_follow_levels(self, grouping: Grouping) -> bool:
        """Whether the sorted labels have the levels in runs, as doses do. Chance would mix clusters' ids."""
        rows = self._screened[grouping.groups[self._screened] >= 0]
        _, firsts = row_classes([grouping.groups[rows]], len(rows))
        rows = rows[firsts]
        labels = grouping.column.numbers(rows)
        if np.isnan(labels).any():
            labels = np.array([str(cell) for cell in grouping.column.cells(rows)])
        codes = self._codes[rows[labels.argsort()]]
        shares = np.bincount(codes) / len(codes)
        n_changes = count_runs(codes) - 1
        expected = len(codes) * (1 - shares @ shares)
        return bool(n_changes < np.count_nonzero(shares) or n_changes < _FEWEST_CHANGES * expected)

    # Repeated tasks

    @cached_property
    def repeating_tasks(self) -> list[Grouping]:
        """The columns whose groups end with the task that they began with, among the log's first rows."""
        if not self._variable.paired:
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
        codes = self._codes[rows]
        _, firsts = np.unique(groups, return_index=True)
        _, from_the_end = np.unique(groups[::-1], return_index=True)
        lasts = len(rows) - 1 - from_the_end
        has_several = (lasts > firsts) & (groups[firsts] >= 0)
        firsts = firsts[has_several]
        lasts = lasts[has_several]
        # Groups that share their level throughout are judged as clusters.
        if len(lasts) < _FEWEST_ENDINGS or _Repeats.of(groups, codes).sharing >= _NEARLY_ALWAYS:
            return
        for repeat_of in ways_to_repeat(self._variable, self._variable.size):
            repeat_codes = np.full(len(rows), -1)
            repeat_codes[lasts] = repeat_of[codes[firsts]]
            if (repeat_codes[lasts] == codes[lasts]).mean() >= _SHARING_TO_SUSPECT:
                yield repeat_codes


def repeated_task(grouping: Grouping) -> Misfit:
    finding = f"among rows that share a value of {grouping.column.header!r}, the last repeats the first"
    return Misfit(grouping.evidence, "groups", f"{finding}. {REPEATS}")


@dataclass(frozen=True)
class _Repeats:
    """How many of the groups' later rows have their first one's level, and what the shares would give."""

    n_later: int
    count: int
    expected: float

    @classmethod
    def of(cls, groups: np.ndarray, codes: np.ndarray) -> _Repeats:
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


def _relative_width(ranks: np.ndarray, groups: np.ndarray) -> float:
    """The ranks' variance within the groups, as a share of the whole. It is NaN if they are all tied."""
    _, groups = renumbered(groups)
    sizes = np.bincount(groups)
    deviations = ranks - (np.bincount(groups, ranks) / sizes)[groups]
    return float(deviations @ deviations / max(len(groups) - len(sizes), 1) / ranks.var())


def _determines(groups: np.ndarray, values: np.ndarray) -> bool:
    """Whether the rows of each group all have one value."""
    value_of_group = np.empty(groups.max(initial=0) + 1, dtype=values.dtype)
    value_of_group[groups] = values
    return bool((value_of_group[groups] == values).all())
