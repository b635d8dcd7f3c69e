"""The forest plot of a table of estimates, with a panel for each outcome."""

import math
from typing import Any

import numpy as np
import pandas as pd

from artstat.conjoint.figure import MOST_PANELS, by_attribute
from artstat.display import plots
from artstat.errors import ArtError

_MOST_TICKS = 6  # more would overlap, where they have three decimals
_QUANTITIES = {
    "difference": "effect on",
    "ratio": "ratio of",
    "lift": "lift in",
    "odds_ratio": "odds ratio of",
    "hazard_ratio": "hazard ratio of",
}


def draw(estimates: Any, ax: Any) -> Any:
    """`estimates` is an `Estimates`. Returns the first Axes."""
    table = estimates.table
    outcomes = estimates.outcomes.to_dict("records")
    by = estimates.by
    is_plain_conjoint = estimates.paired and len(outcomes) == 1 and "non_inferior" not in table
    if is_plain_conjoint and (not by or table.groupby(by).ngroups <= MOST_PANELS):
        return by_attribute(table, by, _axis_label(estimates, outcomes[0]), ax, outcomes[0]["no_effect"])

    names = table["level"].astype(str)
    if "reference" in table:
        names += " vs " + table["reference"].astype(str)
    groups = [*by, "target"] if len(estimates.methods) > 1 else by
    shown = pd.concat([table[groups].assign(level=names), table[["estimate", "low", "high"]]], axis=1)
    parts = [shown]
    if len(outcomes) > 1:
        parts = [shown[table["outcome"] == outcome["outcome"]] for outcome in outcomes]

    drawn = []
    for panel, part, outcome in zip(_panels(ax, parts), parts, outcomes, strict=True):
        panel = plots.forest(part, panel)
        if estimates.quantity == "effects":
            panel.axvline(outcome["no_effect"], color="grey", linestyle=":", zorder=0)
        if not math.isnan(outcome["limit"]):
            panel.axvline(outcome["limit"], color=plots.ACCENT, linestyle="--", zorder=0, label="margin")
            panel.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0)
        panel.locator_params(axis="x", nbins=_MOST_TICKS)
        panel.set_xlabel(plots.literal(_axis_label(estimates, outcome)))
        drawn.append(panel)
    return drawn[0]


def _panels(ax: Any, parts: list[pd.DataFrame]) -> list[Any]:
    """The user's Axes, or else those of a new figure. None leaves a single panel to the plot."""
    if ax is None:
        return [None] if len(parts) == 1 else plots.stacked([len(part) for part in parts])
    panels = list(np.ravel(ax))
    if len(panels) != len(parts):
        raise ArtError(
            f"The figure has {len(parts)} panels. Give ax a list of that many Axes, or leave it out."
        )
    return panels


def _axis_label(estimates: Any, outcome: dict[str, Any]) -> str:
    quantity = _QUANTITIES[outcome["scale"]] if estimates.quantity == "effects" else "mean of"
    name = outcome["outcome"]
    if isinstance(outcome["per"], str):
        name += f" / {outcome['per']}"
    intervals = "anytime intervals" if estimates.anytime else "intervals"
    return f"{quantity} {name}, with {100 * estimates.confidence:g}% {intervals}"
