"""Responses made of a predictor and noise."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from artstat.compiler.values import level_position
from artstat.engine.simulation import Assigned, Cohort, Draw, ResponseModel
from artstat.errors import ArtError, DesignError, listing, number, suggestion
from artstat.language.variables import Variable
from artstat.stored import Stored

Predict = Callable[[slice, Assigned], np.ndarray]
"""Gives a value for each row and experiment."""


class Predictor(Protocol):
    def prepare(self, cohort: Cohort) -> Predict: ...


@dataclass(frozen=True)
class Regression(ResponseModel, Stored):
    """A model from `artstat.responses`. Pass it to `simulate` or `power`."""

    family: str
    predictor: Predictor
    sd: float = 0.0
    change: float = 0.0
    steps: int | None = None

    def prepare(self, cohort: Cohort) -> Draw:
        predict, rng = self.predictor.prepare(cohort), cohort.rng
        steps = self.steps or cohort.n
        shift = self.change * (np.arange(cohort.n) * steps // cohort.n)[:, None] / max(steps - 1, 1)

        def draw(index: slice, assigned: Assigned) -> np.ndarray:
            value = (predict(index, assigned) + shift[index]).ravel()
            if self.family == "normal":
                return value + self.sd * rng.standard_normal(len(value))
            if self.family == "logistic":
                return rng.logistic(size=len(value)) < value
            if self.change and (np.abs(value - 0.5) > 0.5 + 1e-9).any():
                raise ArtError(f"A drift of {self.change:g} takes a rate outside 0 to 1. Make it smaller.")
            return rng.random(len(value)) < value

        return draw


def _with_levels(cohort: Cohort, name: str | None, paired: bool) -> Variable:
    fitting = {v.name: v for v in cohort.blueprint.assigned if v.levels and v.paired == paired}
    if name is None and len(fitting) == 1:
        return next(iter(fitting.values()))
    if name in fitting:
        return fitting[name]
    kind = "Paired variable" if paired else "unpaired variable with levels"
    if not fitting:
        raise DesignError(f"The design assigns no {kind}, which this response needs. Use linear or logistic.")
    if name is None:
        raise DesignError(f"Say with by= which of {listing(fitting)} the response depends on.")
    raise DesignError(
        f"The response names {name!r}, but the design assigns no such {kind}."
        f"{suggestion(name, fitting)} Choose from {listing(fitting)}."
    )


@dataclass(frozen=True)
class LevelValues(Stored):
    values: float | list[float] | dict[Any, float]
    by: str | None
    others: float | None

    @classmethod
    def of(
        cls,
        given: Any,
        by: str | None,
        others: Any,
        what: str,
        least: float = -math.inf,
        most: float = math.inf,
    ) -> LevelValues:
        def checked(value: Any) -> float:
            return number(value, what, least, most)

        others = None if others is None else checked(others)
        if isinstance(given, Mapping) or hasattr(given, "to_dict"):
            return cls({level: checked(value) for level, value in given.items()}, by, others)
        if isinstance(given, Iterable) and not isinstance(given, str):
            return cls([checked(value) for value in given], by, others)
        return cls(checked(given), by, others)

    def prepare(self, cohort: Cohort) -> Predict:
        if isinstance(self.values, float):
            everywhere = np.full((1, cohort.experiments), self.values)
            return lambda index, assigned: everywhere
        variable = _with_levels(cohort, self.by, paired=False)
        table = self._table(variable)
        return lambda index, assigned: table[assigned[variable.name]]

    def _table(self, variable: Variable) -> np.ndarray:
        levels = variable.levels
        if isinstance(self.values, dict):
            table = np.full(len(levels), np.nan if self.others is None else self.others)
            for level, value in self.values.items():
                table[_position(level, variable)] = value
            if absent := [level for level, value in zip(levels, table, strict=True) if np.isnan(value)]:
                raise DesignError(f"The response has no value for {listing(absent)}. Add each, or others=.")
            return table
        if np.size(self.values) != len(levels):
            raise DesignError(
                f"The response has {np.size(self.values)} values, but {variable.name!r} has {len(levels)} "
                f"levels: {listing(levels)}. Give one for each."
            )
        return np.array(self.values)


def _position(level: Any, variable: Variable) -> int:
    """R's names and JSON's keys are text even when the levels are numbers."""
    texts = [str(known) for known in variable.levels]
    if isinstance(level, str) and level in texts:
        return texts.index(level)
    return level_position(level, variable.levels, variable.name)


@dataclass(frozen=True)
class ConjointUtility(Stored):
    main: float
    interaction: float
    x: str
    z: str

    def prepare(self, cohort: Cohort) -> Predict:
        x, z = (_with_levels(cohort, name, paired=True) for name in (self.x, self.z))
        utility = np.zeros((len(x.levels), len(z.levels)))
        utility[0, :] += self.main
        utility[:, 0] += self.main
        utility[0, 1:2] += self.interaction
        table = (utility[:, None, :, None] - utility[None, :, None, :]).reshape(x.size, z.size)
        return lambda index, assigned: table[assigned[x.name], assigned[z.name]]
