"""The values of nodes on some rows, for all copies at once.

A value has the shape (rows, copies), or (levels, rows, copies) if it differs by level. The axis of rows or of
copies has length 1 where the value doesn't vary along it, so shared work is done once.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from artstat.compiler.nodes import RANKED, Node, Summary, parts_of_prob_best, summary_of
from artstat.compiler.operations import OPERATIONS, apply
from artstat.compiler.rules import LAWS
from artstat.engine.quadrature import prob_best, prob_best_among
from artstat.engine.schedule import Spans
from artstat.engine.setting import Columns


@dataclass
class Scene:
    """The copies as they stand: their columns, and the history that they have reached."""

    columns: Columns
    copies: int = 1
    rng: np.random.Generator | None = None
    """It draws the unlogged noise. Without it, noise is NaN: unknown rather than drawn."""
    history: Mapping[Summary, Any] = field(default_factory=dict)
    order: np.ndarray | None = None
    """Each row's position in the user's table, for messages."""
    spans: Spans = field(default_factory=dict)
    numbers: np.ndarray | None = None
    """The row number of each of the columns' entries, if they aren't the log from its start."""
    per_step: dict[Any, Any] = field(default_factory=dict)
    """Values that hold until the history changes. Clear it when it does."""

    def describe(self, position: int) -> str:
        """How a message names the row of this entry of the columns."""
        row = position
        if self.numbers is not None:
            row = self.numbers[row]
        if self.order is not None:
            row = self.order[row]
        return f"row {row + 1}"


class Rows:
    """Rows that see the same history. Evaluate under `np.errstate(all="ignore")`: NaN is a value here."""

    def __init__(self, scene: Scene, index: Any, known: Columns | None = None) -> None:
        """`index` is a slice of the scene's columns, or an array of positions in them.

        The values in `known` are used in place of the scene's own.
        """
        self.scene = scene
        self.index = index
        self.count = index.stop - index.start if isinstance(index, slice) else len(index)
        self._known: Columns = known or {}
        # `supposing` sets these two: the rows as they really are, and the variables that differ from them.
        self._actual: Rows | None = None
        self._supposed: frozenset[str] = frozenset()

    def numbers(self) -> np.ndarray:
        """These rows' numbers in the log."""
        if self.scene.numbers is not None:
            return self.scene.numbers[self.index]
        if isinstance(self.index, slice):
            return np.arange(self.index.start, self.index.stop)
        return self.index

    def supposing(self, codes: dict[Node, int]) -> Rows:
        """The same rows, if these columns held these codes."""
        known = {column: np.full((1, 1), code) for column, code in codes.items()}
        rows = Rows(self.scene, self.index, known)
        rows._actual = self
        rows._supposed = frozenset(column.value for column in codes)
        return rows

    def value(self, node: Node) -> np.ndarray:
        """The node's value on these rows. It is computed once, so its noise is drawn once."""
        if node.op == "constant":
            return node.value
        cache = self._known if node.by_row else self.scene.per_step
        value = cache.get(node)
        if value is not None:
            return value
        column = self.scene.columns.get(node)
        if column is not None:
            return column[self.index] if node.by_row else column
        if self._actual is not None and not node.reads & self._supposed:
            return self._actual.value(node)

        value = self._compute(node)
        if node.width and value.ndim == 2:
            value = np.broadcast_to(value, (node.width, *value.shape))
        cache[node] = value
        return value

    def _compute(self, node: Node) -> np.ndarray:
        op = node.op
        if op == "where":
            branch = self._only_branch_taken(node)
            if branch is not None:
                return self.value(branch)

        operands = [self.value(arg) for arg in node.args]
        if op == "*" and node.noise and self.scene.rng is None:
            return _product_with_unknowns(*operands)
        if op in OPERATIONS:
            return apply(op, operands, node.value)
        summary = summary_of(node)
        if summary is not None:
            return self.scene.history[summary].value(node, operands, self)
        if op == "prob_best":
            _, is_open = parts_of_prob_best(node)
            if is_open is None:
                return prob_best(node.value, operands, node.width)
            return prob_best_among(node.value, operands[:-1], operands[-1])
        return self._draw_noise(node, operands)

    def _only_branch_taken(self, where: Node) -> Node | None:
        """The branch that all rows and copies take, if any. The other one is often the costly one."""
        condition_node, if_true, if_false = where.args
        condition = self.value(condition_node)
        if condition.ndim != 2 or condition.shape[1] != 1:  # it may differ by level or by copy
            return None
        if condition.size == 1:
            lowest = highest = condition[0, 0]
        else:
            lowest = condition.min()
            highest = condition.max()
        if lowest > 0:
            return if_true
        if lowest == highest == 0:
            return if_false
        return None

    def _draw_noise(self, node: Node, operands: list[np.ndarray]) -> np.ndarray:
        """A draw from a distribution, or an estimate from simulated draws."""
        rng = self.scene.rng
        if rng is None and node.op == "estimate":  # a level that has no chance wins no draw
            return np.where(operands[0] == 0, 0.0, np.nan)
        if rng is None:
            return np.full((1, 1), np.nan)
        shape: tuple[int, ...] = (self._rows_of_noise(node), self.scene.copies)
        if node.width:
            shape = (node.width, *shape)
        if node.op not in LAWS:
            n_draws = node.value[1]
            return _estimated_shares(np.broadcast_to(operands[0], shape), n_draws, rng)
        law = LAWS[node.op]
        if node.value[-1] == RANKED:
            return law.ranked(operands, shape, rng)
        return law.noise(operands, shape, rng)

    def _rows_of_noise(self, node: Node) -> int:
        """How many of these rows get a draw of their own."""
        return self.count if node.by_row else 1


def _product_with_unknowns(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Zero times noise is zero, even when the noise is unknown and so NaN."""
    return np.where((first == 0) | (second == 0), 0.0, first * second)


def _estimated_shares(chances: np.ndarray, n_draws: int, rng: np.random.Generator) -> np.ndarray:
    """The share of `n_draws` simulated draws that each level wins. Levels are on the first axis."""
    is_undefined = np.isnan(chances).any(axis=0)
    levels_last = np.moveaxis(np.where(is_undefined, 0.0, chances), 0, -1)
    wins = np.moveaxis(rng.multinomial(n_draws, levels_last), -1, 0)
    return np.where(is_undefined, np.nan, wins / n_draws)
