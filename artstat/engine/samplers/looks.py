"""One set of copies for several looks at a growing log.

What a look gets depends on the plan and on the log as it stood then, and on nothing that came later. So the
way of drawing is chosen at the first look, for the size of the last, and no draw reaches across a look.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from artstat.compiler.plan import Plan, Stage
from artstat.data.classes import members
from artstat.engine.evaluate import Rows
from artstat.engine.given import with_fewest_steps
from artstat.engine.laws.base import law_of
from artstat.engine.laws.distribution import Distribution
from artstat.engine.laws.quota.counts import draw_hypergeometric
from artstat.engine.samplers.cells import CellSampler, Tallies
from artstat.engine.samplers.choice import StatisticReads, every_sampler
from artstat.engine.samplers.independent import IndependentSampler
from artstat.engine.samplers.plain import Draws, Sampler, fill
from artstat.engine.samplers.row_loop import RowLoopSampler
from artstat.engine.setting import Setting
from artstat.engine.streams import stream
from artstat.engine.walk import Walk

_SEEDS = 2**63  # every nonnegative int64


@dataclass(frozen=True)
class LogAtLook:
    """The log as it stood at a look that has been reached."""

    setting: Setting
    reads: StatisticReads


def samplers_for_looks(
    plan: Plan,
    sights: Sequence[LogAtLook],
    planned: int,
    copies: int,
    repeats: int,
    row_by_row: Collection[str],
    has_all_forms: bool = True,
) -> Iterator[RowsByLook | CellsByLook]:
    """Samplers that give each of these looks its part of the same copies, in the order of `every_sampler`.

    `planned` is the last look's rows. The Quotas that are drawn `row_by_row` may have a look inside a batch.
    """
    first = sights[0]
    for chosen in every_sampler(plan, first.setting, copies, first.reads, repeats, planned, has_all_forms):
        yield _for_all_looks(chosen, sights, planned, row_by_row)


def _for_all_looks(
    chosen: Sampler, sights: Sequence[LogAtLook], planned: int, row_by_row: Collection[str]
) -> RowsByLook | CellsByLook:
    """`chosen` is the first look's sampler."""
    first = sights[0]
    latest = sights[-1].setting
    looks = tuple(sight.setting.n_rows for sight in sights)
    plan = chosen.plan
    passes = chosen.passes * planned // looks[0]  # if steps grow as rows do

    if isinstance(chosen, CellSampler):
        most_at_last_look = chosen.most_copies * looks[0] // planned  # if cells grow as rows do
        block = max(1, min(chosen.block, most_at_last_look))
        return CellsByLook.of(plan, sights, block, passes)

    longest: Sampler
    if isinstance(chosen, IndependentSampler):
        longest = replace(IndependentSampler.of(plan, latest, chosen.compiled), cuts=looks)
    elif isinstance(chosen, RowLoopSampler):
        longest = RowLoopSampler.of(plan, latest)
    else:
        last_rows = [n_rows - 1 for n_rows in looks]
        setting = with_fewest_steps(plan, latest, apart=last_rows)
        longest = _PausingSampler(plan, setting, looks, frozenset(row_by_row))
    at_planned_size = replace(chosen, setting=replace(first.setting, n_rows=planned))
    return RowsByLook(longest, looks, at_planned_size.block, passes)


@dataclass(frozen=True)
class RowsByLook:
    """It draws copies of the longest log, and gives each look their first rows."""

    longest: Sampler
    looks: tuple[int, ...]
    """Each look's number of rows."""
    block: int
    passes: int
    """About how often a block goes through NumPy by the last look."""

    def observed(self) -> list[Draws]:
        return self._by_look(self.longest.observed())

    def draw(self, copies: int, rng: np.random.Generator) -> list[Draws]:
        return self._by_look(self.longest.draw(copies, rng))

    def _by_look(self, draws: Draws) -> list[Draws]:
        by_look = []
        for n_rows in self.looks:
            by_look.append(Draws({name: values[:, :n_rows] for name, values in draws.values.items()}))
        return by_look


@dataclass(frozen=True)
class _PausingSampler(Sampler):
    """The plain sampler, with no draw that reaches across a look."""

    looks: tuple[int, ...]
    row_by_row: frozenset[str]

    def draw(self, copies: int, rng: np.random.Generator) -> Draws:
        return fill(_PausingWalk(self, copies, rng), rng)


