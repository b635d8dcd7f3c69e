"""What an experiment's file holds of its sequential test: the plan, and the looks that were taken."""

from __future__ import annotations

import contextlib
import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import pandas as pd

from artstat.data.arrivals import AFTER_LOOK_SUFFIX, Cut
from artstat.display.result import plain
from artstat.errors import ArtError
from artstat.inference.sequential.leader import leads_with
from artstat.inference.sequential.look_points import ROWS
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.removal import Look
from artstat.inference.sequential.result import SequentialResult
from artstat.language.formula import Formula
from artstat.live import store
from artstat.live.design import LiveDesign
from artstat.live.experiment_file import ExperimentFile
from artstat.live.live_clock import LiveClock, clock_of
from artstat.live.plan import PLAN_VERSION, AnalysisPlan, plan_fingerprint
from artstat.live.plan_formula import stored_formula
from artstat.live.tables import ExperimentTables, LookCells, PlanCells


@dataclass(frozen=True)
class LookBasis:
    """What a look rested on, from which its log can be built again. Experiment files hold these fields."""

    n_rows: int
    n_records: int
    """The experiment had this many of each."""
    time: float | None
    waits: bool
    """As in its `Cut`."""
    spent: list[float]
    """The error spent by each of the plan's looks. That may follow from the first entry, or from arrivals."""


@dataclass(frozen=True)
class RecordedLook:
    """A look as the file holds it. It is never taken again."""

    look: Look
    unseen: dict[str, list[int]]
    """By outcome, the rows that lacked it, if the look was taken before the next row. Such an outcome may yet
    be visible to that row, so nothing else tells that the look didn't see it."""
    notes: list[str]
    basis: LookBasis | None
    """None for a look from before format version 4."""

    @property
    def cut(self) -> Cut:
        if self.basis is None:
            return Cut(self.look.rows)
        return Cut(self.look.rows, self.basis.time, self.basis.waits)

    @classmethod
    def from_cells(cls, cells: LookCells) -> RecordedLook:
        fields = json.loads(cells.found)
        fields["statistic"] = _float_from_json(fields["statistic"])
        fields["boundaries"] = tuple(_float_from_json(boundary) for boundary in fields["boundaries"])
        basis = None if cells.basis is None else LookBasis(**json.loads(cells.basis))
        return cls(Look(**fields), json.loads(cells.unseen), json.loads(cells.notes), basis)

    def to_cells(self) -> LookCells:
        fields = plain(asdict(self.look))
        basis = None if self.basis is None else json.dumps(asdict(self.basis))
        return LookCells(json.dumps(fields), json.dumps(self.unseen), json.dumps(self.notes), basis)


def _float_from_json(value: Any) -> float:
    """Return a number that `plain` wrote, for which null stands for NaN."""
    return math.nan if value is None else float(value)


@dataclass(frozen=True)
class StoredPlan:
    """An experiment's analysis plan, with the looks that are recorded so far."""

    design: LiveDesign
    plan: AnalysisPlan
    fingerprint: str
    recorded: list[RecordedLook]
    clock: LiveClock | None

    @property
    def looks_taken(self) -> list[Look]:
        return [recorded.look for recorded in self.recorded]

    @property
    def schedule(self) -> Looks:
        """The plan's looks, with the error that they spend once the first entry has settled that."""
        schedule = self.plan.schedule
        basis = self.recorded[-1].basis if self.recorded else None
        if basis is not None:
            return replace(schedule, spent=tuple(basis.spent), by_time=None)
        if self.clock is not None:
            return replace(schedule.on_clock(self.clock.of_log), by_time=None)
        return schedule

    def formula(self) -> Formula:
        return stored_formula(self.plan.formula, self.design)

    def result(self, n_rows: int) -> SequentialResult:
        """Return the test's result as it is recorded, for a log of `n_rows` rows. No look is taken."""
        plan = self.plan
        options = plan.options()
        notes = self.recorded[-1].notes if self.recorded else list(options.notes)
        schedule = self.schedule
        formula = self.formula()
        result = SequentialResult.of(
            self.looks_taken,
            schedule,
            notes=notes,
            n_resamples=plan.n_resamples,
            seed=plan.seed,
            fingerprint=self.design.declared.fingerprint,
            formula=formula.text,
            target=plan.target,
            levels=plan.levels,
            held_fixed=[name for name in self.design.graph.rules if name not in plan.target],
            statistic_name=options.statistic.name,
            alternative=options.alternative,
            n_rows=n_rows,
            leads_with=leads_with(formula, plan.better),
        )
        # Until the first entry, no note can say how much a look by time has to spend.
        return result if schedule.by_time is None else replace(result, notes=notes)

    def mark_missed_outcomes(self, frame: pd.DataFrame) -> None:
        """Add a column to the log for each outcome that ever came just after a look, before the next row.

        The column is 1 in the rows where it did so.
        """
        visibility_columns = self.design.visibility_columns
        for recorded in self.recorded:
            for name, unseen_rows in recorded.unseen.items():
                seems_in_time = frame[visibility_columns[name]] <= recorded.look.rows
                if recorded.cut.waits:
                    seems_in_time = frame[name].notna()
                missed = seems_in_time & frame.index.isin(unseen_rows)
                if missed.any():
                    column = name + AFTER_LOOK_SUFFIX
                    frame[column] = frame.get(column, 0) | missed.astype(int)


