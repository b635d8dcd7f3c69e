"""What a report's test was about, so that the finding and the methods say it alike."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

from artstat.errors import joined
from artstat.inference.coarsening import coarsened_outcomes
from artstat.inference.family_result import Results
from artstat.inference.options import checked_alternative
from artstat.inference.result import Result
from artstat.language.formula import left_side
from artstat.model_frame.model import Model, NoOutcomes
from artstat.reporting.hypotheses import Hypotheses, Tested
from artstat.reporting.joint import JointTest
from artstat.reporting.wording import few_of, level_in_words
from artstat.statistics.base import Statistic
from artstat.statistics.combined import Combined
from artstat.study.question import Question


@dataclass(frozen=True)
class Scope:
    covered: dict[str, str]
    """Each tested outcome in words, with all else on which its null rules out an effect."""
    subset: str | None
    """The condition on the rows that were read."""
    missing: dict[str, int]
    """For each outcome, tested or not, the number of rows that would have been read, had they a value."""
    statistic: Statistic
    """The one that was asked for."""
    difference: str | None = None
    """If the statistic is `mean_difference`, which level's mean is taken from which."""
    direction: str | None = None
    """If the test is one-sided, what it looks for."""

    @classmethod
    def of(cls, hypotheses: Hypotheses, tested: Tested) -> Scope:
        first = hypotheses.question
        statistic = hypotheses.statistic
        subset = None
        if first.subset is not None:
            subset = first.subset.written or first.subset.text or "a mask"

        covered = {}
        missing = {}
        pairs = []
        for question in hypotheses.questions:
            outcome = question.outcome
            models = _models(hypotheses, question)
            missing[outcome] = models[0].missing_outcomes if models else question.log.n_rows
            if outcome not in hypotheses.tested_outcomes:
                continue
            covered[outcome] = _covered_by_null(question, models, _members_for(outcome, tested))
            if statistic.name == "mean_difference":
                pairs += [_compared_pair(question, model) for model in models]

        if isinstance(tested.result, JointTest):  # its null is only about the means that it compares
            where = " in the subset" if subset else ""
            names = [f"{name}{where}" for name in tested.result.outcomes]
            return cls(dict(zip(covered, names, strict=True)), subset, missing, statistic)

        pairs = list(dict.fromkeys(pairs))
        difference = joined(f"{level} less {other}" for level, other in pairs) if pairs else None
        alternative = checked_alternative(hypotheses.settings.alternative, statistic)
        return cls(covered, subset, missing, statistic, difference, _direction(statistic, alternative, pairs))

    @property
    def outcome(self) -> str:
        """All that is `covered`, as the end of "affects ..."."""
        return few_of(list(self.covered.values()), "or")

    @property
    def missing_in_words(self) -> str | None:
        """As the end of "There is no ...". None if no row lacks an outcome."""
        counts = {outcome: count for outcome, count in self.missing.items() if count}
        if not counts:
            return None
        if len(self.missing) == 1:
            return f"outcome for {sum(counts.values()):,} of the rows"
        return ", no ".join(f"{outcome} for {count:,} of the rows" for outcome, count in counts.items())


def _models(hypotheses: Hypotheses, question: Question) -> list[Model]:
    """The model of each test. There are none before the first outcome has arrived."""
    is_tested = question.outcome in hypotheses.tested_outcomes
    codes = hypotheses.compared_levels() if is_tested else None
    try:
        return [question.model(names, codes) for names in hypotheses.targets_of_each_test(question.outcome)]
    except NoOutcomes:
        return []


def _members_for(outcome: str, tested: Tested) -> list[Result]:
    if not isinstance(tested.result, Results):
        return tested.members
    return list(itertools.compress(tested.members, tested.result.tests["outcome"] == outcome))


def _covered_by_null(question: Question, models: list[Model], members: list[Result]) -> str:
    """All on which the sharp null rules out an effect, in words."""
    others = []
    if models and models[0].missing_outcomes:
        others.append("whether it is missing")
    if members:
        read_by_design = max((member.other_outcomes for member in members), key=len)
        is_about_subset = all(member.null_covers == "the subset" for member in members)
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
