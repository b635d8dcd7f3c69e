"""Read CSV and its relatives, keeping every cell as text."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.io.header import (
    ROWS_TO_INSPECT,
    Sheet,
    blank,
    expected_hits,
    header_position,
    sheet_under_header,
)
from artstat.data.spellings import FORMULA_START, needs_decimal_comma, number, shown
from artstat.errors import DataError

# In order of preference when they fit equally well: commas are the likeliest to be part of a cell.
_DELIMITERS = "\t;,|"
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
]
_EXCEL_HINT = re.compile(rb'"?sep=([\t;,|])"?[\t;,|]*(?=\r?\n)', re.IGNORECASE)
_ANYTHING = re.compile(rb"\S")
_TRAILING_SPACES = re.compile(rb"(?<! ) ++(?=\r?$)", re.MULTILINE)
_MOST_CELLS_PER_BYTE = 20


def read_delimited(data: bytes, expected: Collection[str]) -> Sheet:
    """The table in UTF-8 text."""
    data = data.removesuffix(b"\x1a")
    if b"\n" not in data:
        data = data.replace(b"\r", b"\n")
    hint = _EXCEL_HINT.match(data)
    data = data[hint.end() :] if hint else data
    delimiter, top = _sniff(data, hint[1].decode() if hint else _DELIMITERS, expected)
    if not hint and (spaced := _split_at_spaces(data, top, expected)):
        delimiter, (data, top) = " ", spaced
    start = header_position(top, expected)

    widths, lines = _measure(data, delimiter)
    header, widths, lines = top[start], widths[start + 1 :], lines[start + 1 :]
    body = _cells(data, delimiter, lines, max(len(header), widths.max(initial=0)))
    notes = []
    if _has_row_names(data, delimiter, len(header), body, widths):
        header = ["", *header]
        notes.append("Each line has one cell more than the header, so the first was read as the row's name.")
    notes += _check_widths(body, len(header), widths, lines)
    if b"'" in data:
        header = [_unescaped(name) for name in header]
        _unescape_cells(body)

    sheet = sheet_under_header(top[:start], header, body, lines)
    sheet.notes[:0] = notes
    # Between commas, a quoted "1,2" is as likely a list of answers.
    telling = (cell for cell in itertools.chain(*top[start:]) if delimiter != "," or "." in cell)
    if any(map(needs_decimal_comma, telling)):
        sheet.decimal_comma = set(sheet.frame.columns)
    return sheet


def as_utf8(raw: bytes) -> tuple[bytes, list[str]]:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) / 4:
        encoding = "UTF-16-LE" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "UTF-16-BE"
    notes = []
    if encoding:
        raw = raw.decode(encoding).encode()
    elif not raw.isascii():
        try:
            raw.decode()
        except UnicodeDecodeError:
            notes.append("The file is not all UTF-8, so the rest was read as Windows-1252.")
            raw = _repaired(raw)
    if b"\0" in raw:
        raise DataError("it has NUL bytes, so it is damaged or in an unknown format. Save it as CSV.")
    while raw.startswith(codecs.BOM_UTF8):
        raw = raw[len(codecs.BOM_UTF8) :]
    return raw, notes


def _repaired(raw: bytes) -> bytes:
    """Byte by byte, because editing in a second program leaves a file with both encodings."""
    windows = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
    return raw.decode(errors="surrogateescape").translate(windows).encode()


def _records(data: bytes, delimiter: str, strict: bool = False) -> Any:
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    return csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _sniff(data: bytes, delimiters: str, expected: Collection[str]) -> tuple[str, list[list[str]]]:
    """The delimiter that gives the expected names, else the most rows of one width; and the first rows."""
    samples: dict[str, list[list[str]]] = {}
    for delimiter in delimiters:
        samples[delimiter] = []
        try:
            for row in itertools.islice(_records(data, delimiter), ROWS_TO_INSPECT):
                samples[delimiter].append(row)
        except csv.Error:  # under the wrong delimiter, a quote may never close
            continue

    def fit(delimiter: str) -> tuple[int, int, bool]:
        rows = samples[delimiter]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        hits = max((expected_hits(row, expected) for row in rows), default=0)
        return hits, max(widths.values(), default=0), not widths and delimiter == ","

    best = max(samples, key=fit)
    if not any(cell.strip() for row in samples[best] for cell in row):
        raise DataError("no header was found at its top. It needs a line of column names, then the rows.")
    return best, samples[best]


def _split_at_spaces(
    data: bytes, top: list[list[str]], expected: Collection[str]
) -> tuple[bytes, list[list[str]]] | None:
    """The text and its first rows, if spaces separate its cells, as they do after R's write.table."""
    header = next(row for row in top if "".join(row).strip())
    hits = max(expected_hits(row, expected) for row in top)
    if len(header) > 1 or (hits and expected_hits(header, expected)):
        return None
    try:
        tidy = _TRAILING_SPACES.sub(b"", data).replace(b'\\"', b'""')
        rows = list(itertools.islice(_records(tidy, " "), ROWS_TO_INSPECT))
    except csv.Error:
        return None
    names, *body = [row for row in rows if row] or [[]]
    if len(names) < 2 or {len(row) - len(names) for row in body} not in ({0}, {1}):
        return None
    # One column of people's full names would split evenly too.
    has_numbers = any(
        all(number(cell.replace(",", "."), ".") is not None or cell == "NA" for cell in column)
        for column in zip(*body, strict=True)
    )
    is_plain = not hits and (has_numbers or b'" "' in data[:1000])
    return (tidy, rows) if expected_hits(names, expected) > hits or is_plain else None


