"""`Scorecard`: all that the first section of a report shows, as data."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from artstat.errors import joined
from artstat.estimation.result import Estimates
from artstat.reporting.analysis import WholeAnalysis
from artstat.reporting.finding import ADVICE_ON_MISFIT, MISFIT, OVERRULED, brief_of_test
from artstat.reporting.scorecard.contrasts import FEWEST_ROWS, Contest, Doubt, contests_of
from artstat.reporting.scorecard.rows import ScoreTable
from artstat.reporting.scorecard.summary import Summariser
from artstat.reporting.wording import large_sample_p, percent

_WIDER_INTERVALS = "The test doesn't settle which level is best, or by how much, which takes more evidence."


@dataclass(frozen=True)
class Scorecard:
    headline: str
    sentences: list[str]
    test: str | None
    """The report's test, in brief. None if it is the headline, or if the log doesn't fit the design."""
    caveats: list[str]
    """What must be known before the table is read."""
    lead_in: str
    """What the intervals are, and what a verdict isn't."""
    tables: list[ScoreTable]
    interval_heading: str
    key: list[str]
    """How to read the table."""
    is_doubtful: bool

    @classmethod
    def of(cls, analysis: WholeAnalysis) -> Scorecard | None:
        """None if there are no estimates. The report then opens with its `Finding`."""
        effects = analysis.effects
        if isinstance(effects, str):
            return None
        contests = contests_of(analysis, effects)
        test_name = analysis.tested.name
        sentences = Summariser(contests, effects, test_name, list(analysis.unestimated)).sentences()
        of_test = brief_of_test(analysis)
        test: str | None = " ".join(of_test)
        if analysis.question.outcome in analysis.unestimated:  # only the test speaks of the main outcome
            sentences = [*of_test, *sentences]
            test = None
        elif _only_the_test_finds_an_effect(analysis, contests):
            sentences = [*of_test, _WIDER_INTERVALS, *sentences]
            test = None
        is_withheld = analysis.log_misfits and not analysis.overruled
        if analysis.overruled:
            sentences = [OVERRULED, *analysis.overruled, *sentences]
        if is_withheld:
            sentences = [MISFIT, ADVICE_ON_MISFIT]
            test = None

        tables = _tables(contests, effects)
        key = [] if is_withheld else list(_key_to_verdicts(contests, effects, test_name))
        key += _key_to_numbers(tables, effects)
        kind = "adjusted" if len(effects.table) > 1 else percent(effects.confidence)
        return cls(
            headline=sentences[0],
            sentences=sentences[1:],
            test=test,
            caveats=list(_caveats(analysis, effects)),
            lead_in="" if is_withheld else _lead_in(contests, effects, analysis.rests_on),
            tables=tables,
            interval_heading=f"{kind} interval",
            key=key,
            is_doubtful=bool(analysis.overruled) or analysis.log_misfits,
        )


def _only_the_test_finds_an_effect(analysis: WholeAnalysis, contests: list[Contest]) -> bool:
    """On the main outcome. "No clear winner" would then be a poor headline, unless there is a margin."""
    main = contests[0].measure
    of_main = [contest for contest in contests if contest.measure is main]
    if main.limit is not None or any(contrast.side for one in of_main for contrast in one.contrasts):
        return False
    return any(analysis.tested.rejections.get((main.outcome, contest.target)) for contest in of_main)


def _tables(contests: list[Contest], effects: Estimates) -> list[ScoreTable]:
    winners = [contest.best[0] for contest in contests if contest.has_winner]
    tables = []
    for outcome in effects.outcomes["outcome"]:
        own = [contest for contest in contests if contest.measure.outcome == outcome]
        tables.append(ScoreTable.of(own, winners, names_targets=len(effects.methods) > 1))
    return tables


def _caveats(analysis: WholeAnalysis, effects: Estimates) -> Iterator[str]:
    if analysis.overruled and analysis.log_misfits:
        yield "The log doesn't fit the declared design, which every row here presumes. See the audit."
    if analysis.scope.subset:
        yield f"This is for a subset of the rows: {analysis.scope.subset}."
    if any(analysis.scope.missing.get(outcome) for outcome in effects.outcomes["outcome"]):
        yield "Some rows have no outcome. An estimate is biased if the assignment affects which."
    if analysis.unestimated:
        yield f"There are no estimates for {joined(analysis.unestimated)}, and so no rows here."
    if analysis.rule_columns:
        yield (
            "A policy's rule must not have been learnt from these same rows. If the rule in "
            f"{joined(analysis.rule_columns, 'or')} was, then its value here is overstated."
        )
    if analysis.failed_checks:
        failed = joined(analysis.failed_checks)
        yield f"The checks found signs of {failed}, which these effects presume to be absent."


