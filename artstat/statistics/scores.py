"""Scores that stand for an outcome: its rank, or the log-rank score of a survival time.

They come from the outcomes alone. Higher is a larger outcome, or a longer survival.
"""

from typing import Any

import numpy as np
import pandas as pd


def midranks(x: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Each value's rank among those of some rows. Ties share their mean rank."""
    ordered = np.sort(x[among & ~np.isnan(x)])
    return np.where(np.isnan(x), np.nan, (ordered.searchsorted(x) + ordered.searchsorted(x, "right") + 1) / 2)


def logrank_scores(time: np.ndarray, event: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The events expected by each row's time (Nelson-Aalen), less its own.

    A row that is censored at an event's time was still at risk of it.
    """
    among = among & ~np.isnan(time + event)
    moments, places, leaving = np.unique(time[among], return_inverse=True, return_counts=True)
    hazards = np.bincount(places, event[among], len(moments)) / leaving[::-1].cumsum()[::-1]
    expected = np.append(0.0, hazards.cumsum())[moments.searchsorted(time, "right")]
    return np.where(np.isnan(time), np.nan, expected - event)


def rank(x: Any) -> np.ndarray:
    """Anywhere in a formula but as its whole left side, which `response.py` ranks itself."""
    if (column := pd.Series(x)).dtype.kind == "O" and not getattr(column.dtype, "ordered", False):
        raise ValueError("words have no order. Make the column an ordered factor (categorical)")
    return column.rank().to_numpy()


def surv(*_: Any, **__: Any) -> None:
    raise ValueError("Surv(time, event) must be the whole left side of the formula")
