"""The options that every kind of test takes, checked once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan
from artstat.engine.streams import Seed, seed_of
from artstat.errors import ArtError, one_of
from artstat.inference.method_choice import AUTO
from artstat.inference.null import ALTERNATIVES
from artstat.inference.schemes import METHODS, Sampled, Stagewise, Weighted
from artstat.inference.schemes.base import SchemeOptions
from artstat.inference.stagewise.bounds import checked_stages
from artstat.language.custom import can_move
from artstat.statistics.base import NAMED, Statistic
from artstat.statistics.combined import Combined
from artstat.statistics.lookup import as_statistic
from artstat.study.question import level_groups
from artstat.study.resamples import checked_copies
from artstat.system.workers import checked_jobs

METHOD_NAMES = (AUTO, *METHODS)


@dataclass(frozen=True, kw_only=True)
class Options(SchemeOptions):
    """A scheme's options, and the choice of the scheme itself."""

    method: str
    """It is "auto" only until a `Hypothesis` has chosen."""
    notes: tuple[str, ...]
    """What a result should say about how the options were understood."""
    narrows_null: bool = True
    """Whether default stages keep the null to the question. They didn't in checkpoints of version 1."""

    @classmethod
    def checked(
        cls,
        statistic: Any = "auto",
        n_resamples: int = 9999,
        alternative: str | None = None,
        method: str = AUTO,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = False,
        stages: Any = None,
    ) -> Options:
        """From the options as a user gives them."""
        copies = checked_copies(n_resamples)
        statistic = as_statistic(statistic)
        is_given = alternative is not None
        alternative = checked_alternative(alternative, statistic)
        notes: tuple[str, ...] = ()
        if not statistic.signed:
            notes = _notes_on_no_sign(statistic, alternative) if is_given else ()
            alternative = "greater"
        elif isinstance(statistic, Combined):
            # Each component is ranked in the given tail, and a better rank always scores higher.
            statistic = Combined(statistic.parts, alternative)
            alternative = "greater"

        method = one_of(method, "method", METHOD_NAMES)
        if stages is not None and method == AUTO:
            method = Stagewise.name
        if stages is not None and method != Stagewise.name:
            raise ArtError(
                f'stages= is for the stagewise test. Leave it out, or leave out method="{method}".'
            )
        return cls(
            statistic=statistic,
            alternative=alternative,
            method=method,
            notes=notes,
            stages=checked_stages(stages),
            copies=copies,
            seed=seed_of(rng),
            n_jobs=checked_jobs(n_jobs),
            progress=progress,
        )

    @property
    def is_one_sided(self) -> bool:
        """Whether it looks for an effect in one direction. A statistic with no sign looks for either."""
        if isinstance(self.statistic, Combined):
            return self.statistic.alternative in ("greater", "less")
        return self.statistic.signed and self.alternative != "two-sided"

    def for_design(self, graph: Graph) -> Options:
        """A design whose functions can't be sent to another process is tested in this one."""
        if can_move(*graph.blueprint.functions):
            return self
        return replace(self, n_jobs=1)

    def plan(self, graph: Graph, targets: Sequence[str], levels: Sequence[int] | None = None) -> Plan:
        """How the method draws copies of the targets. It refuses a design that it isn't valid for."""
        alike = level_groups(graph, targets[0], levels)
        return METHODS[self.method].plan_for(graph, targets, alike)

    def method_of(self, plan: Plan) -> str:
        """The method that a result reports. Comparing only some levels can need weights, unasked."""
        if plan.weighted and self.method == Sampled.name:
            return Weighted.name
        return self.method


def checked_alternative(alternative: str | None, statistic: Statistic) -> str:
    """By default a difference counts in either direction, and any other statistic when it is large."""
    if alternative is not None:
        return one_of(alternative, "alternative", ALTERNATIVES)
    return "two-sided" if has_mean_difference(statistic) else "greater"


def has_mean_difference(statistic: Statistic) -> bool:
    parts = statistic.parts if isinstance(statistic, Combined) else (statistic,)
    return any(part is NAMED["mean_difference"] for part in parts)


def _notes_on_no_sign(statistic: Statistic, alternative: str) -> tuple[str, ...]:
    """The lower tail of a statistic without a sign holds the assignments whose levels are most alike."""
    no_sign = f"The statistic {statistic.name} has no sign: it is small when the levels are alike."
    for_a_direction = 'For a direction, use statistic="mean_difference".'
    if alternative == "less":
        raise ArtError(
            f'{no_sign} So alternative="less" would ask if they are too alike, not if one is lower. '
            f"{for_a_direction}"
        )
    if alternative == "two-sided":
        return (f"{no_sign} So its upper tail is the two-sided test, and was used.",)
    return (f"{no_sign} So its upper tail doesn't say which level is the higher. {for_a_direction}",)
