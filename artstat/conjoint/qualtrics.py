"""Read a Qualtrics conjoint export, in which each respondent is one row, as one row per task."""

import math
import os
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from artstat.conjoint.tasks import as_names, lossless_values, task_frame
from artstat.data.labels import usually_shown, with_labels
from artstat.data.origin import record_origin
from artstat.data.spellings import MISSING, folded, number, shown
from artstat.data.table import SIMULATED, Table, read_table
from artstat.errors import ArtWarning, DataError, listing
from artstat.language.variables import SIDES

# F-task-slot names an attribute and F-task-profile-slot holds its level. R turns the dashes into dots.
_FIELD = re.compile(r"([a-z]\w*)[-.](\d{1,4})[-.](?:(\d{1,4})[-.])?(\d{1,4})", re.ASCII)
_UNANSWERED = -99
_LAST_WORD_TO_SIDE = {"1": 0, "a": 0, "left": 0, "2": 1, "b": 1, "right": 1}

# The headers of one task: for each slot, those of the attribute's name, its left and its right level.
Slots = list[tuple[str, str, str]]


@dataclass
class _Task:
    row: int
    number: int
    levels: dict[str, tuple[str, str]]
    side: int | None
    ratings: tuple[float, ...]
    fault: str | None
    unread: str | None = None
    """What is wrong with the answer of a task that is kept for its rating."""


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
    choices, ratings, keep = as_names(choices), as_names(ratings), as_names(keep)
    export = read_table(path, expected=[*choices, *ratings])
    file_notes = list(export.notes)
    layout = _layout(export, prefix)
    for option, given, count in (("choices", choices, len(layout)), ("ratings", ratings, 2 * len(layout))):
        is_needed = given or (option == "choices" and not ratings)
        if is_needed and (len(given) != count or len(set(given)) < count):
            raise DataError(
                f"The export has {len(layout)} tasks, so {option} must name {count} different columns, "
                f"in task order; got {listing(given) or 'none'}."
            )
    responses = _Responses(export, first_field=next(iter(layout.values()))[0][0])
    ids = responses.identifiers(respondent)

    tasks: list[_Task] = []
    for place, (task, slots) in enumerate(layout.items()):
        choice = responses.header(choices[place], "a choice") if choices else None
        rated = [responses.header(name, "a rating") for name in ratings[2 * place : 2 * place + 2]]
        tasks += _read_task(responses.table, task, slots, choice, answers, rated)
    tasks.sort(key=lambda task: task.row)
    attributes = _usual_attributes(tasks)
    unused = [
        {"respondent": ids[task.row], "task": task.number, "reason": task.fault}
        for task in tasks
        if task.fault
    ]
    tasks = [task for task in tasks if not task.fault]
    if not tasks:
        raise DataError(f"No task in the export can be used. {_describe(unused)}".strip())

    rows = [task.row for task in tasks]
    columns: list[tuple[str, object]] = [("respondent", [ids[row] for row in rows])]
    columns.append(("task", [task.number for task in tasks]))
    for name in attributes:
        left, right = zip(*(task.levels[name] for task in tasks), strict=True)
        columns += [(f"{name}_left", list(left)), (f"{name}_right", list(right))]
    if choices:
        columns.append(("selected", [math.nan if task.side is None else 1 - task.side for task in tasks]))
    for place, side in enumerate(SIDES if ratings else ()):
        columns.append((f"rating_{side}", [task.ratings[place] for task in tasks]))
    responses.table.notes.clear()  # Qualtrics leaves stray spaces in nearly every conjoint column
    labels = {}
    for name in [*keep, *[SIMULATED] * (responses.table.is_simulated and SIMULATED not in keep)]:
        header = responses.header(name, "to keep")
        columns.append((name, lossless_values(responses.table, header).take(rows).reset_index(drop=True)))
        labels[name] = responses.table.labels(header)

    frame = with_labels(
        task_frame(columns, file_notes + responses.table.notes),
        labels,
        usually_shown(export.frame),
    )
    record_origin(frame, unused_tasks=unused)
    if unread := [
        {"respondent": ids[x.row], "task": x.number, "reason": x.unread} for x in tasks if x.unread
    ]:
        warnings.warn(
            f"Some rated tasks' choices are left empty: {_describe(unread)}", ArtWarning, stacklevel=2
        )
    if unused:
        warnings.warn(
            f"Left out {len(unused):,} of {len(unused) + len(tasks):,} tasks. {_describe(unused)} "
            'They are all listed in .attrs["unused_tasks"].',
            ArtWarning,
            stacklevel=2,
        )
    return frame


