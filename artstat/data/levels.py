"""Match a column's cells to declared levels."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from artstat.data.column import Column, smallest_integer
from artstat.data.spellings import LOGICAL, MISSING, MISSING_TO_PANDAS, TRUE_FALSE, folded, number, shown
from artstat.errors import listing, suggestion

Level = str | int | float | bool
Positions = dict[tuple[str, object], set[int]]
"""The levels that answer to each kind and form of spelling."""


def level_codes(column: Column, levels: Sequence[Level]) -> np.ndarray:
    positions: Positions = defaultdict(set)
    for position, level in enumerate(levels):
        for key in _level_keys(level):
            positions[key].add(position)

    codes = np.full(len(column.texts), -1, dtype=smallest_integer(len(levels)))
    texts = _spellings(column, positions, levels) if column.labels else list(column.texts)
    respelt = []
    for slot, text in enumerate(texts):
        kind, matches = _matches(text, positions)
        if len(matches) > 1:
            either = listing(levels[position] for position in matches)
            raise column.error(slot, f"could be any of the levels {either}. Spell it exactly as declared.")
        if matches:
            codes[slot] = matches[0]
            if kind != "exact" and not _same_value(text, levels[matches[0]]):
                respelt.append(f"{shown(text)} as {levels[matches[0]]!r}")
        elif folded(text) not in MISSING:
            hint = suggestion(text, levels) or " Correct the cell, or declare the level."
            label = f"(labelled {shown(text)}) " if text != column.texts[slot] else ""
            raise column.error(slot, f"{label}is not one of the levels {listing(levels)}.{hint}")

    by_row = column.spread(codes, -1)
    if len(by_row) and by_row.min() < 0:
        column.refuse_missing(by_row < 0, _fix_for_missing(column, levels))
    if respelt:
        rest = f" and {len(respelt) - 5} more" if len(respelt) > 5 else ""
        column.note(f"read {', '.join(respelt[:5])}{rest}")
    return by_row


def _matches(text: str, positions: Positions) -> tuple[str, list[int]]:
    """The levels that a cell spells, and how loosely."""
    for kind, forms in _cell_keys(text):
        if matches := sorted({position for form in forms for position in positions.get((kind, form), ())}):
            break
    return kind, matches


def _spellings(column: Column, positions: Positions, levels: Sequence[Level]) -> list[str]:
    """A labelled column's distinct cells as numbers or as labels, whichever spell the levels."""
    numbers = list(column.texts)
    labels = [column.labels.get(float(text), text) for text in numbers]
    by_number, by_label = ([_matches(text, positions)[1] for text in texts] for texts in (numbers, labels))
    if not all(by_number) or not all(by_label):
        return numbers if sum(map(bool, by_number)) > sum(map(bool, by_label)) else labels
    for slot, (one, other) in enumerate(zip(by_number, by_label, strict=True)):
        if one != other:
            raise column.error(
                slot,
                f"is the level {levels[one[0]]!r} by its number, but {levels[other[0]]!r} by its label "
                f"{shown(labels[slot])}. Remove the labels, or store the column as text.",
            )
    return numbers


def _level_keys(level: Level) -> Iterator[tuple[str, object]]:
    word = folded(str(level))
    yield "exact", str(level)
    yield "stripped", str(level).strip()
    yield "folded", word
    value = TRUE_FALSE.get(word, number(word, "."))
    if value is not None:
        yield "number", value
        yield "rounded", _rounded(value)
        yield "logical", value


def _cell_keys(text: str) -> Iterator[tuple[str, list[object]]]:
    """Ever looser forms of a cell. The first that matches any level decides."""
    yield "exact", [text]
    yield "stripped", [text.strip()]
    word = folded(text)
    yield "folded", [word]
    values = [value for mark in ".," if (value := number(word, mark)) is not None]
    yield "number", list(values if "," in word else values[:1])
    yield "rounded", [_rounded(value) for value in values[:1] if "," not in word]
    yield "logical", [LOGICAL.get(word)]


def _rounded(value: float) -> float:
    """Spreadsheets keep 15 digits, and 0.1 + 0.2 is meant as 0.3. Whole numbers may be ids."""
    return value if value.is_integer() else float(f"{value:.13g}")


def _same_value(text: str, level: Level) -> bool:
    """Whether the match is too plain to report, as 1.0 for 1 or TRUE for True."""
    if isinstance(level, bool):
        return text.lower() in TRUE_FALSE
    return not isinstance(level, str) and "," not in text and number(text, ".") == level


def _fix_for_missing(column: Column, levels: Sequence[Level]) -> str:
    swallowed = [level for level in levels if level in MISSING_TO_PANDAS]
    if swallowed and (column.slots < 0).any():
        return (
            f"pandas reads the level {swallowed[0]!r} as missing. Pass the file's path in place of the "
            "data frame, or read the file with keep_default_na=False."
        )
    return f"Every row needs one of the levels {listing(levels)}."
