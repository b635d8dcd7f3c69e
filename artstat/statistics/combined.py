"""Several statistics as one.

Each copy gets a row with all their values, and `inference/best_rank.py` then ranks the rows.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from artstat.data.log import Log
from artstat.model_frame.model import Model
from artstat.statistics.base import Component, Scorer, Statistic, described
from artstat.statistics.trend import Trend


class Combined(Statistic):
    """A list of statistics.

    `alternative` is the tail of the parts that have a sign. Once that is set, the whole has no sign.
    """

    def __init__(self, parts: Sequence[Statistic], alternative: str | None = None) -> None:
        self.parts = tuple(parts)
        self.alternative = alternative
        self.name = "best of " + ", ".join(part.name for part in parts)
        self.signed = alternative is None and any(part.signed for part in parts)
        self.reads_any_column = any(part.reads_any_column for part in parts)
        self.detrends = any(part.detrends for part in parts)

    def __repr__(self) -> str:
        parts = ", ".join(described(part) for part in self.parts)
        return f"Combined([{parts}], {self.alternative!r})"

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        scorers = []
        components: list[Component] = []
        for part in self.parts:
            scorer = part.bind(model, log, large)
            scorers.append(scorer)
            components.extend(self._components_of(part, scorer))
        trends = (scorer.trend for scorer in scorers if scorer.trend is not None)
        return CombinedScorer(scorers, components, trend=next(trends, None))

    def _components_of(self, part: Statistic, scorer: Scorer) -> Sequence[Component]:
        components = scorer.components or (Component(part.name, scorer),)
        if not part.signed:
            return components
        tail = self.alternative or "greater"
        return [replace(component, alternative=tail) for component in components]


class CombinedScorer(Scorer):
    """Gives its scorers' values side by side, with shape (copies, components)."""

    def __init__(
        self, scorers: Sequence[Scorer], components: Sequence[Component], trend: Trend | None
    ) -> None:
        self.scorers = scorers
        self.components = tuple(components)
        self.trend = trend
        self.outcomes = scorers[0].outcomes
        self.chunk = min(scorer.chunk for scorer in scorers)
        self.slow = any(scorer.slow for scorer in scorers)
        self.movable = all(scorer.movable for scorer in scorers)

    def __call__(self, copies: Any) -> np.ndarray:
        return np.column_stack([scorer(copies) for scorer in self.scorers])

    def reads(self) -> list[np.ndarray] | None:
        columns = []
        for scorer in self.scorers:
            own_columns = scorer.reads()
            if own_columns is None:
                return None
            columns.extend(own_columns)
        return columns
