"""A scorecard's tables, one for each outcome, as the text of their cells."""

from __future__ import annotations

import collections
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from artstat.reporting.scorecard.axis import DrawnInterval, EffectAxis
from artstat.reporting.scorecard.contrasts import Contest, Doubt, Guardrail, LevelContrast
from artstat.reporting.scorecard.measure import Measure

_MOST_UNFOLDED = 20
"""Of one contest's levels. That many rows about fill a screen."""
_KEPT_AT_EACH_END = 5
"""Of more levels than that: those that are most surely high, and those most surely low."""
_REASONS = {Doubt.UNCONFIRMED: "not confirmed by the test", Doubt.FEW_ROWS: "on few rows"}
"""The other doubts are of every row, and the headline gives them."""


@dataclass(frozen=True)
class ScoreRow:
    level: str
    mean: str
    reference_mean: str | None
    """None unless the rows of its group differ in this."""
    events: str
    """Those behind a mean survival time. It is empty for any other mean."""
    effect: str
    interval: str
    drawn: DrawnInterval | None
    is_clear: bool
    """Whether the interval leaves out no effect."""
    verdict: str
    qualifier: str
    """What must be read with the verdict. It may be empty."""
    tone: str
    """For the style sheet: "good", "bad", "changed", "wary" or "plain"."""


@dataclass(frozen=True)
class ScoreGroup:
    """The rows that share a reference."""

    label: str
    """Its target and subgroup, where the table has several."""
    reference: str
    reference_mean: str
    reference_events: str
    """As in `ScoreRow`."""
    rows: list[ScoreRow]
    folded: list[ScoreRow]
    """Those that are shown only on request, where there are very many."""

    @property
    def folded_verdicts(self) -> str:
        counts = collections.Counter(row.verdict.lower() for row in self.folded)
        return "; ".join(f"{verdict}, {count:,}" for verdict, count in counts.most_common())


@dataclass(frozen=True)
class ScoreTable:
    measure: Measure
    axis: EffectAxis
    groups: list[ScoreGroup]

    @classmethod
    def of(cls, contests: Sequence[Contest], kept: Sequence[Any], names_targets: bool) -> ScoreTable:
        """The levels that are `kept` are never folded away."""
        measure = contests[0].measure
        axis = EffectAxis.of(measure, [contrast for contest in contests for contrast in contest.contrasts])
        return cls(measure, axis, [_group(contest, axis, kept, names_targets) for contest in contests])

    @property
    def about(self) -> str:
        """The direction and the margin, if they were given."""
        measure = self.measure
        parts = []
        if measure.is_hazard:
            parts.append(f"a {measure.better} hazard is better")
        elif measure.better is not None:
            parts.append(f"{measure.better} is better")
        if measure.limit is not None:
            bound = "down" if measure.good_side > 0 else "up"
            parts.append(f"the margin allows {bound} to {measure.landmark_text(measure.limit)}")
        return "; ".join(parts)


def _group(contest: Contest, axis: EffectAxis, kept: Sequence[Any], names_target: bool) -> ScoreGroup:
    measure = contest.measure
    means = list(filter(math.isfinite, (contrast.reference_mean for contrast in contest.contrasts)))
    reference_mean = measure.mean_text(statistics.fmean(means) if means else math.nan)
    means_differ = len(set(map(measure.mean_text, means))) > 1
    if means_differ:
        reference_mean = (
            f"up to {measure.mean_text(max(means))}" if measure.is_hazard else f"about {reference_mean}"
        )
    reference_events = _events_text(measure, [one.events[1] for one in contest.contrasts if one.events])

    shown = _unfolded_levels(contest, kept)
    rows = []
    folded = []
    for contrast in contest.contrasts:
        row = _row(contrast, axis, has_own_reference_mean=means_differ)
        if contrast.level in shown:
            rows.append(row)
        else:
            folded.append(row)

    labels = [contest.target] if names_target else []
    labels += [f"{name}: {value}" for name, value in contest.subgroup.items()]
    return ScoreGroup(
        " · ".join(labels), str(contest.reference), reference_mean, reference_events, rows, folded
    )


def _events_text(measure: Measure, counts: Sequence[int]) -> str:
    """A reference has a count for each of its comparisons."""
    if measure.is_hazard or not counts:
        return ""
    text = f"{max(counts):,} event{'' if max(counts) == 1 else 's'}"
    return f"up to {text}" if min(counts) < max(counts) else text


def _unfolded_levels(contest: Contest, kept: Sequence[Any]) -> list[Any]:
    if len(contest.contrasts) <= _MOST_UNFOLDED:
        return [contrast.level for contrast in contest.contrasts]
    known = [contrast for contrast in contest.contrasts if not contrast.is_unknown]
    highest = sorted(known, key=lambda contrast: -contrast.low)[:_KEPT_AT_EACH_END]
    lowest = sorted(known, key=lambda contrast: contrast.high)[:_KEPT_AT_EACH_END]
    return [*kept, *(contrast.level for contrast in highest + lowest)]


def _row(contrast: LevelContrast, axis: EffectAxis, has_own_reference_mean: bool) -> ScoreRow:
    measure = contrast.measure
    effect, interval = contrast.texts
    verdict, *qualifiers = _verdicts(contrast)
    return ScoreRow(
        level=str(contrast.level),
        mean=measure.mean_text(contrast.mean),
        reference_mean=measure.mean_text(contrast.reference_mean) if has_own_reference_mean else None,
        events=_events_text(measure, contrast.events[:1] if contrast.events else []),
        effect=effect,
        interval=interval,
        drawn=axis.drawn(contrast),
        is_clear=contrast.side != 0,
        verdict=verdict.capitalize(),
        qualifier="; ".join(qualifiers),
        tone=_tone(contrast),
    )


def _verdicts(contrast: LevelContrast) -> list[str]:
    """The one that matters most comes first. That is the margin's, unless the level is ahead anyway."""
    if Doubt.MISFIT in contrast.doubts:
        return ["no verdict"]
    verdicts = [contrast.direction_in_words]
    if contrast.guardrail is not None:
        words = contrast.guardrail.value
        if contrast.is_guardrail_in_doubt:
            words = f"looks {words}"
        verdicts.insert(1 if contrast.is_ahead else 0, words)
    verdicts += [reason for doubt, reason in _REASONS.items() if doubt in contrast.doubts]
    return verdicts


def _tone(contrast: LevelContrast) -> str:
    if Doubt.MISFIT in contrast.doubts:
        return "plain"
    if contrast.guardrail is Guardrail.UNDECIDED:
        return "wary"
    if contrast.guardrail is Guardrail.WITHIN and not contrast.is_ahead:
        return "wary" if contrast.is_guardrail_in_doubt else "good"
    if contrast.side == 0:
        return "plain"
    if contrast.doubts:
        return "wary"
    if contrast.measure.is_neutral:
        return "changed"
    return "good" if contrast.is_ahead else "bad"
