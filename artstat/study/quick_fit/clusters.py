"""Whether groups that share their level are clusters that matter.

A column that was filled in after assignment, such as a drug's lot or arm × site, has groups that share a
level too. It does no harm, and differs from a cluster in this: its outcomes are no more alike than the level
and the other columns make them. A column that names units, or is a declared covariate, was there before.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from artstat.data.classes import renumbered, row_classes
from artstat.data.log import Log
from artstat.data.spellings import folded
from artstat.engine.streams import stream
from artstat.language.advice import as_name
from artstat.study.quick_fit.columns import OtherColumn
from artstat.study.quick_fit.combinations import evidence_beside
from artstat.study.quick_fit.groupings import MIXED, Grouping, GroupSearch, Repeats, determines
from artstat.study.quick_fit.likeness import LIKELY_ALIKE, log_ratio_of_likeness
from artstat.study.quick_fit.misfit import FALSE_ALARMS, FALSE_REFUSALS, Misfit
from artstat.study.quick_fit.sorting import count_runs
from artstat.study.quick_fit.tails import Tail
from artstat.system.forks import cached_property

_MOST_COMPARED = 200_000  # rows whose outcomes are compared
_STRETCH = 20  # rows of one level; too few for much drift
_NARROW = 0.15  # of a column's variance, within groups; three lots in turn leave a ninth of time's
_MOST_TRENDS = 3  # a log's clocks all give about the same order
_FEWEST_RUNS_PER_GROUP = 2  # clusters that come one after another have one each
_FEWEST_CHANGES = (
    0.25  # of the changes of level that chance would give, along labels that aren't in its order
)
_ROWS_TO_SEE_A_LISTING = 5000
_ROWS_TO_SEE_A_SPLIT = 20_000  # each needs its chances, under every draw of any noise
_RISES_PER_FALL = 10  # a listing may begin again, as for each round of a survey
_SLACK_OF_LIKENESS = 1e-3
"""Likeness only tells a cluster from a harmless column, so its bound may be this much weaker than a misfit's.
Of the honest logs that have such a column, it lets at most 1 in 10,000 be refused."""


class ClusterJudge:
    """For the groupings that one variable's search has found."""

    def __init__(self, search: GroupSearch, log: Log, columns: list[OtherColumn]) -> None:
        self._search = search
        self._log = log
        self._columns = columns
        self._variable = search.variable
        self._codes = search.codes
        self._screened = search.screened

    def misfit(
        self, grouping: Grouping, outcomes: Sequence[np.ndarray], names: Collection[str]
    ) -> Misfit | None:
        """If the groups are clusters that matter to one of the outcomes, whose columns have these names."""
        header = grouping.column.header
        rows = self._search.some_rows(grouping.groups, _MOST_COMPARED)
        groups = grouping.groups[rows]
        codes = self._codes[rows].astype(np.intp)
        finding = f"rows that share a value of {header!r} tend to share their level"
        advice = f"If each was assigned as a whole, give {self._variable.name!r} cluster={as_name(header)}"
        if header not in self._log.blueprint.variables:
            advice += f", after declaring {as_name(header)} ~ Covariate()"

        log_ratios = [log_ratio_of_likeness(y[rows], groups, codes) for y in outcomes]
        if grouping.is_of_units:
            advice += ". If each had shares of its own, declare those in the weights, or with within="
            if max(log_ratios, default=0.0) < LIKELY_ALIKE:
                return Misfit(grouping.evidence.for_warning_only(), "groups", f"{finding}. {advice}")
            return Misfit(grouping.evidence, "groups", f"{finding}, and their outcomes are alike. {advice}")

        # Most columns that follow the level are cleared here, before the others are read.
        alike = [y[rows] for y, log_ratio in zip(outcomes, log_ratios, strict=True) if log_ratio > 0]
        if not alike:
            return None
        finding = (
            f"{finding}, and their outcomes are alike. {advice}. If that column was filled in after "
            "assignment, leave it out of the data"
        )
        tail = Tail("groups", len(self._search.sharing_levels) * len(outcomes))
        net = tail.of_mixture(self._net_likeness(grouping, rows, alike, names))
        if net.pvalue < FALSE_ALARMS and not self._is_made_from_one_column(grouping):
            likeness = net
            may_be_harmless = self._labels_follow_levels(grouping)
        elif self._may_be_matched_clusters(grouping):
            likeness = tail.of_mixture(max(log_ratios))
            may_be_harmless = self._pairs_are_split_by_chance(grouping, names)
        else:
            return None
        likeness = replace(likeness, bound=_SLACK_OF_LIKENESS * likeness.bound)
        evidence = grouping.evidence.together_with(likeness)
        if may_be_harmless:
            evidence = evidence.for_warning_only()
        return Misfit(evidence, "groups", finding, may_be_harmless)

    def _net_likeness(
        self, grouping: Grouping, rows: np.ndarray, outcomes: Sequence[np.ndarray], names: Collection[str]
    ) -> float:
        """Of these rows' outcomes: net of the level, of what the groups are nested in, and of trends."""
        groups = grouping.groups[rows]
        codes = self._codes[rows].astype(np.intp)
        cells, _ = row_classes([codes, self._crossed_columns(grouping, rows, names)], len(rows))
        partitions = [cells]
        for order in self._orders_along_groups(grouping, rows, names):
            by_cell = order[cells[order].argsort(kind="stable")]
            stretches = by_cell.argsort() // _STRETCH
            partitions.append(row_classes([cells, stretches], len(rows))[0])
        log_ratios = []
        for y in outcomes:
            log_ratios.append(min(log_ratio_of_likeness(y, groups, partition) for partition in partitions))
        return max(log_ratios)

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
            if folded(column.header) in outcomes or not determines(groups[is_grouped], other[is_grouped]):
                continue
            finer, firsts = row_classes([screened_classes, other], len(codes))
            adds_classes = len(firsts) > screened_classes.max() + 1
            if adds_classes and Repeats.of(finer, codes).sharing < MIXED:
                screened_classes = finer
                chosen.append(column.groups(rows))
        return row_classes(chosen, len(rows))[0]

    def _is_made_from_one_column(self, grouping: Grouping) -> bool:
        """Whether the level and some column settle the group, as they do arm × a band of ages."""
        groups = grouping.groups[self._screened]
        codes = self._codes[self._screened]
        for _, other in self._other_groups:
            repeats = Repeats.of(other, codes)
            is_nearly_an_id = 2 * repeats.n_later < len(codes)
            if not is_nearly_an_id and repeats.sharing < MIXED:
                classes, _ = row_classes([other, codes], len(codes))
                if determines(classes, groups):
                    return True
        return False

    def _may_be_matched_clusters(self, grouping: Grouping) -> bool:
        """Pairs of clusters look just like arm × pair. But they tend to be listed by their numbers."""
        steps = np.diff(grouping.column.numbers(np.arange(min(self._log.n_rows, _ROWS_TO_SEE_A_LISTING))))
        n_rises = np.count_nonzero(steps > 0)
        if n_rises <= _RISES_PER_FALL * np.count_nonzero(steps < 0):
            return False
        codes = self._levels_along_labels(grouping)
        is_cycle = np.array_equal(codes[self._variable.size :], codes[: -self._variable.size])
        return not (is_cycle or self._labels_follow_levels(grouping))

    def _pairs_are_split_by_chance(self, grouping: Grouping, outcomes: Collection[str]) -> bool:
        """Under arm × pair they would be. Matched clusters of uneven size give other shares."""
        # A sample of whole groups would unbalance the pairs by itself, so the draws are sampled singly.
        rows = self._search.with_chances(np.sort(self._search.sampled_draws(_ROWS_TO_SEE_A_SPLIT)))
        if rows is None:
            return True
        pairs = self._crossed_columns(grouping, rows.numbers, outcomes)
        return evidence_beside(pairs, rows).bound >= FALSE_REFUSALS

    def _levels_along_labels(self, grouping: Grouping) -> np.ndarray:
        """Each group's level, in the order of the groups' labels."""
        rows = self._screened[grouping.groups[self._screened] >= 0]
        _, firsts = row_classes([grouping.groups[rows]], len(rows))
        rows = rows[firsts]
        labels = grouping.column.numbers(rows)
        if np.isnan(labels).any():
            labels = np.array([str(cell) for cell in grouping.column.cells(rows)])
        return self._codes[rows[labels.argsort()]]

    def _labels_follow_levels(self, grouping: Grouping) -> bool:
        """Whether the sorted labels have the levels in runs, as doses do. Chance would mix clusters' ids."""
        codes = self._levels_along_labels(grouping)
        shares = np.bincount(codes) / len(codes)
        n_changes = count_runs(codes) - 1
        expected = len(codes) * (1 - shares @ shares)
        return bool(n_changes < np.count_nonzero(shares) or n_changes < _FEWEST_CHANGES * expected)


def _relative_width(ranks: np.ndarray, groups: np.ndarray) -> float:
    """The ranks' variance within the groups, as a share of the whole. It is NaN if they are all tied."""
    _, groups = renumbered(groups)
    sizes = np.bincount(groups)
    deviations = ranks - (np.bincount(groups, ranks) / sizes)[groups]
    return float(deviations @ deviations / max(len(groups) - len(sizes), 1) / ranks.var())
