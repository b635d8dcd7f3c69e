"""A statistic must be one fixed function, so any randomness of its own is pinned."""

from __future__ import annotations

import contextlib
import random
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
_IN_USE = threading.RLock()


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

    in_use = False
    """Whether the statistic draws from them. If so, threads have to take turns."""

    def try_out(self, statistic: Callable[[], T]) -> T:
        """Its value, once it is known whether it draws from them."""
        with _from_the_start():
            untouched = np.random.random(), random.random()
        with _from_the_start():
            value = statistic()
            self.in_use = (np.random.random(), random.random()) != untouched
        return statistic() if self.in_use else value

    def pinned(self) -> contextlib.AbstractContextManager[None]:
        return _from_the_start() if self.in_use else contextlib.nullcontext()


@contextlib.contextmanager
def _from_the_start() -> Iterator[None]:
    """Both generators at a fixed state, and afterwards as the user left them."""
    with _IN_USE:
        states = np.random.get_state(), random.getstate()
        np.random.seed(0)
        random.seed(0)
        try:
            yield
        finally:
            np.random.set_state(states[0])
            random.setstate(states[1])
