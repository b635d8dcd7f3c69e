"""Drawing results with matplotlib, which is loaded on first use.

A function that takes `ax` draws on those Axes, or on new ones if it is None, and returns them.
"""

import math
import re
import textwrap
from collections.abc import Sequence
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd

from artstat.system.settings import set_within

MAIN = "#7a9cc6"
ACCENT = "#b3332b"
PROBABILITY_AXIS = (0, 1.02)
"""It has room for a mark at 1."""

_WIDTH_INCHES = 6.5
_SHARED_HEIGHT = 0.6
"""In inches: the room that a lone plot has to spare, and a stacked one does without."""
_TITLE_CHARACTERS = 64
"""About as many as fit across that width."""
_MOST_TICKED_LOOKS = 10
_SECONDS_PER_DAY = 86_400
_USUAL_LEVEL = 0.05
_UNPRINTABLE = re.compile("[\0-\t\v-\x1f\ud800-\udfff\ufffe\uffff]")
"""The control characters but the line break, and the others that XML, and so SVG, can't hold."""
_is_detached = ContextVar("is_detached", default=False)


def detached() -> AbstractContextManager[None]:
    """Figures that are made in this context are unknown to pyplot, so no window or notebook shows them."""
    return set_within(_is_detached, True)


def subplots(count: int, size: tuple[float, float]) -> Any:
    """A new figure's Axes, side by side. Its `size` is in inches."""
    return _figure(size).subplots(1, count)


def _figure(size: tuple[float, float]) -> Any:
    if _is_detached.get():
        from matplotlib.figure import Figure

        return Figure(size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def stacked(n_rows: Sequence[int]) -> list[Any]:
    """A new figure's Axes, one above another, each for a forest plot of so many rows."""
    heights = [_height_for([""] * count) - _SHARED_HEIGHT for count in n_rows]
    size = (_WIDTH_INCHES, sum(heights))
    return list(_figure(size).subplots(len(heights), 1, height_ratios=n_rows))


def axes(ax: Any = None, height: float = 4.0) -> Any:
    """These Axes or new ones, in the style of all the plots."""
    if ax is None:
        ax = subplots(1, (_WIDTH_INCHES, height))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: object) -> str:
    """A user's text as text: matplotlib takes "$32,000" for maths, and leaves "_b" out of a legend."""
    label = _UNPRINTABLE.sub(" ", str(text)).replace("$", r"\$")
    if label.startswith("_"):
        return f" {label}"
    return label


def wrapped(text: object, width: int = 40) -> str:
    """A long label on several lines, so that it leaves room for the plot."""
    label = str(text)
    if len(label) > width:
        label = textwrap.fill(label, width)
    return literal(label)


def _height_for(labels: Sequence[str]) -> float:
    """In inches, for a plot that has a row for each label."""
    lines = max((label.count("\n") + 1 for label in labels), default=1)
    row_height = 0.1 + 0.18 * lines
    return 1.6 + len(labels) * row_height


def edges_of(values: np.ndarray, margin_share: float = 0.1) -> tuple[float, float]:
    """Where infinite values are drawn: beyond the finite ones, by a share of their range."""
    finite = values[np.isfinite(values)]
    if len(finite) == 0:
        finite = np.zeros(1)
    margin = margin_share * np.ptp(finite)
    if margin == 0:
        margin = 1.0
    return finite.min() - margin, finite.max() + margin


def intervals(ax: Any, rows: np.ndarray, values: np.ndarray, edges: tuple[float, float], **dots: Any) -> None:
    """`values` has each row's estimate, low end and high end. An unbounded end is an arrow at the edge."""
    estimates, lows, highs = values.T
    ax.hlines(rows, lows.clip(*edges), highs.clip(*edges), color=MAIN)
    ax.plot(estimates, rows, "o", color=ACCENT, **dots)
    for ends, arrow in ((lows, "<"), (highs, ">")):
        is_unbounded = np.isinf(ends)
        ax.plot(ends[is_unbounded].clip(*edges), rows[is_unbounded], arrow, color=MAIN)


def forest(table: Any, ax: Any) -> Any:
    """Each row's `low` and `high`, around the column before them. The columns before that name the row."""
    *names, estimate = table.columns[: table.columns.get_loc("low")]
    labels = [wrapped(", ".join(map(str, row))) for row in table[names].to_numpy()]
    values = table[[estimate, "low", "high"]].to_numpy(dtype=float)
    rows = np.arange(len(table))

    ax = axes(ax, _height_for(labels))
    intervals(ax, rows, values, edges_of(values))
    ax.set_yticks(rows, labels)
    ax.set(xlabel=literal(estimate), ylim=(len(table) - 0.5, -0.5))
    return ax


def null_distribution(
    values: np.ndarray, weights: np.ndarray | None, observed: float, name: str, title: str, ax: Any
) -> Any:
    """A histogram of the copies' statistics, and a line at the observed one. Infinities are at the edge."""
    every = np.append(values, observed)
    finite = every[np.isfinite(every)]
    low = finite.min() if len(finite) else 0.0
    high = finite.max() if len(finite) else 1.0
    margin = 0.1 * (high - low)
    if margin == 0:
        margin = 0.5 * max(abs(high), 1.0)
    shown = every.clip(low - margin, high + margin)
    span = (shown.min() - margin / 10, shown.max() + margin / 10)
    if weights is None:
        weights = np.full(len(values), 1 / len(values))
    label = literal(name)
    if len(finite) < len(every):
        label += " (infinite values at the edge)"

    ax = axes(ax)
    ax.hist(shown[:-1], bins=50, range=span, weights=weights, color=MAIN, label="under the null")
    ax.axvline(shown[-1], color=ACCENT, label=f"observed ({observed:.4g})")
    ax.set(xlabel=label, ylabel="probability", title=wrapped(title, _TITLE_CHARACTERS))
    ax.legend(frameon=False)
    return ax


