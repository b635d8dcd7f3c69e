"""`Experiment`: a design that hands out its own assignments, and keeps the log."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import pandas as pd

from artstat.compiler.design import Design
from artstat.data.io.writing import write_csv
from artstat.engine.streams import Seed
from artstat.inference.options import Options
from artstat.inference.sequential.look_points import LookRows
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.result import SequentialResult
from artstat.inference.sequential.spending import DEFAULT_SPENDING, SpendingRule
from artstat.inference.sequential.stopping import DEFAULT_SEED
from artstat.inference.settings import Settings
from artstat.language.formula import Formula
from artstat.live.assigning import Assigner
from artstat.live.design import UNIT
from artstat.live.experiment_file import open_or_create
from artstat.live.inputs import InputReader, Submission, unit_text
from artstat.live.log import assignments_frame, frame_for_analysis, progress_counts, read_whole_log
from artstat.live.looks import take_due_looks
from artstat.live.plan import AnalysisPlan, checked_plan
from artstat.live.recording import record_outcomes
from artstat.live.stored_plan import read_plan, store_plan
from artstat.stored import Fields, Stored
from artstat.system.cautions import warn


class PlannedResult(NamedTuple):
    """What an experiment's recorded looks found, with the plan and its checked formula."""

    result: SequentialResult
    plan: AnalysisPlan
    formula: Formula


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
    ) -> SequentialResult:
        """Store the `sequential_test` that `Experiment.look` will run.

        From the first assignment on, the same plan again does nothing and any other is refused.

        Parameters
        ----------
        formula
            It may read only what the design declares.
        statistic
            A name, or a list of names.
        looks, spending, alpha, target, n_resamples, alternative, method, levels, rng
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

        def plan_with(settings: Settings) -> AnalysisPlan:
            is_one_sided = Options.checked(settings.statistic, alternative=settings.alternative).is_one_sided
            schedule = Looks.checked(looks, spending, alpha, self.design.n, is_one_sided=is_one_sided)
            return checked_plan(
                self._file.design,
                formula,
                schedule,
                target=target,
                levels=levels,
                settings=settings,
                n_resamples=n_resamples,
                rng=DEFAULT_SEED if rng is None else rng,
            )

        return store_plan(self._file, Settings(statistic, alternative, method), plan_with)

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
        return take_due_looks(self._file, n_jobs, progress)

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
        submission = Submission(unit_text(unit), outcomes)
        record_outcomes(self._file, self._inputs, [submission])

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
        submitted = self._inputs.outcomes_table(outcomes, unit)
        return record_outcomes(self._file, self._inputs, submitted)

    def data(self) -> pd.DataFrame:
        """The log so far, ready for analysis.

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
        entries, shortfall = read_whole_log(self._file)
        if shortfall.rows_lacking and self.design.n is None:
            warn(
                f"The Quota's last batch still lacks {shortfall.rows_lacking:,} rows. The design declares no "
                "n, so an analysis would take it for a whole batch. Finish it, or analyse the first "
                f"{shortfall.first_row:,} rows."
            )
        return frame_for_analysis(self._file, entries).frame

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
        entries = read_whole_log(self._file).entries
        status = progress_counts(self._file.design, entries)
        status["fingerprint"] = self._file.header.fingerprint
        with self._file.transaction(write=False) as tables:
            stored = read_plan(self._file, tables)
        if stored is None:
            return status

        result = stored.result(len(entries))
        status["plan"] = asdict(stored.plan) | {"fingerprint": stored.fingerprint}
        del status["plan"]["version"]  # it is the file's business
        status["decision"] = result.decision
        status["stopped_at"] = result.stopped_at
        status["pvalue"] = result.pvalue
        status["next_look"] = result.next_look
        return status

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
        with self._file.transaction(write=False) as tables:
            stored = read_plan(self._file, tables)
            n_rows = tables.n_rows()
        if stored is None:
            return None
        return PlannedResult(stored.result(n_rows), stored.plan, stored.formula())
