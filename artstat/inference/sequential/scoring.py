"""Scoring the observed assignment and one set of copies at every look that the log has reached."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from artstat.compiler.plan import Plan
from artstat.data.log import Log
from artstat.engine.samplers.cells import Tallies
from artstat.engine.samplers.looks import LogAtLook, sampler_for_looks
from artstat.engine.samplers.plain import Draws
from artstat.engine.setting import Setting, make_setting
from artstat.errors import DataError
from artstat.inference.best_rank import null_of
from artstat.inference.job import CopyScores, Job, score, score_all
from artstat.inference.schemes.base import SchemeOptions, replayed_propensities
from artstat.inference.sequential.removal import LookScores
from artstat.model_frame.model import Model
from artstat.model_frame.subset import Subset
from artstat.statistics.base import Scorer
from artstat.statistics.ties import tie_tolerances
from artstat.study.question import Question
from artstat.system.settings import one_thread


@dataclass(frozen=True)
class LookView:
    """The log as one look saw it, and the statistic that is bound to that."""

    log: Log
    setting: Setting
    model: Model | None
    scorer: Scorer | None
    """Like the model, it is None if the look is passed over, as for too few outcomes."""
    obstacle: str = ""
    """Why the look is passed over."""

    @classmethod
    def of(
        cls, question: Question, plan: Plan, whole_model: Model, options: SchemeOptions, log: Log
    ) -> LookView:
        setting = make_setting(plan, log)
        propensities = replayed_propensities(plan, setting)
        try:
            model = _model_on(log, question, whole_model)
            return cls(log, setting, model, options.scorer(model, log, propensities))
        except DataError as error:
            # If the whole log has the fault too, more rows don't mend it, and this raises it.
            options.scorer(whole_model, question.log, propensities)
            return cls(log, setting, model=None, scorer=None, obstacle=str(error))

    def reads(self) -> list[np.ndarray] | None:
        """As in `Scorer.reads`. A look that is passed over reads nothing."""
        if self.scorer is None:
            return []
        return self.scorer.reads()


def _model_on(log: Log, question: Question, whole_model: Model) -> Model:
    """The model of a look's log. A subset's condition is evaluated again, on what the look saw."""
    if log is question.log:
        return whole_model
    subset = question.subset
    if subset is None or not subset.is_condition:
        return whole_model.on(log)
    subset_then = Subset.read(subset.text, log, question.caller)
    return whole_model.on(log, subset_then.rows)


def views_of(
    question: Question,
    plan: Plan,
    model: Model,
    options: SchemeOptions,
    logs: Sequence[Log],
    planned: int,
) -> list[LookView]:
    """A view of each look's log. `planned` is the last look's rows."""
    views = []
    for seen in reversed(logs):  # the largest first, so that a size is refused before any other work
        # All looks share the cost of loading compiled code, as one job of the last one's size would.
        repeats = options.repeats * math.ceil(planned / seen.n_rows)
        views.append(LookView.of(question, plan, model, replace(options, repeats=repeats), seen))
    return views[::-1]


def scores_of(
    views: list[LookView], plan: Plan, options: SchemeOptions, planned: int, row_by_row: list[str]
) -> list[LookScores]:
    """Each view's scores. `planned` is the last look's rows, and `row_by_row` is as in `Sequential`."""
    zeros = np.zeros(options.copies + 1)
    is_any_scored = any(view.scorer is not None for view in views)
    table = _score_table(views, plan, options, planned, row_by_row) if is_any_scored else zeros
    scores = []
    first_column = 0
    for view in views:
        if view.scorer is None or view.model is None:
            scores.append(LookScores(values=zeros, margins=zeros, outcomes=0, rows=view.log.n_rows))
            continue
        n_columns = len(view.scorer.components) or 1
        values, margins = comparable(view.scorer, table[:, first_column : first_column + n_columns])
        outcomes = int(view.model.used.sum()) // view.model.parts
        scores.append(LookScores(values, margins, outcomes, view.log.n_rows))
        first_column += n_columns
    return scores


def _score_table(
    views: list[LookView], plan: Plan, options: SchemeOptions, planned: int, row_by_row: list[str]
) -> np.ndarray:
    """A row for each of the B + 1, and a column for each look that is scored, or for each component at it."""
    if _may_draw_counts(plan, views[0], row_by_row):
        sights = [LogAtLook(view.setting, view.reads) for view in views]
    else:
        sights = [LogAtLook(view.setting, lambda: None) for view in views]
    scorers = [view.scorer for view in views]
    first_scorer = next(scorer for scorer in scorers if scorer is not None)

    with one_thread():
        sampler = sampler_for_looks(plan, sights, planned, options.copies, options.repeats, row_by_row)
        observed = _scores_by_look(scorers, sampler.observed(), slice(None))
    job = _LooksJob(sampler, first_scorer, options.copies, options.seed, sampler.block, scorers)
    copies = job.run(options.n_jobs, options.progress)
    return np.vstack([observed, copies.values])


def _may_draw_counts(plan: Plan, first_view: LookView, row_by_row: list[str]) -> bool:
    """Whether copies may be drawn as counts of alike rows, in place of the rows themselves."""
    # Counts would forget what a batch's earlier rows had taken from a Quota, or the noise that they drew.
    rule = plan.drawn[0]
    if row_by_row or (rule.noisy and not rule.joint):
        return False
    # The first look chooses the sampler. If most of its outcomes are missing, its rows only seem alike.
    model = first_view.model
    return model is not None and 2 * model.missing_outcomes <= model.n_log_rows


@dataclass(frozen=True)
class _LooksJob(Job):
    """Its sampler gives the copies as each look sees them. Its `scorer` sets the chunks of all the looks."""

    scorers: Sequence[Scorer | None]

    def _score(self, drawn: Any, which: slice) -> CopyScores:
        return CopyScores(_scores_by_look(self.scorers, drawn, which), None)


def _scores_by_look(
    scorers: Sequence[Scorer | None], drawn_by_look: Sequence[Draws | Tallies], which: slice
) -> np.ndarray:
    """The rows of `_score_table` for `which` of the drawn copies."""
    columns = []
    for scorer, drawn in zip(scorers, drawn_by_look, strict=True):
        if scorer is not None:
            columns.append(_scores_at_look(scorer, drawn, which))
    return np.column_stack(columns)


def _scores_at_look(scorer: Scorer, drawn: Draws | Tallies, which: slice) -> np.ndarray:
    if isinstance(drawn, Tallies):
        return score(scorer, drawn, which).values
    # The last digits of a sum depend on the array's layout, which must not depend on later looks.
    contiguous = {name: np.ascontiguousarray(codes[which]) for name, codes in drawn.values.items()}
    return score_all(scorer, Draws(contiguous))


def comparable(scorer: Scorer, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One value for each of the B + 1, and its margin for ties. Neither depends on which was observed.

    `columns` is (B + 1, components), with one column for a statistic that has no components.
    """
    if scorer.components:
        null = null_of(scorer, columns[0], columns[1:])
        return np.append(null.observed, null.values), np.zeros(len(columns))
    values = columns[:, 0]
    order = values.argsort()
    margins = np.empty(len(values))
    margins[order] = tie_tolerances(values[order], scorer.outcomes, scorer.unit, scorer.accuracy)
    return values, margins
