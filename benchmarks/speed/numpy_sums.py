"""An audit's redraws, and a test of many arms, as a competent NumPy user would write them."""

import numpy as np

from benchmarks.speed.numpy_peers import f_from_counts

COPIES = 999
_ROWS_AT_ONCE = 100  # so that their draws stay in the processor's cache


def _residuals(arms: np.ndarray, y: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The centred and scaled scores of each step, which is a row or a batch: (steps, levels, scores)."""
    n_steps, n_levels = chances.shape
    cells = np.arange(n_steps).repeat(len(arms) // n_steps) * n_levels + arms
    own_rows = np.bincount(cells, minlength=chances.size).reshape(chances.shape)
    own_wins = np.bincount(cells, y, chances.size).reshape(chances.shape)
    rows = own_rows.cumsum(axis=0) - own_rows
    wins = own_wins.cumsum(axis=0) - own_wins
    indicators = np.broadcast_to(np.eye(n_levels), (n_steps, n_levels, n_levels))
    scores = np.dstack([indicators, rows, wins / (rows + 1), np.roll(own_rows, 1, axis=0), np.log(chances)])
    scores -= np.einsum("slk,sl->sk", scores, chances)[:, None]
    sd = np.sqrt(np.einsum("slk,sl->sk", scores**2, chances))
    return scores / sd.clip(min=0.1)[:, None]


def audit_by_rows(arms: np.ndarray, y: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Each redraw's sums, in single precision. Passing a level's bound adds the step in its scores."""
    rng = np.random.default_rng(0)
    residuals = _residuals(arms, y, chances)
    steps = np.diff(residuals, axis=1).astype(np.float32)
    bounds = chances.cumsum(axis=1).astype(np.float32)
    sums = np.tile(residuals[:, 0].sum(axis=0), (COPIES, 1))
    for first in range(0, len(arms), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        uniform = rng.random((_ROWS_AT_ONCE, COPIES), dtype=np.float32)
        for level in range(steps.shape[1]):
            has_passed = uniform >= bounds[rows, level, None]
            sums += has_passed.astype(np.float32).T @ steps[rows, level]
    return sums


def audit_by_counts(arms: np.ndarray, y: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The same for batches of one size, from their `chances`: (batches, levels)."""
    n_batches = len(chances)
    counts = np.random.default_rng(0).multinomial(len(arms) // n_batches, chances, (COPIES, n_batches))
    return np.tensordot(counts, _residuals(arms, y, chances))


def f_by_counts(y: np.ndarray, arms: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    shares = np.full(arms, 1 / arms)
    wins = rng.multinomial(y.sum(), shares, COPIES)
    losses = rng.multinomial(len(y) - y.sum(), shares, COPIES)
    return f_from_counts(wins, wins + losses)


def f_by_sums(residuals: np.ndarray, arms: int) -> np.ndarray:
    """Each copy's sum of squares between the arms, which ranks the copies as F does."""
    rng = np.random.default_rng(0)
    between = np.empty(COPIES)
    for copy in range(COPIES):
        drawn = rng.integers(arms, size=len(residuals))
        rows = np.bincount(drawn, minlength=arms).clip(min=1)
        between[copy] = (np.bincount(drawn, residuals, arms) ** 2 / rows).sum()
    return between
