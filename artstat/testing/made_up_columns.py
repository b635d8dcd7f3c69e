"""Denominators and survey weights for a world with known effects. Both go with a row's response."""

from dataclasses import dataclass

import numpy as np

from artstat.testing.effect_response import EffectResponse, geometric_counts, uniform_noise

_FEW_UNITS = 2.0
_MANY_UNITS = 6.0
"""A responsive row's mean denominator. It has three times the say in a ratio of totals as in a mean ratio."""
_RESPONSIVE_WEIGHT = 4.0
"""The others' is 1, so responsive rows that are half of a sample are 80% of its population."""
_WEIGHT_LOG_SD = 0.7
"""This much unevenness raises the variance of a mean by 63%."""


@dataclass(frozen=True)
class Denominators:
    """Some rows' denominators. Without `per=`, each is 1."""

    response: EffectResponse
    means: np.ndarray
    """(rows, levels) if they are made up. Otherwise (rows, 1), and they are the denominators themselves."""
    are_made_up: bool

    @classmethod
    def made_up(cls, response: EffectResponse, responsive: np.ndarray, n_levels: int) -> "Denominators":
        """Return counts. In responsive rows, the last level has 1 + `effect` times as many as the first."""
        by_level = _MANY_UNITS * (1 + np.linspace(0, response.effect, n_levels))
        means = np.where(responsive[:, None], by_level, _FEW_UNITS)
        return cls(response, means, are_made_up=True)

    def draw(self, clusters: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return each row's denominator at each level."""
        if not self.are_made_up:
            return self.means
        uniform = uniform_noise(self.response.clustering, clusters, self.means.shape[1], rng)
        # An outcome that is earned once needs a unit to be earned in. One that accrues is 0 without any.
        least = 0 if self.response.accrues else 1
        return least + geometric_counts(self.means - least, uniform)

    def earnings(self, units: np.ndarray) -> np.ndarray:
        """Return how many times each row earns its outcome. Of the `means`, it is the mean of that."""
        if self.response.accrues:
            return units
        return 1.0 * (units > 0)

    @property
    def share_of_climb(self) -> np.ndarray | float:
        """How much of the drift each rate takes, so that every level's ratio of totals climbs alike."""
        if self.response.accrues or not self.are_made_up:
            return 1.0
        return self.means / (_MANY_UNITS * (1 + self.response.effect))


def mean_weights(responsive: np.ndarray) -> np.ndarray:
    """Return the mean of each row's `survey_weights`."""
    return np.where(responsive, _RESPONSIVE_WEIGHT, 1.0)


def survey_weights(responsive: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return uneven weights, which are higher for responsive rows."""
    log_mean = -(_WEIGHT_LOG_SD**2) / 2  # a lognormal's mean is exp(μ + σ²/2)
    return mean_weights(responsive) * rng.lognormal(log_mean, _WEIGHT_LOG_SD, len(responsive))
