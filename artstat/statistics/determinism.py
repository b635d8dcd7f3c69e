"""A statistic must be one fixed function of a copy, so its folds and its own random draws are fixed."""

import contextlib
import random
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from artstat.data.log import Log
from artstat.errors import DataError, whole_number
from artstat.model_frame.model import Model
from artstat.statistics.row_times import places_for_folds
from artstat.system.forks import RenewedLock

T = TypeVar("T")

_SEED = 0  # any fixed seed would do
_GLOBAL_GENERATORS_LOCK = RenewedLock()


def checked_folds(folds: Any) -> int | np.ndarray:
    """Return a user's `folds=` as a number of folds, or as an array of labels."""
    if np.ndim(folds):
        return np.asarray(folds)
    return whole_number(folds, "folds", 2)


def fold_labels(folds: int | np.ndarray, model: Model, log: Log) -> np.ndarray:
    """Return the fold of each used row of the model. Both profiles of a task share one.

    With a number of folds, the rows that are used go to each fold in turn, as far as their order is known.
    """
    if isinstance(folds, int):
        labels = places_for_folds(model, log) % folds
    else:
        if folds.shape != (len(log.table),) or pd.isna(folds).any():
            raise DataError(
                f"folds needs one label for each of the {len(log.table):,} rows, none missing; got shape "
                f"{folds.shape}."
            )
        codes, _ = pd.factorize(folds, sort=True)
        labels = log.in_order(codes)
    return np.tile(labels, model.parts)[model.used]


def seed_estimator(part: Any) -> None:
    """Seed an estimator and all that it holds: steps, splitters, and the candidates of a search."""
    if isinstance(part, type):
        return
    if hasattr(part, "random_state") and not isinstance(part.random_state, int):
        part.random_state = _SEED
    contents = part.get_params(deep=False) if hasattr(part, "get_params") else part
    if isinstance(contents, Mapping):
        contents = list(contents.values())
    if isinstance(contents, list | tuple):
        for item in contents:
            seed_estimator(item)


class GlobalGenerators:
    """The generators behind `numpy.random.*` and `random.*`, which code draws from when it has no seed."""

    def __init__(self) -> None:
        self.in_use: bool | None = None
        """Whether the statistic draws from them, which its first call shows. If so, threads take turns."""

    def call_seeded(self, statistic: Callable[[], T]) -> T:
        """Return the statistic's value when both generators start from a fixed state."""
        if self.in_use is False:
            return statistic()
        with _seeded_generators():
            value = statistic()
            draws_after_call = _next_draws()
        if self.in_use is None:
            with _seeded_generators():
                self.in_use = _next_draws() != draws_after_call
        return value


def _next_draws() -> tuple[float, float]:
    return np.random.random(), random.random()


@contextlib.contextmanager
def _seeded_generators() -> Iterator[None]:
    """Seed both generators, and afterwards put them back as the user left them."""
    with _GLOBAL_GENERATORS_LOCK.held():
        numpy_state = np.random.get_state()
        python_state = random.getstate()
        np.random.seed(_SEED)
        random.seed(_SEED)
        try:
            yield
        finally:
            np.random.set_state(numpy_state)
            random.setstate(python_state)
