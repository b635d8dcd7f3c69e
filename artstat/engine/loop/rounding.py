"""Where the loop must round as NumPy does, which assigned the rows of a live or simulated experiment.

Otherwise a threshold or a tie could fall one way in the log and the other way in its copies.
"""

import numpy as np

from artstat.compiler.last_digits import LastDigits
from artstat.compiler.nodes import Node, Summary, ordered, parts_of_prob_best
from artstat.compiler.operations import OPERATIONS
from artstat.engine.given import given_among
from artstat.engine.loop.parts import LoopParts
from artstat.engine.loop.timetable import Horizon
from artstat.engine.quadrature import FEWEST_TO_ROUND
from artstat.engine.setting import Columns, Setting
from artstat.engine.summaries.recent import are_small_whole_numbers

_NEAR_UNDERFLOW = 1e-250
"""A smaller weight, times a small value, may be too small for a double."""
_MANY_VALUES = 100
"""Fewer may all differ and still be round numbers, whose sums can tie."""


def decides_as_numpy(parts: LoopParts, setting: Setting) -> bool:
    """Whether every threshold and tie falls in the loop as it does in NumPy.

    A fit can't be made to round alike. But a covariate that never repeats leaves no two levels tied for the
    best, except those that have no rows, and their ties are within what `best` allows.

    Nor can a window or a discount of several feeds, such as a pair's two profiles: NumPy adds feed by feed.
    """
    if any(_ties_with_even_chances(node) for node in parts.computed):
        return False
    digits = LastDigits(parts.parameters)
    if any(summary.forgets and len(summary.feeds) > 1 for summary in digits.deciding):
        return False
    fits = {summary for summary in parts.summaries if summary.kind == "ridge"}
    if fits & digits.at_thresholds:
        return False
    return all(_tells_rows_apart(fit, parts, setting) for fit in fits & digits.at_best)


def _ties_with_even_chances(node: Node) -> bool:
    """Whether it compares k levels' chances of being best with 1/k, which is theirs while they are alike."""
    operands = node.args[: OPERATIONS[node.op].jumps_with] if node.op in OPERATIONS else ()
    thresholds = [operand.value.ravel() for operand in operands if operand.op == "constant"]
    if not thresholds:
        return False
    for chances in ordered(operands):
        if chances.op == "prob_best" and chances.width >= FEWEST_TO_ROUND:
            _, marker = parts_of_prob_best(chances)
            n_open = np.arange(chances.width if marker is None else FEWEST_TO_ROUND, chances.width + 1)
            if np.isclose(np.concatenate(thresholds)[:, None], 1 / n_open, rtol=1e-12, atol=0).any():
                return True
    return False


def _tells_rows_apart(fit: Summary, parts: LoopParts, setting: Setting) -> bool:
    *features, _ = fit.feeds[0].values
    covariates = given_among(features, set(parts.graph.rules), setting)
    return any(node.by_row and _never_repeats(values) for node, values in covariates.items())


def _never_repeats(values: np.ndarray) -> bool:
    present = values[~np.isnan(values)]
    return len(np.unique(present)) == len(present)


def horizons_as_in_numpy(parts: LoopParts, given: Columns, n_rows: int) -> set[Horizon]:
    """The windows and discounts that must take NumPy's own steps, which are slower than the loop's."""
    forgetting = [summary for summary in parts.summaries if summary.forgets and summary.kind != "ridge"]
    if not forgetting:
        return set()
    digits = LastDigits(parts.parameters)
    horizons = set()
    for summary in forgetting:
        may_underflow = summary.discount ** (summary.window or n_rows) < _NEAR_UNDERFLOW
        may_vanish = may_underflow and summary in digits.tested_for_zero
        may_tie = summary in digits.at_best and not _is_continuous(summary, given)
        matters = summary in digits.at_thresholds or may_tie or may_vanish
        if matters and _rounds_by_order(summary, given):
            horizons.add(Horizon.of(summary))
    return horizons


def _is_continuous(summary: Summary, given: Columns) -> bool:
    """Whether it is fed so many different values that no two levels' totals tie."""
    fed, *others = (feed.values[0] for feed in summary.feeds)
    if others or fed not in given:
        return False
    return np.isfinite(given[fed]).sum() >= _MANY_VALUES and _never_repeats(given[fed])


def _rounds_by_order(summary: Summary, given: Columns) -> bool:
    def is_whole(node: Node) -> bool:
        return node.op == "present" or (node in given and are_small_whole_numbers(given[node]))

    if summary.discount < 1 or summary.kind == "squares":
        return True
    return summary.kind == "sum" and not all(is_whole(feed.values[0]) for feed in summary.feeds)
