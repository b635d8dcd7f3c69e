"""Quick estimates of a constant effect, which tell an interval where to look.

Least squares is biased when the outcome drifts while the shares change. The others, called robust, are not.
"""

import math

import numpy as np

from artstat.compiler.graph import Graph
from artstat.data.log import Log
from artstat.data.restrictions import was_drawn
from artstat.engine.trace import Trace
from artstat.errors import DataError
from artstat.inference.intervals.search import Guess
from artstat.model_frame.model import Model
from artstat.statistics.sums import FixedFit

_ROWS_IN_WINDOW = 16
"""Rows this close in the log are taken to share their drift."""
_FEWEST_ROWS_IN_BATCH = 4
"""Batches that have fewer on average are too short to compare levels in, so windows may span them."""
_WEAKEST_CONTRAST = 1e-6
"""A contrast whose product with the level's indicator is smaller has only rounding to go on."""
_LEAST_ERROR_SHARE = 1e-3
"""Of that of least squares. A perfect fit would otherwise give the search steps of no length."""

# Drift is looked for by an F test among fifths of the log. It only prompts advice, so it must be clear.
_DRIFT_PARTS = 5
_DRIFT_LEVEL = 0.001


class Guesses:
    """The estimates for one log. `treated` marks the rows with the level, and `chances` is `level_chances`.

    They come from the outcome y and the level's indicator x, each less what the other terms explain.
    """

    def __init__(self, model: Model, log: Log, treated: np.ndarray, chances: np.ndarray) -> None:
        indicator = treated.astype(float)
        outcome_fit = FixedFit(model.with_response(model.y), with_constant=True)
        indicator_fit = FixedFit(model.with_response(indicator), with_constant=True)
        if not indicator_fit.residual_squares:
            raise DataError(
                "The rows with outcomes must include both levels, apart from what other terms explain."
            )
        rows = np.flatnonzero(model.used)
        self._x = indicator_fit.features[rows, -1]
        self._y = outcome_fit.features[rows, -1]
        self._indicator = indicator[rows]
        self._windows = _windows(rows, log.batch_starts)

        self.least_squares = self._by_least_squares(outcome_fit)
        attempts = [self._among_neighbours(), self._from_chances(chances[rows])]
        self.robust = [guess for guess in attempts if guess is not None]

    @property
    def best(self) -> Guess:
        """The most precise robust estimate, if there is any."""
        return min(self.robust, key=lambda guess: guess.error, default=self.least_squares)

    @property
    def smallest_error(self) -> float:
        return min(guess.error for guess in [self.least_squares, *self.robust])

    def outcome_drifts(self) -> bool:
        """Whether the outcome, less the best estimate of the effect, clearly differs along the log."""
        from scipy.special import fdtrc

        residuals = self._y - self.best.effect * self._x
        if len(residuals) < 2 * _DRIFT_PARTS:
            return False
        within = sum(part.var() * len(part) for part in np.array_split(residuals, _DRIFT_PARTS))
        if not within:
            return False
        between = residuals.var() * len(residuals) - within
        freedom_between = _DRIFT_PARTS - 1
        freedom_within = len(residuals) - _DRIFT_PARTS
        f = between / freedom_between * freedom_within / within
        return bool(fdtrc(freedom_between, freedom_within, f) < _DRIFT_LEVEL)

    def _by_least_squares(self, outcome_fit: FixedFit) -> Guess:
        x = self._x
        y = self._y
        effect = float(x @ y / (x @ x))
        freedom = max(outcome_fit.n - outcome_fit.rank - 1, 1)
        spread = math.sqrt(((y - effect * x) ** 2).sum() / freedom)
        if not spread:  # the fit is perfect, but the search still needs a scale
            spread = outcome_fit.spread or 1.0
        return Guess(effect, spread / math.sqrt(x @ x))

    def _among_neighbours(self) -> Guess | None:
        """Compares the rows of each window. It needs the level to vary within windows."""
        contrast = self._less_window_means(self._indicator, self._windows)
        x = self._less_window_means(self._x, self._windows)
        y = self._less_window_means(self._y, self._windows)
        return self._along(contrast, x, y)

    def _from_chances(self, chances: np.ndarray) -> Guess | None:
        """Uses only the luck of each row's draw, which nothing before it can foresee."""
        luck = np.nan_to_num(self._indicator - chances)
        previous = np.maximum(self._windows - 1, 0)  # the window before takes out most of the drift's noise
        x = self._less_window_means(self._x, previous)
        y = self._less_window_means(self._y, previous)
        return self._along(luck, x, y)

    def _less_window_means(self, values: np.ndarray, windows: np.ndarray) -> np.ndarray:
        """Each row's value, less the mean of the window that `windows` gives for it."""
        means = np.bincount(self._windows, values) / np.bincount(self._windows)
        return values - means[windows]

    def _along(self, contrast: np.ndarray, x: np.ndarray, y: np.ndarray) -> Guess | None:
        """The slope of y on x, with the contrast as an instrumental variable."""
        strength = float(contrast @ x)
        if abs(strength) < _WEAKEST_CONTRAST:
            return None
        effect = float(contrast @ y) / strength
        variance = np.mean((y - effect * x) ** 2)
        error = math.sqrt(variance * (contrast @ contrast)) / abs(strength)
        return Guess(effect, max(error, _LEAST_ERROR_SHARE * self.least_squares.error))


def _windows(rows: np.ndarray, batch_starts: np.ndarray | None) -> np.ndarray:
    """Each row's window, from 0. No window spans two batches, unless those are too short to compare in."""
    positions = np.arange(len(rows))
    if batch_starts is not None and len(rows) >= _FEWEST_ROWS_IN_BATCH * len(batch_starts):
        batches = np.searchsorted(batch_starts, rows, side="right")
        positions -= batches.searchsorted(batches)  # so they count from each batch's first row
    starts_window = positions % _ROWS_IN_WINDOW == 0
    return starts_window.cumsum() - 1


def level_chances(graph: Graph, log: Log, target: str, codes: tuple[int, ...]) -> np.ndarray:
    """Each row's chance of the first of two levels, given the observed history and that it had one of them.

    It is NaN where that is unknown.
    """
    rule = graph.rules[target]
    if rule.without_noise is None or not rule.has_row_laws:
        return np.full(log.n_rows, np.nan)

    trace = Trace.of(graph, log, [rule])
    trace.relevant = False
    chances = np.empty(log.n_rows)
    with np.errstate(all="ignore"):
        for _, distribution in trace.conditionals():
            weights = distribution.values[0][list(codes), :, 0]  # (the two levels, the step's rows)
            chances[distribution.index] = weights[0] / weights.sum(axis=0)
    return np.where(was_drawn(log, rule.variable), chances, np.nan)
