"""Drawing and scoring copies block by block, on one core or many."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, NamedTuple, Protocol

import numpy as np

from artstat.engine.samplers.cells import Tallies
from artstat.engine.samplers.plain import Draws
from artstat.engine.streams import stream
from artstat.inference.progress import progress_bar
from artstat.model_frame.copies import count, some
from artstat.statistics.base import Scorer
from artstat.system.settings import one_thread
from artstat.system.workers import in_parallel, worker_count

_SHARES_PER_WORKER = 8
"""With several shares each, the workers finish at about the same time, even if some are slower."""
_LARGEST_SHARE = 256
"""In blocks, or in chunks if blocks are split. Progress is known only when a share comes back."""


class CopyScores(NamedTuple):
    values: np.ndarray
    """Each copy's statistic: (copies,), or (copies, components) for a combined one."""
    log_weights: np.ndarray | None
    """None if each copy counts once."""


def score(scorer: Scorer, drawn: Draws | Tallies, which: slice = slice(None)) -> CopyScores:
    """The scores of `which` of the drawn copies, from one call of the scorer."""
    if isinstance(drawn, Tallies):
        chosen = replace(drawn, counts=drawn.counts[which])
        return CopyScores(scorer(chosen), None)
    values = scorer(some(drawn.values, which))
    if drawn.log_weights is None:
        return CopyScores(values, None)
    return CopyScores(values, drawn.log_weights[which])


def score_all(scorer: Scorer, drawn: Draws) -> np.ndarray:
    """Every drawn copy's statistic, computed a chunk at a time."""
    values = []
    for first in range(0, count(drawn.values), scorer.chunk):
        chunk = slice(first, first + scorer.chunk)
        values.append(score(scorer, drawn, chunk).values)
    return np.concatenate(values)


def joined(parts: list[CopyScores]) -> CopyScores:
    values = np.concatenate([part.values for part in parts])
    log_weights = [part.log_weights for part in parts if part.log_weights is not None]
    if not log_weights:
        return CopyScores(values, None)
    return CopyScores(values, np.concatenate(log_weights))


class CopySampler(Protocol):
    """All that a job asks of a sampler."""

    def draw(self, copies: int, rng: np.random.Generator) -> Any: ...


class CopyChunk(NamedTuple):
    """The copies that are scored in one call."""

    block: int
    first: int
    """Its first copy, counted within that block."""


@dataclass(frozen=True)
class Job:
    """Each block of copies has its own random stream, and is scored in chunks of a fixed size.

    So a copy's value is the same to the bit however the chunks are shared among workers.
    """

    sampler: CopySampler
    scorer: Scorer
    copies: int
    seed: int
    block_size: int

    def run(self, n_jobs: int | None, progress: bool | None) -> CopyScores:
        """The scores of all the copies, in order."""
        workers = worker_count(n_jobs) if self.scorer.movable else 1
        parts: Iterable[CopyScores] = self.scores()
        if workers > 1:
            parts = in_parallel(self._run_share, self._shares(workers), n_jobs)

        done = []
        with one_thread(), progress_bar(self.copies, "copies", progress) as advance:
            unreported = 0
            for part in parts:
                done.append(part)
                unreported += len(part.values)
                # Until each worker has finished once, the pace seems slower than it is.
                if len(done) >= workers:
                    advance(unreported)
                    unreported = 0
            advance(unreported)
        return joined(done)

    def scores(self, chunks: Iterable[CopyChunk] | None = None) -> Iterator[CopyScores]:
        """The scores of these chunks, or of all, one chunk at a time so that a caller can stop early."""
        if chunks is None:
            chunks = self._chunks()
        for block, own_chunks in itertools.groupby(chunks, attrgetter("block")):
            rng = stream(self.seed, "copies", block)
            drawn = self.sampler.draw(self._copies_in(block), rng)
            for chunk in own_chunks:
                yield self._score(drawn, slice(chunk.first, chunk.first + self.scorer.chunk))
            del drawn  # so that two blocks are never in memory at once

    def scores_from(self, first_copy: int) -> Iterator[CopyScores]:
        """The scores of the chunks that begin at this copy or later."""
        chunks = self._chunks()
        return self.scores(one for one in chunks if one.block * self.block_size + one.first >= first_copy)

    def _score(self, drawn: Any, which: slice) -> CopyScores:
        return score(self.scorer, drawn, which)

    def _copies_in(self, block: int) -> int:
        return min(self.block_size, self.copies - block * self.block_size)

    def _chunks(self) -> Iterator[CopyChunk]:
        n_blocks = math.ceil(self.copies / self.block_size)
        for block in range(n_blocks):
            for first in range(0, self._copies_in(block), self.scorer.chunk):
                yield CopyChunk(block, first)

    def _shares(self, workers: int) -> Iterator[list[CopyChunk]]:
        """The chunks that go to a worker together. Each worker's first share is small, to show the pace.

        A block is split among shares, and so drawn more than once, only if scoring is most of the work.
        """
        units: Iterator[list[CopyChunk]]
        if self.scorer.slow:
            copies_in_unit = min(self.block_size, self.scorer.chunk)
            units = ([chunk] for chunk in self._chunks())
        else:
            copies_in_unit = self.block_size
            blocks = itertools.groupby(self._chunks(), attrgetter("block"))
            units = (list(own_chunks) for _, own_chunks in blocks)

        yield from itertools.islice(units, workers)

        even_share = math.ceil(self.copies / copies_in_unit / (_SHARES_PER_WORKER * workers))
        units_in_share = min(even_share, _LARGEST_SHARE)
        while True:
            next_units = itertools.islice(units, units_in_share)
            share = list(itertools.chain.from_iterable(next_units))
            if not share:
                return
            yield share

    def _run_share(self, chunks: list[CopyChunk]) -> CopyScores:
        with one_thread():
            return joined(list(self.scores(chunks)))
