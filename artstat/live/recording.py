"""Adding outcomes to the log. No record can be changed later, so each is checked before the commit."""

from dataclasses import replace

import numpy as np

from artstat.compiler.nodes import Node, Summary, ordered, summaries_in
from artstat.compiler.successes import beta_shapes
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.setting import not_a_choice
from artstat.engine.summaries.history import History
from artstat.errors import DataError
from artstat.live.design import LiveDesign
from artstat.live.experiment_file import ExperimentFile
from artstat.live.extending import FollowUpSoFar, extended
from artstat.live.followed import FollowedTime, followed_times
from artstat.live.inputs import Submission
from artstat.live.knowing import KnownTimes
from artstat.live.outcome_codes import OutcomeCodes
from artstat.live.outcome_inputs import FINAL, OutcomeReader, OutcomeReport
from artstat.live.stored_plan import read_settings
from artstat.live.tables import Entry, ExperimentTables, Record
from artstat.system.forks import cached_property

_BINARY = {0, 1}
_MANY_TIMES = np.full((1, 1), 1e9)
"""How often one row is counted to try a value out, so that it outweighs a prior."""


def has_follow_up(file: ExperimentFile) -> bool:
    """Return whether any of the experiment's outcomes can be extended."""
    with file.transaction(write=False) as tables:
        plan = read_settings(file, tables)
    return bool(followed_times(file.design, None if plan is None else plan.formula))


def record_outcomes(file: ExperimentFile, reader: OutcomeReader, submitted: list[Submission]) -> int:
    """Log all the outcomes in one transaction, or none, and return how many values were new."""
    with file.one_thread_at_a_time(), file.transaction(write=True) as tables:
        tables.upgrade()
        codes = OutcomeCodes(file, tables)
        reports = [reader.report(each.unit, codes.without_labels(each)) for each in submitted]
        codes.refuse_what_stops_a_look(reports)
        recorder = _Recorder(file, tables)
        recorder.add_all(reports)
        for name, entries in recorder.added.items():
            _check_values(file.design, name, entries)
    return sum(len(entries) for entries in recorder.added.values())


class _Recorder:
    """Writes the records of one call."""

    def __init__(self, file: ExperimentFile, tables: ExperimentTables) -> None:
        self._file = file
        self._tables = tables
        self._plan = read_settings(file, tables)
        self._followed = followed_times(file.design, None if self._plan is None else self._plan.formula)
        self._next_row = tables.n_rows()
        self.added: dict[str, list[Entry]] = {}
        """By outcome, the entries that got a record of it, with their new values."""

    @cached_property
    def _times(self) -> KnownTimes:
        return KnownTimes(self._file, self._tables, self._plan)

    def add_all(self, reports: list[OutcomeReport]) -> None:
        last_of_unit = {report.unit: report for report in reports if report.values}
        for report in reports:
            entry = self._tables.find(report.unit)
            if entry is None:
                raise DataError(
                    f"Unit {report.unit!r} was never assigned, so nothing was recorded. Check its id."
                )
            try:
                self._add(entry, report, has_later=last_of_unit.get(report.unit, report) is not report)
            except DataError as error:
                raise DataError(f"Nothing was recorded, because of unit {report.unit!r}. {error}") from None

    def _add(self, entry: Entry, report: OutcomeReport, has_later: bool) -> None:
        """`has_later` says that the call has another report on this unit, further on."""
        records = self._tables.records_between(entry.row, entry.row + 1)
        latest = {record.name: record for record in records}
        values = {name: record.value for name, record in latest.items()} | report.values
        entry = replace(entry, outcomes=values)

        concerned = [each for each in self._followed if not report.values.keys().isdisjoint(each.names)]
        if report.is_final and not concerned:
            concerned = self._all_follow_up()
        for followed in concerned:
            # A table of all visits so far repeats the earlier ones.
            if not (has_later and _repeats_a_visit(followed, records, report)):
                self._add_follow_up(entry, followed, FollowUpSoFar.of(followed, records), report)

        followed_names = {name for followed in concerned for name in followed.names}
        for name in report.values:
            if name not in followed_names:
                self._add_outcome(entry, name, latest.get(name), report)

    def _all_follow_up(self) -> list[FollowedTime]:
        if not self._followed:
            raise DataError(
                f"{FINAL} ends a follow-up, and this experiment has none: every outcome is final as it is "
                'recorded. Follow-up is declared as in time ~ Outcome(after="time"), or by a plan\'s Surv().'
            )
        return list(self._followed)

    def _add_outcome(self, entry: Entry, name: str, recorded: Record | None, report: OutcomeReport) -> None:
        is_timed = name in self._file.design.known_at_columns
        if recorded is None:
            known_at = self._times.of_outcome(entry, name, report, entry.outcomes) if is_timed else None
            self._write(entry, name, known_at, is_open=False)
        elif recorded.value != report.values[name]:
            raise DataError(
                f"It already has {name} = {recorded.value!r}, so {report.values[name]!r} is refused. Later "
                "assignments may rest on an outcome, so it can't be changed. Keep a correction in a column "
                "of your own."
            )
        elif is_timed:
            self._times.refuse_earlier(entry, recorded, report)

    def _add_follow_up(
        self, entry: Entry, followed: FollowedTime, so_far: FollowUpSoFar, report: OutcomeReport
    ) -> None:
        given = {name: report.values[name] for name in followed.names if name in report.values}
        follow_up = extended(followed, so_far, given, report.is_final)
        if follow_up is None:
            return
        is_timed = self._file.design.time is not None
        if is_timed and not followed.is_complete(follow_up.values):
            raise DataError(f"Give {' and '.join(map(repr, followed.names))} together.")

        # A time and its events arrive together, so each record of follow-up has them all.
        entry = replace(entry, outcomes=entry.outcomes | follow_up.values)
        for name in follow_up.values:
            if so_far.is_open is False and name in so_far.values:
                continue
            known_at = None
            if is_timed:
                length = follow_up.values[followed.time]
                known_at = self._times.of_follow_up(entry, name, report, followed.time, length)
            self._write(entry, name, known_at, follow_up.is_open)

    def _write(self, entry: Entry, name: str, known_at: float | None, is_open: bool | None) -> None:
        delay = self._file.design.outcomes[name].settings.get("delay", 0)
        earliest_row = max(self._next_row, entry.row + 1 + delay)
        self._tables.add_record(
            Record(entry.row, name, entry.outcomes[name], known_at, earliest_row, is_open)
        )
        self.added.setdefault(name, []).append(entry)


