"""Checking the ids and covariates that a caller hands in, and choosing how to store them.

The reader of a data file types a column by all its cells, so "01" is 1 among numbers and text among words.
Each value that the design reads is therefore stored in a form that reads the same in any company. Ids keep
their spelling, since the reader keeps 007 and 7 apart wherever they name groups.
"""

import datetime
import decimal
import functools
import math
import numbers
import os
import re
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from artstat.compiler.nodes import Node, columns_of, label_number, ordered
from artstat.data.dates import date_instants
from artstat.data.io.in_memory import is_stream
from artstat.data.spellings import as_text, folded, shown
from artstat.data.table import Table, read_table
from artstat.data.values import EXACT_IN_FLOAT, ROUNDED_IDS, without_point_zero
from artstat.engine.setting import as_written
from artstat.errors import DataError, listing
from artstat.language.expressions import level_text
from artstat.language.text import composed
from artstat.live.design import LiveDesign
from artstat.live.tables import Value

_UNWRITABLE = re.compile("[\0\ud800-\udfff]")
"""The null character, which ends a text in C, and surrogates, which UTF-8 can't encode."""
_NUMERAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_WHOLE_NUMERAL = re.compile(r"\d+(\.0)?")


class Submission(NamedTuple):
    """A unit's id, with its covariates or its outcomes by name."""

    unit: str
    cells: dict[str, Any]


def unit_text(unit: object) -> str:
    """Return a unit's id as it is stored. 17, 17.0 and "17" are one unit."""
    value = json_value(unit, "A unit's id")
    if isinstance(value, str):
        return value
    is_inexact = isinstance(value, float) and not (value.is_integer() and abs(value) < EXACT_IN_FLOAT)
    if value is None or isinstance(value, bool) or is_inexact:
        raise DataError(f"A unit's id must be text or an exact whole number; got {unit!r}.")
    return str(int(value))


def json_value(cell: object, subject: str) -> Value:
    """Return a cell as JSON can hold it, or None if it is missing. A message calls the cell `subject`."""
    if cell is None or (pd.api.types.is_scalar(cell) and pd.isna(cell)):
        return None
    if isinstance(cell, bool | np.bool_):
        return bool(cell)
    if isinstance(cell, numbers.Integral) and not isinstance(cell, np.timedelta64):
        return int(cell)
    if isinstance(cell, float | np.floating | decimal.Decimal):
        if not math.isfinite(cell):
            raise DataError(f"{subject} is {cell}, which is not finite. Give a finite number.")
        return float(cell)
    return _json_text(cell, subject)


def _json_text(cell: object, subject: str) -> str | None:
    """Return a text, a date or a UUID as text, or None if it is blank."""
    if not isinstance(cell, str | datetime.date | np.datetime64 | uuid.UUID):
        raise DataError(f"{subject} must be a single number, text or date; got {cell!r:.80}.")
    text = as_text(cell)
    if _UNWRITABLE.search(text):
        raise DataError(f"{subject} has a character that a file can't hold: {shown(text)}. Remove it.")
    return text.strip() or None


@functools.lru_cache(maxsize=4096)  # each text is read as a table, and a covariate's texts recur
def _read_alone(name: str, text: str, as_number: bool) -> Value:
    """Return what a data file makes of this text, if it is the only cell in its column."""
    table = read_table({name: [text]})
    column = table.numbers(name, allow_missing=True) if as_number else table.values(name)
    return json_value(column[0], repr(name))


def finite_number(name: str, cell: object) -> float | None:
    """Return a cell of the column `name` as a number, or None if it is missing."""
    value = json_value(cell, repr(name))
    try:
        if isinstance(value, str):
            value = _read_alone(name, value, as_number=True)
        return None if value is None else float(value)
    except (DataError, OverflowError):
        raise DataError(f"{name!r} must be a finite number; got {shown(cell)}.") from None


def in_time_unit(design: LiveDesign, cells: Mapping[str, Any]) -> dict[str, Any]:
    """Return the cells, with each length of time as a number in the unit of any Time of the design."""
    converted = dict(cells)
    if design.time_unit is None:
        return converted
    for name, cell in cells.items():
        is_spelt_out = isinstance(cell, str) and folded(name) in design.time_unit.waits
        if is_spelt_out or isinstance(cell, datetime.timedelta | np.timedelta64):
            lengths = design.time_unit.lengths_in(pd.Series([cell]), pd.DataFrame(), name)
            if lengths is not None:
                converted[name] = float(lengths.iloc[0])
    return converted


