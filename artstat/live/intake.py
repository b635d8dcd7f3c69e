"""Checking what a caller hands in.

A reader types a column by all its cells, so "01" is 1 among numbers and text among words. Each value
that the design reads is therefore stored in a form that reads the same in any company. Ids
keep their spelling, since a reader keeps 007 and 7 apart wherever they name groups.
"""

import datetime
import decimal
import functools
import math
import numbers
import os
import re
import uuid
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.nodes import Node, columns_of, label_number, ordered
from artstat.data.spellings import as_text, folded, shown
from artstat.data.table import Table, read_table
from artstat.data.values import EXACT_IN_FLOAT, ROUNDED_IDS, without_point_zero
from artstat.engine.setting import as_written
from artstat.errors import DataError, listing, suggestion
from artstat.language.expressions import level_text
from artstat.live.ledger import Value
from artstat.live.protocol import Protocol

Submitted = list[tuple[str, dict[str, Any]]]
"""Units, each with its covariates or its outcomes."""

_UNWRITABLE = re.compile("[\0\ud800-\udfff]")
_NUMERAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def plain(cell: object, what: str) -> Value:
    """A cell as JSON can hold it, with None for a missing one."""
    if cell is None or (pd.api.types.is_scalar(cell) and pd.isna(cell)):
        return None
    if isinstance(cell, bool | np.bool_):
        return bool(cell)
    if isinstance(cell, numbers.Integral) and not isinstance(cell, np.timedelta64):
        return int(cell)
    if isinstance(cell, float | np.floating | decimal.Decimal):
        if not math.isfinite(cell):
            raise DataError(f"{what} is {cell}, which is not finite. Give a finite number.")
        return float(cell)
    if not isinstance(cell, str | datetime.date | np.datetime64 | uuid.UUID):
        raise DataError(f"{what} must be a single number, text or date; got {cell!r:.80}.")
    text = as_text(cell)
    if _UNWRITABLE.search(text):
        raise DataError(f"{what} has a character that a file can't hold: {shown(text)}. Remove it.")
    return text.strip() or None


def unit_text(unit: object) -> str:
    """17, 17.0 and "17" are one unit."""
    value = plain(unit, "A unit's id")
    inexact = isinstance(value, float) and not (value.is_integer() and abs(value) < EXACT_IN_FLOAT)
    if value is None or isinstance(value, bool) or inexact:
        raise DataError(f"A unit's id must be text or an exact whole number; got {unit!r}.")
    return value if isinstance(value, str) else str(int(value))


@functools.lru_cache(maxsize=4096)
def _read_alone(name: str, text: str, as_number: bool) -> Value:
    table = read_table({name: [text]})
    return plain(
        (table.numbers(name, allow_missing=True) if as_number else table.values(name))[0], repr(name)
    )


def number(name: str, cell: object) -> float | None:
    value = plain(cell, repr(name))
    try:
        value = _read_alone(name, value, True) if isinstance(value, str) else value
        return None if value is None else float(value)
    except (DataError, OverflowError):
        raise DataError(f"{name!r} must be a finite number; got {shown(cell)}.") from None


def _compared_as_text(nodes: Iterable[Node]) -> set[str]:
    return {node.value for node in nodes if node.op == "label"}


def _could_merge(name: str, text: str, value: Value) -> DataError:
    return DataError(
        f"{name!r} is {text!r}, which is stored as {value!r}, so two groups could become one. Give it as "
        f"{level_text(value)}, or begin each id with a letter."
    )


