"""Open a data file, telling its format from its first bytes because file names often mislead."""

import os
import re
from collections.abc import Callable, Collection
from pathlib import Path

import pandas as pd

from artstat.data.io.arrow import read_feather, read_parquet
from artstat.data.io.choosing import Wanted
from artstat.data.io.delimited import as_utf8, read_delimited
from artstat.data.io.header import Sheet
from artstat.data.io.json_files import is_json, read_json
from artstat.data.io.packing import is_zip, unpacked
from artstat.data.io.r_files import read_r_file
from artstat.data.io.survey_files import read_spss, read_stata
from artstat.data.io.workbook import read_workbook
from artstat.errors import ArtError, DataError, suggestion

_registered: dict[Callable[[Path], bool], Callable[[Path], pd.DataFrame]] = {}
_REFUSED = [
    (b"\xd0\xcf\x11\xe0", "it is an old or password-protected Excel workbook. Save it as .xlsx or CSV."),
    (
        rb"(?s)PK\x03\x04.{26}mimetypeapplication/vnd\.oasis",
        "it is an OpenDocument file. Save it as .xlsx or CSV.",
    ),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB", "it is a SAS file. Export it as CSV."),
    (
        rb"\x80[\x02-\x05][\x95c}\]]",
        "it is a Python pickle, which could run code. Save it as Parquet or CSV.",
    ),
    (rb"\x28\xb5\x2f\xfd", "it is compressed with Zstandard. Unpack it first."),
    (rb"(?i)\s*<(?:!doctype html|html|\?xml)", "it is a web page or XML. Export the data as CSV."),
    (b"%PDF-", "it is a PDF. Export the data as CSV."),
]


def register_reader(claims: Callable[[Path], bool], reader: Callable[[Path], pd.DataFrame]) -> None:
    """Have `read_table` hand the files that `claims` accepts to `reader`."""
    _registered[claims] = reader


def is_claimed(path: Path) -> bool:
    return any(claims(path) for claims in _registered)


def read_file(given: str, expected: Collection[str]) -> Sheet:
    """Read the file at a path, or the table that "book.xlsx#data" names in one."""
    path, part = path_and_part(given)
    try:
        return _read(Path(os.path.expanduser(path)), Wanted(path.name, expected, part))
    except FileNotFoundError:
        nearby = [file.name for file in path.parent.glob("*")]
        raise DataError(f"There is no file {str(path)!r}.{suggestion(path.name, nearby)}") from None
    except DataError as error:
        raise DataError(f"Can't read {str(path)!r}: {error}") from None
    except ArtError:
        raise
    except MemoryError:
        raise DataError(f"Can't read {str(path)!r}: it is damaged, or too large for the memory.") from None
    except Exception as error:  # each format's library has its own errors for a damaged file
        if isinstance(error, OSError) and error.strerror:
            raise DataError(f"Can't read {str(path)!r}: {error.strerror}.") from error
        raise DataError(
            f"Can't read {str(path)!r}: it seems damaged or cut short "
            f"({type(error).__name__}: {str(error).strip()[:200]}). Save or download it again."
        ) from error


def path_and_part(given: str) -> tuple[Path, str | None]:
    """The longest name that a file really has wins."""
    if not os.path.exists(os.path.expanduser(given)):
        for mark in reversed(list(re.finditer("#", given))):
            if os.path.isfile(os.path.expanduser(given[: mark.start()])):
                return Path(given[: mark.start()]), given[mark.end() :]
    return Path(given), None


def _read(path: Path, wanted: Wanted) -> Sheet:
    # Before opening the file, since closing it would drop any lock that this process holds on it.
    for claims, reader in _registered.items():
        if claims(path):
            _refuse_part(wanted)
            return Sheet(reader(path))
    raw = unpacked(path.read_bytes())
    for signature, reason in _REFUSED:
        if re.match(signature, raw):
            raise DataError(reason)
    if is_zip(raw):
        return read_workbook(raw, wanted)
    if re.match(rb"RD[XAB][23]\r?\n", raw):
        return read_r_file(raw, wanted)

    _refuse_part(wanted)
    if re.match(rb"X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n", raw):
        return read_r_file(raw, wanted)
    if raw.startswith(b"PAR1\x15") or (raw.startswith(b"PAR1") and raw.endswith(b"PAR1")):
        return read_parquet(raw)
    if raw.startswith(b"ARROW1\0\0"):
        return read_feather(raw)
    if re.match(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", raw):
        return read_stata(raw)
    if re.match(rb"\$FL[23]@", raw):
        return read_spss(raw)
    text, notes = as_utf8(raw)
    sheet = read_json(text) if is_json(text) else read_delimited(text, wanted.columns)
    sheet.notes[:0] = notes
    return sheet


def _refuse_part(wanted: Wanted) -> None:
    if wanted.part is not None:
        raise DataError(f"it holds just one table, so leave out {'#' + wanted.part!r}.")
