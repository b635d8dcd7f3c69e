"""The axis on which one outcome's intervals are drawn. A position is a percentage of the picture's width."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from artstat.reporting.scorecard.contrasts import Contrast
from artstat.reporting.scorecard.measure import Measure

_MOST_WIDTHS = 2
"""An interval is drawn up to this many typical widths from its estimate, lest it squash all the others."""
_LEAST_SHARE = 0.2
"""Of the span, for each side of no effect, so that neither looks impossible."""
_PADDING = 0.04
"""Of the span, at each end, for a dot to fit."""
_ROOM_FOR_A_LABEL = 24
"""The least distance of a tick from no effect, at which their labels stay apart."""
_HALF_A_LABEL = 8
"""Nearer than this to an edge, a centred label would stick out."""


@dataclass(frozen=True)
class Tick:
    position: float
    label: str

    @property
    def anchor(self) -> str:
        """The part of the label that is at the position, in SVG's words."""
        if self.position < _HALF_A_LABEL:
            return "start"
        if self.position > 100 - _HALF_A_LABEL:
            return "end"
        return "middle"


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
    def of(cls, measure: Measure, contrasts: Sequence[Contrast]) -> EffectAxis:
        widths = [_distance(measure, one.high) - _distance(measure, one.low) for one in contrasts]
        bounded = list(filter(math.isfinite, widths))
        reach = _MOST_WIDTHS * statistics.median_low(bounded) if bounded else math.inf

        shown = [0.0]
        if measure.limit is not None:
            shown.append(_distance(measure, measure.limit))
        for contrast in contrasts:
            estimate = _distance(measure, contrast.estimate)
            low = _distance(measure, contrast.low)
            high = _distance(measure, contrast.high)
            if math.isfinite(estimate) and not contrast.is_unknown:
                shown += [estimate, max(low, estimate - reach), min(high, estimate + reach)]
            else:
                shown += [low, high]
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
        ticks = [Tick(self.no_effect, self._label(self.measure.no_effect))]
        for end in (self.start, self.stop):
            effect = self._round_effect_within(end)
            position = self._position(effect)
            if abs(position - self.no_effect) >= _ROOM_FOR_A_LABEL:
                ticks.append(Tick(position, self._label(effect)))
        return ticks

    def drawn(self, contrast: Contrast) -> DrawnInterval | None:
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

    def _label(self, effect: float) -> str:
        """The column's own numbers say what they are in, so a tick can do without the word."""
        return self.measure.landmark_text(effect).partition(" ")[0]

    def _round_effect_within(self, distance: float) -> float:
        if not self.measure.is_relative:
            return _first_digit(distance)
        ratio = math.exp(distance)
        is_large = ratio >= 2 and self.measure.scale != "lift"
        round_ratio = _first_digit(ratio) if is_large else 1 + _first_digit(ratio - 1)
        return round_ratio - 1 + self.measure.no_effect


def _distance(measure: Measure, effect: float) -> float:
    """Of an effect from no effect, with its sign."""
    if not measure.is_relative:
        return effect
    ratio = effect - measure.no_effect + 1
    return -math.inf if ratio <= 0 else math.log(ratio)


def _first_digit(value: float) -> float:
    """The value with all its later digits set to 0."""
    digits, _, exponent = f"{value:e}".partition("e")
    return float(f"{digits.partition('.')[0]}e{exponent}")
