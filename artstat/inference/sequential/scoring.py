"""Scoring the observed assignment and one set of copies at every look that the log has reached."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from artstat.compiler.plan import Plan
from artstat.data.arrivals import Lateness, as_seen_at
from artstat.data.log import Log
from artstat.engine.chances import own_probabilities
from artstat.engine.samplers.looks import Sight, sampler_for_looks
from artstat.engine.samplers.plain import Draws
from artstat.engine.setting import Setting, make_setting
from artstat.errors import DataError
from artstat.inference.best_rank import null_of
from artstat.inference.job import Job, Scores, score, score_all
from artstat.inference.schemes.base import Effort
from artstat.inference.sequential.removal import Scored
from artstat.statistics.base import Scorer
from artstat.statistics.model import Model
from artstat.statistics.rounding import tie_tolerances
from artstat.statistics.subset import Subset
from artstat.study.question import Question
from artstat.system.settings import one_thread


@dataclass(frozen=True)
class View:
    """One look's log, and the statistic that is bound to it. With too few outcomes there is none."""

    log: Log
    setting: Setting
    model: Model | None
    scorer: Scorer | None
    obstacle: str = ""

    @classmethod
    def of(cls, question: Question, plan: Plan, whole: Model, effort: Effort, log: Log) -> View:
        setting, subset = make_setting(plan, log), question.subset
        try:
            model = whole
            if log is not question.log:
                again = subset is not None and subset.is_condition
                model = whole.on(log, Subset.read(subset.text, log, question.caller).rows if again else None)  # type: ignore[union-attr]
            chances = functools.partial(own_probabilities, plan.graph, setting)
            return cls(log, setting, model, effort.scorer(model, log, chances))
        except DataError as error:
            # If the whole log has the fault too, it isn't one that more rows mend.
            effort.scorer(whole, question.log, functools.partial(own_probabilities, plan.graph, setting))
            return cls(log, setting, None, None, str(error))

    def reads(self) -> list[np.ndarray] | None:
        return [] if self.scorer is None else self.scorer.reads()


def views_of(
    question: Question, plan: Plan, model: Model, effort: Effort, looks: Sequence[int], late: list[Lateness]
) -> list[View]:
    log = question.log

    def view(rows: int) -> View:
        is_whole = rows == log.n_rows and all((column.due <= rows).all() for column in late)
        # All looks share the cost of loading compiled code, as one job of the last one's size would.
        sized = replace(effort, repeats=effort.repeats * -(-looks[-1] // rows))
        return View.of(
            question, plan, model, sized, question.log if is_whole else as_seen_at(log, rows, late)
        )

    # The largest comes first, so that a size is refused before any work on the others.
    latest_first = [view(rows) for rows in reversed(looks) if rows <= log.n_rows]
    return latest_first[::-1]


@dataclass(frozen=True)
class _LooksJob(Job):
    """Its `scorer` is the first of the `scorers`, and sets the chunks of all."""

    scorers: Sequence[Scorer | None]

    def _score(self, drawn: Any, which: slice) -> Scores:
        pairs = (pair for pair in zip(self.scorers, drawn, strict=True) if pair[0] is not None)
        return np.column_stack([_values(scorer, own, which) for scorer, own in pairs]), None  # type: ignore[arg-type]


def _values(scorer: Scorer, drawn: Any, which: slice) -> np.ndarray:
    if not isinstance(drawn, Draws):
        return score(scorer, drawn, which)[0]
    # In one layout, since the last digits of a sum depend on that.
    return score_all(
        scorer, Draws({name: np.ascontiguousarray(x[which]) for name, x in drawn.values.items()})
    )


def scores_of(views: list[View], plan: Plan, effort: Effort, planned: int, taped: list[str]) -> list[Scored]:
    scorers, size = [view.scorer for view in views], effort.copies + 1
    passed_over = Scored(np.zeros(size), np.zeros(size), 0)
    if (leader := next(filter(None, scorers), None)) is None:
        return [passed_over] * len(views)
    # Counts in place of rows would forget what a batch's earlier rows had dealt or drawn.
    (rule, *_), first = plan.drawn, views[0].model
    may_count = not taped and (rule.joint or not rule.noisy) and first is not None
    may_count = may_count and 2 * first.missing_outcomes <= first.n_log_rows  # type: ignore[union-attr]
    sights = [Sight(view.setting, view.reads if may_count else lambda: None) for view in views]
    with one_thread():
        sampler = sampler_for_looks(plan, sights, planned, effort.copies, effort.repeats, taped)
        job = _LooksJob(sampler, leader, effort.copies, effort.seed, sampler.block, scorers)
        observed, _ = job._score(sampler.observed(), slice(None))
    every, found = np.vstack([observed, job.run(effort.n_jobs, effort.progress)[0]]), []
    for view in views:
        if view.scorer is None or view.model is None:
            found.append(passed_over)
            continue
        own, every = np.hsplit(every, [len(view.scorer.components) or 1])
        found.append(Scored(*comparable(view.scorer, own), int(view.model.used.sum()) // view.model.parts))
    return found


def comparable(scorer: Scorer, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One value for each of the B + 1, and its margin for ties. Neither knows which was observed."""
    if scorer.components:
        null = null_of(scorer, columns[0], columns[1:])
        return np.append(null.observed, null.values), np.zeros(len(columns))
    values, margins = columns[:, 0], np.empty(len(columns))
    order = values.argsort()
    margins[order] = tie_tolerances(values[order], scorer.outcomes, scorer.unit, scorer.accuracy)
    return values, margins
