"""A polynomial trend in time, with its degree chosen by BIC.

The choice reads the outcomes and the terms without the target, so it is the same for every copy. The
times are those of `row_times.py`, which owe nothing to an order that may follow the assignment.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from artstat.data.codes import code_type
from artstat.data.log import Log
from artstat.data.runs import sums_by_class
from artstat.model_frame.model import Model
from artstat.statistics.row_times import known_times
from artstat.statistics.sums import FixedFit

HIGHEST_DEGREE = 8
_ROWS_PER_DEGREE = 8
"""With fewer to spare, BIC favours fitting every row."""
_CLEAR_GAIN = 10
"""In BIC. Chance gives it in fewer than one log of 1,000."""
_MOST_TIMES = 100_000
"""Beyond so many, neighbours share a time. A polynomial hardly tells them apart, and the fit stays small."""

# A note needs no more precision than these give, so a larger log is thinned out for it.
_MOST_ROWS_FOR_NOTE = 20_000
_MOST_PRODUCTS_FOR_NOTE = 10**8  # rows × columns², the work of the cross-products

# Every column is scaled to a sum of squares of 1, so what is smaller than these is taken for rounding.
_LEAST_EIGENVALUE = 1e-10
_LEAST_SQUARES = 1e-9

NO_TIMES = (
    "auto took no trend in time, since the file may be in any order. Drift can't bias this design; to adjust "
    "for it all the same, give order_by a column of times."
)


@dataclass(frozen=True)
class Trend:
    degree: int
    note: str


@dataclass(frozen=True)
class RowTimes:
    """The time of each row: the middle of its stretch of the log, or of that in which its cluster began."""

    slots: np.ndarray
    """For each row, its place in `times`."""
    times: np.ndarray
    """They run from -1 to 1, where the Legendre polynomials are orthogonal."""
    by_cluster: bool
    stretches: str
    """What they are the times of, such as "batches"."""

    @classmethod
    def of(cls, model: Model, log: Log) -> RowTimes | None:
        """Return None if nothing says when the rows were assigned."""
        known = known_times(log)
        if known is None:
            return None
        starts = known.starts[:: math.ceil(len(known.starts) / _MOST_TIMES)]
        sizes = np.diff(starts, append=log.n_rows)
        slots: np.ndarray = np.arange(len(starts), dtype=code_type(len(starts))).repeat(sizes)
        times = starts + sizes / 2
        variable = log.blueprint.variables[model.targets[0]]
        if variable.cluster:  # each has the time of its first row
            clusters, first_rows = log.classes(variable.cluster)
            times = times[slots[first_rows]]
            slots = clusters

        times_in_use = times
        if not model.used.all():
            times_in_use = times[np.bincount(slots, model.used, len(times)) > 0]
        span = np.ptp(times_in_use) or 1
        scaled = (times - times_in_use.min()) / span * 2 - 1
        return cls(slots, scaled.clip(-1, 1), bool(variable.cluster), known.stretches)

    def polynomials(self, degree: int, slots: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the Legendre polynomials of degrees 1 to `degree` at these slots: (slots, degree)."""
        return np.polynomial.legendre.legvander(self.times[slots], degree)[:, 1:]


def detrended(model: Model, log: Log) -> tuple[Model, Trend]:
    """Return the model with the best trend among its fixed columns, and that trend."""
    model, trend, _ = _with_best_trend(model, log)
    return model, trend


def detrended_fit(model: Model, log: Log) -> tuple[Model, Trend, FixedFit]:
    """Return those, and that model's fit with a constant."""
    model, trend, fit = _with_best_trend(model, log)
    return model, trend, fit or FixedFit(model, with_constant=True)


def _with_best_trend(model: Model, log: Log) -> tuple[Model, Trend, FixedFit | None]:
    """The fit is given if the search has made it already."""
    no_trend = Trend(0, "auto found no trend in time to adjust for.")
    if model.parts > 1:  # a choice between two profiles has a mean of a half at all times
        return model, no_trend, None
    times = RowTimes.of(model, log)
    if times is None:
        return model, Trend(0, NO_TIMES), None
    fit = FixedFit(model, with_constant=True)
    degree = int(_bic_gains(fit.features, times.slots, times).argmax())
    if degree == 0:
        return model, no_trend, fit

    note = (
        f"auto adjusted for a trend in time: a polynomial of degree {degree} in the order of the "
        f"{times.stretches}, chosen by BIC from the outcomes alone."
    )
    return model.with_fixed_columns(times.slots, times.polynomials(degree)), Trend(degree, note), None


