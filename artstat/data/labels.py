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
"""The key in a frame's `attrs` under which its labels travel, by header."""


class _Labels(dict[str, dict[float, str]], Stored):
    usually_shown = False
    """Whether the format's usual reader shows labels in place of numbers, as pandas does for Stata."""

    def __deepcopy__(self, memo: object) -> _Labels:
        return self  # pandas would copy a survey's whole codebook at every step


def with_labels(
    frame: pd.DataFrame, labels: Mapping[Any, Mapping[Any, Any]], usually_shown: bool = False
) -> pd.DataFrame:
    """The frame, now carrying these labels for its columns."""
    kept = {
        str(header): {float(value): str(label) for value, label in pairs.items()}
        for header, pairs in labels.items()
        if pairs
    }
    if kept:
        frame.attrs[VALUE_LABELS] = _Labels(kept)
        frame.attrs[VALUE_LABELS].usually_shown = usually_shown
    return frame


def labels_of(frame: pd.DataFrame, header: str) -> dict[float, str]:
    # Parquet stores `attrs` as JSON, whose keys are text.
    return {float(value): label for value, label in frame.attrs.get(VALUE_LABELS, {}).get(header, {}).items()}


def usually_shown(frame: pd.DataFrame) -> bool:
    return getattr(frame.attrs.get(VALUE_LABELS), "usually_shown", False)


def labelled_cells(column: Column, compared_with: Collection[str]) -> np.ndarray | None:
    """Each row's label, or its number if it has none. None if the text to compare with spells numbers."""
    words = set(map(folded, compared_with))
    spelt = {number(word, ".") for word in words}
    numbers = [float(text) for text in column.texts]
    if not words & set(map(folded, column.labels.values())):
        if spelt & set(numbers):
            return None
    else:
        for slot, value in enumerate(numbers):
            label = column.labels.get(value)
            if value in spelt and label is not None and number(folded(label), ".") != value:
                raise column.error(
                    slot,
                    f"is labelled {shown(label)}, and it is unclear whether the design means numbers or "
                    "labels. Remove the labels, or store the column as text.",
                )
    cells = [column.labels[value].strip() if value in column.labels else value for value in numbers]
    return column.spread(np.array(cells, dtype=object), None)
