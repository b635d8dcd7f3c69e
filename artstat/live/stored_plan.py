"""What an experiment's file holds of its sequential test: the plan, and the looks that were taken."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from artstat.data.arrivals import AFTER_LOOK_SUFFIX
from artstat.display.result import plain
from artstat.errors import ArtError, DataError
from artstat.inference.sequential.removal import Look
from artstat.inference.sequential.result import SequentialResult
from artstat.inference.settings import VERSION, Settings
from artstat.language.formula import Formula
from artstat.live import store
from artstat.live.design import LiveDesign
from artstat.live.experiment_file import ExperimentFile
from artstat.live.plan import AnalysisPlan, plan_fingerprint
from artstat.live.plan_formula import safe_formula
from artstat.live.tables import ExperimentTables, LookCells, PlanCells
from artstat.system.cautions import collecting_cautions


@dataclass(frozen=True)
class RecordedLook:
    """A look as the file holds it. It is never taken again."""

    look: Look
    unseen: dict[str, list[int]]
    """By outcome, the rows that lacked it, if the look was taken before the next row. Such an outcome may yet
    be visible to that row, so nothing else tells that the look didn't see it."""
    notes: list[str]

    @classmethod
    def from_cells(cls, cells: LookCells) -> RecordedLook:
        fields = json.loads(cells.found)
        fields["statistic"] = _float_from_json(fields["statistic"])
        fields["boundaries"] = tuple(_float_from_json(boundary) for boundary in fields["boundaries"])
        return cls(Look(**fields), json.loads(cells.unseen), json.loads(cells.notes))

    def to_cells(self) -> LookCells:
        fields = plain(asdict(self.look))
        return LookCells(json.dumps(fields), json.dumps(self.unseen), json.dumps(self.notes))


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

    @property
    def looks_taken(self) -> list[Look]:
        return [recorded.look for recorded in self.recorded]

    def formula(self) -> Formula:
        """Return the plan's formula, after checking it again.

        Whoever wrote the file could have put anything there, so this is the only way to the stored formula.
        """
        try:
            with collecting_cautions():  # its author has had them
                return safe_formula(self.plan.formula, self.design)
        except DataError as error:
            raise DataError(
                f"The file holds a plan that artstat would not have stored, so it is not used. {error} The "
                "rows can still be exported."
            ) from None

    def result(self, n_rows: int) -> SequentialResult:
        """Return the test's result as it is recorded, for a log of `n_rows` rows. No look is taken."""
        plan = self.plan
        options = plan.options()
        notes = self.recorded[-1].notes if self.recorded else list(options.notes)
        return SequentialResult.of(
            self.looks_taken,
            plan.schedule,
            notes=notes,
            n_resamples=plan.n_resamples,
            seed=plan.seed,
            fingerprint=self.design.declared.fingerprint,
            formula=self.formula().text,
            target=plan.target,
            levels=plan.levels,
            held_fixed=[name for name in self.design.graph.rules if name not in plan.target],
            statistic_name=options.statistic.name,
            alternative=options.alternative,
            n_rows=n_rows,
        )

    def is_look_due(self, n_rows: int) -> bool:
        """Return whether the test goes on, and a log of `n_rows` rows has reached its next look."""
        if self.recorded and self.recorded[-1].look.rejected:
            return False
        looks_to_come = self.plan.looks[len(self.recorded) :]
        return bool(looks_to_come) and looks_to_come[0] <= n_rows

    def mark_missed_outcomes(self, frame: pd.DataFrame) -> None:
        """Add a column to the log for each outcome that ever came just after a look, before the next row.

        The column is 1 in the rows where it did so.
        """
        visibility_columns = self.design.visibility_columns
        for recorded in self.recorded:
            for name, unseen_rows in recorded.unseen.items():
                seems_in_time = frame[visibility_columns[name]] <= recorded.look.rows
                missed = seems_in_time & frame.index.isin(unseen_rows)
                if missed.any():
                    column = name + AFTER_LOOK_SUFFIX
                    frame[column] = frame.get(column, 0) | missed.astype(int)


def read_plan(file: ExperimentFile, tables: ExperimentTables) -> StoredPlan | None:
    """Return the file's plan and looks, or None if it has no plan."""
    cells = tables.plan()
    if cells is None:
        return None
    if plan_fingerprint(cells.settings, file.header.fingerprint) != cells.fingerprint:
        raise store.damaged(file.path, "its plan no longer has the fingerprint that it began with")
    try:
        return _parse_plan(file.design, cells, tables.looks())
    except (KeyError, TypeError, ValueError) as error:
        raise store.damaged(file.path, "its looks can't be read") from error


def _parse_plan(design: LiveDesign, cells: PlanCells, looks: list[LookCells]) -> StoredPlan:
    plan = AnalysisPlan(**json.loads(cells.settings))
    if plan.version > VERSION:
        raise ArtError("The experiment's plan is from a later artstat. Upgrade artstat to use it.")
    recorded = [RecordedLook.from_cells(look) for look in looks]
    rows_looked_at = [each.look.rows for each in recorded]
    if rows_looked_at != plan.looks[: len(recorded)]:
        raise ValueError("the looks are not the plan's")
    return StoredPlan(design, plan, cells.fingerprint, recorded)


def require_plan(file: ExperimentFile, tables: ExperimentTables) -> StoredPlan:
    """Return the file's plan and looks, and refuse a file that has no plan."""
    stored = read_plan(file, tables)
    if stored is None:
        fix = "Use effects with anytime=True." if tables.n_rows() else "Store one with plan."
        raise ArtError(f"{str(file.path)!r} has no analysis plan, which precedes the first assignment. {fix}")
    return stored


def store_plan(
    file: ExperimentFile, settings: Settings, plan_with: Callable[[Settings], AnalysisPlan]
) -> SequentialResult:
    """Store the plan of these settings unless the file holds it, and return where its test stands."""
    with file.transaction(write=False) as tables:
        stored = read_plan(file, tables)
        n_rows = tables.n_rows()
    if stored is not None and stored.plan.version == 1:
        as_first_meant = plan_with(settings.in_version_1(",".join(stored.plan.statistic)))
        if as_first_meant.is_like(stored.plan):
            return stored.result(n_rows)

    plan = plan_with(settings)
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
