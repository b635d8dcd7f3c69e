"""One outcome of a scorecard: its scale and direction, and how its numbers are written."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from artstat.reporting.wording import number, outcome_per

_RATIOS = ("ratio", "odds_ratio", "hazard_ratio")
_MOST_DIGITS = 12
"""Beyond these, a float shows the rounding errors of its own arithmetic."""
_MOST_FIXED_DECIMALS = 9
"""A number that needs more is easier to read with an exponent."""
_DECIMALS_OF_A_RATIO = 2
"""The fewest, since journals print risk ratios with two."""
_DECIMALS_OF_A_RATE = 1
"""The fewest of a percentage, and of a difference of two, which should be seen to follow from them."""


@dataclass(frozen=True)
class Measure:
    outcome: str
    per: str | None
    scale: str
    better: str | None
    """None if the user didn't say. Higher then counts as better, but no words say so."""
    no_effect: float
    limit: float | None
    """The worst effect that is acceptable, if there is a margin."""
    is_rate: bool
    narrowest: float
    """The width of the narrowest interval, which sets the digits. NaN if none is bounded."""
    largest_mean: float

    @classmethod
    def of(cls, described: Mapping[str, Any], rows: pd.DataFrame) -> Measure:
        """From a row of `Estimates.outcomes`, and that outcome's effects with their compared means."""
        widths = _positive(rows["adjusted_high"] - rows["adjusted_low"])
        means = rows[["mean", "reference_mean"]].abs()
        if described["is_rate"]:
            means = means.round(_MOST_DIGITS)
        return cls(
            outcome=described["outcome"],
            per=_given(described["per"]),
            scale=described["scale"],
            better=_given(described["better"]),
            no_effect=float(described["no_effect"]),
            limit=_given(described["limit"]),
            is_rate=bool(described["is_rate"]),
            narrowest=min(widths, default=math.nan),
            largest_mean=max(_positive(means), default=1.0),
        )

    @property
    def name(self) -> str:
        return outcome_per(self.outcome, self.per)

    @property
    def good_side(self) -> int:
        """1 if the better effects are those above no effect, and -1 if below."""
        return -1 if self.better == "lower" else 1

    @property
    def is_neutral(self) -> bool:
        """Whether nothing says which changes are unwelcome."""
        return self.better is None and self.limit is None

    @property
    def is_relative(self) -> bool:
        return self.scale != "difference"

    @property
    def is_hazard(self) -> bool:
        """Whether it compares no means, and shows each level's events in their place."""
        return self.scale == "hazard_ratio"

    @property
    def mean_heading(self) -> str:
        if self.is_hazard:
            return "Events"
        return "Rate" if self.is_rate else "Mean"

    @property
    def least_effect(self) -> float:
        """No ratio is below 0."""
        return self.no_effect - 1 if self.is_relative else -math.inf

    @property
    def effect_name(self) -> str:
        return self.scale.replace("_", " ")

    def side_in_words(self, side: int) -> str:
        """Of an effect above (1) or below (-1) no effect."""
        if self.better is None:
            return "higher" if side > 0 else "lower"
        return "better" if side == self.good_side else "worse"

    def mean_text(self, mean: float) -> str:
        if math.isnan(mean):
            return "none"
        if self.is_hazard:
            return number(mean, 0)
        factor = 100 if self.is_rate else 1
        width = self.narrowest * self.largest_mean if self.is_relative else self.narrowest
        decimals = _decimals(factor * width, factor * self.largest_mean)
        if not self.is_rate:
            return _digits(mean, decimals)
        # 0% and 100% would say that no row had it, or that all did.
        percentage = factor * round(mean, _MOST_DIGITS)
        decimals = _decimals_keeping_sides([percentage], [0, 100], max(decimals, _DECIMALS_OF_A_RATE))
        return f"{_digits(percentage, decimals)}%"

    def effect_texts(self, estimate: float, low: float, high: float) -> tuple[str, str]:
        """An effect and its interval. No end is rounded onto or across no effect, or the limit."""
        landmarks = [self.no_effect] if self.limit is None else [self.no_effect, self.limit]
        decimals = self._decimals_keeping([low, high], landmarks, self._usual_decimals)
        if self.is_relative:  # 0× or −100% would say that nothing is left
            effects = [round(effect, _MOST_DIGITS) for effect in (estimate, high)]
            decimals = self._decimals_keeping(effects, [self.least_effect], decimals)
            decimals = self._decimals_keeping([low, high], landmarks, decimals)
        return self._effect_text(estimate, decimals), self._interval_text(low, high, decimals)

    def landmark_text(self, effect: float) -> str:
        """No effect, the limit or a tick, with just the digits that it has."""
        shown = _without_noise(self._factor * effect)
        decimals = len(np.format_float_positional(shown, trim="-").partition(".")[2])
        return self._effect_text(effect, decimals)

    @property
    def _is_in_points(self) -> bool:
        return self.is_rate and not self.is_relative

    @property
    def _factor(self) -> int:
        """What an effect is multiplied by to be shown."""
        return 100 if self.scale == "lift" or self._is_in_points else 1

    @property
    def _usual_decimals(self) -> int:
        typical = 1.0 if self.is_relative else self.largest_mean
        decimals = _decimals(self._factor * self.narrowest, self._factor * typical)
        if self.scale in _RATIOS:
            return max(decimals, _DECIMALS_OF_A_RATIO)
        if self._is_in_points:
            return max(decimals, _DECIMALS_OF_A_RATE)
        return decimals

    def _decimals_keeping(self, effects: Sequence[float], landmarks: Sequence[float], usual: int) -> int:
        shown = [self._factor * effect for effect in effects]
        return _decimals_keeping_sides(shown, [self._factor * landmark for landmark in landmarks], usual)

    def _effect_text(self, effect: float, decimals: int) -> str:
        if not math.isfinite(effect):
            return number(effect)
        digits = self._signed_digits(effect, decimals)
        if self.scale in _RATIOS:
            return f"{digits}×"
        if self.scale == "lift":
            return f"{digits}%"
        if self._is_in_points:
            return f"{digits} point" if digits[1:] == "1" else f"{digits} points"
        return digits

    def _signed_digits(self, effect: float, decimals: int) -> str:
        shown = self._factor * effect
        digits = _digits(shown, decimals)
        if self.scale not in _RATIOS and round(shown, decimals) > 0:
            return f"+{digits}"
        return digits

    def _interval_text(self, low: float, high: float, decimals: int) -> str:
        has_high = math.isfinite(high)
        has_low = math.isfinite(low) and (has_high or low > self.least_effect)
        first = self._effect_text(low, decimals)
        last = self._effect_text(high, decimals)
        if has_low and has_high:
            if self._is_in_points:
                first = self._signed_digits(low, decimals)
            return f"{first} to {last}"
        if has_low:
            return f"{first} or more"
        if has_high:
            return f"{last} or less"
        return "unbounded"


