"""Patterns in the rows' order: runs of one level, and levels that are more even than chance."""

import itertools
from collections.abc import Iterator

import numpy as np

from artstat.data.codes import joined
from artstat.language.variables import Variable
from artstat.study import level_scores
from artstat.study.quick_fit.misfit import Misfit
from artstat.study.quick_fit.rows import CheckedRows
from artstat.study.quick_fit.sorting import RowOrder, is_periodic, takes_turns
from artstat.study.quick_fit.tails import ORDINARY, Tail
from artstat.study.quick_fit.totals import Totals

CLUSTERS = "If clusters were assigned as wholes, declare that with cluster="
REPEATS = "A task that was repeated as a check wasn't drawn afresh, so leave the repeats out"
MORE_EVEN = (
    "its levels are more even than chance would leave them. If they were assigned in blocks, declare a Quota "
    "with block=, and within= for any strata. If a rule balanced them, declare that rule"
)

_LONGEST_LAG = 30  # tasks; a survey may repeat its first one at its end
_SAME_DEFICIT = 1e-6  # deficits that differ by less differ only in rounding


def ways_to_repeat(variable: Variable, n_levels: int) -> list[np.ndarray]:
    """For each order of the variable's columns, the code of a row that repeats each code in that order.

    The first is the plain repeat. A pair has a second, since a repeated task may swap its sides.
    """
    by_column = variable.split(np.arange(n_levels))
    return [joined(variable, order) for order in itertools.permutations(by_column)]


def runs(rows: CheckedRows, order: RowOrder) -> Iterator[Misfit]:
    """Rows that repeat the one before; or, among a conjoint's tasks, one some way before."""
    variable = rows.variable
    if not variable.levels and len(rows) < rows.log.n_rows:
        return  # the rows before have no code
    longest_lag = _LONGEST_LAG if variable.paired else 1
    lags = np.arange(1, longest_lag + 1)[:, None]
    earlier_codes = rows.codes_of_log.take(rows.numbers - lags, mode="clip")
    has_earlier = rows.numbers >= lags
    places = np.arange(len(rows))
    ways = ways_to_repeat(variable, rows.n_levels)
    tail = Tail("runs", longest_lag * len(ways))

    for repeat_of in ways:
        # These are (lags, rows).
        repeat_codes = repeat_of[earlier_codes]
        is_repeat = (repeat_codes == rows.codes) & has_earlier
        chances = level_scores.chances_of_repeats(repeat_codes, rows.chances.padded, places) * has_earlier

        expected = chances.sum(axis=1)
        z = (is_repeat.sum(axis=1) - expected) / np.sqrt(expected + 1)  # rough, since it only picks the lag
        worst = int(z.argmax())
        evidence = tail.of_event(rows.is_level(repeat_codes[worst]) & has_earlier[worst], rows)
        if evidence.pvalue >= ORDINARY or order.sorting is not None:
            continue
        if not order.is_known:  # the file may have been sorted by a column that it no longer has
            evidence = evidence.for_warning_only()
        before = f"{worst + 1} rows before" if worst else "before"
        finding = (
            f"{is_repeat[worst].mean():.0%} of its rows repeat the one {before}, where the design gives "
            f"{chances[worst].mean():.0%}. {REPEATS if variable.paired else CLUSTERS}"
        )
        yield Misfit(evidence, "runs", finding, is_in_order=True)


def evenness(rows: CheckedRows, totals: Totals, order: RowOrder) -> Iterator[Misfit]:
    """Rows that go too often to the level that is furthest behind its share."""
    variable = rows.variable
    if not (variable.levels and totals.has_one_law) or variable.cluster or rows.law.joint:
        return
    if not (order.is_known or rows.log.has_own_order):
        return
    deficits = rows.chances.padded * rows.numbers - _counts_before(rows)
    is_furthest_behind = deficits >= deficits.max(axis=0) - _SAME_DEFICIT
    evidence = Tail("evenness", 1).of_event(is_furthest_behind, rows)
    if evidence.pvalue >= ORDINARY:
        return
    if not order.is_known:
        # Interleaving the levels' rows makes them even too, but only in these ways.
        if takes_turns(rows.codes_of_log) or is_periodic(rows.codes_of_log):
            return
        if order.sorting is not None:
            evidence = evidence.for_warning_only()
    yield Misfit(evidence, "evenness", MORE_EVEN, is_in_order=True)


def _counts_before(rows: CheckedRows) -> np.ndarray:
    """Each level's count in all the log's rows before each of these: (levels, rows)."""
    cells = np.arange(len(rows)).repeat(np.diff(rows.numbers, prepend=0))
    cells *= rows.n_levels
    cells += rows.codes_of_log[: len(cells)]
    since_previous = np.bincount(cells, minlength=len(rows) * rows.n_levels)
    return since_previous.reshape(len(rows), rows.n_levels).cumsum(axis=0).T
