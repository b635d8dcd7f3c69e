"""One lasso fit per copy of the model matrix, on any back end."""

import importlib
import math
import numbers
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from artstat.errors import ArtError, BackendError, DataError, listing, suggestion
from artstat.native.jit import can_use_numba
from artstat.statistics.lasso import rules

_MODULES = {"native": "native.backend", "glmnet": "glmnet_backend", "sklearn": "sklearn_backend"}
"""Each back end's module, which is imported when it is first needed. Its function `fit` returns the copies'
coefficients and their losses. A loss is half the mean deviance. A cross-validated path ends at its first
penalty that is no larger than `path_end`, or by glmnet's rules if that is 0."""
BACKENDS = tuple(_MODULES)
FAMILIES = ("binomial", "gaussian")


class Fits(NamedTuple):
    """Each copy's lasso, at the penalty that was chosen or given."""

    coefficients: NDArray[np.float64]
    """They are on the original scale, without the intercept: (copies, columns)."""
    deviances: NDArray[np.float64]
    """Of the rows held out; or with a fixed penalty, of the rows fitted. A Gaussian deviance is the sum of
    squared errors over the outcome's variance."""


def check_choice(option: str, value: str, choices: tuple[str, ...]) -> None:
    """Raise `ArtError` unless the option's value is one of the choices."""
    if value not in choices:
        raise ArtError(
            f"{option} must be one of {listing(choices)}; got {value!r}.{suggestion(value, choices)}"
        )


def check_backend(backend: str) -> None:
    """Raise `BackendError`, with the command that fixes it, unless the back end can run."""
    _load(backend)


def check_penalty(penalty: object) -> str | float:
    """Return `penalty` as "min", "1se" or a positive float."""
    if isinstance(penalty, str) and penalty in ("min", "1se"):
        return penalty
    if isinstance(penalty, numbers.Real) and not isinstance(penalty, bool) and 0 < float(penalty) < math.inf:
        return float(penalty)
    raise ArtError(f"penalty must be 'min', '1se' or a positive number; got {penalty!r}.")


def fit_lasso(
    patterns: ArrayLike,
    index: ArrayLike,
    y: ArrayLike,
    folds: ArrayLike,
    *,
    backend: str,
    family: str,
    penalty: str | float,
    long_path: bool = False,
) -> Fits:
    """Return each copy's fit.

    Copy b's model matrix is `patterns[index[b]]`, and `folds` labels its rows. A copy's result is a
    function of that matrix alone, to the bit: neither the other copies nor the numbering of the
    patterns can change it. A `long_path` ends where `rules.py` says, and not where glmnet would end it.
    """
    module = _load(backend)
    penalty = check_penalty(penalty)
    patterns = np.ascontiguousarray(patterns, dtype=np.float64)
    index = np.asarray(index)
    y = np.array(y, dtype=np.float64)
    labels, folds = np.unique(folds, return_inverse=True)
    _check_shapes(patterns, index, y, folds)
    _check_values(patterns, y, family)

    n_columns = patterns.shape[1]
    if index.size == 0 or y.min() == y.max():
        return Fits(np.zeros((len(index), n_columns)), np.zeros(len(index)))
    if n_columns == 0:  # The back ends need one, and a constant column leaves the intercept alone.
        patterns = np.zeros((len(patterns), 1))
    if isinstance(penalty, str) and len(labels) < 2:
        raise DataError("Cross-validation needs at least 2 folds. Give more folds, or a fixed penalty.")

    # A Gaussian outcome is standardised, so that the solvers' tolerances don't depend on its units.
    y_unit = 1.0
    if family == "gaussian":
        y, y_unit = _standardised(y)
        if not isinstance(penalty, str):
            penalty = penalty / y_unit
    patterns, index = _merge_equal_patterns(patterns, index)
    path_end = rules.LONG_PATH_END[family] * float(y.std()) / math.sqrt(len(y)) if long_path else 0.0
    coefficients, losses = module.fit(
        patterns, index, y, folds.astype(np.int64), family == "binomial", penalty, path_end
    )
    # NaN compares as not extreme, which would shrink the p-value.
    if not (np.isfinite(coefficients).all() and np.isfinite(losses).all()):
        raise BackendError(f"The {backend} lasso overflowed. Rescale the predictors, or try another backend.")
    return Fits(y_unit * coefficients[:, :n_columns], 2 * len(y) * losses)


def _load(backend: str) -> ModuleType:
    check_choice("backend", backend, BACKENDS)
    if backend == "native" and not can_use_numba():
        backend = "sklearn"  # it follows the same rules, and makes no machine code
    if backend == "sklearn":
        _require_sklearn()
    module = importlib.import_module(f"artstat.statistics.lasso.{_MODULES[backend]}")
    if backend == "glmnet":
        module.r_function()  # starts R and loads glmnet, or says what is missing
    return module


def _require_sklearn() -> None:
    try:
        importlib.import_module("sklearn")
    except ImportError as error:
        raise BackendError(
            f"This lasso back end needs scikit-learn, which failed to load ({error}). "
            "Run `pip install --upgrade scikit-learn`."
        ) from error


def _check_shapes(patterns: NDArray, index: NDArray, y: NDArray, folds: NDArray) -> None:
    """Compiled code checks no bounds, so they are checked here."""
    have_same_rows = y.shape == folds.shape == index.shape[1:]
    if patterns.ndim != 2 or index.ndim != 2 or not have_same_rows:
        raise ValueError("Expected patterns (P, p), index (copies, rows), y (rows,) and folds (rows,).")
    if index.size and not 0 <= index.min() <= index.max() < len(patterns):
        raise ValueError("index points outside patterns.")


def _check_values(patterns: NDArray, y: NDArray, family: str) -> None:
    check_choice("family", family, FAMILIES)
    if not (np.isfinite(patterns).all() and np.isfinite(y).all()):
        raise DataError("The lasso needs finite predictors and outcomes; some are missing or infinite.")
    if family == "binomial" and not ((y == 0) | (y == 1)).all():
        raise DataError("The logistic lasso needs an outcome of 0s and 1s. Use family='gaussian'.")


def _standardised(y: NDArray) -> tuple[NDArray, float]:
    """Return `y` with a mean of 0 and a standard deviation of 1, and the deviation that it had."""
    centred = y - y.mean()
    largest = np.abs(centred).max()  # Divided out first, so that squares can't overflow.
    deviation = float(largest * np.std(centred / largest))
    return centred / deviation, deviation


def _merge_equal_patterns(patterns: NDArray, index: NDArray) -> tuple[NDArray, NDArray]:
    """Keep one of each pattern, so that sums run over the same groups of rows however they were listed."""
    patterns = patterns + 0.0  # Makes -0.0 and 0.0 the same bytes.
    whole_row = np.dtype((np.void, patterns.itemsize * patterns.shape[1]))
    as_bytes = patterns.view(whole_row).ravel()
    _, first_of_each, new_numbers = np.unique(as_bytes, return_index=True, return_inverse=True)
    return patterns[first_of_each], np.ascontiguousarray(new_numbers[index], dtype=np.int64)
