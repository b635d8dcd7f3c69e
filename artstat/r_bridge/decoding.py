"""From the wire to Python: R's values, its functions, and the calls that it asks for."""

import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import artstat
from artstat.data.durations import with_difftime_units
from artstat.data.io.r_files import in_zone
from artstat.data.labels import with_labels
from artstat.data.origin import record_origin
from artstat.display.result import Reported
from artstat.language.formula import Translated
from artstat.planning.comparison import Comparison
from artstat.planning.search import Search
from artstat.r_bridge.encoding import (
    LARGEST_EXACT_DOUBLE,
    LARGEST_R_INTEGER,
    R_MISSING_INTEGER,
    Wire,
    list_to_r,
)
from artstat.r_bridge.functions import FOR_R_ONLY

_MICROSECONDS_PER_SECOND = 1e6


class RFunctionError(Exception):
    """An R function failed. R has kept the condition, and signals it once Python has unwound."""


class RFunction:
    """An R function that Python can call with its own values."""

    main_thread_only = True

    def __init__(self, function: Callable[[Wire], Wire], name: str) -> None:
        self._function = function
        self.__name__ = name

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        values = [*map(_seed_if_generator, arguments), *keywords.values()]
        names = [""] * len(arguments) + list(keywords)
        answer = self._function(list_to_r(values, names))
        if "failure" in answer:
            raise RFunctionError(answer["failure"])
        return from_r(answer["value"])


def _seed_if_generator(argument: Any) -> Any:
    """R gets a seed in place of a Generator, so that its draws follow the run's seed."""
    if isinstance(argument, np.random.Generator):
        return int(argument.integers(LARGEST_R_INTEGER))
    return argument


def from_r(wire: Any) -> Any:
    """The value that R sent. For a call, that is what the call returns."""
    if isinstance(wire, float) and wire.is_integer() and abs(wire) <= LARGEST_EXACT_DOUBLE:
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
            return _result_of_call(wire)
    return _column_from_r(wire).to_numpy()


def _result_of_call(wire: Wire) -> Any:
    name = wire["name"]
    function = FOR_R_ONLY.get(name) or operator.attrgetter(name)(artstat)
    positional = from_r(wire["positional"])
    keywords = from_r(wire["keywords"])
    result = function(*positional, **keywords)
    formula = keywords.get("formula")
    if isinstance(formula, Translated) and isinstance(result, Reported):
        return _with_formula(result, formula.written)
    return result


def _with_formula(result: Any, formula: str) -> Any:
    """The result with the user's own formula in its field, from which its summary is worded.

    A power or a plan has the translation there, since that is what it simulates or stores.
    """
    if isinstance(result, Search):
        result = replace(result, confirmation=_with_formula(result.confirmation, formula))
    if isinstance(result, Comparison):
        return replace(result, results=[_with_formula(power, formula) for power in result.results])
    return replace(result, formula=formula)


def _frame_from_r(wire: Wire) -> pd.DataFrame:
    # R's names may repeat, so the columns go by their places until the frame is made.
    columns = {place: _column_from_r(column) for place, column in enumerate(wire["columns"])}
    frame = pd.DataFrame(columns, index=range(wire["rows"])).set_axis(wire["names"], axis=1)
    record_origin(
        frame,
        fingerprint=wire.get("fingerprint"),
        last_look=wire.get("last_look"),
        respondent=wire.get("respondent"),
        is_from_counts=wire.get("is_from_counts"),
    )
    value_labels = {}
    units = {}
    for name, column in zip(wire["names"], wire["columns"], strict=True):
        units[name] = column.get("units")
        labels = column.get("labels")
        if labels:
            value_labels[name] = dict(zip(labels["values"], labels["names"], strict=True))
    return with_difftime_units(with_labels(frame, value_labels), units)


def _column_from_r(wire: Wire) -> pd.Series:
    kind = wire["kind"]
    if kind == "double":
        return pd.Series(_doubles(wire))
    if kind in ("date", "time"):
        return _times(_doubles(wire), wire.get("zone"))

    integers = np.frombuffer(wire["bytes"], "<i4").astype(np.int64)
    is_missing = integers == R_MISSING_INTEGER
    if kind in ("integer", "logical"):
        cells = pd.Series(integers != 0 if kind == "logical" else integers)
        if is_missing.any():
            return cells.convert_dtypes().mask(is_missing)
        return cells

    # R counts levels from 1. The code -1 is missing to pandas, and picks the None after the texts.
    codes = np.where(is_missing, -1, integers - 1)
    if kind == "factor":
        return pd.Series(pd.Categorical.from_codes(codes, wire["levels"], ordered=wire["ordered"]))
    texts = np.array([*wire["levels"], None], dtype=object)
    return pd.Series(texts[codes], dtype=object)


def _doubles(wire: Wire) -> np.ndarray:
    """R's NA is a signalling NaN, which NumPy warns about in arithmetic. It becomes a quiet one."""
    numbers = np.frombuffer(wire["bytes"], "<f8")
    return np.where(np.isnan(numbers), np.nan, numbers)


def _times(seconds: np.ndarray, zone: str | None) -> pd.Series:
    """The instants that are so many seconds after the start of 1970. An infinite one is missing."""
    seconds = np.where(np.isinf(seconds), np.nan, seconds)
    times = pd.Series(np.round(seconds * _MICROSECONDS_PER_SECOND).astype("M8[us]"))
    return times if zone is None else in_zone(times, zone)
