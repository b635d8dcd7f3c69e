"""What a formula's code computes: the same however a column is stored, and with missing values as in R.

Left to NumPy, integers wrap, True + True is True, `|` works on bits, and NaN > 0 is False. So the code is
rewritten first, and each operator and call goes through one of the `HELPERS`: `a + b` becomes
`_arithmetic("add", a, b)`.
"""

import ast
import contextlib
import functools
import operator
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from artstat.data.values import EXACT_IN_FLOAT
from artstat.errors import listing
from artstat.language.text import composed
from artstat.model_frame.huge_values import refuse_huge_result, refuse_wide_basis
from artstat.model_frame.rounding import at_threshold

_ROUTES: dict[type, tuple[str, str]] = {
    ast.Add: ("_arithmetic", "add"),
    ast.Sub: ("_arithmetic", "sub"),
    ast.Mult: ("_arithmetic", "mul"),
    ast.Div: ("_arithmetic", "truediv"),
    ast.Pow: ("_arithmetic", "pow"),
    ast.FloorDiv: ("_arithmetic", "floordiv"),
    ast.Mod: ("_arithmetic", "mod"),
    ast.USub: ("_arithmetic", "neg"),
    ast.LShift: ("_arithmetic", "lshift"),
    ast.BitAnd: ("_logic", "and_"),
    ast.BitOr: ("_logic", "or_"),
    ast.BitXor: ("_logic", "xor"),
    ast.Invert: ("_logic", "invert"),
    ast.Eq: ("_compare", "eq"),
    ast.NotEq: ("_compare", "ne"),
    ast.Lt: ("_compare", "lt"),
    ast.LtE: ("_compare", "le"),
    ast.Gt: ("_compare", "gt"),
    ast.GtE: ("_compare", "ge"),
}
"""For each operator, its helper and its name in the module `operator`."""

_ANSWER_FOR_MISSING = {"isna", "isnull", "isnan", "notna", "notnull", "isfinite", "isin", "fillna"}
"""These functions give a true answer for a missing value. Any other's true or false is unknown there."""
_SORTS_AS_TEXT = re.compile(r"\d{4}-\d\d(-\d\d([T ].*)?)?|\d\d:\d\d(:[\d.]+)?")
"""Dates that are written year first, and times on a 24-hour clock, are in order when sorted as text."""
_BEYOND_INT64 = 2.0**63


def evaluated(code: str, names: Mapping[str, Any]) -> Any:
    """Return the value of a factor's code, in which `names` are defined."""
    with np.errstate(all="ignore"):
        return eval(_compiled(code), {**names, **HELPERS})


def routed(code: str, left_alone: Collection[str] = ()) -> str:
    """Return the code with its operators, and its calls but those `left_alone`, going through `HELPERS`."""
    tree = ast.parse(code, mode="eval")
    return ast.unparse(_Routing(left_alone).visit(tree))


def as_float(value: Any, kinds: str = "biu") -> Any:
    """Return an array of one of these NumPy kinds as floats, and anything else as it is."""
    if _kind(value) not in kinds:
        return value
    if isinstance(value, pd.Series):
        floats = value.to_numpy(dtype=float, na_value=np.nan)
        return pd.Series(floats, index=value.index, copy=False)
    return value.astype(float)


@functools.lru_cache(maxsize=256)
def _compiled(code: str) -> CodeType:
    return compile(routed(code), "<formula>", "eval")


