"""Copies from replays of the design, each counted once or by how well it explains what is held fixed."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan, replay_plan
from artstat.engine.samplers.choice import choose_sampler
from artstat.engine.samplers.paths import enumerate_paths
from artstat.errors import DataError
from artstat.inference.best_rank import null_of
from artstat.inference.job import CopyScores, Job, score
from artstat.inference.null import Null
from artstat.inference.schemes.base import IMPOSSIBLE, Scheme, require_replayable
from artstat.inference.schemes.listed import Listed
from artstat.inference.schemes.settling import scores_so_far, settled_pvalue, small_block_size
from artstat.system.settings import one_thread


class _ObservedScore(NamedTuple):
    value: np.ndarray
    """The statistic, or each of its components."""
    log_weight: float


class Sampled(Scheme):
    name = "natural"

    def chosen(self) -> Scheme:
        """All possible assignments are listed, if they are no more than the copies that were asked for."""
        with one_thread():
            assignments = enumerate_paths(self.plan, self.setting, self.options.copies)
        if assignments is not None:
            return Listed(self.plan, self.setting, self.model, self.log, self.options, assignments)
        kind = Weighted if self.plan.weighted else Sampled
        return kind(self.plan, self.setting, self.model, self.log, self.options)

    def null(self) -> Null:
        job, observed = self._start(in_small_blocks=False)
        scores = job.run(self.options.n_jobs, self.options.progress)
        return self._null_from(observed, scores)

    def pvalue(self, alternative: str, settle_at: float | None) -> float:
        job, observed = self._start(in_small_blocks=True)
        for so_far in scores_so_far(job.scores(), job.copies):
            if settle_at is not None and len(so_far.values) < job.copies:
                bound = settled_pvalue(self.scorer, observed.value, so_far.values, self.options, settle_at)
                if bound is not None:
                    return bound
        return self._null_from(observed, so_far).pvalue(alternative)

    def _start(self, in_small_blocks: bool) -> tuple[Job, _ObservedScore]:
        """The job, and the observed assignment as scored by the very code that the copies go through."""
        options = self.options
        with one_thread():
            sampler = choose_sampler(
                self.plan,
                self.setting,
                options.copies,
                self.scorer.reads,
                options.repeats,
                has_all_forms=options.has_all_forms,
            )
            values, log_weights = score(self.scorer, sampler.observed())
        log_weight = 0.0 if log_weights is None else float(log_weights[0])
        if not math.isfinite(log_weight):
            raise DataError(IMPOSSIBLE)

        block_size = sampler.block
        if in_small_blocks:
            block_size = min(block_size, small_block_size(options, self.setting.n_rows, sampler.passes))
        job = Job(sampler, self.scorer, options.copies, options.seed, block_size)
        return job, _ObservedScore(values[0], log_weight)

    def _null_from(self, observed: _ObservedScore, scores: CopyScores) -> Null:
        return null_of(self.scorer, observed.value, scores.values, scores.log_weights, observed.log_weight)


class Weighted(Sampled):
    """Weighs each assignment by the chance of what is held fixed. It is valid where Assumption 1 fails."""

    name = "weighted"

    @classmethod
    def plan_for(cls, graph: Graph, targets: Collection[str], alike: tuple[int, ...] | None) -> Plan:
        require_replayable(graph.declared)
        return replay_plan(graph.declared, targets, weighted=True, alike=alike)

    def pvalue(self, alternative: str, settle_at: float | None) -> float:
        """It never stops early, since one later copy could outweigh all so far."""
        return super().pvalue(alternative, None)
