"""What a result says: what it estimates, how, and what a reader should know."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from artstat.engine.interchangeable import adapts
from artstat.errors import listing
from artstat.estimation.pending import Complete
from artstat.estimation.profiles import is_restricted
from artstat.estimation.target import Target
from artstat.inference.corrections import CORRECTIONS
from artstat.inference.variance_shares import size_notes
from artstat.language.formula import left_side
from artstat.study.question import Question

METHODS = {
    "regression": "least squares with robust errors",
    "weighting": "doubly robust scores, which weight each row by the inverse of its probability",
    "martingale": "doubly robust scores, weighted over time to allow for adapting and for drift",
}
_MOST_SET_ASIDE = 0.25  # of the outcomes that are in; to lose more is worth a warning
_BY_TASK = "The errors take each task to be a respondent of its own. If they aren't, name theirs in cluster=."


def estimand(
    question: Question,
    targets: list[Target],
    by: list[str],
    are_means: bool,
    leaves_out_rows: bool,
    n_rows: int,
) -> str:
    outcome = left_side(question.formula.text)
    units = "profiles" if targets[0].variable.paired else "rows"
    rows = f"all {units}"
    if n_rows < question.log.n_rows:
        rows = f"the {units} that are old enough to be complete"
    if by or question.subset is not None:
        rows = f"the {units} of its subgroup" if by else f"the {units} of the subset"
    if are_means and any(
        is_restricted(question.graph, target.name) for target in targets if target.variable.paired
    ):
        rows += " that allow its level"
    elif leaves_out_rows:
        rows += f" that could have had {'any' if are_means else 'either'} level"

    sentence = f"Each effect is the average change in {outcome}, over {rows}, from the reference to the level"
    if are_means:
        sentence = f"Each mean is the average {outcome} of {rows}, had they been given that level"
    if any(target.method == "martingale" for target in targets):
        sentence += ", with more weight on the times when the levels could best be compared"
    return f"{sentence}."


def method_sentences(targets: list[Target], anytime: bool, correction: str | None) -> list[str]:
    sentences = []
    for method in dict.fromkeys(target.method for target in targets):
        names = [target.name for target in targets if target.method == method]
        whose = f" for {listing(names)}" if len(names) < len(targets) else ""
        sentences.append(f"Method{whose}: {METHODS[method]}.")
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


def cautions(table: pd.DataFrame, names: list[str]) -> Iterator[str]:
    """For the rows of a table that say nothing."""
    labels = np.array(names, dtype=object)
    is_unknown = table["estimate"].isna()
    is_unbounded = np.isinf(table["high"] - table["low"]) & ~is_unknown
    if is_unknown.any():
        yield (
            f"There is no estimate for {listing(labels[is_unknown])}: too few rows could have had either it "
            "or the level that it is compared with."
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


def times_of_means(ranges: dict[str, tuple[int, int]], n_rows: int) -> Iterator[str]:
    for name, (first, stop) in ranges.items():
        if stop - first <= n_rows / 2:
            yield (
                f"The means for {name!r} rest mostly on rows {first + 1:,} to {stop:,}, when all its levels "
                "could be compared. `effects` compares two levels over all the time that they shared."
            )


def notes(question: Question, targets: list[Target]) -> Iterator[str]:
    model = targets[0].model
    if question.subset is not None:
        yield f"{question.subset} keeps {question.subset.rows.sum():,} of the {question.log.n_rows:,} rows."
    if model.missing_outcomes:
        yield (
            f"{model.missing_outcomes:,} of the rows have no outcome, and are left out. The "
            "estimates hold only if the assignment doesn't affect which those are."
        )
    if any(target.future for target in targets):
        yield from size_notes(question.log)
    if targets[0].variable.paired:
        yield from _conjoint_notes(question, targets)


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
