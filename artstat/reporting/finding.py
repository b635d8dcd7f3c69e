"""What was found, in words for a reader who is no statistician."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from artstat.errors import joined
from artstat.estimation.result import Estimates
from artstat.inference.audit.result import Audit
from artstat.inference.families import CORRECTIONS, Results, adjusted
from artstat.inference.result import Result, contradicts_design
from artstat.inference.sequential.result import SequentialResult
from artstat.language.formula import left_side
from artstat.reporting.analysis import Analysis
from artstat.reporting.wording import decimals_for, interval, named, number, percent

_MOST_EFFECTS, _MOST_NAMED = 3, 6
_NO_PROOF = "That doesn't show that there is no effect."
_MISFIT = "Don't rely on these results yet: the log doesn't fit the declared design."


@dataclass(frozen=True)
class Finding:
    headline: str
    sentences: list[str]
    effects: list[str]
    is_doubtful: bool

    @classmethod
    def of(cls, analysis: Analysis) -> "Finding":
        result, audit, estimates = analysis.tested.result, analysis.audit, analysis.effects
        if (isinstance(audit, Audit) and not audit.ok) or any(
            map(contradicts_design, analysis.tested.members)
        ):
            advice = "Every result below presumes that design. See the audit, and find out what really ran."
            return cls(_MISFIT, [advice], [], True)
        headline, *sentences = (
            _family(analysis, result) if isinstance(result, Results) else _one(analysis, result)
        )
        # The estimates are for all rows, so they would mislead beside a test of some.
        effects = []
        if isinstance(estimates, Estimates) and analysis.scope.subset is None:
            effects = [*_effects(analysis, estimates), *_best(analysis, estimates)]
        return cls(headline, [*sentences, *_caveats(analysis)], effects, False)


def _is_rejected(result: Result | SequentialResult, alpha: float) -> bool:
    return result.rejected if isinstance(result, SequentialResult) else result.pvalue <= alpha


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
    evidence, side = ("evidence", "at or below") if is_rejected else ("no clear evidence", "above")
    sided = "one-sided " * bool(analysis.scope.direction)
    yield f"There is {evidence} that {claim} ({sided}p = {result.pvalue:.4g})."
    yield (
        "The p-value is the chance of a result at least as extreme if there is no such effect. "
        f"It is {side} the level of {percent(alpha)}." + f" {_NO_PROOF}" * (not is_rejected)
    )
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


def _family(analysis: Analysis, table: Results) -> Iterator[str]:
    alpha, outcome, correction = analysis.tested.alpha, analysis.scope.outcome, table.attrs["correction"]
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
        yield f"The statistic read only a subset of the rows: {scope.subset}."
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
    if (count := len(table)) > _MOST_EFFECTS:
        table = table[table["adjusted_pvalue"] <= analysis.tested.alpha].nsmallest(_MOST_EFFECTS, "pvalue")
    for row in table.to_dict("records"):
        where = "".join(f", where {name} is {row[name]}" for name in estimates.by)
        of = f"{row['target']}: " * (len(analysis.targets) > 1)
        size = "+" * (row["estimate"] > 0) + number(row["estimate"], decimals)
        yield (
            f"{of}{named(row['level'])} against {named(row['reference'])}{where}: an estimated difference "
            f"of {size} in the mean of {outcome} ({percent(estimates.confidence)} interval "
            f"{interval(row['low'], row['high'], decimals)})."
        )
    if 0 < len(table) < count:
        which = "These are" if len(table) > 1 else "This is"
        yield f"{which} the clearest of {count} estimates. One that is picked so tends to be too large."


def _best(analysis: Analysis, estimates: Estimates) -> Iterator[str]:
    """`.best` is one-sided: with two equal arms it names one twice as often as an interval leaves out 0.

    A conjoint's levels may be compared on different profiles, so it has no best.
    """
    result, best, table = analysis.tested.result, estimates.best, estimates.table
    if estimates.paired or len(analysis.targets) > 1 or not isinstance(best, list):
        return
    if isinstance(result, Results) or result.levels or not _is_rejected(result, analysis.tested.alpha):
        return
    if len(best) == 1 and (len(table) > 1 or (table["low"] * table["high"] > 0).all()):
        yield f"{named(best[0])} has the highest mean, with {percent(estimates.confidence)} confidence."
    elif len(best) > 1:
        which = joined(map(named, best), "or") if len(best) <= _MOST_NAMED else f"Any of {len(best)} levels"
        yield f"{which} could have the highest mean."
