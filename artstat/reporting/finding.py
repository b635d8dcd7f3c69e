"""What was found, in words for a reader who is no statistician."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from artstat.inference.audit.result import Audit
from artstat.inference.conjoint.checks import Checks
from artstat.inference.effects.result import Estimates
from artstat.inference.families import CORRECTIONS, Results
from artstat.inference.result import Result, contradicts_design
from artstat.inference.sequential.result import SequentialResult
from artstat.reporting.analysis import Analysis
from artstat.reporting.wording import decimals_for, interval, joined, number, percent
from artstat.statistics.columns import outcome_columns

_MOST_EFFECTS = 3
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
        result, audit = analysis.tested.result, analysis.audit
        headline, *sentences = (
            _family(analysis, result) if isinstance(result, Results) else _one(analysis, result)
        )
        failed = isinstance(audit, Audit) and not audit.ok
        if failed or any(map(contradicts_design, analysis.tested.members)):
            advice = "Every result below presumes that design. See the audit, and find out what really ran."
            return cls(_MISFIT, [advice], [], True)
        estimates = analysis.effects
        effects = list(_effects(analysis, estimates)) if isinstance(estimates, Estimates) else []
        return cls(headline, [*sentences, *_failed_checks(analysis)], effects, False)


def _failed_checks(analysis: Analysis) -> Iterator[str]:
    if isinstance(analysis.checks, Checks):
        table = analysis.checks.table
        if len(failed := table["check"][table["adjusted_pvalue"] <= analysis.tested.alpha]):
            names = joined(name.replace("_", " ") for name in failed)
            yield f"The checks found signs of {names}, which the pooled effects presume to be absent."


def _named(level: object) -> str:
    """A bare number would read as an amount."""
    return level if isinstance(level, str) else f"level {level}"


def _outcome(analysis: Analysis) -> str:
    """The null also covers the outcomes that the design reads."""
    study = analysis.study
    own = outcome_columns(study.formula, study.log)
    others = [name for name in study.graph.outcomes_read if name not in own]
    name = study.formula.text.partition("~")[0].strip()
    return name + (f" (or {joined(others, 'or')}, which the design reads)" if others else "")


def _one(analysis: Analysis, result: Result | SequentialResult) -> Iterator[str]:
    alpha, outcome = analysis.tested.alpha, _outcome(analysis)
    claim = f"{joined(result.target, 'or')} affects {outcome}"
    if result.levels:
        claim = (
            f"the levels {joined(result.levels)} of {result.target[0]} differ in their effect on {outcome}"
        )
    if getattr(result, "null_covers", None) == "the subset":
        claim += " in the subset"
    if result.pvalue is None:
        yield f"It is too early to say whether {claim}."
        yield f"No look has rejected so far. The next is at {getattr(result, 'next_look', 0):,} rows."
        return
    is_rejected = result.rejected if isinstance(result, SequentialResult) else result.pvalue <= alpha
    evidence = "evidence" if is_rejected else "no clear evidence"
    yield f"There is {evidence} that {claim} (p = {result.pvalue:.4g})."
    yield (
        "The p-value is the chance of a result at least as extreme if there is no "
        f"{'such ' * bool(result.levels)}effect. It is {'at or below' if is_rejected else 'above'} the level "
        f"of {percent(alpha)}." + f" {_NO_PROOF}" * (not is_rejected)
    )
    if analysis.study.subset is not None:
        yield f"The statistic read only a subset of the rows: {analysis.study.subset.text or 'a mask'}."
    if result.alternative == "less" or (result.alternative, result.statistic_name) == (
        "greater",
        "mean_difference",
    ):
        yield "The test is one-sided."
    if isinstance(result, SequentialResult):
        stop = f"rejected at {result.stopped_at:,} rows" if result.stopped_at else "ran to its last look"
        yield f"The test {stop}, and its p-value allows for all {len(result.looks)} planned looks."
    elif result.pvalue_interval[0] <= alpha < result.pvalue_interval[1] and not result.exact:
        yield "Another seed could put it on the other side of that level."
    elif result.method == "natural" and not result.exact and result.pvalue == 1 / (result.n_resamples + 1):
        yield f"It is the smallest that {result.n_resamples:,} replays can give."


def _family(analysis: Analysis, table: Results) -> Iterator[str]:
    alpha, outcome, correction = analysis.tested.alpha, _outcome(analysis), table.attrs["correction"]
    is_rejected = table["adjusted_pvalue"] <= alpha
    found, others = table[is_rejected], table[~is_rejected]
    if len(found):
        yield f"There is evidence that {joined(found['target'])} affect{'s' * (len(found) == 1)} {outcome}."
    else:
        yield f"There is no clear evidence that any of the {len(table)} variables affects {outcome}."
    kind = "Unadjusted" if correction == "none" else f"{CORRECTIONS[correction]}-adjusted"
    yield f"Each of {len(table)} was tested at the level of {percent(alpha)}, with the others held fixed."
    if len(found):
        yield f"{kind} p-values: {_with_pvalues(found)}."
    if len(others):
        yield f"There is no clear evidence for {_with_pvalues(others)}. {_NO_PROOF}"
    if analysis.study.subset is not None:
        yield f"The statistic read only a subset of the rows: {analysis.study.subset.text or 'a mask'}."


def _with_pvalues(table: pd.DataFrame) -> str:
    return joined(
        f"{name} (p = {p:.4g})" for name, p in zip(table["target"], table["adjusted_pvalue"], strict=True)
    )


def _effects(analysis: Analysis, estimates: Estimates) -> Iterator[str]:
    """They are for all rows, so they would mislead beside a test of some."""
    if analysis.study.subset is not None:
        return
    table = estimates.tidy().dropna(subset=["estimate"])
    decimals, outcome = decimals_for(table), estimates.formula.partition("~")[0].strip()
    if (count := len(table)) > _MOST_EFFECTS:
        table = table[table["adjusted_pvalue"] <= analysis.tested.alpha].nsmallest(_MOST_EFFECTS, "pvalue")
    for row in table.to_dict("records"):
        where = "".join(f", where {name} is {row[name]}" for name in estimates.by)
        of = f"{row['target']}: " * (len(estimates.methods) > 1)
        size = "+" * (row["estimate"] > 0) + number(row["estimate"], decimals)
        yield (
            f"{of}{_named(row['level'])} against {_named(row['reference'])}{where}: an estimated difference "
            f"of {size} in the mean of {outcome} ({percent(estimates.confidence)} interval "
            f"{interval(row['low'], row['high'], decimals)})."
        )
    if 0 < len(table) < count:
        which = "These are" if len(table) > 1 else "This is"
        yield f"{which} the clearest of {count} estimates. One that is picked so tends to be too large."
    if isinstance(best := estimates.best, list) and count:
        variable = analysis.study.log.blueprint.variables[next(iter(estimates.methods))]
        if len(best) == 1:
            yield f"{_named(best[0])} has the highest mean, with {percent(estimates.confidence)} confidence."
        elif best:
            which = "Any level" if len(best) == len(variable.levels) else joined(map(_named, best), "or")
            yield f"{which} could have the highest mean."
