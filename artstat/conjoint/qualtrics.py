"""`read_qualtrics`: a conjoint export, in which each respondent is one row, as one row per task.

`qualtrics_export.py` finds the export's columns, and `qualtrics_answers.py` reads each task from them.
"""

import math
import os
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from artstat.conjoint.qualtrics_answers import ShownTask, TaskColumns, read_task
from artstat.conjoint.qualtrics_export import RespondentRows, Slot, task_layout
from artstat.conjoint.tasks import TaskTable, as_names
from artstat.data.labels import usually_shown
from artstat.data.lossless import lossless_values
from artstat.data.origin import record_origin
from artstat.data.spellings import shown
from artstat.data.table import SIMULATED, read_table
from artstat.errors import ArtWarning, DataError, listing
from artstat.language.variables import SIDES

_MOST_REASONS = 6  # in a warning; each unreadable answer is a reason of its own


def read_qualtrics(
    path: str | os.PathLike[str] | pd.DataFrame,
    *,
    choices: Sequence[str] = (),
    ratings: Sequence[str] = (),
    keep: Iterable[str] = (),
    respondent: str | None = None,
    answers: Sequence[object] | None = None,
    prefix: str | None = None,
) -> pd.DataFrame:
    """Turn a conjoint survey, as Qualtrics exports it, into a row per task.

    Parameters
    ----------
    path
        The export, as a file or a data frame.
    choices
        The column that holds each task's answer, in task order.
    ratings
        Two columns for each task, the left profile's and then the right's, which become `rating_left` and
        `rating_right`. With those, `choices` may be left out, and a task with a rating is kept even if it has
        no choice.
    keep
        Other columns to carry along.
    respondent
        The column that identifies the respondent. By default, the response id.
    answers
        The two answers that mean left and right, if they don't end in 1 and 2, A and B, or left and right.
    prefix
        Which conjoint to read. It is needed only when the export holds several.

    Returns
    -------
    pandas.DataFrame
        It has `respondent`, `task`, each attribute's `name_left` and `name_right`, the columns of `keep`, and
        `selected`, which is 1 where the left profile was chosen. Tasks that can't be used are left out with
        an `ArtWarning`, and listed in `.attrs["unused_tasks"]`.

    Examples
    --------
    >>> survey = art.example_data("simulated_qualtrics")
    >>> tasks = art.read_qualtrics(survey, choices=["Q1", "Q2", "Q3", "Q4"])
    >>> tasks[["respondent", "task", "Party_left", "Party_right", "selected"]].head(2)
          respondent  task Party_left Party_right  selected
    0  simulated_001     1     Centre        Left         1
    1  simulated_001     2     Centre       Right         1
    """
    choices = as_names(choices)
    ratings = as_names(ratings)
    keep = as_names(keep)
    export = read_table(path, expected=[*choices, *ratings])
    file_notes = list(export.notes)
    layout = task_layout(export, prefix)
    _check_answer_columns(choices, ratings, len(layout))

    first_slot = next(iter(layout.values()))[0]
    rows = RespondentRows(export, first_slot.attribute)
    ids = rows.identifiers(respondent)
    all_tasks = _read_tasks(rows, layout, choices, ratings, answers)
    attributes = _usual_attributes(all_tasks)
    _mark_other_attributes(all_tasks, attributes)
    unused = [_entry(task, ids, task.fault) for task in all_tasks if task.fault]
    tasks = [task for task in all_tasks if not task.fault]
    if not tasks:
        raise DataError(f"No task in the export can be used. {_describe(unused)}".strip())

    table = _task_table(tasks, ids, sorted(attributes), bool(choices), bool(ratings))
    rows.table.notes.clear()  # Qualtrics leaves stray spaces in nearly every conjoint column
    _add_kept_columns(table, rows, tasks, keep)
    frame = table.frame(file_notes + rows.table.notes, usually_shown(export.frame))
    record_origin(frame, unused_tasks=unused)
    for caution in _cautions(tasks, ids, unused):
        warnings.warn(caution, ArtWarning, stacklevel=2)
    return frame


def _check_answer_columns(choices: list[str], ratings: list[str], n_tasks: int) -> None:
    if choices or not ratings:
        _check_count("choices", choices, n_tasks, n_tasks)
    if ratings:
        _check_count("ratings", ratings, len(SIDES) * n_tasks, n_tasks)


