"""One call's assignments, from finding its new units to committing their rows."""

from artstat.live.batches import split_by_batch
from artstat.live.drawing import draw_and_append
from artstat.live.entering import enter
from artstat.live.experiment_file import ExperimentFile
from artstat.live.history import ObservedHistory
from artstat.live.inputs import InputReader, Submission
from artstat.live.tables import Entry, ExperimentTables
from artstat.system.cautions import warn


class Assigner:
    """Assigns an experiment's units. It keeps the observed history between calls, so as not to retrace it."""

    def __init__(self, file: ExperimentFile, inputs: InputReader) -> None:
        self._file = file
        self._inputs = inputs
        self._history: ObservedHistory | None = None

    def forget_history(self) -> None:
        """Free the running summaries. The next call restores them from the file."""
        self._history = None

    def assign(self, submitted: list[Submission], *, as_batch: bool) -> list[Entry]:
        """Return each unit's entry, after assigning the new ones in one transaction.

        `as_batch` says that the units were handed in together, and so may be a batch of their own.
        """
        design = self._file.design
        with self._file.one_thread_at_a_time():
            with self._file.transaction(write=True) as tables:
                n_rows = tables.n_rows()
                entries = self._find_or_begin_entries(tables, submitted, n_rows)
                new_entries = [entry for entry in entries if entry.row >= n_rows]
                if not new_entries:
                    return entries
                enter(self._file, tables, new_entries)
                history = self._take_history(tables, n_rows)
                for part in split_by_batch(design, tables, new_entries, as_batch):
                    draw_and_append(design, tables, history, int(self._file.header.seed), part)
                history.save_if_due(tables)
            self._history = history

        if design.n is not None and n_rows <= design.n < n_rows + len(new_entries):
            warn(
                f"The experiment has passed its planned {design.n:,} units. A p-value holds only if the "
                "decision to go on didn't rest on the results so far."
            )
        return entries

    def _find_or_begin_entries(
        self, tables: ExperimentTables, submitted: list[Submission], n_rows: int
    ) -> list[Entry]:
        """Return a known unit's stored entry, and for a new unit the next row, with only its covariates."""
        entries = []
        next_row = n_rows
        for unit, covariates in submitted:
            entry = tables.find(unit)
            if entry is None:
                stored = self._inputs.covariates(unit, covariates)
                entry = Entry(next_row, unit, self._inputs.in_one_form(stored, tables.holds_text))
                next_row += 1
            entries.append(entry)
        return entries

    def _take_history(self, tables: ExperimentTables, n_rows: int) -> ObservedHistory:
        """Return the history, and let go of it.

        Until the commit it will be ahead of the log, so a call that fails must lose it.
        """
        history = self._history
        self._history = None
        # It is also ahead if the file was put back from a backup.
        if history is None or history.row >= n_rows:
            return ObservedHistory.restored(self._file.design, tables)
        return history
