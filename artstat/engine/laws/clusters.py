"""`cluster=`: one draw for each cluster, which its later rows repeat."""

from __future__ import annotations

from typing import Any

import numpy as np

from artstat.engine.laws.distribution import Branches, Distribution, LevelGroups


class ByCluster(Distribution):
    """The law of rows whose clusters are assigned as a whole.

    `drawn` is the law of the clusters that begin in these rows, if any do. `firsts` has each row's first row,
    as a position in `column`, which must hold all earlier rows. The `values` mean nothing at a cluster's
    later rows.
    """

    def __init__(
        self,
        index: slice,
        values: list[np.ndarray],
        drawn: Distribution | None,
        firsts: np.ndarray,
        column: np.ndarray,
    ) -> None:
        super().__init__(index, values)
        self.drawn = drawn
        self.firsts = firsts
        self.column = column
        self.fresh = np.flatnonzero(firsts == np.arange(index.start, index.stop))
        """The rows that begin a cluster, counted from the first of these."""

    def _with_law(self, drawn: Distribution | None) -> ByCluster:
        return ByCluster(self.index, self.values, drawn, self.firsts, self.column)

    def _spread(self, draws: np.ndarray, copies: Any = slice(None)) -> np.ndarray:
        """Every row's value, from those of the clusters that begin here. `copies` picks earlier rows' own."""
        begins_here = self.firsts >= self.index.start
        draw_of_row = self.fresh.searchsorted(self.firsts - self.index.start)
        if begins_here.all():
            return draws[draw_of_row]
        earlier = self.column[self.firsts[~begins_here]][:, copies]
        n_copies = max(draws.shape[1], earlier.shape[1])
        values = np.empty((self.size, n_copies), dtype=self.column.dtype)
        values[begins_here] = draws[draw_of_row[begins_here]]
        values[~begins_here] = earlier
        return values

    def sample(self, copies: int, rng: np.random.Generator) -> np.ndarray:
        if self.drawn is None:
            return self._spread(np.zeros((0, copies)))
        return self._spread(self.drawn.sample(copies, rng))

    def log_probability(self, held: np.ndarray) -> np.ndarray:
        """A cluster's is put at its first row. A later row has 0 if it agrees with that, and -inf if not."""
        logs = np.where(held == self._spread(held[self.fresh]), 0.0, -np.inf)
        if self.drawn is not None:
            of_clusters = self.drawn.log_probability(held[self.fresh])
            logs = logs + np.zeros(of_clusters.shape[1])  # the law may differ by copy where `held` doesn't
            logs[self.fresh] = of_clusters
        return logs

    @property
    def probabilities(self) -> np.ndarray:
        weights = self.values[0]
        has_levels = weights.ndim == 3
        if not has_levels:
            return super().probabilities
        return weights / weights.sum(axis=0)

    def among(self, alike: tuple[int, ...] | None, observed: Any) -> Distribution:
        if self.drawn is None:
            conditional = self._with_law(None)
            conditional.evidence = np.zeros((1, 1))
            return conditional
        drawn = self.drawn.among(alike, observed[self.fresh])
        conditional = self._with_law(drawn)
        conditional.evidence = drawn.evidence
        return conditional

    def in_turn(self, stream: np.random.Generator, groups: LevelGroups | None) -> Distribution:
        if self.drawn is None:
            return self
        if groups is not None:
            group_of_level, group_of_row = groups
            groups = (group_of_level, group_of_row[self.fresh])
        return self._with_law(self.drawn.in_turn(stream, groups))

    def branches(self, copies: int, most: int) -> Branches | None:
        if self.drawn is None:
            return np.arange(copies), self._spread(np.zeros((0, copies))), np.zeros(copies)
        of_clusters = self.drawn.branches(copies, most)
        if of_clusters is None:
            return None
        parents, codes, logs = of_clusters
        if len(parents) > most:
            return None
        codes = np.atleast_2d(codes).astype(self.column.dtype)
        return parents, self._spread(codes, parents), logs
