"""Drawing results with matplotlib, which is loaded on first use."""

import re
import textwrap
from collections.abc import Sequence
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any

import numpy as np

from artstat.system.context import set_within

MAIN, ACCENT = "#7a9cc6", "#b3332b"
_UNPRINTABLE = re.compile("[\0-\t\v-\x1f\ud800-\udfff\ufffe\uffff]")
_is_detached = ContextVar("is_detached", default=False)


def detached() -> AbstractContextManager[None]:
    """Figures made here are unknown to pyplot, so no window or notebook shows them."""
    return set_within(_is_detached, True)


def subplots(count: int, size: tuple[float, float]) -> Any:
    """A new figure's Axes, side by side."""
    if _is_detached.get():
        from matplotlib.figure import Figure

        return Figure(size, layout="constrained").subplots(1, count)
    from matplotlib import pyplot

    return pyplot.subplots(1, count, figsize=size, layout="constrained")[1]


def axes(ax: Any = None, height: float = 4.0) -> Any:
    ax = subplots(1, (6.5, height)) if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: object) -> str:
    """A user's text as text: matplotlib takes "$32,000" for maths, and leaves "_b" out of a legend."""
    return " " * str(text).startswith("_") + _UNPRINTABLE.sub(" ", str(text)).replace("$", r"\$")


def wrapped(text: object, width: int = 40) -> str:
    """A long label on several lines, so that it leaves room for the plot."""
    return literal(textwrap.fill(str(text), width) if len(str(text)) > width else text)


def _height(labels: Sequence[str]) -> float:
    lines = max((label.count("\n") + 1 for label in labels), default=1)
    return 1.6 + len(labels) * (0.1 + 0.18 * lines)


def edges_of(values: np.ndarray) -> tuple[float, float]:
    """Where infinite values are drawn."""
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    margin = 0.1 * np.ptp(finite) or 1.0
    return finite.min() - margin, finite.max() + margin


def intervals(ax: Any, rows: np.ndarray, values: np.ndarray, edges: tuple[float, float], **dots: Any) -> None:
    """`values` has each row's estimate, low end and high end."""
    shown = values.clip(*edges)
    ax.hlines(rows, shown[:, 1], shown[:, 2], color=MAIN)
    ax.plot(values[:, 0], rows, "o", color=ACCENT, **dots)
    for end, arrow in ((1, "<"), (2, ">")):  # an unbounded end
        ax.plot(shown[np.isinf(values[:, end]), end], rows[np.isinf(values[:, end])], arrow, color=MAIN)


def forest(table: Any, ax: Any) -> Any:
    """Each row's `low` and `high`, around the column before them. The text before that names the row."""
    *names, estimate = table.columns[: table.columns.get_loc("low")]
    labels = [wrapped(", ".join(map(str, row))) for row in table[names].to_numpy()]
    ax, rows = axes(ax, _height(labels)), np.arange(len(table))
    values = table[[estimate, "low", "high"]].to_numpy(dtype=float)
    intervals(ax, rows, values, edges_of(values))
    ax.set_yticks(rows, labels)
    ax.set(xlabel=literal(estimate), ylim=(len(table) - 0.5, -0.5))
    return ax


def null_distribution(
    values: np.ndarray, weights: np.ndarray | None, observed: float, name: str, title: str, ax: Any
) -> Any:
    """Infinite values are drawn at the edge."""
    ax = axes(ax)
    every = np.append(values, observed)
    finite = every[np.isfinite(every)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
    margin = 0.1 * (high - low) or 0.5 * max(abs(high), 1.0)
    shown = every.clip(low - margin, high + margin)
    shares = np.full(len(values), 1 / len(values)) if weights is None else weights
    span = (shown.min() - margin / 10, shown.max() + margin / 10)
    ax.hist(shown[:-1], bins=50, range=span, weights=shares, color=MAIN, label="under the null")
    ax.axvline(shown[-1], color=ACCENT, label=f"observed ({observed:.4g})")
    edge = " (infinite values at the edge)" * (len(finite) < len(every))
    ax.set(xlabel=literal(name) + edge, ylabel="probability", title=wrapped(title, 64))
    ax.legend(frameon=False)
    return ax


def pvalues(names: Sequence[Any], raw: Any, adjusted: Any, correction: str, ax: Any) -> Any:
    labels = [wrapped(name) for name in names]
    ax, rows = axes(ax, _height(labels)), np.arange(len(names))
    ax.hlines(rows, raw, adjusted, color=MAIN, linewidth=1)
    ax.plot(raw, rows, "o", color=MAIN, label="raw")
    ax.plot(adjusted, rows, "D", color=ACCENT, markersize=5, label=f"with {correction} correction")
    ax.axvline(0.05, color="grey", linestyle=":", label="0.05")
    ax.set_yticks(rows, labels)
    ax.set(xscale="log", xlabel="p-value", ylim=(len(names) - 0.5, -0.5))
    ax.legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 1))
    return ax


def pvalue_curve(
    effects: Any, pvalues: Any, pieces: Sequence[tuple[float, float]], alpha: float, label: str, ax: Any
) -> Any:
    ax = axes(ax)
    # The farthest effects are tried only to see whether the set is bounded.
    ends = [end for piece in pieces for end in piece if np.isfinite(end)]
    low, high = np.quantile(effects, [0.15, 0.85])
    low, high = min([low, *ends]), max([high, *ends])
    low, high = low - 0.1 * (high - low), high + 0.1 * (high - low)
    ax.plot(effects, pvalues, ".-", color="black", linewidth=1, markersize=3)
    for start, stop in pieces:
        ax.axvspan(max(start, low), min(stop, high), color=MAIN, alpha=0.35, linewidth=0)
    ax.axhline(alpha, color=ACCENT, linestyle=":")
    ax.set(
        xlim=(low, high),
        ylim=(0, 1.02),
        xlabel=literal(label),
        ylabel="p-value",
        title=f"{100 * (1 - alpha):g}% confidence set",
    )
    return ax


def boundaries(table: Any, looks: Sequence[int], name: str, title: str, ax: Any) -> Any:
    """A look that could not reject has an arrow at the edge in place of its boundary."""
    ax, sides = axes(ax), [column for column in table if column.endswith("boundary")]
    values = table[["statistic", *sides]].to_numpy(dtype=float)
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    margin = 0.15 * np.ptp(finite) or 1.0
    shown, rows = values.clip(finite.min() - margin, finite.max() + margin), table["rows"].to_numpy()
    for side, (own, placed) in enumerate(zip(values.T[1:], shown.T[1:], strict=True)):
        label = "_" * side + "boundary"
        ax.plot(rows, np.where(np.isfinite(own), own, np.nan), "s--", color=ACCENT, markersize=4, label=label)
        for end, arrow in ((np.inf, "^"), (-np.inf, "v")):
            ax.plot(rows[own == end], placed[own == end], arrow, color=ACCENT, fillstyle="none")
    ax.plot(rows, shown[:, 0], "o-", color=MAIN, label="statistic")
    if (rejected := table["rejected"].to_numpy()).any():
        ax.plot(rows[rejected], shown[rejected, 0], "*", color="black", markersize=12, label="rejected")
    if len(looks) <= 10:
        ax.set_xticks(looks)
    ax.set(xlim=(0, 1.04 * looks[-1]), xlabel="rows", ylabel=literal(name), title=wrapped(title, 64))
    ax.legend(frameon=False)
    return ax
