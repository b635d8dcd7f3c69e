"""The values of nodes on some rows, for all copies at once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from artstat.compiler.nodes import RANKED, Node, Summary, summary_of
from artstat.compiler.operations import OPERATIONS, apply
from artstat.compiler.rules import LAWS
from artstat.engine.quadrature import prob_best
from artstat.engine.schedule import Spans
from artstat.engine.setting import Columns


@dataclass
class Scene:
    """The copies as they stand. With no `rng`, noise is NaN: unknown rather than drawn."""

    columns: Columns
    copies: int = 1
    rng: np.random.Generator | None = None
    history: Mapping[Summary, Any] = field(default_factory=dict)
    order: np.ndarray | None = None
    spans: Spans = field(default_factory=dict)
    numbers: np.ndarray | None = None
    """The row number of each of the columns' entries, if they aren't the log from its start."""
    per_step: dict[Any, Any] = field(default_factory=dict)
    """Values that hold until the history changes. Clear it when it does."""

    def describe(self, position: int) -> str:
        """How a message names the row of this entry of the columns."""
        row = position if self.numbers is None else self.numbers[position]
        return f"row {(row if self.order is None else self.order[row]) + 1}"


class Rows:
    """Rows that see the same history. Evaluate under `np.errstate(all="ignore")`: NaN is a value here."""

    def __init__(self, scene: Scene, index: Any, known: Columns | None = None) -> None:
        self.scene, self.index = scene, index
        """A slice, or an array of positions."""
        self.count = index.stop - index.start if isinstance(index, slice) else len(index)
        self._known: Columns = known or {}
        self._parent: Rows | None = None
        self._supposed: frozenset[str] = frozenset()

    def numbers(self) -> np.ndarray:
        if self.scene.numbers is not None:
            return self.scene.numbers[self.index]
        return np.arange(self.index.start, self.index.stop) if isinstance(self.index, slice) else self.index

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
        if (summary := summary_of(node)) is not None:
            return scene.history[summary].value(node, operands, self)
        if op == "prob_best":
            return prob_best(node.value, operands, node.width)
        if scene.rng is None:
            return np.full((1, 1), np.nan)
        shape = (*(node.width,) * bool(node.width), self._rows_of(node), scene.copies)
        if op in LAWS:
            return (LAWS[op].ranked if node.value[-1] == RANKED else LAWS[op].noise)(
                operands, shape, scene.rng
            )
        return _estimate(np.broadcast_to(operands[0], shape), node.value[1], scene.rng)

    def _rows_of(self, noise: Node) -> int:
        return self.count if noise.by_row else 1


def _estimate(chances: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """The shares of `draws` simulated draws that each level would win."""
    undefined = np.isnan(chances).any(axis=0)
    wins = rng.multinomial(draws, np.moveaxis(np.where(undefined, 0.0, chances), 0, -1))
    return np.where(undefined, np.nan, np.moveaxis(wins, -1, 0) / draws)
