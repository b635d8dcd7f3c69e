"""How a batch's draws fall into strata, and then into blocks, whose sizes may be hidden."""

import math
from typing import NamedTuple

import numpy as np

from artstat.data.classes import members
from artstat.engine.laws.quota.counts import draw_by_log_weight


class BlockList(NamedTuple):
    """Blocks in several copies. Each array has one entry for each block."""

    copy: np.ndarray
    segment: np.ndarray
    start: np.ndarray
    """Its first position."""
    size: np.ndarray
    """Its full size, although its stratum may end sooner."""


class BlockLayout:
    """The blocks that a batch may have. `strata` numbers each draw's stratum from 0.

    A *position* counts the draws once they are sorted by stratum. A *segment* is a range of positions that is
    independent of all others: one block if the sizes are known, and a whole stratum if they are hidden. An
    *opening* is a position at which a block may begin.
    """

    order: np.ndarray
    """The draw at each position."""
    start: np.ndarray
    stop: np.ndarray
    stratum: np.ndarray
    """These three have one entry for each segment."""
    sizes: np.ndarray
    """(segments, options): the sizes that a segment's blocks may have, all equally likely."""
    openings: np.ndarray
    segment_of_opening: np.ndarray

    def __init__(self, strata: np.ndarray, block_sizes: tuple[int, ...]) -> None:
        self.order = np.argsort(strata, kind="stable")
        self.has_hidden_sizes = len(block_sizes) > 1

        lengths = np.bincount(strata)
        # Any sum of block sizes is a multiple of their greatest common divisor.
        spacing = math.gcd(*block_sizes) if block_sizes else max(int(lengths.max()), 1)
        stratum, number = _owners_and_numbers(_divided_up(lengths, spacing))
        stratum_starts = lengths.cumsum() - lengths
        self.openings = stratum_starts[stratum] + number * spacing

        begins_segment = number == 0 if self.has_hidden_sizes else np.ones(len(number), dtype=bool)
        self.segment_of_opening = begins_segment.cumsum() - 1
        self.start = self.openings[begins_segment]
        self.stop = np.append(self.start[1:], len(strata))
        self.stratum = stratum[begins_segment]
        if block_sizes:
            self.sizes = np.tile(block_sizes, (self.n_segments, 1))
        else:
            self.sizes = self.lengths[:, None]

    @property
    def n_segments(self) -> int:
        return len(self.start)

    @property
    def lengths(self) -> np.ndarray:
        """Each segment's number of draws."""
        return self.stop - self.start

    def segment_of_draw(self) -> np.ndarray:
        """Each draw's segment, in the order of the log."""
        segments = np.empty(len(self.order), dtype=np.intp)
        segments[self.order] = np.repeat(np.arange(self.n_segments), self.lengths)
        return segments

    def block_ends(self) -> np.ndarray:
        """(openings, options): where a block that began there would end, or be cut short."""
        segment = self.segment_of_opening
        return np.minimum(self.openings[:, None] + self.sizes[segment], self.stop[segment, None])

    def _next_openings(self) -> np.ndarray:
        """(openings, options): the next block's opening, or the number of openings if the segment ends."""
        ends = self.block_ends()
        goes_on = ends < self.stop[self.segment_of_opening, None]
        return np.where(goes_on, self.openings.searchsorted(ends), len(self.openings))

    def with_later_blocks(self, logs: np.ndarray) -> np.ndarray:
        """From the log probability of each block's rows, that of its size and of all its segment's rest.

        Both are (openings, options, copies). Hidden sizes are summed out by a backward recursion, which
        takes together the openings that are equally far from their segment's last.
        """
        if not self.has_hidden_sizes:
            return logs
        n_openings, n_options, n_copies = logs.shape
        next_openings = self._next_openings()
        logs = logs - math.log(n_options)
        from_opening_on = np.zeros((n_openings + 1, n_copies))
        last_openings = np.append(self.openings.searchsorted(self.start[1:]), n_openings) - 1
        distance = last_openings[self.segment_of_opening] - np.arange(n_openings)
        for openings in members(distance):
            logs[openings] += from_opening_on[next_openings[openings]]
            from_opening_on[openings] = np.logaddexp.reduce(logs[openings], axis=1)
        return logs

    def by_segment(self, onward_logs: np.ndarray) -> np.ndarray:
        """Each segment's log probability, (segments, copies), from what `with_later_blocks` gave."""
        first_openings = self.openings.searchsorted(self.start)
        return np.logaddexp.reduce(onward_logs[first_openings], axis=1)

    def known_blocks(self, segments: np.ndarray, copies: int) -> BlockList:
        """These segments in every copy, where each is one block."""
        segment = segments.repeat(copies)
        copy = np.tile(np.arange(copies), len(segments))
        return BlockList(copy, segment, self.start[segment], self.sizes[segment, 0])

    def draw_blocks(self, copies: int, rng: np.random.Generator) -> BlockList:
        """A draw of the hidden sizes. Enough are drawn to fill each segment with the smallest."""
        options = self.sizes[0].astype(np.int32)
        segment, number = _owners_and_numbers(_divided_up(self.lengths, options.min()))
        sizes = options.take(rng.integers(len(options), size=(copies, len(segment)), dtype=np.uint8))
        starts = sizes.cumsum(axis=1, dtype=np.int64) - sizes
        starts += (self.start - starts[:, number == 0]).take(segment, axis=1)

        is_used = starts < self.stop[segment]
        used = np.flatnonzero(is_used)
        copy = np.arange(copies).repeat(np.count_nonzero(is_used, axis=1))
        return BlockList(copy, segment.take(used - copy * len(segment)), starts.take(used), sizes.take(used))

    def draw_blocks_given(self, onward_logs: np.ndarray, copies: int, rng: np.random.Generator) -> BlockList:
        """A draw of the hidden sizes, given the rows for which `with_later_blocks` gave these logs."""
        next_openings = self._next_openings()
        firsts = self.known_blocks(np.arange(self.n_segments), copies)
        copy = firsts.copy
        segment = firsts.segment
        opening = self.openings.searchsorted(firsts.start)
        rounds = []
        while len(opening):
            option = draw_by_log_weight(onward_logs[opening, :, copy % onward_logs.shape[2]], rng)
            rounds.append(BlockList(copy, segment, self.openings[opening], self.sizes[segment, option]))
            opening = next_openings[opening, option]
            goes_on = opening < len(self.openings)
            copy = copy[goes_on]
            segment = segment[goes_on]
            opening = opening[goes_on]
        fields = zip(*rounds, strict=True)
        return BlockList(*map(np.concatenate, fields))


def _divided_up(lengths: np.ndarray, size: int) -> np.ndarray:
    """The quotients, rounded up."""
    return -(-lengths // size)


def _owners_and_numbers(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For so many items of each owner, every item's owner, and its number from 0 among that owner's."""
    owner = np.repeat(np.arange(len(counts)), counts)
    first_items = counts.cumsum() - counts
    return owner, np.arange(len(owner)) - first_items[owner]
