"""Top-two's second choice in the loop: by drawing again until another level wins, or else by quadrature.

Each way gives the chances of being best, given that the level isn't the first choice. So the law is the same
whichever way a lane takes.
"""

from collections.abc import Callable

import numpy as np

from artstat.native.levels import ByLevel
from artstat.native.values import Value, where

_MOST_REDRAWS = 16
"""So many cost less than a quadrature. They seldom all fail while the leader's chance is under 2/3."""


def write_top_two(
    first: ByLevel, keeps_first: Value, redrawn: Callable[[], ByLevel], chances: Callable[[], ByLevel]
) -> ByLevel:
    """The operation "top_two". `redrawn` writes the best of a new draw, and `chances` the quadrature."""
    scratch = first.scratch
    program = scratch.program
    choice = scratch.reserve(first.width)
    with program.loop(0, first.width) as level:
        choice.store(level, first.at(level))
    is_waiting = program.variable(keeps_first == 0)

    def take_unless_first(shares: ByLevel) -> None:
        others = scratch.filled(first.width, lambda level: shares.at(level) * (1 - first.at(level)))
        total = others.reduce(np.add)
        settles = is_waiting.get() & ~(total == 0)  # NaN settles a lane too, which is then refused
        inverse_total = 1 / total
        with program.loop(0, first.width) as level:
            choice.store(level, where(settles, others.at(level) * inverse_total, choice.load(level)))
        is_waiting.set(is_waiting.get() & ~settles)

    with program.loop(0, _MOST_REDRAWS), program.when(is_waiting.get()):
        take_unless_first(redrawn())
    with program.when(is_waiting.get()):
        take_unless_first(chances())  # no level's chance is 0, so this settles every lane
    return ByLevel(scratch, first.width, choice.load)
