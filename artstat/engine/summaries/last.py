"""`past.last`: the value in the highest row, which is not the latest to arrive when outcomes are late."""

from typing import Any, ClassVar

import numpy as np

from artstat.compiler.summaries import compiled_as
from artstat.engine.evaluate import Rows
from artstat.engine.summaries.base import Arrays, Cells, Visible
from artstat.language.expressions import Expr
from artstat.language.past import summary
from artstat.native.values import where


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


class Last(Cells, kind="last"):
    EMPTY: ClassVar = {"value": np.nan, "row": -1.0}

    @staticmethod
    def with_row(fields: dict[str, Any], x: Any, row: Any) -> dict[str, Any]:  # type: ignore[override]
        return {"value": where(row >= fields["row"], x, fields["value"]), "row": np.fmax(row, fields["row"])}

    def update(self, flat: Arrays, cells: np.ndarray, x: np.ndarray, times: np.ndarray, rows: Rows) -> None:
        numbers = np.broadcast_to(np.where(times > 0, rows.numbers()[:, None], -2.0), cells.shape)
        np.maximum.at(flat["row"], cells.ravel(), numbers.ravel())
        latest = flat["row"][cells] == numbers
        flat["value"][cells[latest]] = np.broadcast_to(x, cells.shape)[latest]

    @staticmethod
    def observed(visible: Visible) -> np.ndarray:
        latest = np.full(np.prod(visible.shape) + visible.shape[1], -1)
        np.maximum.at(latest, visible.cells, np.arange(len(visible.cells)))
        return np.append(visible.values, np.nan)[visible.running(latest, "cummax")]
