"""The columns that a formula names, and the names that it takes from its caller.

If it names a conjoint's paired attribute, the two profiles are stacked: all left ones, then all right ones.
Each half is called a part. Any other formula has one part.
"""

from __future__ import annotations

import builtins
import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.codes import level_values
from artstat.data.log import Log
from artstat.data.spellings import as_text, folded
from artstat.data.twins import refuse_twins, refuse_twins_of
from artstat.errors import DataError, listing
from artstat.language.advice import as_name, for_python_or_shell
from artstat.language.formula import Formula, Translated, parse_formula
from artstat.language.slips import reading_new_text
from artstat.language.text import composed, composed_levels
from artstat.language.variables import SIDES, Variable, profile
from artstat.model_frame.factors import (
    BUILTINS,
    FROM_R,
    compared_by_order,
    functions_in,
    names_in,
    texts_equated_with,
    texts_in,
    wrapped_in_c,
)

_ROW_NUMBER = "t"
"""A formula's name for each row's place, which tied rows share, unless the data has such a column."""
ROLE_IN_FORMULA = "named in the formula"
"""What the error for a missing column says of it."""


def read_formula(text: str | Formula, log: Log) -> Formula:
    """Parse a formula for this log. A plan's is parsed already, and keeps the meaning that was checked."""
    if isinstance(text, Formula):
        return text
    with reading_new_text():
        formula = parse_formula(
            text,
            lambda name: _is_column(name, log),
            DataError,
            lambda name: _design_name(name, log),
            computes_left=True,
            attributes=log.blueprint.attributes,
        )
    if isinstance(text, Translated):
        return replace(formula, text=text.written)
    return formula


def outcome_columns(formula: Formula, log: Log) -> list[str]:
    """Return the columns that the left side reads. A rating has one for each profile."""
    return with_sides(formula.columns(formula.response), log)


def with_sides(names: list[str], log: Log) -> list[str]:
    """Return the names, with each pair that the design doesn't assign replaced by its two columns."""
    columns = []
    for name in names:
        if _is_undeclared_pair(name, log):
            columns.extend(_sides_of(name))
        else:
            columns.append(name)
    return columns


def advice_on_dates(name: str, purpose: str = "For a trend") -> str:
    """Return a sentence on how to turn this column's text into dates."""
    return f"{purpose}, store them as dates, or write as.Date({as_name(name)}) if they are year first."


def _is_column(name: str, log: Log) -> bool:
    blueprint = log.blueprint
    if name in blueprint.variables or name in blueprint.profile_columns() or name in log.table.frame.columns:
        return True
    if name in BUILTINS:  # only a header with its exact spelling hides a function
        return False
    return log.table.find(name) is not None or _is_undeclared_pair(name, log) or name == _ROW_NUMBER


def _design_name(name: str, log: Log) -> str:
    """Return the design's own name for a column. Under another, a target would be fixed in the copies."""
    declared_names = [*log.blueprint.variables, *log.blueprint.profile_columns()]
    if name in declared_names:
        return name
    for declared in declared_names:
        if folded(declared) == folded(name) and _are_one_column(name, declared, log):
            return declared
    return name


def _are_one_column(name: str, declared: str, log: Log) -> bool:
    """Return whether both names find the same column, or the same left column if they name a pair."""
    table = log.table
    variable = log.blueprint.variables.get(declared)
    if variable is not None and variable.paired:
        if name in table.frame.columns:  # it is a column in its own right
            return False
        name = _sides_of(name)[0]
        declared = _sides_of(declared)[0]
    header = table.find(name)
    return header is not None and header == table.find(declared)


def _sides_of(name: str) -> list[str]:
    return [f"{name}_{side}" for side in SIDES]


def _is_undeclared_pair(name: str, log: Log) -> bool:
    """Return whether the data has no such column, but has one for each side, as with a rating."""
    if log.table.find(name) is not None:
        return False
    return all(log.table.find(side) is not None for side in _sides_of(name))


