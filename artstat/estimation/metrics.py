"""How each outcome is to be judged: its scale, its denominator, its good direction and its margin."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from artstat.data.spellings import folded
from artstat.errors import ArtError, listing, one_of, suggestion
from artstat.estimation.scales import DIFFERENCE, HAZARD_RATIO, OddsRatio, Ratio, Scale, scale_named
from artstat.language.formula import left_side
from artstat.study.question import Question

DIRECTIONS = ("higher", "lower")
_DURATIONS = ("longer", "shorter")
"""What may be better for a survival time. They mean the same for its mean and for its hazard."""


@dataclass(frozen=True)
class Metric:
    outcome: str
    scale: Scale = DIFFERENCE
    per: str | None = None
    better: str | None = None
    """Of the effect. None if the user didn't say, and higher then counts as better. Never for a hazard."""
    margin: float | None = None
    is_survival: bool = False

    @property
    def direction(self) -> int:
        """The sign of an improvement."""
        return -1 if self.better == "lower" else 1

    @property
    def limit(self) -> float:
        """The worst effect that is acceptable, or NaN if there is no margin."""
        if self.margin is None:
            return math.nan
        return self.scale.no_effect - self.direction * self.margin


def metrics_of(questions: Sequence[Question], scale: Any, per: Any, better: Any, margin: Any) -> list[Metric]:
    """Each option is one value for all outcomes, or a dict by outcome."""
    scales = _for_each(questions, scale, "scale")
    denominators = _for_each(questions, per, "per")
    directions = _for_each(questions, better, "better")
    margins = _for_each(questions, margin, "margin")
    each = zip(questions, scales, denominators, directions, margins, strict=True)
    metrics = [_checked_metric(question, *given) for question, *given in each]
    if isinstance(better, str) and better.lower() == "higher":
        _refuse_higher_hazard_beside_means(metrics)
    return metrics


def _for_each(questions: Sequence[Question], given: Any, option: str) -> list[Any]:
    """None for an outcome that a dict leaves out."""
    if isinstance(given, list | tuple):
        raise ArtError(f"{option} takes one value, or a dict by outcome; got {given!r:.80}.")
    if not isinstance(given, Mapping):
        return [given] * len(questions)
    by_position = {}
    for name, value in given.items():
        position = _position_of_outcome(questions, str(name), option)
        if position in by_position:
            raise ArtError(f"{option} names the outcome {questions[position].outcome!r} twice. Keep one.")
        by_position[position] = value
    return [by_position.get(position) for position in range(len(questions))]


def _position_of_outcome(questions: Sequence[Question], name: str, option: str) -> int:
    """An outcome goes by its name, or by its left side. Case and spaces matter only where they must."""
    outcomes = [question.outcome for question in questions]
    if name in outcomes:
        return outcomes.index(name)
    matches = []
    for position, question in enumerate(questions):
        spellings = [question.outcome, left_side(question.formula.text)]
        if outcome_key(name) in map(outcome_key, spellings):
            matches.append(position)
    if len(matches) != 1:
        raise ArtError(
            f"{option} names {name!r}, but the outcomes are {listing(outcomes)}.{suggestion(name, outcomes)}"
        )
    return matches[0]


def outcome_key(name: str) -> str:
    """What the spellings of one outcome have in common."""
    return "".join(folded(name).split())


def _checked_metric(question: Question, scale: Any, per: Any, better: Any, margin: Any) -> Metric:
    outcome = question.outcome
    arguments = question.scored
    is_survival = "time" in arguments
    has_hazards = is_survival and "horizon" not in arguments
    if per is not None and not isinstance(per, str):
        raise ArtError(f"per takes the name of a column; got {per!r:.80} for {outcome!r}.")
    if per is not None and is_survival:
        raise ArtError(f"per= doesn't apply to {outcome!r}, which has its own times. Leave it out.")
    metric = Metric(
        outcome=outcome,
        scale=_checked_scale(outcome, scale, is_survival, has_hazards),
        per=per,
        better=_side_of_hazard(outcome, better, scale) if has_hazards else _side_of_mean(better, is_survival),
        margin=None if margin is None else _checked_margin(outcome, margin),
        is_survival=is_survival,
    )
    _refuse_margin_like_a_limit(metric)
    return metric


