"""From Python to the wire: values, tables, designs and results."""

import dataclasses
import inspect
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design, graph_of
from artstat.data.arrays import Arrays, Coded, sources_of
from artstat.data.column import ValueLabels
from artstat.data.durations import DIFFTIME_UNITS
from artstat.data.labels import VALUE_LABELS, labels_of
from artstat.display.result import Reported

Wire = dict[str, Any]

# R's integers have 32 bits, and the lowest of them stands for NA.
R_MISSING_INTEGER = -(2**31)
LARGEST_R_INTEGER = 2**31 - 1
LARGEST_EXACT_DOUBLE = 2**53
"""Beyond this, a double can't hold every whole number."""
_LARGEST_SIGNED_BYTE = 127
_SECONDS_PER_DAY = 86400


def to_r(value: Any) -> Any:
    """A value as it crosses. One that R has no form for goes as its repr."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | float | str):
        return _single_to_r(value)
    if isinstance(value, Design):
        return _design_to_r(value)
    if isinstance(value, pd.DataFrame):
        return _frame_to_r(value)
    if isinstance(value, Arrays):
        return _arrays_to_r(value)
    if isinstance(value, Mapping):
        return record_to_r(value)
    if isinstance(value, list | tuple | np.ndarray | pd.Series):
        return _sequence_to_r(value)
    if dataclasses.is_dataclass(value):
        return record_to_r(parts_of(value))
    return repr(value)


def _single_to_r(value: float | str | None) -> float | str | None:
    if isinstance(value, str):
        return str.__str__(value)  # a plain str, even from a subclass
    if isinstance(value, int) and abs(value) > LARGEST_EXACT_DOUBLE:
        return str(value)
    if isinstance(value, int) and abs(value) > LARGEST_R_INTEGER:
        return float(value)
    return value


def _sequence_to_r(values: Any) -> Any:
    """Single values become an R vector, and anything else a list."""
    if isinstance(values, np.ndarray) and values.ndim != 1:
        return to_r(values.tolist())
    if isinstance(values, list | tuple):
        is_vector = len(values) > 0 and all(np.isscalar(value) for value in values)
        if not is_vector:
            return list_to_r(values, None)
    return _column_to_r(pd.Series(values))


def record_to_r(named: Mapping[Any, Any]) -> Wire:
    """A named list. The parts of a key that is a tuple are joined by commas."""
    names = []
    for key in named:
        parts = key if isinstance(key, tuple) else [key]
        names.append(", ".join(map(str, parts)))
    return list_to_r(named.values(), names)


def list_to_r(values: Iterable[Any], names: list[str] | None) -> Wire:
    # Each value is boxed, or reticulate would merge a list of like values into one vector.
    boxes = [{"value": to_r(value)} for value in values]
    return {"kind": "record", "names": names, "values": boxes}


def parts_of(result: Any) -> dict[str, Any]:
    """A result's fields, its public properties, and what all results have."""
    parts = {field.name.lstrip("_"): getattr(result, field.name) for field in dataclasses.fields(result)}
    for name, member in inspect.getmembers(type(result)):
        if isinstance(member, property) and not name.startswith("_"):
            parts[name] = getattr(result, name)
    if isinstance(result, Reported):
        parts["summary"] = result.summary()
        parts["guarantee"] = result.guarantee
        parts["tidy"] = result.tidy()
    return parts


def _design_to_r(design: Design) -> Wire:
    variables = {}
    for name, variable in graph_of(design).blueprint.variables.items():
        variables[name] = {
            "assigned": variable.assigned,
            "columns": variable.columns,
            "levels": variable.levels,
        }
    return record_to_r({"text": str(design), "fingerprint": design.fingerprint, "variables": variables})


def _frame_to_r(frame: pd.DataFrame) -> Wire:
    columns = [_labelled_to_r(cells, labels_of(frame, str(name))) for name, cells in frame.items()]
    of_columns = (VALUE_LABELS, DIFFTIME_UNITS)
    attributes = {key: value for key, value in frame.attrs.items() if key not in of_columns}
    return {
        "kind": "frame",
        "names": [str(name) for name in frame.columns],
        "columns": columns,
        "rows": len(frame),
        "attributes": record_to_r(attributes),
    }


