"""Find the table in a file: in one of several sheets, under any title, and without its empty rows."""

import statistics
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from artstat.data.spellings import folded, number, shown
from artstat.errors import DataError, listing, suggestion
from artstat.stored import Stored

ROWS_TO_INSPECT = 200
"""The header is looked for among this many rows at the top."""

Row = Sequence[str]


@dataclass
class Sheet(Stored):
    """One table as a file holds it, with what is needed to tell the user where its cells are."""

    frame: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    lines: Sequence[int] | np.ndarray | None = None
    """Each row's number in the file."""
    line_word: str = "line"
    """What a message calls that number."""
    decimal_comma: Collection[str] = ()
    """The headers under which a comma is presumed to be the decimal mark."""
    all_text: bool = False
    """Whether every cell was read as text, as in a CSV file."""
    part: str = ""
    """Which of a file's several tables this is, for messages."""
    has_own_order: bool = True
    """False for the files of a folder whose names say nothing of which came first."""


@dataclass(frozen=True)
class WantedTable:
    """What is looked for in a file. In the methods, `kind` is the format's word for a table."""

    file_name: str
    columns: Collection[str]
    part: str | None = None
    """The name after # in the path."""

    def named_in_path(self, names: Collection[str], kind: str) -> str | None:
        """The table that the path names, if it names one."""
        if self.part is None or self.part in names:
            return self.part
        similar = [name for name in names if folded(name) == folded(self.part)]
        if len(similar) != 1:
            raise DataError(
                f"it has no {kind} {self.part!r}, only {listing(names)}.{suggestion(self.part, names)}"
            )
        return similar[0]

    def best_match(self, headers: Mapping[str, Row], kind: str) -> str:
        """The one table with the most wanted columns. If none has any, the first with several columns."""
        matches = {name: count_expected(header, self.columns) for name, header in headers.items()}
        most = max(matches.values())
        if most == 0:
            return max(headers, key=lambda name: count_filled(headers[name]) > 1)
        leaders = [name for name in matches if matches[name] == most]
        if len(leaders) > 1:
            example = f"{self.file_name}#{leaders[-1]}"
            raise DataError(
                f"the {kind}s {listing(leaders)} have the wanted columns alike. Name the one with the data "
                f"after the path, as in {example!r}."
            )
        return leaders[0]


def count_expected(row: Row, expected: Collection[str]) -> int:
    """How many of the expected column names the row spells."""
    cells = {folded(cell) for cell in row}
    names = {folded(name) for name in expected}
    return len(cells & names)


def count_filled(row: Row) -> int:
    return sum(1 for cell in row if cell.strip())


def is_blank(cells: pd.Series) -> np.ndarray:
    return cells.isin(["", " ", "\t", "\xa0"]).to_numpy()


def header_position(rows: Sequence[Row], expected: Collection[str]) -> int:
    """Which of a file's first rows is the header. At least one of them must hold something."""
    widths = {position: count_filled(row) for position, row in enumerate(rows) if count_filled(row)}
    by_shape = _header_by_shape(rows, widths)

    matches = {position: count_expected(rows[position], expected) for position in widths}
    by_names = max(matches, key=lambda position: matches[position])
    if matches[by_names] <= matches[by_shape]:
        return by_shape
    # One match far down is more likely a cell that happens to spell a column's name.
    is_convincing = matches[by_names] > 1 or by_names < by_shape or widths[by_names] > widths[by_shape]
    return by_names if is_convincing else by_shape


def _header_by_shape(rows: Sequence[Row], widths: Mapping[int, int]) -> int:
    """The first row that is too wide for a title. `widths` counts the cells of each row that has any."""
    usual_width = statistics.median_high(widths.values())
    first_wide = next(position for position in widths if not _is_title(rows[position], usual_width))
    if not _has_only_numbers(rows[first_wide]):
        return first_wide
    # Those numbers are data, so the narrow row above them was the header after all.
    above = [position for position in widths if position < first_wide]
    return max(above, default=first_wide)


def _is_title(row: Row, usual_width: int) -> bool:
    width = count_filled(row)
    if width >= usual_width:
        return False
    first_cell = row[0].strip()
    if first_cell.startswith("#"):
        return True
    if not first_cell and usual_width <= 2:
        return False  # ",y" is a header: pandas and R leave the index unnamed
    return width <= usual_width / 2


def _has_only_numbers(row: Row) -> bool:
    return all(number(folded(cell), ".") is not None for cell in row if cell.strip())


def sheet_under_header(
    above: Sequence[Row], header: Row, body: pd.DataFrame, lines: range | np.ndarray
) -> Sheet:
    """A sheet of `body` without its empty rows and margins.

    `above` has the rows before the header. The columns of `body` are numbered from 0, and its empty cells
    are "". `lines` has the number of each of its rows in the file.
    """
    notes = _notes_on_titles(above)

    names = list(header)
    names += [""] * (body.shape[1] - len(header))
    unnamed = [position for position, name in enumerate(names) if not name.strip()]
    margins = [position for position in unnamed if is_blank(body[position]).all()]
    if margins:
        body = body.drop(columns=margins)

    empty_rows = _empty_rows(body)
    if len(empty_rows):
        # Blank lines at the very end are how many editors finish a file.
        are_all_at_end = empty_rows[0] == len(body) - len(empty_rows)
        if not are_all_at_end:
            notes.append(f"Skipped {len(empty_rows):,} empty row(s).")
        body = body.drop(index=empty_rows).reset_index(drop=True)
        lines = np.delete(lines, empty_rows)

    for position in unnamed:
        names[position] = f"Unnamed: {position}"  # as pandas names it
    body.columns = [names[position] for position in body.columns]
    return Sheet(body, notes, lines, all_text=True)


def _notes_on_titles(above: Sequence[Row]) -> list[str]:
    titles = [row for row in above if count_filled(row)]
    if not titles:
        return []
    first_cell = next(cell for cell in titles[0] if cell.strip())
    return [f"Skipped {len(titles)} line(s) above the header, starting with {shown(first_cell)}."]


def _empty_rows(body: pd.DataFrame) -> np.ndarray:
    """The positions of the rows that are blank in every column."""
    rows = np.flatnonzero(is_blank(body.iloc[:, 0]))
    for column in body.columns[1:]:
        rows = rows[is_blank(body[column].iloc[rows])]
    return rows