def notes_on_omitted_trend(model: Model, log: Log, fit: FixedFit) -> list[str]:
    """Return a note if the outcome has a clear trend that neither the formula nor the target explains."""
    n_columns = fit.features.shape[1] + model.n_levels
    rows = _rows_for_note(model, n_columns)
    if model.parts > 1 or len(rows) < 2 * n_columns:
        return []
    times = RowTimes.of(model, log)
    if times is None:
        return []
    # A bandit's outcomes rise as the better arm takes over, so the observed target is among the terms.
    target = _observed_target(model, log, rows)
    features = np.column_stack([fit.features[rows, :-1], target, fit.residual[rows]])
    gains = _bic_gains(features, times.slots[rows], times)
    if gains.max() < _CLEAR_GAIN:
        return []
    return [
        "The outcome has a clear trend in time that the formula leaves out. The p-value is valid, but the "
        'test may have lost much of its power. statistic="auto" adjusts for such a trend; choose it before '
        "you see a p-value."
    ]


def _rows_for_note(model: Model, n_columns: int) -> np.ndarray:
    most_rows = int(np.clip(_MOST_PRODUCTS_FOR_NOTE // n_columns**2, 1, _MOST_ROWS_FOR_NOTE))
    step = 1 + int(model.used.sum()) // most_rows
    if model.used.all():
        return np.arange(0, model.n_rows, step)
    return np.flatnonzero(model.used)[::step]


def _observed_target(model: Model, log: Log, rows: np.ndarray) -> np.ndarray:
    """Return an indicator for each level in these rows, or the values of a continuous target."""
    observed = {name: log.assigned(name)[rows] for name in model.targets}
    if model.n_levels:
        return model.levels_in(observed, 0)[:, None] == np.arange(model.n_levels)
    return np.column_stack(list(observed.values()))


def _bic_gains(features: np.ndarray, slots: np.ndarray, times: RowTimes) -> np.ndarray:
    """Return how far a trend of each degree, from 0, lowers BIC = n log(RSS) + (columns) log(n).

    The features are a column of 1s (0 in a row that is left out), the other terms, and the outcome.
    """
    gram = _cross_products(features, slots, times)
    n = gram[0, 0]
    remaining, rank = _partial_out(gram, n_terms=features.shape[1] - 1)
    # In `remaining`, place 0 is the outcome and place k is the polynomial of degree k.
    squares_without_trend = remaining[0, 0]
    highest_degree = 0
    if squares_without_trend > _LEAST_SQUARES:
        highest_degree = min(HIGHEST_DEGREE, int(n - rank) // _ROWS_PER_DEGREE)

    gains = [0.0]
    n_added = 0
    for degree in range(1, highest_degree + 1):
        own_squares = remaining[degree, degree]
        if own_squares > _LEAST_SQUARES:  # otherwise the model spans this polynomial already
            remaining = remaining - np.outer(remaining[degree], remaining[degree]) / own_squares
            n_added += 1
        share_left = max(remaining[0, 0] / squares_without_trend, _LEAST_SQUARES)
        gains.append(-n * math.log(share_left) - n_added * math.log(n))
    return np.array(gains)


def _cross_products(features: np.ndarray, slots: np.ndarray, times: RowTimes) -> np.ndarray:
    """Return the Gram matrix of the features followed by the polynomials of every degree."""
    each_row_has_own_time = (
        len(times.times) >= len(slots) and not times.by_cluster and (np.diff(slots) > 0).all()
    )
    if each_row_has_own_time:
        by_time = features
        polynomials = times.polynomials(HIGHEST_DEGREE, slots)
    else:
        by_time = np.column_stack([sums_by_class(slots, column, len(times.times)) for column in features.T])
        polynomials = times.polynomials(HIGHEST_DEGREE)
    if times.by_cluster:
        # Each cluster counts once, by its means, or the clusters' own levels would pass for a trend.
        by_time = by_time / by_time[:, :1].clip(min=1)
        features = by_time

    rows_at_time = by_time[:, :1]
    between = polynomials.T @ by_time
    among_features = features.T @ features
    among_polynomials = polynomials.T @ (polynomials * rows_at_time)
    return np.block([[among_features, between.T], [between, among_polynomials]])


def _partial_out(gram: np.ndarray, n_terms: int) -> tuple[np.ndarray, int]:
    """Regress a Gram matrix's later columns on its first `n_terms`.

    `gram` is first scaled in place, to columns of length 1. Returns the Gram matrix of the residuals, and the
    rank of those terms.
    """
    norms = np.sqrt(np.diag(gram))
    norms = np.where(norms > 0, norms, 1)
    gram /= np.outer(norms, norms)
    eigenvalues, vectors = np.linalg.eigh(gram[:n_terms, :n_terms])
    kept = eigenvalues > _LEAST_EIGENVALUE
    explained = gram[n_terms:, :n_terms] @ vectors[:, kept] / np.sqrt(eigenvalues[kept])
    return gram[n_terms:, n_terms:] - explained @ explained.T, int(kept.sum())
