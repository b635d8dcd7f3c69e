"""Open a file that the user named for output, so that neither a slip in its name nor a failure loses data."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from artstat.data.io.files import is_claimed
from artstat.errors import DataError
from artstat.system.files import replacing

FilePath = str | os.PathLike[str]

_TABLE_ENDINGS = {".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".xml", ".parquet", ".feather", ".arrow"}
_WORKBOOK_ENDINGS = {".xlsx", ".xlsm", ".xls", ".ods"}
_STATISTICAL_ENDINGS = {".dta", ".sav", ".sas7bdat", ".rds", ".rda", ".rdata"}
_CONTAINER_ENDINGS = {".pkl", ".pickle", ".db", ".sqlite", ".gz", ".bz2", ".xz", ".zip", ".zst"}
_DOCUMENT_ENDINGS = {".art", ".html", ".htm", ".pdf", ".docx", ".png", ".svg"}
_FORMAT_ENDINGS = (
    _TABLE_ENDINGS | _WORKBOOK_ENDINGS | _STATISTICAL_ENDINGS | _CONTAINER_ENDINGS | _DOCUMENT_ENDINGS
)
"""Endings that promise a format. Any other, such as .txt or a date, promises none."""


def check_output(path: FilePath, ending: str) -> Path:
    """The file at this path, if the format with this ending may be written there.

    Call it before any work that can't be undone.
    """
    file = Path(os.path.expanduser(path))
    name = os.fspath(path)
    if is_claimed(file):
        raise DataError(f"{name!r} is a database, and writing there would destroy it. Choose another name.")
    given_ending = file.suffix.lower()
    if given_ending != ending and given_ending in _FORMAT_ENDINGS:
        raise DataError(
            f"This output is a {ending} file, so it can't be named {name!r}. Give a name that ends in "
            f"{ending}, and convert the file if you need another format."
        )
    return file


@contextmanager
def output_file(path: FilePath, ending: str) -> Iterator[BinaryIO]:
    """A stream whose content replaces the file once all of it is written."""
    file = check_output(path, ending)
    try:
        with replacing(file) as stream:
            yield stream
    except OSError as error:
        reason = error.strerror or error
        raise DataError(
            f"Can't write {os.fspath(path)!r}: {reason}. Any earlier file is as it was."
        ) from error
