"""A polynomial trend in time, with its degree chosen by BIC.

The choice reads the outcomes and the terms without the target, so it is the same for every copy.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from artstat.data.log import Log
from artstat.statistics.clock import Clock
from artstat.statistics.model import Model
from artstat.statistics.sums import FixedFit

HIGHEST_DEGREE = 8
_ROWS_PER_DEGREE = 8
"""With fewer to spare, BIC favours fitting every row."""
_CLEAR_GAIN = 10
"""In BIC. Chance gives it in fewer than one log of 1,000."""
_ROWS_FOR_ADVICE = 20_000


@dataclass(frozen=True)
class Trend:
    degree: int
    note: str


def detrended(model: Model, log: Log) -> tuple[Model, Trend]:
    """The model with the trend among its terms."""
    degree = 0
    if model.parts == 1:  # a choice between two profiles has a mean of a half at all times
        clock = Clock.of(model, log)
        degree = int(_gains(FixedFit(model, with_constant=True).features, clock.slots, clock).argmax())
    if not degree:
        return model, Trend(0, "auto found no trend in time to adjust for.")
    if doubt := clock.doubt(model, log):
        return model, Trend(0, f"{doubt}, so auto adjusted for no trend. Give order_by a column of times.")
    note = (
        f"auto adjusted for a trend in time: a polynomial of degree {degree} in the order of the "
        f"{clock.stretches or 'rows'}, chosen by BIC from the outcomes alone."
    )
    if clock.presumes_order(log):
        note += " If the rows were sorted by anything but time, give order_by, or the result may be wrong."
    return model.with_fixed_columns(clock.slots, clock.powers(degree)), Trend(degree, note)


def left_out(model: Model, log: Log, fit: FixedFit) -> list[str]:
    """A note, if the outcome has a clear trend that neither the formula nor the observed levels explain."""
    width = fit.features.shape[1] + (levels := math.prod(model.level_counts))
    every = 1 + int(model.used.sum()) // int(np.clip(10**8 // width**2, 1, _ROWS_FOR_ADVICE))
    rows = np.arange(0, model.n_rows, every) if model.used.all() else np.flatnonzero(model.used)[::every]
    if model.parts > 1 or len(rows) < 2 * width:
        return []
    observed = {name: log.assigned(name)[rows] for name in model.targets}
    own = (
        model.levels_in(observed, 0)[:, None] == np.arange(levels)
        if levels
        else np.column_stack(list(observed.values()))
    )
    features, clock = (
        np.column_stack([fit.features[rows, :-1], own, fit.features[rows, -1]]),
        Clock.of(model, log),
    )
    if _gains(features, clock.slots[rows], clock).max() < _CLEAR_GAIN or clock.doubt(model, log):
        return []
    return [
        "The outcome has a clear trend in time that the formula leaves out. The p-value is valid, but the "
        'test may have lost much of its power. statistic="auto" adjusts for such a trend; choose it before '
        "you see a p-value."
    ]


def _gains(features: np.ndarray, slots: np.ndarray, clock: Clock) -> np.ndarray:
    """How far each degree from 0 lowers BIC. Features: 1 (0 in a row left out), other terms, the outcome."""
    if len(clock.times) >= len(slots) and not clock.by_cluster and (np.diff(slots) > 0).all():
        by_time, powers = features, clock.powers(HIGHEST_DEGREE, slots)
    else:
        by_time = np.column_stack([np.bincount(slots, x, len(clock.times)) for x in features.T])
        powers = clock.powers(HIGHEST_DEGREE)
    if clock.by_cluster:  # or the clusters' own levels would pass for a trend
        features = by_time = by_time / by_time[:, :1].clip(min=1)
    cross = powers.T @ by_time
    gram = np.block([[features.T @ features, cross.T], [cross, powers.T @ (powers * by_time[:, :1])]])
    n, others, norms = gram[0, 0], features.shape[1] - 1, np.sqrt(np.diag(gram))
    gram /= np.outer(*[np.where(norms > 0, norms, 1)] * 2)
    sizes, directions = np.linalg.eigh(gram[:others, :others])
    kept = sizes > 1e-10
    explained = gram[others:, :others] @ directions[:, kept] / np.sqrt(sizes[kept])
    left = gram[others:, others:] - explained @ explained.T  # of the outcome, and then of each power
    gains, squares, added = [0.0], left[0, 0], 0
    for power in range(
        1, 1 + min(HIGHEST_DEGREE, int(n - kept.sum()) // _ROWS_PER_DEGREE) * (squares > 1e-9)
    ):
        if left[power, power] > 1e-9:
            left, added = left - np.outer(left[power], left[power]) / left[power, power], added + 1
        gains.append(-n * math.log(max(left[0, 0] / squares, 1e-9)) - added * math.log(n))
    return np.array(gains)
