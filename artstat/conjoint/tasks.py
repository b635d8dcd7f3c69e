"""Reshape conjoint data from one row per profile to one row per task."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.labels import usually_shown, with_labels
from artstat.data.origin import record_origin
from artstat.data.spellings import folded, shown
from artstat.data.table import Table, read_table
from artstat.errors import DataError, listing

_PADDED = re.compile(r"0\d+")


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
    roles = {"respondent": respondent, "task": task, "profile": profile} | (
        {} if choice is None else {"choice": choice}
    )
    table = read_table(data, expected=[*roles.values(), *attributes])
    headers = {role: table.require(name, f"the {role}") for role, name in roles.items()}
    if len(set(headers.values())) < len(roles):
        raise DataError(f"respondent, task, profile and choice must be four different columns; got {roles}.")
    always_paired = {table.require(name, "an attribute"): name for name in attributes}
    spelling = always_paired | {headers[role]: name for role, name in roles.items()}

    tasks = _Tasks(table, headers["respondent"], headers["task"])
    left, right = tasks.rows_by_side(headers["profile"])
    columns: list[tuple[str, Any]] = []
    labels: dict[str, dict[float, str]] = {}
    for header in table.frame.columns:
        name = spelling.get(header, header.strip())
        if header == headers.get("choice"):
            columns.append((name, tasks.left_was_chosen(header, left, right)))
        elif header != headers["profile"]:
            cells = lossless_values(table, header)
            on_left, on_right = (cells.take(rows).reset_index(drop=True) for rows in (left, right))
            if header in always_paired or not on_left.equals(on_right):
                columns += [(f"{name}_left", on_left), (f"{name}_right", on_right)]
                labels |= dict.fromkeys([f"{name}_left", f"{name}_right"], table.labels(header))
            else:
                columns.append((name, on_left))
                labels[name] = table.labels(header)
    return with_labels(task_frame(columns, table.notes, respondent), labels, usually_shown(table.frame))


class _Tasks:
    """Which task each row belongs to, numbered in order of first appearance."""

    def __init__(self, table: Table, respondent: str, task: str) -> None:
        self.table = table
        self.respondents, self.tasks = _identifiers(table, respondent), _identifiers(table, task)
        respondent_codes, task_codes = self.respondents.factorize()[0], self.tasks.factorize()[0]
        self.of_row = pd.factorize(respondent_codes * len(table) + task_codes)[0]

    def rows_by_side(self, profile: str) -> tuple[np.ndarray, np.ndarray]:
        sizes = np.bincount(self.of_row)
        if len(sizes) > 1 and (sizes == 1).all():
            raise DataError(
                "Every task has only one profile. If a row already holds both, it needs no reshaping: name "
                "each attribute's two columns name_left and name_right, and use the data as it is."
            )
        self.refuse(sizes == 1, "has only one profile", "Add the other, or remove the task.")
        self.refuse(
            sizes > 2,
            "has more than two profiles",
            "A task compares two: look for repeated rows, or for tasks that share a number.",
        )
        side = self.table.ranks(profile)
        if side is None:
            labels = [folded(str(label)) for label in self.table.values(profile)]
            side = np.unique(labels, return_inverse=True)[1]
        left, right = np.lexsort((side, self.of_row)).reshape(-1, 2).T
        self.refuse(
            side[left] == side[right],
            f"has the same {profile!r} in both rows",
            "Label its profiles 1 and 2, or left and right.",
        )
        return left, right

    def left_was_chosen(self, choice: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        chosen = self.table.numbers(choice, allow_missing=True, two_levels=False)
        other = ~np.isin(chosen, [0, 1]) & ~np.isnan(chosen)
        if other.any():
            row = int(np.argmax(other))
            raise DataError(
                f"Column {choice!r}, {self.table.where(row)}: {chosen[row]:g} is not a choice. "
                "Give 1 for the chosen profile and 0 for the other."
            )
        choices = chosen[left] + chosen[right]
        fix = f"Give {choice!r} one 1 and one 0 in each task, or remove the task."
        self.refuse(choices == 2, "has two choices", fix)
        self.refuse(choices == 0, "has no choice", fix)
        self.refuse(np.isnan(choices), "has a missing choice", fix)
        return chosen[left].astype(np.int64)

    def refuse(self, faulty: np.ndarray, problem: str, fix: str) -> None:
        if faulty.any():
            row = int(np.argmax(faulty[self.of_row]))
            count = np.count_nonzero(faulty)
            raise self.table.row_error(
                row,
                f"Task {shown(self.tasks.iloc[row])} of respondent {shown(self.respondents.iloc[row])}, "
                f"at {self.table.where(row)}, {problem}"
                f"{f' ({count:,} tasks in all)' if count > 1 else ''}. {fix}",
            )


def _identifiers(table: Table, header: str) -> pd.Series:
    cells = lossless_values(table, header)
    if cells.hasnans:
        row = int(np.argmax(cells.isna()))
        problem = (
            f"Column {header!r}, {table.where(row)} is missing. Every row needs its respondent and task."
        )
        raise table.row_error(row, problem)
    return cells


def lossless_values(table: Table, header: str) -> pd.Series:
    """The column's values, left as text where a number could be a level or an id.

    That is so for "None" among 1 and 2, for 32,000, for 007, and for 1.10 beside 1.1.
    """
    earlier_notes = len(table.notes)
    try:
        cells = table.groups(header)
    except DataError:
        return table.texts(header)
    was_text = cells.dtype.kind in "if" and table.frame[header].dtype.kind in "OU"
    if was_text and any(_PADDED.fullmatch(str(cell).strip()) for cell in table.frame[header].unique()):
        del table.notes[earlier_notes:]
        return table.texts(header)
    if cells.dtype.kind == "f" and cells.hasnans:
        taken_as_missing = table.frame[header][cells.isna()].dropna().unique()
        if any(str(cell).strip() not in ("", "NA") for cell in taken_as_missing):
            del table.notes[earlier_notes:]
            return table.texts(header)
    return cells


def as_names(names: Iterable[str]) -> list[str]:
    """R sends a vector of one name as a bare string."""
    return [names] if isinstance(names, str) else list(names)


def task_frame(
    columns: Sequence[tuple[str, Any]], notes: Sequence[str], respondent: str = "respondent"
) -> pd.DataFrame:
    repeated = [name for name, count in Counter(name for name, _ in columns).items() if count > 1]
    if repeated:
        raise DataError(f"The result would have two columns named {listing(repeated)}. Rename one of them.")
    frame = pd.DataFrame(dict(columns))
    record_origin(frame, notes=list(notes))
    if respondent != "respondent":
        record_origin(frame, respondent=respondent)
    return frame