class InputReader:
    """Reads the covariates of one experiment, from keywords or from a table.

    `id_columns` are the covariates that keep their spelling, as the file's header lists them.
    """

    def __init__(self, design: LiveDesign, id_columns: frozenset[str]) -> None:
        self._design = design
        self._id_columns = id_columns
        self._log_columns = {folded(column): column for column in design.columns}
        self._read_as_numbers = {leaf.value for leaf in design.leaves if leaf.op == "number"}
        self._cluster_columns = {name for variable in design.assigned for name in variable.cluster}
        self._read_by_design = {name for leaf in design.leaves for name in columns_of(leaf)}
        self._read_by_design -= set(design.outcomes)
        self._time_name = None if design.time is None else design.time.name
        if self._time_name is not None:
            self._read_by_design.discard(self._time_name)  # `entering.py` reads it
        if design.batch is not None:
            self._read_by_design.add(design.batch.name)

    # One unit's covariates

    def covariates(self, unit: str, given: Mapping[str, Any]) -> dict[str, Value]:
        """Return a new unit's covariates as they are to be stored."""
        stored = {}
        try:
            for name, cell in in_time_unit(self._design, given).items():
                self._refuse_taken_name(name)
                value = json_value(cell, repr(name))
                if name in self._read_by_design:
                    value = self._stable_form(name, value)
                stored[name] = value
            self._refuse_missing_covariates(stored)
        except DataError as error:
            raise DataError(f"Unit {unit!r} was not assigned. {error}") from None
        return stored

    def in_one_form(self, stored: dict[str, Value], is_logged: Callable[[str], bool]) -> dict[str, Value]:
        """Return the covariates with their text composed, so that two Unicode forms make one group.

        A spelling that `is_logged` already stays, since its group has been drawn under it.
        """
        respelled = dict(stored)
        for name in self._id_columns:
            text = stored[name]
            if not isinstance(text, str) or text == composed(text) or text in self._compared_texts(name):
                continue
            if not is_logged(text):
                respelled[name] = composed(text)
        return respelled

    def _refuse_taken_name(self, name: str) -> None:
        """Refuse an undeclared covariate whose name would be taken for one of the log's own columns."""
        declared = self._design.given_columns
        if name in declared:
            return
        taken = self._log_columns.get(folded(name))
        if taken:
            fix = f"Spell it {taken!r}" if taken in declared else "Rename it, or leave it out"
            raise DataError(f"{name!r} can't be a covariate: the log has a column {taken!r}. {fix}.")

    def _refuse_missing_covariates(self, stored: dict[str, Value]) -> None:
        missing = [name for name in self._design.covariates if stored.get(name) is None]
        if missing:
            raise DataError(
                f"The design needs a value for the covariate {listing(missing)}. "
                "If it can be unknown, give that a word of its own, such as 'unknown'."
            )

    def _stable_form(self, name: str, given: Value) -> Value:
        """Return a form of the value that an analysis will read as the design did, whatever rows follow."""
        if name in self._id_columns and isinstance(given, float) and abs(given) >= EXACT_IN_FLOAT:
            raise DataError(f"{name!r} is {given!r}. {ROUNDED_IDS}")
        if name in self._read_as_numbers:
            number = finite_number(name, given)
            if not self._is_whole_id(name, given):
                return self._stable_value(name, given, number)
        if isinstance(given, str):
            return self._stable_text(name, given)
        return self._stable_value(name, given, given)

    def _stable_text(self, name: str, given: str) -> Value:
        """Return the stable form of a text, which a data file may read as a word, a number or a gap."""
        compared = self._compared_texts(name)
        text = str(as_written(given, compared))
        as_read = _read_alone(name, given, as_number=False)
        if isinstance(as_read, str):
            return text
        if as_read is not None:
            return self._stable_numeral(name, text, as_read)
        if text in compared:
            return text
        raise DataError(f"{name!r} is {text!r}, which a data file reads as missing. Use another word for it.")

    def _stable_numeral(self, name: str, text: str, as_read: Value) -> Value:
        """Return the stable form of a text that a data file reads as a number or a truth value."""
        spelling = without_point_zero(text)
        if name in self._id_columns and _NUMERAL.fullmatch(text) and spelling != level_text(as_read):
            # An id such as 007, which keeps its spelling.
            if text not in self._compared_texts(name) and self._may_match_as_a_number(name, as_read):
                raise _groups_could_merge(name, text, as_read)
            return spelling
        is_respelled = not _WHOLE_NUMERAL.fullmatch(text) and level_text(as_read) != text
        if name in self._cluster_columns and is_respelled:
            raise _groups_could_merge(name, text, as_read)
        return self._stable_value(name, text, as_read)

    def _stable_value(self, name: str, given: Value, as_read: Value) -> Value:
        """Return `as_read`, which is what a data file makes of `given`, with a whole number as an int."""
        if given in self._compared_texts(name) and level_text(as_read) != given:
            raise DataError(
                f"The design compares {name!r} with {given!r}, which a data file reads as {as_read!r}. "
                f"Compare with {level_text(as_read)} in the design, or use a word."
            )
        if isinstance(as_read, int | float) and as_read % 1 == 0:
            return int(as_read)
        return as_read

    def _compared_texts(self, name: str) -> set[str]:
        """Return the texts with which the design compares this covariate."""
        return self._design.graph.compared_text.get(name, set())

    def _is_whole_id(self, name: str, cell: object) -> bool:
        """Return whether it is an id of digits. That keeps them all, even if the design computes with it."""
        if name not in self._id_columns:
            return False
        if isinstance(cell, str):
            return cell.isascii() and cell.strip().isdigit()
        return isinstance(cell, int)

    def _may_match_as_a_number(self, name: str, number: Value) -> bool:
        """Return whether a comparison could differ in the replay, should that read an id as this number.

        A data file's 007 is read as 7 if that merges no groups.
        """
        nodes = ordered(self._design.plan.roots, through_summaries=True)
        if name not in _read_as_labels(nodes):
            return False
        label = label_number(number)
        for node in nodes:
            if node.op in ("constant", "position") and label in node.value:
                return True
        return _is_compared_with_another_column(name, nodes)

    # Tables of many units

    def units_table(self, source: Any, unit_column: str) -> list[Submission]:
        """Return each unit with its covariates, from a table, a file or a list of ids. None may repeat."""
        declared = self._design.given_columns
        table = read_table(_ids_as_table(source, unit_column), expected=[unit_column, *declared])
        table = table.with_time_unit(self._design.time_unit)
        declared_names = {table.find(name): name for name in declared}
        unit_header = table.require(unit_column, "the units' ids")
        columns = {}
        for header in table.frame.columns.drop(unit_header):
            name = declared_names.get(table.require(header), header)
            columns[name] = self._covariate_column(table, header, name)
        submitted = submissions(table, unit_column, columns)
        _refuse_repeated_units(submitted)
        return submitted

    def _covariate_column(self, table: Table, header: str, name: str) -> Any:
        """Return the cells under `header`, as an array or a series. The log calls the column `name`."""
        if name == self._time_name:
            return moments_in(table, header)
        time_unit = self._design.time_unit
        if time_unit is not None and folded(name) in time_unit.waits:
            return table.numbers(header, allow_missing=True, two_levels=False)
        if name in self._design.given_columns and name in self._read_as_numbers:
            as_numbers = table.numbers(name, allow_missing=True, two_levels=False).tolist()
            cells = []
            for cell, number in zip(table.frame[header].tolist(), as_numbers, strict=True):
                cells.append(cell if self._is_whole_id(name, cell) else number)
            return np.array(cells, dtype=object)
        compared = self._compared_texts(name)
        if table.labels(header) and (compared or table.column(header).is_numeric):
            return table.as_compared(header, compared)
        return table.frame[header]


