"""A table's intervals at any confidence, and a record of all that they need, which holds none of the rows.

An interval isn't the estimate ± a multiple of its error, so R's `confint` needs the record to change its
level. Results that users have stored hold one too: if its fields change, `_VERSION` must, and the old be
migrated.
"""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.errors import ArtError, fraction
from artstat.estimation.anytime import EveryLook, OneLook
from artstat.estimation.estimate import Estimate, Part
from artstat.estimation.on_scale import Inverted, Linear, OneSided
from artstat.estimation.scales import SCALES, Ratio

_VERSION = 2
"""Version 1 lacks only what survival added: one-sided answers, and a field of `Estimate` with a default."""


@dataclass(frozen=True)
class Answer:
    """The numbers of one row of a table."""

    tested: Estimate
    """Its p-value is that of this being 0. For an effect it is the difference, on every scale."""
    shown: Linear | Inverted | OneSided
    looks: OneLook
    limit: float = math.nan
    """The worst effect that is acceptable."""
    direction: int = 1
    """The sign of an improvement."""

    @property
    def is_known(self) -> bool:
        return not math.isnan(self.tested.value)

    @property
    def pvalue(self) -> float:
        return self.looks.pvalue(self.tested)

    def interval(self, alpha: float) -> tuple[float, float]:
        return self.shown.interval(self.looks.alpha_at_look(self.tested, alpha))

    def is_within_limit(self, low: float, high: float) -> bool | None:
        if math.isnan(self.limit):
            return None
        return low > self.limit if self.direction > 0 else high < self.limit


def intervals_of(answers: Sequence[Answer], alpha: float) -> pd.DataFrame:
    """The adjusted ones hold for all the rows at once. A row with no estimate doesn't count among them."""
    ends = np.array([answer.interval(alpha) for answer in answers])
    n_known = sum(answer.is_known for answer in answers)
    adjusted = ends
    if n_known > 1:
        adjusted = np.array([answer.interval(alpha / n_known) for answer in answers])
    table = pd.DataFrame(
        np.hstack([ends, adjusted]), columns=["low", "high", "adjusted_low", "adjusted_high"]
    )
    verdicts = [
        answer.is_within_limit(*pair) for answer, pair in zip(answers, adjusted.tolist(), strict=True)
    ]
    if any(verdict is not None for verdict in verdicts):
        table["non_inferior"] = pd.array(verdicts, dtype="boolean")
    return table


def intervals_at(record: str, confidence: float) -> pd.DataFrame:
    """The intervals of a result's table, as a call with this confidence would give them."""
    alpha = 1 - fraction(confidence, "confidence")
    stored = json.loads(record)
    if stored["version"] > _VERSION:
        raise ArtError("This result was made by a later artstat. Upgrade artstat to change its confidence.")
    return intervals_of([_read_answer(fields) for fields in stored["answers"]], alpha)


def record_of(answers: Sequence[Answer]) -> str:
    return json.dumps({"version": _VERSION, "answers": [_answer_fields(answer) for answer in answers]})


def _answer_fields(answer: Answer) -> dict[str, Any]:
    shown = answer.shown
    fields: dict[str, Any] = {
        "tested": _estimate_fields(answer.tested),
        "scale": shown.scale.name,
        "mixture_scale": answer.looks.scale if isinstance(answer.looks, EveryLook) else None,
        "limit": answer.limit,
        "direction": answer.direction,
    }
    if isinstance(shown, OneSided):
        return fields | {"one_sided": vars(shown)}
    if isinstance(shown, Inverted):
        return fields | {"means": [_estimate_fields(mean) for mean in shown.means], "values": shown.values}
    return fields | {"link": _estimate_fields(shown.estimate), "origin": shown.origin, "span": shown.span}


def _read_answer(fields: dict[str, Any]) -> Answer:
    tested = _read_estimate(fields["tested"])
    scale = SCALES[fields["scale"]]
    shown: Linear | Inverted | OneSided
    if "one_sided" in fields:
        shown = OneSided(**fields["one_sided"])
    elif "means" in fields and isinstance(scale, Ratio):
        level, reference = map(_read_estimate, fields["means"])
        shown = Inverted(scale, tested, (level, reference), tuple(fields["values"]))
    else:
        shown = Linear(_read_estimate(fields["link"]), scale, fields["origin"], fields["span"])
    looks = OneLook() if fields["mixture_scale"] is None else EveryLook(fields["mixture_scale"])
    return Answer(tested, shown, looks, fields["limit"], fields["direction"])


def _estimate_fields(estimate: Estimate) -> dict[str, Any]:
    names = [name for name in Estimate.__dataclass_fields__ if name != "terms"]
    return {name: getattr(estimate, name) for name in names} | {"parts": [vars(x) for x in estimate.parts]}


def _read_estimate(fields: dict[str, Any]) -> Estimate:
    parts = tuple(Part(**part) for part in fields["parts"])
    return replace(Estimate(**fields), parts=parts, limits=tuple(fields["limits"]))
