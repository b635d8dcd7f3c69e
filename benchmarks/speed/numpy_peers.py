"""The replays that a competent NumPy user would write."""

import numpy as np
from scipy import stats

ARMS = 6


def f_from_counts(wins: np.ndarray, rows: np.ndarray) -> np.ndarray:
    n, total, used = rows.sum(axis=-1), wins.sum(axis=-1), (rows > 0).sum(axis=-1)
    between = (wins**2 / np.maximum(rows, 1)).sum(axis=-1) - total**2 / n
    return between / (used - 1) / ((total - total**2 / n - between) / (n - used))


def thompson_across_copies(y: np.ndarray, copies: int) -> np.ndarray:
    """One row at a time, all copies at once."""
    rng, each = np.random.default_rng(0), np.arange(copies)
    wins, losses = np.zeros((copies, ARMS)), np.zeros((copies, ARMS))
    for outcome in y:
        (wins if outcome else losses)[each, rng.beta(1 + wins, 1 + losses).argmax(axis=1)] += 1
    return f_from_counts(wins, wins + losses)


def batched_thompson_by_row(y: np.ndarray, batch: int) -> np.ndarray:
    """One copy: a posterior draw for every row, a whole batch at once."""
    rng, wins, rows = np.random.default_rng(0), np.zeros(ARMS), np.zeros(ARMS)
    for outcomes in y.reshape(-1, batch):
        arms = rng.beta(1 + wins, 1 + rows - wins, (batch, ARMS)).argmax(axis=1)
        wins += np.bincount(arms, outcomes, ARMS)
        rows += np.bincount(arms, minlength=ARMS)
    return f_from_counts(wins, rows)


def batched_thompson_by_estimate(y: np.ndarray, batch: int) -> np.ndarray:
    """One copy, more shrewdly: each batch's shares from 10,000 draws, then one uniform per row."""
    rng, wins, rows = np.random.default_rng(0), np.zeros(ARMS), np.zeros(ARMS)
    for outcomes in y.reshape(-1, batch):
        best = rng.beta(1 + wins, 1 + rows - wins, (10_000, ARMS)).argmax(axis=1)
        arms = rng.choice(ARMS, batch, p=np.bincount(best, minlength=ARMS) / 10_000)
        wins += np.bincount(arms, outcomes, ARMS)
        rows += np.bincount(arms, minlength=ARMS)
    return f_from_counts(wins, rows)


def scipy_permutation_test(groups: list[np.ndarray], copies: int) -> float:
    def between_groups(*samples: np.ndarray, axis: int) -> np.ndarray:
        return sum(sample.sum(axis=axis) ** 2 / sample.shape[axis] for sample in samples)

    return stats.permutation_test(
        groups, between_groups, n_resamples=copies, batch=500, alternative="greater"
    ).pvalue
