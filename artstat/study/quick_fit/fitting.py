"""The quick check of one log: its parts, and what they keep for the next question."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from artstat.compiler.graph import Graph
from artstat.data.log import Log
from artstat.data.spellings import folded
from artstat.engine.trace import RowLaws
from artstat.study.quick_fit import combinations, covariates, reversal, sequence, shares
from artstat.study.quick_fit.clusters import ClusterJudge
from artstat.study.quick_fit.columns import OtherColumn, other_columns
from artstat.study.quick_fit.groupings import Grouping, GroupSearch, repeated_task
from artstat.study.quick_fit.misfit import FALSE_ALARMS, FALSE_REFUSALS, Misfit
from artstat.study.quick_fit.rows import FEWEST_ROWS, CheckedRows, adapts
from artstat.study.quick_fit.sorting import RowOrder
from artstat.study.quick_fit.tails import Tail
from artstat.study.quick_fit.totals import TotalledDraws, Totals, every_draw
from artstat.system.forks import cached_property

_LARGEST_LIKE_UNITS = 10  # rows in a group; what follows the level, as a lot does, has few and large groups


@dataclass(frozen=True)
class AnalysedOutcomes:
    """What decides whether a cluster matters to an analysis."""

    names: Collection[str]
    """Of their columns. These may follow the assignment, so they mark no groups."""
    values: Sequence[np.ndarray]
    """Each has a number for every row of the log, or NaN."""
    clusters: np.ndarray | None = None
    """Each row's cluster, if the analysis allows for clusters in its errors."""
    are_guessed: bool = False
    """Whether the values are just the log's columns of numbers, some of which may describe the groups."""

    def for_groups(self, grouping: Grouping) -> Sequence[np.ndarray]:
        if not self.are_guessed:
            return self.values
        return [values for values in self.values if not grouping.settles(np.nan_to_num(values))]


@dataclass(frozen=True)
class _VariableSums:
    rows: CheckedRows
    totals: Totals
    search: GroupSearch


