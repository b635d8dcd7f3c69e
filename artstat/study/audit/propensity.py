"""Comparing a logged column of propensities with the design's."""

from typing import Any

import numpy as np

from artstat.engine.laws.redraws import RedrawnRows

NOISE_SDS = 6
"""A logged propensity may include the design's unlogged noise, so it gets this much more room."""


class PropensityComparison:
    """One variable's logged column against the design's probabilities. Add the blocks in order.

    Noise can be skewed: an estimate from ten draws is 0 nearly always, and then 0.1. No number of standard
    deviations covers that, so the count of rows beyond their allowance is ranked among the redraws' counts.
    """

    def __init__(self, logged: np.ndarray, tolerance: float, redraws: int) -> None:
        self._logged = logged
        self._tolerance = tolerance
        self._expected = np.empty(len(logged))
        self._excess = np.empty(len(logged))
        """How far each row's difference goes beyond its allowance. It is NaN where nothing is logged."""
        self._n_beyond = np.zeros(1 + redraws)
        """The number of rows beyond their allowance, in the observed log and then in each redraw."""

    def add(self, block: RedrawnRows) -> None:
        logged = self._logged[block.rows]
        expected, sd = block.propensity.T
        excess = self._beyond_allowance(logged, expected, sd)
        self._expected[block.rows] = expected
        self._excess[block.rows] = excess
        if block.laws is not None:
            assert isinstance(block.redrawn, np.ndarray)
            is_beyond = self._redraws_beyond_allowance(block.laws, block.redrawn)
            self._n_beyond[0] += (excess > 0).sum()
            self._n_beyond[1:] += is_beyond[~np.isnan(logged)].sum(axis=0)

    def _beyond_allowance(self, values: np.ndarray, expected: np.ndarray, sd: np.ndarray) -> np.ndarray:
        # A density can be far above 1, and is then compared relatively.
        return np.abs(values - expected) - self._tolerance * np.maximum(expected, 1) - NOISE_SDS * sd

    def _redraws_beyond_allowance(self, laws: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """A mask of (rows, redraws). Each redraw is judged by the others alone, as the observed log is."""
        own = _at_codes(laws, codes)
        mean = _at_codes(laws.mean(axis=2, keepdims=True), codes)
        variance = _at_codes(laws.var(axis=2, keepdims=True), codes)

        # Take each redraw's own value out of the mean and the variance.
        n_others = max(laws.shape[2] - 1, 1)
        gap = own - mean
        others_mean = mean - gap / n_others
        others_sd = np.sqrt(((variance - gap**2 / n_others) * (n_others + 1) / n_others).clip(min=0))
        return self._beyond_allowance(own, others_mean, others_sd) > 0

    def statistics(self) -> dict[str, np.ndarray]:
        """The check's statistic by its name, unless it can't vary."""
        if np.ptp(self._n_beyond) > 0:
            return {"propensities": self._n_beyond}
        return {}

    def worst_row(self) -> int:
        """The row that is furthest beyond its allowance, or nearest to it."""
        return int(np.nan_to_num(self._excess, nan=-np.inf, neginf=-np.inf).argmax())

    def findings(self) -> dict[str, Any]:
        """Its part of an entry of `Audit.propensities`."""
        worst = self.worst_row()
        differences = np.abs(self._logged - self._expected)
        return {
            "n_compared": int((~np.isnan(self._logged)).sum()),
            "n_different": int((self._excess > 0).sum()),
            "largest_difference": float(np.fmax.reduce(differences)),
            "logged": float(self._logged[worst]),
            "expected": float(self._expected[worst]),
        }


def _at_codes(by_level: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """From (levels, rows, redraws), the entry for the level that each row has in each redraw."""
    return np.take_along_axis(by_level, codes[None], axis=0)[0]
