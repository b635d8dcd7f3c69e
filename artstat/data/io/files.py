"""Open a data file, telling its format from its first bytes because file names often mislead."""

import os
import re
from collections.abc import Callable, Collection
from pathlib import Path

import pandas as pd

from artstat.data.io.arrow import read_feather, read_parquet
from artstat.data.io.delimited import read_delimited
from artstat.data.io.folders import read_folder
from artstat.data.io.json_files import is_json, read_json
from artstat.data.io.packing import is_zip, unpacked
from artstat.data.io.r_files import is_r_object, is_r_workspace, read_r_file
from artstat.data.io.sheets import Sheet, WantedTable
from artstat.data.io.survey_files import read_spss, read_stata
from artstat.data.io.text import as_utf8
from artstat.data.io.workbook import read_workbook
from artstat.errors import ArtError, DataError, suggestion

_registered: dict[Callable[[Path], bool], Callable[[Path], pd.DataFrame]] = {}

_BINARY_READERS: dict[bytes, Callable[[bytes], Sheet]] = {
    rb"(?s)PAR1(?:\x15|.*PAR1\Z)": read_parquet,  # "PAR1" alone could start a column's name
    rb"ARROW1\0\0": read_feather,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": read_stata,  # older files give version, byte order and type
    rb"\$FL[23]@": read_spss,
}
"""The reader of each binary format that holds one table, by how its files start."""

_REFUSALS = {
    rb"\xd0\xcf\x11\xe0": "it is an old or password-protected Excel workbook. Save it as .xlsx or CSV.",
    rb"(?s)PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": (
        "it is an OpenDocument file. Save it as .xlsx or CSV."
    ),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": "it is a SAS file. Export it as CSV.",
    rb"\x80[\x02-\x05][\x95c}\]]": "it is a Python pickle, which could run code. Save it as Parquet or CSV.",
    rb"\x28\xb5\x2f\xfd": "it is compressed with Zstandard. Unpack it first.",
    rb"(?i)\s*<(?:!doctype html|html|\?xml)": "it is a web page or XML. Export the data as CSV.",
    rb"%PDF-": "it is a PDF. Export the data as CSV.",
}
"""What to say of each format that isn't read, by how its files start."""

_LONGEST_REASON = 200  # characters of a library's message, which may quote the file at length


def register_reader(claims: Callable[[Path], bool], reader: Callable[[Path], pd.DataFrame]) -> None:
    """Have `read_table` hand the files that `claims` accepts to `reader`."""
    _registered[claims] = reader


def is_claimed(path: Path) -> bool:
    """Whether a registered reader takes this file."""
    return any(claims(path) for claims in _registered)


def path_and_part(given: str) -> tuple[Path, str | None]:
    """The file and the table that "book.xlsx#data" names. The longest name that a file really has wins."""
    if os.path.exists(os.path.expanduser(given)):
        return Path(given), None
    path = given
    while "#" in path:
        path = path.rpartition("#")[0]
        if os.path.isfile(os.path.expanduser(path)):
            return Path(path), given.removeprefix(f"{path}#")
    return Path(given), None


def read_file(given: str, expected: Collection[str]) -> Sheet:
    """Read the file or the folder at a path, or the table that "book.xlsx#data" names in one."""
    path, part = path_and_part(given)
    wanted = WantedTable(path.name, expected, part)
    cannot_read = f"Can't read {str(path)!r}"
    try:
        return _read(Path(os.path.expanduser(path)), wanted)
    except FileNotFoundError:
        nearby = [file.name for file in path.parent.glob("*")]
        raise DataError(f"There is no file {str(path)!r}.{suggestion(path.name, nearby)}") from None
    except DataError as error:
        raise DataError(f"{cannot_read}: {error}") from None
    except ArtError:
        raise
    except MemoryError:
        raise DataError(f"{cannot_read}: it is damaged, or too large for the memory.") from None
    except Exception as error:  # each format's library has its own errors for a damaged file
        raise DataError(f"{cannot_read}: {_explanation(error)}") from error


def _explanation(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}."
    reason = str(error).strip()[:_LONGEST_REASON]
    return f"it seems damaged or cut short ({type(error).__name__}: {reason}). Save or download it again."


def _read(path: Path, wanted: WantedTable) -> Sheet:
    if path.is_dir():
        _refuse_part(wanted)
        return read_folder(path)

    # These are asked before the file is opened, since closing it would drop this process's locks on it.
    for claims, reader in _registered.items():
        if claims(path):
            _refuse_part(wanted)
            return Sheet(reader(path))

    raw = unpacked(path.read_bytes())
    for signature, reason in _REFUSALS.items():
        if re.match(signature, raw):
            raise DataError(reason)
    if is_zip(raw):
        return read_workbook(raw, wanted)
    if is_r_workspace(raw):
        return read_r_file(raw, wanted)
    _refuse_part(wanted)
    return _read_single_table(raw, wanted)


def _read_single_table(raw: bytes, wanted: WantedTable) -> Sheet:
    if is_r_object(raw):
        return read_r_file(raw, wanted)
    for signature, reader in _BINARY_READERS.items():
        if re.match(signature, raw):
            return reader(raw)

    content, notes = as_utf8(raw)
    sheet = read_json(content) if is_json(content) else read_delimited(content, wanted.columns)
    sheet.notes = notes + sheet.notes
    return sheet


def _refuse_part(wanted: WantedTable) -> None:
    if wanted.part is not None:
        ending = f"#{wanted.part}"
        raise DataError(f"it holds just one table, so leave out {ending!r}.")
