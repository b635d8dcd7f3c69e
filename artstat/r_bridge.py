"""The Python half of the R package. It is private, and changes together with `R/R/wire.R`.

reticulate's own conversions lose missing values, large integers and (under NumPy 2) matrices. So only
single values, lists and bytes cross, and anything else goes as a dict that names its "kind".
"""

import atexit
import contextlib
import dataclasses
import inspect
import keyword
import multiprocessing
import operator
import traceback
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

import artstat
from artstat.compiler.design import Design, design_of, graph_of
from artstat.data.arrays import Arrays, Coded, sources_of
from artstat.data.conjoint.tasks import RESPONDENT
from artstat.data.labels import VALUE_LABELS, labels_of, with_labels
from artstat.data.log import RAN_UNDER
from artstat.data.table import read_table
from artstat.errors import ArtError, ArtWarning, DataError
from artstat.inference.propensities import usual_propensities
from artstat.language import reader
from artstat.language.expressions import FUNCTIONS, Expr
from artstat.language.variables import KINDS
from artstat.report.result import Reported
from artstat.statistics.lasso import glmnet_backend
from artstat.statistics.subset import Subset

Wire = dict[str, Any]
_R_MISSING_INTEGER = -(2**31)


class RFunctionError(Exception):
    """An R function failed. R has kept the condition, and signals it once Python has unwound."""


class RFunction:
    main_thread_only = True

    def __init__(self, function: Callable[[Wire], Wire], name: str) -> None:
        self._function, self.__name__ = function, name

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        # R gets a seed in place of a Generator, so that its draws follow the run's seed.
        given = [int(a.integers(2**31 - 1)) if isinstance(a, np.random.Generator) else a for a in arguments]
        names = [""] * len(given) + list(keywords)
        answer = self._function(_items([*given, *keywords.values()], names))
        if "failure" in answer:
            raise RFunctionError(answer["failure"])
        return from_r(answer["value"])


def call(request: Wire) -> Wire:
    """Carry out a request. Errors and warnings are returned, for R to signal as its own conditions."""
    reply: dict[str, Any] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ArtWarning)
        try:
            reply["value"] = from_r(request)
        except Exception as error:
            ours = isinstance(error, ArtError)
            reply["error"] = {
                "classes": [kind.__name__ for kind in type(error).__mro__],
                "message": str(error) if ours else f"{type(error).__name__}: {error}",
                "traceback": traceback.format_exc(),
            }
    return _record(reply | {"warnings": list(dict.fromkeys(str(warning.message) for warning in caught))})


def from_r(wire: Any) -> Any:
    if isinstance(wire, float) and wire.is_integer() and abs(wire) <= 2**53:
        return int(wire)  # R writes 17 as a double
    if isinstance(wire, list):
        return [from_r(item) for item in wire]
    if not isinstance(wire, dict):
        return wire
    match wire["kind"]:
        case "record":
            return dict(zip(wire["names"], from_r(wire["values"]), strict=True))
        case "frame":
            return _frame_from_r(wire)
        case "function":
            return RFunction(wire["function"], wire["name"])
        case "call":
            function = _FOR_R_ONLY.get(wire["name"]) or operator.attrgetter(wire["name"])(artstat)
            return function(*from_r(wire["positional"]), **from_r(wire["keywords"]))
    return _column_from_r(wire).to_numpy()


def _frame_from_r(wire: Wire) -> pd.DataFrame:
    columns = dict(enumerate(map(_column_from_r, wire["columns"])))
    frame = pd.DataFrame(columns, index=range(wire["rows"])).set_axis(wire["names"], axis=1)
    if wire.get("row_names"):
        frame.index = pd.Index(_column_from_r(wire["row_names"]))
    if wire.get("fingerprint"):
        frame.attrs[RAN_UNDER] = wire["fingerprint"]
    if wire.get("respondent"):
        frame.attrs[RESPONDENT] = wire["respondent"]
    labels = {
        name: dict(zip(column["labels"]["values"], column["labels"]["names"], strict=True))
        for name, column in zip(wire["names"], wire["columns"], strict=True)
        if column.get("labels")
    }
    return with_labels(frame, labels)


