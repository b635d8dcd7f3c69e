"""Calling one of a user's policy objects, and asking another all that it was asked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.engine.laws.base import UndefinedDraw
from artstat.engine.learners.answers import AnswerReader, BadAnswer
from artstat.engine.learners.running import LearnerCall
from artstat.errors import DesignError

_SAME_PROBABILITY = 1e-9  # a sum over threads may round differently from run to run

FRESH_OBJECTS = (
    "make(rng) must build a new object each time, as it stood before the first row, and never a copy of the "
    "trained one."
)


@dataclass(frozen=True)
class Turn:
    """One batch, as one object is asked about it."""

    place: str
    """The batch, as a message names it."""
    arrived: pd.DataFrame | None
    """The rows that have become visible since the last turn."""
    asked: pd.DataFrame

    def copy(self) -> Turn:
        """With frames of its own, which may be edited, and don't keep the other copies' rows in memory."""
        arrived = None if self.arrived is None else self.arrived.copy()
        return Turn(self.place, arrived, self.asked.copy())

    def with_arrivals_reversed(self) -> Turn:
        return self if self.arrived is None else replace(self, arrived=self.arrived.iloc[::-1])


class PolicyObject:
    """One of the user's objects. Whatever goes wrong in it is told with its batch."""

    def __init__(self, call: LearnerCall, seed: int) -> None:
        self._name = call.learner.name
        self._reader = AnswerReader(call.variable.levels)
        self._rng = np.random.default_rng(seed)
        self._object = self._run("make", call.learner.function, self._rng, "the start")
        for method in ("choose", "update"):
            if not callable(getattr(self._object, method, None)):
                raise DesignError(
                    f"The learner {self._name} made {self._object!r:.80}, which has no method "
                    f"{method}(rows). Wrap it in a class that has choose(rows) and update(rows)."
                )

    def is_also(self, other: PolicyObject) -> bool:
        return self._object is other._object

    def draws_so_far(self) -> Any:
        """A value that changes whenever the object draws from its generator."""
        return self._rng.bit_generator.state

    def answer(self, turn: Turn) -> np.ndarray:
        """Codes (rows,), or probabilities (rows, levels)."""
        own = turn.copy()
        if own.arrived is not None:
            self._run("update", self._object.update, own.arrived, turn.place)
        answer = self._run("choose", self._object.choose, own.asked, turn.place)
        try:
            return self._reader.read(answer, len(turn.asked))
        except BadAnswer as fault:
            raise UndefinedDraw(
                f"At {turn.place}, choose() of the learner {self._name} returned {fault}"
            ) from None

    def _run(self, method: str, function: Callable[[Any], Any], argument: Any, place: str) -> Any:
        try:
            return function(argument)
        except Exception as error:
            raise UndefinedDraw(
                f"At {place}, {method}() of the learner {self._name} failed with "
                f"{type(error).__name__}: {error}"
            ) from error


@dataclass(frozen=True)
class Transcript:
    """All that one object was asked, and what it answered."""

    call: LearnerCall
    seed: int
    turns: list[Turn]
    answers: list[np.ndarray]

    def first_difference(self) -> Turn | None:
        """Where a new object with the same seed, which is asked the same, first answers otherwise."""
        twin = PolicyObject(self.call, self.seed)
        for turn, answer in zip(self.turns, self.answers, strict=True):
            if not are_same_answers(twin.answer(turn), answer):
                return turn
        return None

    def cold_start(self) -> int | None:
        """After how many rows the object last drew from its generator. None if `make` drew, as for a seed."""
        twin = PolicyObject(self.call, self.seed)
        if twin.draws_so_far() != np.random.default_rng(self.seed).bit_generator.state:
            return None
        n_rows = 0
        for turn in self.turns:
            before = twin.draws_so_far()
            twin.answer(turn)
            if twin.draws_so_far() != before:
                n_rows = int(turn.asked.index[-1]) + 1
        return n_rows

    def with_arrivals_reversed(self) -> Transcript:
        return replace(self, turns=[turn.with_arrivals_reversed() for turn in self.turns])


def are_same_answers(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and bool((np.abs(first - second) <= _SAME_PROBABILITY).all())
