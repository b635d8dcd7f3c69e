"""Numbers, lists and tables as a reader sees them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from artstat.estimation.result import Estimates

_HEADINGS = {
    "target": "Variable",
    "pvalue": "p",
    "adjusted_pvalue": "Adjusted p",
    "pvalue_low": "pvalue_low",  # as the table's own note calls them
    "pvalue_high": "pvalue_high",
    "n_resamples": "Replays",
    "spent": "Error spent",
    "std_error": "Std. error",
}
_HIGH_ENDS = {"low": "high", "adjusted_low": "adjusted_high"}
_ADJUSTED = ("adjusted_low", "adjusted_high", "adjusted_pvalue")
_LEAST_PVALUE = 1e-4  # further out, a large-sample tail has no digits to trust


def named(level: object) -> str:
    """A bare number would read as an amount."""
    return level if isinstance(level, str) else f"level {level}"


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def number(value: Any, decimals: int | None = None) -> str:
    """By default, with four digits, as in a result's summary."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}".replace("-", "−")
    if not math.isfinite(value):
        return "none" if math.isnan(value) else "∞" if value > 0 else "−∞"
    decimals = 0 if decimals is None and 1e4 <= abs(value) < 1e12 else decimals
    text = f"{value:.4g}" if decimals is None else f"{value:z,.{decimals}f}"
    return "−" + text[1:] if text.startswith("-") else text


def large_sample_p(pvalue: float) -> str:
    return f"p < {_LEAST_PVALUE:g}" if pvalue < _LEAST_PVALUE else f"p = {pvalue:.4g}"


def decimals_for(estimates: pd.DataFrame) -> int | None:
    """Enough for two digits of the narrowest interval's width."""
    widths = (estimates["high"] - estimates["low"]).to_numpy(float)
    widths = widths[np.isfinite(widths) & (widths > 0)]
    decimals = 1 - math.floor(math.log10(widths.min())) if len(widths) else math.inf
    return max(int(decimals), 0) if decimals <= 9 else None


def interval(low: float, high: float, decimals: int | None) -> str:
    if not (math.isfinite(low) or math.isfinite(high)):
        return "unbounded"
    return f"{number(low, decimals)} to {number(high, decimals)}"


@dataclass(frozen=True)
class Table:
    headings: list[str]
    rows: list[tuple[str, ...]]
    numeric: list[bool]

    @classmethod
    def of(cls, frame: pd.DataFrame, labels: Iterable[str] = (), confidence: float | None = None) -> "Table":
        """`labels` are the user's own columns. With a `confidence`, each interval's two ends become one."""
        own = set(labels)
        columns: list[tuple[str, list[str], bool]] = []
        decimals = decimals_for(frame) if confidence else None
        # A standard error is about a quarter of its interval's width, so it needs one more decimal.
        decimals_of = {"estimate": decimals, "std_error": None if decimals is None else decimals + 1}
        for name, cells in frame.items():
            heading = name if name in own else _HEADINGS.get(name, name.replace("_", " ").capitalize())
            if name in (*own, "level", "reference", "versus") or cells.dtype.kind not in "biuf":
                columns.append((heading, [str(cell) for cell in cells], False))
            elif confidence and name in _HIGH_ENDS:
                kind = percent(confidence) if name == "low" else "Adjusted"
                ends = zip(cells, frame[_HIGH_ENDS[name]], strict=True)
                columns.append((f"{kind} interval", [interval(*x, decimals) for x in ends], True))
            elif not (confidence and name in _HIGH_ENDS.values()):
                shown = [number(cell, decimals_of.get(name)) for cell in cells.tolist()]
                columns.append((heading, [_floored(x) if "pvalue" in name else x for x in shown], True))
        headings, texts, numeric = zip(*columns, strict=True)
        return cls(list(headings), list(zip(*texts, strict=True)), list(numeric))

    @classmethod
    def of_estimates(cls, frame: pd.DataFrame, found: Estimates) -> "Table":
        """One of `found`'s tables, without the columns that would only repeat something."""
        unneeded = ["target", "reference"] if len(found.methods) == 1 else []
        if len(frame) == 1:
            unneeded += _ADJUSTED
        last = [name for name in (*_ADJUSTED, "rows") if name in frame]
        frame = frame[[*frame.columns.drop(last), *last]]
        return cls.of(frame.drop(columns=unneeded, errors="ignore"), found.by, found.confidence)


def _floored(pvalue: str) -> str:
    """A column that a narrow screen cuts short would show 6e-05 as 6."""
    return "< 0.0001" if pvalue != "none" and float(pvalue) < 1e-4 else pvalue
