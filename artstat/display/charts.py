"""Power curves and heat maps from a tidy table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from artstat.display.plots import ACCENT, MAIN, axes, literal
from artstat.errors import ArtError, listing, suggestion


def _require(name: str, factors: Sequence[str]) -> None:
    if name not in factors:
        raise ArtError(f"There is no column {name!r}.{suggestion(name, factors)} Use {listing(factors)}.")


def _varying(table: pd.DataFrame, factors: Sequence[str], used: Sequence[str]) -> list[str]:
    return [name for name in factors if name not in used and table[name].nunique() > 1]


def by_level(
    alpha: float, power: float, interval: tuple[float, float], pvalues: np.ndarray | None, ax: Any
) -> Any:
    ax = axes(ax)
    ax.plot([0, 1], [0, 1], ":", color="grey", label="with no effect")
    if pvalues is not None:
        shares = np.arange(len(pvalues) + 1) / len(pvalues)
        ax.step([0, *np.sort(pvalues), 1], [*shares, 1], where="post", color=MAIN, label="at each level")
    ax.vlines(alpha, *interval, color=ACCENT)
    ax.plot(alpha, power, "o", color=ACCENT, label=f"{power:.3f} at {alpha:g}")
    ax.set(xlabel="level of the test", ylabel="power", xlim=(0, 1), ylim=(0, 1.02))
    ax.legend(frameon=False)
    return ax


def curves(table: pd.DataFrame, factors: Sequence[str], x: str | None, ax: Any) -> Any:
    """By default x is the last factor that varies, preferring numbers."""
    varying = _varying(table, factors, [])
    numeric = [name for name in varying if pd.api.types.is_numeric_dtype(table[name])]
    x = (numeric or varying or list(factors))[-1] if x is None else x
    _require(x, factors)
    ax, others = axes(ax), _varying(table, factors, [x])
    ordered = pd.api.types.is_numeric_dtype(table[x])
    for key, rows in table.groupby(others, sort=False) if others else [((), table)]:
        rows = rows.sort_values(x) if ordered else rows
        parts = (v if isinstance(v, str) else f"{name} = {v}" for name, v in zip(others, key, strict=True))
        ax.errorbar(
            rows[x] if ordered else [literal(label) for label in rows[x]],
            rows["power"],
            1.96 * rows["se"],
            fmt="o-" if ordered else "o",
            markersize=4,
            label=literal(", ".join(parts)),
        )
    ax.set(xlabel=literal(x), ylabel="power", ylim=(0, 1.02))
    if others:
        ax.legend(frameon=False)
    return ax


def heatmap(table: pd.DataFrame, factors: Sequence[str], x: str, y: str, where: Any, ax: Any) -> Any:
    for name in (x, y, *(where or ())):
        _require(name, factors)
    if x == y:
        raise ArtError(f"x and y must be two different columns of {listing(factors)}.")
    for name, value in (where or {}).items():
        if not (chosen := table[name] == value).any():
            raise ArtError(
                f"No row has {name} = {value!r}. Choose from {listing(table[name].unique().tolist())}."
            )
        table = table[chosen]
    if others := _varying(table, factors, [x, y]):
        example = {others[0]: table[others[0]].tolist()[0]}
        raise ArtError(f"A heat map needs one value of {listing(others)}. Choose it, as in where={example}.")
    grid = table.pivot(index=y, columns=x, values="power").loc[table[y].unique(), table[x].unique()]
    ax = axes(ax)
    image = ax.imshow(grid.to_numpy(), origin="lower", aspect="auto", cmap="Blues", vmin=0, vmax=1)
    for (row, column), value in np.ndenumerate(grid.to_numpy()):
        ax.text(
            column, row, f"{value:.2f}", ha="center", va="center", color="white" if value > 0.6 else "black"
        )
    ax.set_xticks(range(grid.shape[1]), [literal(label) for label in grid.columns])
    ax.set_yticks(range(grid.shape[0]), [literal(label) for label in grid.index])
    ax.set(xlabel=literal(x), ylabel=literal(y))
    ax.figure.colorbar(image, ax=ax, label="power")
    return ax
