"""The values of nodes on some rows, for all copies at once."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from artstat.compiler.nodes import Node
from artstat.compiler.operations import OPERATIONS, apply
from artstat.engine import custom
from artstat.engine.distributions import draw_noise
from artstat.engine.history import History
from artstat.engine.quadrature import prob_best
from artstat.engine.setting import Columns
from artstat.language.expressions import DISTRIBUTIONS


@dataclass
class Scene:
    """The copies as they stand. With no `rng`, noise is NaN: unknown rather than drawn."""

    columns: Columns
    copies: int = 1
    rng: np.random.Generator | None = None
    history: History = field(default_factory=History)
    order: np.ndarray | None = None
    first_row: int = 0
    """The row number of the columns' first entry."""
    per_step: dict[Any, Any] = field(default_factory=dict)
    """Values that hold until the history changes. Clear it when it does."""


class Rows:
    """Rows that see the same history. Evaluate under `np.errstate(all="ignore")`: NaN is a value here."""

    def __init__(self, scene: Scene, index: slice | np.ndarray) -> None:
        self.scene, self.index = scene, index
        self.count = index.stop - index.start if isinstance(index, slice) else len(index)
        self._known: Columns = {}
        self._parent: Rows | None = None
        self._supposed: frozenset[str] = frozenset()

    def numbers(self) -> np.ndarray:
        index = self.index
        return self.scene.first_row + (
            np.arange(index.start, index.stop) if isinstance(index, slice) else index
        )

    def describe(self, position: int) -> str:
        row, order = int(self.numbers()[position]), self.scene.order
        return f"row {(row if order is None else order[row]) + 1}"

    def supposing(self, codes: dict[Node, int]) -> Rows:
        """The same rows, if these columns held these codes."""
        rows = Rows(self.scene, self.index)
        rows._known = {column: np.full((1, 1), code) for column, code in codes.items()}
        rows._parent, rows._supposed = self, frozenset(column.value for column in codes)
        return rows

    def value(self, node: Node) -> np.ndarray:
        if node.op == "constant":
            return node.value
        cache = self._known if node.by_row else self.scene.per_step
        if (found := cache.get(node)) is not None:
            return found
        if (column := self.scene.columns.get(node)) is not None:
            return column[self.index] if node.by_row else column
        if self._parent is not None and not node.reads & self._supposed:
            return self._parent.value(node)
        found = self._compute(node)
        if node.width and found.ndim == 2:
            found = np.broadcast_to(found, (node.width, *found.shape))
        cache[node] = found
        return found

    def _compute(self, node: Node) -> np.ndarray:
        op, scene = node.op, self.scene
        if op == "where":
            condition = self.value(node.args[0])
            # A branch that no row takes is often the costly one.
            if condition.ndim == 2 and condition.shape[1] == 1:
                low, high = (
                    (condition[0, 0],) * 2 if condition.size == 1 else (condition.min(), condition.max())
                )
                if low > 0 or low == high == 0:
                    return self.value(node.args[1 if low > 0 else 2])
        operands = [self.value(arg) for arg in node.args]
        if op == "*" and node.noise and scene.rng is None:
            return np.where((operands[0] == 0) | (operands[1] == 0), 0.0, operands[0] * operands[1])
        if op in OPERATIONS:
            return apply(op, operands, node.value)
        if op == "past":
            return scene.history[node.value].read(operands[0] if operands else None)  # type: ignore[attr-defined]
        if op == "prob_best":
            return prob_best(node.value, operands, node.width)
        if op.startswith("ridge_"):
            if node.value not in scene.per_step:
                scene.per_step[node.value] = scene.history[node.value].fit()  # type: ignore[attr-defined]
            return scene.per_step[node.value].prediction(operands, sd=op == "ridge_sd")
        if scene.rng is None and (op != "custom" or node.value.policy.takes_rng):
            return np.full((1, 1), np.nan)
        if op == "custom":
            return custom.answers(node.value, self, operands)
        assert scene.rng is not None
        shape = (self.count if node.by_row else 1, scene.copies)
        if op in DISTRIBUTIONS:
            return draw_noise(op, operands, (node.width, *shape) if node.width else shape, scene.rng)
        return _estimate(np.broadcast_to(operands[0], (node.width, *shape)), node.value[1], scene.rng)


def _estimate(chances: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """The shares of `draws` simulated draws that each level would win."""
    undefined = np.isnan(chances).any(axis=0)
    wins = rng.multinomial(draws, np.moveaxis(np.where(undefined, 0.0, chances), 0, -1))
    return np.where(undefined, np.nan, np.moveaxis(wins, -1, 0) / draws)
