"""What a test asks of a resampling scheme."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar

from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan, replay_plan
from artstat.engine.setting import Setting
from artstat.inference.null import Null
from artstat.statistics.base import Scorer

IMPOSSIBLE = "This log is impossible under the design: its probability rounds to zero. Run audit on it."


@dataclass(frozen=True, kw_only=True)
class Effort:
    copies: int
    seed: int
    n_jobs: int | None = 1
    progress: bool | None = False
    repeats: int = 1
    """How many tests like this one will share the cost of loading compiled code."""


@dataclass(frozen=True)
class Scheme:
    """For one statistic on one log."""

    plan: Plan
    setting: Setting
    scorer: Scorer
    effort: Effort

    name: ClassVar[str]

    @classmethod
    def plan_for(cls, graph: Graph, targets: Collection[str], alike: tuple[int, ...] | None) -> Plan:
        """It refuses a design that the scheme isn't valid for."""
        return replay_plan(graph, targets, alike=alike)

    def chosen(self) -> Scheme:
        """Itself, or a scheme that suits this log better."""
        return self

    def null(self) -> Null:
        raise NotImplementedError

    def pvalue(self, alternative: str, settle_at: float | None) -> float:
        """In a simulated experiment. Given a level, a bound on the same side of that level will do."""
        return self.null().pvalue(alternative)
