"""Any scikit-learn estimator as a statistic."""

import functools
from typing import Any

import numpy as np

from artstat.data.log import Log
from artstat.errors import ArtError, DataError
from artstat.statistics.base import Scorer, Statistic
from artstat.statistics.copies import Copies
from artstat.statistics.folds import checked_folds, fold_labels
from artstat.statistics.model import Model
from artstat.statistics.seeding import SharedGenerators, pin
from artstat.stored import Stored
from artstat.system.cautions import silencing, warn


class Estimator(Statistic, Stored):
    """Minus the cross-validated loss of a scikit-learn estimator on the formula's columns.

    The loss is the squared error for a regressor. For a classifier it is the log loss, or the error rate if
    it gives no probabilities. A bare estimator means `Estimator(estimator)`.

    Parameters
    ----------
    estimator
        It is cloned, and fitted anew for each fold of each copy.
    folds
        A number, or one label per row of the data.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> design = art.parse('arm ~ Quota(["A", "B"])')
    >>> log = {"arm": list("AAABBB"), "y": [1, 2, 3, 7, 8, 9]}
    >>> ridge = art.statistics.Estimator(Ridge(), folds=3)
    >>> round(art.randomization_test("y ~ arm", log, design, statistic=ridge).pvalue, 3)
    0.1
    """

    def __init__(self, estimator: Any, folds: Any = 5) -> None:
        from sklearn.base import clone

        try:
            self.estimator = clone(estimator)
        except TypeError as error:
            raise ArtError(f"{estimator!r:.80} is not a scikit-learn estimator: {error}") from None
        pin(self.estimator)
        self.folds, self.name = checked_folds(folds), type(estimator).__name__

    def __repr__(self) -> str:
        return f"Estimator({self.estimator!r}, folds={np.asarray(self.folds).tolist()})"

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        losses = _Losses(self.estimator, model, fold_labels(self.folds, model, log))
        # A copy that can't be fitted gets a constant, which must not hide an estimator that never works.
        observed = {
            c.variable.name: log.assigned(c.variable.name)[None] for c in model.target_columns.values()
        }
        first = losses(observed)
        if len(losses.failures) == len(losses.held_out):
            raise ArtError(f"{self.name} can't be fitted to this data: {losses.failures[0]}")
        if not np.allclose(losses(observed), first, rtol=1e-9, atol=0):
            warn(
                f"{self.name} gives two answers for the same data, so no seed can fix the result. The "
                "p-value is valid. To repeat it, give every part that draws random numbers a random_state."
            )
        return losses


class _Losses(Scorer):
    chunk, slow = 8, True

    def __init__(self, estimator: Any, model: Model, folds: np.ndarray) -> None:
        from sklearn.base import is_classifier

        self.estimator, self.model, self.y = estimator, model, model.y[model.used]
        self.classifies = is_classifier(estimator)
        self.failures: list[str] = []
        self.outcomes, self.generators = model.outcomes(), SharedGenerators()
        self.held_out = [folds == fold for fold in np.unique(folds)]
        if len(self.held_out) < 2:
            raise DataError("Cross-validation needs at least 2 folds with outcomes.")
        if self.classifies and (self.y % 1).any():
            raise DataError("A classifier needs an outcome of whole numbers. Use a regressor.")

    def __call__(self, copies: Copies) -> np.ndarray:
        with silencing():  # a copy's fit that doesn't converge is still a fixed function
            matrices = (matrix for some, _ in self.model.matrices(copies, whole=True) for matrix in some)
            return np.array([self.generators.pinned(functools.partial(self._score, m)) for m in matrices])

    def _score(self, matrix: np.ndarray) -> float:
        return -sum(self._loss(matrix, test) for test in self.held_out) / len(self.y)

    def _loss(self, matrix: np.ndarray, test: np.ndarray) -> float:
        from sklearn.dummy import DummyClassifier, DummyRegressor

        if np.ptp(self.y[~test]) and np.ptp(matrix[~test], axis=0).any():  # many estimators refuse the rest
            try:
                return self._loss_of(self.estimator, matrix, test)
            except (ValueError, ArithmeticError, IndexError) as error:
                self.failures = [*self.failures, str(error)][: len(self.held_out)]
        return self._loss_of(DummyClassifier() if self.classifies else DummyRegressor(), matrix, test)

    def _loss_of(self, estimator: Any, matrix: np.ndarray, test: np.ndarray) -> float:
        from sklearn.base import clone

        fitted, truth = clone(estimator).fit(matrix[~test], self.y[~test]), self.y[test]
        if not self.classifies:
            return float(((np.ravel(fitted.predict(matrix[test])) - truth) ** 2).sum())
        if not hasattr(self.estimator, "predict_proba"):
            return float((fitted.predict(matrix[test]) != truth).sum())
        chances = (fitted.predict_proba(matrix[test]) * (truth[:, None] == fitted.classes_)).sum(axis=1)
        return float(-np.log(np.nan_to_num(chances).clip(1e-15)).sum())
