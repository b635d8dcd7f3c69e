"""Running the estimator on one outcome, for every target and subgroup."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from artstat.errors import DataError
from artstat.estimation.anytime import EveryLook, OneLook
from artstat.estimation.dispersion import Dispersion
from artstat.estimation.estimate import Estimate
from artstat.estimation.fitted import FittedLines
from artstat.estimation.hazards import Hazards
from artstat.estimation.joint import contenders
from artstat.estimation.metrics import Metric
from artstat.estimation.on_scale import Inverted, Linear, OneSided
from artstat.estimation.pooling import Lines
from artstat.estimation.record import Answer
from artstat.estimation.sample import Sample
from artstat.estimation.scales import HAZARD_RATIO, Ratio
from artstat.estimation.scores import Contrast, Scores
from artstat.estimation.subgroups import Subgroups
from artstat.estimation.target import Target

_CLEARLY_POSITIVE = 1e-6  # the p-value of a mean that is five standard errors above 0


@dataclass(frozen=True)
class Row:
    metric: Metric
    target: Target
    subgroup: int
    policy: int
    """Its place in the target's `rules`."""
    reference: int | None
    """None for a mean."""
    answer: Answer
    count: int
    """Of the rows that had the level, or one that the policy could have given them."""
    compared_means: tuple[float, float] = (math.nan, math.nan)
    """The policy's and the reference's, in the user's units."""
    row_weights: Callable[[], np.ndarray] | None = None
    """For an effect, as in `Contrast`. A simulation needs them to know the true value."""
    level_weights: Callable[[], np.ndarray] | None = None
    """Likewise. A report draws its survival curves with them."""
    risk_strata: Callable[[], np.ndarray] | None = None
    """Likewise."""
    events: tuple[int, ...] = ()
    """Of a survival outcome: those of the policy's rows, and then of the reference's, that count in it."""


@dataclass
class Findings:
    """For one outcome."""

    metric: Metric
    sample: Sample
    targets: list[Target]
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
    metric: Metric,
    sample: Sample,
    targets: list[Target],
    subgroups: Subgroups,
    references: dict[str, int] | None,
    alpha: float,
    anytime: bool,
) -> Findings:
    """Effects against these `references`, or with none, means. The rows come in the order of the targets."""
    found = Findings(metric, sample, targets)
    for target in targets:
        _refuse_zero_denominator(metric, sample, target)
    whole_dispersion = functools.cache(lambda: Dispersion.of_whole(sample))

    # All targets share their lines, so that their errors can be compared row by row.
    keys = [*sample.keys, *(key for target in targets for key in target.keys)]
    numbers = np.resize(subgroups.numbers, len(sample.used))
    for subgroup in range(len(subgroups.values)):
        chosen = sample.used & (numbers == subgroup)
        lines = Lines.of(sample, chosen, keys, subgroup) if chosen.any() else None
        is_subgroup = not np.array_equal(chosen, sample.used)
        for target in targets:
            scores = None
            looks = OneLook()
            if lines is not None:
                fitted = FittedLines.of(target, lines, chosen, whole_dispersion if is_subgroup else None)
                scores = (Hazards if metric.scale is HAZARD_RATIO else Scores)(fitted, is_subgroup)
                if anytime:
                    looks = EveryLook.of(target.planned_rows, len(target.variable.levels), sample, chosen)
            maker = _RowMaker(metric, sample, target, subgroup, scores, looks)
            _add(found, maker, None if references is None else references[target.name], alpha)

    order = [target.name for target in targets]
    found.rows.sort(key=lambda row: order.index(row.target.name))
    found.best = dict(sorted(found.best.items(), key=lambda item: order.index(item[0][0])))
    return found


def _refuse_zero_denominator(metric: Metric, sample: Sample, target: Target) -> None:
    if sample.per is None:
        return
    level = target.level[sample.used]
    n_levels = len(target.variable.levels)
    counts = np.bincount(level, minlength=n_levels)
    totals = np.bincount(level, sample.per[sample.used], n_levels)
    for rule in target.rules:
        levels = list(rule.shares)
        if counts[levels].any() and not totals[levels].any():
            raise DataError(
                f"{metric.outcome!r} per {metric.per!r} has a denominator of zero: {metric.per!r} is 0 in "
                f"every row with {target.named(levels)}. Estimate the two columns as outcomes of their own."
            )


