"""The lasso as a test statistic."""

from typing import Any

import numpy as np

from artstat.data.log import Log
from artstat.model_frame.copies import Copies
from artstat.model_frame.indicators import fixed_indicators
from artstat.model_frame.matrices import PatternTable, model_matrices, pattern_table
from artstat.model_frame.model import Model
from artstat.statistics.base import NAMED, Scorer, Statistic, chunk_for
from artstat.statistics.determinism import checked_folds, fold_labels
from artstat.statistics.lasso.column_order import with_sorted_columns
from artstat.statistics.lasso.fitting import (
    BACKENDS,
    FAMILIES,
    Fits,
    check_backend,
    check_choice,
    check_penalty,
    fit_lasso,
)
from artstat.stored import Stored
from artstat.system.forks import cached_property

_NAMES = {"deviance": "lasso", "coefficients": "lasso_coefficients"}
"""The statistic's name, for each measure."""

# A copy's own matrix has a width that isn't known beforehand, so its chunks are sized by a guess.
_GUESSED_COLUMNS = 16
_MOST_COPIES_PER_CHUNK = 32
_SHARE_OF_LARGEST = 0.01
"""An observed value of 0 has no size of its own, so ties with it are judged by this share of the copies'."""
_DEVIANCE_OF_A_ROW = 1.0
"""Roughly. A gain in deviance of 0 has no size of its own either, and ties with it are judged by this."""


class Lasso(Statistic, Stored):
    """How much the terms that involve the target matter in a lasso.

    It is fitted and cross-validated anew for each copy. `statistic="lasso"` means `Lasso()`, and
    `statistic="lasso_coefficients"` means `Lasso(measure="coefficients")`.

    Parameters
    ----------
    backend
        "native", "glmnet" or "sklearn".
    family
        "binomial" (or "logistic") or "gaussian". By default, binomial for a 0/1 outcome.
    penalty
        "min" or "1se", as in glmnet, or a fixed λ.
    folds
        A number, or one label per row of the data.
    measure
        "deviance" is the fall in held-out deviance when those terms are added. Every level has an indicator,
        so the levels' order doesn't matter. With a fixed λ, no rows are held out.
        "coefficients" is Ham and Qiu's sum of those terms' absolute coefficients, in the formula's own
        coding. Its power depends on which levels are the baselines.

    Examples
    --------
    >>> design = art.parse('arm ~ Quota(["A", "B"])')
    >>> log = {"arm": list("AAABBB"), "y": [1, 2, 3, 7, 8, 9]}
    >>> lasso = art.statistics.Lasso(backend="sklearn", penalty=0.5)
    >>> result = art.randomization_test("y ~ arm", log, design, statistic=lasso)
    >>> round(result.statistic, 3), round(result.pvalue, 3)
    (5.431, 0.1)
    """

    def __init__(
        self,
        backend: str = "native",
        family: str | None = None,
        penalty: str | float = "min",
        folds: Any = 10,
        measure: str = "deviance",
    ) -> None:
        if family == "logistic":
            family = "binomial"
        if isinstance(penalty, str):
            penalty = penalty.removeprefix("lambda.")  # glmnet's spelling
        check_choice("backend", backend, BACKENDS)
        check_choice("measure", measure, tuple(_NAMES))
        if family:
            check_choice("family", family, FAMILIES)
        self.backend = backend
        self.family = family
        self.penalty = check_penalty(penalty)
        self.folds = checked_folds(folds)
        self.measure = measure

    @property
    def name(self) -> str:  # type: ignore[override]  # the base class's can be set
        """The name by which `statistic=` knows a lasso with this measure."""
        return _NAMES[self.measure]

    def __repr__(self) -> str:
        folds = self.folds if isinstance(self.folds, int) else self.folds.tolist()
        return (
            f"Lasso(backend={self.backend!r}, family={self.family!r}, penalty={self.penalty!r}, "
            f"folds={folds}, measure={self.measure!r})"
        )

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        model.refuse_many_columns(by_distinct_rows=False)
        check_backend(self.backend)
        if self.measure == "coefficients":
            return _CoefficientScorer(self, model, log)
        return _DevianceScorer(self, model, log)


