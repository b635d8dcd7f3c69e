"""Plots of power: by the test's level, along one factor of a comparison, and over two."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from artstat.display.plots import ACCENT, MAIN, PROBABILITY_AXIS, axes, literal
from artstat.errors import ArtError, listing, suggestion

_NORMAL_QUANTILE = 1.96
"""A 95% interval reaches this many standard errors to each side."""
_DARK_CELL = 0.6
"""Above this power a heat map's cell is dark, and its text is white."""


def by_level(
    alpha: float, power: float, interval: tuple[float, float], pvalues: np.ndarray | None, ax: Any
) -> Any:
    """The power at `alpha`, and at every other level if the p-values were kept."""
    ax = axes(ax)
    ax.plot([0, 1], [0, 1], ":", color="grey", label="with no effect")
    if pvalues is not None:
        shares = np.arange(len(pvalues) + 1) / len(pvalues)
        ax.step([0, *np.sort(pvalues), 1], [*shares, 1], where="post", color=MAIN, label="at each level")
    ax.vlines(alpha, *interval, color=ACCENT)
    ax.plot(alpha, power, "o", color=ACCENT, label=f"{power:.3f} at {alpha:g}")
    ax.set(xlabel="level of the test", ylabel="power", xlim=(0, 1), ylim=PROBABILITY_AXIS)
    ax.legend(frameon=False)
    return ax


def curves(table: pd.DataFrame, factors: Sequence[str], x: str | None, ax: Any) -> Any:
    """The power along the factor `x`, with a curve for each combination of the others that vary."""
    if x is None:
        x = _usual_axis(table, factors)
    _require_factor(x, factors)
    ax = axes(ax)
    others = _varying(table, factors, but=[x])
    if others:
        for values, rows in table.groupby(others, sort=False):
            _draw_curve(ax, rows, x, _curve_label(others, values))
        ax.legend(frameon=False)
    else:
        _draw_curve(ax, table, x, "")
    ax.set(xlabel=literal(x), ylabel="power", ylim=PROBABILITY_AXIS)
    return ax


def _usual_axis(table: pd.DataFrame, factors: Sequence[str]) -> str:
    """The last factor that varies, preferring numbers."""
    varying = _varying(table, factors)
    numeric = [name for name in varying if pd.api.types.is_numeric_dtype(table[name])]
    candidates = numeric or varying or factors
    return candidates[-1]


def _curve_label(names: Sequence[str], values: Sequence[Any]) -> str:
    """Text speaks for itself, and a number gets its factor's name."""
    parts = []
    for name, value in zip(names, values, strict=True):
        parts.append(value if isinstance(value, str) else f"{name} = {value}")
    return literal(", ".join(parts))


def _draw_curve(ax: Any, rows: pd.DataFrame, x: str, label: str) -> None:
    """The points are joined only if `x` is a number."""
    if pd.api.types.is_numeric_dtype(rows[x]):
        rows = rows.sort_values(x)
        places = rows[x]
        style = "o-"
    else:
        places = [literal(name) for name in rows[x]]
        style = "o"
    ax.errorbar(places, rows["power"], _NORMAL_QUANTILE * rows["se"], fmt=style, markersize=4, label=label)


def heatmap(table: pd.DataFrame, factors: Sequence[str], x: str, y: str, where: Any, ax: Any) -> Any:
    """The power over two factors. `where` gives one value for each other factor that varies."""
    grid = _power_grid(table, factors, x, y, where or {})
    powers = grid.to_numpy()
    ax = axes(ax)
    image = ax.imshow(powers, origin="lower", aspect="auto", cmap="Blues", vmin=0, vmax=1)
    for (row, column), power in np.ndenumerate(powers):
        colour = "white" if power > _DARK_CELL else "black"
        ax.text(column, row, f"{power:.2f}", ha="center", va="center", color=colour)
    ax.set_xticks(range(len(grid.columns)), [literal(label) for label in grid.columns])
    ax.set_yticks(range(len(grid.index)), [literal(label) for label in grid.index])
    ax.set(xlabel=literal(x), ylabel=literal(y))
    ax.figure.colorbar(image, ax=ax, label="power")
    return ax


def _power_grid(
    table: pd.DataFrame, factors: Sequence[str], x: str, y: str, where: Mapping[str, Any]
) -> pd.DataFrame:
    """A row for each value of `y` and a column for each of `x`, in the table's order."""
    for name in (x, y, *where):
        _require_factor(name, factors)
    if x == y:
        raise ArtError(f"x and y must be two different columns of {listing(factors)}.")
    for name, value in where.items():
        is_chosen = table[name] == value
        if not is_chosen.any():
            choices = listing(table[name].unique().tolist())
            raise ArtError(f"No row has {name} = {value!r}. Choose from {choices}.")
        table = table[is_chosen]
    others = _varying(table, factors, but=[x, y])
    if others:
        example = {others[0]: table[others[0]].tolist()[0]}
        raise ArtError(f"A heat map needs one value of {listing(others)}. Choose it, as in where={example}.")
    grid = table.pivot(index=y, columns=x, values="power")
    return grid.loc[table[y].unique(), table[x].unique()]


def _require_factor(name: str, factors: Sequence[str]) -> None:
    if name not in factors:
        raise ArtError(f"There is no column {name!r}.{suggestion(name, factors)} Use {listing(factors)}.")


def _varying(table: pd.DataFrame, factors: Sequence[str], but: Sequence[str] = ()) -> list[str]:
    return [name for name in factors if name not in but and table[name].nunique() > 1]
