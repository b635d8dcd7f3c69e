"""Numbers, levels and intervals as a reader sees them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from artstat.errors import joined

LEAST_PVALUE = 1e-4
"""Further out, a large-sample tail has no digits to trust."""
SCALES_IN_WORDS = {
    "difference": "differences",
    "ratio": "ratios",
    "lift": "lifts (the ratio less 1)",
    "odds_ratio": "odds ratios",
    "hazard_ratio": "hazard ratios",
}
_WRITTEN_OUT = (1e4, 1e12)
"""Four digits would need an exponent from the first of these on. Up to the second, all digits are shown."""
_MOST_DECIMALS = 9
"""A number that needs more is easier to read with an exponent."""
_MINUS = "−"
_MOST_NAMED = 5
"""In one sentence. The tables have them all."""
_KEPT_ENDING = 8
"""The characters that a shortened name keeps of its end, which is where like names differ."""


def shortened(text: str, most: int) -> str:
    if len(text) <= most:
        return text
    return f"{text[: most - _KEPT_ENDING - 1]}…{text[-_KEPT_ENDING:]}"


def level_in_words(level: object) -> str:
    """A bare number would read as an amount."""
    return level if isinstance(level, str) else f"level {level}"


def outcome_per(outcome: str, per: Any) -> str:
    """`per` may be a missing cell of `Estimates.outcomes`."""
    return outcome if pd.isna(per) else f"{outcome} / {per}"


def few_of(names: Sequence[str], last: str = "and") -> str:
    """As in "A, B and C". Of many, the first few are named and the rest are counted."""
    if len(names) <= _MOST_NAMED:
        return joined(names, last)
    named = names[: _MOST_NAMED - 1]
    return joined([*named, f"{len(names) - len(named):,} others"], last)


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def number(value: Any, decimals: int | None = None) -> str:
    """By default it has four digits, as in a result's summary."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.isna(value):
        return "none"
    text = _digits(value, decimals)
    if text.startswith("-"):
        return _MINUS + text[1:]
    return text


def _digits(value: float, decimals: int | None) -> str:
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if decimals is None and _WRITTEN_OUT[0] <= abs(value) < _WRITTEN_OUT[1]:
        decimals = 0
    if decimals is None:
        return f"{value:.4g}"
    return f"{value:z,.{decimals}f}"


def large_sample_p(pvalue: float) -> str:
    if pvalue < LEAST_PVALUE:
        return f"p < {LEAST_PVALUE:g}"
    return f"p = {pvalue:.4g}"


def decimals_for(estimates: pd.DataFrame) -> int | None:
    """Enough decimals for two digits of the narrowest interval's width, or None if no number will do."""
    widths = (estimates["high"] - estimates["low"]).to_numpy(float)
    widths = widths[np.isfinite(widths) & (widths > 0)]
    if len(widths) == 0:
        return None
    decimals = 1 - math.floor(math.log10(widths.min()))
    if decimals > _MOST_DECIMALS:
        return None
    return max(decimals, 0)


def interval(low: float, high: float, decimals: int | None) -> str:
    if not math.isfinite(low) and not math.isfinite(high):
        return "unbounded"
    return f"{number(low, decimals)} to {number(high, decimals)}"
