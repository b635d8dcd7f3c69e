"""The expression graph that both spellings of a design build, in Python and in `.art` text."""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from artstat.errors import DesignError
from artstat.language import work_limit
from artstat.language.source import Span, error_at
from artstat.stored import Stored

MAX_DEPTH = 100
"""Reading, printing and compiling take several calls for each level of nesting, and Python allows 1,000."""
MAX_LEVELS = 100_000
"""The longest list, and the most combinations of levels. A row's law has a number for each."""
MAX_EXACT_INTEGER = 2**53
"""A float holds every whole number up to this one."""
USER_CODE = ("custom", "learner")
"""The ops that call a user's own code."""
DISTRIBUTIONS = ("Bernoulli", "Normal", "Uniform", "Beta")
"""The laws that may also stand inside an expression, as noise that isn't logged."""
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
    "**": math.pow,  # which raises where ** would give a complex number
    "negative": operator.neg,
}
_OPERATOR_OF_UFUNC = {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "floor_divide": "//",
    "remainder": "%",
    "power": "**",
    "negative": "negative",
    "bitwise_and": "&",
    "bitwise_or": "|",
    "invert": "not",
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
}
_FUNCTION_OF_UFUNC = {
    "absolute": "abs",
    "exp": "exp",
    "log": "log",
    "sqrt": "sqrt",
    "floor": "floor",
    "maximum": "maximum",
    "minimum": "minimum",
}


def _operator_method(symbol: str) -> Callable[[Any, Any], Expr]:
    def method(self: Expr, other: Any) -> Expr:
        return Expr(symbol, (self, other))

    return method


def _reflected_method(symbol: str) -> Callable[[Any, Any], Expr]:
    def method(self: Expr, other: Any) -> Expr:
        return Expr(symbol, (other, self))

    return method


class Expr(Stored):
    """One node of a design. Operators build larger expressions; nothing is computed.

    `op` is an operator, a function's name, or one of "constant", "name", "builtin", "list", "dict", "index"
    and "attribute". `value` holds what isn't an expression: a constant, a name, a dict's keys, or, for a
    call, the keywords of its last arguments.

    Since `==` builds an expression too, tables of expressions are keyed by `id`.
    """

    # Above a DataFrame's 4000, so that `series * expr` reaches __rmul__, which keeps the series' levels.
    __pandas_priority__ = 5000

    def __init__(self, op: str, args: Iterable[Any] = (), value: Any = None) -> None:
        self.op = op
        self.args: tuple[Expr, ...] = tuple(map(as_expr, args))
        self.value = value
        self.span: Span | None = None
        self.depth: int = max((arg.depth + 1 for arg in self.args), default=0)
        if self.depth > MAX_DEPTH:
            raise DesignError(f"This expression is nested over {MAX_DEPTH} deep. Simplify it.")

    @property
    def positional(self) -> tuple[Expr, ...]:
        """The arguments of a call that have no keyword."""
        return self.args[: len(self.args) - len(self.value)]

    @property
    def keywords(self) -> dict[str, Expr]:
        """The other arguments of a call, by keyword."""
        keyword_args = self.args[len(self.positional) :]
        return dict(zip(self.value, keyword_args, strict=True))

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
        """Let `np.exp(expr)` and `array * expr` build expressions too."""
        name = ufunc.__name__
        is_plain_call = method == "__call__" and not keywords
        if is_plain_call and name in _FUNCTION_OF_UFUNC:
            return call(_FUNCTION_OF_UFUNC[name], *args)
        if is_plain_call and name in _OPERATOR_OF_UFUNC:
            return Expr(_OPERATOR_OF_UFUNC[name], args)
        raise DesignError(f"NumPy's {name} can't be used in a design. Use the functions of artstat.math.")

    def __hash__(self) -> int:
        return id(self)

    def __repr__(self) -> str:
        shown = self.value if self.op in ("name", "constant") else self.op
        return f"<artstat expression: {shown}>"

    __add__ = _operator_method("+")
    __sub__ = _operator_method("-")
    __mul__ = _operator_method("*")
    __truediv__ = _operator_method("/")
    __floordiv__ = _operator_method("//")
    __mod__ = _operator_method("%")
    __pow__ = _operator_method("**")
    __and__ = _operator_method("&")
    __or__ = _operator_method("|")

    __radd__ = _reflected_method("+")
    __rsub__ = _reflected_method("-")
    __rmul__ = _reflected_method("*")
    __rtruediv__ = _reflected_method("/")
    __rfloordiv__ = _reflected_method("//")
    __rmod__ = _reflected_method("%")
    __rpow__ = _reflected_method("**")
    __rand__ = _reflected_method("&")
    __ror__ = _reflected_method("|")

    __lt__ = _operator_method("<")
    __le__ = _operator_method("<=")
    __gt__ = _operator_method(">")
    __ge__ = _operator_method(">=")
    __eq__ = _operator_method("==")  # type: ignore[assignment]
    __ne__ = _operator_method("!=")  # type: ignore[assignment]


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
    """Return a call of a built-in function. Keywords that are None are left out."""
    given = {key: value for key, value in keywords.items() if value is not None}
    return Expr(function, (*args, *given.values()), tuple(given))


def walk(roots: Iterable[Expr]) -> Iterator[Expr]:
    """Yield every expression under `roots` once, each after its arguments."""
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


def is_text_constant(expr: Expr) -> bool:
    return expr.op == "constant" and isinstance(expr.value, str)


def entries_of(expr: Expr) -> tuple[Expr, ...]:
    """Return the entries of a list. Anything else stands for a list of one."""
    return expr.args if expr.op == "list" else (expr,)


# From Python's values to expressions


