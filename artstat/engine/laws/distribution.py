"""A law on some rows, given what those rows see."""

from __future__ import annotations

from typing import Any

import numpy as np

from artstat.compiler.operations import take

Branches = tuple[np.ndarray, np.ndarray, np.ndarray]
"""For each way to go on: the copy that it continues, its codes (rows, ways) and its log probability."""

LevelGroups = tuple[np.ndarray, np.ndarray]
"""When only some levels are compared: each level's group, and the group that each row keeps."""


class Distribution:
    """A law with its parameters' `values`, on the rows `index` of every copy. Arrays are (rows, copies)."""

    evidence: np.ndarray | None = None
    """The log probability of whatever it was conditioned on, which is these rows' part of a copy's weight."""

    def __init__(self, index: slice, values: list[np.ndarray]) -> None:
        self.index = index
        self.values = values
        self.size = index.stop - index.start

    def sample(self, copies: int, rng: np.random.Generator) -> np.ndarray:
        """A draw of these rows in so many copies."""
        raise NotImplementedError

    def log_probability(self, held: np.ndarray) -> np.ndarray:
        """The log probability or density of the values `held`. It is NaN where unlogged noise hides it."""
        raise NotImplementedError

    def own_probability(self, held: np.ndarray) -> np.ndarray:
        """The probability of each row's value by itself, whatever the rows that are drawn with it have."""
        by_level = self.probabilities
        if len(by_level):
            return take(by_level, held)
        return np.exp(self.log_probability(held))

    def whole_batch(self, copies: int, rng: np.random.Generator) -> np.ndarray | None:
        """For complete randomization, a draw of each level's count in the batch: (copies, levels)."""
        return None

    def branches(self, copies: int, most: int) -> Branches | None:
        """Every way to fill these rows, or None if they can't be listed or are over `most`."""
        return None

    @property
    def probabilities(self) -> np.ndarray:
        """Each level's probability: (levels, rows, copies).

        A law without levels has none, and isn't asked for any of the methods below.
        """
        return np.empty((0, 1, 1))

    def among(self, alike: tuple[int, ...] | None, observed: Any) -> Distribution:
        """The law given that each row keeps its observed group of levels. `alike` has each level's group."""
        raise NotImplementedError

    def counts(self, sizes: np.ndarray, copies: int, rng: np.random.Generator) -> np.ndarray:
        """Where each row stands for a cell of so many, a draw of their counts: (copies, cells, levels)."""
        raise NotImplementedError

    def in_turn(self, stream: np.random.Generator, groups: LevelGroups | None) -> Distribution:
        """A joint law, drawn from its own `stream` so that no row's draw depends on how many follow."""
        raise NotImplementedError
