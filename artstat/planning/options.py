"""The options that `power` shares with `compare_power`, `sample_size` and `tune`."""

import functools
import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

import numpy as np

from artstat.errors import ArtError, listing, suggestion
from artstat.inference.sequential.looks import LookRows, SpendingRule

_Parameters = ParamSpec("_Parameters")
_Returned = TypeVar("_Returned")


@dataclass(frozen=True, kw_only=True)
class PowerOptions:
    """How experiments are simulated and tested, as the user gave it. `Scenario.checked` checks it."""

    target: Any
    statistic: Any
    alpha: float
    n_experiments: int
    n_resamples: int
    alternative: str
    method: str
    stages: int | Sequence[int] | None
    levels: Sequence[Any] | None
    subset: Any
    looks: LookRows | None
    spending: SpendingRule
    covariates: Any
    keep_pvalues: bool


class _UnknownOptionError(ArtError, TypeError):
    """It is also a TypeError, which is what Python raises for an unknown keyword."""


def explains_unknown_options(function: Callable[_Parameters, _Returned]) -> Callable[_Parameters, _Returned]:
    """Make a function answer an unknown keyword with the nearest one that it has, and a list of them all."""
    known = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked_call(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> _Returned:
        for name in keywords:
            if name not in known:
                raise _UnknownOptionError(
                    f"There is no option {name!r}.{suggestion(name, known)} Use {listing(known, len(known))}."
                )
        return function(*arguments, **keywords)

    return checked_call


def values_to_try(given: Any, name: str) -> list[Any]:
    """Return an argument that is one value or several as a list, with NumPy's scalars as Python's."""
    is_estimator = hasattr(given, "fit")  # a scikit-learn ensemble is iterable, yet is one statistic
    if isinstance(given, str) or is_estimator or not isinstance(given, Iterable):
        given = [given]
    values = [value.item() if isinstance(value, np.generic) else value for value in given]
    if not values:
        raise ArtError(f"{name} is empty. Give at least one.")
    return values
