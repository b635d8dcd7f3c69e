"""Read CSV and its relatives, keeping every cell as text.

pandas reads the cells. Python's `csv` module says how many each line has, which pandas doesn't tell. The
separator is the one under which the design's columns appear: `csv.Sniffer` is misled by titles and by decimal
commas.
"""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from artstat.data.io.sheets import (
    ROWS_TO_INSPECT,
    Sheet,
    count_expected,
    count_filled,
    header_position,
    is_blank,
    sheet_under_header,
)
from artstat.data.spellings import FORMULA_START, needs_decimal_comma, number, shown
from artstat.errors import DataError

_SEPARATORS = "\t;,|"
"""In order of preference when they fit equally well: a comma is likelier than those before it to be part of a
cell."""
_EXCEL_SEPARATOR_LINE = re.compile(rb'"?sep=([\t;,|])"?[\t;,|]*(?=\r?\n)', re.IGNORECASE)
_DOS_END_OF_FILE = b"\x1a"
_TRAILING_SPACES = re.compile(rb"(?<! ) ++(?=\r?$)", re.MULTILINE)
_QUOTED_HEADER_AND_ROW_NAME = re.compile(rb'".*"\r?\n"')
_HEADER_BYTES = 1000  # enough to reach the end of the first column's name

# Every line is padded to the longest, so one very long line could fill the memory.
_FREE_CELLS = 10**6
_MOST_CELLS_PER_BYTE = 20


class _SeparatedText(NamedTuple):
    content: bytes
    separator: str
    top: list[list[str]]
    """The first rows, split at the separator."""


def read_delimited(content: bytes, expected: Collection[str]) -> Sheet:
    """The table in UTF-8 text. `expected` names columns that help to find the separator and the header."""
    separated = _find_separator(_with_plain_line_ends(content), expected)
    header_row = header_position(separated.top, expected)
    header = separated.top[header_row]

    widths, lines = _measure_rows(separated)
    cells = _read_cells(separated, widths)
    under_header = slice(header_row + 1, None)
    body = cells.iloc[under_header].reset_index(drop=True)
    widths = widths[under_header]
    lines = lines[under_header]

    notes = []
    if _has_row_names(separated, len(header), body, widths):
        header = ["", *header]
        notes.append("Each line has one cell more than the header, so the first was read as the row's name.")
    _refuse_long_rows(body, len(header), widths, lines)
    notes += _notes_on_short_rows(body, len(header), widths, lines)
    if b"'" in content:
        header = [_unescaped(name) for name in header]
        _unescape_cells(body)

    sheet = sheet_under_header(separated.top[:header_row], header, body, lines)
    sheet.notes = notes + sheet.notes
    if _shows_decimal_comma(separated.top[header_row:], separated.separator):
        sheet.decimal_comma = set(sheet.frame.columns)
    return sheet


def _with_plain_line_ends(content: bytes) -> bytes:
    content = content.removesuffix(_DOS_END_OF_FILE)
    if b"\n" in content:
        return content
    return content.replace(b"\r", b"\n")


def _csv_reader(content: bytes, separator: str, strict: bool = False) -> Any:
    stream = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    return csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=strict)


def _split_top(content: bytes, separator: str) -> _SeparatedText:
    top = []
    with suppress(csv.Error):  # under the wrong separator, a quotation mark may never close
        for row in itertools.islice(_csv_reader(content, separator), ROWS_TO_INSPECT):
            top.append(row)
    return _SeparatedText(content, separator, top)


def _find_separator(content: bytes, expected: Collection[str]) -> _SeparatedText:
    declared = _EXCEL_SEPARATOR_LINE.match(content)
    if declared:
        best = _split_top(content[declared.end() :], declared[1].decode())
    else:
        candidates = [_split_top(content, separator) for separator in _SEPARATORS]
        best = max(candidates, key=lambda candidate: _fit(candidate, expected))
    if not any(count_filled(row) for row in best.top):
        raise DataError("no header was found at its top. It needs a line of column names, then the rows.")
    if declared:
        return best
    return _split_at_spaces(best, expected) or best


def _fit(candidate: _SeparatedText, expected: Collection[str]) -> tuple[int, int, bool]:
    """A sort key: the expected names count first, then rows of one width. A single column is plain CSV."""
    matches = max((count_expected(row, expected) for row in candidate.top), default=0)
    rows_by_width = Counter(len(row) for row in candidate.top if len(row) > 1)
    rows_of_one_width = max(rows_by_width.values(), default=0)
    is_one_csv_column = not rows_by_width and candidate.separator == ","
    return matches, rows_of_one_width, is_one_csv_column


def _split_at_spaces(unsplit: _SeparatedText, expected: Collection[str]) -> _SeparatedText | None:
    """The text split at spaces, if those separate its cells, as they do after R's write.table."""
    first_row = next(row for row in unsplit.top if count_filled(row))
    if len(first_row) > 1 or count_expected(first_row, expected):
        return None

    content = _TRAILING_SPACES.sub(b"", unsplit.content)
    content = content.replace(b'\\"', b'""')  # write.table escapes a quotation mark with a backslash
    spaced = _split_top(content, " ")
    rows = [row for row in spaced.top if row]
    if not _is_rectangular(rows):
        return None

    matches_unsplit = max(count_expected(row, expected) for row in unsplit.top)
    if count_expected(rows[0], expected) > matches_unsplit:
        return spaced
    # One column of people's full names would split evenly too, so ask for another sign.
    has_quoted_names = b'" "' in unsplit.content[:_HEADER_BYTES]
    if matches_unsplit == 0 and (has_quoted_names or _has_numeric_column(rows[1:])):
        return spaced
    return None


