"""Test statistics with options. The others go by name: "f", "max_mean", "max_z", "mean_difference"."""

from artstat.statistics import means, partial_f  # noqa: F401  (importing one registers its names)
from artstat.statistics.estimator import Estimator
from artstat.statistics.lasso.statistic import Lasso

__all__ = ["Estimator", "Lasso"]
