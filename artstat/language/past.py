"""The expressions that the functions of `artstat.past` build.

An argument that has its default is left out of the expression, so that equal designs print alike.
"""

from typing import Any

from artstat.errors import DesignError
from artstat.language.expressions import Expr, call, constant, quantity, variable_ref, variable_refs
from artstat.language.variables import checked_count


def summary(
    kind: str, e: Any, by: Any, within: Any, empty: Any = 0, window: Any = None, discount: Any = None
) -> Expr:
    """Return the call `past.<kind>(e, ...)`, with its arguments checked."""
    if within is not None:
        strata = variable_refs(within, "within=")
        within = strata[0] if len(strata) == 1 else strata
    counts_rows = kind == "count" and e is None
    positional = [] if counts_rows else [quantity(e)]
    if by is not None:
        by = variable_ref(by, "by=")
    if _is_zero(empty):
        empty = None
    return call(f"past.{kind}", *positional, by=by, within=within, empty=empty, **recency(window, discount))


def _is_zero(given: Any) -> bool:
    if isinstance(given, Expr) and given.op == "constant":
        given = given.value
    return isinstance(given, int | float) and given == 0


def recency(window: Any, discount: Any) -> dict[str, Any]:
    """Return those of the two arguments that make a difference, as plain numbers by keyword."""
    keywords: dict[str, Any] = {}
    if window is not None:
        keywords["window"] = checked_count(window, "window")
    rate = 1 if discount is None else constant(discount, "discount")
    if rate != 1:
        if not isinstance(rate, float) or not 0 < rate < 1:
            raise DesignError(f"discount must be above 0 and at most 1, such as 0.99; got {rate!r}.")
        keywords["discount"] = rate
    return keywords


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
