"""`past.std`, from the sum of squared deviations from the mean."""

from typing import Any, ClassVar

import numpy as np

from artstat.compiler.summaries import SummaryCall, compiled_as
from artstat.compiler.values import Lowered
from artstat.engine.evaluate import Rows
from artstat.engine.summaries.base import CellState, Fields, NamedArrays, accumulate
from artstat.engine.summaries.visible import VisibleValues
from artstat.language.expressions import Expr
from artstat.language.past import summary
from artstat.native.values import where

_POWERS = {"count": 0, "sum": 1, "squares": 2}
"""Each of these fields is the sum of the deviations from a cell's origin, raised to this power."""
_ROUNDING_IN_WEIGHTS = 1e-9
"""For one row, Σw equals Σw² / Σw only up to rounding. To show two rows, it must be larger by this share."""
_ROUNDING_IN_SQUARES = 1e-13
"""A difference that is a smaller share than this of its terms is a few hundred roundings, and counts as 0."""


def _compile_std(past: SummaryCall) -> Lowered:
    """The divisor is the count less what estimating the mean takes: 1, or with a discount Σw² / Σw."""
    count = past.count()
    lost = past.number(1)
    count_of_one_row = lost
    discount = past.recency[1]
    if discount < 1:
        mean_weight = past.combine("/", past.count(power=2), count)
        lost = past.combine("where", count, mean_weight, count)  # 0 if there are no rows
        count_of_one_row = past.combine("*", lost, past.number(1 + _ROUNDING_IN_WEIGHTS))
    squares = past.state("squares")
    variance = past.combine("/", squares, past.combine("-", count, lost))
    sd = past.combine("sqrt", variance)
    has_two_rows = past.combine(">", count, count_of_one_row)
    return past.or_empty(sd, known=has_two_rows)


@compiled_as(_compile_std)
def std(
    e: Any, by: Any = None, *, within: Any = None, empty: Any = 0, window: Any = None, discount: Any = None
) -> Expr:
    """The sample standard deviation of `e` over visible rows.

    Parameters
    ----------
    e, by, within, window, discount
        As in `past.sum`.
    empty
        The value when under two rows have `e`.

    Returns
    -------
    expression
        Its divisor is the count less 1. With a discount's weights w, it is Σw − Σw² / Σw.

    Examples
    --------
    >>> with art.Design() as design:
    ...     x = art.Bernoulli("x", art.past.std(art.Outcome("y"), empty=0.5))
    >>> art.propensities({"x": [0, 0, 0], "y": [0, 1, 1]}, design)[1].round(3).tolist()
    [0.5, 0.5, 0.707]
    """
    return summary("std", e, by, within, empty, window, discount)


class Squares(CellState, kind="squares"):
    """The sum of squared deviations from the mean, as Σd² - (Σd)² / n.

    Each d is measured from an origin that is one of the cell's own values, so the two terms don't cancel.
    """

    order_free = True
    EMPTY: ClassVar = {"origin": np.nan, "count": 0.0, "sum": 0.0, "squares": 0.0}
    WEIGHTED = tuple(_POWERS)

    @staticmethod
    def before_rows(fields: Fields, x: Any) -> Fields:  # type: ignore[override]
        """As in `update`, the origin is the last of the first rows, so that both round alike."""
        return fields | {"origin": where(fields["count"] > 0, fields["origin"], x)}

    @staticmethod
    def with_row(fields: Fields, x: Any, weight: Any, row: Any) -> Fields:  # type: ignore[override]
        origin = where(np.isnan(fields["origin"]), x, fields["origin"])
        deviation = x - origin
        return {
            "origin": origin,
            "count": fields["count"] + weight,
            "sum": fields["sum"] + weight * deviation,
            "squares": fields["squares"] + weight * np.square(deviation),
        }

    @staticmethod
    def merged(first: Fields, second: Fields) -> Fields:  # type: ignore[override]
        """The second's deviations are moved to the first's origin."""
        origin = where(first["count"] > 0, first["origin"], second["origin"])
        shift = where(second["count"] > 0, second["origin"] - origin, 0.0)
        moved_sum = second["sum"] + second["count"] * shift
        moved_squares = second["squares"] + shift * (second["sum"] + moved_sum)
        return {
            "origin": origin,
            "count": first["count"] + second["count"],
            "sum": first["sum"] + moved_sum,
            "squares": first["squares"] + moved_squares,
        }

    def update(
        self, flat: NamedArrays, cells: np.ndarray, x: np.ndarray, times: np.ndarray, rows: Rows
    ) -> None:
        origins = flat["origin"]
        is_first = np.isnan(origins[cells]) & (times > 0)
        origins[cells[is_first]] = np.broadcast_to(x, cells.shape)[is_first]
        deviations = np.where(times > 0, x - origins[cells], 0.0)
        for name, power in _POWERS.items():
            accumulate(flat[name], cells, times * deviations**power)

    @staticmethod
    def result(fields: NamedArrays) -> np.ndarray:
        about_mean = fields["squares"] - np.square(fields["sum"]) / fields["count"]
        return np.maximum(about_mean, 0.0)

    @staticmethod
    def observed(visible: VisibleValues) -> np.ndarray:
        """Here all cells share one origin, so a cell of equal values is left with rounding in place of 0."""
        origin = visible.first_value()

        def powers(values: np.ndarray) -> list[np.ndarray]:
            deviations = values - origin
            return [np.ones_like(deviations), deviations, deviations**2]

        count, total, squares = visible.running_sums(powers)
        about_mean = squares - total**2 / count
        return np.where(about_mean <= _ROUNDING_IN_SQUARES * squares, 0.0, about_mean)
