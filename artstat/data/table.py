"""One reader for every source of data, and a table that types a column only when it is asked for."""

from __future__ import annotations

import copy
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.column import Column
from artstat.data.dates import look_like_dates
from artstat.data.io.arrow import to_pandas
from artstat.data.io.files import read_file
from artstat.data.io.header import Sheet
from artstat.data.labels import labelled_cells, labels_of, usually_shown
from artstat.data.levels import Level, level_codes
from artstat.data.numeric import column_numbers, stored_precision
from artstat.data.origin import Origin
from artstat.data.ranks import column_ranks
from artstat.data.spellings import folded, number, shown
from artstat.data.stray_rows import stray_row
from artstat.data.values import (
    ROUNDED_IDS,
    column_groups,
    column_values,
    may_be_rounded,
    stray_text,
    stripped_text,
)
from artstat.errors import DataError, listing, suggestion
from artstat.language.advice import as_name
from artstat.language.expressions import level_text
from artstat.stored import Stored

SIMULATED = "simulated"
"""A column, since that stays with the rows through any file."""


class Table(Stored):
    """The user's data as it came, and ways to read its columns.

    `notes` gathers a sentence for each thing that was reinterpreted. What `numbers` and `values` return
    may be a read-only view of the user's own column.
    """

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._labels = sheet.frame.index
        self.notes: list[str] = list(sheet.notes)
        self.frame: pd.DataFrame = _with_plain_axes(sheet.frame)
        self._kept: dict[str, Column] | None = None
        self._headers: dict[str, list[str]] = {}
        for header in self.frame.columns:
            self._headers.setdefault(folded(header), []).append(header)

    def __len__(self) -> int:
        return len(self.frame)

    def __repr__(self) -> str:
        return f"<Table of {len(self):,} rows: {listing(self.frame.columns)}>"

    @property
    def origin(self) -> Origin:
        return Origin.of(self.frame)

    @property
    def typed_by_user(self) -> bool:
        """Whether the cells came with types of their own, rather than all as text."""
        return not self._sheet.all_text

    @property
    def is_simulated(self) -> bool:
        """Whether the rows say so, as the examples' do."""
        cells = self.frame.get(SIMULATED)
        if not isinstance(cells, pd.Series) or cells.empty or str(cells.iloc[0]).lower() != "true":
            return False
        return bool((cells.eq(cells.iloc[0]) & cells.notna()).all())

    def find(self, name: str) -> str | None:
        """The header that is `name`, or else the only one that differs from it in case or spaces."""
        similar = self._headers.get(folded(str(name)), [])
        matches = [header for header in similar if header == name] or similar
        if len(set(matches)) > 1:
            raise DataError(f"{name!r} could be any of the columns {listing(matches)}. Rename all but one.")
        if len(matches) > 1:
            raise DataError(
                f"The header {matches[0]!r} is a duplicate: {len(matches)} columns have it. "
                "Rename or remove all but one."
            )
        if matches and matches[0] != name:
            self.note(f"Read the column {matches[0]!r} as {name!r}.")
        return matches[0] if matches else None

    def require(self, name: str, role: str = "") -> str:
        """As `find`, for a column that must be there. `role` says what it is, such as "the outcome"."""
        header = self.find(name)
        if header is None:
            part = f", {self._sheet.part}," if self._sheet.part else ""
            raise DataError(
                f"The data{part} has no column {name!r}{f' ({role})' if role else ''}."
                f"{suggestion(name, self.frame.columns)} Its columns are {listing(self.frame.columns)}."
            )
        return header

    def where(self, position: int) -> str:
        """How a message names the row at this position."""
        row = f"row {position + 1}"
        if self._sheet.lines is not None:
            return f"{row} ({self._sheet.line_word} {self._sheet.lines[position]})"
        label = self._labels[position]
        if isinstance(label, int | np.integer) and label == position:
            return row
        return f"{row} (index {shown(label)})"

    def row_names(self) -> np.ndarray | None:
        """The numbers that pandas or R gave the rows, from an unnamed index or a file's first column."""
        if "Unnamed: 0" in self.frame.columns[:1] and not self.frame.columns.has_duplicates:
            names = pd.to_numeric(self.frame["Unnamed: 0"], errors="coerce")
        else:
            names = self._labels if self._labels.name is None else pd.Index([], dtype=object)
        return names.to_numpy(np.int64) if names.dtype.kind == "i" and not names.hasnans else None

    def row_error(self, position: int, problem: str) -> DataError:
        """An error about a cell, which first blames the whole row if that seems not to be data."""
        if kind := stray_row(self.frame, position):
            return DataError(f"In the data, {self.where(position)} looks like {kind}. Remove it. {problem}")
        return DataError(problem)

    def codes(self, name: str, levels: Sequence[Level]) -> np.ndarray:
        """Each row's position in `levels`, in the smallest signed integer type."""
        return level_codes(self._column(name), levels)

    def numbers(self, name: str, *, allow_missing: bool, two_levels: bool | None = None) -> np.ndarray:
        """The column as finite float64, with NaN where it is missing.

        With `two_levels`, a factor of two words is 0 and 1. That is the default for what may be missing,
        which is an outcome.
        """
        two_levels = allow_missing if two_levels is None else two_levels
        return column_numbers(self._noting_labels(name), allow_missing, two_levels)

    def values(self, name: str) -> pd.Series:
        """The column as int64, float64, bool, a categorical, datetimes, or else `str` and None."""
        return column_values(self._noting_labels(name))

    def labels(self, name: str) -> dict[float, str]:
        """The column's value labels; empty if it has none."""
        return self._column(name).labels

    def as_compared(self, name: str, written: Collection[str]) -> pd.Series:
        """As `values`, for comparing with text: a labelled column gives its labels, if they are meant."""
        column = self._column(name)
        if column.labels and (cells := labelled_cells(column, written)) is not None:
            return pd.Series(cells, dtype=object, name=column.name, copy=False)
        if not column.is_numeric and any(
            _is_lost_as_number(text) for text in set(written) & set(column.texts)
        ):
            return self.texts(name)
        return self.groups(name)

    def groups(self, name: str) -> pd.Series:
        """As `values`, for ids and categories: it stays text if numbers would merge 007 and 7."""
        return column_groups(self._column(name))

    def refuse_rounded_ids(self, name: str) -> None:
        column = self._column(name)
        is_rounded = may_be_rounded(column.series)
        if is_rounded.any():
            raise column.error_at(int(is_rounded.argmax()), f"names a group. {ROUNDED_IDS}")

    def shows_labels(self, name: str) -> bool:
        """Whether the user's own code would expect labels: the usual reader gives one for every row."""
        column = self._column(name)
        labelled = usually_shown(self.frame) and bool(column.labels)
        return labelled and all(float(text) in column.labels for text in column.texts)

    def precision(self, name: str) -> float:
        """The relative rounding with which the column was stored."""
        return stored_precision(self._column(name).series)

    def holds_dates(self, name: str) -> bool:
        """Whether the column is text that looks like dates or times."""
        try:
            column = self._column(name)
            return column.series.dtype.kind in "OU" and look_like_dates(column.texts)
        except DataError:
            return False

    def refuse_stray_text(self, name: str, fix: str) -> None:
        """Raise if the column is text only because of a few cells among many numbers."""
        column = self._column(name)
        if (slot := stray_text(column)) is not None:
            raise column.error(slot, f"is not a number, though nearly all its other values are. {fix}")

    def texts(self, name: str) -> pd.Series:
        """The column as stripped `str`, with None where it is empty, whatever it seems to hold."""
        column = self._column(name)
        return pd.Series(stripped_text(column), dtype=object, name=column.name, copy=False)

    def ranks(self, name: str) -> np.ndarray | None:
        """Dense int64 ranks from 0 in the column's natural order; None for text that has none."""
        return column_ranks(self._column(name))

    def places_in_order(self, name: str) -> np.ndarray | None:
        """For an ordered factor, each row's place among its levels, or NaN. None for any other column."""
        series = self._column(name).series
        return (
            series.cat.codes.where(series.notna()).to_numpy(float)
            if getattr(series.dtype, "ordered", 0)
            else None
        )

    def aligned(self, values: pd.Series, role: str) -> pd.Series:
        """A value for each row: by the index where pandas would match on it, or else by position."""
        index, labels = values.index, self._labels
        if index.equals(labels):
            return values
        if index.is_unique and labels.is_unique and labels.isin(index).all():
            return values.reindex(labels)
        if pd.RangeIndex(len(self)).equals(index) or (
            pd.RangeIndex(len(self)).equals(labels) and index.is_monotonic_increasing
        ):
            return values
        raise DataError(f"The index of {role} is not the data's. Compute it from the same data frame.")

    def only(self, rows: slice | np.ndarray) -> Table:
        """A table of these rows, which keep their place in the file, and with no notes yet."""
        lines = None if self._sheet.lines is None else np.asarray(self._sheet.lines)[rows]
        return Table(replace(self._sheet, frame=self._sheet.frame.iloc[rows], lines=lines, notes=[]))

    def with_columns(self, numbers: Mapping[str, np.ndarray]) -> Table:
        """A table that reads these in place of some columns. It keeps what it reads, and its own notes."""
        other = copy.copy(self)
        other.notes, other._kept = [], dict(self._kept or {})
        for header, values in numbers.items():
            other._kept[header] = Column(header, pd.Series(values), self.where, other.note, self.row_error)
        return other

    def with_blanks(self, hidden: Mapping[str, np.ndarray]) -> Table:
        """A table in which these cells, by header, are missing. It too keeps what it reads."""
        other = copy.copy(self)
        other.frame = self.frame.copy(deep=False)
        other._kept = {header: kept for header, kept in (self._kept or {}).items() if header not in hidden}
        for header, rows in hidden.items():
            other.frame[header] = _without_arrow_types(self.frame[header]).mask(rows)
        return other

    def _column(self, name: str) -> Column:
        header = self.require(name)
        if self._kept is None:
            return self._read(header)
        if header not in self._kept:
            self._kept[header] = self._read(header)
        return self._kept[header]

    def _read(self, header: str) -> Column:
        series = _without_arrow_types(self.frame[header])
        labels = labels_of(self.frame, header) if series.dtype.kind in "iuf" else {}
        decimal_comma = header in self._sheet.decimal_comma
        return Column(header, series, self.where, self.note, self.row_error, decimal_comma, labels)

    def _noting_labels(self, name: str) -> Column:
        column = self._column(name)
        if column.labels:
            column.note(
                f"kept the numbers behind the value labels; in a formula, C({as_name(name)}) makes categories"
            )
        return column

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)


