"""From what a user passes as `statistic=` to a Statistic."""

from collections.abc import Sequence
from typing import Any

from artstat.errors import ArtError, listing, suggestion
from artstat.statistics.base import NAMED, Statistic
from artstat.statistics.combined import Combined
from artstat.statistics.estimator import Estimator
from artstat.statistics.function import Function


def as_statistic(given: Any) -> Statistic:
    """Return the statistic that a name, a scikit-learn estimator, a function or a list of these means."""
    if isinstance(given, Statistic):
        return given
    if isinstance(given, str) and given.lower() in NAMED:
        return NAMED[given.lower()]
    if isinstance(given, list | tuple) and given:
        return _combine(given)
    if isinstance(given, type):
        raise ArtError(f"statistic needs an object, not a class. Write {given.__name__}().")
    if hasattr(given, "fit") and hasattr(given, "get_params"):
        return Estimator(given)
    if callable(given):
        return Function(given)
    raise ArtError(
        f"statistic must be one of {listing(sorted(NAMED))}, an object from artstat.statistics, a "
        f"scikit-learn estimator or a function, or a list of these; "
        f"got {given!r:.80}.{suggestion(given, NAMED)}"
    )


def _combine(items: Sequence[Any]) -> Statistic:
    """A list inside the list is flattened, and a list of one is that statistic."""
    parts: list[Statistic] = []
    for item in items:
        statistic = as_statistic(item)
        if isinstance(statistic, Combined):
            parts.extend(statistic.parts)
        else:
            parts.append(statistic)
    return parts[0] if len(parts) == 1 else Combined(parts)
