"""The difference between two subgroups' estimates, from their intervals (Zou and Donner 2008)."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from artstat.inference.effects.estimate import Estimate


class InSubgroup(NamedTuple):
    estimate: Estimate
    terms: np.ndarray | None
    """Each cluster's part in the error, if the method gives those."""
    clusters: np.ndarray | None
    """Those that have rows in the subgroup."""


def difference(one: InSubgroup, other: InSubgroup, confidence: float) -> dict[str, float]:
    """With symmetric intervals, it is the usual one for a difference of two correlated estimates."""
    (value, low, high, _), (less, other_low, other_high, _) = one.estimate, other.estimate
    together = _correlation(one, other)

    def joined(a: float, b: float) -> float:
        return math.sqrt(max(a * a + b * b - 2 * together * a * b, 0)) if math.isfinite(a + b) else math.inf

    down, up = joined(value - low, other_high - less), joined(high - value, less - other_low)
    reach, z = down if value > less else up, NormalDist().inv_cdf((1 + confidence) / 2)
    is_open = math.isinf(reach) or abs(value - less) <= 1e-13 * (abs(value) + abs(less))
    centre = 0.0 if math.isnan(value - less) else value - less
    return {
        "estimate": value - less + 0.0,
        "low": centre - down,
        "high": centre + up,
        "pvalue": 1.0 if is_open else math.erfc(abs(centre) * z / max(reach, 1e-300) / math.sqrt(2)),
    }


def _correlation(one: InSubgroup, other: InSubgroup) -> float:
    """Through the clusters that they share. If it is unknown, the worst is assumed."""
    if one.clusters is None or other.clusters is None or not np.isin(one.clusters, other.clusters).any():
        return 0.0
    if one.terms is None or other.terms is None:
        return -1.0
    shared = min(len(one.terms), len(other.terms))
    sizes = float(np.linalg.norm(one.terms) * np.linalg.norm(other.terms))
    return float(one.terms[:shared] @ other.terms[:shared]) / sizes if sizes else 0.0