def _arrays_to_r(arrays: Arrays) -> Wire:
    """A data frame in which each column that differs among the copies is a matrix."""
    sources, rows = sources_of(arrays)
    columns = []
    for source in sources.values():
        columns.append(_column_to_r(source) if isinstance(source, pd.Series) else _matrix_to_r(source))
    return {
        "kind": "frame",
        "names": list(sources),
        "columns": columns,
        "rows": rows,
        "attributes": record_to_r({}),
    }


def _matrix_to_r(source: np.ndarray | Coded) -> Wire:
    """NumPy's (copies, rows) is laid out as R's (rows, copies), so no cell moves."""
    if not isinstance(source, Coded):
        return {"kind": "matrix", "cells": _column_to_r(pd.Series(source.ravel())), "copies": len(source)}
    # The distinct cells cross once, with an index into them that takes one byte if that is enough.
    index_bytes = 1 if len(source.cells) <= _LARGEST_SIGNED_BYTE else 4
    return {
        "kind": "matrix",
        "cells": _column_to_r(pd.Series(np.asarray(source.cells))),
        "copies": len(source.codes),
        "bytes": _packed(source.codes + 1, f"<i{index_bytes}"),
        "size": index_bytes,
    }


def _labelled_to_r(cells: pd.Series, labels: ValueLabels) -> Wire:
    wire = _column_to_r(cells)
    if labels and wire["kind"] in ("integer", "double", "text"):
        wire["labels"] = {"values": list(labels), "names": list(labels.values())}
    return wire


def _column_to_r(cells: pd.Series) -> Wire:
    if isinstance(cells.dtype, pd.CategoricalDtype):
        coded = _coded(cells.cat.codes.to_numpy(), cells.cat.categories)
        return {"kind": "factor", "ordered": bool(cells.cat.ordered), **coded}
    if cells.dtype.kind == "M":
        return _times_to_r(cells)
    content = pd.api.types.infer_dtype(cells, skipna=True)
    if content in ("boolean", "integer", "floating", "mixed-integer-float"):
        return _numbers_to_r(cells, content)
    return _text_to_r(cells)


def _times_to_r(cells: pd.Series) -> Wire:
    """Midnights without a zone are dates."""
    zone = cells.dt.tz
    # Not `total_seconds`, which in pandas 2 is off in the last digit.
    instants = cells.to_numpy(dtype="M8[us]", na_value=np.datetime64("NaT", "us"))
    seconds = (instants - np.datetime64(0, "us")) / np.timedelta64(1, "s")
    known = seconds[~np.isnan(seconds)]
    if zone is None and (known % _SECONDS_PER_DAY == 0).all():
        return {"kind": "date", "bytes": _packed(seconds, "<f8")}
    # pandas 3 has zoneinfo's zones, and pandas 2 has pytz's.
    zone_name = getattr(zone, "key", None) or getattr(zone, "zone", None) or "UTC"
    return {"kind": "time", "zone": zone_name, "bytes": _packed(seconds, "<f8")}


def _numbers_to_r(cells: pd.Series, content: str) -> Wire:
    """`content` is what pandas infers the cells to be."""
    numbers = cells.to_numpy(dtype=float, na_value=np.nan)
    largest = np.nanmax(np.abs(numbers), initial=0)
    if content in ("boolean", "integer") and largest <= LARGEST_R_INTEGER:
        kind = "logical" if content == "boolean" else "integer"
        return {"kind": kind, "bytes": _packed(np.nan_to_num(numbers, nan=R_MISSING_INTEGER), "<i4")}
    if content == "integer" and largest >= LARGEST_EXACT_DOUBLE:
        return _text_to_r(cells)  # which keeps long ids apart
    return {"kind": "double", "bytes": _packed(numbers, "<f8")}


def _text_to_r(cells: pd.Series) -> Wire:
    codes, texts = pd.factorize(cells.map(str, na_action="ignore"))
    return {"kind": "text", **_coded(codes, texts)}


def _coded(codes: np.ndarray, levels: Any) -> Wire:
    """pandas counts levels from 0, with -1 for a missing one. R counts them from 1."""
    from_one = np.where(codes < 0, R_MISSING_INTEGER, codes.astype(np.int64) + 1)
    return {"levels": [str(level) for level in levels], "bytes": _packed(from_one, "<i4")}


def _packed(numbers: Any, dtype: str) -> bytearray:
    return bytearray(np.asarray(numbers, dtype=dtype).tobytes())
