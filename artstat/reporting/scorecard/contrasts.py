"""The effects as a scorecard judges them: by their simultaneous intervals, and any doubts about those."""

from __future__ import annotations

import enum
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from artstat.estimation.result import Estimates
from artstat.reporting.analysis import WholeAnalysis
from artstat.reporting.joint import JointTest
from artstat.reporting.scorecard.measure import Measure

FEWEST_ROWS = 20
"""Of a level, or the events of a survival comparison, for a large-sample verdict to be stated flatly.

It is a rule of thumb.
"""


class Doubt(enum.Enum):
    """Why a verdict can't be stated flatly."""

    MISFIT = enum.auto()
    OVERRULED = enum.auto()
    UNCONFIRMED = enum.auto()
    """The interval shows a difference, and the report's test of the same thing hasn't rejected."""
    FEW_ROWS = enum.auto()


class Guardrail(enum.Enum):
    """Where an interval lies against the worst acceptable effect. The values are a verdict's words."""

    WITHIN = "within the margin"
    UNDECIDED = "may be beyond the margin"
    BEYOND = "beyond the margin"


@dataclass(frozen=True)
class LevelContrast:
    """One level against the reference, on one outcome. Its interval is the simultaneous one."""

    measure: Measure
    level: Any
    reference: Any
    mean: float
    reference_mean: float
    estimate: float
    low: float
    high: float
    pvalue: float
    guardrail: Guardrail | None
    """None if the outcome has no margin."""
    doubts: frozenset[Doubt] = frozenset()
    events: tuple[int, int] | None = None
    """For a survival outcome, the level's and the reference's."""

    @property
    def side(self) -> int:
        """1 if the whole interval is above no effect, -1 if it is all below, and otherwise 0."""
        if self.low > self.measure.no_effect:
            return 1
        if self.high < self.measure.no_effect:
            return -1
        return 0

    @property
    def is_ahead(self) -> bool:
        return self.side == self.measure.good_side

    @property
    def is_behind(self) -> bool:
        return self.side == -self.measure.good_side

    @property
    def texts(self) -> tuple[str, str]:
        """The effect and its interval, as they are shown."""
        return self.measure.effect_texts(self.estimate, self.low, self.high)

    @property
    def is_unknown(self) -> bool:
        """Whether the interval rules nothing out."""
        return not (self.low > self.measure.least_effect or self.high < math.inf)

    @property
    def direction_in_words(self) -> str:
        if self.is_unknown:
            return "too few data"
        if self.side == 0:
            return "no clear difference"
        word = self.measure.side_in_words(self.side)
        return f"looks {word}" if self.doubts else word

    @property
    def is_guardrail_in_doubt(self) -> bool:
        if self.guardrail in (None, Guardrail.UNDECIDED):
            return False
        if self.doubts == {Doubt.UNCONFIRMED} and self.guardrail is Guardrail.WITHIN:
            # Having no effect is within a margin too, so it needs no rejection, unless the margin is 0.
            return self.measure.limit == self.measure.no_effect
        return bool(self.doubts)


@dataclass(frozen=True)
class Contest:
    """The levels of one target, in one subgroup, on one outcome."""

    measure: Measure
    target: str
    subgroup: Mapping[str, Any]
    contrasts: list[LevelContrast]
    best: list[Any]
    """The levels that no other beats, as `Estimates.best` has them."""

    @property
    def reference(self) -> Any:
        return self.contrasts[0].reference

    @property
    def subgroup_in_words(self) -> str:
        return " and ".join(f"{name} is {value}" for name, value in self.subgroup.items())

    def is_same_choice(self, other: Contest) -> bool:
        """Whether the two differ at most in their outcome."""
        return self.target == other.target and self.subgroup == other.subgroup

    def contrasts_of(self, level: Any) -> list[LevelContrast]:
        """Those in which a level takes part: its own, or all of them for the reference."""
        return [contrast for contrast in self.contrasts if level in (contrast.level, contrast.reference)]

    @property
    def in_the_running(self) -> list[Any]:
        """The levels of `best` that the scorecard doesn't itself show to be beaten."""
        beaten = [contrast.level for contrast in self.contrasts if contrast.is_behind]
        if any(contrast.is_ahead for contrast in self.contrasts):
            beaten.append(self.reference)
        return [level for level in self.best if level not in beaten]

    @property
    def has_winner(self) -> bool:
        """`best` allows for all pairs on one outcome, and the intervals for all outcomes. It takes both."""
        if len(self.best) != 1:
            return False
        if self.best[0] == self.reference:
            return all(contrast.is_behind for contrast in self.contrasts)
        return all(contrast.is_ahead for contrast in self.contrasts_of(self.best[0]))