def pvalues(names: Sequence[Any], raw: Any, adjusted: Any, correction: str, ax: Any) -> Any:
    """A row for each test, with its raw and its adjusted p-value."""
    labels = [wrapped(name) for name in names]
    rows = np.arange(len(names))

    ax = axes(ax, _height_for(labels))
    ax.hlines(rows, raw, adjusted, color=MAIN, linewidth=1)
    ax.plot(raw, rows, "o", color=MAIN, label="raw")
    ax.plot(adjusted, rows, "D", color=ACCENT, markersize=5, label=f"with {correction} correction")
    ax.axvline(_USUAL_LEVEL, color="grey", linestyle=":", label=f"{_USUAL_LEVEL}")
    ax.set_yticks(rows, labels)
    ax.set(xscale="log", xlabel="p-value", ylim=(len(names) - 0.5, -0.5))
    ax.legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 1))
    return ax


def pvalue_curve(
    effects: Any, pvalues: Any, pieces: Sequence[tuple[float, float]], alpha: float, label: str, ax: Any
) -> Any:
    """The p-value of each effect that was tried, with the `pieces` of the confidence set shaded."""
    # The farthest effects are tried only to see whether the set is bounded, so they are out of view.
    in_view = list(np.quantile(effects, [0.15, 0.85]))
    for piece in pieces:
        in_view += [end for end in piece if np.isfinite(end)]
    margin = 0.1 * (max(in_view) - min(in_view))
    low = min(in_view) - margin
    high = max(in_view) + margin

    ax = axes(ax)
    ax.plot(effects, pvalues, ".-", color="black", linewidth=1, markersize=3)
    for start, stop in pieces:
        ax.axvspan(max(start, low), min(stop, high), color=MAIN, alpha=0.35, linewidth=0)
    ax.axhline(alpha, color=ACCENT, linestyle=":")
    ax.set(
        xlim=(low, high),
        ylim=PROBABILITY_AXIS,
        xlabel=literal(label),
        ylabel="p-value",
        title=f"{100 * (1 - alpha):g}% confidence set",
    )
    return ax


def boundaries(
    table: Any, taken: Sequence[Any], looks: Sequence[Any], clock: str, name: str, title: str, ax: Any
) -> Any:
    """A sequential test's statistic at each look that was `taken`, against its one or two boundaries."""
    sides = [column for column in table if column.endswith("boundary")]
    edges = edges_of(table[["statistic", *sides]].to_numpy(dtype=float), margin_share=0.15)
    are_dates = isinstance(looks[0], str)
    places = _on_axis(looks)
    rows = _on_axis(taken)
    statistics = table["statistic"].to_numpy(dtype=float).clip(*edges)
    rejected = table["rejected"].to_numpy()

    ax = axes(ax)
    for side in sides:
        # matplotlib leaves a label that starts with _ out of the legend.
        label = "boundary" if side == sides[0] else "_boundary"
        _draw_boundary(ax, rows, table[side].to_numpy(dtype=float), edges, label)
    ax.plot(rows, statistics, "o-", color=MAIN, label="statistic")
    if rejected.any():
        ax.plot(rows[rejected], statistics[rejected], "*", color="black", markersize=12, label="rejected")
    if "futile" in table and table["futile"].any():
        ax.plot(rows[-1:], statistics[-1:], "X", color="black", markersize=10, label="futile")
    if len(looks) <= _MOST_TICKED_LOOKS:
        ax.set_xticks(places, looks if are_dates else None)
    elif are_dates:
        step = math.ceil(len(looks) / _MOST_TICKED_LOOKS)
        ax.set_xticks(places[::step], looks[::step])
    if are_dates:  # they are long, and may be close together
        for label in ax.get_xticklabels():
            label.set(rotation=30, horizontalalignment="right", rotation_mode="anchor")
    first = 0.0
    if clock == "time":  # a clock may start anywhere, so the axis starts one usual gap before the first look
        first = places[0] - (np.ptp(places) / len(places) or 1)
    ax.set(
        xlim=(first, places[-1] + 0.04 * (places[-1] - first)),  # with room for the last look's marks
        xlabel=clock,
        ylabel=literal(name),
        title=wrapped(title, _TITLE_CHARACTERS),
    )
    ax.legend(frameon=False)
    return ax


def _on_axis(looks: Sequence[Any]) -> np.ndarray:
    """Numbers stay as they are, and a date becomes its days since 1970."""
    if len(looks) and isinstance(looks[0], str):
        return np.array([pd.Timestamp(date).timestamp() / _SECONDS_PER_DAY for date in looks])
    return np.array(looks, dtype=float)


def _draw_boundary(
    ax: Any, rows: np.ndarray, boundary: np.ndarray, edges: tuple[float, float], label: str
) -> None:
    """A look that could not reject has an infinite boundary, which is drawn as an arrow at the edge."""
    finite = np.where(np.isfinite(boundary), boundary, np.nan)
    ax.plot(rows, finite, "s--", color=ACCENT, markersize=4, label=label)
    for infinity, arrow in ((np.inf, "^"), (-np.inf, "v")):
        is_there = boundary == infinity
        ax.plot(rows[is_there], boundary[is_there].clip(*edges), arrow, color=ACCENT, fillstyle="none")