def _is_rectangular(rows: list[list[str]]) -> bool:
    """Whether the first row has several cells, and all others as many, or all one more for a row's name."""
    if not rows or len(rows[0]) < 2:
        return False
    extra_cells = {len(row) - len(rows[0]) for row in rows[1:]}
    return extra_cells in ({0}, {1})


def _has_numeric_column(rows: list[list[str]]) -> bool:
    for column in zip(*rows, strict=True):
        if all(cell == "NA" or number(cell.replace(",", "."), ".") is not None for cell in column):
            return True
    return False


def _measure_rows(separated: _SeparatedText) -> tuple[np.ndarray, range | np.ndarray]:
    """Each row's number of cells, and the line on which it starts."""
    reader = _csv_reader(separated.content, separated.separator)
    with suppress(csv.Error):  # `_starting_lines` meets the same error, and says where it is
        widths = np.fromiter(map(len, reader), dtype=np.int32)
        if reader.line_num == len(widths):
            return widths, range(1, len(widths) + 1)
    lines = _starting_lines(separated)
    return widths, lines


def _starting_lines(separated: _SeparatedText) -> np.ndarray:
    """For a file whose cells span lines. It is read strictly, as a stray quotation mark swallows rows too."""
    reader = _csv_reader(separated.content, separated.separator, strict=True)
    starts = [1]
    try:
        for _ in reader:
            starts.append(reader.line_num + 1)
    except csv.Error as error:
        raise DataError(
            f"a quotation mark on line {starts[-1]} is never closed, or a cell is too long ({error}). "
            'Close it, and write a quotation mark inside a quoted cell as "".'
        ) from None
    return np.array(starts[:-1])


def _read_cells(separated: _SeparatedText, widths: np.ndarray) -> pd.DataFrame:
    """Every row of the file, padded with "" to the width of the longest."""
    width = int(widths.max())
    if len(widths) * width > _FREE_CELLS + _MOST_CELLS_PER_BYTE * len(separated.content):
        raise DataError(f"one line has {width:,} cells, far more than most. Check its line breaks.")
    cells = pd.read_csv(
        io.BytesIO(separated.content),
        sep=separated.separator,
        header=None,
        names=range(width),
        index_col=False,
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )
    if len(cells) != len(widths):
        raise DataError("its line breaks or quotation marks are inconsistent. Save it again as CSV.")
    return cells


def _has_row_names(separated: _SeparatedText, n_names: int, body: pd.DataFrame, widths: np.ndarray) -> bool:
    """Whether each line starts with a row's name that has no header, as R's write.table writes it."""
    has_cells = widths > 0
    if not has_cells.any() or (widths[has_cells] != n_names + 1).any():
        return False
    if is_blank(body[n_names]).all() or not body[0][has_cells].is_unique:
        return False
    # Without R's quotation marks, one comma too many is more likely a decimal comma.
    return separated.separator != "," or bool(_QUOTED_HEADER_AND_ROW_NAME.match(separated.content))


def _refuse_long_rows(
    body: pd.DataFrame, n_names: int, widths: np.ndarray, lines: range | np.ndarray
) -> None:
    for column in range(n_names, body.shape[1]):
        is_surplus = ~is_blank(body[column])
        if is_surplus.any():
            row = int(np.argmax(is_surplus))
            raise DataError(
                f"line {lines[row]} has {widths[row]} cells but the header has {n_names}, which leaves "
                f"{shown(body[column].iloc[row])} over. Name every column, and put quotation marks "
                "around cells that contain the separator. In R, write with row.names = FALSE."
            )


def _notes_on_short_rows(
    body: pd.DataFrame, n_names: int, widths: np.ndarray, lines: range | np.ndarray
) -> list[str]:
    short = np.flatnonzero((widths > 0) & (widths < n_names))
    is_only_a_space = (widths[short] == 1) & is_blank(body[0].iloc[short])
    short = short[~is_only_a_space]
    if not len(short):
        return []
    return [
        f"{len(short):,} line(s) have fewer cells than the header, starting at line {lines[short[0]]}; "
        "their last cells were read as empty."
    ]


def _shows_decimal_comma(rows: list[list[str]], separator: str) -> bool:
    for cell in itertools.chain.from_iterable(rows):
        # Between commas, a quoted "1,2" is as likely a list of answers.
        may_be_a_list = separator == "," and "." not in cell
        if not may_be_a_list and needs_decimal_comma(cell):
            return True
    return False


def _unescaped(cell: str) -> str:
    """The cell without the apostrophe that `write_csv` puts before text that a spreadsheet would run."""
    if cell.startswith("'") and FORMULA_START.match(cell, 1):
        return cell[1:]
    return cell


def _unescape_cells(body: pd.DataFrame) -> None:
    for column in body.columns:
        codes, distinct = pd.factorize(body[column].to_numpy())
        restored = np.array([_unescaped(cell) for cell in distinct], dtype=object)
        if (restored != distinct).any():
            body[column] = pd.Series(restored[codes], dtype=object)
