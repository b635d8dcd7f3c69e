"""Several statistics as one. Each copy gets all their values; `inference/best_rank.py` then ranks them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from artstat.data.log import Log
from artstat.statistics.base import Component, Scorer, Statistic, described
from artstat.statistics.model import Model


class Combined(Statistic):
    """`alternative` is the tail of the parts that have a sign. Once that is set, the whole has none."""

    def __init__(self, parts: Sequence[Statistic], alternative: str | None = None) -> None:
        self.parts, self.alternative = tuple(parts), alternative
        self.name = f"best of {', '.join(part.name for part in parts)}"
        self.signed = alternative is None and any(part.signed for part in parts)
        self.reads_any_column = any(part.reads_any_column for part in parts)
        self.detrends = any(part.detrends for part in parts)

    def __repr__(self) -> str:
        return f"Combined([{', '.join(map(described, self.parts))}], {self.alternative!r})"

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        scorers = [part.bind(model, log, large) for part in self.parts]
        components = [
            replace(one, alternative=self.alternative or "greater") if part.signed else one
            for part, scorer in zip(self.parts, scorers, strict=True)
            for one in scorer.components or [Component(part.name, scorer)]
        ]
        return Together(scorers, components)


class Together(Scorer):
    def __init__(self, scorers: Sequence[Scorer], components: Sequence[Component]) -> None:
        self.scorers, self.components, self.outcomes = scorers, tuple(components), scorers[0].outcomes
        self.chunk = min(scorer.chunk for scorer in scorers)
        self.slow, self.movable = any(s.slow for s in scorers), all(s.movable for s in scorers)
        self.trend = next((scorer.trend for scorer in scorers if scorer.trend is not None), None)

    def __call__(self, copies: Any) -> np.ndarray:
        return np.column_stack([scorer(copies) for scorer in self.scorers])

    def reads(self) -> list[np.ndarray] | None:
        found = [scorer.reads() for scorer in self.scorers]
        return None if any(x is None for x in found) else [column for x in found for column in x or ()]
