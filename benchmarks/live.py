"""What a live assignment costs at rows 1,000 and 100,000, for six-arm Thompson sampling.

    python benchmarks/live.py [FOLDER]

The files go in FOLDER (default: a temporary one), so that its disk is what the commits measure.
Exits with 1 if an assignment at the later row costs over twice the earlier, or if one takes over 50 ms while
another process reads the whole log. Its cost beyond the commit varies by processor, so is only printed.
"""

from __future__ import annotations

import multiprocessing
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import artstat as art
from artstat.live import store
from artstat.live.tables import Entry, ExperimentTables, Record

ARMS = list("ABCDEF")
RATES = np.linspace(0.3, 0.4, len(ARMS))
DESIGN = art.parse(f"y ~ Outcome()\narm ~ Categorical({ARMS}, weights=thompson(y, by=arm))")
SIZES = (1_000, 100_000)
CALLS = 600
READS = 5


def prefilled(path: Path, rows: int, rng: np.random.Generator) -> art.Experiment:
    """Evenly assigned rows are written directly: running 100,000 commits would take minutes."""
    trial = art.Experiment(path, DESIGN, rng=1)
    arms = rng.integers(len(ARMS), size=rows)
    with store.transaction(path, write=True) as connection:
        ledger = ExperimentTables(connection)
        ledger.append(
            [Entry(i, f"{rng.integers(2**62):x}", {}, {"arm": ARMS[a]}) for i, a in enumerate(arms)]
        )
        for row, y in enumerate(rng.random(rows) < RATES[arms]):
            ledger.add_record(Record(row, "y", float(y), known_at=None, earliest_row=row + 1, is_open=False))
    return trial


def commit_alone(path: Path, row: int) -> None:
    with store.transaction(path, write=True) as connection:
        ExperimentTables(connection).append([Entry(row, str(row), {}, {"arm": "A"}, {"arm": 0.5})])


def reopen_and_assign(path: Path, unit: str) -> None:
    art.Experiment(path).assign(unit)


def measure(folder: Path) -> dict[tuple[str, int], np.ndarray]:
    """Mean elapsed and CPU milliseconds. The sizes take turns, so that both meet the same load."""
    rng, samples = np.random.default_rng(1), defaultdict(list)

    def timed(what: str, size: int, call: Callable[[], object]) -> None:
        started = np.array([time.perf_counter(), time.thread_time()])
        call()
        samples[what, size].append(np.array([time.perf_counter(), time.thread_time()]) - started)

    paths = {size: folder / f"{size}.db" for size in SIZES}
    trials = {size: prefilled(path, size, rng) for size, path in paths.items()}
    art.Experiment(folder / "bare.db", DESIGN).assign("to load what is imported late")
    for size, path in paths.items():
        timed("reopen and assign, with no snapshot", size, partial(reopen_and_assign, path, "first"))
    for call in range(CALLS):
        for position, (size, trial) in enumerate(trials.items()):
            unit = f"{rng.integers(2**62):x}"
            if call % 20:
                timed("assign", size, partial(trial.assign, unit))
            else:
                timed("reopen and assign", size, partial(reopen_and_assign, paths[size], unit))
            timed("record", size, partial(trial.record, unit, y=rng.random() < 0.35))
            timed("commit alone", size, partial(commit_alone, folder / "bare.db", 1 + 2 * call + position))
    return {key: 1000 * np.mean(values, axis=0) for key, values in samples.items()}


def read_repeatedly(path: Path, method: str) -> None:
    trial = art.Experiment(path)
    for _ in range(READS):
        getattr(trial, method)()


def assign_beside_reader(path: Path, method: str) -> np.ndarray:
    """The elapsed milliseconds of each assignment, while another process calls `method`."""
    trial, elapsed = art.Experiment(path), list[float]()
    trial.assign(f"before {method}")
    reader = multiprocessing.Process(target=read_repeatedly, args=(path, method))
    reader.start()
    while reader.is_alive():
        started = time.perf_counter()
        trial.assign(f"{method} {len(elapsed)}")
        elapsed.append(time.perf_counter() - started)
        time.sleep(0.02)
    return 1000 * np.array(elapsed)


def main() -> int:
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as folder:
        found = measure(Path(folder).resolve())
        longest = Path(folder) / f"{SIZES[1]}.db"
        beside = {method: assign_beside_reader(longest, method) for method in ("status", "data")}
    for (what, size), (elapsed, cpu) in sorted(found.items()):
        print(f"{what:36} row {size:>7,}: {cpu:7.2f} ms of CPU, {elapsed:7.2f} ms elapsed")
    for method, waits in beside.items():
        print(
            f"{f'assign beside {method}()':36} row {SIZES[1]:>7,}: median {np.median(waits):.1f} ms, "
            f"slowest of {len(waits)} {waits.max():.1f} ms"
        )
    early, late = (found["assign", size][1] for size in SIZES)
    beyond = late - found["commit alone", SIZES[1]][1]
    print(f"CPU at the later row: {late / early:.2f} times the earlier")
    print(f"CPU beyond the commit: {beyond:.2f} ms; the goal is 2 ms")
    return int(late > 2 * early or max(map(np.max, beside.values())) > 50)


if __name__ == "__main__":
    sys.exit(main())
