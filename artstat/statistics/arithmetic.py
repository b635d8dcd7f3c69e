"""What a formula's code computes: the same however a column is stored, and with missing values as in R.

Left to NumPy, integers wrap, True + True is True, `|` works on bits, and NaN > 0 is False.
"""

import ast
import contextlib
import functools
import operator
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from artstat.data.values import EXACT_IN_FLOAT
from artstat.errors import listing
from artstat.statistics.huge_values import refuse_huge_result, refuse_wide_basis

_ARITHMETIC: dict[type, str] = {
    **{ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow"},
    **{ast.FloorDiv: "floordiv", ast.Mod: "mod", ast.USub: "neg", ast.LShift: "lshift"},
}
_LOGIC = {ast.BitAnd: "and_", ast.BitOr: "or_", ast.BitXor: "xor", ast.Invert: "invert"}
_COMPARISONS = {ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}
_ANSWER_FOR_MISSING = {"isna", "isnull", "isnan", "notna", "notnull", "isfinite", "isin", "fillna"}
_SORTS_AS_TEXT = re.compile(r"\d{4}-\d\d(-\d\d([T ].*)?)?|\d\d:\d\d(:[\d.]+)?")
"""Dates that are written year first, and times on a 24-hour clock."""


def evaluated(code: str, names: Mapping[str, Any]) -> Any:
    with np.errstate(all="ignore"):
        return eval(_compiled(code), {**names, **HELPERS})


@functools.lru_cache(maxsize=256)
def _compiled(code: str) -> Any:
    return compile(routed(code), "<formula>", "eval")


def routed(code: str, left_alone: Collection[str] = ()) -> str:
    """The code with its operators, and its calls but those `left_alone`, going through `HELPERS`."""
    return ast.unparse(_Routing(left_alone).visit(ast.parse(code, mode="eval")))


class _Routing(ast.NodeTransformer):
    def __init__(self, left_alone: Collection[str]) -> None:
        self.left_alone = left_alone

    def visit_Expression(self, tree: ast.Expression) -> ast.AST:
        match tree.body:
            case ast.BinOp(left, ast.BitOr(), right):
                return self._helper("_bar", "or_", left, right)
        return self.generic_visit(tree)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        return self._operator(node, node.op, node.left, node.right)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        return self._operator(node, node.op, node.operand)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        if len(node.ops) > 1:
            return self.generic_visit(node)
        return self._operator(node, node.ops[0], node.left, *node.comparators)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        match node.func:
            case ast.Attribute(value=subject, attr=method):
                return ast.Call(
                    ast.Name("_method"), [ast.Constant(method), subject, *node.args], node.keywords
                )
            case ast.Name(id=name) if name in self.left_alone:
                return node
        return ast.Call(ast.Name("_call"), [node.func, *node.args], node.keywords)

    def _operator(self, node: ast.expr, op: ast.AST, *operands: ast.expr) -> ast.AST:
        for helper, names in (("_arithmetic", _ARITHMETIC), ("_logic", _LOGIC), ("_compare", _COMPARISONS)):
            if type(op) in names:
                return self._helper(helper, names[type(op)], *operands)  # type: ignore[index]
        return self.generic_visit(node)

    def _helper(self, helper: str, operation: str, *operands: ast.expr) -> ast.expr:
        return ast.Call(ast.Name(helper), [ast.Constant(operation), *map(self.visit, operands)], [])


def _kind(value: Any) -> str:
    """NumPy's letter for an array's type; a space for anything else."""
    return getattr(getattr(value, "dtype", None), "kind", " ")


def as_float(value: Any, kinds: str = "biu") -> Any:
    if _kind(value) not in kinds:
        return value
    if isinstance(value, pd.Series):
        return pd.Series(value.to_numpy(dtype=float, na_value=np.nan), index=value.index, copy=False)
    return value.astype(float)


def _missing(*values: Any) -> np.ndarray | None:
    """The rows in which any of these columns is missing; None if there are none."""
    columns = [value for value in values if isinstance(value, pd.Series | np.ndarray) and value.ndim == 1]
    gaps = [gap for column in columns if (gap := np.asarray(pd.isna(column))).any()]
    return np.logical_or.reduce(gaps) if len({len(gap) for gap in gaps}) == 1 else None


def _unknown_in(truth: Any, missing: np.ndarray | None) -> Any:
    return truth if missing is None else pd.Series(truth, dtype="boolean").mask(missing)


def _arithmetic(operation: str, *operands: Any) -> Any:
    refuse_huge_result(operation, operands)
    whole = all(isinstance(x, int) or _kind(x) in "iu" for x in operands) and operation != "truediv"
    cannot_wrap = whole and operation in ("mod", "floordiv", "lshift")
    result = getattr(operator, operation)(*(operands if cannot_wrap else map(as_float, operands)))
    return _as_whole(result) if whole else result


def _as_whole(result: Any) -> Any:
    """Whole numbers stay whole where they can, as they may go on to be positions or text."""
    fits = _kind(result) == "f" and ((np.abs(result) < EXACT_IN_FLOAT) & (result % 1 == 0)).all()
    return result.astype(np.int64) if fits else result


def _truth(value: Any) -> Any:
    """True/false values, or 0s and 1s, as the former. None for anything else."""
    if isinstance(value, bool) or _kind(value) == "b":
        return np.bool_(value) if isinstance(value, bool) else value
    if _kind(value) in "iuf" and ((value == 0) | (value == 1) | np.isnan(value)).all():
        return _unknown_in(value == 1, _missing(value))
    return None


def _logic(operation: str, *operands: Any) -> Any:
    truths = [_truth(operand) for operand in operands]
    if all(truth is not None for truth in truths):
        return getattr(operator, operation)(*truths)
    if operation == "xor":
        return _arithmetic("pow", *operands)
    if any(type(operand) is int for operand in operands):  # a mask of bits, as in flags & 4
        return getattr(operator, operation)(*map(_as_whole, operands))
    raise ValueError("&, | and ~ need true/false values. Compare numbers first, as in (x > 0) & (age < 65)")


def _bar(operation: str, *operands: Any) -> Any:
    if any(_kind(operand) != "b" for operand in operands):
        raise ValueError(
            "there is no | for fixed or random effects. Add the group as a term, as in + C(site). "
            "For `or`, write I((a > 0) | (b > 0))"
        )
    return _logic(operation, *operands)


def _compare(operation: str, left: Any, right: Any) -> Any:
    for column, value in ((left, right), (right, left)):
        if isinstance(value, str) and _kind(column) in "biuf":
            raise ValueError(f"it compares numbers with the text {value!r}. Leave out the quotes")
        if isinstance(value, int | float) and _kind(column) == "O" and _holds_text(column):
            raise ValueError(f"it compares text with the number {value!r}. Put the value in quotes")
        if operation not in ("eq", "ne") and _kind(column) in "OU":
            _require_order(column, value)
    return _unknown_in(getattr(operator, operation)(left, right), _missing(left, right))


def _require_order(column: Any, value: Any) -> None:
    """Left to Python, words would be compared alphabetically."""
    if getattr(column.dtype, "ordered", False):
        levels = column.dtype.categories
        if isinstance(value, str) and value not in levels:
            raise ValueError(f"{value!r} is not one of the ordered levels ({listing(levels)})")
        return
    cells = pd.unique(np.ravel(np.asarray(column, dtype=object)))
    if any(isinstance(cell, str) and not _SORTS_AS_TEXT.fullmatch(cell) for cell in cells):
        raise ValueError(
            "these words have no order. Make the column an ordered factor (categorical), or name each value "
            'that counts, as in (x == "a") | (x == "b")'
        )


def _holds_text(column: Any) -> bool:
    cells = column.dtype.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    return pd.api.types.infer_dtype(cells) == "string"


def _method(name: str, subject: Any, /, *arguments: Any, **keywords: Any) -> Any:
    if not isinstance(subject, pd.Series | np.ndarray):
        return _call(getattr(subject, name), *arguments, **keywords)

    def method(column: Any, /, *arguments: Any, **keywords: Any) -> Any:
        return getattr(column, name)(*arguments, **keywords)

    method.__name__ = name
    return _call(method, subject, *arguments, **keywords)


def _call(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """A function that missing values stop or spoil, such as a spline, is given the complete rows alone."""
    if function is patsy.builtins.I or function is patsy.builtins.C:
        return function(*arguments, **keywords)
    refuse_wide_basis(function, arguments, keywords)
    if isinstance(function, np.ufunc) and len(arguments) > function.nin:
        raise ValueError(f"{function.__name__} takes {function.nin} argument(s) here")
    if function is np.select and _missing(*arguments[0]) is not None:
        chosen = arguments[2] if len(arguments) > 2 else keywords.get("default", 0)
        for condition, then in reversed(list(zip(*arguments[:2], strict=True))):
            chosen = _where(condition, then, chosen)
        return chosen
    missing = _missing(*arguments)
    if missing is None:
        return _without_wrapping(function, arguments, keywords)
    if function is np.where and len(arguments) == 3:
        return _where(*arguments)
    with contextlib.suppress(Exception):  # if it is no fault of the missing values, it is raised again below
        result = _without_wrapping(function, arguments, keywords)
        if _kind(result) == "b" and getattr(function, "__name__", "") not in _ANSWER_FOR_MISSING:
            return _unknown_in(result, missing) if np.shape(result) == missing.shape else result
        if not np.all(pd.isna(result)):
            return result
    complete = [_complete(argument, missing) for argument in arguments]
    return _with_gaps(_without_wrapping(function, complete, keywords), missing)


def _without_wrapping(function: Callable[..., Any], arguments: Any, keywords: dict[str, Any]) -> Any:
    def on_floats(kinds: str) -> Any:
        return function(*(as_float(argument, kinds) for argument in arguments), **keywords)

    if isinstance(function, np.ufunc):
        refuse_huge_result(function.__name__, arguments)
        with contextlib.suppress(TypeError):  # some take only integers
            whole = all(isinstance(x, int) or _kind(x) in "iu" for x in arguments)
            return _as_whole(on_floats("biu")) if whole else on_floats("biu")
    result = function(*arguments, **keywords)
    if _kind(result) in "iu" and any(_kind(argument) in "iu" for argument in arguments):
        with contextlib.suppress(Exception):
            if np.abs(wide := on_floats("iu")).max() >= 2.0**63:
                return wide
    return result


def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    """Missing where the condition is, or the branch that it takes."""
    condition = as_float(condition)
    chosen = np.where(condition, as_float(then), as_float(otherwise))
    return pd.Series(chosen).mask(np.isnan(np.broadcast_to(condition, chosen.shape)))


def _complete(argument: Any, missing: np.ndarray) -> Any:
    if np.shape(argument)[:1] != missing.shape or not isinstance(argument, pd.Series | np.ndarray):
        return argument
    kept = argument[~missing]
    kept = kept.astype(bool) if _kind(kept) == "b" else kept
    return kept.reset_index(drop=True) if isinstance(kept, pd.Series) else kept


def _with_gaps(result: Any, missing: np.ndarray) -> Any:
    present = np.flatnonzero(~missing)
    if np.shape(result)[:1] != present.shape:
        return result
    if np.ndim(result) > 1:
        return pd.DataFrame(np.asarray(result), index=present).reindex(range(len(missing))).to_numpy()
    column = pd.Series(result, dtype="boolean" if _kind(result) == "b" else None)
    return column.set_axis(present).reindex(range(len(missing)))


HELPERS = {helper.__name__: helper for helper in (_arithmetic, _logic, _bar, _compare, _method, _call)}
