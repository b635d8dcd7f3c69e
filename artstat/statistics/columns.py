"""The columns that a formula names, with a conjoint's two profiles stacked: all left, then all right."""

import builtins
import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.log import Log, level_values
from artstat.data.spellings import as_text, folded
from artstat.errors import DataError, listing
from artstat.language.advice import as_name
from artstat.language.formula import Formula, parse_formula
from artstat.language.variables import SIDES, Variable, profile
from artstat.statistics.factors import BUILTINS, FROM_R, compared_by_order, names_in, texts_in, wrapped_in_c


@dataclass(frozen=True)
class AssignedColumn:
    """A column of the formula that is read off an assigned variable."""

    variable: Variable
    sides: tuple[int | None, ...]
    """For each stacked part, the profile that it shows; None for the variable itself."""

    @property
    def categorical(self) -> bool:
        return bool(self.variable.levels) and self.variable.kind != "Bernoulli"

    def part(self, values: np.ndarray, part: int) -> np.ndarray:
        side = self.sides[part]
        return values if side is None else profile(values, len(self.variable.levels), side)

    def stacked(self, values: np.ndarray) -> np.ndarray:
        """Level codes, or numbers, from the variable's values along the last axis."""
        parts = [self.part(values, part) for part in range(len(self.sides))]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def series(self, stacked: np.ndarray) -> pd.Series:
        cells = level_values(self.variable.levels)[stacked] if self.variable.levels else stacked
        return pd.Series(cells, dtype=cells.dtype, copy=False)


def read_formula(text: str | Formula, log: Log) -> Formula:
    """One that is parsed already, as a plan's is, keeps the meaning with which it was checked."""
    if isinstance(text, Formula):
        return text
    blueprint, table = log.blueprint, log.table

    def is_column(name: str) -> bool:
        if name in blueprint.variables or name in blueprint.profile_columns() or name in table.frame.columns:
            return True
        loosely = name not in BUILTINS and (table.find(name) is not None or _is_undeclared_pair(name, log))
        return loosely or name == "t"

    return parse_formula(
        text,
        is_column,
        DataError,
        lambda name: _design_name(name, log),
        computes_left=True,
        attributes=blueprint.attributes,
    )


def outcome_columns(formula: Formula, log: Log) -> list[str]:
    """Those that the left side reads. A rating has one for each profile."""
    return with_sides(formula.columns(formula.response), log)


def with_sides(names: list[str], log: Log) -> list[str]:
    """A pair that the design doesn't assign gives way to its two columns."""
    return [x for name in names for x in (_sides_of(name) if _is_undeclared_pair(name, log) else [name])]


def _sides_of(name: str) -> list[str]:
    return [f"{name}_{side}" for side in SIDES]


def _design_name(name: str, log: Log) -> str:
    """The design's own name for a column. Under another, a target would be held fixed in the copies."""
    table, variables = log.table, log.blueprint.variables
    declared = [*variables, *log.blueprint.profile_columns()]
    if name in declared:
        return name
    for known in (known for known in declared if folded(known) == folded(name)):
        paired = known in variables and variables[known].paired
        suffix = f"_{SIDES[0]}" if paired and name not in table.frame.columns else ""
        header = table.find(name + suffix)
        if header is not None and paired == bool(suffix) and header == table.find(known + suffix):
            return known
    return name


def _is_undeclared_pair(name: str, log: Log) -> bool:
    return log.table.find(name) is None and all(log.table.find(side) is not None for side in _sides_of(name))


def namespace_for(formula: Formula, log: Log, caller: Mapping[str, Any]) -> dict[str, Any]:
    """The caller's own functions and constants that the formula uses."""
    found: dict[str, Any] = {}
    if not formula.sees_caller:
        return found
    for code in (formula.response, *formula.factors):
        for name in set(names_in(code)) - {*formula.aliases, *BUILTINS}:
            # scikit-survival's Surv is a class of helpers, which can't be what a formula calls.
            is_own = callable(caller.get(name)) and not (name == "Surv" and isinstance(caller[name], type))
            if name in FROM_R and not is_own and f"{name}(" in code:
                continue
            if name == "strata" and name not in caller and code.startswith("strata("):
                raise DataError("A formula has no strata(). Declare them in the design, and write + C(site).")
            if name in caller and (name != code or hasattr(caller[name], "__len__")):
                found[name] = caller[name]
            elif name == code or not (hasattr(builtins, name) or " for " in code or "lambda" in code):
                log.table.require(name, "named in the formula")
        if code.replace(".", "").isidentifier() and code not in formula.aliases:
            log.table.require(code, "named in the formula")
    for name, value in found.items():
        if isinstance(value, np.ndarray | pd.Series | pd.DataFrame) and np.shape(value)[:1] == (log.n_rows,):
            raise DataError(
                f"The formula's {name!r} has a value per row but is not in the data. Add it as a column."
            )
    return found


