"""One column seen as its distinct cells, so that each spelling is read once however long the table is."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.runs import once_in_each_run
from artstat.data.spellings import as_text, shown
from artstat.errors import DataError
from artstat.language.text import composed
from artstat.system.forks import cached_property

ValueLabels = dict[Any, str]
"""A column's value labels, by `label_key`."""


def label_key(value: Any) -> float | str:
    """A labelled value as a number, or as stripped text if it spells none."""
    try:
        return float(value)
    except ValueError:
        return composed(value.strip())


@dataclass
class Column:
    """A table's column. A *code* is the position of a cell in `distinct` and `texts`."""

    name: str
    series: pd.Series
    where: Callable[[int], str]
    """Names the row at a position, for a message."""
    report: Callable[[str], None]
    """Adds a sentence to the table's notes."""
    row_error: Callable[[int, str], DataError]
    """Makes the error for a problem in the row at a position."""
    decimal_comma: bool = False
    """Whether other cells of the file show that a comma is the decimal mark."""
    labels: ValueLabels = field(default_factory=dict)

    @cached_property
    def _factorized(self) -> tuple[np.ndarray, pd.Index]:
        if self.is_categorical:
            return _used_categories(self.series.array)
        series = self.series
        if series.dtype == np.float16:  # pandas has no index of that type
            series = series.astype("float32")
        try:
            return series.factorize()
        except (TypeError, ValueError, NotImplementedError) as error:
            nested_rows = (row for row, cell in enumerate(series) if not pd.api.types.is_scalar(cell))
            raise self.error_in_row(next(nested_rows, 0), "is not a single number, word or date.") from error

    @property
    def codes(self) -> np.ndarray:
        """The code of each row's cell, or -1 where the cell is null."""
        return self._factorized[0]

    @property
    def distinct(self) -> pd.Index:
        return self._factorized[1]

    @cached_property
    def texts(self) -> np.ndarray:
        """The distinct cells as Python strings."""
        # Only the array's own scalars print a float32 0.1 as "0.1".
        dtype = None if self.distinct.dtype.kind == "f" else object
        cells = self.distinct.to_numpy(dtype=dtype)
        if cells.dtype == object and pd.api.types.infer_dtype(cells, skipna=False) == "string":
            return cells
        return np.array([as_text(cell) for cell in cells], dtype=object)

    @cached_property
    def label_keys(self) -> list[float | str]:
        """The distinct cells as the keys of `labels`."""
        return [label_key(text) for text in self.texts]

    @cached_property
    def is_finite(self) -> bool:
        """Whether it holds only finite float64. Each stage of a test asks that of the whole column."""
        return self.series.dtype == np.float64 and bool(np.isfinite(self.series.to_numpy()).all())

    @property
    def is_categorical(self) -> bool:
        return isinstance(self.series.dtype, pd.CategoricalDtype)

    @property
    def is_ordered_factor(self) -> bool:
        return self.is_categorical and bool(self.series.dtype.ordered)

    @property
    def is_numeric(self) -> bool:
        return self.series.dtype.kind in "biuf"

    @property
    def is_plain_text(self) -> bool:
        """Whether it holds strings or other Python objects, and is not a categorical."""
        return self.series.dtype.kind in "OU" and not self.is_categorical

    def by_row(self, by_code: np.ndarray, null: object) -> np.ndarray:
        """One value for each row, from one for each distinct cell and one for null cells."""
        with_null_last = np.append(by_code, np.array([null], dtype=by_code.dtype))
        return with_null_last[self.codes]

    def note(self, what: str) -> None:
        self.report(f"In column {self.name!r}, {what}.")

    def error_in_row(self, row: int, problem: str) -> DataError:
        """An error about one cell. `problem` continues a sentence that starts with the cell."""
        cell = shown(self.series.iloc[row])
        return self.row_error(row, f"Column {self.name!r}, {self.where(row)}: {cell} {problem}")

    def error_for_code(self, code: int, problem: str) -> DataError:
        """An error about the first row that holds this distinct cell."""
        first_row = int(np.argmax(self.codes == code))
        return self.error_in_row(first_row, problem)

    def refuse_missing(self, is_missing: np.ndarray, fix: str = "Every row needs a value here.") -> None:
        """Raise an error about the first row that `is_missing` marks, if it marks any."""
        count = np.count_nonzero(is_missing)
        if count == 0:
            return
        in_all = f" ({count:,} rows in all)" if count > 1 else ""
        raise self.error_in_row(int(np.argmax(is_missing)), f"is a missing value{in_all}. {fix}")


def _used_categories(cells: pd.Categorical) -> tuple[np.ndarray, pd.Index]:
    """The codes and categories of a categorical, without the categories that no row has."""
    is_used = np.zeros(len(cells.categories) + 1, dtype=bool)  # the last place is for the code -1
    is_used[once_in_each_run(cells.codes)] = True
    is_used = is_used[:-1]
    if is_used.all():
        return cells.codes, cells.categories
    new_codes = np.append(np.cumsum(is_used) - 1, -1).astype(cells.codes.dtype)
    return new_codes[cells.codes], cells.categories[is_used]
