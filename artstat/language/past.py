"""Summaries of the rows that the current row can see.

`by=` gives one value per level of a variable. `within=` keeps only the rows that share this row's
value of a variable. A row where the summarised expression is missing is left out.
"""

from __future__ import annotations

from typing import Any

from artstat.errors import DesignError
from artstat.language.expressions import Expr, call, constant, quantity, variable_ref

__all__ = ["count", "last", "mean", "predict", "std", "sum"]


def _summary(kind: str, e: Any, by: Any, within: Any, empty: Any = 0) -> Expr:
    plain_empty = empty.value if isinstance(empty, Expr) and empty.op == "constant" else empty
    return call(
        f"past.{kind}",
        *([] if e is None and kind == "count" else [quantity(e)]),
        by=None if by is None else variable_ref(by, "by="),
        within=None if within is None else variable_ref(within, "within="),
        empty=None if isinstance(plain_empty, int | float) and plain_empty == 0 else empty,
    )


def count(e: Any = None, by: Any = None, *, within: Any = None) -> Expr:
    """The number of visible rows, or of those where `e` is not missing."""
    return _summary("count", e, by, within)


def sum(e: Any, by: Any = None, *, within: Any = None) -> Expr:
    """The sum of `e` over visible rows."""
    return _summary("sum", e, by, within)


def mean(e: Any, by: Any = None, *, within: Any = None, empty: Any = 0) -> Expr:
    """The mean of `e` over visible rows, or `empty` when there are none."""
    return _summary("mean", e, by, within, empty)


def std(e: Any, by: Any = None, *, within: Any = None, empty: Any = 0) -> Expr:
    """The sample standard deviation of `e` (divisor: count - 1), or `empty` with under two rows."""
    return _summary("std", e, by, within, empty)


def last(e: Any, by: Any = None, *, within: Any = None, empty: Any = 0) -> Expr:
    """`e` in the latest visible row that has it, or `empty` when there is none."""
    return _summary("last", e, by, within, empty)


class Prediction(Expr):
    """A ridge fit's prediction for this row at each level."""

    @property
    def mean(self) -> Expr:
        """x'b, where b = (X'X + ridge I)⁻¹ X'y."""
        return Expr("attribute", (self,), "mean")

    @property
    def sd(self) -> Expr:
        """√(x'(X'X + ridge I)⁻¹ x): the posterior sd of the mean when the noise has sd 1."""
        return Expr("attribute", (self,), "sd")


def predict(formula: Any, by: Any, *, ridge: Any = 1) -> Prediction:
    """A ridge fit of a patsy formula on visible rows, with `.mean` and `.sd` at each level of `by`."""
    formula, ridge = constant(formula, "The formula"), constant(ridge, "ridge")
    if not isinstance(formula, str):
        raise DesignError('past.predict takes a formula in quotes, such as "y ~ arm * age".')
    if not isinstance(ridge, int | float) or ridge <= 0:
        raise DesignError(f"ridge must be a positive number; got {ridge!r}.")
    return Prediction("past.predict", (formula, variable_ref(by, "by="), ridge), ("by", "ridge"))
