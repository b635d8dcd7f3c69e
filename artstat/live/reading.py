"""Reading the whole log as it stood at one moment, without keeping writers waiting.

A commit waits for every reader, so the log is read in many short transactions. They add up to one
moment because nothing is ever changed, only added, and what was added since can be told apart.
"""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import NamedTuple

from artstat.live.ledger import Entry, Ledger, Stored, entries_of

ROWS_PER_TRANSACTION = 500


class WholeLog(NamedTuple):
    entries: list[Entry]
    unfilled_quota: tuple[int, int]


def read_log(
    transaction: Callable[[], AbstractContextManager[Ledger]], outcomes: Iterable[str], quotas: list[str]
) -> WholeLog:
    with transaction() as ledger:
        n_rows, unfilled_quota = ledger.n_rows(), ledger.unfilled_quota(quotas[0]) if quotas else (0, 0)
        # No row so far will see an outcome that is recorded from now on. Some that are here look the same.
        unseen = {name: ledger.rows_unseen(name, n_rows) for name in outcomes}
    already_recorded = {name: set(rows) for name, rows in unseen.items()}

    stored: Stored = []
    for start in range(0, n_rows, ROWS_PER_TRANSACTION):
        with transaction() as ledger:
            stored += ledger.stored_between(start, min(start + ROWS_PER_TRANSACTION, n_rows))
    # Only now, with no lock held: so many new objects set off long garbage collections.
    entries = entries_of(stored)
    for name, rows in already_recorded.items():
        for entry in entries:
            if entry.visible_from.get(name, -1) >= n_rows and entry.row not in rows:
                del entry.outcomes[name], entry.visible_from[name]
    return WholeLog(entries, unfilled_quota)
