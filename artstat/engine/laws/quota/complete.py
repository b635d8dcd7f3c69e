"""Complete randomization with fixed counts: a Quota's batch when it is one stratum and one block.

The law is that of `PermutedBlocks`, in closed form. Since it needs only the counts, the batch may be far
longer than the rows at hand, and alike rows can be drawn together.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from artstat.data.codes import code_type
from artstat.engine.laws.distribution import Branches, Distribution, LevelGroups
from artstat.engine.laws.quota.counts import (
    Apportionment,
    draw_subsample,
    log_factorial,
    log_multinomial,
    shuffled,
)
from artstat.engine.laws.quota.orders import distinct_orders, log_number_of_orders, possible_counts
from artstat.engine.laws.quota.row_by_row import RowByRow
from artstat.errors import DesignError

MOST_ROWS = 10**12
"""The limit on one batch. Beyond it, rounding keeps a share from fixing its number of rows."""


class _LevelGroup(NamedTuple):
    """Some levels, and the rows that are randomized among them."""

    levels: np.ndarray
    rows: np.ndarray
    spare: np.ndarray
    """For each copy, the rows beyond these levels' floors. It is negative if the floors don't fit."""


class CompleteRandomization(Distribution):
    """A batch's rows, for `shares` of shape (copies or 1, levels).

    With `lacking`, these are the first rows of a batch that has so many more. They can be drawn, but their
    probability is not worked out. `alike` gives each level a group, and every row then keeps the group that
    it has in `observed`.
    """

    def __init__(
        self,
        index: slice,
        shares: np.ndarray,
        lacking: int = 0,
        alike: tuple[int, ...] | None = None,
        observed: np.ndarray | None = None,
    ) -> None:
        super().__init__(index, [shares.T[:, None]])
        self.batch_size = self.size + lacking
        if self.batch_size > MOST_ROWS:
            raise DesignError(
                f"A Quota can fill at most {MOST_ROWS:,} rows at once, and this one has {self.batch_size:,}. "
                "Lower n, declare a smaller Batch, or use Categorical."
            )
        self.shares = shares
        self.lacking = lacking
        self.n_levels = shares.shape[1]
        self.floors, self.chances, _ = Apportionment.of(shares, self.batch_size)
        self.groups = self._groups(alike, observed)

    def _groups(self, alike: tuple[int, ...] | None, observed: np.ndarray | None) -> list[_LevelGroup]:
        if alike is None:
            return [self._group(np.arange(self.n_levels), np.arange(self.size))]
        labels = np.array(alike)
        groups = []
        for label in set(alike):
            levels = np.flatnonzero(labels == label)
            rows = np.flatnonzero(labels[observed] == label)
            groups.append(self._group(levels, rows))
        return groups

    def _group(self, levels: np.ndarray, rows: np.ndarray) -> _LevelGroup:
        spare = len(rows) + self.lacking - self.floors[:, levels].sum(axis=1)
        return _LevelGroup(levels, rows, spare)

    @property
    def probabilities(self) -> np.ndarray:
        return self.values[0]

    def among(self, alike: tuple[int, ...] | None, observed: Any) -> Distribution:
        """The evidence is the chance of the groups' sizes, since their order is as likely in any copy."""
        conditional = CompleteRandomization(self.index, self.shares, 0, alike, observed[:, 0])
        groups = conditional.groups
        spare = np.column_stack([group.spare for group in groups])
        chances = np.column_stack([conditional.chances[:, group.levels].sum(axis=1) for group in groups])
        conditional.evidence = log_multinomial(spare, chances)[None]
        return conditional

    def log_probability(self, held: np.ndarray) -> np.ndarray:
        """The whole batch's is put at its last row, but -inf is at the first row that can't be."""
        if np.isnan(self.shares).any():
            return np.where(self.shares[0, held[:, :1]] == 0, -np.inf, np.nan)
        if self.lacking:
            return np.where(self._is_excess(held[:, 0], 0), -np.inf, np.nan)[:, None]

        counts = np.stack([(held == level).sum(axis=0) for level in range(self.n_levels)], axis=1)
        log_orders = log_factorial(self.size) - log_factorial(counts).sum(axis=1)
        by_copy = log_multinomial(counts - self.floors, self.chances) - log_orders
        logs = np.zeros((self.size, len(by_copy)))
        for copy, value in enumerate(by_copy):
            if value > -np.inf:
                logs[-1, copy] = value
            else:
                is_excess = self._is_excess(held[:, copy % held.shape[1]], copy % len(self.floors))
                logs[is_excess.argmax(), copy] = value
        return logs

    def _is_excess(self, codes: np.ndarray, copy: int) -> np.ndarray:
        """Whether the quota had no room for each row."""
        order = np.argsort(codes, kind="stable")
        earlier_of_level = np.empty(self.size, dtype=np.int64)
        earlier_of_level[order] = np.arange(self.size) - codes[order].searchsorted(codes[order])
        is_spare = earlier_of_level >= self.floors[copy, codes]
        is_one_too_many = is_spare.cumsum() > self.batch_size - self.floors[copy].sum()
        return is_one_too_many | (is_spare & (self.chances[copy, codes] == 0))

    def _draw_whole(self, group: _LevelGroup, copies: int, rng: np.random.Generator) -> np.ndarray:
        """The counts of a group's levels in the whole batch: (copies, levels)."""
        chances = self.chances[:, group.levels]
        total = chances.sum(axis=1, keepdims=True)
        chances = np.where(total > 0, chances / total, 1 / len(group.levels))
        # A copy that can't give the group its size has weight 0, and takes any counts that fit.
        floors = np.where(group.spare[:, None] < 0, 0, self.floors[:, group.levels])
        open_rows = np.broadcast_to(len(group.rows) + self.lacking - floors.sum(axis=1), copies)
        return floors + rng.multinomial(open_rows, chances)

    def _draw_at_hand(self, group: _LevelGroup, copies: int, rng: np.random.Generator) -> np.ndarray:
        """The same, in the rows at hand."""
        counts = self._draw_whole(group, copies, rng)
        return draw_subsample(counts, self.size, rng) if self.lacking else counts

    def whole_batch(self, copies: int, rng: np.random.Generator) -> np.ndarray:
        return self._draw_whole(self.groups[0], copies, rng)

    def sample(self, copies: int, rng: np.random.Generator) -> np.ndarray:
        codes = np.empty((self.size, copies), dtype=code_type(self.n_levels))
        for group in self.groups:
            counts = self._draw_at_hand(group, copies, rng)
            codes[group.rows] = shuffled(group.levels.astype(codes.dtype), counts, rng).T
        return codes

    def sample_in_pieces(self, copies: int, most_rows: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """A draw, as consecutive arrays (rows, copies), so that a long batch needs no more memory."""
        levels = np.arange(self.n_levels, dtype=code_type(self.n_levels))
        remaining = self._draw_at_hand(self.groups[0], copies, rng)
        for start in range(0, self.size, most_rows):
            is_last = start + most_rows >= self.size
            counts = remaining if is_last else draw_subsample(remaining, most_rows, rng)
            remaining = remaining - counts
            yield shuffled(levels, counts, rng).T

    def counts(self, sizes: np.ndarray, copies: int, rng: np.random.Generator) -> np.ndarray:
        of_rows = CompleteRandomization(slice(0, int(sizes.sum())), self.shares, self.lacking)
        remaining = of_rows._draw_at_hand(of_rows.groups[0], copies, rng)
        counts = np.empty((copies, len(sizes), self.n_levels), dtype=np.int64)
        for cell, size in enumerate(sizes):
            counts[:, cell] = draw_subsample(remaining, size, rng)
            remaining = remaining - counts[:, cell]
        return counts

    def in_turn(self, stream: np.random.Generator, groups: LevelGroups | None) -> Distribution:
        one_block = np.zeros(self.size, dtype=np.intp)
        block = Apportionment.of(self.shares[None, :, None], np.array([[[self.batch_size]]]))
        row_by_row = RowByRow(self, one_block, block, stream)
        if groups is None:
            return row_by_row
        return row_by_row.keeping(groups, one_block)

    def branches(self, copies: int, most: int) -> Branches | None:
        by_copy: list[np.ndarray] = []
        total = 0
        for copy in range(copies):
            has_own_shares = copy < len(self.shares)
            listed = self._assignments(copy, most) if has_own_shares else by_copy[0]
            if listed is None:
                return None
            total += listed.shape[1]
            if total > most:
                return None
            by_copy.append(listed)
        parents = np.repeat(np.arange(copies), [listed.shape[1] for listed in by_copy])
        codes = np.hstack(by_copy)
        of_branches = CompleteRandomization(self.index, self.shares[parents % len(self.shares)])
        return parents, codes, of_branches.log_probability(codes).sum(axis=0)

    def _assignments(self, copy: int, most: int) -> np.ndarray | None:
        """Every way that a copy can fill the rows, as (rows, ways), or None if there are over `most`."""
        ways = np.zeros((self.size, 1), dtype=np.int32)
        for group in self.groups:
            n_earlier = ways.shape[1]
            orders = self._orders_of_group(group, copy, most, n_earlier)
            if orders is None:
                return None
            if not orders:
                return ways[:, :0]
            own = np.concatenate(orders).T
            ways = np.repeat(ways, own.shape[1], axis=1)
            ways[group.rows] = np.tile(own, n_earlier)
        return ways

    def _orders_of_group(
        self, group: _LevelGroup, copy: int, most: int, n_earlier: int
    ) -> list[np.ndarray] | None:
        """An array (orders, rows) for each set of counts that the group can have.

        It is None if, crossed with so many ways to fill the earlier groups, they are over `most`.
        """
        if group.spare[copy] < 0:
            return []
        floors = self.floors[copy, group.levels]
        chances = self.chances[copy, group.levels]
        orders = []
        n_orders = 0
        for counts in possible_counts(floors, chances, group.spare[copy]):
            if log_number_of_orders(counts) > math.log(most + 0.5):  # the half allows for rounding
                return None
            orders.append(group.levels[distinct_orders(counts)])
            n_orders += len(orders[-1])
            if n_orders * n_earlier > most:
                return None
        return orders
