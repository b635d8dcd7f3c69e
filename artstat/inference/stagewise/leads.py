"""A direction for a stage's comparison of more than two levels, from the stages before it.

Without a sign, stages that disagree would add up, and so would the bias that unequal spreads give each. The
earlier stages are held as observed, so a stage's test may read them.
"""

import numpy as np

from artstat.inference.stagewise.excess import Observed
from artstat.model_frame.model import Model

PRIOR_INFORMATION = 10
"""It shrinks a level's score towards 0 while few rows have told of it. It is that of 40 even tosses."""


class Leads:
    """Each level's lead over the others in the stages so far."""

    def __init__(self, model: Model) -> None:
        self._compared = list(model.compared or range(model.n_levels))
        self._gains = np.zeros(model.n_levels)
        self._information = np.zeros(model.n_levels)

    def add(self, observed: Observed) -> None:
        codes, residuals = observed
        n_levels = len(self._gains)
        counts = np.bincount(codes, minlength=n_levels)
        self._gains += np.bincount(codes, residuals - residuals.mean(), n_levels)
        self._information += counts * (1 - counts / len(codes))

    def scores_for(self, information: float) -> np.ndarray | None:
        """The levels' scores in a stage with this information, or None if the past is too poor a guide.

        It is so if it knows less than the stage will, or nothing of some level.
        """
        known = self._information[self._compared]
        # The levels' own add up to twice a stage's information.
        if known.sum() / 2 < information or not known.all() or not self._gains.any():
            return None
        leads = self._gains / (self._information + PRIOR_INFORMATION)
        return leads / np.abs(leads).max()
