"""How the rows were allocated, and how they turned out, in each stretch of the log."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from artstat.data.log import Log
from artstat.display import plots
from artstat.language.formula import left_side
from artstat.model_frame.model import NoOutcomes
from artstat.reporting.wording import shortened
from artstat.study.question import Question

# These limits keep a plot legible at the width of a page.
_MOST_STRETCHES = 25
_USUAL_STRETCHES = 10
_MOST_LEVELS = 80
_LEGEND_CHARACTERS = 60
_TARGET_CHARACTERS = 22
_LEVEL_CHARACTERS = 30

_LEGEND_KEY_CHARACTERS = 7
"""The room in a legend for an entry's mark, and for the gap after the entry."""
_MARKERS = "os^Dv<>PXp"
"""One for each colour of the cycle in svg.py."""


class TargetLevel(NamedTuple):
    target: str
    level: str


class _Outcomes(NamedTuple):
    values: np.ndarray
    """Each row's outcome, or its event. It is NaN where it is missing."""
    label: str
    times: np.ndarray | None = None
    """For survival, how long each row was followed."""


@dataclass(frozen=True)
class AllocationTimeline:
    """Each array but `bounds` has a row for each of the `levels`, and a column for each stretch."""

    levels: list[TargetLevel]
    bounds: np.ndarray
    """The first row of each stretch, and then the number of rows."""
    by_batch: bool
    """Whether the stretches are the design's batches."""
    counts: np.ndarray
    even_counts: np.ndarray
    """What each count would be under even shares."""
    answered: np.ndarray
    """The counts of rows that have an outcome."""
    totals: np.ndarray
    """The sums of those outcomes, or for survival, the events."""
    follow_up: np.ndarray | None
    """For survival, the sums of those rows' times."""
    outcome_label: str
    is_paired: bool
    left_out: int
    """The number of levels that there is no room for, which are the least used."""

    @classmethod
    def of(cls, question: Question, targets: tuple[str, ...]) -> AllocationTimeline:
        log = question.log
        outcomes = _outcomes(question, targets)
        bounds, by_batch = _stretches(log)
        n_stretches = len(bounds) - 1
        stretch_of_row = np.repeat(np.arange(n_stretches), np.diff(bounds))

        levels: list[TargetLevel] = []
        counts = []
        even_counts = []
        answered = []
        totals = []
        follow_up = []
        for target in targets:
            names, codes = _levels_and_codes(log, target)
            levels += [TargetLevel(target, name) for name in names]
            shape = (len(names), n_stretches)
            # A pair has two codes for each row, so `resize` repeats the row's stretch and its outcome.
            cells = codes * n_stretches + np.resize(stretch_of_row, len(codes))
            values = np.resize(outcomes.values, len(codes))
            own_counts = _sums_by_cell(cells, None, shape)
            counts.append(own_counts.astype(float))
            even_counts.append(np.broadcast_to(own_counts.mean(axis=0), shape))
            answered.append(_sums_by_cell(cells, ~np.isnan(values), shape))
            totals.append(_sums_by_cell(cells, np.nan_to_num(values), shape))
            if outcomes.times is not None:
                follow_up.append(_sums_by_cell(cells, np.resize(outcomes.times, len(codes)), shape))

        most_used_first = np.argsort(-np.vstack(counts).sum(axis=1), kind="stable")
        kept = np.sort(most_used_first[:_MOST_LEVELS])
        return cls(
            levels=[levels[row] for row in kept],
            bounds=bounds,
            by_batch=by_batch,
            counts=np.vstack(counts)[kept],
            even_counts=np.vstack(even_counts)[kept],
            answered=np.vstack(answered)[kept],
            totals=np.vstack(totals)[kept],
            follow_up=np.vstack(follow_up)[kept] if follow_up else None,
            outcome_label=outcomes.label,
            is_paired=any(target in log.blueprint.pairs for target in targets),
            left_out=len(levels) - len(kept),
        )

    @property
    def is_small(self) -> bool:
        """Whether each level can have a colour of its own. If not, the plots are heat maps."""
        targets = {row.target for row in self.levels}
        return len(targets) == 1 and len(self.levels) <= len(_MARKERS)

    @property
    def _names(self) -> list[str]:
        return [row.level for row in self.levels]

    @property
    def _units(self) -> str:
        return "profiles" if self.is_paired else "rows"

    @property
    def _denominators(self) -> np.ndarray:
        """What the `totals` are per."""
        return self.answered if self.follow_up is None else self.follow_up

    @property
    def has_outcomes(self) -> bool:
        return bool((self._denominators > 0).any())

    def table(self) -> pd.DataFrame:
        """Each level's counts, and its average outcome or its events, over the whole log."""
        answered = self.answered.sum(axis=1).astype(int)
        totals = self.totals.sum(axis=1)
        counts = {"level": self._names, self._units: self.counts.sum(axis=1).astype(int)}
        if self.follow_up is None:
            return pd.DataFrame(
                counts | {"with an outcome": answered, "plain average": _means(totals, answered)}
            )
        events = totals.astype(int)
        return pd.DataFrame(
            counts
            | {"events": events, "censored": answered - events, "total follow-up": self.follow_up.sum(axis=1)}
        )

    def plot_shares(self) -> Any:
        if not self.is_small:
            label = "share, as a multiple of an even one"
            return self._heat_map(self.counts / self.even_counts, label, middle=1.0, lowest=0.0)
        ax = plots.axes()
        tops = (self.counts / self.counts.sum(axis=0)).cumsum(axis=0)
        bottom = 0
        for name, top in zip(self._names, tops, strict=True):
            label = plots.wrapped(name, _LEGEND_CHARACTERS)
            ax.stairs(top, self.bounds, baseline=bottom, fill=True, label=label)
            bottom = top
        ax.set(ylim=(0, 1), ylabel=f"share of the {self._units}")
        self._add_time_axis(ax)
        self._add_legend(ax)
        return ax

    def plot_outcomes(self) -> Any:
        means = _means(self.totals, self._denominators)
        if not self.is_small:
            return self._heat_map(
                means, self.outcome_label, middle=self.totals.sum() / self._denominators.sum()
            )
        ax = plots.axes()
        middles = (self.bounds[1:] + self.bounds[:-1]) / 2
        areas = 8 + 52 * self.answered / self.answered.max()  # from 8 to 60 square points
        for row, name in enumerate(self._names):
            colour = f"C{row}"
            label = plots.wrapped(name, _LEGEND_CHARACTERS)
            ax.plot(middles, means[row], color=colour, linewidth=1, alpha=0.5)
            ax.scatter(
                middles, means[row], areas[row], color=colour, marker=_MARKERS[row], linewidths=0, label=label
            )
        ax.set_ylabel(plots.literal(self.outcome_label))
        self._add_time_axis(ax)
        self._add_legend(ax)
        return ax

    def _add_time_axis(self, ax: Any) -> None:
        ax.set(xlim=(0, self.bounds[-1]), xlabel="tasks assigned" if self.is_paired else "rows assigned")
        ax.xaxis.get_major_locator().set_params(integer=True, nbins=6)
        ax.xaxis.set_major_formatter("{x:,.0f}")

    def _add_legend(self, ax: Any) -> None:
        """It goes above the plot, in as many columns as fit, and the figure grows to hold it."""
        lengths = [len(name) for name in self._names]
        columns_that_fit = _LEGEND_CHARACTERS // (max(lengths) + _LEGEND_KEY_CHARACTERS)
        columns = max(1, min(len(lengths), columns_that_fit))
        wrapped_lines = sum(length // _LEGEND_CHARACTERS for length in lengths)
        lines = math.ceil(len(lengths) / columns) + wrapped_lines
        ax.figure.set_figheight(3.0 + 0.24 * lines)  # inches for the plot, and for each line
        ax.legend(
            frameon=False,
            ncols=columns,
            handlelength=1,
            columnspacing=1.2,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            borderaxespad=0.2,
        )

    def _heat_map(self, values: np.ndarray, label: str, middle: float, lowest: float | None = None) -> Any:
        from matplotlib import colormaps

        n_levels = len(self.levels)
        ax = plots.axes(None, 1.5 + 0.18 * n_levels)  # inches for the margins, and for each level
        edges = np.arange(n_levels + 1)
        shades = colormaps["RdBu"].resampled(11).with_extremes(bad="0.8")
        scale = _colour_scale(values, middle, lowest)
        mesh = ax.pcolormesh(self.bounds, edges, np.ma.masked_invalid(values), cmap=shades, norm=scale)
        for row in range(1, n_levels):
            if self.levels[row].target != self.levels[row - 1].target:
                ax.axhline(row, color="0.2", linewidth=0.8)
        ax.set_yticks(edges[:-1] + 0.5, [_short_label(row) for row in self.levels], fontsize=9)
        ax.set_ylim(n_levels, 0)
        self._add_time_axis(ax)
        ax.figure.colorbar(mesh, ax=ax, location="top", label=plots.literal(label), fraction=0.04, pad=0.01)
        return ax


def _stretches(log: Log) -> tuple[np.ndarray, bool]:
    """The bounds of the stretches, and whether they are the batches. A short log has one for each row."""
    if log.tie_starts is not None and not log.has_own_order:  # no stretch may split a day of counts
        starts = log.tie_starts[log.tie_starts < log.n_rows]
        step = math.ceil(len(starts) / _MOST_STRETCHES)
        are_batches = step == 1 and log.batch_starts is not None and np.array_equal(starts, log.batch_starts)
        return np.append(starts[::step], log.n_rows), are_batches
    if log.batch_starts is not None and 1 < len(log.batch_starts) <= _MOST_STRETCHES:
        return np.append(log.batch_starts, log.n_rows), True
    count = log.n_rows if log.n_rows <= _MOST_STRETCHES else _USUAL_STRETCHES
    starts = np.arange(count) * log.n_rows // count
    return np.append(starts, log.n_rows), False


def _outcomes(question: Question, targets: tuple[str, ...]) -> _Outcomes:
    """Of all rows, in the subset or not."""
    name = left_side(question.formula.text)
    try:
        model = replace(question, subset=None).model(targets)
    except NoOutcomes:
        missing = np.full(question.log.n_rows, np.nan)
        return _Outcomes(missing, name, np.zeros(len(missing)) if "time" in question.scored else None)
    survival = model.survival
    if survival is None:
        return _Outcomes(model.y, f"mean of {name}")
    events = np.where(survival.is_known, survival.events, np.nan)
    return _Outcomes(events, "events per unit of follow-up", np.where(survival.is_known, survival.times, 0.0))


def _levels_and_codes(log: Log, target: str) -> tuple[list[str], np.ndarray]:
    """A pair's left profiles come first among the codes. A continuous target is cut into thirds."""
    variable = log.blueprint.variables[target]
    values = log.assigned(target)
    if variable.levels:
        codes = np.concatenate(variable.split(values)).astype(np.intp)
        return [str(level) for level in variable.levels], codes
    low, high = np.quantile(values, [1 / 3, 2 / 3])
    thirds = [f"up to {low:.3g}", f"{low:.3g} to {high:.3g}", f"over {high:.3g}"]
    return thirds, np.searchsorted([low, high], values)


def _sums_by_cell(cells: np.ndarray, weights: np.ndarray | None, shape: tuple[int, int]) -> np.ndarray:
    return np.bincount(cells, weights, math.prod(shape)).reshape(shape)


def _means(totals: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """NaN where the count is 0."""
    return totals / np.where(counts > 0, counts, np.nan)


def _colour_scale(values: np.ndarray, middle: float, lowest: float | None) -> Any:
    """White is the `middle`. The scale is symmetric about that, unless no value can be below a `lowest`."""
    from matplotlib import colors

    reach = np.nanmax(np.abs(values - middle))
    if lowest is not None:
        return colors.TwoSlopeNorm(middle, lowest, middle + max(reach, middle - lowest))
    if reach == 0:
        reach = 1.0
    return colors.TwoSlopeNorm(middle, middle - reach, middle + reach)


def _short_label(row: TargetLevel) -> str:
    target = shortened(row.target, _TARGET_CHARACTERS)
    level = shortened(row.level, _LEVEL_CHARACTERS)
    return plots.literal(f"{target}: {level}")
