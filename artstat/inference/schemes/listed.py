"""The exact null distribution, from every assignment that the design could have made."""

from dataclasses import dataclass, replace

import numpy as np

from artstat.engine.samplers.plain import Draws
from artstat.errors import DataError
from artstat.inference.best_rank import null_of
from artstat.inference.job import score_all
from artstat.inference.null import Null
from artstat.inference.schemes.base import IMPOSSIBLE, Scheme
from artstat.system.settings import one_thread


@dataclass(frozen=True)
class Listed(Scheme):
    assignments: Draws
    """All that are possible, weighted by their probabilities."""

    def null(self) -> Null:
        position = self._observed_position()
        with one_thread():
            values = score_all(self.scorer, self.assignments)
        # The observed one isn't scored again, since a statistic that draws random numbers could then differ.
        null = null_of(self.scorer, values[position], values, self.assignments.log_weights)
        return replace(null, exact=True)

    def _observed_position(self) -> int:
        """Where the observed assignment is in the list."""
        matches = []
        for rule in self.plan.drawn:
            observed = self.setting.columns[rule.column].T
            listed = self.assignments.values[rule.name]
            matches.append((listed == observed).all(axis=1))
        is_observed = np.logical_and.reduce(matches)
        if not is_observed.any():
            raise DataError(IMPOSSIBLE)
        return int(is_observed.argmax())
