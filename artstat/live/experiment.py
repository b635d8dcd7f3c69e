"""`Experiment`: a design that hands out its own assignments, and keeps the log."""

from __future__ import annotations

import json
import os
import secrets
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from artstat.compiler.design import Design, parse
from artstat.data.io.writing import write_csv
from artstat.data.origin import record_origin
from artstat.engine.streams import Seed, seed_of
from artstat.errors import ArtError, DataError, DesignError
from artstat.inference.sequential.looks import DEFAULT_SPENDING, LookRows, Looks, SpendingRule
from artstat.inference.sequential.result import SequentialResult
from artstat.inference.sequential.stopping import DEFAULT_SEED, NO_OUTCOMES_YET
from artstat.language.formula import Formula
from artstat.live import batches, forks, frames, store
from artstat.live.drawing import assign_run
from artstat.live.intake import Intake, Submitted, unit_text
from artstat.live.ledger import Entry, Ledger, now
from artstat.live.looking import Analysis
from artstat.live.memory import Memory
from artstat.live.plan import AnalysisPlan, checked_plan, plan_fingerprint
from artstat.live.protocol import UNIT, Protocol
from artstat.live.reading import WholeLog, read_log
from artstat.live.recording import record_outcomes
from artstat.stored import Fields, Stored
from artstat.system.cautions import warn


def _new_header(design: Design, protocol: Protocol, seed: str) -> store.Header:
    if not design._reads_back:  # the file would be made, and could never be opened
        raise DesignError(
            "An experiment's file holds its design as text, and this design's text can't be read back. Try "
            "parse(str(design)) to see why: it may be over 1 MB."
        )
    return store.Header(str(design), design.fingerprint, seed, now(), protocol.id_columns)


