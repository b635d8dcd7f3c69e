"""Adding outcomes to the log. None can be changed later, so each is checked before the commit."""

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
from artstat.live.inputs import InputReader, Submission
from artstat.live.outcome_codes import OutcomeCodes
from artstat.live.tables import Entry, ExperimentTables

_BINARY = {0, 1}
_MANY_TIMES = np.full((1, 1), 1e9)
"""How often one row is counted to try a value out, so that it outweighs a prior."""


def record_outcomes(file: ExperimentFile, inputs: InputReader, submitted: list[Submission]) -> int:
    """Log all the outcomes in one transaction, or none, and return how many were new."""
    with file.one_thread_at_a_time(), file.transaction(write=True) as tables:
        codes = OutcomeCodes(file, tables)
        checked = [Submission(each.unit, inputs.outcomes(codes.without_labels(each))) for each in submitted]
        codes.refuse_negative_times(checked)
        added = _add_outcomes(file.design, tables, checked)
        for name, entries in added.items():
            _check_values(file.design, name, entries)
    return sum(len(entries) for entries in added.values())


def _add_outcomes(
    design: LiveDesign, tables: ExperimentTables, submitted: list[Submission]
) -> dict[str, list[Entry]]:
    """Write the values that are new. Return, by outcome, the entries that got one, with their new values."""
    next_row = tables.n_rows()
    added: dict[str, list[Entry]] = {}
    for unit, outcomes in submitted:
        entry = tables.find(unit)
        if entry is None:
            raise DataError(f"Unit {unit!r} was never assigned, so nothing was recorded. Check its id.")
        for name, value in outcomes.items():
            if name in entry.outcomes:
                _refuse_change(entry, name, value)
                continue
            delay = design.outcomes[name].settings.get("delay", 0)
            visible_from = max(next_row, entry.row + 1 + delay)
            tables.add_outcome(entry.row, name, value, visible_from)
            with_outcomes = replace(entry, outcomes=entry.outcomes | outcomes)
            added.setdefault(name, []).append(with_outcomes)
    return added


def _refuse_change(entry: Entry, name: str, value: float) -> None:
    recorded = entry.outcomes[name]
    if recorded != value:
        raise DataError(
            f"Unit {entry.unit!r} already has {name} = {recorded!r}, so {value!r} is refused "
            "and nothing was recorded. Later assignments may rest on an outcome, so it can't be "
            "changed. Keep a correction in a column of your own."
        )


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
