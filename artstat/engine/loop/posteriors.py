"""Finding the beta posteriors whose chances of being best the loop can keep by recursion.

Their shapes are constants plus sums over the same rows, however that was written. Whether each row is one
success or one failure shows only as the loop runs: see `kept_chances.py`.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from artstat.compiler.nodes import (
    RANKED,
    Builder,
    Feed,
    Node,
    Summary,
    ordered,
    parts_of_prob_best,
    summary_of,
)
from artstat.compiler.operations import OPERATIONS
from artstat.compiler.plan import Plan

_MOST_LEVELS = 11
"""The recursion's work doubles with each level. Beyond so many, a quadrature is quicker."""
_PRIOR_SHAPES = (1e-3, 1e6)
"""The range in which the first overlaps have been checked."""
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


@dataclass(eq=False, repr=False)
class Posterior(Summary):
    """The summary that keeps the chances. Its feed has what a row adds to a, and to b."""

    prior: tuple[tuple[float, ...], ...] = ()
    """Each level's a before any row, and then each one's b."""
    open_levels: tuple[int, ...] = ()


@dataclass(frozen=True)
class Recursion:
    """What stands in for a `prob_best`, or for the `best` of a ranked draw, whose mean that is."""

    reader: Node
    """The node that reads its `Posterior`."""
    comparisons: list[Node]
    """Those that the last digits of these chances could decide."""


def recursions_in(plan: Plan) -> dict[Node, Recursion]:
    """The plan's nodes that a recursion can stand in for."""
    nodes = ordered(plan.roots, through_summaries=True)
    drawn = {rule.name for rule in plan.drawn}
    recursions = {}
    for node in nodes:
        reader = _reader_for(node)
        if reader is None or reader.reads & drawn:  # a team's lanes must share the row's group
            continue
        # A ranked draw stands only in a mixture, which compares nothing with it.
        comparisons = _comparisons_of(node, nodes, drawn) if node.op == "prob_best" else []
        if comparisons is not None:
            recursions[node] = Recursion(reader, comparisons)
    return recursions


def _reader_for(node: Node) -> Node | None:
    if node.op == "prob_best" and node.value == "Beta":
        shapes, marker = parts_of_prob_best(node)
    elif node.op == "best":
        (draw,) = node.args
        marker = None
        if draw.op == "where":  # for a ranked draw, that only ever leaves out the closed levels
            marker, draw, _ = draw.args
        if draw.op != "Beta" or draw.value[-1] != RANKED:
            return None
        shapes = draw.args
    else:
        return None

    if node.width > _MOST_LEVELS or (marker is not None and marker.op != "constant"):
        return None
    is_open = np.ones(node.width) if marker is None else marker.value.ravel()
    return _reader_of_posterior(*shapes, node.width, tuple(np.flatnonzero(is_open).tolist()))


@functools.lru_cache(maxsize=64)  # so that nodes with the same posterior share it
def _reader_of_posterior(a: Node, b: Node, width: int, open_levels: tuple[int, ...]) -> Node | None:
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
    posterior = Posterior("posterior", (feed,), width, outcomes, prior=shapes, open_levels=open_levels)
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


def _comparisons_of(chances: Node, nodes: list[Node], drawn: set[str]) -> list[Node] | None:
    """The comparisons that the chances' last digits could decide. The loop looks ahead at each for a tie.

    It is None if those digits could move anything else by a whole step, or a comparison can't be foreseen.
    """
    in_this_row = _moving_with({chances}, nodes, through_summaries=False)
    in_any_row = _moving_with({chances}, nodes, through_summaries=True)
    readers = {node for node in in_any_row if summary_of(node) is not None}
    in_later_rows = _moving_with(readers, nodes, through_summaries=True)

    comparisons = []
    for node in nodes:
        jumping = node.args[: _n_jumping_operands(node)]
        if not in_later_rows.isdisjoint(jumping):
            return None
        if in_this_row.isdisjoint(jumping):
            continue
        if node.op not in _COMPARISONS or node.noise or node.reads & drawn:
            return None
        comparisons.append(node)
    return comparisons


def _moving_with(sources: set[Node], nodes: list[Node], through_summaries: bool) -> set[Node]:
    """The sources, and the nodes whose last digits move with theirs."""
    moving = set(sources)
    n_known = 0
    while len(moving) > n_known:  # a propensity may feed a summary that it reads
        n_known = len(moving)
        for node in nodes:
            inputs = list(node.args[_n_jumping_operands(node) :])
            summary = summary_of(node)
            if through_summaries and summary is not None:
                inputs += summary.nodes
            if not moving.isdisjoint(inputs):
                moving.add(node)
    return moving


def _n_jumping_operands(node: Node) -> int:
    """`best` allows for rounding, but not for a quadrature's error. An estimate is NumPy's, from its own."""
    if node.op in ("best", "estimate"):
        return 1
    return OPERATIONS[node.op].jumps_with if node.op in OPERATIONS else 0
