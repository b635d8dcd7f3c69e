"""Read an Excel workbook as the text that the same table would have in a CSV file.

openpyxl gives the rows one by one, so that their size can be checked as they come. `pandas.read_excel` would
build the whole sheet first.
"""

import io
import itertools
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from artstat.data.io.packing import refuse_too_many_cells
from artstat.data.io.sheets import (
    ROWS_TO_INSPECT,
    Sheet,
    WantedTable,
    count_filled,
    header_position,
    sheet_under_header,
)
from artstat.data.spellings import as_text, depends_on_decimal_mark, needs_decimal_comma
from artstat.errors import DataError, optional_module
from artstat.system.cautions import silencing

Grid = list[list[Any]]
"""Rows of cells with the types that the workbook gives them, and None where they are empty."""

_MOST_ROWS = 2**20  # Excel's own limit
_MOST_CELLS_PER_BYTE = 100  # a workbook is compressed, and leaves out its empty cells


def read_workbook(raw: bytes, wanted: WantedTable) -> Sheet:
    if b"xl/workbook.xml" not in raw:
        raise DataError(
            "it is a zip archive, but neither an .xlsx workbook nor a single file. Unpack it, or save the "
            "table as .xlsx or CSV."
        )
    openpyxl = optional_module("openpyxl", "files", "Reading Excel")
    with silencing():  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        worksheets = {worksheet.title: worksheet for worksheet in book.worksheets}
        tops = _tops_of_candidates(worksheets, wanted, len(raw))
        header_rows = {name: header_position(top, wanted.columns) for name, top in tops.items()}
        headers = {name: tops[name][row] for name, row in header_rows.items()}
        chosen = wanted.best_match(headers, "sheet")
        grid = _read_grid(worksheets[chosen], len(raw), _MOST_ROWS + 1)

    sheet = _as_sheet(grid, header_rows[chosen])
    if len(tops) > 1:
        sheet.part = f"the sheet {chosen!r}"
        sheet.notes.insert(0, f"Read the sheet {chosen!r}, one of {len(tops)} in the workbook.")
    return sheet


def _tops_of_candidates(
    worksheets: Mapping[str, Any], wanted: WantedTable, file_size: int
) -> dict[str, list[list[str]]]:
    """The first rows of the sheet that the path names, or else of every visible sheet that isn't empty."""
    named = wanted.named_in_path(worksheets, "sheet")
    visible = [name for name, worksheet in worksheets.items() if worksheet.sheet_state == "visible"]
    candidates = [named] if named else visible
    tops = {}
    for name in candidates:
        grid = _read_grid(worksheets[name], file_size, ROWS_TO_INSPECT)
        top = [_row_as_text(row) for row in grid]
        if any(count_filled(row) for row in top):
            tops[name] = top
    if not tops:
        raise DataError(f"the sheet {named!r} is empty." if named else "its sheets are empty.")
    return tops


def _read_grid(worksheet: Any, file_size: int, most_rows: int) -> Grid:
    """The sheet's first rows, without the empty cells at their ends or the empty rows after them."""
    worksheet.reset_dimensions()  # some programs record a wrong size, which would cut rows off
    grid: Grid = []
    cells_read = 0
    width = 0
    height = 0
    for values in itertools.islice(worksheet.values, most_rows):
        row = list(values)
        cells_read += len(row)
        while row and row[-1] is None:
            row.pop()
        grid.append(row)
        if row:
            width = max(width, len(row))
            height = len(grid)
        refuse_too_many_cells(max(cells_read, width * height), file_size, per_byte=_MOST_CELLS_PER_BYTE)
    if len(grid) > _MOST_ROWS:
        raise DataError("a sheet has more rows than Excel allows. Save it as CSV.")
    return grid[:height]


def _row_as_text(row: list[Any], comma_columns: Collection[int] = ()) -> list[str]:
    """The row's cells as text. In `comma_columns`, true numbers get a decimal comma like the typed ones."""
    texts = ["" if cell is None else as_text(cell) for cell in row]
    for column in comma_columns:
        if column < len(row) and isinstance(row[column], float):
            texts[column] = texts[column].replace(".", ",")
    return texts


def _as_sheet(grid: Grid, header_row: int) -> Sheet:
    above = [_row_as_text(row) for row in grid[:header_row]]
    header = _row_as_text(grid[header_row])
    records = grid[header_row + 1 :]
    comma_columns = _columns_under_decimal_comma(records)

    width = max(len(row) for row in grid)
    rows = [_row_as_text(record, comma_columns) for record in records]
    for row in rows:
        row.extend([""] * (width - len(row)))
    body = pd.DataFrame(rows, columns=range(width), dtype=object)
    row_numbers = range(1, len(grid) + 1)

    sheet = sheet_under_header(above, header, body, row_numbers[header_row + 1 :])
    sheet.line_word = "sheet row"
    sheet.decimal_comma = {header[column] for column in comma_columns if column < len(header)}
    return sheet


def _columns_under_decimal_comma(records: Grid) -> set[int]:
    """The columns with text such as 1.234, if any text shows a decimal comma. True numbers don't count."""
    texts = set()
    for record in records:
        for column, cell in enumerate(record):
            if isinstance(cell, str):
                texts.add((column, cell))
    showing = {column for column, text in texts if needs_decimal_comma(text)}
    if not showing:
        return set()
    doubtful = {column for column, text in texts if depends_on_decimal_mark(text)}
    return showing | doubtful