def _has_row_names(data: bytes, delimiter: str, named: int, body: pd.DataFrame, widths: np.ndarray) -> bool:
    """R's write.table starts each line with the row's name, and gives that column no header."""
    rows = widths > 0
    if not rows.any() or (widths[rows] != named + 1).any() or blank(body[named]).all():
        return False
    # Without R's quotation marks, one comma too many is more likely a decimal comma.
    return body[0][rows].is_unique and (delimiter != "," or bool(re.match(rb'".*"\r?\n"', data)))


def _measure(data: bytes, delimiter: str) -> tuple[np.ndarray, range | np.ndarray]:
    """Each record's number of cells, which pandas doesn't tell, and the line on which it starts."""
    records = _records(data, delimiter)
    try:
        widths = np.fromiter(map(len, records), dtype=np.int32)
        if records.line_num == len(widths):
            return widths, range(1, len(widths) + 1)
    except csv.Error:
        pass  # the strict pass below says where
    # A cell spans lines. Be strict, since a stray quote would swallow rows in just this way.
    records, starts = _records(data, delimiter, strict=True), [1]
    try:
        for _ in records:
            starts.append(records.line_num + 1)
    except csv.Error as error:
        raise DataError(
            f"a quotation mark on line {starts[-1]} is never closed, or a cell is too long ({error}). "
            'Close it, and write a quotation mark inside a quoted cell as "".'
        ) from None
    return widths, np.array(starts[:-1])


def _cells(data: bytes, delimiter: str, lines: range | np.ndarray, width: int) -> pd.DataFrame:
    if len(lines) * int(width) > _MOST_CELLS_PER_BYTE * len(data) + 10**6:
        raise DataError(f"one line has {width:,} cells, far more than most. Check its line breaks.")
    source = io.BytesIO(data)
    if len(lines):
        top = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
        source.seek(sum(len(line.encode()) for line in itertools.islice(top, lines[0] - 1)))
    if not len(lines) or not _ANYTHING.search(data, source.tell()):
        return pd.DataFrame("", index=range(len(lines)), columns=range(width), dtype=object)
    body = pd.read_csv(
        source,
        sep=delimiter,
        header=None,
        names=range(width),
        index_col=False,
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )
    if len(body) != len(lines):
        raise DataError("its line breaks or quotation marks are inconsistent. Save it again as CSV.")
    return body


def _check_widths(body: pd.DataFrame, named: int, widths: np.ndarray, lines: range | np.ndarray) -> list[str]:
    for at in range(named, body.shape[1]):
        surplus = ~blank(body[at])
        if surplus.any():
            row = int(np.argmax(surplus))
            raise DataError(
                f"line {lines[row]} has {widths[row]} cells but the header has {named}, which leaves "
                f"{shown(body[at].iloc[row])} over. Name every column, and put quotation marks "
                "around cells that contain the separator. In R, write with row.names = FALSE."
            )
    short = np.flatnonzero((widths > 0) & (widths < named))
    short = short[~blank(body[0].iloc[short]) | (widths[short] > 1)]
    if not len(short):
        return []
    return [
        f"{len(short):,} line(s) have fewer cells than the header, starting at line {lines[short[0]]}; "
        "their last cells were read as empty."
    ]


def _unescaped(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and FORMULA_START.match(cell, 1) else cell


def _unescape_cells(body: pd.DataFrame) -> None:
    """Undo the apostrophe that `write_csv` puts before text that a spreadsheet would run."""
    for at in body.columns:
        slots, distinct = pd.factorize(body[at].to_numpy())
        restored = np.array([_unescaped(cell) for cell in distinct], dtype=object)
        if (restored != distinct).any():
            body[at] = pd.Series(restored[slots], dtype=object)
