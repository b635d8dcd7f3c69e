"""What the test needs of a statistic."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.data.log import Log
from artstat.statistics.model import Model
from artstat.statistics.rounding import Outcomes
from artstat.statistics.trend import Trend


class Scorer:
    """A statistic that is bound to one log: a fixed function of a copy. It can be sent to a worker."""

    chunk: int
    """How many copies to score at a time."""
    slow = False
    """Whether scoring a copy costs far more than drawing it."""
    movable = True
    """Whether it can run in another thread or process."""
    outcomes: Outcomes
    accuracy = 1e-11
    """The share of `unit` by which computing it may be off."""
    components: tuple[Component, ...] = ()
    """If it has any, it gives a column for each, and they are combined by their best rank."""
    trend: Trend | None = None
    """What it adjusts for, if it looked for one."""

    def __call__(self, copies: Any) -> np.ndarray:
        """One value per copy, never NaN. Larger is more extreme."""
        raise NotImplementedError

    def unit(self, observed: float, typical: np.ndarray) -> float | None:
        """How far it moves when outcomes move by their spread, if known. `typical` has the first copies'."""
        return None

    def reads(self) -> list[np.ndarray] | None:
        """If it also takes `Counted` copies: the columns that make two rows differ."""
        return None

    def notes(self, log: Log) -> list[str]:
        return [] if self.trend is None else [self.trend.note]


@dataclass(frozen=True)
class Component:
    name: str
    scorer: Scorer
    """It says which values tie."""
    alternative: str = "greater"


class Statistic:
    name: str
    signed = False
    """Whether an effect can make it small as well as large."""
    reads_any_column = False
    """Whether it is given columns that the formula doesn't name."""
    detrends = False
    """Whether it, or a part of it, looks for a trend in time and adjusts for it."""

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        """`large` says that the job repays loading compiled code."""
        raise NotImplementedError


NAMED: dict[str, Statistic] = {}
"""Those that `statistic=` can name. Each file adds its own."""


def described(statistic: Statistic) -> str:
    """With its options, and the same in every process."""
    return statistic.name if type(statistic).__repr__ is object.__repr__ else repr(statistic)


def chunk_for(numbers_per_copy: int, most: int = 1024) -> int:
    return int(np.clip(2**20 // max(numbers_per_copy, 1), 1, most))
