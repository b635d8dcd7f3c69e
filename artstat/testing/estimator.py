"""The estimator that is being checked, run just as a user would run it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from artstat.compiler.design import Design
from artstat.compiler.values import level_position
from artstat.errors import ArtError, listing
from artstat.language.variables import Variable
from artstat.study.reading import caller_names
from artstat.testing.procedure import call_as_user

_COLUMNS = ["level", "reference", "low", "high"]

Comparison = tuple[int, int]
"""The positions of a level and of its reference."""


@dataclass(frozen=True)
class Estimator:
    function: Callable[..., Any]
    formula: str
    design: Design
    target: Variable
    confidence: float
    caller: dict[str, Any] = field(default_factory=caller_names)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ArtError(f"estimator must be a function like effects; got {self.function!r:.80}.")

    def run(self, log: pd.DataFrame, cluster: str | None) -> Any:
        options: dict[str, Any] = {"target": self.target.name, "confidence": self.confidence}
        if cluster is not None:
            options["cluster"] = cluster
        return call_as_user(self.caller, self.function, self.formula, log, self.design, **options)

    def intervals(self, result: Any) -> dict[Comparison, tuple[float, float]]:
        """The ends of each interval in what `run` gave."""
        table = result.tidy() if hasattr(result, "tidy") else result
        if not isinstance(table, pd.DataFrame) or not set(_COLUMNS) <= set(table.columns):
            raise ArtError(
                f"estimator must return what effects does, or a table with the columns {listing(_COLUMNS)}; "
                f"got {result!r:.80}."
            )
        found = {}
        for level, reference, low, high in zip(*(table[name].tolist() for name in _COLUMNS), strict=True):
            comparison = (self._position(level), self._position(reference))
            if comparison in found:
                raise ArtError(
                    f"estimator gave several rows for {level!r} against {reference!r}. Only the whole "
                    "population's effects are known, so leave out by=."
                )
            found[comparison] = (_as_number(low), _as_number(high))
        return found

    def _position(self, level: Any) -> int:
        return level_position(level, self.target.levels, self.target.name)


def _as_number(end: Any) -> float:
    return float("nan") if pd.isna(end) else float(end)
