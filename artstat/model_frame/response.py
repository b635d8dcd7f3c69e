"""The left side of a formula, as a number for each row. It is NaN where the statistic leaves the row out.

rank(y), Surv(time, event) and rmst(time, event, horizon) become scores, which come from the outcomes alone. A
higher score is a larger outcome, or a longer survival.
"""

from __future__ import annotations

import ast
import contextlib
import math
import numbers
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from artstat.data.answers import yes_and_no
from artstat.data.log import Log
from artstat.errors import DataError, listing
from artstat.language.advice import as_name
from artstat.language.blueprint import Blueprint
from artstat.language.formula import Formula
from artstat.model_frame import factors
from artstat.model_frame.answer_codes import names_the_codes, without_wrappers
from artstat.model_frame.arithmetic import evaluated
from artstat.model_frame.columns import FormulaColumns, advice_on_dates
from artstat.model_frame.events import (
    by_coding,
    events_in_column,
    may_give_two,
    refuse_ones_that_look_censored,
)
from artstat.model_frame.precision import EPSILON, precision_of
from artstat.model_frame.rounding import with_ties_restored
from artstat.model_frame.strata import read_strata
from artstat.model_frame.survival import Survival

_SCORE_PARAMETERS = {"rank": ("x",), "Surv": ("time", "event"), "rmst": ("time", "event", "horizon")}
_OPTIONAL_PARAMETERS = {"Surv": {"event"}}
_HANDLES_MISSING = re.compile(r"nan|(is|not|drop)(na|null)|isfinite|fill|interpolate|combine_first|fm(ax|in)")
"""Code with one of these names says what to do with a missing value."""
_BRANCHES = re.compile(r"[|&]|\b(where|select|mask|isin|shift|diff|rolling|concat|DataFrame)\b")
"""These can answer for a row from its other columns or from other rows."""
_LOGARITHM = re.compile(r"\blog(2|10)?\(")
"""It keeps times in order, and is negative for those under 1."""
_VALUES_SHOWN = 5  # in a message


class LeftSide(NamedTuple):
    y: np.ndarray
    precision: float
    """The relative rounding of the columns that it was computed from."""
    survival: Survival | None = None
    """The times and events behind `y`, if it holds their scores."""


def scored(formula: Formula, namespace: dict[str, Any]) -> dict[str, str] | None:
    """Return the code of each argument by name, if the left side is rank(), Surv() or rmst(). Else None."""
    call = ast.parse(formula.response, mode="eval").body
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
        return None
    function = call.func.id
    if function not in _SCORE_PARAMETERS or function in namespace:
        return None

    parameters = _SCORE_PARAMETERS[function]
    arguments = {str(keyword.arg): keyword.value for keyword in call.keywords}
    positional = [parameter for parameter in parameters if parameter not in arguments]
    arguments.update(zip(positional, call.args, strict=False))
    has_extra = len(call.args) > len(positional) or not set(arguments) <= set(parameters)
    required = set(parameters) - _OPTIONAL_PARAMETERS.get(function, set())
    if has_extra or not required <= set(arguments):
        raise DataError(
            f"{formula.readable(formula.response)} can't be used. Write rank(y), whose ties share their "
            "mean rank, or Surv(time, event) or rmst(time, event, horizon), for times that are censored on "
            "the right."
        )
    return {parameter: ast.unparse(node) for parameter, node in arguments.items()}


def read_left_side(columns: FormulaColumns, namespace: dict[str, Any], among: np.ndarray) -> LeftSide:
    """Return the outcomes, stacked as the columns are. Scores compare each row with the rows `among`."""
    formula = columns.formula
    _refuse_assigned_outcome(columns)
    readers = [_OutcomeReader(side, namespace) for side in columns.by_profile()]
    arguments = scored(formula, namespace)
    if arguments is None:
        left_side = _stacked([reader.numbers(formula.response) for reader in readers])
    else:
        n_outcomes = len(readers) * columns.log.n_rows
        if "time" in arguments and len(readers) < columns.parts:
            raise DataError("A survival time belongs to a whole task. Name the _left and _right columns.")
        left_side = _scores(readers, arguments, among[:n_outcomes])
    if len(readers) == columns.parts:
        return left_side
    return LeftSide(_choice_by_profile(left_side.y, columns), left_side.precision)


def _refuse_assigned_outcome(columns: FormulaColumns) -> None:
    formula = columns.formula
    for alias in factors.names_in(formula.response):
        if alias in columns.assigned:
            name = formula.aliases[alias]
            raise DataError(f"{name!r} is assigned by the design, so it belongs on the right of ~.")


