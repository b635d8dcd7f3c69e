"""What a user's function is given: their own columns, with the target's replaced."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.arrays import Arrays, Coded
from artstat.data.log import Log, level_values
from artstat.errors import DataError
from artstat.language.variables import SIDES, Variable
from artstat.statistics.columns import outcome_columns
from artstat.statistics.copies import Copies
from artstat.statistics.model import Model
from artstat.statistics.rounding import EPSILON

RESPONSE = "response_"
"""The column with the formula's left side, where that is computed."""


class Frames:
    """Each has the rows with an outcome, in order. A column with two spellings goes by both."""

    def __init__(self, model: Model, log: Log) -> None:
        table, blueprint, formula = log.table, log.blueprint, model.formula
        self.rows = np.flatnonzero(model.answered)
        headers = table.frame.columns.drop_duplicates(keep=False).drop(
            list({table.require(name) for name in model.withheld})
        )
        columns = {header: _as_given(log, header) for header in headers}
        if blueprint.batch is not None and table.find(blueprint.batch.name) is None:
            columns[blueprint.batch.name] = pd.Series(log.batch_numbers())
        responses = outcome_columns(formula, log)
        self.precision = max((table.precision(name) for name in responses), default=EPSILON)

        is_rated = responses != formula.columns(formula.response)
        outcomes = [pd.Series(y) for y in model.y.reshape(model.parts, -1)[: 1 + is_rated]]
        if formula.response not in formula.aliases:
            names = [RESPONSE + side for side in SIDES] if is_rated else [RESPONSE]
            columns |= zip(names, outcomes, strict=True)
            log.table.note(
                f"The statistic is given the columns as they are. It can read the formula's left side as "
                f"{' and '.join(map(repr, names))}."
            )
        else:
            for own, y in zip(map(table.require, responses), outcomes, strict=True):
                if model.shifted or not (table.typed_by_user or columns[own].dtype.kind in "biuf"):
                    columns[own] = y

        self.assigned = {v.name: _Spelling(v, log, columns) for v in blueprint.assigned}
        known = [*responses, *(column for v in blueprint.variables.values() for column in v.columns)]
        for name in known:
            if (header := table.find(name)) in columns:
                columns[name] = columns[header]
        self.frame = pd.DataFrame(columns).iloc[self.rows].reset_index(drop=True)
        for name, spelling in self.assigned.items():
            spelling.fill(self.frame, log.assigned(name)[self.rows])

    def of(self, copies: Copies, copy: int) -> pd.DataFrame:
        frame = self.frame.copy()  # the function may edit what it is given
        for name, drawn in copies.items():
            if name in self.assigned:
                self.assigned[name].fill(frame, drawn[copy, self.rows])
            else:  # a propensity
                frame[name] = drawn[copy, self.rows]
        return frame

    def together(self, copies: Copies) -> Arrays:
        """The same for many copies. The columns that they redraw have the shape (copies, rows)."""
        sources: dict[str, Any] = dict(self.frame.items())
        for name, drawn in copies.items():
            values = drawn if len(self.rows) == drawn.shape[1] else drawn[:, self.rows]
            sources |= self.assigned[name].columns(values) if name in self.assigned else {name: values}
        return Arrays(sources, len(self.rows))


def _as_given(log: Log, header: str) -> pd.Series:
    """Text files have no types, so their columns get the plainest that fits."""
    table = log.table
    if table.shows_labels(header):
        cells = table.as_compared(header, ())
    elif table.typed_by_user:
        cells = table.frame[header]
    else:
        try:
            cells = table.groups(header)
        except DataError:  # an ambiguous column matters only to a function that reads it
            cells = table.texts(header)
    return cells if log.order is None else cells.take(log.order).reset_index(drop=True)


class _Spelling:
    """How the user's columns write an assigned variable's values."""

    def __init__(self, variable: Variable, log: Log, columns: dict[str, pd.Series]) -> None:
        self.variable, self.size = variable, len(variable.levels)
        headers = [log.table.require(column) for column in variable.columns]
        self.names = [{*pair} for pair in zip(variable.columns, headers, strict=True)]
        given = pd.concat([columns[header] for header in headers], ignore_index=True)
        self.float_type = given.dtype if given.dtype.kind == "f" else np.dtype(float)
        if self.size:
            codes = np.concatenate(variable.split(log.assigned(variable.name)))
            self.cells = _level_cells(variable.levels, given, codes)

    def columns(self, values: np.ndarray) -> dict[str, Coded | np.ndarray]:
        return {
            name: Coded(self.cells, side) if self.size else side
            for names, side in zip(self.names, self.variable.split(values), strict=True)
            for name in sorted(names)
        }

    def fill(self, frame: pd.DataFrame, values: np.ndarray) -> None:
        for names, side in zip(self.names, self.variable.split(values), strict=True):
            cells = self.cells.take(side) if self.size else pd.array(side, dtype=self.float_type)
            for name in sorted(names):
                frame[name] = pd.Series(cells, dtype=cells.dtype)


def _level_cells(levels: tuple[Any, ...], given: pd.Series, codes: np.ndarray) -> pd.Index:
    """A cell for each level, of the column's type. One with no row, or two spellings, is as declared."""
    spelt = pd.DataFrame({"code": codes, "cell": given}).drop_duplicates().drop_duplicates("code", keep=False)
    cells = level_values(levels).astype(object)
    cells[spelt["code"].to_numpy()] = spelt["cell"].to_numpy(dtype=object)
    if isinstance(given.dtype, pd.CategoricalDtype):
        known = list(given.dtype.categories)
        categories = known + [cell for cell in cells if cell not in known]
        return pd.CategoricalIndex(cells, categories, given.dtype.ordered)
    is_text = pd.api.types.infer_dtype(given) == "string"
    wanted = pd.Index([str(cell) for cell in cells] if is_text else cells, dtype=object)
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        typed = wanted.astype(given.dtype)
        if given.dtype.kind == "f" or typed.tolist() == wanted.tolist():
            return typed
    return wanted.infer_objects()
