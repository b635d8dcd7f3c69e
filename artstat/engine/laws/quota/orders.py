"""Listing the orders that blocks can take, for an exact test or for a table to draw from."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from artstat.data.codes import code_type
from artstat.engine.laws.quota.counts import Apportionment, log_multinomial
from artstat.engine.laws.quota.layout import BlockLayout

# Together these keep a table under 640,000 entries, and the number of an order within 16 bits.
_MOST_TABLED_ORDERS = 20_000
_LARGEST_TABLED_BLOCK = 32


def possible_counts(floors: np.ndarray, chances: np.ndarray, spare: int) -> Iterator[np.ndarray]:
    """The counts that one block can have: its floors, with each way to add its spare rows."""
    open_levels = np.flatnonzero(chances).tolist()
    for spare_levels in itertools.combinations_with_replacement(open_levels, spare):
        yield floors + np.bincount(np.array(spare_levels, dtype=int), minlength=len(floors))


def log_number_of_orders(counts: np.ndarray) -> float:
    """The logarithm of the multinomial coefficient."""
    return math.lgamma(counts.sum() + 1) - sum(math.lgamma(count + 1) for count in counts)


def distinct_orders(counts: np.ndarray) -> np.ndarray:
    """Every sequence of levels that has these counts: (orders, rows)."""
    orders = np.zeros((1, 0), dtype=np.int32)
    remaining = counts[None].copy()
    for _ in range(counts.sum()):
        parents, levels = np.nonzero(remaining)
        orders = np.column_stack([orders[parents], levels])
        remaining = remaining[parents]
        remaining[np.arange(len(remaining)), levels] -= 1
    return orders


class OrderTable(NamedTuple):
    """Every order of a small block. Orders that have the same counts stand together."""

    codes: np.ndarray
    """(rows, orders)"""
    n_orders: np.ndarray
    """How many orders each possible set of counts has."""
    chances: np.ndarray
    """The probability of each set of counts."""

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Random columns of `codes`: first the counts, and then one of their orders."""
        if len(self.n_orders) == 1:
            return rng.integers(self.n_orders[0], size=shape, dtype=np.uint16)
        which_counts = self.chances.cumsum()[:-1].searchsorted(rng.random(shape), side="right")
        which_order = (rng.random(shape) * self.n_orders[which_counts]).astype(np.intp)
        first_columns = self.n_orders.cumsum() - self.n_orders
        return first_columns[which_counts] + which_order


@functools.lru_cache(maxsize=256)
@np.errstate(all="ignore")
def order_table(shares: tuple[float, ...], size: int) -> OrderTable | None:
    """The table for a block with these shares, or None if it would be too large."""
    if size > _LARGEST_TABLED_BLOCK:
        return None
    block = Apportionment.of(np.array(shares), size)
    all_counts = []
    total = 0.0
    for counts in possible_counts(block.floors, block.chances, block.spare[0]):
        all_counts.append(counts)
        total += math.exp(log_number_of_orders(counts))
        if total > _MOST_TABLED_ORDERS:
            return None
    listed = [distinct_orders(counts) for counts in all_counts]
    codes = np.ascontiguousarray(np.concatenate(listed).T, dtype=code_type(len(shares)))
    n_orders = np.array([len(orders) for orders in listed])
    chances = np.exp(log_multinomial(np.array(all_counts) - block.floors, block.chances))
    return OrderTable(codes, n_orders, chances)


class _OpenBlocks(NamedTuple):
    """The block that each partial assignment is in. Where sizes are hidden, it may be in any of several."""

    path: np.ndarray
    """The number of the partial assignment."""
    size: np.ndarray
    counts: np.ndarray
    """(blocks, levels), in the block's rows so far."""

    @classmethod
    def finished(cls, n_paths: int, n_levels: int) -> _OpenBlocks:
        """For paths that are about to begin a block."""
        sizes = np.zeros(n_paths, dtype=int)
        counts = np.zeros((n_paths, n_levels), dtype=int)
        return cls(np.arange(n_paths), sizes, counts)

    def renewed(self, sizes: np.ndarray) -> _OpenBlocks:
        """These blocks, but a path that has filled one begins an empty block of each size instead."""
        is_full = self.counts.sum(axis=1) == self.size
        paths = np.unique(self.path[is_full])
        empty = np.zeros((len(paths) * len(sizes), self.counts.shape[1]), dtype=int)
        return _OpenBlocks(
            np.concatenate([self.path[~is_full], paths.repeat(len(sizes))]),
            np.concatenate([self.size[~is_full], np.tile(sizes, len(paths))]),
            np.concatenate([self.counts[~is_full], empty]),
        )


def list_assignments(
    layout: BlockLayout, shares: np.ndarray, allowed: np.ndarray | None, copies: int, most: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """Every way for each copy to fill a batch: the copy that it continues, and its codes (draws, ways).

    `shares` is (strata, copies or 1, levels). `allowed` may limit each position to some levels, and is
    (positions, levels). The paths grow a draw at a time, and the result is None once they are over `most`.
    """
    n_levels = shares.shape[2]
    parents = np.arange(copies)
    steps = []  # for each position and path: the path that it extends × n_levels + its new level
    for segment in range(layout.n_segments):
        sizes = np.unique(layout.sizes[segment])
        blocks = _OpenBlocks.finished(len(parents), n_levels)
        for position in range(layout.start[segment], layout.stop[segment]):
            blocks = blocks.renewed(sizes)
            own_shares = shares[layout.stratum[segment], parents[blocks.path] % shares.shape[1]]
            has_room = Apportionment.of(own_shares, blocks.size).has_room(blocks.counts)
            if allowed is not None:
                has_room &= allowed[position]
            block, level = np.nonzero(has_room)
            step, path = np.unique(blocks.path[block] * n_levels + level, return_inverse=True)
            if len(step) > most:
                return None
            blocks = _OpenBlocks(path, blocks.size[block], blocks.counts[block])
            blocks.counts[np.arange(len(level)), level] += 1
            parents = parents[step // n_levels]
            steps.append(step)
    return parents, _traced_back(steps, layout.order, n_levels)


def _traced_back(steps: list[np.ndarray], order: np.ndarray, n_levels: int) -> np.ndarray:
    """The codes along each finished path: (draws, paths)."""
    path = np.arange(len(steps[-1]))
    codes = np.empty((len(order), len(path)), dtype=code_type(n_levels))
    for draw, step in zip(order[::-1], steps[::-1], strict=True):
        path, codes[draw] = np.divmod(step[path], n_levels)
    return codes
