"""One set of copies for several looks at a growing log.

What a look gets depends on the plan and on the log as it stood then, and on nothing that came later. So the
way of drawing is chosen at the first look, for the size of the last, and no draw reaches across a look.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from artstat.compiler.plan import Plan, Stage
from artstat.data.classes import members
from artstat.engine.evaluate import Rows
from artstat.engine.laws.base import law_of
from artstat.engine.laws.distribution import Distribution
from artstat.engine.laws.quota.counts import draw_hypergeometric
from artstat.engine.samplers.cells import CellSampler, Tallies
from artstat.engine.samplers.choice import choose_sampler
from artstat.engine.samplers.compiled.row_loop import RowLoopSampler
from artstat.engine.samplers.given import with_fewest_steps
from artstat.engine.samplers.independent import IndependentSampler
from artstat.engine.samplers.plain import Draws, Sampler, fill
from artstat.engine.setting import Setting
from artstat.engine.streams import stream
from artstat.engine.walk import Walk
from artstat.statistics.copies import by_copy


@dataclass(frozen=True)
class Sight:
    """A look that has been reached."""

    setting: Setting
    reads: Callable[[], list[np.ndarray] | None]
    """As in `choose_sampler`."""


def sampler_for_looks(
    plan: Plan, sights: Sequence[Sight], planned: int, copies: int, repeats: int, taped: Collection[str]
) -> RowsByLook | CellsByLook:
    """`planned` is the last look's rows. The Quotas that are `taped` may have a look inside a batch."""
    first, last, looks = sights[0], sights[-1].setting, tuple(sight.setting.n_rows for sight in sights)
    chosen = choose_sampler(plan, first.setting, copies, first.reads, repeats, planned)
    plan = chosen.plan
    if isinstance(chosen, CellSampler):
        return CellsByLook.of(
            plan, sights, max(1, min(chosen.block, chosen.most_copies * looks[0] // planned))
        )
    longest: Sampler
    if isinstance(chosen, IndependentSampler):
        longest = replace(IndependentSampler.of(plan, last, chosen.compiled), cuts=looks)
    elif isinstance(chosen, RowLoopSampler):
        longest = RowLoopSampler.of(plan, last)
    else:
        setting = with_fewest_steps(plan, last, [rows - 1 for rows in looks])
        longest = _Pausing(plan, setting, looks, frozenset(taped))
    return RowsByLook(longest, looks, replace(chosen, setting=replace(first.setting, n_rows=planned)).block)


@dataclass(frozen=True)
class RowsByLook:
    longest: Sampler
    looks: tuple[int, ...]
    block: int

    def observed(self) -> list[Draws]:
        return self._by_look(self.longest.observed())

    def draw(self, copies: int, rng: np.random.Generator) -> list[Draws]:
        return self._by_look(self.longest.draw(copies, rng))

    def _by_look(self, drawn: Draws) -> list[Draws]:
        turned = {name: by_copy(x) for name, x in drawn.values.items()}
        return [Draws({name: x[:, :rows] for name, x in turned.items()}) for rows in self.looks]


@dataclass(frozen=True)
class _Pausing(Sampler):
    looks: tuple[int, ...]
    taped: frozenset[str]

    def draw(self, copies: int, rng: np.random.Generator) -> Draws:
        return fill(_PausingWalk(self, copies, rng), rng)


class _PausingWalk(Walk):
    """A look ends a chunk but not a step, whose rows may share their noise."""

    def __init__(self, sampler: _Pausing, copies: int, rng: np.random.Generator) -> None:
        super().__init__(sampler.plan, sampler.setting, copies, rng)
        self.looks, self.taped, self.seed = sampler.looks, sampler.taped, int(rng.integers(2**63))

    def _chunks(self, start: int, stop: int) -> Iterator[Rows]:
        for first, last in itertools.pairwise([start, *(x for x in self.looks if start < x < stop), stop]):
            yield from super()._chunks(first, last)

    def conditional(self, stage: Stage, rows: Rows) -> Distribution | None:
        if (law := law_of(stage.rules[0])).name not in self.taped:
            return super().conditional(stage, rows)
        if (found := law.given(rows)) is None:
            return None
        own, groups = stream(self.seed, "tape", self.plan.stages.index(stage), found.index.start), None
        if self.plan.alike is not None:
            groups = (
                (labels := np.array(self.plan.alike)),
                labels[self.setting.columns[law.column][found.index, 0]],
            )
        return found.in_turn(own, groups)


@dataclass(frozen=True)
class CellsByLook:
    """A later look may tell apart rows that an earlier one couldn't, and then deals out their counts."""

    samplers: list[CellSampler]
    parents: list[np.ndarray]
    """For each look's cells of earlier rows, the previous look's cell."""
    as_rows: list[bool]
    block: int

    @classmethod
    def of(cls, plan: Plan, sights: Sequence[Sight], block: int) -> CellsByLook:
        samplers, parents, cells = [], [], np.zeros(0, dtype=np.intp)
        all_reads = [sight.reads() for sight in sights]
        for sight, own in zip(sights, all_reads, strict=True):
            n, before = sight.setting.n_rows, cells
            reads = [np.arange(n)] if own is None else own
            was = np.append(before, np.full(n - len(before), -1))
            sampler, cells = CellSampler.with_cells(plan, sight.setting, [was, *reads])
            samplers.append(sampler)
            parents.append(before[sampler.rows[sampler.rows < len(before)]])
        return cls(samplers, parents, [reads is None for reads in all_reads], block)

    def observed(self) -> list[Draws | Tallies]:
        return self._as_read([sampler.observed() for sampler in self.samplers])

    def draw(self, copies: int, rng: np.random.Generator) -> list[Draws | Tallies]:
        drawn = [self.samplers[0].draw(copies, rng)]
        for sampler, parents in zip(self.samplers[1:], self.parents[1:], strict=True):
            drawn.append(sampler.draw(copies, rng, _split(drawn[-1].counts, parents, sampler.sizes, rng)))
        return self._as_read(drawn)

    def _as_read(self, drawn: list[Tallies]) -> list[Draws | Tallies]:
        return [
            Draws({x.name: x.counts.argmax(axis=2)}) if as_rows else x
            for x, as_rows in zip(drawn, self.as_rows, strict=True)
        ]


def _split(
    counts: np.ndarray, parents: np.ndarray, sizes: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each parent's later children are dealt their rows in turn, and its first keeps the rest."""
    if len(parents) == counts.shape[1]:
        return counts
    order, families = parents.argsort(kind="stable"), np.bincount(parents)
    turns = np.empty(len(parents), dtype=np.intp)
    turns[order] = np.arange(len(parents)) - (families.cumsum() - families).repeat(families)
    (eldest, *others), left = members(turns), counts.copy()
    split = np.empty((len(counts), len(parents), counts.shape[2]), dtype=counts.dtype)
    for children in others:
        undivided = left[:, parents[children]]
        wanted = np.tile(sizes[children], len(counts))
        drawn = draw_hypergeometric(undivided.reshape(-1, counts.shape[2]), wanted, rng)
        split[:, children] = drawn.reshape(undivided.shape)
        left[:, parents[children]] -= split[:, children]
    split[:, eldest] = left[:, parents[eldest]]
    return split
