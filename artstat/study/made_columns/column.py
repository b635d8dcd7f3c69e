"""A column of any type, as numbers that don't depend on the order of the rows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from artstat.data.log import Log
from artstat.errors import DataError


@dataclass(frozen=True)
class HeldColumn:
    values: np.ndarray
    """NaN where it is missing. Words and dates are numbered from 1, in sorted order."""
    is_numeric: bool = True

    @classmethod
    def read(cls, log: Log, name: str) -> HeldColumn | None:
        """None if the column is absent or can't be read. Whatever needs it will say why."""
        try:
            cells = log.values(name, needed=np.zeros(log.n_rows, dtype=bool))
        except DataError:
            return None
        if cells.dtype.kind in "biuf":
            return cls(cells.to_numpy(dtype=float))
        codes, _ = pd.factorize(cells, sort=True)
        return cls(np.where(codes < 0, np.nan, codes + 1), is_numeric=False)

    @classmethod
    def read_all(cls, log: Log, names: Iterable[str]) -> dict[str, HeldColumn]:
        """Those of these columns that can be read, by name."""
        columns = {name: cls.read(log, name) for name in names}
        return {name: column for name, column in columns.items() if column is not None}

    def by_draw(self, clusters: np.ndarray | None, rows: np.ndarray) -> np.ndarray:
        """Its value for the draw in each of these rows. A cluster has its mean, or its least word."""
        if clusters is None:
            return self.values[rows]
        grouped = pd.Series(self.values).groupby(clusters)
        by_cluster = grouped.mean() if self.is_numeric else grouped.min()
        # In fewer digits, the mean of equal numbers is the same however many there are.
        return by_cluster.to_numpy(dtype=np.float32)[clusters[rows]].astype(float)


def all_numbers(log: Log, rows: np.ndarray) -> np.ndarray:
    """The table's cells in these rows, as (columns, rows). They are NaN where they aren't numbers."""
    positions = rows if log.order is None else log.order[rows]
    cells = log.table.frame.iloc[positions].to_numpy(dtype=object)
    numbers = pd.to_numeric(pd.Series(cells.ravel(), dtype=str), errors="coerce")
    return numbers.to_numpy(dtype=float, na_value=np.nan).reshape(cells.shape).T
