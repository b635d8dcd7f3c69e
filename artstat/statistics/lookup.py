"""From what a user passes as `statistic=` to a Statistic."""

from typing import Any

from artstat.errors import ArtError, listing, suggestion
from artstat.statistics.base import NAMED, Statistic
from artstat.statistics.estimator import Estimator
from artstat.statistics.function import Function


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
        f"statistic must be one of {listing(sorted(NAMED))}, an object from artstat.statistics, a "
        f"scikit-learn estimator or a function; got {given!r:.80}.{suggestion(given, NAMED)}"
    )
