"""What the test needs of a statistic."""

from __future__ import annotations

from typing import Any

import numpy as np

from artstat.data.log import Log
from artstat.statistics.model import Model

EPSILON = float(np.finfo(float).eps)


class Scorer:
    """A statistic that is bound to one log: a fixed function of a copy. It can be sent to a worker."""

    chunk: int
    """How many copies to score at a time."""
    slow = False
    """Whether scoring a copy costs far more than drawing it."""
    movable = True
    """Whether it can run in another thread or process."""

    def __call__(self, copies: Any) -> np.ndarray:
        """One value per copy, never NaN. Larger is more extreme."""
        raise NotImplementedError

    def tolerance(self, observed: float, typical: np.ndarray) -> float:
        """How far rounding can move a finite value. `typical` holds the values of the first copies."""
        raise NotImplementedError

    def reads(self) -> list[np.ndarray] | None:
        """If it also takes `Counted` copies: the columns that make two rows differ."""
        return None


class Statistic:
    name: str

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        """`large` says that the job repays loading compiled code."""
        raise NotImplementedError


def chunk_for(numbers_per_copy: int, most: int = 1024) -> int:
    return int(np.clip(2**20 // max(numbers_per_copy, 1), 1, most))
