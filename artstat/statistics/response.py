"""The left side of a formula, as a number for each row. It is NaN where the statistic leaves the row out."""

import re
from typing import Any

import numpy as np
import pandas as pd

from artstat.errors import DataError
from artstat.statistics import factors
from artstat.statistics.columns import FormulaColumns
from artstat.statistics.rounding import EPSILON, precision_of

_ON_MISSING = re.compile(r"nan|(is|not|drop)(na|null)|isfinite|fill|interpolate|combine_first|fm(ax|in)")
_BRANCHES = re.compile(r"[|&]|\b(where|select|mask|isin|shift|diff|rolling|concat|DataFrame)\b")
"""These can answer for a row from its other columns or from other rows."""


def response(columns: FormulaColumns, namespace: dict[str, Any]) -> tuple[np.ndarray, float]:
    """The values, stacked as the columns are, and their relative precision."""
    formula, log, code = columns.formula, columns.log, columns.formula.response
    aliases = [alias for alias in factors.names_in(code) if alias in formula.aliases]
    if assigned := [formula.aliases[alias] for alias in aliases if alias in columns.assigned]:
        raise DataError(f"{assigned[0]!r} is assigned by the design, so it belongs on the right of ~.")
    data = {alias: _read(columns, formula.aliases[alias], code == alias) for alias in aliases}
    y = data[code].to_numpy() if code in data else _computed(columns, data, namespace)
    precisions = (
        precision_of(cells.to_numpy(), log.table.precision(formula.aliases[a])) for a, cells in data.items()
    )
    precision = max(precisions, default=EPSILON)
    if columns.parts == 1:
        return y, precision
    if (stray := ~np.isnan(y) & (y != 0) & (y != 1)).any():
        raise DataError(
            f"With paired attributes, {formula.readable(code)} must be 1 (left chosen) or 0 (right), but "
            f"{log.where(int(stray.argmax()))} has {y[stray][0]:g}. For another outcome, name the _left "
            "and _right columns."
        )
    return np.concatenate([y, 1 - y]), precision


def _read(columns: FormulaColumns, name: str, plain: bool) -> pd.Series:
    log, nowhere = columns.log, np.zeros(columns.log.n_rows, dtype=bool)
    log.table.require(name, "the formula's outcome")
    if factors.texts_in(code := columns.formula.response):
        return columns.values(name, nowhere, code)
    try:
        return pd.Series(log.in_order(log.table.numbers(name, allow_missing=True)), copy=False)
    except DataError:
        if plain or (times := log.values(name, nowhere)).dtype.kind not in "mM":
            raise
        return times


def _heeds_missing(code: str, namespace: dict[str, Any]) -> bool:
    """In the user's own function a comparison is NumPy's, which hides a missing value from any branch."""
    functions = (getattr(namespace.get(name), "__code__", None) for name in factors.names_in(code))
    inside = " ".join(name for function in filter(None, functions) for name in function.co_names)
    return bool(_ON_MISSING.search(f"{code} {inside}") or _BRANCHES.search(code))


def _computed(columns: FormulaColumns, data: dict[str, pd.Series], namespace: dict[str, Any]) -> np.ndarray:
    """From all rows if it says what to do with missing values, and rows are dropped afterwards.

    Other code, such as np.digitize or a winsorizing function, would take a missing value for a number.
    """
    formula, log, code = columns.formula, columns.log, columns.formula.response
    gaps = {formula.aliases[alias]: cells.isna().to_numpy() for alias, cells in data.items()}
    complete = ~np.logical_or.reduce([np.zeros(log.n_rows, dtype=bool), *gaps.values()])
    rows = complete | (not complete.any() or _heeds_missing(code, namespace))
    kept = {alias: cells[rows].reset_index(drop=True) for alias, cells in data.items()}
    found, y = factors.evaluate(formula, code, kept, namespace, {}, rows.sum()), np.full(log.n_rows, np.nan)
    if found.levels not in (None, (False, True)) or len(found.columns) > 1:
        raise DataError(f"The outcome {formula.readable(code)} must be one number per row.")
    y[rows] = found.columns[0] if found.levels is None else np.where(found.values < 0, np.nan, found.values)
    # A log of a negative number is a mistake, where y.where(...) means to leave rows out.
    by_accident = factors.is_row_wise(code, formula.aliases) and "nan" not in code
    if (wrong := np.isinf(y) | (np.isnan(y) & complete & by_accident)).any():
        raise DataError(
            f"The formula's term {formula.readable(code)} is missing or infinite in "
            f"{log.where(int(wrong.argmax()))}."
        )
    for name, gap in gaps.items():
        if filled := int((gap & ~np.isnan(y)).sum()):
            log.table.note(f"{filled:,} rows lack {name!r} but have a value of the outcome, so they count.")
    return y
