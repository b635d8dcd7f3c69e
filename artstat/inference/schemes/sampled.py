"""Copies from replays of the design, each counted once or by how well it explains what is held fixed."""

from collections.abc import Collection

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan, replay_plan
from artstat.engine.samplers.choice import choose_sampler
from artstat.engine.samplers.paths import enumerate_paths
from artstat.errors import DataError
from artstat.inference.best_rank import null_of
from artstat.inference.job import Job, joined, score
from artstat.inference.null import Null
from artstat.inference.schemes.base import IMPOSSIBLE, Scheme, require_replayable
from artstat.inference.schemes.listed import Listed
from artstat.statistics.rounding import TYPICAL_COPIES
from artstat.system.settings import one_thread

_DRAWS_PER_STEP = 2**14
"""With fewer draws than this to a step, a smaller block costs more in overhead than stopping saves."""


class Sampled(Scheme):
    name = "natural"

    def chosen(self) -> Scheme:
        parts = self.plan, self.setting, self.model, self.log, self.effort
        with one_thread():
            paths = enumerate_paths(self.plan, self.setting, self.effort.copies)
        return Listed(*parts, paths) if paths else (Weighted if self.plan.weighted else Sampled)(*parts)

    def _start(self, in_small_blocks: bool) -> tuple[Job, np.ndarray, float]:
        """The job, and the observed statistic and log weight, by the very code that the copies go through."""
        setting, effort = self.setting, self.effort
        with one_thread():
            sampler = choose_sampler(self.plan, setting, effort.copies, self.scorer.reads, effort.repeats)
            values, logs = score(self.scorer, sampler.observed())
        if logs is not None and not np.isfinite(logs[0]):
            raise DataError(IMPOSSIBLE)
        block = sampler.block
        if in_small_blocks:  # copies are drawn a block at a time, so a large one would leave nothing to skip
            rounds = -(-2 * _DRAWS_PER_STEP * sampler.passes // (setting.n_rows * TYPICAL_COPIES))
            block = min(block, rounds * TYPICAL_COPIES)
        job = Job(sampler, self.scorer, effort.copies, effort.seed, block)
        return job, values[0], 0.0 if logs is None else float(logs[0])

    def null(self) -> Null:
        job, observed, own_log = self._start(in_small_blocks=False)
        return null_of(self.scorer, observed, *job.run(self.effort.n_jobs, self.effort.progress), own_log)

    def pvalue(self, alternative: str, settle_at: float | None) -> float:
        (job, observed, own_log), parts = self._start(in_small_blocks=True), []
        for part in job.scores():
            parts.append(part)
            if settle_at is not None and TYPICAL_COPIES <= len(values := joined(parts)[0]) < job.copies:
                bound = null_of(self.scorer, observed, values).settled(job.copies, alternative, settle_at)
                if bound is not None:
                    return bound
        return null_of(self.scorer, observed, *joined(parts), own_log).pvalue(alternative)


class Weighted(Sampled):
    """It is valid where Assumption 1 fails."""

    name = "weighted"

    @classmethod
    def plan_for(cls, graph: Graph, targets: Collection[str], alike: tuple[int, ...] | None) -> Plan:
        require_replayable(graph)
        return replay_plan(graph, targets, weighted=True, alike=alike)

    def pvalue(self, alternative: str, settle_at: float | None) -> float:
        return super().pvalue(alternative, None)  # one later copy could outweigh all so far
