"""Match a column's cells to declared levels."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from artstat.data.column import Column
from artstat.data.spellings import LOGICAL, MISSING, MISSING_TO_PANDAS, TRUE_FALSE, folded, number, shown
from artstat.errors import DataError, listing, suggestion

Level = str | int | float | bool

_SIGNIFICANT_DIGITS = 13  # a little under the 15 that spreadsheets keep
_RESPELLINGS_TO_LIST = 5


class _LevelMatch(NamedTuple):
    positions: list[int]
    """Those of the levels that a cell spells."""
    is_exact: bool


class _LevelIndex:
    """The declared levels under each of their spellings, from the strictest kind to the loosest."""

    def __init__(self, levels: Sequence[Level]) -> None:
        self.levels = levels
        self._positions: dict[tuple[str, object], set[int]] = defaultdict(set)
        for position, level in enumerate(levels):
            for kind, spelling in _spellings_of_level(level):
                self._positions[kind, spelling].add(position)

    def match(self, text: str) -> _LevelMatch:
        """The levels that a cell spells, by the strictest kind of spelling that gives any."""
        for kind, spellings in _spellings_of_cell(text):
            positions: set[int] = set()
            for spelling in spellings:
                positions.update(self._positions.get((kind, spelling), ()))
            if positions:
                return _LevelMatch(sorted(positions), is_exact=kind == "exact")
        return _LevelMatch([], is_exact=False)


def level_codes(column: Column, levels: Sequence[Level], needed: np.ndarray | bool = True) -> np.ndarray:
    """Each row's position in `levels`, in the smallest signed integer type.

    A row that isn't `needed` may be missing, and then has −1.
    """
    index = _LevelIndex(levels)
    texts = _numbers_or_labels(column, index) if column.labels else list(column.texts)
    smallest_type = np.min_scalar_type(-max(len(levels), 1))
    positions = np.full(len(texts), -1, dtype=smallest_type)
    respellings = []
    for code, text in enumerate(texts):
        match = index.match(text)
        if len(match.positions) == 1:
            positions[code] = match.positions[0]
            level = levels[match.positions[0]]
            if not match.is_exact and not _is_plain_match(text, level):
                respellings.append(f"{shown(text)} as {level!r}")
        elif match.positions:
            raise _ambiguous_level_error(column, code, [levels[position] for position in match.positions])
        elif folded(text) not in MISSING:
            raise _unknown_level_error(column, code, text, levels)

    by_row = column.by_row(positions, -1)
    if len(by_row) and by_row.min() < 0:
        column.refuse_missing((by_row < 0) & needed, _fix_for_missing(column, levels))
    _note_respellings(column, respellings)
    return by_row


def _numbers_or_labels(column: Column, index: _LevelIndex) -> list[str]:
    """A labelled column's distinct cells as numbers or as labels, whichever spell more of the levels."""
    numbers = list(column.texts)
    labels = [column.labels.get(key, text) for key, text in zip(column.label_keys, numbers, strict=True)]
    by_number = [index.match(text).positions for text in numbers]
    by_label = [index.match(text).positions for text in labels]
    unmatched_numbers = by_number.count([])
    unmatched_labels = by_label.count([])
    if unmatched_numbers or unmatched_labels:
        return numbers if unmatched_numbers < unmatched_labels else labels
    for code, label in enumerate(labels):
        if by_number[code] != by_label[code]:
            level_by_number = index.levels[by_number[code][0]]
            level_by_label = index.levels[by_label[code][0]]
            raise column.error_for_code(
                code,
                f"is the level {level_by_number!r} by its number, but {level_by_label!r} by its label "
                f"{shown(label)}. Remove the labels, or store the column as text.",
            )
    return numbers


def _spellings_of_level(level: Level) -> Iterator[tuple[str, object]]:
    """Each kind of spelling that the level answers to, with that spelling."""
    text = str(level)
    word = folded(text)
    yield "exact", text
    yield "stripped", text.strip()
    yield "folded", word
    value = TRUE_FALSE.get(word, number(word, "."))
    if value is not None:
        yield "number", value
        yield "rounded", _rounded(value)
        yield "logical", value


def _spellings_of_cell(text: str) -> Iterator[tuple[str, Sequence[object]]]:
    """Ever looser kinds of spelling, each with what the cell may mean by it."""
    yield "exact", [text]
    yield "stripped", [text.strip()]
    word = folded(text)
    yield "folded", [word]
    readings = [number(word, "."), number(word, ",")]
    values = [value for value in readings if value is not None]
    if "," in word:
        yield "number", values
    elif values:
        yield "number", [values[0]]
        yield "rounded", [_rounded(values[0])]
    yield "logical", [LOGICAL.get(word)]


def _rounded(value: float) -> float:
    """The value without rounding error, as 0.1 + 0.2 is meant as 0.3. Whole numbers may be ids, and stay."""
    if value.is_integer():
        return value
    return float(f"{value:.{_SIGNIFICANT_DIGITS}g}")


def _is_plain_match(text: str, level: Level) -> bool:
    """Whether the match is too plain to report, as 1.0 for 1 or TRUE for True."""
    if isinstance(level, bool):
        return text.lower() in TRUE_FALSE
    if isinstance(level, str) or "," in text:
        return False
    return number(text, ".") == level


def _note_respellings(column: Column, respellings: list[str]) -> None:
    if not respellings:
        return
    listed = ", ".join(respellings[:_RESPELLINGS_TO_LIST])
    n_unlisted = len(respellings) - _RESPELLINGS_TO_LIST
    if n_unlisted > 0:
        listed += f" and {n_unlisted} more"
    column.note(f"read {listed}")


def _ambiguous_level_error(column: Column, code: int, candidates: list[Level]) -> DataError:
    problem = f"could be any of the levels {listing(candidates)}. Spell it exactly as declared."
    return column.error_for_code(code, problem)


def _unknown_level_error(column: Column, code: int, text: str, levels: Sequence[Level]) -> DataError:
    """`text` is the cell itself, or its label."""
    fix = suggestion(text, levels) or " Correct the cell, or declare the level."
    problem = f"is not one of the levels {listing(levels)}.{fix}"
    if text != column.texts[code]:
        problem = f"(labelled {shown(text)}) {problem}"
    return column.error_for_code(code, problem)


def _fix_for_missing(column: Column, levels: Sequence[Level]) -> str:
    lost_levels = [level for level in levels if level in MISSING_TO_PANDAS]
    if lost_levels and (column.codes < 0).any():
        return (
            f"pandas reads the level {lost_levels[0]!r} as missing. Pass the file's path in place of the "
            "data frame, or read the file with keep_default_na=False."
        )
    return f"Every row needs one of the levels {listing(levels)}."
