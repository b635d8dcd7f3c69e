"""The estimated power of one test."""

import math
import textwrap
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from artstat.display import charts
from artstat.display.result import Reported
from artstat.inference.sequential.spending import SPENDING_NAMES

_Z_95 = 1.959964  # the standard normal's 97.5% quantile


@dataclass(frozen=True, repr=False, eq=False)
class Power(Reported):
    """What `power` found."""

    rejections: int
    n_experiments: int
    n: int
    alpha: float
    n_resamples: int
    formula: str
    statistic_name: str
    alternative: str
    method: str
    seed: int
    fingerprint: str
    notes: list[str]
    pvalues: np.ndarray | None
    """Each experiment's p-value, with `keep_pvalues=True`; else None."""

    _derived: ClassVar[tuple[str, ...]] = ("power", "se", "interval")

    @property
    def power(self) -> float:
        """The share of experiments with p ≤ alpha."""
        return self.rejections / self.n_experiments

    @property
    def se(self) -> float:
        """The binomial standard error of `power`."""
        return math.sqrt(self.power * (1 - self.power) / self.n_experiments)

    @property
    def interval(self) -> tuple[float, float]:
        """A 95% interval (Wilson's), which unlike `se` doesn't vanish when the estimate is 0 or 1."""
        # Its ends are the two roots p of (power - p)² = weight × p × (1 - p).
        weight = _Z_95**2 / self.n_experiments
        centre = self.power + weight / 2
        half_width = math.sqrt((_Z_95 * self.se) ** 2 + weight**2 / 4)
        low = (centre - half_width) / (1 + weight)
        high = (centre + half_width) / (1 + weight)
        return max(0.0, low), min(1.0, high)

    def tidy(self) -> pd.DataFrame:
        low, high = self.interval
        return self._row("power se low high n alpha n_experiments seed", low=low, high=high)

    def _title(self) -> str:
        return "Power of the adaptive randomization test"

    def _sentences(self) -> list[str]:
        low, high = self.interval
        return [
            f"Power: {self.power:.3f} (standard error {self.se:.3f}; 95% interval {low:.3f} to {high:.3f}).",
            f"Test: {self.statistic_name} for {self.formula}, on {self.n:,} rows, at the level "
            f"{self.alpha:g}, with {self.n_resamples:,} copies.",
            f"From {self.n_experiments:,} simulated experiments (seed {self.seed}).",
        ]

    def plot(self, ax: Any = None) -> Any:
        """Draw the power and its interval; with kept p-values, at every level. Returns the Axes."""
        return charts.by_level(self.alpha, self.power, self.interval, self.pvalues, ax)


@dataclass(frozen=True, repr=False, eq=False)
class SequentialPower(Power):
    """What `power` found with `looks`."""

    looks: list[int]
    spending: str
    by_look: list[int]
    """The number of rejections at each look."""

    _derived = (*Power._derived, "expected_rows", "stopping")
    _tabular = True

    @property
    def stopping(self) -> pd.DataFrame:
        """For each look, its `rows` and the chances to `reject` and to `stop` there. The last ends all."""
        early_stops = self.by_look[:-1]
        stops = [*early_stops, self.n_experiments - sum(early_stops)]
        return pd.DataFrame(
            {
                "rows": self.looks,
                "reject": np.array(self.by_look) / self.n_experiments,
                "stop": np.array(stops) / self.n_experiments,
            }
        )

    @property
    def expected_rows(self) -> float:
        """The mean number of rows at which the experiments stopped."""
        table = self.stopping
        return float(table["rows"] @ table["stop"])

    def tidy(self) -> pd.DataFrame:
        return super().tidy().assign(expected_rows=self.expected_rows)

    def _title(self) -> str:
        return "Power of the sequential randomization test"

    def _sentences(self) -> list[str]:
        on_power, *others = super()._sentences()
        on_rows = (
            f"Expected rows: {self.expected_rows:,.1f} of at most {self.n:,}, with {len(self.looks)} looks "
            f"and {SPENDING_NAMES[self.spending]} spending."
        )
        return [on_power, on_rows, *others]

    def _table(self) -> str:
        table = self.stopping.to_string(index=False, float_format="{:.3f}".format)
        return "\n  The chances at each look:\n" + textwrap.indent(table, "    ")
