"""Unpack compressed files, and refuse small ones that would swell to fill the memory."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from typing import Any

from artstat.errors import DataError

_COMPRESSIONS: list[tuple[bytes, Callable[[io.BytesIO], Any]]] = [
    (b"\x1f\x8b", gzip.open),
    (b"\xfd7zXZ\0", lzma.open),
    (rb"BZh\d1AY&SY", bz2.open),
]
# Small results are always allowed. Real tables rarely shrink even fiftyfold.
_FREE_BYTES, _MOST_BYTES_PER_BYTE = 2**25, 200
_FREE_CELLS = 10**7


def unpacked(raw: bytes) -> bytes:
    """The content of a gzip, bzip2 or xz file, or of a zip archive's only file. Others stay as they are."""
    most = _FREE_BYTES + _MOST_BYTES_PER_BYTE * len(raw)
    for signature, opener in _COMPRESSIONS:
        if re.match(signature, raw):
            content = bytearray()
            with opener(io.BytesIO(raw)) as stream:
                while piece := stream.read(2**22):
                    content += piece
                    _refuse_beyond(len(content), most)
            return bytes(content)
    if not is_zip(raw):
        return raw
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        _refuse_beyond(sum(entry.file_size for entry in archive.infolist()), most)
        if any(
            entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
            for entry in archive.infolist()
        ):
            # zipfile unpacks the others without regard to their stated size.
            raise DataError("it is a zip archive with an unusual compression. Unpack it first.")
        files = [e for e in archive.infolist() if not e.is_dir() and not e.filename.startswith("__MACOSX/")]
        if len(files) != 1:
            return raw
        with archive.open(files[0]) as stream:
            return stream.read(most)


def is_zip(raw: bytes) -> bool:
    return raw.startswith(b"PK\x03\x04")


def _refuse_beyond(size: int, most: int) -> None:
    if size > most:
        raise DataError(
            f"it unpacks to over {_MOST_BYTES_PER_BYTE} times its size. If it is real data, unpack it "
            "yourself, or pass it as a data frame."
        )


def refuse_too_many_cells(cells: float, size: int, per_byte: int = 20) -> None:
    """For a table that a file of `size` bytes describes without spelling out."""
    if cells > _FREE_CELLS + per_byte * size:
        raise DataError(
            f"it describes {cells:,.0f} cells or more in {size:,} bytes, so it is damaged or mostly empty. "
            "Save just the table again, or pass it as a data frame."
        )
