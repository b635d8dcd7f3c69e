"""The expression graph that both spellings of a design build."""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from artstat.errors import DesignError
from artstat.language import effort
from artstat.language.source import Span, pointing
from artstat.stored import Stored

MAX_DEPTH = 100
MAX_LEVELS = 100_000
DISTRIBUTIONS = ("Bernoulli", "Normal", "Uniform", "Beta")
FUNCTIONS: dict[str, Callable[..., Expr]] = {}
"""What `.art` text can call. Whatever defines a function adds it."""

Level = str | int | float

_CONSTANT_ARITHMETIC: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
    "**": math.pow,
    "negative": operator.neg,
}
_UFUNC_OPERATORS = {
    **{"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "floor_divide": "//", "remainder": "%"},
    **{"power": "**", "negative": "negative", "bitwise_and": "&", "bitwise_or": "|", "invert": "not"},
    **{
        "less": "<",
        "less_equal": "<=",
        "greater": ">",
        "greater_equal": ">=",
        "equal": "==",
        "not_equal": "!=",
    },
}
_UFUNC_CALLS = {"absolute": "abs", **{f: f for f in ("exp", "log", "sqrt", "floor", "maximum", "minimum")}}


def _binary(symbol: str, *, reflected: bool = False) -> Callable[[Any, Any], Expr]:
    def apply(self: Expr, other: Any) -> Expr:
        return Expr(symbol, (other, self) if reflected else (self, other))

    return apply


class Expr(Stored):
    """One node of a design. Operators build larger expressions; nothing is computed.

    `value` holds what isn't an expression: a constant, a name, a dict's keys, or, for a call,
    the keywords of its last arguments.
    """

    __pandas_priority__ = 5000  # so that `series * expr` reaches __rmul__, which keeps the series' levels

    def __init__(self, op: str, args: Iterable[Any] = (), value: Any = None) -> None:
        self.op = op
        self.args: tuple[Expr, ...] = tuple(map(as_expr, args))
        self.value = value
        self.span: Span | None = None
        self.depth: int = 1 + max((arg.depth for arg in self.args), default=-1)
        if self.depth > MAX_DEPTH:
            raise DesignError(f"This expression is nested over {MAX_DEPTH} deep. Simplify it.")

    @property
    def positional(self) -> tuple[Expr, ...]:
        return self.args[: len(self.args) - len(self.value)]

    @property
    def keywords(self) -> dict[str, Expr]:
        return dict(zip(self.value, self.args[len(self.positional) :], strict=True))

    def __bool__(self) -> NoReturn:
        raise DesignError(
            "An expression has no truth value until the design runs. Use where(condition, a, b) for "
            "`if`, maximum for `max`, and (a) & (b), (a) | (b), ~(a) for `and`, `or`, `not`."
        )

    def __iter__(self) -> NoReturn:
        raise DesignError("An expression can't be looped over. Use total(v) to add across levels.")

    def __getitem__(self, key: Any) -> Expr:
        return Expr("index", (self, key))

    def __neg__(self) -> Expr:
        return Expr("negative", (self,))

    def __invert__(self) -> Expr:
        return Expr("not", (self,))

    def __abs__(self) -> Expr:
        return call("abs", self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **keywords: Any) -> Expr:
        """`np.exp(expr)` and `array * expr` build expressions too."""
        name = ufunc.__name__
        if method != "__call__" or keywords or name not in _UFUNC_OPERATORS | _UFUNC_CALLS:
            raise DesignError(f"NumPy's {name} can't be used in a design. Use the functions of artstat.math.")
        return call(_UFUNC_CALLS[name], *args) if name in _UFUNC_CALLS else Expr(_UFUNC_OPERATORS[name], args)

    def __hash__(self) -> int:
        return id(self)

    def __repr__(self) -> str:
        return f"<artstat expression: {self.value if self.op in ('name', 'constant') else self.op}>"

    __add__, __radd__ = _binary("+"), _binary("+", reflected=True)
    __sub__, __rsub__ = _binary("-"), _binary("-", reflected=True)
    __mul__, __rmul__ = _binary("*"), _binary("*", reflected=True)
    __truediv__, __rtruediv__ = _binary("/"), _binary("/", reflected=True)
    __floordiv__, __rfloordiv__ = _binary("//"), _binary("//", reflected=True)
    __mod__, __rmod__ = _binary("%"), _binary("%", reflected=True)
    __pow__, __rpow__ = _binary("**"), _binary("**", reflected=True)
    __and__, __rand__ = _binary("&"), _binary("&", reflected=True)
    __or__, __ror__ = _binary("|"), _binary("|", reflected=True)
    __lt__, __le__, __gt__, __ge__ = _binary("<"), _binary("<="), _binary(">"), _binary(">=")
    __eq__, __ne__ = _binary("=="), _binary("!=")  # type: ignore[assignment]


def ref(name: str) -> Expr:
    """This row's value of a variable, which may be declared further down.

    Parameters
    ----------
    name
        The variable's name.

    Returns
    -------
    expression
        What the bare name means in `.art` text. Inside a summary, it is the earlier row's value.

    Examples
    --------
    >>> with art.Design() as design:
    ...     treated = art.Bernoulli("treated", art.ref("age") / 100)
    ...     age = art.Covariate("age")
    >>> art.propensities({"age": [25, 50], "treated": [0, 1]}, design)[1].tolist()
    [0.25, 0.5]
    """
    if not isinstance(name, str):
        raise DesignError(f"ref takes a variable's name as text; got {name!r}.")
    return Expr("name", value=name)


def call(function: str, *args: Any, **keywords: Any) -> Expr:
    """A call of a built-in function. Keywords that are None are left out."""
    given = {key: value for key, value in keywords.items() if value is not None}
    return Expr(function, (*args, *given.values()), tuple(given))


def scalar(value: Any) -> Level:
    """A plain Python number or text, with 1.0 spelt 1 so that equal designs print alike."""
    if isinstance(value, str):
        if not value.isascii() and any("\ud800" <= character <= "\udfff" for character in value):
            raise DesignError(f"{value!a} holds half of a character. Type the character itself.")
        return str.__str__(value)
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not isinstance(value, numbers.Real):
        raise DesignError(f"Expected a number, text, a list, a dict or an expression; got {value!r}.")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise DesignError(f"Numbers in a design must be finite; got {number}.")
    if isinstance(value, numbers.Integral) or (number.is_integer() and abs(number) < 2**53):
        return int(value)  # type: ignore[call-overload]
    return number


def as_expr(value: Any, depth: int = 0) -> Expr:
    if isinstance(value, Expr):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str) or not hasattr(value, "__len__"):
        return Expr("constant", value=scalar(value))
    if isinstance(value, set | frozenset):
        raise DesignError("A set has no order. Give a list, such as sorted(...) makes.")
    if not 0 < len(value) <= MAX_LEVELS:
        raise DesignError(f"A list needs from 1 to {MAX_LEVELS:,} entries; this one has {len(value):,}.")
    if depth > MAX_DEPTH:
        raise DesignError(f"This list is nested over {MAX_DEPTH} deep. Simplify it.")
    if isinstance(value, Mapping | pd.Series):
        keys, items = zip(*value.items(), strict=True)
        labels = tuple(tuple(map(scalar, key)) if isinstance(key, tuple) else scalar(key) for key in keys)
        return Expr("dict", [as_expr(item, depth + 1) for item in items], labels)
    return Expr("list", [as_expr(item, depth + 1) for item in value])


