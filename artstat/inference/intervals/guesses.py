"""Quick estimates of a constant effect, which tell an interval where to look.

Least squares is biased when the outcome drifts while the shares change. The others are not.
"""

import math

import numpy as np

from artstat.compiler.graph import Graph
from artstat.data.log import Log
from artstat.data.logged import lacks_row_laws
from artstat.data.restrictions import was_drawn
from artstat.engine.trace import Trace
from artstat.errors import DataError
from artstat.inference.intervals.search import Guess
from artstat.statistics.model import Model
from artstat.statistics.sums import FixedFit

_WINDOW = 16
"""Rows this close in the log are taken to share their drift."""


class Guesses:
    """From the outcome `y` and the indicator `x` of the level, each less what the other terms explain."""

    def __init__(self, model: Model, treated: np.ndarray, log: Log) -> None:
        outcome, indicator = (FixedFit(model.with_response(y), True) for y in (model.y, 1.0 * treated))
        if not indicator.residual_squares:
            raise DataError(
                "The rows with outcomes must include both levels, apart from what other terms explain."
            )
        self._rows = np.flatnonzero(model.used)
        self._x, self._y = x, y = indicator.features[self._rows, -1], outcome.features[self._rows, -1]
        self._treated = 1.0 * treated[self._rows]
        self._window = _windows(self._rows, log.batch_starts)
        difference = float(x @ y / (x @ x))
        spread = math.sqrt(((y - difference * x) ** 2).sum() / max(outcome.n - outcome.rank - 1, 1))
        self.least_squares = Guess(difference, (spread or outcome.spread or 1.0) / math.sqrt(x @ x))

    def _window_means(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._window, values) / np.bincount(self._window)

    def among_neighbours(self) -> Guess | None:
        """Compares rows of one window. It needs the level to vary within windows."""
        contrast, x, y = (v - self._window_means(v)[self._window] for v in (self._treated, self._x, self._y))
        return self._along(contrast, x, y)

    def from_chances(self, chances: np.ndarray) -> Guess | None:
        """Uses only the luck of each row's draw, which nothing before it can foresee."""
        before = np.maximum(self._window - 1, 0)  # the window before takes out most of the drift's noise
        x, y = (v - self._window_means(v)[before] for v in (self._x, self._y))
        return self._along(np.nan_to_num(self._treated - chances[self._rows]), x, y)

    def _along(self, contrast: np.ndarray, x: np.ndarray, y: np.ndarray) -> Guess | None:
        if abs(strength := float(contrast @ x)) < 1e-6:
            return None
        effect = float(contrast @ y) / strength
        error = math.sqrt(np.mean((y - effect * x) ** 2) * (contrast @ contrast)) / abs(strength)
        return Guess(effect, max(error, 1e-3 * self.least_squares.error))

    def drifts(self, effect: float) -> bool:
        """Whether the outcome, less this effect, differs among fifths of the log (F test, at 0.001)."""
        from scipy.special import fdtrc

        rest, parts = self._y - effect * self._x, 5
        if len(rest) < 2 * parts:
            return False
        within = sum(part.var() * len(part) for part in np.array_split(rest, parts))
        between, freedom = rest.var() * len(rest) - within, len(rest) - parts
        return bool(within and fdtrc(parts - 1, freedom, between / (parts - 1) * freedom / within) < 0.001)


def _windows(rows: np.ndarray, batch_starts: np.ndarray | None) -> np.ndarray:
    """Each row's window, from 0. None spans two batches, unless those are too short to compare in."""
    position = np.arange(len(rows))
    if batch_starts is not None and len(rows) >= 4 * len(batch_starts):
        batch = np.searchsorted(batch_starts, rows, side="right")
        position -= batch.searchsorted(batch)
    return (position % _WINDOW == 0).cumsum() - 1


def level_chances(graph: Graph, log: Log, target: str, codes: tuple[int, ...]) -> np.ndarray:
    """Each row's chance of the first level, given the observed history and one of the two; or NaN."""
    if graph.rules[target].without_noise is None or lacks_row_laws(log, graph.rules[target].variable):
        return np.full(log.n_rows, np.nan)
    trace, chances = Trace.of(graph, log, [graph.rules[target]]), np.empty(log.n_rows)
    trace.relevant = False
    with np.errstate(all="ignore"):
        for _, found in trace.conditionals():
            weights = found.values[0][list(codes), :, 0]
            chances[found.index] = weights[0] / weights.sum(axis=0)
    return np.where(was_drawn(log, graph.rules[target].variable), chances, np.nan)
