"""The scores by which a log's fit to its design is judged, and their centring.

A score gives a number to each level that a row could have, and is fixed by the rows before it. Less its
mean under the row's law, the score of the level that was drawn has mean 0 given the past, whatever the
outcomes do. So a sum of these over the rows is a martingale, which strays far from 0 only if the law is
wrong. Each score leans towards one way of being wrong.

The quick check (`quick_fit/`) judges such a sum by its cumulants, and the audit by redraws.
"""

import numpy as np

_FLOOR_STEP = 0.1
"""The share of draws that the floor's alternative spreads evenly. A tenth is a usual exploration floor."""
_LEAST_FLOOR_CHANCE = 1e-15  # keeps the ratio finite for a level that has no chance
_LEAST_LOG_CHANCE = 1e-12  # and this, the logarithm
_ROUNDING = 1e-9  # a lead below this share of the mean outcome is an error of rounding
_TINY = 1e-300  # keeps 0 / 0 out of a row in which no level leads


# Centring


def centred(scores: np.ndarray, chances: np.ndarray, level_axis: int) -> np.ndarray:
    """The scores, less their mean under each row's chances."""
    means = (scores * chances).sum(axis=level_axis, keepdims=True)
    return scores - means


def variance_terms(centred_scores: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Summed over the levels, these give a row's variance; summed over the rows too, that of the total."""
    return centred_scores**2 * chances


# Levels' indicators


def indicators(codes: np.ndarray, n_levels: int) -> np.ndarray:
    """Whether each row has each level, as (rows, levels). A wrong weight shows in their sums.

    An indicator's mean is the level's chance, so it is centred by subtracting that.
    """
    return (codes == np.arange(n_levels)[:, None]).T


def indicator_variances(chances: np.ndarray) -> np.ndarray:
    return chances * (1 - chances)


# How the chances are spread


def floor(chances: np.ndarray) -> np.ndarray:
    """The log-likelihood ratio for spreading another tenth of the draws evenly, as (levels, rows).

    It is large for unlikely levels, which are drawn too often or too seldom if an exploration floor is wrong.
    """
    n_levels = len(chances)
    return np.log((1 - _FLOOR_STEP) + _FLOOR_STEP / (n_levels * chances.clip(min=_LEAST_FLOOR_CHANCE)))


def sharpness(chances: np.ndarray) -> np.ndarray:
    """The log chances: the score for raising every chance to one power, as a wrong temperature would."""
    return np.log(chances.clip(min=_LEAST_LOG_CHANCE))


# What another rule might have read of the past


def repeats(earlier_codes: np.ndarray, n_levels: int) -> np.ndarray:
    """The indicator of the level that an earlier row had, as (rows, levels).

    Undeclared clusters and repeated tasks make it too frequent, and alternation too rare.
    """
    return indicators(earlier_codes, n_levels)


def chances_of_repeats(earlier_codes: np.ndarray, chances: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The mean of that score in these rows, from chances of shape (levels, all rows)."""
    return chances.take(earlier_codes * chances.shape[1] + rows)


def balance(counts: np.ndarray) -> np.ndarray:
    """How often each level was drawn before, as (rows, levels). A balancing rule leans away from it."""
    return counts


def outcomes(counts: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Each level's lead in mean outcome so far, from −1 to 1. An undeclared bandit leans towards it.

    `counts` and `sums` are of the earlier rows' outcomes, and all three are (rows, levels).
    """
    overall_mean = sums.sum(axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True).clip(min=1)
    # One more row at the overall mean gives a level that is yet unseen a lead of 0.
    leads = (sums - counts * overall_mean) / (counts + 1)
    leads[np.abs(leads) <= _ROUNDING * np.abs(overall_mean)] = 0.0
    return leads / np.abs(leads).max(axis=1, keepdims=True).clip(min=_TINY)


# A continuous variable, whose levels are equally likely bins of its law


def location(n_bins: int) -> np.ndarray:
    """Each bin's distance above the middle one. A wrong mean moves it."""
    return np.arange(n_bins) - (n_bins - 1) / 2


def spread(n_bins: int) -> np.ndarray:
    """The square of that distance. A wrong standard deviation moves it."""
    return location(n_bins) ** 2
