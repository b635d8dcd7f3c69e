"""The options that `power` shares with `compare_power`, `sample_size` and `tune`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.data.io.in_memory import readable_again
from artstat.errors import ArtError
from artstat.inference.sequential.look_points import LookRows
from artstat.inference.sequential.spending import SpendingRule

Futility = float | Sequence[float | None] | None


@dataclass(frozen=True, kw_only=True)
class LevelOptions:
    """What is asked about each level."""

    by_level: bool = False
    better: str | None = None
    reference: Any = None
    scale: str | None = None

    @property
    def are_given(self) -> bool:
        return self.by_level or self.better is not None

    def __post_init__(self) -> None:
        if not isinstance(self.by_level, bool | np.bool_):
            raise ArtError(f"by_level must be True or False; got {self.by_level!r:.80}.")
        for name, value in {"reference": self.reference, "scale": self.scale}.items():
            if value is not None and not self.by_level:
                raise ArtError(
                    f"{name}= is for each level's estimate. Give by_level=True too, or leave it out."
                )


@dataclass(frozen=True, kw_only=True)
class PowerOptions:
    """How experiments are simulated and tested, as the user gave it. `Scenario.checked` checks it."""

    target: Any
    statistic: Any
    alpha: float
    n_experiments: int
    n_resamples: int
    alternative: str | None
    method: str
    stages: int | Sequence[int] | None
    levels: Sequence[Any] | None
    subset: Any
    looks: LookRows | None
    spending: SpendingRule
    covariates: Any
    keep_pvalues: bool
    clock: str | None
    futility: Futility
    of_levels: LevelOptions

    def __post_init__(self) -> None:
        object.__setattr__(self, "covariates", readable_again(self.covariates))  # each scenario reads them


def values_to_try(given: Any, name: str) -> list[Any]:
    """Return an argument that is one value or several as a list, with NumPy's scalars as Python's."""
    is_estimator = hasattr(given, "fit")  # a scikit-learn ensemble is iterable, yet is one statistic
    if isinstance(given, str) or is_estimator or not isinstance(given, Iterable):
        given = [given]
    values = [value.item() if isinstance(value, np.generic) else value for value in given]
    if not values:
        raise ArtError(f"{name} is empty. Give at least one.")
    return values
