"""What a methods paragraph says of survival times."""

from collections.abc import Iterator

from artstat.errors import joined
from artstat.estimation.result import Estimates
from artstat.model_frame.strata import strata_factors
from artstat.reporting.analysis import WholeAnalysis
from artstat.reporting.wording import percent

_SCORES = {False: "log-rank score", True: "pseudo-value for the restricted mean, from all levels together"}
"""By whether the formula has a horizon."""


def scores_in_methods(analysis: WholeAnalysis) -> Iterator[str]:
    """For the survival outcomes that were tested."""
    for question in analysis.questions:
        arguments = question.scored
        if "time" in arguments and question.outcome in analysis.scope.covered:
            where = ", within its stratum" if strata_factors(question.formula, question.caller) else ""
            score = _SCORES["horizon" in arguments]
            yield f"For {question.outcome}, each row's outcome was its {score}{where}."


def hazards_in_methods(effects: Estimates) -> Iterator[str]:
    outcomes = effects.outcomes["outcome"][effects.outcomes["scale"] == "hazard_ratio"]
    if outcomes.empty:
        return
    yield (
        f"Hazard ratios for {joined(outcomes)} were estimated by Cox's proportional hazards regression, with "
        "Efron's method for ties, and with any strata and covariates of the model."
    )
    methods = set(effects.methods.values())
    if "martingale" in methods:
        yield (
            "As the probabilities changed with time, each level was compared with the reference only among "
            "the rows that could have had either, with risk sets within stretches of entry."
        )
    errors = "the model's standard errors"
    if methods != {"regression"}:
        yield "Where probabilities differed within a risk set, rows were weighted by their inverses."
    if effects.cluster:
        errors = f"robust standard errors clustered by {effects.cluster}, with a correction for few clusters"
    elif methods != {"regression"} or effects.weights is not None:
        errors += ", or robust ones where rows were weighted"
    yield f"Their {percent(effects.confidence)} intervals are Wald's, on the log scale, with {errors}."
    estimates = effects.table["estimate"][effects.table["scale"] == "hazard_ratio"]
    if estimates.isin([0, float("inf")]).any():
        yield "Where a level had no event the interval is one-sided, by the chance of that under each ratio."


def restricted_means_in_methods(analysis: WholeAnalysis, effects: Estimates) -> Iterator[str]:
    estimated = set(effects.outcomes["outcome"])
    outcomes = [
        one.outcome for one in analysis.questions if "horizon" in one.scored and one.outcome in estimated
    ]
    if not outcomes:
        return
    yield (
        f"For {joined(outcomes)}, the restricted mean survival time, each row's outcome was its "
        "pseudo-value in the Kaplan–Meier curve of its own level."
    )
    if "martingale" in effects.methods.values():
        yield (
            "Censoring was estimated within stretches of entry, and those that had not been followed to the "
            "horizon were left out."
        )
