"""One reader for every source of data, and a table that types a column only when it is asked for."""

from __future__ import annotations

import copy
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from artstat.data.answers import as_zero_one, yes_and_no
from artstat.data.column import Column, ValueLabels
from artstat.data.date_spellings import look_like_dates
from artstat.data.durations import TimeUnit
from artstat.data.io.files import read_file
from artstat.data.io.in_memory import frame_from_columns, frame_from_other_library
from artstat.data.io.sheets import Sheet
from artstat.data.labels import labelled_cells, labels_of, usually_shown
from artstat.data.levels import Level, level_codes
from artstat.data.numeric import column_numbers, stored_precision
from artstat.data.origin import COUNT_COLUMN, Origin
from artstat.data.ranks import column_ranks
from artstat.data.spellings import folded, number, shown
from artstat.data.stray_rows import stray_row
from artstat.data.twins import refuse_twins
from artstat.data.values import (
    ROUNDED_IDS,
    column_groups,
    column_texts,
    column_values,
    in_one_form,
    may_be_rounded,
    stray_text,
)
from artstat.errors import DataError, listing, suggestion
from artstat.language.advice import as_name
from artstat.language.expressions import level_text
from artstat.stored import Stored

SIMULATED = "simulated"
"""The header of the mark of made-up data. It is a column, since that stays with the rows through any file."""


def read_table(source: object, *, expected: Iterable[str] = ()) -> Table:
    """Read a data frame, an Arrow stream, a dict of columns, a file or a folder of Parquet files.

    `expected` names columns that will be asked for. It helps to find the header under a title.
    """
    if isinstance(source, Table):
        return source
    if isinstance(source, str | os.PathLike):
        names = [str(name) for name in expected]
        return Table(read_file(os.fsdecode(source), names))
    if isinstance(source, pd.DataFrame):
        frame = source
    elif isinstance(source, Mapping):
        frame = frame_from_columns(source)
    else:
        frame = frame_from_other_library(source)
    return Table(Sheet(frame))


