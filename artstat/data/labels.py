"""Value labels, as Stata, SPSS and haven attach them. They name a column's values and never replace them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.column import Column, ValueLabels, label_key
from artstat.data.spellings import folded, number, shown
from artstat.language.text import composed
from artstat.stored import Stored

VALUE_LABELS = "artstat_value_labels"
"""The key in a frame's `attrs` under which its labels travel."""


class _Labels(dict[str, ValueLabels], Stored):
    """The labels of a frame's columns, by header and then by value."""

    usually_shown = False
    """Whether the format's usual reader shows labels in place of numbers, as pandas does for Stata."""

    def __deepcopy__(self, memo: object) -> _Labels:
        return self  # pandas would copy a survey's whole codebook at every step


def with_labels(
    frame: pd.DataFrame, labels: Mapping[Any, Mapping[Any, Any]], usually_shown: bool = False
) -> pd.DataFrame:
    """Attach these labels, by header and then by value, to the frame, and return it."""
    attached = _Labels()
    for header, column_labels in labels.items():
        if column_labels:
            attached[str(header)] = {
                label_key(value): composed(str(label)) for value, label in column_labels.items()
            }
    if attached:
        attached.usually_shown = usually_shown
        frame.attrs[VALUE_LABELS] = attached
    return frame


def labels_of(frame: pd.DataFrame, header: str) -> ValueLabels:
    """One column's labels by value. The dict is empty if it has none."""
    labels = frame.attrs.get(VALUE_LABELS, {}).get(header, {})
    # Parquet stores `attrs` as JSON, whose keys are text.
    return {label_key(value): label for value, label in labels.items()}


def usually_shown(frame: pd.DataFrame) -> bool:
    """Whether the frame is from a format whose usual reader shows labels in place of numbers."""
    return getattr(frame.attrs.get(VALUE_LABELS), "usually_shown", False)


def labelled_cells(column: Column, compared_with: Collection[str]) -> np.ndarray | None:
    """Each row's label, or its value if it has none. None if the text to compare with means the values."""
    words = {folded(text) for text in compared_with}
    spelt_values = {_as_compared(word) for word in words}
    values = column.label_keys
    spells_a_label = any(folded(label) in words for label in column.labels.values())
    if spells_a_label:
        _refuse_two_meanings(column, spelt_values)
    elif not spelt_values.isdisjoint(map(_as_compared, values)):
        return None
    cells = [column.labels[value].strip() if value in column.labels else value for value in values]
    return column.by_row(np.array([None if cell == "" else cell for cell in cells], dtype=object), None)


def _as_compared(value: float | str) -> float | str:
    """A value or a text as the number that it spells, or else folded."""
    if not isinstance(value, str):
        return value
    word = folded(value)
    spelt = number(word, ".")
    return word if spelt is None else spelt


def _refuse_two_meanings(column: Column, spelt_values: set[float | str]) -> None:
    """Refuse text that spells labels, if it also spells a value whose label says something else."""
    for code, value in enumerate(column.label_keys):
        label = column.labels.get(value)
        compared = _as_compared(value)
        if compared in spelt_values and label is not None and _as_compared(label) != compared:
            raise column.error_for_code(
                code,
                f"is labelled {shown(label)}, and it is unclear whether the design means numbers or "
                "labels. Remove the labels, or store the column as text.",
            )