def _checked_scale(outcome: str, given: Any, is_survival: bool, has_hazards: bool) -> Scale:
    if given is None:
        return HAZARD_RATIO if has_hazards else DIFFERENCE
    scale = scale_named(given)
    if has_hazards and scale is not HAZARD_RATIO:
        raise ArtError(
            f"The effect on {outcome!r} is a hazard ratio, so it has no scale={scale.name!r}. For a "
            "difference or a ratio of mean survival, write rmst(time, event, horizon) on the left."
        )
    if scale is HAZARD_RATIO and not has_hazards:
        raise ArtError(
            f"A hazard ratio needs Surv(time, event) on the left of ~, and {outcome!r} isn't that. Beside "
            "other outcomes, Surv() gets a hazard ratio with no scale= at all."
        )
    if is_survival and isinstance(scale, OddsRatio):
        raise ArtError(f'{outcome!r} is a mean time, which has no odds. Use scale="ratio".')
    return scale


def _side_of_mean(better: Any, is_survival: bool) -> str | None:
    if better is None:
        return None
    better = one_of(better, "better", (*DIRECTIONS, *_DURATIONS) if is_survival else DIRECTIONS)
    return {"longer": "higher", "shorter": "lower"}.get(better, better)


def _side_of_hazard(outcome: str, better: Any, scale: Any) -> str:
    """A higher time is a lower hazard, so "higher" and "lower" could each mean either.

    Beside scale="hazard_ratio", they are said of that ratio, as they are on any other scale.
    """
    better = "longer" if better is None else one_of(better, "better", (*_DURATIONS, *DIRECTIONS))
    if better in _DURATIONS:
        return "lower" if better == "longer" else "higher"
    if scale is None:
        raise _unclear_side(outcome, better)
    return better


def _refuse_higher_hazard_beside_means(metrics: Sequence[Metric]) -> None:
    """One "higher" for a response rate and for survival is seldom a wish for more deaths."""
    hazards = [metric for metric in metrics if metric.scale is HAZARD_RATIO]
    if 0 < len(hazards) < len(metrics):
        raise _unclear_side(hazards[0].outcome, "higher")


def _unclear_side(outcome: str, better: str) -> ArtError:
    return ArtError(
        f"For {outcome!r}, better={better!r} could be said of the time or of the hazard. Write "
        'better="longer" if the event is bad, as is the default, or "shorter" if it is good, '
        "such as recovery."
    )


def _checked_margin(outcome: str, margin: Any) -> float:
    is_number = isinstance(margin, numbers.Real) and not isinstance(margin, bool)
    if not is_number or not 0 <= float(margin) < math.inf:
        raise ArtError(
            f"The margin for {outcome!r} must be a number, and not negative; got {margin!r:.80}. It is how "
            'much worse is acceptable. If a fall in the outcome is good, say better="lower".'
        )
    return float(margin)


def _refuse_margin_like_a_limit(metric: Metric) -> None:
    """A protocol's "margin of 1.3" for a ratio would otherwise pass a ratio of 2.3."""
    if metric.margin is None or metric.margin < 1 or not isinstance(metric.scale, Ratio):
        return
    # A doubling can't be a limit of 1, and a lift has no such other reading.
    is_plain_rise = metric.better == "lower" and (metric.margin == 1 or metric.scale.no_effect == 0)
    if not is_plain_rise:
        raise ArtError(
            f"The margin for {metric.outcome!r} is too large; got {metric.margin:g}. It is the distance "
            "from no effect, so write 0.3 for a ratio of up to 1.3, and 0.05 for a fall of up to 5%."
        )
