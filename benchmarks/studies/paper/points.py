"""Every point that the reproduction measures, most important first."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

from benchmarks.studies.paper import known
from benchmarks.studies.paper.settings import Point, Simulated, arms, conjoint, limit, ono_burden

SIGNALS, ARM_COUNTS = (2, 4, 6, 8, 10, 12, 14), (5, 10, 15, 20, 30, 50)
EPSILONS, T0S = (0.1, 0.3, 0.5, 0.7, 0.9), (0.25, math.log(2), 1.5, 2.5, 4)
SIZES, CONJOINT_DESIGNS = (450, 600, 750, 1000, 1300), ("iid", 0.25, 0.5, 0.75)
CURVES = {"lasso": ((0.6, 0.9), (0, 0.3, 0.6, 0.9, 1.2)), "f": ((0.2, 0.4), (0, 0.1, 0.2, 0.3, 0.4))}
"""For each statistic, the effects of the left panel and the main effects along the right."""
GROWING_SIZES = (30, 125, 500, 2000, 8000)

_KNOWN = [
    *(known.LIMITS + known.FINITE + known.CONJOINT_F + known.DRIFT),
    *(known.TABLE_ONE_F + known.TABLE_ONE_LASSO + known.CONJOINT_LASSO),
]
_BY_NAME = {row.point.name: row.point for row in _KNOWN}


def _once(point: Point) -> Point:
    """A point with a known figure is measured once, with the care that the comparison needs."""
    return _BY_NAME.get(point.name, point)


def limit_point(design: str, count: int, h0: float, **staging: float) -> Point:
    return _once(limit(design, count, h0, **staging))


def curve_point(design: str | float, statistic: str, world: tuple[float, float], n: int) -> Point:
    experiments, copies = (100, 99) if statistic == "lasso" else (200, 300)
    return _once(conjoint(design, statistic, world, n, experiments=experiments, copies=copies))


_CAREFUL = {"experiments": 2000, "copies": 299}

BEATING: list[tuple[str, str, Point, Simulated, Simulated]] = [
    (
        "Normal means, 15 arms, h₀ = 10, n = 2,000",
        "recommended_arms",
        arms("two_stage"),
        arms("recommended", statistic="max_z", **_CAREFUL),
        arms("recommended", statistic="max_z", world="no effect", **_CAREFUL),
    ),
    (
        "Conjoint, main effect 0.3, n = 1,000",
        "recommended_conjoint",
        conjoint(0.5, "f", (0.3, 0)),
        conjoint("recommended", "f", (0.3, 0), **_CAREFUL),
        conjoint("recommended", "f", (0, 0), **_CAREFUL),
    ),
    *(
        (
            f"Ono–Burden{label}, n = 3,000, α = 0.1",
            "recommended_two_levels",
            ono_burden(0.5, "lasso", 3000, repeats=repeats),
            ono_burden("recommended", "f", 3000, repeats=repeats, **_CAREFUL),
            ono_burden("recommended", "f", 3000, repeats=repeats, null=True, **_CAREFUL),
        )
        for label, repeats in (("", 1), (" 20 times over", 20))
    ),
]
"""The setting, our design, the paper's design as we measure it, ours, and our null."""


def with_auto(point: Simulated) -> Simulated:
    return replace(point, name=f"{point.name}, but auto_pooled", statistic="auto_pooled")


_ARM_CHOICES = (
    *(("iid", statistic) for statistic in ("f", "max_z", "auto_pooled")),
    *(("recommended", statistic) for statistic in ("max_z", "auto_pooled")),
    ("either_way", "auto_pooled"),
)
_CONJOINT_CHOICES = tuple(itertools.product(("iid", "recommended"), ("y ~ X", "y ~ X * Z")))
_BY_NAME |= {point.name: point for row in BEATING for point in row[3:]}
_BY_NAME[arms("recommended", statistic="auto_pooled").name] = with_auto(BEATING[0][3])

ARM_TRADE_OFFS = {
    world: {
        f"{design}, `{statistic}`": _once(arms(design, statistic=statistic, world=world, copies=299))
        for design, statistic in _ARM_CHOICES
    }
    for world in ("one arm", "dense", "one arm worse", "no effect")
}
CONJOINT_TRADE_OFFS = {
    label: {
        f"{design}, `{formula}`": _once(conjoint(design, "auto_pooled", world, formula=formula, copies=299))
        for design, formula in _CONJOINT_CHOICES
    }
    for label, world in {
        "one level": (0.3, 0),
        "dense": "dense",
        "only an interaction": "only an interaction",
    }.items()
}


def everything() -> list[Point]:
    grid = itertools.product(("iid", "oracle", "two_stage"), ARM_COUNTS, SIGNALS)
    staged = itertools.product((6, 10, 14), EPSILONS, T0S)
    points = [
        *(row.point for row in _KNOWN if row not in known.CONJOINT_LASSO),
        *(point for row in BEATING for point in (*row[2:], with_auto(row[3]))),
        *(row.point for row in known.CONJOINT_LASSO),
        *(
            p
            for table in (ARM_TRADE_OFFS, CONJOINT_TRADE_OFFS)
            for row in table.values()
            for p in row.values()
        ),
        *(arms(design, n=n) for n in GROWING_SIZES for design in ("iid", "two_stage")),
        *(limit_point(*cell) for cell in grid),
        *(limit_point("two_stage", 15, h0, epsilon=epsilon, t0=t0) for h0, epsilon, t0 in staged),
    ]
    for statistic in ("f", "lasso"):
        world, mains = CURVES[statistic]
        for design in CONJOINT_DESIGNS:
            points += [curve_point(design, statistic, (main, 0), 1000) for main in mains]
            points += [curve_point(design, statistic, world, n) for n in SIZES]
    first: dict[str, Point] = {}
    for point in points:
        first.setdefault(point.name, point)
    return list(first.values())
