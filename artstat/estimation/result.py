"""The result of `effects` or `means`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from artstat.display.result import FOUR_DIGITS, LONG, Reported
from artstat.errors import joined
from artstat.estimation.figure import draw
from artstat.estimation.metrics import Metric
from artstat.estimation.scales import DIFFERENCE, HAZARD_RATIO

EVENT_COLUMNS = ("events", "reference_events")
"""For a survival outcome: how many of the level's and of the reference's events an estimate rests on."""


def columns_for(metrics: Sequence[Metric]) -> list[str]:
    """Those that the tables may have, beside the subgroups'."""
    columns = ["outcome", "target", "level", "reference", "versus", "estimate", "std_error", "low", "high"]
    columns += ["pvalue", "adjusted_pvalue", "adjusted_low", "adjusted_high", "rows"]
    if any(metric.scale is not DIFFERENCE for metric in metrics):
        columns.append("scale")
    if any(metric.margin is not None for metric in metrics):
        columns.append("non_inferior")
    if any(metric.is_survival for metric in metrics):
        columns += EVENT_COLUMNS
    return columns


@dataclass(frozen=True, repr=False, eq=False)
class Estimates(Reported):
    """What `effects` or `means` found. `tidy()` has a row for each outcome and level."""

    quantity: str
    """Which was asked for: "effects" or "means"."""
    estimand: str
    """What is estimated, in one sentence."""
    pvalue: float
    """Of the joint test that no level makes a difference."""
    best: list[Any] | dict[Any, list[Any]]
    """The levels that can't be ruled out as the best. With several outcomes, targets or subgroups, a dict of
    such lists by those."""
    covariance: pd.DataFrame | None
    """Of the table's estimates, in their order. None in a result that was stored by artstat 0.2.0."""
    confidence: float
    correction: str | None
    methods: dict[str, str]
    """For each target, what the estimator comes down to: "regression" if all rows share their probabilities,
    "weighting" if those differ by row, and "martingale" if they change with time."""
    by: list[str]
    cluster: str | None
    formula: str
    n_rows: int
    fingerprint: str
    notes: list[str]
    table: pd.DataFrame = field(metadata=LONG)
    account: list[str] = field(metadata=LONG)
    """The summary's sentences on what was estimated, and how."""
    anytime: bool
    """Whether the intervals and p-values hold at every look at once."""
    paired: bool
    """Whether the targets are attributes of paired profiles."""
    differences: pd.DataFrame | None
    """Each subgroup's estimates less those of the first, which `versus` names; for ratios, over them. Not if
    `anytime`."""
    differences_pvalue: float | None
    """Of the joint test that those are all 0."""
    differences_covariance: pd.DataFrame | None
    outcomes: pd.DataFrame
    """A row for each: its `scale`, `per`, `better` and `margin`, the effect that is `no_effect`, the `limit`
    that the margin sets, whether it `is_rate`, and how many `rows` were used."""
    compared_means: pd.DataFrame | None
    """For each effect, the `mean` and the `reference_mean` that it compares. They refer to the same times."""
    weights: str | None
    policies: list[Any]
    """The names of those that stand in place of the levels."""
    interval_record: str | None = field(metadata=LONG)
    """What gives the intervals at another confidence, for R. None in a result that artstat 0.2.0 stored."""
    overruled: Sequence[str] = field(default=(), kw_only=True)

    guarantee = "large-sample"
    _tabular = True

    def tidy(self) -> pd.DataFrame:
        return self.table.copy()

    def _title(self) -> str:
        if self.policies:
            return (
                "Each policy's effect against the reference"
                if self.quantity == "effects"
                else "Each policy's value"
            )
        if self.quantity == "effects":
            if self.paired:
                return "Average marginal component effects"
            return "Each level's effect against the reference"
        return "Marginal means" if self.paired else "Each level's mean"

    def _values_shown(self) -> dict[str, Any]:
        shown = super()._values_shown()
        if isinstance(self.best, dict):
            shown["best"] = {_named(key): levels for key, levels in self.best.items()}
        for name in ("covariance", "differences_covariance"):
            if shown[name] is not None:
                shown[name] = {"labels": list(shown[name].index), "matrix": shown[name].to_numpy()}
        for name in ("differences", "differences_pvalue", "differences_covariance", "compared_means"):
            if shown[name] is None:
                del shown[name]
        for name in ("anytime", "paired", "weights", "policies"):
            if not shown[name]:
                del shown[name]
        return shown

    def _table(self) -> str:
        text = f"\n\n{self._as_text(self.table)}"
        if self.differences is not None:
            text += f"\n\nDifferences between subgroups\n{self._as_text(self.differences)}"
        return text

    def _as_text(self, table: pd.DataFrame) -> str:
        """The sentences have named a single outcome already."""
        if len(self.outcomes) == 1 and "outcome" not in self.by:
            table = table.drop(columns="outcome", errors="ignore")
        return table.to_string(index=False, float_format=FOUR_DIGITS)

    def _sentences(self) -> list[str]:
        clustered = f", clustered by {self.cluster}" if self.cluster else ""
        return [
            f"For {self.formula}, on {self.n_rows:,} rows, with {100 * self.confidence:g}% "
            f"intervals{clustered}.",
            *self.account,
        ]

    def _conclusion(self) -> str:
        if isinstance(self.best, dict):
            best = "; ".join(f"{_named(key)}: {_named(tuple(levels))}" for key, levels in self.best.items())
        else:
            best = _named(tuple(self.best))
        is_lower = self.outcomes["better"] == "lower"
        is_hazard = self.outcomes["scale"] == HAZARD_RATIO.name
        quantity = "hazard" if is_hazard.all() else "mean"
        if is_hazard.any() and not is_hazard.all():
            return f"Could be the best: {best}."
        if is_lower.all() or not is_lower.any():
            return f"Could have the {'lowest' if is_lower.any() else 'highest'} {quantity}: {best}."
        lower = joined(self.outcomes["outcome"][is_lower])
        return f"Could have the highest {quantity}, or for {lower} the lowest: {best}."

    def plot(self, ax: Any = None) -> Any:
        """Draw each row's estimate and interval, as a forest plot. Returns the matplotlib Axes.

        Each outcome has a panel. A conjoint's levels are grouped by attribute, with a panel for each
        subgroup. With several panels, `ax` is a list with one Axes for each, and the first is returned.
        """
        return draw(self, ax)


def _named(key: Any) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)
