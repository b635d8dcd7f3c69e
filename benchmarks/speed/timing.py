"""Timing Python functions and R scripts."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

PEERS = Path(__file__).parents[1] / "peers"


def seconds(work: Callable[[], object], runs: int = 1) -> float:
    """The least wall-clock time of some runs."""

    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(runs))


def warm(work: Callable[[], object], runs: int = 3) -> tuple[float, str]:
    """The warm time, and a phrase that gives it with what the first call cost beyond it."""
    first, later = seconds(work), seconds(work, runs)
    return later, f"{later:.3g} s (start-up {max(first - later, 0):.1f} s)"


def r_seconds(script: str, *arguments: pd.DataFrame | int) -> float:
    """What an R peer prints; NaN, with the reason shown, if it can't run."""
    if shutil.which("Rscript") is None:
        print(f"  {script} needs R, which is not installed")
        return float("nan")
    with tempfile.TemporaryDirectory() as folder:
        command = ["Rscript", str(PEERS / script)]
        for i, argument in enumerate(arguments):
            if isinstance(argument, pd.DataFrame):
                argument.to_csv(path := Path(folder) / f"{i}.csv", index=False)
            command.append(str(path if isinstance(argument, pd.DataFrame) else argument))
        run = subprocess.run(
            command, capture_output=True, text=True, env=os.environ | {"RETICULATE_PYTHON": sys.executable}
        )
    if run.returncode:
        print(f"  {script} failed: {run.stderr.strip().splitlines()[0]}")
        return float("nan")
    return float(run.stdout.split()[-1])


class Run(NamedTuple):
    first: float
    warm: float
    gigabytes: float


def in_new_process(job: str, *arguments: object, **environment: str) -> Run:
    """One of jobs.py. Importing artstat is not timed."""
    command = [sys.executable, str(Path(__file__).with_name("jobs.py")), job, *map(json.dumps, arguments)]
    return Run(*map(float, subprocess.check_output(command, env=os.environ | environment).split()))


def best(runs: Iterable[Run]) -> Run:
    return Run(*map(min, zip(*runs, strict=True)))
