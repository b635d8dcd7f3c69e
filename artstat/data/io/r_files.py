"""Read the data frames in R's .rds and .RData files, leaving their other objects alone.

rdata parses the file. Its conversion to pandas is not used, since that loses value labels and repeated
headers, and fails on many other objects that a workspace may hold.
"""

import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.durations import with_difftime_units
from artstat.data.io.packing import refuse_too_many_cells
from artstat.data.io.sheets import Sheet, WantedTable
from artstat.data.io.text import decode
from artstat.data.labels import with_labels
from artstat.errors import DataError, optional_module
from artstat.system.cautions import silencing

RObject = Any
"""An object as rdata's parser gives it."""

_WORKSPACE_START = re.compile(rb"RD[XAB][23]\r?\n")
_OBJECT_START = re.compile(
    rb"X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n"
)  # binary or ASCII, and a version
_SECONDS_PER_DAY = 86_400
_MICROSECONDS_PER_SECOND = 1e6
_LONGEST_REASON = 100  # characters of rdata's message


def is_r_workspace(raw: bytes) -> bool:
    return bool(_WORKSPACE_START.match(raw))


def is_r_object(raw: bytes) -> bool:
    return bool(_OBJECT_START.match(raw))


def read_r_file(raw: bytes, wanted: WantedTable) -> Sheet:
    rdata = optional_module("rdata", "files", "Reading R's files")
    with silencing():  # about the file's extension, and unmarked encodings
        parsed = _parse(rdata, raw)
        reader = _RObjectReader(rdata, parsed.extra.encoding)
        objects = reader.entries(parsed.object) if is_r_workspace(raw) else {"": parsed.object}
        frames = {name: value for name, value in objects.items() if reader.is_data_frame(value)}
        if not frames:
            raise DataError("it holds no data frame. Save one with saveRDS().")
        headers = {name: reader.attribute(frame, "names") for name, frame in frames.items()}
        chosen = wanted.named_in_path(frames, "data frame") or wanted.best_match(headers, "data frame")
        sheet = Sheet(reader.data_frame(frames[chosen]))
    if len(frames) > 1:
        sheet.part = f"the data frame {chosen!r}"
        sheet.notes.append(f"Read the data frame {chosen!r}, one of {len(frames)} in the file.")
    return sheet


def _parse(rdata: Any, raw: bytes) -> Any:
    constructors = dict(rdata.parser.DEFAULT_ALTREP_MAP)
    limit = _SequenceLimit(len(raw))
    for kind in (b"compact_intseq", b"compact_realseq"):
        constructors[kind] = functools.partial(limit.expand, constructors[kind])
    try:
        return rdata.parser.parse_data(raw, altrep_constructor_dict=constructors)
    except (NotImplementedError, KeyError) as error:
        reason = str(error)[:_LONGEST_REASON]
        raise DataError(
            f"it is damaged, or holds a kind of object that only R reads ({reason}). Save the "
            "data frame alone with saveRDS(), or as CSV."
        ) from error


class _SequenceLimit:
    """Counts the cells of a file's sequences, since R stores 1:n as three numbers however large n is."""

    def __init__(self, file_size: int) -> None:
        self._file_size = file_size
        self._n_cells = 0.0

    def expand(self, constructor: Callable[[RObject], Any], sequence: RObject) -> Any:
        length = sequence.value[0]
        self._n_cells += abs(length)
        refuse_too_many_cells(self._n_cells, self._file_size)
        return constructor(sequence)


