"""Finding the effects that a test accepts, from a few dozen runs of it."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

_NEAR = np.arange(-5, 5.1, 0.5)
_FAR = np.array([6, 8, 12, 20, 50, 200, 1e4])
"""The effects that are tried first, in standard errors from an estimate."""
_BETWEEN = 6
_PRECISION, _FINEST = 1 / 200, 1e-6


class Guess(NamedTuple):
    """An estimate of the effect. It only places the search."""

    effect: float
    error: float


class Verdict(NamedTuple):
    pvalue: float
    """NaN if the effect can't be tested."""
    lean: float
    """The upper tail minus the lower."""
    size: float
    exact: bool = True
    fault: str = ""


def first_effects(plain: Guess, robust: Sequence[Guess]) -> list[float]:
    """Close together around each estimate, more thinly between them, and sparsely far out."""
    biased = any(abs(guess.effect - plain.effect) > 4 * guess.error for guess in robust)
    steps = np.concatenate([-_FAR, _NEAR[:: 1 + biased], _FAR])
    effects = (plain.effect + plain.error * steps).tolist()

    def add(wanted: np.ndarray, apart: float) -> None:
        effects.extend([x for x in wanted.tolist() if np.abs(np.subtract(effects, x)).min() > apart])

    for guess in robust:
        add(guess.effect + guess.error * _NEAR[3:-3], 0.3 * guess.error)
    # Near 0 the copies change which level they favour, so the p-value can change abruptly.
    centres = [plain.effect, *(guess.effect for guess in robust), *[0.0] * biased]
    add(np.zeros(int(biased)), 0.3 * plain.error)
    span = max(centres) - min(centres)
    add(np.linspace(min(centres), max(centres), _BETWEEN + 2), max(span / _BETWEEN / 2, plain.error))
    return sorted(effects)


class Search:
    """Tries effects until every change in the verdict is pinned down, to a share of `error`."""

    def __init__(self, test: Callable[[float], Verdict], alpha: float, error: float) -> None:
        self._test, self._alpha, self._error = test, alpha, error
        self.tried: dict[float, Verdict] = {}

    def at(self, effect: float) -> Verdict:
        if effect not in self.tried:
            self.tried[effect] = self._test(effect)
        return self.tried[effect]

    def accepts(self, effect: float) -> bool:
        return not self.at(effect).pvalue <= self._alpha

    def _neighbours(self) -> list[tuple[float, float]]:
        return list(itertools.pairwise(sorted(self.tried)))

    def _hides_a_piece(self, a: float, b: float) -> bool:
        """Between a statistic that is too high and one that is too low, it passes the copies' own."""
        return not (self.accepts(a) or self.accepts(b)) and self.at(a).lean * self.at(b).lean < 0

    def _near_misses(self) -> set[float]:
        """The rejected effects whose p-value peaks not far below the level."""
        effects = sorted(self.tried)
        p = [self.tried[effect].pvalue for effect in effects]
        return {
            effects[i]
            for i in range(1, len(p) - 1)
            if max(p[i - 1], p[i + 1], self._alpha / 4) < p[i] <= self._alpha
        }

    def _precision(self) -> float:
        """An outlier can make `error` far larger than the set that a rank statistic accepts."""
        accepted = [effect for effect in self.tried if self.accepts(effect)]
        return _PRECISION * min(
            1, max(np.ptp(accepted) / self._error if accepted else 1, _FINEST / _PRECISION)
        )

    def refine(self) -> None:
        """Each round halves the gaps in doubt. What it finds there may put others in doubt."""
        while True:
            near_misses, known, precision = self._near_misses(), len(self.tried), self._precision()
            for a, b in self._neighbours():
                if self.accepts(a) != self.accepts(b):
                    wanted = precision
                elif self._hides_a_piece(a, b):
                    wanted = _FINEST
                else:
                    wanted = 1 / 4 if {a, b} & near_misses else math.inf
                if b - a > wanted * self._error:
                    self.at((a + b) / 2)
            if len(self.tried) == known:
                return

    def middle(self, near: float) -> float | None:
        """The effect nearest to `near` at which the two tails change places."""
        changes = [(a, b) for a, b in self._neighbours() if self._changes_sides(a, b)]
        if not changes:
            return None
        a, b = min(changes, key=lambda change: max(change[0] - near, near - change[1], 0))
        finest = self._precision() * self._error
        while b - a > finest and (halfway := (a + b) / 2) not in (a, b):
            a, b = (a, halfway) if self._changes_sides(a, halfway) else (halfway, b)
        return min(a, b, key=lambda end: (not self.accepts(end), self.at(end).lean > 0))

    def _changes_sides(self, a: float, b: float) -> bool:
        first, second = self.at(a), self.at(b)
        return not (first.fault or second.fault) and (first.lean > 0) != (second.lean > 0)

    def pieces(self) -> list[tuple[float, float]]:
        """Each ends at a rejected effect, so it errs on the wide side."""
        effects, found = sorted(self.tried), []
        start = -math.inf
        for a, b in self._neighbours():
            if self._hides_a_piece(a, b):
                found.append((a, b))
            elif self.accepts(b) and not self.accepts(a):
                start = a
            elif self.accepts(a) and not self.accepts(b):
                found.append((start, b))
        return found + [(start, math.inf)] * self.accepts(effects[-1])

    def estimate(self, middle: float | None, robust: float, plain: float) -> float:
        """From the piece nearest to `robust`: `middle` if it is there, else the largest p-value's effect."""
        if not (pieces := self.pieces()):
            return math.nan
        low, high = min(pieces, key=lambda piece: max(piece[0] - robust, robust - piece[1]))
        if middle is not None and low <= middle <= high:
            return middle
        inside = (effect for effect in self.tried if low <= effect <= high)
        return max(inside, key=lambda x: (self.accepts(x), np.nan_to_num(self.at(x).pvalue), -abs(x - plain)))
