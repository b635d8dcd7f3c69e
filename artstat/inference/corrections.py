"""Adjusting p-values for their number."""

from typing import Any

import numpy as np

from artstat.errors import one_of

CORRECTIONS = {"holm": "Holm", "bh": "Benjamini–Hochberg", "by": "Benjamini–Yekutieli", "none": "no"}
"""Each value of `correction=`, and its name in "adjusted by ... correction"."""
_OTHER_SPELLINGS = {"fdr-bh": "bh", "benjamini-hochberg": "bh", "fdr-by": "by", "benjamini-yekutieli": "by"}


def checked_correction(given: Any) -> str:
    """The key in `CORRECTIONS` that a user's `correction=` means."""
    if given is None:
        return "none"
    spelling = str(given).lower().replace("_", "-").replace("–", "-")
    name = _OTHER_SPELLINGS.get(spelling, given)
    return one_of(name, "correction", list(CORRECTIONS))


def adjusted(pvalues: np.ndarray, correction: str) -> np.ndarray:
    """The adjusted p-values, in the order of the given ones."""
    order = np.argsort(pvalues, kind="stable")
    ascending = pvalues[order]
    if correction == "holm":
        ascending = _holm(ascending)
    elif correction != "none":
        ascending = _step_up(ascending, any_dependence=correction == "by")
    return np.minimum(ascending, 1.0)[np.argsort(order)]


def _holm(ascending: np.ndarray) -> np.ndarray:
    """Each p-value is multiplied by the number from it on, and raised to the largest before it."""
    remaining = np.arange(len(ascending), 0, -1)
    return np.maximum.accumulate(ascending * remaining)


def _step_up(ascending: np.ndarray, any_dependence: bool) -> np.ndarray:
    """Benjamini and Hochberg's: the kth of m is multiplied by m / k, and lowered to the least after it.

    Benjamini and Yekutieli's factor, 1 + 1/2 + … + 1/m, makes that valid under any dependence.
    """
    count = len(ascending)
    ranks = np.arange(1, count + 1)
    factor = (1 / ranks).sum() if any_dependence else 1.0
    scaled = ascending * factor * count / ranks
    return np.minimum.accumulate(scaled[::-1])[::-1]
