"""The result of a search for a size or for parameters. The winner is measured again on fresh draws."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from artstat.compiler.design import Design
from artstat.display.result import LONG
from artstat.planning.comparison import Comparison
from artstat.planning.power_result import Power, SequentialPower


@dataclass(frozen=True, repr=False, eq=False)
class Search(Comparison):
    """What `sample_size` or `tune` found. `table` has every candidate that was tried."""

    best: dict[str, Any]
    """The winner's size or parameters."""
    design: Design = field(metadata=LONG)
    """The winner's design."""
    confirmation: Power
    """The winner's power on fresh draws."""

    _derived = ("n", "power", "se")

    @property
    def notes(self) -> list[str]:
        return self.confirmation.notes

    @property
    def n(self) -> int:
        """The winner's number of rows."""
        return self.confirmation.n

    @property
    def power(self) -> float:
        """The winner's power on fresh draws, free of the luck that made it win."""
        return self.confirmation.power

    @property
    def se(self) -> float:
        """The standard error of `power`."""
        return self.confirmation.se

    @property
    def expected_rows(self) -> float:
        """The winner's mean number of rows, on fresh draws. It is `n` unless there are looks."""
        return self.confirmation.expected_rows

    @property
    def levels(self) -> pd.DataFrame | None:
        """With `by_level=True`, the winner's. `.confirmation` has all else that `power` gives."""
        return self.confirmation.levels

    @property
    def experiments(self) -> pd.DataFrame | None:
        """With `by_level=True`, the winner's."""
        return self.confirmation.experiments

    @property
    def stopping(self) -> pd.DataFrame | None:
        """With looks, the winner's chances to reject and to stop at each."""
        if isinstance(self.confirmation, SequentialPower):
            return self.confirmation.stopping
        return None

    def _values_shown(self) -> dict[str, Any]:
        values = super()._values_shown() | self.confirmation._figures(with_errors=False)
        if isinstance(self.confirmation, SequentialPower):
            values["stopping"] = self.stopping
        return values

    def _title(self) -> str:
        chosen = ", ".join(f"{name} = {value}" for name, value in self.best.items())
        return f"Chosen: {chosen}. On fresh draws:"

    def _sentences(self) -> list[str]:
        return self.confirmation._sentences()

    def _fingerprint(self) -> str | None:
        return self.confirmation.fingerprint

    def _table(self) -> str:
        return f"{self.confirmation._table()}\nTried (seed {self.results[0].seed}):{super()._table()}"

    def _table_of_levels(self) -> str:
        return ""  # the winner's own table has them
