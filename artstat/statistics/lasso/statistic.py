"""The lasso as a test statistic."""

from typing import Any

import numpy as np

from artstat.data.log import Log
from artstat.errors import ArtError, listing, suggestion
from artstat.statistics.base import NAMED, Scorer, Statistic, chunk_for
from artstat.statistics.copies import Copies
from artstat.statistics.folds import checked_folds, fold_labels
from artstat.statistics.lasso.fitting import BACKENDS, FAMILIES, check_backend, check_penalty, fit_lasso
from artstat.statistics.model import Model
from artstat.stored import Stored


class Lasso(Statistic, Stored):
    """The sum of a lasso's absolute coefficients, over the terms that involve the target.

    It is fitted and cross-validated anew for each copy. `statistic="lasso"` means `Lasso()`.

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

    Examples
    --------
    >>> design = art.parse('arm ~ Quota(["A", "B"])')
    >>> log = {"arm": list("AAABBB"), "y": [1, 2, 3, 7, 8, 9]}
    >>> lasso = art.statistics.Lasso(backend="sklearn", penalty=0.5)
    >>> result = art.randomization_test("y ~ arm", log, design, statistic=lasso)
    >>> round(result.statistic, 3), round(result.pvalue, 3)
    (5.0, 0.1)
    """

    name = "lasso"

    def __init__(
        self,
        backend: str = "native",
        family: str | None = None,
        penalty: str | float = "min",
        folds: Any = 10,
    ) -> None:
        family = "binomial" if family == "logistic" else family
        for option, value, known in (
            ("backend", backend, BACKENDS),
            ("family", family or "gaussian", FAMILIES),
        ):
            if value not in known:
                raise ArtError(
                    f"{option} must be one of {listing(known)}; got {value!r}.{suggestion(value, known)}"
                )
        self.backend, self.family = backend, family
        self.penalty = check_penalty(penalty.removeprefix("lambda.") if isinstance(penalty, str) else penalty)
        self.folds = checked_folds(folds)

    def __repr__(self) -> str:
        folds = self.folds if isinstance(self.folds, int) else self.folds.tolist()
        return (
            f"Lasso(backend={self.backend!r}, family={self.family!r}, penalty={self.penalty!r}, "
            f"folds={folds})"
        )

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        model.refuse_many_columns(by_distinct_rows=False)
        check_backend(self.backend)
        return _Fits(self, model, log)


class _Fits(Scorer):
    slow = True
    accuracy = 1e-7  # the solvers stop at about this

    def __init__(self, lasso: Lasso, model: Model, log: Log) -> None:
        self.lasso, self.model, self.y = lasso, model, model.y[model.used]
        self.outcomes = model.outcomes()
        self.family = lasso.family or ("binomial" if np.isin(self.y, (0, 1)).all() else "gaussian")
        self.folds, self.table = fold_labels(lasso.folds, model, log), model.table(whole=True)
        self.chunk = chunk_for(model.n_rows * (1 if self.table else 16), 32)
        if lasso.backend == "glmnet":
            from artstat.statistics.lasso.glmnet_backend import uses_running_r

            self.movable = not uses_running_r()

    def __call__(self, copies: Copies) -> np.ndarray:
        model = self.model
        if self.table is not None:
            classes, table, of_target = self.table
            levels = np.hstack([model.levels_in(copies, part) for part in range(model.parts)])
            index = (classes * table.shape[1] + levels)[:, model.used]
            return self._score(table.reshape(-1, table.shape[-1]), index, of_target)
        scores = []
        for matrices, of_target in model.matrices(copies, whole=True):
            index = np.arange(len(matrices) * len(self.y)).reshape(len(matrices), -1)
            scores.append(self._score(matrices.reshape(index.size, -1), index, of_target))
        return np.concatenate(scores)

    def _score(self, patterns: np.ndarray, index: np.ndarray, of_target: np.ndarray) -> np.ndarray:
        lasso = self.lasso
        fits = fit_lasso(
            patterns,
            index,
            self.y,
            self.folds,
            backend=lasso.backend,
            family=self.family,
            penalty=lasso.penalty,
        )
        return np.abs(fits[:, of_target]).sum(axis=1)

    def unit(self, observed: float, typical: np.ndarray) -> float:
        return observed + 0.01 * float(typical.max(initial=0.0))


NAMED["lasso"] = Lasso()
