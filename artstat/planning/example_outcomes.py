"""Further outcomes in some examples' logs, beside the one that the design declares.

They are drawn after the rows have been assigned, which is sound because no design reads them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

_VISITS = 2
_PAGES_PER_VISIT = {"current": 3.0, "short": 2.7, "video": 3.3}
_LOAD_SECONDS = {"current": 2.0, "short": 1.8, "video": 2.06}
_LOAD_SHAPE = 16
"""Of a gamma distribution, whose standard deviation is then a quarter of its mean."""
_COMPLICATION_RISK = {"control": 0.4, "treatment": 0.2}


@dataclass(frozen=True)
class FurtherOutcomes:
    draw: Callable[[pd.DataFrame, np.random.Generator], dict[str, np.ndarray]]
    """Gives the new columns of a log, by name."""
    truth: str
    """A sentence with their true means."""


def _site_metrics(log: pd.DataFrame, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Everyone visits at least once, and every visit has at least one page."""
    visits = 1 + rng.poisson(_VISITS - 1, len(log))
    pages_per_visit = log["page"].map(_PAGES_PER_VISIT).to_numpy(float)
    views = visits + rng.poisson(visits * (pages_per_visit - 1))
    mean_seconds = log["page"].map(_LOAD_SECONDS).to_numpy(float)
    seconds = rng.gamma(_LOAD_SHAPE, mean_seconds / _LOAD_SHAPE)
    return {"visits": visits, "views": views, "load_time": seconds.round(2)}


def _complications(log: pd.DataFrame, rng: np.random.Generator) -> dict[str, np.ndarray]:
    risk = log["arm"].map(_COMPLICATION_RISK).to_numpy(float)
    return {"complication": rng.binomial(1, risk)}


def _by_level(means: dict[str, float]) -> str:
    return ", ".join(f"{mean:g} for {level}" for level, mean in means.items())


FURTHER_OUTCOMES = {
    "bandit": FurtherOutcomes(
        _site_metrics,
        f"The true views per visit are {_by_level(_PAGES_PER_VISIT)}. "
        f"The true mean load_time is {_by_level(_LOAD_SECONDS)}.",
    ),
    "stratified_blocks": FurtherOutcomes(
        _complications, f"The true risk of a complication is {_by_level(_COMPLICATION_RISK)}."
    ),
}
"""By the name of the ready-made design."""
