"""Finding the effects that a test accepts, from a few dozen runs of it.

The constants decide only which effects are tried. docs/method/effects.md says what they can miss.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

# The effects that are tried first, in standard errors from an estimate.
_NEAR = np.arange(-5, 5.1, 0.5)
_FAR = np.array([6, 8, 12, 20, 50, 200, 1e4])
_NEAR_ROBUST = np.arange(-3.5, 3.6, 0.5)
_N_BETWEEN = 6
"""The most effects that are added between the estimates."""
_LEAST_APART = 0.3
"""In standard errors. An effect that is any nearer to one already chosen would tell little more."""
_BIASED_BEYOND = 4
"""Least squares is taken to be biased if it is so many of a robust estimate's standard errors from that."""

# How narrow a gap between two tried effects is made, in standard errors.
_GAP_AT_END = 1 / 200
_GAP_AT_NEAR_MISS = 1 / 4
_FINEST_GAP = 1e-6

_NEAR_MISS_SHARE = 1 / 4
"""A p-value that peaks above this share of the level may pass the level between the effects tried."""

Piece = tuple[float, float]
"""The ends of a stretch of effects."""


class Guess(NamedTuple):
    """An estimate of the effect, with its standard error. It only places the search."""

    effect: float
    error: float


class EffectVerdict(NamedTuple):
    """What the test of one effect found. The numbers are NaN if the effect can't be tested."""

    pvalue: float
    lean: float
    """The upper tail minus the lower. It is positive if the observed statistic is low among the copies'."""
    effective_sample_size: float
    exact: bool = True
    fault: str | None = None
    """Why the effect can't be tested, if so."""


def first_effects(least_squares: Guess, robust: Sequence[Guess]) -> list[float]:
    """The effects to try first: close together around each estimate, thinly between, and sparsely far out."""
    is_biased = any(abs(x.effect - least_squares.effect) > _BIASED_BEYOND * x.error for x in robust)
    near = _NEAR[::2] if is_biased else _NEAR
    steps = np.concatenate([-_FAR, near, _FAR])
    effects = (least_squares.effect + least_squares.error * steps).tolist()

    centres = [least_squares.effect]
    for guess in robust:
        around = guess.effect + guess.error * _NEAR_ROBUST
        effects += _apart_from(effects, around, _LEAST_APART * guess.error)
        centres.append(guess.effect)
    if is_biased:
        # Near 0 the copies change which level they favour, so the p-value can change abruptly.
        effects += _apart_from(effects, np.zeros(1), _LEAST_APART * least_squares.error)
        centres.append(0.0)

    between = np.linspace(min(centres), max(centres), _N_BETWEEN + 2)
    span = max(centres) - min(centres)
    effects += _apart_from(effects, between, max(span / _N_BETWEEN / 2, least_squares.error))
    return sorted(effects)


def _apart_from(chosen: list[float], candidates: np.ndarray, distance: float) -> list[float]:
    """The candidates that are further than this from every chosen effect."""
    gaps = np.abs(np.subtract.outer(chosen, candidates))
    return candidates[gaps.min(axis=0) > distance].tolist()


