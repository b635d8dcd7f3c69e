"""The lasso from R's glmnet: through rpy2, or through an R that is already running."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray

from artstat.errors import BackendError
from artstat.statistics.lasso import embedded_r
from artstat.system.cautions import warn

_NUMBERS_PER_BLOCK = 2**20  # This bounds the lists that cross to R.
_MOST_COPIES_PER_BLOCK = 25  # R can't be interrupted within a block.

_running_r: Callable[..., Any] | None = None


@dataclass(frozen=True)
class _RArguments:
    """The arguments of the function in glmnet.R, in its order. That file describes them."""

    patterns: list[float]
    n_columns: int
    index: list[int]
    y: list[float]
    folds: list[int]
    family: str
    penalty: str | float
    path_end: float


def r_source() -> str:
    """Return R code whose value is the function that fits a block of copies."""
    return resources.files("artstat.statistics.lasso").joinpath("glmnet.R").read_text(encoding="utf-8")


def use_running_r(function: Callable[..., Any] | None) -> None:
    """Call `function`, the value of `r_source()` in the R that hosts Python, instead of using rpy2.

    It is given lists, numbers and strings only. None goes back to rpy2.
    """
    global _running_r
    _running_r = function


def uses_running_r() -> bool:
    """Return whether glmnet fits must stay in this process, on R's own thread."""
    return _running_r is not None


def r_function() -> Callable[..., Any]:
    """Return the function of `r_source()`, ready to call. Raise `BackendError` if it can't run."""
    function = _running_r or embedded_r.evaluate_function(r_source())
    # A block with no copies only loads glmnet.
    no_copies = _RArguments(
        patterns=[], n_columns=1, index=[], y=[0.0], folds=[1], family="gaussian", penalty="min", path_end=0.0
    )
    _call(function, no_copies)
    return function


def fit(
    patterns: NDArray,
    index: NDArray,
    y: NDArray,
    folds: NDArray,
    binomial: bool,
    penalty: str | float,
    path_end: float,
) -> tuple[NDArray, NDArray]:
    """Return each copy's coefficients and loss. The arguments are those that `fit_lasso` has prepared."""
    function = r_function()
    n_columns = patterns.shape[1]
    y_list = y.tolist()
    folds_from_1 = (folds + 1).tolist()
    block_size = int(np.clip(_NUMBERS_PER_BLOCK // (len(y) * n_columns), 1, _MOST_COPIES_PER_BLOCK))
    blocks = []
    for start in range(0, len(index), block_size):
        # R is sent only the patterns that this block uses.
        in_use, block_index = np.unique(index[start : start + block_size].ravel(), return_inverse=True)
        arguments = _RArguments(
            patterns=patterns[in_use].ravel().tolist(),
            n_columns=n_columns,
            index=(block_index + 1).tolist(),
            y=y_list,
            folds=folds_from_1,
            family="binomial" if binomial else "gaussian",
            penalty=penalty,
            path_end=path_end,
        )
        *fits, n_unfinished = _call(function, arguments)
        blocks.append(np.array(fits, dtype=np.float64).reshape(-1, n_columns + 1))
        if n_unfinished:
            warn(
                "glmnet ran out of iterations, so its statistic may differ from the lasso's. The p-value is "
                "valid. Centre any column that is squared or multiplied, or use backend='native'."
            )
    by_copy = np.concatenate(blocks)
    return by_copy[:, :-1], by_copy[:, -1]


def _call(function: Callable[..., Any], arguments: _RArguments) -> Any:
    try:
        values = function(*vars(arguments).values())
    except Exception as error:  # rpy2 and reticulate each have their own class for R's errors.
        raise BackendError(f"glmnet failed: {str(error).strip()}\nbackend='native' needs no R.") from error
    # A fit gives at least its count of unfinished fits, so no value at all says that glmnet is absent.
    if np.size(values) == 0:
        raise BackendError(
            "The glmnet back end needs the R package glmnet. Install it with "
            '`Rscript -e \'install.packages("glmnet", repos = "https://cloud.r-project.org")\'` '
            "(Debian, Ubuntu: `apt-get install r-cran-glmnet`), or use backend='native'."
        )
    return values
