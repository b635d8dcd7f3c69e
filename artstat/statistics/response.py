"""The left side of a formula, as a number for each row. It is NaN where the statistic leaves the row out."""

import ast
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from artstat.errors import DataError, listing
from artstat.language.advice import as_name
from artstat.language.formula import Formula
from artstat.statistics import factors
from artstat.statistics.columns import FormulaColumns, as_trend
from artstat.statistics.rounding import EPSILON, precision_of
from artstat.statistics.scores import logrank_scores, midranks

_ON_MISSING = re.compile(r"nan|(is|not|drop)(na|null)|isfinite|fill|interpolate|combine_first|fm(ax|in)")
_BRANCHES = re.compile(r"[|&]|\b(where|select|mask|isin|shift|diff|rolling|concat|DataFrame)\b")
"""These can answer for a row from its other columns or from other rows."""
_SCORES = {"rank": ("x",), "Surv": ("time", "event")}


def scored(formula: Formula, namespace: dict[str, Any]) -> dict[str, str] | None:
    """If the left side is rank() or Surv(), the code of each argument, by name."""
    match ast.parse(formula.response, mode="eval").body:
        case ast.Call(func=ast.Name(id=name), args=args, keywords=keywords) if name in _SCORES:
            if name in namespace:
                return None
            named = {str(keyword.arg): keyword.value for keyword in keywords}
            left = [parameter for parameter in _SCORES[name] if parameter not in named]
            given = named | dict(zip(left, args, strict=False))
            if len(args) <= len(left) and _SCORES[name][0] in given and set(given) <= set(_SCORES[name]):
                return {parameter: ast.unparse(code) for parameter, code in given.items()}
            raise DataError(
                f"{formula.readable(formula.response)} can't be used. Write rank(y), whose ties share their "
                "mean rank, or Surv(time, event), for times that are censored on the right."
            )
    return None


def response(
    columns: FormulaColumns, namespace: dict[str, Any], among: np.ndarray
) -> tuple[np.ndarray, float]:
    """The values, stacked as the columns are, and their relative precision. Scores compare `among` rows."""
    formula, log, code = columns.formula, columns.log, columns.formula.response
    if assigned := [formula.aliases[alias] for alias in factors.names_in(code) if alias in columns.assigned]:
        raise DataError(f"{assigned[0]!r} is assigned by the design, so it belongs on the right of ~.")
    readers, parts = [_Reader(side, namespace) for side in columns.by_profile()], scored(formula, namespace)
    among, precision = among[: len(readers) * log.n_rows], EPSILON
    if parts is None:
        values, precisions = zip(*(reader.numbers(code) for reader in readers), strict=True)
        y, precision = values[0] if len(readers) == 1 else np.concatenate(values), max(precisions)
    elif "x" in parts:
        y = midranks(np.concatenate([reader.ordinal(parts["x"]) for reader in readers]), among)
    else:
        events = [x.events(parts["event"]) if "event" in parts else np.ones(log.n_rows) for x in readers]
        times = [reader.numbers(parts["time"], plain=False)[0] for reader in readers]
        y = logrank_scores(np.concatenate(times), np.concatenate(events), among)
    if columns.parts == len(readers):
        return y, precision
    if (stray := ~np.isnan(y) & (y != 0) & (y != 1)).any():
        raise DataError(
            f"With paired attributes, {formula.readable(code)} must be 1 (left chosen) or 0 (right), but "
            f"{log.where(int(stray.argmax()))} has {y[stray][0]:g}. Each profile's own rating goes in "
            "columns that end in _left and _right. For an outcome of the whole task, name the attributes' "
            "_left and _right columns."
        )
    return np.concatenate([y, 1 - y]), precision