class _Routing(ast.NodeTransformer):
    """Replaces operators and calls with calls of the helpers."""

    def __init__(self, left_alone: Collection[str]) -> None:
        self.left_alone = left_alone

    def visit_Expression(self, tree: ast.Expression) -> ast.AST:
        match tree.body:
            case ast.BinOp(left, ast.BitOr(), right):
                return self._call_of_helper("_bar", "or_", left, right)
        return self.generic_visit(tree)

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        return ast.Constant(composed(node.value))  # as the columns' text is

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        return self._routed_operator(node, node.op, node.left, node.right)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        return self._routed_operator(node, node.op, node.operand)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        if len(node.ops) > 1:
            return self.generic_visit(node)
        return self._routed_operator(node, node.ops[0], node.left, node.comparators[0])

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        match node.func:
            case ast.Attribute(value=subject, attr=method):
                arguments = [ast.Constant(method), subject, *node.args]
                return ast.Call(ast.Name("_method"), arguments, node.keywords)
            case ast.Name(id=name) if name in self.left_alone:
                return node
        return ast.Call(ast.Name("_call"), [node.func, *node.args], node.keywords)

    def _routed_operator(self, node: ast.expr, sign: ast.AST, *operands: ast.expr) -> ast.AST:
        if type(sign) not in _ROUTES:
            return self.generic_visit(node)
        helper, operation = _ROUTES[type(sign)]
        return self._call_of_helper(helper, operation, *operands)

    def _call_of_helper(self, helper: str, operation: str, *operands: ast.expr) -> ast.expr:
        routed_operands = [self.visit(operand) for operand in operands]
        return ast.Call(ast.Name(helper), [ast.Constant(operation), *routed_operands], [])


# Types and missing values


def _kind(value: Any) -> str:
    """Return NumPy's letter for an array's type, or a space for anything else.

    The letters are b for true/false, i and u for integers, f for floats, and O and U for objects and text.
    """
    dtype = getattr(value, "dtype", None)
    return getattr(dtype, "kind", " ")


def _is_array(value: Any) -> bool:
    return isinstance(value, pd.Series | np.ndarray)


def _are_integers(values: Sequence[Any]) -> bool:
    return all(isinstance(value, int) or _kind(value) in "iu" for value in values)


def _as_whole(result: Any) -> Any:
    """Return floats as integers if that is exact, since they may go on to be positions or text."""
    if _kind(result) != "f":
        return result
    is_exact = (np.abs(result) < EXACT_IN_FLOAT) & (result % 1 == 0)
    if is_exact.all():
        return result.astype(np.int64)
    return result


def _missing_rows(*values: Any) -> np.ndarray | None:
    """Return whether any of the columns among these values is missing in each row, or None if none is."""
    masks = []
    for value in values:
        if _is_array(value) and value.ndim == 1:
            is_missing = np.asarray(pd.isna(value))
            if is_missing.any():
                masks.append(is_missing)
    lengths = {len(mask) for mask in masks}
    if len(lengths) != 1:  # arrays of several lengths aren't columns of one table
        return None
    return np.logical_or.reduce(masks)


def _unknown_where(missing: np.ndarray | None, truth: Any) -> Any:
    if missing is None:
        return truth
    return pd.Series(truth, dtype="boolean").mask(missing)


# Operators


def _arithmetic(operation: str, *operands: Any) -> Any:
    refuse_huge_result(operation, operands)
    function = getattr(operator, operation)
    gives_integers = _are_integers(operands) and operation != "truediv"
    if gives_integers and operation in ("mod", "floordiv", "lshift"):
        # Floats have no shift, and would round a large integer before dividing it.
        return _as_whole(function(*operands))
    result = function(*map(as_float, operands))
    return _as_whole(result) if gives_integers else result


def _logic(operation: str, *operands: Any) -> Any:
    function = getattr(operator, operation)
    truths = [_as_truth(operand) for operand in operands]
    if all(truth is not None for truth in truths):
        return function(*truths)
    if operation == "xor":  # in R, ^ is a power
        return _arithmetic("pow", *operands)
    if any(type(operand) is int for operand in operands):  # a mask of bits, as in flags & 4
        return function(*map(_as_whole, operands))
    raise ValueError("&, | and ~ need true/false values. Compare numbers first, as in (x > 0) & (age < 65)")


def _as_truth(value: Any) -> Any:
    """Return true/false values, or 0s and 1s, as true/false values. Return None for anything else."""
    if isinstance(value, bool):
        return np.bool_(value)
    if _kind(value) == "b":
        return value
    if _kind(value) in "iuf" and ((value == 0) | (value == 1) | np.isnan(value)).all():
        return _unknown_where(_missing_rows(value), value == 1)
    return None


