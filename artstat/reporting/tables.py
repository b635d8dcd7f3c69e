"""A result's table as the text of a page's cells."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from artstat.estimation.result import EVENT_COLUMNS, Estimates
from artstat.reporting.wording import (
    LEAST_PVALUE,
    SCALES_IN_WORDS,
    decimals_for,
    interval,
    number,
    outcome_per,
    percent,
)

_HEADINGS = {
    "target": "Variable",
    "pvalue": "p",
    "adjusted_pvalue": "Adjusted p",
    "pvalue_low": "pvalue_low",  # as the table's own note calls them
    "pvalue_high": "pvalue_high",
    "n_resamples": "Replays",
    "spent": "Error spent",
    "nominal_pvalue": "Nominal p",
    "std_error": "Std. error",
    "non_inferior": "Non-inferior",
    "reference_events": "Reference's events",
}
"""Any other column is headed by its name, as words."""
_LABEL_COLUMNS = ("level", "reference", "versus")
"""These hold names, even where those are numbers."""
_PVALUE_COLUMNS = ("pvalue", "adjusted_pvalue", "nominal_pvalue", "pvalue_low", "pvalue_high")
_ADJUSTED_COLUMNS = ("adjusted_low", "adjusted_high", "adjusted_pvalue")
_HIGH_END_OF = {"low": "high", "adjusted_low": "adjusted_high"}


@dataclass(frozen=True)
class TextColumn:
    heading: str
    cells: list[str]
    is_numeric: bool


@dataclass(frozen=True)
class TextTable:
    columns: list[TextColumn]
    caption: str = ""

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @classmethod
    def of(cls, frame: pd.DataFrame) -> TextTable:
        return cls([_column(name, cells) for name, cells in frame.items()])

    @classmethod
    def of_looks(cls, frame: pd.DataFrame) -> TextTable:
        """A look that waited for all follow-up has no time, and one with a tie has no level ahead."""
        columns = []
        for name, cells in frame.items():
            if name == "time":
                texts = ["the end" if pd.isna(moment) else _moment_cell(moment) for moment in cells]
                columns.append(TextColumn("Time", texts, is_numeric=True))
            elif name == "ahead":
                columns.append(_label_column("Ahead", cells.where(cells.notna(), "none")))
            else:
                columns.append(_column(name, cells))
        return cls(columns)

    @classmethod
    def of_estimates(cls, frame: pd.DataFrame, estimates: Estimates) -> list[TextTable]:
        """One of the tables of `estimates`, cut by outcome, since each outcome needs its own digits."""
        names = _shown_columns(frame, estimates)
        tables = []
        for described in estimates.outcomes.to_dict("records"):
            rows = frame.loc[frame["outcome"] == described["outcome"]]
            has_margin = pd.notna(described["margin"])
            shown = [name for name in names if has_margin or name != "non_inferior" or name in estimates.by]
            shown = [name for name in shown if name not in EVENT_COLUMNS or rows[name].notna().any()]
            tables.append(cls(cls._of_outcome(rows, shown, estimates), _caption(described, estimates)))
        return tables

    @staticmethod
    def _of_outcome(frame: pd.DataFrame, names: list[str], estimates: Estimates) -> list[TextColumn]:
        """The two ends of each interval become one column."""
        decimals = decimals_for(frame)
        decimals_of = {}
        if decimals is not None:
            # A standard error is about a quarter of its interval's width, so it needs one more decimal.
            decimals_of = {"estimate": decimals, "std_error": decimals + 1}
        decimals_of |= dict.fromkeys(EVENT_COLUMNS, 0)

        columns = []
        for name in names:
            if name in estimates.by:  # the user's own column, which keeps its name
                columns.append(_label_column(name, frame[name]))
            elif name in _HIGH_END_OF:
                kind = percent(estimates.confidence) if name == "low" else "Adjusted"
                ends = zip(frame[name], frame[_HIGH_END_OF[name]], strict=True)
                cells = [interval(low, high, decimals) for low, high in ends]
                columns.append(TextColumn(f"{kind} interval", cells, is_numeric=True))
            else:
                columns.append(_column(name, frame[name], decimals_of.get(name)))
        return columns


def _caption(described: Mapping[str, Any], estimates: Estimates) -> str:
    """What an outcome's numbers are. It is empty for plain differences of the only outcome."""
    per = described["per"]
    name = outcome_per(described["outcome"], per)
    if estimates.quantity == "effects" and described["scale"] != "difference":
        return f"{name}, as {SCALES_IN_WORDS[described['scale']]}"
    return name if pd.notna(per) or len(estimates.outcomes) > 1 else ""


def _shown_columns(frame: pd.DataFrame, estimates: Estimates) -> list[str]:
    """The columns in the page's order, without those that would only repeat something."""
    left_out = ["outcome", "scale", *_HIGH_END_OF.values()]
    if len(estimates.methods) == 1:
        left_out += ["target", "reference"]
    if len(frame) == 1:
        left_out += _ADJUSTED_COLUMNS
    last = [name for name in (*_ADJUSTED_COLUMNS, "non_inferior", "rows", *EVENT_COLUMNS) if name in frame]
    first = [name for name in frame if name not in last]
    return [name for name in first + last if name in estimates.by or name not in left_out]


def _column(name: str, cells: pd.Series, decimals: int | None = None) -> TextColumn:
    heading = _HEADINGS.get(name, name.replace("_", " ").capitalize())
    if name in _LABEL_COLUMNS or cells.dtype.kind not in "biuf":
        return _label_column(heading, cells)
    if name in _PVALUE_COLUMNS:
        texts = [_pvalue_cell(pvalue) for pvalue in cells.tolist()]
    else:
        texts = [number(value, decimals) for value in cells.tolist()]
    return TextColumn(heading, texts, is_numeric=True)


def _label_column(heading: str, cells: pd.Series) -> TextColumn:
    return TextColumn(heading, [str(cell) for cell in cells], is_numeric=False)


def _moment_cell(moment: float | str) -> str:
    return moment if isinstance(moment, str) else number(moment)


def _pvalue_cell(pvalue: float) -> str:
    """It has no exponent, since a column that a narrow screen cuts short would show 6e-05 as 6."""
    rounded = float(f"{pvalue:.4g}")
    if rounded < LEAST_PVALUE:
        return f"< {LEAST_PVALUE:g}"
    return number(pvalue)
