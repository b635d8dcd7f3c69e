"""From Python to the wire: values, tables, designs and results."""

import dataclasses
import inspect
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design, graph_of
from artstat.data.arrays import Arrays, Coded, sources_of
from artstat.data.labels import VALUE_LABELS, labels_of
from artstat.display.result import Reported

Wire = dict[str, Any]
R_MISSING_INTEGER = -(2**31)


def to_r(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int) and abs(value) >= 2**31:
        return float(value) if abs(value) <= 2**53 else str(value)
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, Design):
        return record(_describe(value))
    if isinstance(value, pd.DataFrame):
        return {
            "kind": "frame",
            "names": [str(name) for name in value.columns],
            "columns": [_labelled_to_r(cells, labels_of(value, str(name))) for name, cells in value.items()],
            "rows": len(value),
            "attributes": record({key: one for key, one in value.attrs.items() if key != VALUE_LABELS}),
        }
    if isinstance(value, Arrays):
        return _arrays_to_r(*sources_of(value))
    if isinstance(value, Mapping):
        return record(value)
    if isinstance(value, np.ndarray) and value.ndim != 1:
        return to_r(value.tolist())
    if isinstance(value, list | tuple) and not (value and all(map(np.isscalar, value))):
        return items(value, None)
    if isinstance(value, list | tuple | np.ndarray | pd.Series):
        return _column_to_r(pd.Series(value))
    return record(parts_of(value)) if dataclasses.is_dataclass(value) else repr(value)


def _arrays_to_r(sources: Mapping[str, Any], rows: int) -> Wire:
    """A data frame with matrix columns. NumPy's (copies, rows) is R's (rows, copies), so nothing moves."""

    def column(source: Any) -> Wire:
        if isinstance(source, pd.Series):
            return _column_to_r(source)
        if not isinstance(source, Coded):
            return {"kind": "matrix", "cells": _column_to_r(pd.Series(source.ravel())), "copies": len(source)}
        cells, size = _column_to_r(pd.Series(np.asarray(source.cells))), 1 if len(source.cells) < 128 else 4
        index = _packed(source.codes + 1, f"<i{size}")
        return {"kind": "matrix", "cells": cells, "copies": len(source.codes), "bytes": index, "size": size}

    names, columns = list(sources), list(map(column, sources.values()))
    return {"kind": "frame", "names": names, "columns": columns, "rows": rows, "attributes": record({})}


def record(named: Mapping[Any, Any]) -> Wire:
    names = [", ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in named]
    return items(named.values(), names)


def items(values: Iterable[Any], names: list[str] | None) -> Wire:
    # Each value is boxed, or reticulate would merge a list of like values into one vector.
    return {"kind": "record", "names": names, "values": [{"value": to_r(value)} for value in values]}


def parts_of(result: Any) -> dict[str, Any]:
    """A result's fields, its public properties, and what all results have."""
    parts = {field.name.lstrip("_"): getattr(result, field.name) for field in dataclasses.fields(result)}
    for name, _ in inspect.getmembers(type(result), lambda member: isinstance(member, property)):
        if not name.startswith("_"):
            parts[name] = getattr(result, name)
    if isinstance(result, Reported):
        parts |= {"summary": result.summary(), "guarantee": result.guarantee, "tidy": result.tidy()}
    return parts


def _describe(design: Design) -> dict[str, Any]:
    variables = {
        name: {"assigned": v.assigned, "columns": v.columns, "levels": v.levels}
        for name, v in graph_of(design).blueprint.variables.items()
    }
    return {"text": str(design), "fingerprint": design.fingerprint, "variables": variables}


def _labelled_to_r(cells: pd.Series, labels: dict[float, str]) -> Wire:
    wire = _column_to_r(cells)
    if labels and wire["kind"] in ("integer", "double"):
        wire["labels"] = {"values": list(labels), "names": list(labels.values())}
    return wire


def _column_to_r(cells: pd.Series) -> Wire:
    if isinstance(cells.dtype, pd.CategoricalDtype):
        codes = _coded(cells.cat.codes.to_numpy(), cells.cat.categories)
        return {"kind": "factor", "ordered": bool(cells.cat.ordered), **codes}
    held = pd.api.types.infer_dtype(cells, skipna=True)
    if cells.dtype.kind == "M":
        zone = cells.dt.tz
        # Not `total_seconds`, which in pandas 2 is off in the last digit.
        instants = cells.to_numpy(dtype="M8[us]", na_value=np.datetime64("NaT", "us"))
        seconds = (instants - np.datetime64(0, "us")) / np.timedelta64(1, "s")
        if zone is None and (seconds[~np.isnan(seconds)] % 86400 == 0).all():
            return {"kind": "date", "bytes": _packed(seconds, "<f8")}
        # pandas 3 has zoneinfo's zones, and pandas 2 has pytz's.
        zone_name = getattr(zone, "key", None) or getattr(zone, "zone", None) or "UTC"
        return {"kind": "time", "zone": zone_name, "bytes": _packed(seconds, "<f8")}
    if held in ("boolean", "integer", "floating", "mixed-integer-float"):
        numbers = cells.to_numpy(dtype=float, na_value=np.nan)
        largest = np.nanmax(np.abs(numbers), initial=0)
        if held in ("boolean", "integer") and largest < 2**31:
            integers = np.nan_to_num(numbers, nan=R_MISSING_INTEGER)
            return {"kind": "logical" if held == "boolean" else "integer", "bytes": _packed(integers, "<i4")}
        if held != "integer" or largest < 2**53:  # longer ids go as text, which keeps them apart
            return {"kind": "double", "bytes": _packed(numbers, "<f8")}
    return {"kind": "text", **_coded(*pd.factorize(cells.map(str, na_action="ignore")))}


def _coded(codes: np.ndarray, levels: Any) -> Wire:
    from_one = np.where(codes < 0, R_MISSING_INTEGER, codes.astype(np.int64) + 1)
    return {"levels": [str(level) for level in levels], "bytes": _packed(from_one, "<i4")}


def _packed(numbers: Any, dtype: str) -> bytearray:
    return bytearray(np.asarray(numbers, dtype=dtype).tobytes())
