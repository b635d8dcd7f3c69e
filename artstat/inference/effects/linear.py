"""Estimates that are weighted sums of the outcomes, with intervals from Student's t."""

from typing import NamedTuple

import numpy as np

from artstat.inference.effects.estimate import UNKNOWN, Estimate, carrying


class Sum(NamedTuple):
    """On the fit's inner scale."""

    value: float
    terms: np.ndarray
    """Each cluster's part in the error, or each row's."""
    is_known: bool
    """Whether the terms show the error."""
    freedom: float
    weights: np.ndarray
    residuals: np.ndarray

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.terms)) if self.is_known else np.inf


class Linear:
    """A subclass gives the `Sum` for a level's effect, or with no reference for its mean."""

    _origin: float
    _scale: float
    _clusters: np.ndarray | None

    def _sum(self, level: int, reference: int | None) -> Sum | None:
        raise NotImplementedError

    def _rescaled(self, y: np.ndarray) -> np.ndarray:
        self._origin, self._scale = y[0], np.ptp(y) or 1.0
        return (y - self._origin) / self._scale

    def effect(self, level: int, reference: int | None, confidence: float) -> Estimate:
        from scipy.special import stdtrit

        if (found := self._sum(level, reference)) is None:
            return UNKNOWN
        value = found.value * self._scale + self._origin * (reference is None)
        reach = found.error * self._scale * float(stdtrit(found.freedom, (1 + confidence) / 2))
        return Estimate(
            value, value - reach, value + reach, carrying(found.weights, found.residuals, self._clusters)
        )

    def mean(self, level: int, confidence: float) -> Estimate:
        return self.effect(level, None, confidence)

    def upper_tail(self, level: int, reference: int) -> float:
        from scipy.special import stdtr

        if (found := self._sum(level, reference)) is None:
            return 0.5
        return float(stdtr(found.freedom, -found.value / max(found.error, 1e-200)))

    def information(self, level: int, reference: int) -> float:
        found = self._sum(level, reference)
        return float(1 / (found.weights @ found.weights)) if found and found.weights.any() else 0.0

    def terms(self, level: int, reference: int | None) -> np.ndarray | None:
        found = self._sum(level, reference)
        return found.terms if found else None