class Table(Stored):
    """The user's data as it came, and ways to read its columns.

    `notes` gathers a sentence for each thing that was reinterpreted. What `numbers` and `values` return
    may be a read-only view of the user's own column.
    """

    may_go_on = False
    """Whether it is a user's log with no Time that is read for a look, so that more may be added to it."""
    _verbatim: frozenset[str] = frozenset()
    """The headers that the design reads as they stand: by each spelling, or by the codes behind labels."""
    _whole: Table | None = None
    _time_unit: TimeUnit | None = None
    """What lengths of time are read in, for a design with a Time."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._labels = sheet.frame.index  # the user's own index, where `frame` counts from 0
        self.notes: list[str] = list(sheet.notes)
        self.frame: pd.DataFrame = _with_plain_axes(sheet.frame)
        self._kept: dict[str, Column] | None = None  # the columns read so far, if this table keeps them
        self._headers: dict[str, list[str]] = {}  # by their folded spelling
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
        """Whether every row is marked as simulated, as those of the examples are."""
        marks = self.frame.get(SIMULATED)
        if not isinstance(marks, pd.Series) or marks.empty:
            return False
        first = marks.iloc[0]
        if str(first).lower() != "true":
            return False
        return bool((marks.eq(first) & marks.notna()).all())

    @property
    def is_from_counts(self) -> bool:
        """Whether `read_counts` made the rows, though they may have been through a file since."""
        return COUNT_COLUMN in self._headers or self.origin.is_from_counts

    @property
    def has_own_order(self) -> bool:
        """False if the rows' places are known to say nothing of when they were assigned."""
        return self._sheet.has_own_order and not self.is_from_counts

    @property
    def whole(self) -> Table:
        """The table of which this one shows some rows or cells, as for a look. Otherwise itself."""
        return self if self._whole is None else self._whole

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    # Finding columns and rows

    def find(self, name: str) -> str | None:
        """The header that is `name`, or else the only one that differs from it in case or spaces."""
        similar = self._headers.get(folded(str(name)), [])
        exact = [header for header in similar if header == name]
        matches = exact or similar
        if not matches:
            return None
        if len(set(matches)) > 1:
            raise DataError(f"{name!r} could be any of the columns {listing(matches)}. Rename all but one.")
        header = matches[0]
        if len(matches) > 1:
            raise DataError(
                f"The header {header!r} is a duplicate: {len(matches)} columns have it. "
                "Rename or remove all but one."
            )
        if not exact:
            self.note(f"Read the column {header!r} as {name!r}.")
        return header

    def require(self, name: str, role: str = "") -> str:
        """The header of a column that must be there. `role` says what it is, such as "the outcome"."""
        header = self.find(name)
        if header is not None:
            return header
        data = f"The data, {self._sheet.part}," if self._sheet.part else "The data"
        column = f"{name!r} ({role})" if role else repr(name)
        hint = suggestion(name, self.frame.columns)
        raise DataError(
            f"{data} has no column {column}.{hint} Its columns are {listing(self.frame.columns)}."
        )

    def where(self, position: int) -> str:
        """How a message names the row at this position."""
        row = f"row {position + 1}"
        if self._sheet.lines is not None:
            return f"{row} ({self._sheet.line_word} {self._sheet.lines[position]})"
        label = self._labels[position]
        if isinstance(label, int | np.integer) and label == position:
            return row
        return f"{row} (index {shown(label)})"

    def row_error(self, position: int, problem: str) -> DataError:
        """An error about a cell, which first blames the whole row if that seems not to be data."""
        kind = stray_row(self.frame, position)
        if kind is None:
            return DataError(problem)
        return DataError(f"In the data, {self.where(position)} looks like {kind}. Remove it. {problem}")

    def aligned(self, values: pd.Series, role: str) -> pd.Series:
        """A value for each row: by the index where pandas would match on it, or else by position."""
        own_index = self._labels
        their_index = values.index
        if their_index.equals(own_index):
            return values
        if their_index.is_unique and own_index.is_unique and own_index.isin(their_index).all():
            return values.reindex(own_index)
        positions = pd.RangeIndex(len(self))
        if positions.equals(their_index):
            return values
        if positions.equals(own_index) and their_index.is_monotonic_increasing:
            return values
        raise DataError(f"The index of {role} is not the data's. Compute it from the same data frame.")

    # Reading a column

    def codes(self, name: str, levels: Sequence[Level], needed: np.ndarray | bool = True) -> np.ndarray:
        """Each row's position in `levels`, or −1 if it is missing and not `needed`."""
        return level_codes(self._as_spelt(name), levels, needed)

    def numbers(self, name: str, *, allow_missing: bool, two_levels: bool | None = None) -> np.ndarray:
        """The column as finite float64, with NaN where it is missing.

        With `two_levels`, a factor of two words is 0 and 1, and so are labels that say no and yes. That is
        the default for what may be missing, which is an outcome.
        """
        if two_levels is None:
            two_levels = allow_missing
        if two_levels and allow_missing and self.require(name) not in self._verbatim:
            return self.outcomes(name)
        return column_numbers(self._column_noting_labels(name), allow_missing, two_levels)

    def outcomes(self, name: str) -> np.ndarray:
        """As `numbers`, for an outcome. A value that is labelled yes is 1, however the design reads it."""
        pair = yes_and_no(self.labels(name))
        if pair is not None:
            return as_zero_one(self.column(name), pair)
        return column_numbers(self._column_noting_labels(name), allow_missing=True, two_levels=True)

    def values(self, name: str) -> pd.Series:
        """The column as int64, float64, bool, a categorical, datetimes, or else `str` and None."""
        return column_values(self._column_noting_labels(name))

    def groups(self, name: str) -> pd.Series:
        """As `values`, for ids and categories: it stays text if numbers would merge 007 and 7.

        It refuses labels that differ only in case, such as north and North.
        """
        if self.require(name) in self._verbatim:
            return column_groups(self._as_spelt(name))
        column = self.column(name)
        groups = column_groups(column)
        if groups.dtype.kind == "O":
            refuse_twins(column.name, [text.strip() for text in column.texts])
        return groups

    def texts(self, name: str) -> pd.Series:
        """The column as stripped `str`, with None where it is empty, whatever it seems to hold."""
        return column_texts(self.column(name))

    def as_compared(self, name: str, written: Collection[str]) -> pd.Series:
        """As `values`, for comparing with the `written` texts. It gives value labels, if they are meant."""
        column = self.column(name)
        if column.labels:
            cells = labelled_cells(column, written)
            if cells is not None:
                return pd.Series(cells, dtype=object, name=column.name, copy=False)
        if not column.is_numeric:
            matching_texts = set(written) & set(column.texts)
            if any(_is_lost_as_number(text) for text in matching_texts):
                return self.texts(name)
        return column_groups(column)

    def ranks(self, name: str) -> np.ndarray | None:
        """Dense int64 ranks from 0 in the column's natural order, or None for text that has none."""
        return column_ranks(self.column(name))

    def places_in_order(self, name: str) -> np.ndarray | None:
        """For an ordered factor, each row's place among its levels, or NaN. None for any other column."""
        column = self.column(name)
        if not column.is_ordered_factor:
            return None
        places = column.series.cat.codes
        return places.where(column.series.notna()).to_numpy(float)

    # Questions about a column

    def labels(self, name: str) -> ValueLabels:
        """The column's value labels. The dict is empty if it has none."""
        return self._as_spelt(name).labels

    def shows_labels(self, name: str) -> bool:
        """Whether the user's own code would expect labels: the usual reader gives one for every row."""
        column = self._as_spelt(name)
        if not column.labels or not usually_shown(self.frame):
            return False
        return all(key in column.labels or key == "" for key in column.label_keys)

    def precision(self, name: str) -> float:
        """The relative rounding with which the column was stored."""
        return stored_precision(self._as_spelt(name).series)

    def holds_dates(self, name: str) -> bool:
        """Whether the column is text that looks like dates or times."""
        try:
            column = self.column(name)
            return column.series.dtype.kind in "OU" and look_like_dates(column.texts)
        except DataError:
            return False

    def refuse_rounded_ids(self, name: str) -> None:
        """Raise if the column has floats so large that they may have merged two ids."""
        column = self._as_spelt(name)
        is_rounded = may_be_rounded(column.series)
        if is_rounded.any():
            raise column.error_in_row(int(is_rounded.argmax()), f"names a group. {ROUNDED_IDS}")

    def refuse_stray_text(self, name: str, fix: str) -> None:
        """Raise if the column is text only because of a few cells among many numbers."""
        column = self.column(name)
        code = stray_text(column)
        if code is not None:
            raise column.error_for_code(
                code, f"is not a number, though nearly all its other values are. {fix}"
            )

    # Tables made from this one

    def as_users_log(self, verbatim: Iterable[str]) -> Table:
        """The same table, and the same notes, for a design that reads these headers as they stand."""
        other = copy.copy(self)
        other._verbatim = frozenset(verbatim)
        return other

    def with_time_unit(self, unit: TimeUnit | None) -> Table:
        """The same table, and the same notes, with its lengths of time read as numbers of this unit."""
        if unit == self._time_unit:
            return self
        other = copy.copy(self)
        other._time_unit = unit
        return other

    def only(self, rows: slice | np.ndarray) -> Table:
        """A table of these rows, which keep their place in the file, and with no notes yet."""
        lines = self._sheet.lines
        if lines is not None:
            lines = np.asarray(lines)[rows]
        frame = self._sheet.frame.iloc[rows]
        part = Table(replace(self._sheet, frame=frame, lines=lines, notes=[]))
        part._verbatim = self._verbatim
        part._time_unit = self._time_unit
        part._whole = self.whole
        return part

    def with_columns(self, numbers: Mapping[str, np.ndarray]) -> Table:
        """A table that reads these in place of some columns. It keeps what it reads, and its own notes."""
        other = copy.copy(self)
        other.notes = []
        other._kept = dict(self._kept or {})
        for header, values in numbers.items():
            other._kept[header] = Column(header, pd.Series(values), self.where, other.note, self.row_error)
        return other

    def with_blanks(self, hidden: Mapping[str, np.ndarray]) -> Table:
        """A table in which these cells, by header, are missing. It too keeps what it reads."""
        other = copy.copy(self)
        other._whole = self.whole
        other.frame = self.frame.copy(deep=False)
        other._kept = dict(self._kept or {})
        for header, rows in hidden.items():
            other._kept.pop(header, None)
            other.frame[header] = _with_ordinary_type(self.frame[header]).mask(rows)
        return other

    def column(self, name: str) -> Column:
        """The column as its distinct cells, with its text in one Unicode form."""
        return in_one_form(self._as_spelt(name))

    def _as_spelt(self, name: str) -> Column:
        header = self.require(name)
        if self._kept is None:
            return self._new_column(header)
        if header not in self._kept:
            self._kept[header] = self._new_column(header)
        return self._kept[header]

    def _new_column(self, header: str) -> Column:
        series = _with_ordinary_type(self.frame[header])
        if self.is_from_counts and has_fractions_as_categories(series):  # which only saves memory
            fractions = np.append(series.array.categories, np.nan)  # the code -1 picks the NaN
            series = pd.Series(fractions[series.array.codes], name=series.name, copy=False)
        if self._time_unit is not None:
            lengths = self._time_unit.lengths_in(series, self.frame, header)
            if lengths is not None:
                series = lengths
                self.note(f"Read the lengths of time in {header!r} as {self._time_unit.name}.")
        labels = labels_of(self.frame, header) if _may_have_labels(series) else {}
        decimal_comma = header in self._sheet.decimal_comma
        return Column(header, series, self.where, self.note, self.row_error, decimal_comma, labels)

    def _column_noting_labels(self, name: str) -> Column:
        column = self.column(name)
        if column.labels and column.is_numeric and yes_and_no(column.labels) is None:
            column.note(
                f"kept the numbers behind the value labels; in a formula, C({as_name(name)}) makes categories"
            )
        return column


