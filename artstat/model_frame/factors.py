"""A formula's factors: the functions that their code may call, what the code reads, and its values.

As in patsy, a term is a product of factors, and a factor is a piece of Python code such as `np.log(age)`.
In that code each column goes by a plain alias.
"""

from __future__ import annotations

import ast
import functools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from artstat.errors import DataError
from artstat.language.formula import Formula
from artstat.language.text import composed
from artstat.model_frame.arithmetic import as_float, evaluated
from artstat.model_frame.precision import precision_of
from artstat.model_frame.rounding import with_ties_restored
from artstat.model_frame.sizes import Extent

# The functions that a formula may call

_FROM_NUMPY = ("log", "log2", "log10", "log1p", "exp", "sqrt", "floor", "abs")
BUILTINS: dict[str, Any] = {
    **{name: getattr(np, name) for name in _FROM_NUMPY},
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "np": np,
    "pd": pd,
}
"""These names mean the same in every formula, whatever the caller has defined."""


def factor(x: Any, levels: Any = None) -> Any:
    """Mark `x` as categorical, as R's factor() does."""
    return patsy.builtins.C(x, levels=levels)


def poly(x: Any, degree: int = 1, raw: bool = False) -> np.ndarray:
    """Return the powers of `x` up to `degree`, as R does: orthonormal and centred, unless `raw`."""
    x = np.asarray(x, dtype=float)
    if raw:
        return x[:, None] ** np.arange(1, degree + 1)
    if not 1 <= degree < len(np.unique(x)):
        raise ValueError("the degree must be at least 1, and less than the number of distinct values")
    centred = x - x.mean()
    powers = np.vander(centred / np.abs(centred).max(), degree + 1, increasing=True)
    basis, triangle = np.linalg.qr(powers)
    basis = basis * np.sign(np.diag(triangle))  # gives each polynomial a positive leading coefficient
    return basis[:, 1:]


def as_date(x: pd.Series) -> pd.Series:
    """Read text as dates and times. Only the order year, month, day is read, as any other is a guess."""
    try:
        times = pd.to_datetime(x, format="ISO8601", utc=True)
        return getattr(times, "dt", times).tz_localize(None)  # a single date has no `dt`
    except ValueError:
        raise ValueError(
            'its dates must be written as 2024-03-31. For others, use pd.to_datetime(x, format="%d/%m/%Y")'
        ) from None


def rank(x: Any) -> np.ndarray:
    """Return the midranks of `x`. As a formula's whole left side, rank() is computed by `response.py`."""
    column = pd.Series(x)
    if column.dtype.kind == "O" and not getattr(column.dtype, "ordered", False):
        raise ValueError("words have no order. Make the column an ordered factor (categorical)")
    if column.dtype.kind == "f":
        values = column.to_numpy(dtype=float, na_value=np.nan)
        column = pd.Series(with_ties_restored(values, precision_of(values)))
    return column.rank().to_numpy()


def surv(*_: Any, **__: Any) -> None:
    """Refuse Surv() inside other code. As a formula's whole left side, it is computed by `response.py`."""
    raise ValueError("Surv(time, event) must be the whole left side of the formula")


def rmst(*_: Any, **__: Any) -> None:
    """Refuse rmst() inside other code, likewise."""
    raise ValueError("rmst(time, event, horizon) must be the whole left side of the formula")


def strata(*_: Any, **__: Any) -> None:
    """Refuse strata() inside other code. As a term, it is read by `strata.py`."""
    raise ValueError("strata() must be a term of its own, on the right of Surv() or rmst()")


FROM_R = {
    "factor": factor,
    "poly": poly,
    "as_date": as_date,
    "rank": rank,
    "Surv": surv,
    "rmst": rmst,
    "strata": strata,
}
"""A caller's own function of the same name comes before one of these."""


# What a factor's code reads


@functools.lru_cache(maxsize=1024)
def names_in(code: str) -> tuple[str, ...]:
    """Return the names in the code: those of columns, functions and constants."""
    return tuple(node.id for node in _nodes(code) if isinstance(node, ast.Name))


def functions_in(code: str) -> list[str]:
    """Return the names that the code calls."""
    calls = [node for node in _nodes(code) if isinstance(node, ast.Call)]
    return [call.func.id for call in calls if isinstance(call.func, ast.Name)]


def texts_in(code: str) -> list[str]:
    """Return the quoted texts in the code."""
    constants = [node.value for node in _nodes(code) if isinstance(node, ast.Constant)]
    return [composed(constant) for constant in constants if isinstance(constant, str)]


def compared_by_order(code: str) -> list[str]:
    """Return the names that the code compares with a text by <, <=, > or >=."""
    names = []
    for node in _nodes(code):
        match node:
            case ast.Compare(left, [ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE()], [right]):
                match left, right:
                    case (ast.Name(name), ast.Constant(str())) | (ast.Constant(str()), ast.Name(name)):
                        names.append(name)
    return names