@dataclass(frozen=True)
class _RowMaker:
    """For one target, in one subgroup. It has no `scores` if it has no outcomes."""

    metric: Metric
    sample: Sample
    target: Target
    subgroup: int
    scores: Scores | None
    looks: OneLook

    def mean(self, policy: int) -> Row:
        estimate = Estimate() if self.scores is None else self.scores.mean(policy)
        shown = Linear(estimate, origin=self.sample.origin, span=self.sample.span)
        row = self._row(policy, None, Answer(estimate, shown, self.looks))
        return replace(row, events=self._events([policy], None))

    def difference(self, policy: int, reference: int) -> Row:
        estimate = Estimate() if self.scores is None else self.scores.difference(policy, reference)
        return self._row(policy, reference, Answer(estimate, Linear(estimate), self.looks))

    def effect(self, policy: int, reference: int) -> Row:
        metric = self.metric
        contrast = Contrast(Estimate())
        if self.scores is not None:
            contrast = self.scores.contrast(policy, reference, with_means=isinstance(metric.scale, Ratio))
        answer = Answer(
            contrast.difference, self._on_scale(contrast), self.looks, metric.limit, metric.direction
        )
        level_mean, reference_mean = (
            self.sample.span * self.sample.from_zero(value) for value in contrast.values
        )
        row = self._row(policy, reference, answer)
        return replace(
            row,
            compared_means=(level_mean, reference_mean),
            row_weights=contrast.row_weights,
            level_weights=contrast.level_weights,
            risk_strata=contrast.risk_strata,
            events=self._events([policy, reference], contrast.row_weights),
        )

    def _events(self, policies: list[int], row_weights: Callable[[], np.ndarray] | None) -> tuple[int, ...]:
        if self.sample.survival is None:
            return ()
        if self.scores is None:
            return (0,) * len(policies)
        events = self.sample.events
        if row_weights is not None:
            events = events & (row_weights() > 0)
        return tuple(int((events & self.scores.had_level_of(policy)).sum()) for policy in policies)

    def _row(self, policy: int, reference: int | None, answer: Answer) -> Row:
        count = 0 if self.scores is None else int(self.scores.counts[policy])
        return Row(self.metric, self.target, self.subgroup, policy, reference, answer, count)

    def _on_scale(self, contrast: Contrast) -> Linear | Inverted | OneSided:
        scale = self.metric.scale
        if scale is HAZARD_RATIO:
            return contrast.one_sided or Linear(contrast.difference, scale)
        if not isinstance(scale, Ratio):
            return Linear(contrast.difference, span=self.sample.span)
        if contrast.difference.is_exact:
            return Linear(contrast.difference, scale)
        if contrast.means is None or any(math.isnan(mean.value) for mean in contrast.means):
            return Linear(Estimate(), scale)
        for mean in contrast.means:
            self._refuse_if_maybe_negative(replace(mean, value=self.sample.from_zero(mean.value)))
        level_mean, reference_mean = map(self.sample.from_zero, contrast.values)
        return Inverted(scale, contrast.difference, contrast.means, (level_mean, reference_mean))

    def _refuse_if_maybe_negative(self, mean: Estimate) -> None:
        """A few refunds are no reason to refuse a lift in revenue."""
        row = self.sample.first_negative
        if row is None or (mean.value > 0 and mean.pvalue < _CLEARLY_POSITIVE):
            return
        raise DataError(
            f"A {self.metric.scale.name} needs positive means, and those of {self.metric.outcome!r} may be "
            f"negative: it is below 0 in {self.target.log.where(row)}, and not clearly above 0 on average. "
            'Use scale="difference" for it.'
        )


def _add(found: Findings, maker: _RowMaker, reference: int | None, alpha: float) -> None:
    target = maker.target
    scores = maker.scores
    names = [rule.name for rule in target.rules]
    policies = range(len(names))
    if reference is None:
        found.rows += map(maker.mean, policies)
    else:
        found.rows += [maker.effect(policy, reference) for policy in policies if policy != reference]
    found.best[target.name, maker.subgroup] = names
    if scores is None or not scores.has_mean.any():
        return
    found.leaves_out_rows |= scores.leaves_out_rows
    has_estimate = any(row.answer.is_known for row in found.rows[-len(names) :])
    if reference is None and target.method == "martingale" and has_estimate:
        ends = [*found.rows_behind_means.get(target.name, ()), *scores.rows_behind_means()]
        found.rows_behind_means[target.name] = min(ends), max(ends)
    base = int(np.flatnonzero(scores.has_mean)[0]) if reference is None else reference
    found.contrasts += [maker.difference(policy, base) for policy in policies if policy != base]
    in_the_running = contenders(scores, maker.looks, alpha, found.metric.direction)
    found.best[target.name, maker.subgroup] = [names[policy] for policy in in_the_running]
