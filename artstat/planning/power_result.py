"""The estimated power of one test."""

import math
import textwrap
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from artstat.display import charts
from artstat.display.result import LONG, Reported
from artstat.inference.sequential.look_points import LookPoint
from artstat.inference.sequential.spending import SPENDING_NAMES
from artstat.planning.summaries import figure_of

_Z_95 = 1.959964  # the standard normal's 97.5% quantile
_ONLY_IF_ASKED = ("levels", "ahead", "reference", "scale", "better", "futility")
_FORMATS = {
    "rows": "{:.1f}",
    "events": "{:.1f}",
    "time": "{:.12g}",
    "duration": "{:.5g}",
    "spent": "{:.3g}",
    "truth": "{:.4g}",
    "bias": "{:.3g}",
    "width": "{:.4g}",
}
"""The other columns that are printed are chances."""
_FIGURE_NAMES = {
    "rows": "Expected rows",
    "events": "Expected events",
    "duration": "Expected duration",
    "mean_outcome": "Mean outcome",
}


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
    """Each experiment's p-value, with `keep_pvalues=True`; else None. A stop for futility has NaN."""
    expected: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    """The `mean` over the experiments, and its `se`, of each `figure` that they have at their end: "rows",
    "events", "duration" and "mean_outcome"."""
    experiments: pd.DataFrame | None = field(default=None, kw_only=True, metadata=LONG)
    """With `by_level=True`, a row for each simulated experiment. Every other figure sums it up."""
    levels: pd.DataFrame | None = field(default=None, kw_only=True)
    """With `by_level=True`, a row for each level. A column that ends in `_se` is a figure's error."""
    ahead: pd.DataFrame | None = field(default=None, kw_only=True)
    """With `better` alone, the `chance` that the test rejects while each `level` is ahead, and its `se`."""
    reference: Any = field(default=None, kw_only=True)
    scale: str | None = field(default=None, kw_only=True)
    better: str | None = field(default=None, kw_only=True)

    _derived: ClassVar[tuple[str, ...]] = ("power", "se", "interval")
    _tabular = True

    @property
    def power(self) -> float:
        """The share of experiments with p ≤ alpha."""
        return self.rejections / self.n_experiments

    @property
    def se(self) -> float:
        """The Monte Carlo standard error of `power`."""
        if self.experiments is not None:
            return figure_of(self.experiments["rejected"], self.experiments).se
        return math.sqrt(self.power * (1 - self.power) / self.n_experiments)

    @property
    def interval(self) -> tuple[float, float]:
        """A 95% interval (Wilson's), which unlike `se` doesn't vanish when the estimate is 0 or 1."""
        # Its ends are the two roots p of (power - p)² = weight × p × (1 - p).
        weight = _Z_95**2 / self.n_experiments
        if self.experiments is not None and self.se:  # experiments in blocks may count as fewer
            weight = (_Z_95 * self.se) ** 2 / (self.power * (1 - self.power))
        centre = self.power + weight / 2
        half_width = math.sqrt((_Z_95 * self.se) ** 2 + weight**2 / 4)
        low = (centre - half_width) / (1 + weight)
        high = (centre + half_width) / (1 + weight)
        return max(0.0, low), min(1.0, high)

    @property
    def expected_rows(self) -> float:
        """The mean number of rows at which the experiments stopped."""
        return self._means.get("rows", float(self.n))

    @property
    def expected_events(self) -> float | None:
        """The mean number of events that they had seen by then. None unless the outcome has events."""
        return self._means.get("events")

    @property
    def expected_duration(self) -> float | None:
        """The mean time from the start to the last analysis. None unless the design has a `Time`."""
        return self._means.get("duration")

    @property
    def mean_outcome(self) -> float | None:
        """With `by_level=True`, the mean outcome of an experiment's rows, on average. None for survival."""
        return self._means.get("mean_outcome")

    @property
    def _means(self) -> dict[str, float]:
        return {figure: mean for figure, mean, _ in self.expected.itertuples(index=False)}

    def _shows_rows(self) -> bool:
        """Return whether the expected rows are worth a column, which they aren't if they can only be n."""
        return self.levels is not None

    def _figures(self, with_errors: bool) -> dict[str, float]:
        """Return the expected figures under the names of their properties."""
        figures = {}
        for figure, mean, se in self.expected.itertuples(index=False):
            if figure == "rows" and not self._shows_rows():
                continue
            name = figure if figure == "mean_outcome" else f"expected_{figure}"
            figures[name] = mean
            if with_errors:
                figures[f"{name}_se"] = se
        return figures

    def tidy(self) -> pd.DataFrame:
        low, high = self.interval
        row = self._row("power se low high n alpha n_experiments seed", low=low, high=high)
        return row.assign(**self._figures(with_errors=self.levels is not None))

    def _values_shown(self) -> dict[str, Any]:
        shown = super()._values_shown() | self._figures(with_errors=False)
        return {
            name: value for name, value in shown.items() if value is not None or name not in _ONLY_IF_ASKED
        }

    def _title(self) -> str:
        return "Power of the adaptive randomization test"

    def _sentences(self) -> list[str]:
        low, high = self.interval
        return [
            f"Power: {self.power:.3f} (standard error {self.se:.3f}; 95% interval {low:.3f} to {high:.3f}).",
            *self._sentences_on_size(),
            f"Test: {self.statistic_name} for {self.formula}, on {self.n:,} rows, at the level "
            f"{self.alpha:g}, with {self.n_resamples:,} copies.",
            f"From {self.n_experiments:,} simulated experiments (seed {self.seed}).",
        ]

    def _sentences_on_size(self) -> list[str]:
        sentences = []
        for figure, mean, se in self.expected.itertuples(index=False):
            if figure != "rows":
                sentences.append(f"{_FIGURE_NAMES[figure]}: {mean:,.5g} (standard error {se:.2g}).")
        return sentences

    def _table(self) -> str:
        if self.ahead is not None:
            return titled_table(
                f"The chance to reject with each level ahead, if {self.better} is better:", self.ahead
            )
        if self.levels is None:
            return ""
        chances = self.levels[["level", "rows", "share", "opened", "dropped", "works", "best"]]
        text = titled_table(f"Each level, if {self.better} is better:", chances)
        estimates = self.levels[["level", "estimated", "truth", "bias", "coverage", "width"]]
        scale = str(self.scale).replace("_", " ")
        on_logs = "" if self.scale == "difference" else "; bias and width are of its log"
        title = f"Its {scale} against {self.reference!r}, with a 95% interval{on_logs}:"
        return text + titled_table(title, estimates[self.levels["estimated"].notna()])

    def plot(self, ax: Any = None) -> Any:
        """Draw the power and its interval; with kept p-values, at every level. Returns the Axes."""
        # A stop for futility rejects at no level.
        pvalues = None if self.pvalues is None else np.nan_to_num(self.pvalues, nan=1.0)
        return charts.by_level(self.alpha, self.power, self.interval, pvalues, ax)


