"""From what a user passes as `statistic=` to a Statistic."""

from __future__ import annotations

from typing import Any

from artstat.errors import ArtError, listing, suggestion
from artstat.statistics.base import Statistic
from artstat.statistics.estimator import Estimator
from artstat.statistics.function import Function
from artstat.statistics.lasso.statistic import Lasso
from artstat.statistics.means import OfMeans
from artstat.statistics.partial_f import PartialF

NAMED: dict[str, Statistic] = {
    statistic.name: statistic
    for statistic in (
        PartialF(),
        OfMeans("max_mean"),
        OfMeans("max_z"),
        OfMeans("mean_difference", signed=True),
        Lasso(),
    )
}


def as_statistic(given: Any) -> Statistic:
    if isinstance(given, Statistic):
        return given
    if isinstance(given, str) and given.lower() in NAMED:
        return NAMED[given.lower()]
    if isinstance(given, type):
        raise ArtError(f"statistic needs an object, not a class. Write {given.__name__}().")
    if hasattr(given, "fit") and hasattr(given, "get_params"):
        return Estimator(given)
    if callable(given):
        return Function(given)
    raise ArtError(
        f"statistic must be one of {listing(NAMED)}, an object from artstat.statistics, a scikit-learn "
        f"estimator or a function; got {given!r:.80}.{suggestion(given, NAMED)}"
    )
