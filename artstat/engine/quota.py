"""The law of a Quota: floors first, then the remaining rows drawn independently, then a shuffle."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from artstat.errors import DesignError

MOST_ROWS = 10**12
"""Of one batch. Beyond it, a share no longer fixes its number of rows."""
_ROUNDING = 1e-9  # 100 × 0.29 must give 29 rows, not 28 and a bit
_LARGEST_PACK = 10**9 - 1  # that NumPy deals from


def _log_factorial(x: np.ndarray | int) -> np.ndarray:
    from scipy.special import gammaln

    return gammaln(np.asarray(x) + 1.0)


def _log_multinomial(counts: np.ndarray, chances: np.ndarray) -> np.ndarray:
    drawn = counts.clip(min=0)
    terms = np.where(drawn > 0, drawn * np.log(chances), 0.0) - _log_factorial(drawn)
    return np.where((counts < 0).any(axis=1), -np.inf, _log_factorial(drawn.sum(axis=1)) + terms.sum(axis=1))


class QuotaLaw:
    """For `size` rows with `shares` of shape (copies, levels).

    `alike` gives each level a group. With it, every row keeps the group that it has in `observed`.
    With `lacking`, these are the first rows of a batch that has so many more. They can be drawn, but their
    probability is not worked out.
    """

    def __init__(
        self,
        shares: np.ndarray,
        size: int,
        alike: tuple[int, ...] | None = None,
        observed: np.ndarray | None = None,
        lacking: int = 0,
    ) -> None:
        self.size, self.lacking = size, lacking
        if size + lacking > MOST_ROWS:
            raise DesignError(
                f"A Quota can fill at most {MOST_ROWS:,} rows at once, and this one has {size + lacking:,}. "
                "Lower n, declare a smaller Batch, or use Categorical."
            )
        due = shares * (size + lacking)
        rounding = np.maximum(_ROUNDING, 1e-15 * due)
        self.floors = np.floor(due + rounding).astype(np.int64)
        fractions = due - self.floors
        fractions[fractions < rounding] = 0.0
        self.chances = fractions / np.maximum(fractions.sum(axis=1, keepdims=True), _ROUNDING)
        self.groups: list[tuple[np.ndarray, Any]] = [(np.arange(shares.shape[1]), range(size))]
        """Each group's levels and rows. A range, since a live batch may be too long to list."""
        if alike is not None:
            labels = np.array(alike)
            self.groups = [
                (np.flatnonzero(labels == g), np.flatnonzero(labels[observed] == g)) for g in set(alike)
            ]
        self.spare = np.column_stack(
            [len(rows) + lacking - self.floors[:, levels].sum(axis=1) for levels, rows in self.groups]
        )

    def log_weight(self) -> np.ndarray:
        """The log chance of the groups' sizes."""
        chances = np.column_stack([self.chances[:, levels].sum(axis=1) for levels, _ in self.groups])
        return _log_multinomial(self.spare, chances)

    def log_probability(self, codes: np.ndarray) -> np.ndarray:
        """Of `codes`, with shape (rows, copies), at the last row; or -inf at the first row that can't be."""
        if self.lacking:
            return np.where(self._excess(codes[:, 0], 0), -np.inf, np.nan)[:, None]
        counts = np.stack([(codes == level).sum(axis=0) for level in range(self.floors.shape[1])], axis=1)
        orders = _log_factorial(self.size) - _log_factorial(counts).sum(axis=1)
        whole = _log_multinomial(counts - self.floors, self.chances) - orders
        result = np.zeros((self.size, len(whole)))
        for copy, value in enumerate(whole):
            own = codes[:, copy % codes.shape[1]]
            row = -1 if value > -np.inf else self._excess(own, copy % len(self.floors)).argmax()
            result[row, copy] = value
        return result

    def _excess(self, codes: np.ndarray, copy: int) -> np.ndarray:
        """Marks the rows that the quota had no room for."""
        earlier = np.empty(self.size, dtype=np.int64)
        order = np.argsort(codes, kind="stable")
        earlier[order] = np.arange(self.size) - codes[order].searchsorted(codes[order])
        extra = earlier >= self.floors[copy, codes]
        too_many = extra.cumsum() > self.size + self.lacking - self.floors[copy].sum()
        return too_many | (extra & (self.chances[copy, codes] == 0))

    def draw_counts(self, copies: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """For each group, its levels' counts: (copies, levels)."""
        for (levels, rows), spare in zip(self.groups, self.spare.T, strict=True):
            chances = self.chances[:, levels]
            total = chances.sum(axis=1, keepdims=True)
            chances = np.where(total > 0, chances / total, 1 / len(levels))
            # A copy that can't give the group its size has weight 0, and takes any counts that fit.
            floors = np.where(spare[:, None] < 0, 0, self.floors[:, levels])
            open_rows = np.broadcast_to(len(rows) + self.lacking - floors.sum(axis=1), copies)
            counts = floors + rng.multinomial(open_rows, chances)
            yield deal(counts, len(rows), rng) if self.lacking else counts

    def draw(self, copies: int, kind: np.dtype, rng: np.random.Generator) -> np.ndarray:
        """Codes, with shape (rows, copies)."""
        codes = np.empty((self.size, copies), dtype=kind)
        for (levels, rows), counts in zip(self.groups, self.draw_counts(copies, rng), strict=True):
            in_order = np.repeat(np.tile(levels.astype(kind), copies), counts.ravel()).reshape(
                copies, len(rows)
            )
            codes[_as_index(rows)] = rng.permuted(in_order, axis=1, out=in_order).T
        return codes

    def paths(self, copy: int, most: int) -> np.ndarray | None:
        """Every way that `copy` can fill the rows, as (rows, ways); None if there are over `most`."""
        ways = np.zeros((self.size, 1), dtype=np.int32)
        for (levels, rows), spare in zip(self.groups, self.spare[copy], strict=True):
            if spare < 0:
                return ways[:, :0]
            orders: list[np.ndarray] = []
            open_levels = np.flatnonzero(self.chances[copy, levels] > 0).tolist()
            for extra in itertools.combinations_with_replacement(open_levels, spare):
                counts = self.floors[copy, levels] + np.bincount(
                    np.array(extra, dtype=int), minlength=len(levels)
                )
                many = math.lgamma(len(rows) + 1) - sum(math.lgamma(count + 1) for count in counts)
                if many > math.log(most + 0.5):
                    return None
                orders.append(levels[_orders(counts)])
                if sum(map(len, orders)) * ways.shape[1] > most:
                    return None
            if not orders:
                return ways[:, :0]
            filled = np.concatenate(orders).T
            earlier, ways = ways.shape[1], np.repeat(ways, filled.shape[1], axis=1)
            ways[_as_index(rows)] = np.tile(filled, earlier)
        return ways


def _as_index(rows: np.ndarray | range) -> np.ndarray | slice:
    return slice(None) if isinstance(rows, range) else rows


def deal(packs: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """The counts per level of `size` cards from each shuffled pack. Both are (copies, levels)."""
    packs = dealable(packs, size, rng)
    hands, wanted, others = np.empty_like(packs), np.full(len(packs), size), packs.sum(axis=1)
    for level, cards in enumerate(packs.T):
        others = others - cards
        hands[:, level] = rng.hypergeometric(cards, others, wanted)
        wanted = wanted - hands[:, level]
    return hands


def dealable(packs: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Packs that give hands of `size` the same law, and that NumPy can deal from. Levels are the last axis.

    From a pack too large, each card is kept by the toss of a coin. However many are kept, they are a fair
    sample of it.
    """
    if packs.sum(axis=-1).max() <= _LARGEST_PACK:
        return packs
    chance = np.minimum((size + 10 * math.sqrt(size) + 50) / packs.sum(axis=-1, keepdims=True), 1)
    while ((kept := rng.binomial(packs, chance)).sum(axis=-1) < size).any():
        pass
    return kept


def _orders(counts: np.ndarray) -> np.ndarray:
    """Every distinct order of a multiset, as (orders, length)."""
    orders, left = np.zeros((1, 0), dtype=np.int32), counts[None].copy()
    for _ in range(counts.sum()):
        parents, levels = np.nonzero(left)
        orders, left = np.column_stack([orders[parents], levels]), left[parents]
        left[np.arange(len(left)), levels] -= 1
    return orders