class _Responses:
    """The export without its extra header rows. A column answers to its name or to its label."""

    def __init__(self, export: Table, first_field: str) -> None:
        self.by_label: dict[str, list[str]] = {}
        extra = 0
        for row, cell in enumerate(_text(export, first_field)[:2]):
            if folded(cell).replace(".", "-") == folded(first_field).replace(".", "-"):
                for header, label in export.frame.iloc[row].items():
                    self.by_label.setdefault(folded(str(label)), []).append(header)
            elif "ImportId" not in cell:
                break
            extra += 1
        self.table = export.only(slice(extra, None))

    def find(self, name: str) -> str | None:
        labelled = self.by_label.get(folded(name), [])
        return self.table.find(name) or (labelled[0] if len(labelled) == 1 else None)

    def header(self, name: str, role: str) -> str:
        return self.find(name) or self.table.require(name, role)

    def identifiers(self, name: str | None) -> list[object]:
        header = self.header(name, "the respondent") if name else self.find("ResponseId")
        if header is None:
            return list(range(1, len(self.table) + 1))
        return lossless_values(self.table, header).tolist()


def _layout(export: Table, prefix: str | None) -> dict[int, Slots]:
    """Each task's slots, in task order."""
    # Profile 0 stands for the attribute's name.
    conjoints: dict[str, dict[tuple[int, int, int], str]] = {}
    for header in export.frame.columns:
        if field := _FIELD.fullmatch(folded(header)):
            place = int(field[2]), int(field[4]), int(field[3] or 0)
            conjoints.setdefault(field[1].upper(), {})[place] = header
    conjoints = {
        name: fields for name, fields in conjoints.items() if {0, 1} <= {place[2] for place in fields}
    }
    if not conjoints:
        raise DataError(
            "The export has no conjoint columns, such as F-1-1 for an attribute and F-1-1-1 for its level. "
            f"Export the embedded data too. Its columns are {listing(export.frame.columns)}."
        )
    prefix = prefix.rstrip("-.").upper() if prefix else next(iter(conjoints)) if len(conjoints) == 1 else ""
    if prefix not in conjoints:
        raise DataError(f"Set prefix= to the conjoint that you want. The export has {listing(conjoints)}.")

    fields = conjoints[prefix]
    layout: dict[int, Slots] = {}
    for task, slot, profile in sorted(fields):
        if profile > 2:
            raise DataError(
                f"Column {fields[task, slot, profile]!r} is for profile {profile}. "
                "artstat tests tasks that compare two profiles."
            )
    for task, slot in sorted({place[:2] for place in fields}):
        wanted = [f"{prefix}-{task}-{side}{slot}" for side in ("", "1-", "2-")]
        name, left, right = (
            fields.get((task, slot, profile)) or export.require(header, "part of the conjoint")
            for profile, header in enumerate(wanted)
        )
        layout.setdefault(task, []).append((name, left, right))
    return layout


def _text(table: Table, header: str, written: Collection[str] = ()) -> list[str]:
    """The cells as text. A labelled column gives its labels, unless `written` spells its numbers."""
    cells = table.as_compared(header, written) if table.labels(header) else table.texts(header)
    return ["" if pd.isna(cell) else str(cell) for cell in cells]


def _answers_given(table: Table, choice: str, answers: Sequence[object] | None) -> list[str]:
    given = _text(table, choice, [str(answer) for answer in answers or ()])
    if answers is None and table.labels(choice) and not any(_sides(one, None) for one in set(given)):
        return [cell or "" for cell in table.texts(choice)]
    return given


