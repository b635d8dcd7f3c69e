"""Each level's chance of the largest uniform or Bernoulli draw. Arrays have the shape (cases, levels).

The integrands are polynomials with a factor for each other level, so one Gauss-Legendre rule is exact.
"""

import numpy as np

from artstat.engine.quadrature.rules import gauss_legendre


def uniform_chances(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The largest draw lies above the highest `low`. From there, each `high` ends one polynomial piece."""
    nodes, weights = _exact_rule(low.shape[1])
    highest_low = low.max(axis=1, keepdims=True)
    bounds = np.sort(np.column_stack([highest_low, np.maximum(high, highest_low)]), axis=1)
    width = high - low

    chances = np.zeros(low.shape)
    for piece in range(bounds.shape[1] - 1):
        start = bounds[:, piece, None]
        stop = bounds[:, piece + 1, None]
        length = stop - start
        above_low = (start - low)[..., None] + (length * nodes)[:, None]  # (cases, levels, nodes)
        cdf = (above_low / width[..., None]).clip(0, 1)
        others_are_lower = _products_of_others(cdf) @ weights
        is_in_support = stop <= high
        chances += others_are_lower * is_in_support * length / width
    return chances


def bernoulli_chances(p: np.ndarray) -> np.ndarray:
    """A tie among m levels gives each 1/m, which is the integral of u^(m - 1) over [0, 1].

    So a level that draws 1 wins with the chance ∫ ∏ (1 - p_j + p_j u), over the other levels j.
    """
    n_levels = p.shape[1]
    nodes, weights = _exact_rule(n_levels)
    wins_with_one = _products_of_others(1 - p[..., None] * (1 - nodes)) @ weights
    all_draw_zero = (1 - p).prod(axis=1, keepdims=True)
    return p * wins_with_one + all_draw_zero / n_levels


def _exact_rule(n_levels: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights that are exact for a polynomial whose degree is at most `n_levels`."""
    return gauss_legendre(n_levels // 2 + 1)


def _products_of_others(factors: np.ndarray) -> np.ndarray:
    """For each level (second axis), the product over the other levels. A factor may be 0, so none divides."""
    ones = np.ones_like(factors[:, :1])
    of_earlier = np.cumprod(np.concatenate([ones, factors[:, :-1]], axis=1), axis=1)
    of_later = np.cumprod(np.concatenate([ones, factors[:, :0:-1]], axis=1), axis=1)[:, ::-1]
    return of_earlier * of_later
