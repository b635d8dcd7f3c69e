"""Testing one simulated experiment, with no more copies than its decision needs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from artstat.engine.cells import Tallies
from artstat.engine.independent import IndependentSampler
from artstat.engine.replay import Draws
from artstat.engine.sampler import Sampler
from artstat.inference.job import Job
from artstat.inference.null import Null, listed_null, observed_score, sampling_job
from artstat.inference.randomization import Test
from artstat.statistics.rounding import TYPICAL_COPIES

_DRAWS_PER_STEP = 2**14
"""With fewer draws than this to a step, a smaller block costs more in overhead than stopping saves."""


@dataclass(frozen=True)
class _InSmallBlocks:
    sampler: Sampler
    block: int

    def observed(self) -> Draws | Tallies:
        return self.sampler.observed()

    def draw(self, copies: int, rng: np.random.Generator) -> Draws | Tallies:
        return self.sampler.draw(copies, rng)


def _job(test: Test, job: Job) -> Job:
    """Copies are drawn a block at a time, so a large block would leave nothing to skip."""
    steps = 1 if isinstance(job.sampler, IndependentSampler) else len(test.setting.schedule.steps) - 1
    rounds = -(-2 * _DRAWS_PER_STEP * steps // (test.setting.n_rows * TYPICAL_COPIES))
    return replace(job, sampler=_InSmallBlocks(job.sampler, min(job.sampler.block, rounds * TYPICAL_COPIES)))


def pvalue(test: Test, settle_at: float | None) -> float:
    """The p-value; or, given a level, a bound on it that lies on the same side of that level."""
    options = test.options
    scorer = options.scorer(test.model, test.study)
    if (listed := listed_null(test.plan, test.setting, scorer, options.copies)) is not None:
        return listed.pvalue(options.alternative)
    job = _job(
        test, sampling_job(test.plan, test.setting, scorer, options.copies, options.seed, options.repeats)
    )
    observed, own_log = observed_score(job)
    values, logs = np.empty(0), []
    for more, more_logs in job.scores():
        values = np.concatenate([values, more])
        if more_logs is not None:  # one later copy could outweigh all so far, so nothing settles
            logs.append(more_logs)
        elif settle_at is not None and TYPICAL_COPIES <= len(values) < options.copies:
            so_far = Null.of(scorer, observed, values)
            least, most = _bounds(so_far, options.copies, options.alternative)
            # Later copies may yet show that a function's values near 0 are not ties.
            ties_known = abs(observed) > so_far.tolerance or scorer.unit(observed, values) is not None
            if ties_known and (least > settle_at or most <= settle_at):
                return least if least > settle_at else most
    null = Null.of(scorer, observed, values, np.concatenate(logs) if logs else None, own_log)
    return null.pvalue(options.alternative)


def _bounds(so_far: Null, copies: int, alternative: str) -> tuple[float, float]:
    """The p-values if none of the remaining copies were extreme, and if all were."""
    upper, lower = (round(share * (len(so_far.values) + 1)) for share in so_far.tails())
    extreme = {"greater": upper, "less": lower, "two-sided": min(upper, lower)}[alternative]
    sides, remaining = 1 + (alternative == "two-sided"), copies - len(so_far.values)
    return sides * (extreme / (copies + 1)), sides * ((extreme + remaining) / (copies + 1))
