"""Intervals that hold at every look at once: Robbins's normal mixture, on an estimate's own z.

As information I grows, z √I moves like a Brownian motion. Mixed over normal drifts of variance 1 / ρ, its
likelihood ratio is a martingale, which ever exceeds 1 / α with a chance of at most α (Howard et al. 2021).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.nodes import ordered
from artstat.compiler.plan import assignment_plan
from artstat.errors import DesignError
from artstat.estimation.estimate import Estimate
from artstat.estimation.sample import Sample

# A 95% interval is tightest at I = 8ρ, and within 5% of that from 3ρ to 50ρ.
_LEAST_SCALE = 10
_SCALES_IN_THE_PLAN = 50
_SMALLEST_ALPHA = 1e-15  # no large-sample tail is to be trusted so far out
_FEWEST_UNUSUAL = 10  # where most outcomes are alike, fewer others say little of how large they can be


def refuse_unknown_size(graph: Graph) -> None:
    batch = graph.blueprint.batch
    reads_n = any(node.op == "n" for node in ordered(assignment_plan(graph).roots, True))
    if graph.blueprint.n is None and (reads_n or (batch and "fractions" in batch.settings)):
        raise DesignError(
            "The design depends on its size, which a growing log doesn't show. Declare the planned n."
        )


class OneLook:
    """The ordinary intervals and p-values."""

    def alpha_at_look(self, estimate: Estimate, alpha: float) -> float:
        """That of the ordinary interval which holds at this `alpha`. It is 0 if none does."""
        return alpha

    def pvalue(self, estimate: Estimate) -> float:
        return estimate.pvalue


@dataclass(frozen=True)
class EveryLook(OneLook):
    scale: float
    """The mixture's ρ. Infinite while nothing can be said."""

    @classmethod
    def of(cls, planned_rows: int | None, n_levels: int, sample: Sample, chosen: np.ndarray) -> EveryLook:
        """The scale comes from the design's planned size, and never from the log's."""
        y = sample.y[chosen]
        if sample.per is not None:  # rows with no denominator say nothing of how far a ratio may stray
            has_ratio = sample.per[chosen] > 0
            y = y[has_ratio] / sample.per[chosen][has_ratio]
        is_binomial = sample.is_binary and sample.is_rate
        if sample.horizon is not None:  # censoring makes pseudo-values differ, and says no more
            n_unusual = int(np.count_nonzero(sample.events & chosen))
        else:
            n_unusual = int(np.count_nonzero(y != np.median(y))) if len(y) else 0
        if not is_binomial and n_unusual < _FEWEST_UNUSUAL:
            return cls(math.inf)
        planned_information = (planned_rows or 0) / (2 * n_levels)
        return cls(max(_LEAST_SCALE, planned_information / _SCALES_IN_THE_PLAN))

    def alpha_at_look(self, estimate: Estimate, alpha: float) -> float:
        if estimate.is_exact:
            return alpha
        ratio = estimate.information / self.scale
        z_squared = (1 + 1 / ratio) * math.log((1 + ratio) / alpha**2) if ratio else math.inf
        at_one_look = math.erfc(math.sqrt(z_squared / 2))
        return at_one_look if at_one_look >= _SMALLEST_ALPHA else 0.0

    def pvalue(self, estimate: Estimate) -> float:
        from scipy.special import ndtri

        if math.isnan(estimate.value):
            return math.nan
        ratio = estimate.information / self.scale
        z = ndtri(max(estimate.pvalue, 1e-300) / 2)
        return min(1.0, math.sqrt(1 + ratio) * math.exp(-(z**2) / 2 * ratio / (1 + ratio)))
