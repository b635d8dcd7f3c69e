"""The partial F of any formula, and the z of a slope, allowing for unequal spreads."""

import math

import numpy as np

from artstat.data.log import Log
from artstat.model_frame.copies import Copies, Counted
from artstat.model_frame.matrices import PatternTable
from artstat.model_frame.model import Model
from artstat.statistics.base import Scorer, chunk_for
from artstat.statistics.partial_f import FFromMatrices, FFromTable, checked_table
from artstat.statistics.spreads import PowerSums, Spreads, residual_powers, residual_scale
from artstat.statistics.sums import FixedFit

_ARRAYS_PER_GROUP = 16
"""About so many numbers are held at once for each group of a copy's rows."""


def studentized_f(model: Model, log: Log, large: bool) -> Scorer:
    """Return the scorer of F. It takes any model that the statistic "f" does."""
    table = checked_table(model)
    if table is None:
        return _FromMatrices(model, log)
    return _FromTable(model, log, table, large)


class _FromTable(FFromTable):
    """The groups are the slots, or the rows. A slot's rows are all given its mean fitted value."""

    def __init__(self, model: Model, log: Log, table: PatternTable, large: bool) -> None:
        super().__init__(model, table, large)
        self.powers = residual_powers(self.fit, model, log)
        self.power_sums: PowerSums | None = None
        n_groups = model.n_rows
        if self.sums is not None:
            self.power_sums = PowerSums(model, self.powers, table.classes, large)
            n_groups = len(self.patterns)
        self.chunk = chunk_for(_ARRAYS_PER_GROUP * n_groups, most=self.chunk)

    def reads(self) -> list[np.ndarray] | None:
        if self.sums is None or self.power_sums is None:
            return None
        return self.sums.reads() + self.power_sums.reads()

    def __call__(self, copies: Copies | Counted) -> np.ndarray:
        grouped = self.grouped(copies)
        fit = self.target_fit(grouped)
        mean_basis = self.along_basis(grouped.sums) / grouped.sums[..., :1].clip(min=1)
        net_patterns = grouped.patterns - mean_basis @ fit.with_basis.swapaxes(1, 2)

        # In these coordinates the target's columns are orthonormal.
        roots = np.sqrt(fit.eigenvalues)
        orthonormal = net_patterns @ (fit.vectors / roots[:, None])
        coefficients = fit.along_vectors / roots / residual_scale(self.fit)

        powers = self.powers if self.power_sums is None else self.power_sums(copies)
        return _f_ratio(powers, orthonormal, coefficients, _row_squares(mean_basis), fit.rank)


class _FromMatrices(FFromMatrices):
    """The groups are the rows."""

    def __init__(self, model: Model, log: Log) -> None:
        super().__init__(model)
        self.powers = residual_powers(self.fit, model, log)[model.used]
        self.fixed_leverages = _fixed_leverages(self.fit)[model.used]

    def f_of_vectors(self, left_vectors: np.ndarray, kept: np.ndarray) -> np.ndarray:
        orthonormal = left_vectors * kept[:, None]
        coefficients = self.powers[:, 1] @ orthonormal
        return _f_ratio(self.powers, orthonormal, coefficients, self.fixed_leverages, kept.sum(axis=1))


class SlopeScorer(Scorer):
    """The z of the residual's slope on one continuous target."""

    accuracy = FFromMatrices.accuracy

    def __init__(self, model: Model, log: Log) -> None:
        fit = FixedFit(model, with_constant=True)
        (self.column,) = model.target_columns.values()
        self.used_rows = np.flatnonzero(model.used)
        self.powers = residual_powers(fit, model, log)[self.used_rows]
        self.outcomes = model.outcomes()
        self._unit = self.outcomes.spread * math.sqrt(fit.n) / residual_scale(fit)
        self.chunk = chunk_for(_ARRAYS_PER_GROUP * fit.n)

    def __call__(self, copies: Copies) -> np.ndarray:
        x = self.column.stacked(copies[self.column.variable.name])[:, self.used_rows]
        x = x - x[:, :1]  # so that a constant target has exactly no variance
        x = x - x.mean(axis=1, keepdims=True)
        lengths = np.linalg.norm(x, axis=1, keepdims=True)
        direction = x / np.where(lengths > 0, lengths, np.inf)  # a copy whose target doesn't vary scores 0
        coefficients = direction @ self.powers[:, 1]
        leverages = direction**2 + 1 / len(self.used_rows)
        spreads = Spreads(self.powers, direction * coefficients[:, None], leverages, jackknife=True)
        return coefficients / np.sqrt(spreads.variance_along(direction))

    def unit(self, observed: float, typical: np.ndarray) -> float:
        return self._unit + abs(observed)


def _f_ratio(
    powers: np.ndarray,
    orthonormal: np.ndarray,
    coefficients: np.ndarray,
    fixed_leverages: np.ndarray,
    rank: np.ndarray,
) -> np.ndarray:
    """`orthonormal` has each group's row of the target's columns: (copies, groups, columns)."""
    fitted = np.einsum("cgk,ck->cg", orthonormal, coefficients)
    spreads = Spreads(powers, fitted, _row_squares(orthonormal) + fixed_leverages, jackknife=True)
    return spreads.f_ratio(explained=_row_squares(coefficients), rank=rank)


def _fixed_leverages(fit: FixedFit) -> np.ndarray:
    return _row_squares(fit.features[:, 1:-1]) + fit.constant / fit.n


def _row_squares(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("...k,...k->...", matrices, matrices)
