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
from artstat.engine.summaries.base import STATES, Cells
from artstat.engine.summaries.history import state_type
from artstat.language.expressions import DISTRIBUTIONS
from artstat.native.draws import Generators

_LONGEST, _LENGTH_OF_A_DRAW = 2000, 40
"""A plan with more operands than this would take seconds to compile. A draw counts as several."""


@dataclass(frozen=True)
class Parts:
    """A plan's nodes, by where a loop gets their values."""

    given: list[Node]
    constants: list[Node]
    outside: list[Node]
    """Those, such as a quadrature, that have no compiled form and hold for a step. NumPy computes them."""
    computed: list[Node]
    """Each after its operands."""
    summaries: list[Summary]

    @classmethod
    @functools.lru_cache(maxsize=64)
    def of(cls, plan: Plan) -> Parts | None:
        """None if no loop can be written."""
        is_forward = not (plan.weighted or plan.alike or any(stage.evidence for stage in plan.stages))
        if not (is_forward and all(law_of(rule).compiles and rule.firsts is None for rule in plan.drawn)):
            return None
        drawn, summaries = {rule.name for rule in plan.drawn}, plan.summaries
        if not all(issubclass(state, Cells) and state.with_row for state in map(state_type, summaries)):
            return None
        parts = cls([], [], [], [], summaries)
        wanted = {*plan.roots, *(node for summary in summaries for node in summary.nodes)}
        for node in filter(wanted.__contains__, ordered(plan.roots, through_summaries=True)[::-1]):
            if is_given(node, drawn):
                (parts.given if node.by_row else parts.constants).append(node)
            elif _has_compiled_form(node):
                parts.computed.insert(0, node)
                wanted.update(node.args)
            elif node.by_row:
                return None
            else:
                parts.outside.append(node)
        picked = (len(x.value) for x in parts.computed if x.op == "pick" and x.width)
        length = sum(len(x.args) for x in parts.computed) + sum(picked) + sum(len(x.nodes) for x in summaries)
        length += _LENGTH_OF_A_DRAW * (len(drawn) + sum(x.op in DISTRIBUTIONS for x in parts.computed))
        return parts if length <= _LONGEST else None

    @property
    def waits(self) -> list[frozenset[str]]:
        return list(dict.fromkeys(summary.outcomes for summary in self.summaries))

    @property
    def fields(self) -> list[tuple[Summary, str]]:
        return [(summary, field) for summary in self.summaries for field in cells_of(summary).EMPTY]


def _has_compiled_form(node: Node) -> bool:
    if node.op in OPERATIONS:
        return OPERATIONS[node.op].compiled is not None
    return node.op in ("past", "code", "number") or (
        node.op in DISTRIBUTIONS and hasattr(Generators, node.op)
    )


def cells_of(summary: Summary) -> type[Cells]:
    return cast(type[Cells], STATES[summary.kind])


def starts_of(sizes: Sequence[int], first: int = 0) -> list[int]:
    """Where each of so many rows begins, and then where the last ends. A single value takes one row."""
    return np.cumsum([first, *(max(size, 1) for size in sizes)]).tolist()