def as_expr(value: Any, depth: int = 0) -> Expr:
    """Return a number, a text, a list or a dict as an expression. `depth` counts the lists around it."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str) or not hasattr(value, "__len__"):
        return Expr("constant", value=_scalar(value))

    _check_collection(value, depth)
    if isinstance(value, Mapping | pd.Series):
        keys, items = zip(*value.items(), strict=True)
        levels = tuple(_level_or_pair(key) for key in keys)
        return Expr("dict", [as_expr(item, depth + 1) for item in items], levels)
    return Expr("list", [as_expr(item, depth + 1) for item in value])


def _check_collection(value: Any, depth: int) -> None:
    if isinstance(value, set | frozenset):
        raise DesignError("A set has no order. Give a list, such as sorted(...) makes.")
    if not 0 < len(value) <= MAX_LEVELS:
        raise DesignError(f"A list needs from 1 to {MAX_LEVELS:,} entries; this one has {len(value):,}.")
    if depth > MAX_DEPTH:
        raise DesignError(f"This list is nested over {MAX_DEPTH} deep. Simplify it.")


def _level_or_pair(key: Any) -> Level | tuple[Level, ...]:
    if isinstance(key, tuple):
        return tuple(_scalar(level) for level in key)
    return _scalar(key)


def _scalar(value: Any) -> Level:
    """Return the value as Python's own str, bool, int or float."""
    if isinstance(value, str):
        return _plain_text(value)
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Real):
        return _plain_number(value)
    raise DesignError(f"Expected a number, text, a list, a dict or an expression; got {value!r}.")


def _plain_text(text: str) -> str:
    # A lone surrogate can't be encoded, so the design could be neither saved nor hashed.
    if not text.isascii() and any("\ud800" <= character <= "\udfff" for character in text):
        raise DesignError(f"{text!a} holds half of a character. Type the character itself.")
    return str.__str__(text)  # a subclass, such as an enum, may spell itself otherwise


def _plain_number(value: numbers.Real) -> int | float:
    """Return a finite number, with 1.0 spelt 1 so that equal designs print alike."""
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise DesignError(f"Numbers in a design must be finite; got {number}.")
    is_whole = number.is_integer() and abs(number) < MAX_EXACT_INTEGER
    if is_whole or isinstance(value, numbers.Integral):
        return int(value)  # type: ignore[call-overload]
    return number


# From expressions to Python's values


def folded(op: str, operands: list[Any]) -> Level | None:
    """Return the result of arithmetic on plain numbers, or None if it is not that or has no finite result."""
    if op not in _CONSTANT_ARITHMETIC:
        return None
    if not all(isinstance(operand, int | float) for operand in operands):
        return None
    try:
        result = _CONSTANT_ARITHMETIC[op](*map(float, operands))
        return _scalar(result)
    except (ArithmeticError, ValueError, DesignError):
        return None


def constant(given: Any, role: str) -> Any:
    """Return the plain value of something that must be known before any data is read.

    It is a number, a text, or a flat list of them. `role` names it in the message if it is anything else.
    """
    if isinstance(given, pd.Series):
        given = given.tolist()
    root = as_expr(given)
    values: dict[int, Any] = {}
    for expr in walk([root]):
        work_limit.spend(work_limit.EVALUATE_CONSTANT + len(expr.args))
        operands = [values[id(arg)] for arg in expr.args]
        values[id(expr)] = _evaluated(expr, operands, role)
    return values[id(root)]


def _evaluated(expr: Expr, operands: list[Any], role: str) -> Any:
    if expr.op == "constant":
        return expr.value
    if expr.op == "list" and not any(isinstance(operand, list) for operand in operands):
        return operands
    number = folded(expr.op, operands)
    if number is None:
        raise error_at(f"{role} must be written out as plain values.", expr.span)
    return number


def constant_list(given: Any, role: str) -> list[Any]:
    """Return `constant(given, role)` as a list. A single value stands for a list of one."""
    value = constant(given, role)
    return value if isinstance(value, list) else [value]


def level_text(level: object) -> str:
    """Return the spelling by which levels are compared. It is the same for 1, 1.0, True and "1"."""
    if not isinstance(level, int | float | np.number | np.bool_) or not math.isfinite(level):
        return str(level)
    if level == int(level):  # type: ignore[arg-type]
        return str(int(level))  # type: ignore[arg-type]
    return repr(float(level))  # type: ignore[arg-type]


# Arguments that name variables


def variable_ref(given: Any, role: str) -> Expr:
    """Return a variable that was given as itself or by its name in quotes."""
    expr = quantity(given)
    if expr.op != "name":
        raise error_at(f"{role} must name a variable that is declared with ~.", expr.span)
    return expr


def variable_refs(given: Any, role: str) -> list[Expr]:
    """Return one variable, or each of a list of them once."""
    by_name: dict[str, Expr] = {}
    for entry in entries_of(as_expr(given)):
        variable = variable_ref(entry, role)
        by_name[variable.value] = variable
    return list(by_name.values())


def quantity(given: Any) -> Expr:
    """Return what a summary or a policy reads: an expression, or a variable by its name in quotes."""
    expr = as_expr(given)
    if not is_text_constant(expr):
        return expr
    variable = ref(expr.value)
    variable.span = expr.span
    return variable


def optional_among(given: Any) -> Expr | None:
    """Return `among=` as an expression, or None if it names no level."""
    if given is None or (isinstance(given, Mapping) and not given):
        return None
    return as_expr(given)


# The built-in names

t = Expr("builtin", value="t")
t.__doc__ = "This row's number, from 0."
n = Expr("builtin", value="n")
n.__doc__ = "The planned number of rows; if the design declares none, the number that the log has."
