"""Intervals that hold at every look at once: Robbins's normal mixture, on an estimate's own z.

As information I grows, z √I moves like a Brownian motion. Mixed over normal drifts of variance 1 / ρ, its
likelihood ratio is a martingale, which ever exceeds 1 / α with a chance of at most α (Howard et al. 2021).
"""

import math
from dataclasses import dataclass

from artstat.compiler.graph import Graph
from artstat.compiler.nodes import ordered
from artstat.compiler.plan import assignment_plan
from artstat.errors import DesignError
from artstat.inference.effects.estimate import Estimate, Levels

_LEAST_SCALE, _SCALES_IN_THE_PLAN = 10, 50
"""A 95% interval is tightest at I = 8ρ, and within 5% of that from 3ρ to 50ρ."""
_SMALLEST_TAIL = 1e-15


def refuse_unknown_size(graph: Graph) -> None:
    batch, nodes = graph.blueprint.batch, ordered(assignment_plan(graph).roots, True)
    needs_size = (batch and "fractions" in batch.settings) or any(node.op == "n" for node in nodes)
    if needs_size and graph.blueprint.n is None:
        raise DesignError(
            "The design depends on its size, which a growing log doesn't show. Declare the planned n."
        )


@dataclass(frozen=True)
class Anytime:
    """The mixture's scale ρ comes from the design's `planned` size, and never from the log's."""

    fit: Levels
    planned: int | None
    levels: int

    @property
    def _scale(self) -> float:
        return max(_LEAST_SCALE, (self.planned or 0) / (2 * self.levels) / _SCALES_IN_THE_PLAN)

    def effect(self, level: int, reference: int, confidence: float) -> Estimate:
        ratio = self.fit.information(level, reference) / self._scale
        square = (1 + 1 / ratio) * math.log((1 + ratio) / (1 - confidence) ** 2) if ratio else math.inf
        if (tails := math.erfc(math.sqrt(square / 2))) > _SMALLEST_TAIL:
            return self.fit.effect(level, reference, 1 - tails)
        return self.fit.effect(level, reference, confidence)._replace(low=-math.inf, high=math.inf)

    def upper_tail(self, level: int, reference: int) -> float:
        from scipy.special import ndtri

        z, ratio = (
            -ndtri(self.fit.upper_tail(level, reference)),
            self.fit.information(level, reference) / self._scale,
        )
        if z <= 0 or not ratio:
            return 0.5
        return min(1.0, math.sqrt(1 + ratio) * math.exp(-(z**2) / 2 * ratio / (1 + ratio))) / 2
