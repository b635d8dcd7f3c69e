"""The replays that a competent NumPy user would write."""

from collections.abc import Callable

import numpy as np
from scipy import stats

ARMS = 6
Weights = Callable[[np.ndarray, np.ndarray], np.ndarray]


@np.errstate(all="ignore")  # a copy may use only one arm
def f_from_counts(wins: np.ndarray, rows: np.ndarray) -> np.ndarray:
    n, total, used = rows.sum(axis=-1), wins.sum(axis=-1), (rows > 0).sum(axis=-1)
    between = (wins**2 / np.maximum(rows, 1)).sum(axis=-1) - total**2 / n
    return between / (used - 1) / ((total - total**2 / n - between) / (n - used))


def thompson_across_copies(y: np.ndarray, copies: int, arms: int = ARMS) -> np.ndarray:
    """One row at a time, all copies at once."""
    rng, each = np.random.default_rng(0), np.arange(copies)
    wins, losses = np.zeros((copies, arms)), np.zeros((copies, arms))
    for outcome in y:
        (wins if outcome else losses)[each, rng.beta(1 + wins, 1 + losses).argmax(axis=1)] += 1
    return f_from_counts(wins, wins + losses)


def epsilon_greedy_weights(wins: np.ndarray, losses: np.ndarray) -> np.ndarray:
    means = wins / np.maximum(wins + losses, 1)
    best = means == means.max(axis=1, keepdims=True)
    return 0.9 * best / best.sum(axis=1, keepdims=True) + 0.1 / wins.shape[1]


def urn_weights(wins: np.ndarray, losses: np.ndarray) -> np.ndarray:
    return 1 + wins + (losses.sum(axis=1, keepdims=True) - losses) / (wins.shape[1] - 1)


def by_rows(weights: Weights | None, y: np.ndarray, copies: int, arms: int, batch: int) -> np.ndarray:
    """A batch at a time, all copies at once. Without `weights`, Thompson sampling."""
    rng, firsts = np.random.default_rng(0), np.arange(copies) * arms
    losses, wins = tallies = np.zeros((2, copies, arms))
    for outcomes in y.astype(int).reshape(-1, batch, 1):
        if weights is None:
            drawn = rng.beta(1 + wins, 1 + losses, (batch, copies, arms)).argmax(axis=2)
        else:
            bounds = weights(wins, losses).cumsum(axis=1)
            drawn = ((rng.random((batch, copies)) * bounds[:, -1])[..., None] >= bounds[:, :-1]).sum(axis=2)
        slots = outcomes * wins.size + firsts + drawn
        tallies += np.bincount(slots.ravel(), minlength=tallies.size).reshape(tallies.shape)
    return f_from_counts(wins, wins + losses)


def by_counts(weights: Weights, y: np.ndarray, copies: int, arms: int, batch: int) -> np.ndarray:
    """More shrewdly for long batches: how many of their successes, and of their failures, each arm gets."""
    rng, (wins, losses) = np.random.default_rng(0), np.zeros((2, copies, arms))
    for successes in y.reshape(-1, batch).sum(axis=1):
        shares = weights(wins, losses)
        shares /= shares.sum(axis=1, keepdims=True)
        wins += rng.multinomial(successes, shares)
        losses += rng.multinomial(batch - successes, shares)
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
