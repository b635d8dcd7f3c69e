"""`past.std`, from squared deviations. Sums run from a value of the cell itself, so they don't cancel."""

from typing import Any, ClassVar

import numpy as np

from artstat.compiler.summaries import Running, compiled_as
from artstat.compiler.values import Value
from artstat.engine.evaluate import Rows
from artstat.engine.summaries.base import Arrays, Cells, Visible, accumulate
from artstat.language.expressions import Expr
from artstat.language.past import summary
from artstat.native.values import where

_POWERS = {"count": 0, "sum": 1, "squares": 2}


def _std(past: Running) -> Value:
    count, least = past.count(), past.number(1)
    lost = least
    if past.recency[1] < 1:  # Σw² / Σw, which for one row is its weight, give or take rounding
        lost = past.combine("where", count, past.combine("/", past.count(power=2), count), count)
        least = past.combine("*", lost, past.number(1 + 1e-9))
    variance = past.combine("/", past.state("squares"), past.combine("-", count, lost))
    return past.or_empty(past.combine("sqrt", variance), past.combine(">", count, least))


@compiled_as(_std)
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


class Squares(Cells, kind="squares"):
    order_free = True
    EMPTY: ClassVar = {"origin": np.nan, **dict.fromkeys(_POWERS, 0.0)}

    @staticmethod
    def with_row(fields: dict[str, Any], x: Any, row: Any) -> dict[str, Any]:  # type: ignore[override]
        origin = where(fields["count"] > 0, fields["origin"], x)
        added = {"count": 1, "sum": x - origin, "squares": np.square(x - origin)}
        return {"origin": origin} | {name: fields[name] + amount for name, amount in added.items()}

    def update(self, flat: Arrays, cells: np.ndarray, x: np.ndarray, times: np.ndarray, rows: Rows) -> None:
        first = np.isnan(flat["origin"][cells]) & (times > 0)
        flat["origin"][cells[first]] = np.broadcast_to(x, cells.shape)[first]
        deviations = np.where(times > 0, x - flat["origin"][cells], 0.0)
        for name, power in _POWERS.items():
            accumulate(flat[name], cells, times * deviations**power)

    def fade(self, factor: float) -> None:
        for name in _POWERS:
            self.arrays[name] *= factor

    @staticmethod
    def result(fields: Arrays) -> np.ndarray:
        return np.maximum(fields["squares"] - np.square(fields["sum"]) / fields["count"], 0.0)

    @staticmethod
    def observed(visible: Visible) -> np.ndarray:
        values = visible.values - visible.values[np.isnan(visible.values).argmin()]
        count, total, squares = (visible.total(values**power) for power in _POWERS.values())
        about_mean = squares - total**2 / count
        return np.where(about_mean <= 1e-13 * squares, 0.0, about_mean)