def _is_pair(name: str, log: Log) -> bool:
    if name in log.blueprint.variables:
        return log.blueprint.variables[name].paired
    return _is_undeclared_pair(name, log)


def namespace_for(formula: Formula, log: Log, caller: Mapping[str, Any]) -> dict[str, Any]:
    """Return the caller's own functions and constants that the formula uses.

    A name that is none of those is reported as a missing column.
    """
    if not formula.sees_caller:
        return {}
    namespace = {}
    for code in (formula.response, *formula.factors):
        for name in set(names_in(code)) - {*formula.aliases, *BUILTINS}:
            if _comes_from_caller(name, code, log, caller):
                namespace[name] = _in_one_form(caller[name])
        is_bare_name = code.replace(".", "").isidentifier()  # R's names may have dots
        if is_bare_name and code not in formula.aliases:
            log.table.require(code, ROLE_IN_FORMULA)
    _refuse_values_by_row(namespace, log)
    return namespace


def _in_one_form(value: Any) -> Any:
    """Return a caller's text, or list of texts, in the Unicode form that the columns have."""
    if type(value) in (list, tuple, set):
        return type(value)(map(composed, value))
    return composed(value)


def _comes_from_caller(name: str, code: str, log: Log, caller: Mapping[str, Any]) -> bool:
    """Return whether this name in a factor's code is the caller's. Raise if nothing can define it."""
    if _calls_function_from_r(name, code, caller):
        return False
    if name in functions_in(code) and not callable(caller.get(name)) and not _may_be_pythons_own(name, code):
        raise _unknown_function(name)
    is_whole_factor = name == code
    if name in caller and (not is_whole_factor or hasattr(caller[name], "__len__")):
        return True
    if is_whole_factor or not _may_be_pythons_own(name, code):
        log.table.require(name, ROLE_IN_FORMULA)
    return False


def _unknown_function(name: str) -> DataError:
    if name == "cluster":  # a term in R's survival package
        option = for_python_or_shell("cluster=", "--cluster")
        return DataError(
            f"cluster() is not a term here. For clustered errors, give {option} to effects, means or report. "
            "If whole clusters were assigned, give the design's variable cluster=, and tests and estimates "
            "both follow it."
        )
    return DataError(
        f"There is no function {name}(). Among those that need no definition are C(), I(), log(), sqrt(), "
        "poly(), the splines bs() and cr(), rank(), Surv() and rmst()."
    )


def _calls_function_from_r(name: str, code: str, caller: Mapping[str, Any]) -> bool:
    if name not in FROM_R or f"{name}(" not in code:
        return False
    own = caller.get(name)
    # scikit-survival's Surv is a class of helpers, which can't be what a formula calls.
    if name == "Surv" and isinstance(own, type):
        return True
    return not callable(own)


def _may_be_pythons_own(name: str, code: str) -> bool:
    """Return whether the name is built in, or may be a variable of a comprehension or a lambda."""
    return hasattr(builtins, name) or " for " in code or "lambda" in code


def _refuse_values_by_row(namespace: dict[str, Any], log: Log) -> None:
    """They wouldn't follow the rows when the log is put in order."""
    for name, value in namespace.items():
        is_array = isinstance(value, np.ndarray | pd.Series | pd.DataFrame)
        if is_array and np.shape(value)[:1] == (log.n_rows,):
            raise DataError(
                f"The formula's {name!r} has a value per row but is not in the data. Add it as a column."
            )


