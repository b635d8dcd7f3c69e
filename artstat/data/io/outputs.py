"""Opening a file that the user named for output. Nothing is lost by a slip in its name, or by a failure."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from artstat.data.io.files import is_claimed
from artstat.errors import DataError
from artstat.system.files import replacing

FilePath = str | os.PathLike[str]

_FORMATS = {
    *(".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".xml", ".parquet", ".feather", ".arrow"),
    *(".xlsx", ".xlsm", ".xls", ".ods", ".dta", ".sav", ".sas7bdat", ".rds", ".rda", ".rdata"),
    *(".pkl", ".pickle", ".db", ".sqlite", ".gz", ".bz2", ".xz", ".zip", ".zst"),
    *(".art", ".html", ".htm", ".pdf", ".docx", ".png", ".svg"),
}
"""Endings that promise a format. Any other, such as .txt or a date, promises none."""


def check_output(path: FilePath, ending: str) -> Path:
    """`ending` is that of the format which will be written. Call it before any work that can't be undone."""
    file = Path(os.path.expanduser(path))
    named = repr(os.fspath(path))
    if is_claimed(file):
        raise DataError(f"{named} is a database, and writing there would destroy it. Choose another name.")
    if file.suffix.lower() in _FORMATS - {ending}:
        raise DataError(
            f"This output is a {ending} file, so it can't be named {named}. Give a name that ends in "
            f"{ending}, and convert the file if you need another format."
        )
    return file


@contextmanager
def output_file(path: FilePath, ending: str) -> Iterator[BinaryIO]:
    file = check_output(path, ending)
    try:
        with replacing(file) as stream:
            yield stream
    except OSError as error:
        raise DataError(
            f"Can't write {os.fspath(path)!r}: {error.strerror or error}. Any earlier file is as it was."
        ) from error
