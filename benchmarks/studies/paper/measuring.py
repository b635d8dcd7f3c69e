"""Measuring points, and keeping the results in a file as they come."""

from __future__ import annotations

import json
import sys
import time
import warnings
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path

import artstat as art
from benchmarks.studies.paper.settings import METHOD, Limiting, Point, Simulated


@dataclass(frozen=True)
class Measured:
    power: float
    se: float
    experiments: int
    """For a limit, the number of Monte Carlo draws."""
    copies: int | None
    seconds: float
    signal_share: float | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Effort:
    quick: bool = False
    experiments: int | None = None
    """Replaces every simulated point's own number."""
    n_jobs: int | None = None

    def of(self, point: Point) -> tuple[int, int | None]:
        if isinstance(point, Limiting):
            return (10_000 if self.quick else point.draws), None
        if self.quick:
            return self.experiments or max(16, point.experiments // 16), 39
        return self.experiments or point.experiments, point.copies


class Results(dict[str, Measured]):
    def __init__(self, path: Path, resume: bool) -> None:
        self.path = path
        if resume and path.exists():
            self.update({name: Measured(**row) for name, row in json.loads(path.read_text()).items()})

    def measure(self, point: Point, effort: Effort) -> None:
        size, known = effort.of(point), self.get(point.name)
        if known is not None and (known.experiments, known.copies) == size:
            return
        self[point.name] = found = _measure(point, *size, effort.n_jobs)
        print(f"{point.name}: {found.power:.3f} ± {found.se:.3f} ({found.seconds:.0f} s)", file=sys.stderr)
        unfinished = self.path.with_suffix(".part")
        unfinished.write_text(json.dumps({name: asdict(row) for name, row in self.items()}, indent=0))
        unfinished.replace(self.path)


def _measure(point: Point, experiments: int, copies: int | None, n_jobs: int | None) -> Measured:
    # A seed that follows from the name can't have been picked for its result.
    seed, start = zlib.crc32(point.name.encode()), time.perf_counter()
    if not isinstance(point, Simulated):
        limit = point.evaluate(draws=experiments, rng=seed)
        return Measured(limit.power, limit.se, experiments, None, time.perf_counter() - start, limit.q[0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", art.ArtWarning)  # they are in the notes
        result = art.power(
            point.formula,
            point.design(),
            point.response(),
            point.n,
            statistic=point.statistic,
            method=METHOD,
            alpha=point.alpha,
            n_experiments=experiments,
            n_resamples=copies,
            rng=seed,
            n_jobs=n_jobs,
        )
    seconds = time.perf_counter() - start
    return Measured(result.power, result.se, experiments, copies, seconds, notes=tuple(result.notes))
