"""What every result can do. A result gives its title, its sentences and its tidy table; the rest follows."""

import dataclasses
import html
import math
import textwrap
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from artstat.display import plots
from artstat.stored import Stored

LONG = {"long": True}
"""The metadata of a field that `to_dict` leaves out."""

_SUMMARY_CHARACTERS = 100
_MOST_NOTEBOOK_ROWS = 60
"""As many as pandas shows of a data frame."""
FOUR_DIGITS = "{:.4g}".format


class Reported(Stored):
    """The base of every result. A subclass is a dataclass with `repr=False`, and has a list of `notes`."""

    guarantee: ClassVar[str] = "finite-sample"
    """Whether its error rates hold at any size, or only as the rows grow: "large-sample"."""
    overruled: Sequence[str] = ()
    """The refusals that `accept=` overruled. A result that can have any makes this a field."""
    _derived: ClassVar[tuple[str, ...]] = ()
    """The properties that `to_dict` gives beside the fields."""
    _tabular: ClassVar[bool] = False
    """Whether the summary shows the table. The sentences say all that a single row holds."""

    def __post_init__(self) -> None:
        """The notes begin with what was overruled, for the programs that pass on only those."""
        if self.overruled:
            notes = dict.fromkeys([*self.overruled, *self.notes])  # type: ignore[attr-defined]
            object.__setattr__(self, "notes", list(notes))

    def tidy(self) -> pd.DataFrame:
        """The findings as a plain DataFrame, with a row for each."""
        raise NotImplementedError

    def _title(self) -> str:
        raise NotImplementedError

    def _sentences(self) -> list[str]:
        """What was done and what was found."""
        return []

    def _conclusion(self) -> str | None:
        """A last sentence on what to conclude. It stands apart, since a report draws its own conclusions."""
        return None

    def _fingerprint(self) -> str | None:
        """The design's, if the result is of one design."""
        return getattr(self, "fingerprint", None)

    def _table(self) -> str:
        """The tidy table, as the summary ends with it."""
        return "\n\n" + self.tidy().to_string(index=False, float_format=FOUR_DIGITS)

    def _row(self, names: str, **computed: Any) -> pd.DataFrame:
        """A table of one row. `names` has its columns, with spaces between: attributes, unless `computed`."""
        row = {}
        for name in names.split():
            row[name] = computed[name] if name in computed else getattr(self, name)
        return pd.DataFrame([row])

    def _lines(self) -> list[str]:
        """All that the summary says between its title and its table."""
        lines = [*self.overruled, *self._sentences()]
        conclusion = self._conclusion()
        if conclusion is not None:
            lines.append(conclusion)
        fingerprint = self._fingerprint()
        if fingerprint is not None:
            lines.append(f"Design fingerprint: {fingerprint}")
        notes: list[str] = self.notes  # type: ignore[attr-defined]
        lines += [f"Note: {note}" for note in notes if note not in self.overruled]
        return lines

    def _values_shown(self) -> dict[str, Any]:
        """The attributes that `to_dict` gives, by name."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        short_fields = [field.name for field in fields if not field.metadata]
        shown = {name: getattr(self, name) for name in (*self._derived, *short_fields, "notes")}
        for name in ("overruled", "other_outcomes"):  # these are seldom there
            if not shown.get(name):
                shown.pop(name, None)
        return shown

    def summary(self) -> str:
        """What was done and what was found, in plain words."""
        text = self._title()
        for line in self._lines():
            text += "\n" + textwrap.fill(
                line, _SUMMARY_CHARACTERS, initial_indent="  ", subsequent_indent="    "
            )
        if self._tabular:
            text += self._table()
        return text

    def to_dict(self) -> dict[str, Any]:
        """The result as values that JSON can hold, without its long arrays. "tidy" has the table's rows."""
        return plain({**self._values_shown(), "guarantee": self.guarantee, "tidy": self.tidy()})

    def plot(self, ax: Any = None) -> Any:
        """Draw each row's estimate and interval. Returns the matplotlib Axes."""
        return plots.forest(self.tidy(), ax)

    def _repr_html_(self) -> str:
        title = f"<p><strong>{html.escape(self._title())}</strong></p>"
        table = self.tidy().to_html(
            index=False, border=0, max_rows=_MOST_NOTEBOOK_ROWS, float_format=FOUR_DIGITS
        )
        paragraphs = [f"<p>{html.escape(line)}</p>" for line in self._lines()]
        paragraphs.insert(len(self.overruled), table)
        # The classes keep a notebook from reading "$5 or $10" as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{title}{"".join(paragraphs)}</div>'

    def __repr__(self) -> str:
        return self.summary()


def plain(value: Any) -> Any:
    """A value as strict JSON can hold it. Infinities become the text "inf" and "-inf", and NaN None."""
    if isinstance(value, Reported):
        return value.to_dict()
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if value is pd.NA:
        return None
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
