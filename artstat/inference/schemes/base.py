"""What a test asks of a resampling scheme."""

from __future__ import annotations

import functools
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan, replay_plan, require_known
from artstat.data.log import Log
from artstat.data.logged import refuse_untestable
from artstat.engine.chances import own_probabilities
from artstat.engine.samplers.choice import repays_compiling
from artstat.engine.setting import Setting, make_setting
from artstat.inference.null import Null
from artstat.inference.recomputing import Propensities, bound
from artstat.inference.stagewise.bounds import Stages
from artstat.statistics.base import Scorer, Statistic
from artstat.statistics.model import Model
from artstat.study.question import Question
from artstat.system.forks import cached_property
from artstat.system.settings import one_thread

IMPOSSIBLE = "This log is impossible under the design: its probability rounds to zero. Run audit on it."


@dataclass(frozen=True, kw_only=True)
class Effort:
    statistic: Statistic
    alternative: str
    copies: int
    seed: int
    stages: Stages = None
    n_jobs: int | None = 1
    progress: bool | None = False
    repeats: int = 1
    """How many tests like this one will share the cost of loading compiled code."""
    shifts: bool = False
    """Whether the scheme will be `shifted`, for an interval."""

    def scorer(self, model: Model, log: Log, propensities: Propensities) -> Scorer:
        large = repays_compiling(log.n_rows, self.copies, self.repeats)
        with one_thread():
            return bound(self.statistic, model, log, large, propensities)


@dataclass(frozen=True)
class Scheme:
    """For one statistic on one log."""

    plan: Plan
    setting: Setting
    model: Model
    log: Log
    effort: Effort

    name: ClassVar[str]

    @classmethod
    def plan_for(cls, graph: Graph, targets: Collection[str], alike: tuple[int, ...] | None) -> Plan:
        """It refuses a design that the scheme isn't valid for."""
        require_replayable(graph)
        return replay_plan(graph, targets, alike=alike)

    @classmethod
    def setting_for(cls, plan: Plan, log: Log) -> Setting:
        return make_setting(plan, log)

    @classmethod
    def of(cls, plan: Plan, setting: Setting, model: Model, question: Question, effort: Effort) -> Scheme:
        return cls(plan, setting, model, question.log, effort)

    @cached_property
    def scorer(self) -> Scorer:
        propensities = functools.partial(own_probabilities, self.plan.graph, self.setting)
        return self.effort.scorer(self.model, self.log, propensities)

    def shifted(self, effect: float, treated: np.ndarray) -> Scheme:
        """For the null that the `treated` rows' level added this much to their outcomes."""
        model = self.model.with_response(self.model.y - effect * treated)
        return replace(self, model=model, setting=self.setting.with_effect(effect, treated))

    def chosen(self) -> Scheme:
        """Itself, or a scheme that suits this log better."""
        return self

    def null(self) -> Null:
        raise NotImplementedError

    def pvalue(self, alternative: str, settle_at: float | None) -> float:
        """In a simulated experiment. Given a level, a bound on the same side of that level will do."""
        return self.null().pvalue(alternative)

    def statistic_notes(self) -> list[str]:
        """What the statistic made of the observed outcomes."""
        with one_thread():
            return self.scorer.notes(self.log)

    def notes(self) -> list[str]:
        return []


def require_replayable(graph: Graph) -> None:
    """A Logged variable may have read any target, so every replay needs its rule."""
    refuse_untestable(graph.blueprint)
    require_known(graph.rules.values(), "This test")
