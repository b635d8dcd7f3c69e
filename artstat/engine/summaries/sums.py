"""`past.count`, `past.sum` and `past.mean`, from running sums."""

from typing import Any, ClassVar

import numpy as np

from artstat.compiler.summaries import SummaryCall, compiled_as
from artstat.compiler.values import Lowered
from artstat.engine.evaluate import Rows
from artstat.engine.summaries.base import CellState, Fields, NamedArrays, accumulate
from artstat.engine.summaries.visible import VisibleValues
from artstat.language.expressions import Expr
from artstat.language.past import summary


@compiled_as(lambda past: past.count())
def count(
    e: Any = None, by: Any = None, *, within: Any = None, window: Any = None, discount: Any = None
) -> Expr:
    """The number of visible rows.

    Parameters
    ----------
    e
        Count only the rows where this is not missing.
    by, within, window, discount
        As in `past.sum`.

    Returns
    -------
    expression
        The count. With a discount, the sum of the rows' weights.

    Examples
    --------
    >>> with art.Design() as design:
    ...     arm = art.Categorical("arm", ["A", "B"], weights=1 + art.past.count(by="arm"))
    >>> art.propensities({"arm": ["A", "A", "B"]}, design)["A"].round(2).tolist()
    [0.5, 0.67, 0.75]
    """
    return summary("count", e, by, within, window=window, discount=discount)


@compiled_as(lambda past: past.state("sum"))
def sum(e: Any, by: Any = None, *, within: Any = None, window: Any = None, discount: Any = None) -> Expr:
    """The sum of `e` over visible rows.

    Parameters
    ----------
    e
        An expression, or a variable's name in quotes. A row where it is missing is left out.
    by
        A variable. There is then one value for each of its levels.
    within
        A variable, or a list. Only the rows that share this row's value of each are kept.
    window
        Read only this many of the last visible rows. They are counted before `by` and `within` pick among
        them.
    discount
        The newest row has weight 1, and each older one this times that of the next. It is above 0 and at most
        1.

    Returns
    -------
    expression
        The sum, which is 0 when there are no rows.

    Examples
    --------
    >>> with art.Design() as design:
    ...     x = art.Bernoulli("x", 0.5 + art.past.sum(art.Outcome("y"), window=2) / 10)
    >>> art.propensities({"x": [0, 0, 0, 0], "y": [1, 3, 0, 0]}, design)[1].round(2).tolist()
    [0.5, 0.6, 0.9, 0.8]
    """
    return summary("sum", e, by, within, window=window, discount=discount)


def _compile_mean(past: SummaryCall) -> Lowered:
    total = past.state("sum")
    n_rows = past.count()
    return past.or_empty(past.combine("/", total, n_rows), known=n_rows)


@compiled_as(_compile_mean)
def mean(
    e: Any, by: Any = None, *, within: Any = None, empty: Any = 0, window: Any = None, discount: Any = None
) -> Expr:
    """The mean of `e` over visible rows.

    Parameters
    ----------
    e, by, within, window, discount
        As in `past.sum`.
    empty
        The value when no row has `e`.

    Returns
    -------
    expression
        The mean. With a discount, it is weighted.

    Examples
    --------
    >>> with art.Design() as design:
    ...     x = art.Bernoulli("x", art.past.mean(art.Outcome("y"), empty=0.5))
    >>> art.propensities({"x": [0, 0, 0], "y": [0.2, 0.6, 0.1]}, design)[1].round(2).tolist()
    [0.5, 0.2, 0.4]
    """
    return summary("mean", e, by, within, empty, window, discount)


class Sum(CellState, kind="sum"):
    """A running sum. A count is the sum of whether each row's value is present."""

    order_free = True
    EMPTY: ClassVar = {"value": 0.0}
    WEIGHTED = ("value",)

    @staticmethod
    def with_row(fields: Fields, x: Any, weight: Any, row: Any) -> Fields:  # type: ignore[override]
        return {"value": fields["value"] + x * weight}

    @staticmethod
    def merged(first: Fields, second: Fields) -> Fields:  # type: ignore[override]
        return {"value": first["value"] + second["value"]}

    def update(
        self, flat: NamedArrays, cells: np.ndarray, x: np.ndarray, times: np.ndarray, rows: Rows
    ) -> None:
        accumulate(flat["value"], cells, x * times)

    @staticmethod
    def observed(visible: VisibleValues) -> np.ndarray:
        return visible.running_sums(lambda values: [values])[0]