@dataclass(frozen=True, repr=False, eq=False)
class SequentialPower(Power):
    """What `power` found with `looks`."""

    looks: list[LookPoint]
    spending: str
    by_look: list[int]
    """The number of rejections at each look."""
    clock: str
    """What `looks` counts: "rows", "time" or "events"."""
    futility: list[float | None] | None
    stopping: pd.DataFrame
    """For each look, the chances to `reject`, to give up as `futile`, and to `stop` there for any reason,
    and the part of alpha that may be `spent` by then. With a `Time`, also the `rows`, `events` and `duration`
    to expect at it, were the trial to run on. Each has its error in a column that ends in `_se`."""

    def _shows_rows(self) -> bool:
        return True

    def _title(self) -> str:
        return "Power of the sequential randomization test"

    def _sentences_on_size(self) -> list[str]:
        error = "" if self.levels is None else f" (standard error {self.expected['se'].iloc[0]:.2g})"
        looks = "one look"
        if len(self.looks) > 1:
            looks = f"{len(self.looks)} looks and {SPENDING_NAMES[self.spending]} spending"
        on_rows = f"Expected rows: {self.expected_rows:,.1f}{error} of at most {self.n:,}, with {looks}."
        return [on_rows, *super()._sentences_on_size()]

    def _table(self) -> str:
        figures = [name for name in self.stopping if not str(name).endswith("_se")]
        return titled_table("The chances at each look:", self.stopping[figures]) + super()._table()


def titled_table(title: str, table: pd.DataFrame) -> str:
    """Return a table as a summary prints it, under a line of its own."""
    formatters: Any = {
        name: form.format
        for name, form in _FORMATS.items()
        if name in table and table[name].dtype.kind == "f"
    }
    text = table.to_string(index=False, float_format="{:.3f}".format, formatters=formatters, na_rep="")
    return f"\n  {title}\n" + textwrap.indent(text, "    ")
