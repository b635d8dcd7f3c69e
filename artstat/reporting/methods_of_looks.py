"""What the methods paragraph says of a test with looks."""

from __future__ import annotations

from collections.abc import Iterator

from artstat.errors import joined
from artstat.inference.sequential.leader import has_survival_times
from artstat.inference.sequential.look_points import EVENTS, ROWS, TIME
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.result import SequentialResult
from artstat.inference.sequential.spending import OWN, SPENDING_NAMES
from artstat.reporting.analysis import WholeAnalysis
from artstat.reporting.citations import Citations

_SPENT_BY = {
    ROWS: "",
    TIME: " of the share of the time since the first entry",
    EVENTS: " of the share of the events",
}


def looks_in_methods(
    analysis: WholeAnalysis, result: SequentialResult, citations: Citations
) -> Iterator[str]:
    looks = analysis.tested.looks
    assert looks is not None
    yield _schedule(result, citations)
    if analysis.log.clock is not None and has_survival_times(analysis.question.formula):
        yield "Each look censored everyone who was still followed at its cut."
    yield from _futility(looks)
    yield from _progress(result, looks)


def _schedule(result: SequentialResult, citations: Citations) -> str:
    where = result.in_words(*result.looks)
    if result.clock == EVENTS:
        where += " in all arms together"
    rule = "a rule of our own"
    if result.spending != OWN:
        rule = f"the {SPENDING_NAMES[result.spending]}-type function{_SPENT_BY[result.clock]}"
    source = citations.cite("Lan and DeMets 1983")
    return (
        f"Looks were planned at {where}, with an error of {result.alpha:g} to be spent among them by {rule} "
        f"({source}), and boundaries from {result.n_resamples:,} replays of the assignment rule against the "
        f"observed outcomes (seed {result.seed})."
    )


def _futility(looks: Looks) -> Iterator[str]:
    limits = []
    for point, limit in zip(looks.at, looks.futility, strict=False):  # the last look has none
        if limit is not None:
            limits.append(f"{limit:g} at {looks.in_words([point])}")
    if limits:
        yield (
            "The test was to stop for futility if a look's nominal p-value was above "
            f"{joined(limits, 'or')}. That left the boundaries as they were."
        )


def _progress(result: SequentialResult, looks: Looks) -> Iterator[str]:
    n_taken = len(result.table)
    if result.next_look is not None:
        yield f"The test has not ended: it has taken {n_taken} of its {len(looks.at)} looks."
        if result.awaited:
            yield f"The last is waiting for the outcomes of {result.awaited:,} rows."
        return
    if result.ended_early:
        planned = result.in_words(looks.at[n_taken - 1])
        yield (
            f"The experiment ended before its look at {planned}, so its last look was of all the data, and "
            "spent the error that was left."
        )
    elif result.stopped_at is not None:
        reason = " for futility" if result.futile else ""
        yield f"The test stopped{reason} at {result.in_words(result.stopped_at)}."
