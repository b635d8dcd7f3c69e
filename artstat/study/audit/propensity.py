"""Comparing a logged column of propensities with the design's."""

from typing import Any

import numpy as np

from artstat.engine.laws.base import Block

NOISE_SDS = 6
"""A logged propensity may include the design's unlogged noise, so it gets this much more room."""


class Propensities:
    """One variable's logged column. Add the blocks in order.

    Noise can be skewed: an estimate from ten draws is 0 nearly always, and then 0.1. No number of standard
    deviations covers that, so the count of rows beyond their allowance is ranked among the redraws' counts.
    """

    def __init__(self, logged: np.ndarray, tolerance: float, redraws: int) -> None:
        self.logged, self.tolerance = logged, tolerance
        self.expected, self.excess = np.empty((2, len(logged)))
        self.strays = np.zeros(1 + redraws)

    def add(self, block: Block) -> None:
        logged, (expected, sd) = self.logged[block.rows], block.propensity.T
        self.expected[block.rows] = expected
        self.excess[block.rows] = self._beyond(logged, expected, sd)
        if block.laws is not None:
            self.strays[0] += (self.excess[block.rows] > 0).sum()
            self.strays[1:] += self._redrawn_strays(block.laws, block.codes[:, 1:])[~np.isnan(logged)].sum(0)

    def _beyond(self, values: np.ndarray, expected: np.ndarray, sd: np.ndarray) -> np.ndarray:
        # A density can be far above 1, and is then compared relatively.
        return np.abs(values - expected) - self.tolerance * np.maximum(expected, 1) - NOISE_SDS * sd

    def _redrawn_strays(self, laws: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Each redraw is judged by the others alone, as the observed log is."""
        own, mean, variance = (
            np.take_along_axis(values, codes[None], axis=0)[0]
            for values in (laws, laws.mean(axis=2, keepdims=True), laws.var(axis=2, keepdims=True))
        )
        gap, others = own - mean, max(laws.shape[2] - 1, 1)
        sd = np.sqrt(((variance - gap**2 / others) * (others + 1) / others).clip(min=0))
        return self._beyond(own, mean - gap / others, sd) > 0

    def statistics(self) -> dict[str, np.ndarray]:
        return {"propensities": self.strays} if np.ptp(self.strays) > 0 else {}

    def worst_row(self) -> int:
        return int(np.nan_to_num(self.excess, nan=-np.inf, neginf=-np.inf).argmax())

    def findings(self) -> dict[str, Any]:
        worst = self.worst_row()
        return {
            "n_compared": int((~np.isnan(self.logged)).sum()),
            "n_different": int((self.excess > 0).sum()),
            "largest_difference": float(np.fmax.reduce(np.abs(self.logged - self.expected))),
            "logged": float(self.logged[worst]),
            "expected": float(self.expected[worst]),
        }
