"""Open a data file, telling its format from its first bytes because file names often mislead."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import warnings
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np
import pandas as pd

from artstat.data.delimited import read_delimited
from artstat.data.header import ROWS_TO_INSPECT, Sheet, expected_hits, header_position, sheet_under_header
from artstat.data.labels import with_labels
from artstat.data.spellings import as_text
from artstat.errors import ArtError, DataError, optional_module, suggestion

_registered: dict[Callable[[Path], bool], Callable[[Path], pd.DataFrame]] = {}
_COMPRESSIONS: list[tuple[bytes, Callable[[bytes], bytes]]] = [
    (b"\x1f\x8b", gzip.decompress),
    (b"\xfd7zXZ\0", lzma.decompress),
    (rb"BZh\d1AY&SY", bz2.decompress),
]
_REFUSED = [
    (b"\xd0\xcf\x11\xe0", "it is an old or password-protected Excel workbook. Save it as .xlsx or CSV."),
    (rb"RD[XA][23]\n", "it is an R workspace. Save the data frame alone with saveRDS()."),
    (rb"\$FL[23]@", "it is an SPSS file. Export it as CSV or Stata."),
    (b"%PDF-", "it is a PDF. Export the data as CSV."),
]


def register_reader(claims: Callable[[Path], bool], reader: Callable[[Path], pd.DataFrame]) -> None:
    """Have `read_table` hand the files that `claims` accepts to `reader`."""
    _registered[claims] = reader


def is_claimed(path: Path) -> bool:
    return any(claims(path) for claims in _registered)


def read_file(path: Path, expected: Collection[str]) -> Sheet:
    try:
        return _read(path.expanduser(), expected)
    except FileNotFoundError:
        nearby = [file.name for file in path.parent.glob("*")]
        raise DataError(f"There is no file {str(path)!r}.{suggestion(path.name, nearby)}") from None
    except DataError as error:
        raise DataError(f"Can't read {str(path)!r}: {error}") from None
    except ArtError:
        raise
    except Exception as error:  # each format's library has its own errors for a damaged file
        if isinstance(error, OSError) and error.strerror:
            raise DataError(f"Can't read {str(path)!r}: {error.strerror}.") from error
        raise DataError(
            f"Can't read {str(path)!r}: it seems damaged or cut short "
            f"({type(error).__name__}: {str(error).strip()[:200]}). Save or download it again."
        ) from error


def _read(path: Path, expected: Collection[str]) -> Sheet:
    # Before opening the file, since closing it would drop any lock that this process holds on it.
    for claims, reader in _registered.items():
        if claims(path):
            return Sheet(reader(path))
    raw = path.read_bytes()
    for signature, decompress in _COMPRESSIONS:
        if re.match(signature, raw):
            raw = decompress(raw)
            break

    for signature, reason in _REFUSED:
        if re.match(signature, raw):
            raise DataError(reason)
    if raw.startswith(b"PK\x03\x04"):
        return _read_excel(raw, expected)
    if raw.startswith(b"PAR1\x15") or (raw.startswith(b"PAR1") and raw.endswith(b"PAR1")):
        return _read_parquet(raw)
    if re.match(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", raw):
        return _read_stata(raw)
    if re.match(rb"X\n\0\0\0[\x02\x03]|A\n[23]\n\d{6}\n", raw):
        return _read_rds(raw)
    return read_delimited(raw, expected)


def _read_parquet(raw: bytes) -> Sheet:
    parquet = optional_module("pyarrow.parquet", "files", "Reading Parquet")
    return Sheet(parquet.ParquetFile(io.BytesIO(raw)).read().to_pandas())


def _read_stata(raw: bytes) -> Sheet:
    with pd.read_stata(io.BytesIO(raw), iterator=True, convert_categoricals=False) as reader:
        frame, sets = reader.read(), reader.value_labels()
        labels = {header: sets.get(name, {}) for header, name in zip(frame, reader._lbllist, strict=True)}
    return Sheet(with_labels(frame, labels, usually_shown=True))


def _read_rds(raw: bytes) -> Sheet:
    rdata = optional_module("rdata", "files", "Reading RDS")

    def instants(unit: str) -> Callable[..., object]:
        return lambda values, _: pd.to_datetime(np.ma.filled(values.astype(float), np.nan), unit=unit).array

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": instants("D"), "POSIXct": instants("s")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes such as tbl_df, which add nothing to the data
        frame = rdata.conversion.convert(rdata.parser.parse_data(raw, extension=".rds"), classes)
    if not isinstance(frame, pd.DataFrame):
        raise DataError("it holds an R object that is not a data frame. Save one with saveRDS().")
    return Sheet(frame.reset_index(drop=True))


def _read_excel(raw: bytes, expected: Collection[str]) -> Sheet:
    if b"xl/workbook.xml" not in raw:
        raise DataError("it is a zip archive but not an .xlsx workbook. Unpack it, or save it as CSV.")
    openpyxl = optional_module("openpyxl", "files", "Reading Excel")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        grids = {}
        for page in [page for page in book.worksheets if page.sheet_state == "visible"]:
            page.reset_dimensions()  # some programs record a wrong size, which would cut rows off
            grids[page.title] = [["" if c is None else as_text(c) for c in row] for row in page.values]
    tops = {name: rows[:ROWS_TO_INSPECT] for name, rows in grids.items()}
    hits = {
        name: max(expected_hits(row, expected) for row in rows)
        for name, rows in tops.items()
        if any("".join(row).strip() for row in rows)
    }
    if not hits:
        raise DataError("its sheets are empty.")
    name = max(hits, key=lambda name: (hits[name], hits[name] > 0 or max(map(len, tops[name])) > 1))
    rows, start = grids[name], header_position(tops[name], expected)

    width = max(map(len, rows))
    padded = [row + [""] * (width - len(row)) for row in rows[start + 1 :]]
    body = pd.DataFrame(padded, columns=range(width), dtype=object)
    sheet = sheet_under_header(rows[:start], rows[start], body, range(start + 2, len(rows) + 1))
    sheet.line_word = "sheet row"
    if len(hits) > 1:
        sheet.notes.insert(0, f"Read the sheet {name!r}, one of {len(hits)} in the workbook.")
    return sheet
