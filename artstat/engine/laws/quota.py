"""Fixed shares in each batch: `Quota`."""

from collections.abc import Iterable, Iterator
from typing import Any, cast

import numpy as np

from artstat.compiler.lowering import Lowering
from artstat.compiler.nodes import Node, ordered
from artstat.data.log import Log, code_type
from artstat.data.restrictions import observed_shares
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.laws.base import Block, Redraw, Relevant, mean_and_sd
from artstat.engine.laws.categorical import ByWeights
from artstat.engine.laws.distribution import Distribution
from artstat.engine.laws.hands import deal, dealable
from artstat.engine.laws.orders import shuffled
from artstat.engine.laws.shuffle import Shuffle
from artstat.errors import DesignError
from artstat.language.expressions import constant
from artstat.language.source import pointing
from artstat.language.variables import Declaration, Variable, checked_count, checked_levels, names_in

_LARGEST_BLOCK, _MOST_SIZES = 10**6, 50


class Quota(Declaration):
    """Fixed shares in each batch, or in the whole log when there is no `Batch`.

    Each level gets the floor of size × share. The rows that remain are drawn independently, in proportion to
    the fractional parts, and then all are shuffled.

    Parameters
    ----------
    name, levels
        As in `Categorical`.
    weights
        As in `Categorical`, but never `Logged`. Or "observed", to keep the counts that a log has.
    within
        A covariate, or a list of them. Each stratum has a quota of its own.
    block
        The size of permuted blocks, or a list from which each block's size is drawn evenly.
    cluster
        A covariate, or a list of them. Each cluster is one draw, and the quota counts clusters.

    Examples
    --------
    >>> with art.Design() as design:
    ...     arm = art.Quota("arm", ["control", "treatment"], weights=[2, 1])
    >>> art.simulate(design, None, 30)["arm"].value_counts().to_dict()
    {'control': 20, 'treatment': 10}
    """

    def __init__(
        self,
        name: str,
        levels: Any,
        weights: Any = None,
        *,
        within: Any = None,
        block: Any = None,
        cluster: Any = None,
    ) -> None:
        settings = {"within": names_in(within, "within="), "block": None if block is None else _sizes(block)}
        super().__init__(name, checked_levels(levels), settings, cluster, weights=weights)


def _sizes(block: Any) -> int | list[int]:
    given = constant(block, "block")
    sizes = [
        checked_count(size, "A block's size", 2) for size in (given if isinstance(given, list) else [given])
    ]
    if max(sizes) > _LARGEST_BLOCK or len(sizes) > _MOST_SIZES:
        raise DesignError(
            f"block takes at most {_MOST_SIZES} sizes, of at most {_LARGEST_BLOCK:,}. Leave it out for one "
            "quota in each stratum."
        )
    return sorted(sizes) if len(set(sizes)) > 1 else sizes[0]


class ByShares(ByWeights, of=Quota):
    joint, compiles = True, False
    countable = True  # its noise is drawn once per batch, whatever kind it is

    @classmethod
    def lowered(cls, lowering: Lowering, variable: Variable) -> tuple[Node, ...]:
        parameters, batch = super().lowered(lowering, variable), lowering.shared.batch
        reads = f"The Quota {variable.name!r} reads"
        once = "but is filled once, at the start. Declare a Batch."
        if batch is None and any(node.op == "t" for node in ordered(parameters)):
            raise DesignError(f"{reads} t, {once}")
        for read in lowering.reads.values():
            if read.earlier and batch is None:
                raise DesignError(pointing(f"{reads} the past, {once}", read.span))
            if not read.earlier and read.name not in (batch and batch.name, *variable.strata):
                message = (
                    f"The Quota {variable.name!r} has one set of shares per batch, so it can't read this "
                    f"row's {read.name!r}. Use Categorical for weights that differ by row, or name a "
                    "covariate in the Quota's within= for shares that differ by stratum."
                )
                raise DesignError(pointing(message, read.span))
        return parameters

    def _shares(self, rows: Rows, relevant: Relevant = True) -> np.ndarray:
        """(copies, levels), at the first of these rows."""
        first = Rows(rows.scene, slice(rows.index.start, rows.index.start + 1))
        return self.distribution(first.index, self.checked(first, relevant)).probabilities[:, 0].T

    def given(self, rows: Rows, relevant: Relevant = True) -> Distribution | None:
        if rows.index.start not in rows.scene.spans:
            return None
        stop, lacking = rows.scene.spans[rows.index.start]
        return Shuffle(slice(rows.index.start, stop), self._shares(rows, relevant), lacking)

    def _never_drawn(self, log: Log, row: int) -> str:
        return "its Quota was already full"

    def deciding_rows(self, rows: np.ndarray, scene: Scene) -> np.ndarray:
        starts = np.array(list(scene.spans))
        return starts[starts.searchsorted(rows, side="right") - 1]

    def redraws(self, found: Iterable[Distribution], observed: np.ndarray, how: Redraw) -> Iterator[Block]:
        """Each redraw's counts are dealt out a block at a time, so that a long batch needs no more memory."""
        (count, rng, most), levels = how, np.arange(self.size, dtype=code_type(self.size))
        for batch in cast(Iterable[Shuffle], found):
            left, stop = next(batch.draw_counts(count, rng)), batch.index.stop
            laws = np.broadcast_to(batch.probabilities, (self.size, 1, count)) if self.noisy else None
            for start in range(batch.index.start, stop, most):
                own = observed[start : min(start + most, stop)]
                hand = left if start + most >= stop else deal(left, len(own), rng)
                left, codes = left - hand, np.column_stack([own, shuffled(levels, hand, rng).T])
                chances = np.broadcast_to(batch.shares.mean(axis=0), (len(own), self.size))
                yield Block(start, chances, codes, mean_and_sd(batch.shares.T)[own], laws)

    def as_levels(self, log: Log, rows: np.ndarray, stacked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A batch's counts are right, or the log is impossible. So its rows are judged given those."""
        return log.assigned(self.name), observed_shares(log, self.variable, rows, range(self.size))[..., None]

    def assign(self, rows: Rows, batch_size: int, kept: Any) -> tuple[np.ndarray, Any]:
        """It keeps its shares and unused places. Taking those at random, a few at a time, is a shuffle."""
        rng = rows.scene.rng
        assert rng is not None
        if kept is None:
            kept = self._new_pack(self._shares(rows)[0], batch_size, rng)
        shares, unused = map(np.array, kept)
        taken = rng.multivariate_hypergeometric(dealable(unused, rows.count, rng), rows.count)
        codes = rng.permutation(np.repeat(np.arange(self.size), taken))
        rows.scene.columns[self.column][:, 0] = codes
        return shares[codes], (shares.tolist(), (unused - taken).tolist())

    @staticmethod
    def _new_pack(shares: Any, size: int, rng: np.random.Generator) -> tuple[Any, np.ndarray]:
        return shares, Shuffle(slice(0, 0), np.array([shares]), lacking=size).whole_batch(1, rng)[0]
