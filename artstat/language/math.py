"""The functions of the design language. In `.art` text they go by their bare names."""

from typing import Any

from artstat.errors import DesignError, whole_number
from artstat.language.expressions import (
    FUNCTIONS,
    MAX_EXACT_INTEGER,
    Expr,
    as_expr,
    call,
    constant,
    optional_among,
    variable_ref,
)

__all__ = [
    "abs",
    "best",
    "clip",
    "exp",
    "floor",
    "highest",
    "is_level",
    "is_open",
    "isin",
    "log",
    "lowest",
    "maximum",
    "minimum",
    "n_levels",
    "pairs",
    "prob_best",
    "propensity",
    "softmax",
    "sqrt",
    "total",
    "where",
]


def abs(x: Any) -> Expr:
    """The absolute value.

    Parameters
    ----------
    x
        A number, a value for each level, or an expression.

    Returns
    -------
    expression
        Computed level by level.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B"], weights=abs([-1, 3]))')
    >>> art.propensities({"arm": ["B"]}, design).loc[0].tolist()
    [0.25, 0.75]
    """
    return call("abs", x)


def exp(x: Any) -> Expr:
    """e to the power `x`.

    Parameters
    ----------
    x
        A number, a value for each level, or an expression.

    Returns
    -------
    expression
        Computed level by level.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B"], weights=exp([0, 1]))')
    >>> art.propensities({"arm": ["B"]}, design).loc[0].round(2).tolist()
    [0.27, 0.73]
    """
    return call("exp", x)


def log(x: Any) -> Expr:
    """The natural logarithm.

    Parameters
    ----------
    x
        A number, a value for each level, or an expression.

    Returns
    -------
    expression
        Computed level by level.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B"], weights=log([2, 8]))')
    >>> art.propensities({"arm": ["B"]}, design).loc[0].round(2).tolist()
    [0.25, 0.75]
    """
    return call("log", x)


def sqrt(x: Any) -> Expr:
    """The square root.

    Parameters
    ----------
    x
        A number, a value for each level, or an expression.

    Returns
    -------
    expression
        Computed level by level.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B"], weights=sqrt([1, 9]))')
    >>> art.propensities({"arm": ["B"]}, design).loc[0].tolist()
    [0.25, 0.75]
    """
    return call("sqrt", x)


def floor(x: Any) -> Expr:
    """The largest whole number that is at most `x`.

    Parameters
    ----------
    x
        A number, a value for each level, or an expression.

    Returns
    -------
    expression
        Computed level by level.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B"], weights=floor([1.9, 3.2]))')
    >>> art.propensities({"arm": ["B"]}, design).loc[0].tolist()
    [0.25, 0.75]
    """
    return call("floor", x)


def maximum(a: Any, b: Any) -> Expr:
    """The larger of `a` and `b`.

    Parameters
    ----------
    a, b
        Each is a number, a value for each level, or an expression.

    Returns
    -------
    expression
        Computed level by level.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B"], weights=maximum([0, 3], 1))')
    >>> art.propensities({"arm": ["B"]}, design).loc[0].tolist()
    [0.25, 0.75]
    """
    return call("maximum", a, b)


def minimum(a: Any, b: Any) -> Expr:
    """The smaller of `a` and `b`.

    Parameters
    ----------
    a, b
        Each is a number, a value for each level, or an expression.

    Returns
    -------
    expression
        Computed level by level.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B"], weights=minimum([1, 7], 3))')
    >>> art.propensities({"arm": ["B"]}, design).loc[0].tolist()
    [0.25, 0.75]
    """
    return call("minimum", a, b)


def clip(x: Any, low: Any, high: Any) -> Expr:
    """`x`, but at least `low` and at most `high`.

    Parameters
    ----------
    x
        A number, a value for each level, or an expression.
    low, high
        The bounds.

    Returns
    -------
    expression
        Computed level by level.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B"], weights=clip([0, 1], 0.25, 0.75))')
    >>> art.propensities({"arm": ["B"]}, design).loc[0].tolist()
    [0.25, 0.75]
    """
    low = as_expr(low)
    high = as_expr(high)
    if _is_number(low) and _is_number(high) and low.value > high.value:
        raise DesignError(
            f"clip takes its lower end first; got {low.value} and then {high.value}. Swap them."
        )
    return minimum(maximum(x, low), high)


