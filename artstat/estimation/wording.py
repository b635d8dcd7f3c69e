"""What a result says: what it estimates, how, and what a reader should know."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from artstat.engine.interchangeable import adapts
from artstat.errors import joined, listing
from artstat.estimation.findings import Findings
from artstat.estimation.metrics import Metric
from artstat.estimation.options import EstimateOptions
from artstat.estimation.pending import Complete
from artstat.estimation.profiles import is_restricted
from artstat.estimation.scales import DIFFERENCE, HAZARD_RATIO
from artstat.estimation.target import Target
from artstat.inference.corrections import CORRECTIONS
from artstat.inference.variance_shares import size_notes
from artstat.study.question import Question

METHODS = {
    "regression": "least squares with robust errors",
    "weighting": "doubly robust scores, which weight each row by the inverse of its probability",
    "martingale": "doubly robust scores, weighted over time to allow for adapting and for drift",
}
_COX_METHODS = {
    "regression": "Cox's regression, with Efron's handling of ties",
    "weighting": "Cox's regression, weighted where the probabilities differ within a stratum",
    "martingale": "Cox's regression for each pair of levels, within stretches of time when both were open",
}
_CHANGES = {
    "difference": "the change in",
    "ratio": "the factor of change in",
    "lift": "the relative change in",
    "odds_ratio": "the factor of change in the odds for",
    "hazard_ratio": "the factor of change in",
}
"""By scale."""
_NOT_LEARNT_HERE = (
    "A policy must not have been learnt from these rows' outcomes, or its value is overstated. Learn it from "
    "other rows, such as an earlier experiment's."
)
_MOST_SET_ASIDE = 0.25  # of the outcomes that are in; to lose more is worth a warning
_BY_TASK = "The errors take each task to be a respondent of its own. If they aren't, name theirs in cluster=."


def estimand(question: Question, findings: list[Findings], options: EstimateOptions, n_complete: int) -> str:
    targets = [target for found in findings for target in found.targets]
    metrics = [found.metric for found in findings]
    compared = "level" if options.policies is None else "policy"
    leaves_out_rows = any(found.leaves_out_rows for found in findings)
    awaits_rows = n_complete < question.log.n_rows or any(found.sample.too_recent for found in findings)
    rows = _rows_in_words(question, targets, options, leaves_out_rows, awaits_rows)
    if options.are_means:
        quantities = joined(dict.fromkeys(map(_mean_in_words, metrics)), "or")
        sentence = f"Each mean is the {quantities} of {rows}, had they been given that {compared}"
    else:
        sentence = (
            f"Each effect is {_effects_in_words(metrics)}, over {rows}, from the reference to the {compared}"
        )
    if any(target.method == "martingale" for target in targets):
        sentence += ", with more weight on the times when the levels could best be compared"
    return f"{sentence}."


def _rows_in_words(
    question: Question,
    targets: list[Target],
    options: EstimateOptions,
    leaves_out_rows: bool,
    awaits_rows: bool,
) -> str:
    units = "profiles" if targets[0].variable.paired else "rows"
    rows = f"all {units}"
    if awaits_rows:
        rows = f"the {units} that are old enough to be complete"
    if question.subset is not None:
        rows = f"the {units} of the subset"
    if options.by:
        rows = f"the {units} of its subgroup"

    paired = [target.name for target in targets if target.variable.paired]
    if options.policies is not None:
        rows += " at the times when the policies' levels were open" if leaves_out_rows else ""
    elif options.are_means and any(is_restricted(question.graph, name) for name in paired):
        rows += " that allow its level"
    elif leaves_out_rows:
        rows += f" that could have had {'any' if options.are_means else 'either'} level"
    if options.weights is not None:
        rows += f", weighted by {options.weights}"
    return rows


def _mean_in_words(metric: Metric) -> str:
    if metric.scale is HAZARD_RATIO:
        return f"hazard of {metric.outcome}"
    if metric.per is None:
        return f"average {metric.outcome}"
    return f"total {metric.outcome} over the total {metric.per}"


def _effects_in_words(metrics: list[Metric]) -> str:
    """Outcomes that share a scale share a phrase."""
    quantities: dict[str, list[str]] = {}
    for metric in metrics:
        if metric.per is None and metric.scale is DIFFERENCE:
            quantities.setdefault("the average change in", []).append(metric.outcome)
        else:
            quantities.setdefault(_CHANGES[metric.scale.name], []).append(f"the {_mean_in_words(metric)}")
    return ", or ".join(f"{change} {joined(names, 'or')}" for change, names in quantities.items())


def metric_sentences(metrics: list[Metric], has_gaps: bool) -> Iterator[str]:
    for metric in metrics:
        if metric.scale is HAZARD_RATIO:
            yield (
                f"For {metric.outcome}, a ratio below 1 means longer times. It presumes proportional "
                "hazards, and compares rows that are alike in any other terms of the formula."
            )
        elif metric.is_survival:
            yield f"{metric.outcome} is the time to the event, or the horizon if that comes first."
        if metric.margin is not None:
            side = "above" if metric.direction > 0 else "below"
            yield (
                f"For {metric.outcome}, a level is non-inferior if its whole adjusted interval is {side} "
                f"{metric.limit + 0:g}."
            )
    if has_gaps and any(metric.scale is not DIFFERENCE for metric in metrics):
        yield "Subgroups' ratios are compared by their ratio, and their lifts by that ratio less 1."


def _method_in_words(metric: Metric, target: Target) -> str:
    if metric.scale is HAZARD_RATIO:
        return _COX_METHODS[target.method]
    if metric.is_survival:
        return f"{METHODS[target.method]}, on the pseudo-values of each level's Kaplan-Meier curve"
    return METHODS[target.method]


def method_sentences(findings: list[Findings], anytime: bool, correction: str | None) -> list[str]:
    """Where the methods differ, each names its targets, or its outcomes if those are what differs."""
    uses = [(found.metric, target) for found in findings for target in found.targets]
    methods = [_method_in_words(metric, target) for metric, target in uses]
    has_survival = len(findings) > 1 and any(found.metric.is_survival for found in findings)
    names = [metric.outcome if has_survival else target.name for metric, target in uses]
    sentences = []
    for method in dict.fromkeys(methods):
        own = dict.fromkeys(name for name, used in zip(names, methods, strict=True) if used == method)
        whose = f" for {listing(own)}" if len(set(methods)) > 1 else ""
        sentences.append(f"Method{whose}: {method}.")
    if anytime:
        sentences.append(
            "The intervals and p-values hold at every look at once, so you may stop at any time."
        )
    sentences.append("The guarantee is large-sample: these results are not exact.")
    adjustment = "The adjusted intervals hold for the whole table at once."
    if correction:
        adjustment += f" P-values are adjusted by {CORRECTIONS[correction]} correction."
    return [*sentences, adjustment]


def joint_sentences(pvalue: float, differences_pvalue: float | None) -> list[str]:
    claims = {"no level makes a difference": pvalue, "the subgroups are alike": differences_pvalue}
    known = {claim: p for claim, p in claims.items() if p is not None and not math.isnan(p)}
    return [f"The joint test that {claim} has p = {p:.4g}." for claim, p in known.items()]


def cautions(table: pd.DataFrame, names: list[str], metrics: list[Metric]) -> Iterator[str]:
    """For the rows of a table that say nothing."""
    labels = np.array(names, dtype=object)
    is_undefined = table["estimate"].isna() & table.get("pvalue", table["estimate"]).notna()
    is_unknown = table["estimate"].isna() & ~is_undefined
    is_unbounded = np.isinf(table["high"] - table["low"]) & table["estimate"].notna()
    if is_undefined.any():
        yield (
            f"There is no ratio for {listing(labels[is_undefined])}: both means are at the end of their "
            "range, as when neither level has an event, or one rests on too few rows."
        )
    if is_unknown.any():
        other_cause = ", or they have no denominator" if any(metric.per for metric in metrics) else ""
        if any(metric.scale is HAZARD_RATIO for metric in metrics):
            other_cause += ", or neither had an event while the other was at risk"
        yield (
            f"There is no estimate for {listing(labels[is_unknown])}: too few rows could have had either it "
            f"or the level that it is compared with{other_cause}."
        )
    if is_unbounded.any():
        yield (
            f"The interval for {listing(labels[is_unbounded])} is unbounded: it rests on too few rows, or "
            "too few whose outcomes differ."
        )


def waiting(complete: Complete, answered: np.ndarray) -> tuple[list[str], list[str]]:
    """A caution and a note, on the outcomes that are set aside. `answered` says which rows have one."""
    set_aside = int(answered[complete.rows :].sum())
    if not set_aside:
        return [], []
    text = (
        f"Only the first {complete.rows:,} rows are used. Some later ones are still waiting for their "
        f"outcomes, so the {set_aside:,} that are in may be no fair sample. {complete.if_never}"
    )
    if set_aside > _MOST_SET_ASIDE * answered.sum():
        return [text], []
    return [], [text]


def notes_on_outcome(n_rows: int, found: Findings) -> Iterator[str]:
    missing = found.targets[0].model.missing_outcomes
    if missing:
        yield (
            f"{missing:,} of the rows have no outcome, and are left out. The estimates hold only if the "
            "assignment doesn't affect which those are."
        )
    if found.sample.too_recent:
        yield (
            f"{found.sample.too_recent:,} of the rows are left out, since too few of those that entered at "
            "their time have been followed to the horizon. A shorter horizon would use more of them."
        )
    for name, (first, stop) in found.rows_behind_means.items():
        if stop - first <= n_rows / 2:
            yield (
                f"The means for {name!r} rest mostly on rows {first + 1:,} to {stop:,}, when all its levels "
                "could be compared. `effects` compares two levels over all the time that they shared."
            )


def notes(question: Question, targets: list[Target]) -> Iterator[str]:
    """Those that hold for every outcome."""
    if question.subset is not None:
        yield f"{question.subset} keeps {question.subset.rows.sum():,} of the {question.log.n_rows:,} rows."
    if targets[0].has_policies:
        yield _NOT_LEARNT_HERE
    if any(target.future for target in targets):
        yield from size_notes(question.log)
    attributes = [target for target in targets if target.variable.paired]
    if attributes:
        yield from _conjoint_notes(question, attributes)


def _conjoint_notes(question: Question, targets: list[Target]) -> Iterator[str]:
    """Which profiles and opponents the estimates refer to."""
    restricted = [target.name for target in targets if is_restricted(question.graph, target.name)]
    if restricted:
        yield (
            f"The levels of {listing(restricted)} depend on other attributes, so two of their estimates may "
            "refer to different profiles."
        )
    evened = [target.name for target in targets if target.opponent is not None]
    if evened:
        yield f"For {listing(evened)}, the opponent has each level that the design allows equally often."
    adaptive = [
        name for name, rule in question.graph.rules.items() if rule.variable.paired and adapts([rule])
    ]
    if any(target.name != name for target in targets for name in adaptive):
        yield (
            f"The shares of {listing(adaptive)} adapt. Each attribute's estimates refer to the others as "
            "this survey showed them, and not to even shares. If attributes interact, another "
            "run would have somewhat different true values."
        )
    if not all(target.clustered_by for target in targets):
        yield _BY_TASK
