"""`past.last`: the value in the highest row, which is not the latest to arrive when outcomes are late."""

from typing import Any, ClassVar

import numpy as np

from artstat.compiler.summaries import compiled_as
from artstat.engine.evaluate import Rows
from artstat.engine.summaries.base import CellState, Fields, NamedArrays
from artstat.engine.summaries.visible import VisibleValues
from artstat.language.expressions import Expr
from artstat.language.past import summary
from artstat.native.values import where

_NO_ROW = -1.0
"""The row number in an empty cell. Any real row is higher."""
_MISSING_ROW = -2.0
"""It stands for the number of a row whose value is missing. It is lower still, so it takes no cell."""


@compiled_as(lambda past: past.or_empty(past.state("last")))
def last(e: Any, by: Any = None, *, within: Any = None, empty: Any = 0, window: Any = None) -> Expr:
    """`e` in the latest visible row that has it.

    Parameters
    ----------
    e, by, within, window
        As in `past.sum`.
    empty
        The value when no row has `e`.

    Returns
    -------
    expression
        That row's value.

    Examples
    --------
    >>> with art.Design() as design:
    ...     x = art.Bernoulli("x", art.past.last(art.Outcome("y"), empty=0.5))
    >>> art.propensities({"x": [0, 0, 0, 0], "y": [0.2, None, 0.6, 0.1]}, design)[1].round(2).tolist()
    [0.5, 0.2, 0.2, 0.6]
    """
    return summary("last", e, by, within, empty, window)


class Last(CellState, kind="last"):
    """The value of the highest row so far, and that row's number."""

    EMPTY: ClassVar = {"value": np.nan, "row": _NO_ROW}

    @staticmethod
    def with_row(fields: Fields, x: Any, weight: Any, row: Any) -> Fields:  # type: ignore[override]
        is_highest = row >= fields["row"]
        return {"value": where(is_highest, x, fields["value"]), "row": np.fmax(row, fields["row"])}

    @staticmethod
    def merged(first: Fields, second: Fields) -> Fields:  # type: ignore[override]
        return Last.with_row(first, second["value"], 1.0, second["row"])

    def update(
        self, flat: NamedArrays, cells: np.ndarray, x: np.ndarray, times: np.ndarray, rows: Rows
    ) -> None:
        numbers = np.where(times > 0, rows.numbers()[:, None], _MISSING_ROW)
        numbers = np.broadcast_to(numbers, cells.shape)
        np.maximum.at(flat["row"], cells.ravel(), numbers.ravel())
        is_highest = flat["row"][cells] == numbers
        flat["value"][cells[is_highest]] = np.broadcast_to(x, cells.shape)[is_highest]

    @staticmethod
    def observed(visible: VisibleValues) -> np.ndarray:
        return visible.latest_values()