def texts_equated_with(code: str, name: str) -> set[str]:
    """Return the texts that the code looks for in this column itself, by ==, != or isin."""
    texts: set[str] = set()
    for node in _nodes(code):
        match node:
            case ast.Compare(left, [ast.Eq() | ast.NotEq()], [right]):
                sides = [left, right]
            case ast.Call(ast.Attribute(subject, "isin"), arguments):
                sides = [subject, *arguments]
            case _:
                continue
        if any(isinstance(side, ast.Name) and side.id == name for side in sides):
            texts.update(texts_in(ast.unparse(node)))
    return texts


def wrapped_in_c(code: str) -> str:
    """Return x if the code is C(x, ...) or factor(x, ...), and otherwise ""."""
    match ast.parse(code, mode="eval").body:
        case ast.Call(func=ast.Name(id="C" | "factor"), args=[ast.Name(id=name), *_]):
            return name
    return ""


def is_row_wise(code: str, aliases: Collection[str]) -> bool:
    """Return whether a row's value surely depends on that row alone. Anything unfamiliar counts as not."""
    return _is_row_wise(ast.parse(code, mode="eval").body, aliases)


def _nodes(code: str) -> Iterator[ast.AST]:
    return ast.walk(ast.parse(code, mode="eval"))


def _is_row_wise(node: ast.expr, aliases: Collection[str]) -> bool:
    if isinstance(node, ast.Name) or not _reads_a_column(node, aliases):
        return True
    match node:
        case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
            if isinstance(sign, ast.MatMult | ast.In | ast.NotIn):
                return False
            return _is_row_wise(left, aliases) and _is_row_wise(right, aliases)
        case ast.UnaryOp(operand=operand):
            return _is_row_wise(operand, aliases)
        case ast.Call():
            return _is_row_wise_call(node, aliases)
    return False


def _is_row_wise_call(call: ast.Call, aliases: Collection[str]) -> bool:
    match call.func, call.args:
        case ast.Attribute(value=subject, attr="isin" | "map"), [ast.List() | ast.Dict() as table]:
            return _is_row_wise(subject, aliases) and not _reads_a_column(table, aliases)
    if not _is_elementwise(ast.unparse(call.func)):
        return False
    arguments = call.args + [keyword.value for keyword in call.keywords]
    return all(_is_row_wise(argument, aliases) for argument in arguments)


def _reads_a_column(node: ast.expr, aliases: Collection[str]) -> bool:
    return any(isinstance(part, ast.Name) and part.id in aliases for part in ast.walk(node))


def _is_elementwise(name: str) -> bool:
    if name in ("I", "C", "factor", "strata", "np.where"):
        return True
    function = BUILTINS.get(name)
    if name.startswith("np."):
        function = getattr(np, name.removeprefix("np."), None)
    # A ufunc with a signature, such as matmul, works on whole axes.
    return isinstance(function, np.ufunc) and function.signature is None


# A factor's values


@dataclass(frozen=True)
class Factor:
    """The values of one factor, which is numeric if it has no `levels`."""

    values: np.ndarray
    """Numbers of shape (rows, columns), with NaN for missing; or level codes of shape (rows,), with -1."""
    levels: tuple[Any, ...] | None = None
    contrast: Any = None
    """The contrast that the formula gave to C(), if any."""
    ordered: bool = False
    """Whether the user gave its levels an order."""

    def take(self, rows: np.ndarray) -> Factor:
        return Factor(self.values[rows], self.levels, self.contrast, self.ordered)

    @property
    def columns(self) -> list[np.ndarray]:
        """Its columns of numbers, or its one column of codes."""
        if self.levels is None:
            return list(self.values.T)
        return [self.values]

    @property
    def numbers(self) -> np.ndarray:
        """Its first column, or its codes, with NaN for missing."""
        if self.levels is None:
            return self.columns[0]
        return np.where(self.values < 0, np.nan, self.values)

    @property
    def levels_in_use(self) -> list[Any]:
        """The levels that some row has."""
        assert self.levels is not None
        counts = np.bincount(self.values[self.values >= 0], minlength=len(self.levels))
        return [level for level, count in zip(self.levels, counts, strict=True) if count]

    @property
    def is_number_or_truth(self) -> bool:
        """Whether it is numeric, or true/false."""
        return self.levels in (None, (False, True))

    @property
    def extent(self) -> Extent:
        if self.levels is None:
            return Extent(self.values.shape[-1], is_categorical=False)
        return Extent(len(self.levels) - 1, is_categorical=True)

    def undefined_rows(self) -> np.ndarray:
        """Return whether each row is missing or infinite."""
        if self.levels is None:
            return ~np.isfinite(self.values).all(axis=1)
        return self.values < 0