def contests_of(analysis: WholeAnalysis, effects: Estimates) -> list[Contest]:
    """In the order of the table of effects."""
    assert effects.compared_means is not None
    labels = effects.table[effects.by].to_dict("records") or [{}] * len(effects.table)
    table = effects.table.drop(columns=effects.by).reset_index(drop=True)
    table = table.join(effects.compared_means[["mean", "reference_mean"]].reset_index(drop=True))
    measures = {}
    for described in effects.outcomes.to_dict("records"):
        outcome = described["outcome"]
        measures[outcome] = Measure.of(described, table[table["outcome"] == outcome])
    counts = _counts_of_rows(analysis.means)

    contests: dict[tuple[Any, ...], Contest] = {}
    for row, subgroup in zip(table.to_dict("records"), labels, strict=True):
        key = (row["outcome"], row["target"], *subgroup.values())
        measure = measures[row["outcome"]]
        if key not in contests:
            contests[key] = Contest(measure, row["target"], subgroup, [], _best(effects, key))
        contrast = _contrast(row, measure)
        fewest_rows = min(
            row["rows"],
            sum(contrast.events) if contrast.events else math.inf,
            counts.get((*key, row["reference"]), math.inf),
            analysis.policy_rows.get((*key, row["level"]), math.inf),
        )
        doubts = frozenset(_doubts(analysis, contrast, row["target"], fewest_rows))
        contests[key].contrasts.append(replace(contrast, doubts=doubts))
    return list(contests.values())


def _best(effects: Estimates, whole_key: tuple[Any, ...]) -> list[Any]:
    """`Estimates.best` is keyed by as much of the outcome, the target and the subgroup as varies."""
    if isinstance(effects.best, list):
        return effects.best
    outcome, target, *key = whole_key
    if len(effects.methods) > 1:
        key.insert(0, target)
    if len(effects.outcomes) > 1:
        key.insert(0, outcome)
    return effects.best[key[0] if len(key) == 1 else tuple(key)]


def _counts_of_rows(means: Estimates | str | None) -> dict[tuple[Any, ...], int]:
    """By outcome, target, subgroup and level. Only the table of means has the reference's."""
    if not isinstance(means, Estimates):
        return {}
    keys = means.table[["outcome", "target", *means.by, "level"]].itertuples(index=False, name=None)
    return dict(zip(keys, means.table["rows"], strict=True))


def _contrast(row: Mapping[str, Any], measure: Measure) -> LevelContrast:
    events = None
    if pd.notna(row.get("reference_events")):
        events = (int(row["events"]), int(row["reference_events"]))
    mean, reference_mean = events if events and measure.is_hazard else (row["mean"], row["reference_mean"])
    return LevelContrast(
        measure=measure,
        level=row["level"],
        reference=row["reference"],
        mean=mean,
        reference_mean=reference_mean,
        events=events,
        estimate=row["estimate"],
        low=row["adjusted_low"],
        high=row["adjusted_high"],
        pvalue=row["pvalue"],
        guardrail=_guardrail(row, measure),
    )


def _guardrail(row: Mapping[str, Any], measure: Measure) -> Guardrail | None:
    if measure.limit is None:
        return None
    if pd.notna(row["non_inferior"]) and row["non_inferior"]:
        return Guardrail.WITHIN
    if measure.good_side > 0:
        is_beyond = row["adjusted_high"] < measure.limit
    else:
        is_beyond = row["adjusted_low"] > measure.limit
    return Guardrail.BEYOND if is_beyond else Guardrail.UNDECIDED


def _doubts(
    analysis: WholeAnalysis, contrast: LevelContrast, target: str, fewest_rows: float
) -> Iterator[Doubt]:
    if analysis.overruled:
        yield Doubt.OVERRULED
    elif analysis.log_misfits:
        yield Doubt.MISFIT
    if contrast.side and _is_unconfirmed(analysis, contrast, target):
        yield Doubt.UNCONFIRMED
    makes_a_claim = contrast.side or contrast.guardrail is Guardrail.WITHIN
    if makes_a_claim and fewest_rows < FEWEST_ROWS:
        yield Doubt.FEW_ROWS


def _is_unconfirmed(analysis: WholeAnalysis, contrast: LevelContrast, target: str) -> bool:
    """Whether a null that implies no such effect was tested, and hasn't been rejected.

    No effect on the outcome implies none under any weights, for any policy and in any subgroup. But an
    outcome per something else may change through its denominator alone.
    """
    tested = analysis.tested
    if contrast.measure.per is not None and not isinstance(tested.result, JointTest):
        return False
    compared = (contrast.level, contrast.reference)
    if tested.levels and not all(level in tested.levels for level in compared):
        return False
    return tested.rejections.get((contrast.measure.outcome, target)) is False
