"""What a report's test was about, for the finding and the methods to say alike."""

from __future__ import annotations

from dataclasses import dataclass

from artstat.errors import joined
from artstat.language.formula import left_side
from artstat.reporting.hypotheses import Hypotheses
from artstat.reporting.wording import named
from artstat.statistics.lookup import as_statistic
from artstat.statistics.model import Model, NoOutcomes
from artstat.study.question import compared_levels


@dataclass(frozen=True)
class Scope:
    outcome: str
    """The formula's, and all else on which the null rules out an effect."""
    subset: str | None
    missing: int
    """The rows that the statistic would have read, had they an outcome."""
    difference: str | None
    """What `mean_difference` is."""
    direction: str | None
    """What a one-sided test looks for."""

    @classmethod
    def of(cls, hypotheses: Hypotheses) -> Scope:
        question, settings = hypotheses.question, hypotheses.settings
        codes = compared_levels(question.graph, hypotheses.targets, settings.get("levels"))
        tested = [[name] for name in hypotheses.targets] if hypotheses.is_family else [hypotheses.targets]
        try:
            models = [question.model(targets, codes) for targets in tested]
        except NoOutcomes:
            models = []
        outcome, read = left_side(question.formula.text), question.other_outcomes()
        missing = models[0].missing_outcomes if models else question.log.n_rows
        subset = None if question.subset is None else question.subset.text or "a mask"
        if hypotheses.why_inexact:  # the estimates' null is only about the means that they compare
            return cls(f"{outcome} in the subset" if subset else outcome, subset, missing, None, None)
        also = ["whether it is missing"] * bool(missing and models)
        also += [f"{joined(read, 'or')}, which the design reads"] if read else []
        is_narrow = models and all(question.null_covers(model) == "the subset" for model in models)
        covered = (
            outcome + (f" (or {', or '.join(also)})" if also else "") + " in the subset" * bool(is_narrow)
        )
        return cls(covered, subset, missing, *_sides(hypotheses, models))


def _sides(hypotheses: Hypotheses, models: list[Model]) -> tuple[str | None, str | None]:
    statistic = as_statistic(hypotheses.settings.get("statistic", "f"))
    tail = str(hypotheses.settings.get("alternative", "greater")).lower()
    is_one_sided = tail == "less" or (tail == "greater" and statistic.signed)
    if statistic.name != "mean_difference" or not models:
        kind = "a statistic that has a sign" if hasattr(statistic, "parts") else "the statistic"
        return None, f"{'small' if tail == 'less' else 'large'} values of {kind}" if is_one_sided else None
    pairs = []
    for model in models:
        variable = hypotheses.question.log.blueprint.variables[model.targets[0]]
        pairs.append([named(variable.levels[code]) for code in model.default_pair])
    higher = joined(
        f"at {a} than at {b}" for a, b in (pair[:: -1 if tail == "less" else 1] for pair in pairs)
    )
    return joined(f"{a} less {b}" for a, b in pairs), f"a higher mean {higher}" if is_one_sided else None
