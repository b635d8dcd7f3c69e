"""Write CSV that is safe to open in a spreadsheet, and that `read_table` reads back the same."""

import codecs
import os
import re
from typing import BinaryIO, TextIO, cast

import numpy as np
import pandas as pd

from artstat.data.io.outputs import output_file
from artstat.data.spellings import FORMULA_START, as_text

_ROWS_AT_ONCE = 50_000  # so that a long table is never in memory as text
_PLAIN_NEGATIVE = re.compile(r"-\d+(\.\d+)?([eE][+-]?\d+)?", re.ASCII)
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]|^\s|\s$')
"""It has every separator that a reader might guess. Python's `csv` module would quote only for its own."""


def write_csv(frame: pd.DataFrame, destination: str | os.PathLike[str] | TextIO) -> None:
    """Write the frame, without its index, to a path or a text stream.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which `read_table` removes.
    """
    if isinstance(destination, str | os.PathLike):
        with output_file(destination, ".csv") as file:
            write_csv_bytes(frame, file)
    else:
        _write(frame, destination)


def write_csv_bytes(frame: pd.DataFrame, stream: BinaryIO) -> None:
    """Write the frame as UTF-8, with the same line ending on every system."""
    text_stream = codecs.getwriter("utf-8")(stream)
    _write(frame, cast(TextIO, text_stream))


def _write(frame: pd.DataFrame, stream: TextIO) -> None:
    header = ",".join(_escaped(str(name)) for name in frame.columns)
    stream.write(f"{header}\n")
    # Readers skip a row with nothing in it, so in such a row the missing numbers are spelt out.
    empty_line = "," * (frame.shape[1] - 1)
    spelt_out = ",".join("NA" if dtype.kind in "biuf" else "" for dtype in frame.dtypes)
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        rows = frame.iloc[start : start + _ROWS_AT_ONCE]
        columns = [_cells_as_text(column) for _, column in rows.items()]
        lines = map(",".join, zip(*columns, strict=True))
        filled_lines = (spelt_out if line == empty_line else line for line in lines)
        stream.write("".join(f"{line}\n" for line in filled_lines))


def _cells_as_text(column: pd.Series) -> list[str]:
    if column.dtype.kind in "biuf":
        cells = np.array([str(cell) for cell in column.tolist()], dtype=object)
        cells[column.isna().to_numpy()] = ""
        return cells.tolist()
    codes, distinct = column.factorize()
    texts = [_escaped(as_text(cell)) for cell in distinct]
    texts.append("")  # a missing cell has the code -1
    return np.array(texts, dtype=object)[codes].tolist()


def _escaped(text: str) -> str:
    if FORMULA_START.match(text) and not _PLAIN_NEGATIVE.fullmatch(text):
        text = f"'{text}"
    if _NEEDS_QUOTES.search(text):
        doubled = text.replace('"', '""')
        return f'"{doubled}"'
    return text