def read_settings(file: ExperimentFile, tables: ExperimentTables) -> AnalysisPlan | None:
    """Return the file's plan without its looks, or None if it has no plan."""
    cells = tables.plan()
    if cells is None:
        return None
    if plan_fingerprint(cells.settings, file.header.fingerprint) != cells.fingerprint:
        raise store.damaged(file.path, "its plan no longer has the fingerprint that it began with")
    try:
        settings = json.loads(cells.settings)
        if settings.get("version", 1) <= PLAN_VERSION:
            return AnalysisPlan(**settings)
    except (AttributeError, TypeError, ValueError) as error:
        raise store.damaged(file.path, "its plan can't be read") from error
    raise ArtError("The experiment's plan is from a later artstat. Upgrade artstat to use it.")


def read_plan(file: ExperimentFile, tables: ExperimentTables) -> StoredPlan | None:
    """Return the file's plan and looks, or None if it has no plan."""
    plan = read_settings(file, tables)
    cells = tables.plan()
    if plan is None or cells is None:
        return None
    try:
        recorded = [RecordedLook.from_cells(look) for look in tables.looks()]
    except (KeyError, TypeError, ValueError) as error:
        raise store.damaged(file.path, "its looks can't be read") from error
    if not _are_looks_of(plan, [each.look for each in recorded]):
        raise store.damaged(file.path, "its looks can't be read as those of its plan")
    return StoredPlan(file.design, plan, cells.fingerprint, recorded, clock_of(file.design, tables))


def _are_looks_of(plan: AnalysisPlan, looks: list[Look]) -> bool:
    if len(looks) > len(plan.looks):
        return False
    if plan.clock != ROWS:
        return True
    return all(look.rows == rows or look.ends_early for look, rows in zip(looks, plan.looks, strict=False))


def require_plan(file: ExperimentFile, tables: ExperimentTables) -> StoredPlan:
    """Return the file's plan and looks, and refuse a file that has no plan."""
    stored = read_plan(file, tables)
    if stored is None:
        fix = "Use effects with anytime=True." if tables.n_rows() else "Store one with plan."
        raise ArtError(f"{str(file.path)!r} has no analysis plan, which precedes the first assignment. {fix}")
    return stored


def store_plan(
    file: ExperimentFile, plan_as_in: Callable[[AnalysisPlan | None], AnalysisPlan]
) -> SequentialResult:
    """Store the plan unless the file holds it, and return where its test stands.

    `plan_as_in` gives what the call means today, or what it meant when an older plan was stored.
    """
    with file.transaction(write=False) as tables:
        stored = read_plan(file, tables)
        n_rows = tables.n_rows()
    if stored is not None and stored.plan.version < PLAN_VERSION:
        with contextlib.suppress(ArtError):  # then the call is not the one that made it
            if plan_as_in(stored.plan).is_like(stored.plan):
                return stored.result(n_rows)

    plan = plan_as_in(None)
    with file.transaction(write=True) as tables:
        stored = read_plan(file, tables)
        n_rows = tables.n_rows()
        if stored is None or not plan.is_like(stored.plan):
            if n_rows > 0:
                raise _too_late_to_plan(file, stored)
            fingerprint = plan_fingerprint(plan.text, file.header.fingerprint)
            tables.set_plan(PlanCells(plan.text, fingerprint))
        # Read back before the commit, a plan that could not be used is never stored.
        return require_plan(file, tables).result(n_rows)


def _too_late_to_plan(file: ExperimentFile, stored: StoredPlan | None) -> ArtError:
    if stored is None:
        action = "made"
        advice = "Use effects with anytime=True"
    else:
        action = "changed"
        advice = f"Its plan is {stored.plan.text}"
    return ArtError(
        f"{str(file.path)!r} has begun to assign, so its plan can't be {action} now: the results might have "
        f"shaped it. {advice}."
    )
