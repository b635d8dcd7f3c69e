"""Parquet and Feather files, and the tables and columns of Arrow and polars."""

import io
from typing import Any

import pandas as pd

from artstat.data.io.header import Sheet
from artstat.data.io.packing import refuse_too_many_cells
from artstat.data.values import may_be_rounded
from artstat.errors import optional_module


def read_parquet(raw: bytes) -> Sheet:
    file = optional_module("pyarrow.parquet", "files", "Reading Parquet").ParquetFile(io.BytesIO(raw))
    about = file.metadata
    rows = max(about.num_rows, sum(about.row_group(at).num_rows for at in range(about.num_row_groups)))
    refuse_too_many_cells(rows * max(about.num_columns, 1), len(raw), per_byte=2000)
    return _sheet(file.read())


def read_feather(raw: bytes) -> Sheet:
    table = optional_module("pyarrow.feather", "files", "Reading Feather").read_table(io.BytesIO(raw))
    refuse_too_many_cells(table.num_rows * max(table.num_columns, 1), len(raw), per_byte=2000)
    return _sheet(table)


def _sheet(table: Any) -> Sheet:
    table.validate(full=True)  # Arrow trusts the offsets in a file, and a wrong one would crash Python
    return Sheet(to_pandas(table))


def to_pandas(source: Any) -> Any:
    """Whole numbers beside a null become floats, unless that could merge long ids."""
    converted = source.to_pandas()
    if type(source).__module__.partition(".")[0] not in ("pyarrow", "polars"):
        return converted
    columns = (cells for _, cells in pd.DataFrame(converted, copy=False).items())
    if any(may_be_rounded(cells).any() for cells in columns):
        return source.to_pandas(integer_object_nulls=True)
    return converted
