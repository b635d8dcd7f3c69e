"""The expressions that the functions of `artstat.past` build."""

from typing import Any

from artstat.language.expressions import Expr, call, quantity, variable_ref


def summary(kind: str, e: Any, by: Any, within: Any, empty: Any = 0) -> Expr:
    plain_empty = empty.value if isinstance(empty, Expr) and empty.op == "constant" else empty
    return call(
        f"past.{kind}",
        *([] if e is None and kind == "count" else [quantity(e)]),
        by=None if by is None else variable_ref(by, "by="),
        within=None if within is None else variable_ref(within, "within="),
        empty=None if isinstance(plain_empty, int | float) and plain_empty == 0 else empty,
    )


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
