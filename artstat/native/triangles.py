"""Least squares a row at a time, in every lane at once, by Givens rotations without square roots.

The cross-products of the rows [X y] are held as U'DU, with D diagonal and U upper triangular with a diagonal
of ones (Gentleman 1973). No column is squared against another and no row is ever taken out, so the fit is as
accurate as one by QR, however many rows there are and however the columns are scaled.

A column that is 0 in every lane is skipped. So put first the columns that are mostly 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.native.program import Array
from artstat.native.values import Value, multiply_add, where

_LEAST_PIVOT = 1e-200
"""An entry of D below this counts as 0. A discount can fade one until its inverse would overflow."""


def size(n_features: int) -> int:
    """How many numbers a triangle has. Its row i holds D[i], and then U[i, j] up to the column of y."""
    return n_features * (n_features + 3) // 2


def diagonal(n_features: int, penalty: float) -> np.ndarray:
    """The numbers of the triangle for which X'X is the penalty times the identity, and X'y is 0."""
    return np.hstack([[penalty, *np.zeros(n_features - row)] for row in range(n_features)])


@dataclass(frozen=True)
class Triangle:
    """D and U in a program's table. A `row` or `point` is a table with a place for each feature and for y."""

    table: Array
    n_features: int

    def _row(self, number: Value) -> Array:
        """Row i, placed so that D[i] is at i and U[i, j] is at j."""
        start_less_number = (number * (2 * self.n_features + 1 - number)) >> 1
        return self.table + start_less_number * self.table.program.width

    def clear(self) -> None:
        with self.table.program.loop(0, size(self.n_features)) as place:
            self.table.store(place, 0.0)

    def copy_from(self, other: Triangle) -> None:
        with self.table.program.loop(0, size(self.n_features)) as place:
            self.table.store(place, other.table.load(place))

    def scale(self, factor: Any) -> None:
        """Multiply the weight of every row by the factor."""
        with self.table.program.loop(0, self.n_features) as i:
            own = self._row(i)
            own.store(i, own.load(i) * factor)

    def add_row(self, row: Array, weight: Any, first: Any = 0) -> None:
        """Take in a row with this weight, and use it up. Its columns before the `first` are taken as 0."""
        program = self.table.program
        weight_left = program.variable(weight)
        with program.loop(first, self.n_features) as i:
            has_effect = weight_left.get() * row.load(i) != 0
            with program.when(has_effect):
                weight_left.set(self._rotate(i, row, weight_left.get()))

    def _rotate(self, i: Value, row: Array, weight: Value) -> Value:
        """Move the row's column i into the triangle. It gives the weight of what is left of the row."""
        own = self._row(i)
        x = row.load(i)
        old_pivot = own.load(i)
        weighted_x = weight * x
        pivot = multiply_add(weighted_x, x, old_pivot)
        own.store(i, pivot)

        # Where x is 0 nothing may change, not even by rounding, since untouched levels must stay tied.
        is_idle = (pivot < _LEAST_PIVOT) | (weighted_x == 0)
        inverse = 1 / pivot
        cosine = where(is_idle, 1.0, old_pivot * inverse)
        sine = where(is_idle, 0.0, weighted_x * inverse)
        minus_x = where(is_idle, 0.0, -x)
        with self.table.program.loop(i + 1, self.n_features + 1) as j:
            of_row = row.load(j)
            of_own = own.load(j)
            row.store(j, multiply_add(minus_x, of_own, of_row))
            own.store(j, multiply_add(sine, of_row, cosine * of_own))
        return weight * cosine

    def add_rows_of(self, other: Triangle, factor: Any, row: Array) -> None:
        """Take in all of another triangle's rows, with their weights times the factor. `row` is for work."""
        program = self.table.program
        with program.loop(0, self.n_features) as i:
            theirs = other._row(i)
            row.store(i, 1.0)
            with program.loop(i + 1, self.n_features + 1) as j:
                row.store(j, theirs.load(j))
            self.add_row(row, theirs.load(i) * factor, first=i)

    def add_to_diagonal(self, penalty: Value, row: Array) -> None:
        """Add the penalty to the diagonal of X'X. `row` is for work."""
        program = self.table.program
        with program.loop(0, self.n_features) as i:
            row.store(i, 1.0)
            with program.loop(i + 1, self.n_features + 1) as j:
                row.store(j, 0.0)
            self.add_row(row, penalty, first=i)

    def predict(self, point: Array) -> tuple[Value, Value]:
        """x'(X'X)⁻¹X'y and x'(X'X)⁻¹x, for the point x, which is used up.

        With U'z = x, the first is z times U's column of y, and the second is Σ z² / D.
        """
        program = self.table.program
        point.store(self.n_features, 0.0)
        variance = program.variable(0.0)
        with program.loop(0, self.n_features) as i:
            z = point.load(i)
            with program.when(z != 0):
                own = self._row(i)
                variance.set(variance.get() + z * z / own.load(i))
                minus_z = -z
                with program.loop(i + 1, self.n_features + 1) as j:
                    point.store(j, multiply_add(minus_z, own.load(j), point.load(j)))
        return np.subtract(0, point.load(self.n_features)), variance.get()