def _read_task(
    table: Table,
    task: int,
    slots: Slots,
    choice: str | None,
    answers: Sequence[object] | None,
    rated: list[str],
) -> list[_Task]:
    """This task, for every respondent."""
    cells = [zip(*(_text(table, header) for header in slot), strict=True) for slot in slots]
    given = _answers_given(table, choice, answers) if choice else [""] * len(table)
    scores = [_ratings(table, header) for header in rated]
    sides = {answer: _sides(answer, answers) for answer in dict.fromkeys(given)}
    for answer, chosen in sides.items():
        if answers is None and not chosen and folded(answer) not in MISSING:
            raise DataError(
                f"Column {choice!r}, {table.where(given.index(answer))}: {shown(answer)} names neither "
                "profile. Say which answers do, with answers=(left, right)."
            )
    tasks = []
    for row, (answer, *profile) in enumerate(zip(given, *cells, strict=True)):
        chosen = sides[answer]
        ratings, unanswered = tuple(column[row] for column in scores), _answer_fault(answer, chosen)
        is_rated = not all(map(math.isnan, ratings))
        fault = _profile_fault(profile) or (None if is_rated else unanswered if choice else "no rating")
        levels = {name: (left, right) for name, left, right in profile if name}
        tasks.append(
            _Task(
                row,
                task,
                levels,
                None if unanswered else chosen[0],
                ratings,
                fault,
                unanswered if folded(answer) not in MISSING else None,
            )
        )
    return tasks


def _ratings(table: Table, header: str) -> list[float]:
    """Qualtrics writes -99 for a question that was seen and not answered."""
    found = table.numbers(header, allow_missing=True, two_levels=False).tolist()
    return (
        found
        if any(_UNANSWERED < x < -10 for x in found)
        else [math.nan if x == _UNANSWERED else x for x in found]
    )


def _sides(answer: str, answers: Sequence[object] | None) -> list[int]:
    """The profiles that an answer names: 0 for left, 1 for right. Ticking both boxes gives "1,2"."""
    if answers is None:
        side_of = _LAST_WORD_TO_SIDE
    else:
        side_of = {_plain(str(option)): side for side, option in enumerate(answers)}
        if sorted(side_of.values()) != [0, 1]:
            raise DataError(f"answers must be two different answers, for left and right; got {answers!r}.")
        if _plain(answer) in side_of:
            return [side_of[_plain(answer)]]
    parts = [_plain(part) for part in answer.split(",")]
    keys = [part.rpartition(" ")[2] for part in parts] if answers is None else parts
    return sorted({side_of[key] for key in keys}) if all(key in side_of for key in keys) else []


def _plain(answer: str) -> str:
    value = number(folded(answer), ".")
    return folded(answer) if value is None else f"{value:.15g}"


def _profile_fault(slots: Sequence[tuple[str, str, str]]) -> str | None:
    filled = [slot for slot in slots if any(slot)]
    if not filled:
        return "no profiles"
    if not any(left for _, left, _ in filled) or not any(right for _, _, right in filled):
        return "one profile"
    if not all(map(all, filled)):
        return "an empty attribute or level"
    return "an attribute shown twice" if len({name for name, _, _ in filled}) < len(filled) else None


def _answer_fault(answer: str, sides: Sequence[int]) -> str | None:
    if not sides:
        return "no choice" if folded(answer) in MISSING else f"the answer {shown(answer)}"
    return "two choices" if len(sides) > 1 else None


def _usual_attributes(tasks: Sequence[_Task]) -> list[str]:
    """The attributes of most tasks, sorted. Marks the tasks that show others."""
    counts = Counter(frozenset(task.levels) for task in tasks if not task.fault)
    usual = max(counts, key=lambda names: counts[names], default=frozenset())
    for task in tasks:
        if not task.fault and task.levels.keys() != usual:
            task.fault = f"other attributes than most ({listing(sorted(task.levels.keys() ^ usual))})"
    return sorted(usual)


def _describe(unused: Sequence[dict[str, object]]) -> str:
    counts = Counter(task["reason"] for task in unused)
    first = {task["reason"]: task for task in reversed(unused)}
    return " ".join(
        f"{count:,} with {reason} (first: task {first[reason]['task']} "
        f"of respondent {shown(first[reason]['respondent'])})."
        for reason, count in counts.most_common(6)
    )
