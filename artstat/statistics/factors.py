"""Evaluating a formula's factors, and multiplying them into columns with patsy's coding."""

from __future__ import annotations

import ast
import functools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from artstat.errors import DataError
from artstat.language.formula import Formula
from artstat.statistics.arithmetic import as_float, evaluated
from artstat.statistics.scores import rank, surv
from artstat.statistics.sizes import Extent

BUILTINS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "floor", "abs")},
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "np": np,
    "pd": pd,
}
_MOST_NUMBERS = 3 * 10**8
_FEW_LEVELS = 100
"""The contrasts of more take too much memory to keep."""


def factor(x: Any, levels: Any = None) -> Any:
    return patsy.builtins.C(x, levels=levels)


def poly(x: Any, degree: int = 1, raw: bool = False) -> np.ndarray:
    """R's: the powers of `x` up to `degree`, made orthonormal and free of the constant unless `raw`."""
    x = np.asarray(x, dtype=float)
    if raw:
        return x[:, None] ** np.arange(1, degree + 1)
    if not 1 <= degree < len(np.unique(x)):
        raise ValueError("the degree must be at least 1, and less than the number of distinct values")
    centred = x - x.mean()
    basis, triangle = np.linalg.qr(np.vander(centred / np.abs(centred).max(), degree + 1, increasing=True))
    return (basis * np.sign(np.diag(triangle)))[:, 1:]


def as_date(x: pd.Series) -> pd.Series:
    """Times of day are kept. Only the order year, month, day is read, as any other would be a guess."""
    try:
        times = pd.to_datetime(x, format="ISO8601", utc=True)
        return getattr(times, "dt", times).tz_localize(None)
    except ValueError:
        raise ValueError(
            'its dates must be written as 2024-03-31. For others, use pd.to_datetime(x, format="%d/%m/%Y")'
        ) from None


FROM_R = {"factor": factor, "poly": poly, "as_date": as_date, "rank": rank, "Surv": surv}
"""A caller's own function of the same name comes first."""

Coding = list[list[tuple[str, np.ndarray | None]]]
"""Groups of columns. Each is the product of some factors, a categorical one through its contrast matrix."""


@dataclass(frozen=True)
class Factor:
    """Numbers of shape (..., rows, columns); or, with `levels`, codes of shape (..., rows)."""

    values: np.ndarray
    levels: tuple[Any, ...] | None = None
    contrast: Any = None
    ordered: bool = False
    """Whether the user gave its levels an order."""

    def take(self, rows: np.ndarray) -> Factor:
        return Factor(self.values[rows], self.levels, self.contrast, self.ordered)

    @property
    def columns(self) -> list[np.ndarray]:
        return list(self.values.T) if self.levels is None else [self.values]

    @property
    def numbers(self) -> np.ndarray:
        """Its first column, or its codes. Missing is NaN."""
        return self.columns[0] if self.levels is None else np.where(self.values < 0, np.nan, self.values)


def extents(factors: Mapping[str, Factor]) -> dict[str, Extent]:
    return {
        code: Extent(f.values.shape[-1], False) if f.levels is None else Extent(len(f.levels) - 1, True)
        for code, f in factors.items()
    }


@functools.lru_cache(maxsize=1024)
def names_in(code: str) -> tuple[str, ...]:
    return tuple(node.id for node in ast.walk(ast.parse(code, mode="eval")) if isinstance(node, ast.Name))


def texts_in(code: str) -> list[str]:
    constants = (
        node.value for node in ast.walk(ast.parse(code, mode="eval")) if isinstance(node, ast.Constant)
    )
    return [value for value in constants if isinstance(value, str)]


def compared_by_order(code: str) -> list[str]:
    """The names that it compares with text by <, <=, > or >=."""
    found = []
    for node in ast.walk(ast.parse(code, mode="eval")):
        match node:
            case ast.Compare(left, [ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE()], [right]):
                match left, right:
                    case (ast.Name(name), ast.Constant(str())) | (ast.Constant(str()), ast.Name(name)):
                        found.append(name)
    return found


def evaluate(
    formula: Formula,
    code: str,
    data: Mapping[str, Any],
    namespace: dict[str, Any],
    declared: Mapping[str, Any],
    n_rows: int,
) -> Factor:
    """A factor from scratch: a stateful transform learns from `data` alone. Missing is NaN, or code -1.

    `declared` gives the levels of the aliases that have some, for C() to use in place of those that occur.
    """
    try:
        if code in data:
            result = data[code]
        else:
            # Some functions write to their argument, such as Series.median in pandas 2.1.
            data = {name: data[name].copy() for name in names_in(code) if name in data}
            result = evaluated(code, {**FROM_R, **namespace, **BUILTINS, **data})
        found = _as_factor(result, declared.get(wrapped_in_c(code)))
        if len(found.values) != n_rows:
            raise ValueError(f"it gives {len(found.values)} values for {n_rows} rows")
    except Exception as error:  # the formula can call anything
        cause = error.__cause__ or getattr(error, "message", error)
        raise DataError(formula.readable(f"The formula's term {code} can't be computed: {cause}.")) from error
    return found


