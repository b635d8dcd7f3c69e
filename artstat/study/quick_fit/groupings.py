"""What a log's other columns say of the checked rows: how they may be grouped, and if they were sorted."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.classes import row_classes
from artstat.data.spellings import folded, number
from artstat.study.quick_fit.rows import CheckedRows

_CELLS_TO_SEE_FRACTIONS = 20  # a measurement shows a fraction at once
_FEWEST_ROWS_PER_KEY = 4  # a column with smaller groups is nearly an id, and any order seems sorted by it


def possible_groupings(rows: CheckedRows, outcomes: Collection[str]) -> dict[str, np.ndarray]:
    """Each row's group by each column of ids and by its batch, under a phrase for a message.

    Groups are numbered in order of first appearance, with −1 for none. The `outcomes` may follow the
    assignment, so they mark no groups.
    """
    groupings = {}
    for header, cells in _unassigned_columns(rows, outcomes, of_outcomes=False):
        groups = _group_numbers(cells) if _may_be_ids(cells) else None
        if groups is not None:
            groupings[f"a value of {header!r}"] = groups
    starts_step = rows.steps != np.append(-1, rows.steps[:-1])
    groupings["a batch"] = np.cumsum(starts_step) - 1
    return groupings


def seem_sorted(rows: CheckedRows, outcomes: Collection[str]) -> bool:
    """Within a step the order doesn't matter, and people sort such rows by level or by outcome."""
    in_same_step = rows.steps[1:] == rows.steps[:-1]
    if not in_same_step.any():
        return False
    variable = rows.variable
    first_column = variable.split(rows.codes)[0]
    if _are_in_runs(rows, [first_column]):
        return True
    if not variable.levels and _is_monotonic(rows.log.assigned(variable.name)[rows.numbers], in_same_step):
        return True
    if _are_sorted_under_other_keys(rows, first_column, _possible_keys(rows, outcomes)):
        return True

    for _, cells in _unassigned_columns(rows, outcomes, of_outcomes=True):
        values = pd.to_numeric(pd.Series(cells), errors="coerce").to_numpy(float, na_value=np.nan)
        if _is_monotonic(values, in_same_step):
            return True
    return False


def _possible_keys(rows: CheckedRows, outcomes: Collection[str]) -> list[np.ndarray]:
    """The groups of each column that the rows could have been sorted by first."""
    log = rows.log
    columns: list[Any] = []
    for variable in log.blueprint.assigned:
        if variable.levels:
            columns.append(log.assigned(variable.name)[rows.numbers])
    for of_outcomes in (False, True):
        for _, cells in _unassigned_columns(rows, outcomes, of_outcomes):
            columns.append(cells)

    keys = []
    for cells in columns:
        groups = _group_numbers(cells)
        if groups is not None and 0 < _FEWEST_ROWS_PER_KEY * groups.max() < len(groups):
            keys.append(groups)
    return keys


def _are_sorted_under_other_keys(rows: CheckedRows, codes: np.ndarray, candidates: list[np.ndarray]) -> bool:
    """Whether the rows are sorted by some of the candidates, one within another, and then by the codes."""
    unused = list(candidates)
    keys: list[np.ndarray] = []
    while True:
        place = _next_key(rows, keys, unused)
        if place is None:
            return False
        keys.append(unused.pop(place))
        if _are_in_runs(rows, [*keys, codes]):
            return True


def _next_key(rows: CheckedRows, keys: list[np.ndarray], candidates: list[np.ndarray]) -> int | None:
    """The place of the first candidate that is in runs within the `keys`."""
    for place, candidate in enumerate(candidates):
        if _are_in_runs(rows, [*keys, candidate]):
            return place
    return None


def _are_in_runs(rows: CheckedRows, keys: list[np.ndarray]) -> bool:
    """Whether, within each step, the rows that agree in all the keys stand together."""
    classes, firsts = row_classes([rows.steps, *keys], len(rows))
    n_runs = np.count_nonzero(np.diff(classes)) + 1
    return n_runs == len(firsts)


def _is_monotonic(values: np.ndarray, in_same_step: np.ndarray) -> bool:
    changes = np.diff(values)[in_same_step]
    return not ((changes > 0).any() and (changes < 0).any())


def _unassigned_columns(
    rows: CheckedRows, outcomes: Collection[str], of_outcomes: bool
) -> Iterator[tuple[str, Any]]:
    """The header and the checked rows' cells of each outcome, or else of each other unassigned column."""
    log = rows.log
    outcome_names = {folded(name) for name in outcomes}
    assigned_names: set[str] = set()
    for variable in log.blueprint.assigned:
        assigned_names.update(folded(column) for column in variable.columns)
    positions = rows.numbers if log.order is None else log.order[rows.numbers]

    for header, column in log.table.frame.items():
        name = folded(header)
        is_outcome = name in outcome_names
        if name not in assigned_names and is_outcome == of_outcomes:
            cells = column.values if isinstance(column.dtype, np.dtype) else column.array
            yield header, cells.take(positions)


def _may_be_ids(cells: Any) -> bool:
    """Fractions, such as logged means, are no ids, and nor are truth values."""
    first_cells = cells[:_CELLS_TO_SEE_FRACTIONS]
    if cells.dtype.kind == "f":
        return not (np.asarray(first_cells, dtype=float) % 1 > 0).any()
    if cells.dtype.kind == "O":  # a text file holds its numbers as text
        return not any(_spells_fraction(str(cell)) for cell in first_cells)
    return bool(cells.dtype.kind != "b")


def _spells_fraction(text: str) -> bool:
    value = number(text, ".") if "." in text else None
    return value is not None and value % 1 != 0


def _group_numbers(cells: Any) -> np.ndarray | None:
    """Each cell's group, in order of first appearance, and −1 where it is missing."""
    try:
        return pd.factorize(cells)[0]
    except (TypeError, ValueError, NotImplementedError):  # lists and the like
        return None
