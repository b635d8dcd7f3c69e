"""The distribution of a Quota's batch: permuted blocks within strata."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np

from artstat.data.classes import members, row_classes
from artstat.data.codes import code_type
from artstat.engine.laws.distribution import Branches, Distribution, LevelGroups
from artstat.engine.laws.quota.counts import Apportionment, shuffled
from artstat.engine.laws.quota.layout import BlockLayout, BlockList
from artstat.engine.laws.quota.orders import list_assignments, order_table
from artstat.engine.laws.quota.row_by_row import RowByRow, draw_seeds, fill_row_by_row
from artstat.native.jit import can_use_numba

LARGE_JOB = 2**20
"""The draws × copies, in one call, from which numba is loaded."""
_MOST_COMPILED_LEVELS = 100  # the compiled loop visits every level for every draw
_DRAWS_AT_ONCE = 2**18  # over all the copies at hand; it bounds the temporary arrays


class _KeptGroups(NamedTuple):
    """What is conditioned on when only some levels are compared: every draw keeps its group of levels."""

    levels: list[np.ndarray]
    """Each group's levels."""
    of_level: np.ndarray
    of_position: np.ndarray
    onward_logs: np.ndarray
    """The log probabilities of those groups, as `BlockLayout.with_later_blocks` gives them."""


