"""Do the assignments fit the design's probabilities? This is the quick form of the audit."""

import contextlib
from collections.abc import Iterator

from artstat.engine.miscoding import miscoded
from artstat.errors import DataError
from artstat.model_frame.model import Model
from artstat.study.checks import order, removed_rows
from artstat.study.checks.same_design import other_propensity
from artstat.study.learners.fitting import learner_misfit
from artstat.study.question import Question
from artstat.study.quick_fit.fitting import AnalysedOutcomes
from artstat.study.quick_fit.misfit import Misfit
from artstat.study.quick_fit.reversal import follows_order
from artstat.study.study import Study
from artstat.study.subsets import outcomes_of
from artstat.study.verdicts import Objection

NAME = "fit"


def check(question: Question, model: Model) -> Iterator[Objection]:
    study = question.study
    log = study.log
    # A pair's profiles are stacked, and the left ones have a row each.
    values = [model.y[: log.n_rows]] if model.n_log_rows == log.n_rows else []
    outcomes = AnalysedOutcomes(outcomes_of(question.formula, log), values, study.error_clusters)

    for name in question.laws_used(model.targets):
        unlike_learner = learner_misfit(study.graph, log, name)
        if unlike_learner:
            yield Objection(unlike_learner, refuses=True, may_follow_from=(removed_rows.NAME, order.NAME))
            continue
        if not study.graph.rules[name].has_row_laws:
            continue
        plain_fault = miscoded_outcome(study, name) or other_propensity(study, name)
        if plain_fault:
            yield Objection(plain_fault, refuses=True)
            continue
        misfits = study.fit.misfits(name, outcomes)
        if not misfits:
            continue
        finding = f"For {name!r}, {misfits[0].finding}."
        if study.fit.is_clear(misfits[0]):
            causes = _possible_causes(study, name, misfits[0])
            yield Objection(
                f"The log doesn't fit the design. {finding}", refuses=True, may_follow_from=causes
            )
        else:
            yield Objection(
                f"The log doesn't seem to fit the design, so the result may be wrong. {finding} "
                "Run audit on it."
            )


def _possible_causes(study: Study, name: str, misfit: Misfit) -> tuple[str, ...]:
    """Lost rows can cause any misfit. A wrong order can if the chances follow it, or the misfit is in it."""
    if misfit.is_in_order or follows_order(study.graph.rules[name], study.log):
        return (removed_rows.NAME, order.NAME)
    return (removed_rows.NAME,)


def miscoded_outcome(study: Study, name: str) -> str | None:
    """If a rule counts successes in an outcome that has other values. Its weights may still be valid."""
    rule = study.graph.rules[name]
    columns = {}
    for column in rule.counted:
        with contextlib.suppress(DataError):  # a test of another variable may not need this column
            columns[column] = study.log.numbers(column.value)[:, None]
    return miscoded(rule, columns, study.log.where)
