"""Whether outcomes are alike within groups, beyond what their levels and other columns explain."""

import numpy as np
import pandas as pd

from artstat.data.classes import renumbered

LIKELY_ALIKE = np.log(3)
"""A log likelihood ratio that is a sign of likeness. For units, such as schools, a sign is enough."""

_TILTS = np.outer([-1, 1], 2 ** (np.arange(-14, 5) / 2)).ravel()
"""How far a group's outcomes may lean, in standard deviations."""
_SPREADS = 2.0 ** np.arange(-6, 2)
"""The standard deviation of the groups' tilts. Each is as likely."""
_LEAST_SD = 1e-9  # ranks that vary by less are all explained, but for rounding


def log_ratio_of_likeness(outcomes: np.ndarray, groups: np.ndarray, cells: np.ndarray) -> float:
    """The log likelihood ratio of a random effect for each group, against none.

    With none, the outcomes within each of the `cells` are interchangeable, and the ratio's mean is about 1
    at most. An effect tilts the cell's own ranks, so skewed and rare outcomes raise no false alarm.
    """
    is_seen = ~np.isnan(outcomes)
    if not is_seen.any():
        return 0.0
    _, groups = renumbered(groups[is_seen])
    _, cells = renumbered(cells[is_seen])
    ranks = pd.Series(outcomes[is_seen]).rank().to_numpy()
    cell_sizes = np.bincount(cells)
    residuals = ranks - (np.bincount(cells, ranks) / cell_sizes)[cells]
    if residuals.std() < _LEAST_SD:
        return 0.0
    residuals /= residuals.std()

    sums = np.bincount(groups, residuals)
    by_tilt = []
    for tilt in _TILTS:
        cumulants = np.log(np.bincount(cells, np.exp(tilt * residuals)) / cell_sizes)
        by_tilt.append(tilt * sums - np.bincount(groups, cumulants[cells]))
    log_ratios = np.array(by_tilt)

    # The tilts are evenly spaced in their logarithm, so each stands for a width in proportion to its size.
    priors = np.abs(_TILTS) * np.exp(-((_TILTS / _SPREADS[:, None]) ** 2) / 2)
    priors /= priors.sum(axis=1, keepdims=True)
    highest = log_ratios.max(axis=0)
    by_spread = np.log(priors @ np.exp(log_ratios - highest)).sum(axis=1) + highest.sum()
    return float(np.logaddexp.reduce(by_spread) - np.log(len(by_spread)))
