"""The axis on which one outcome's intervals are drawn. A position is a percentage of the picture's width."""

from __future__ import annotations

import decimal
import itertools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from artstat.reporting.scorecard.contrasts import LevelContrast
from artstat.reporting.scorecard.measure import Measure

_MOST_WIDTHS = 2
"""An interval is drawn up to this many typical widths from its estimate, lest it squash all the others.

An endless one only needs room for its arrow.
"""
_LEAST_SHARE = 0.2
"""Of the span, for each side of no effect, so that neither looks impossible."""
_PADDING = 0.04
"""Of the span, at each end, for a dot to fit."""
_CHARACTER_WIDTH = 6.5
"""Of a tick's label, on the narrowest picture: 8 pixels of 123."""


@dataclass(frozen=True)
class Tick:
    position: float
    label: str

    @property
    def anchor(self) -> str:
        """The part of the label that is at the position, in SVG's words. It keeps the label on the axis."""
        if self.position < self._width / 2:
            return "start"
        if self.position > 100 - self._width / 2:
            return "end"
        return "middle"

    def overlaps(self, other: Tick) -> bool:
        """Or comes within a space of it, so that "−1" and "0" would read as one number."""
        gap = abs(self._middle - other._middle) - (self._width + other._width) / 2
        return gap < _CHARACTER_WIDTH

    @property
    def _width(self) -> float:
        return _CHARACTER_WIDTH * len(self.label)

    @property
    def _middle(self) -> float:
        shifts = {"start": self._width / 2, "middle": 0, "end": -self._width / 2}
        return self.position + shifts[self.anchor]


@dataclass(frozen=True)
class DrawnInterval:
    low: float
    high: float
    estimate: float | None
    """None if it isn't on the axis."""
    goes_on_below: bool
    goes_on_above: bool


@dataclass(frozen=True)
class EffectAxis:
    """It has no effect at 0. A ratio or a lift is on a log scale, where halving is as far as doubling."""

    measure: Measure
    start: float
    stop: float

    @classmethod
    def of(cls, measure: Measure, contrasts: Sequence[LevelContrast]) -> EffectAxis:
        drawable = [_distances(contrast) for contrast in contrasts if not contrast.is_unknown]
        typical = _typical_width(drawable)
        shown = [0.0]
        if measure.limit is not None:
            shown.append(_distance(measure, measure.limit))
        for estimate, low, high in drawable:
            # An infinite estimate's interval is drawn from the end that it has.
            middle = next(filter(math.isfinite, (estimate, low, high)), 0.0)
            reach = _MOST_WIDTHS * typical if math.isfinite(high - low) else typical / 2
            shown += [middle, max(low, middle - reach), min(high, middle + reach)]
        shown = list(filter(math.isfinite, shown))

        span = max(shown) - min(shown)
        if span == 0:
            return cls(measure, -1.0, 1.0)
        start = min(*shown, -_LEAST_SHARE * span)
        stop = max(*shown, _LEAST_SHARE * span)
        return cls(measure, start - _PADDING * span, stop + _PADDING * span)

    @property
    def no_effect(self) -> float:
        return self._position(self.measure.no_effect)

    @property
    def limit(self) -> float | None:
        return None if self.measure.limit is None else self._position(self.measure.limit)

    @property
    def ticks(self) -> list[Tick]:
        """At no effect, and at a round effect on each side that has room for one."""
        central = self._tick(self.measure.no_effect)
        ticks = [central]
        for end in (self.start, self.stop):
            for digits in (1, 2):
                tick = self._tick(self._round_effect_within(end, digits))
                if not tick.overlaps(central):
                    ticks.append(tick)
                    break
        return ticks

    def drawn(self, contrast: LevelContrast) -> DrawnInterval | None:
        if contrast.is_unknown:
            return None
        low = self._position(contrast.low)
        high = self._position(contrast.high)
        estimate = self._position(contrast.estimate)
        return DrawnInterval(
            low=max(low, 0),
            high=min(high, 100),
            estimate=estimate if 0 <= estimate <= 100 else None,
            goes_on_below=low < 0,
            goes_on_above=high > 100,
        )

    def _position(self, effect: float) -> float:
        share = (_distance(self.measure, effect) - self.start) / (self.stop - self.start)
        return round(100 * share, 2)

    def _tick(self, effect: float) -> Tick:
        label = self.measure.landmark_text(effect)
        return Tick(self._position(effect), label.partition(" ")[0])  # there is no room for "points"

    def _round_effect_within(self, distance: float, digits: int) -> float:
        if not self.measure.is_relative:
            return _truncated(distance, digits)
        ratio = math.exp(distance)
        is_large = ratio >= 2 and self.measure.scale != "lift"
        round_ratio = _truncated(ratio, digits) if is_large else 1 + _truncated(ratio - 1, digits)
        return round_ratio - 1 + self.measure.no_effect


def _distances(contrast: LevelContrast) -> list[float]:
    return [
        _distance(contrast.measure, effect) for effect in (contrast.estimate, contrast.low, contrast.high)
    ]


def _typical_width(drawable: list[list[float]]) -> float:
    """If no interval is bounded, the furthest that any is known to go stands in."""
    widths = [high - low for _, low, high in drawable if math.isfinite(high - low)]
    if widths:
        return statistics.median_low(widths)
    finite = filter(math.isfinite, itertools.chain.from_iterable(drawable))
    return max(map(abs, finite), default=0.0)


def _distance(measure: Measure, effect: float) -> float:
    """Of an effect from no effect, with its sign."""
    if not measure.is_relative:
        return effect
    ratio = effect - measure.no_effect + 1
    return -math.inf if ratio <= 0 else math.log(ratio)


def _truncated(value: float, digits: int) -> float:
    """The value with all but its first few digits set to 0."""
    context = decimal.Context(prec=digits, rounding=decimal.ROUND_DOWN)
    return float(context.create_decimal(repr(value)))
