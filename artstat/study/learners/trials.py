"""Running a few of a learner's objects on a log, to see how they behave."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.plan import assignment_plan
from artstat.data.log import Log
from artstat.engine.laws.base import UndefinedDraw
from artstat.engine.learners.calls import Transcript, are_same_answers
from artstat.engine.learners.objects import PolicyObjects
from artstat.engine.learners.running import LearnerLaw
from artstat.engine.samplers.plain import fill
from artstat.engine.setting import make_setting
from artstat.engine.streams import stream
from artstat.engine.trace import Trace
from artstat.engine.walk import Walk

_SEEDS_FOR_WEIGHTS = 16
"""Weights count as free of the seed if so many objects agree. A coin of 0.1 in each of three batches then
goes unseen less than once in 100 times."""


@dataclass(frozen=True)
class FreeRun:
    """Some objects that each followed its own choices, with the outcomes as observed."""

    codes: np.ndarray
    """(objects, rows)"""
    transcript: Transcript
    """The first object's."""


class Trials:
    """Their seeds are always the same, so what they find follows from the design and the log alone."""

    def __init__(self, graph: Graph, log: Log, rule: LearnerLaw) -> None:
        self._rule = rule
        self._plan = assignment_plan(graph, [rule])
        self._setting = make_setting(self._plan, log)
        self._rng = stream(0, "learner")

    def _objects_of(self, walk: Walk) -> PolicyObjects:
        objects = walk.history[self._rule.call.summary]
        assert isinstance(objects, PolicyObjects)
        return objects

    @np.errstate(all="ignore")
    def weights(self) -> tuple[np.ndarray, Transcript] | None:
        """Its probabilities along the log (levels, rows), or None if they depend on its seed.

        An object that chooses levels may rely on being shown its own, so the trial ends at the first.
        """
        trace = Trace(self._plan, self._setting, _SEEDS_FOR_WEIGHTS, self._rng)
        objects = self._objects_of(trace)
        probabilities = np.empty((self._rule.size, self._setting.n_rows))
        for rows in trace:
            weights = rows.value(self._rule.parameters[0])
            if objects.chose_levels or not _are_same_in_all_copies(weights):
                return None
            probabilities[:, rows.index] = weights[..., 0]
        return probabilities, objects.transcript

    @np.errstate(all="ignore")
    def agreed_weights(self, n_objects: int, first_row: int) -> np.ndarray | None:
        """What objects that are shown the log all answer, from this row on: (levels, rows).

        A level that they choose has the weight 1. It is None if they differ, or can't be shown the log.
        """
        agreed = []
        try:
            for rows in Trace(self._plan, self._setting, n_objects, self._rng):
                weights = rows.value(self._rule.parameters[0])
                if rows.index.start < first_row:
                    continue
                if not _are_same_in_all_copies(weights):
                    return None
                agreed.append(weights[..., 0])
        except UndefinedDraw:  # they rely on being shown the levels that they chose
            return None
        return np.hstack(agreed)

    def free_run(self, n_objects: int) -> FreeRun:
        walk = Walk(self._plan, self._setting, n_objects, self._rng)
        codes = fill(walk, self._rng).values[self._rule.name]
        return FreeRun(codes, self._objects_of(walk).transcript)

    def learns_in_order(self) -> bool:
        """Whether the order of the rows that `update` gets matters.

        This breaks the promise that they come in order, so it is tried only where theirs is in doubt.
        """
        backwards = self.free_run(1).transcript.with_arrivals_reversed()
        try:
            return backwards.first_difference() is not None
        except UndefinedDraw:  # the object relies on that promise
            return True

    def first_batches(self, n_objects: int) -> Iterator[np.ndarray]:
        """The levels' counts in the first batch, from one fresh object after another, so many at a time."""
        while True:
            with np.errstate(all="ignore"):
                _, law = next(Trace(self._plan, self._setting, n_objects, self._rng).conditionals())
                codes = law.sample(n_objects, self._rng)
            yield from (np.bincount(column, minlength=self._rule.size) for column in codes.T)


def _are_same_in_all_copies(weights: np.ndarray) -> bool:
    """For weights of the shape (levels, rows, copies)."""
    return are_same_answers(weights, np.broadcast_to(weights[..., :1], weights.shape))
