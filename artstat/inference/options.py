"""The options that every kind of test takes, checked once."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan
from artstat.engine.streams import Seed, seed_of
from artstat.errors import ArtError, listing, one_of, suggestion
from artstat.inference.null import ALTERNATIVES
from artstat.inference.schemes import METHODS, Sampled, Stagewise, Weighted
from artstat.inference.schemes.base import Effort, Scheme
from artstat.inference.stagewise.bounds import checked_stages
from artstat.language.custom import can_move
from artstat.statistics.base import Statistic
from artstat.statistics.combined import Combined
from artstat.statistics.lookup import as_statistic
from artstat.statistics.model import Model
from artstat.study.question import Question, level_groups
from artstat.study.resamples import checked_copies
from artstat.system.cautions import warn
from artstat.system.workers import checked_jobs

Function = TypeVar("Function", bound=Callable[..., Any])


class _NoSuchOption(ArtError, TypeError):
    pass


def with_options_of(owner: Callable[..., Any], but: Collection[str] = ()) -> Callable[[Function], Function]:
    """Fills a function's `**options` with the keywords of `owner`, which its signature then shows."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        offered = (p for p in inspect.signature(owner).parameters.values() if p.kind is p.KEYWORD_ONLY)
        taken = [p for p in offered if p.name not in (*signature.parameters, *but)]
        names = [parameter.name for parameter in (*own, *taken)]

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            for name in set(keywords).difference(names):
                raise _NoSuchOption(
                    f"There is no option {name!r}.{suggestion(name, names)} Use {listing(names, 30)}."
                )
            return function(*arguments, **{p.name: p.default for p in taken} | keywords)

        call.__signature__ = signature.replace(parameters=[*own, *taken])  # type: ignore[attr-defined]
        return cast(Function, call)

    return decorate


@dataclass(frozen=True, kw_only=True)
class Options(Effort):
    method: str
    notes: tuple[str, ...]

    @classmethod
    def checked(
        cls,
        statistic: Any = "f",
        n_resamples: int = 9999,
        alternative: str = "greater",
        method: str = "natural",
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = False,
        stages: Any = None,
    ) -> Options:
        copies, statistic = checked_copies(n_resamples), as_statistic(statistic)
        alternative = one_of(alternative, "alternative", ALTERNATIVES)
        if isinstance(statistic, Combined) and statistic.signed:
            statistic, alternative = Combined(statistic.parts, alternative), "greater"
        alternative, notes = _tail(statistic, alternative)
        method = one_of(method, "method", list(METHODS))
        if stages is not None and method != Stagewise.name:
            raise ArtError('stages= is for the stagewise test. Add method="stagewise", or leave it out.')
        effort: Any = {
            "stages": checked_stages(stages),
            "copies": copies,
            "seed": seed_of(rng),
            "n_jobs": checked_jobs(n_jobs),
            "progress": progress,
        }
        return cls(statistic=statistic, alternative=alternative, method=method, notes=notes, **effort)

    def for_design(self, graph: Graph) -> Options:
        """A design whose functions can't be sent to another process is tested in this one."""
        if can_move(*graph.blueprint.functions):
            return self
        return replace(self, n_jobs=1)

    def plan(self, graph: Graph, targets: Sequence[str], levels: Sequence[int] | None = None) -> Plan:
        return METHODS[self.method].plan_for(graph, targets, level_groups(graph, targets[0], levels))

    def method_of(self, plan: Plan) -> str:
        """Comparing only some levels can need weights, whatever was asked for."""
        return Weighted.name if plan.weighted and self.method == Sampled.name else self.method

    def scheme(self, plan: Plan, model: Model, question: Question) -> Scheme:
        kind = METHODS[self.method]
        return kind.of(plan, kind.setting_for(plan, question.log), model, question, self)


def _tail(statistic: Statistic, alternative: str) -> tuple[str, tuple[str, ...]]:
    """The lower tail of a statistic without a sign holds the assignments whose levels are most alike."""
    if statistic.signed or alternative == "greater":
        return alternative, ()
    grows = f"The statistic {statistic.name} has no sign: it is small when the levels are alike."
    if alternative == "two-sided":
        return "greater", (f"{grows} So its upper tail is the two-sided test, and was used.",)
    caution = (
        f'{grows} So alternative="less" asks if they are too alike, not if one is lower. For a direction, '
        'use statistic="mean_difference".'
    )
    warn(caution)
    return alternative, (caution,)
