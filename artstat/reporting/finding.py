"""What was found, in words for a reader who is no statistician."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from artstat.errors import joined
from artstat.estimation.result import Estimates
from artstat.inference.families import CORRECTIONS, Results, adjusted
from artstat.inference.result import Result, contradicts_design
from artstat.inference.sequential.result import SequentialResult
from artstat.language.formula import left_side
from artstat.reporting.analysis import Analysis
from artstat.reporting.joint import JointTest
from artstat.reporting.wording import decimals_for, interval, large_sample_p, named, number, percent
from artstat.study.audit.result import Audit

_MOST_EFFECTS, _MOST_NAMED = 3, 6
_NO_PROOF = "That doesn't show that there is no effect."
_MISFIT = "Don't rely on these results yet: the log doesn't fit the declared design."


@dataclass(frozen=True)
class Finding:
    headline: str
    sentences: list[str]
    effects: list[str]
    estimand: str | None
    """What the quoted effects are of, if any are quoted."""
    is_doubtful: bool

    @classmethod
    def of(cls, analysis: Analysis) -> "Finding":
        result, audit, estimates = analysis.tested.result, analysis.audit, analysis.effects
        if (isinstance(audit, Audit) and not audit.ok) or any(
            map(contradicts_design, analysis.tested.members)
        ):
            advice = "Every result below presumes that design. See the audit, and find out what really ran."
            return cls(_MISFIT, [advice], [], None, True)
        if isinstance(result, Results):
            headline, *sentences = _family(analysis, result)
        elif isinstance(result, JointTest):
            headline, *sentences = _joint(analysis, result)
        else:
            headline, *sentences = _one(analysis, result)
        sentences += _caveats(analysis)
        if isinstance(estimates, str):
            return cls(headline, sentences, [], None, False)
        quoted = list(_effects(analysis, estimates))
        estimand = estimates.estimand if quoted else None
        return cls(headline, sentences, [*quoted, *_best(analysis, estimates)], estimand, False)


def _is_rejected(result: Result | SequentialResult | JointTest, alpha: float) -> bool:
    if isinstance(result, SequentialResult):
        return result.rejected
    return result.pvalue is not None and result.pvalue <= alpha


def _meaning(is_rejected: bool, alpha: float) -> str:
    meaning = "The p-value is the chance of a result at least as extreme if there is no such effect."
    if is_rejected:
        return f"{meaning} It is at or below the level of {percent(alpha)}."
    return f"{meaning} It is above the level of {percent(alpha)}. {_NO_PROOF}"


def _joint(analysis: Analysis, result: JointTest) -> Iterator[str]:
    claim = f"{joined(result.target, 'or')} affects {analysis.scope.outcome}"
    if result.pvalue is None:
        yield f"There are too few data to say whether {claim}."
        yield f"No effect could be estimated, and no exact test is possible, as {result.reason}."
        return
    is_rejected = _is_rejected(result, analysis.tested.alpha)
    evidence = "evidence" if is_rejected else "no clear evidence"
    yield f"There is {evidence} that {claim} (large-sample {large_sample_p(result.pvalue)})."
    yield _meaning(is_rejected, analysis.tested.alpha)
    yield f"It is approximate: no exact test is possible, as {result.reason}."


def _one(analysis: Analysis, result: Result | SequentialResult) -> Iterator[str]:
    alpha, outcome = analysis.tested.alpha, analysis.scope.outcome
    claim = f"{joined(result.target, 'or')} affects {outcome}"
    if result.levels:
        levels = f"the levels {joined(result.levels)} of {result.target[0]}"
        claim = f"{levels} differ in their effect on {outcome}"
    if result.pvalue is None:
        yield f"It is too early to say whether {claim}."
        yield f"No look has rejected so far. The next is at {getattr(result, 'next_look', 0):,} rows."
        return
    is_rejected = _is_rejected(result, alpha)
    evidence = "evidence" if is_rejected else "no clear evidence"
    sided = "one-sided " * bool(analysis.scope.direction)
    yield f"There is {evidence} that {claim} ({sided}p = {result.pvalue:.4g})."
    yield _meaning(is_rejected, alpha)
    if isinstance(result, SequentialResult):
        stop = f"rejected at {result.stopped_at:,} rows" if result.stopped_at else "ran to its last look"
        yield f"The test {stop}, and its p-value allows for every planned look."
    elif (least := _least_pvalue(result)) > alpha:
        yield _too_few(result.n_resamples)
    elif result.pvalue_interval[0] <= alpha < result.pvalue_interval[1] and not result.exact:
        yield "Another seed could put it on the other side of that level."
    elif result.pvalue == least:
        yield f"It is the smallest that {result.n_resamples:,} replays can give."


def _least_pvalue(result: Result) -> float:
    """The floor that the number of replays sets."""
    if result.exact or result.method != "natural":
        return 0.0
    return (1 + (result.alternative == "two-sided")) / (result.n_resamples + 1)


def _too_few(replays: int) -> str:
    return f"With only {replays:,} replays, no data could have reached that level. Ask for more."


def _family(analysis: Analysis, family: Results) -> Iterator[str]:
    table = family.tests
    alpha, outcome, correction = analysis.tested.alpha, analysis.scope.outcome, family.correction
    is_rejected = table["adjusted_pvalue"] <= alpha
    found, others = table[is_rejected], table[~is_rejected]
    if len(found):
        yield f"There is evidence that {joined(found['target'])} affect{'s' * (len(found) == 1)} {outcome}."
    else:
        yield f"There is no clear evidence that any of the {len(table)} variables affects {outcome}."
    kind = "unadjusted" if correction == "none" else f"{CORRECTIONS[correction]}-adjusted"
    yield (
        f"Each variable was tested with the others held fixed, and its {kind} p-value was compared "
        f"with the level of {percent(alpha)}."
    )
    if adjusted(np.array([_least_pvalue(one) for one in analysis.tested.members]), correction).min() > alpha:
        yield _too_few(table["n_resamples"].max())
    if len(found):
        yield f"The evidence is for {_with_pvalues(found)}."
    if len(others):
        yield f"There is no clear evidence for {_with_pvalues(others)}. {_NO_PROOF}"


def _with_pvalues(table: pd.DataFrame) -> str:
    pairs = zip(table["target"], table["adjusted_pvalue"], strict=True)
    return joined(f"{name} (p = {p:.4g})" for name, p in pairs)


def _caveats(analysis: Analysis) -> Iterator[str]:
    scope = analysis.scope
    if scope.direction:
        yield f"The test is one-sided: it looks only for {scope.direction}."
    if scope.subset:
        readers = "The test and the estimates" if isinstance(analysis.effects, Estimates) else "The test"
        yield f"{readers} read only a subset of the rows: {scope.subset}."
    if scope.missing:
        biased = " An estimate is biased if the assignment affects which."
        yield f"There is no outcome for {scope.missing:,} of the rows." + biased * isinstance(
            analysis.effects, Estimates
        )
    if failed := analysis.failed_checks:
        yield f"The checks found signs of {joined(failed)}, which the pooled effects presume to be absent."


def _effects(analysis: Analysis, estimates: Estimates) -> Iterator[str]:
    table = estimates.tidy().dropna(subset=["estimate"])
    if levels := getattr(analysis.tested.result, "levels", None):
        table = table[table["level"].isin(levels) & table["reference"].isin(levels)]
    decimals, outcome = decimals_for(table), left_side(estimates.formula)
    count = len(table)
    kind = "interval"
    if count > _MOST_EFFECTS:
        kind = "adjusted interval"
        table = table.assign(low=table["adjusted_low"], high=table["adjusted_high"])
        table = table[table["adjusted_pvalue"] <= analysis.tested.alpha].nsmallest(_MOST_EFFECTS, "pvalue")
    for row in table.to_dict("records"):
        where = "".join(f", where {name} is {row[name]}" for name in estimates.by)
        of = f"{row['target']}: " * (len(analysis.targets) > 1)
        size = "+" * (row["estimate"] > 0) + number(row["estimate"], decimals)
        yield (
            f"{of}{named(row['level'])} against {named(row['reference'])}{where}: an estimated difference "
            f"of {size} in the mean of {outcome} ({percent(estimates.confidence)} {kind} "
            f"{interval(row['low'], row['high'], decimals)})."
        )
    if 0 < len(table) < count:
        which = "These are" if len(table) > 1 else "This is"
        yield (
            f"{which} the clearest of {count} estimates. Adjusted intervals allow for that choice: they hold "
            "for all the estimates at once."
        )


def _best(analysis: Analysis, estimates: Estimates) -> Iterator[str]:
    """A conjoint's levels may be compared on different profiles, so it has no best."""
    result = analysis.tested.result
    best = estimates.best
    if estimates.paired or len(analysis.targets) > 1 or not isinstance(best, list):
        return
    if isinstance(result, Results) or getattr(result, "levels", None):
        return
    if not _is_rejected(result, analysis.tested.alpha):
        return
    highest = "the highest mean in the subset" if analysis.scope.subset else "the highest mean"
    if len(best) == 1:
        yield f"{named(best[0])} has {highest}, with {percent(estimates.confidence)} confidence."
    elif len(best) > 1:
        which = joined(map(named, best), "or") if len(best) <= _MOST_NAMED else f"Any of {len(best)} levels"
        yield f"{which} could have {highest}."
