"""The options of a report, as one record."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from artstat.engine.streams import Seed
from artstat.inference.sequential.look_points import LookRows
from artstat.inference.sequential.spending import DEFAULT_SPENDING, SpendingRule


@dataclass(frozen=True, kw_only=True)
class ReportOptions:
    """The keywords of `report`, in its order and with its defaults. None of them has been checked."""

    title: str | None = None
    alpha: float = 0.05
    method: str = "auto"
    looks: LookRows | None = None
    spending: SpendingRule = DEFAULT_SPENDING
    reference: Any = None
    by: str | Sequence[str] | None = None
    cluster: str | None = None
    confidence: float = 0.95
    correction: str = "holm"
    scale: str | Mapping[str, str] | None = None
    per: str | Mapping[str, str] | None = None
    better: str | Mapping[str, str] | None = None
    margin: float | Mapping[str, float] | None = None
    policies: Mapping[str, Any] | None = None
    weights: str | None = None
    respondent: str | None = None
    task: str | None = None
    checks: str | Sequence[str] | None = None
    target: Any = None
    statistic: Any = "auto"
    n_resamples: int = 9999
    alternative: str | None = None
    stages: int | Sequence[int] | None = None
    levels: Sequence[Any] | None = None
    subset: Any = None
    propensity: str | Mapping[str, str] | None = None
    order_by: str | Sequence[str] | None = None
    accept: str | Sequence[str] | None = None
    rng: Seed = None
    n_jobs: int | None = None
    progress: bool | None = None
    clock: str | None = None
    futility: float | Sequence[float | None] | None = None
    as_of: Any = None
    final: bool = False

    typed: frozenset[str] = frozenset()
    """The options that the user is known to have typed, even with their default values."""

    @classmethod
    def from_typed(cls, keywords: Mapping[str, Any]) -> ReportOptions:
        """For R and the shell, which pass on only the options that the user typed."""
        return cls(**keywords, typed=frozenset(keywords))

    def given(self) -> dict[str, Any]:
        """The options that the user chose, by name: those that were typed, or differ from their defaults."""
        chosen = {}
        for option in fields(self):
            if option.name == "typed":
                continue
            value = getattr(self, option.name)
            # The types are compared first, since an array can't be compared with a default.
            is_default = type(value) is type(option.default) and value == option.default
            if option.name in self.typed or not is_default:
                chosen[option.name] = value
        return chosen

    def given_among(self, names: Iterable[str]) -> list[str]:
        """Those of these options that the user chose, for a message to name."""
        given = self.given()
        return [name for name in names if name in given]
