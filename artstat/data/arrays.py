"""The columns that a user's vectorised function is handed."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Coded(NamedTuple):
    """A column that is `cells[codes]`, and is not built unless it is read."""

    cells: np.ndarray | pd.Index
    codes: np.ndarray


class Arrays(Mapping[str, np.ndarray]):
    """NumPy arrays by column, as `data["y"]` or `data.y`. The last axis of each runs over the rows.

    Each is made when it is first read, and is the function's own to edit.
    """

    def __init__(self, sources: Mapping[str, Coded | np.ndarray | pd.Series], n_rows: int) -> None:
        self._sources = sources
        self._n_rows = n_rows
        self._made: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._made:
            source = self._sources[name]
            if isinstance(source, Coded):
                self._made[name] = _plain_copy(source.cells).take(source.codes)
            else:
                self._made[name] = _plain_copy(source)
        return self._made[name]

    def __getattr__(self, name: str) -> Any:
        # Copying and unpickling ask for attributes before `_sources` is set.
        sources = vars(self).get("_sources", ())
        if name in sources:
            return self[name]
        raise AttributeError(f"A vectorized function is handed arrays by column, and none is named {name!r}.")

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __len__(self) -> int:
        return len(self._sources)


def _plain_copy(cells: Any) -> np.ndarray:
    """A copy in one of NumPy's own types where that is possible. Text then compares several times as fast."""
    array = np.array(cells, order="C")
    if array.dtype != object:
        return array
    if pd.api.types.infer_dtype(array.ravel(), skipna=False) == "string":
        return array.astype(str)
    inferred = pd.Series(array.ravel()).infer_objects()
    return np.array(inferred).reshape(array.shape)


def sources_of(arrays: Arrays) -> tuple[Mapping[str, Coded | np.ndarray | pd.Series], int]:
    """What the arrays are made from, and their number of rows.

    This is not a method, since that would hide a column of the same name.
    """
    return arrays._sources, arrays._n_rows


def agree(alone: np.ndarray, among_many: np.ndarray, tolerance: float, scale: float) -> bool:
    """Whether a copy's answers from two calls differ only by rounding, as a share of them or of `scale`."""
    return np.allclose(alone, among_many, rtol=tolerance, atol=tolerance * scale, equal_nan=True)
