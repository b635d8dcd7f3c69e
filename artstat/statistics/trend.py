"""A polynomial trend in time, with its degree chosen by BIC.

The choice reads the outcomes and the terms without the target, so it is the same for every copy.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from artstat.data.design_reads import names_read, reads_other_rows
from artstat.data.log import Log
from artstat.data.restrictions import was_drawn
from artstat.language.source import warn
from artstat.statistics.model import Model
from artstat.statistics.sums import FixedFit

HIGHEST_DEGREE = 8
_ROWS_PER_DEGREE = 8
"""With fewer to spare, BIC favours fitting every row."""
_CLEAR_GAIN = 10
"""In BIC. Chance gives it in about one log of 7,000 with 100 rows, and less often in longer ones."""
_ROWS_FOR_ADVICE = 20_000
_SORTED_BY_CHANCE = 1e-6


@dataclass(frozen=True)
class Trend:
    degree: int
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Clock:
    """Rows are often sorted within a batch, perhaps by their level. So a batch's rows share one time."""

    slots: np.ndarray
    """For each row, its place in `times`."""
    times: np.ndarray
    by_cluster: bool

    @classmethod
    def of(cls, model: Model, log: Log) -> _Clock:
        slots, starts = np.arange(log.n_rows), log.batch_starts
        times = slots.astype(float)
        if starts is not None:
            sizes = np.diff(starts, append=log.n_rows)
            slots, times = np.repeat(np.arange(len(starts)), sizes), starts + sizes / 2
        if cluster := log.blueprint.variables[model.targets[0]].cluster:
            clusters, firsts = log.classes(cluster)
            slots, times = clusters, times[slots[firsts]]
        in_use = times[np.bincount(slots, model.used, len(times)) > 0]
        scaled = (times - in_use.min()) / (np.ptp(in_use) or 1) * 2 - 1
        return cls(slots, scaled.clip(-1, 1), bool(cluster))

    def powers(self, degree: int, slots: np.ndarray | slice = slice(None)) -> np.ndarray:
        return np.polynomial.legendre.legvander(self.times[slots], degree)[:, 1:]


def detrended(model: Model, log: Log) -> tuple[Model, Trend]:
    """The model with the trend among its terms."""
    degree, among = 0, "the batches" if log.batch_starts is not None else "the rows' order"
    if model.parts == 1:  # a choice between two profiles has a mean of a half at all times
        clock = _Clock.of(model, log)
        degree = int(_gains(FixedFit(model, with_constant=True).features, clock.slots, clock).argmax())
    if not degree:
        return model, Trend(0, ("auto found no trend in time to adjust for.",))
    notes = [
        f"auto adjusted for a trend in time: a polynomial of degree {degree} in {among}, chosen by BIC from "
        "the outcomes alone."
    ]
    if (key := _sorted_by(model, log)) is not None:
        seems = f"The rows seem to be sorted by {key!r}, and not by time"
        fix = "Give order_by a column of times."
        # Only where all orders of the levels are equally likely is it known how seldom chance leads here.
        if key not in model.targets or not (names_read(log.blueprint) or log.blueprint.variables[key].strata):
            return model, Trend(0, (f"{seems}, so auto adjusted for no trend. {fix}",))
        notes.append(f"{seems}. If so, auto's trend is spurious and the result may be wrong. {fix}")
        warn(notes[-1])
    return model.with_fixed_columns(clock.slots, clock.powers(degree)), Trend(degree, tuple(notes))


def left_out(model: Model, log: Log, fit: FixedFit) -> list[str]:
    """A note, if the outcome has a clear trend that neither the formula nor the observed levels explain."""
    width = fit.features.shape[1] + (levels := math.prod(model.level_counts))
    rows = np.flatnonzero(model.used)
    rows = rows[:: 1 + len(rows) // int(np.clip(10**8 // width**2, 1, _ROWS_FOR_ADVICE))]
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
        _Clock.of(model, log),
    )
    if _gains(features, clock.slots[rows], clock).max() < _CLEAR_GAIN or _sorted_by(model, log):
        return []
    return [
        "The outcome has a clear trend in time that the formula leaves out. The p-value is valid, but the "
        'test may have lost much of its power. statistic="auto" adjusts for such a trend; choose it before '
        "you see a p-value."
    ]


def _gains(features: np.ndarray, slots: np.ndarray, clock: _Clock) -> np.ndarray:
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


def _sorted_by(model: Model, log: Log) -> str | None:
    """What the rows are sorted by, if the design allows any order and they are in none of time."""
    if log.batch_starts is not None or reads_other_rows(log.blueprint):
        return None
    steps = np.diff(model.y[model.used])
    if (steps >= 0).all() or (steps <= 0).all():
        return model.formula.readable(model.formula.response)
    for variable in (log.blueprint.variables[name] for name in model.targets):
        values = log.assigned(variable.name)[was_drawn(log, variable)]
        marked = values == np.bincount(values).argmax() if variable.levels else values > np.median(values)
        if _chance_of_so_few_runs(marked) < _SORTED_BY_CHANCE:
            return variable.name
    return None


def _chance_of_so_few_runs(marked: np.ndarray) -> float:
    """In a shuffle, the number of runs of marked rows is hypergeometric."""
    from scipy.special import betaln

    def log_choose(n: int, k: np.ndarray | int) -> np.ndarray:
        return -np.log(n + 1) - betaln(n - k + 1, k + 1)

    n, count = len(marked), int(marked.sum())
    if not count:
        return 1.0
    runs = np.arange(1, np.count_nonzero(np.diff(marked.astype(np.int8), prepend=0) > 0) + 1)
    ways = log_choose(count - 1, runs - 1) + log_choose(n - count + 1, runs)
    return float(np.exp(ways - log_choose(n, count)).sum())
