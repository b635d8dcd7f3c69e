"""The settings of a test that have defaults, and what they meant to a plan or a checkpoint of version 1.

Such a record keeps the test that it was made with, and the call that made it must find it again.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from artstat.inference.method_choice import AUTO
from artstat.inference.schemes import Sampled
from artstat.statistics import Lasso
from artstat.stored import OLD_STATISTICS

VERSION = 2
"""That of the settings which are stored today."""


@dataclass(frozen=True)
class Settings:
    """As a user gave them."""

    statistic: Any
    alternative: str | None
    method: str

    def in_version_1(self, recorded_statistic: str) -> Settings:
        """Then the defaults were "f", "greater" and "natural".

        "auto" may have been typed or left out, and the record tells which.
        """
        statistic = statistic_in_version_1(self.statistic)
        if statistic == OLD_STATISTICS["auto"] and recorded_statistic == "f":
            statistic = "f"
        method = Sampled.name if self.method == AUTO else self.method
        return Settings(statistic, self.alternative or "greater", method)


def statistic_in_version_1(statistic: Any) -> Any:
    """Today's spelling of the statistic, or of the list, that was spelt so then."""
    if isinstance(statistic, list | tuple):
        return [statistic_in_version_1(part) for part in statistic]
    if isinstance(statistic, Lasso):
        return Lasso(statistic.backend, statistic.family, statistic.penalty, statistic.folds, "coefficients")
    if isinstance(statistic, str):
        return OLD_STATISTICS.get(statistic.lower(), statistic)
    return statistic
