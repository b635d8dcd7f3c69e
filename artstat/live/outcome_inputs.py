"""Checking the outcomes that a caller hands in, with what is said of when they were known."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from artstat.data.column import ValueLabels
from artstat.data.spellings import shown
from artstat.data.table import Table, read_table
from artstat.errors import DataError, listing, suggestion
from artstat.live.design import LiveDesign
from artstat.live.inputs import Submission, finite_number, in_time_unit, json_value, moments_in, submissions
from artstat.live.live_clock import Moment, read_moment

# Beside a unit's outcomes, a record may have these. An outcome of the same name comes first.
KNOWN_AT = "known_at"
FINAL = "final"
OPTIONS = "`"
"""Before either name, it makes a key that no outcome has."""


class LabelledCode(NamedTuple):
    """An outcome's cell, in a column with value labels."""

    code: float
    labels: ValueLabels


class OutcomeReport(NamedTuple):
    """What one record says of a unit."""

    unit: str
    values: dict[str, float]
    """The outcomes that are not missing."""
    known_at: dict[str, Moment]
    """For those of the design's outcomes for which it says so."""
    waits: dict[str, float]
    """The columns that an `after=` names, and that the design doesn't declare."""
    is_final: bool


class OutcomeReader:
    """Reads the outcomes of one experiment, from keywords or from a table."""

    def __init__(self, design: LiveDesign) -> None:
        self._design = design
        blueprint = design.graph.blueprint
        self._waits = {wait for wait in blueprint.wait_columns if wait not in blueprint.variables}

    def keywords(self, outcomes: Mapping[str, Any], **options: Any) -> dict[str, Any]:
        """Return the cells of one unit's record. `options` has `KNOWN_AT` and `FINAL`."""
        cells = in_time_unit(self._design, outcomes)
        for name, cell in options.items():
            if cell is not None:
                cells[name if name in self._design.outcomes else OPTIONS + name] = cell
        return cells

    def report(self, unit: str, cells: Mapping[str, Any]) -> OutcomeReport:
        """Return what the cells say, as numbers and moments."""
        design = self._design
        self._check_names(cells)
        known_at = {}
        for name, column in design.known_at_columns.items():
            for key in (OPTIONS + KNOWN_AT, column):  # an outcome's own column counts
                if json_value(cells.get(key), repr(key.lstrip(OPTIONS))) is not None:
                    known_at[name] = read_moment(cells[key], key.lstrip(OPTIONS))

        values = _numbers({name: cell for name, cell in cells.items() if name in design.outcomes})
        waits = _numbers({name: cell for name, cell in cells.items() if name in self._waits})
        has_time = json_value(cells.get(OPTIONS + KNOWN_AT), repr(KNOWN_AT)) is not None
        if has_time and design.known_at_columns.keys().isdisjoint(values or design.outcomes):
            raise DataError(
                f"{KNOWN_AT} is for outcomes that arrive by the clock: those without delay=, in a design "
                "with a Time. Leave it out."
            )
        return OutcomeReport(unit, values, known_at, waits, _is_true(cells.get(OPTIONS + FINAL)))

    def _check_names(self, cells: Mapping[str, Any]) -> None:
        declared = self._design.outcomes
        others = {OPTIONS + KNOWN_AT, OPTIONS + FINAL, *self._design.known_at_columns.values(), *self._waits}
        for name in cells:
            if name not in declared and name not in others:
                raise DataError(
                    f"{name!r} is not an outcome of the design, which has {listing(declared)}."
                    f"{suggestion(name, declared)} Keep other measures in a table of your own, by unit."
                )
        if declared.keys().isdisjoint(cells) and OPTIONS + FINAL not in cells:
            raise DataError(f"Give an outcome to record, such as {next(iter(declared))}=1.")

    def table(
        self, source: Any, unit_column: str, known_at: Any, final: Any, has_follow_up: bool
    ) -> list[Submission]:
        """Return each unit with its cells, from a table or a file. Other columns are passed over.

        `known_at` and `final` are each a column's name, or one value for all. By default, each is the column
        of its own name, if there is one and the experiment has a use for it.
        """
        design = self._design
        table = read_table(source, expected=[unit_column, *design.outcomes]).with_time_unit(design.time_unit)
        present = [name for name in design.outcomes if table.find(name) is not None]
        columns = {name: _outcome_column(table, name) for name in present}
        for name in design.known_at_columns.values():
            if table.find(name) is not None:
                columns[name] = moments_in(table, name)
        for name in self._waits:
            if table.find(name) is not None:
                columns[name] = table.numbers(name, allow_missing=True, two_levels=False)

        if known_at is None and design.known_at_columns and self._has_own_column(table, KNOWN_AT):
            known_at = KNOWN_AT
        if isinstance(known_at, str) and (table.find(known_at) is not None or not known_at[:1].isdigit()):
            table.require(known_at, "when each unit's outcomes were known")
            columns[OPTIONS + KNOWN_AT] = moments_in(table, known_at)
        elif known_at is not None:
            columns[OPTIONS + KNOWN_AT] = np.full(len(table), read_moment(known_at, KNOWN_AT), dtype=object)

        if final is None and has_follow_up and self._has_own_column(table, FINAL):
            final = FINAL
        if isinstance(final, str):
            table.require(final, "whether each unit's follow-up is final")
            columns[OPTIONS + FINAL] = table.outcomes(final)
        elif final is not None:
            columns[OPTIONS + FINAL] = np.full(len(table), _is_true(final))

        if not present and not final:
            table.require(next(iter(design.outcomes)), "an outcome of the design")  # the usual error
        return submissions(table, unit_column, columns)

    def _has_own_column(self, table: Table, option: str) -> bool:
        return option not in self._design.columns and table.find(option) is not None


def _numbers(cells: Mapping[str, Any]) -> dict[str, float]:
    """Return the cells that are not missing."""
    numbers = {name: finite_number(name, cell) for name, cell in cells.items()}
    return {name: number for name, number in numbers.items() if number is not None}


def _is_true(cell: Any) -> bool:
    number = finite_number(FINAL, cell)
    if number not in (None, 0, 1):
        raise DataError(f"{FINAL} must be true or false; got {shown(cell)}.")
    return number == 1


def _outcome_column(table: Table, name: str) -> Any:
    """Return an outcome's cells, as an array or a series."""
    labels = table.labels(name)
    if labels and not table.column(name).is_numeric:
        return table.outcomes(name)
    # A factor's order could differ from one table to the next, and what is stored can't be changed.
    numbers = table.numbers(name, allow_missing=True, two_levels=False)
    if not labels:
        return numbers
    cells = [None if math.isnan(code) else LabelledCode(code, labels) for code in numbers.tolist()]
    return pd.Series(cells, dtype=object)
