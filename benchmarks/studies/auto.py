"""The power and cost of statistic="auto", against statistics that are told the true trend.

`python -m benchmarks.studies.auto [power | cost] [RUNS]`. In a setting, all meet the same experiments.
"""

from __future__ import annotations

import math
import sys
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import artstat as art
from benchmarks.studies.paper.settings import ARM_WORLDS

THOMPSON = 'y ~ Outcome()\narm ~ Categorical(["A", "B", "C"], thompson(y, by=arm, floor=0.1))'
EVEN = f"y ~ Outcome()\narm ~ Categorical({list(range(1, 16))})"
TRENDS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "no trend": (lambda t: 0 * t, ""),
    "all climbing by 0.4": (lambda t: 0.4 * t / 999, " + t"),
    "a step of 0.3 at row 400": (lambda t: 0.3 * (t >= 400), " + I(t >= 400)"),
    **{
        f"a weekly cycle of ±0.2, for {weeks} weeks": (
            lambda t, weeks=weeks: 0.2 + 0.2 * np.sin(2 * np.pi * weeks * t / 1000),  # type: ignore[misc]
            f" + np.sin(2 * np.pi * {weeks} * t / 1000)",
        )
        for weeks in (2, 8)
    },
}
"""What is added to every arm's rate, and the term that says so."""


def batched(size: int) -> str:
    return f"wave ~ Batch(size={size})\n{THOMPSON}"


@dataclass(frozen=True)
class Setting:
    name: str
    design: str
    n: int
    response: Any
    null: Any
    term: str = ""


def bandit(trend: str, in_batches: bool) -> Setting:
    shape, term = TRENDS[trend]

    def response(lead: float) -> Any:
        return lambda rows, rng: rng.random(len(rows)) < 0.25 + lead * (rows.arm == "A") + shape(rows.t)

    name = f"Thompson {'in batches of 100' if in_batches else 'row by row'}, {trend}"
    return Setting(name, batched(100) if in_batches else THOMPSON, 1000, response(0.13), response(0), term)


def even(world: str) -> Setting:
    means = [mean * 10 / math.sqrt(2000) for mean in ARM_WORLDS[world]]
    worlds = (art.responses.normal_means(x) for x in (means, [0] * 15))
    return Setting(f"15 even arms, {world}", EVEN, 2000, *worlds)


def power(runs: int) -> None:
    settings = [bandit("no trend", False)]
    settings += [bandit(trend, in_batches) for trend in list(TRENDS)[1:] for in_batches in (False, True)]
    settings += [even(world) for world in ("one arm", "dense", "one arm worse")]
    print("| Setting | `f` | `f`, told | `max_z`, told | `auto` | Short of the best by | `auto`, no effect |")
    for one in settings:
        # A seed that follows from the name can't have been picked for its result.
        design, seed = art.parse(one.design), zlib.crc32(one.name.encode())
        tests = [("", "f"), (one.term, "f"), (one.term, "max_z"), ("", "auto")]
        options = {"n_experiments": runs, "rng": seed, "progress": False}
        rates = {
            (term, name): art.power(f"y ~ arm{term}", design, one.response, one.n, statistic=name, **options)
            for term, name in dict.fromkeys(tests)
        }
        found = [rates[test].power for test in tests]
        null = art.power("y ~ arm", design, one.null, one.n, statistic="auto", **options).power
        cells = (f"{x:.3f}" for x in (*found, max(found[1:3]) - found[3], null))
        print(f"| {one.name} | {' | '.join(cells)} |", flush=True)


def seconds(*arguments: Any, **options: Any) -> float:
    """The quickest of three calls, after one that compiles."""
    times = []
    for _ in range(4):
        start = time.perf_counter()
        art.randomization_test(*arguments, rng=1, progress=False, **options)
        times.append(time.perf_counter() - start)
    return min(times[1:])


def cost(_: int) -> None:
    print("| Job | `f` with a trend | `auto` | Ratio |")
    for name, text, n, copies, term in [
        ("Thompson row by row", THOMPSON, 100, 999, "t"),
        ("Thompson row by row", THOMPSON, 1000, 9999, "t"),
        ("Thompson row by row", THOMPSON, 10_000, 999, "t"),
        ("Thompson in batches of 100", batched(100), 1000, 9999, "t"),
        ("Thompson in batches of 20,000", batched(20_000), 1_000_000, 9999, "wave"),
        ("15 even arms", EVEN, 2000, 9999, "t"),
        ("15 even arms", EVEN, 100_000, 999, "t"),
    ]:
        design = art.parse(text)
        log = art.simulate(
            design, lambda rows, rng, n=n: rng.random(len(rows)) < 0.3 + 0.4 * rows.t / n, n, rng=1
        )
        told = seconds(f"y ~ arm + {term}", log, design, n_resamples=copies)
        auto = seconds("y ~ arm", log, design, n_resamples=copies, statistic="auto")
        print(
            f"| {name}, n = {n:,}, B = {copies:,} | {told:.3f} s | {auto:.3f} s | {auto / told:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    for study in (power, cost):
        if sys.argv[1:2] in ([], [study.__name__]):
            study(int(sys.argv[2]) if sys.argv[2:] else 1000)
