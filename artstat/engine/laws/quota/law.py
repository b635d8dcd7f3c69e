"""The declaration of a `Quota`, and its law."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from artstat.compiler.lowering import Lowering
from artstat.compiler.nodes import Node, ordered
from artstat.data.classes import row_classes
from artstat.data.log import Log
from artstat.data.restrictions import group_name, observed_shares, quota_groups, was_drawn
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.laws.base import MOST_SHOWN, Relevant
from artstat.engine.laws.categorical import ByWeights
from artstat.engine.laws.clusters import ByCluster
from artstat.engine.laws.distribution import Distribution
from artstat.engine.laws.quota.blocks import PermutedBlocks
from artstat.engine.laws.quota.complete import CompleteRandomization
from artstat.engine.laws.quota.counts import Apportionment, thinned
from artstat.engine.laws.quota.layout import BlockLayout
from artstat.engine.laws.redraws import Redraw, RedrawnRows, counted_rows, mean_and_sd
from artstat.errors import DesignError, listing
from artstat.language.expressions import constant
from artstat.language.source import error_at, pointing
from artstat.language.variables import Declaration, Variable, checked_count, checked_levels, names_in
from artstat.system.cautions import warn

# Both are far beyond any trial's blocks. The work of summing out hidden sizes grows with their number.
_LARGEST_BLOCK = 10**6
_MOST_SIZES = 50

_TIMES = ("t", "time")
"""The leaves that say when a row came: its number, and its Time."""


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
        settings = {"within": names_in(within, "within="), "block": _checked_block_sizes(block)}
        super().__init__(name, checked_levels(levels), settings, cluster, weights=weights)


def _checked_block_sizes(block: Any) -> int | list[int] | None:
    """The one size that blocks have, or a sorted list if they have several."""
    if block is None:
        return None
    given = constant(block, "block")
    if not isinstance(given, list):
        given = [given]
    sizes = [checked_count(size, "A block's size", 2) for size in given]
    if max(sizes) > _LARGEST_BLOCK or len(sizes) > _MOST_SIZES:
        raise DesignError(
            f"block takes at most {_MOST_SIZES} sizes, of at most {_LARGEST_BLOCK:,}. Leave it out for one "
            "quota in each stratum."
        )
    return sorted(sizes) if len(set(sizes)) > 1 else sizes[0]


class _BatchDraws(NamedTuple):
    """The draws of one batch: one for each row, or for each cluster that begins in it."""

    rows: np.ndarray
    strata: np.ndarray
    """Each draw's stratum, numbered from 0."""
    first_of_stratum: np.ndarray
    """The number of each stratum's first draw."""