def folded(op: str, operands: list[Any]) -> Level | None:
    """The result of arithmetic on plain numbers; None for anything else."""
    if op not in _CONSTANT_ARITHMETIC or not all(isinstance(x, int | float) for x in operands):
        return None
    try:
        return scalar(_CONSTANT_ARITHMETIC[op](*map(float, operands)))
    except (ArithmeticError, ValueError, DesignError):
        return None


def constant(given: Any, role: str) -> Any:
    """The plain value of something that must be known before any data is read."""
    if isinstance(given, pd.Series):
        given = given.tolist()
    known: dict[int, Any] = {}
    root = as_expr(given)
    for expr in walk([root]):
        effort.spend(12 + len(expr.args))
        operands = [known[id(arg)] for arg in expr.args]
        if expr.op == "constant":
            known[id(expr)] = expr.value
        elif expr.op == "list" and not any(isinstance(x, list) for x in operands):
            known[id(expr)] = operands
        elif (number := folded(expr.op, operands)) is not None:
            known[id(expr)] = number
        else:
            raise DesignError(pointing(f"{role} must be written out as plain values.", expr.span))
    return known[id(root)]


def walk(roots: Iterable[Expr]) -> Iterator[Expr]:
    """Every node once, each after its arguments."""
    seen: set[int] = set()

    def visit(expr: Expr) -> Iterator[Expr]:
        seen.add(id(expr))
        for arg in expr.args:
            if id(arg) not in seen:
                yield from visit(arg)
        yield expr

    for root in roots:
        if id(root) not in seen:
            yield from visit(root)


def variable_ref(given: Any, role: str) -> Expr:
    """A variable, given as itself or by its name in quotes."""
    expr = as_expr(given)
    if expr.op == "constant" and isinstance(expr.value, str):
        named = ref(expr.value)
        named.span = expr.span
        return named
    if expr.op != "name":
        raise DesignError(pointing(f"{role} must name a variable that is declared with ~.", expr.span))
    return expr


def variable_refs(given: Any, role: str) -> list[Expr]:
    """One variable, or a list of them, each once."""
    expr = as_expr(given)
    listed = [variable_ref(one, role) for one in (expr.args if expr.op == "list" else [expr])]
    return list({one.value: one for one in listed}.values())


def quantity(given: Any) -> Expr:
    """What a summary or a policy reads: an expression, or a variable's name in quotes."""
    expr = as_expr(given)
    return variable_ref(expr, "") if expr.op == "constant" and isinstance(expr.value, str) else expr


def level_text(level: object) -> str:
    """One spelling for 1, 1.0, True and "1", by which text is compared."""
    if isinstance(level, int | float | np.number | np.bool_) and math.isfinite(level):
        return str(int(level)) if level == int(level) else repr(float(level))  # type: ignore[arg-type]
    return str(level)


t = Expr("builtin", value="t")
t.__doc__ = "This row's number, from 0."
n = Expr("builtin", value="n")
n.__doc__ = "The planned number of rows; if the design declares none, the number that the log has."