class FormulaColumns:
    def __init__(self, formula: Formula, log: Log) -> None:
        self.formula, self.log = formula, log
        blueprint = log.blueprint
        names = formula.columns(*formula.factors)
        self.pairs = {
            name
            for name in names
            if (
                blueprint.variables[name].paired
                if name in blueprint.variables
                else _is_undeclared_pair(name, log)
            )
        }
        self.parts = 2 if self.pairs else 1
        self.dates: set[str] = set()
        """The aliases of the terms that are dates written as text."""
        self.assigned: dict[str, AssignedColumn] = {}
        """By alias."""
        for alias, name in formula.aliases.items():
            variable, side = blueprint.profile_columns().get(name, (blueprint.variables.get(name), None))
            if variable is not None and variable.assigned:
                self.assigned[alias] = AssignedColumn(
                    variable, (0, 1) if name in self.pairs else (side,) * self.parts
                )

    def by_profile(self) -> list["FormulaColumns"]:
        """If the left side has ratings, a reading of it for each profile. Otherwise just this one."""
        formula = self.formula
        ratings = [name for name in formula.columns(formula.response) if _is_undeclared_pair(name, self.log)]
        if not ratings:
            return [self]
        if self.parts == 1:
            raise DataError(
                f"{ratings[0]!r} has a value for each profile, so the formula needs a paired attribute by "
                f"its plain name. Or name one side of both, as in {ratings[0]}_left."
            )
        sides = [copy.copy(self) for _ in SIDES]
        for side, one in enumerate(sides):
            named = {a: _sides_of(name)[side] for a, name in formula.aliases.items() if name in ratings}
            one.formula = replace(formula, aliases=formula.aliases | named)
        return sides

    def observed(self, alias: str) -> np.ndarray:
        column = self.assigned[alias]
        return column.stacked(self.log.assigned(column.variable.name))

    def values(self, header: str, needed: np.ndarray, *codes: str) -> pd.Series:
        """A column as these codes mean it: as categories, as its value labels, or as it is."""
        log, texts = self.log, {text for code in codes for text in texts_in(code)}
        if log.table.find(header) is None:
            return log.values(header, needed)
        aliases = self.formula.aliases
        ranked = [aliases[alias] for code in codes for alias in compared_by_order(code) if alias in aliases]
        if header in with_sides(ranked, log):
            ordered = _in_own_order(header, log)
            if ordered is not None:
                log.values(header, needed)  # for its check of missing values
                return ordered
        labels = set(log.table.labels(header).values())
        if texts & labels or (texts and not labels):
            return log.as_compared(header, texts, needed)
        return (log.groups if any(map(wrapped_in_c, codes)) else log.values)(header, needed)

    def series(self, alias: str, needed: np.ndarray, *codes: str) -> pd.Series:
        """A column's stacked values, for these codes. It may be missing only in rows that aren't `needed`."""
        if alias in self.assigned:
            return self.assigned[alias].series(self.observed(alias))
        name, log = self.formula.aliases[alias], self.log
        if name == "t" and log.table.find(name) is None:
            parts = [pd.Series(log.first_row + np.arange(log.n_rows))]
        else:
            parts = [self.values(header, needed, *codes) for header in self._headers(name)]
        return pd.concat([parts[0], parts[-1]], ignore_index=True) if self.parts > 1 else parts[0]

    def check_bare_term(self, alias: str) -> None:
        """Text makes a term categorical, which a stray word among numbers or a date may not mean to."""
        name, table = self.formula.aliases[alias], self.log.table
        for header in filter(table.find, self._headers(name)):
            table.refuse_stray_text(
                header, f"Correct it, or write C({as_name(name)}) if the values are categories."
            )
            if table.holds_dates(header):
                self.dates.add(alias)
                table.note(f"The dates in {name!r} are text, so each is a level of its own. {as_trend(name)}")

    def _headers(self, name: str) -> list[str]:
        """A pair's two columns, or the one that both profiles share."""
        return _sides_of(name) if name in self.pairs else [name]


def _in_own_order(header: str, log: Log) -> pd.Series | None:
    """An ordered factor with all its levels, as text, or value labels in the order of their numbers."""
    table = log.table
    places, labels = table.places_in_order(header), table.labels(header)
    if places is not None:
        levels = table.frame[table.require(header)].astype("category").cat.categories
        names = [as_text(level).strip() for level in levels]
        codes = np.nan_to_num(places, nan=-1).astype(np.intp)
    elif labels:
        numbers = table.numbers(header, allow_missing=True)
        values = np.union1d(list(labels), numbers[~np.isnan(numbers)])
        names = [labels.get(value, as_text(value)).strip() for value in values.tolist()]
        codes = np.where(np.isnan(numbers), -1, values.searchsorted(numbers))
        table.note(f"The labels of {header!r} are compared in the order of their numbers: {listing(names)}.")
    else:
        return None
    if len(set(names)) < len(names):
        raise DataError(f"Two levels of {header!r} have the same name, so its order is unclear. Rename one.")
    cells = pd.Series(pd.Categorical.from_codes(log.in_order(codes), pd.Index(names, dtype=object), True))
    return cells.mask(cells == "")


def as_trend(name: str, purpose: str = "For a trend") -> str:
    return f"{purpose}, store them as dates, or write as.Date({as_name(name)}) if they are year first."
