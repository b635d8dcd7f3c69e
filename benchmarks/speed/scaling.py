"""How time and memory grow, and what starting costs."""

import functools
import subprocess
import sys
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import artstat as art
from artstat.compiler.design import examples_folder
from benchmarks.speed.peers import IID, THOMPSON, made_up_log
from benchmarks.speed.timing import seconds, warm

JOBS = {"iid": (IID, False, 9999), "Thompson": (THOMPSON, True, 999)}


def job(name: str, n: int = 10_000, times: int = 1, n_jobs: int = 1) -> functools.partial:
    design, binary, copies = JOBS[name]
    log = made_up_log(n, binary)
    return functools.partial(
        art.randomization_test,
        "y ~ arm",
        log,
        design,
        n_resamples=times * copies,
        statistic="f",
        accept="fit",  # the log is made up
        rng=1,
        n_jobs=n_jobs,
    )


def peak_megabytes(work: functools.partial) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def print_growth(
    name: str, job_of: Callable[[int, int, int], functools.partial], arms: int, n: int, copies: int
) -> None:
    """A job at ten times each of its arms, rows and copies."""
    base = job_of(arms, n, copies)
    larger = {
        "n": job_of(arms, 10 * n, copies),
        "B": job_of(arms, n, 10 * copies + 9),
        "arms": job_of(10 * arms, n, copies),
    }
    base_seconds = warm(base)[0]
    print(f"  {name}: {base_seconds:.3g} s, {peak_megabytes(base):.1f} MB")
    for what, work in larger.items():
        megabytes = peak_megabytes(work)  # this warms it too
        print(f"    10 x {what}: {seconds(work) / base_seconds:.1f} times as long, {megabytes:.1f} MB")


def growth() -> None:
    """Ten times the rows, ten times the copies, and two cores"""
    for name in JOBS:
        base, rows, copies = (
            warm(work, runs=2)[0] for work in (job(name), job(name, n=100_000), job(name, times=10))
        )
        print(f"  {name}: 10 x n takes {rows / base:.1f} times as long, and 10 x B {copies / base:.1f} times")
        print(
            f"  {name}: peak memory {peak_megabytes(job(name)):.1f} MB, and "
            f"{peak_megabytes(job(name, times=10)):.1f} MB at 10 x B"
        )
        one, two = seconds(job(name, times=30)), warm(job(name, times=30, n_jobs=2), runs=1)
        print(f"  {name}: at 30 x B, two cores take {two[1]}, {one / two[0]:.2f} times as fast as one")


def starting() -> None:
    """Importing, and the ECMO test from the command line"""

    def command(*arguments: object) -> float:
        return seconds(
            lambda: subprocess.run(list(map(str, arguments)), check=True, capture_output=True), runs=7
        )

    timed = "import time, pandas; t = time.perf_counter(); import artstat; print(time.perf_counter() - t)"
    beyond = min(float(subprocess.check_output([sys.executable, "-c", timed])) for _ in range(7))
    print(f"  import artstat: {beyond:.2f} s beyond pandas")
    ecmo = [examples_folder() / "ecmo.art", examples_folder() / "ecmo.csv", "survived ~ arm"]
    print(
        f"  artstat test on ECMO: {command(Path(sys.executable).with_name('artstat'), 'test', *ecmo):.2f} s"
    )
