"""A `Quota` with strata, blocks, clusters or the observed counts."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from artstat.compiler.lowering import Lowering
from artstat.compiler.nodes import Node
from artstat.data.classes import row_classes
from artstat.data.log import Log
from artstat.data.restrictions import group_name, quota_groups, was_drawn
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.laws.base import Block, Redraw, Relevant, mean_and_sd
from artstat.engine.laws.clusters import ByCluster
from artstat.engine.laws.distribution import Distribution
from artstat.engine.laws.hands import Pack
from artstat.engine.laws.packs import Packs
from artstat.engine.laws.quota import ByShares
from artstat.engine.laws.runs import Runs
from artstat.errors import DesignError, listing
from artstat.language.source import pointing
from artstat.language.variables import Variable
from artstat.system.cautions import warn


class InPacks(ByShares, of=Packs):
    """Every stratum's shares come from its own covariates, and from its batch's first row's history and t."""

    countable = False

    @classmethod
    def lowered(cls, lowering: Lowering, variable: Variable) -> tuple[Node, ...]:
        build, name = lowering.build, variable.name
        if variable.as_observed:
            if variable.blocks:
                raise DesignError(
                    'weights="observed" keeps each stratum\'s counts, and block= fixes them by the shares. '
                    "Give the shares, or log each row's block and name it in within=."
                )
            shares = (build.node("share", value=(name, code)) for code in range(variable.size))
            return (build.node("stack", *shares, width=variable.size),)
        (weights,) = super().lowered(lowering, variable)
        if weights.op == "constant" and variable.blocks:
            sizes = np.array(variable.blocks)
            if (uneven := Pack.of(weights.value[:, 0, 0] / weights.value.sum(), sizes).spare[:, 0] > 0).any():
                message = (
                    f"A block of {listing(sizes[uneven].tolist())} can't be split exactly by the shares of "
                    f"{name!r}, so its spare rows are drawn at random. A block's size counts all its rows: "
                    "with three equal arms, it is usually 3, 6 or 9."
                )
                warn(pointing(message, variable.span))
        return (weights,)

    def _draws(self, scene: Scene, index: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows at which these rows' draws are made, each one's stratum, and each stratum's first draw."""
        rows = np.arange(index.start, index.stop)
        rows = rows[self.first_rows(scene, index) == rows]
        read = [] if self.strata is None else [scene.columns[self.strata][rows, 0]]
        return rows, *(row_classes(read, len(rows)) if len(rows) else (rows, rows))

    def given(self, rows: Rows, relevant: Relevant = True) -> Distribution | None:
        scene, start = rows.scene, rows.index.start
        if start not in scene.spans:
            return None
        index = slice(start, scene.spans[start][0])
        drawn, strata, firsts = self._draws(scene, index)
        found, values = None, np.ones((self.size, 1, 1))
        if len(drawn):
            clock = {leaf: column[[start]] for leaf, column in scene.columns.items() if leaf.op == "t"}
            weights = self.checked(Rows(scene, drawn[firsts], clock), relevant)
            shares = self.distribution(slice(0, len(firsts)), weights).probabilities.transpose(1, 2, 0)
            own = index if self.firsts is None else slice(0, len(drawn))
            found = Packs(own, shares, strata, self.variable.blocks)
            values = found.values[0]
        if self.firsts is None:
            return found
        sources = self.first_rows(scene, index)
        values = values if values.shape[1] == 1 else values[:, drawn.searchsorted(sources)]
        return ByCluster(index, [values], found, sources, scene.columns[self.column])

    def deciding_rows(self, rows: np.ndarray, scene: Scene) -> np.ndarray:
        return self.first_rows(scene, rows)

    def packs(self, scene: Scene, n_rows: int) -> np.ndarray:
        packs = np.zeros(n_rows, dtype=np.intp)
        for start, (stop, _) in scene.spans.items():
            if len((draws := self._draws(scene, slice(start, stop)))[0]):
                packs[draws[0]] = start + Runs(draws[1], self.variable.blocks).of_draw()
        return packs

    @property
    def shuffles(self) -> bool:
        return self.firsts is None and len(self.variable.blocks) < 2

    def redraws(self, found: Iterable[Distribution], observed: np.ndarray, how: Redraw) -> Iterator[Block]:
        for batch in found:
            drawn, first = batch.sample(how.copies, how.rng), batch.index.start
            shares = np.broadcast_to(batch.probabilities, (self.size, batch.size, batch.values[0].shape[2]))
            for start in range(0, batch.size, how.rows):
                some = slice(start, start + how.rows)
                own, laws = observed[batch.index][some], shares[:, some]
                codes, propensity = np.column_stack([own, drawn[some]]), laws[own, np.arange(len(own))]
                chances = laws.mean(axis=2).T
                yield Block(
                    first + start, chances, codes, mean_and_sd(propensity), laws if self.noisy else None
                )

    def assign(self, rows: Rows, batch_size: int, kept: Any) -> tuple[np.ndarray, Any]:
        """One row. `batch_size` and what is `kept` are its stratum's."""
        rng, blocks = rows.scene.rng, self.variable.blocks
        assert rng is not None
        if blocks and (kept is None or not any(kept[1])):
            shares = self._shares(rows)[0] if kept is None else kept[0]
            kept = self._new_pack(shares, int(rng.choice(blocks)), rng)
        return super().assign(rows, batch_size, kept)

    def _never_drawn(self, log: Log, row: int) -> str:
        variable, groups, batch = self.variable, quota_groups(log, self.variable), log.blueprint.batch
        rows, blocks = np.flatnonzero(was_drawn(log, variable) & (groups == groups[row])), variable.blocks
        columns = list(dict.fromkeys([*variable.strata, *([batch.name] if batch else [])]))
        place = f" of the stratum {group_name(log, columns, row)}" if columns else ""
        anew = " (blocks start afresh in each batch)" * (batch is not None)
        number = int(rows.searchsorted(row))
        if len(blocks) > 1:
            return (
                f"no blocks of the sizes {listing(blocks)} fit the first {number + 1:,} draws{place}{anew}, "
                f"which end in {self._values(log, rows[: number + 1][-min(max(blocks), 12) :])}"
            )
        if blocks:
            block = rows[number - number % blocks[0] :][: blocks[0]]
            return (
                f"block {number // blocks[0] + 1:,}{place}{anew}, which begins at {log.where(block[0])}, is "
                f"unbalanced: it has {self._counts(log, block)}"
            )
        units = "clusters" if variable.cluster else "rows"
        return f"the Quota{place} was already full: its {units} are {self._counts(log, rows)}"

    def _values(self, log: Log, rows: np.ndarray) -> str:
        return ", ".join(repr(self.variable.levels[code]) for code in log.assigned(self.name)[rows])

    def _counts(self, log: Log, rows: np.ndarray) -> str:
        counts = np.bincount(log.assigned(self.name)[rows], minlength=self.size)
        return ", ".join(f"{n:,} × {x!r}" for n, x in zip(counts[:12], self.variable.levels, strict=False))