def read_table(source: object, *, expected: Iterable[str] = ()) -> Table:
    """Read a data frame (pandas, polars or Arrow), a dict of columns or a file.

    `expected` names columns that will be asked for. It helps to find the header under a title.
    """
    if isinstance(source, Table):
        return source
    if isinstance(source, str | os.PathLike):
        return Table(read_file(os.fsdecode(source), [str(name) for name in expected]))
    if isinstance(source, pd.DataFrame):
        return Table(Sheet(source))
    if isinstance(source, Mapping):
        return Table(Sheet(_from_columns(source)))
    return Table(Sheet(_from_other_library(source)))


def _is_lost_as_number(text: str) -> bool:
    value = number(text, ".")
    return value is not None and level_text(value) != text


def _with_plain_axes(frame: pd.DataFrame) -> pd.DataFrame:
    """Text headers and a RangeIndex, sharing the cells. A named index becomes a column."""
    plain = frame.copy(deep=False)
    plain.index = pd.RangeIndex(len(frame))
    plain.columns = pd.Index([str(header) for header in frame.columns], dtype=object)
    for level, name in enumerate(frame.index.names):
        if name is not None and folded(str(name)) not in map(folded, plain.columns):
            plain[str(name)] = frame.index.get_level_values(level)
    return plain


