"""Test statistics with options. The others go by name, such as "auto", "f" or "max_z"."""

from artstat.statistics import auto, means, partial_f  # noqa: F401  (importing one registers its names)
from artstat.statistics.estimator import Estimator
from artstat.statistics.function import Function
from artstat.statistics.lasso.statistic import Lasso

__all__ = ["Estimator", "Function", "Lasso"]
