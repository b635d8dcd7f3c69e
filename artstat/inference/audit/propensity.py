"""Comparing a logged column of propensities with the design's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from artstat.compiler.graph import Graph
from artstat.engine.laws.base import Block
from artstat.errors import ArtError, listing, suggestion

NOISE_SDS = 6
"""A logged propensity may include the design's unlogged noise, so it gets this much more room."""


def propensity_columns(graph: Graph, propensity: Any, targets: Sequence[str]) -> dict[str, str]:
    """What `propensity=` names, by variable."""
    names = list(graph.rules)
    if isinstance(propensity, str):
        meant = names if len(names) == 1 else list(targets)
        if len(meant) != 1:
            raise ArtError(
                f"The design assigns {listing(names)}. Say whose propensity {propensity!r} is, as in "
                f"propensity={{{names[0]!r}: {propensity!r}}}."
            )
        return {meant[0]: propensity}
    given = {} if propensity is None else propensity
    if not isinstance(given, Mapping) or not all(isinstance(column, str) for column in given.values()):
        raise ArtError(
            f"propensity must be a column's name, or a dict from variable to one; got {propensity!r:.80}."
        )
    for name in given:
        if name not in names:
            raise ArtError(
                f"propensity names {name!r}, but the design assigns {listing(names)}."
                f"{suggestion(name, names)}"
            )
    return dict(given)


class Propensities:
    """One variable's logged column. Add the blocks in order.

    Noise can be skewed: an estimate from ten draws is 0 nearly always, and then 0.1. No number of standard
    deviations covers that, so the count of rows beyond their allowance is ranked among the redraws' counts.
    """

    def __init__(self, logged: np.ndarray, tolerance: float, redraws: int) -> None:
        self.logged, self.tolerance = logged, tolerance
        self.expected, self.excess = np.empty((2, len(logged)))
        self.strays = np.zeros(1 + redraws)

    def add(self, block: Block) -> None:
        logged, (expected, sd) = self.logged[block.rows], block.propensity.T
        self.expected[block.rows] = expected
        self.excess[block.rows] = self._beyond(logged, expected, sd)
        if block.laws is not None:
            self.strays[0] += (self.excess[block.rows] > 0).sum()
            self.strays[1:] += self._redrawn_strays(block.laws, block.codes[:, 1:])[~np.isnan(logged)].sum(0)

    def _beyond(self, values: np.ndarray, expected: np.ndarray, sd: np.ndarray) -> np.ndarray:
        # A density can be far above 1, and is then compared relatively.
        return np.abs(values - expected) - self.tolerance * np.maximum(expected, 1) - NOISE_SDS * sd

    def _redrawn_strays(self, laws: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Each redraw is judged by the others alone, as the observed log is."""
        own, mean, variance = (
            np.take_along_axis(values, codes[None], axis=0)[0]
            for values in (laws, laws.mean(axis=2, keepdims=True), laws.var(axis=2, keepdims=True))
        )
        gap, others = own - mean, max(laws.shape[2] - 1, 1)
        sd = np.sqrt(((variance - gap**2 / others) * (others + 1) / others).clip(min=0))
        return self._beyond(own, mean - gap / others, sd) > 0

    def statistics(self) -> dict[str, np.ndarray]:
        return {"propensities": self.strays} if np.ptp(self.strays) > 0 else {}

    def worst_row(self) -> int:
        return int(np.nan_to_num(self.excess, nan=-np.inf, neginf=-np.inf).argmax())

    def findings(self) -> dict[str, Any]:
        worst = self.worst_row()
        return {
            "n_compared": int((~np.isnan(self.logged)).sum()),
            "n_different": int((self.excess > 0).sum()),
            "largest_difference": float(np.fmax.reduce(np.abs(self.logged - self.expected))),
            "logged": float(self.logged[worst]),
            "expected": float(self.expected[worst]),
        }