class QuotaLaw(ByWeights, of=Quota):
    """Permuted blocks within strata, drawn a whole batch at a time.

    A stratum's shares come from its own covariates, and from the history and t of its batch's first row.
    """

    joint = True
    compiles = False

    @classmethod
    def lowered(cls, lowering: Lowering, variable: Variable) -> tuple[Node, ...]:
        if variable.as_observed:
            return (_observed_weights(lowering, variable),)
        (weights,) = super().lowered(lowering, variable)
        _refuse_shares_that_vary(lowering, variable, weights)
        _warn_of_uneven_blocks(variable, weights)
        return (weights,)

    @property
    def countable(self) -> bool:
        """Noise doesn't matter here, since it is drawn once for each batch."""
        return self.variable.is_plain_quota

    @property
    def shuffles(self) -> bool:
        return self.firsts is None and len(self.variable.blocks) < 2

    def given(self, rows: Rows, relevant: Relevant = True) -> Distribution | None:
        scene = rows.scene
        start = rows.index.start
        if start not in scene.spans:
            return None
        stop, lacking = scene.spans[start]
        batch = slice(start, stop)
        if self.variable.is_plain_quota:
            return CompleteRandomization(batch, self._shares_at_first(rows, relevant), lacking)
        draws = self._draws(scene, batch)
        if self.firsts is not None:
            return self._of_clusters(scene, batch, draws, relevant)
        shares = self._shares_by_stratum(scene, batch, draws, relevant)
        return PermutedBlocks(batch, shares, draws.strata, self.variable.blocks)

    def _of_clusters(self, scene: Scene, batch: slice, draws: _BatchDraws, relevant: Relevant) -> ByCluster:
        firsts = self.first_rows(scene, batch)
        column = scene.columns[self.column]
        if not len(draws.rows):
            return ByCluster(batch, [np.ones((self.size, 1, 1))], None, firsts, column)
        shares = self._shares_by_stratum(scene, batch, draws, relevant)
        drawn = PermutedBlocks(slice(0, len(draws.rows)), shares, draws.strata, self.variable.blocks)
        by_row = drawn.probabilities
        if by_row.shape[1] > 1:
            by_row = by_row[:, draws.rows.searchsorted(firsts)]
        return ByCluster(batch, [by_row], drawn, firsts, column)

    def _draws(self, scene: Scene, batch: slice) -> _BatchDraws:
        rows = np.arange(batch.start, batch.stop)
        rows = rows[self.first_rows(scene, batch) == rows]
        if not len(rows):
            return _BatchDraws(rows, rows, rows)
        labels = [] if self.strata is None else [scene.columns[self.strata][rows, 0]]
        strata, first_of_stratum = row_classes(labels, len(rows))
        return _BatchDraws(rows, strata, first_of_stratum)

    def _shares(self, rows: Rows, relevant: Relevant) -> np.ndarray:
        """The shares that these rows give: (rows or 1, copies or 1, levels)."""
        singly = self.distribution(slice(0, rows.count), self.checked(rows, relevant))
        return singly.probabilities.transpose(1, 2, 0)

    def _shares_at_first(self, rows: Rows, relevant: Relevant = True) -> np.ndarray:
        """The shares that the first of these rows gives: (copies or 1, levels)."""
        first = slice(rows.index.start, rows.index.start + 1)
        return self._shares(Rows(rows.scene, first), relevant)[0]

    def _shares_by_stratum(
        self, scene: Scene, batch: slice, draws: _BatchDraws, relevant: Relevant
    ) -> np.ndarray:
        """The shares that each stratum's first draw gives, with the time as it was when the batch began."""
        time = {leaf: column[[batch.start]] for leaf, column in scene.columns.items() if leaf.op in _TIMES}
        return self._shares(Rows(scene, draws.rows[draws.first_of_stratum], time), relevant)

    def deciding_rows(self, rows: np.ndarray, scene: Scene) -> np.ndarray:
        if not self.variable.is_plain_quota:
            return self.first_rows(scene, rows)
        batch_starts = np.array(list(scene.spans))
        return batch_starts[batch_starts.searchsorted(rows, side="right") - 1]

    def exchangeable_sets(self, scene: Scene, n_rows: int) -> np.ndarray:
        """A number for each block within its batch, or for each stratum if the blocks' sizes are hidden."""
        numbers = np.zeros(n_rows, dtype=np.intp)
        for start, (stop, _) in scene.spans.items():
            draws = self._draws(scene, slice(start, stop))
            if len(draws.rows):
                layout = BlockLayout(draws.strata, self.variable.blocks)
                numbers[draws.rows] = start + layout.segment_of_draw()
        return numbers

    def redraws(
        self, found: Iterable[Distribution], observed: np.ndarray, how: Redraw
    ) -> Iterator[RedrawnRows]:
        for batch in found:
            if not isinstance(batch, CompleteRandomization):
                yield from self._redraws_at_once(batch, observed, how)
                continue
            firsts = how.cells_in(batch)
            if firsts is None:
                yield from self._redraws_in_pieces(batch, observed, how)
            else:
                yield counted_rows(batch, firsts, observed, how)

    def _redraws_in_pieces(
        self, batch: CompleteRandomization, observed: np.ndarray, how: Redraw
    ) -> Iterator[RedrawnRows]:
        laws = np.broadcast_to(batch.probabilities, (self.size, 1, how.copies)) if self.noisy else None
        start = batch.index.start
        for drawn in batch.sample_in_pieces(how.copies, how.rows, how.rng):
            own = observed[start : start + len(drawn)]
            chances = np.broadcast_to(batch.shares.mean(axis=0), (len(own), self.size))
            propensity = mean_and_sd(batch.shares.T)[own]
            yield RedrawnRows(start, chances, own, drawn, propensity, laws)
            start += len(drawn)

    def _redraws_at_once(
        self, batch: Distribution, observed: np.ndarray, how: Redraw
    ) -> Iterator[RedrawnRows]:
        drawn = batch.sample(how.copies, how.rng)
        shares = np.broadcast_to(batch.probabilities, (self.size, batch.size, batch.values[0].shape[2]))
        for offset in range(0, batch.size, how.rows):
            some = slice(offset, offset + how.rows)
            own = observed[batch.index][some]
            laws = shares[:, some]
            yield RedrawnRows(
                start=batch.index.start + offset,
                chances=laws.mean(axis=2).T,
                observed=own,
                redrawn=drawn[some],
                propensity=mean_and_sd(laws[own, np.arange(len(own))]),
                laws=laws if self.noisy else None,
            )

    def as_levels(self, log: Log, rows: np.ndarray, stacked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A batch's counts are right, or the log is impossible. So its rows are judged given those."""
        shares = observed_shares(log, self.variable, rows, range(self.size))
        return log.assigned(self.name), shares[..., None]

    def assign(self, rows: Rows, batch_size: int, kept: Any) -> tuple[np.ndarray, Any]:
        """Draw rows of one block, without replacement from its unused places. That amounts to a shuffle.

        `batch_size` and `kept` are the stratum's. It keeps its shares and each level's unused places.
        """
        rng = rows.scene.rng
        assert rng is not None
        if kept is None:
            shares = self._shares_at_first(rows)[0]
            unused = self._draw_block(shares, batch_size, rng)
        else:
            shares, unused = map(np.array, kept)
            if self.variable.blocks and not unused.any():
                unused = self._draw_block(shares, batch_size, rng)
        taken = rng.multivariate_hypergeometric(thinned(unused, rows.count, rng), rows.count)
        codes = rng.permutation(np.repeat(np.arange(self.size), taken))
        rows.scene.columns[self.column][:, 0] = codes
        return shares[codes], (shares.tolist(), (unused - taken).tolist())

    def _draw_block(self, shares: np.ndarray, stratum_size: int, rng: np.random.Generator) -> np.ndarray:
        """Each level's count in a new block."""
        size = int(rng.choice(self.variable.blocks)) if self.variable.blocks else stratum_size
        block = CompleteRandomization(slice(0, 0), np.array([shares]), lacking=size)
        return block.whole_batch(1, rng)[0]

    def _never_drawn(self, log: Log, row: int) -> str:
        if self.variable.is_plain_quota:
            return "its Quota was already full"
        return _why_no_room(log, self.variable, row)


def _observed_weights(lowering: Lowering, variable: Variable) -> Node:
    """The weights of `weights="observed"`, which are read off the log."""
    if variable.blocks:
        raise DesignError(
            'weights="observed" keeps each stratum\'s counts, and block= fixes them by the shares. '
            "Give the shares, or log each row's block and name it in within=."
        )
    shares = [lowering.build.node("share", value=(variable.name, code)) for code in range(variable.size)]
    return lowering.build.node("stack", *shares, width=variable.size)


def _refuse_shares_that_vary(lowering: Lowering, variable: Variable, weights: Node) -> None:
    """The shares may read nothing that changes within a batch's stratum."""
    batch = lowering.shared.batch
    reads = f"The Quota {variable.name!r} reads"
    once = "but is filled once, at the start. Declare a Batch."
    for node in ordered([weights]):
        if batch is None and node.op in _TIMES:
            raise DesignError(f"{reads} {node.value or node.op}, {once}")

    same_in_stratum = set(variable.strata)
    clock = lowering.shared.blueprint.time
    if batch is not None:
        same_in_stratum.add(batch.name)
    if clock is not None:  # it is read as the batch begins
        same_in_stratum.add(clock.name)
    for read in lowering.reads.values():
        if read.earlier and batch is None:
            raise error_at(f"{reads} the past, {once}", read.span)
        if not read.earlier and read.name not in same_in_stratum:
            message = (
                f"The Quota {variable.name!r} has one set of shares per batch, so it can't read this "
                f"row's {read.name!r}. Use Categorical for weights that differ by row, or name a "
                "covariate in the Quota's within= for shares that differ by stratum."
            )
            raise error_at(message, read.span)


def _warn_of_uneven_blocks(variable: Variable, weights: Node) -> None:
    if weights.op != "constant" or not variable.blocks:
        return
    sizes = np.array(variable.blocks)
    shares = weights.value[:, 0, 0] / weights.value.sum()
    is_uneven = Apportionment.of(shares, sizes).spare[:, 0] > 0
    if is_uneven.any():
        message = (
            f"A block of {listing(sizes[is_uneven].tolist())} can't be split exactly by the shares of "
            f"{variable.name!r}, so its spare rows are drawn at random. A block's size counts all its rows: "
            "with three equal arms, it is usually 3, 6 or 9."
        )
        warn(pointing(message, variable.span))


def _why_no_room(log: Log, variable: Variable, row: int) -> str:
    """Why this row's stratum or block can't have held its level."""
    groups = quota_groups(log, variable)
    stratum_rows = np.flatnonzero(was_drawn(log, variable) & (groups == groups[row]))
    codes = log.assigned(variable.name)[stratum_rows]
    place = _stratum_in_words(log, variable, row)
    sizes = variable.blocks
    if not sizes:
        units = "clusters" if variable.cluster else "rows"
        return f"the Quota{place} was already full: its {units} are {_counts_in_words(variable, codes)}"

    if log.blueprint.batch is not None:
        place += " (blocks start afresh in each batch)"
    n_earlier = int(stratum_rows.searchsorted(row))
    if len(sizes) > 1:
        n_shown = min(max(sizes), MOST_SHOWN)
        latest = ", ".join(repr(variable.levels[code]) for code in codes[: n_earlier + 1][-n_shown:])
        return (
            f"no blocks of the sizes {listing(sizes)} fit the first {n_earlier + 1:,} draws{place}, "
            f"which end in {latest}"
        )
    (size,) = sizes
    block = n_earlier // size
    first = block * size
    return (
        f"block {block + 1:,}{place}, which begins at {log.where(stratum_rows[first])}, is "
        f"unbalanced: it has {_counts_in_words(variable, codes[first : first + size])}"
    )


def _stratum_in_words(log: Log, variable: Variable, row: int) -> str:
    """Such as " of the stratum site = 'north'", or nothing if the whole log is one."""
    columns = list(variable.strata)
    if log.blueprint.batch is not None:
        columns.append(log.blueprint.batch.name)
    if not columns:
        return ""
    distinct = list(dict.fromkeys(columns))
    return f" of the stratum {group_name(log, distinct, row)}"


def _counts_in_words(variable: Variable, codes: np.ndarray) -> str:
    counts = np.bincount(codes, minlength=variable.size)[:MOST_SHOWN]
    return ", ".join(f"{count:,} × {level!r}" for count, level in zip(counts, variable.levels, strict=False))
