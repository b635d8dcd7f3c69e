"""The result of a sequential test."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from artstat.display import plots
from artstat.display.result import LONG, Reported
from artstat.inference.result import null_in_words
from artstat.inference.sequential.look_points import ROWS, TIME, LookPoint, at_in_words
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.removal import Look
from artstat.inference.sequential.spending import SPENDING_NAMES

_REJECTS_WHEN = {
    "greater": "above the boundary",
    "less": "below the boundary",
    "two-sided": "outside the boundaries",
}


@dataclass(frozen=True, repr=False, eq=False)
class SequentialResult(Reported):
    """What `sequential_test` found. `tidy()` has a row for each look that was taken."""

    rejected: bool
    stopped_at: LookPoint | None
    """The look that rejected or gave up, as `looks` has it; None if none did."""
    pvalue: float | None
    """None while the test goes on, or if it gave up. It is at most `alpha` just when the test rejects."""
    next_look: LookPoint | None
    """None once the test has ended."""
    looks: list[LookPoint]
    """As planned: numbers of rows or of events, or times."""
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
    clock: str = field(default=ROWS, kw_only=True)
    """What `looks` counts."""
    futile: bool = field(default=False, kw_only=True)
    """Whether the test gave up."""
    ahead: Any = field(default=None, kw_only=True)
    """The level that led at the latest look; None if none did."""
    leads_with: str = field(default="", kw_only=True)
    """What that level has, as in "the highest y"."""
    awaited: int = field(default=0, kw_only=True)
    """The rows whose outcomes the last look is waiting for."""
    ended_early: bool = field(default=False, kw_only=True)
    """Whether the experiment ended short of a look, so that the last was of all that there is."""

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
        latest = taken[-1] if taken else None
        rejected = latest is not None and latest.rejected
        futile = latest is not None and latest.futile
        has_ended = looks.have_ended(taken)
        all_notes = [*looks.notes(n_resamples, alternative), *_notes_on_looks(taken, looks), *notes]
        return cls(
            rejected=rejected,
            futile=futile,
            ended_early=latest is not None and latest.ends_early,
            ahead=None if latest is None else latest.ahead,
            stopped_at=_point_of(taken, looks) if rejected or futile else None,
            pvalue=taken[-1].pvalue if has_ended and not futile else None,
            next_look=None if has_ended else looks.at[len(taken)],
            looks=list(looks.at),
            clock=looks.clock,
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
        """One of "reject", "do not reject", "futile" and "continue"."""
        if self.rejected:
            return "reject"
        if self.futile:
            return "futile"
        if self.next_look is None:
            return "do not reject"
        return "continue"

    def tidy(self) -> pd.DataFrame:
        return self.table.copy()

    def plot(self, ax: Any = None) -> Any:
        """Draw the statistic against the boundary, look by look. Returns the matplotlib Axes."""
        taken = list(self.looks[: len(self.table)])
        if self.clock != TIME and taken:  # an experiment may have ended short of its look
            taken = list(self.table[self.clock])
        return plots.boundaries(
            self.table, taken, self.looks, self.clock, self.statistic_name, self.formula, ax
        )

    def in_words(self, *points: LookPoint) -> str:
        """Looks as they stand in a sentence after "at"."""
        return at_in_words(points, self.clock)

    def decision_in_words(self) -> str:
        """With the level that is ahead."""
        decision = decision_in_words(self.decision, self.stopped_at, self.pvalue, self.next_look, self.clock)
        if self.awaited:
            decision = "Continue: the last look is waiting for outcomes. There is no p-value until then."
        return " ".join([decision, *self.leader_in_words()])

    def leader_in_words(self) -> list[str]:
        """A sentence on the level that is ahead, if any is."""
        if self.ahead is None:
            return []
        name = self.ahead if isinstance(self.ahead, str) else f"Level {self.ahead}"
        return [f"{name} is ahead, with {self.leads_with}."]

    @property
    def _tabular(self) -> bool:  # type: ignore[override]
        return len(self.table) > 0

    def _title(self) -> str:
        return "Sequential randomization test"

    def _sentences(self) -> list[str]:
        null = null_in_words(self.formula, self.target, self.levels, self.held_fixed, self.other_outcomes)
        size = f"{self.n_rows:,}" if self.clock == ROWS else f"{self.n_rows:,} rows"
        return [
            self.decision_in_words(),
            f"Null hypothesis: {null}.",
            f"Statistic: {self.statistic_name} for {self.formula}. A look rejects if it is "
            f"{_REJECTS_WHEN[self.alternative]}.",
            f"Looks: at {self.in_words(*self.looks)}, with {SPENDING_NAMES[self.spending]} spending of "
            f"{self.alpha:g}. The log has {size}.",
            f"From {self.n_resamples:,} replays of the design (seed {self.seed}).",
        ]


def _point_of(taken: Sequence[Look], looks: Looks) -> LookPoint:
    """Where the latest look was: as planned, unless the experiment ended before that."""
    latest = taken[-1]
    planned = looks.at[len(taken) - 1]
    if not latest.ends_early or looks.clock == TIME:
        return planned
    return latest.rows if looks.clock == ROWS else latest.events or 0


def _table_of(taken: Sequence[Look], looks: Looks, alternative: str) -> pd.DataFrame:
    """A row for each look that was taken. Its columns have their types even if there is none."""

    def column(values: Iterable[Any], dtype: Any) -> pd.Series:
        return pd.Series(list(values), dtype=dtype)

    table = pd.DataFrame({"rows": column((look.rows for look in taken), "int64")})
    times = [look.time for look in taken]
    if any(time is not None for time in times):
        table["time"] = column(times, object if any(isinstance(time, str) for time in times) else float)
    if any(look.events is not None for look in taken):
        table["events"] = column((look.events or 0 for look in taken), "int64")
    table["statistic"] = column((look.statistic for look in taken), float)
    table["boundary"] = column((look.boundaries[0] for look in taken), float)
    if alternative == "two-sided":
        table["lower_boundary"] = column((look.boundaries[1] for look in taken), float)
    spent = [looks.alpha if look.ends_early else looks.spent[number] for number, look in enumerate(taken)]
    table["spent"] = column(spent, float)
    table["rejected"] = column((look.rejected for look in taken), bool)
    if looks.futility:
        table["nominal_pvalue"] = column((look.nominal_pvalue for look in taken), float)
        table["futile"] = column((look.futile for look in taken), bool)
    table["ahead"] = column((look.ahead for look in taken), object)
    return table


def _notes_on_looks(taken: Sequence[Look], looks: Looks) -> list[str]:
    notes = []
    for number, look in enumerate(taken):
        if look.afresh:
            notes.append(
                f"At {look.rows:,} rows the seed no longer gave the earlier looks' copies, as after an "
                "upgrade. Those looks stand, and new copies spend only what they left. The test is valid, "
                "with less power."
            )
        if look.ends_early:
            notes.append(
                f"The experiment ended before its look at {looks.in_words([looks.at[number]])}. So the last "
                "look is of all that there is, and spends all the error that was left."
            )
    return notes


def decision_in_words(
    decision: str, stopped_at: LookPoint | None, pvalue: float | None, next_look: LookPoint | None, clock: str
) -> str:
    if next_look is not None:
        where = at_in_words([next_look], clock)
        return f"Continue: the next look is at {where}. There is no p-value until the test ends."
    if stopped_at is None:
        return f"The test has ended: the null is not rejected, with p = {pvalue:.4g}."
    where = at_in_words([stopped_at], clock)
    if decision == "futile":
        return f"Stop for futility, at {where}. That gives no p-value."
    return f"Stop: the null is rejected at {where}, with p = {pvalue:.4g}."
