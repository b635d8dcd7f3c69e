"""One column seen as its distinct cells, so that each spelling is read once however long the table is."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from artstat.data.spellings import as_text, shown
from artstat.errors import DataError
from artstat.system.forks import cached_property


@dataclass
class Column:
    name: str
    series: pd.Series
    where: Callable[[int], str]
    report: Callable[[str], None]
    row_error: Callable[[int, str], DataError]
    decimal_comma: bool = False
    labels: dict[float, str] = field(default_factory=dict)

    @cached_property
    def _factorized(self) -> tuple[np.ndarray, pd.Index]:
        if self.is_categorical:
            return _used_categories(self.series.array)
        series = self.series.astype("float32") if self.series.dtype == np.float16 else self.series
        try:
            return series.factorize()
        except (TypeError, ValueError, NotImplementedError) as error:
            nested = (row for row, cell in enumerate(series) if not pd.api.types.is_scalar(cell))
            raise self.error_at(next(nested, 0), "is not a single number, word or date.") from error

    @property
    def slots(self) -> np.ndarray:
        """For each row, the position of its cell in `distinct`; -1 where the cell is null."""
        return self._factorized[0]

    @property
    def distinct(self) -> pd.Index:
        return self._factorized[1]

    @cached_property
    def texts(self) -> np.ndarray:
        """The distinct cells as Python strings."""
        # Only the array's own scalars print a float32 0.1 as "0.1".
        cells = self.distinct.to_numpy(dtype=None if self.distinct.dtype.kind == "f" else object)
        if cells.dtype == object and pd.api.types.infer_dtype(cells, skipna=False) == "string":
            return cells
        return np.array([as_text(cell) for cell in cells], dtype=object)

    @property
    def is_categorical(self) -> bool:
        return isinstance(self.series.dtype, pd.CategoricalDtype)

    @property
    def is_numeric(self) -> bool:
        return self.series.dtype.kind in "biuf"

    def spread(self, per_distinct: np.ndarray, null: object) -> np.ndarray:
        """One value for each row, from one for each distinct cell."""
        return np.append(per_distinct, np.array([null], dtype=per_distinct.dtype))[self.slots]

    def note(self, what: str) -> None:
        self.report(f"In column {self.name!r}, {what}.")

    def error_at(self, row: int, problem: str) -> DataError:
        cell = shown(self.series.iloc[row])
        return self.row_error(row, f"Column {self.name!r}, {self.where(row)}: {cell} {problem}")

    def error(self, slot: int, problem: str) -> DataError:
        """An error about the first row that holds this distinct cell."""
        return self.error_at(int(np.argmax(self.slots == slot)), problem)

    def refuse_missing(self, missing: np.ndarray, fix: str = "Every row needs a value here.") -> None:
        count = np.count_nonzero(missing)
        if count:
            others = f" ({count:,} rows in all)" if count > 1 else ""
            raise self.error_at(int(np.argmax(missing)), f"is a missing value{others}. {fix}")


def _used_categories(cells: pd.Categorical) -> tuple[np.ndarray, pd.Index]:
    used = np.zeros(len(cells.categories) + 1, dtype=bool)
    used[cells.codes] = True
    used = used[:-1]
    if used.all():
        return cells.codes, cells.categories
    renumbered = np.append(np.cumsum(used) - 1, -1).astype(cells.codes.dtype)
    return renumbered[cells.codes], cells.categories[used]


def smallest_integer(count: int) -> np.dtype:
    """The smallest signed type that holds 0 to count - 1."""
    return np.min_scalar_type(-max(count, 1))
