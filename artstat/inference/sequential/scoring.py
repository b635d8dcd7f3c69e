"""Scoring the observed assignment and one set of copies at every look that the log has reached."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.compiler.plan import Plan
from artstat.data.log import Log
from artstat.engine.samplers.cells import Tallies
from artstat.engine.samplers.looks import LogAtLook, samplers_for_looks
from artstat.engine.samplers.plain import Draws
from artstat.engine.setting import Setting, make_setting
from artstat.errors import DataError
from artstat.inference.best_rank import null_of
from artstat.inference.job import CopyScores, Job, score, score_all
from artstat.inference.schemes.base import SchemeOptions, replayed_propensities
from artstat.inference.schemes.settling import small_block_size
from artstat.inference.sequential.removal import LookScores
from artstat.model_frame.model import Model
from artstat.model_frame.subset import Subset
from artstat.statistics.base import Scorer
from artstat.statistics.ties import tie_tolerances
from artstat.study.question import Question

_SMALLEST_BLOCK = 320
"""In a simulation. A block is scored at every look, which is dear beside drawing fewer copies than these."""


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


@dataclass(frozen=True)
class LookReplay:
    """One set of copies for these views. A score has a column for each component of each scored look."""

    views: list[LookView]
    job: Job
    observed: np.ndarray
    """The observed assignment's score: (1, columns)."""

    @classmethod
    def by_each_sampler(
        cls,
        views: list[LookView],
        plan: Plan,
        options: SchemeOptions,
        planned: int,
        row_by_row: list[str],
        in_small_blocks: bool = False,
    ) -> Iterator[LookReplay]:
        """The quickest comes first. There is none if every look is passed over. Iterate on `one_thread`.

        `planned` is the last look's rows, and `row_by_row` is as in `Sequential`.
        """
        scorers = [view.scorer for view in views]
        first_scorer = next((scorer for scorer in scorers if scorer is not None), None)
        if first_scorer is None:
            return
        if _may_draw_counts(plan, views[0], row_by_row):
            sights = [LogAtLook(view.setting, view.reads) for view in views]
        else:
            sights = [LogAtLook(view.setting, lambda: None) for view in views]

        for sampler in samplers_for_looks(
            plan, sights, planned, options.copies, options.repeats, row_by_row, options.has_all_forms
        ):
            observed = _scores_by_look(scorers, sampler.observed(), slice(None))
            block = sampler.block
            if in_small_blocks:
                small = small_block_size(options, planned, sampler.passes)
                block = min(block, max(small, _SMALLEST_BLOCK))
            job = _LooksJob(sampler, first_scorer, options.copies, options.seed, block, scorers)
            yield cls(views, job, observed)

    def by_look(self, copies: CopyScores) -> list[np.ndarray]:
        """Each view's columns, for the observed assignment and then these copies."""
        table = np.vstack([self.observed, copies.values])
        widths = [0 if view.scorer is None else len(view.scorer.components) or 1 for view in self.views]
        bounds = itertools.pairwise(itertools.accumulate(widths, initial=0))
        return [table[:, start:stop] for start, stop in bounds]

    def look_scores(self, copies: CopyScores) -> list[LookScores]:
        scores = []
        for view, columns in zip(self.views, self.by_look(copies), strict=True):
            if view.scorer is None or view.model is None:
                scores.append(LookScores.passed_over(len(columns), view.log.n_rows))
                continue
            values, margins = comparable(view.scorer, columns)
            outcomes = int(view.model.used.sum()) // view.model.parts
            scores.append(LookScores(values, margins, outcomes, view.log.n_rows))
        return scores


def scores_by_each_sampler(
    views: list[LookView], plan: Plan, options: SchemeOptions, planned: int, row_by_row: list[str]
) -> Iterator[list[LookScores]]:
    """Each view's scores, from all the copies of each of `LookReplay.by_each_sampler` in turn."""
    if all(view.scorer is None for view in views):
        yield [LookScores.passed_over(options.copies + 1, view.log.n_rows) for view in views]
    for replay in LookReplay.by_each_sampler(views, plan, options, planned, row_by_row):
        yield replay.look_scores(replay.job.run(options.n_jobs, options.progress))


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
    """The scores of `which` of the drawn copies, with the looks' columns side by side."""
    columns = []
    for scorer, drawn in zip(scorers, drawn_by_look, strict=True):
        if scorer is not None:
            columns.append(_scores_at_look(scorer, drawn, which))
    return np.column_stack(columns)


def _scores_at_look(scorer: Scorer, drawn: Draws | Tallies, which: slice) -> np.ndarray:
    if isinstance(drawn, Tallies):
        return score(scorer, drawn, which).values
    chosen = {name: _as_if_last_look(codes[which]) for name, codes in drawn.values.items()}
    return score_all(scorer, Draws(chosen))


def _as_if_last_look(codes: np.ndarray) -> np.ndarray:
    """The last digits of a sum depend on the array's layout, which must not depend on later looks.

    Most samplers lay copies out row after row, and then later rows leave no gaps among the earlier ones.
    """
    copy_stride, row_stride = codes.strides
    return codes if copy_stride <= row_stride else np.ascontiguousarray(codes)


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
