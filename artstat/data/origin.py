"""What one of artstat's readers, or an experiment, knows about a table that it hands to the user.

The user gets a plain data frame, which can hold such facts only in its `attrs`. They are written there and
read back in this file alone. Everywhere else they are the fields of a table's `origin`.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

ROW_COLUMN = "artstat_row"
"""The header of an experiment's row numbers, from 0. A column survives any file or filter."""

COUNT_COLUMN = "artstat_count_row"
"""The header that marks rows which were made from counts. Those of one row of counts share its number."""

_KEYS = {
    "notes": "notes",
    "unused_tasks": "unused_tasks",
    "seed": "seed",
    "respondent": "artstat_respondent",
    "fingerprint": "artstat_fingerprint",
    "last_look": "artstat_last_look",
    "says_how_simulated": "artstat_says_how_simulated",
    "is_from_counts": "artstat_from_counts",
}
"""Each field's key in `attrs`. The manual shows the first three, and saved Parquet files hold them all."""


@dataclass(frozen=True)
class Origin:
    notes: list[str] = field(default_factory=list)
    """What the reader reinterpreted, or where example data came from."""
    unused_tasks: list[dict[str, Any]] | None = None
    """The tasks of a Qualtrics export that were left out, each with its reason."""
    seed: int | None = None
    """That of the simulation which made the rows."""
    respondent: str | None = None
    """The name of a conjoint's column of respondents, if that isn't "respondent"."""
    fingerprint: str | None = None
    """Of the design under which an experiment assigned the rows."""
    last_look: int | None = None
    """The number of rows at the last look of that experiment's plan."""
    says_how_simulated: bool = False
    """Whether one of the `notes` gives the response from which an example was simulated."""
    is_from_counts: bool = False
    """What `COUNT_COLUMN` says, for a selection of columns that leaves that one out."""

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Origin:
        facts = {name: frame.attrs[key] for name, key in _KEYS.items() if key in frame.attrs}
        if not isinstance(facts.get("notes"), list):  # the user's own `attrs` may have that key too
            facts.pop("notes", None)
        return cls(**facts)


def record_origin(frame: pd.DataFrame, **facts: Any) -> None:
    """Attach these fields of `Origin` to a frame that is about to be handed over. None is left out."""
    for name, value in facts.items():
        if value is not None:
            frame.attrs[_KEYS[name]] = value
