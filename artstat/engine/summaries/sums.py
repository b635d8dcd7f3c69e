"""`past.count`, `past.sum` and `past.mean`, from running sums."""

from typing import Any, ClassVar

import numpy as np

from artstat.compiler.summaries import compiled_as
from artstat.engine.evaluate import Rows
from artstat.engine.summaries.base import Arrays, Cells, Visible, accumulate
from artstat.language.expressions import Expr
from artstat.language.past import summary


@compiled_as(lambda past: past.count())
def count(
    e: Any = None, by: Any = None, *, within: Any = None, window: Any = None, discount: Any = None
) -> Expr:
    """The number of visible rows, or of those where `e` is not missing."""
    return summary("count", e, by, within, 0, window, discount)


@compiled_as(lambda past: past.state("sum"))
def sum(e: Any, by: Any = None, *, within: Any = None, window: Any = None, discount: Any = None) -> Expr:
    """The sum of `e` over visible rows."""
    return summary("sum", e, by, within, 0, window, discount)


@compiled_as(lambda past: past.or_empty(past.combine("/", past.state("sum"), past.count()), past.count()))
def mean(
    e: Any, by: Any = None, *, within: Any = None, empty: Any = 0, window: Any = None, discount: Any = None
) -> Expr:
    """The mean of `e` over visible rows, or `empty` when there are none."""
    return summary("mean", e, by, within, empty, window, discount)


class Sum(Cells, kind="sum"):
    order_free = True
    EMPTY: ClassVar = {"value": 0.0}
    with_row = staticmethod(lambda fields, x, row: {"value": fields["value"] + x})

    def update(self, flat: Arrays, cells: np.ndarray, x: np.ndarray, times: np.ndarray, rows: Rows) -> None:
        accumulate(flat["value"], cells, x * times)

    def fade(self, factor: float) -> None:
        self.arrays["value"] *= factor

    @staticmethod
    def observed(visible: Visible) -> np.ndarray:
        return visible.total(visible.values)