class PermutedBlocks(Distribution):
    """A batch's draws, for `shares` of shape (strata or 1, copies or 1, levels).

    `strata` numbers each draw's stratum from 0. With no `block_sizes`, each stratum is one block.
    `BlockLayout` says what positions and segments are.
    """

    kept: _KeptGroups | None = None

    def __init__(
        self, index: slice, shares: np.ndarray, strata: np.ndarray, block_sizes: tuple[int, ...]
    ) -> None:
        by_level = shares.transpose(2, 0, 1)
        super().__init__(index, [by_level if len(shares) == 1 else by_level[:, strata]])
        n_levels = shares.shape[2]
        self.levels = np.arange(n_levels, dtype=code_type(n_levels))
        self.strata = strata
        self.block_sizes = block_sizes
        self.layout = BlockLayout(strata, block_sizes)
        self.shares = np.broadcast_to(shares, (strata.max() + 1, *shares.shape[1:]))
        self.copies_differ = shares.shape[1] > 1

    @property
    def probabilities(self) -> np.ndarray:
        return self.values[0]

    def log_probability(self, held: np.ndarray) -> np.ndarray:
        """Each segment's is put at its last row. For a lone copy, -inf is at the first row that can't be."""
        if np.isnan(self.shares).any():
            by_row = np.broadcast_to(self.probabilities[..., 0], (len(self.levels), self.size))
            own_shares = by_row[held[:, 0], np.arange(self.size)]
            return np.where(own_shares == 0, -np.inf, np.nan)[:, None]

        layout = self.layout
        by_position = held[layout.order]
        by_segment = layout.by_segment(self._onward_logs(by_position, self.shares))
        n_copies = by_segment.shape[1]
        positions = layout.stop - 1
        if n_copies == 1:
            for segment in np.flatnonzero(by_segment == -np.inf).tolist():
                positions[segment] = self._first_impossible(by_position[:, 0], segment)
        logs = np.zeros((self.size, n_copies))
        logs[layout.order[positions]] = by_segment
        return logs

    def _onward_logs(
        self, by_position: np.ndarray, shares: np.ndarray, groups: list[np.ndarray] | None = None
    ) -> np.ndarray:
        """`BlockLayout.with_later_blocks` for these codes, (positions, copies), of levels or of `groups`."""
        layout = self.layout
        running = _running_counts(by_position, len(groups or self.levels))
        counts = running[layout.block_ends()] - running[layout.openings, None]
        segment = layout.segment_of_opening
        blocks = Apportionment.of(shares[layout.stratum[segment], None], layout.sizes[segment, :, None])
        if groups:
            blocks = blocks.merged(groups)
        return layout.with_later_blocks(blocks.log_probability(counts))

    def _first_impossible(self, by_position: np.ndarray, segment: int) -> int:
        """The position that no way of dividing the segment into blocks gets beyond."""
        layout = self.layout
        shares = self.shares[layout.stratum[segment], 0]
        stop = int(layout.stop[segment])
        starts = {int(layout.start[segment])}
        furthest = 0
        while starts:
            start = min(starts)
            starts.remove(start)
            for size in layout.sizes[segment].tolist():
                codes = by_position[start : min(start + size, stop)]
                end = start + _number_that_fit(codes, Apportionment.of(shares, size))
                furthest = max(furthest, end)
                if end == start + size and end < stop:
                    starts.add(end)
        return min(furthest, stop - 1)

    def among(self, alike: tuple[int, ...] | None, observed: Any) -> Distribution:
        _, labels = np.unique(np.array(alike), return_inverse=True)
        groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
        of_level = labels.astype(self.levels.dtype)
        of_position = of_level[observed[self.layout.order, 0]]
        onward_logs = self._onward_logs(of_position[:, None], self.shares, groups)

        conditional = copy.copy(self)
        conditional.kept = _KeptGroups(groups, of_level, of_position, onward_logs)
        conditional.evidence = self.layout.by_segment(onward_logs).sum(axis=0, keepdims=True)
        return conditional

    def sample(self, copies: int, rng: np.random.Generator) -> np.ndarray:
        """The method depends on the size of the job alone, so a seed always gives the same copies."""
        codes = np.empty((self.size, copies), dtype=self.levels.dtype)
        has_one_law = self.kept is None and not self.copies_differ
        segments = np.arange(self.layout.n_segments)
        if has_one_law and not self.layout.has_hidden_sizes:
            segments = self._fill_from_tables(codes, rng)

        n_draws = int(self.layout.lengths[segments].sum())
        is_large = n_draws * copies >= LARGE_JOB and len(self.levels) <= _MOST_COMPILED_LEVELS
        if has_one_law and is_large and can_use_numba():
            self._fill_row_by_row(codes, segments, rng)
        elif n_draws:
            step = max(1, _DRAWS_AT_ONCE // n_draws)
            for first in range(0, copies, step):
                blocks = self._draw_blocks(segments, first, min(step, copies - first), rng)
                self._fill_by_shuffling(codes, blocks, rng)
        return codes

    def _fill_from_tables(self, codes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Fill in the segments that have few enough orders to list, and return the others."""
        layout = self.layout
        shares = self.shares[layout.stratum, 0]
        sizes = layout.sizes[:, 0]
        lengths = layout.lengths
        kinds, _ = row_classes([*shares.T, sizes, lengths], layout.n_segments)
        is_unfilled = np.ones(layout.n_segments, dtype=bool)
        for segments in members(kinds):
            example = segments[0]
            table = order_table(tuple(shares[example]), int(sizes[example]))
            if table is None:
                continue
            chosen = table.draw((len(segments), codes.shape[1]), rng)
            for offset in range(lengths[example]):
                rows = layout.order[layout.start[segments] + offset]
                codes[rows] = table.codes[offset].take(chosen)
            is_unfilled[segments] = False
        return np.flatnonzero(is_unfilled)

    def _fill_row_by_row(self, codes: np.ndarray, segments: np.ndarray, rng: np.random.Generator) -> None:
        layout = self.layout
        blocks = Apportionment.of(self.shares[layout.stratum[segments], None], layout.sizes[segments, None])
        seeds = draw_seeds(1, rng)
        fill_row_by_row(codes, layout.order, layout.start[segments], layout.stop[segments], blocks, seeds)

    def _draw_blocks(
        self, segments: np.ndarray, first_copy: int, n_copies: int, rng: np.random.Generator
    ) -> BlockList:
        """Where the blocks lie in some consecutive copies. If sizes are hidden, all segments are asked."""
        if not self.layout.has_hidden_sizes:
            blocks = self.layout.known_blocks(segments, n_copies)
        elif self.kept is None:
            blocks = self.layout.draw_blocks(n_copies, rng)
        else:
            logs = self.kept.onward_logs
            if self.copies_differ:
                logs = logs[..., first_copy:]
            blocks = self.layout.draw_blocks_given(logs, n_copies, rng)
        return blocks._replace(copy=first_copy + blocks.copy)

    def _fill_by_shuffling(self, codes: np.ndarray, blocks: BlockList, rng: np.random.Generator) -> None:
        """Draw each block's counts, and put them in random order."""
        lengths = np.minimum(blocks.size, self.layout.stop[blocks.segment] - blocks.start)
        counts = self._draw_counts(blocks, lengths, rng)
        for same_length in members(lengths):
            drawn = shuffled(self.levels, counts[same_length], rng)
            positions = blocks.start[same_length, None] + np.arange(drawn.shape[1])
            if self.kept is not None:
                # A group's levels go, in their shuffled order, to the positions that keep that group.
                drawn = _sorted_by(self.kept.of_level, drawn)
                positions = _sorted_by(self.kept.of_position, positions)
            codes[self.layout.order[positions], blocks.copy[same_length, None]] = drawn

    def _draw_counts(self, blocks: BlockList, lengths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The counts in the first so many rows of each block: (blocks, levels)."""
        shares = self.shares[self.layout.stratum[blocks.segment], blocks.copy % self.shares.shape[1]]
        apportionment = Apportionment.of(shares, blocks.size)
        if self.kept is None:
            return apportionment.draw_first(lengths, rng)
        running = _running_counts(self.kept.of_position, len(self.kept.levels))
        totals = running[blocks.start + lengths] - running[blocks.start]
        return apportionment.draw_first_given(self.kept.levels, totals, rng)

    def in_turn(self, stream: np.random.Generator, groups: LevelGroups | None) -> Distribution:
        """Each stratum is one segment here, so that later rows add blocks to it without moving any seed."""
        sizes = np.array([self.block_sizes]) if self.block_sizes else np.bincount(self.strata)[:, None]
        blocks = Apportionment.of(self.shares[:, :, None], sizes[:, None])
        row_by_row = RowByRow(self, self.strata, blocks, stream)
        if groups is None:
            return row_by_row
        return row_by_row.keeping(groups, self.layout.segment_of_draw())

    def branches(self, copies: int, most: int) -> Branches | None:
        allowed = None
        if self.kept is not None:
            allowed = self.kept.of_level == self.kept.of_position[:, None]
        listed = list_assignments(self.layout, self.shares, allowed, copies, most)
        if listed is None:
            return None
        parents, codes = listed
        return parents, codes, self._log_probability_of_branches(parents, codes)

    def _log_probability_of_branches(self, parents: np.ndarray, codes: np.ndarray) -> np.ndarray:
        logs = np.empty(len(parents))
        step = max(1, _DRAWS_AT_ONCE // self.size)
        for first in range(0, len(parents), step):
            some = slice(first, first + step)
            shares = self.shares[:, parents[some]] if self.copies_differ else self.shares
            onward_logs = self._onward_logs(codes[self.layout.order, some], shares)
            logs[some] = self.layout.by_segment(onward_logs).sum(axis=0)
        return logs


def _running_counts(codes: np.ndarray, n_levels: int) -> np.ndarray:
    """How many of each level come before each position, and before the end. The levels are a last axis."""
    running = np.zeros((len(codes) + 1, *codes.shape[1:], n_levels), dtype=np.int64)
    np.cumsum(codes[..., None] == np.arange(n_levels), axis=0, out=running[1:])
    return running


def _number_that_fit(codes: np.ndarray, block: Apportionment) -> int:
    """How many of these codes one block can begin with."""
    has_room = block.has_room(_running_counts(codes, len(block.floors)))
    fits = has_room[np.arange(len(codes)), codes]
    return int(np.append(fits, False).argmin())


def _sorted_by(groups: np.ndarray, items: np.ndarray) -> np.ndarray:
    """Each line of `items`, sorted stably by `groups[item]`."""
    return np.take_along_axis(items, groups[items].argsort(axis=1, kind="stable"), axis=1)
