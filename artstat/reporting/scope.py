"""What a report's test was about, so that the finding and the methods say it alike."""

from __future__ import annotations

from dataclasses import dataclass

from artstat.errors import joined
from artstat.inference.coarsening import coarsened_outcomes
from artstat.inference.options import checked_alternative
from artstat.language.formula import left_side
from artstat.model_frame.model import Model, NoOutcomes
from artstat.reporting.hypotheses import Hypotheses, Tested
from artstat.reporting.wording import level_in_words
from artstat.statistics.base import Statistic
from artstat.statistics.combined import Combined
from artstat.study.question import Question


@dataclass(frozen=True)
class Scope:
    outcome: str
    """The formula's outcome in words, with all else on which the null rules out an effect."""
    subset: str | None
    """The condition on the rows that were read."""
    missing: int
    """The number of rows that the statistic would have read, had they an outcome."""
    statistic: Statistic
    """The one that was asked for."""
    difference: str | None = None
    """If the statistic is `mean_difference`, which level's mean is taken from which."""
    direction: str | None = None
    """If the test is one-sided, what it looks for."""

    @classmethod
    def of(cls, hypotheses: Hypotheses, tested: Tested) -> Scope:
        question = hypotheses.question
        models = _models(hypotheses)
        missing = models[0].missing_outcomes if models else question.log.n_rows
        statistic = hypotheses.statistic
        subset = None
        if question.subset is not None:
            subset = question.subset.written or question.subset.text or "a mask"

        if hypotheses.why_inexact:  # the estimates' null is only about the means that they compare
            outcome = left_side(question.formula.text)
            if subset:
                outcome += " in the subset"
            return cls(outcome, subset, missing, statistic)

        pairs = []
        difference = None
        if statistic.name == "mean_difference" and models:
            pairs = [_compared_pair(question, model) for model in models]
            difference = joined(f"{first} less {second}" for first, second in pairs)
        direction = _direction(
            statistic, checked_alternative(hypotheses.settings.alternative, statistic), pairs
        )
        return cls(
            _covered_by_null(question, models, tested), subset, missing, statistic, difference, direction
        )


def _models(hypotheses: Hypotheses) -> list[Model]:
    """The model of each test. There are none before the first outcome has arrived."""
    codes = hypotheses.compared_levels()
    try:
        return [hypotheses.question.model(targets, codes) for targets in hypotheses.targets_of_each_test]
    except NoOutcomes:
        return []


def _covered_by_null(question: Question, models: list[Model], tested: Tested) -> str:
    """All on which the sharp null rules out an effect, in words."""
    others = []
    if models and models[0].missing_outcomes:
        others.append("whether it is missing")
    if tested.members:
        read_by_design = max((member.other_outcomes for member in tested.members), key=len)
        is_about_subset = all(member.null_covers == "the subset" for member in tested.members)
    else:  # looks replay the whole design
        read_by_design = [*question.other_outcomes(), *coarsened_outcomes(question)]
        is_about_subset = bool(models) and question.null_covers(models[0]) == "the subset"
    if read_by_design:
        others.append(f"{joined(read_by_design, 'or')}, which the design reads")

    covered = left_side(question.formula.text)
    if others:
        covered += f" (or {', or '.join(others)})"
    if is_about_subset:
        covered += " in the subset"
    return covered


def _compared_pair(question: Question, model: Model) -> tuple[str, str]:
    """The two levels of `mean_difference`, which is the first one's mean less the second's."""
    levels = question.log.blueprint.variables[model.targets[0]].levels
    first, second = model.default_pair
    return level_in_words(levels[first]), level_in_words(levels[second])


def _direction(statistic: Statistic, alternative: str, pairs: list[tuple[str, str]]) -> str | None:
    """What a one-sided test looks for. The upper tail of a statistic that has no sign is two-sided."""
    is_lower_tail = alternative == "less"
    is_upper_tail = alternative == "greater" and statistic.signed
    if not (is_lower_tail or is_upper_tail):
        return None
    if pairs:
        if is_lower_tail:
            pairs = [(second, first) for first, second in pairs]
        return "a higher mean " + joined(f"at {higher} than at {lower}" for higher, lower in pairs)
    size = "small" if is_lower_tail else "large"
    subject = "a statistic that has a sign" if isinstance(statistic, Combined) else "the statistic"
    return f"{size} values of {subject}"