def wrapped_in_c(code: str) -> str:
    match ast.parse(code, mode="eval").body:
        case ast.Call(func=ast.Name(id="C" | "factor"), args=[ast.Name(id=name), *_]):
            return name
    return ""


def _as_factor(result: Any, declared: Any) -> Factor:
    boxed = hasattr(result, "contrast")  # what C() returns
    levels, contrast = (result.levels, result.contrast) if boxed else (None, None)
    cells = result.data if boxed else result
    ordered = levels is not None or bool(getattr(getattr(cells, "dtype", None), "ordered", False))
    levels = declared if levels is None else levels
    if levels is None and isinstance(getattr(cells, "dtype", None), pd.CategoricalDtype):
        levels = cells.dtype.categories
    if isinstance(getattr(cells, "dtype", None), pd.BooleanDtype):
        levels, cells = levels or [False, True], as_float(cells)
    if isinstance(getattr(cells, "dtype", None), pd.DatetimeTZDtype):
        cells = pd.DatetimeIndex(cells).tz_convert(None)
    cells = np.asarray(cells)
    if cells.dtype.kind in "Mm" and not boxed:
        cells = (cells - np.zeros(1, dtype=cells.dtype)) / np.timedelta64(1, "D")
    if cells.dtype.kind in "iuf" and levels is None and not boxed:
        return Factor(cells.astype(float).reshape(len(cells), -1))
    if levels is None and cells.dtype.kind == "f":
        cells = _as_printed(cells)
    if levels is None:
        levels = [False, True] if cells.dtype.kind == "b" else _sorted(pd.unique(cells[pd.notna(cells)]))
    if all(isinstance(level, bool) for level in levels) and cells.dtype.kind == "f":
        return Factor(
            np.select([cells == level for level in levels], range(len(levels)), -1), tuple(levels), contrast
        )
    codes = pd.Index(list(levels), dtype=object).get_indexer(pd.Index(cells.astype(object), dtype=object))
    if (stray := (codes < 0) & pd.notna(cells)).any():
        raise ValueError(f"the value {cells[stray.argmax()]!r} is not among its levels")
    return Factor(codes, tuple(levels), contrast, ordered)


def _as_printed(numbers: np.ndarray) -> np.ndarray:
    """To 15 digits, as R's factor() takes them, so that 0.1 + 0.2 is the level 0.3. Ids stay whole."""
    slots, distinct = pd.factorize(numbers, use_na_sentinel=False)
    return np.array([x if x.is_integer() else float(f"{x:.15g}") for x in distinct.tolist()])[slots]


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
                known = name in ("I", "C", "factor", "np.where") or (
                    isinstance(target, np.ufunc) and target.signature is None
                )
                return known and all(map(row_wise, [*args, *(keyword.value for keyword in keywords)]))
        return False

    return row_wise(ast.parse(code, mode="eval").body)


def coding(terms: Collection[tuple[str, ...]], factors: Mapping[str, Factor]) -> dict[frozenset[str], Coding]:
    """How patsy would code each of these terms, taken together."""
    if not all(map(_is_usual, factors.values())):
        return _coding(terms, factors)
    shapes = (
        (code, len(f.levels or ()), 0 if f.levels else f.values.shape[-1]) for code, f in factors.items()
    )
    return _usual_coding(tuple(terms), tuple(shapes))


def _is_usual(f: Factor) -> bool:
    return f.contrast is None and (f.levels is None or 0 < len(f.levels) <= _FEW_LEVELS)


@functools.lru_cache(maxsize=32)
def _usual_coding(
    terms: tuple[tuple[str, ...], ...], shapes: tuple[tuple[str, int, int], ...]
) -> dict[frozenset[str], Coding]:
    """From each factor's numbers of levels and of columns. Simulations ask again and again."""
    like = {
        code: Factor(np.zeros(1), tuple(range(levels))) if levels else Factor(np.zeros((1, columns)))
        for code, levels, columns in shapes
    }
    return _coding(terms, like)


def _coding(
    terms: Collection[tuple[str, ...]], factors: Mapping[str, Factor]
) -> dict[frozenset[str], Coding]:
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


def width(group: list[tuple[str, np.ndarray | None]], factors: Mapping[str, Factor]) -> int:
    return math.prod((factors[code].values if matrix is None else matrix).shape[-1] for code, matrix in group)


def build(groups: Coding, factors: Mapping[str, Factor], shape: tuple[int, ...]) -> np.ndarray:
    """The model's columns, with shape (*shape, columns)."""
    if math.prod(shape) * max((width(group, factors) for group in groups), default=0) > _MOST_NUMBERS:
        raise DataError("The formula makes too many columns to fit in memory. Is an id among its terms?")
    blocks = [np.zeros((*shape, 0))]
    for group in groups:
        block = np.ones((*shape, 1))
        for code, contrast in group:
            values = factors[code].values
            columns = values if contrast is None else contrast[values]
            block = (columns[..., :, None] * block[..., None, :]).reshape(*shape, -1)
        blocks.append(block)
    return np.concatenate(blocks, axis=-1)
