"""`read_counts`: a table of counts as a log with a row for each person.

The rows are left grouped by their labels and their outcome. A shuffle would look like a real order, so a log
that lost its mark would be replayed on a made-up history without a word. Grouped rows are then still
refused, as any sorted file is.
"""

import zlib
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.counts.cells import Counts, refuse_rows_of_totals
from artstat.data.counts.labels import RowLabels
from artstat.data.counts.running_totals import daily_counts
from artstat.data.labels import usually_shown, with_labels
from artstat.data.lossless import lossless_values
from artstat.data.origin import COUNT_COLUMN, ROW_COLUMN, record_origin
from artstat.data.table import Table, read_table
from artstat.errors import ArtError, DataError
from artstat.system.memory import refuse_beyond_memory

_MOST_PLAIN_ROWS = 1_000_000
"""A longer log has its text and its fractions as categoricals, which take an eighth of the memory or less."""
_FIRST_MARKS = 10**7  # so many that two tables' seldom overlap, and too few to pass for dates or times


def read_counts(data: Any, *, total: str, successes: str, cumulative: bool | None = None) -> pd.DataFrame:
    """Turn a table of counts, by day and arm say, into a log with a row for each person.

    The order within a day is unknown, so any design or analysis that would read it is refused.

    Parameters
    ----------
    data
        A data frame, a dict of columns or a path. Each person counts in one row, that of the day on which
        they were assigned.
    total
        The column with each row's number of people.
    successes
        The column with the number of them who had a success.
    cumulative
        Whether the counts are running totals from the start, whose daily differences are then taken. By
        default, counts that look so are refused.

    Returns
    -------
    pandas.DataFrame
        `successes` is 0 or 1, `total` is left out, and the other columns are carried along. The column
        `artstat_count_row` marks the rows as made from counts, so keep it.

    Examples
    --------
    >>> counts = {"day": [1, 1], "arm": ["A", "B"], "users": [2, 1], "sales": [1, 1]}
    >>> log = art.read_counts(counts, total="users", successes="sales")
    >>> log.sales.tolist()
    [0, 1, 1]
    """
    _check_options(total, successes, cumulative)
    table = read_table(data, expected=[total, successes])
    total_header = table.require(total, "the total")
    successes_header = table.require(successes, "the successes")
    if total_header == successes_header:
        raise ArtError(f"total and successes must be two different columns; got {total!r} for both.")
    _refuse_unless_counts(table)

    others = [header for header in table.frame.columns if header not in (total_header, successes_header)]
    counts = Counts.read(table, total_header, successes_header)
    refuse_rows_of_totals(table, counts, others)
    labels = RowLabels.read(table, others)
    labels.refuse_repeats()
    labels.refuse_restart()
    counts = daily_counts(counts, labels, cumulative, [total_header, successes_header])

    rows = labels.sorted_rows()
    rows = rows[counts.totals[rows] > 0]
    if not len(rows):
        raise DataError(f"The table counts nobody: every {total!r} is 0.")
    n_people = counts.totals.sum(dtype=float)
    fix = f"Check that {total!r} counts people."
    refuse_beyond_memory(n_people * (len(others) + 8), f"A log of {n_people:,.0f} rows", fix)

    sizes = counts.totals[rows]
    columns = {}
    for header in table.frame.columns:
        if header == successes_header:
            columns[successes] = _outcomes(sizes, counts.successes[rows])
        elif header != total_header:
            cells = lossless_values(table, header).take(rows)
            day_ranks = labels.ranks[header][rows] if header == labels.day else None
            columns[header] = _compact(cells, sizes.sum(), day_ranks).array.repeat(sizes)
    columns[COUNT_COLUMN] = _marks(sizes, counts.successes[rows])

    log = pd.DataFrame(columns, copy=False)
    record_origin(log, notes=list(table.notes), is_from_counts=True)
    value_labels = {header: table.labels(header) for header in others}
    return with_labels(log, value_labels, usually_shown(table.frame))


def _check_options(total: Any, successes: Any, cumulative: Any) -> None:
    if not isinstance(total, str):
        raise ArtError(f"total takes the name of one column; got {total!r:.80}.")
    if not isinstance(successes, str):
        raise ArtError(
            f"successes takes the name of one column; got {successes!r:.80}. Counts don't say who had both "
            "of two outcomes, so read the table once for each."
        )
    if cumulative is not None and not isinstance(cumulative, bool):
        raise ArtError(f"cumulative must be true or false; got {cumulative!r:.80}.")


def _refuse_unless_counts(table: Table) -> None:
    if not len(table):
        raise DataError("The data has no rows.")
    for header in (COUNT_COLUMN, ROW_COLUMN):
        if table.find(header) is not None:
            raise DataError(
                f"The table has the column {header!r}, which belongs to a log with a row for each person. "
                "Use that log as it is, or leave the column out of its counts."
            )


def _outcomes(totals: np.ndarray, successes: np.ndarray) -> np.ndarray:
    """Each row of counts gives its failures, and then its successes."""
    lengths = np.column_stack([totals - successes, successes]).ravel()
    # An analysis reads floats where they lie, and would make several copies of anything else.
    dtype = float if totals.sum() > _MOST_PLAIN_ROWS else np.int64
    return np.tile(np.array([0, 1], dtype=dtype), len(totals)).repeat(lengths)


def _marks(totals: np.ndarray, successes: np.ndarray) -> np.ndarray | pd.Categorical:
    """A number for each row of counts. The first depends on them all, so that joined logs share none."""
    first = zlib.crc32(np.append(totals, successes).astype("<i8").tobytes()) % _FIRST_MARKS
    marks = first + np.arange(len(totals))
    if totals.sum() > _MOST_PLAIN_ROWS:
        return pd.Categorical(marks).repeat(totals)
    return marks.repeat(totals)


def _compact(cells: pd.Series, n_people: int, day_ranks: np.ndarray | None) -> pd.Series:
    """The cells in as small a type as keeps their meaning. `day_ranks` are given if they are the days."""
    kind = cells.dtype.kind
    if kind == "i" and cells.abs().max() <= np.iinfo(np.int16).max:  # so that a product of two fits
        return cells.astype(np.int32)
    if n_people <= _MOST_PLAIN_ROWS or kind not in "Of" or isinstance(cells.dtype, pd.CategoricalDtype):
        return cells
    if kind == "O" and day_ranks is not None:  # they can then be compared, as dates can
        _, firsts, codes = np.unique(day_ranks, return_index=True, return_inverse=True)
        return pd.Series(pd.Categorical.from_codes(codes, cells.iloc[firsts], ordered=True))
    return cells.astype("category")
