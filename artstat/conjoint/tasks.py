"""`read_conjoint`: conjoint data with one row per profile, as one row per task."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.labels import usually_shown, with_labels
from artstat.data.lossless import lossless_values
from artstat.data.origin import record_origin
from artstat.data.spellings import folded, shown
from artstat.data.table import Table, read_table
from artstat.errors import DataError, listing


def read_conjoint(
    data: object,
    *,
    respondent: str,
    task: str,
    profile: str,
    choice: str | None = None,
    attributes: Iterable[str] = (),
) -> pd.DataFrame:
    """Turn a conjoint's row per profile into a row per task.

    Parameters
    ----------
    data
        A data frame, a dict of columns or a path, with two rows for each task.
    respondent, task
        The columns that together identify a task.
    profile
        The column with each profile's place. The one that sorts first (1 before 2, A before B, left before
        right) is the left one.
    choice
        The column with 1 for the chosen profile and 0 for the other, if there is one.
    attributes
        Columns that must be paired even if the two profiles always agree, as they may in a small pilot.

    Returns
    -------
    pandas.DataFrame
        The tasks, in the order in which they first appear. `choice` is 1 where the left profile was chosen. A
        column that differs within any task becomes `name_left` and `name_right`, as ratings do; the others
        stay single.

    Examples
    --------
    >>> profiles = {"id": [7, 7], "task": [1, 1], "side": [1, 2], "job": ["cook", "nurse"], "chosen": [0, 1]}
    >>> art.read_conjoint(profiles, respondent="id", task="task", profile="side", choice="chosen")
       id  task job_left job_right  chosen
    0   7     1     cook     nurse       0
    """
    attributes = as_names(attributes)
    roles = {"respondent": respondent, "task": task, "profile": profile}
    if choice is not None:
        roles["choice"] = choice
    table = read_table(data, expected=[*roles.values(), *attributes])
    headers = _headers_by_role(table, roles)
    always_paired = {table.require(name, "an attribute"): name for name in attributes}
    # A column that the user named keeps that spelling, whatever its header's case and spaces.
    given_names = always_paired | {headers[role]: name for role, name in roles.items()}

    profiles = _ProfileRows(table, headers["respondent"], headers["task"], headers["profile"])
    tasks = TaskTable()
    for header in table.frame.columns:
        name = given_names.get(header, header.strip())
        if header == headers.get("choice"):
            tasks.add(name, profiles.left_was_chosen(header))
        elif header != headers["profile"]:
            left, right = profiles.cells_by_side(header)
            labels = table.labels(header)
            if header in always_paired or not left.equals(right):
                tasks.add(f"{name}_left", left, labels)
                tasks.add(f"{name}_right", right, labels)
            else:
                tasks.add(name, left, labels)
    return tasks.frame(table.notes, usually_shown(table.frame), respondent)


def _headers_by_role(table: Table, roles: dict[str, str]) -> dict[str, str]:
    headers = {role: table.require(name, f"the {role}") for role, name in roles.items()}
    if len(set(headers.values())) < len(roles):
        raise DataError(f"respondent, task, profile and choice must be four different columns; got {roles}.")
    return headers


class _ProfileRows:
    """A table with a row for each profile, and the two rows of each task. Tasks are numbered as they come."""

    def __init__(self, table: Table, respondent: str, task: str, profile: str) -> None:
        self._table = table
        self._respondents = _identifiers(table, respondent)
        self._task_labels = _identifiers(table, task)
        respondent_codes, _ = self._respondents.factorize()
        label_codes, _ = self._task_labels.factorize()
        self._task_of_row, _ = pd.factorize(respondent_codes * len(table) + label_codes)
        self._refuse_unless_pairs()
        self._left_rows, self._right_rows = self._rows_by_side(profile)

    def _refuse_unless_pairs(self) -> None:
        sizes = np.bincount(self._task_of_row)
        if len(sizes) > 1 and (sizes == 1).all():
            raise DataError(
                "Every task has only one profile. If a row already holds both, it needs no reshaping: name "
                "each attribute's two columns name_left and name_right, and use the data as it is."
            )
        self._refuse_any(sizes == 1, "has only one profile", "Add the other, or remove the task.")
        self._refuse_any(
            sizes > 2,
            "has more than two profiles",
            "A task compares two: look for repeated rows, or for tasks that share a number.",
        )

    def _rows_by_side(self, profile: str) -> tuple[np.ndarray, np.ndarray]:
        ranks = self._table.ranks(profile)
        if ranks is None:  # such labels are taken in alphabetical order, which puts left before right
            labels = [folded(str(label)) for label in self._table.values(profile)]
            _, ranks = np.unique(labels, return_inverse=True)
        left, right = np.lexsort((ranks, self._task_of_row)).reshape(-1, 2).T
        self._refuse_any(
            ranks[left] == ranks[right],
            f"has the same {profile!r} in both rows",
            "Label its profiles 1 and 2, or left and right.",
        )
        return left, right

    def cells_by_side(self, header: str) -> tuple[pd.Series, pd.Series]:
        """A column's cells for each task's left profile, and for its right one."""
        cells = lossless_values(self._table, header)
        left = cells.take(self._left_rows).reset_index(drop=True)
        right = cells.take(self._right_rows).reset_index(drop=True)
        return left, right

    def left_was_chosen(self, choice: str) -> np.ndarray:
        """1 or 0 for each task, which must have just one chosen profile."""
        chosen = self._table.numbers(choice, allow_missing=True, two_levels=False)
        is_other = ~np.isin(chosen, [0, 1]) & ~np.isnan(chosen)
        if is_other.any():
            row = int(np.argmax(is_other))
            raise DataError(
                f"Column {choice!r}, {self._table.where(row)}: {chosen[row]:g} is not a choice. "
                "Give 1 for the chosen profile and 0 for the other."
            )
        n_chosen = chosen[self._left_rows] + chosen[self._right_rows]
        fix = f"Give {choice!r} one 1 and one 0 in each task, or remove the task."
        self._refuse_any(n_chosen == 2, "has two choices", fix)
        self._refuse_any(n_chosen == 0, "has no choice", fix)
        self._refuse_any(np.isnan(n_chosen), "has a missing choice", fix)
        return chosen[self._left_rows].astype(np.int64)

    def _refuse_any(self, is_faulty: np.ndarray, problem: str, fix: str) -> None:
        """`is_faulty` has an entry for each task. The message names the first."""
        count = np.count_nonzero(is_faulty)
        if not count:
            return
        if count > 1:
            problem += f" ({count:,} tasks in all)"
        row = int(np.argmax(is_faulty[self._task_of_row]))
        task = f"Task {shown(self._task_labels.iloc[row])} of respondent {shown(self._respondents.iloc[row])}"
        raise self._table.row_error(row, f"{task}, at {self._table.where(row)}, {problem}. {fix}")


def _identifiers(table: Table, header: str) -> pd.Series:
    cells = lossless_values(table, header)
    if cells.hasnans:
        row = int(np.argmax(cells.isna()))
        problem = f"Column {header!r}, {table.where(row)} is missing."
        raise table.row_error(row, f"{problem} Every row needs its respondent and task.")
    return cells


class TaskTable:
    """The columns of a table with one row per task, as a reader gathers them."""

    def __init__(self) -> None:
        self._columns: list[tuple[str, Any]] = []
        self._labels: dict[str, dict[float, str]] = {}

    def add(self, name: str, cells: Any, labels: dict[float, str] | None = None) -> None:
        """`labels` are the value labels that a statistical file gave the column."""
        self._columns.append((name, cells))
        if labels is not None:
            self._labels[name] = labels

    def frame(self, notes: Sequence[str], shows_labels: bool, respondent: str = "respondent") -> pd.DataFrame:
        """The data frame, which remembers the reader's notes and the respondents' column."""
        counts = Counter(name for name, _ in self._columns)
        repeated = [name for name, count in counts.items() if count > 1]
        if repeated:
            raise DataError(
                f"The result would have two columns named {listing(repeated)}. Rename one of them."
            )
        frame = pd.DataFrame(dict(self._columns))
        record_origin(frame, notes=list(notes))
        if respondent != "respondent":
            record_origin(frame, respondent=respondent)
        return with_labels(frame, self._labels, shows_labels)


def as_names(names: Iterable[str]) -> list[str]:
    """One name or several, as a list. R sends a vector of one name as a bare string."""
    return [names] if isinstance(names, str) else list(names)
