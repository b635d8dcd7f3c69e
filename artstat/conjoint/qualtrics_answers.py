"""Reading one task of a Qualtrics export for every respondent: what was shown, and what was answered."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from artstat.conjoint.qualtrics_export import Slot, cell_texts
from artstat.data.spellings import MISSING, folded, number, shown
from artstat.data.table import Table
from artstat.errors import DataError

_UNANSWERED = -99  # Qualtrics writes it for a question that was seen and not answered
_LOWEST_USUAL_RATING = -10  # a scale that goes lower, such as a slider from −100, may really give −99
_LINE_BREAK = re.compile(r" *[^\S ]\s*")  # or a tab, or a space that doesn't break
_SIDE_OF_LAST_WORD = {"1": 0, "a": 0, "left": 0, "2": 1, "b": 1, "right": 1}


@dataclass(frozen=True)
class TaskColumns:
    """The headers of one task."""

    number: int
    slots: list[Slot]
    choice: str | None
    ratings: list[str]
    """The left profile's and the right one's, or none."""


@dataclass
class ShownTask:
    """One task of one respondent."""

    row: int
    """The respondent's, in the export."""
    number: int
    levels: dict[str, tuple[str, str]]
    """The left and the right level, by attribute."""
    chosen_side: int | None
    ratings: tuple[float, ...]
    fault: str | None
    """Why it can't be used."""
    unread_choice: str | None
    """What is wrong with an answer that was given. The task is kept all the same if it has a rating."""


def read_task(table: Table, columns: TaskColumns, answers: Sequence[object] | None) -> list[ShownTask]:
    """This task, for every respondent. `answers` are the two that mean left and right, if the user said."""
    cells_by_slot = [_slot_cells(table, slot) for slot in columns.slots]
    given = _answers_given(table, columns.choice, answers)
    ratings_by_side = [_ratings(table, header) for header in columns.ratings]
    sides_named = _sides_by_answer(table, columns.choice, given, answers)

    tasks = []
    for row, answer in enumerate(given):
        slots = [cells[row] for cells in cells_by_slot]
        ratings = tuple(side[row] for side in ratings_by_side)
        sides = sides_named[answer]
        answer_fault = _answer_fault(answer, sides)
        fault = _profile_fault(slots)
        if fault is None and all(math.isnan(rating) for rating in ratings):
            fault = answer_fault if columns.choice else "no rating"
        task = ShownTask(
            row=row,
            number=columns.number,
            levels={attribute: (left, right) for attribute, left, right in slots if attribute},
            chosen_side=None if answer_fault else sides[0],
            ratings=ratings,
            fault=fault,
            unread_choice=None if _is_no_answer(answer) else answer_fault,
        )
        tasks.append(task)
    return tasks


def _slot_cells(table: Table, slot: Slot) -> list[tuple[str, ...]]:
    """Each respondent's attribute, left level and right level in this slot."""
    # An attribute names columns, so the line breaks that fitted it into the survey's table become spaces.
    attributes = [_LINE_BREAK.sub(" ", name) for name in cell_texts(table, slot.attribute)]
    return list(zip(attributes, cell_texts(table, slot.left), cell_texts(table, slot.right), strict=True))


def _answers_given(table: Table, choice: str | None, answers: Sequence[object] | None) -> list[str]:
    """Each respondent's answer. A labelled column gives its numbers if none of its labels names a profile."""
    if not choice:
        return [""] * len(table)
    given = cell_texts(table, choice, [str(answer) for answer in answers or ()])
    if answers is None and table.labels(choice) and not any(_usual_sides(answer) for answer in set(given)):
        return [cell or "" for cell in table.texts(choice)]
    return given


def _ratings(table: Table, header: str) -> list[float]:
    """A column of ratings, with NaN where there is none."""
    ratings = table.numbers(header, allow_missing=True, two_levels=False).tolist()
    if any(_UNANSWERED < rating < _LOWEST_USUAL_RATING for rating in ratings):
        return ratings
    return [math.nan if rating == _UNANSWERED else rating for rating in ratings]


def _sides_by_answer(
    table: Table, choice: str | None, given: list[str], answers: Sequence[object] | None
) -> dict[str, list[int]]:
    """The profiles that each answer names: 0 for left, 1 for right. Ticking both boxes gives "1,2"."""
    distinct = dict.fromkeys(given)
    if answers is not None:
        return {answer: _declared_sides(answer, answers) for answer in distinct}

    sides = {answer: _usual_sides(answer) for answer in distinct}
    for answer in distinct:
        if not sides[answer] and not _is_no_answer(answer):
            raise DataError(
                f"Column {choice!r}, {table.where(given.index(answer))}: {shown(answer)} names neither "
                "profile. Say which answers do, with answers=(left, right)."
            )
    return sides


def _usual_sides(answer: str) -> list[int]:
    last_words = [_plain(part).rpartition(" ")[2] for part in answer.split(",")]
    return _sides_of_all(last_words, _SIDE_OF_LAST_WORD)


def _declared_sides(answer: str, answers: Sequence[object]) -> list[int]:
    side_of = {_plain(str(option)): side for side, option in enumerate(answers)}
    if sorted(side_of.values()) != [0, 1]:
        raise DataError(f"answers must be two different answers, for left and right; got {answers!r}.")
    if _plain(answer) in side_of:  # it may have a comma of its own
        return [side_of[_plain(answer)]]
    return _sides_of_all([_plain(part) for part in answer.split(",")], side_of)


def _sides_of_all(parts: list[str], side_of: dict[str, int]) -> list[int]:
    """There are none unless every part of the answer names one."""
    if not all(part in side_of for part in parts):
        return []
    return sorted({side_of[part] for part in parts})


def _plain(answer: str) -> str:
    """The answer in a form in which case and spaces don't count, and 1.0 is 1."""
    text = folded(answer)
    value = number(text, ".")
    return text if value is None else f"{value:.15g}"


def _is_no_answer(answer: str) -> bool:
    return folded(answer) in MISSING or _plain(answer) == str(_UNANSWERED)


def _profile_fault(slots: Sequence[tuple[str, ...]]) -> str | None:
    filled = [slot for slot in slots if any(slot)]
    if not filled:
        return "no profiles"
    attributes, lefts, rights = zip(*filled, strict=True)
    if not any(lefts) or not any(rights):
        return "one profile"
    if not all(attributes + lefts + rights):
        return "an empty attribute or level"
    if len(set(attributes)) < len(attributes):
        return "an attribute shown twice"
    return None


def _answer_fault(answer: str, sides: Sequence[int]) -> str | None:
    if len(sides) == 1:
        return None
    if sides:
        return "two choices"
    return "no choice" if _is_no_answer(answer) else f"the answer {shown(answer)}"
