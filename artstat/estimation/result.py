"""The result of `effects` or `means`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from artstat.conjoint.figure import MOST_PANELS, by_attribute
from artstat.display import plots
from artstat.display.result import LONG, Reported
from artstat.language.formula import left_side

COLUMNS = (
    *("target", "level", "reference", "versus", "estimate", "std_error", "low", "high"),
    *("pvalue", "adjusted_pvalue", "adjusted_low", "adjusted_high", "rows"),
)
"""That its tables may have, beside those of the subgroups."""


@dataclass(frozen=True, repr=False, eq=False)
class Estimates(Reported):
    """What `effects` or `means` found. `tidy()` has a row for each level."""

    quantity: str
    """Which was asked for: "effects" or "means"."""
    estimand: str
    """What is estimated, in one sentence."""
    pvalue: float
    """Of the joint test that no level makes a difference."""
    best: list[Any] | dict[Any, list[Any]]
    """The levels that can't be ruled out as having the highest mean. With subgroups or several targets, a
    dict of such lists."""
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
    """Each subgroup's estimates less those of the first, which `versus` names. Not if `anytime`."""
    differences_pvalue: float | None
    """Of the joint test that those are all 0."""
    differences_covariance: pd.DataFrame | None
    overruled: Sequence[str] = field(default=(), kw_only=True)

    guarantee = "large-sample"
    _tabular = True

    def tidy(self) -> pd.DataFrame:
        return self.table.copy()

    def _title(self) -> str:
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
        for name in ("anytime", "paired", "differences", "differences_pvalue", "differences_covariance"):
            if shown[name] is None or shown[name] is False:
                del shown[name]
        return shown

    def _table(self) -> str:
        if self.differences is None:
            return super()._table()
        compared = self.differences.to_string(index=False, float_format="{:.4g}".format)
        return f"{super()._table()}\n\nDifferences between subgroups\n{compared}"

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
        return f"Could have the highest mean: {best}."

    def plot(self, ax: Any = None) -> Any:
        """Draw each row's estimate and interval, as a forest plot. Returns the matplotlib Axes.

        A conjoint's levels are grouped by attribute, with a panel for each subgroup. `ax` is then a list
        with one Axes for each, and the first is returned.
        """
        table = self.table
        quantity = "effect on" if self.quantity == "effects" else "mean of"
        intervals = "anytime intervals" if self.anytime else "intervals"
        label = f"{quantity} {left_side(self.formula)}, with {100 * self.confidence:g}% {intervals}"
        if self.paired and (not self.by or table.groupby(self.by).ngroups <= MOST_PANELS):
            return by_attribute(table, self.by, label, ax)
        names = table["level"].astype(str)
        if "reference" in table:
            names += " vs " + table["reference"].astype(str)
        groups = [*self.by, "target"] if len(self.methods) > 1 else self.by
        labels = table[groups].assign(level=names)
        ax = plots.forest(pd.concat([labels, table[["estimate", "low", "high"]]], axis=1), ax)
        if self.quantity == "effects":
            ax.axvline(0, color="grey", linestyle=":", zorder=0)
        ax.set_xlabel(plots.literal(label))
        return ax


def _named(key: Any) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)