class EffectSearch:
    """Tries effects until each change in the verdict is pinned down, to a share of the standard `error`."""

    def __init__(self, test: Callable[[float], EffectVerdict], alpha: float, error: float) -> None:
        self._test = test
        self._alpha = alpha
        self._error = error
        self.tried: dict[float, EffectVerdict] = {}

    def at(self, effect: float) -> EffectVerdict:
        """The verdict on an effect, which is tested only once."""
        if effect not in self.tried:
            self.tried[effect] = self._test(effect)
        return self.tried[effect]

    def accepts(self, effect: float) -> bool:
        """An effect that can't be tested is not rejected."""
        pvalue = self.at(effect).pvalue
        return math.isnan(pvalue) or bool(pvalue > self._alpha)

    def refine(self) -> None:
        """Each round halves the gaps in doubt. What it finds there may put others in doubt."""
        while True:
            n_tried = len(self.tried)
            near_misses = self._near_misses()
            gap_at_end = self._gap_at_end()
            for low, high in self._neighbours():
                if self.accepts(low) != self.accepts(high):
                    widest = gap_at_end
                elif self._hides_a_piece(low, high):
                    widest = _FINEST_GAP
                elif low in near_misses or high in near_misses:
                    widest = _GAP_AT_NEAR_MISS
                else:
                    continue
                if high - low > widest * self._error:
                    self.at((low + high) / 2)
            if len(self.tried) == n_tried:
                return

    def middle(self, near: float) -> float | None:
        """The effect nearest to `near` at which the two tails change places, found by bisection."""
        crossings = [(low, high) for low, high in self._neighbours() if self._changes_sides(low, high)]
        if not crossings:
            return None
        low, high = min(crossings, key=lambda crossing: max(_distance(near, crossing), 0))

        widest = self._gap_at_end() * self._error
        while high - low > widest:
            halfway = (low + high) / 2
            if halfway in (low, high):  # no double lies between them
                break
            if self._changes_sides(low, halfway):
                high = halfway
            else:
                low = halfway

        if self.accepts(low) != self.accepts(high):
            return low if self.accepts(low) else high
        # Either would do. It takes the one at which the statistic is not low, or else the lower.
        return min(low, high, key=lambda end: self.at(end).lean > 0)

    def pieces(self) -> list[Piece]:
        """The stretches that are accepted. Each ends at a rejected effect, so it errs on the wide side."""
        pieces = []
        start = -math.inf
        for low, high in self._neighbours():
            if self._hides_a_piece(low, high):
                pieces.append((low, high))
            elif self.accepts(high) and not self.accepts(low):
                start = low
            elif self.accepts(low) and not self.accepts(high):
                pieces.append((start, high))
        if self.accepts(max(self.tried)):
            pieces.append((start, math.inf))
        return pieces

    def estimate(self, middle: float | None, robust: float, least_squares: float) -> float:
        """From the piece nearest to `robust`: `middle` if it is there, or else the largest p-value's effect.

        Of effects with the same p-value, it takes the nearest to `least_squares`.
        """
        pieces = self.pieces()
        if not pieces:
            return math.nan
        low, high = min(pieces, key=lambda piece: _distance(robust, piece))
        if middle is not None and low <= middle <= high:
            return middle

        def merit(effect: float) -> tuple[bool, float, float]:
            pvalue = np.nan_to_num(self.at(effect).pvalue)
            return self.accepts(effect), pvalue, -abs(effect - least_squares)

        inside = [effect for effect in self.tried if low <= effect <= high]
        return max(inside, key=merit)

    def _neighbours(self) -> list[tuple[float, float]]:
        """Each tried effect with the next above it."""
        return list(itertools.pairwise(sorted(self.tried)))

    def _hides_a_piece(self, low: float, high: float) -> bool:
        """Between a statistic that is too high and one that is too low, it passes the copies' own."""
        if self.accepts(low) or self.accepts(high):
            return False
        return self.at(low).lean * self.at(high).lean < 0

    def _changes_sides(self, low: float, high: float) -> bool:
        """Whether the statistic is low at one of the two effects, and not at the other."""
        first = self.at(low)
        second = self.at(high)
        if first.fault is not None or second.fault is not None:
            return False
        return (first.lean > 0) != (second.lean > 0)

    def _near_misses(self) -> set[float]:
        """The rejected effects whose p-value peaks not far below the level."""
        effects = sorted(self.tried)
        pvalues = [self.tried[effect].pvalue for effect in effects]
        near_misses = set()
        for i in range(1, len(effects) - 1):
            to_exceed = max(pvalues[i - 1], pvalues[i + 1], _NEAR_MISS_SHARE * self._alpha)
            if to_exceed < pvalues[i] <= self._alpha:
                near_misses.add(effects[i])
        return near_misses

    def _gap_at_end(self) -> float:
        """The gap to leave at a piece's end, in standard errors. It is less if the set is narrower than one.

        An outlier can make the standard error far larger than the set that a rank statistic accepts.
        """
        accepted = [effect for effect in self.tried if self.accepts(effect)]
        if not accepted:
            return _GAP_AT_END
        width = (max(accepted) - min(accepted)) / self._error
        narrowest = _FINEST_GAP / _GAP_AT_END
        return _GAP_AT_END * min(1, max(width, narrowest))


def _distance(effect: float, piece: Piece) -> float:
    """How far an effect lies outside a piece. Inside, it is negative."""
    low, high = piece
    return max(low - effect, effect - high)