class Intake:
    def __init__(self, protocol: Protocol, id_columns: frozenset[str]) -> None:
        self._protocol = protocol
        self._id_columns = id_columns
        self._read = {name for leaf in protocol.leaves for name in columns_of(leaf)} - set(protocol.outcomes)
        self._numeric = {leaf.value for leaf in protocol.leaves if leaf.op == "number"}
        self._clusters = {name for variable in protocol.assigned for name in variable.cluster}
        self._taken = {folded(column): column for column in protocol.columns}
        self._batch = protocol.batch.name if protocol.batch else None

    def covariates(self, unit: str, given: Mapping[str, Any]) -> dict[str, Value]:
        declared, stored = self._protocol.given_columns, {}
        try:
            for name, cell in given.items():
                if name not in declared and (taken := self._taken.get(folded(name))):
                    fix = f"Spell it {taken!r}" if taken in declared else "Rename it, or leave it out"
                    raise DataError(f"{name!r} can't be a covariate: the log has a column {taken!r}. {fix}.")
                is_read = name in self._read or name == self._batch
                stored[name] = self._settled(name, cell) if is_read else plain(cell, repr(name))
            if lacking := [name for name in self._protocol.covariates if stored.get(name) is None]:
                raise DataError(
                    f"The design needs a value for the covariate {listing(lacking)}. "
                    "If it can be unknown, give that a word of its own, such as 'unknown'."
                )
        except DataError as error:
            raise DataError(f"Unit {unit!r} was not assigned. {error}") from None
        return stored

    def _settled(self, name: str, cell: object) -> Value:
        """The form in which to store a value that the design reads."""
        given = plain(cell, repr(name))
        if name in self._id_columns and isinstance(given, float) and abs(given) >= EXACT_IN_FLOAT:
            raise DataError(f"{name!r} is {given!r}. {ROUNDED_IDS}")
        if name in self._numeric:
            value: Value = number(name, given)
            if not self._is_whole_id(name, given):
                return self._as_value(name, given, value)
        if isinstance(given, str):
            return self._settled_text(name, given)
        return self._as_value(name, given, given)

    def _settled_text(self, name: str, given: str) -> Value:
        written = self._written(name)
        text = str(as_written(given, written))
        value = _read_alone(name, given, False)
        if isinstance(value, str) or (value is None and text in written):
            return text
        if value is None:
            raise DataError(
                f"{name!r} is {text!r}, which a data file reads as missing. Use another word for it."
            )
        spelling = without_point_zero(text)
        if name in self._id_columns and _NUMERAL.fullmatch(text) and spelling != level_text(value):
            if text not in written and self._may_match_as_a_number(name, value):
                raise _could_merge(name, text, value)
            return spelling
        is_whole = re.fullmatch(r"\d+(\.0)?", text)
        if name in self._clusters and not is_whole and level_text(value) != text:
            raise _could_merge(name, text, value)
        return self._as_value(name, text, value)

    def _as_value(self, name: str, given: Value, value: Value) -> Value:
        """`value` is what a data file would make of the `given` cell."""
        if given in self._written(name) and level_text(value) != given:
            raise DataError(
                f"The design compares {name!r} with {given!r}, which a data file reads as {value!r}. "
                f"Compare with {level_text(value)} in the design, or use a word."
            )
        return int(value) if isinstance(value, int | float) and value % 1 == 0 else value

    def _written(self, name: str) -> set[str]:
        """The texts with which the design compares this covariate."""
        return self._protocol.graph.compared_text.get(name, set())

    def _is_whole_id(self, name: str, cell: object) -> bool:
        """It keeps every digit, even if the design also computes with it."""
        is_whole = isinstance(cell, int) or (
            isinstance(cell, str) and cell.isascii() and cell.strip().isdigit()
        )
        return name in self._id_columns and is_whole

    def _may_match_as_a_number(self, name: str, value: Value) -> bool:
        """A reader takes 007 for 7 if that merges no groups. Could a comparison then differ in the replay?"""
        nodes = ordered(self._protocol.plan.roots, through_summaries=True)
        if name not in _compared_as_text(nodes):
            return False
        if any(label_number(value) in node.value for node in nodes if node.op in ("constant", "position")):
            return True
        comparisons = (ordered([node], through_summaries=True) for node in nodes if node.op in ("==", "!="))
        return any(_compared_as_text(parts) > {name} for parts in comparisons)

    def outcomes(self, given: Mapping[str, Any]) -> dict[str, float]:
        """Those that are not missing."""
        declared = self._protocol.outcomes
        if not given:
            raise DataError(f"Give an outcome to record, such as {next(iter(declared))}=1.")
        for name in given:
            if name not in declared:
                raise DataError(
                    f"{name!r} is not an outcome of the design, which has {listing(declared)}."
                    f"{suggestion(name, declared)} Keep other measures in a table of your own, by unit."
                )
        return {name: value for name, cell in given.items() if (value := number(name, cell)) is not None}

    def units_table(self, source: Any, unit: str) -> Submitted:
        is_table = isinstance(source, str | os.PathLike | Mapping) or hasattr(source, "columns")
        if not is_table and isinstance(source, Iterable):
            source = {unit: source if hasattr(source, "__array__") else list(source)}
        declared = self._protocol.given_columns
        table = read_table(source, expected=[unit, *declared])
        names = {table.find(name): name for name in declared}
        columns = {}
        for header in table.frame.columns.drop(table.require(unit, "the units' ids")):
            name = names.get(table.require(header), header)
            if name in declared and name in self._numeric:
                read = table.numbers(name, allow_missing=True, two_levels=False).tolist()
                pairs = zip(table.frame[header].tolist(), read, strict=True)
                kept = [cell if self._is_whole_id(name, cell) else number for cell, number in pairs]
                columns[name] = np.array(kept, dtype=object)
            elif table.labels(header):
                columns[name] = table.as_compared(header, self._written(name))
            else:
                columns[name] = table.frame[header]
        return _by_unit(table, unit, columns)

    def outcomes_table(self, source: Any, unit: str) -> Submitted:
        declared = self._protocol.outcomes
        table = read_table(source, expected=[unit, *declared])
        present = [name for name in declared if table.find(name) is not None]
        if not present:
            table.require(next(iter(declared)), "an outcome of the design")
        # A factor's order could differ from one table to the next, and what is stored can't be changed.
        columns = {name: table.numbers(name, allow_missing=True, two_levels=False) for name in present}
        return _by_unit(table, unit, columns)


def _by_unit(table: Table, unit: str, columns: Mapping[str, Any]) -> Submitted:
    cells = {name: column.tolist() for name, column in columns.items()}
    submitted = []
    for row, cell in enumerate(table.frame[table.require(unit, "the units' ids")].tolist()):
        try:
            submitted.append((unit_text(cell), {name: column[row] for name, column in cells.items()}))
        except DataError as error:
            raise DataError(f"Column {unit!r}, {table.where(row)}: {error}") from None
    return submitted
