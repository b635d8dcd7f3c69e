"""What every result can do. A result gives its title, its sentences and its tidy table; the rest follows."""

import dataclasses
import html
import math
import textwrap
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from artstat.display import plots
from artstat.stored import Stored

LONG = {"long": True}
"""The metadata of a field that `to_dict` leaves out."""


class Reported(Stored):
    """A subclass is a dataclass with `repr=False`."""

    guarantee: ClassVar[str] = "finite-sample"
    """Whether its error rates hold at any size, or only as the rows grow: "large-sample"."""
    _derived: ClassVar[tuple[str, ...]] = ()
    """The properties that `to_dict` gives beside the fields."""
    _tabular: ClassVar[bool] = False
    """Whether the summary shows the table. The sentences say all that a single row holds."""

    def tidy(self) -> pd.DataFrame:
        """The findings as a plain DataFrame, with a row for each."""
        raise NotImplementedError

    def _title(self) -> str:
        raise NotImplementedError

    def _sentences(self) -> list[str]:
        return []

    def _table(self) -> str:
        """The tidy table, as the summary ends with it."""
        return "\n\n" + self.tidy().to_string(index=False, float_format="{:.4g}".format)

    def _row(self, names: str, **computed: Any) -> pd.DataFrame:
        """One row of the attributes that `names` lists, apart from those `computed`."""
        return pd.DataFrame([{x: computed[x] if x in computed else getattr(self, x) for x in names.split()}])

    def _lines(self) -> list[str]:
        return [*self._sentences(), *(f"Note: {note}" for note in self.notes)]  # type: ignore[attr-defined]

    def _values_shown(self) -> dict[str, Any]:
        fields = [field.name for field in dataclasses.fields(self) if not field.metadata]  # type: ignore[arg-type]
        return {name: getattr(self, name) for name in (*self._derived, *fields, "notes")}

    def summary(self) -> str:
        """What was done and what was found, in plain words."""
        lines = (textwrap.fill(x, 100, initial_indent="  ", subsequent_indent="    ") for x in self._lines())
        return "\n".join([self._title(), *lines]) + (self._table() if self._tabular else "")

    def to_dict(self) -> dict[str, Any]:
        """The result as values that JSON can hold, without its long arrays. "tidy" has the table's rows."""
        return plain({**self._values_shown(), "guarantee": self.guarantee, "tidy": self.tidy()})

    def plot(self, ax: Any = None) -> Any:
        """Draw each row's estimate and interval. Returns the matplotlib Axes."""
        return plots.forest(self.tidy(), ax)

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in self._lines())
        table = self.tidy().to_html(index=False, border=0, max_rows=60, float_format="{:.4g}".format)
        # The classes keep a notebook from reading "$5 or $10" as mathematics.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return f"{opening}<p><strong>{html.escape(self._title())}</strong></p>{table}{lines}</div>"

    def __repr__(self) -> str:
        return self.summary()


def sentences_of(result: Reported, *left_out: str) -> list[str]:
    """Without its notes, its design's fingerprint, and the sentences that start as `left_out` do."""
    return [x for x in result._sentences() if not x.startswith(("Design fingerprint", *left_out))]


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
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
