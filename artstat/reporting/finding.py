"""What the test found, in words for a reader who is no statistician.

Each kind of test has a function that gives its sentences. The first of them is the headline.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from artstat.errors import joined
from artstat.estimation.result import Estimates
from artstat.inference.corrections import CORRECTIONS, adjusted
from artstat.inference.family_result import Results
from artstat.inference.result import Result
from artstat.inference.sequential.result import SequentialResult
from artstat.reporting.analysis import WholeAnalysis
from artstat.reporting.joint import JointTest
from artstat.reporting.wording import few_of, large_sample_p, outcome_per, percent

_NO_PROOF = "That doesn't show that there is no effect."
OVERRULED = "These results may be wrong: the log failed a check, and accept= was given to go on regardless."
MISFIT = "Don't rely on these results yet: the log doesn't fit the declared design."
ADVICE_ON_MISFIT = "Every result below presumes that design. See the audit, and find out what really ran."


@dataclass(frozen=True)
class Finding:
    headline: str
    sentences: list[str]
    is_doubtful: bool = False

    @classmethod
    def of(cls, analysis: WholeAnalysis) -> Finding:
        headline, *sentences = _test_sentences(analysis)
        sentences += limits_of_test(analysis)
        sentences += _caveats(analysis)
        if analysis.overruled:
            return cls(OVERRULED, [*analysis.overruled, headline, *sentences], is_doubtful=True)
        if analysis.log_misfits:
            return cls(MISFIT, [ADVICE_ON_MISFIT], is_doubtful=True)
        return cls(headline, sentences)


def brief_of_test(analysis: WholeAnalysis) -> list[str]:
    """The headline, the level that a look found ahead, and the test's limits."""
    result = analysis.tested.result
    leader = result.leader_in_words() if isinstance(result, SequentialResult) else []
    return [next(_test_sentences(analysis)), *leader, *limits_of_test(analysis)]


def limits_of_test(analysis: WholeAnalysis) -> Iterator[str]:
    """How an exact test's question differs from that of the estimates."""
    effects = analysis.effects
    if isinstance(effects, str) or isinstance(analysis.tested.result, JointTest):
        return
    tested = analysis.scope.covered
    if len(tested) < len(analysis.questions):
        yield f"The sequential test is of {analysis.question.outcome} alone, and of no other outcome."
    clauses = []
    outcomes = effects.outcomes.dropna(subset=["per"])
    outcomes = outcomes[outcomes["outcome"].isin(tested)]
    if len(outcomes):
        ratios = list(map(outcome_per, outcomes["outcome"], outcomes["per"]))
        clauses.append(f"is of {few_of(list(outcomes['outcome']))} as such (not of {few_of(ratios, 'or')})")
    if effects.policies:
        clauses.append("compares the levels (not the policies)")
    if effects.by:
        clauses.append("pools the subgroups")
    if effects.weights is not None:
        clauses.append(f"doesn't use the weights in {effects.weights}")
    if clauses:
        yield f"The test {joined(clauses)}."


def _test_sentences(analysis: WholeAnalysis) -> Iterator[str]:
    result = analysis.tested.result
    if isinstance(result, Results):
        return _family_sentences(analysis, result)
    if isinstance(result, JointTest):
        return _joint_test_sentences(analysis, result)
    return _single_test_sentences(analysis, result)


def _verdict(claim: str, pvalue_in_words: str, is_rejected: bool, alpha: float) -> Iterator[str]:
    """The headline, and what its p-value means."""
    meaning = "The p-value is the chance of a result at least as extreme if there is no such effect."
    if is_rejected:
        yield f"There is evidence that {claim} ({pvalue_in_words})."
        yield f"{meaning} It is at or below the level of {percent(alpha)}."
    else:
        yield f"There is no clear evidence that {claim} ({pvalue_in_words})."
        yield f"{meaning} It is above the level of {percent(alpha)}. {_NO_PROOF}"


def _joint_test_sentences(analysis: WholeAnalysis, result: JointTest) -> Iterator[str]:
    alpha = analysis.tested.alpha
    claim = f"{result.cause('or')} affects {analysis.scope.outcome}"
    if result.pvalue is None:
        yield f"There are too few data to say whether {claim}."
        yield f"No effect could be estimated, and no exact test is possible, as {result.reason}."
        return
    pvalue_in_words = f"large-sample {large_sample_p(result.pvalue)}"
    yield from _verdict(claim, pvalue_in_words, analysis.tested.is_rejected, alpha)
    yield f"It is approximate: no exact test is possible, as {result.reason}."


def _single_test_sentences(analysis: WholeAnalysis, result: Result | SequentialResult) -> Iterator[str]:
    alpha = analysis.tested.alpha
    outcome = analysis.scope.outcome
    if result.levels:
        claim = (
            f"the levels {joined(result.levels)} of {result.target[0]} differ in their effect on {outcome}"
        )
    else:
        claim = f"{joined(result.target, 'or')} affects {outcome}"
    if isinstance(result, SequentialResult) and result.pvalue is None:
        yield from _without_pvalue(claim, result)
        yield from _leader(result)
        return

    pvalue_in_words = f"p = {result.pvalue:.4g}"
    if analysis.scope.direction:
        pvalue_in_words = f"one-sided {pvalue_in_words}"
    yield from _verdict(claim, pvalue_in_words, analysis.tested.is_rejected, alpha)
    if isinstance(result, SequentialResult):
        ending = "ran to its last look"
        if result.stopped_at is not None:
            ending = f"rejected at {result.in_words(result.stopped_at)}"
        yield f"The test {ending}, and its p-value allows for every planned look."
        yield from _leader(result)
    else:
        yield from _remark_on_replays(result, alpha)


