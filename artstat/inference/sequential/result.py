"""The result of a sequential test."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from artstat.display import plots
from artstat.display.result import LONG, Reported
from artstat.inference.result import null_in_words
from artstat.inference.sequential.looks import SPENDING_NAMES, Looks, in_words
from artstat.inference.sequential.removal import Look

_REJECTS_WHEN = {
    "greater": "above the boundary",
    "less": "below the boundary",
    "two-sided": "outside the boundaries",
}


@dataclass(frozen=True, repr=False, eq=False)
class SequentialResult(Reported):
    """What `sequential_test` found. `tidy()` has a row for each look that was taken."""

    rejected: bool
    stopped_at: int | None
    """The rows at the look that rejected; None if none did."""
    pvalue: float | None
    """None while the test goes on. It is at most `alpha` just when the test rejects."""
    next_look: int | None
    """None once the test has ended."""
    looks: list[int]
    outcomes: list[int]
    """How many outcomes each look saw."""
    spending: str
    alpha: float
    n_resamples: int
    seed: int
    fingerprint: str
    formula: str
    target: list[str]
    levels: list[Any] | None
    held_fixed: list[str]
    statistic_name: str
    alternative: str
    n_rows: int
    notes: list[str]
    table: pd.DataFrame = field(metadata=LONG)
    other_outcomes: Sequence[str] = field(default=(), kw_only=True)
    """Those that the design reads beyond the formula's, if the null is of no effect on them too."""
    overruled: Sequence[str] = field(default=(), kw_only=True)

    method = "natural"
    """Looks always replay the whole design."""
    _derived = ("decision",)

    @classmethod
    def of(
        cls,
        taken: Sequence[Look],
        looks: Looks,
        notes: list[str],
        *,
        n_resamples: int,
        alternative: str,
        **about: Any,
    ) -> SequentialResult:
        """`about` has the rest of `Hypothesis.result_fields`."""
        rejected = bool(taken) and taken[-1].rejected
        has_ended = rejected or len(taken) == len(looks.rows)
        all_notes = [*looks.notes(n_resamples, alternative), *_notes_on_new_copies(taken), *notes]
        return cls(
            rejected=rejected,
            stopped_at=taken[-1].rows if rejected else None,
            pvalue=taken[-1].pvalue if has_ended else None,
            next_look=None if has_ended else looks.rows[len(taken)],
            looks=list(looks.rows),
            outcomes=[look.outcomes for look in taken],
            spending=looks.spending,
            alpha=looks.alpha,
            n_resamples=n_resamples,
            alternative=alternative,
            notes=list(dict.fromkeys(all_notes)),
            table=_table_of(taken, looks, alternative),
            **about,
        )

    @property
    def decision(self) -> str:
        """One of "reject", "do not reject" and "continue"."""
        if self.rejected:
            return "reject"
        if self.next_look is None:
            return "do not reject"
        return "continue"

    def tidy(self) -> pd.DataFrame:
        return self.table.copy()

    def plot(self, ax: Any = None) -> Any:
        """Draw the statistic against the boundary, look by look. Returns the matplotlib Axes."""
        return plots.boundaries(self.table, self.looks, self.statistic_name, self.formula, ax)

    @property
    def _tabular(self) -> bool:  # type: ignore[override]
        return len(self.table) > 0

    def _title(self) -> str:
        return "Sequential randomization test"

    def _sentences(self) -> list[str]:
        null = null_in_words(self.formula, self.target, self.levels, self.held_fixed, self.other_outcomes)
        return [
            decision_in_words(self.stopped_at, self.pvalue, self.next_look),
            f"Null hypothesis: {null}.",
            f"Statistic: {self.statistic_name} for {self.formula}. A look rejects if it is "
            f"{_REJECTS_WHEN[self.alternative]}.",
            f"Looks: at {in_words(self.looks)} rows, with {SPENDING_NAMES[self.spending]} spending of "
            f"{self.alpha:g}. The log has {self.n_rows:,}.",
            f"From {self.n_resamples:,} replays of the design (seed {self.seed}).",
        ]


def _table_of(taken: Sequence[Look], looks: Looks, alternative: str) -> pd.DataFrame:
    """A row for each look that was taken. Its columns have their types even if there is none."""
    types: dict[str, Any] = {"rows": "int64", "statistic": float, "boundary": float}
    if alternative == "two-sided":
        types["lower_boundary"] = float
    types["spent"] = float
    types["rejected"] = bool

    rows = []
    for look, spent in zip(taken, looks.spent, strict=False):
        rows.append((look.rows, look.statistic, *look.boundaries, spent, look.rejected))
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _notes_on_new_copies(taken: Sequence[Look]) -> list[str]:
    notes = []
    for look in taken:
        if look.afresh:
            notes.append(
                f"At {look.rows:,} rows the seed no longer gave the earlier looks' copies, as after an "
                "upgrade. Those looks stand, and new copies spend only what they left. The test is valid, "
                "with less power."
            )
    return notes


def decision_in_words(stopped_at: int | None, pvalue: float | None, next_look: int | None) -> str:
    if stopped_at is not None:
        return f"Stop: the null is rejected at {stopped_at:,} rows, with p = {pvalue:.4g}."
    if next_look is None:
        return f"The test has ended: the null is not rejected, with p = {pvalue:.4g}."
    return f"Continue: the next look is at {next_look:,} rows. There is no p-value until the test ends."
