"""Read Parquet and Feather files with pyarrow."""

import io
from typing import Any

from artstat.data.io.in_memory import to_pandas
from artstat.data.io.packing import refuse_too_many_cells
from artstat.data.io.sheets import Sheet
from artstat.errors import optional_module

_MOST_CELLS_PER_BYTE = 2000  # these formats store a long run of equal cells in a few bytes


def read_parquet(raw: bytes) -> Sheet:
    parquet = optional_module("pyarrow.parquet", "files", "Reading Parquet")
    file = parquet.ParquetFile(io.BytesIO(raw))
    metadata = file.metadata
    # The file states its number of rows twice, and a damaged one may understate either.
    rows_in_groups = sum(metadata.row_group(group).num_rows for group in range(metadata.num_row_groups))
    _check_size(max(metadata.num_rows, rows_in_groups), metadata.num_columns, len(raw))
    return _as_sheet(file.read())


def read_feather(raw: bytes) -> Sheet:
    feather = optional_module("pyarrow.feather", "files", "Reading Feather")
    table = feather.read_table(io.BytesIO(raw))
    _check_size(table.num_rows, table.num_columns, len(raw))
    return _as_sheet(table)


def _check_size(n_rows: int, n_columns: int, file_size: int) -> None:
    refuse_too_many_cells(n_rows * max(n_columns, 1), file_size, per_byte=_MOST_CELLS_PER_BYTE)


def _as_sheet(table: Any) -> Sheet:
    table.validate(full=True)  # Arrow trusts the offsets in a file, and a wrong one would crash Python
    return Sheet(to_pandas(table))
