"""Columns that hold lengths of time with a unit of their own. A design with a Time reads them in its unit.

pandas, Arrow and Excel have a type for them. R's difftime is a number beside the name of its unit, and stays
that number in a design with no Time.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from artstat.data.spellings import folded
from artstat.language.blueprint import Blueprint
from artstat.language.variables import DAYS_IN_UNIT

DIFFTIME_UNITS = "artstat_difftime_units"
"""The key in a frame's `attrs` under which the unit of each of R's difftime columns travels."""
_R_UNITS = {"secs": "seconds", "mins": "minutes", "hours": "hours", "days": "days", "weeks": "weeks"}
_HOURS = r"\+?\d+:\d\d:\d\d(\.\d+)?"
_DURATION = re.compile(rf"-?\d+ days?(,? {_HOURS})?|{_HOURS}")
"""As pandas writes one to CSV, and as a workbook's is read: "3 days 12:00:00", or "12:00:00"."""


def with_difftime_units(frame: pd.DataFrame, r_units: Mapping[str, str | None]) -> pd.DataFrame:
    """Attach these units, by header and as R names them, to the frame, and return it."""
    units = {header: _R_UNITS[unit] for header, unit in r_units.items() if unit in _R_UNITS}
    if units:
        frame.attrs[DIFFTIME_UNITS] = units
    return frame


@dataclass(frozen=True)
class TimeUnit:
    """That of a design's Time."""

    name: str
    waits: frozenset[str]
    """The columns that `after=` names, folded. Elsewhere, text such as "7 days" may be a label."""

    @classmethod
    def of(cls, blueprint: Blueprint) -> TimeUnit | None:
        if blueprint.time is None:
            return None
        waits = frozenset(map(folded, blueprint.wait_columns))
        return cls(blueprint.time.settings.get("unit", "days"), waits)

    def lengths_in(self, cells: pd.Series, frame: pd.DataFrame, header: str) -> pd.Series | None:
        """The frame's column as numbers of this unit. None unless it has lengths of time to convert."""
        own_unit = frame.attrs.get(DIFFTIME_UNITS, {}).get(header)
        if own_unit not in (None, self.name) and cells.dtype.kind in "iuf":
            return cells.astype(float) * DAYS_IN_UNIT[own_unit] / DAYS_IN_UNIT[self.name]
        if cells.dtype.kind in "OU" and folded(header) in self.waits and _spell_durations(cells):
            cells = pd.to_timedelta(cells.astype(object))
        if cells.dtype.kind != "m":
            return None
        return cells / (pd.Timedelta(days=1) * DAYS_IN_UNIT[self.name])


def _spell_durations(cells: pd.Series) -> bool:
    """Whether some cells do, and the others are empty."""
    texts = [str(cell) for cell in cells.dropna().unique() if cell != ""]
    return bool(texts) and all(map(_DURATION.fullmatch, texts))
