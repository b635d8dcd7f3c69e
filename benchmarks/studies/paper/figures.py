"""The paper's figures, numbered as there, from our measurements."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.studies.paper import known, points
from benchmarks.studies.paper.measuring import Results
from benchmarks.studies.paper.points import ARM_COUNTS, SIGNALS, curve_point, limit_point
from benchmarks.studies.paper.settings import Point

COLOURS = {"iid": "#2a8c4a", 0.25: "#2b62b3", 0.5: "#b3332b", 0.75: "#7d4aa8"}
"""As in the paper."""
_QUOTED = {row.point.name: row.paper for row in known.CONJOINT_F + known.CONJOINT_LASSO if row.paper}


def _panels(count: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, 3.7), layout="constrained")
    return figure, figure.subplots(1, count)


def _curve(ax: Any, results: Results, x: Sequence[float], along: Sequence[Point], **style: Any) -> None:
    found = [results[point.name] for point in along]
    ax.errorbar(x, [m.power for m in found], [1.96 * m.se for m in found], fmt="o-", ms=3, lw=1, **style)
    for place, point in zip(x, along, strict=True):
        if point.name in _QUOTED:
            ax.plot(place, _QUOTED[point.name], "*", ms=13, color=style["color"], mec="black", mew=0.5)
    ax.set_ylabel("power")
    ax.spines[["top", "right"]].set_visible(False)


def _conjoint_panel(ax: Any, results: Results, statistic: str, designs: Sequence[Any], by_size: bool) -> None:
    world, mains = points.CURVES[statistic]
    cells = [(world, n) for n in points.SIZES] if by_size else [((main, 0), 1000) for main in mains]
    for design in designs:
        along = [curve_point(design, statistic, *cell) for cell in cells]
        label = "iid" if design == "iid" else f"adaptive, ε = {design}"
        _curve(ax, results, points.SIZES if by_size else mains, along, color=COLOURS[design], label=label)
    ax.plot([], [], "*", ms=11, color="white", mec="black", label="quoted in the paper")
    ax.axhline(0.05, color="black", linestyle=":", lw=1)
    effects = f"main effect {world[0]}, interaction {world[1]}" if by_size else "n = 1,000, no interaction"
    ax.set(xlabel="n" if by_size else "main effect", ylim=(0, 1.03), title=f"{statistic}: {effects}")
    ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 0.05), fontsize=8)


def _grid(value: Callable[[int, int], float]) -> np.ndarray:
    return np.array([[value(count, h0) for count in ARM_COUNTS] for h0 in SIGNALS])


def _powers(results: Results, design: str) -> np.ndarray:
    return _grid(lambda count, h0: results[limit_point(design, count, h0).name].power)


def _heat(ax: Any, colours: np.ndarray, reach: float, title: str, numbers: np.ndarray | None = None) -> None:
    ax.imshow(colours, origin="lower", aspect="auto", cmap="RdBu", vmin=-reach, vmax=reach)
    for (row, column), value in np.ndenumerate(colours if numbers is None else numbers):
        ink = "white" if abs(colours[row, column]) > 0.6 * reach else "black"
        ax.text(column, row, f"{round(value, 2) + 0:.2f}", ha="center", va="center", color=ink, fontsize=8)
    ax.set_xticks(range(len(ARM_COUNTS)), ARM_COUNTS)
    ax.set_yticks(range(len(SIGNALS)), SIGNALS)
    ax.set(xlabel="arms, p", ylabel="signal, h₀", title=title)


def preview(results: Results) -> Figure:
    figure, (left, right) = _panels(2)
    for design, colour in (("iid", COLOURS["iid"]), ("two_stage", COLOURS[0.5])):
        along = [limit_point(design, 15, h0) for h0 in SIGNALS]
        _curve(left, results, SIGNALS, along, color=colour, label=design.replace("_", "-"))
    left.set(xlabel="signal, h₀", ylim=(0, 1.03), title="normal means: the limit with 15 arms")
    left.legend(frameon=False)
    _conjoint_panel(right, results, "lasso", ("iid", 0.5), by_size=False)
    return figure


def gains(results: Results) -> Figure:
    figure, panels = _panels(2)
    for ax, (design, name) in zip(panels, (("iid", "uniform iid"), ("oracle", "the oracle")), strict=True):
        _heat(ax, _powers(results, "two_stage") - _powers(results, design), 0.16, f"two-stage minus {name}")
    return figure


def oracle(results: Results) -> Figure:
    figure, (left, right) = _panels(2)
    ratio = _grid(lambda count, h0: count * results[limit_point("oracle", count, h0).name].signal_share)
    _heat(left, np.log(ratio), 2, "the oracle's share for the signal, over 1/p", ratio)
    _heat(right, _powers(results, "oracle") - _powers(results, "iid"), 0.16, "the oracle minus uniform iid")
    return figure


def _conjoint(results: Results, statistic: str) -> Figure:
    figure, panels = _panels(2)
    for ax, by_size in zip(panels, (True, False), strict=True):
        _conjoint_panel(ax, results, statistic, points.CONJOINT_DESIGNS, by_size)
    return figure


def parameters(results: Results) -> Figure:
    figure, panels = _panels(3)
    for ax, h0 in zip(panels, (6, 10, 14), strict=True):
        for epsilon in points.EPSILONS:
            along = [limit_point("two_stage", 15, h0, epsilon=epsilon, t0=t0) for t0 in points.T0S]
            colour = matplotlib.colormaps["viridis"](epsilon)
            _curve(ax, results, points.T0S, along, color=colour, label=f"ε = {epsilon}")
        ax.axhline(results[limit_point("iid", 15, h0).name].power, color="black", ls=":", lw=1, label="iid")
        ax.set(xlabel="t₀", title=f"15 arms, h₀ = {h0}")
    panels[-1].legend(frameon=False, fontsize=8)
    return figure


FIGURES: dict[int, Callable[[Results], Figure]] = {
    1: preview,
    4: gains,
    5: oracle,
    6: lambda results: _conjoint(results, "lasso"),
    7: parameters,
    8: lambda results: _conjoint(results, "f"),
}
"""Figures 2 and 3 are diagrams, with nothing to measure."""


def draw_all(results: Results, folder: Path) -> None:
    for number, draw in FIGURES.items():
        path = folder / f"figure{number}.png"
        draw(results).savefig(path, dpi=90)
        with Image.open(path) as image:
            small = image.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)  # a third of the size
        small.save(path, optimize=True)
