"""Evaluating a formula's factors, and multiplying them into columns with patsy's coding."""

from __future__ import annotations

import ast
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from artstat.errors import DataError
from artstat.language.formula import Formula

BUILTINS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "floor", "abs")},
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "np": np,
    "pd": pd,
}
_MOST_NUMBERS = 3 * 10**8

Coding = list[list[tuple[str, np.ndarray | None]]]
"""Groups of columns. Each is the product of some factors, a categorical one through its contrast matrix."""


@dataclass(frozen=True)
class Factor:
    """Numbers of shape (..., rows, columns); or, with `levels`, codes of shape (..., rows)."""

    values: np.ndarray
    levels: tuple[Any, ...] | None = None
    contrast: Any = None

    def take(self, rows: np.ndarray) -> Factor:
        return Factor(self.values[rows], self.levels, self.contrast)

    @property
    def columns(self) -> list[np.ndarray]:
        return list(self.values.T) if self.levels is None else [self.values]


def names_in(code: str) -> list[str]:
    return [node.id for node in ast.walk(ast.parse(code, mode="eval")) if isinstance(node, ast.Name)]


def evaluate(
    formula: Formula,
    code: str,
    data: Mapping[str, Any],
    namespace: dict[str, Any],
    declared: Mapping[str, Any],
    n_rows: int,
) -> Factor:
    """A factor from scratch: a stateful transform learns from `data` alone.

    `declared` gives the levels of the aliases that have some, for C() to use in place of those that occur.
    """
    try:
        if code in data:
            result = data[code]
        else:
            # Some functions write to their argument, such as Series.median in pandas 2.1.
            data = {name: data[name].copy() for name in names_in(code) if name in data}
            factor, state = patsy.EvalFactor(code), {}  # type: ignore[var-annotated]
            with np.errstate(all="ignore"):
                for sweep in range(
                    factor.memorize_passes_needed(state, patsy.EvalEnvironment([BUILTINS, namespace]))
                ):
                    factor.memorize_chunk(state, sweep, data)
                    factor.memorize_finish(state, sweep)
                result = factor.eval(state, data)
        found = _as_factor(result, declared.get(wrapped_in_c(code)))
        if len(found.values) != n_rows:
            raise ValueError(f"it gives {len(found.values)} values for {n_rows} rows")
    except Exception as error:  # the formula can call anything
        cause = error.__cause__ or getattr(error, "message", error)
        raise DataError(formula.readable(f"The formula's term {code} can't be computed: {cause}.")) from error
    return found


def wrapped_in_c(code: str) -> str:
    match ast.parse(code, mode="eval").body:
        case ast.Call(func=ast.Name(id="C"), args=[ast.Name(id=name), *_]):
            return name
    return ""


def _as_factor(result: Any, declared: Any) -> Factor:
    boxed = hasattr(result, "contrast")  # what C() returns
    levels, contrast = (result.levels, result.contrast) if boxed else (None, None)
    cells = result.data if boxed else result
    levels = declared if levels is None else levels
    if levels is None and isinstance(getattr(cells, "dtype", None), pd.CategoricalDtype):
        levels = cells.dtype.categories
    cells = np.asarray(cells)
    if cells.dtype.kind in "Mm" and not boxed:
        cells = cells.astype(f"{cells.dtype.kind}8[us]").astype(float) / 864e8  # days
    if cells.dtype.kind in "iuf" and levels is None and not boxed:
        return Factor(cells.astype(float).reshape(len(cells), -1))
    if levels is None:
        levels = [False, True] if cells.dtype.kind == "b" else _sorted(pd.unique(cells[pd.notna(cells)]))
    codes = pd.Index(list(levels), dtype=object).get_indexer(pd.Index(cells.astype(object), dtype=object))
    if (stray := (codes < 0) & pd.notna(cells)).any():
        raise ValueError(f"the value {cells[stray.argmax()]!r} is not among its levels")
    return Factor(codes, tuple(levels), contrast)


def _sorted(levels: np.ndarray) -> list[Any]:
    try:
        return sorted(levels)
    except TypeError:
        return sorted(levels, key=str)


def is_row_wise(code: str, aliases: Collection[str]) -> bool:
    """Whether a row's value surely depends on that row alone. Anything unfamiliar counts as not."""

    def row_wise(node: ast.expr) -> bool:
        if not any(isinstance(part, ast.Name) and part.id in aliases for part in ast.walk(node)):
            return True
        match node:
            case ast.Name():
                return True
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                return (
                    not isinstance(op, ast.MatMult | ast.In | ast.NotIn)
                    and row_wise(left)
                    and row_wise(right)
                )
            case ast.UnaryOp(operand=operand):
                return row_wise(operand)
            case ast.Call(
                func=ast.Attribute(value=subject, attr="isin" | "map"),
                args=[ast.List() | ast.Dict() as table],
            ):
                return row_wise(subject) and not set(names_in(ast.unparse(table))) & set(aliases)
            case ast.Call(func=function, args=args, keywords=keywords):
                name = ast.unparse(function)
                target = getattr(np, name[3:], None) if name.startswith("np.") else BUILTINS.get(name)
                known = name in ("I", "C", "np.where") or (
                    isinstance(target, np.ufunc) and target.signature is None
                )
                return known and all(map(row_wise, [*args, *(keyword.value for keyword in keywords)]))
        return False

    return row_wise(ast.parse(code, mode="eval").body)


def coding(terms: Collection[tuple[str, ...]], factors: Mapping[str, Factor]) -> dict[frozenset[str], Coding]:
    """How patsy would code each of these terms, taken together."""
    sample = {
        code: np.zeros((1, f.values.shape[-1]))
        if f.levels is None
        else patsy.builtins.C(list(f.levels[:1]), f.contrast, f.levels)
        for code, f in factors.items()
    }
    lookups = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders([lookups], lambda: iter([sample]), patsy.EvalEnvironment([{}]))
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise DataError(f"The formula's terms can't be coded: {getattr(error, 'message', error)}.") from error
    return {
        frozenset(factor.name() for factor in term.factors): [
            [(f.name(), getattr(part.contrast_matrices.get(f), "matrix", None)) for f in part.factors]
            for part in parts
        ]
        for term, parts in info.term_codings.items()
    }


def build(groups: Coding, factors: Mapping[str, Factor], shape: tuple[int, ...]) -> np.ndarray:
    """The model's columns, with shape (*shape, columns)."""
    blocks = [np.zeros((*shape, 0))]
    for group in groups:
        block = np.ones((*shape, 1))
        for code, contrast in group:
            values = factors[code].values
            if block.size * (values if contrast is None else contrast).shape[-1] > _MOST_NUMBERS:
                raise DataError(
                    "The formula makes too many columns to fit in memory. Is an id among its terms?"
                )
            columns = values if contrast is None else contrast[values]
            block = (columns[..., :, None] * block[..., None, :]).reshape(*shape, -1)
        blocks.append(block)
    return np.concatenate(blocks, axis=-1)
