"""Make a pandas frame of a dict of columns, or of another library's table, keeping long ids exact."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.values import may_be_rounded
from artstat.errors import ArtError, DataError, optional_module


def to_pandas(source: Any) -> Any:
    """Another library's table or column. Integers beside a null become floats, unless that rounds them."""
    converted = source.to_pandas()
    library = type(source).__module__.partition(".")[0]
    if library not in ("pyarrow", "polars"):
        return converted
    for _, cells in pd.DataFrame(converted, copy=False).items():
        if may_be_rounded(cells).any():
            return source.to_pandas(integer_object_nulls=True)
    return converted


def frame_from_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    """A frame whose columns are matched by position, never by the index of a Series."""
    series = {}
    for name, cells in columns.items():
        try:
            series[name] = _as_series(cells).reset_index(drop=True)
        except (TypeError, ValueError, ImportError) as error:
            raise DataError(f"Column {name!r} must be a list or array with one value per row.") from error
    if len({len(cells) for cells in series.values()}) > 1:
        lengths = ", ".join(f"{name!r} has {len(cells):,}" for name, cells in series.items())
        raise DataError(f"Every column needs the same number of rows, but {lengths}.")
    return pd.DataFrame(series, copy=False)


def _as_series(cells: Any) -> pd.Series:
    if isinstance(cells, Mapping) or not pd.api.types.is_list_like(cells, allow_sets=False):
        raise TypeError(type(cells).__name__)
    if hasattr(cells, "to_pandas"):
        return pd.Series(to_pandas(cells), copy=False)
    if hasattr(cells, "dtype"):
        return pd.Series(cells, copy=False)
    listed = list(cells)
    series = pd.Series(listed)
    # Beside a None, pandas makes floats of whole numbers, and so would merge long ids.
    if may_be_rounded(series).any() and any(isinstance(cell, int | np.integer) for cell in listed):
        return pd.Series(listed, dtype=object)
    return series


def frame_from_other_library(source: Any) -> pd.DataFrame:
    kind = type(source).__name__
    try:
        frame = _converted(source)
    except ArtError:
        raise
    except Exception as error:  # the other library has its own error types
        raise DataError(f"Can't turn this {kind} into a pandas DataFrame: {error}") from error
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            "The data must be a data frame (pandas, polars, or anything with Arrow's stream interface), a "
            f"dict of columns or the path of a file; got {kind}."
        )
    return frame


def _converted(source: Any) -> Any:
    """What the object's own library makes of it for pandas, or None if it offers nothing."""
    if type(source).__name__ == "LazyFrame":
        source = source.collect()
    if not hasattr(source, "to_pandas"):
        return _from_stream(source) if is_stream(source) else None
    try:
        return to_pandas(source)
    except ImportError:  # polars converts through pyarrow, which may be absent
        return frame_from_columns(source.to_dict(as_series=False))


def is_stream(source: Any) -> bool:
    """Whether it has Arrow's stream interface, as a DuckDB query and a reader of record batches do."""
    return hasattr(source, "__arrow_c_stream__")


def readable_again(source: Any) -> Any:
    """A stream's rows, since it may give them only once. Any other source is given back as it is."""
    if isinstance(source, pd.DataFrame) or not is_stream(source):
        return source
    return frame_from_other_library(source)


def _from_stream(source: Any) -> pd.DataFrame:
    kind = type(source).__name__
    table = optional_module("pyarrow", "files", f"Reading a {kind}").table(source)
    if not table.num_rows and isinstance(source, Iterable):
        raise DataError(
            f"This {kind} gave no rows. A stream can be read only once: to use it again, keep its rows "
            "first, as with pyarrow.table()."
        )
    return to_pandas(table)