def evaluate(
    formula: Formula,
    code: str,
    data: Mapping[str, Any],
    namespace: dict[str, Any],
    declared: Mapping[str, Any],
    n_rows: int,
) -> Factor:
    """Compute a factor from scratch: a stateful transform, such as a spline, learns from `data` alone.

    `declared` gives the levels of the aliases that have some, for C() to use in place of those that occur.
    """
    try:
        result = _run(code, data, namespace)
        computed = _as_factor(result, declared.get(wrapped_in_c(code)))
        if len(computed.values) != n_rows:
            raise ValueError(f"it gives {len(computed.values)} values for {n_rows} rows")
    except Exception as error:  # the formula can call anything
        cause = error.__cause__ or getattr(error, "message", error)
        raise DataError(formula.readable(f"The formula's term {code} can't be computed: {cause}.")) from error
    return computed


def _run(code: str, data: Mapping[str, Any], namespace: dict[str, Any]) -> Any:
    if code in data:
        return data[code]
    # Some functions write to their argument, such as Series.median in pandas 2.1.
    own_columns = {name: data[name].copy() for name in names_in(code) if name in data}
    return evaluated(code, {**FROM_R, **namespace, **BUILTINS, **own_columns})


def _as_factor(result: Any, declared_levels: Any) -> Factor:
    cells = result
    given_levels = None
    contrast = None
    is_from_c = hasattr(result, "contrast")  # C() returns the cells in a box, with its arguments
    if is_from_c:
        cells = result.data
        given_levels = result.levels
        contrast = result.contrast

    dtype = getattr(cells, "dtype", None)
    ordered = given_levels is not None or bool(getattr(dtype, "ordered", False))
    levels = _known_levels(given_levels, declared_levels, dtype)
    cells = _as_array(cells, dtype)
    if not is_from_c:
        if cells.dtype.kind in "Mm":
            cells = _in_days(cells)
        if cells.dtype.kind in "iuf" and levels is None:
            return Factor(cells.astype(float).reshape(len(cells), -1))
    return _as_categorical(cells, levels, contrast, ordered)


def _known_levels(given: Any, declared: Any, dtype: Any) -> Any:
    """Return the levels that the formula, the design or the column's type gives, in that order, or None."""
    levels = declared if given is None else given
    if isinstance(dtype, pd.BooleanDtype):
        return levels or [False, True]
    if levels is None and isinstance(dtype, pd.CategoricalDtype):
        return dtype.categories
    return levels


def _as_array(cells: Any, dtype: Any) -> np.ndarray:
    """NumPy has no missing truth and no time zones, so those become NaN and UTC."""
    if isinstance(dtype, pd.BooleanDtype):
        cells = as_float(cells)
    elif isinstance(dtype, pd.DatetimeTZDtype):
        cells = pd.DatetimeIndex(cells).tz_convert(None)
    return np.asarray(cells)


def _in_days(times: np.ndarray) -> np.ndarray:
    """Return durations in days, and dates in days since 1970."""
    origin = np.zeros(1, dtype=times.dtype)
    return (times - origin) / np.timedelta64(1, "D")


def _as_categorical(cells: np.ndarray, levels: Any, contrast: Any, ordered: bool) -> Factor:
    if levels is None:
        if cells.dtype.kind == "f":
            cells = _as_printed(cells)
        levels = _levels_that_occur(cells)

    if cells.dtype.kind == "f" and all(isinstance(level, bool) for level in levels):
        # These are true/false values with some missing, held as 1, 0 and NaN.
        matches = [cells == level for level in levels]
        codes = np.select(matches, range(len(levels)), -1)
        return Factor(codes, tuple(levels), contrast)

    level_index = pd.Index(list(levels), dtype=object)
    codes = level_index.get_indexer(pd.Index(cells.astype(object), dtype=object))
    is_stray = (codes < 0) & pd.notna(cells)
    if is_stray.any():
        raise ValueError(f"the value {cells[is_stray.argmax()]!r} is not among its levels")
    return Factor(codes, tuple(levels), contrast, ordered)


def _as_printed(numbers: np.ndarray) -> np.ndarray:
    """Round to 15 digits, as R's factor() does, so that 0.1 + 0.2 is the level 0.3. Ids stay whole."""
    places, distinct = pd.factorize(with_ties_restored(numbers), use_na_sentinel=False)
    printed = [x if x.is_integer() else float(f"{x:.15g}") for x in distinct.tolist()]
    return np.array(printed)[places]


def _levels_that_occur(cells: np.ndarray) -> list[Any]:
    if cells.dtype.kind == "b":
        return [False, True]
    distinct = pd.unique(cells[pd.notna(cells)])
    try:
        return sorted(distinct)
    except TypeError:  # such as numbers among words
        return sorted(distinct, key=str)
