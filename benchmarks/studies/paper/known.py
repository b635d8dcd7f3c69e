"""The points that have a figure to compare with: the paper's, or an independent implementation's."""

from __future__ import annotations

import math
from dataclasses import dataclass

from benchmarks.studies.paper.settings import Point, arms, conjoint, drifting, limit, ono_burden


@dataclass(frozen=True)
class Known:
    labels: tuple[str, ...]
    point: Point
    paper: float | None
    independent: float
    independent_se: float


def _binomial(power: float, experiments: int) -> tuple[float, float]:
    return power, math.sqrt(power * (1 - power) / experiments)


_NORMAL_MEANS_SE = 0.008
"""Only this upper bound is known."""

LIMITS = [
    Known(
        (str(h0), design.replace("_", "-")),
        limit(design, 15, h0, draws=400_000),
        None,
        power,
        _NORMAL_MEANS_SE,
    )
    for h0, powers in {6: (0.145, 0.210, 0.166), 10: (0.433, 0.454, 0.544), 14: (0.788, 0.799, 0.870)}.items()
    for design, power in zip(("iid", "oracle", "two_stage"), powers, strict=True)
]

FINITE = [
    Known((str(h0), design.replace("_", "-")), arms(design, h0), None, power, _NORMAL_MEANS_SE)
    for h0, powers in {6: (0.145, 0.154), 10: (0.410, 0.532), 14: (0.782, 0.870)}.items()
    for design, power in zip(("iid", "two_stage"), powers, strict=True)
]

DRIFT = [Known(("Thompson, 10 batches of 50",), drifting(), None, *_binomial(0.057, 1500))]


def _conjoint_pair(
    statistic: str,
    world: tuple[float, float],
    epsilon: float,
    paper: tuple[float | None, float | None],
    independent: tuple[float, float],
) -> list[Known]:
    experiments, copies = (1000, 300) if paper[0] else (600, 99)
    return [
        Known(
            (statistic, f"{world[0]:g}", f"{world[1]:g}", design if design == "iid" else f"ε = {design}"),
            conjoint(design, statistic, world, experiments=experiments, copies=copies),
            quoted,
            *_binomial(power, 600 if statistic == "lasso" else 2000),
        )
        for design, quoted, power in zip(("iid", epsilon), paper, independent, strict=True)
    ]


CONJOINT_F = [
    *_conjoint_pair("f", (0.2, 0.4), 0.25, (0.64, 0.72), (0.660, 0.722)),
    *_conjoint_pair("f", (0.3, 0), 0.5, (0.65, 0.73), (0.645, 0.673)),
]

CONJOINT_LASSO = [
    *_conjoint_pair("lasso", (0.45, 0), 0.5, (None, None), (0.480, 0.575)),
    *_conjoint_pair("lasso", (0.6, 0.9), 0.5, (0.59, 0.675), (0.990, 0.995)),
    *_conjoint_pair("lasso", (1.2, 0), 0.5, (0.57, 0.81), (0.995, 0.997)),
]


def _table_one(
    statistic: str, rows: dict[int, tuple[float | None, float | None, float, float]]
) -> list[Known]:
    return [
        Known((statistic, f"{n:,}", label), ono_burden(design, statistic, n), quoted, *_binomial(power, 1000))
        for n, row in rows.items()
        for (design, label), quoted, power in zip(
            (("iid", "iid"), (0.5, "ε = 0.5")), row[:2], row[2:], strict=True
        )
    ]


TABLE_ONE_LASSO = _table_one(
    "lasso",
    {
        500: (0.13, 0.14, 0.150, 0.143),
        1000: (0.14, 0.17, 0.159, 0.162),
        2000: (0.24, 0.30, 0.171, 0.187),
        3000: (0.31, 0.40, 0.183, 0.190),
    },
)

TABLE_ONE_F = _table_one(
    "f",
    {
        500: (None, None, 0.209, 0.166),
        1000: (None, None, 0.260, 0.272),
        2000: (None, None, 0.414, 0.403),
        3000: (None, None, 0.603, 0.539),
    },
)