def _bar(operation: str, *operands: Any) -> Any:
    """Compute an outermost `|`, which other packages use for fixed or random effects."""
    if any(_kind(operand) != "b" for operand in operands):
        raise ValueError(
            "there is no | for fixed or random effects. Add the group as a term, as in + C(site). "
            "For `or`, write I((a > 0) | (b > 0))"
        )
    return _logic(operation, *operands)


def _compare(operation: str, left: Any, right: Any) -> Any:
    _check_comparison(operation, left, right)
    _check_comparison(operation, right, left)
    truth = getattr(operator, operation)(_unrounded(left, right), _unrounded(right, left))
    return _unknown_where(_missing_rows(left, right), truth)


def _unrounded(column: Any, threshold: Any) -> Any:
    """Return the column with the threshold where only rounding sets it apart, so that 42.9 - 42.6 >= 0.3."""
    if _kind(column) != "f" or not _is_array(column) or not isinstance(threshold, int | float):
        return column
    is_at_threshold = at_threshold(np.asarray(column, dtype=float), threshold)
    if not is_at_threshold.any():
        return column
    column = column.copy()
    column[is_at_threshold] = threshold
    return column


def _check_comparison(operation: str, column: Any, value: Any) -> None:
    if isinstance(value, str) and _kind(column) in "biuf":
        raise ValueError(f"it compares numbers with the text {value!r}. Leave out the quotes")
    if isinstance(value, int | float) and _kind(column) == "O" and _holds_text(column):
        raise ValueError(f"it compares text with the number {value!r}. Put the value in quotes")
    if operation not in ("eq", "ne") and _kind(column) in "OU":
        _require_order(column, value)


def _require_order(column: Any, value: Any) -> None:
    """Refuse words that have no order of their own, which Python would compare alphabetically."""
    if getattr(column.dtype, "ordered", False):
        levels = column.dtype.categories
        if isinstance(value, str) and value not in levels:
            raise ValueError(f"{value!r} is not one of the ordered levels ({listing(levels)})")
        return
    cells = pd.unique(np.ravel(np.asarray(column, dtype=object)))
    texts = [cell for cell in cells if isinstance(cell, str)]
    if not all(map(_SORTS_AS_TEXT.fullmatch, texts)):
        raise ValueError(
            "these words have no order. Make the column an ordered factor (categorical), or name each value "
            'that counts, as in (x == "a") | (x == "b")'
        )


def _holds_text(column: Any) -> bool:
    cells = column.dtype.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    return pd.api.types.infer_dtype(cells) == "string"


# Calls


def _method(name: str, subject: Any, /, *arguments: Any, **keywords: Any) -> Any:
    """Call `subject.name(...)`. A column counts as the first argument, so its missing values are seen."""
    if not _is_array(subject):
        return _call(getattr(subject, name), *arguments, **keywords)

    def method(column: Any, /, *arguments: Any, **keywords: Any) -> Any:
        return getattr(column, name)(*arguments, **keywords)

    method.__name__ = name
    return _call(method, subject, *arguments, **keywords)


