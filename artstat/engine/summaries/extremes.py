"""`past.max` and `past.min`."""

from typing import Any, ClassVar

import numpy as np

from artstat.compiler.summaries import compiled_as
from artstat.engine.evaluate import Rows
from artstat.engine.summaries.base import CellState, Fields, NamedArrays
from artstat.language.expressions import Expr
from artstat.language.past import summary


@compiled_as(lambda past: past.or_empty(past.state("max")))
def max(e: Any, by: Any = None, *, within: Any = None, empty: Any = 0, window: Any = None) -> Expr:
    """The largest `e` in a visible row.

    Parameters
    ----------
    e, by, within, window
        As in `past.sum`.
    empty
        The value when no row has `e`.

    Returns
    -------
    expression
        The maximum over rows. For that over levels, see `math.highest`.

    Examples
    --------
    >>> with art.Design() as design:
    ...     x = art.Bernoulli("x", art.past.max(art.Outcome("y"), empty=0.5))
    >>> art.propensities({"x": [0, 0, 0, 0], "y": [0.2, 0.6, 0.1, 0.3]}, design)[1].round(2).tolist()
    [0.5, 0.2, 0.6, 0.6]
    """
    return summary("max", e, by, within, empty, window)


@compiled_as(lambda past: past.or_empty(past.state("min")))
def min(e: Any, by: Any = None, *, within: Any = None, empty: Any = 0, window: Any = None) -> Expr:
    """The smallest `e` in a visible row.

    Parameters
    ----------
    e, by, within, window
        As in `past.sum`.
    empty
        The value when no row has `e`.

    Returns
    -------
    expression
        The minimum over rows. For that over levels, see `math.lowest`.

    Examples
    --------
    >>> with art.Design() as design:
    ...     x = art.Bernoulli("x", art.past.min(art.Outcome("y"), empty=0.5))
    >>> art.propensities({"x": [0, 0, 0, 0], "y": [0.2, 0.6, 0.1, 0.3]}, design)[1].round(2).tolist()
    [0.5, 0.2, 0.2, 0.1]
    """
    return summary("min", e, by, within, empty, window)


class _RunningExtreme(CellState):
    """The most extreme value so far, or NaN before there is one."""

    order_free = True
    EMPTY: ClassVar = {"value": np.nan}
    more_extreme: ClassVar[np.ufunc]
    """It picks one of two values, and passes over NaN."""

    @classmethod
    def with_row(cls, fields: Fields, x: Any, weight: Any, row: Any) -> Fields:  # type: ignore[override]
        return {"value": cls.more_extreme(fields["value"], x)}

    @classmethod
    def merged(cls, first: Fields, second: Fields) -> Fields:  # type: ignore[override]
        return {"value": cls.more_extreme(first["value"], second["value"])}

    def update(
        self, flat: NamedArrays, cells: np.ndarray, x: np.ndarray, times: np.ndarray, rows: Rows
    ) -> None:
        values = np.broadcast_to(np.where(times > 0, x, np.nan), cells.shape)
        self.more_extreme.at(flat["value"], cells.ravel(), values.ravel())


class Largest(_RunningExtreme, kind="max"):
    more_extreme = np.fmax


class Smallest(_RunningExtreme, kind="min"):
    more_extreme = np.fmin