def has_fractions_as_categories(series: pd.Series) -> bool:
    return isinstance(series.dtype, pd.CategoricalDtype) and series.dtype.categories.dtype.kind == "f"


def _may_have_labels(series: pd.Series) -> bool:
    """Labels stay in a frame's `attrs` when a column is recoded, and mean nothing for factors or times."""
    return series.dtype.kind in "iufOU" and not isinstance(series.dtype, pd.CategoricalDtype)


def _is_lost_as_number(text: str) -> bool:
    """Whether the text spells a number that is written otherwise, as 007 does."""
    value = number(text, ".")
    return value is not None and level_text(value) != text


def _with_plain_axes(frame: pd.DataFrame) -> pd.DataFrame:
    """The same cells under text headers and a RangeIndex. A named index becomes a column."""
    plain = frame.copy(deep=False)
    plain.index = pd.RangeIndex(len(frame))
    plain.columns = pd.Index([str(header) for header in frame.columns], dtype=object)
    for level, name in enumerate(frame.index.names):
        if name is None:
            continue
        taken = {folded(header) for header in plain.columns}
        if folded(str(name)) not in taken:
            plain[str(name)] = frame.index.get_level_values(level)
    return plain


def _with_ordinary_type(series: pd.Series) -> pd.Series:
    """Arrow dictionaries and times, and sparse columns, as their ordinary pandas equivalents."""
    if isinstance(series.dtype, pd.SparseDtype):
        return series.sparse.to_dense()
    if isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind not in "biufU":
        return series.array.__arrow_array__().to_pandas(date_as_object=False)
    return series
