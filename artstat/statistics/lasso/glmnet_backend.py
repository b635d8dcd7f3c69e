"""The lasso from R's glmnet: through rpy2, or through an R that is already running."""

from collections.abc import Callable
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray

from artstat.errors import BackendError
from artstat.statistics.lasso import embedded_r
from artstat.system.cautions import warn

_NUMBERS_PER_BLOCK = 2**20
_MOST_COPIES_PER_BLOCK = 25  # R can't be interrupted within a block.

_running_r: Callable[..., Any] | None = None


def r_source() -> str:
    """R code whose value is the function that fits a block of copies."""
    return resources.files("artstat.statistics.lasso").joinpath("glmnet.R").read_text(encoding="utf-8")


def use_running_r(function: Callable[..., Any] | None) -> None:
    """Call `function`, the value of `r_source()` in the R that hosts Python, instead of using rpy2.

    It is given lists, numbers and strings only. None goes back to rpy2.
    """
    global _running_r
    _running_r = function


def uses_running_r() -> bool:
    """Whether glmnet fits must stay in this process, on R's own thread."""
    return _running_r is not None


def r_function() -> Callable[..., Any]:
    """The function of `r_source()`, ready to call. Raises `BackendError` if it can't run."""
    function = _running_r or embedded_r.evaluate_function(r_source())
    _call(function, [], 1, [], [0.0], [1], "gaussian", "min")  # No copies: this only loads glmnet.
    return function


def fit(
    patterns: NDArray, index: NDArray, y: NDArray, folds: NDArray, binomial: bool, penalty: str | float
) -> NDArray:
    function = r_function()
    n_columns = patterns.shape[1]
    shared = (y.tolist(), (folds + 1).tolist(), "binomial" if binomial else "gaussian", penalty)
    block = int(np.clip(_NUMBERS_PER_BLOCK // (len(y) * n_columns), 1, _MOST_COPIES_PER_BLOCK))
    results = []
    for start in range(0, len(index), block):
        needed, rows = np.unique(index[start : start + block].ravel(), return_inverse=True)
        flat = _call(function, patterns[needed].ravel().tolist(), n_columns, (rows + 1).tolist(), *shared)
        results.append(np.array(flat[:-1], dtype=np.float64).reshape(-1, n_columns))
        if flat[-1]:
            warn(
                "glmnet ran out of iterations, so its statistic may differ from the lasso's. The p-value is "
                "valid. Centre any column that is squared or multiplied, or use backend='native'."
            )
    return np.concatenate(results)


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:  # rpy2 and reticulate each have their own class for R's errors.
        if "glmnet is not installed" in str(error):
            raise BackendError(
                "The glmnet back end needs the R package glmnet. Install it with "
                '`Rscript -e \'install.packages("glmnet", repos = "https://cloud.r-project.org")\'` '
                "(Debian, Ubuntu: `apt-get install r-cran-glmnet`), or use backend='native'."
            ) from error
        raise BackendError(f"glmnet failed: {str(error).strip()}\nbackend='native' needs no R.") from error
