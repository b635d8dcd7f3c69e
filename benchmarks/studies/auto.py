"""The power, false rejections and cost of statistic="auto", for docs/guides/statistics.md.

`python -m benchmarks.studies.auto [power | spreads | stages | intervals | cost] [RUNS]`. In a setting, all
statistics meet the same experiments.
"""

from __future__ import annotations

import math
import sys
import time
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import artstat as art
from benchmarks.studies.paper.settings import ARM_WORLDS
from tests.inference import unequal
from tests.inference.bandits import LOGGED, Bandit

THOMPSON = 'y ~ Outcome()\narm ~ Categorical(["A", "B", "C"], thompson(y, by=arm, floor=0.1))'
EVEN = f"y ~ Outcome()\narm ~ Categorical({list(range(1, 16))})"
TRENDS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "no trend": (lambda t: 0 * t, ""),
    "all climbing by 0.4": (lambda t: 0.4 * t / 999, " + t"),
    "a step of 0.3 at row 400": (lambda t: 0.3 * (t >= 400), " + I(t >= 400)"),
    "a weekly cycle of ±0.2, for 2 weeks": (
        lambda t: 0.2 + 0.2 * np.sin(2 * np.pi * 2 * t / 1000),
        " + np.sin(2 * np.pi * 2 * t / 1000)",
    ),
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


def seed_of(name: str) -> int:
    """A seed that follows from the name can't have been picked for its result."""
    return zlib.crc32(name.encode())


def print_row(name: str, figures: list[float]) -> None:
    cells = " | ".join(f"{figure:.3f}" for figure in figures)
    print(f"| {name} | {cells} |", flush=True)


def power(runs: int) -> None:
    settings = [bandit("no trend", False), bandit("all climbing by 0.4", False)]
    settings += [bandit(trend, True) for trend in list(TRENDS)[1:]]
    settings += [even(world) for world in ("one arm", "dense", "one arm worse")]
    print("| Setting | `f` | `max_z`, told | `auto` | `auto`, no effect |")
    for one in settings:
        design = art.parse(one.design)
        options = {"n_experiments": runs, "method": "natural", "rng": seed_of(one.name), "progress": False}
        studies = [
            ("y ~ arm", one.response, "f"),
            (f"y ~ arm{one.term}", one.response, "max_z"),
            ("y ~ arm", one.response, "auto"),
            ("y ~ arm", one.null, "auto"),
        ]
        found = []
        for formula, response, statistic in studies:
            found.append(art.power(formula, design, response, one.n, statistic=statistic, **options).power)
        print_row(one.name, found)


def rejections(world: unequal.World, name: str, runs: int) -> list[float]:
    """The rates of `f` and of `auto`."""
    rng = np.random.default_rng(seed_of(name))
    pvalues = [world.pvalues(rng, ("f", "auto")) for _ in range(runs)]
    return np.mean(np.array(pvalues) <= 0.05, axis=0).tolist()


def spreads(runs: int) -> None:
    for title, worlds in (("Equal means", unequal.EQUAL_MEANS), ("An effect", unequal.EFFECTS)):
        print(f"| {title} | `f` | `auto` |")
        for name, world in worlds.items():
            print_row(name, rejections(world, name, runs))


def stages(runs: int) -> None:
    print("| Stagewise | `f` | `auto` |")
    for name, world in unequal.IN_STAGES.items():
        print_row(name, rejections(world, name, runs))

    apart = Bandit()
    one_better = Bandit((0.38, 0.25, 0.25), n=1000, batch=100, floor=0.1)
    for name, world, weights, levels in [
        ("Power for a pair of three Thompson arms", apart, None, ["A", "B"]),
        ("Power for all of three Logged arms", one_better, LOGGED, None),
    ]:
        design = world.design(weights)
        pvalues = []
        for seed in range(runs):
            log = world.log(seed, probabilities=weights is not None)
            options = {"levels": levels, "method": "stagewise", "n_resamples": 499, "rng": seed}
            tests = [
                art.randomization_test("y ~ arm", log, design, statistic=x, **options) for x in ("f", "auto")
            ]
            pvalues.append([test.pvalue for test in tests])
        print_row(name, np.mean(np.array(pvalues) <= 0.05, axis=0).tolist())


def intervals(runs: int) -> None:
    """An interval holds the mean effect if the test of that effect accepts it, so only that test is run."""
    print("| Coverage of the mean effect | `mean_difference` | `auto` |")
    for name, (world, effect) in unequal.MEAN_EFFECTS.items():
        rng = np.random.default_rng(seed_of(name))
        pvalues = [world.pvalues_of_effect(rng, effect) for _ in range(runs)]
        print_row(name, np.mean(np.array(pvalues) > 0.05, axis=0).tolist())


def seconds(*arguments: Any, **options: Any) -> float:
    """The processor's time for the quicker of two calls, after one that compiles."""
    times = []
    for _ in range(3):
        start = time.process_time()
        art.randomization_test(*arguments, method="natural", rng=1, n_jobs=1, progress=False, **options)
        times.append(time.process_time() - start)
    return min(times[1:])


def cost(_: int) -> None:
    print("| Job | `f`, seconds | `auto`, seconds | Ratio |")
    many = f"y ~ Outcome()\narm ~ Categorical({list(range(300))})"
    for name, text, formula, n, copies in [
        ("Thompson row by row", THOMPSON, "y ~ arm", 1000, 9999),
        ("Thompson in batches of 100", batched(100), "y ~ arm", 1000, 9999),
        ("Thompson in batches of 20,000", batched(20_000), "y ~ arm", 1_000_000, 9999),
        ("15 even arms", EVEN, "y ~ arm", 2000, 9999),
        ("300 even arms", many, "y ~ arm", 30_000, 99),
        ("An interaction", batched(100), "y ~ arm * I(t > 500)", 1000, 9999),
        ("A continuous target", "y ~ Outcome()\narm ~ Normal(0, 1)", "y ~ arm", 2000, 1999),
    ]:
        design = art.parse(text)
        log = art.simulate(
            design, lambda rows, rng, n=n: rng.random(len(rows)) < 0.3 + 0.4 * rows.t / n, n, rng=1
        )
        f, auto = (seconds(formula, log, design, n_resamples=copies, statistic=x) for x in ("f", "auto"))
        print_row(f"{name}, n = {n:,}, B = {copies:,}", [f, auto, auto / f])


if __name__ == "__main__":
    warnings.simplefilter("ignore", art.ArtWarning)
    for study in (power, spreads, stages, intervals, cost):
        if sys.argv[1:2] in ([], [study.__name__]):
            study(int(sys.argv[2]) if sys.argv[2:] else 1000)
