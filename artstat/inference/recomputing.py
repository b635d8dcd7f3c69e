"""Scoring copies whose column of propensities is their own."""

from collections.abc import Callable

import numpy as np

from artstat.data.log import Log
from artstat.statistics.base import Scorer, Statistic
from artstat.statistics.copies import Copies, count, some
from artstat.statistics.model import Model

Propensities = Callable[[str, Copies], np.ndarray]
"""From a variable's name and some copies, the probability of each row's own value: (copies, rows)."""


def bound(statistic: Statistic, model: Model, log: Log, large: bool, propensities: Propensities) -> Scorer:
    scorer = statistic.bind(model, log, large)
    return _Recomputing(scorer, statistic, model, log, propensities) if model.recomputed else scorer


class _Recomputing(Scorer):
    """The observed assignment goes through it too, so the logged values are never used."""

    slow, chunk = True, 256

    def __init__(
        self, scorer: Scorer, statistic: Statistic, model: Model, log: Log, propensities: Propensities
    ) -> None:
        self.scorer, self.statistic, self.model, self.propensities = scorer, statistic, model, propensities
        self.outcomes, self.accuracy, self.movable = scorer.outcomes, scorer.accuracy, scorer.movable
        self.components, self.trend = scorer.components, scorer.trend
        self.chunk = int(np.clip(2**22 // log.n_rows, 1, self.chunk))
        in_formula = model.recomputed.keys() & map(log.table.find, model.formula.aliases.values())
        self.log = log.for_parts() if in_formula else None

    def __call__(self, copies: Copies) -> np.ndarray:
        columns = {header: self.propensities(name, copies) for header, name in self.model.recomputed.items()}
        if self.log is None:
            return self.scorer(copies | columns)
        return np.array([self._afresh(self.log, copies, columns, copy) for copy in range(count(copies))])

    def _afresh(self, log: Log, copies: Copies, columns: Copies, copy: int) -> np.ndarray:
        """The formula reads the column, so all that it computes is the copy's own."""
        log = log.with_columns({header: values[copy] for header, values in columns.items()})
        model = self.model.on(log)
        model = model.with_response(self.model.y) if self.model.shifted else model
        given = copies | columns if self.statistic.reads_any_column else copies
        return self.statistic.bind(model, log, False)(some(given, slice(copy, copy + 1)))[0]

    def unit(self, observed: float, typical: np.ndarray) -> float | None:
        return self.scorer.unit(observed, typical)
