"""The functions of the design language. In `.art` text they go by their bare names."""

from typing import Any

from artstat.errors import DesignError, whole_number
from artstat.language.expressions import FUNCTIONS, Expr, as_expr, call, constant, variable_ref

__all__ = [
    "abs",
    "best",
    "exp",
    "floor",
    "isin",
    "log",
    "maximum",
    "minimum",
    "n_levels",
    "pairs",
    "prob_best",
    "softmax",
    "sqrt",
    "total",
    "where",
]


def abs(x: Any) -> Expr:
    """The absolute value."""
    return call("abs", x)


def exp(x: Any) -> Expr:
    """e to the power x."""
    return call("exp", x)


def log(x: Any) -> Expr:
    """The natural logarithm."""
    return call("log", x)


def sqrt(x: Any) -> Expr:
    """The square root."""
    return call("sqrt", x)


def floor(x: Any) -> Expr:
    """The largest whole number that is at most x."""
    return call("floor", x)


def maximum(a: Any, b: Any) -> Expr:
    """The larger of a and b, level by level."""
    return call("maximum", a, b)


def minimum(a: Any, b: Any) -> Expr:
    """The smaller of a and b, level by level."""
    return call("minimum", a, b)


def where(condition: Any, then: Any, otherwise: Any) -> Expr:
    """`then` where the condition holds, else `otherwise`. The branch not taken may be undefined."""
    return call("where", condition, then, otherwise)


def isin(x: Any, values: Any) -> Expr:
    """1 when x is one of the listed values, else 0."""
    return call("isin", x, values)


def total(v: Any) -> Expr:
    """The sum across levels."""
    return call("total", v)


def softmax(v: Any) -> Expr:
    """exp(v), scaled to sum to 1 across levels."""
    return call("softmax", v)


def best(v: Any) -> Expr:
    """1 at the level with the largest value and 0 elsewhere; tied levels share the 1."""
    return call("best", v)


def prob_best(dist: Any, draws: Any = None) -> Expr:
    """Each level's chance of giving the largest draw from `dist`, by quadrature.

    `draws=N` adds the error of an estimate from N simulated draws, made once per batch.
    """
    if draws is not None:
        draws = whole_number(constant(draws, "draws"), "draws", error=DesignError)
        if draws > 2**53:
            raise DesignError("draws is too large to matter. Leave it out.")
    return call("prob_best", as_expr(dist), draws=draws)


def n_levels(variable: Any) -> Expr:
    """How many values `by=variable` gives."""
    return call("n_levels", variable_ref(variable, "The argument of n_levels"))


def pairs(left: Any, right: Any, same: Any = None) -> Expr:
    """Weights for a `Paired` variable: left[a] * right[b] for the pair (a, b), times `same` when a = b."""
    return call("pairs", left, right, same=same)


FUNCTIONS.update({name: globals()[name] for name in __all__})
