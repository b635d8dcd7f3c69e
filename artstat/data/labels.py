"""Value labels, as Stata, SPSS and haven attach them. They name a column's numbers and never replace them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.column import Column
from artstat.data.spellings import folded, number, shown
from artstat.stored import Stored

VALUE_LABELS = "artstat_value_labels"
"""The key in a frame's `attrs` under which its labels travel."""


class _Labels(dict[str, dict[float, str]], Stored):
    """The labels of a frame's columns, by header and then by number."""

    usually_shown = False
    """Whether the format's usual reader shows labels in place of numbers, as pandas does for Stata."""

    def __deepcopy__(self, memo: object) -> _Labels:
        return self  # pandas would copy a survey's whole codebook at every step


def with_labels(
    frame: pd.DataFrame, labels: Mapping[Any, Mapping[Any, Any]], usually_shown: bool = False
) -> pd.DataFrame:
    """Attach these labels, by header and then by number, to the frame, and return it."""
    attached = _Labels()
    for header, column_labels in labels.items():
        if column_labels:
            attached[str(header)] = {float(value): str(label) for value, label in column_labels.items()}
    if attached:
        attached.usually_shown = usually_shown
        frame.attrs[VALUE_LABELS] = attached
    return frame


def labels_of(frame: pd.DataFrame, header: str) -> dict[float, str]:
    """One column's labels by number. The dict is empty if it has none."""
    labels = frame.attrs.get(VALUE_LABELS, {}).get(header, {})
    # Parquet stores `attrs` as JSON, whose keys are text.
    return {float(value): label for value, label in labels.items()}


def usually_shown(frame: pd.DataFrame) -> bool:
    """Whether the frame is from a format whose usual reader shows labels in place of numbers."""
    return getattr(frame.attrs.get(VALUE_LABELS), "usually_shown", False)


def labelled_cells(column: Column, compared_with: Collection[str]) -> np.ndarray | None:
    """Each row's label, or its number if it has none. None if the text to compare with means the numbers."""
    words = {folded(text) for text in compared_with}
    spelt_numbers = {number(word, ".") for word in words}
    numbers = [float(text) for text in column.texts]
    spells_a_label = any(folded(label) in words for label in column.labels.values())
    if spells_a_label:
        _refuse_two_meanings(column, numbers, spelt_numbers)
    elif not spelt_numbers.isdisjoint(numbers):
        return None
    cells = [column.labels[value].strip() if value in column.labels else value for value in numbers]
    return column.by_row(np.array(cells, dtype=object), None)


def _refuse_two_meanings(column: Column, numbers: list[float], spelt_numbers: set[float | None]) -> None:
    """Refuse text that spells labels, if it also spells a number whose label says something else."""
    for code, value in enumerate(numbers):
        label = column.labels.get(value)
        if value in spelt_numbers and label is not None and number(folded(label), ".") != value:
            raise column.error_for_code(
                code,
                f"is labelled {shown(label)}, and it is unclear whether the design means numbers or "
                "labels. Remove the labels, or store the column as text.",
            )