class Experiment(Stored):
    """A running experiment, kept in one SQLite file that threads and processes may share.

    Each call is all or nothing, and what it wrote is on disk before it returns.

    Parameters
    ----------
    path
        The file. It is created if it doesn't exist, and resumed if it does.
    design
        It may be left out when resuming. One that differs from the stored design is refused.
    rng
        It fixes the assignments, for a rehearsal. By default the seed is 128 secret bits.

    Examples
    --------
    >>> with art.Experiment("trial.db", art.example("ecmo")) as trial:
    ...     row = trial.assign("patient-1")
    ...     trial.record("patient-1", survived=1)
    >>> art.Experiment("trial.db").status()["recorded"]
    {'survived': 1}
    """

    def __init__(
        self, path: str | os.PathLike[str], design: Design | None = None, *, rng: Seed = None
    ) -> None:
        if not isinstance(path, str | os.PathLike) or os.fspath(path) in ("", ":memory:"):
            raise ArtError(
                f'An experiment needs the path of its file first, such as "trial.db"; got {path!r:.80}.'
            )
        self._path = Path(os.path.realpath(os.path.expanduser(path)))
        seed = None if rng is None else str(seed_of(rng))
        given = None if design is None else Protocol(design)  # it refuses a design that can't be run
        if not os.path.exists(self._path):
            if design is None or given is None:
                raise DataError(f"There is no experiment {str(path)!r}. To start one, give its design too.")
            store.create(self._path, _new_header(design, given, seed or str(secrets.randbits(128))))
        with store.transaction(self._path, write=False) as connection:
            self._header = store.read_header(connection, self._path)
        self._design = parse(self._header.design)
        if self._design.fingerprint != self._header.fingerprint:
            raise store.damaged(self._path, "its design no longer has the fingerprint that it began with")
        if design is not None and design != self._design:
            raise DesignError(
                f"{str(path)!r} runs a different design, and an experiment's design can't change. Leave the "
                f"design out to use the stored one, or start a new file. It runs:\n{self._header.design}"
            )
        if seed not in (None, self._header.seed):
            raise ArtError(f"{str(path)!r} began with a different seed. Leave the seed out to resume it.")
        self._protocol = Protocol(self._design)
        self._intake = Intake(self._protocol, self._header.id_columns)
        self._memory: Memory | None = None
        self._lock = threading.Lock()

    @property
    def design(self) -> Design:
        """The design that the file holds."""
        return self._design

    def plan(
        self,
        formula: str,
        *,
        looks: LookRows,
        spending: SpendingRule = DEFAULT_SPENDING,
        alpha: float = 0.05,
        target: Any = None,
        statistic: str | Sequence[str] = "f",
        n_resamples: int = 9999,
        alternative: str = "greater",
        levels: Sequence[Any] | None = None,
        rng: Seed = DEFAULT_SEED,
    ) -> SequentialResult:
        """Store the `sequential_test` that `Experiment.look` will run.

        From the first assignment on, the same plan again does nothing and any other is refused.

        Parameters
        ----------
        formula
            It may read only what the design declares.
        statistic
            A name, or a list of names.
        looks, spending, alpha, target, n_resamples, alternative, levels, rng
            As in `sequential_test`.

        Returns
        -------
        SequentialResult
            Where the test stands.

        Examples
        --------
        >>> trial = art.Experiment("trial.db", art.example("ecmo"))
        >>> planned = trial.plan("survived ~ arm", looks=[50, 100])
        >>> planned.decision, planned.next_look
        ('continue', 50)
        """
        schedule = Looks.checked(looks, spending, alpha, self._design.n)
        test = {
            "n_resamples": n_resamples,
            "alternative": alternative,
            "rng": DEFAULT_SEED if rng is None else rng,
        }
        plan = checked_plan(
            self._protocol, self._design, formula, schedule, target, levels, statistic, **test
        )
        with self._ledger(write=True) as ledger:
            stored, n_rows = self._analysis(ledger), ledger.n_rows()
            if stored is None or not plan.is_like(stored.plan):
                if n_rows:
                    has = f"Its plan is {stored.plan.text}" if stored else "Use effects with anytime=True"
                    raise ArtError(
                        f"{str(self._path)!r} has begun to assign, so its plan can't be "
                        f"{'changed' if stored else 'made'} now: the results might have shaped it. {has}."
                    )
                ledger.set_plan(plan.text, plan_fingerprint(plan.text, self._header.fingerprint))
            return self._planned(ledger).result(self._design, self._protocol, n_rows)

    def look(self, *, n_jobs: int | None = None, progress: bool | None = None) -> SequentialResult:
        """Take and record the plan's looks that are due.

        A look is due once its rows are assigned, and sees the outcomes that were recorded before the next
        row's assignment and before this call. A recorded look is never taken again.

        Parameters
        ----------
        n_jobs, progress
            As in `randomization_test`.

        Returns
        -------
        SequentialResult
            All looks so far, as from `sequential_test`.

        Examples
        --------
        >>> trial = art.Experiment("trial.db", art.example("big_stick"), rng=1)
        >>> planned = trial.plan("y ~ arm", looks=[40, 80])
        >>> rows = trial.assign_batch(list(range(40)))
        >>> trial.record_batch(rows.assign(y=rows["arm"] == "B"))
        40
        >>> trial.look().decision
        'reject'
        """
        while True:
            with self._ledger(write=False) as ledger:
                analysis, n_rows = self._planned(ledger), ledger.n_rows()
            if not analysis.is_due(n_rows):
                return analysis.result(self._design, self._protocol, n_rows)
            frame, latest = self._frame(self._whole_log().entries)
            if latest is None or len(latest.records) > len(analysis.records):
                continue  # another process has looked meanwhile
            new = analysis.due_records(frame, self._design, self._protocol, n_jobs=n_jobs, progress=progress)
            if not new:
                waiting = analysis.result(self._design, self._protocol, n_rows)
                return replace(waiting, notes=[*waiting.notes, NO_OUTCOMES_YET])
            with self._ledger(write=True) as ledger:
                for record in new if len(ledger.looks()) == len(analysis.records) else ():
                    ledger.add_look(*record.cells())

    def assign(self, /, unit: str | int, **covariates: Any) -> dict[str, Any]:
        """Assign one unit. A known unit gets its first answer again.

        Parameters
        ----------
        unit
            Its id.
        **covariates
            Every `Covariate` of the design, and the batch's label if the `Batch` declares no size. Other
            keywords are kept in the log too.

        Returns
        -------
        dict
            The unit's assigned values, by column.

        Examples
        --------
        >>> trial = art.Experiment("trial.db", art.example("minimization"))
        >>> row = trial.assign("patient-1", site="north", sex="female")
        >>> list(row), trial.assign("patient-1") == row
        (['arm'], True)
        """
        (entry,) = self._assign([(unit_text(unit), covariates)], as_batch=False)
        return {column: entry.assigned[column] for column in self._protocol.assigned_columns}

    def assign_batch(self, units: Any, *, unit: str = UNIT) -> pd.DataFrame:
        """Assign many units at once.

        If the `Batch` declares no size and no column labels it, the new units are the next batch.

        Parameters
        ----------
        units
            A list of ids, or a table or file with ids in one column and covariates in the others.
        unit
            The column of ids.

        Returns
        -------
        pandas.DataFrame
            A row for each unit: its id, covariates and assigned values.

        Examples
        --------
        >>> trial = art.Experiment("trial.db", art.parse('arm ~ Quota(["A", "B"])'))
        >>> sorted(trial.assign_batch(["ann", "bo", "cy", "di"])["arm"])
        ['A', 'A', 'B', 'B']
        """
        submitted = self._intake.units_table(units, unit)
        for name, count in Counter(name for name, _ in submitted).most_common(1):
            if count > 1:
                raise DataError(f"Unit {name!r} is listed {count} times, so none was assigned. List it once.")
        return frames.assignments_frame(self._protocol, self._assign(submitted, as_batch=True))

    def record(self, /, unit: str | int, **outcomes: Any) -> None:
        """Log a unit's outcomes.

        Parameters
        ----------
        unit
            The id of a unit that has been assigned.
        **outcomes
            The values, by outcome. The same value again, or a missing one, does nothing; another is refused.

        Examples
        --------
        >>> trial = art.Experiment("trial.db", art.example("ecmo"))
        >>> row = trial.assign("patient-1")
        >>> trial.record("patient-1", survived=1)
        >>> trial.data()["survived"].tolist()
        [1.0]
        """
        self._record([(unit_text(unit), outcomes)])

    def record_batch(self, outcomes: Any, *, unit: str = UNIT) -> int:
        """Log all the outcomes in a table or file, or none.

        Parameters
        ----------
        outcomes
            The table or file. Empty cells, and columns that are not outcomes, are passed over.
        unit
            The column of ids.

        Returns
        -------
        int
            The number of outcomes that were new.

        Examples
        --------
        >>> trial = art.Experiment("trial.db", art.example("ecmo"))
        >>> rows = trial.assign_batch(["ann", "bo", "cy"])
        >>> trial.record_batch({"unit": ["ann", "bo", "cy"], "survived": [1, None, 0]})
        2
        """
        return self._record(self._intake.outcomes_table(outcomes, unit))

    def data(self) -> pd.DataFrame:
        """The log so far, ready for analysis.

        Returns
        -------
        pandas.DataFrame
            The rows in the order of assignment, with the propensities and when each outcome became visible.

        Examples
        --------
        >>> trial = art.Experiment("trial.db", art.example("ecmo"))
        >>> row = trial.assign("patient-1")
        >>> list(trial.data().columns)
        ['unit', 'arm', 'arm_propensity', 'survived', 'survived_visible_from', 'assigned_at']
        """
        entries, (start, lacking) = self._whole_log()
        if lacking and self._protocol.n is None:
            warn(
                f"The Quota's last batch still lacks {lacking:,} rows. The design declares no n, so an "
                f"analysis would take it for a whole batch. Finish it, or analyse the first {start:,} rows."
            )
        return self._frame(entries)[0]

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write `Experiment.data` as a CSV file, which gives the same analysis.

        Parameters
        ----------
        path
            The file to write.

        Examples
        --------
        >>> trial = art.Experiment("trial.db", art.example("ecmo"))
        >>> row = trial.assign("patient-1")
        >>> trial.export("log.csv")
        >>> pd.read_csv("log.csv")[["unit", "arm_propensity"]]
                unit  arm_propensity
        0  patient-1             0.5
        """
        write_csv(self.data(), path)

    def status(self) -> dict[str, Any]:
        """The experiment's progress, without its results.

        Returns
        -------
        dict
            It has `assigned`, `planned`, `batch`, `recorded`, `levels` and `fingerprint`. With a plan, also
            that as `plan`, and what its recorded looks found: `decision`, `stopped_at`, `pvalue` and
            `next_look`.

        Examples
        --------
        >>> trial = art.Experiment("trial.db", art.parse('arm ~ Quota(["A", "B"])'))
        >>> rows = trial.assign_batch(["ann", "bo", "cy", "di"])
        >>> trial.status()["levels"]
        {'arm': {'A': 2, 'B': 2}}
        """
        entries = self._whole_log().entries
        status = frames.progress(self._protocol, entries) | {"fingerprint": self._header.fingerprint}
        with self._ledger(write=False) as ledger:
            if (analysis := self._analysis(ledger)) is None:
                return status
        found = analysis.result(self._design, self._protocol, len(entries))
        status["plan"] = asdict(analysis.plan) | {"fingerprint": analysis.fingerprint}
        return status | {
            name: getattr(found, name) for name in ("decision", "stopped_at", "pvalue", "next_look")
        }

    def close(self) -> None:
        """Free the running summaries. The file is open only during a call, so closing is never required.

        Examples
        --------
        >>> trial = art.Experiment("trial.db", art.example("ecmo"))
        >>> row = trial.assign("patient-1")
        >>> trial.close()
        >>> trial.status()["assigned"]
        1
        """
        self._memory = None

    def __enter__(self) -> Experiment:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _to_fields(self) -> Fields:
        return {"path": str(self._path)}

    def _from_fields(self, fields: Fields) -> None:
        Experiment.__init__(self, fields["path"])

    def __repr__(self) -> str:
        return f"Experiment({str(self._path)!r})"

    @contextmanager
    def _ledger(self, *, write: bool) -> Iterator[Ledger]:
        with store.transaction(self._path, write=write) as connection:
            if store.read_header(connection, self._path) != self._header:
                raise DataError(f"{str(self._path)!r} now holds another experiment. Open it again.")
            with self._reporting_damage():
                yield Ledger(connection)

    @contextmanager
    def _reporting_damage(self) -> Iterator[None]:
        try:
            yield
        except json.JSONDecodeError as error:
            raise store.damaged(self._path, "a row can't be read") from error

    def _analysis(self, ledger: Ledger) -> Analysis | None:
        if (stored := ledger.plan()) is None:
            return None
        if plan_fingerprint(stored[0], self._header.fingerprint) != stored[1]:
            raise store.damaged(self._path, "its plan no longer has the fingerprint that it began with")
        try:
            return Analysis.read(*stored, ledger.looks())
        except (KeyError, TypeError, ValueError) as error:
            raise store.damaged(self._path, "its looks can't be read") from error

    def _recorded_looks(self) -> tuple[SequentialResult, AnalysisPlan, Formula] | None:
        """None if there is no plan. Unlike `look`, it writes nothing."""
        with self._ledger(write=False) as ledger:
            analysis, n_rows = self._analysis(ledger), ledger.n_rows()
        if analysis is None:
            return None
        found = analysis.result(self._design, self._protocol, n_rows)
        return found, analysis.plan, analysis.formula(self._protocol)

    def _planned(self, ledger: Ledger) -> Analysis:
        if (analysis := self._analysis(ledger)) is None:
            fix = "Use effects with anytime=True." if ledger.n_rows() else "Store one with plan."
            raise ArtError(
                f"{str(self._path)!r} has no analysis plan, which precedes the first assignment. {fix}"
            )
        return analysis

    def _frame(self, entries: list[Entry]) -> tuple[pd.DataFrame, Analysis | None]:
        """The looks are read after the entries, so none is missed that an outcome came after."""
        frame = frames.log_frame(self._protocol, entries)
        record_origin(frame, fingerprint=self._header.fingerprint)
        with self._ledger(write=False) as ledger:
            analysis = self._analysis(ledger)
        if analysis is None:
            return frame, None
        record_origin(frame, last_look=analysis.plan.looks[-1])
        return analysis.marked(frame, self._protocol), analysis

    def _whole_log(self) -> WholeLog:
        with self._reporting_damage():
            return read_log(
                lambda: self._ledger(write=False), self._protocol.outcomes, self._protocol.plain_quotas
            )

    def _assign(self, submitted: Submitted, as_batch: bool) -> list[Entry]:
        protocol = self._protocol
        with forks.using(self._path), self._lock:
            with self._ledger(write=True) as ledger:
                n_rows, entries, new = ledger.n_rows(), [], list[Entry]()
                for unit, covariates in submitted:
                    if (entry := ledger.find(unit)) is None:
                        new.append(
                            entry := Entry(n_rows + len(new), unit, self._intake.covariates(unit, covariates))
                        )
                    entries.append(entry)
                if not new:
                    return entries
                # Until the commit the memory is ahead of the log, so a failure must lose it.
                memory, self._memory = self._memory, None
                if memory is None or memory.row >= n_rows:
                    memory = Memory.restored(protocol, ledger)
                for run in batches.runs(protocol, ledger, new, as_batch):
                    assign_run(protocol, ledger, memory, int(self._header.seed), run)
                memory.save_if_due(ledger)
            self._memory = memory
        if protocol.n is not None and n_rows <= protocol.n < n_rows + len(new):
            warn(
                f"The experiment has passed its planned {protocol.n:,} units. A p-value holds only if the "
                "decision to go on didn't rest on the results so far."
            )
        return entries

    def _record(self, submitted: Submitted) -> int:
        checked = [(unit, self._intake.outcomes(outcomes)) for unit, outcomes in submitted]
        with forks.using(self._path), self._lock, self._ledger(write=True) as ledger:
            return record_outcomes(self._protocol, ledger, checked)
