"""What a user's function is given: their own columns, with the target's replaced by a copy's."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.arrays import Arrays, Coded
from artstat.data.codes import level_values
from artstat.data.log import Log
from artstat.errors import DataError
from artstat.language.variables import SIDES, Variable
from artstat.model_frame.columns import outcome_columns
from artstat.model_frame.copies import Copies
from artstat.model_frame.model import Model
from artstat.model_frame.precision import EPSILON

RESPONSE = "response_"
"""The column with the formula's left side, where that is computed."""


class UserFrames:
    """Makes the data for each call. It has the rows with an outcome, in the order of assignment.

    A column that the design or the formula spells differently from the data goes by both names.
    """

    def __init__(self, model: Model, log: Log) -> None:
        self.rows = np.flatnonzero(model.answered)
        columns = _columns_as_given(model, log)
        outcome_names = outcome_columns(model.formula, log)
        self.precision = max((log.table.precision(name) for name in outcome_names), default=EPSILON)
        """The coarsest rounding among the outcome's columns, which the function computes with."""
        columns.update(_columns_for_left_side(model, log, outcome_names, columns))
        self.spellings = {
            variable.name: _VariableSpelling(variable, log, columns) for variable in log.blueprint.assigned
        }
        _add_other_names(columns, outcome_names, log)

        self.frame = pd.DataFrame(columns).iloc[self.rows].reset_index(drop=True)
        for name, spelling in self.spellings.items():
            spelling.write(self.frame, log.assigned(name)[self.rows])

    def for_one_copy(self, copies: Copies, position: int) -> pd.DataFrame:
        frame = self.frame.copy()  # the function may edit what it is given
        for name, drawn in copies.items():
            values = drawn[position, self.rows]
            if name in self.spellings:
                self.spellings[name].write(frame, values)
            else:  # a propensity
                frame[name] = values
        return frame

    def for_all_copies(self, copies: Copies) -> Arrays:
        """Return arrays by name. The columns that the copies draw again have the shape (copies, rows)."""
        columns: dict[str, Any] = dict(self.frame.items())
        for name, drawn in copies.items():
            has_every_row = len(self.rows) == drawn.shape[1]
            values = drawn if has_every_row else drawn[:, self.rows]
            if name in self.spellings:
                columns.update(self.spellings[name].arrays(values))
            else:  # a propensity
                columns[name] = values
        return Arrays(columns, len(self.rows))


def _columns_as_given(model: Model, log: Log) -> dict[str, pd.Series]:
    """Return the columns whose headers are unique and not withheld, and the batch if the data lacks it."""
    table = log.table
    withheld = {table.require(name) for name in model.withheld}
    headers = table.frame.columns.drop_duplicates(keep=False).drop(list(withheld))
    columns = {}
    for header in headers:
        cells = _cells_as_given(log, header)
        if log.order is not None:
            cells = cells.take(log.order).reset_index(drop=True)
        columns[header] = cells
    batch = log.blueprint.batch
    if batch is not None and table.find(batch.name) is None:
        columns[batch.name] = pd.Series(log.batch_numbers())
    return columns


def _cells_as_given(log: Log, header: str) -> pd.Series:
    """Text files have no types, so their columns get the plainest that fits."""
    table = log.table
    if table.shows_labels(header):
        return table.as_compared(header, ())
    if table.typed_by_user:
        return table.frame[header]
    try:
        return table.groups(header)
    except DataError:  # an ambiguous column matters only to a function that reads it
        return table.texts(header)


def _columns_for_left_side(
    model: Model, log: Log, names: list[str], given: dict[str, pd.Series]
) -> dict[str, pd.Series]:
    """Return the columns to add or replace, so that the function can read the model's own outcomes."""
    table = log.table
    formula = model.formula
    is_rating = names != formula.columns(formula.response)
    by_part = model.y.reshape(model.parts, -1)
    outcomes = [pd.Series(y) for y in (by_part if is_rating else by_part[:1])]

    is_computed = formula.response not in formula.aliases
    if is_computed:
        new_names = [RESPONSE + side for side in SIDES] if is_rating else [RESPONSE]
        table.note(
            f"The statistic is given the columns as they are. It can read the formula's left side as "
            f"{' and '.join(map(repr, new_names))}."
        )
        return dict(zip(new_names, outcomes, strict=True))

    replaced = {}
    for name, y in zip(names, outcomes, strict=True):
        header = table.require(name)
        if model.shifted or not (table.typed_by_user or given[header].dtype.kind in "biuf"):
            replaced[header] = y
    return replaced


