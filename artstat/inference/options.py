"""The options that every kind of test takes, checked once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan
from artstat.engine.streams import Seed, seed_of
from artstat.errors import ArtError, one_of
from artstat.inference.null import ALTERNATIVES
from artstat.inference.schemes import METHODS, Sampled, Stagewise, Weighted
from artstat.inference.schemes.base import SchemeOptions
from artstat.inference.stagewise.bounds import checked_stages
from artstat.language.custom import can_move
from artstat.statistics.base import Statistic
from artstat.statistics.combined import Combined
from artstat.statistics.lookup import as_statistic
from artstat.study.question import level_groups
from artstat.study.resamples import checked_copies
from artstat.system.cautions import warn
from artstat.system.workers import checked_jobs


@dataclass(frozen=True, kw_only=True)
class Options(SchemeOptions):
    """A scheme's options, and the choice of the scheme itself."""

    method: str
    notes: tuple[str, ...]
    """What a result should say about how the options were understood."""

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
        """From the options as a user gives them."""
        copies = checked_copies(n_resamples)
        statistic = as_statistic(statistic)
        alternative = one_of(alternative, "alternative", ALTERNATIVES)
        if isinstance(statistic, Combined) and statistic.signed:
            # Each component is ranked in the given tail, and a better rank always scores higher.
            statistic = Combined(statistic.parts, alternative)
            alternative = "greater"
        alternative, notes = _tail_to_use(statistic, alternative)

        method = one_of(method, "method", list(METHODS))
        if stages is not None and method != Stagewise.name:
            raise ArtError('stages= is for the stagewise test. Add method="stagewise", or leave it out.')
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


def _tail_to_use(statistic: Statistic, alternative: str) -> tuple[str, tuple[str, ...]]:
    """The alternative that is tested, and any note on it.

    The lower tail of a statistic without a sign holds the assignments whose levels are most alike.
    """
    if statistic.signed or alternative == "greater":
        return alternative, ()
    no_sign = f"The statistic {statistic.name} has no sign: it is small when the levels are alike."
    if alternative == "two-sided":
        note = f"{no_sign} So its upper tail is the two-sided test, and was used."
        return "greater", (note,)
    caution = (
        f'{no_sign} So alternative="less" asks if they are too alike, not if one is lower. For a direction, '
        'use statistic="mean_difference".'
    )
    warn(caution)
    return alternative, (caution,)
