"""From the wire to Python: R's values, its functions, and the calls that it asks for."""

import contextlib
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import artstat
from artstat.data.labels import with_labels
from artstat.data.origin import record_origin
from artstat.r_bridge.encoding import R_MISSING_INTEGER, Wire, items
from artstat.r_bridge.functions import FOR_R_ONLY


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
        answer = self._function(items([*given, *keywords.values()], names))
        if "failure" in answer:
            raise RFunctionError(answer["failure"])
        return from_r(answer["value"])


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
            function = FOR_R_ONLY.get(wire["name"]) or operator.attrgetter(wire["name"])(artstat)
            return function(*from_r(wire["positional"]), **from_r(wire["keywords"]))
    return _column_from_r(wire).to_numpy()


def _frame_from_r(wire: Wire) -> pd.DataFrame:
    columns = dict(enumerate(map(_column_from_r, wire["columns"])))
    frame = pd.DataFrame(columns, index=range(wire["rows"])).set_axis(wire["names"], axis=1)
    if wire.get("row_names"):
        frame.index = pd.Index(_column_from_r(wire["row_names"]))
    record_origin(
        frame,
        fingerprint=wire.get("fingerprint"),
        last_look=wire.get("last_look"),
        respondent=wire.get("respondent"),
    )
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
    missing = integers == R_MISSING_INTEGER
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
