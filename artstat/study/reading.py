"""Reading a user's data as a `Study`, and a formula as a `Question` about it."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from artstat.compiler.design import Design, graph_of
from artstat.data.matching import read_log
from artstat.data.visibility import logged_arrival_times
from artstat.engine.learners.running import LearnerLaw
from artstat.errors import ArtError
from artstat.language.formula import Formula, words_in
from artstat.model_frame.columns import read_formula
from artstat.model_frame.subset import Subset
from artstat.study.checks import OF_THE_LOG, order, size
from artstat.study.derived_columns import propensity_columns
from artstat.study.question import Question
from artstat.study.study import Study
from artstat.study.verdicts import accepted_checks, verdict_of
from artstat.system.cautions import user_frame


def read_study(
    data: Any,
    design: Design,
    order_by: str | Sequence[str] | None = None,
    *,
    words: Sequence[str] = (),
    planned_n: int | None = None,
    skipped: Collection[str] = (),
    accept: Any = None,
    propensity: Any = None,
) -> Study:
    """Match the data to the design, put the rows in order, and run every check of the log but the `skipped`.

    `words` may name other columns, which helps to find a file's header. `planned_n` stands in for the
    design's n, if it declares none.
    """
    accepted = accepted_checks(accept)
    blueprint = graph_of(design).blueprint
    if planned_n and not blueprint.n:
        blueprint = replace(blueprint, n=planned_n)
    log = read_log(data, blueprint, order_by, words)
    study = Study(design, log, accepted=accepted, named_propensities=_of_learners(design, propensity))
    clock = study.log.clock
    if clock is not None:
        for outcome in blueprint.outcomes:
            # It refuses an outcome from before its entry, even where nothing needs the arrivals.
            logged_arrival_times(study.log.table, outcome, blueprint.wait_for(outcome), clock)
    for rule in study.graph.rules.values():
        if not rule.known:
            rule.logged_runs(study.log)  # reading them checks them, and the log keeps them
    return checked(study, skipped)


def _of_learners(design: Design, propensity: Any) -> dict[str, str]:
    """The columns that `propensity=` names, if the design has a learner. A bare name is the learner's."""
    graph = graph_of(design)
    learners = [name for name, rule in graph.rules.items() if isinstance(rule, LearnerLaw)]
    if not learners:
        return {}
    return propensity_columns(graph, propensity, graph.blueprint.targets or learners)


def checked(study: Study, skipped: Collection[str] = ()) -> Study:
    """The study with a verdict from every check of the log but the `skipped`. No check runs twice."""
    verdicts = list(study.verdicts)
    done = {verdict.check for verdict in verdicts}
    if not study.log.has_own_order:  # an order that is known to be lost is more than a doubt
        skipped = set(skipped) - {order.NAME}
    for name, check in OF_THE_LOG.items():
        if name not in done and name not in skipped:
            verdicts.append(verdict_of(name, check(study), study.accepted))
    return replace(study, verdicts=tuple(verdicts))


def read_question(
    formula: str | Formula,
    data: Any,
    design: Design,
    order_by: str | Sequence[str] | None = None,
    *,
    subset: Any = None,
    allows_peeking: bool = False,
    planned_n: int | None = None,
    accept: Any = None,
) -> Question:
    """Read a study, and a formula and a subset on it. An analysis that `allows_peeking` takes a short log."""
    if isinstance(formula, list | tuple):
        raise ArtError(
            'This analysis takes one formula, such as "y ~ arm". For several outcomes, use multiple_tests, '
            "effects, means or report."
        )
    (question,) = read_questions(
        formula,
        data,
        design,
        order_by,
        subset=subset,
        allows_peeking=allows_peeking,
        planned_n=planned_n,
        accept=accept,
    )
    return question


def read_questions(
    formulas: str | Formula | Sequence[str | Formula],
    data: Any,
    design: Design,
    order_by: str | Sequence[str] | None = None,
    *,
    subset: Any = None,
    allows_peeking: bool = False,
    planned_n: int | None = None,
    accept: Any = None,
    propensity: Any = None,
) -> list[Question]:
    """As `read_question`, for one formula or a list with one for each outcome. They share the study."""
    listed: list[Any] = list(formulas) if isinstance(formulas, list | tuple) else [formulas]
    if not listed:
        raise ArtError('The list of formulas is empty. Give one for each outcome, such as "y ~ arm".')
    words = [word for text in [*listed, subset] for word in words_in(text)]
    skipped = [size.NAME] if allows_peeking else []
    study = read_study(
        data,
        design,
        order_by,
        words=words,
        planned_n=planned_n,
        skipped=skipped,
        accept=accept,
        propensity=propensity,
    )
    # With a Time, an event's coding is judged by when each follow-up ended instead.
    may_go_on = allows_peeking or planned_n is not None
    study.log.table.whole.may_go_on = may_go_on and study.log.clock is None

    parsed = [read_formula(formula, study.log) for formula in listed]
    caller = caller_names()
    if isinstance(data, Mapping) and isinstance(subset, pd.Series):
        subset = subset.reset_index(drop=True)  # a dict's columns go by position too
    chosen = None if subset is None else Subset.read(subset, study.log, caller)
    questions = [Question(study, formula, caller, chosen, n_outcomes=len(parsed)) for formula in parsed]
    _refuse_repeated_outcomes(questions)
    return questions


def _refuse_repeated_outcomes(questions: list[Question]) -> None:
    outcomes = [question.outcome for question in questions]
    for outcome in outcomes:
        if outcomes.count(outcome) > 1:
            raise ArtError(
                f"Several formulas have the outcome {outcome!r}, so nothing would tell their results apart. "
                "Give it once, or copy its column under another name."
            )


def caller_names() -> dict[str, Any]:
    """What the user's own code can see, for the functions and constants in a formula."""
    frame = user_frame()
    if frame is None:
        return {}
    return {**frame.f_globals, **frame.f_locals}
