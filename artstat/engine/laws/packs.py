"""A batch that is dealt from many packs: one for each stratum, or for each block in it."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from artstat.data.classes import members, row_classes
from artstat.data.log import code_type
from artstat.engine.laws.distribution import Branches, Distribution
from artstat.engine.laws.hands import Pack
from artstat.engine.laws.orders import orders_of, shuffled
from artstat.engine.laws.runs import Cuts, Runs
from artstat.native.jit import can_use_numba
from artstat.system.forks import cached_property

LARGE_DEAL = 2**20
"""Draws × copies, in one block of copies, from which numba is loaded."""
_CARDS_AT_ONCE, _MOST_COMPILED_LEVELS = 2**18, 100


class Packs(Distribution):
    """For `shares` of shape (strata, copies, levels). `strata` numbers each draw's stratum from 0."""

    groups: list[np.ndarray] | None = None
    """When only some levels are compared, each group's levels. Then `labels` has each level's group, and
    `pattern` the group that each place keeps."""
    labels: np.ndarray
    pattern: np.ndarray

    def __init__(self, index: slice, shares: np.ndarray, strata: np.ndarray, blocks: tuple[int, ...]) -> None:
        by_stratum = shares.transpose(2, 0, 1)
        super().__init__(index, [by_stratum if len(shares) == 1 else by_stratum[:, strata]])
        self.runs, self.levels = (
            Runs(strata, blocks),
            np.arange(shares.shape[2], dtype=code_type(shares.shape[2])),
        )
        self.strata, self.blocks = strata, blocks
        self.shares = np.broadcast_to(shares, (strata.max() + 1, *shares.shape[1:]))

    @property
    def probabilities(self) -> np.ndarray:
        return self.values[0]

    def _summed(self, placed: np.ndarray, groups: list[np.ndarray] | None = None) -> np.ndarray:
        """`Runs.summed`, for codes or groups by place: (places, copies)."""
        runs, counted = self.runs, _counted(placed, len(groups or self.levels))
        hands = counted[runs.slot_ends()] - counted[runs.slots, None]
        shares = self.shares[runs.stratum[runs.run_of_slot], None]
        pack = Pack.of(shares, runs.sizes[runs.run_of_slot, :, None])
        return runs.summed((pack.merged(groups) if groups else pack).log_probability(hands))

    def log_probability(self, held: np.ndarray) -> np.ndarray:
        """Of each run, at its last row. For a lone copy, -inf is at the first row that can't be."""
        runs, placed = self.runs, held[self.runs.order]
        if np.isnan(self.shares).any():
            by_row = np.broadcast_to(self.values[0][..., 0], (len(self.levels), self.size))
            return np.where(by_row[held[:, 0], np.arange(self.size)] == 0, -np.inf, np.nan)[:, None]
        totals, places = runs.totals(self._summed(placed)), runs.stop - 1
        for run in np.flatnonzero(totals == -np.inf).tolist() if totals.shape[1] == 1 else ():
            places[run] = self._first_fault(placed[:, 0], run)
        logs = np.zeros((self.size, totals.shape[1]))
        logs[runs.order[places]] = totals
        return logs

    def _first_fault(self, placed: np.ndarray, run: int) -> int:
        """The place that no way of cutting the run into packs gets beyond."""
        runs, furthest = self.runs, 0
        starts, stop = {int(runs.start[run])}, int(runs.stop[run])
        while starts:
            starts.remove(start := min(starts))
            for size in runs.sizes[run].tolist():
                codes = placed[start : min(start + size, stop)]
                room = Pack.of(self.shares[runs.stratum[run], 0], size).room(
                    _counted(codes, len(self.levels))
                )
                fits = np.append(room[np.arange(len(codes)), codes], False)
                furthest = max(furthest, end := start + int(fits.argmin()))
                starts.update([end] * (end == start + size < stop))
        return min(furthest, stop - 1)

    def among(self, alike: tuple[int, ...] | None, observed: Any) -> Distribution:
        found, labels = copy.copy(self), np.unique(np.array(alike), return_inverse=True)[1]
        found.groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
        found.labels = labels.astype(self.levels.dtype)
        found.pattern = found.labels[observed[self.runs.order, 0]]
        found.evidence = self.runs.totals(found._of_pattern).sum(axis=0, keepdims=True)
        return found

    @cached_property
    def _of_pattern(self) -> np.ndarray:
        return self._summed(self.pattern[:, None], self.groups)

    def sample(self, copies: int, rng: np.random.Generator) -> np.ndarray:
        """The way depends on the size of the job alone, so a seed always gives the same copies."""
        runs, codes = self.runs, np.empty((self.size, copies), dtype=self.levels.dtype)
        is_plain, left = self.groups is None and self.shares.shape[1] == 1, np.arange(len(runs.start))
        left = self._looked_up(codes, rng) if is_plain and not runs.is_hidden else left
        draws = int((runs.stop - runs.start)[left].sum())
        is_large = draws * copies >= LARGE_DEAL and len(self.levels) <= _MOST_COMPILED_LEVELS
        if is_plain and is_large and can_use_numba():
            pack = Pack.of(self.shares[runs.stratum[left], None], runs.sizes[left, None])
            state = rng.integers(2**64, size=1, dtype=np.uint64)
            deal_card_by_card(codes, runs.order, runs.start[left], runs.stop[left], pack, state)
            return codes
        step = max(1, _CARDS_AT_ONCE // max(draws, 1))
        for first in range(0, copies, step) if draws else ():
            count = min(step, copies - first)
            if not runs.is_hidden:
                cuts = runs.known(left, count)
            elif self.groups is None:
                cuts = runs.drawn(count, rng)
            else:
                own = self._of_pattern if self.shares.shape[1] == 1 else self._of_pattern[..., first:]
                cuts = runs.drawn_given(own, count, rng)
            self._deal(codes, cuts._replace(copy=first + cuts.copy), rng)
        return codes

    def _looked_up(self, codes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Fill in the runs that have few enough orders to list. Gives the others."""
        runs, is_left = self.runs, np.ones(len(self.runs.start), dtype=bool)
        shares, sizes, lengths = self.shares[runs.stratum, 0], runs.sizes[:, 0], runs.stop - runs.start
        for some in members(row_classes([*shares.T, sizes, lengths], len(sizes))[0]):
            if table := orders_of(tuple(shares[some[0]]), int(sizes[some[0]])):
                chosen, is_left[some] = table.draw((len(some), codes.shape[1]), rng), False
                for offset, cards in enumerate(table.cards[: lengths[some[0]]]):
                    codes[runs.order[runs.start[some] + offset]] = cards.take(chosen)
        return np.flatnonzero(is_left)

    def _deal(self, codes: np.ndarray, cuts: Cuts, rng: np.random.Generator) -> None:
        runs = self.runs
        lengths = np.minimum(cuts.size, runs.stop[cuts.run] - cuts.start)
        shares = self.shares[runs.stratum[cuts.run], cuts.copy % self.shares.shape[1]]
        if self.groups is None:
            hands = Pack.of(shares, cuts.size).hands(lengths, rng)
        else:
            counted = _counted(self.pattern, len(self.groups))
            totals = counted[cuts.start + lengths] - counted[cuts.start]
            hands = Pack.of(shares, cuts.size).hands_given(self.groups, totals, rng)
        for some in members(lengths):
            cards = shuffled(self.levels, hands[some], rng)
            places = cuts.start[some, None] + np.arange(cards.shape[1])
            if self.groups is not None:  # a group's cards go, in their shuffled order, to its own places
                cards = np.take_along_axis(cards, self.labels[cards].argsort(axis=1, kind="stable"), 1)
                places = np.take_along_axis(places, self.pattern[places].argsort(axis=1, kind="stable"), 1)
            codes[runs.order[places], cuts.copy[some, None]] = cards

    def branches(self, copies: int, most: int) -> Branches | None:
        """Paths grow a draw at a time. Each may be in several states, if blocks' sizes are hidden."""
        runs, count = self.runs, len(self.levels)
        parents, trail = np.arange(copies), list[np.ndarray]()
        for run, options in enumerate(runs.sizes):
            # A state is its path, its pack's size, and the hand so far.
            states = np.column_stack(
                [np.arange(len(parents)), np.zeros((len(parents), 1 + count), dtype=int)]
            )
            for place in range(runs.start[run], runs.stop[run]):
                states = _with_new_packs(states, np.unique(options))
                shares = self.shares[runs.stratum[run], parents[states[:, 0]] % self.shares.shape[1]]
                room = Pack.of(shares, states[:, 1]).room(states[:, 2:])
                state, level = np.nonzero(
                    room if self.groups is None else room & (self.labels == self.pattern[place])
                )
                states = states[state]
                steps, states[:, 0] = np.unique(states[:, 0] * count + level, return_inverse=True)
                if len(steps) > most:
                    return None
                states[np.arange(len(level)), 2 + level] += 1
                parents = parents[steps // count]
                trail.append(steps)
        codes, path = np.empty((self.size, len(parents)), dtype=self.levels.dtype), np.arange(len(parents))
        for row, steps in zip(runs.order[::-1], trail[::-1], strict=True):
            path, codes[row] = np.divmod(steps[path], count)
        return parents, codes, self._of_paths(codes, parents)

    def _of_paths(self, codes: np.ndarray, parents: np.ndarray) -> np.ndarray:
        logs, each, step = np.empty(len(parents)), copy.copy(self), max(1, _CARDS_AT_ONCE // self.size)
        for some in (slice(first, first + step) for first in range(0, len(parents), step)):
            each.shares = self.shares if self.shares.shape[1] == 1 else self.shares[:, parents[some]]
            logs[some] = self.runs.totals(each._summed(codes[self.runs.order, some])).sum(axis=0)
        return logs


def deal_card_by_card(
    codes: np.ndarray,
    order: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    pack: Pack,
    states: np.ndarray,
) -> None:
    """As `deal_runs`, which it loads. Without numba, there must be a random state for each run."""
    if not can_use_numba():
        for run, state in enumerate(states.tolist()):
            rows = order[starts[run] : stops[run]]
            _deal_run_in_numpy(codes, rows, Pack(*(part[run] for part in pack)), np.random.default_rng(state))
        return
    from artstat.engine.laws.compiled_packs import deal_runs

    parts = pack.floors, pack.chances.cumsum(axis=-1), pack.spare[..., 0]
    deal_runs(codes, order, starts, stops, *map(np.ascontiguousarray, parts), states)


def _deal_run_in_numpy(codes: np.ndarray, rows: np.ndarray, pack: Pack, rng: np.random.Generator) -> None:
    """Row by row, so that no draw depends on later rows."""
    copies = np.arange(codes.shape[1])
    kinds, sizes, levels = pack.floors.shape  # there is one kind of pack, or one for each copy
    left = np.zeros((len(copies), levels), dtype=np.int64)
    for row in rows:
        finished = np.flatnonzero(~left.any(axis=1))
        if len(finished):
            kind = np.minimum(finished, kinds - 1)
            size = rng.integers(sizes, size=len(finished))
            left[finished] = Pack(*(part[kind, size] for part in pack)).whole(rng)
        bounds = left.cumsum(axis=1)
        cards = rng.integers(bounds[:, -1])
        codes[row] = (cards[:, None] >= bounds).sum(axis=1)
        left[copies, codes[row]] -= 1


def _with_new_packs(states: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    ended = states[:, 2:].sum(axis=1) == states[:, 1]
    paths = np.unique(states[ended, 0])
    fresh = np.zeros((len(paths) * len(sizes), states.shape[1]), dtype=states.dtype)
    fresh[:, 0], fresh[:, 1] = paths.repeat(len(sizes)), np.tile(sizes, len(paths))
    return np.concatenate([states[~ended], fresh])


def _counted(codes: np.ndarray, count: int) -> np.ndarray:
    """How many of each level come before each place, and before the end."""
    counted = np.zeros((len(codes) + 1, *codes.shape[1:], count), dtype=np.int64)
    np.cumsum(codes[..., None] == np.arange(count), axis=0, out=counted[1:])
    return counted
