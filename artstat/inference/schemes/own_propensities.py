"""Scoring each copy with its own propensities, in place of the logged ones."""

from collections.abc import Callable

import numpy as np

from artstat.data.log import Log
from artstat.model_frame.copies import Copies, count, some
from artstat.model_frame.model import Model
from artstat.statistics.base import Scorer, Statistic

PropensitiesOf = Callable[[str, Copies], np.ndarray]
"""From a variable's name and some copies, the probability of each row's own value: (copies, rows)."""

# A chunk holds a propensity for each row of each copy, so these bound its memory: 32 MB for a column.
_MOST_NUMBERS_IN_CHUNK = 2**22
_MOST_COPIES_IN_CHUNK = 256


class WithOwnPropensities(Scorer):
    """Wraps the scorer of a statistic that reads propensities.

    The observed assignment goes through it too, so the logged values are never used.
    """

    slow = True

    def __init__(
        self, scorer: Scorer, statistic: Statistic, model: Model, log: Log, propensities: PropensitiesOf
    ) -> None:
        self._scorer = scorer
        self._statistic = statistic
        self._model = model
        self._propensities = propensities
        # Only a formula that reads a propensity has to be evaluated again, and so needs the log.
        formula_columns = [log.table.find(name) for name in model.formula.aliases.values()]
        is_in_formula = any(header in formula_columns for header in model.recomputed)
        self._log = log.for_parts() if is_in_formula else None

        self.outcomes = scorer.outcomes
        self.accuracy = scorer.accuracy
        self.movable = scorer.movable
        self.components = scorer.components
        self.trend = scorer.trend
        self.chunk = int(np.clip(_MOST_NUMBERS_IN_CHUNK // log.n_rows, 1, _MOST_COPIES_IN_CHUNK))

    def __call__(self, copies: Copies) -> np.ndarray:
        columns = {}
        for header, target in self._model.recomputed.items():
            columns[header] = self._propensities(target, copies)
        if self._log is None:
            return self._scorer(copies | columns)

        if self._statistic.reads_any_column:
            copies = copies | columns
        values = [self._with_own_model(self._log, copies, columns, copy) for copy in range(count(copies))]
        return np.array(values)

    def _with_own_model(self, log: Log, copies: Copies, columns: Copies, copy: int) -> np.ndarray:
        """One copy's statistic, with all that the formula computes from the propensities made afresh."""
        own_log = log.with_columns({header: values[copy] for header, values in columns.items()})
        model = self._model.on(own_log)
        if self._model.shifted:
            model = model.with_response(self._model.y)
        scorer = self._statistic.bind(model, own_log, False)
        return scorer(some(copies, slice(copy, copy + 1)))[0]

    def unit(self, observed: float, typical: np.ndarray) -> float | None:
        return self._scorer.unit(observed, typical)
