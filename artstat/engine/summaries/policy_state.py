"""Finding a policy that learns: one whose answer for a history depends on what it was asked before.

A replay asks about many histories in turn, so such a policy would mix them up. Only answers are compared, and
never the function's own data, so a cache that changes no answer passes.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import CellType, FunctionType, MethodType
from typing import Any, Protocol

import numpy as np

from artstat.data.arrays import agree
from artstat.errors import DesignError
from artstat.system.cautions import silencing

_COPIES_ASKED_AGAIN = 3
_TOLERANCE = 1e-9  # a running sum in a cache may round differently from a fresh one
_LEAST_SCALE = 1e-3  # of the answers, so that those near 0 may round too


class Asker(Protocol):
    """Asks a policy about one history in each copy."""

    def ask_alone(self, copy: int) -> np.ndarray: ...

    def shortened(self) -> "Asker": ...

    def shuffled(self) -> "Asker": ...

    def with_function(self, function: Callable[..., Any]) -> "Asker": ...


class StateCheck:
    """It is made just before a step's real calls, and `finds_state` is asked just after them."""

    def __init__(self, asker: Asker, function: Callable[..., Any], n_copies: int) -> None:
        self._asker = asker
        self._copies = range(n_copies)[-_COPIES_ASKED_AGAIN:]
        self._earlier = asker.shortened()
        self._earlier_answer = _tried(self._earlier)
        self._clone = _cloned(function) if n_copies == 1 else None

    def finds_state(self) -> bool:
        return self._depends_on_order() or self._remembers_another_history()

    def _depends_on_order(self) -> bool:
        """Ask about some copies in turn, and then about each after an earlier history, and compare."""
        in_turn = [self._asker.ask_alone(copy) for copy in self._copies]
        for copy, answer in zip(self._copies, in_turn, strict=True):
            if _differ(_tried(self._earlier), self._earlier_answer):
                return True
            try:
                again = self._asker.ask_alone(copy)
            except DesignError:  # it has just answered for this history
                return True
            if _differ(again, answer):
                return True
        return False

    def _remembers_another_history(self) -> bool:
        """A cache by the history's length never contradicts itself. A clone can be told another one first."""
        if self._clone is None:
            return False
        misled = self._asker.with_function(self._clone)
        _tried(misled.shuffled())
        return _differ(_tried(misled), self._asker.ask_alone(0))


def _tried(asker: Asker) -> np.ndarray | None:
    """The answer, or None if there is none. The policy needn't provide for a history that can't occur."""
    with suppress(Exception), silencing():
        return asker.ask_alone(0)
    return None


def _differ(first: np.ndarray | None, second: np.ndarray | None) -> bool:
    if first is None or second is None:
        return False
    scale = float(np.abs(second[np.isfinite(second)]).max(initial=_LEAST_SCALE))
    return not agree(first, second, _TOLERANCE, scale)


def _cloned(function: Any) -> Callable[..., Any] | None:
    """The function with its own copy of each dict that it holds or names. None if it can't be copied."""
    if isinstance(function, FunctionType):
        return _cloned_function(function)
    owner = function.__self__ if isinstance(function, MethodType) else function
    # An object with a finalizer may hold a resource, which its copy would release.
    if isinstance(owner, type | partial) or hasattr(owner, "__del__"):
        return None
    with suppress(TypeError):  # it has no attributes, or can't be made without arguments
        clone: Any = object.__new__(type(owner))
        vars(clone).update({name: _own(value) for name, value in vars(owner).items()})
        return clone if owner is function else MethodType(function.__func__, clone)
    return None


def _cloned_function(function: FunctionType) -> FunctionType | None:
    names = dict(function.__globals__)
    for name in names.keys() & function.__code__.co_names:
        names[name] = _own(names[name])
    defaults = tuple(map(_own, function.__defaults__ or ()))
    try:
        closure = tuple(CellType(_own(cell.cell_contents)) for cell in function.__closure__ or ())
    except ValueError:  # it names a variable that has no value yet
        return None
    clone = FunctionType(function.__code__, names, function.__name__, defaults, closure)
    clone.__kwdefaults__ = function.__kwdefaults__
    return clone


def _own(value: Any) -> Any:
    return value.copy() if isinstance(value, dict) else value