def _without_pvalue(claim: str, result: SequentialResult) -> Iterator[str]:
    """For a test that gave up, or that goes on."""
    if result.next_look is None:
        assert result.stopped_at is not None
        where = result.in_words(result.stopped_at)
        yield f"There is no clear evidence that {claim}: the test stopped for futility at {where}."
        yield f"Stopping for futility gives no p-value. {_NO_PROOF}"
        return
    yield f"It is too early to say whether {claim}."
    yield "No look has been taken." if result.table.empty else "No look has rejected so far."
    if result.awaited:
        yield f"The last look is waiting for the outcomes of {result.awaited:,} rows."
    else:
        yield f"The next is at {result.in_words(result.next_look)}."


def _leader(result: SequentialResult) -> Iterator[str]:
    for sentence in result.leader_in_words():
        yield sentence
        if not result.rejected:
            yield "That lead may be chance."


def _remark_on_replays(result: Result, alpha: float) -> Iterator[str]:
    """A sentence if the number of replays limits what the p-value says."""
    least = _least_pvalue(result)
    low, high = result.pvalue_interval
    if least > alpha:
        yield _too_few_replays(result.n_resamples)
    elif low <= alpha < high and not result.exact:
        yield "Another seed could put it on the other side of that level."
    elif result.pvalue == least:
        yield f"It is the smallest that {result.n_resamples:,} replays can give."


def _least_pvalue(result: Result) -> float:
    """The floor that the number of replays sets, or 0 for a test that doesn't simply count them."""
    if result.exact or result.method != "natural":
        return 0.0
    sides = 2 if result.alternative == "two-sided" else 1
    return sides / (result.n_resamples + 1)


def _too_few_replays(replays: int) -> str:
    return f"With only {replays:,} replays, no data could have reached that level. Ask for more."


def _family_sentences(analysis: WholeAnalysis, family: Results) -> Iterator[str]:
    alpha = analysis.tested.alpha
    tests = family.tests.assign(name=names_of_tests(family))
    is_rejected = tests["adjusted_pvalue"] <= alpha
    rejected = tests[is_rejected]
    others = tests[~is_rejected]

    yield _family_headline(analysis, rejected)
    if len(analysis.targets) == 1:
        each = "Each outcome was tested by itself"
    elif len(analysis.questions) == 1:
        each = "Each variable was tested with the others held fixed"
    else:
        each = "Each variable was tested on each outcome, with the other variables held fixed"
    kind = "unadjusted" if family.correction == "none" else f"{CORRECTIONS[family.correction]}-adjusted"
    yield f"{each}, and its {kind} p-value was compared with the level of {percent(alpha)}."
    floors = np.array([_least_pvalue(result) for result in analysis.tested.members])
    if adjusted(floors, family.correction).min() > alpha:
        yield _too_few_replays(tests["n_resamples"].max())
    if len(rejected):
        yield f"The evidence is for {_names_with_pvalues(rejected)}."
    if len(others):
        yield f"There is no clear evidence for {_names_with_pvalues(others)}. {_NO_PROOF}"


def _family_headline(analysis: WholeAnalysis, rejected: pd.DataFrame) -> str:
    targets = analysis.targets
    if rejected.empty:
        cause = targets[0] if len(targets) == 1 else f"any of the {len(targets)} variables"
        return f"There is no clear evidence that {cause} affects {analysis.scope.outcome}."

    outcomes_by_causes: dict[tuple[str, ...], list[str]] = {}
    for outcome, tests in rejected.groupby("outcome", sort=False):
        outcomes_by_causes.setdefault(tuple(tests["target"]), []).append(analysis.scope.covered[outcome])
    claims = []
    for causes, outcomes in outcomes_by_causes.items():
        verb = "affects" if len(causes) == 1 else "affect"
        claims.append(f"{few_of(causes)} {verb} {few_of(outcomes)}")
    return f"There is evidence that {', and that '.join(claims)}."


def names_of_tests(family: Results) -> list[str]:
    """Each one's target, its outcome, or both: as much as tells them apart."""
    tests = family.tests
    if tests["outcome"].nunique() == 1:
        return list(tests["target"])
    if tests["target"].nunique() == 1:
        return list(tests["outcome"])
    return list(tests["target"] + " on " + tests["outcome"])


def _names_with_pvalues(tests: pd.DataFrame) -> str:
    pairs = zip(tests["name"], tests["adjusted_pvalue"], strict=True)
    return joined(f"{name} (p = {pvalue:.4g})" for name, pvalue in pairs)


def _caveats(analysis: WholeAnalysis) -> Iterator[str]:
    scope = analysis.scope
    has_estimates = isinstance(analysis.effects, Estimates)
    if scope.direction:
        yield f"The test is one-sided: it looks only for {scope.direction}."
    if scope.subset:
        readers = "The test and the estimates" if has_estimates else "The test"
        yield f"{readers} read only a subset of the rows: {scope.subset}."
    if scope.missing_in_words:
        yield f"There is no {scope.missing_in_words}."
        if has_estimates:
            yield "An estimate is biased if the assignment affects which."
    failed = analysis.failed_checks
    if failed:
        yield f"The checks found signs of {joined(failed)}, which the pooled effects presume to be absent."
