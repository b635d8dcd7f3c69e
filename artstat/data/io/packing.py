"""Unpack compressed files, and refuse small files that would swell to fill the memory."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from typing import Any

from artstat.errors import DataError

_OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"BZh\d1AY&SY": bz2.open,
}
"""What opens each kind of compressed file, by how it starts."""

# Small results are always allowed. Real tables rarely shrink even fiftyfold.
_FREE_BYTES = 2**25
_MOST_BYTES_PER_BYTE = 200
_FREE_CELLS = 10**7
_BYTES_AT_ONCE = 2**22  # one read up to the limit would reserve memory for all of it


def is_zip(raw: bytes) -> bool:
    return raw.startswith(b"PK\x03\x04")


def unpacked(raw: bytes) -> bytes:
    """The content of a gzip, bzip2 or xz file, or of a zip archive's only file. Others stay as they are."""
    if is_zip(raw):
        return _unzipped(raw)
    for signature, opener in _OPENERS.items():
        if re.match(signature, raw):
            with opener(io.BytesIO(raw)) as stream:
                return _read_within_limit(stream, len(raw))
    return raw


def _unzipped(raw: bytes) -> bytes:
    """The archive's only file, or else the archive, which may be a workbook. Its size is checked too."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        entries = archive.infolist()
        _refuse_too_many_bytes(sum(entry.file_size for entry in entries), len(raw))
        # zipfile unpacks other methods without regard to their stated size.
        methods = {entry.compress_type for entry in entries}
        if not methods <= {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
            raise DataError("it is a zip archive with an unusual compression. Unpack it first.")
        files = [entry for entry in entries if _is_users_file(entry)]
        if len(files) != 1:
            return raw
        with archive.open(files[0]) as stream:
            return _read_within_limit(stream, len(raw))


def _is_users_file(entry: zipfile.ZipInfo) -> bool:
    return not entry.is_dir() and not entry.filename.startswith("__MACOSX/")


def _read_within_limit(stream: Any, file_size: int) -> bytes:
    content = bytearray()
    while True:
        piece = stream.read(_BYTES_AT_ONCE)
        if not piece:
            return bytes(content)
        content += piece
        _refuse_too_many_bytes(len(content), file_size)


def _refuse_too_many_bytes(n_bytes: int, file_size: int) -> None:
    if n_bytes > _FREE_BYTES + _MOST_BYTES_PER_BYTE * file_size:
        raise DataError(
            f"it unpacks to over {_MOST_BYTES_PER_BYTE} times its size. If it is real data, unpack it "
            "yourself, or pass it as a data frame."
        )


def refuse_too_many_cells(n_cells: float, file_size: int, per_byte: int = 20) -> None:
    """Refuse a table that is far larger than the file which describes it."""
    if n_cells > _FREE_CELLS + per_byte * file_size:
        raise DataError(
            f"it describes {n_cells:,.0f} cells or more in {file_size:,} bytes, so it is damaged or mostly "
            "empty. Save just the table again, or pass it as a data frame."
        )
