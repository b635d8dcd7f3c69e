"""Drawing a Quota's rows in turn, each from what its block has left, as from an urn without replacement.

No row's draw then depends on how many rows follow, which is what a sequential test needs.
"""

from __future__ import annotations

import numpy as np

from artstat.data.classes import row_classes
from artstat.data.codes import code_type
from artstat.engine.laws.distribution import Distribution, LevelGroups
from artstat.engine.laws.quota.counts import Apportionment
from artstat.native.jit import can_use_numba


class RowByRow(Distribution):
    """The law of `batch`, drawn in turn. Each segment takes a seed of its own from `stream`.

    `segments` numbers each draw's segment from 0. `blocks` is by segment, copy (if they differ) and size.
    """

    def __init__(
        self, batch: Distribution, segments: np.ndarray, blocks: Apportionment, stream: np.random.Generator
    ) -> None:
        super().__init__(batch.index, batch.values)
        self.segments = segments
        self.blocks = blocks
        self.stream = stream

    def keeping(self, groups: LevelGroups, block_of_draw: np.ndarray) -> RowByRow:
        """The law given each row's group of levels, for blocks that have known sizes and no spare rows.

        A group's rows in one block are then a block of their own, with only that group's levels.
        """
        group_of_level, group_of_row = groups
        segments, firsts = row_classes([block_of_draw, group_of_row], self.size)
        blocks = self.blocks.at(self.segments[firsts])
        is_in_group = group_of_level == group_of_row[firsts, None]
        floors = blocks.floors * is_in_group[:, None, None]
        return RowByRow(self, segments, blocks._replace(floors=floors), self.stream)

    def sample(self, copies: int, rng: np.random.Generator) -> np.ndarray:
        codes = np.empty((self.size, copies), dtype=code_type(self.blocks.floors.shape[-1]))
        lengths = np.bincount(self.segments)
        stops = lengths.cumsum()
        order = self.segments.argsort(kind="stable")
        seeds = draw_seeds(len(lengths), self.stream)
        fill_row_by_row(codes, order, stops - lengths, stops, self.blocks, seeds)
        return codes


def draw_seeds(count: int, rng: np.random.Generator) -> np.ndarray:
    """So many seeds for `fill_row_by_row`."""
    return rng.integers(2**64, size=count, dtype=np.uint64)


def fill_row_by_row(
    codes: np.ndarray,
    order: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    blocks: Apportionment,
    seeds: np.ndarray,
) -> None:
    """Fill in `codes`, (rows, copies), at the rows `order[start:stop]` of each segment.

    `blocks` is by segment, copy (if they differ) and size. There is a seed for each segment, but with numba
    one may serve for all.
    """
    if not can_use_numba():
        for segment, seed in enumerate(seeds.tolist()):
            rows = order[starts[segment] : stops[segment]]
            _fill_segment(codes, rows, blocks.at(segment), np.random.default_rng(seed))
        return

    from artstat.engine.laws.quota.compiled import fill_segments

    floors = np.ascontiguousarray(blocks.floors)
    cumulative_chances = np.ascontiguousarray(blocks.chances.cumsum(axis=-1))
    spare = np.ascontiguousarray(blocks.spare[..., 0])
    fill_segments(codes, order, starts, stops, floors, cumulative_chances, spare, seeds)


def _fill_segment(
    codes: np.ndarray, rows: np.ndarray, blocks: Apportionment, rng: np.random.Generator
) -> None:
    """The same for one segment, in NumPy."""
    copies = np.arange(codes.shape[1])
    n_share_sets, n_sizes, n_levels = blocks.floors.shape
    remaining = np.zeros((len(copies), n_levels), dtype=np.int64)
    for row in rows:
        finished = np.flatnonzero(~remaining.any(axis=1))
        if len(finished):
            share_set = np.minimum(finished, n_share_sets - 1)
            option = rng.integers(n_sizes, size=len(finished))
            remaining[finished] = blocks.at((share_set, option)).draw_whole(rng)
        bounds = remaining.cumsum(axis=1)
        picks = rng.integers(bounds[:, -1])
        codes[row] = (picks[:, None] >= bounds).sum(axis=1)
        remaining[copies, codes[row]] -= 1
