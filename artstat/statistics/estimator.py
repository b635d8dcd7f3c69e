"""Any scikit-learn estimator as a statistic."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from artstat.data.log import Log
from artstat.errors import ArtError, DataError
from artstat.model_frame.copies import Copies
from artstat.model_frame.matrices import model_matrices
from artstat.model_frame.model import Model
from artstat.statistics.base import Scorer, Statistic
from artstat.statistics.determinism import GlobalGenerators, checked_folds, fold_labels, seed_estimator
from artstat.stored import Stored
from artstat.system.cautions import silencing, warn

_REPEAT_TOLERANCE = 1e-9
"""Two fits to the same data may differ by rounding, as when threads add in another order."""
_LEAST_PROBABILITY = 1e-15
"""This keeps the log loss finite where a classifier gives the true class no chance."""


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
        seed_estimator(self.estimator)
        self.folds = checked_folds(folds)
        self.name = type(estimator).__name__

    def __repr__(self) -> str:
        return f"Estimator({self.estimator!r}, folds={np.asarray(self.folds).tolist()})"

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        scorer = _LossScorer(self.estimator, model, fold_labels(self.folds, model, log))
        self._try_on_observed(scorer, model, log)
        return scorer

    def _try_on_observed(self, scorer: _LossScorer, model: Model, log: Log) -> None:
        """Refuse an estimator that never works, and warn of one whose answer varies."""
        names = [column.variable.name for column in model.target_columns.values()]
        observed = {name: log.assigned(name)[None] for name in names}
        first_score = scorer(observed)
        # A fold that can't be fitted predicts a constant, which would hide that every fold fails.
        if len(scorer.failures) == len(scorer.held_out):
            raise ArtError(f"{self.name} can't be fitted to this data: {scorer.failures[0]}")
        second_score = scorer(observed)
        if not np.allclose(second_score, first_score, rtol=_REPEAT_TOLERANCE, atol=0):
            warn(
                f"{self.name} gives two answers for the same data, so no seed can fix the result. The "
                "p-value is valid. To repeat it, give every part that draws random numbers a random_state."
            )


class _LossScorer(Scorer):
    slow = True
    chunk = 8  # each copy is several whole fits

    def __init__(self, estimator: Any, model: Model, folds: np.ndarray) -> None:
        from sklearn.base import is_classifier

        self.estimator = estimator
        self.classifies = is_classifier(estimator)
        self.model = model
        self.y = model.y[model.used]
        self.outcomes = model.outcomes()
        self.generators = GlobalGenerators()
        self.held_out = [folds == fold for fold in np.unique(folds)]
        """Each fold's rows, as a mask."""
        self.failures: list[str] = []
        """The errors of the first fits that failed, up to one for each fold."""
        if len(self.held_out) < 2:
            raise DataError("Cross-validation needs at least 2 folds with outcomes.")
        if self.classifies and (self.y % 1).any():
            raise DataError("A classifier needs an outcome of whole numbers. Use a regressor.")

    def __call__(self, copies: Copies) -> np.ndarray:
        scores = []
        with silencing():  # a copy's fit that doesn't converge is still a fixed function
            for matrices, _ in model_matrices(self.model, copies, whole=True):
                for matrix in matrices:
                    score = self.generators.call_seeded(functools.partial(self._score, matrix))
                    scores.append(score)
        return np.array(scores)

    def _score(self, matrix: np.ndarray) -> float:
        total_loss = sum(self._fold_loss(matrix, test) for test in self.held_out)
        return -total_loss / len(self.y)

    def _fold_loss(self, matrix: np.ndarray, test: np.ndarray) -> float:
        """Return the estimator's loss on the `test` rows, or a constant's if it can't be fitted."""
        from sklearn.dummy import DummyClassifier, DummyRegressor

        # Many estimators refuse a constant outcome, or columns that are all constant.
        if np.ptp(self.y[~test]) and np.ptp(matrix[~test], axis=0).any():
            try:
                return self._held_out_loss(self.estimator, matrix, test)
            except (ValueError, ArithmeticError, IndexError) as error:
                if len(self.failures) < len(self.held_out):
                    self.failures.append(str(error))
        constant = DummyClassifier() if self.classifies else DummyRegressor()
        return self._held_out_loss(constant, matrix, test)

    def _held_out_loss(self, estimator: Any, matrix: np.ndarray, test: np.ndarray) -> float:
        from sklearn.base import clone

        fitted = clone(estimator).fit(matrix[~test], self.y[~test])
        truth = self.y[test]
        if not self.classifies:
            errors = np.ravel(fitted.predict(matrix[test])) - truth
            return float((errors**2).sum())
        # The user's estimator decides the kind of loss, so that a constant's is on the same scale.
        if not hasattr(self.estimator, "predict_proba"):
            is_wrong = fitted.predict(matrix[test]) != truth
            return float(is_wrong.sum())
        is_true_class = truth[:, None] == fitted.classes_
        probabilities = (fitted.predict_proba(matrix[test]) * is_true_class).sum(axis=1)
        probabilities = np.nan_to_num(probabilities).clip(_LEAST_PROBABILITY)
        return float(-np.log(probabilities).sum())
