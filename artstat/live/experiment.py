"""`Experiment`: a design that hands out its own assignments, and keeps the log."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from artstat.compiler.design import Design
from artstat.data.io.writing import write_csv
from artstat.engine.streams import Seed
from artstat.inference.options import Options
from artstat.inference.sequential.cuts import Progress
from artstat.inference.sequential.leader import checked_direction
from artstat.inference.sequential.look_points import LookRows
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.result import SequentialResult
from artstat.inference.sequential.spending import DEFAULT_SPENDING, SpendingRule
from artstat.inference.sequential.stopping import DEFAULT_SEED
from artstat.inference.settings import Settings
from artstat.live.assigning import Assigner
from artstat.live.design import UNIT
from artstat.live.experiment_file import open_or_create
from artstat.live.inputs import InputReader, Submission, unit_text
from artstat.live.log import assignments_frame, read_whole_log
from artstat.live.looks import frame_at_look, take_due_looks
from artstat.live.outcome_inputs import OutcomeReader
from artstat.live.plan import AnalysisPlan, looks_before_version_3
from artstat.live.plan_checks import checked_plan
from artstat.live.recording import has_follow_up, record_outcomes
from artstat.live.status import PlannedResult, planned_result, status_of
from artstat.live.stored_plan import store_plan
from artstat.stored import Fields, Stored
from artstat.system.cautions import warn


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
        self._file = open_or_create(path, design, rng)
        self._inputs = InputReader(self._file.design, self._file.header.id_columns)
        self._outcomes = OutcomeReader(self._file.design)
        self._assigner = Assigner(self._file, self._inputs)
        # A report reads these two.
        self._path = self._file.path
        self._live_design = self._file.design

    @property
    def design(self) -> Design:
        """The design that the file holds."""
        return self._file.design.declared

    def plan(
        self,
        formula: str,
        *,
        looks: LookRows,
        spending: SpendingRule = DEFAULT_SPENDING,
        alpha: float = 0.05,
        target: Any = None,
        statistic: str | Sequence[str] = "auto",
        n_resamples: int = 9999,
        alternative: str | None = None,
        method: str = "auto",
        levels: Sequence[Any] | None = None,
        rng: Seed = DEFAULT_SEED,
        clock: str | None = None,
        futility: float | Sequence[float | None] | None = None,
        better: str | None = None,
    ) -> SequentialResult:
        """Store the `sequential_test` that `Experiment.look` will run.

        From the first assignment on, the same plan again does nothing and any other is refused.

        Parameters
        ----------
        formula
            It may read only what the design declares.
        statistic
            A name, or a list of names.
        spending
            As in `sequential_test`, but looks by time take a name or a list, and no function.
        looks, clock, futility, better, alpha, target, n_resamples, alternative, method, levels, rng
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

        def plan_as_in(older: AnalysisPlan | None) -> AnalysisPlan:
            settings = Settings(statistic, alternative, method)
            if older is not None and older.version == 1:
                settings = settings.in_version_1(",".join(older.statistic))
            is_one_sided = Options.checked(settings.statistic, alternative=settings.alternative).is_one_sided
            planned = self.design.n
            schedule = Looks.checked(
                looks, spending, alpha, planned, is_one_sided=is_one_sided, clock=clock, futility=futility
            )
            if older is not None:
                schedule = looks_before_version_3(schedule, looks, spending, planned)
            return checked_plan(
                self._file.design,
                formula,
                schedule,
                target=target,
                levels=levels,
                settings=settings,
                n_resamples=n_resamples,
                rng=DEFAULT_SEED if rng is None else rng,
                better=checked_direction(better),
            )

        return store_plan(self._file, plan_as_in)

    def look(
        self,
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
        as_of: Any = None,
        final: bool = False,
    ) -> SequentialResult:
        """Take and record the plan's looks that are due.

        A look is due once its rows, its events or its time have come. It sees what is recorded of the
        outcomes that were known by then, and is never taken again. The last look waits for the outcomes that
        are pending, and a note says which.

        Parameters
        ----------
        as_of
            The time or date up to which the log is complete. Without it, a look by time is taken only when
            the log itself shows that its time has passed.
        final
            Whether no more rows or outcomes will come. The next look is then the last, and waits for nothing.
            That must not have been decided by comparing the arms.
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
        return take_due_looks(self._file, Progress.checked(as_of, final), n_jobs, progress)

    def assign(self, /, unit: str | int, **covariates: Any) -> dict[str, Any]:
        """Assign one unit. A known unit gets its first answer again.

        Parameters
        ----------
        unit
            Its id.
        **covariates
            Every `Covariate` of the design, and the batch's label if the `Batch` declares no size. The
            `Time` is a number or a date, and is now if it is left out. Other keywords are kept in the log.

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
        submission = Submission(unit_text(unit), covariates)
        (entry,) = self._assigner.assign([submission], as_batch=False)
        return {column: entry.assigned[column] for column in self._file.design.assigned_columns}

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
        submitted = self._inputs.units_table(units, unit)
        entries = self._assigner.assign(submitted, as_batch=True)
        return assignments_frame(self._file.design, entries)

    def record(self, /, unit: str | int, *, known_at: Any = None, final: Any = None, **outcomes: Any) -> None:
        """Log a unit's outcomes.

        Parameters
        ----------
        unit
            The id of a unit that has been assigned.
        **outcomes
            The values, by outcome. The same value again, or a missing one, does nothing; another is refused.
            But a censored time can be extended, and an event can follow it.
        known_at
            With a `Time`, when the values were known. By default it is when the design says that they are.
        final
            Whether a censored time will never be extended, as when the unit was lost to follow-up.

        Examples
        --------
        >>> trial = art.Experiment("trial.db", art.example("ecmo"))
        >>> row = trial.assign("patient-1")
        >>> trial.record("patient-1", survived=1)
        >>> trial.data()["survived"].tolist()
        [1.0]
        """
        cells = self._outcomes.keywords(outcomes, known_at=known_at, final=final)
        record_outcomes(self._file, self._outcomes, [Submission(unit_text(unit), cells)])

    def record_batch(
        self, outcomes: Any, *, unit: str = UNIT, known_at: Any = None, final: bool | str | None = None
    ) -> int:
        """Log all the outcomes in a table or file, or none.

        Parameters
        ----------
        outcomes
            The table or file. Empty cells, and columns that are not outcomes, are passed over.
        unit
            The column of ids.
        known_at, final
            As in `Experiment.record`: one value for all units, or the name of a column. By default, a column
            named `known_at` or `final` is read.

        Returns
        -------
        int
            The number of values that were recorded, without repeats.

        Examples
        --------
        >>> trial = art.Experiment("trial.db", art.example("ecmo"))
        >>> rows = trial.assign_batch(["ann", "bo", "cy"])
        >>> trial.record_batch({"unit": ["ann", "bo", "cy"], "survived": [1, None, 0]})
        2
        """
        submitted = self._outcomes.table(outcomes, unit, known_at, final, has_follow_up(self._file))
        return record_outcomes(self._file, self._outcomes, submitted)

    def records(self) -> pd.DataFrame:
        """Every value that was ever recorded, with each stage of a follow-up.

        Returns
        -------
        pandas.DataFrame
            In the order of recording: `unit`, `outcome`, `value`, `final`, with a `Time` also `known_at`, and
            `recorded_at`.

        Examples
        --------
        >>> trial = art.Experiment("trial.db", art.example("ecmo"))
        >>> row = trial.assign("patient-1")
        >>> trial.record("patient-1", survived=1)
        >>> trial.records()[["unit", "outcome", "value"]]
                unit   outcome  value
        0  patient-1  survived    1.0
        """
        return read_whole_log(self._file).records_frame()

    def data(self, *, look: int | str | None = None) -> pd.DataFrame:
        """The log so far, ready for analysis.

        Parameters
        ----------
        look
            For the log as a recorded look saw it, that look's number from 1, or "last".

        Returns
        -------
        pandas.DataFrame
            The rows in the order of assignment, with the propensities and when each outcome became visible.
            `artstat_row` numbers them from 0, so that an analysis can tell if any were removed.

        Examples
        --------
        >>> trial = art.Experiment("trial.db", art.example("ecmo"))
        >>> row = trial.assign("patient-1")
        >>> list(trial.data().columns)
        ['unit', 'arm', 'arm_propensity', 'survived', 'survived_visible_from', 'assigned_at', 'artstat_row']
        """
        whole = read_whole_log(self._file)
        if look is not None:
            return frame_at_look(whole, look)
        shortfall = whole.quota_shortfall
        if shortfall.rows_lacking and self.design.n is None:
            warn(
                f"The Quota's last batch still lacks {shortfall.rows_lacking:,} rows. The design declares no "
                "n, so an analysis would take it for a whole batch. Finish it, or analyse the first "
                f"{shortfall.first_row:,} rows."
            )
        return whole.frame()

    def export(self, path: str | os.PathLike[str], *, look: int | str | None = None) -> None:
        """Write `Experiment.data` as a CSV file, which gives the same analysis.

        Parameters
        ----------
        path
            The file to write.
        look
            As in `Experiment.data`.

        Examples
        --------
        >>> trial = art.Experiment("trial.db", art.example("ecmo"))
        >>> row = trial.assign("patient-1")
        >>> trial.export("log.csv")
        >>> pd.read_csv("log.csv")[["unit", "arm_propensity"]]
                unit  arm_propensity
        0  patient-1             0.5
        """
        write_csv(self.data(look=look), path)

    def status(self) -> dict[str, Any]:
        """The experiment's progress, without its results.

        Returns
        -------
        dict
            It has `assigned`, `planned`, `batch`, `recorded`, `followed` (the units whose follow-up is open),
            `levels` and `fingerprint`. With a plan, also that as `plan`, and what its recorded looks found:
            `decision`, `stopped_at`, `pvalue` and `next_look`. Then `look_is_due` says whether a look can be
            taken, `waiting` why one can't yet, and `awaited` for which units the last look waits.

        Examples
        --------
        >>> trial = art.Experiment("trial.db", art.parse('arm ~ Quota(["A", "B"])'))
        >>> rows = trial.assign_batch(["ann", "bo", "cy", "di"])
        >>> trial.status()["levels"]
        {'arm': {'A': 2, 'B': 2}}
        """
        return status_of(read_whole_log(self._file))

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
        self._assigner.forget_history()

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

    def _recorded_looks(self) -> PlannedResult | None:
        """Return what the plan's looks have found, or None with no plan. Unlike `look`, it writes nothing."""
        return planned_result(read_whole_log(self._file))
