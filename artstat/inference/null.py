"""The statistic's distribution under the null, and the p-value that it gives."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from artstat.compiler.plan import Plan
from artstat.engine.paths import enumerate_paths
from artstat.engine.sampler import choose_sampler
from artstat.engine.setting import Setting
from artstat.errors import DataError
from artstat.inference.job import Job, one_thread, score, score_all
from artstat.statistics.base import Scorer
from artstat.statistics.rounding import TYPICAL_COPIES, tie_tolerance

ALTERNATIVES = ("greater", "less", "two-sided")
_IMPOSSIBLE = "This log is impossible under the design: its probability rounds to zero. Run audit on it."


@dataclass(frozen=True)
class Null:
    observed: float
    values: np.ndarray
    tolerance: float
    weights: np.ndarray | None = None
    """None when each copy counts once."""
    observed_weight: float = 1.0
    exact: bool = False
    """Whether the values are those of every path. The observed one is then among them."""

    @classmethod
    def of(
        cls,
        scorer: Scorer,
        observed: float,
        values: np.ndarray,
        logs: np.ndarray | None = None,
        own_log: float = -np.inf,
    ) -> Null:
        """`logs` and `own_log` are the log weights of the copies and of the observed assignment."""
        unit = scorer.unit(observed, values[:TYPICAL_COPIES])
        tolerance = tie_tolerance(observed, values, scorer.outcomes, unit, scorer.accuracy)
        if logs is None:
            return cls(observed, values, tolerance)
        largest = max(logs.max(), own_log)
        weights, own = np.exp(logs - largest), math.exp(own_log - largest)
        total = math.fsum(weights) + own
        # Even if it underflows, a sampled test's observed assignment counts, so p is never 0.
        least = sys.float_info.min * math.isfinite(own_log)
        return cls(observed, values, tolerance, weights / total, max(own / total, least))

    @property
    def effective_sample_size(self) -> float:
        if self.weights is None:
            return len(self.values) + 1.0
        return 1 / float(self.weights @ self.weights + self.observed_weight**2)

    def tails(self) -> tuple[float, float]:
        """The shares at least and at most the observed value. Ties and the observed count in both."""
        upper, lower = (
            self.values >= self.observed - self.tolerance,
            self.values <= self.observed + self.tolerance,
        )
        return self._share(upper), self._share(lower)

    def _share(self, chosen: np.ndarray) -> float:
        if self.weights is None:
            return (1 + int(chosen.sum())) / (1 + len(chosen))
        share = (self.observed_weight + math.fsum(self.weights[chosen])) / (
            self.observed_weight + math.fsum(self.weights)
        )
        return _without_rounding(share) if self.exact else share

    def pvalue(self, alternative: str) -> float:
        upper, lower = self.tails()
        return {"greater": upper, "less": lower, "two-sided": min(1.0, 2 * min(upper, lower))}[alternative]


def _without_rounding(share: float) -> float:
    """So that an exact 1/20 isn't reported as 0.05000000000000001, on the wrong side of 0.05."""
    simple = float(Fraction(share).limit_denominator(10**5))
    return simple if abs(simple - share) <= 1e-13 * share else share


def listed_null(plan: Plan, setting: Setting, scorer: Scorer, most: int) -> Null | None:
    """The exact null distribution, if all paths fit in `most` and have a density."""
    paths = enumerate_paths(plan, setting, most)
    if paths is None:
        return None
    same = np.logical_and.reduce(
        [(paths.values[rule.name] == setting.columns[rule.column].T).all(axis=1) for rule in plan.drawn]
    )
    if not same.any():
        raise DataError(_IMPOSSIBLE)
    # Scored a second time, a statistic that draws random numbers could miss its own path.
    values = score_all(scorer, paths)
    null = Null.of(scorer, float(values[same.argmax()]), values, paths.log_weights)
    return replace(null, exact=True)


def sampling_job(
    plan: Plan, setting: Setting, scorer: Scorer, copies: int, seed: int, repeats: int = 1
) -> Job:
    return Job(choose_sampler(plan, setting, copies, scorer.reads, repeats), scorer, copies, seed)


def observed_score(job: Job) -> tuple[float, float]:
    """The observed statistic and log weight, by the very code that the copies go through."""
    values, logs = score(job.scorer, job.sampler.observed())
    if logs is not None and not np.isfinite(logs[0]):
        raise DataError(_IMPOSSIBLE)
    return float(values[0]), 0.0 if logs is None else float(logs[0])


def null_distribution(
    plan: Plan,
    setting: Setting,
    scorer: Scorer,
    copies: int,
    seed: int,
    n_jobs: int | None = 1,
    progress: bool | None = False,
    repeats: int = 1,
) -> Null:
    with one_thread():
        if (listed := listed_null(plan, setting, scorer, copies)) is not None:
            return listed
        job = sampling_job(plan, setting, scorer, copies, seed, repeats)
        observed, own_log = observed_score(job)
    values, logs = job.run(n_jobs, progress)
    return Null.of(scorer, observed, values, logs, own_log)
