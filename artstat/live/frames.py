"""The log as a table, and in a few figures."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.log import PROPENSITY_SUFFIX
from artstat.live.ledger import Entry
from artstat.live.protocol import ASSIGNED_AT, UNIT, Protocol


def _column(cells: list[Any]) -> pd.Series:
    # Left to itself, pandas would round long whole numbers that stand beside a gap or a fraction.
    is_long = any(isinstance(cell, int) and abs(cell) > 2**53 for cell in cells)
    return pd.Series(cells, dtype=object if is_long else None)


def assignments_frame(protocol: Protocol, entries: Sequence[Entry]) -> pd.DataFrame:
    given = dict.fromkeys([*protocol.given_columns, *(name for entry in entries for name in entry.given)])
    columns = {UNIT: _column([entry.unit for entry in entries])}
    columns |= {name: _column([entry.given.get(name) for entry in entries]) for name in given}
    columns |= {name: _column([e.assigned[name] for e in entries]) for name in protocol.assigned_columns}
    return pd.DataFrame(columns)


def log_frame(protocol: Protocol, entries: Sequence[Entry]) -> pd.DataFrame:
    numbers = {
        v.name + PROPENSITY_SUFFIX: [entry.propensities.get(v.name) for entry in entries]
        for v in protocol.assigned
    }
    numbers |= {name: [entry.outcomes.get(name) for entry in entries] for name in protocol.outcomes}
    for name, column in protocol.visibility_columns.items():
        numbers[column] = [entry.visible_from.get(name) for entry in entries]
    rest: dict[str, Any] = {name: np.array(cells, dtype=float) for name, cells in numbers.items()}
    rest[ASSIGNED_AT] = _column([entry.assigned_at for entry in entries])
    return pd.concat([assignments_frame(protocol, entries), pd.DataFrame(rest)], axis=1)


def progress(protocol: Protocol, entries: Sequence[Entry]) -> dict[str, Any]:
    levels = {}
    for variable in protocol.assigned:
        for column in variable.columns if variable.levels else ():
            counts = Counter(entry.assigned[column] for entry in entries)
            levels[column] = {str(level): counts[level] for level in variable.levels}
    return {
        "assigned": len(entries),
        "planned": protocol.n,
        "batch": entries[-1].given[protocol.batch.name] if entries and protocol.batch else None,
        "recorded": {name: sum(name in entry.outcomes for entry in entries) for name in protocol.outcomes},
        "levels": levels,
    }
