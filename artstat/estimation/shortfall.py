"""The variance that the weights planned for, beside that of the draws that came.

A sum is normal about its planned variance. A level that looked bad and was drawn no more must not be judged
on the little that it used up.
"""

from collections.abc import Callable, Iterable

import numpy as np

from artstat.estimation.chances import Side
from artstat.estimation.fitted import FittedLines
from artstat.estimation.pieces import Piece


def shortfall(
    fitted: FittedLines,
    loaded_pieces: Iterable[tuple[Piece, float]],
    side_of: Callable[[int], Side],
    time_weights: np.ndarray,
    spent: float,
) -> float:
    """The planned variance over the drawn, for the pieces' means times their loads. It is at least 1."""
    planned = 0.0
    drawn = 0.0
    for piece, load in loaded_pieces:
        if load:
            variances = _planned_and_drawn(fitted, piece, side_of, time_weights)
            planned += load**2 * variances[0]
            drawn += load**2 * variances[1]
    return max(planned / spent / drawn, 1.0) if drawn else 1.0


def _planned_and_drawn(
    fitted: FittedLines, piece: Piece, side_of: Callable[[int], Side], time_weights: np.ndarray
) -> tuple[float, float]:
    """For the mean of one piece, in units of one row's variance. Survey weights have no say in it."""
    count = fitted.lines.count
    timeline = fitted.layout.timeline
    sizes = piece.sizes
    weights = time_weights / (count @ (time_weights * sizes))
    inverses = piece.inverses(side_of)
    squares = piece.squares(side_of)

    # A row that would outweigh all the others isn't drawn. Its prediction may be off by a whole sd.
    is_out_of_reach = (weights * squares > sizes) & (inverses == 0) & timeline.reads_rows
    expected = count @ (weights**2 * squares * ~is_out_of_reach)
    share_drawn = count @ (weights * inverses)
    if timeline.future is None:
        expected *= share_drawn  # how often the level was drawn then tells nothing of its outcomes
    elif fitted.layout.chances.own_only:
        expected /= min(share_drawn, 1)  # the squares of draws that never came are unknown
    planned = expected + (count @ (weights * sizes * is_out_of_reach)) ** 2
    return float(planned), float(count @ (weights * inverses) ** 2)