def _call(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    if function is patsy.builtins.I or function is patsy.builtins.C:
        return function(*arguments, **keywords)
    _check_call(function, arguments, keywords)
    if function is np.select and _missing_rows(*arguments[0]) is not None:
        return _select(arguments, keywords)
    missing = _missing_rows(*arguments)
    if missing is None:
        return _call_without_overflow(function, arguments, keywords)
    if function is np.where and len(arguments) == 3:
        return _where(*arguments)
    return _call_with_missing(function, arguments, keywords, missing)


def _check_call(function: Callable[..., Any], arguments: Sequence[Any], keywords: dict[str, Any]) -> None:
    refuse_wide_basis(function, arguments, keywords)
    # A ufunc would take one more argument as the array to write its result to.
    if isinstance(function, np.ufunc) and len(arguments) > function.nin:
        raise ValueError(f"{function.__name__} takes {function.nin} argument(s) here")


def _call_with_missing(
    function: Callable[..., Any], arguments: Sequence[Any], keywords: dict[str, Any], missing: np.ndarray
) -> Any:
    """A function that missing values stop or spoil, such as a spline, is given the complete rows alone."""
    # An error that is no fault of the missing values is raised again by the second call.
    with contextlib.suppress(Exception):
        result = _call_without_overflow(function, arguments, keywords)
        if _kind(result) == "b" and getattr(function, "__name__", "") not in _ANSWER_FOR_MISSING:
            is_by_row = np.shape(result) == missing.shape
            return _unknown_where(missing, result) if is_by_row else result
        if not np.all(pd.isna(result)):
            return result
    complete = [_without_missing_rows(argument, missing) for argument in arguments]
    result = _call_without_overflow(function, complete, keywords)
    return _with_missing_rows(result, missing)


def _call_without_overflow(
    function: Callable[..., Any], arguments: Sequence[Any], keywords: dict[str, Any]
) -> Any:
    """A ufunc computes in floats. Any other function does so only where its integers would have wrapped."""

    def call_on_floats(kinds: str) -> Any:
        floats = [as_float(argument, kinds) for argument in arguments]
        return function(*floats, **keywords)

    if isinstance(function, np.ufunc):
        refuse_huge_result(function.__name__, arguments)
        with contextlib.suppress(TypeError):  # some take only integers
            result = call_on_floats("biu")
            return _as_whole(result) if _are_integers(arguments) else result

    result = function(*arguments, **keywords)
    if _kind(result) in "iu" and any(_kind(argument) in "iu" for argument in arguments):
        with contextlib.suppress(Exception):  # it may take only integers
            in_floats = call_on_floats("iu")
            if np.abs(in_floats).max() >= _BEYOND_INT64:
                return in_floats
    return result


def _where(condition: Any, then: Any, otherwise: Any) -> pd.Series:
    """Compute `np.where`. It is missing where the condition is, or the branch that is taken."""
    condition = as_float(condition)
    chosen = np.where(condition, as_float(then), as_float(otherwise))
    is_unknown = np.isnan(np.broadcast_to(condition, chosen.shape))
    return pd.Series(chosen).mask(is_unknown)


def _select(arguments: Sequence[Any], keywords: dict[str, Any]) -> Any:
    """Compute `np.select(conditions, choices, default)` as nested calls of `_where`, innermost first."""
    chosen = arguments[2] if len(arguments) > 2 else keywords.get("default", 0)
    branches = list(zip(*arguments[:2], strict=True))
    for condition, then in reversed(branches):
        chosen = _where(condition, then, chosen)
    return chosen


def _without_missing_rows(argument: Any, missing: np.ndarray) -> Any:
    if np.shape(argument)[:1] != missing.shape or not _is_array(argument):
        return argument
    kept = argument[~missing]
    if _kind(kept) == "b":
        kept = kept.astype(bool)
    if isinstance(kept, pd.Series):
        kept = kept.reset_index(drop=True)
    return kept


def _with_missing_rows(result: Any, missing: np.ndarray) -> Any:
    """Spread a result for the complete rows over all rows. One that isn't by row is left as it is."""
    complete_rows = np.flatnonzero(~missing)
    if np.shape(result)[:1] != complete_rows.shape:
        return result
    all_rows = range(len(missing))
    if np.ndim(result) > 1:
        table = pd.DataFrame(np.asarray(result), index=complete_rows)
        return table.reindex(all_rows).to_numpy()
    column = pd.Series(result, dtype="boolean" if _kind(result) == "b" else None)
    return column.set_axis(complete_rows).reindex(all_rows)


HELPERS: dict[str, Callable[..., Any]] = {
    "_arithmetic": _arithmetic,
    "_logic": _logic,
    "_bar": _bar,
    "_compare": _compare,
    "_method": _method,
    "_call": _call,
}
"""The names that routed code needs."""