def _lead_in(contests: list[Contest], effects: Estimates, rests_on: str | None) -> str:
    sentences = []
    if rests_on:
        sentences.append(f"The estimates rest on {rests_on}.")
    if len(effects.table) > 1:
        rows = "both" if len(effects.table) == 2 else f"all {len(effects.table):,}"
        sentences.append(
            f"The {percent(effects.confidence)} intervals and the verdicts are adjusted, to hold for {rows} "
            "comparisons at once."
        )
    contrasts = [contrast for contest in contests for contrast in contest.contrasts]
    if any(contrast.side == 0 and not contrast.is_unknown for contrast in contrasts):
        sentences.append(
            "“No clear difference” doesn't mean no effect: it could be anywhere in its interval."
        )
    return " ".join(sentences)


def _key_to_verdicts(contests: list[Contest], effects: Estimates, test_name: str) -> Iterator[str]:
    contrasts = [contrast for contest in contests for contrast in contest.contrasts]
    yield _on_intervals(effects)
    if any(contrast.guardrail for contrast in contrasts):
        yield (
            "A level is within the margin only if its whole interval is on the good side of the dashed line, "
            "and beyond it only if the whole is on the other."
        )
    doubts = {doubt for contrast in contrasts for doubt in contrast.doubts}
    if Doubt.UNCONFIRMED in doubts:
        yield (
            f"“Not confirmed” means that the interval shows a difference, but {test_name} has found no clear "
            "evidence of one. Take it as a lead, and not as a result."
        )
    if Doubt.FEW_ROWS in doubts:
        subject = "one side of a comparison rests on" if effects.policies else "a level has"
        or_events = ", or a comparison so few events" if any(one.events for one in contrasts) else ""
        yield (
            f"“On few rows” means that {subject} under {FEWEST_ROWS}{or_events}, so the approximation may be "
            "poor."
        )
    if effects.by:
        yield _on_subgroups(effects)


def _key_to_numbers(tables: list[ScoreTable], effects: Estimates) -> Iterator[str]:
    yield _on_pictures(tables)
    if any(row.reference_mean for table in tables for group in table.groups for row in group.rows):
        own = "count of events" if all(table.measure.is_hazard for table in tables) else "mean"
        yield (
            "Each level is compared with the reference over the rows and times that they shared, so each row "
            f"has its own {own} for the reference."
        )
    if any(table.measure.is_hazard for table in tables):
        yield "A hazard ratio below 1 means that events come later. It is no ratio of the counts of events."
    yield effects.estimand


def _on_intervals(effects: Estimates) -> str:
    confidence = percent(effects.confidence)
    if len(effects.table) == 1:
        text = (
            f"The verdict follows from the interval, which has the true effect with {confidence} confidence."
        )
    else:
        text = (
            "Each verdict follows from the interval beside it. The intervals are simultaneous: they are "
            f"widened so that, with {confidence} confidence, all of them hold their true effects at once. So "
            "you may pick the best row, and quote its interval."
        )
    if effects.anytime:
        text += " That holds at every look, however early the experiment stopped (an anytime interval)."
    return f"{text} It is a large-sample approximation."


def _on_pictures(tables: list[ScoreTable]) -> str:
    text = (
        "In a picture, the bar is the interval and the upright line is no effect. The dot is the estimate, "
        "and is filled if the bar clears that line."
    )
    if any(table.measure.is_relative for table in tables):
        text += " Lifts and ratios are drawn on a log scale."
    if any(table.measure.is_rate and not table.measure.is_relative for table in tables):
        text += " Points are percentage points."
    return text


def _on_subgroups(effects: Estimates) -> str:
    text = "Different verdicts in two subgroups don't show that their effects differ."
    pvalue = effects.differences_pvalue
    if pvalue is None or math.isnan(pvalue):
        return text
    return f"{text} The test that the subgroups are alike has {large_sample_p(pvalue)}."
