"""Each period's weight in a comparison. It may vary with time, and never with a row's own covariates.

A period's precision is 1 / mean(Σ k² / p), for a combination k of the levels, and its information is that
times its draws. A draw is a row, or a cluster that was assigned as a whole.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from artstat.engine.forecast import Outlook
from artstat.estimation.chances import Side
from artstat.inference.variance_shares import DECAY, DOUBT, decaying_total, stick_breaking

_FEWEST_DRAWS = 30  # their mean has a thirtieth of one draw's variance
_HAS_FALLEN = 0.8  # of the highest precision so far; noise seldom takes it lower


def enough_draws(so_far: float) -> float:
    """So many that one row hardly moves their mean: its pull, 1 / (2 √n), is well within a standard error."""
    return max(_FEWEST_DRAWS, 2 * math.sqrt(so_far))


def stretches(draws: np.ndarray) -> np.ndarray:
    """Numbers the runs of whole periods that each have enough draws. `draws` has each period's."""
    ends = draws.cumsum()
    begins = np.zeros(len(draws), dtype=np.intp)
    so_far = 0.0
    while True:
        last = int(ends.searchsorted(so_far + enough_draws(so_far)))
        if last >= len(draws) or ends[-1] - ends[last] < _FEWEST_DRAWS / 2:
            return begins.cumsum()
        begins[last + 1] = 1
        so_far = ends[last]


@dataclass(frozen=True)
class Future:
    """What is known of the rest of an experiment whose probabilities follow its outcomes."""

    planned_rows: int
    rows: int
    outlooks: dict[int, Outlook]
    """Simulations of the rest, by the row at which each was made. Empty if the rule can't be simulated."""


