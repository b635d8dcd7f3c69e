"""Whether each level was drawn as often as the design says, and its unlikely levels too."""

import math
from collections.abc import Iterator

import numpy as np

from artstat.study import level_scores
from artstat.study.quick_fit.misfit import Evidence, Misfit
from artstat.study.quick_fit.rows import CheckedRows, adapts
from artstat.study.quick_fit.tails import Tail
from artstat.study.quick_fit.totals import Totals, events_of_pairs

_PRIOR_COUNT = 0.5  # Jeffreys's prior for the shares
_FIGURES = 3  # of a percentage, unless more are needed to tell two apart
_MOST_FIGURES = 8


def wrong_floor(rows: CheckedRows, totals: Totals, dependence: float) -> Iterator[Misfit]:
    """Unlikely levels that were drawn too often, and too seldom. With one law, that is only a wrong share."""
    if totals.has_one_law and not rows.is_noisy:
        return
    scores = level_scores.floor(rows.chances.guide)
    is_sample = totals.n_rows > len(rows)
    tail = Tail("floor", 4 if is_sample else 2, dependence)
    found = [("more", tail.of_scores(scores, rows)), ("less", tail.of_scores(-scores, rows, is_padded=False))]
    if is_sample:
        lowest, highest = totals.floor_range
        found.append(("more", tail.of_total(totals.floor_excess, totals.floor_variance, highest)))
        found.append(("less", tail.of_total(-totals.floor_excess, totals.floor_variance, -lowest)))

    for direction, evidence in found:
        finding = f"its unlikely levels were drawn {direction} often than the design says. {_advice(rows)}"
        yield Misfit(evidence, "floor", finding)


def unheeded_chances(rows: CheckedRows, totals: Totals, dependence: float) -> Iterator[Misfit]:
    """Whether one set of shares explains the levels better than the design's chances, which vary."""
    if totals.has_one_law or rows.is_noisy:
        return
    counts = totals.counts[: rows.n_levels].tolist()
    prior_total = _PRIOR_COUNT * rows.n_levels
    # This is the Dirichlet-multinomial probability of the sequence.
    of_one_law = math.lgamma(prior_total) - math.lgamma(prior_total + totals.n_rows)
    for count in counts:
        of_one_law += math.lgamma(_PRIOR_COUNT + count) - math.lgamma(_PRIOR_COUNT)
    evidence = Tail("order", 2, dependence).of_ratio(of_one_law - totals.log_likelihood)
    finding = f"its levels don't follow the chances that the design gives each row. {_advice(rows)}"
    yield Misfit(evidence, "order", finding)


def _advice(rows: CheckedRows) -> str:
    if not rows.law.known:
        return "Check that the logged probabilities are those that each row was drawn with, and unrounded"
    if not adapts(rows.law):
        return "Check the weights, and that no rows were removed"
    return (
        "Check the weights and any exploration floor, that the rows are oldest first (see order_by), and "
        "which rows could see which outcomes (see Batch and delay=)"
    )


def wrong_shares(rows: CheckedRows, totals: Totals, dependence: float) -> Iterator[Misfit]:
    """The event that is furthest above its expected count, and the one furthest below."""
    # The 1 keeps a level that has next to no chance from always being picked.
    z = (totals.counts - totals.expected) / np.sqrt(totals.variances + 1)
    # Of two levels, one is too rare just when the other is too common.
    n_tests = 2 if len(z) == 2 else 2 * len(z)
    tail = Tail("shares", n_tests, dependence)
    for event, is_excess in ((int(z.argmin()), False), (int(z.argmax()), True)):
        evidence = _of_event(rows, totals, tail, event, is_excess)
        yield Misfit(evidence, "shares", _share_finding(rows, totals, event))


def _of_event(rows: CheckedRows, totals: Totals, tail: Tail, event: int, is_excess: bool) -> Evidence:
    """A deficit is judged as an excess of the event's opposite."""
    if rows.is_noisy:
        if event < rows.n_levels:
            is_event = np.arange(rows.n_levels) == event
        else:
            is_event = events_of_pairs(rows.variable)[event - rows.n_levels]
        return tail.of_event((is_event == is_excess)[:, None], rows)

    count = int(totals.counts[event])
    expected = totals.expected[event]
    if not is_excess:
        count = totals.n_rows - count
        expected = totals.n_rows - expected
    return tail.of_count(count, totals.n_rows, expected, totals.variances[event], totals.has_one_law)


def _share_finding(rows: CheckedRows, totals: Totals, event: int) -> str:
    observed, expected = percentages(totals.counts[event], totals.expected[event], totals.n_rows)
    shares = f"in {observed} of the rows, where the design gives {expected}"
    is_about_same_levels = rows.variable.paired and event == len(totals.counts) - 1
    if is_about_same_levels:
        return (
            f"both profiles have the same level {shares}. If the survey had a restriction on that, "
            "declare the pairs' weights, as in weights=pairs(1, 1, same=0)"
        )
    advice = (
        "Check the design's weights, that no rows were lost or removed (to test only some, use subset=), and "
        "that no unit has several rows (see cluster=)"
    )
    if adapts(rows.law) or not rows.law.known:
        advice = f"Check that no rows were lost or removed. {_advice(rows)}"
    elif rows.variable.paired:
        advice = "Check for a restriction or weights that the design lacks, and that no tasks were removed"
    return f"{_event_in_words(rows, event)} {shares}: a sample ratio mismatch. {advice}"


def _event_in_words(rows: CheckedRows, event: int) -> str:
    variable = rows.variable
    if not variable.levels:
        return f"it lies in fifth {event + 1} of its law"
    if event < rows.n_levels:
        return f"it is {variable.choices[event]!r}"
    side, code = divmod(event - rows.n_levels, len(variable.levels))
    return f"{variable.columns[side]} is {variable.levels[code]!r}"


def percentages(observed: float, expected: float, n_rows: float) -> tuple[str, str]:
    """Two counts as shares of the rows, with enough figures to tell them apart."""
    for figures in range(_FIGURES, _MOST_FIGURES):
        first = f"{100 * observed / n_rows:.{figures}g}%"
        second = f"{100 * expected / n_rows:.{figures}g}%"
        if first != second:
            break
    return first, second
