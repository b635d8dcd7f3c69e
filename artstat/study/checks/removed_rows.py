"""Were rows taken out of an experiment's log, or put in twice? Its row numbers tell.

It matters under every design. A rule that adapts would be replayed on a history that never was, and under any
rule the rows may have been picked by what their level did to them. A log's first rows are a whole log.
"""

from collections.abc import Iterator

import numpy as np

from artstat.data.origin import ROW_COLUMN
from artstat.errors import KEEP_ALL_ROWS
from artstat.study.study import Study
from artstat.study.verdicts import Objection

NAME = "removed_rows"


def check(study: Study) -> Iterator[Objection]:
    table = study.log.table
    if table.find(ROW_COLUMN) is None:
        return
    numbers = np.sort(table.numbers(ROW_COLUMN, allow_missing=True))
    is_wrong = numbers != np.arange(len(numbers))
    if not is_wrong.any():
        return

    place = int(is_wrong.argmax())
    if numbers[place] > place:
        message = (
            f"Rows were removed from this log: {ROW_COLUMN!r} skips {place:,}. The result would be wrong if "
            "the design read them, or if their levels had a say in it. Give the whole log, or its first "
            f"rows, and leave missing outcomes empty. {KEEP_ALL_ROWS}"
        )
    else:
        found = "is empty in some rows" if np.isnan(numbers[place]) else f"has {numbers[place]:,.0f} twice"
        message = (
            f"Rows were added to this log: {ROW_COLUMN!r} {found}, as after a merge, or when two exports are "
            "stacked. Give each of one experiment's rows once."
        )
    yield Objection(message, refuses=True)
