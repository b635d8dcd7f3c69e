"""The table of simulated experiments, summed up. Every figure is a mean over its rows.

A column that belongs to one level has the level after its name, as in `share_B`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from artstat.estimation.scales import Ratio, Scale
from artstat.inference.sequential.look_points import EVENTS, ROWS, TIME
from artstat.inference.sequential.looks import Looks
from artstat.planning.endings import look_column

Columns = dict[str, list[Any]]
"""Some experiments' part of the table. From a checkpoint, NaN comes as None and infinity as text."""

EXPECTED = ("rows", "events", "duration", "mean_outcome")
"""The columns that describe a whole experiment. Only `rows` is always there."""
OF_EACH_LEVEL = ("rows", "share", "opened", "dropped", "works", "best", "truth", "estimate", "low", "high")
_TRUE_OR_FALSE = ("rejected", "futile", "ends_early")
_WHOLE = ("block", "look", "rows", "events")
_COLUMN_OF_CLOCK = {ROWS: "rows", EVENTS: "events", TIME: "time"}


class Figure(NamedTuple):
    mean: float
    se: float
    """Its Monte Carlo standard error."""


_NO_FIGURE = Figure(math.nan, math.nan)


def level_column(name: str, level: Any) -> str:
    return f"{name}_{level}"


def experiment_table(groups: Sequence[Columns]) -> pd.DataFrame:
    """Return the groups' rows in one table, with the columns that they all have."""
    table = {}
    for name in groups[-1]:
        if not all(name in group for group in groups):  # an old checkpoint's groups have only a few
            continue
        values = np.concatenate([np.array(group[name], dtype=float) for group in groups])
        if name in _TRUE_OR_FALSE:
            values = values.astype(bool)
        elif name in _WHOLE:
            values = values.astype(np.int64)
        table[name] = values
    return pd.DataFrame(table)


def figure_of(values: Any, experiments: pd.DataFrame) -> Figure:
    """Return the mean of one value for each experiment, over those that have one.

    Experiments are independent, unless the table has a `block`. A user's function draws a block's outcomes
    in one call, and may give them something in common. The error is then no less than that between blocks.
    """
    values = np.asarray(values, dtype=float)
    is_known = ~np.isnan(values)
    count = int(is_known.sum())
    if not count:
        return _NO_FIGURE
    mean = float(values[is_known].mean())
    deviations = values[is_known] - mean
    is_chance = np.isin(values[is_known], (0, 1)).all()
    variance = (mean * (1 - mean) if is_chance else float(np.mean(deviations**2))) / count
    if "block" in experiments:
        _, block = np.unique(experiments["block"].to_numpy()[is_known], return_inverse=True)
        totals = np.bincount(block, deviations)
        if len(totals) > 1:
            variance = max(variance, len(totals) * float(totals.var(ddof=1)) / count**2)
    return Figure(mean, math.sqrt(variance))


def expected_table(experiments: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each of the `EXPECTED` columns that all the experiments have."""
    rows = []
    for name in EXPECTED:
        if name in experiments and experiments[name].notna().all():
            rows.append({"figure": name, **figure_of(experiments[name], experiments)._asdict()})
    return pd.DataFrame(rows)


def stopping_table(experiments: pd.DataFrame, looks: Looks) -> pd.DataFrame:
    """Return a row for each look, with its size, spending and chances to stop. Errors come last."""
    reasons = {"reject": experiments["rejected"]}
    if looks.futility:
        reasons["futile"] = experiments["futile"]
    planned = _COLUMN_OF_CLOCK[looks.clock]

    rows = []
    for number, point in enumerate(looks.at, 1):
        figures = {}
        for name in (*EXPECTED, "spent"):
            column = look_column(number, name)
            if column in experiments and name != planned:
                figures[name] = figure_of(experiments[column], experiments)
        stops_here = experiments["look"] == number
        for reason, applies in reasons.items():
            figures[reason] = figure_of(stops_here & applies, experiments)
        figures["stop"] = figure_of(stops_here, experiments)
        means = {name: figure.mean for name, figure in figures.items()}
        errors = {f"{name}_se": figure.se for name, figure in figures.items()}
        rows.append({planned: point, **means, **errors})
    return pd.DataFrame(rows)


def ahead_table(experiments: pd.DataFrame, levels: Sequence[Any]) -> pd.DataFrame:
    """Return for each level the chance that the test rejects while it is ahead."""
    # A look names no leader among paired profiles, or among very many levels.
    is_unknown = experiments["rejected"].any() and experiments["ahead"].isna().all()
    rows = []
    for code, level in enumerate(levels):
        figure = _NO_FIGURE if is_unknown else figure_of(experiments["ahead"] == code, experiments)
        rows.append({"level": level, "chance": figure.mean, "se": figure.se})
    return pd.DataFrame(rows)


def level_table(
    experiments: pd.DataFrame, levels: Sequence[Any], reference: int, scale: Scale
) -> pd.DataFrame:
    """Return a row for each level, in which each figure is followed by its error."""
    estimates = experiments[[level_column("estimate", level) for level in levels]]
    picks = experiments[[level_column("best", level) for level in levels]]
    # What no experiment could work out is unknown, and is not a chance of 0.
    unknown = []
    if estimates.isna().all(axis=None):
        n_rivals = experiments[[level_column("works", level) for level in levels]].notna().any().sum()
        has_leader = picks.any(axis=None)
        if n_rivals > 1 or not has_leader:
            unknown.append("works")
        if not has_leader:
            unknown.append("best")

    rows = []
    for code, level in enumerate(levels):
        figures = _figures_of_level(experiments, level, scale)
        figures |= dict.fromkeys(unknown, _NO_FIGURE)
        if code == reference:
            figures["estimated"] = _NO_FIGURE
        row = {"level": level}
        for name, figure in figures.items():
            row[name] = figure.mean
            row[f"{name}_se"] = figure.se
        rows.append(row)
    return pd.DataFrame(rows)


def _figures_of_level(experiments: pd.DataFrame, level: Any, scale: Scale) -> dict[str, Figure]:
    own = {name: experiments[level_column(name, level)].to_numpy() for name in OF_EACH_LEVEL}
    values = {name: own[name] for name in ("rows", "share", "opened", "dropped", "works", "best")}

    if np.isnan(own["dropped"]).any():
        values["dropped"] = np.full(len(experiments), np.nan)

    linked = {name: _linked(own[name], scale) for name in ("truth", "estimate", "low", "high")}
    is_estimated = np.isfinite([linked["estimate"], linked["low"], linked["high"]]).all(axis=0)
    truth, estimate, low, high = (
        np.where(is_estimated & np.isfinite(column), column, np.nan) for column in linked.values()
    )
    if np.isnan(truth[is_estimated]).any():  # the experiments that have one may be no fair sample
        truth[:] = np.nan
    values["estimated"] = is_estimated
    values["truth"] = truth
    values["bias"] = estimate - truth
    values["coverage"] = np.where(np.isnan(truth), np.nan, (low <= truth) & (truth <= high))
    values["width"] = high - low

    figures = {name: figure_of(column, experiments) for name, column in values.items()}
    on_link = figures["truth"]
    figures["truth"] = Figure(scale.from_link(on_link.mean), scale.slope(on_link.mean) * on_link.se)
    return figures


def _linked(effects: np.ndarray, scale: Scale) -> np.ndarray:
    """Return differences as they are, and ratios of any kind as their logarithms."""
    if not isinstance(scale, Ratio):
        return effects
    with np.errstate(divide="ignore"):
        return np.log(effects + 1 - scale.no_effect)
