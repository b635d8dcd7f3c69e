"""Running a few of a learner's objects on a log, to see how they behave."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.plan import assignment_plan
from artstat.data.log import Log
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
    chose_levels: bool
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

        An object that chooses levels is never shown others than its own, so the trial ends at the first.
        """
        trace = Trace(self._plan, self._setting, _SEEDS_FOR_WEIGHTS, self._rng)
        objects = self._objects_of(trace)
        probabilities = np.empty((self._rule.size, self._setting.n_rows))
        for rows in trace:
            weights = rows.value(self._rule.parameters[0])
            first = np.broadcast_to(weights[..., :1], weights.shape)
            if objects.chose_levels or not are_same_answers(weights, first):
                return None
            probabilities[:, rows.index] = weights[..., 0]
        return probabilities, objects.transcript

    def free_run(self, n_objects: int) -> FreeRun:
        walk = Walk(self._plan, self._setting, n_objects, self._rng)
        codes = fill(walk, self._rng).values[self._rule.name]
        objects = self._objects_of(walk)
        return FreeRun(codes, objects.chose_levels, objects.transcript)

    def first_batches(self, n_objects: int) -> Iterator[np.ndarray]:
        """The levels' counts in the first batch, from one fresh object after another, so many at a time."""
        while True:
            with np.errstate(all="ignore"):
                _, law = next(Trace(self._plan, self._setting, n_objects, self._rng).conditionals())
                codes = law.sample(n_objects, self._rng)
            yield from (np.bincount(column, minlength=self._rule.size) for column in codes.T)
