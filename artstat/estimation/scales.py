"""The scales of an effect. Each is a function of two means that refer to the same rows at the same times.

A scale compares the means through a link: as they are, by their logarithms, or by their log odds.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from artstat.errors import ArtError, listing, suggestion

Two = tuple[float, float]
"""A number for the level, and then one for the reference."""

_FAR_LOG_ODDS = 100.0  # beyond those of any fitted rate


@dataclass(frozen=True)
class LinearTest:
    """Whether a combination of the two means has the value that a candidate effect implies."""

    coefficients: Two
    distance: float
    """The combination's estimate less that value."""


class Scale:
    """The difference of two means. The other scales override what differs."""

    name = "difference"
    no_effect = 0.0

    def from_link(self, difference: float) -> float:
        """The effect at which the two means' links differ by so much."""
        return difference

    def slope(self, difference: float) -> float:
        """Of `from_link`."""
        return 1.0


class Ratio(Scale):
    name = "ratio"
    no_effect = 1.0

    def from_link(self, difference: float) -> float:
        return _exp(difference)

    def slope(self, difference: float) -> float:
        return _exp(difference)

    def link(self, mean: float) -> float:
        return math.log(mean) if mean > 0 else -math.inf

    def link_slope(self, mean: float) -> float:
        return 1 / mean

    def test_of(self, log_ratio: float, means: Two, informations: Two) -> LinearTest:
        """For a ratio r, the level's mean less r times the reference's is 0 (Fieller 1954)."""
        ratio = math.exp(log_ratio)
        on_level = 1 / (1 + ratio)
        on_reference = -ratio / (1 + ratio)
        return LinearTest((on_level, on_reference), on_level * means[0] + on_reference * means[1])


class Lift(Ratio):
    name = "lift"
    no_effect = 0.0

    def from_link(self, difference: float) -> float:
        return _exp(difference) - 1


class OddsRatio(Ratio):
    name = "odds_ratio"

    def link(self, mean: float) -> float:
        return super().link(mean) - super().link(1 - mean)

    def link_slope(self, mean: float) -> float:
        return 1 / (mean * (1 - mean))

    def test_of(self, log_ratio: float, means: Two, informations: Two) -> LinearTest:
        """The log odds are taken as straight lines at the two rates that best fit the candidate.

        Those rates keep the total of events (Cornfield 1956).
        """
        from scipy.optimize import brentq
        from scipy.special import expit

        def excess_events(log_odds: float) -> float:
            of_level = informations[0] * (expit(log_odds + log_ratio) - means[0])
            of_reference = informations[1] * (expit(log_odds) - means[1])
            return float(of_level + of_reference)

        reference = brentq(excess_events, -_FAR_LOG_ODDS, _FAR_LOG_ODDS, xtol=1e-13)
        level = reference + log_ratio
        level_variance = float(expit(level) * expit(-level))
        reference_variance = float(expit(reference) * expit(-reference))
        # A log odds has the slope 1 / its variance. Only the ratio of the two slopes matters.
        on_level = reference_variance / (level_variance + reference_variance)
        on_reference = -level_variance / (level_variance + reference_variance)
        distance = on_level * (means[0] - expit(level)) + on_reference * (means[1] - expit(reference))
        return LinearTest((on_level, on_reference), float(distance))


class HazardRatio(Ratio):
    """It alone is no function of two means. `hazards.py` estimates its logarithm."""

    name = "hazard_ratio"


DIFFERENCE = Scale()
HAZARD_RATIO = HazardRatio()
SCALES = {scale.name: scale for scale in (DIFFERENCE, Ratio(), Lift(), OddsRatio(), HAZARD_RATIO)}


def scale_named(given: Any) -> Scale:
    """The scale that a user's `scale=` means."""
    name = str(given).lower()
    for separator in "-. ":
        name = name.replace(separator, "_")
    if name not in SCALES:
        raise ArtError(
            f"scale must be one of {listing(SCALES)}; got {given!r:.80}.{suggestion(given, SCALES)}"
        )
    return SCALES[name]


def _exp(power: float) -> float:
    try:
        return math.exp(power)
    except OverflowError:
        return math.inf
