"""Each line's inverse probability, for one side of a comparison."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from artstat.system.forks import cached_property

_LARGEST_INVERSE = (
    1e9  # no log would draw a rarer level, and running sums of larger numbers lose their digits
)


@dataclass(frozen=True)
class Side:
    """One level's column of scores. Each array has an entry for each line."""

    level: int
    is_open: np.ndarray
    """Whether the line could have had the level."""
    inverse: np.ndarray
    """1{it had the level} / the probability of that."""
    square: np.ndarray
    """The expectation of that inverse's square: 1 / the probability. If unknown, the square itself."""
    mass: np.ndarray
    """The expectation of that inverse, which is 1. If the square is its own estimate, so is this."""


@dataclass(frozen=True)
class Chances:
    probabilities: np.ndarray
    """(levels, opponents' levels, cells). Only a conjoint has more than one opponent's level."""
    cell: np.ndarray
    level: np.ndarray
    opponent: np.ndarray
    own_only: bool

    def side(self, level: int, against: int | None = None) -> Side:
        """A profile's level is averaged evenly over the opponents that both sides may meet."""
        has_level = self.level == level
        if self.own_only:
            inverse = np.where(has_level, self._own_inverse, 0.0)
            return Side(level, np.ones(len(inverse), dtype=bool), inverse, inverse**2, inverse)
        opponents = self._opponents(level, against)
        inverses = 1 / self.probabilities[level].clip(min=1 / _LARGEST_INVERSE)
        square = (opponents**2 * inverses).sum(axis=0)[self.cell]
        inverse = has_level * opponents[self.opponent, self.cell] * self._own_inverse
        is_open = square > 0
        return Side(level, is_open, inverse, square, is_open)

    def _opponents(self, level: int, against: int | None) -> np.ndarray:
        """(opponents' levels, cells): their shares."""
        allowed = self.probabilities[level] > 0
        if against is not None:
            allowed &= self.probabilities[against] > 0
            if self._equal_levels_never_meet:  # then the two levels meet each other
                meet = self.probabilities[[level, against], [against, level]] > 0
                allowed[against] = meet.all(axis=0)
        return allowed / allowed.sum(axis=0).clip(min=1)

    @cached_property
    def _own_inverse(self) -> np.ndarray:
        own = self.probabilities[self.level, self.opponent, self.cell]
        return 1 / own.clip(min=1 / _LARGEST_INVERSE)

    @cached_property
    def _equal_levels_never_meet(self) -> bool:
        return self.probabilities.shape[1] > 1 and not self.probabilities.diagonal().any()
