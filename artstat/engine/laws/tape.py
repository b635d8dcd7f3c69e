"""Dealing a Quota's rows in their order, so that the first rows' draws don't depend on how many follow."""

import copy

import numpy as np

from artstat.data.classes import row_classes
from artstat.data.log import code_type
from artstat.engine.laws.clusters import ByCluster
from artstat.engine.laws.distribution import Distribution
from artstat.engine.laws.hands import Pack
from artstat.engine.laws.packs import Packs, deal_card_by_card
from artstat.engine.laws.shuffle import Shuffle


def in_order(
    found: Distribution, own: np.random.Generator, groups: tuple[np.ndarray, np.ndarray] | None
) -> Distribution:
    """The same law, drawn from its `own` stream. `groups` has each level's group, and that of each row."""
    if isinstance(found, ByCluster):
        found = copy.copy(found)
        groups = groups and (groups[0], groups[1][found.fresh])
        found.drawn = found.drawn and in_order(found.drawn, own, groups)
        return found
    assert isinstance(found, Shuffle | Packs)
    return _Tape(found, own, groups)


class _Tape(Distribution):
    """Each stratum has its own random stream. With `groups`, packs have known sizes and no spare cards."""

    def __init__(
        self, found: Shuffle | Packs, own: np.random.Generator, groups: tuple[np.ndarray, np.ndarray] | None
    ) -> None:
        super().__init__(found.index, found.values)
        self.own = own
        if isinstance(found, Shuffle):
            self.runs = blocks = np.zeros(found.size, dtype=np.intp)
            self.pack = Pack.of(found.shares[None, :, None], np.array([[[found.size + found.lacking]]]))
        else:
            self.runs, blocks = found.strata, found.runs.of_draw()
            sizes = np.array([found.blocks]) if found.blocks else np.bincount(found.strata)[:, None]
            self.pack = Pack.of(found.shares[:, :, None], sizes[:, None])
        if groups is not None:  # a group's rows of one block take that group's cards
            strata, (self.runs, firsts) = self.runs, row_classes([blocks, groups[1]], found.size)
            floors, chances, spare = (x[strata[firsts]] for x in self.pack)
            self.pack = Pack(floors * (groups[0] == groups[1][firsts, None])[:, None, None], chances, spare)

    def sample(self, copies: int, rng: np.random.Generator) -> np.ndarray:
        codes = np.empty((self.size, copies), dtype=code_type(self.pack.floors.shape[-1]))
        lengths = np.bincount(self.runs)
        ends, states = lengths.cumsum(), self.own.integers(2**64, size=len(lengths), dtype=np.uint64)
        deal_card_by_card(codes, self.runs.argsort(kind="stable"), ends - lengths, ends, self.pack, states)
        return codes
