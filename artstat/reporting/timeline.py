"""How the rows were allocated, and how they turned out, stretch by stretch."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.display import plots
from artstat.language.formula import left_side
from artstat.statistics.model import NoOutcomes
from artstat.study.question import Question

_MOST_STRETCHES, _USUAL_STRETCHES, _MOST_LEVELS, _LINE = 25, 10, 80, 60
_MARKERS = "os^Dv<>PXp"
"""One for each colour of the cycle."""


@dataclass(frozen=True)
class Timeline:
    """The arrays have a row for each level of each target, and a column for each stretch."""

    names: list[tuple[str, str]]
    bounds: np.ndarray
    by_batch: bool
    counts: np.ndarray
    even: np.ndarray
    """What each count would be under even shares."""
    answered: np.ndarray
    totals: np.ndarray
    outcome: str
    """What is averaged."""
    is_paired: bool
    left_out: int
    """The levels that there is no room for, which are the least used."""

    @classmethod
    def of(cls, question: Question, targets: tuple[str, ...]) -> Timeline:
        log, (y, outcome) = question.log, _outcomes(question, targets)
        by_batch = log.batch_starts is not None and 1 < len(log.batch_starts) <= _MOST_STRETCHES
        count = log.n_rows if log.n_rows <= _MOST_STRETCHES else _USUAL_STRETCHES
        starts: Any = log.batch_starts if by_batch else np.arange(count) * log.n_rows // count
        bounds = np.append(starts, log.n_rows)
        stretch = np.repeat(np.arange(len(starts)), np.diff(bounds))
        names, blocks = [], []
        for target in targets:
            levels, codes = _levels(question, target)
            names += [(target, level) for level in levels]
            cells, own = codes * len(starts) + np.resize(stretch, len(codes)), np.resize(y, len(codes))
            sums = [
                np.bincount(cells, weights, len(levels) * len(starts)).reshape(len(levels), -1)
                for weights in (None, ~np.isnan(own), np.nan_to_num(own))
            ]
            blocks.append([sums[0], np.broadcast_to(sums[0].mean(axis=0), sums[0].shape), *sums[1:]])
        counts, even, answered, totals = np.concatenate(blocks, axis=1)
        kept = np.sort(np.argsort(-counts.sum(axis=1), kind="stable")[:_MOST_LEVELS])
        arrays = (counts[kept], even[kept], answered[kept], totals[kept])
        is_paired = any(log.blueprint.variables[target].paired for target in targets)
        shown = [names[row] for row in kept]
        return cls(shown, bounds, by_batch, *arrays, outcome, is_paired, len(names) - len(kept))

    @property
    def is_small(self) -> bool:
        """Whether each level can have a colour of its own."""
        return len({target for target, _ in self.names}) == 1 and len(self.names) <= len(_MARKERS)

    def table(self) -> pd.DataFrame:
        counts, answered = self.counts.sum(axis=1).astype(int), self.answered.sum(axis=1).astype(int)
        return pd.DataFrame(
            {
                "level": [level for _, level in self.names],
                "profiles" if self.is_paired else "rows": counts,
                "with an outcome": answered,
                "plain average": _ratio(self.totals.sum(axis=1), answered),
            }
        )

    def plot_shares(self) -> Any:
        if not self.is_small:
            return self._heat_map(self.counts / self.even, "share, as a multiple of an even one", 1.0, 1.0)
        ax, tops = plots.axes(), (self.counts / self.counts.sum(axis=0)).cumsum(axis=0)
        for (_, level), top, bottom in zip(self.names, tops, [0, *tops], strict=False):
            ax.stairs(top, self.bounds, baseline=bottom, fill=True, label=plots.wrapped(level, _LINE))
        ax.set(ylim=(0, 1), ylabel="share of the " + ("profiles" if self.is_paired else "rows"))
        return self._labelled(ax)

    def plot_outcomes(self) -> Any:
        means = _ratio(self.totals, self.answered)
        if not self.is_small:
            return self._heat_map(means, self.outcome, self.totals.sum() / self.answered.sum(), 0.0)
        ax, middles = plots.axes(), (self.bounds[1:] + self.bounds[:-1]) / 2
        sizes = 8 + 52 * self.answered / self.answered.max()
        for row, (_, level) in enumerate(self.names):
            ax.plot(middles, means[row], color=f"C{row}", linewidth=1, alpha=0.5)
            style = {"color": f"C{row}", "marker": _MARKERS[row], "linewidths": 0}
            ax.scatter(middles, means[row], sizes[row], label=plots.wrapped(level, _LINE), **style)
        ax.set_ylabel(plots.literal(self.outcome))
        return self._labelled(ax)

    def _labelled(self, ax: Any) -> Any:
        self._time_axis(ax)
        longest = max(len(level) for _, level in self.names)
        columns = max(1, min(len(self.names), _LINE // (longest + 7)))
        lines = -(-len(self.names) // columns) + sum(len(level) // _LINE for _, level in self.names)
        ax.figure.set_figheight(3.0 + 0.24 * lines)
        where = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
        ax.legend(frameon=False, ncols=columns, handlelength=1, columnspacing=1.2, **where)
        return ax

    def _time_axis(self, ax: Any) -> None:
        ax.set(xlim=(0, self.bounds[-1]), xlabel=("tasks" if self.is_paired else "rows") + " assigned")
        ax.xaxis.get_major_locator().set_params(integer=True, nbins=6)
        ax.xaxis.set_major_formatter("{x:,.0f}")

    def _heat_map(self, values: np.ndarray, label: str, middle: float, least_reach: float) -> Any:
        from matplotlib import colormaps, colors

        ax, rows = plots.axes(None, 1.5 + 0.18 * len(self.names)), np.arange(len(self.names) + 1)
        reach = max(np.nanmax(np.abs(values - middle)), least_reach) or 1.0
        scale = colors.TwoSlopeNorm(middle, middle - (least_reach or reach), middle + reach)
        shades = colormaps["RdBu"].resampled(11).with_extremes(bad="0.8")
        mesh = ax.pcolormesh(self.bounds, rows, np.ma.masked_invalid(values), cmap=shades, norm=scale)
        targets = [target for target, _ in self.names]
        for row in (row for row in rows[1:-1] if targets[row] != targets[row - 1]):
            ax.axhline(row, color="0.2", linewidth=0.8)
        labels = [plots.literal(f"{_short(target, 22)}: {_short(level, 30)}") for target, level in self.names]
        ax.set_yticks(rows[:-1] + 0.5, labels, fontsize=9)
        ax.set_ylim(len(self.names), 0)
        self._time_axis(ax)
        ax.figure.colorbar(mesh, ax=ax, location="top", label=plots.literal(label), fraction=0.04, pad=0.01)
        return ax


def _short(text: str, most: int) -> str:
    """Its end is kept too, as that is where like names differ."""
    return text if len(text) <= most else f"{text[: most - 9]}…{text[-8:]}"


def _ratio(totals: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return totals / np.where(counts > 0, counts, np.nan)


def _outcomes(question: Question, targets: tuple[str, ...]) -> tuple[np.ndarray, str]:
    name = left_side(question.formula.text)
    try:
        model = replace(question, subset=None).model(targets)
    except NoOutcomes:
        return np.full(question.log.n_rows, np.nan), name
    if model.scored and "time" in model.scored:
        return model.y, "mean log-rank score\n(higher is longer survival)"
    return model.y, f"mean of {name}"


def _levels(question: Question, target: str) -> tuple[list[str], np.ndarray]:
    """A pair's left profiles come first. A continuous target is cut into thirds."""
    variable, values = question.log.blueprint.variables[target], question.log.assigned(target)
    if variable.levels:
        return list(map(str, variable.levels)), np.concatenate(variable.split(values)).astype(np.intp)
    low, high = np.quantile(values, [1 / 3, 2 / 3])
    thirds = [f"up to {low:.3g}", f"{low:.3g} to {high:.3g}", f"over {high:.3g}"]
    return thirds, np.searchsorted([low, high], values)
