"""What a simulation asks of a response, and what it tells it."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.codes import decoded
from artstat.errors import ArtError, DataError
from artstat.language.blueprint import Blueprint

Assigned = Mapping[str, np.ndarray]
"""Each assigned variable's codes or numbers, with shape (rows, experiments)."""
Draw = Callable[[slice, Assigned], Any]
"""Gives the outcomes of a stretch of rows in every experiment, row by row."""


@dataclass(frozen=True)
class Cohort:
    """What a response may know of the experiments before they start."""

    blueprint: Blueprint
    n: int
    experiments: int
    given: Mapping[str, np.ndarray]
    """The covariates and the batches."""
    rng: np.random.Generator
    events: Counter[str] = field(default_factory=Counter)
    """Rows that the user should hear of, counted under a description such as "were left missing"."""


class ResponseModel:
    """A response that works from the design's own codes, which spares it a DataFrame at every step."""

    def prepare(self, cohort: Cohort) -> Draw:
        """The function that draws this cohort's outcomes."""
        raise NotImplementedError

    def undeclared_outcomes(self) -> list[str]:
        """The names of what it gives, where the design declares no outcome."""
        return ["y"]


Response = ResponseModel | Callable[[pd.DataFrame, np.random.Generator], Any]


def response_columns(cohort: Cohort, index: slice, assigned: Assigned) -> dict[str, np.ndarray]:
    """A stretch of rows as the log's columns and `t`, with the experiments side by side."""
    columns = {"t": np.repeat(np.arange(index.start, index.stop), cohort.experiments)}
    for name, values in cohort.given.items():
        columns[name] = values[index].repeat(cohort.experiments)
    for name, values in assigned.items():
        columns |= decoded(cohort.blueprint.variables[name], values.ravel())
    return columns


def prepared_response(response: Any, cohort: Cohort) -> Draw:
    """Any kind of response, as the function that draws this cohort's outcomes."""
    if isinstance(response, ResponseModel):
        return response.prepare(cohort)
    is_built_in = str(getattr(response, "__module__", "")).startswith("artstat.planning")
    if is_built_in and hasattr(response, "__name__"):
        raise ArtError(f"Call {response.__name__} with its arguments, as in {response.__name__}(...).")
    function = response.start(cohort.n, cohort.experiments) if hasattr(response, "start") else response
    if not callable(function):
        raise ArtError(
            "response must be one of artstat.responses, or a function (rows, rng) -> outcomes; "
            f"got {response!r:.80}."
        )

    def draw(index: slice, assigned: Assigned) -> Any:
        experiment_of_row = None
        if cohort.experiments > 1:
            experiment_of_row = np.tile(np.arange(cohort.experiments), index.stop - index.start)
        rows = pd.DataFrame(response_columns(cohort, index, assigned), index=experiment_of_row, copy=False)
        return function(rows, cohort.rng)

    return draw


def checked_outcomes(answer: Any, count: int) -> np.ndarray:
    """A response's answer for one outcome, which must be `count` numbers."""
    try:
        values = np.asarray(answer, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"The response must return numbers; got {answer!r:.200}.") from None
    is_column = values.shape in ((count,), (count, 1))
    is_one_number = values.shape == () and answer is not None  # NumPy reads None as NaN
    if not is_column and not (is_one_number and count == 1):
        raise DataError(
            f"The response must return one outcome for each of the {count} rows that it is given; "
            f"got shape {values.shape}. Draw with size=len(rows)."
        )
    if np.isinf(values).any():
        raise DataError("The response returned an infinite outcome. Use NaN for a missing one.")
    return values
