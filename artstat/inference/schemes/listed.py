"""Every assignment that the design could have made, with its probability."""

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
    paths: Draws

    def null(self) -> Null:
        paths, columns = self.paths, self.setting.columns
        alike = [(paths.values[rule.name] == columns[rule.column].T).all(axis=1) for rule in self.plan.drawn]
        if not (same := np.logical_and.reduce(alike)).any():
            raise DataError(IMPOSSIBLE)
        with one_thread():
            # Scored a second time, a statistic that draws random numbers could miss its own path.
            values = score_all(self.scorer, paths)
        null = null_of(self.scorer, values[same.argmax()], values, paths.log_weights)
        return replace(null, exact=True)