def _repeats_a_visit(followed: FollowedTime, records: list[Record], report: OutcomeReport) -> bool:
    """Return whether the report's follow-up is as it stood after one of the unit's records."""
    given = {name: report.values[name] for name in followed.names if name in report.values}
    values = {}
    for record in records:
        values[record.name] = record.value
        if not report.is_final and given.items() <= values.items():
            return True
    return False


def _check_values(design: LiveDesign, name: str, entries: list[Entry]) -> None:
    """Refuse a value of this outcome that the design could not go on from."""
    entry_by_value = {entry.outcomes[name]: entry for entry in entries}
    extremes = {min(entry_by_value), max(entry_by_value)}
    for value in extremes - _BINARY:
        _refuse_negative_beta_shape(design, name, entry_by_value[value])

    not_binary = set(entry_by_value) - _BINARY
    if name in design.graph.choices and not_binary:
        value = min(not_binary)
        raise not_a_choice(name, value, f"unit {entry_by_value[value].unit!r}")


def _refuse_negative_beta_shape(design: LiveDesign, name: str, entry: Entry) -> None:
    """Refuse, say, a 5 among outcomes of 0 and 1. A posterior's negative shape would stop the experiment."""
    shapes = _beta_shapes(design)
    summaries = summaries_in(ordered(shapes))
    if not any(name in summary.outcomes for summary in summaries):
        return

    def makes_a_shape_negative(value: float) -> bool:
        tried = replace(entry, outcomes=entry.outcomes | {name: value})
        return _has_negative_shape(design, shapes, summaries, tried)

    value = entry.outcomes[name]
    if not makes_a_shape_negative(value):
        return
    # If a plain failure or success does the same, the value's coding is not the cause.
    if makes_a_shape_negative(0) or makes_a_shape_negative(1):
        return
    raise DataError(
        f"Unit {entry.unit!r} has {name} = {value:g}, so nothing was recorded: the design "
        f"counts {name!r} in a Beta distribution, and such values would make its shape negative. "
        "Check how the outcome is coded; a success is usually 1 and a failure 0."
    )


def _beta_shapes(design: LiveDesign) -> list[Node]:
    """Return the shape parameters of every Beta distribution in the design's rules."""
    shapes: list[Node] = []
    for node in design.nodes:
        shapes.extend(beta_shapes(node))
    return shapes


def _has_negative_shape(
    design: LiveDesign, shapes: list[Node], summaries: list[Summary], entry: Entry
) -> bool:
    """Return whether a shape is negative after a history of just this entry, many times over."""
    columns = design.leaf_columns([entry], {})
    history = History(summaries)
    rows = Rows(Scene(columns, history=history), slice(0, 1))
    with np.errstate(all="ignore"):
        history.add(summaries, rows, _MANY_TIMES)
        return any((rows.value(shape) < 0).any() for shape in shapes)