class QuickFit:
    def __init__(self, graph: Graph, log: Log, trace: Callable[[str], RowLaws]) -> None:
        self._graph = graph
        self._log = log
        self._trace = trace
        self._sums: dict[str, _VariableSums | None] = {}

    @cached_property
    def columns(self) -> list[OtherColumn]:
        return other_columns(self._log)

    @cached_property
    def order(self) -> RowOrder:
        return RowOrder(self._graph, self._log, self.columns)

    def is_clear(self, misfit: Misfit) -> bool:
        """Whether it is enough for a refusal. This, like a warning, allows for all the assigned variables."""
        return misfit.evidence.bound * len(self._graph.rules) < FALSE_REFUSALS

    @np.errstate(all="ignore")
    def misfits(self, name: str, outcomes: AnalysedOutcomes) -> list[Misfit]:
        """The signs that a variable wasn't drawn as the design says, if they are enough for a warning.

        The first is the likeliest cause: of the clear ones the most telling, and else the strongest.
        """
        sums = self._sums_of(name)
        if sums is None:
            return []
        level = FALSE_ALARMS / len(self._graph.rules)
        found = [misfit for misfit in self._parts(sums, outcomes) if misfit.evidence.pvalue < level]
        clear = [misfit for misfit in found if self.is_clear(misfit)]
        others = [misfit for misfit in found if not self.is_clear(misfit)]
        return clear + sorted(others, key=lambda misfit: (misfit.may_be_harmless, misfit.evidence.pvalue))

    def _parts(self, sums: _VariableSums, outcomes: AnalysedOutcomes) -> Iterator[Misfit]:
        """One fault shows in several parts, so those that point to one cause come first."""
        rows = sums.rows
        totals = sums.totals
        if reversal.follows_order(rows.law, self._log):
            yield Misfit(Tail("order", 2).of_ratio(self._log_ratio_of_reversal), "order", reversal.FINDING)

        # Clustered errors mend a cluster only if the design's chances don't count its rows as draws.
        clusters = None if adapts(rows.law) else outcomes.clusters
        names = {folded(name) for name in outcomes.names}
        search = sums.search
        if clusters is not None and search.share_their_level(clusters):
            search = search.once_in_each(clusters)  # or any larger group would seem to share its level too
        sharing = _other_than(search.sharing_levels, names)
        repeating = _other_than(sums.search.repeating_tasks, names)
        judge = ClusterJudge(search, self._log, self.columns)
        for grouping in _not_within(sharing, clusters):
            misfit = judge.misfit(grouping, outcomes.for_groups(grouping), names)
            if misfit is not None:
                yield misfit
        yield from map(repeated_task, _not_within(repeating, clusters))

        dependence = _dependence(sums.search, [*sharing, *repeating], clusters)
        yield from combinations.odd_combinations(rows, totals, dependence)
        yield from covariates.unequal_shares(rows, totals, outcomes.values, names, dependence)
        if not rows.law.joint:  # a joint law's counts are exact, or the log is impossible
            yield from shares.wrong_floor(rows, totals, dependence)
            yield from shares.unheeded_chances(rows, totals, dependence)
        yield from combinations.changing_shares(rows, totals, self.order, dependence)
        if not rows.law.joint:
            yield from shares.wrong_shares(rows, totals, dependence)
        if dependence == 1 and not rows.chances.couples_steps:
            yield from sequence.runs(rows, self.order)
            yield from sequence.evenness(rows, totals, self.order)

    def _sums_of(self, name: str) -> _VariableSums | None:
        """None if too few rows have a law."""
        if name not in self._sums:
            self._sums[name] = self._summed(name) if self._log.n_rows >= FEWEST_ROWS else None
        return self._sums[name]

    def _summed(self, name: str) -> _VariableSums | None:
        graph = self._graph
        log = self._log
        trace = self._trace(name)
        rows = CheckedRows.of(trace, log)
        if rows is None:
            return None
        blocks: Iterable[TotalledDraws] = [TotalledDraws.among(rows)]
        if len(trace.rows) < log.n_rows and not (rows.is_noisy or rows.law.joint):
            blocks = every_draw(graph, log, rows.law)
        partners = combinations.partners_of(graph, log, rows.law, self.order)
        partners += covariates.partners_among(self.columns, graph, log, rows.law)
        totals = Totals(rows.law, rows.n_levels, partners, blocks)
        return _VariableSums(rows, totals, GroupSearch(graph, log, trace, self.columns))

    @cached_property
    def _log_ratio_of_reversal(self) -> float:
        return reversal.log_ratio_of_reversal(self._graph, self._log, self._log_likelihood)

    def _log_likelihood(self, name: str) -> float:
        """It is 0, which is the most that it could be, if too few rows have a law."""
        sums = self._sums_of(name)
        return 0.0 if sums is None else sums.totals.log_likelihood


def _other_than(groupings: list[Grouping], names: Collection[str]) -> list[Grouping]:
    return [grouping for grouping in groupings if folded(grouping.column.header) not in names]


def _not_within(groupings: list[Grouping], clusters: np.ndarray | None) -> list[Grouping]:
    if clusters is None:
        return groupings
    return [grouping for grouping in groupings if not grouping.settles(clusters)]


def _dependence(search: GroupSearch, groupings: list[Grouping], clusters: np.ndarray | None) -> float:
    """About how many rows repeat one draw, in clusters that are harmless, or told of, or allowed for.

    Their shares stray that much further, which is no second fault.
    """
    sizes = [1.0]
    for grouping in groupings:
        is_allowed_for = clusters is not None and grouping.settles(clusters)
        if grouping.is_of_units or is_allowed_for or grouping.design_effect <= _LARGEST_LIKE_UNITS:
            sizes.append(grouping.design_effect)
    if clusters is not None and search.share_their_level(clusters):
        counts = np.bincount(clusters).astype(float)
        sizes.append(float(counts @ counts) / len(clusters))
    return max(sizes)