@dataclass(frozen=True)
class AssignedColumn:
    """A column of the formula that is read off an assigned variable."""

    variable: Variable
    sides: tuple[int | None, ...]
    """For each part, the profile that it shows, or None for the variable itself."""

    @property
    def categorical(self) -> bool:
        """Whether a formula takes it as categories. It takes a Bernoulli as the numbers 0 and 1."""
        return bool(self.variable.levels) and self.variable.kind != "Bernoulli"

    @property
    def levels(self) -> tuple[Any, ...]:
        """The variable's levels, in the Unicode form that a formula's texts have."""
        return composed_levels(self.variable.levels)

    def part(self, values: np.ndarray, part: int) -> np.ndarray:
        """Return one part's level codes or numbers, from the variable's own."""
        side = self.sides[part]
        if side is None:
            return values
        return profile(values, len(self.variable.levels), side)

    def stacked(self, values: np.ndarray) -> np.ndarray:
        """Return all parts' level codes or numbers, from the variable's own. Rows are the last axis."""
        if len(self.sides) == 1:
            return self.part(values, 0)
        parts = [self.part(values, part) for part in range(len(self.sides))]
        return np.concatenate(parts, axis=-1)

    def series(self, stacked: np.ndarray) -> pd.Series:
        """Return the column as a formula's code sees it, with levels in place of their codes."""
        cells = level_values(self.levels)[stacked] if self.variable.levels else stacked
        return pd.Series(cells, dtype=cells.dtype, copy=False)


