"""Test statistics with options. The others go by name, such as "auto", "f" or "max_z"."""

# The statistics, which score copies on a model:
#   base, lookup           what a statistic is, and which one the user means
#   ties                   which values tie
#   sums, compiled_sums    least squares on the fixed terms, and sums by level
#   trend, row_times       a trend in time, and what is known of the rows' times
#   determinism            fixed folds and seeds
#   combining              ranking the assignments on several statistics at once
#   spreads                a contrast's variance, if the levels' outcomes may differ in spread
#   studentized_means, studentized_f: the parts of auto
#   auto, partial_f, means, direction, combined, lasso, estimator, function: the statistics themselves

from artstat.statistics import auto, means, partial_f  # noqa: F401  (importing one registers its names)
from artstat.statistics.estimator import Estimator
from artstat.statistics.function import Function
from artstat.statistics.lasso.statistic import Lasso

__all__ = ["Estimator", "Function", "Lasso"]
