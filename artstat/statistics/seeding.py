"""A statistic must be one fixed function, so any randomness of its own is pinned."""

import contextlib
import random
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from artstat.system.forks import RenewedLock

T = TypeVar("T")
_IN_USE = RenewedLock()


def pin(part: Any) -> None:
    """Seed an estimator and all that it holds: steps, splitters, and the candidates of a search."""
    if isinstance(part, type):
        return
    if hasattr(part, "random_state") and not isinstance(part.random_state, int):
        part.random_state = 0
    inside = part.get_params(deep=False) if hasattr(part, "get_params") else part
    if isinstance(inside, Mapping | list | tuple):
        for item in inside.values() if isinstance(inside, Mapping) else inside:
            pin(item)


class SharedGenerators:
    """The generators behind `numpy.random.*` and `random.*`, which code draws from when it has no seed."""

    in_use: bool | None = None
    """Whether the statistic draws from them, which its first call shows. If so, threads take turns."""

    def pinned(self, statistic: Callable[[], T]) -> T:
        """Its value when both generators start from a fixed state."""
        if self.in_use is False:
            return statistic()
        with _from_the_start():
            value = statistic()
            after = _next_draws()
        if self.in_use is None:
            with _from_the_start():
                self.in_use = _next_draws() != after
        return value


def _next_draws() -> tuple[float, float]:
    return np.random.random(), random.random()


@contextlib.contextmanager
def _from_the_start() -> Iterator[None]:
    """Both generators at a fixed state, and afterwards as the user left them."""
    with _IN_USE.held():
        states = np.random.get_state(), random.getstate()
        np.random.seed(0)
        random.seed(0)
        try:
            yield
        finally:
            np.random.set_state(states[0])
            random.setstate(states[1])