class _PausingWalk(Walk):
    """A walk on which a look ends a chunk. It doesn't end a step, whose rows may share their noise."""

    def __init__(self, sampler: _PausingSampler, copies: int, rng: np.random.Generator) -> None:
        super().__init__(sampler.plan, sampler.setting, copies, rng)
        self.looks = sampler.looks
        self.row_by_row = sampler.row_by_row
        self.seed = int(rng.integers(_SEEDS))

    def _chunks(self, start: int, stop: int) -> Iterator[Rows]:
        looks_inside = [look for look in self.looks if start < look < stop]
        for first, last in itertools.pairwise([start, *looks_inside, stop]):
            yield from super()._chunks(first, last)

    def conditional(self, stage: Stage, rows: Rows) -> Distribution | None:
        """A Quota that may have a look inside a batch draws its rows in order, from a stream of its own."""
        law = law_of(stage.rules[0])
        if law.name not in self.row_by_row:
            return super().conditional(stage, rows)
        batch = law.given(rows)
        if batch is None:
            return None

        own_stream = stream(self.seed, "tape", self.plan.stages.index(stage), batch.index.start)
        groups = None
        if self.plan.alike is not None:
            group_of_level = np.array(self.plan.alike)
            observed = self.setting.columns[law.column][batch.index, 0]
            groups = (group_of_level, group_of_level[observed])
        return batch.in_turn(own_stream, groups)


@dataclass(frozen=True)
class CellsByLook:
    """It draws counts look by look.

    A later look may tell apart rows that an earlier one couldn't. It then splits the earlier cells' counts
    at random among its own, and draws only the new rows from the design.
    """

    samplers: list[CellSampler]
    parents: list[np.ndarray]
    """For each look's cells of earlier rows, the previous look's cell."""
    needs_rows: list[bool]
    """For each look, whether its statistic can't work from counts. Each of its rows is then a cell."""
    block: int
    passes: int
    """As in `RowsByLook`."""

    @classmethod
    def of(cls, plan: Plan, sights: Sequence[LogAtLook], block: int, passes: int) -> CellsByLook:
        reads_by_look = [sight.reads() for sight in sights]
        samplers = []
        parents = []
        earlier_cells = np.zeros(0, dtype=np.intp)  # each row's cell at the previous look
        for sight, reads in zip(sights, reads_by_look, strict=True):
            n_rows = sight.setting.n_rows
            n_earlier = len(earlier_cells)
            if reads is None:
                reads = [np.arange(n_rows)]
            # No cell may join rows that were apart, or an earlier row and a new one.
            previous = np.append(earlier_cells, np.full(n_rows - n_earlier, -1))
            sampler, cells = CellSampler.with_cells(plan, sight.setting, [previous, *reads])
            samplers.append(sampler)
            parents.append(earlier_cells[sampler.rows[sampler.rows < n_earlier]])
            earlier_cells = cells
        needs_rows = [reads is None for reads in reads_by_look]
        return cls(samplers, parents, needs_rows, block, passes)

    def observed(self) -> list[Draws | Tallies]:
        return self._for_statistics([sampler.observed() for sampler in self.samplers])

    def draw(self, copies: int, rng: np.random.Generator) -> list[Draws | Tallies]:
        by_look = [self.samplers[0].draw(copies, rng)]
        for sampler, parents in zip(self.samplers[1:], self.parents[1:], strict=True):
            earlier = _split_counts(by_look[-1].counts, parents, sampler.sizes, rng)
            by_look.append(sampler.draw(copies, rng, earlier))
        return self._for_statistics(by_look)

    def _for_statistics(self, by_look: list[Tallies]) -> list[Draws | Tallies]:
        """Each look's copies, in the form that its statistic takes."""
        copies: list[Draws | Tallies] = []
        for tallies, needs_rows in zip(by_look, self.needs_rows, strict=True):
            if needs_rows:
                copies.append(Draws({tallies.name: tallies.counts.argmax(axis=2)}))
            else:
                copies.append(tallies)
        return copies


def _split_counts(
    counts: np.ndarray, parents: np.ndarray, sizes: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Counts (copies, cells, levels) for smaller cells, each of which is a part of one of the `parents`.

    Each parent's later children in turn sample their rows from it without replacement, which is a
    multivariate hypergeometric draw. Its first child keeps the rest.
    """
    n_copies, n_parents, n_levels = counts.shape
    if len(parents) == n_parents:
        return counts
    first_children, *later_children = members(_ranks_among_siblings(parents))
    remaining = counts.copy()
    split = np.empty((n_copies, len(parents), n_levels), dtype=counts.dtype)
    for children in later_children:
        available = remaining[:, parents[children]]
        wanted = np.tile(sizes[children], n_copies)
        sampled = draw_hypergeometric(available.reshape(-1, n_levels), wanted, rng)
        split[:, children] = sampled.reshape(available.shape)
        remaining[:, parents[children]] -= split[:, children]
    split[:, first_children] = remaining[:, parents[first_children]]
    return split


def _ranks_among_siblings(parents: np.ndarray) -> np.ndarray:
    """For each cell, how many earlier cells have the same parent."""
    by_parent = parents.argsort(kind="stable")
    n_children = np.bincount(parents)
    family_starts = n_children.cumsum() - n_children
    ranks = np.empty(len(parents), dtype=np.intp)
    ranks[by_parent] = np.arange(len(parents)) - family_starts.repeat(n_children)
    return ranks