def _check_count(option: str, given: list[str], count: int, n_tasks: int) -> None:
    if len(given) != count or len(set(given)) < count:
        raise DataError(
            f"The export has {n_tasks} tasks, so {option} must name {count} different columns, "
            f"in task order; got {listing(given) or 'none'}."
        )


def _read_tasks(
    rows: RespondentRows,
    layout: dict[int, list[Slot]],
    choices: list[str],
    ratings: list[str],
    answers: Sequence[object] | None,
) -> list[ShownTask]:
    """Every task of the first respondent, then of the second, and so on."""
    tasks = []
    for place, (number, slots) in enumerate(layout.items()):
        choice = rows.require(choices[place], "a choice") if choices else None
        own_ratings = ratings[2 * place : 2 * place + 2]
        rating_headers = [rows.require(name, "a rating") for name in own_ratings]
        tasks += read_task(rows.table, TaskColumns(number, slots, choice, rating_headers), answers)
    return sorted(tasks, key=lambda task: task.row)


def _usual_attributes(tasks: Sequence[ShownTask]) -> frozenset[str]:
    """The set of attributes that the most tasks show."""
    counts = Counter(frozenset(task.levels) for task in tasks if not task.fault)
    return max(counts, key=lambda attributes: counts[attributes], default=frozenset())


def _mark_other_attributes(tasks: Sequence[ShownTask], usual: frozenset[str]) -> None:
    for task in tasks:
        if not task.fault and task.levels.keys() != usual:
            differing = sorted(task.levels.keys() ^ usual)
            task.fault = f"other attributes than most ({listing(differing)})"


def _task_table(
    tasks: list[ShownTask], ids: list[object], attributes: list[str], has_choices: bool, has_ratings: bool
) -> TaskTable:
    table = TaskTable()
    table.add("respondent", [ids[task.row] for task in tasks])
    table.add("task", [task.number for task in tasks])
    for name in attributes:
        for place, side in enumerate(SIDES):
            table.add(f"{name}_{side}", [task.levels[name][place] for task in tasks])
    if has_choices:
        table.add("selected", [_left_was_chosen(task) for task in tasks])
    if has_ratings:
        for place, side in enumerate(SIDES):
            table.add(f"rating_{side}", [task.ratings[place] for task in tasks])
    return table


def _left_was_chosen(task: ShownTask) -> float:
    return math.nan if task.chosen_side is None else 1 - task.chosen_side


def _add_kept_columns(
    table: TaskTable, rows: RespondentRows, tasks: list[ShownTask], keep: list[str]
) -> None:
    """Repeat each respondent's cell in all their tasks. The mark of simulated data is always kept."""
    if rows.table.is_simulated and SIMULATED not in keep:
        keep = [*keep, SIMULATED]
    positions = [task.row for task in tasks]
    for name in keep:
        header = rows.require(name, "to keep")
        cells = lossless_values(rows.table, header).take(positions).reset_index(drop=True)
        table.add(name, cells, rows.table.labels(header))


def _entry(task: ShownTask, ids: list[object], reason: str) -> dict[str, Any]:
    """A task as `.attrs["unused_tasks"]` lists it."""
    return {"respondent": ids[task.row], "task": task.number, "reason": reason}


def _cautions(tasks: list[ShownTask], ids: list[object], unused: list[dict[str, Any]]) -> list[str]:
    cautions = []
    unread = [_entry(task, ids, task.unread_choice) for task in tasks if task.unread_choice]
    if unread:
        cautions.append(f"Some rated tasks' choices are left empty: {_describe(unread)}")
    if unused:
        cautions.append(
            f"Left out {len(unused):,} of {len(unused) + len(tasks):,} tasks. {_describe(unused)} "
            'They are all listed in .attrs["unused_tasks"].'
        )
    return cautions


def _describe(entries: Sequence[dict[str, Any]]) -> str:
    """A sentence for each of the commonest reasons, with its count and its first task."""
    firsts: dict[str, dict[str, Any]] = {}
    for entry in entries:
        firsts.setdefault(entry["reason"], entry)
    counts = Counter(entry["reason"] for entry in entries)

    sentences = []
    for reason, count in counts.most_common(_MOST_REASONS):
        first = firsts[reason]
        place = f"task {first['task']} of respondent {shown(first['respondent'])}"
        sentences.append(f"{count:,} with {reason} (first: {place}).")
    return " ".join(sentences)
