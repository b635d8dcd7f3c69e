"""Is the rows' order known, wherever it matters?

Once rows had to be sorted, their places in the file say nothing of the order of those that are tied.
"""

from collections.abc import Iterator

import numpy as np

from artstat.compiler.dependence import outcomes_replayed, reads_order
from artstat.data.log import Log
from artstat.errors import listing
from artstat.study.study import Study
from artstat.study.verdicts import Objection

NAME = "order"


def check(study: Study) -> Iterator[Objection]:
    log = study.log
    tied = _tied_rows(log)
    if tied is None:
        return
    reason = reads_order(study.graph, tied, log.planned_n) or _arrivals_among(study, tied)
    if reason:
        yield _refusal(log, f"the design uses {reason}")


def check_for_trend(study: Study) -> Iterator[Objection]:
    """For a formula that names `t`, which is the row's number unless a column has that name."""
    log = study.log
    if "t" not in log.table.frame.columns and _tied_rows(log) is not None:
        yield _refusal(log, "the formula uses t")


def _tied_rows(log: Log) -> np.ndarray | None:
    """Whether each row is tied with the one before. None if no row was moved, or none is tied."""
    if log.order is None:
        return None
    tied = log.ordering.tied()
    return tied if tied.any() else None


def _refusal(log: Log, reason: str) -> Objection:
    columns = listing(dict.fromkeys(log.ordering.columns))
    message = (
        f"The rows had to be sorted by {columns}, which leaves their order within a batch unknown, "
        f"and {reason}. Give order_by a column of times or row numbers, or list the rows oldest first."
    )
    return Objection(message, refuses=True)


def _arrivals_among(study: Study, tied: np.ndarray) -> str | None:
    """The setting by which tied rows would see different outcomes, or be seen at different times."""
    log = study.log
    read = outcomes_replayed(study.graph)
    for outcome in log.blueprint.outcomes:
        visible_from = log.visible_from(outcome) if outcome.name in read else None
        if visible_from is None:
            continue
        visible_from = np.clip(visible_from, log.batch_ends(), log.n_rows)
        column = log.visibility_column(outcome)
        differs_among_tied = (tied[1:] & (visible_from[1:] != visible_from[:-1])).any()
        arrives_among_tied = np.append(tied, False)[visible_from].any()
        if column is None and (differs_among_tied or arrives_among_tied):
            return "delay="
        if arrives_among_tied:
            return f"the arrivals in {column!r}"
    return None
