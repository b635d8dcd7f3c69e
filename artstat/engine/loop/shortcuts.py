"""Finding the chances of being best that the loop can get with neither a quadrature nor a draw.

A beta posterior's are kept by recursion, and those of up to three normals have a closed form. Both are right
to rounding. `ways_out.py` has what the loop does where they fail, or where the quadrature's error matters.
"""

from dataclasses import dataclass

import numpy as np

from artstat.compiler.nodes import RANKED, Node, ordered, parts_of_prob_best, summary_of
from artstat.compiler.operations import OPERATIONS
from artstat.compiler.plan import Plan
from artstat.engine.loop.posteriors import reader_of_posterior
from artstat.engine.quadrature.few_normals import MOST_NORMALS

_MOST_LEVELS = 11
"""The recursion's work doubles with each level. Beyond so many, a quadrature is quicker."""
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


@dataclass(frozen=True)
class Shortcut:
    """What stands in for a `prob_best`, or for the `best` of a ranked draw, whose mean that is."""

    open_levels: tuple[int, ...]
    posterior: Node | None
    """For betas, the node that reads their `Posterior`. Normals need only their own parameters."""
    comparisons: list[Node]
    """Those that the last digits of these chances could decide."""


def shortcuts_in(plan: Plan) -> dict[Node, Shortcut]:
    """The plan's nodes that have a shortcut."""
    nodes = ordered(plan.roots, through_summaries=True)
    drawn = {rule.name for rule in plan.drawn}
    candidates = [node for node in nodes if node.op in ("prob_best", "best")]
    found = {node: _shortcut(node, nodes, drawn, plan.has_long_steps) for node in candidates}
    return {node: shortcut for node, shortcut in found.items() if shortcut is not None}


def _shortcut(node: Node, nodes: list[Node], drawn: set[str], has_long_steps: bool) -> Shortcut | None:
    law, parameters, marker = _what_is_compared(node)
    if law not in ("Beta", "Normal") or not node.reads_past or node.width > _MOST_LEVELS:
        return None
    if marker is not None and marker.op != "constant":
        return None
    is_open = np.ones(node.width) if marker is None else marker.value.ravel()
    open_levels = tuple(np.flatnonzero(is_open).tolist())

    posterior = None
    if law == "Beta":
        posterior = reader_of_posterior(*parameters, node.width, open_levels, has_long_steps)
        if posterior is None or posterior.reads & drawn:  # a team's lanes must share the row's group
            return None
    elif len(open_levels) > MOST_NORMALS or not parameters[1].nonzero:  # the way out takes no sigma of 0
        return None

    # A ranked draw stands only in a mixture, which compares nothing with it.
    comparisons = _comparisons_of(node, nodes, drawn) if node.op == "prob_best" else []
    return None if comparisons is None else Shortcut(open_levels, posterior, comparisons)


def _what_is_compared(node: Node) -> tuple[str | None, tuple[Node, ...], Node | None]:
    """The law, its parameters, and any marker of open levels. Of all draws, only ranked betas count."""
    if node.op == "prob_best":
        return node.value, *parts_of_prob_best(node)
    (draw,) = node.args
    marker = None
    if draw.op == "where":  # for a ranked draw, that only ever leaves out the closed levels
        marker, draw, _ = draw.args
    is_ranked_beta = draw.op == "Beta" and draw.value[-1] == RANKED
    return "Beta" if is_ranked_beta else None, draw.args, marker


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
