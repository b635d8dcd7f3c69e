"""The result of `effects` or `means`."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from artstat.display import plots
from artstat.display.attributes import MOST_PANELS, by_attribute
from artstat.display.result import LONG, Reported
from artstat.inference.families import CORRECTIONS
from artstat.language.formula import left_side

METHODS = {
    "regression": "least squares with robust errors, since the probabilities were fixed in advance",
    "martingale": "a martingale for each pair of levels, which allows for adapting and for drift",
    "weighting": "each profile is weighted by the inverse of its level's probability under the design",
}
_PRESUMPTIONS = {
    "effects": "Each is a weighted average of the rows' own effects, should those differ.",
    "means": "The means presume that each effect is the same in all rows.",
}


@dataclass(frozen=True, repr=False, eq=False)
class Estimates(Reported):
    """What `effects` or `means` found. `tidy()` has a row for each level."""

    quantity: str
    """Which was asked for: "effects" or "means"."""
    best: list[Any] | dict[Any, list[Any]]
    """The levels that can't be ruled out as having the highest mean, if effects are the same in all rows.
    With subgroups or several targets, a dict of such lists."""
    confidence: float
    correction: str | None
    methods: dict[str, str]
    """For each target, "regression", "martingale" or "weighting"."""
    by: list[str]
    cluster: str | None
    formula: str
    n_rows: int
    fingerprint: str
    notes: list[str]
    table: pd.DataFrame = field(metadata=LONG)
    anytime: bool = field(default=False, kw_only=True)
    """Whether the intervals and p-values hold at every look at once."""
    paired: bool = field(default=False, kw_only=True)
    """Whether the targets are attributes of paired profiles."""
    differences: pd.DataFrame | None = field(default=None, kw_only=True)
    """Each subgroup's estimates less those of the first, which `versus` names. Not if `anytime`."""

    guarantee, _tabular = "large-sample", True

    def tidy(self) -> pd.DataFrame:
        return self.table.copy()

    def _title(self) -> str:
        if self.paired:
            return "Average marginal component effects" if self.quantity == "effects" else "Marginal means"
        return (
            "Each level's effect against the reference" if self.quantity == "effects" else "Each level's mean"
        )

    def _values_shown(self) -> dict[str, Any]:
        best = {_named(key): x for key, x in self.best.items()} if isinstance(self.best, dict) else self.best
        shown = super()._values_shown() | {"best": best}
        unused = [
            name
            for name in ("anytime", "paired", "differences")
            if shown[name] is None or shown[name] is False
        ]
        return {name: value for name, value in shown.items() if name not in unused}

    def _table(self) -> str:
        if self.differences is None:
            return super()._table()
        compared = self.differences.to_string(index=False, float_format="{:.4g}".format)
        return f"{super()._table()}\n\nDifferences between subgroups\n{compared}"

    def _sentences(self) -> list[str]:
        best = self.best.items() if isinstance(self.best, dict) else [((), self.best)]
        sets = (f"{_named(key)}: " * (key != ()) + ", ".join(map(str, levels)) for key, levels in best)
        clustered = f", clustered by {self.cluster}" * bool(self.cluster)
        return [
            f"For {self.formula}, on {self.n_rows:,} rows, with {100 * self.confidence:g}% "
            f"intervals{clustered}.",
            *(f"Method: {METHODS[method]}." for method in dict.fromkeys(self.methods.values())),
            *[_PRESUMPTIONS[self.quantity]] * ("martingale" in self.methods.values()),
            *["The intervals and p-values hold at every look at once, so you may stop at any time."]
            * self.anytime,
            "The guarantee is large-sample: these results are not exact.",
            *(
                [f"P-values are adjusted by {CORRECTIONS[self.correction]} correction; intervals are not."]
                if self.correction
                else []
            ),
            f"Could have the highest mean: {'; '.join(sets)}.",
            f"Design fingerprint: {self.fingerprint}",
        ]

    def plot(self, ax: Any = None) -> Any:
        """Draw each row's estimate and interval, as a forest plot. Returns the matplotlib Axes.

        A conjoint's levels are grouped by attribute, with a panel for each subgroup. `ax` is then a list
        with one Axes for each, and the first is returned.
        """
        table, outcome = self.table, left_side(self.formula)
        label = f"{'effect on' if self.quantity == 'effects' else 'mean of'} {outcome}"
        label += f", with {100 * self.confidence:g}% {'anytime ' * self.anytime}intervals"
        if self.paired and (not self.by or table.groupby(self.by).ngroups <= MOST_PANELS):
            return by_attribute(table, self.by, label, ax)
        names = table["level"].astype(str)
        if "reference" in table:
            names += " vs " + table["reference"].astype(str)
        labels = table[[*self.by, *["target"] * (len(self.methods) > 1)]].assign(level=names)
        ax = plots.forest(pd.concat([labels, table[["estimate", "low", "high"]]], axis=1), ax)
        if self.quantity == "effects":
            ax.axvline(0, color="grey", linestyle=":", zorder=0)
        ax.set_xlabel(plots.literal(label))
        return ax


def _named(key: Any) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)