def _column_from_r(wire: Wire) -> pd.Series:
    kind = wire["kind"]
    if kind in ("double", "date", "time"):
        # R's NA is a signalling NaN, which NumPy warns about in arithmetic.
        numbers = np.frombuffer(wire["bytes"], "<f8")
        numbers = np.where(np.isnan(numbers), np.nan, numbers)
        return pd.Series(numbers) if kind == "double" else _times_from_r(numbers, wire.get("zone"))
    integers = np.frombuffer(wire["bytes"], "<i4").astype(np.int64)
    missing = integers == _R_MISSING_INTEGER
    if kind in ("integer", "logical"):
        cells = pd.Series(integers != 0 if kind == "logical" else integers)
        return cells.convert_dtypes().mask(missing) if missing.any() else cells
    codes = np.where(missing, -1, integers - 1)
    if kind == "factor":
        return pd.Series(pd.Categorical.from_codes(codes, wire["levels"], ordered=wire["ordered"]))
    return pd.Series(np.array([*wire["levels"], None], dtype=object)[codes], dtype=object)


def _times_from_r(seconds: np.ndarray, zone: str | None) -> pd.Series:
    times = pd.Series(np.round(np.where(np.isinf(seconds), np.nan, seconds) * 1e6).astype("M8[us]"))
    if zone is not None:
        times = times.dt.tz_localize("UTC")
        with contextlib.suppress(KeyError, ValueError):  # a zone that only R knows names the same instants
            times = times.dt.tz_convert(zone)
    return times


def to_r(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int) and abs(value) >= 2**31:
        return float(value) if abs(value) <= 2**53 else str(value)
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, Design):
        return _record(_describe(value))
    if isinstance(value, pd.DataFrame):
        about = value.attrs | ({"guarantee": value.guarantee} if isinstance(value, Reported) else {})
        return {
            "kind": "frame",
            "names": [str(name) for name in value.columns],
            "columns": [_labelled_to_r(cells, labels_of(value, str(name))) for name, cells in value.items()],
            "rows": len(value),
            "attributes": _record({key: one for key, one in about.items() if key != VALUE_LABELS}),
        }
    if isinstance(value, Arrays):
        return _arrays_to_r(*sources_of(value))
    if isinstance(value, Mapping):
        return _record(value)
    if isinstance(value, np.ndarray) and value.ndim != 1:
        return to_r(value.tolist())
    if isinstance(value, list | tuple) and not (value and all(map(np.isscalar, value))):
        return _items(value, None)
    if isinstance(value, list | tuple | np.ndarray | pd.Series):
        return _column_to_r(pd.Series(value))
    return _record(_parts(value)) if dataclasses.is_dataclass(value) else repr(value)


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
    return {"kind": "frame", "names": names, "columns": columns, "rows": rows, "attributes": _record({})}


