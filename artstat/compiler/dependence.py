"""What a design reads of a row's place in the log, and so what a wrong order or a lost row would change."""

import operator
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from artstat.language.blueprint import Blueprint
from artstat.language.expressions import Expr, walk

_OPERATIONS: dict[str, Any] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "//": np.floor_divide, "%": np.mod},
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    **{"==": operator.eq, "!=": operator.ne, "&": np.logical_and, "|": np.logical_or},
    **{"floor": np.floor, "minimum": np.minimum, "maximum": np.maximum},
}


def reads_other_rows(blueprint: Blueprint) -> bool:
    """Whether a row's law depends on the rows before it, if only on their number."""
    if any(variable.blocks for variable in blueprint.assigned):
        return True
    return any(_is_summary(expr) or _is_builtin(expr, "t", blueprint) for expr in walk(blueprint.parameters))


def reads_only_own_stratum(blueprint: Blueprint) -> bool:
    """Whether a row's law depends only on the assignments of rows that share one covariate with it."""
    parts = list(walk(blueprint.parameters))
    outcomes = {outcome.name for outcome in blueprint.outcomes}
    if outcomes & names_read(blueprint) or any(_is_builtin(expr, "t", blueprint) for expr in parts):
        return False
    groups = [_own_stratum(expr) for expr in parts if _is_summary(expr)]
    groups += [set(variable.strata) for variable in blueprint.assigned if variable.blocks]
    return bool(groups) and bool(set.intersection(*groups))


def _own_stratum(summary: Expr) -> set[str]:
    """The variables in which all rows that make a difference to it agree with this one."""
    if summary.op == "custom" or _forgets(summary) or (within := summary.keywords.get("within")) is None:
        return set()
    return {name.value for name in within.args or [within]}


def _forgets(summary: Expr) -> bool:
    return summary.op.startswith("past.") and not summary.keywords.keys().isdisjoint(("window", "discount"))


def names_read(blueprint: Blueprint) -> set[str]:
    names: set[str] = set()
    for expr in walk(blueprint.parameters):
        if expr.op == "name":
            names.add(expr.value)
        elif expr.op == "custom":
            names.update(expr.value.past)
        elif expr.op == "past.predict":
            names.update(name for name in blueprint.variables if _in_formula(name, expr))
    return names


def reads_order(blueprint: Blueprint, tied: np.ndarray, planned_n: int) -> str | None:
    """What in the design's expressions tells apart rows that are `tied` with the one before them."""
    parts = list(walk(blueprint.parameters))
    if any(expr.op == "past.last" for expr in parts):
        return "past.last"
    if any(map(_forgets, parts)):
        return "a window or a discount"
    if blueprint.hides_only_outcomes and any(map(_is_summary, parts)):
        return 'hides="outcomes"'
    for variable in blueprint.assigned:
        if variable.blocks:
            return "block="
        if variable.cluster and any(expr.op == "name" for expr in walk(variable.parameters.values())):
            return "a cluster's first row"
    if any(expr.op == "custom" and expr.value.past for expr in parts):
        return "a custom policy"
    if any(expr.op == "past.predict" and _in_formula("t", expr) for expr in parts):
        return "t"
    # A Quota's own weights are computed once for each batch.
    roots = [expr for expr in parts if _is_summary(expr)]
    roots += [e for v in blueprint.assigned if v.kind != "Quota" for e in v.parameters.values()]
    for values in _functions_of_t(roots, blueprint, len(tied), planned_n):
        if (tied[1:] & (values[1:] != values[:-1])).any():
            return "t"
    return None


def _functions_of_t(
    roots: list[Expr], blueprint: Blueprint, n_rows: int, planned_n: int
) -> Iterator[np.ndarray]:
    """The largest parts that need only t, by row. `t < 100` may be the same throughout each batch."""
    known: dict[int, Any] = {}
    used: list[Expr] = list(roots)
    for expr in walk(roots):
        if _is_builtin(expr, "t", blueprint):
            known[id(expr)] = np.arange(n_rows, dtype=float)
        elif _is_builtin(expr, "n", blueprint):
            known[id(expr)] = np.float64(planned_n)
        elif expr.op == "constant" and isinstance(expr.value, int | float):
            known[id(expr)] = np.float64(expr.value)
        elif expr.op in _OPERATIONS and all(id(arg) in known for arg in expr.args):
            with np.errstate(all="ignore"):
                known[id(expr)] = np.asarray(_OPERATIONS[expr.op](*_of(expr.args, known)), dtype=float)
        else:
            used += expr.args
    return (values for values in _of(used, known) if np.ndim(values))


def _of(parts: Iterable[Expr], known: dict[int, Any]) -> list[Any]:
    return [known[id(expr)] for expr in parts if id(expr) in known]


def _is_summary(expr: Expr) -> bool:
    return expr.op.startswith("past.") or expr.op == "custom"


def _is_builtin(expr: Expr, name: str, blueprint: Blueprint) -> bool:
    is_named = expr.op == "builtin" or (expr.op == "name" and name not in blueprint.variables)
    return is_named and expr.value == name


def _in_formula(name: str, fit: Expr) -> bool:
    return bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", str(fit.args[0].value)))
