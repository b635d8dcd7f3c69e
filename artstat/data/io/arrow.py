"""Read Parquet and Feather files with pyarrow."""

import io
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import Any

from artstat.data.io.in_memory import to_pandas
from artstat.data.io.packing import refuse_too_many_cells
from artstat.data.io.sheets import Sheet
from artstat.errors import DataError, optional_module

_MOST_CELLS_PER_BYTE = 2000  # these formats store a long run of equal cells in a few bytes


def read_parquet(raw: bytes) -> Sheet:
    parquet = optional_module("pyarrow.parquet", "files", "Reading Parquet")
    file = parquet.ParquetFile(io.BytesIO(raw))
    _check_size(_stated_rows(file.metadata), file.metadata.num_columns, len(raw))
    return _as_sheet(file.read())


def read_parquet_files(folder: Path, names: Sequence[PurePath]) -> Sheet:
    """These files of a folder, in this order. A column that only some of them have is empty in the others."""
    arrow = optional_module("pyarrow", "files", "Reading Parquet")
    datasets = optional_module("pyarrow.dataset", "files", "Reading Parquet")
    parquet = optional_module("pyarrow.parquet", "files", "Reading Parquet")
    files = [folder / name for name in names]
    schemas = []
    n_rows = 0
    for name, file in zip(names, files, strict=True):
        try:
            with parquet.ParquetFile(file) as opened:
                schemas.append(opened.schema_arrow)
                n_rows += _stated_rows(opened.metadata)
        except arrow.ArrowInvalid:
            raise DataError(
                f"its file {name.as_posix()!r} is not Parquet, or is damaged. A folder must hold only the "
                "Parquet files of one table: move the rest out, or name one file."
            ) from None
    try:
        schema = arrow.unify_schemas(schemas, promote_options="permissive")
    except (arrow.ArrowInvalid, arrow.ArrowTypeError) as error:
        raise DataError(f"its files don't hold one table ({error}). Write each column in one type.") from None
    _check_size(n_rows, len(schema), sum(file.stat().st_size for file in files))

    # As text, a partition's 007 stays apart from 7, and is read as a cell of a CSV file would be.
    keys = [part.partition("=")[0] for name in names for part in name.parts[:-1] if "=" in part]
    for key in keys:
        if key not in schema.names:
            schema = schema.append(arrow.field(key, arrow.string()))
    partitions = arrow.schema([schema.field(key) for key in dict.fromkeys(keys)])
    dataset = datasets.dataset(
        [file.as_posix() for file in files],
        schema=schema,
        partitioning=datasets.partitioning(partitions, flavor="hive"),
        partition_base_dir=folder.as_posix(),
    )
    return _as_sheet(dataset.to_table())


def _stated_rows(metadata: Any) -> int:
    """A file states its number of rows twice, and a damaged one may understate either."""
    rows_in_groups = sum(metadata.row_group(group).num_rows for group in range(metadata.num_row_groups))
    return max(metadata.num_rows, rows_in_groups)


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