def _stacked(sides: list[LeftSide]) -> LeftSide:
    if len(sides) == 1:
        return sides[0]
    y = np.concatenate([side.y for side in sides])
    return LeftSide(y, max(side.precision for side in sides))


def _choice_by_profile(left_chosen: np.ndarray, columns: FormulaColumns) -> np.ndarray:
    """Return whether each stacked profile was chosen."""
    is_stray = ~np.isnan(left_chosen) & (left_chosen != 0) & (left_chosen != 1)
    if is_stray.any():
        row = int(is_stray.argmax())
        outcome = columns.formula.readable(columns.formula.response)
        raise DataError(
            f"With paired attributes, {outcome} must be 1 (left chosen) or 0 (right), but "
            f"{columns.log.where(row)} has {left_chosen[row]:g}. Each profile's own rating goes in "
            "columns that end in _left and _right. For an outcome of the whole task, name the attributes' "
            "_left and _right columns."
        )
    return np.concatenate([left_chosen, 1 - left_chosen])


def _scores(readers: list[_OutcomeReader], arguments: dict[str, str], among: np.ndarray) -> LeftSide:
    if "x" in arguments:
        values = _stacked([reader.ordinal(arguments["x"]) for reader in readers])
        return LeftSide(_midranks(with_ties_restored(values.y, values.precision), among), EPSILON)
    survival = _read_survival(readers, arguments, among)
    return LeftSide(survival.scores(among), EPSILON, survival)


def _read_survival(readers: list[_OutcomeReader], arguments: dict[str, str], among: np.ndarray) -> Survival:
    """As it stood at a look, if the log is cut at one."""
    if "event" in arguments:
        events = np.concatenate([reader.events(arguments["event"]) for reader in readers])
    else:
        events = np.ones(len(among))
    computed = _stacked([reader.times(arguments["time"]) for reader in readers])
    survival = Survival(computed.y, events)
    followed_for = readers[0].columns.log.followed_for
    if followed_for is not None:
        survival = survival.censored_at(np.tile(followed_for, len(readers)))
    times = with_ties_restored(survival.times, computed.precision)
    columns = readers[0].columns
    namespace = readers[0].namespace
    needed = among & survival.is_known
    _refuse_negative_times(columns, arguments, times, needed)
    event_column = columns.formula.aliases.get(without_wrappers(arguments.get("event", "True")))
    if event_column is not None:
        refuse_ones_that_look_censored(columns.log, event_column, times)
    horizon = _horizon(columns.formula, arguments["horizon"], namespace) if "horizon" in arguments else None
    return Survival(times, survival.events, read_strata(columns, namespace, needed), horizon)


def _horizon(formula: Formula, code: str, namespace: dict[str, Any]) -> float:
    horizon = None
    if not formula.columns(code):
        with contextlib.suppress(Exception):  # the formula can call anything
            horizon = evaluated(code, {**namespace, **factors.BUILTINS})
    if (
        not isinstance(horizon, numbers.Real)
        or isinstance(horizon, bool)
        or not 0 < float(horizon) < math.inf
    ):
        raise DataError(
            f"The horizon of rmst() must be one positive number, in the units of the times; got "
            f"{formula.readable(code)}. Choose it beforehand, and not from the data."
        )
    return float(horizon)


def _refuse_negative_times(
    columns: FormulaColumns, arguments: dict[str, str], times: np.ndarray, among: np.ndarray
) -> None:
    code = arguments["time"]
    function = "rmst" if "horizon" in arguments else "Surv"
    is_negative = among & (times < 0)
    if not is_negative.any() or (function == "Surv" and _LOGARITHM.search(code)):
        return
    row = int(is_negative.argmax())
    n_negative = int(is_negative.sum())
    in_all = f" ({n_negative:,} rows in all)" if n_negative > 1 else ""
    raise DataError(
        f"In {function}(), {columns.formula.readable(code)} is {times[row]:g} in "
        f"{columns.log.where(row % columns.log.n_rows)}{in_all}, and a survival time can't be negative. If "
        "that is a code for a missing value, leave the cell empty. If it comes from dates, check them."
    )


