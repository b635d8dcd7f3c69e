"""Bandits that update at every row: warm, from a new process, and repeated in a power study."""

import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest import mock

from artstat.engine.samplers.row_loop import RowLoopSampler
from artstat.engine.simulation import Simulation
from artstat.inference.job import Job
from benchmarks.speed import jobs, numpy_peers
from benchmarks.speed.peers import show
from benchmarks.speed.release import beside_release
from benchmarks.speed.timing import best, in_new_process, r_seconds, seconds, warm

N, COPIES = 10_000, 999


def numpy_seconds(arms: int) -> float:
    y = jobs.bandit_log(arms, N).y.to_numpy()
    return seconds(lambda: numpy_peers.thompson_across_copies(y, COPIES, arms), 3)


def thompson() -> None:
    """Thompson updated at every row, n = 10,000, B = 999, warm"""
    for arms in (2, 5, 6):
        ours = warm(jobs.bandit("thompson", arms, N))[0]
        print(f"  artstat, {arms} arms: {ours:.3g} s")
        show(ours, "NumPy across copies", numpy_seconds(arms))
    show(ours, "R loop, scaled from 100 copies", COPIES * r_seconds("thompson.R", jobs.bandit_log(6, N), 100))


def first_call() -> None:
    """The same as a new process's first call"""
    for arms in (2, 5):
        with tempfile.TemporaryDirectory() as folder:  # on Linux, an empty cache
            ever, *later = (
                in_new_process("bandit", "thompson", arms, N, XDG_CACHE_HOME=folder) for _ in range(4)
            )
        print(f"  artstat, {arms} arms: {best(later).first:.3g} s, and {ever.first:.3g} s with no cache")
        show(best(later).first, "NumPy across copies", numpy_seconds(arms))


def repeating() -> None:
    """power for Thompson updated at every row, 3 arms, n = 500, 1,000 experiments, B = 299"""
    beside_release("power")
    spent = Counter[str]()

    def timed(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            start, found = time.perf_counter(), function(*arguments)
            spent[name] += time.perf_counter() - start
            return found

        return call

    parts = {
        "drawing copies": (RowLoopSampler, "draw"),
        "scoring them": (Job, "_score"),
        "simulating the experiments": (Simulation, "__init__"),
    }
    for copies, experiments in ((299, 1000), (999, 512), (9999, 512)):
        spent.clear()
        with ExitStack() as stack:
            for name, (owner, method) in parts.items():
                stack.enter_context(mock.patch.object(owner, method, timed(name, getattr(owner, method))))
            whole = seconds(jobs.power(copies, experiments))
        spent["the rest"] = whole - spent.total()
        shares = ", ".join(f"{name} {spent[name] / whole:.0%}" for name in [*parts, "the rest"])
        print(f"  B = {copies:,}: {1000 * whole / experiments:.1f} ms an experiment; {shares}")
