"""Drawing and scoring copies block by block, on one core or many."""

import contextlib
import itertools
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from artstat.engine.samplers.cells import Tallies
from artstat.engine.samplers.plain import Draws
from artstat.engine.streams import stream
from artstat.inference.time_left import TimeLeft
from artstat.statistics.base import Scorer
from artstat.statistics.copies import count, some
from artstat.system.settings import one_thread
from artstat.system.workers import in_parallel, worker_count

Scores = tuple[np.ndarray, np.ndarray | None]
"""Some copies' statistics, and their log weights if they have any."""

_LARGEST_SHARE = 256


def score(scorer: Scorer, drawn: Draws | Tallies, which: slice = slice(None)) -> Scores:
    if isinstance(drawn, Tallies):
        return scorer(replace(drawn, counts=drawn.counts[which])), None
    return scorer(some(drawn.values, which)), None if drawn.log_weights is None else drawn.log_weights[which]


def score_all(scorer: Scorer, drawn: Draws) -> np.ndarray:
    firsts = range(0, count(drawn.values), scorer.chunk)
    return np.concatenate([score(scorer, drawn, slice(first, first + scorer.chunk))[0] for first in firsts])


class Source(Protocol):
    def draw(self, copies: int, rng: np.random.Generator) -> Any: ...


@dataclass(frozen=True)
class Job:
    """Each block of copies has its own random stream, and is scored in chunks of a fixed size.

    So a copy's value is the same to the bit however the chunks are shared among workers.
    """

    sampler: Source
    scorer: Scorer
    copies: int
    seed: int
    block: int

    def chunks(self) -> Iterator[tuple[int, int]]:
        """The block of each chunk, and its first copy within that block."""
        block = self.block
        sizes = (min(block, self.copies - first) for first in range(0, self.copies, block))
        return ((i, first) for i, size in enumerate(sizes) for first in range(0, size, self.scorer.chunk))

    def scores(self, chunks: Iterable[tuple[int, int]] | None = None) -> Iterator[Scores]:
        """Chunk by chunk, so that a caller can stop early."""
        size = self.block
        for block, members in itertools.groupby(self.chunks() if chunks is None else chunks, lambda c: c[0]):
            drawn = self.sampler.draw(
                min(size, self.copies - block * size), stream(self.seed, "copies", block)
            )
            for _, first in members:
                yield self._score(drawn, slice(first, first + self.scorer.chunk))
            del drawn  # before the next block is made

    def _score(self, drawn: Any, which: slice) -> Scores:
        return score(self.scorer, drawn, which)

    def run(self, n_jobs: int | None, progress: bool | None) -> Scores:
        workers = worker_count(n_jobs) if self.scorer.movable else 1
        if workers == 1:
            parts: Iterable[Scores] = self.scores()
        else:
            parts = in_parallel(self._run_share, self._shares(workers), n_jobs)
        done = []
        with one_thread(), progress_bar(self.copies, "copies", progress) as advance:
            unreported = 0
            for part in parts:
                done.append(part)
                unreported += len(part[0])
                if len(done) >= workers:  # until each has finished once, the pace seems slower than it is
                    advance(unreported)
                    unreported = 0
            advance(unreported)
        return joined(done)

    def _shares(self, workers: int) -> Iterator[list[tuple[int, int]]]:
        """A few shares per worker, after a small one that soon shows the pace.

        A block is split, and so drawn twice, only when scoring dominates.
        """
        block, slow = self.block, self.scorer.slow
        units = (list(unit) for _, unit in itertools.groupby(self.chunks(), lambda c: c if slow else c[0]))
        each = math.ceil(self.copies / (min(block, self.scorer.chunk) if slow else block) / (8 * workers))
        for size in itertools.chain([1] * workers, itertools.repeat(min(each, _LARGEST_SHARE))):
            if not (share := list(itertools.chain(*itertools.islice(units, size)))):
                return
            yield share

    def _run_share(self, chunks: list[tuple[int, int]]) -> Scores:
        with one_thread():
            return joined(list(self.scores(chunks)))


def joined(parts: list[Scores]) -> Scores:
    weights = [part[1] for part in parts if part[1] is not None]
    return np.concatenate([part[0] for part in parts]), np.concatenate(weights) if weights else None


@contextlib.contextmanager
def progress_bar(total: int, unit: str, progress: bool | None) -> Iterator[Callable[[int], Any]]:
    """On standard error. With None, it appears after two seconds, in a terminal or a notebook.

    Elsewhere, as in a log file, a long job says now and then how much time it has left.
    """
    watched = "ipykernel" in sys.modules or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
    if not (progress or (progress is None and watched)):
        yield TimeLeft(total, unit).advance if progress is None else lambda done: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=f" {unit}", delay=0 if progress else 2, leave=bool(progress)) as bar:
        yield bar.update