def _midranks(x: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Return each value's rank among those of some rows. Ties share their mean rank."""
    ordered = np.sort(x[among & ~np.isnan(x)])
    lowest_rank = ordered.searchsorted(x) + 1
    highest_rank = ordered.searchsorted(x, "right")
    return np.where(np.isnan(x), np.nan, (lowest_rank + highest_rank) / 2)


@dataclass(frozen=True)
class _OutcomeReader:
    """Computes code on the left side for each row of the log. With ratings, each profile has a reader."""

    columns: FormulaColumns
    namespace: dict[str, Any]

    def numbers(self, code: str, allow_times: bool = False, allow_ordered: bool = False) -> LeftSide:
        """Return the code's values.

        A bare column must hold numbers, unless `allow_times`. With `allow_ordered`, the code may give
        levels that have an order, and their places stand for them.
        """
        aliases = self.columns.formula.aliases
        names = factors.names_in(code)
        if not names:
            raise DataError(f"The left of ~ needs a column where it has {code}.")
        data = {}
        for alias in names:
            if alias in aliases:
                data[alias] = self._column(alias, code, allow_times or code != alias)

        if code in data and data[code].dtype.kind == "f":
            y = data[code].to_numpy()
        else:
            y = self._computed(code, data, allow_ordered)
        return LeftSide(y, self._coarsest_precision(data))

    def times(self, code: str, allow_ordered: bool = False) -> LeftSide:
        """As `numbers`, for values that are only put in order. Dates are exact, so their precision is 0."""
        values = self.numbers(code, allow_times=True, allow_ordered=allow_ordered)
        table = self.columns.log.table
        names = self.columns.formula.columns(code)
        if all(table.column(name).series.dtype.kind in "mM" or table.holds_dates(name) for name in names):
            return LeftSide(values.y, 0.0)
        return values

    def ordinal(self, code: str) -> LeftSide:
        """Return numbers that are in the same order as the code's values."""
        log = self.columns.log
        name = self.columns.formula.aliases.get(code)
        if name is not None:
            places = log.table.places_in_order(name)
            if places is not None:
                return LeftSide(log.in_order(places), 0.0)
        try:
            return self.times(code, allow_ordered=True)
        except DataError:
            if name is not None:
                self._refuse_words(name)
            raise

    def events(self, code: str) -> np.ndarray:
        """Return 1 for an event and 0 for a censored time."""
        log = self.columns.log
        name = self.columns.formula.aliases.get(without_wrappers(code))
        if name is not None:
            log.table.require(name, "the formula's outcome")
            return log.in_order(events_in_column(log.table, name))
        values = self.numbers(code).y
        # Only where these rows have nothing but 1s can the others change the coding.
        whole = values if (values == 0).any() or (values == 2).any() else self._on_whole_log().numbers(code).y
        event = self.columns.formula.in_advice(without_wrappers(code))
        return by_coding(log.table, values, whole, event, may_give_two(without_wrappers(code)))

    def _on_whole_log(self) -> _OutcomeReader:
        """Return a reader of all the log's rows, of which a look or a stage has some, in any order."""
        log = Log(self.columns.log.table.whole, Blueprint())
        return _OutcomeReader(FormulaColumns(self.columns.formula, log), self.namespace)

    def _coarsest_precision(self, data: dict[str, pd.Series]) -> float:
        precisions = []
        for alias, cells in data.items():
            stored = self.columns.log.table.precision(self.columns.formula.aliases[alias])
            precisions.append(precision_of(cells.to_numpy(), stored))
        return max(precisions, default=EPSILON)

    def _refuse_words(self, name: str) -> None:
        """Raise a clearer error if the column can't be ranked because it holds words."""
        table = self.columns.log.table
        cells = table.values(name)
        if cells.dtype.kind != "O":
            return
        table.refuse_stray_text(name, "Correct it, or leave the cell empty if it is missing.")
        if table.holds_dates(name):
            return
        raise DataError(
            f"{name!r} holds words ({listing(cells.dropna().unique(), _VALUES_SHOWN)}), which have "
            f"no order. Give theirs, lowest first, as in rank(factor({as_name(name)}, levels=[...])), "
            "or make the column an ordered factor (categorical)."
        ) from None

    def _means_yes_as_one(self, alias: str, code: str) -> bool:
        """Return whether the code takes a column that is labelled yes and no as 1 and 0, or as its codes."""
        name = self.columns.formula.aliases[alias]
        labels = self.columns.log.table.labels(name)
        pair = yes_and_no(labels)
        if pair is None:
            return False
        if without_wrappers(code) == alias:
            return True
        if names_the_codes(code, alias):
            return False
        if pair.is_zero_one or not pair.are_numbers:
            return True
        if pair.yes > pair.no:  # either reading gives an effect the same sign
            return False
        raise DataError(
            f"{name!r} is stored as {pair.yes:g} for {labels[pair.yes]!r} and {pair.no:g} for "
            f"{labels[pair.no]!r}, so it is unclear what {self.columns.formula.readable(code)} should "
            f"compute with. For 1 and 0, write ({as_name(name)} == {pair.yes:g}) in its place."
        )

    def _column(self, alias: str, code: str, allow_times: bool) -> pd.Series:
        """Return a column as numbers, unless the code reads it as text or it may hold times."""
        log = self.columns.log
        name = self.columns.formula.aliases[alias]
        none_needed = np.zeros(log.n_rows, dtype=bool)
        log.table.require(name, "the formula's outcome")
        if self._means_yes_as_one(alias, code):
            return pd.Series(log.in_order(log.table.outcomes(name)), copy=False)
        if factors.texts_in(code) or "as_date(" in code:
            return self.columns.values(name, none_needed, code)
        try:
            numbers = log.table.numbers(name, allow_missing=True, two_levels=not log.table.labels(name))
            return pd.Series(log.in_order(numbers), copy=False)
        except DataError:
            if not allow_times:
                raise
            if log.table.holds_dates(name):
                advice = advice_on_dates(name, "To compute with them")
                raise DataError(f"The dates in {name!r} are text. {advice}") from None
            times = log.values(name, none_needed)
            if times.dtype.kind not in "mM":
                raise
            return times

    def _computed(self, code: str, data: dict[str, pd.Series], allow_ordered: bool) -> np.ndarray:
        """Run the code on the complete rows, or on all rows if it says what to do with missing values.

        Other code, such as np.digitize or a winsorizing function, would take a missing value for a number.
        """
        formula = self.columns.formula
        n_rows = self.columns.log.n_rows
        missing_by_name = {formula.aliases[alias]: cells.isna().to_numpy() for alias, cells in data.items()}
        is_complete = np.ones(n_rows, dtype=bool)
        for is_missing in missing_by_name.values():
            is_complete &= ~is_missing
        rows = is_complete
        if not is_complete.any() or self._handles_missing(code):
            rows = np.ones(n_rows, dtype=bool)

        kept = {alias: cells[rows].reset_index(drop=True) for alias, cells in data.items()}
        factor = factors.evaluate(formula, code, kept, self.namespace, {}, int(rows.sum()))
        self._require_one_number(code, factor, allow_ordered)
        y = np.full(n_rows, np.nan)
        y[rows] = factor.numbers
        self._refuse_undefined(code, y, is_complete)
        self._note_filled_rows(y, missing_by_name)
        return y

    def _handles_missing(self, code: str) -> bool:
        """Return whether the code, or a function of the user's that it calls, provides for missing values.

        A branch counts only in the code itself. In the user's function a comparison is NumPy's, which hides
        a missing value from any branch.
        """
        words = [code]
        for name in factors.names_in(code):
            function_body = getattr(self.namespace.get(name), "__code__", None)
            if function_body is not None:
                words.extend(function_body.co_names)
        return bool(_HANDLES_MISSING.search(" ".join(words)) or _BRANCHES.search(code))

    def _require_one_number(self, code: str, factor: factors.Factor, allow_ordered: bool) -> None:
        is_number = factor.is_number_or_truth or (allow_ordered and factor.ordered)
        if is_number and len(factor.columns) <= 1:
            return
        message = f"The outcome {self.columns.formula.readable(code)} must be one number per row."
        if allow_ordered:
            message += " Give the order of categories with levels=."
        raise DataError(message)

    def _refuse_undefined(self, code: str, y: np.ndarray, is_complete: np.ndarray) -> None:
        formula = self.columns.formula
        is_wrong = np.isinf(y)
        # A log of a negative number is a mistake, where y.where(...) means to leave rows out.
        if factors.is_row_wise(code, formula.aliases) and "nan" not in code:
            is_wrong |= np.isnan(y) & is_complete
        if is_wrong.any():
            place = self.columns.log.where(int(is_wrong.argmax()))
            raise DataError(f"The formula's term {formula.readable(code)} is missing or infinite in {place}.")

    def _note_filled_rows(self, y: np.ndarray, missing_by_name: dict[str, np.ndarray]) -> None:
        for name, is_missing in missing_by_name.items():
            n_filled = int((is_missing & ~np.isnan(y)).sum())
            if n_filled:
                self.columns.log.table.note(
                    f"{n_filled:,} rows lack {name!r} but have a value of the outcome, so they count."
                )
