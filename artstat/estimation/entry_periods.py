"""Runs of entry so short that survival hardly drifts within one.

A period's rows share their probabilities, which is all that a mean needs. But drift within a long period
pulls a hazard ratio toward 1, and leaves the end of a survival curve to those who entered first.
"""

import numpy as np
import pandas as pd

from artstat.estimation.target import Target
from artstat.estimation.weights import enough_draws


def periods_of_entry(target: Target, rows: np.ndarray, period: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Each of these rows' `period`, numbered anew once the long ones are cut into equal parts.

    A fixed rule keeps its periods, so that its estimates are R's within each. So does a log with no Time,
    where a batch's rows may be listed by their levels or by their outcomes.
    """
    allocation = target.allocation
    adapts = allocation.follows_outcomes and len(allocation.starts) > 1
    if not adapts or target.log.clock is None:
        return period
    n_parts = (np.bincount(period, draws) // enough_draws(draws.sum())).clip(min=1).astype(np.intp)
    entries = pd.Series(target.log.entry_times()[rows])
    # Rows that share a time stay together, for the same reason.
    n_earlier = entries.groupby(period).rank(method="min").to_numpy(np.intp) - 1
    part = n_earlier * n_parts[period] // np.bincount(period)[period]
    first_part = n_parts.cumsum() - n_parts
    return first_part[period] + part
