"""Read an Excel workbook as the text that the same table would have in a CSV file."""

import io
import itertools
from typing import Any

import pandas as pd

from artstat.data.io.choosing import Wanted
from artstat.data.io.header import ROWS_TO_INSPECT, Sheet, header_position, sheet_under_header
from artstat.data.io.packing import refuse_too_many_cells
from artstat.data.spellings import as_text, depends_on_decimal_mark, needs_decimal_comma
from artstat.errors import DataError, optional_module
from artstat.system.cautions import silencing

Grid = list[list[Any]]
_MOST_ROWS = 2**20  # Excel's own limit


def read_workbook(raw: bytes, wanted: Wanted) -> Sheet:
    if b"xl/workbook.xml" not in raw:
        raise DataError(
            "it is a zip archive, but neither an .xlsx workbook nor a single file. Unpack it, or save the "
            "table as .xlsx or CSV."
        )
    openpyxl = optional_module("openpyxl", "files", "Reading Excel")
    with silencing():  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        pages = {page.title: page for page in book.worksheets}
        named = wanted.named(pages, "sheet")
        offered = [named] if named else [name for name in pages if pages[name].sheet_state == "visible"]
        tops = {name: _as_text(_grid(pages[name], len(raw), ROWS_TO_INSPECT)) for name in offered}
        starts = {
            name: header_position(top, wanted.columns)
            for name, top in tops.items()
            if any("".join(row).strip() for row in top)
        }
        if not starts:
            raise DataError(f"the sheet {named!r} is empty." if named else "its sheets are empty.")
        name = wanted.best({name: tops[name][start] for name, start in starts.items()}, "sheet")
        grid = _grid(pages[name], len(raw), _MOST_ROWS + 1)

    sheet = _sheet(grid, starts[name])
    if len(starts) > 1:
        sheet.part = f"the sheet {name!r}"
        sheet.notes.insert(0, f"Read the sheet {name!r}, one of {len(starts)} in the workbook.")
    return sheet


def _grid(page: Any, size: int, most_rows: int) -> Grid:
    """The page's first rows, without the empty cells at their ends."""
    page.reset_dimensions()  # some programs record a wrong size, which would cut rows off
    grid: Grid = []
    cells = width = height = 0
    for row in itertools.islice(page.values, most_rows):
        grid.append(list(row))
        while grid[-1] and grid[-1][-1] is None:
            grid[-1].pop()
        if grid[-1]:
            width, height = max(width, len(grid[-1])), len(grid)
        cells += len(row)
        refuse_too_many_cells(max(cells, width * height), size, per_byte=100)
    if len(grid) > _MOST_ROWS:
        raise DataError("a sheet has more rows than Excel allows. Save it as CSV.")
    return grid[:height]


def _as_text(grid: Grid) -> list[list[str]]:
    return [["" if cell is None else as_text(cell) for cell in row] for row in grid]


def _sheet(grid: Grid, start: int) -> Sheet:
    rows, width = _as_text(grid), max(map(len, grid))
    doubtful = _columns_under_decimal_comma(grid[start + 1 :])
    for typed, row in zip(grid[start + 1 :], rows[start + 1 :], strict=True):
        row += [""] * (width - len(row))
        for at in doubtful:
            if at < len(typed) and isinstance(typed[at], float):
                row[at] = row[at].replace(".", ",")
    body = pd.DataFrame(rows[start + 1 :], columns=range(width), dtype=object)
    sheet = sheet_under_header(rows[:start], rows[start], body, range(start + 2, len(rows) + 1))
    sheet.line_word = "sheet row"
    sheet.decimal_comma = {rows[start][at] for at in doubtful if at < len(rows[start])}
    return sheet


def _columns_under_decimal_comma(body: Grid) -> set[int]:
    """Those with text such as 1.234, if other text shows a decimal comma. True numbers are never in doubt."""
    texts = {(at, cell) for row in body for at, cell in enumerate(row) if isinstance(cell, str)}
    if not any(needs_decimal_comma(cell) for _, cell in texts):
        return set()
    return {at for at, cell in texts if depends_on_decimal_mark(cell) or needs_decimal_comma(cell)}