class _LassoScorer(Scorer):
    """Builds the copies' matrices, for a subclass to score."""

    indicators: bool
    """Whether every level has an indicator, whatever the formula's coding."""
    slow = True
    accuracy = 1e-7  # the solvers stop at about this

    def __init__(self, lasso: Lasso, model: Model, log: Log) -> None:
        self.lasso = lasso
        self.model = model
        self.y = model.y[model.used]
        self.outcomes = model.outcomes()
        self.family = lasso.family or _default_family(self.y)
        self.folds = fold_labels(lasso.folds, model, log)
        self.table = pattern_table(model, whole=True, indicators=self.indicators)
        numbers_per_row = _GUESSED_COLUMNS if self.table is None else 1
        self.chunk = chunk_for(model.n_rows * numbers_per_row, most=_MOST_COPIES_PER_CHUNK)
        if lasso.backend == "glmnet":
            from artstat.statistics.lasso.glmnet_backend import uses_running_r

            self.movable = not uses_running_r()

    def __call__(self, copies: Copies) -> np.ndarray:
        if self.table is None:
            return self._score_matrices(copies)
        return self._score_from_table(copies, self.table)

    def _score_from_table(self, copies: Copies, table: PatternTable) -> np.ndarray:
        model = self.model
        index = (table.classes * model.n_levels + model.stacked_levels(copies))[:, model.used]
        return self._score(table.flat(), index, table.of_target)

    def _score_matrices(self, copies: Copies) -> np.ndarray:
        """Each row of each copy is a pattern of its own."""
        scores = []
        for matrices, of_target in model_matrices(self.model, copies, whole=True, indicators=self.indicators):
            n_copies, n_rows, _ = matrices.shape
            patterns = matrices.reshape(n_copies * n_rows, -1)
            index = np.arange(n_copies * n_rows).reshape(n_copies, n_rows)
            scores.append(self._score(patterns, index, of_target))
        return np.concatenate(scores)

    def _score(self, patterns: np.ndarray, index: np.ndarray, of_target: np.ndarray) -> np.ndarray:
        """Return the statistic of each matrix `patterns[index[b]]`."""
        raise NotImplementedError

    def _fit(self, patterns: np.ndarray, index: np.ndarray, long_path: bool) -> Fits:
        return fit_lasso(
            patterns,
            index,
            self.y,
            self.folds,
            backend=self.lasso.backend,
            family=self.family,
            penalty=self.lasso.penalty,
            long_path=long_path,
        )


class _CoefficientScorer(_LassoScorer):
    indicators = False

    def unit(self, observed: float, typical: np.ndarray) -> float:
        return observed + _SHARE_OF_LARGEST * float(typical.max(initial=0.0))

    def _score(self, patterns: np.ndarray, index: np.ndarray, of_target: np.ndarray) -> np.ndarray:
        coefficients = self._fit(patterns, index, long_path=False).coefficients
        return np.abs(coefficients[:, of_target]).sum(axis=1)


class _DevianceScorer(_LassoScorer):
    """The indicators' coefficients are not unique, but the deviance is."""

    indicators = True

    def unit(self, observed: float, typical: np.ndarray) -> float:
        return abs(observed) + _DEVIANCE_OF_A_ROW

    def _score(self, patterns: np.ndarray, index: np.ndarray, of_target: np.ndarray) -> np.ndarray:
        return self._deviance_without_target - self._deviances(patterns, index)

    @cached_property
    def _deviance_without_target(self) -> float:
        """It is the same for every copy, so it gives the statistic a zero and changes no p-value."""
        every_row = np.arange(len(self.y))
        return float(self._deviances(fixed_indicators(self.model), every_row[None])[0])

    def _deviances(self, patterns: np.ndarray, index: np.ndarray) -> np.ndarray:
        patterns, index = with_sorted_columns(patterns, index)
        return self._fit(patterns, index, long_path=True).deviances


def _default_family(y: np.ndarray) -> str:
    return "binomial" if np.isin(y, (0, 1)).all() else "gaussian"


NAMED["lasso"] = Lasso()
NAMED["lasso_coefficients"] = Lasso(measure="coefficients")
