"""One lasso fit per copy of the model matrix, on any back end."""

import importlib
import math
import numbers
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike, NDArray

from artstat.errors import ArtError, BackendError, DataError, listing, suggestion
from artstat.native.jit import can_use_numba

_MODULES = {"native": "native.backend", "glmnet": "glmnet_backend", "sklearn": "sklearn_backend"}
BACKENDS = tuple(_MODULES)
FAMILIES = ("binomial", "gaussian")


def check_backend(backend: str) -> None:
    """Raise `BackendError`, with the command that fixes it, unless the back end can run."""
    _load(backend)


def check_penalty(penalty: object) -> str | float:
    """`penalty` as "min", "1se" or a positive float."""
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
) -> NDArray[np.float64]:
    """The coefficients of each copy on the original scale, without the intercept: (copies, columns).

    Copy b's model matrix is `patterns[index[b]]`, and `folds` labels its rows. A copy's result is a
    function of that matrix alone, to the bit: neither the other copies nor the numbering of the
    patterns can change it.
    """
    module = _load(backend)
    penalty = check_penalty(penalty)
    patterns = np.ascontiguousarray(patterns, dtype=np.float64)
    index = np.asarray(index)
    y = np.array(y, dtype=np.float64)
    labels, folds = np.unique(folds, return_inverse=True)
    _check_shapes(patterns, index, y, folds)
    _check_values(patterns, y, family)

    if index.size == 0 or patterns.shape[1] == 0 or y.min() == y.max():
        return np.zeros((len(index), patterns.shape[1]))
    if isinstance(penalty, str) and len(labels) < 2:
        raise DataError("Cross-validation needs at least 2 folds. Give more folds, or a fixed penalty.")

    unit = 1.0
    if family == "gaussian":
        y, unit = _standardised(y)
        penalty = penalty if isinstance(penalty, str) else penalty / unit
    patterns, index = _merge_equal_patterns(patterns, index)
    coefficients = module.fit(patterns, index, y, folds.astype(np.int64), family == "binomial", penalty)
    if not np.isfinite(coefficients).all():  # NaN compares as not extreme, which would shrink the p-value.
        raise BackendError(f"The {backend} lasso overflowed. Rescale the predictors, or try another backend.")
    return unit * coefficients


def _load(backend: str) -> ModuleType:
    if backend not in BACKENDS:
        raise ArtError(
            f"backend must be one of {listing(BACKENDS)}; got {backend!r}.{suggestion(backend, BACKENDS)}"
        )
    if backend == "native" and not can_use_numba():
        backend = "sklearn"  # it follows the same rules, and makes no machine code
    if backend == "sklearn":
        _require_sklearn()
    module = importlib.import_module(f"artstat.statistics.lasso.{_MODULES[backend]}")
    if backend == "glmnet":
        module.r_function()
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
    if patterns.ndim != 2 or index.ndim != 2 or not y.shape == folds.shape == index.shape[1:]:
        raise ValueError("Expected patterns (P, p), index (copies, rows), y (rows,) and folds (rows,).")
    if index.size and not 0 <= index.min() <= index.max() < len(patterns):
        raise ValueError("index points outside patterns.")


def _check_values(patterns: NDArray, y: NDArray, family: str) -> None:
    if family not in FAMILIES:
        raise ArtError(
            f"family must be one of {listing(FAMILIES)}; got {family!r}.{suggestion(family, FAMILIES)}"
        )
    if not (np.isfinite(patterns).all() and np.isfinite(y).all()):
        raise DataError("The lasso needs finite predictors and outcomes; some are missing or infinite.")
    if family == "binomial" and not ((y == 0) | (y == 1)).all():
        raise DataError("The logistic lasso needs an outcome of 0s and 1s. Use family='gaussian'.")


def _standardised(y: NDArray) -> tuple[NDArray, float]:
    centred = y - y.mean()
    largest = np.abs(centred).max()  # Divided out first, so that squares can't overflow.
    deviation = float(largest * np.std(centred / largest))
    return centred / deviation, deviation


def _merge_equal_patterns(patterns: NDArray, index: NDArray) -> tuple[NDArray, NDArray]:
    """Sums then run over the same groups of rows, however the caller listed the patterns."""
    patterns = patterns + 0.0  # Makes -0.0 and 0.0 the same bytes.
    as_bytes = patterns.view(np.dtype((np.void, patterns.itemsize * patterns.shape[1]))).ravel()
    _, first, merged = np.unique(as_bytes, return_index=True, return_inverse=True)
    return patterns[first], np.ascontiguousarray(merged[index], dtype=np.int64)
