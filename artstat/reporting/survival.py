"""The survival curves of a report, with their numbers at risk.

Where shares changed over time, a level's plain curve is of other patients than its reference's. So each
comparison then has its own panel, whose two curves weigh the rows as its estimate does.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.display import plots
from artstat.estimation.findings import Findings, Row
from artstat.estimation.subgroups import Subgroups
from artstat.model_frame.curves import Curve, at_risk_on
from artstat.reporting.wording import shortened

# These limits keep the page short, and a plot legible on a phone.
_MOST_PANELS = 8
_MOST_CURVES = 6
_MOST_STEPS = 400
_MOST_TICKS = 6
_NAME_CHARACTERS = 18

_WIDTH_INCHES = 5.4
_CURVES_INCHES = 3.0
_LINE_INCHES = 0.21
_POINTS_PER_INCH = 72
_LINE_STYLES = ("-", "--", "-.", ":")
"""They tell the curves apart without their colours."""
_ROUNDING = 1e-9


@dataclass(frozen=True)
class LevelRows:
    """The rows behind one curve."""

    name: str
    code: int
    times: np.ndarray
    events: np.ndarray
    weights: np.ndarray

    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """The curve's corners, up to the end of follow-up. A long one keeps evenly spaced corners."""
        curve = Curve.of(self.times, self.events, self.weights)
        times = np.concatenate([[min(self.times.min(), 0)], curve.times, [self.times.max()]])
        heights = np.append(curve.heights, curve.heights[-1])
        kept = np.unique(np.linspace(0, len(times) - 1, min(len(times), _MOST_STEPS)).round().astype(int))
        return times[kept], heights[kept]

    def is_same_as(self, other: LevelRows) -> bool:
        arrays = [(self.times, other.times), (self.events, other.events), (self.weights, other.weights)]
        return self.name == other.name and all(np.array_equal(*pair) for pair in arrays)

    def at_risk(self, times: np.ndarray) -> list[int]:
        return at_risk_on(times, self.times, np.ones(len(self.times))).astype(int).tolist()


@dataclass(frozen=True)
class CurvePanel:
    whose: list[str]
    """Its outcome, target and subgroup, as far as they tell it from the others."""
    levels: list[LevelRows]
    horizon: float | None
    is_plain: bool
    """Whether its curves count every row of their levels, and all alike."""

    @property
    def caption(self) -> str:
        whose = f"{', '.join(self.whose)}: " if self.whose else ""
        events = "; ".join(
            f"{level.name}, {int(level.events.sum()):,} in {len(level.times):,} rows" for level in self.levels
        )
        text = f"{whose}Kaplan–Meier curves."
        if not self.is_plain:
            reference, level = self.levels
            text = (
                f"{whose}Kaplan–Meier curves of {level.name} and {reference.name}, for the rows on which "
                "the two are compared. They are weighted, so that both stand for the same rows at the same "
                "times. The numbers at risk are plain counts."
            )
        if self.horizon is None:
            return f"{text} Events: {events}."
        return f"{text} The upright line is the horizon. Events before or after it: {events}."

    def has_curves_of(self, other: CurvePanel) -> bool:
        """As Surv() and rmst() of the same times may."""
        return len(self.levels) == len(other.levels) and all(
            map(LevelRows.is_same_as, self.levels, other.levels)
        )

    def plot(self) -> Any:
        ax = plots.subplots(1, (_WIDTH_INCHES, _CURVES_INCHES + _LINE_INCHES * (len(self.levels) + 2)))
        for level, style in zip(self.levels, itertools.cycle(_LINE_STYLES)):
            ax.step(
                *level.steps(), where="post", color=f"C{level.code}", linestyle=style, label=_label(level)
            )
        if self.horizon is not None:
            ax.axvline(self.horizon, color="grey", linestyle=":", zorder=0)
        start = min(0, *(level.times.min() for level in self.levels))
        stop = max(self.horizon or 0, *(level.times.max() for level in self.levels))
        ax.set(ylim=plots.PROBABILITY_AXIS, xlabel="time since entry", ylabel="share with no event yet")
        ax.set_xlim(start, stop if stop > start else start + 1)
        ax.locator_params(axis="x", nbins=_MOST_TICKS)
        ax.legend(frameon=False, ncols=min(len(self.levels), 3), loc="lower left", bbox_to_anchor=(0, 1))
        self._add_numbers_at_risk(ax)
        return ax

    def _add_numbers_at_risk(self, ax: Any) -> None:
        """A line for each level below the axis, with a number under each tick."""
        start, stop = ax.get_xlim()
        ticks = np.array([tick for tick in ax.get_xticks() if start <= tick <= stop])
        line_points = _LINE_INCHES * _POINTS_PER_INCH

        def write(text: str, time: float, line: int, right_of: float = 0, **style: Any) -> None:
            offset = (right_of, -line_points * (line + 3))  # the ticks and the axis's label take three lines
            place = ax.get_xaxis_transform()
            ax.annotate(text, (time, 0), offset, xycoords=place, textcoords="offset points", **style)

        longest = max(len(f"{len(level.times):,}") for level in self.levels)
        gap = -8 - 3.5 * longest  # in points: a space, and half of the first number
        write("at risk", start, 0, gap, ha="right", color="0.35")
        for line, level in enumerate(self.levels, start=1):
            colour = f"C{level.code}"
            write(_label(level), start, line, gap, ha="right", color=colour)
            for tick, count in zip(ticks, level.at_risk(ticks), strict=True):
                write(f"{count:,}", tick, line, ha="center")