@dataclass(frozen=True)
class _Reader:
    columns: FormulaColumns
    namespace: dict[str, Any]

    def numbers(self, code: str, plain: bool = True, ordinal: bool = False) -> tuple[np.ndarray, float]:
        """A bare column that isn't `plain` may hold times. What is `ordinal` may be levels in an order."""
        aliases, table = self.columns.formula.aliases, self.columns.log.table
        if not factors.names_in(code):
            raise DataError(f"The left of ~ needs a column where it has {code}.")
        data = {
            alias: self._column(aliases[alias], code, plain and code == alias)
            for alias in factors.names_in(code)
            if alias in aliases
        }
        is_read = code in data and data[code].dtype.kind == "f"
        y = data[code].to_numpy() if is_read else self._computed(code, data, ordinal)
        precisions = (precision_of(x.to_numpy(), table.precision(aliases[a])) for a, x in data.items())
        return y, max(precisions, default=EPSILON)

    def ordinal(self, code: str) -> np.ndarray:
        log, name = self.columns.log, self.columns.formula.aliases.get(code)
        if name is not None and (places := log.table.places_in_order(name)) is not None:
            return log.in_order(places)
        try:
            return self.numbers(code, plain=False, ordinal=True)[0]
        except DataError:
            if name is None or log.table.values(name).dtype.kind != "O":
                raise
            log.table.refuse_stray_text(name, "Correct it, or leave the cell empty if it is missing.")
            if log.table.holds_dates(name):
                raise
            raise DataError(
                f"{name!r} holds words ({listing(log.table.values(name).dropna().unique(), 5)}), which have "
                f"no order. Give theirs, lowest first, as in rank(factor({as_name(name)}, levels=[...])), "
                "or make the column an ordered factor (categorical)."
            ) from None

    def events(self, code: str) -> np.ndarray:
        """As R reads them. The whole column shows the coding, as some rows may have just 1s."""
        formula, log, (values, _) = self.columns.formula, self.columns.log, self.numbers(code)
        every = (
            log.table.numbers(formula.aliases[code], allow_missing=True)
            if code in formula.aliases
            else values
        )
        seen, name = sorted(pd.unique(every[~np.isnan(every)]).tolist()), formula.readable(code)
        if set(seen) <= {0, 1}:
            return values
        if set(seen) <= {1, 2}:
            log.table.note(f"In {name}, 2 is an event and 1 is censored.")
            return values - 1
        spelt = as_name(formula.aliases[code]) if code in formula.aliases else "..."
        raise DataError(
            f"The event {name} must be 0/1, 1/2 or true/false, but it has {listing(seen, 5)}. Say which "
            f"value is the event, as in Surv(time, {spelt} == {seen[-1]:g})."
        )

    def _column(self, name: str, code: str, plain: bool) -> pd.Series:
        columns = self.columns
        log, nowhere = columns.log, np.zeros(columns.log.n_rows, dtype=bool)
        log.table.require(name, "the formula's outcome")
        if factors.texts_in(code) or "as_date(" in code:
            return columns.values(name, nowhere, code)
        try:
            return pd.Series(log.in_order(log.table.numbers(name, allow_missing=True)), copy=False)
        except DataError:
            if not plain and log.table.holds_dates(name):
                raise DataError(
                    f"The dates in {name!r} are text. {as_trend(name, 'To compute with them')}"
                ) from None
            if plain or (times := log.values(name, nowhere)).dtype.kind not in "mM":
                raise
            return times

    def _heeds_missing(self, code: str) -> bool:
        """In the user's own function a comparison is NumPy's, which hides a missing value from any branch."""
        functions = (getattr(self.namespace.get(name), "__code__", None) for name in factors.names_in(code))
        inside = " ".join(name for function in filter(None, functions) for name in function.co_names)
        return bool(_ON_MISSING.search(f"{code} {inside}") or _BRANCHES.search(code))

    def _computed(self, code: str, data: dict[str, pd.Series], ordinal: bool) -> np.ndarray:
        """From all rows if it says what to do with missing values, and rows are dropped afterwards.

        Other code, such as np.digitize or a winsorizing function, would take a missing value for a number.
        """
        formula, log = self.columns.formula, self.columns.log
        gaps = {formula.aliases[alias]: cells.isna().to_numpy() for alias, cells in data.items()}
        complete = ~np.logical_or.reduce([np.zeros(log.n_rows, dtype=bool), *gaps.values()])
        rows = complete | (not complete.any() or self._heeds_missing(code))
        kept = {alias: cells[rows].reset_index(drop=True) for alias, cells in data.items()}
        found = factors.evaluate(formula, code, kept, self.namespace, {}, rows.sum())
        is_number = found.levels in (None, (False, True)) or (ordinal and found.ordered)
        if not is_number or len(found.columns) > 1:
            order = " Give the order of categories with levels=." * ordinal
            raise DataError(f"The outcome {formula.readable(code)} must be one number per row.{order}")
        y = np.full(log.n_rows, np.nan)
        y[rows] = found.numbers
        # A log of a negative number is a mistake, where y.where(...) means to leave rows out.
        by_accident = factors.is_row_wise(code, formula.aliases) and "nan" not in code
        if (wrong := np.isinf(y) | (np.isnan(y) & complete & by_accident)).any():
            raise DataError(
                f"The formula's term {formula.readable(code)} is missing or infinite in "
                f"{log.where(int(wrong.argmax()))}."
            )
        for name, gap in gaps.items():
            if filled := int((gap & ~np.isnan(y)).sum()):
                log.table.note(
                    f"{filled:,} rows lack {name!r} but have a value of the outcome, so they count."
                )
        return y
