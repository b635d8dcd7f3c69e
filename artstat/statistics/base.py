"""What the test needs of a statistic. A `Statistic` is bound to one log, and its `Scorer` scores copies."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.data.log import Log
from artstat.model_frame.model import Model
from artstat.model_frame.precision import OutcomeScale
from artstat.statistics.trend import Trend

_NUMBERS_PER_CHUNK = 2**20
"""As floats they take 8 MB, so memory doesn't grow with the number of copies."""


class Statistic:
    """A test statistic with its options, before it has seen any data."""

    name: str
    signed = False
    """Whether an effect can make it small as well as large."""
    reads_any_column = False
    """Whether it is given columns that the formula doesn't name."""
    detrends = False
    """Whether it, or a part of it, looks for a trend in time and adjusts for it."""
    studentized = False
    """Whether it allows for unequal spreads."""

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        """Do the work that all copies share. `large` says that the job repays loading compiled code."""
        raise NotImplementedError


class Scorer:
    """A statistic that is bound to one log: a fixed function of a copy. It can be sent to a worker."""

    chunk: int
    """How many copies to score at a time."""
    slow = False
    """Whether scoring a copy costs far more than drawing it."""
    movable = True
    """Whether it can run in another thread or process."""
    outcomes: OutcomeScale
    accuracy = 1e-11
    """The share of `unit` by which computing it may be off. The default leaves five digits for long sums."""
    components: tuple[Component, ...] = ()
    """If it has any, it gives a column for each, and they are combined by their best rank."""
    trend: Trend | None = None
    """The trend that it adjusts for, if it looked for one."""

    def __call__(self, copies: Any) -> np.ndarray:
        """Return one value for each copy, never NaN. Larger is more extreme."""
        raise NotImplementedError

    def unit(self, observed: float, typical: np.ndarray) -> float | None:
        """Return how far it moves when the outcomes move by their spread, or None if that is unknown.

        The tolerance for ties is a share of this. `typical` has the first copies' values.
        """
        return None

    def reads(self) -> list[np.ndarray] | None:
        """Return the columns that make two rows differ, if it takes `Counted` copies, and otherwise None."""
        return None

    def notes(self, log: Log) -> list[str]:
        """Return what the result should tell the user about the statistic."""
        return [] if self.trend is None else [self.trend.note]


@dataclass(frozen=True)
class Component:
    """One column of a scorer that gives several values for each copy."""

    name: str
    scorer: Scorer
    """The scorer whose accuracy and unit say which of the column's values tie."""
    alternative: str = "greater"
    weight: int = 1
    """Its ranks are divided by this, so it takes about so many components' shares of the level."""


NAMED: dict[str, Statistic] = {}
"""The statistics that `statistic=` can name. Each file adds its own."""


def described(statistic: Statistic) -> str:
    """Return the statistic with its options, in words that are the same in every process."""
    has_own_repr = type(statistic).__repr__ is not object.__repr__  # the default shows an address
    return repr(statistic) if has_own_repr else statistic.name


def chunk_for(numbers_per_copy: int, most: int = 1024) -> int:
    """Return how many copies to score at a time, if scoring each holds so many numbers."""
    n_copies = _NUMBERS_PER_CHUNK // max(numbers_per_copy, 1)
    return int(np.clip(n_copies, 1, most))
