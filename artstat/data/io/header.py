"""Find the table in a grid of cells: under any title, and without its empty rows and margins."""

import statistics
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from artstat.data.spellings import folded, number, shown
from artstat.stored import Stored

ROWS_TO_INSPECT = 200


@dataclass
class Sheet(Stored):
    """What a file holds. `lines` has each row's number in the file, where a user can look it up."""

    frame: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    lines: Sequence[int] | np.ndarray | None = None
    line_word: str = "line"
    decimal_comma: Collection[str] = ()
    """The headers under which a comma is presumed to be the decimal mark."""
    all_text: bool = False
    part: str = ""
    """Which of a file's several tables this is, for messages."""


def expected_hits(row: Sequence[str], expected: Collection[str]) -> int:
    return len({folded(cell) for cell in row} & {folded(name) for name in expected})


def header_position(rows: Sequence[Sequence[str]], expected: Collection[str]) -> int:
    """Which of the first rows is the header. At least one must hold something."""
    filled = {at: count for at, row in enumerate(rows) if (count := sum(bool(c.strip()) for c in row))}
    usual = statistics.median_high(filled.values())

    def is_title(at: int) -> bool:
        first = rows[at][0].strip()
        if first.startswith("#") and filled[at] < usual:
            return True
        # ",y" is a header: pandas and R leave the index unnamed.
        return filled[at] < usual and filled[at] * 2 <= usual and (bool(first) or usual > 2)

    by_shape = next(at for at in filled if not is_title(at))
    if all(number(folded(cell), ".") is not None for cell in rows[by_shape] if cell.strip()):
        by_shape = max((at for at in filled if at < by_shape), default=by_shape)

    hits = {at: expected_hits(rows[at], expected) for at in filled}
    by_names = max(hits, key=lambda at: hits[at])
    # One hit far down is more likely a cell that happens to spell a column's name.
    convincing = hits[by_names] > 1 or by_names < by_shape or filled[by_names] > filled[by_shape]
    return by_names if hits[by_names] > hits[by_shape] and convincing else by_shape


def sheet_under_header(
    above: Sequence[Sequence[str]], header: Sequence[str], body: pd.DataFrame, lines: range | np.ndarray
) -> Sheet:
    """Name the columns of `body`, whose empty cells are "", and drop what is wholly empty."""
    notes = []
    titles = [next(cell for cell in row if cell.strip()) for row in above if "".join(row).strip()]
    if titles:
        notes.append(f"Skipped {len(titles)} line(s) above the header, starting with {shown(titles[0])}.")

    names = [*header, *[""] * (body.shape[1] - len(header))]
    margins = [at for at, name in enumerate(names) if not name.strip() and blank(body[at]).all()]
    if margins:
        body = body.drop(columns=margins)

    empty = np.flatnonzero(blank(body.iloc[:, 0]))
    for at in body.columns[1:]:
        empty = empty[blank(body[at].iloc[empty])]
    if len(empty):
        # Blank lines at the very end are how many editors finish a file.
        if empty[0] < len(body) - len(empty):
            notes.append(f"Skipped {len(empty):,} empty row(s).")
        body, lines = body.drop(index=empty).reset_index(drop=True), np.delete(lines, empty)

    body.columns = [names[at] if names[at].strip() else f"Unnamed: {at}" for at in body.columns]
    return Sheet(body, notes, lines, all_text=True)


def blank(cells: pd.Series) -> np.ndarray:
    return cells.isin(["", " ", "\t", "\xa0"]).to_numpy()
