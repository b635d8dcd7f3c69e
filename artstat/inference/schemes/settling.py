"""Drawing a simulated experiment's copies a few at a time, so that it can stop once its decision is sure."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from artstat.inference.best_rank import fewest_beyond
from artstat.inference.job import CopyScores, joined
from artstat.inference.null import Null
from artstat.inference.schemes.base import SchemeOptions
from artstat.statistics.base import Scorer
from artstat.statistics.ties import TYPICAL_COPIES

_FEWEST_DRAWS_PER_PASS = 2**15
"""With far fewer draws than this in a pass, a smaller block costs more in overhead than stopping saves."""
_MOST_BLOCKS = 10
"""More blocks could spare only a tenth of the copies, and each has its overhead."""
_GROWTH = 1.25
"""Each check reads all the copies so far. At this growth, all checks cost as much as five of the last."""


def small_block_size(options: SchemeOptions, n_rows: int, passes: int) -> int:
    """A block that is worth drawing alone, for a sampler that makes so many `passes` through NumPy.

    Copies are drawn a block at a time, so with a large block, stopping early would skip nothing.
    """
    least = _FEWEST_DRAWS_PER_PASS * passes / n_rows
    if not options.draws_as_in_version_3:
        least = max(least, options.copies / _MOST_BLOCKS)
    return TYPICAL_COPIES * math.ceil(least / TYPICAL_COPIES)


def scores_so_far(parts: Iterable[CopyScores], copies: int) -> Iterator[CopyScores]:
    """The scores of the first copies, whenever they are worth a check; and at the end, those of all."""
    drawn = []
    n_drawn = 0
    next_check: float = TYPICAL_COPIES  # these set the tolerance for ties, so nothing is sure without them
    for part in parts:
        drawn.append(part)
        n_drawn += len(part.values)
        if n_drawn >= min(next_check, copies):
            yield joined(drawn)
            next_check = _GROWTH * n_drawn


def settled_pvalue(
    scorer: Scorer, observed: np.ndarray, values: np.ndarray, options: SchemeOptions, level: float
) -> float | None:
    """A bound on the p-value from all the copies, if those after `values` can't take it across `level`."""
    if not scorer.components:
        return Null.of(scorer, float(observed), values).settled(options.copies, options.alternative, level)
    if options.alternative != "greater":
        return None
    n_needed = math.floor(level * (1 + options.copies))
    least = (1 + fewest_beyond(scorer.components, observed, values, n_needed)) / (1 + options.copies)
    return least if least > level else None