def moments_in(table: Table, header: str) -> Any:
    """Return a column of times, as dates or as numbers."""
    dates = date_instants(table.column(header))
    if dates is None:
        return table.numbers(header, allow_missing=True, two_levels=False)
    return dates


def _read_as_labels(nodes: Iterable[Node]) -> set[str]:
    """Return the columns that these nodes read as text."""
    return {node.value for node in nodes if node.op == "label"}


def _is_compared_with_another_column(name: str, nodes: list[Node]) -> bool:
    """Return whether some comparison among the nodes reads both this column and another as text."""
    for node in nodes:
        if node.op in ("==", "!="):
            compared = _read_as_labels(ordered([node], through_summaries=True))
            if name in compared and len(compared) > 1:
                return True
    return False


def _groups_could_merge(name: str, text: str, as_read: Value) -> DataError:
    return DataError(
        f"{name!r} is {text!r}, which is stored as {as_read!r}, so two groups could become one. Give it as "
        f"{level_text(as_read)}, or begin each id with a letter."
    )


def _ids_as_table(source: Any, unit_column: str) -> Any:
    """Return a list of ids as a table of one column, and any other source as it is."""
    is_table = isinstance(source, str | os.PathLike | Mapping) or hasattr(source, "columns")
    is_table = is_table or (is_stream(source) and not hasattr(source, "__array__"))  # a column has both
    if is_table or not isinstance(source, Iterable):
        return source
    if hasattr(source, "__array__"):
        return {unit_column: source}
    return {unit_column: list(source)}


def submissions(table: Table, unit_column: str, columns: Mapping[str, Any]) -> list[Submission]:
    """Return each row of the table as its unit's id and its cells in these columns."""
    cells_by_name = {name: column.tolist() for name, column in columns.items()}
    ids = table.frame[table.require(unit_column, "the units' ids")].tolist()
    submitted = []
    for row, given_id in enumerate(ids):
        try:
            unit = unit_text(given_id)
        except DataError as error:
            raise DataError(f"Column {unit_column!r}, {table.where(row)}: {error}") from None
        cells = {name: column[row] for name, column in cells_by_name.items()}
        submitted.append(Submission(unit, cells))
    return submitted


def _refuse_repeated_units(submitted: list[Submission]) -> None:
    counts = Counter(submission.unit for submission in submitted)
    if len(counts) < len(submitted):
        unit, count = counts.most_common(1)[0]
        raise DataError(f"Unit {unit!r} is listed {count} times, so none was assigned. List it once.")
