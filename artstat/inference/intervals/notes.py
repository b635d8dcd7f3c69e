"""What a confidence set's result says about its shape, and how to get a better one."""

import math
from collections.abc import Collection
from statistics import NormalDist

import pandas as pd

from artstat.inference.hypothesis import Hypothesis
from artstat.inference.intervals.guesses import Guesses
from artstat.inference.intervals.search import EffectVerdict, Piece
from artstat.inference.result import TRY_STAGEWISE
from artstat.language.advice import as_name
from artstat.statistics.base import Statistic
from artstat.statistics.row_times import known_times
from artstat.statistics.trend import NO_TIMES

_NEEDLESS_REACH = 1.5
"""A set that reaches further than this many times a normal interval's half width is called wide."""
_SMALLEST_TAIL = 1e-12
"""A level that rounds to 0 has no normal quantile."""


def shape_notes(pieces: list[Piece], one_sided: bool) -> list[str]:
    """Notes on a set that is empty, in pieces, or unbounded where it should have an end."""
    if not pieces:
        return ["Every effect that was tried is rejected. The effect may not be constant."]
    notes = []
    if len(pieces) > 1:
        notes.append(f"The set is in {len(pieces)} pieces; low and high enclose them all.")
    width = pieces[-1][1] - pieces[0][0]
    if not one_sided and not math.isfinite(width):
        notes.append("The set is unbounded: even an effect of 10,000 standard errors is not rejected.")
    return notes


def statistic_notes(statistic: Statistic) -> list[str]:
    """What "auto" is here, since it differs from a test's."""
    if not statistic.studentized:
        return []
    return ["auto is the difference in means, over a standard error that allows for unequal spreads."]


def drift_notes(hypothesis: Hypothesis, guesses: Guesses, pieces: list[Piece], alpha: float) -> list[str]:
    """How drift was allowed for; or advice, if it seems to have split or widened the set."""
    options = hypothesis.options
    if options.statistic.detrends:
        has_times = known_times(hypothesis.question.log) is not None
        return ["auto chose its trend afresh for each effect." if has_times else NO_TIMES]
    if options.method == "stagewise":  # it compares only rows of one stage
        return []
    is_poor = len(pieces) > 1 or _is_wide(pieces, guesses, alpha)
    if not is_poor or not guesses.outcome_drifts():
        return []

    terms = "a trend such as t"
    batch = hypothesis.question.graph.blueprint.batch
    if batch is not None:
        terms = f"C({as_name(batch.name)}), or {terms},"
    return [
        "The outcome drifts over the log, which widens the set or splits it. It is still valid. Add "
        f'{terms} to the formula to narrow it, or use method="stagewise".'
    ]


def _is_wide(pieces: list[Piece], guesses: Guesses, alpha: float) -> bool:
    """Whether a finite end lies well beyond the normal interval around the best estimate."""
    best = guesses.best
    z = -NormalDist().inv_cdf(max(alpha / 2, _SMALLEST_TAIL))
    half_width = z * best.error
    ends = [end for piece in pieces for end in piece if math.isfinite(end)]
    return any(abs(end - best.effect) > _NEEDLESS_REACH * half_width for end in ends)


def fault_notes(verdicts: Collection[EffectVerdict]) -> list[str]:
    """A note on the effects that can't be tested, if there are any."""
    faults = [verdict.fault for verdict in verdicts if verdict.fault is not None]
    if not faults:
        return []
    return [
        f"{len(faults)} of the effects can't be tested, so they are not rejected. Under them the design "
        f"reads outcomes that it has no rule for: {faults[0]}"
    ]


def small_sample_caution(curve: pd.DataFrame, alpha: float) -> str | None:
    """For weighted tests: a caution, if some effect may be accepted only because its weights collapse."""
    accepted = curve[curve["pvalue"] > alpha]
    smallest = accepted["effective_sample_size"].min()
    needed = 2 / alpha  # so many equal assignments make the smallest two-sided p-value alpha
    if accepted.empty or smallest >= needed:
        return None
    return (
        f"The effective sample size falls to {smallest:.1f}, too few to reject some effects. More resamples "
        f"may help. {TRY_STAGEWISE}"
    )
