"""Read the data frames in R's .rds and .RData files, leaving their other objects alone."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.io.choosing import Wanted
from artstat.data.io.header import Sheet
from artstat.data.io.packing import refuse_too_many_cells
from artstat.data.labels import with_labels
from artstat.errors import DataError, optional_module
from artstat.system.cautions import silencing

RObject = Any


def read_r_file(raw: bytes, wanted: Wanted) -> Sheet:
    rdata = optional_module("rdata", "files", "Reading R's files")
    with silencing():  # about the file's extension, and unmarked encodings
        try:
            parsed = rdata.parser.parse_data(raw, altrep_constructor_dict=_bounded_sequences(rdata, len(raw)))
        except (NotImplementedError, KeyError) as error:
            raise DataError(
                f"it is damaged, or holds a kind of object that only R reads ({str(error)[:100]}). Save the "
                "data frame alone with saveRDS(), or as CSV."
            ) from error
        objects = _Objects(rdata, parsed.extra.encoding)
        is_workspace = raw.startswith(b"RD")
        held = objects.entries(parsed.object) if is_workspace else {"": parsed.object}
        frames = {name: one for name, one in held.items() if "data.frame" in objects.texts(one, "class")}
        if not frames:
            raise DataError("it holds no data frame. Save one with saveRDS().")
        headers = {name: objects.texts(one, "names") for name, one in frames.items()}
        name = wanted.named(frames, "data frame") or wanted.best(headers, "data frame")
        sheet = Sheet(objects.frame(frames[name]))
    if len(frames) > 1:
        sheet.part = f"the data frame {name!r}"
        sheet.notes.append(f"Read the data frame {name!r}, one of {len(frames)} in the file.")
    return sheet


def _bounded_sequences(rdata: Any, size: int) -> dict[bytes, Callable[[RObject], Any]]:
    """R stores 1:n as three numbers, however large n is."""
    constructors, total = dict(rdata.parser.DEFAULT_ALTREP_MAP), 0.0

    def bounded(construct: Callable[[RObject], Any]) -> Callable[[RObject], Any]:
        def checked(state: RObject) -> Any:
            nonlocal total
            total += abs(state.value[0])
            refuse_too_many_cells(total, size)
            return construct(state)

        return checked

    return constructors | {key: bounded(constructors[key]) for key in (b"compact_intseq", b"compact_realseq")}


class _Objects:
    """rdata's own conversion loses value labels and repeated headers, and fails on many other objects."""

    def __init__(self, rdata: Any, encoding: str | None) -> None:
        self._char = rdata.conversion.convert_char
        self._encoding = encoding if encoding not in (None, "ANSI_X3.4-1968", "US-ASCII") else "utf-8"

    def entries(self, pairs: RObject) -> dict[str, RObject]:
        """A workspace's objects, or an object's attributes."""
        found = {}
        while pairs is not None and pairs.info.type.name == "LIST":
            symbol = pairs.tag.referenced_object or pairs.tag
            found[str(self._text(symbol.value))], pairs = pairs.value
        return found

    def attribute(self, vector: RObject, name: str) -> RObject | None:
        return self.entries(vector.attributes).get(name)

    def texts(self, vector: RObject, name: str) -> list[Any]:
        """The cells of an attribute; empty if it is absent."""
        found = self.attribute(vector, name)
        return [] if found is None else self._cells(found).tolist()

    def frame(self, table: RObject) -> pd.DataFrame:
        named = zip(self.texts(table, "names"), table.value, strict=True)
        columns = [(name, self._column(vector), vector) for name, vector in named if self._is_flat(vector)]
        if len({len(cells) for _, cells, _ in columns}) > 1:
            raise DataError("its columns differ in length. Save the data frame again.")
        frame = pd.DataFrame({at: cells for at, (_, cells, _) in enumerate(columns)})
        frame.columns = [name for name, _, _ in columns]
        return with_labels(frame, {name: self._labels(vector) for name, _, vector in columns})

    def _is_flat(self, vector: RObject) -> bool:
        """Lists and matrices are left out, as the R package leaves them out."""
        is_atomic = vector.info.type.name in ("LGL", "INT", "REAL", "STR")
        return is_atomic and all(size == 1 for size in self.texts(vector, "dim")[1:])

    def _column(self, vector: RObject) -> pd.Series:
        cells, classes = self._cells(vector), self.texts(vector, "class")
        if "factor" in classes:
            levels = ["<NA>" if level is None else level for level in self.texts(vector, "levels")]
            codes = cells.fillna(0).to_numpy(int) - 1
            return pd.Series(pd.Categorical.from_codes(codes, levels, ordered="ordered" in classes))
        if "Date" in classes or "POSIXct" in classes:
            seconds = cells.to_numpy(float, na_value=np.nan) * (86_400 if "Date" in classes else 1)
            return pd.Series(np.round(np.where(np.isinf(seconds), np.nan, seconds) * 1e6).astype("M8[us]"))
        if "integer64" in classes:  # bit64 keeps them in the bits of doubles
            whole = np.asarray(vector.value, dtype=np.float64).view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
        # SPSS's user-missing codes, which haven keeps in the column.
        if codes := self.texts(vector, "na_values"):
            cells = cells.mask(cells.isin(codes))
        if bounds := self.texts(vector, "na_range"):
            cells = cells.mask(cells.between(*bounds).fillna(False))
        return cells

    def _labels(self, vector: RObject) -> dict[float, str]:
        labels = self.attribute(vector, "labels")
        if labels is None or labels.info.type.name not in ("INT", "REAL"):
            return {}
        pairs = zip(self._cells(labels), self.texts(labels, "names"), strict=False)
        return {value: label for value, label in pairs if not pd.isna(value)}

    def _cells(self, vector: RObject) -> pd.Series:
        kind = vector.info.type.name
        if kind == "STR":
            return pd.Series([self._text(cell) for cell in vector.value], dtype=object)
        if kind == "REAL":  # R's NA is a signalling NaN, which NumPy warns about in arithmetic
            return pd.Series(np.where(np.isnan(vector.value), np.nan, vector.value))
        if kind not in ("LGL", "INT"):
            return pd.Series([], dtype=object)
        cells = pd.Series(np.ma.getdata(vector.value), dtype="boolean" if kind == "LGL" else "Int64")
        return cells.mask(np.ma.getmaskarray(vector.value))

    def _text(self, cell: RObject) -> str | None:
        text = self._char(cell, default_encoding=self._encoding)
        return text.decode("cp1252", errors="replace") if isinstance(text, bytes) else text