def _record(items: Mapping[Any, Any]) -> Wire:
    names = [", ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in items]
    return _items(items.values(), names)


def _items(values: Iterable[Any], names: list[str] | None) -> Wire:
    # Each value is boxed, or reticulate would merge a list of like values into one vector.
    return {"kind": "record", "names": names, "values": [{"value": to_r(value)} for value in values]}


def _parts(result: Any) -> dict[str, Any]:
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
            integers = np.nan_to_num(numbers, nan=_R_MISSING_INTEGER)
            return {"kind": "logical" if held == "boolean" else "integer", "bytes": _packed(integers, "<i4")}
        if held != "integer" or largest < 2**53:  # longer ids go as text, which keeps them apart
            return {"kind": "double", "bytes": _packed(numbers, "<f8")}
    return {"kind": "text", **_coded(*pd.factorize(cells.map(str, na_action="ignore")))}


def _coded(codes: np.ndarray, levels: Any) -> Wire:
    from_one = np.where(codes < 0, _R_MISSING_INTEGER, codes.astype(np.int64) + 1)
    return {"levels": [str(level) for level in levels], "bytes": _packed(from_one, "<i4")}


def _packed(numbers: Any, dtype: str) -> bytearray:
    return bytearray(np.asarray(numbers, dtype=dtype).tobytes())


def _about() -> dict[str, Any]:
    return {
        "version": artstat.__version__,
        "functions": [*FUNCTIONS, *KINDS],
        "keywords": keyword.kwlist,
        "glmnet_source": glmnet_backend.r_source(),
    }


def _parse_with_policies(text: str, policies: dict[str, dict[str, Any]]) -> Design:
    """In the text, custom() names one of R's functions."""

    def named(fn: Expr, past: Any = (), current: Any = ()) -> Expr:
        given = policies[fn.value]

        def policy(past: Any, current: Any) -> Any:
            return given["function"](past, current)

        def random_policy(past: Any, current: Any, rng: np.random.Generator) -> Any:
            return given["function"](past, current, rng)

        chosen: Any = random_policy if given["random"] else policy
        chosen.__qualname__, chosen.main_thread_only = fn.value, True
        past, current = (x.args if getattr(x, "op", None) == "list" else x for x in (past, current))
        return artstat.custom(chosen, past, current, given["vectorized"])

    return design_of(reader.read(text, {"custom": named}))


def _check(design: Design) -> dict[str, Any]:
    report = design.check()
    return _parts(report) | {"summary": str(report), "conditionals": design.conditionals()}


def _headers(path: str, expected: list[str]) -> list[str]:
    return list(read_table(path, expected=expected).frame.columns)


def _renamed(headers: list[str], columns: list[str]) -> dict[str, str]:
    """By header, those of `columns` that are found under it."""
    table = read_table(pd.DataFrame(columns=headers))
    return {header: column for column in columns if (header := table.find(column)) is not None}


def _propensity_headers(design: Design, headers: list[str], named: list[str]) -> dict[str, str]:
    """The headers that a test may compute again for each copy, with whose they are: "" for those `named`."""
    owners = {x: v.name for v in graph_of(design).blueprint.assigned for x in usual_propensities(v)}
    owners |= dict.fromkeys(named, "")
    return {header: owners[column] for header, column in _renamed(headers, list(owners)).items()}


def _stop_workers() -> None:
    """R exits without finalising Python, so idle workers would hold R's pipes open for five minutes."""
    if multiprocessing.active_children():
        from joblib.externals.loky import get_reusable_executor

        get_reusable_executor(reuse=True).shutdown()
        atexit._run_exitfuncs()  # joblib removes its folders and semaphores there


def _open_experiment(path: str, design: Design | None = None, rng: int | None = None) -> Design:
    return artstat.Experiment(path, design, rng=rng).design


def _use_experiment(path: str, fingerprint: str, method: str, /, *arguments: Any, **keywords: Any) -> Any:
    """R holds only the path, so that its handle survives saveRDS and needs no closing."""
    with artstat.Experiment(path) as experiment:
        if experiment.design.fingerprint != fingerprint:
            raise DataError(f"{path!r} now holds another experiment. Open it again with art_experiment().")
        return getattr(experiment, method)(*arguments, **keywords)


_FOR_R_ONLY: dict[str, Callable[..., Any]] = {
    "about": _about,
    "check": _check,
    "computed_subset": Subset,
    "headers": _headers,
    "open_experiment": _open_experiment,
    "parse_with_policies": _parse_with_policies,
    "propensity_headers": _propensity_headers,
    "renamed": _renamed,
    "repr": repr,
    "stop_workers": _stop_workers,
    "use_experiment": _use_experiment,
    "use_running_r": glmnet_backend.use_running_r,
}