def _is_number(expr: Expr) -> bool:
    return expr.op == "constant" and not isinstance(expr.value, str)


def where(condition: Any, then: Any, otherwise: Any) -> Expr:
    """`then` where the condition holds, else `otherwise`.

    Parameters
    ----------
    condition
        A comparison, or another expression that is 1 or 0.
    then, otherwise
        The branches. The one that is not taken may be undefined.

    Returns
    -------
    expression
        Computed level by level.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B"], weights=where(t < 10, [1, 3], 1))')
    >>> art.propensities({"arm": ["B"]}, design).loc[0].tolist()
    [0.25, 0.75]
    """
    return call("where", condition, then, otherwise)


def isin(x: Any, values: Any) -> Expr:
    """Whether `x` is one of the listed values.

    Parameters
    ----------
    x
        A number, a value for each level, or an expression.
    values
        A list.

    Returns
    -------
    expression
        1 if it is, else 0.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B"], weights=[1, 1 + 2 * isin(t, [0, 5])])')
    >>> art.propensities({"arm": ["B"]}, design).loc[0].tolist()
    [0.25, 0.75]
    """
    return call("isin", x, values)


def total(v: Any, among: Any = None) -> Expr:
    """The sum across levels.

    Parameters
    ----------
    v
        A value for each level.
    among
        As in `math.is_open`. A closed level takes no part.

    Returns
    -------
    expression
        One number.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B"], weights=[1, total([1, 2])])')
    >>> art.propensities({"arm": ["B"]}, design).loc[0].tolist()
    [0.25, 0.75]
    """
    return call("total", v, among=optional_among(among))


def highest(v: Any, among: Any = None) -> Expr:
    """The largest value across levels.

    Parameters
    ----------
    v
        A value for each level.
    among
        As in `math.is_open`. A closed level takes no part.

    Returns
    -------
    expression
        One number.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B"], weights=[1, highest([2, 3])])')
    >>> art.propensities({"arm": ["B"]}, design).loc[0].tolist()
    [0.25, 0.75]
    """
    return call("highest", v, among=optional_among(among))


def lowest(v: Any, among: Any = None) -> Expr:
    """The smallest value across levels.

    Parameters
    ----------
    v
        A value for each level.
    among
        As in `math.is_open`. A closed level takes no part.

    Returns
    -------
    expression
        One number.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B"], weights=[1, lowest([3, 4])])')
    >>> art.propensities({"arm": ["B"]}, design).loc[0].tolist()
    [0.25, 0.75]
    """
    return call("lowest", v, among=optional_among(among))


def softmax(v: Any, among: Any = None) -> Expr:
    """exp(`v`), scaled to sum to 1 across levels.

    Parameters
    ----------
    v
        A value for each level.
    among
        As in `math.is_open`. A closed level takes no part, and gets 0.

    Returns
    -------
    expression
        A probability for each level.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B"], weights=softmax([0, log(3)]))')
    >>> art.propensities({"arm": ["B"]}, design).loc[0].round(2).tolist()
    [0.25, 0.75]
    """
    return call("softmax", v, among=optional_among(among))


def best(v: Any, among: Any = None) -> Expr:
    """Which level has the largest value.

    Parameters
    ----------
    v
        A value for each level.
    among
        As in `math.is_open`. A closed level takes no part, and gets 0.

    Returns
    -------
    expression
        1 at that level, and 0 elsewhere. Tied levels share the 1.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B"], weights=0.5 * best([2, 7]) + 0.25)')
    >>> art.propensities({"arm": ["B"]}, design).loc[0].tolist()
    [0.25, 0.75]
    """
    return call("best", v, among=optional_among(among))