class _RObjectReader:
    """Gives the parsed objects of one file their meaning as columns."""

    def __init__(self, rdata: Any, encoding: str | None) -> None:
        self._convert_char = rdata.conversion.convert_char
        is_ascii_or_unknown = encoding in (None, "ANSI_X3.4-1968", "US-ASCII")
        self._encoding = "utf-8" if is_ascii_or_unknown else encoding

    def entries(self, pairlist: RObject) -> dict[str, RObject]:
        """A workspace's objects, or an object's attributes, by name."""
        entries = {}
        while pairlist is not None and pairlist.info.type.name == "LIST":
            symbol = pairlist.tag.referenced_object or pairlist.tag
            name = str(self._text(symbol.value))
            value, rest = pairlist.value
            entries[name] = value
            pairlist = rest
        return entries

    def attribute(self, owner: RObject, name: str) -> list[Any]:
        """The cells of an attribute. The list is empty if there is no such attribute."""
        attribute = self.entries(owner.attributes).get(name)
        if attribute is None:
            return []
        return self._cells(attribute).tolist()

    def is_data_frame(self, value: RObject) -> bool:
        return "data.frame" in self.attribute(value, "class")

    def data_frame(self, table: RObject) -> pd.DataFrame:
        headers = []
        columns = []
        labels = {}
        units = {}
        for header, vector in zip(self.attribute(table, "names"), table.value, strict=True):
            if self._is_flat(vector):
                headers.append(header)
                columns.append(self._column(vector))
                labels[header] = self._value_labels(vector)
                if "difftime" in self.attribute(vector, "class"):
                    units[header] = next(iter(self.attribute(vector, "units")), None)
        if len({len(column) for column in columns}) > 1:
            raise DataError("its columns differ in length. Save the data frame again.")
        frame = pd.DataFrame(dict(enumerate(columns)))  # by position, since headers may repeat
        frame.columns = headers
        return with_difftime_units(with_labels(frame, labels), units)

    def _is_flat(self, vector: RObject) -> bool:
        """Whether it is a plain column. Lists and matrices are left out, as the R package leaves them out."""
        is_atomic = vector.info.type.name in ("LGL", "INT", "REAL", "STR")
        return is_atomic and all(size == 1 for size in self.attribute(vector, "dim")[1:])

    def _column(self, vector: RObject) -> pd.Series:
        cells = self._cells(vector)
        classes = self.attribute(vector, "class")
        if "factor" in classes:
            return _as_categorical(cells, self.attribute(vector, "levels"), ordered="ordered" in classes)
        if "Date" in classes:
            return _as_datetimes(cells, seconds_per_unit=_SECONDS_PER_DAY)
        if "POSIXct" in classes:
            times = _as_datetimes(cells, seconds_per_unit=1)
            zones = self.attribute(vector, "tzone")
            return in_zone(times, zones[0]) if zones and zones[0] else times
        if "integer64" in classes:
            return _as_long_integers(vector.value)
        return self._without_user_missing(cells, vector)

    def _without_user_missing(self, cells: pd.Series, vector: RObject) -> pd.Series:
        """The cells without SPSS's user-missing codes, which haven keeps in the column."""
        codes = self.attribute(vector, "na_values")
        if codes:
            cells = cells.mask(cells.isin(codes))
        bounds = self.attribute(vector, "na_range")
        if bounds:
            cells = cells.mask(cells.between(*bounds).fillna(False))
        return cells

    def _value_labels(self, vector: RObject) -> dict[Any, str]:
        labels = self.entries(vector.attributes).get("labels")
        if labels is None or labels.info.type.name not in ("INT", "REAL", "STR"):
            return {}
        pairs = zip(self._cells(labels), self.attribute(labels, "names"), strict=False)
        return {value: label for value, label in pairs if not pd.isna(value)}

    def _cells(self, vector: RObject) -> pd.Series:
        kind = vector.info.type.name
        if kind == "STR":
            return pd.Series([self._text(cell) for cell in vector.value], dtype=object)
        if kind == "REAL":  # R's NA is a signalling NaN, which NumPy warns about in arithmetic
            return pd.Series(np.where(np.isnan(vector.value), np.nan, vector.value))
        if kind in ("LGL", "INT"):
            dtype = "boolean" if kind == "LGL" else "Int64"
            cells = pd.Series(np.ma.getdata(vector.value), dtype=dtype)
            return cells.mask(np.ma.getmaskarray(vector.value))
        return pd.Series([], dtype=object)

    def _text(self, cell: RObject) -> str | None:
        text = self._convert_char(cell, default_encoding=self._encoding)
        if isinstance(text, bytes):  # it is not in the encoding that the file states
            return decode(text).text
        return text


def _as_categorical(codes: pd.Series, levels: list[str | None], ordered: bool) -> pd.Series:
    """A factor. R counts its levels from 1, and pandas from 0, with -1 for a missing value."""
    categories = ["<NA>" if level is None else level for level in levels]
    from_zero = codes.fillna(0).to_numpy(int) - 1
    return pd.Series(pd.Categorical.from_codes(from_zero, categories, ordered=ordered))


def _as_datetimes(since_1970: pd.Series, seconds_per_unit: int) -> pd.Series:
    seconds = since_1970.to_numpy(float, na_value=np.nan) * seconds_per_unit
    seconds[np.isinf(seconds)] = np.nan
    microseconds = np.round(seconds * _MICROSECONDS_PER_SECOND)
    return pd.Series(microseconds.astype("datetime64[us]"))


def in_zone(universal_times: pd.Series, zone: str) -> pd.Series:
    """The same instants on the clock of one of R's time zones, or in UTC if only R knows that zone."""
    times = universal_times.dt.tz_localize("UTC")
    try:
        return times.dt.tz_convert(zone)
    except (KeyError, ValueError):
        return times


def _as_long_integers(doubles: np.ndarray) -> pd.Series:
    """A column of bit64, which keeps integers in the bits of doubles and takes the least for NA."""
    integers = np.asarray(doubles, dtype=np.float64).view(np.int64)
    is_missing = integers == np.iinfo(np.int64).min
    return pd.Series(pd.arrays.IntegerArray(integers, is_missing))
