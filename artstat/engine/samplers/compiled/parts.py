"""Which plans a compiled loop can draw, and where it gets each of their values."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from artstat.compiler.nodes import Node, Summary, ordered
from artstat.compiler.operations import OPERATIONS
from artstat.compiler.plan import Plan
from artstat.engine.laws.base import law_of
from artstat.engine.samplers.given import is_given
from artstat.engine.summaries.base import STATES, CellState
from artstat.engine.summaries.history import state_type
from artstat.language.expressions import DISTRIBUTIONS
from artstat.native.draws import Generators

_MOST_OPERANDS = 2000
"""A plan with more operands than this would take seconds to compile."""
_OPERANDS_IN_A_DRAW = 40
"""A random draw takes many instructions, so it counts as so many."""


@dataclass(frozen=True)
class LoopParts:
    """A plan's nodes, by where a loop gets their values."""

    given: list[Node]
    """Those that the log alone decides, with a value for each row."""
    constants: list[Node]
    """Those that the log alone decides, and that are the same in all rows."""
    from_numpy: list[Node]
    """Those, such as a quadrature, that have no compiled form and hold for a step. NumPy computes them."""
    computed: list[Node]
    """Those that the loop computes, each after its operands."""
    summaries: list[Summary]

    @classmethod
    @functools.lru_cache(maxsize=64)
    def of(cls, plan: Plan) -> LoopParts | None:
        """The plan's parts, or None if no loop can be written for it."""
        if not _laws_compile(plan) or not _summaries_compile(plan):
            return None
        parts = cls._sorted_nodes(plan)
        if parts is None or parts._n_operands(plan) > _MOST_OPERANDS:
            return None
        return parts

    @classmethod
    def _sorted_nodes(cls, plan: Plan) -> LoopParts | None:
        """It is None if some node differs by row and by copy, and has no compiled form."""
        drawn = {rule.name for rule in plan.drawn}
        parts = cls(given=[], constants=[], from_numpy=[], computed=[], summaries=plan.summaries)
        needed = set(plan.roots)
        for summary in plan.summaries:
            needed.update(summary.nodes)

        # From the roots down, since a node's operands are needed only if the loop computes it.
        for node in reversed(ordered(plan.roots, through_summaries=True)):
            if node not in needed:
                continue
            if is_given(node, drawn):
                kept_in = parts.given if node.by_row else parts.constants
                kept_in.append(node)
            elif _has_compiled_form(node):
                parts.computed.append(node)
                needed.update(node.args)
            elif node.by_row:
                return None
            else:
                parts.from_numpy.append(node)
        parts.computed.reverse()
        return parts

    def _n_operands(self, plan: Plan) -> int:
        """A measure of the program's length."""
        count = _OPERANDS_IN_A_DRAW * len(plan.drawn)
        count += sum(len(summary.nodes) for summary in self.summaries)
        for node in self.computed:
            count += len(node.args)
            if node.op == "pick" and node.width:
                count += len(node.value)
            if node.op in DISTRIBUTIONS:
                count += _OPERANDS_IN_A_DRAW
        return count

    @property
    def awaited_outcomes(self) -> list[frozenset[str]]:
        """Each set of outcomes that some summary waits for."""
        return list(dict.fromkeys(summary.outcomes for summary in self.summaries))

    @property
    def fields(self) -> list[tuple[Summary, str]]:
        """Each field of each summary, in the order of their tables in a team's state."""
        return [(summary, field) for summary in self.summaries for field in cells_type(summary).EMPTY]


def _laws_compile(plan: Plan) -> bool:
    """Whether every variable is drawn row by row, by a law with a compiled form and with no conditioning."""
    if plan.weighted or plan.alike or any(stage.evidence for stage in plan.stages):
        return False
    return all(law_of(rule).compiles and rule.firsts is None for rule in plan.drawn)


def _summaries_compile(plan: Plan) -> bool:
    states = map(state_type, plan.summaries)
    return all(issubclass(state, CellState) and state.with_row is not None for state in states)


def _has_compiled_form(node: Node) -> bool:
    if node.op in OPERATIONS:
        return OPERATIONS[node.op].compiled is not None
    if node.op in DISTRIBUTIONS:
        return hasattr(Generators, node.op)
    return node.op in ("past", "code", "number")


def cells_type(summary: Summary) -> type[CellState]:
    """The class of the state of a summary that compiles."""
    return cast(type[CellState], STATES[summary.kind])


def starts_of(sizes: Sequence[int], first: int = 0) -> list[int]:
    """Where parts of these sizes begin when laid end to end, and then where the last ends.

    A size of 0 is the width of a single value, which takes one place.
    """
    lengths = [max(size, 1) for size in sizes]
    return np.cumsum([first, *lengths]).tolist()