def _without_arrow_types(series: pd.Series) -> pd.Series:
    """Arrow dictionaries and times, and sparse columns, as their ordinary pandas equivalents."""
    if isinstance(series.dtype, pd.SparseDtype):
        return series.sparse.to_dense()
    if isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind not in "biufU":
        return series.array.__arrow_array__().to_pandas(date_as_object=False)
    return series


def _from_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    """Columns are matched by position, never by the index of a Series."""
    series = {}
    for name, cells in columns.items():
        listed = pd.api.types.is_list_like(cells, allow_sets=False) and not isinstance(cells, Mapping)
        try:
            if not listed:
                raise TypeError(type(cells).__name__)
            series[name] = _as_series(cells).reset_index(drop=True)
        except (TypeError, ValueError, ImportError) as error:
            raise DataError(f"Column {name!r} must be a list or array with one value per row.") from error
    if len({len(cells) for cells in series.values()}) > 1:
        lengths = ", ".join(f"{name!r} has {len(cells):,}" for name, cells in series.items())
        raise DataError(f"Every column needs the same number of rows, but {lengths}.")
    return pd.DataFrame(series, copy=False)


def _as_series(cells: Any) -> pd.Series:
    if hasattr(cells, "to_pandas"):
        return pd.Series(to_pandas(cells), copy=False)
    if hasattr(cells, "dtype"):
        return pd.Series(cells, copy=False)
    listed = list(cells)
    series = pd.Series(listed)
    # Beside a None, pandas makes floats of whole numbers, and so would merge long ids.
    if may_be_rounded(series).any() and any(isinstance(cell, int | np.integer) for cell in listed):
        return pd.Series(listed, dtype=object)
    return series


def _from_other_library(source: Any) -> pd.DataFrame:
    kind = type(source).__name__
    frame = None
    try:
        source = source.collect() if kind == "LazyFrame" else source
        if hasattr(source, "to_pandas"):
            try:
                frame = to_pandas(source)
            except ImportError:  # polars converts through pyarrow, which may be absent
                frame = _from_columns(source.to_dict(as_series=False))
    except Exception as error:  # the other library's own error types
        raise DataError(f"Can't turn this {kind} into a pandas DataFrame: {error}") from error
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            "The data must be a data frame (pandas, polars or Arrow), a dict of columns "
            f"or the path of a file; got {kind}."
        )
    return frame
