"""Running the estimator for every target and subgroup."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from artstat.estimation.anytime import EveryLook, OneLook
from artstat.estimation.dispersion import Dispersion, Outcomes
from artstat.estimation.estimate import Estimate
from artstat.estimation.joint import contenders
from artstat.estimation.pooling import Lines
from artstat.estimation.scores import Scores
from artstat.estimation.subgroups import Subgroups
from artstat.estimation.target import Target


@dataclass(frozen=True)
class Row:
    target: Target
    subgroup: int
    level: int
    reference: int | None
    """None for a mean."""
    estimate: Estimate
    count: int
    """Of the rows that had the level."""
    looks: OneLook


@dataclass
class Findings:
    outcomes: Outcomes
    rows: list[Row] = field(default_factory=list)
    contrasts: list[Row] = field(default_factory=list)
    """The effects that are all 0 if no level makes a difference."""
    best: dict[tuple[str, int], list[Any]] = field(default_factory=dict)
    """By target and subgroup."""
    leaves_out_rows: bool = False
    """Whether some estimate is only of the rows that were open to its levels."""
    rows_behind_means: dict[str, tuple[int, int]] = field(default_factory=dict)
    """By target, over all its subgroups."""


def find(
    targets: list[Target],
    subgroups: Subgroups,
    used: np.ndarray,
    references: dict[str, int] | None,
    alpha: float,
    anytime: bool,
    planned_rows: int | None,
) -> Findings:
    """Effects against these `references`, or with none, means. The rows come in the order of the targets."""
    found = Findings(Outcomes.of(targets[0].model.y, used))
    outcomes = found.outcomes

    @functools.cache
    def whole_dispersion() -> Dispersion:
        whole = Lines.of(outcomes.y, used, [])
        rows = whole.count[0]
        return Dispersion.of(whole, np.zeros(1, int), np.zeros(1), rows - 1, rows, outcomes.is_binary)

    # All targets share their lines, so that their errors can be compared row by row.
    keys = [key for target in targets for key in target.keys]
    numbers = np.resize(subgroups.numbers, len(used))
    for subgroup in range(len(subgroups.values)):
        chosen = used & (numbers == subgroup)
        lines = Lines.of(outcomes.y, chosen, keys) if chosen.any() else None
        wider = None if np.array_equal(chosen, used) else whole_dispersion
        for target in targets:
            scores = None if lines is None else Scores(target, outcomes, lines, chosen, subgroup, wider)
            looks = OneLook()
            if anytime and scores is not None:
                n_levels = len(target.variable.levels)
                looks = EveryLook.of(planned_rows, n_levels, outcomes.y[chosen], outcomes.is_rate)
            reference = None if references is None else references[target.name]
            _add(found, target, subgroup, scores, reference, looks, alpha)

    order = [target.name for target in targets]
    found.rows.sort(key=lambda row: order.index(row.target.name))
    found.best = dict(sorted(found.best.items(), key=lambda item: order.index(item[0][0])))
    return found


def _add(
    found: Findings,
    target: Target,
    subgroup: int,
    scores: Scores | None,
    reference: int | None,
    looks: OneLook,
    alpha: float,
) -> None:
    """One target's levels, in one subgroup. It has no `scores` if it has no outcomes."""
    levels = target.variable.levels

    def row(level: int, against: int | None) -> Row:
        if scores is None:
            return Row(target, subgroup, level, against, Estimate(), 0, looks)
        estimate = scores.mean(level) if against is None else scores.effect(level, against)
        return Row(target, subgroup, level, against, estimate, int(scores.counts[level]), looks)

    found.rows += [row(level, reference) for level in range(len(levels)) if level != reference]
    found.best[target.name, subgroup] = list(levels)
    if scores is None:
        return
    found.leaves_out_rows |= scores.leaves_out_rows
    if reference is None and target.method == "martingale":
        ends = [*found.rows_behind_means.get(target.name, ()), *scores.rows_behind_means()]
        found.rows_behind_means[target.name] = min(ends), max(ends)
    base = int(np.flatnonzero(scores.counts)[0]) if reference is None else reference
    found.contrasts += [row(level, base) for level in range(len(levels)) if level != base]
    found.best[target.name, subgroup] = [levels[code] for code in contenders(scores, looks, alpha)]
