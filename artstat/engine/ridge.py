"""The linear algebra of `past.predict`. Arrays hold one matrix per copy.

Cross-products are quick, but they square the columns: those of a timestamp round the penalty away.
Rows with such values are kept as a triangular factor instead.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_MILD = 300
"""The largest value, in square roots of the penalty, that may be squared."""


def as_matrices(columns: list[np.ndarray]) -> np.ndarray:
    """Arrays of shape (..., copies) as one of shape (copies, ..., columns)."""
    return np.moveaxis(np.stack(np.broadcast_arrays(*columns), axis=-1), -2, 0)


def is_mild(model: np.ndarray, penalty: float) -> bool:
    """The last column is the response, whose size does no harm."""
    largest = _MILD * np.sqrt(penalty)
    return bool(max(model.max(), -model.min()) <= largest or np.abs(model[..., :-1]).max() <= largest)


def joint_factor(*blocks: np.ndarray) -> np.ndarray:
    """The triangular matrix that has the same cross-products as all these rows together."""
    copies = max(map(len, blocks))
    stacked = np.concatenate([np.broadcast_to(b, (copies, *b.shape[1:])) for b in blocks], axis=1)
    return np.asarray(np.linalg.qr(stacked, mode="r"))


@dataclass(frozen=True)
class Fit:
    coefficients: np.ndarray
    inverse: np.ndarray
    """Of the penalised cross-products, or of their factor."""
    factored: bool

    @classmethod
    def of(cls, products: np.ndarray, factor: np.ndarray, penalty: float) -> Fit:
        gram, moments = products[:, :-1, :-1] + penalty * np.eye(products.shape[1] - 1), products[:, :-1, -1:]
        if not factor.any():
            inverse = np.linalg.inv(gram)
            return cls(inverse @ moments, inverse, factored=False)
        lower = np.linalg.cholesky(gram)
        mild_rows = np.concatenate([lower.swapaxes(1, 2), np.linalg.solve(lower, moments)], axis=2)
        whole = joint_factor(factor, mild_rows)
        inverse = np.linalg.inv(whole[:, :-1, :-1])
        return cls(inverse @ whole[:, :-1, -1:], inverse, factored=True)

    def prediction(self, columns: list[np.ndarray], sd: bool) -> np.ndarray:
        model = as_matrices(columns)
        flat = model.reshape(len(model), -1, model.shape[-1])
        if sd:
            solved = flat @ self.inverse
            result = np.sqrt((solved * (solved if self.factored else flat)).sum(axis=-1))
        else:
            result = (flat @ self.coefficients)[..., 0]
        return np.moveaxis(result.reshape(-1, *model.shape[1:-1]), 0, -1)
