"""Taking the looks of an experiment's analysis plan that are due, and recording them."""

from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from artstat.data.arrivals import Cut
from artstat.errors import ArtError, DataError, whole_number
from artstat.inference.sequential.cuts import Progress, Reached
from artstat.inference.sequential.procedure import Sequential
from artstat.inference.sequential.result import SequentialResult
from artstat.live.due import Due, due_looks, may_be_due
from artstat.live.experiment_file import ExperimentFile
from artstat.live.log import WholeLog, read_whole_log
from artstat.live.planned_test import PlannedTest
from artstat.live.stored_plan import LookBasis, RecordedLook, StoredPlan, require_plan
from artstat.study.verdicts import trusting_the_log
from artstat.system.cautions import collecting_cautions

LAST = "last"


def take_due_looks(
    file: ExperimentFile, how_far: Progress, n_jobs: int | None, progress: bool | None
) -> SequentialResult:
    """Take and record each look that is due, and return the result as the file then holds it.

    No lock is held while a look is computed, so other processes may assign, record and look meanwhile.
    Of two that take the same look, the first to finish counts, and the other starts again from the file.
    """
    while True:
        with file.transaction(write=False) as tables:
            stored = require_plan(file, tables)
            n_rows = tables.n_rows()
            has_records = tables.has_records
        if not may_be_due(stored, n_rows, how_far):
            return stored.result(n_rows)
        if not has_records:  # a look says by their numbers which records it had
            with file.transaction(write=True) as tables:
                tables.upgrade()

        whole = read_whole_log(file)
        test = PlannedTest(whole, stored.plan.options(n_jobs, progress))
        if len(test.stored.recorded) > len(stored.recorded):
            continue  # another process has looked meanwhile
        with _no_look_recorded():
            test.read()
        due = due_looks(test, how_far)
        if not due.cuts:
            return due.noted_in(test.stored.result(len(whole.entries)))
        with _no_look_recorded():
            new_looks = _compute_new_looks(test, due)
        _record_unless_overtaken(file, stored, new_looks)


@contextmanager
def _no_look_recorded() -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(
            f"{error}\nNo look was recorded. If more outcomes or rows won't mend that, run "
            "sequential_test on the exported log, and report what you changed."
        ) from None


def _compute_new_looks(test: PlannedTest, due: Due) -> list[RecordedLook]:
    """Run the sequential test on from its recorded looks, and return those that it adds.

    Each earlier look gets the log as it stood then, so the same copies go on from it.
    """
    stored = test.stored
    schedule = stored.schedule
    logs = [test.as_at(recorded).seen_at(recorded.cut) for recorded in stored.recorded]
    logs += [test.seen_at(cut) for cut in due.cuts]
    reached = Reached([*(recorded.cut for recorded in stored.recorded), *due.cuts], due.ends_early)
    with trusting_the_log():
        sequential = Sequential.of_logs(test.hypothesis, schedule, reached, logs, len(stored.recorded))
        result, all_looks = sequential.run(stored.looks_taken, stored.plan.better)

    new_looks = []
    whole = test.whole
    for look, cut in zip(all_looks[len(stored.recorded) :], due.cuts, strict=False):  # one may stop the test
        basis = LookBasis(
            len(whole.entries), whole.n_records, cut.time, cut.waits, list(sequential.looks.spent)
        )
        new_looks.append(RecordedLook(look, _rows_lacking_outcomes(whole, cut), result.notes, basis))
    return new_looks


def _rows_lacking_outcomes(whole: WholeLog, cut: Cut) -> dict[str, list[int]]:
    """Return `RecordedLook.unseen`."""
    is_before_next_row = cut.time is None and cut.rows == len(whole.entries)
    if not is_before_next_row:
        return {}
    latest = whole.latest()
    return {name: [row for row in range(cut.rows) if row not in by_row] for name, by_row in latest.items()}


def _record_unless_overtaken(file: ExperimentFile, stored: StoredPlan, new_looks: list[RecordedLook]) -> None:
    """Add the new looks to the file, unless another process has added some since `stored` was read."""
    with file.transaction(write=True) as tables:
        if len(tables.looks()) == len(stored.recorded):
            for recorded in new_looks:
                tables.add_look(recorded.look.rows, recorded.to_cells())


def frame_at_look(whole: WholeLog, look: int | str) -> pd.DataFrame:
    """Return the log as a recorded look saw it. `look` counts from 1, or is `LAST`."""
    stored = whole.stored_plan
    if stored is None or not stored.recorded:
        raise ArtError("No look has been recorded. Leave look out, to get the log as it stands.")
    n_recorded = len(stored.recorded)
    number = n_recorded if look == LAST else whole_number(look, f'look (its number, or "{LAST}")')
    if number > n_recorded:
        raise ArtError(f"Look {number} has not been recorded. The last that has is look {n_recorded}.")
    recorded = stored.recorded[number - 1]
    with collecting_cautions():  # the look itself gave them
        return PlannedTest(whole, stored.plan.options()).as_at(recorded).frame_at(recorded.cut)
