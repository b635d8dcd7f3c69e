"""What an audit found."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from artstat.display import plots
from artstat.display.result import LONG, Reported
from artstat.errors import KEEP_ALL_ROWS, ArtError, listing, suggestion
from artstat.stored import Stored

_MEANINGS = {
    "shares": "the overall share of each level",
    "shares over time": "the shares in each stretch of the log",
    "sharpness": "how often the design's likelier levels were drawn",
    "outcomes": "a leaning to or from the levels with better outcomes so far",
    "balance": "a leaning to or from the levels drawn most so far",
    "repeats": "how often a row repeats the one before",
    "location": "whether values run high or low",
    "spread": "how widely values spread",
    "floor": "how often the design's unlikely levels were drawn",
    "runs": "how often a row repeats an earlier one",
    "groups": "how often the rows of a group share a level",
    "order": "whether the levels follow the design's chances in this order",
    "combinations": "which levels go with another variable's, or with a stretch of the log",
    "evenness": "how often a row goes to the level that is furthest behind",
    "propensities": "how many logged propensities are far from the design's",
}
"""What each check looks at, by its name."""

_MOST_CHECKS_SHOWN = 4  # one fault fails several checks, and the worst few point to it
_MOST_ROWS_SHOWN = 3  # later impossible rows often follow from the first
_MOST_LEVELS_DRAWN = 10  # the colours in matplotlib's default cycle
_LEGEND_WIDTH = 28  # characters


@dataclass(frozen=True)
class Shares(Stored):
    """One variable's levels in each stretch of the log."""

    levels: list[str]
    bounds: np.ndarray
    """The first row of each stretch, and then the number of rows."""
    observed: np.ndarray
    """The levels' shares of the rows, as (stretches, levels)."""
    expected: np.ndarray
    """Their mean probabilities under the design, in the same shape."""


@dataclass(frozen=True, repr=False, eq=False)
class Audit(Reported):
    """What `audit` found. Rows are counted from 1, in the order of the data as it was given."""

    pvalue: float
    """Of the hypothesis that the design made these assignments. It is 0 if a row is impossible."""
    alpha: float
    checks: list[dict[str, Any]]
    """The parts of the test, worst first: `variable`, `check` and its own unadjusted `pvalue`."""
    n_impossible: int
    impossible: list[dict[str, Any]]
    """The first hundred impossible assignments: `row`, `variable` and `description`."""
    propensities: list[dict[str, Any]]
    """For each logged column: `variable`, `column`, `n_compared`, `n_different`, `largest_difference`,
    and the `row` that is furthest beyond its allowance, with its `logged` and `expected` values.
    If it is `noisy`, some rows may differ by chance, and `pvalue` judges how many."""
    tolerance: float
    n_rows: int
    n_resamples: int
    seed: int
    fingerprint: str
    notes: list[str]
    overruled: Sequence[str] = field(default=(), kw_only=True)
    _shares: dict[str, Shares] = field(metadata=LONG)

    guarantee = "large-sample"
    _derived = ("ok",)

    @property
    def ok(self) -> bool:
        """No row is impossible, every logged propensity agrees, and `pvalue` is above `alpha`."""
        differs = any(found["n_different"] and not found["noisy"] for found in self.propensities)
        return self.pvalue > self.alpha and not differs

    def tidy(self) -> pd.DataFrame:
        names = "ok pvalue n_rows n_impossible n_different_propensities seed"
        n_different = sum(found["n_different"] for found in self.propensities)
        return self._row(names, n_different_propensities=n_different)

    def _title(self) -> str:
        verdict = "passed" if self.ok else "FAILED"
        return f"Audit of {self.n_rows:,} rows: {verdict}"

    def _sentences(self) -> list[str]:
        sentences = [self._impossible_sentence()]
        for found in self.propensities:
            sentences.append(self._propensity_sentence(found))
        if not self.n_impossible:
            sentences.append(self._fit_sentence())
        if self.pvalue <= self.alpha:
            sentences.extend(self._failed_check_sentences())
        if not self.ok:
            sentences.append(
                "Don't rely on a test of this log yet. Check that the design is the one that ran, that the "
                f"rows are in order (see order_by), and that none were removed. {KEEP_ALL_ROWS}"
            )
        return sentences

    def _impossible_sentence(self) -> str:
        if not self.n_impossible:
            return "No row is impossible under the design."
        first = "; ".join(found["description"] for found in self.impossible[:_MOST_ROWS_SHOWN])
        return f"Impossible assignments: {self.n_impossible:,}. First, {first}."

    def _propensity_sentence(self, found: dict[str, Any]) -> str:
        subject = f"The logged propensity {found['column']!r}"
        if not found["n_different"]:
            return (
                f"{subject} agrees with the design in all {found['n_compared']:,} rows (largest difference "
                f"{found['largest_difference']:.2g}, tolerance {self.tolerance:g})."
            )
        return (
            f"{subject} differs from the design's by over {self.tolerance:g} in {found['n_different']:,} of "
            f"{found['n_compared']:,} rows. Row {found['row']} has {found['logged']:.4g}, where the design "
            f"gives {found['expected']:.4g}."
        )

    def _fit_sentence(self) -> str:
        verb = "fit" if self.pvalue > self.alpha else "don't fit"
        return (
            f"The assignments {verb} the design's probabilities: p = {self.pvalue:.3g}, from "
            f"{self.n_resamples:,} redraws (seed {self.seed}). A correct log fails this about "
            f"{100 * self.alpha:g}% of the time."
        )

    def _failed_check_sentences(self) -> list[str]:
        sentences = []
        for check in self.checks[:_MOST_CHECKS_SHOWN]:
            if check["pvalue"] <= self.alpha:
                meaning = _MEANINGS[check["check"]]
                sentences.append(f"Off in {check['variable']}: {meaning} (p = {check['pvalue']:.3g}).")
        return sentences

    def plot(self, ax: Any = None, *, variable: str | None = None) -> Any:
        """Draw each level's share over time against the design's. Returns the matplotlib Axes.

        By default `variable` is the one that fits worst. Of many levels, the ten furthest off are drawn.
        """
        if variable is None:
            variable = self.checks[0]["variable"] if self.checks else next(iter(self._shares))
        if variable not in self._shares:
            raise ArtError(
                f"The design assigns no {variable!r}.{suggestion(variable, self._shares)} "
                f"Choose from {listing(self._shares)}."
            )
        ax = plots.axes(ax)
        dots = _draw_shares(ax, self._shares[variable])
        title = f"{variable}: observed (dots) and the design's (lines)"
        ax.set(xlabel="rows assigned", ylabel="share", title=plots.literal(title), ylim=(0, None))
        ax.legend(handles=dots, frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
        return ax


def _draw_shares(ax: Any, shares: Shares) -> list[Any]:
    """Draw the levels that are furthest off, and return their dots for the legend."""
    gaps = np.abs(shares.observed - shares.expected).sum(axis=0)
    furthest_off = np.argsort(-gaps, kind="stable")[:_MOST_LEVELS_DRAWN]
    middles = (shares.bounds[1:] + shares.bounds[:-1]) / 2
    dots = []
    for place, level in enumerate(np.sort(furthest_off)):
        colour = f"C{place}"
        label = plots.wrapped(shares.levels[level], _LEGEND_WIDTH)
        ax.stairs(shares.expected[:, level], shares.bounds, baseline=None, color=colour)
        dots += ax.plot(middles, shares.observed[:, level], "o", color=colour, ms=4, label=label)
    return dots
