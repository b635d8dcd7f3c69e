"""Cross-validation folds, which depend on the rows' order alone and never on the assignment."""

from typing import Any

import numpy as np
import pandas as pd

from artstat.data.log import Log
from artstat.errors import DataError, whole_number
from artstat.statistics.model import Model


def checked_folds(folds: Any) -> int | np.ndarray:
    return np.asarray(folds) if np.ndim(folds) else whole_number(folds, "folds", 2)


def fold_labels(folds: int | np.ndarray, model: Model, log: Log) -> np.ndarray:
    """A label for each used row of the model. Both profiles of a task share one."""
    if isinstance(folds, int):
        labels = (np.cumsum(model.used.reshape(model.parts, -1).any(axis=0)) - 1) % folds
    elif folds.shape != (len(log.table),) or pd.isna(folds).any():
        raise DataError(
            f"folds needs one label for each of the {len(log.table):,} rows, none missing; got shape "
            f"{folds.shape}."
        )
    else:
        labels = log.in_order(pd.factorize(folds, sort=True)[0])
    return np.tile(labels, model.parts)[model.used]
