"""Write CSV that is safe to open in a spreadsheet, and that `read_table` reads back the same."""

import codecs
import os
import re
from typing import BinaryIO, TextIO, cast

import numpy as np
import pandas as pd

from artstat.data.io.outputs import output_file
from artstat.data.spellings import FORMULA_START, as_text

_ROWS_AT_ONCE = 50_000
_PLAIN_NEGATIVE = re.compile(r"-\d+(\.\d+)?([eE][+-]?\d+)?", re.ASCII)
# Every separator that a reader might guess, not only ours.
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]|^\s|\s$')


def write_csv(frame: pd.DataFrame, destination: str | os.PathLike[str] | TextIO) -> None:
    """Write the frame, without its index, to a path or a text stream.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which `read_table` removes.
    """
    if not isinstance(destination, str | os.PathLike):
        _write(frame, destination)
        return
    with output_file(destination, ".csv") as file:
        write_csv_bytes(frame, file)


def write_csv_bytes(frame: pd.DataFrame, stream: BinaryIO) -> None:
    """As UTF-8, with the same line ending on every system."""
    _write(frame, cast(TextIO, codecs.getwriter("utf-8")(stream)))


def _write(frame: pd.DataFrame, stream: TextIO) -> None:
    stream.write(",".join(_text_cell(str(name)) for name in frame.columns) + "\n")
    numeric = [dtype.kind in "biuf" for dtype in frame.dtypes]
    empty_row = "," * (len(numeric) - 1)
    # Readers skip a row with nothing in it, so one of its missing numbers is spelt out.
    marked_row = ",".join("NA" if is_numeric else "" for is_numeric in numeric)
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        columns = [_cells(series) for _, series in frame.iloc[start : start + _ROWS_AT_ONCE].items()]
        rows = map(",".join, zip(*columns, strict=True))
        stream.write("".join(f"{marked_row if row == empty_row else row}\n" for row in rows))


def _cells(series: pd.Series) -> list[str]:
    if series.dtype.kind in "biuf":
        cells = np.array([str(cell) for cell in series.tolist()], dtype=object)
        cells[series.isna().to_numpy()] = ""
        return cells.tolist()
    slots, distinct = series.factorize()
    return np.array([*(_text_cell(as_text(cell)) for cell in distinct), ""], dtype=object)[slots].tolist()


def _text_cell(text: str) -> str:
    if FORMULA_START.match(text) and not _PLAIN_NEGATIVE.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
