"""Finding the beta posteriors whose chances of being best the loop can keep by recursion.

Their shapes are constants plus sums over the same rows, however that was written. Whether each row is one
success or one failure shows only as the loop runs: see `posterior_form.py`.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from artstat.compiler.nodes import Builder, Feed, Node, Summary, ordered
from artstat.engine.quadrature.long_steps import MOST_ROTATED_LEVELS

_PRIOR_SHAPES = (1e-3, 1e6)
"""The range in which the first overlaps have been checked."""


@dataclass(eq=False, repr=False)
class Posterior(Summary):
    """The summary that keeps the chances. Its feed has what a row adds to a, and to b."""

    prior: tuple[tuple[float, ...], ...] = ()
    """Each level's a before any row, and then each one's b."""
    open_levels: tuple[int, ...] = ()
    moves_by_step: bool = False
    """Whether a row only changes the shapes, and the chances catch up with them as a step begins."""


@functools.lru_cache(maxsize=64)  # so that nodes with the same posterior share it
def reader_of_posterior(
    a: Node, b: Node, width: int, open_levels: tuple[int, ...], has_long_steps: bool
) -> Node | None:
    """A node that reads the `Posterior` with these shapes, or None if they have no such form."""
    of_a = _as_linear(a)
    of_b = _as_linear(b)
    if of_a is None or of_b is None:
        return None
    sums = [*of_a.factors, *of_b.factors]
    if len({_rows_of(each) for each in sums}) != 1 or sums[0].width != width:
        return None
    prior = np.array([np.broadcast_to(shape.constant, width) for shape in (of_a, of_b)])
    least, most = _PRIOR_SHAPES
    if not (least <= prior.min() and prior.max() <= most):
        return None

    build = Builder()
    outcomes, level, group, own_group = _rows_of(sums[0])
    feed = Feed((_added_by_a_row(build, of_a), _added_by_a_row(build, of_b)), level, group)
    shapes = tuple(map(tuple, prior.tolist()))
    by_step = has_long_steps and group is None and 2 <= len(open_levels) <= MOST_ROTATED_LEVELS
    posterior = Posterior(
        "posterior", (feed,), width, outcomes, prior=shapes, open_levels=open_levels, moves_by_step=by_step
    )
    return build.node("past", *own_group, value=posterior, width=width)


def _rows_of(reader: Node) -> tuple[frozenset[str], Node, Node | None, tuple[Node, ...]]:
    """What decides the rows in each of a sum's cells, and the cells that are read."""
    (feed,) = reader.value.feeds
    return reader.value.outcomes, feed.level, feed.group, reader.args


class _Linear(NamedTuple):
    """A constant for each level, plus multiples of sums by level."""

    constant: np.ndarray
    factors: dict[Node, float]

    def times(self, factor: float) -> _Linear:
        return _Linear(factor * self.constant, {node: factor * own for node, own in self.factors.items()})

    def plus(self, other: _Linear) -> _Linear:
        nodes = self.factors | other.factors
        factors = {node: self.factors.get(node, 0.0) + other.factors.get(node, 0.0) for node in nodes}
        return _Linear(self.constant + other.constant, factors)


def _as_linear(root: Node) -> _Linear | None:
    found: dict[Node, _Linear] = {}
    for node in ordered([root]):
        if node.op == "constant":
            found[node] = _Linear(node.value.ravel(), {})
        elif node.op == "past" and _is_plain_sum_by_level(node.value):
            found[node] = _Linear(np.zeros(1), {node: 1.0})
        elif node.op in ("+", "-", "*") and all(arg in found for arg in node.args):
            combined = _combined(node.op, *(found[arg] for arg in node.args))
            if combined is not None:
                found[node] = combined
    return found.get(root)


def _combined(op: str, left: _Linear, right: _Linear) -> _Linear | None:
    if op == "+":
        return left.plus(right)
    if op == "-":
        return left.plus(right.times(-1))
    for factor, other in ((left, right), (right, left)):
        if not factor.factors and factor.constant.size == 1:
            return other.times(factor.constant.item())
    return None


def _is_plain_sum_by_level(summary: Summary) -> bool:
    if summary.kind != "sum" or summary.forgets or len(summary.feeds) > 1:
        return False
    return summary.feeds[0].level is not None


def _added_by_a_row(build: Builder, shape: _Linear) -> Node:
    """A missing value adds nothing to its sum."""
    zero = build.constant(0)
    added = zero
    for reader, factor in shape.factors.items():
        (value,) = reader.value.feeds[0].values
        if_present = build.node("where", build.node("present", value), value, zero)
        added = build.node("+", added, build.node("*", build.constant(factor), if_present))
    return added
