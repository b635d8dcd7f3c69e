"""A conjoint's standard figure: levels grouped by attribute, with a panel for each subgroup."""

import textwrap
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from artstat.display import plots
from artstat.errors import ArtError

MOST_PANELS = 6
_LINE_LENGTH, _FONT_SIZE, _INCHES_PER_LINE = 38, 9, 0.165


class _Line(NamedTuple):
    target: str
    level: Any
    kind: str
    """One of "attribute", "reference" and "level"."""

    @property
    def label(self) -> str:
        text = self.target if self.kind == "attribute" else f"{self.level}"
        lines = textwrap.wrap(text + " (reference)" * (self.kind == "reference"), _LINE_LENGTH)
        return "\n".join(map(plots.literal, lines))


def by_attribute(table: pd.DataFrame, by: list[str], label: str, ax: Any) -> Any:
    """`table` is that of `effects` or `means`. Returns the first panel's Axes."""
    lines = _lines(table)
    heights = np.array([line.label.count("\n") + 1.25 for line in lines])
    bottoms = (heights + [0.5 * (line.kind == "attribute") for line in lines]).cumsum()
    places = bottoms - heights / 2
    place_of = {line[:2]: place for line, place in zip(lines, places, strict=True) if line.kind == "level"}
    groups = list(table.groupby(by, sort=False)) if by else [((), table)]
    panels = _panels(ax, len(groups), 1.1 + _INCHES_PER_LINE * bottoms[-1])
    edges = plots.edges_of(np.append(table[["estimate", "low", "high"]], [0.0] * ("reference" in table)))
    for panel, (values, part) in zip(panels, groups, strict=True):
        rows = np.array([place_of[key] for key in zip(part["target"], part["level"], strict=True)])
        plots.intervals(panel, rows, part[["estimate", "low", "high"]].to_numpy(float), edges, markersize=4)
        _mark(panel, lines, places)
        title = ", ".join(f"{name}: {value}" for name, value in zip(by, values, strict=True))
        panel.set_title(plots.literal(textwrap.fill(title, 30)), fontsize=_FONT_SIZE + 1)
        panel.set(xlim=np.array(edges) + np.array([-0.02, 0.02]) * np.ptp(edges), ylim=(bottoms[-1] + 0.5, 0))
        panel.set_xlabel(plots.literal(textwrap.fill(label, 34)), fontsize=_FONT_SIZE)
        panel.tick_params(labelsize=_FONT_SIZE, left=False)
        panel.set_yticks([])
    panels[0].set_yticks(places, [line.label for line in lines])
    for text, line in zip(panels[0].get_yticklabels(), lines, strict=True):
        text.set_fontweight("bold" if line.kind == "attribute" else "normal")
    return panels[0]


def _lines(table: pd.DataFrame) -> list[_Line]:
    lines = []
    for target, part in table.groupby("target", sort=False):
        lines.append(_Line(str(target), None, "attribute"))
        if "reference" in part:
            lines.append(_Line(str(target), part["reference"].iloc[0], "reference"))
        lines += (_Line(str(target), level, "level") for level in part["level"].unique())
    return lines


def _panels(ax: Any, count: int, height: float) -> list[Any]:
    if ax is None:
        ax = plots.subplots(count, (max(6.5, 2.8 + 2.6 * count), height))
    if len(panels := np.ravel(ax)) != count:
        raise ArtError(f"The figure has {count} panels. Give ax a list of that many Axes, or leave it out.")
    return [plots.axes(panel) for panel in panels]


def _mark(panel: Any, lines: list[_Line], places: np.ndarray) -> None:
    """A rule at each attribute, and a hollow dot at each reference."""
    kinds = np.array([line.kind for line in lines])
    for place in places[kinds == "attribute"]:
        panel.axhline(place, color="0.88", linewidth=0.8, zorder=0)
    if len(references := places[kinds == "reference"]):
        panel.axvline(0, color="grey", linestyle=":", zorder=0)
        hollow = {"color": plots.ACCENT, "markerfacecolor": "white", "markersize": 4}
        panel.plot(np.zeros(len(references)), references, "o", **hollow)
