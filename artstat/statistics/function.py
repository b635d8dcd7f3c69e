"""A user's function of the DataFrame as the statistic."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.log import Log, decoded
from artstat.errors import ArtError, DataError
from artstat.language.variables import Variable
from artstat.statistics.base import EPSILON, Scorer, Statistic
from artstat.statistics.copies import Copies, count
from artstat.statistics.model import Model, why_withheld


class Function(Statistic):
    def __init__(self, function: Callable[[pd.DataFrame], Any]) -> None:
        self.function = function
        self.name = str(getattr(function, "__name__", type(function).__name__))

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        return _Calls(self, model, log)


def scale_free_tolerance(observed: float, typical: np.ndarray, largest_outcome: float) -> float:
    """For a statistic of unknown units, whose spread over the copies is the only sure scale."""
    finite = np.append(typical[np.isfinite(typical)], observed)
    spread = float(np.median(np.abs(np.diff(finite))) or np.ptp(finite)) if len(finite) > 1 else 0.0
    return 64 * EPSILON * abs(observed) + 1e-10 * spread + min(64 * EPSILON * largest_outcome, 1e-4 * spread)


class _Calls(Scorer):
    chunk, slow = 32, True

    def __init__(self, statistic: Function, model: Model, log: Log) -> None:
        self.statistic, self.variables, self.withheld = statistic, log.blueprint.variables, model.withheld
        self.movable = not getattr(statistic.function, "main_thread_only", False)
        self.largest = float(np.nanmax(np.abs(model.y)))
        self.rows = np.flatnonzero(~np.isnan(model.y[: log.n_rows]))
        self.frame = (
            _typed_frame(log, model.formula.columns(model.formula.response))
            .drop(columns=list(model.withheld))
            .iloc[self.rows]
            .reset_index(drop=True)
        )
        self.response = model.formula.aliases.get(model.formula.response) if model.parts == 1 else None
        if self.response is not None:
            self.frame[self.response] = model.y[self.rows]

    def __call__(self, copies: Copies) -> np.ndarray:
        values = np.empty(count(copies))
        for copy in range(len(values)):
            frame = self.frame.copy()  # the function may edit what it is given
            for name, drawn in copies.items():
                _set_columns(frame, self.variables[name], drawn[copy, self.rows])
            try:
                answer = self.statistic.function(frame)
            except Exception as error:
                if named := [column for column in self.withheld if repr(column) in str(error)]:
                    raise DataError(why_withheld(named)) from error
                raise
            values[copy] = self._number(answer)
        return values

    def _number(self, answer: Any) -> float:
        name = self.statistic.name
        try:
            number = float(np.asarray(None if isinstance(answer, str) else answer).item())
        except (TypeError, ValueError):
            raise ArtError(f"The statistic {name} must return one number; got {answer!r:.200}.") from None
        if np.isnan(number):
            raise ArtError(
                f"The statistic {name} returned NaN, perhaps for a copy with an empty level. No copy may be "
                "dropped, so make it return a fixed number, such as 0, in that case."
                + f" {why_withheld(self.withheld)}"
                * bool(self.withheld)
            )
        return number

    def tolerance(self, observed: float, typical: np.ndarray) -> float:
        return scale_free_tolerance(observed, typical, self.largest)


def _set_columns(frame: pd.DataFrame, variable: Variable, values: np.ndarray) -> None:
    for column, cells in decoded(variable, values).items():
        was_categorical = column in frame and isinstance(frame[column].dtype, pd.CategoricalDtype)
        frame[column] = (
            pd.Categorical(cells, variable.levels) if was_categorical and variable.levels else cells
        )


def _typed_frame(log: Log, responses: Sequence[str]) -> pd.DataFrame:
    """The whole table in order, with the design's columns under the design's names and spellings."""
    table, blueprint = log.table, log.blueprint
    known = [
        *responses,
        *(column for variable in blueprint.variables.values() for column in variable.columns),
    ]
    names = {table.find(name): name for name in known}
    nowhere = np.zeros(log.n_rows, dtype=bool)
    headers = table.frame.columns.drop_duplicates(keep=False)
    frame = pd.DataFrame({names.get(header, header): log.values(header, nowhere) for header in headers})
    if blueprint.batch is not None and blueprint.batch.name not in frame:
        frame[blueprint.batch.name] = log.batch_numbers()
    for variable in blueprint.assigned:
        _set_columns(frame, variable, log.assigned(variable.name))
    return frame
