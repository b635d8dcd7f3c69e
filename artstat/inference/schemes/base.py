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
from artstat.engine.chances import own_probabilities
from artstat.engine.samplers.choice import repays_compiling
from artstat.engine.setting import Setting, make_setting
from artstat.inference.null import Null
from artstat.inference.schemes.own_propensities import PropensitiesOf, WithOwnPropensities
from artstat.inference.stagewise.bounds import Stages
from artstat.model_frame.model import Model
from artstat.statistics.base import Scorer, Statistic
from artstat.study.question import Question
from artstat.system.forks import cached_property
from artstat.system.settings import one_thread

IMPOSSIBLE = "This log is impossible under the design: its probability rounds to zero. Run audit on it."


@dataclass(frozen=True, kw_only=True)
class SchemeOptions:
    """Those of a test's options that a scheme reads."""

    statistic: Statistic
    alternative: str
    copies: int
    seed: int
    stages: Stages = None
    n_jobs: int | None = 1
    progress: bool | None = False
    repeats: int = 1
    """How many tests like this one will share the cost of loading compiled code."""
    draws_as_in_version_3: bool = False
    """Whether a simulated test keeps the blocks, looks and draws that fixed such a checkpoint's copies."""
    shifts: bool = False
    """Whether the scheme will be `shifted`, for an interval."""
    left_out: str | None = None
    """Outcomes that the design reads and the null says nothing of, in words. No stage may then span an update
    of the rule, since its copies would read those outcomes as observed."""

    @property
    def has_all_forms(self) -> bool:
        """As in `choose_sampler`."""
        return not self.draws_as_in_version_3

    def scorer(self, model: Model, log: Log, propensities: PropensitiesOf) -> Scorer:
        """The statistic, bound to a log. `propensities` is called only if the statistic reads any."""
        is_large = repays_compiling(log.n_rows, self.copies, self.repeats)
        with one_thread():
            scorer = self.statistic.bind(model, log, is_large)
            if model.recomputed:
                return WithOwnPropensities(scorer, self.statistic, model, log, propensities)
            return scorer


def replayed_propensities(plan: Plan, setting: Setting) -> PropensitiesOf:
    """For copies that replay a log from its first row."""
    return functools.partial(own_probabilities, plan.graph, setting)


@dataclass(frozen=True)
class Scheme:
    """A way to find the null distribution of one statistic on one log."""

    plan: Plan
    setting: Setting
    model: Model
    log: Log
    options: SchemeOptions

    name: ClassVar[str]
    """Its name in `method=`."""

    @classmethod
    def plan_for(cls, graph: Graph, targets: Collection[str], alike: tuple[int, ...] | None) -> Plan:
        """How copies are drawn. It refuses a design that the scheme isn't valid for.

        If only some levels are compared, `alike` has each level's group, and every row keeps its group.
        """
        require_replayable(graph.declared)
        return replay_plan(graph.declared, targets, alike=alike)

    @classmethod
    def setting_for(cls, plan: Plan, log: Log) -> Setting:
        return make_setting(plan, log)

    @classmethod
    def of(
        cls, plan: Plan, setting: Setting, model: Model, question: Question, options: SchemeOptions
    ) -> Scheme:
        return cls(plan, setting, model, question.log, options)

    @cached_property
    def scorer(self) -> Scorer:
        return self.options.scorer(self.model, self.log, replayed_propensities(self.plan, self.setting))

    def shifted(self, effect: float, treated: np.ndarray) -> Scheme:
        """The scheme for the null that the `treated` rows' level added this much to their outcomes."""
        model = self._model_without(effect, treated)
        return replace(self, model=model, setting=self.setting.with_effect(effect, treated))

    def _model_without(self, effect: float, treated: np.ndarray) -> Model:
        return self.model.with_response(self.model.y - effect * treated)

    def chosen(self) -> Scheme:
        """Itself, or a scheme that suits this log better."""
        return self

    def null(self) -> Null:
        raise NotImplementedError

    def pvalue(self, alternative: str, settle_at: float | None) -> float:
        """The p-value in a simulated experiment. Given a level, a bound on the same side of it will do."""
        return self.null().pvalue(alternative)

    def statistic_notes(self) -> list[str]:
        """What the statistic made of the observed outcomes."""
        with one_thread():
            return self.scorer.notes(self.log)

    def notes(self) -> list[str]:
        """What a result should say about the scheme itself."""
        return []


def require_replayable(graph: Graph) -> None:
    """A Logged variable may have read any target, so every replay needs its rule."""
    for rule in graph.rules.values():
        rule.refuse_unless_testable()
    require_known(graph.rules.values(), "This test")
