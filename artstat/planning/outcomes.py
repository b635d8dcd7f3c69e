"""Responses made of a predictor and noise.

A checkpoint knows a response by its repr, so these classes keep their names and their fields' order.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from artstat.compiler.values import level_position
from artstat.engine.responding import Assigned, Cohort, Draw, ResponseModel
from artstat.errors import ArtError, DesignError, listing, number, suggestion
from artstat.language.variables import Variable
from artstat.stored import Stored

Predict = Callable[[slice, Assigned], np.ndarray]
"""Gives a value for a stretch of rows, in an array that broadcasts to the shape (rows, experiments)."""

_ROUNDING = 1e-9  # a rate that drifts to exactly 0 or 1 may pass it in its last bits


class Predictor(Protocol):
    """The part of a response that isn't noise: each row's mean, rate or log odds."""

    def prepare(self, cohort: Cohort) -> Predict: ...


@dataclass(frozen=True)
class Regression(ResponseModel, Stored):
    """A model from `artstat.responses`. Pass it to `simulate` or `power`."""

    family: str
    """The predictor gives the mean for "normal", the log odds for "logistic", the rate for "bernoulli"."""
    predictor: Predictor
    sd: float = 0.0
    change: float = 0.0
    """How far the predictor drifts between the first row and the last."""
    steps: int | None = None
    """The number of equal stretches within which it doesn't drift. With None, each row is one."""

    def prepare(self, cohort: Cohort) -> Draw:
        predict = self.predictor.prepare(cohort)
        drift = drift_by_row(cohort.n, self.change, self.steps)

        def draw(rows: slice, assigned: Assigned) -> np.ndarray:
            predicted = predict(rows, assigned) + drift[rows]
            return self._add_noise(predicted.ravel(), cohort.rng)

        return draw

    def prepare_means(self, cohort: Cohort) -> Predict:
        """Return the function that gives each row's expected outcome."""
        from scipy.special import expit

        predict = self.predictor.prepare(cohort)
        drift = drift_by_row(cohort.n, self.change, self.steps)

        def mean_of(rows: slice, assigned: Assigned) -> np.ndarray:
            predicted = predict(rows, assigned) + drift[rows]
            return expit(predicted) if self.family == "logistic" else predicted

        return mean_of

    def _add_noise(self, predicted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        size = len(predicted)
        if self.family == "normal":
            return predicted + self.sd * rng.standard_normal(size)
        if self.family == "logistic":
            return rng.logistic(size=size) < predicted
        if self.change and (np.abs(predicted - 0.5) > 0.5 + _ROUNDING).any():
            raise ArtError(f"A drift of {self.change:g} takes a rate outside 0 to 1. Make it smaller.")
        return rng.random(size) < predicted


def drift_by_row(n: int, change: float, steps: int | None) -> np.ndarray:
    """Return what is added to each row's predictor, with shape (rows, 1)."""
    n_steps = steps or n
    step_of_row = np.arange(n) * n_steps // n
    last_step = max(n_steps - 1, 1)
    return change * step_of_row[:, None] / last_step


@dataclass(frozen=True)
class LevelValues(Stored):
    """A predictor that has one value for each level of an assigned variable."""

    values: float | list[float] | dict[Any, float]
    """One number for all levels, a list in the declared order, or a dict by level."""
    by: str | None
    """The variable's name. With None, the design must assign only one that has levels."""
    others: float | None
    """The value of a level that the dict leaves out."""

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
        """Check that a user's values lie from `least` to `most`. A message calls each of them `what`."""

        def checked(value: Any) -> float:
            return number(value, what, least, most)

        if others is not None:
            others = checked(others)
        if isinstance(given, Mapping) or hasattr(given, "to_dict"):  # a Series is read as a dict
            return cls({level: checked(value) for level, value in given.items()}, by, others)
        if isinstance(given, Iterable) and not isinstance(given, str):
            return cls([checked(value) for value in given], by, others)
        return cls(checked(given), by, others)

    @property
    def numbers(self) -> list[float]:
        """All that were given, in no order."""
        if isinstance(self.values, dict):
            given = list(self.values.values())
        elif isinstance(self.values, list):
            given = self.values
        else:
            given = [self.values]
        return given if self.others is None else [*given, self.others]

    def prepare(self, cohort: Cohort) -> Predict:
        if isinstance(self.values, float):
            constant = np.full((1, cohort.experiments), self.values)
            return lambda rows, assigned: constant

        variable = _variable_with_levels(cohort, self.by, paired=False)
        if isinstance(self.values, dict):
            by_code = _values_from_dict(self.values, self.others, variable)
        else:
            by_code = _values_from_list(np.array(self.values), variable)
        return lambda rows, assigned: by_code[assigned[variable.name]]


def _values_from_dict(values: dict[Any, float], others: float | None, variable: Variable) -> np.ndarray:
    by_code = np.full(len(variable.levels), np.nan if others is None else others)
    for level, value in values.items():
        by_code[_level_code(level, variable)] = value
    left_out = [variable.levels[code] for code in np.flatnonzero(np.isnan(by_code))]
    if left_out:
        raise DesignError(f"The response has no value for {listing(left_out)}. Add each, or others=.")
    return by_code


def _values_from_list(values: np.ndarray, variable: Variable) -> np.ndarray:
    levels = variable.levels
    if values.size != len(levels):
        raise DesignError(
            f"The response has {values.size} values, but {variable.name!r} has {len(levels)} "
            f"levels: {listing(levels)}. Give one for each."
        )
    return values


def _level_code(level: Any, variable: Variable) -> int:
    """Return a level's position. R's names and JSON's keys are text even when the levels are numbers."""
    texts = [str(known) for known in variable.levels]
    if isinstance(level, str) and level in texts:
        return texts.index(level)
    return level_position(level, variable.levels, variable.name)


@dataclass(frozen=True)
class ConjointUtility(Stored):
    """A predictor of the choice between two profiles: the left one's utility minus the right one's."""

    main: float
    interaction: float
    x: str
    z: str

    def prepare(self, cohort: Cohort) -> Predict:
        x = _variable_with_levels(cohort, self.x, paired=True)
        z = _variable_with_levels(cohort, self.z, paired=True)
        utility = np.zeros((len(x.levels), len(z.levels)))
        utility[0, :] += self.main
        utility[:, 0] += self.main
        utility[0, 1:2] += self.interaction  # a slice, since z may have no second level

        # The axes are x's left level, x's right, z's left and z's right. A pair's code runs over two of them.
        left = utility[:, None, :, None]
        right = utility[None, :, None, :]
        by_codes = (left - right).reshape(x.size, z.size)
        return lambda rows, assigned: by_codes[assigned[x.name], assigned[z.name]]


def _variable_with_levels(cohort: Cohort, name: str | None, paired: bool) -> Variable:
    """Return the assigned variable that a response names, or the only one that it could mean."""
    candidates = {}
    for variable in cohort.blueprint.assigned:
        if variable.levels and variable.paired == paired:
            candidates[variable.name] = variable

    kind = "Paired variable" if paired else "unpaired variable with levels"
    if not candidates:
        raise DesignError(f"The design assigns no {kind}, which this response needs. Use linear or logistic.")
    if name is None:
        if len(candidates) > 1:
            raise DesignError(f"Say with by= which of {listing(candidates)} the response depends on.")
        return next(iter(candidates.values()))
    if name not in candidates:
        raise DesignError(
            f"The response names {name!r}, but the design assigns no such {kind}."
            f"{suggestion(name, candidates)} Choose from {listing(candidates)}."
        )
    return candidates[name]