class FormulaColumns:
    """Reads a formula's columns from a log."""

    def __init__(self, formula: Formula, log: Log) -> None:
        self.formula = formula
        self.log = log
        self.pairs = {name for name in formula.columns(*formula.factors) if _is_pair(name, log)}
        """The names on the right side that have a value for each profile."""
        self.parts = len(SIDES) if self.pairs else 1
        self.dates: set[str] = set()
        """The aliases of the terms that are dates written as text. `check_bare_term` finds them."""
        self.assigned = self._assigned_columns()
        """The columns that the design assigns, by alias."""

    def by_profile(self) -> list[FormulaColumns]:
        """Return a reader for each profile if the left side has ratings, and otherwise just this one."""
        formula = self.formula
        ratings = [name for name in formula.columns(formula.response) if _is_undeclared_pair(name, self.log)]
        if not ratings:
            return [self]
        if self.parts == 1:
            raise DataError(
                f"{ratings[0]!r} has a value for each profile, so the formula needs a paired attribute by "
                f"its plain name. Or name one side of both, as in {ratings[0]}_left."
            )
        return [self._for_side(side, ratings) for side in range(len(SIDES))]

    def observed(self, alias: str) -> np.ndarray:
        """Return an assigned column's stacked level codes or numbers, as the log has them."""
        column = self.assigned[alias]
        return column.stacked(self.log.assigned(column.variable.name))

    def values(self, header: str, needed: np.ndarray, *codes: str) -> pd.Series:
        """Return a column as these factors mean it: in its own order, as labels, as categories or as it is.

        It may be missing only in rows that aren't `needed`.
        """
        log = self.log
        if log.table.find(header) is None:
            return log.values(header, needed)
        if header in self._compared_by_order(codes):
            ordered = _in_own_order(header, log)
            if ordered is not None:
                log.values(header, needed)  # for its check of missing values
                return ordered

        texts = {text for code in codes for text in texts_in(code)}
        labels = set(log.table.labels(header).values())
        if texts & labels or (texts and not labels):
            cells = log.as_compared(header, texts, needed)
            self._refuse_missed_spellings(header, cells, codes)
            return cells
        if any(map(wrapped_in_c, codes)):
            # Unlike `groups`, `as_compared` leaves labels that differ by case to `check_categories`.
            return log.groups(header, needed) if labels else log.as_compared(header, (), needed)
        return log.values(header, needed)

    def series(self, alias: str, needed: np.ndarray, *codes: str) -> pd.Series:
        """Return a column's `values`, stacked. A column that both profiles share is repeated."""
        if alias in self.assigned:
            return self.assigned[alias].series(self.observed(alias))
        log = self.log
        name = self.formula.aliases[alias]
        if name == _ROW_NUMBER and log.table.find(name) is None:
            columns = [pd.Series(log.times())]
        else:
            columns = [self.values(header, needed, *codes) for header in self._headers(name)]
        if self.parts == 1:
            return columns[0]
        return pd.concat([columns[0], columns[-1]], ignore_index=True)

    def check_bare_term(self, alias: str) -> None:
        """Refuse a stray word among numbers, and note dates, since any text makes a term categorical."""
        table = self.log.table
        name = self.formula.aliases[alias]
        for header in self._headers(name):
            if not table.find(header):
                continue
            fix = f"Correct it, or write C({as_name(name)}) if the values are categories."
            table.refuse_stray_text(header, fix)
            if table.holds_dates(header):
                self.dates.add(alias)
                advice = advice_on_dates(name)
                table.note(f"The dates in {name!r} are text, so each is a level of its own. {advice}")

    def check_categories(self, code: str, levels: Sequence[Any]) -> None:
        """Refuse a term whose categories differ only in case, unless it lists them itself."""
        # A plan's formula can't be changed, and its test is exact with any fixed categories.
        if not self.formula.sees_caller or texts_in(code):
            return
        if not any(alias in self.assigned for alias in names_in(code)):
            refuse_twins(self.formula.readable(wrapped_in_c(code) or code), levels)

    def _refuse_missed_spellings(self, header: str, cells: pd.Series, codes: Sequence[str]) -> None:
        written: set[str] = set()
        for alias, name in self.formula.aliases.items():
            if header in self._headers(name):
                written.update(*(texts_equated_with(code, alias) for code in codes))
        if written and self.formula.sees_caller:
            refuse_twins_of(header, written, cells.unique())

    def _assigned_columns(self) -> dict[str, AssignedColumn]:
        blueprint = self.log.blueprint
        profile_columns = blueprint.profile_columns()
        assigned = {}
        for alias, name in self.formula.aliases.items():
            variable = blueprint.variables.get(name)
            side = None
            if name in profile_columns:
                variable, side = profile_columns[name]
            if variable is None or not variable.assigned:
                continue
            sides = (0, 1) if name in self.pairs else (side,) * self.parts
            assigned[alias] = AssignedColumn(variable, sides)
        return assigned

    def _for_side(self, side: int, ratings: list[str]) -> FormulaColumns:
        """Return a reader for which each rating means its column for this side."""
        aliases = dict(self.formula.aliases)
        for alias, name in self.formula.aliases.items():
            if name in ratings:
                aliases[alias] = _sides_of(name)[side]
        reader = copy.copy(self)
        reader.formula = replace(self.formula, aliases=aliases)
        return reader

    def _compared_by_order(self, codes: Sequence[str]) -> list[str]:
        aliases = self.formula.aliases
        names = []
        for code in codes:
            names += [aliases[alias] for alias in compared_by_order(code) if alias in aliases]
        return with_sides(names, self.log)

    def _headers(self, name: str) -> list[str]:
        """Return a pair's two columns, or the one that both profiles share."""
        return _sides_of(name) if name in self.pairs else [name]


def _in_own_order(header: str, log: Log) -> pd.Series | None:
    """Return an ordered factor, or a column with value labels, as ordered text. Return None for others."""
    table = log.table
    places = table.places_in_order(header)
    labels = table.labels(header)
    if places is not None:
        levels = table.column(header).series.cat.categories
        names = [as_text(level).strip() for level in levels]
        codes = np.nan_to_num(places, nan=-1).astype(np.intp)
    elif labels and table.column(header).is_numeric:
        numbers = table.numbers(header, allow_missing=True, two_levels=False)
        values = np.union1d(list(labels), numbers[~np.isnan(numbers)])
        names = [labels.get(value, as_text(value)).strip() for value in values.tolist()]
        codes = np.where(np.isnan(numbers), -1, values.searchsorted(numbers))
        table.note(f"The labels of {header!r} are compared in the order of their numbers: {listing(names)}.")
    else:
        return None

    if len(set(names)) < len(names):
        raise DataError(f"Two levels of {header!r} have the same name, so its order is unclear. Rename one.")
    categories = pd.Index(names, dtype=object)
    cells = pd.Series(pd.Categorical.from_codes(log.in_order(codes), categories, ordered=True))
    return cells.mask(cells == "")