def prob_best(dist: Any, draws: Any = None, among: Any = None) -> Expr:
    """Each level's chance of giving the largest draw from `dist`, by quadrature.

    Parameters
    ----------
    dist
        A distribution with parameters for each level, as from `Beta.dist` or `Normal.dist`.
    draws
        Add the error of an estimate from this many simulated draws, made once per batch.
    among
        As in `math.is_open`. A closed level takes no part, and gets 0.

    Returns
    -------
    expression
        A probability for each level.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B"], weights=prob_best(Beta([1, 3], 1)))')
    >>> art.propensities({"arm": ["B"]}, design).loc[0].round(2).tolist()
    [0.25, 0.75]
    """
    if draws is not None:
        draws = whole_number(constant(draws, "draws"), "draws", error=DesignError)
        if draws > MAX_EXACT_INTEGER:
            raise DesignError("draws is too large to matter. Leave it out.")
    return call("prob_best", as_expr(dist), draws=draws, among=optional_among(among))


def n_levels(variable: Any) -> Expr:
    """How many values `by=variable` gives.

    Parameters
    ----------
    variable
        A variable, or its name in quotes.

    Returns
    -------
    expression
        One number.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B"], weights=[1, 1 + n_levels(arm)])')
    >>> art.propensities({"arm": ["B"]}, design).loc[0].tolist()
    [0.25, 0.75]
    """
    return call("n_levels", variable_ref(variable, "The argument of n_levels"))


def is_level(variable: Any, level: Any) -> Expr:
    """A marker of one level of a variable.

    Parameters
    ----------
    variable
        A variable, or its name in quotes.
    level
        One of its levels.

    Returns
    -------
    expression
        A value for each level: 1 at `level`, and 0 at the others. To test this row's level, use `==`.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B"], weights=1 + 2 * is_level(arm, "B"))')
    >>> art.propensities({"arm": ["B"]}, design).loc[0].tolist()
    [0.25, 0.75]
    """
    return call("is_level", variable_ref(variable, "The first argument of is_level"), level)


def is_open(variable: Any, among: Any) -> Expr:
    """A marker of the levels that are open in this row.

    Parameters
    ----------
    variable
        A variable, or its name in quotes.
    among
        A dict with a condition for each level that may be closed, as in `{"C": t >= 200}`. Levels that it
        doesn't name are always open. It may also be an expression with a condition for every level. Among a
        `Paired` variable's pairs, a level stands for every pair that has it.

    Returns
    -------
    expression
        A value for each level: 1 if it is open, else 0. A row with no open level is an error.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B", "C"], weights=is_open(arm, {"C": t >= 1}))')
    >>> art.propensities({"arm": ["B", "C"]}, design).round(2)
          A     B     C
    0  0.50  0.50  0.00
    1  0.33  0.33  0.33
    """
    return call("is_open", variable_ref(variable, "The first argument of is_open"), as_expr(among))


def propensity(variable: Any) -> Expr:
    """Inside a summary, the probability that the earlier row had of getting its own level.

    Parameters
    ----------
    variable
        An assigned variable that is drawn row by row, and has a density.

    Returns
    -------
    expression
        One number for each earlier row.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B"], 1 + past.sum(1 / propensity(arm), by=arm))')
    >>> art.propensities({"arm": ["A", "B"]}, design)["A"].tolist()
    [0.5, 0.75]
    """
    return call("propensity", variable_ref(variable, "The argument of propensity"))


def pairs(left: Any, right: Any, same: Any = None) -> Expr:
    """Weights for a `Paired` variable, from weights for each profile.

    Parameters
    ----------
    left, right
        Each is a number, or a value for each level.
    same
        A factor for the pairs whose two levels are the same. By default 1; 0 forbids them.

    Returns
    -------
    expression
        `left[a] * right[b]` for the pair (a, b), times `same` when a = b.

    Examples
    --------
    >>> design = art.parse('x ~ Paired(["a", "b"], weights=pairs(1, 1, same=0))')
    >>> art.propensities({"x_left": ["a"], "x_right": ["b"]}, design)
       a vs a  a vs b  b vs a  b vs b
    0     0.0     0.5     0.5     0.0
    """
    return call("pairs", left, right, same=same)


# `.art` text can call every public function of this module.
FUNCTIONS.update({name: globals()[name] for name in __all__})
