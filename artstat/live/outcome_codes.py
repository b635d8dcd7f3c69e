"""How an outcome with value labels is stored, and what the plan needs of one. Neither can be undone."""

from collections.abc import Iterable
from typing import Any

from artstat.data.answers import YesNo, coding_of, yes_and_no
from artstat.data.design_codes import design_names_codes
from artstat.errors import DataError
from artstat.inference.sequential.look_points import EVENTS, ROWS
from artstat.language.formula import Formula
from artstat.live.experiment_file import ExperimentFile
from artstat.live.inputs import Submission
from artstat.live.outcome_inputs import LabelledCode, OutcomeReport
from artstat.live.plan import AnalysisPlan
from artstat.live.plan_formula import stored_formula
from artstat.live.stored_plan import read_settings
from artstat.live.tables import ExperimentTables
from artstat.model_frame.answer_codes import names_the_codes, without_wrappers
from artstat.model_frame.events import labelled_event
from artstat.model_frame.response import scored
from artstat.system.forks import cached_property


class OutcomeCodes:
    """Reads the outcomes of one call. It looks at the plan and the log only if a value makes that matter."""

    def __init__(self, file: ExperimentFile, tables: ExperimentTables) -> None:
        self._file = file
        self._tables = tables
        self._pairs: dict[str, YesNo | None] = {}

    def without_labels(self, submission: Submission) -> dict[str, Any]:
        """Return a unit's cells, with 1 and 0 for codes that are labelled yes and no."""
        cells = dict(submission.cells)
        for name, cell in submission.cells.items():
            if isinstance(cell, LabelledCode):
                cells[name] = self._number(submission.unit, name, cell)
        return cells

    def refuse_what_stops_a_look(self, reports: Iterable[OutcomeReport]) -> None:
        """Refuse a value with which none of the plan's looks could ever be taken."""
        for unit, outcomes, *_ in reports:
            for name, value in outcomes.items():
                reason = None if value in (0, 1) else self._why_unfit(name, value)
                if reason is not None:
                    raise DataError(
                        f"Unit {unit!r} has {name} = {value:g}, so nothing was recorded: {reason}"
                    )

    def _why_unfit(self, name: str, value: float) -> str | None:
        plan = self._plan
        if value < 0 and name == self._in_surv("time"):
            return "a survival time can't be negative. Leave it out if it is missing."
        if plan is None or (plan.clock == ROWS and self._file.design.time is None):
            return None
        if name == self._in_surv("event"):
            return "the plan's event must be 1, or 0 for a censored time."
        formula = self._formula
        assert formula is not None
        if plan.clock == EVENTS and name == formula.aliases.get(without_wrappers(formula.response)):
            return "the plan's looks count events, so it must be 1 for an event, or 0."
        return None

    def _number(self, unit: str, name: str, cell: LabelledCode) -> float:
        if name not in self._pairs:
            self._pairs[name] = self._pair_to_recode(name, cell)
        pair = self._pairs[name]
        if pair is None:
            return cell.code
        coding = coding_of(pair, cell.labels, [cell.code])
        if cell.code not in coding:
            raise DataError(
                f"Unit {unit!r} has {name} = {cell.code:g}, which is neither {cell.labels[pair.yes]!r} nor "
                f"{cell.labels[pair.no]!r}, so nothing was recorded. Make such answers missing."
            )
        return coding[cell.code]

    def _pair_to_recode(self, name: str, cell: LabelledCode) -> YesNo | None:
        """Return the codes for 1 and 0, or None if the experiment works with the codes themselves."""
        is_event = name == self._in_surv("event")
        pair = labelled_event(name, cell.labels) if is_event else yes_and_no(cell.labels)
        if pair is None or pair.is_zero_one:
            return pair
        if design_names_codes(self._file.design.graph.blueprint, name, pair) or self._plan_names_codes(name):
            return None
        records = self._tables.records_between(0, self._tables.n_rows())
        recorded = {record.value for record in records if record.name == name}
        if recorded <= {0, 1}:
            return pair
        raise DataError(
            f"The value labels of {name!r} make it 1 for {cell.labels[pair.yes]!r} and 0 for "
            f"{cell.labels[pair.no]!r}, but other codes have been recorded for it, so nothing was recorded. "
            "To go on with those codes, give the column without its labels."
        )

    @cached_property
    def _plan(self) -> AnalysisPlan | None:
        return read_settings(self._file, self._tables)

    @cached_property
    def _formula(self) -> Formula | None:
        plan = self._plan
        return None if plan is None else stored_formula(plan.formula, self._file.design)

    def _in_surv(self, argument: str) -> str | None:
        """Return the column that is this whole argument of the plan's Surv(), if there is one."""
        if self._formula is None:
            return None
        arguments = scored(self._formula, {}) or {}
        if argument not in arguments:
            return None
        return self._formula.aliases.get(without_wrappers(arguments[argument]))

    def _plan_names_codes(self, name: str) -> bool:
        formula = self._formula
        if formula is None or name not in formula.columns(formula.response):
            return False
        alias = next(alias for alias, column in formula.aliases.items() if column == name)
        return names_the_codes(formula.response, alias)
