"""Was the file sorted by a level or by an outcome, as a whole or within groups?

Each sign is an e-value: a likelihood ratio of a sorted file against an honest one, whose mean in honest logs
is at most 1. By Markov's inequality it reaches 1 / α in at most a share α of them. All are given as logs.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from artstat.compiler.plan import assignment_plan
from artstat.compiler.rules import Rule
from artstat.data.classes import row_classes
from artstat.data.log import Log
from artstat.data.restrictions import was_drawn
from artstat.engine.interchangeable import adapts, cells_of, unit_starts
from artstat.engine.setting import make_setting
from artstat.errors import DataError
from artstat.study.order.uses import OrderUse
from artstat.study.question import Question
from artstat.study.study import Study

FALSE_ALARMS = 2e-5
"""For each sign in the levels. There is one of repeats, and one of sorted groups for each thing that reads
the order, so ten fit in the check's share of 2e-4."""
_FALSE_ALARMS_BY_OUTCOME = 1e-9
"""Drift makes a rising run of outcomes likelier than it is in a shuffle, so far more evidence is asked."""

_SHARE_SORTED = 0.9  # of the groups in a sorted file; two that run together, or a late row, spoil the others
_MOST_GROUPS = 2000  # a sorted file shows it in far fewer
_MOST_DRAWS_FOR_REPEATS = 10_000  # likewise
_STICKINESS = np.array([0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
"""The chances that a sorted file's row merely repeats the one before. The larger suit larger groups."""
_MOST_LONE_DRAWS = 0.25
"""Of the runs. Separate draws give about a half or more, whatever their chances. So a log that merely has
other chances than the design's is left to the check of fit."""

# A column is tried as the groups only if it changes at most of the first falls, and not at most of the rises.
_STEPS_TO_SCREEN = 40
_LEAST_FALLS_AT_BOUNDS = 0.9
_MOST_RISES_AT_BOUNDS = 0.6


@dataclass(frozen=True)
class _Sequence:
    """The values that a file may have been sorted by."""

    rows: np.ndarray
    values: np.ndarray
    cells: np.ndarray
    """In an honest log, every order of a cell's values is as likely."""
    steps: np.ndarray
    """Those of what reads the order. An honest log may be sorted within each."""

    def take(self, places: np.ndarray | slice) -> _Sequence:
        return _Sequence(self.rows[places], self.values[places], self.cells[places], self.steps[places])


class _Columns(NamedTuple):
    """What is known of the columns that may name the groups."""

    own: Collection[str]
    """Those of the values themselves."""
    unrelated: Collection[str] = ()
    """Those that can't have been computed from the values."""


def is_sorted_by_outcome(log: Log, header: str, use: OrderUse) -> bool:
    values = _sortable(log, header)
    rows = np.flatnonzero(~np.isnan(values))
    if (
        len(rows) < 2 or np.ptp(np.diff(values[rows])) == 0
    ):  # it counts the rows, as sorted measurements don't
        return False
    sequence = _Sequence(rows, values[rows], np.zeros(len(rows), dtype=np.intp), use.steps[rows])
    return _sorted_groups(log, sequence, _Columns(own=[header])) >= -math.log(_FALSE_ALARMS_BY_OUTCOME)


def is_sorted_by_level(question: Question, rule: Rule, use: OrderUse, false_alarms: float) -> bool:
    study = question.study
    log = study.log
    if (
        len(rule.variable.blocks) > 1
    ):  # no rows are known to be interchangeable, but sorting breaks the blocks
        return False
    threshold = -math.log(false_alarms)
    rows = np.flatnonzero(was_drawn(log, rule.variable))
    draws = _Sequence(rows, log.assigned(rule.name)[rows], _cells(study, rule)[rows], use.steps[rows])
    if _sorted_groups_of_levels(question, rule, draws) >= threshold:
        return True

    if (np.diff(draws.steps) > 0).all():
        return _repeats(study, rule, draws) >= threshold
    # Sorting within the steps gives repeats too, and is harmless. So the steps must also differ, which shows
    # something only if the design treats all times alike.
    if rule.joint or rule.reads_time or adapts([rule]) or log.batch_starts is not None:
        return False
    as_one_cell = _Sequence(rows, draws.values, np.zeros_like(draws.cells), draws.steps)
    steps_differ = _sorted_groups_of_levels(question, rule, as_one_cell) >= threshold
    return steps_differ and _repeats(study, rule, draws) >= threshold


def _sortable(log: Log, header: str) -> np.ndarray:
    """A column as numbers in the order of its values, with NaN where it is missing or can't be read."""
    table = log.table.with_columns({})  # whose notes aren't the log's
    try:
        return log.in_order(table.numbers(header, allow_missing=True))
    except DataError:
        codes, _ = pd.factorize(table.values(header), sort=True)
        return log.in_order(np.where(codes < 0, np.nan, codes))


def _cells(study: Study, rule: Rule) -> np.ndarray:
    log = study.log
    starts = unit_starts(log, [rule])
    if len(starts) == log.n_rows:
        return starts
    plan = assignment_plan(study.graph, [rule]).without_noise()
    return cells_of(plan, make_setting(plan, log), starts)


# Groups that are sorted


def _sorted_groups_of_levels(question: Question, rule: Rule, draws: _Sequence) -> float:
    """A file has the levels in the design's order, or in that of the alphabet."""
    variable = rule.variable
    sequences = [draws]
    if variable.levels and not variable.paired:
        places = np.argsort([str(level) for level in variable.levels]).argsort()
        if variable.size > 2 and (np.diff(places) < 0).any():
            sequences.append(_Sequence(draws.rows, places[draws.values], draws.cells, draws.steps))
    # The check of columns refuses a covariate that was computed from the levels.
    covariates = question.formula.columns(*question.formula.factors)
    columns = _Columns(own=variable.columns, unrelated=covariates)
    evidence = max(_sorted_groups(question.log, sequence, columns) for sequence in sequences)
    return evidence - math.log(len(sequences))


def _sorted_groups(log: Log, sequence: _Sequence, columns: _Columns) -> float:
    """A lower bound on the mean e-value over both directions, and over the cells and columns as the groups.

    The cells get half of the weight, and the columns share the rest.
    """
    if not len(sequence.rows) or sequence.cells.max() + 1 == log.n_rows:
        return 0.0
    by_cell = sequence
    if (np.diff(sequence.cells) < 0).any():
        by_cell = sequence.take(sequence.cells.argsort(kind="stable"))
    begins_cell = np.diff(by_cell.cells, prepend=-1) != 0
    found = [_in_groups(by_cell, begins_cell, sign) for sign in (1, -1)]

    headers = log.table.frame.columns
    for position, sign in _possible_groups(log, sequence, columns.own):
        codes = log.in_order(_codes(log.table.frame.iloc[:, position]))[sequence.rows]
        begins_run = np.append(True, codes[1:] != codes[:-1])
        in_runs = _in_groups if headers[position] in columns.unrelated else _in_doubtful_groups
        found.append(in_runs(sequence, begins_run, sign) - math.log(len(headers)))
    return max(found) - math.log(4)


def _possible_groups(
    log: Log, sequence: _Sequence, own_columns: Collection[str]
) -> Iterator[tuple[int, int]]:
    """The position of each column within whose runs the values may be sorted, and 1 if upwards or else -1."""
    values = sequence.values
    rises = np.flatnonzero(values[1:] > values[:-1])[:_STEPS_TO_SCREEN]
    falls = np.flatnonzero(values[1:] < values[:-1])[:_STEPS_TO_SCREEN]
    if not (len(rises) and len(falls)):
        return
    before = np.append(rises, falls)
    rows = sequence.rows[np.append(before, before + 1)]
    sample = log.table.frame.take(rows if log.order is None else log.order[rows])
    for position, (header, cells) in enumerate(sample.items()):
        if header in own_columns:
            continue
        codes = _codes(cells)
        changes = codes[: len(before)] != codes[len(before) :]
        at_rises = changes[: len(rises)].mean()
        at_falls = changes[len(rises) :].mean()
        if at_falls >= _LEAST_FALLS_AT_BOUNDS and at_rises <= _MOST_RISES_AT_BOUNDS:
            yield position, 1
        if at_rises >= _LEAST_FALLS_AT_BOUNDS and at_falls <= _MOST_RISES_AT_BOUNDS:
            yield position, -1


def _codes(cells: pd.Series) -> np.ndarray:
    try:
        return pd.factorize(cells.array)[0]
    except (TypeError, NotImplementedError):  # cells that are lists name no groups
        return np.arange(len(cells))


def _in_doubtful_groups(sequence: _Sequence, begins_group: np.ndarray, sign: int) -> float:
    """As `_in_groups`, for the runs of a column that may follow the values themselves.

    A running count of successes does: each of its runs is one success and then failures. So the runs must be
    sorted without their first rows, and without their last.
    """
    runs = begins_group.cumsum()
    runs = runs[: runs.searchsorted(_MOST_GROUPS)]
    has_next = runs[:-1] == runs[1:]
    found = []
    for places in (np.flatnonzero(has_next), np.flatnonzero(has_next) + 1):
        begins_run = np.diff(runs[places], prepend=-1) != 0
        found.append(_in_groups(sequence.take(places), begins_run, sign))
    return min(found)


def _in_groups(sequence: _Sequence, begins_group: np.ndarray, sign: int) -> float:
    """The product over groups of: (1 if it is sorted, or else 0) / (the chance of that), mixed with 1."""
    starts = np.flatnonzero(begins_group)
    if not len(starts):
        return 0.0
    if len(starts) > _MOST_GROUPS:
        sequence = sequence.take(slice(starts[_MOST_GROUPS]))
        starts = starts[:_MOST_GROUPS]
    values = sequence.values
    is_out_of_order = np.append(False, values[1:] < values[:-1] if sign > 0 else values[1:] > values[:-1])
    is_out_of_order[starts] = False
    is_sorted = ~np.logical_or.reduceat(is_out_of_order, starts)
    if not is_sorted.any():
        return len(starts) * math.log(1 - _SHARE_SORTED)

    groups = np.arange(len(starts)).repeat(np.diff(starts, append=len(values)))
    in_sorted_group = is_sorted[groups]
    ratios = np.full(len(starts), -np.inf)
    orders = _log_orders(sequence.take(in_sorted_group), groups[in_sorted_group], len(starts))
    ratios[is_sorted] = orders[is_sorted]
    return float(np.logaddexp(math.log(_SHARE_SORTED) + ratios, math.log(1 - _SHARE_SORTED)).sum())


def _log_orders(sequence: _Sequence, groups: np.ndarray, n_groups: int) -> np.ndarray:
    """For each group, the distinct orders of its cells' values, over those that give each step the same.

    That is one over the chance that a shuffle gives each step the values that it has.
    """

    def log_factorials(*keys: np.ndarray) -> np.ndarray:
        """Each group's sum of log(m!), over its classes of m rows that agree in the cell and the keys."""
        classes, firsts = row_classes([groups, sequence.cells, *keys], len(groups))
        sizes = np.bincount(classes)
        table = np.log(np.arange(1, sizes.max() + 1)).cumsum()
        return np.bincount(groups[firsts], table[sizes - 1], n_groups)

    in_cells = log_factorials() - log_factorials(sequence.values)
    in_steps = log_factorials(sequence.steps) - log_factorials(sequence.steps, sequence.values)
    return in_cells - in_steps


# Levels that repeat


def _repeats(study: Study, rule: Rule, draws: _Sequence) -> float:
    """Against the design, a file in which each draw, with some chance, has the level of the one before.

    It needs no column of groups, and no two rows need have the same law.
    """
    if not rule.size or _share_of_lone_draws(draws.values) > _MOST_LONE_DRAWS:
        return 0.0
    places, chances = _own_chances(study, rule, draws)
    is_usable = (places > 0) & (chances > 0)
    places = places[is_usable]
    is_repeat = draws.values[places] == draws.values[places - 1]
    stickiness = _STICKINESS[:, None]
    ratios = 1 - stickiness + stickiness * is_repeat / chances[is_usable]
    return float(np.logaddexp.reduce(np.log(ratios).sum(axis=1)) - math.log(len(_STICKINESS)))


def _share_of_lone_draws(codes: np.ndarray) -> float:
    """Of the first runs of one level, the share that have a single draw."""
    ends = np.flatnonzero(codes[1:] != codes[:-1])[:_MOST_GROUPS]
    lengths = np.diff(ends, prepend=-1)
    return np.count_nonzero(lengths == 1) / (len(ends) + 1)


def _own_chances(study: Study, rule: Rule, draws: _Sequence) -> tuple[np.ndarray, np.ndarray]:
    """Some places among the draws, and the chance of each one's own level, given the draws before it."""
    places = np.arange(min(len(draws.rows), _MOST_DRAWS_FOR_REPEATS))
    if rule.joint or rule.rests_on_batches:
        return places, _shares_of_what_is_left(draws, len(places))
    if not rule.has_probabilities:
        return places[:0], np.empty(0)
    if not rule.known:
        return places, rule.logged_probabilities(study.log)[draws.values[places], draws.rows[places]]

    trace = study.trace(rule.name)
    is_usable = np.isin(trace.rows, draws.rows) if rule.variable.cluster else np.ones(len(trace.rows), bool)
    if trace.shares_noise:  # a row tells of the noise of the next, if they share a step
        is_usable &= (np.diff(trace.rows, prepend=0) == 1) & (np.diff(trace.steps, prepend=0) > 0)
    places = draws.rows.searchsorted(trace.rows[is_usable])
    by_noise = trace.parameters[draws.values[places], np.flatnonzero(is_usable)]
    n_noises = by_noise.shape[1]
    if n_noises == 1:
        return places, by_noise[:, 0]
    # With one more draw counted as a sure one, the mean of 1 / estimate is at most 1 / chance.
    return places, (by_noise.sum(axis=1) + 1) / (n_noises + 1)


def _shares_of_what_is_left(draws: _Sequence, count: int) -> np.ndarray:
    """For the first `count` draws, the share that each one's level has of what its cell has still to deal."""

    def still_to_come(classes: np.ndarray) -> np.ndarray:
        first = classes[:count]
        return np.bincount(classes)[first] - pd.Series(first).groupby(first).cumcount().to_numpy()

    by_level = row_classes([draws.cells, draws.values], len(draws.rows))[0]
    return still_to_come(by_level) / still_to_come(draws.cells)
