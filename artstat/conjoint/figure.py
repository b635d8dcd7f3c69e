"""A conjoint's standard figure: levels grouped by attribute, with a panel for each subgroup."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from artstat.display import plots
from artstat.errors import ArtError

MOST_PANELS = 6
"""More would make the figure too wide to read."""

_FONT_SIZE = 9
_MARKER_SIZE = 4

# Text is wrapped at these numbers of characters.
_LABEL_LENGTH = 38
_TITLE_LENGTH = 30
_AXIS_LABEL_LENGTH = 34

# Heights are in lines of text.
_GAP_BETWEEN_LEVELS = 0.25
_GAP_ABOVE_ATTRIBUTE = 0.5
_GAP_AT_BOTTOM = 0.5

# Sizes are in inches.
_LINE_HEIGHT = 0.165
_TITLE_AND_AXIS_HEIGHT = 1.1
_LABELS_WIDTH = 2.8
_PANEL_WIDTH = 2.6
_LEAST_WIDTH = 6.5

_SIDE_MARGIN = 0.02  # of the range of the estimates
_INTERVAL_COLUMNS = ["estimate", "low", "high"]


class _FigureLine(NamedTuple):
    """An attribute's heading, its reference level, or a level that has an estimate."""

    target: str
    level: Any
    kind: Literal["attribute", "reference", "level"]

    @property
    def label(self) -> str:
        text = self.target if self.kind == "attribute" else f"{self.level}"
        if self.kind == "reference":
            text += " (reference)"
        return "\n".join(plots.literal(part) for part in textwrap.wrap(text, _LABEL_LENGTH))


@dataclass(frozen=True)
class _VerticalAxis:
    """The figure's lines, from the top down."""

    lines: list[_FigureLine]
    places: np.ndarray
    """The middle of each."""
    height: float

    @classmethod
    def of(cls, table: pd.DataFrame) -> _VerticalAxis:
        lines = _lines(table)
        n_text_lines = np.array([line.label.count("\n") + 1 for line in lines])
        heights = n_text_lines + _GAP_BETWEEN_LEVELS
        gaps = [_GAP_ABOVE_ATTRIBUTE if line.kind == "attribute" else 0.0 for line in lines]
        bottoms = (heights + gaps).cumsum()
        return cls(lines, bottoms - heights / 2, bottoms[-1])

    def places_of_kind(self, kind: str) -> np.ndarray:
        return self.places[[line.kind == kind for line in self.lines]]

    def places_of_rows(self, table: pd.DataFrame) -> np.ndarray:
        place_of = {}
        for line, place in zip(self.lines, self.places, strict=True):
            if line.kind == "level":
                place_of[line.target, line.level] = place
        return np.array([place_of[key] for key in zip(table["target"], table["level"], strict=True)])


def by_attribute(table: pd.DataFrame, by: list[str], label: str, ax: Any, no_effect: float = 0.0) -> Any:
    """Draw the table of `effects` or `means`, with a panel for each group of `by`. Returns the first Axes."""
    axis = _VerticalAxis.of(table)
    groups = list(table.groupby(by, sort=False)) if by else [((), table)]
    panels = _panels(ax, len(groups), _TITLE_AND_AXIS_HEIGHT + _LINE_HEIGHT * axis.height)
    drawn_values = np.ravel(table[_INTERVAL_COLUMNS])
    if "reference" in table:
        drawn_values = np.append(drawn_values, no_effect)
    edges = plots.edges_of(drawn_values)

    for panel, (group, rows) in zip(panels, groups, strict=True):
        intervals = rows[_INTERVAL_COLUMNS].to_numpy(float)
        plots.intervals(panel, axis.places_of_rows(rows), intervals, edges, markersize=_MARKER_SIZE)
        _mark_attributes_and_references(panel, axis, no_effect)
        title = ", ".join(f"{name}: {value}" for name, value in zip(by, group, strict=True))
        _frame(panel, title, label, edges, axis)
    _label_lines(panels[0], axis)
    return panels[0]


def _lines(table: pd.DataFrame) -> list[_FigureLine]:
    lines = []
    for target, rows in table.groupby("target", sort=False):
        name = str(target)
        lines.append(_FigureLine(name, None, "attribute"))
        if "reference" in rows:
            lines.append(_FigureLine(name, rows["reference"].iloc[0], "reference"))
        for level in rows["level"].unique():
            lines.append(_FigureLine(name, level, "level"))
    return lines


def _panels(ax: Any, count: int, height: float) -> list[Any]:
    """The user's Axes, or else those of a new figure."""
    if ax is None:
        width = max(_LEAST_WIDTH, _LABELS_WIDTH + _PANEL_WIDTH * count)
        ax = plots.subplots(count, (width, height))
    panels = np.ravel(ax)
    if len(panels) != count:
        raise ArtError(f"The figure has {count} panels. Give ax a list of that many Axes, or leave it out.")
    return [plots.axes(panel) for panel in panels]


def _mark_attributes_and_references(panel: Any, axis: _VerticalAxis, no_effect: float) -> None:
    """Draw a rule at each attribute, and a hollow dot at no effect for each reference."""
    for place in axis.places_of_kind("attribute"):
        panel.axhline(place, color="0.88", linewidth=0.8, zorder=0)
    references = axis.places_of_kind("reference")
    if len(references):
        panel.axvline(no_effect, color="grey", linestyle=":", zorder=0)
        hollow = {"color": plots.ACCENT, "markerfacecolor": "white", "markersize": _MARKER_SIZE}
        panel.plot(np.full(len(references), no_effect), references, "o", **hollow)


def _frame(panel: Any, title: str, label: str, edges: tuple[float, float], axis: _VerticalAxis) -> None:
    """Set a panel's title, limits and ticks."""
    low, high = edges
    margin = _SIDE_MARGIN * (high - low)
    panel.set_title(plots.literal(textwrap.fill(title, _TITLE_LENGTH)), fontsize=_FONT_SIZE + 1)
    panel.set(xlim=(low - margin, high + margin), ylim=(axis.height + _GAP_AT_BOTTOM, 0))
    panel.set_xlabel(plots.literal(textwrap.fill(label, _AXIS_LABEL_LENGTH)), fontsize=_FONT_SIZE)
    panel.tick_params(labelsize=_FONT_SIZE, left=False)
    panel.set_yticks([])


def _label_lines(panel: Any, axis: _VerticalAxis) -> None:
    panel.set_yticks(axis.places, [line.label for line in axis.lines])
    for text, line in zip(panel.get_yticklabels(), axis.lines, strict=True):
        text.set_fontweight("bold" if line.kind == "attribute" else "normal")
