"""strata(site), on the right of a survival formula: a row is compared only with those of its own stratum.

It stands among the terms, and makes no column of the model: the scores already sum to 0 in each stratum.
"""

import ast
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from artstat.data.classes import row_classes
from artstat.errors import DataError
from artstat.language.formula import Formula
from artstat.model_frame import factors
from artstat.model_frame.columns import FormulaColumns


def strata_factors(formula: Formula, namespace: Mapping[str, Any]) -> list[str]:
    """Return the code of each strata() on the right side. A caller's own function of that name is none."""
    if formula.sees_caller and callable(namespace.get("strata")):
        return []
    return [code for code in formula.factors if _call_of_strata(code) is not None]


def without_strata(formula: Formula, namespace: Mapping[str, Any]) -> Formula:
    """Return the formula without the terms that are just a strata()."""
    strata = [(code,) for code in strata_factors(formula, namespace)]
    return replace(formula, terms=tuple(term for term in formula.terms if term not in strata))


def refuse_misplaced_strata(
    formula: Formula, namespace: Mapping[str, Any], is_survival: bool, target_columns: Collection[str]
) -> None:
    """`target_columns` has the names by which the formula may read a target."""
    for code in strata_factors(formula, namespace):
        shown = formula.readable(code)
        as_terms = " + ".join(f"C({formula.in_advice(part)})" for part in _arguments(formula, code))
        if not is_survival:
            raise DataError(
                f"{shown} needs Surv() or rmst() on the left of ~. For another outcome, declare the strata "
                f"in the design, and write + {as_terms}."
            )
        if any(code in term and len(term) > 1 for term in formula.terms):
            raise DataError(f"{shown} must be a term of its own. In an interaction, write {as_terms}.")
        for name in formula.columns(code):
            if name in target_columns:
                raise DataError(
                    f"{shown} reads the target {name!r}, so the levels would never be compared with each "
                    "other. Take strata by what was known before each assignment."
                )


def read_strata(columns: FormulaColumns, namespace: dict[str, Any], needed: np.ndarray) -> np.ndarray | None:
    """Return each row's stratum, or None if the formula has none. The `needed` rows must have one."""
    formula = columns.formula
    parts = [part for code in strata_factors(formula, namespace) for part in _arguments(formula, code)]
    if not parts:
        return None
    categories = [_categories(columns, namespace, part, needed) for part in parts]
    return row_classes(categories, len(needed))[0]


def _call_of_strata(code: str) -> ast.Call | None:
    node = ast.parse(code, mode="eval").body
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == "strata":
        return node
    return None


def _arguments(formula: Formula, code: str) -> list[str]:
    call = _call_of_strata(code)
    assert call is not None
    parts = [ast.unparse(argument) for argument in call.args]
    if call.keywords or not parts or not all(formula.columns(part) for part in parts):
        raise DataError(
            f"{formula.readable(code)} can't be used. It takes only columns, without quotes, as in "
            "strata(site) or strata(site, sex)."
        )
    return parts


def _categories(
    columns: FormulaColumns, namespace: dict[str, Any], part: str, needed: np.ndarray
) -> np.ndarray:
    formula = columns.formula
    n_log_rows = columns.log.n_rows
    code = part if part.startswith(("C(", "factor(")) else f"C({part})"
    aliases = [name for name in factors.names_in(code) if name in formula.aliases]
    none_needed = np.zeros(n_log_rows, dtype=bool)
    data = {alias: columns.series(alias, none_needed, code) for alias in aliases}
    factor = factors.evaluate(formula, code, data, namespace, {}, len(needed))

    is_wrong = (factor.undefined_rows() & needed).reshape(columns.parts, -1).any(axis=0)
    if is_wrong.any():
        for alias in aliases:  # a missing value is the likeliest cause, and its column has advice on that
            columns.series(alias, is_wrong, code)
        place = columns.log.where(int(is_wrong.argmax()))
        raise DataError(f"In strata(), {formula.readable(part)} is missing in {place}.")
    columns.check_categories(code, factor.levels_in_use)
    return factor.values