def _add_other_names(columns: dict[str, pd.Series], outcome_names: list[str], log: Log) -> None:
    """Let the outcome's and the design's columns go by those names too, beside their headers."""
    names = list(outcome_names)
    for variable in log.blueprint.variables.values():
        names.extend(variable.columns)
    for name in names:
        header = log.table.find(name)
        if header is not None and header in columns:
            columns[name] = columns[header]


class _VariableSpelling:
    """How the user's columns write an assigned variable's values."""

    def __init__(self, variable: Variable, log: Log, columns: dict[str, pd.Series]) -> None:
        self.variable = variable
        headers = [log.table.require(column) for column in variable.columns]
        self.names_by_side = [sorted(set(names)) for names in zip(variable.columns, headers, strict=True)]
        given = pd.concat([columns[header] for header in headers], ignore_index=True)
        self.float_type = given.dtype if given.dtype.kind == "f" else np.dtype(float)
        self.level_cells: pd.Index | None = None
        """The cell that stands for each level. None if the variable is continuous."""
        if variable.levels:
            codes = np.concatenate(variable.split(log.assigned(variable.name)))
            self.level_cells = _level_cells(variable.levels, given, codes)

    def arrays(self, values: np.ndarray) -> dict[str, Coded | np.ndarray]:
        """Return the variable's columns by name, from its codes or numbers in many copies."""
        arrays: dict[str, Coded | np.ndarray] = {}
        for names, side in zip(self.names_by_side, self.variable.split(values), strict=True):
            for name in names:
                arrays[name] = side if self.level_cells is None else Coded(self.level_cells, side)
        return arrays

    def write(self, frame: pd.DataFrame, values: np.ndarray) -> None:
        """Set the variable's columns in the frame, from its codes or numbers in one copy."""
        for names, side in zip(self.names_by_side, self.variable.split(values), strict=True):
            if self.level_cells is None:
                cells = pd.array(side, dtype=self.float_type)
            else:
                cells = self.level_cells.take(side)
            for name in names:
                frame[name] = pd.Series(cells, dtype=cells.dtype)


def _level_cells(levels: tuple[Any, ...], given: pd.Series, codes: np.ndarray) -> pd.Index:
    """Return a cell for each level, as the data spells it. One with no row, or two spellings, is as declared.

    So every copy writes a level in the same way, whichever rows had it.
    """
    spellings = pd.DataFrame({"code": codes, "cell": given}).drop_duplicates()
    spelt_one_way = spellings.drop_duplicates("code", keep=False)
    cells = level_values(levels).astype(object)
    cells[spelt_one_way["code"].to_numpy()] = spelt_one_way["cell"].to_numpy(dtype=object)
    return _in_type_of(given, cells)


def _in_type_of(given: pd.Series, cells: np.ndarray) -> pd.Index:
    """Return the cells in the column's own type if it can hold them, and otherwise in one that can."""
    if isinstance(given.dtype, pd.CategoricalDtype):
        known = list(given.dtype.categories)
        unknown = [cell for cell in cells if cell not in known]
        return pd.CategoricalIndex(cells, known + unknown, given.dtype.ordered)

    is_text = pd.api.types.infer_dtype(given) == "string"
    wanted = pd.Index([str(cell) for cell in cells] if is_text else cells, dtype=object)
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        typed = wanted.astype(given.dtype)
        # A narrow float may round a level, as the column itself does. Other types must keep it.
        if given.dtype.kind == "f" or typed.tolist() == wanted.tolist():
            return typed
    return wanted.infer_objects()
