"""What was found, in words for a reader who is no statistician.

Each kind of test has a function that gives its sentences. The first of them is the headline.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.errors import joined
from artstat.estimation.result import Estimates
from artstat.inference.corrections import CORRECTIONS, adjusted
from artstat.inference.family_result import Results
from artstat.inference.result import Result, contradicts_design
from artstat.inference.sequential.result import SequentialResult
from artstat.language.formula import left_side
from artstat.reporting.analysis import WholeAnalysis
from artstat.reporting.joint import JointTest
from artstat.reporting.wording import decimals_for, interval, large_sample_p, level_in_words, number, percent
from artstat.study.audit.result import Audit

# A finding is kept short. The tables further down the page have every effect and level.
_MOST_QUOTED_EFFECTS = 3
_MOST_NAMED_LEVELS = 6

_NO_PROOF = "That doesn't show that there is no effect."
_OVERRULED = "These results may be wrong: the log failed a check, and accept= was given to go on regardless."
_MISFIT = "Don't rely on these results yet: the log doesn't fit the declared design."
_ADVICE_ON_MISFIT = "Every result below presumes that design. See the audit, and find out what really ran."


@dataclass(frozen=True)
class Finding:
    headline: str
    sentences: list[str]
    effects: list[str] = field(default_factory=list)
    """A sentence for each effect that is quoted, and one on the best level."""
    estimand: str | None = None
    """What the quoted effects are of, if any are quoted."""
    is_doubtful: bool = False

    @classmethod
    def of(cls, analysis: WholeAnalysis) -> Finding:
        if analysis.overruled:
            found = cls._of_results(analysis)
            sentences = [*analysis.overruled, found.headline, *found.sentences]
            return replace(found, headline=_OVERRULED, sentences=sentences, is_doubtful=True)
        if _log_misfits(analysis):
            return cls(_MISFIT, [_ADVICE_ON_MISFIT], is_doubtful=True)
        return cls._of_results(analysis)

    @classmethod
    def _of_results(cls, analysis: WholeAnalysis) -> Finding:
        headline, *sentences = _test_sentences(analysis)
        sentences += _caveats(analysis)
        effects = analysis.effects
        if isinstance(effects, str):
            return cls(headline, sentences)
        quoted = list(_quoted_effects(analysis, effects))
        estimand = effects.estimand if quoted else None
        return cls(headline, sentences, [*quoted, *_best_level(analysis, effects)], estimand)


def _log_misfits(analysis: WholeAnalysis) -> bool:
    if isinstance(analysis.audit, Audit) and not analysis.audit.ok:
        return True
    return any(contradicts_design(result) for result in analysis.tested.members)


def _test_sentences(analysis: WholeAnalysis) -> Iterator[str]:
    result = analysis.tested.result
    if isinstance(result, Results):
        return _family_sentences(analysis, result)
    if isinstance(result, JointTest):
        return _joint_test_sentences(analysis, result)
    return _single_test_sentences(analysis, result)


def _is_rejected(result: Result | SequentialResult | JointTest, alpha: float) -> bool:
    if isinstance(result, SequentialResult):
        return result.rejected
    return result.pvalue is not None and result.pvalue <= alpha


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
    claim = f"{joined(result.target, 'or')} affects {analysis.scope.outcome}"
    if result.pvalue is None:
        yield f"There are too few data to say whether {claim}."
        yield f"No effect could be estimated, and no exact test is possible, as {result.reason}."
        return
    pvalue_in_words = f"large-sample {large_sample_p(result.pvalue)}"
    yield from _verdict(claim, pvalue_in_words, _is_rejected(result, alpha), alpha)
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
        yield f"It is too early to say whether {claim}."
        yield f"No look has rejected so far. The next is at {result.next_look:,} rows."
        return

    pvalue_in_words = f"p = {result.pvalue:.4g}"
    if analysis.scope.direction:
        pvalue_in_words = f"one-sided {pvalue_in_words}"
    yield from _verdict(claim, pvalue_in_words, _is_rejected(result, alpha), alpha)
    if isinstance(result, SequentialResult):
        ending = f"rejected at {result.stopped_at:,} rows" if result.stopped_at else "ran to its last look"
        yield f"The test {ending}, and its p-value allows for every planned look."
    else:
        yield from _remark_on_replays(result, alpha)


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
    outcome = analysis.scope.outcome
    tests = family.tests
    is_rejected = tests["adjusted_pvalue"] <= alpha
    rejected = tests[is_rejected]
    others = tests[~is_rejected]

    if len(rejected):
        verb = "affects" if len(rejected) == 1 else "affect"
        yield f"There is evidence that {joined(rejected['target'])} {verb} {outcome}."
    else:
        yield f"There is no clear evidence that any of the {len(tests)} variables affects {outcome}."
    kind = "unadjusted" if family.correction == "none" else f"{CORRECTIONS[family.correction]}-adjusted"
    yield (
        f"Each variable was tested with the others held fixed, and its {kind} p-value was compared "
        f"with the level of {percent(alpha)}."
    )
    floors = np.array([_least_pvalue(result) for result in analysis.tested.members])
    if adjusted(floors, family.correction).min() > alpha:
        yield _too_few_replays(tests["n_resamples"].max())
    if len(rejected):
        yield f"The evidence is for {_targets_with_pvalues(rejected)}."
    if len(others):
        yield f"There is no clear evidence for {_targets_with_pvalues(others)}. {_NO_PROOF}"


def _targets_with_pvalues(tests: pd.DataFrame) -> str:
    pairs = zip(tests["target"], tests["adjusted_pvalue"], strict=True)
    return joined(f"{target} (p = {pvalue:.4g})" for target, pvalue in pairs)


def _caveats(analysis: WholeAnalysis) -> Iterator[str]:
    scope = analysis.scope
    has_estimates = isinstance(analysis.effects, Estimates)
    if scope.direction:
        yield f"The test is one-sided: it looks only for {scope.direction}."
    if scope.subset:
        readers = "The test and the estimates" if has_estimates else "The test"
        yield f"{readers} read only a subset of the rows: {scope.subset}."
    if scope.missing:
        yield f"There is no outcome for {scope.missing:,} of the rows."
        if has_estimates:
            yield "An estimate is biased if the assignment affects which."
    failed = analysis.failed_checks
    if failed:
        yield f"The checks found signs of {joined(failed)}, which the pooled effects presume to be absent."


def _compared_levels(analysis: WholeAnalysis) -> list[Any] | None:
    """None unless the test compares only some levels."""
    result = analysis.tested.result
    return result.levels if isinstance(result, Result | SequentialResult) else None


def _quoted_effects(analysis: WholeAnalysis, effects: Estimates) -> Iterator[str]:
    """All the effects if they are few, or else the clearest, with intervals that allow for the choice."""
    table = effects.tidy().dropna(subset=["estimate"])
    levels = _compared_levels(analysis)
    if levels:
        table = table[table["level"].isin(levels) & table["reference"].isin(levels)]
    decimals = decimals_for(table)

    quoted = table
    kind = "interval"
    if len(table) > _MOST_QUOTED_EFFECTS:
        significant = table[table["adjusted_pvalue"] <= analysis.tested.alpha]
        quoted = significant.nsmallest(_MOST_QUOTED_EFFECTS, "pvalue")
        quoted = quoted.assign(low=quoted["adjusted_low"], high=quoted["adjusted_high"])
        kind = "adjusted interval"

    for row in quoted.to_dict("records"):
        sentence = _effect_sentence(row, effects, kind, decimals)
        if len(analysis.targets) > 1:
            sentence = f"{row['target']}: {sentence}"
        yield sentence
    if 0 < len(quoted) < len(table):
        subject = "These are" if len(quoted) > 1 else "This is"
        yield (
            f"{subject} the clearest of {len(table)} estimates. Adjusted intervals allow for that choice: "
            "they hold for all the estimates at once."
        )


def _effect_sentence(row: Mapping[str, Any], effects: Estimates, kind: str, decimals: int | None) -> str:
    """One row of the table of effects. `kind` is what its interval is called."""
    contrast = f"{level_in_words(row['level'])} against {level_in_words(row['reference'])}"
    for name in effects.by:
        contrast += f", where {name} is {row[name]}"
    size = number(row["estimate"], decimals)
    if row["estimate"] > 0:
        size = f"+{size}"
    ends = interval(row["low"], row["high"], decimals)
    return (
        f"{contrast}: an estimated difference of {size} in the mean of {left_side(effects.formula)} "
        f"({percent(effects.confidence)} {kind} {ends})."
    )


def _best_level(analysis: WholeAnalysis, effects: Estimates) -> Iterator[str]:
    """A sentence on the best level, if a test of all the levels of one variable has rejected."""
    result = analysis.tested.result
    best = effects.best
    if effects.paired:  # a conjoint's levels may be compared on different profiles, so it has no best
        return
    if len(analysis.targets) > 1 or isinstance(result, Results) or not isinstance(best, list):
        return
    if _compared_levels(analysis) or not _is_rejected(result, analysis.tested.alpha):
        return

    highest = "the highest mean in the subset" if analysis.scope.subset else "the highest mean"
    if len(best) == 1:
        yield f"{level_in_words(best[0])} has {highest}, with {percent(effects.confidence)} confidence."
    elif len(best) > _MOST_NAMED_LEVELS:
        yield f"Any of {len(best)} levels could have {highest}."
    elif best:
        yield f"{joined(map(level_in_words, best), 'or')} could have {highest}."
