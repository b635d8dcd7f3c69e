"""Has the log all the rows that were planned? A p-value holds for one look, at a size fixed beforehand."""

from collections.abc import Iterator

from artstat.errors import KEEP_ALL_ROWS
from artstat.study.study import Study
from artstat.study.verdicts import Objection

NAME = "size"


def check(study: Study) -> Iterator[Objection]:
    log = study.log
    planned = max(log.planned_n, log.table.origin.last_look or 0)
    if log.n_rows < planned:
        yield Objection(
            f"The log has {log.n_rows:,} of the planned {planned:,} rows. P-values and intervals don't cover "
            "peeking: they hold only if the decision to stop here didn't rest on the results so far. "
            "To look early, use sequential_test, or effects with anytime=True. "
            f"If rows were filtered out, give them all. {KEEP_ALL_ROWS}",
            refuses=True,
        )