@dataclass(frozen=True)
class Timeline:
    """The periods in which one subgroup has outcomes."""

    period: np.ndarray
    """Each line's."""
    draws: np.ndarray
    """Each line's."""
    ends: np.ndarray
    """The row of the log after each period."""
    n_levels: int
    reads_rows: bool
    """Whether the probabilities may follow a row's own covariates."""
    is_joined: np.ndarray
    """For each period, whether it stands for several small ones. The mean of 1 / p over one of those would
    tell of its rows' covariates, and over them all, of their outcomes. So the previous period's is used."""
    future: Future | None
    """None if the weights may simply follow the precision."""

    @classmethod
    def of(
        cls,
        period: np.ndarray,
        draws: np.ndarray,
        ends: np.ndarray,
        n_levels: int,
        reads_rows: bool,
        own_only: bool,
        future: Future | None,
    ) -> Timeline:
        """With `own_only` probabilities, each draw tells of just one level's."""
        if not reads_rows or len(ends) == 1:
            return cls(period, draws, ends, n_levels, reads_rows, np.zeros(len(ends), dtype=bool), future)
        telling = np.bincount(period, draws) / (n_levels if own_only else 1)
        stretch = np.append(0, 1 + stretches(telling[1:]))  # the first has none before it, so it stands alone
        sizes = np.bincount(stretch)
        return cls(stretch[period], draws, ends[sizes.cumsum() - 1], n_levels, True, sizes > 1, future)

    def _by_period(self, values: np.ndarray) -> np.ndarray:
        """Their sum over each period's draws."""
        return np.bincount(self.period, self.draws * values)

    def weights(
        self, side_of: Callable[[int], Side], squares: dict[int, float], is_open: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Each line's weight, on any scale, and the share of the planned variance that they spend.

        `squares` has each level's k². Where that differs by row, it is the average of all rows: a period in
        which two policies agree must not seem the more precise.
        """
        if len(self.ends) == 1:
            return 1.0 * is_open, 1.0
        levels = {level: square for level, square in squares.items() if square}
        typical = float(np.mean(list(levels.values())))  # the forecasts take it to be 1, as it is for levels
        levels = {level: square / typical for level, square in levels.items()}

        draws = self._by_period(is_open)
        # With nothing to go by, the shares are taken to be even, or as rare as never being drawn suggests.
        unseen = np.maximum(self.n_levels, self._known_beforehand(draws))
        variance = np.zeros(len(draws))
        for level, square in levels.items():
            side = side_of(level)
            inverses = self._known_beforehand(self._by_period(side.square * is_open))
            masses = self._known_beforehand(self._by_period(side.mass * is_open))
            variance += square * np.where(masses > 0, inverses / masses.clip(min=1e-300), unseen)
        precision = (draws > 0) / variance
        if self.future is None:
            return precision[self.period] * is_open, 1.0

        information = precision * draws
        shares = stick_breaking(information, self._to_come(self.future, precision, information, levels))
        weights = np.sqrt(shares * precision / draws.clip(min=1e-300))
        return weights[self.period] * is_open, float(shares.sum())

    def _known_beforehand(self, sums: np.ndarray) -> np.ndarray:
        return np.where(self.is_joined, np.append(0.0, sums[:-1]), sums)

    def _to_come(
        self, future: Future, precision: np.ndarray, information: np.ndarray, levels: dict[int, float]
    ) -> np.ndarray:
        """A forecast of the information after each period. A poor one costs width, and never validity.

        `levels` has each one's k².
        """
        # Closed draws count as time: that a level would be dropped was not known before it was.
        draws = np.bincount(self.period, self.draws)
        so_far = draws.cumsum()
        planned = so_far[-1] * future.planned_rows / future.rows
        halfway = (np.append(0.0, so_far).searchsorted(so_far / 2, side="right") - 1).clip(max=len(draws) - 1)
        recent_draws = _sums_since(draws, halfway)
        recent = _sums_since(information, halfway) / recent_draws
        middle = so_far - recent_draws / 2
        if not future.outlooks:
            rate, decay = self._trend(precision, recent, len(levels))
            return decaying_total(rate, middle, so_far, planned, decay)

        to_come = DOUBT * decaying_total(recent, middle, so_far, planned, DECAY)
        # A simulation is of all later rows, of which only some are in the subgroup and have outcomes.
        share_later = (planned - so_far) / np.maximum(future.planned_rows - self.ends, 1)
        firsts = self.ends.searchsorted([*future.outlooks, math.inf], side="right")
        for outlook, first, stop in zip(future.outlooks.values(), firsts, firsts[1:], strict=False):
            simulated = outlook.to_come_among(levels, information[:first].sum(), self.ends[first:stop])
            to_come[first:stop] += simulated * share_later[first:stop]
        return to_come

    def _trend(
        self, precision: np.ndarray, recent: np.ndarray, n_compared: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Without a simulation: the precision to expect, and the power of time by which it falls.

        Precision that has fallen goes on falling, as in a bandit. If it is low but has never fallen, as in a
        ramp, it rises halfway to that of even shares.
        """
        even = 1 / (self.n_levels * n_compared)
        # Where the periods are small, the first three precisions rest on one draw, or on one stretch.
        opening = 3 if self.is_joined[1] else 1
        peak = np.maximum.accumulate(np.where(np.arange(len(recent)) < opening, 0.0, recent))
        peak = np.maximum(peak, precision[:opening][-1])
        latest = recent if self.reads_rows else np.minimum(recent, precision)
        has_fallen = latest < _HAS_FALLEN * peak
        # An even opening is as likely to be a bandit's as not, and spending too little there costs more.
        has_fallen[:opening] = precision[0] >= _HAS_FALLEN * even
        steady = np.maximum(recent, precision)
        if not self.reads_rows:
            steady = np.maximum(steady, np.sqrt(steady * even))
        return np.where(has_fallen, recent, steady), DECAY * has_fallen


def _sums_since(values: np.ndarray, first: np.ndarray) -> np.ndarray:
    """For each period, from its `first` to itself."""
    totals = np.append(0.0, values.cumsum())
    return totals[1:] - totals[first]