@dataclass(frozen=True)
class SurvivalCurves:
    panels: list[CurvePanel]
    left_out: int
    """The number of panels that there is no room for."""

    @classmethod
    def of(cls, findings: Sequence[Findings], subgroups: Subgroups, names_outcomes: bool) -> SurvivalCurves:
        """`findings` are the effects of the levels, on outcomes that are survival times."""
        panels: list[CurvePanel] = []
        for found in findings:
            for (target, subgroup), rows in itertools.groupby(
                found.rows, lambda x: (x.target.name, x.subgroup)
            ):
                whose = [found.metric.outcome] if names_outcomes else []
                whose += [target] if len(found.targets) > 1 else []
                whose += map(str, subgroups.values[subgroup])
                for panel in _panels(found, list(rows), whose):
                    if not any(panel.has_curves_of(earlier) for earlier in panels):
                        panels.append(panel)
        return cls(panels[:_MOST_PANELS], max(len(panels) - _MOST_PANELS, 0))


def _panels(found: Findings, rows: list[Row], whose: list[str]) -> Iterator[CurvePanel]:
    """One for all the levels if they refer to the same rows, and otherwise one for each comparison."""
    pairs = [_compared_rows(found, row) for row in rows if row.level_weights is not None]
    horizon = found.sample.horizon
    target = rows[0].target
    is_plain = target.method == "regression" and all(
        np.ptp(level.weights) <= _ROUNDING * level.weights.max() for pair in pairs for level in pair
    )
    if is_plain and 0 < len(pairs) < _MOST_CURVES:
        reference = pairs[0][0]
        yield CurvePanel(whose, [reference, *(level for _, level in pairs)], horizon, is_plain)
        return
    for pair in pairs:
        yield CurvePanel(whose, pair, horizon, is_plain)


def _compared_rows(found: Findings, row: Row) -> list[LevelRows]:
    """The reference's, and then the level's."""
    survival = found.sample.survival
    assert survival is not None and row.level_weights is not None and row.reference is not None
    weights = row.level_weights()
    levels = []
    for code in (row.reference, row.policy):
        own = (weights > 0) & (row.target.level == code)
        name = str(row.target.variable.levels[code])
        levels.append(LevelRows(name, code, survival.times[own], survival.events[own], weights[own]))
    return levels


def _label(level: LevelRows) -> str:
    return plots.literal(shortened(level.name, _NAME_CHARACTERS))
