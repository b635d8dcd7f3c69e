"""The columns that a user's vectorised function is handed."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Coded(NamedTuple):
    cells: np.ndarray | pd.Index
    codes: np.ndarray


class Arrays(Mapping[str, np.ndarray]):
    """NumPy arrays by column, as `data["y"]` or `data.y`. The last axis of each runs over the rows.

    Each is made when it is first read, and is the function's own to edit.
    """

    def __init__(self, sources: Mapping[str, Coded | np.ndarray | pd.Series], n_rows: int) -> None:
        self._sources, self._n_rows, self._made = sources, n_rows, dict[str, np.ndarray]()

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._made:
            source = self._sources[name]
            self._made[name] = (
                _plainest(source.cells).take(source.codes) if isinstance(source, Coded) else _plainest(source)
            )
        return self._made[name]

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("_sources", ()):
            return self[name]
        raise AttributeError(f"A vectorized function is handed arrays by column, and none is named {name!r}.")

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __len__(self) -> int:
        return len(self._sources)


def _plainest(cells: Any) -> np.ndarray:
    """A copy. Text gets NumPy's own type, which compares several times as fast."""
    array = np.array(cells, order="C")
    if array.dtype != object:
        return array
    if pd.api.types.infer_dtype(array.ravel(), skipna=False) == "string":
        return array.astype(str)
    return np.array(pd.Series(array.ravel()).infer_objects()).reshape(array.shape)


def sources_of(arrays: Arrays) -> tuple[Mapping[str, Coded | np.ndarray | pd.Series], int]:
    """What it is made from, and its number of rows. A method could hide a column of the same name."""
    return arrays._sources, arrays._n_rows


def agree(alone: np.ndarray, among_many: np.ndarray, tolerance: float, scale: float) -> bool:
    """Whether a copy's answers from two calls differ only by rounding, as a share of them or of `scale`."""
    return np.allclose(alone, among_many, rtol=tolerance, atol=tolerance * scale, equal_nan=True)