def _given(cell: Any) -> Any:
    return None if pd.isna(cell) else cell


def _positive(values: Any) -> list[float]:
    """The values that are finite and above 0."""
    flat = np.asarray(values, dtype=float).ravel()
    return flat[np.isfinite(flat) & (flat > 0)].tolist()


def _decimals(width: float, typical: float) -> int:
    """Enough for two digits of an interval's width, and for two of a typical value."""
    magnitude = math.floor(math.log10(typical))
    decimals = 1 - magnitude
    if math.isfinite(width):
        decimals = max(decimals, 1 - math.floor(math.log10(width)))
    decimals = min(decimals, _MOST_DIGITS - 1 - magnitude)
    if magnitude >= _MOST_DIGITS:  # it is written with an exponent, so whole digits can go too
        return decimals
    return max(decimals, 0)


def _decimals_keeping_sides(values: Sequence[float], landmarks: Sequence[float], usual: int) -> int:
    """The `usual` decimals, or as many more as leave each value on its own side of each landmark."""
    decimals = usual
    for landmark in map(_without_noise, landmarks):
        for value in filter(math.isfinite, values):
            while np.sign(round(value, decimals) - landmark) != np.sign(value - landmark):
                decimals += 1
    # Digits that one value needed may have rounded another onto a landmark, as 0.1249 goes to 0.12 and 0.125.
    if decimals > usual:
        return _decimals_keeping_sides(values, landmarks, decimals)
    return decimals


def _without_noise(value: float) -> float:
    """100 times 0.07 is 7.000000000000001, of which this gives 7."""
    return float(f"{value:.{_MOST_DIGITS}g}")


def _digits(value: float, decimals: int) -> str:
    if not 0 <= decimals <= _MOST_FIXED_DECIMALS or abs(value) >= 10**_MOST_DIGITS:
        rounded = round(value, decimals) + 0.0  # adding 0 takes the sign off -0
        if rounded == 0:
            return "0"
        return np.format_float_scientific(rounded, trim="-").replace("-", "−")
    return number(value, decimals)
