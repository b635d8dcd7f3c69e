"""The points that have a figure to compare with: the paper's, or an independent implementation's."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from benchmarks.studies.paper.settings import Point, arms, conjoint, drifting, limit, ono_burden


@dataclass(frozen=True)
class Known:
    labels: tuple[str, ...]
    point: Point
    paper: float | None
    independent: float | None = None
    independent_se: float = 0.0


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
    statistic: str, world: tuple[float, float], epsilon: float, paper: tuple[float, float]
) -> list[Known]:
    rows = []
    for design, quoted in zip(("iid", epsilon), paper, strict=True):
        labels = (f"{world[0]:g}", f"{world[1]:g}", _label_of(design))
        rows.append(Known(labels, conjoint(design, statistic, world), quoted))
    return rows


def _table_one_pair(statistic: str, n: int, paper: tuple[float | None, float | None]) -> list[Known]:
    rows = []
    for design, quoted in zip(("iid", 0.5), paper, strict=True):
        rows.append(Known((f"{n:,}", _label_of(design)), ono_burden(design, statistic, n), quoted))
    return rows


def _label_of(design: str | float) -> str:
    return "iid" if design == "iid" else f"ε = {design}"


def _with_independent(rows: list[Known], powers: tuple[float, float], experiments: int) -> list[Known]:
    compared = []
    for row, power in zip(rows, powers, strict=True):
        _, error = _binomial(power, experiments)
        compared.append(replace(row, independent=power, independent_se=error))
    return compared


CONJOINT_F = [
    *_with_independent(_conjoint_pair("f", (0.2, 0.4), 0.25, (0.64, 0.72)), (0.660, 0.722), 2000),
    *_with_independent(_conjoint_pair("f", (0.3, 0), 0.5, (0.65, 0.73)), (0.645, 0.673), 2000),
]

TABLE_ONE_F = [
    *_with_independent(_table_one_pair("f", 500, (None, None)), (0.209, 0.166), 1000),
    *_with_independent(_table_one_pair("f", 1000, (None, None)), (0.260, 0.272), 1000),
    *_with_independent(_table_one_pair("f", 2000, (None, None)), (0.414, 0.403), 1000),
    *_with_independent(_table_one_pair("f", 3000, (None, None)), (0.603, 0.539), 1000),
]


def _again(row: Known) -> Known:
    """Other experiments in the same setting, and more of them, to measure a small gain."""
    point = replace(row.point, name=f"{row.point.name}, again", experiments=2000, copies=99)
    return replace(row, point=point)


# The independent implementation's lasso has the first level as its baseline, so its figures don't apply.
CONJOINT_LASSO = [
    *_conjoint_pair("lasso", (0.6, 0.9), 0.5, (0.59, 0.675)),
    *map(_again, _conjoint_pair("lasso", (0.6, 0.9), 0.5, (0.59, 0.675))),
    *_conjoint_pair("lasso", (1.2, 0), 0.5, (0.57, 0.81)),
]

TABLE_ONE_LASSO = [
    *_table_one_pair("lasso", 500, (0.13, 0.14)),
    *_table_one_pair("lasso", 1000, (0.14, 0.17)),
    *_table_one_pair("lasso", 2000, (0.24, 0.30)),
    *_table_one_pair("lasso", 3000, (0.31, 0.40)),
]
