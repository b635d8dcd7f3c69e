"""Which plans a compiled loop can draw, and where it gets each of their values."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.nodes import Node, Summary, ordered, summaries_in, summary_of
from artstat.compiler.operations import OPERATIONS
from artstat.compiler.plan import Plan
from artstat.compiler.rules import Rule
from artstat.engine.given import is_given
from artstat.engine.laws.base import law_of
from artstat.engine.loop.forms import form_of
from artstat.engine.loop.intake import tables_of
from artstat.engine.loop.shortcuts import Shortcut, shortcuts_in
from artstat.engine.loop.timetable import Horizon
from artstat.engine.quadrature import FAMILIES
from artstat.language.expressions import DISTRIBUTIONS
from artstat.native.draws import Generators
from artstat.system.forks import cached_property

_MOST_OPERANDS = 2000
"""A plan with more operands than this would take seconds to compile."""
_OPERANDS_IN_A_DRAW = 40
"""A random draw takes many instructions, so it counts as so many."""
_WRITTEN_BY_THE_LOOP = ("code", "number", "past", "then", "ridge_mean", "ridge_sd", "position")
"""The nodes that read the loop's own arrays: its columns, its summaries, and the keys of look-ups."""


@dataclass(frozen=True, eq=False)
class LoopParts:
    """A plan's nodes, by where a loop gets their values."""

    graph: Graph
    parameters: tuple[Node, ...]
    """Those of all the plan's rules."""
    drawn: list[Rule]
    followed: list[Node]
    """In a loop that draws nothing, the nodes whose values it writes out."""
    given: list[Node]
    """Those that the log alone decides, with a value for each row."""
    constants: list[Node]
    """Those that the log alone decides, and that are the same in all rows."""
    from_numpy: list[Node]
    """Those, such as an estimate, that have no compiled form and hold for a step. NumPy computes them."""
    computed: list[Node]
    """Those that the loop computes, each after its operands."""
    shortcuts: dict[Node, Shortcut]
    """Those of them that have a shortcut. One with a posterior of its own needs no operands."""

    @classmethod
    @functools.lru_cache(maxsize=64)
    def of(cls, plan: Plan) -> LoopParts | None:
        """The parts of the loop that draws the plan, or None if none can be written."""
        if not _laws_compile(plan):
            return None
        shortcuts = shortcuts_in(plan) if plan.takes_shortcuts else {}
        return cls._sorted_nodes(plan.graph, tuple(plan.roots), plan.drawn, [], shortcuts)

    @classmethod
    @functools.lru_cache(maxsize=64)
    def following(cls, graph: Graph, parameters: tuple[Node, ...]) -> LoopParts | None:
        """Those of the loop that finds these nodes' summaries along the observed history, with no pause."""
        parts = cls._sorted_nodes(graph, parameters, [], _readers_of_summaries(parameters), shortcuts={})
        return None if parts is None or parts.from_numpy else parts

    @classmethod
    def _sorted_nodes(
        cls,
        graph: Graph,
        parameters: tuple[Node, ...],
        drawn: list[Rule],
        followed: list[Node],
        shortcuts: dict[Node, Shortcut],
    ) -> LoopParts | None:
        """It is None if some node differs by row and by copy, and has no compiled form."""
        summaries = summaries_in(parameters)
        if not all(summary.kind == "then" or form_of(summary) for summary in summaries):
            return None
        names = {rule.name for rule in drawn}
        parts = cls(graph, parameters, drawn, followed, [], [], [], [], shortcuts)
        posteriors = [shortcut.posterior for shortcut in shortcuts.values() if shortcut.posterior]
        feeds = _nodes_of_feeds([*summaries, *(reader.value for reader in posteriors)])
        needed = {*posteriors, *parts.roots, *feeds}

        # From the roots down, since a node's operands are needed only if the loop computes it.
        for node in reversed(ordered([*posteriors, *parts.roots, *feeds])):
            if node not in needed:
                continue
            if is_given(node, names):
                kept_in = parts.given if node.by_row else parts.constants
                kept_in.append(node)
            elif node in shortcuts and shortcuts[node].posterior:
                parts.computed.append(node)
            elif node.op == "top_two" and _has_compiled_form(node.args[-1]):
                parts.computed.append(node)
                needed.update(node.args[:-1])  # it integrates the chances itself, if it comes to need them
            elif _has_compiled_form(node):
                parts.computed.append(node)
                needed.update(node.args)
            elif node.by_row:
                return None
            else:
                parts.from_numpy.append(node)
                needed.update(_readers_of_summaries([node]))
        parts.computed.reverse()
        return parts if parts._n_operands() <= _MOST_OPERANDS else None

    def _n_operands(self) -> int:
        """A measure of the program's length."""
        count = _OPERANDS_IN_A_DRAW * len(self.drawn)
        count += sum(len(summary.nodes) for summary in self.summaries)
        for node in self.computed:
            count += len(node.args)
            if node.op == "pick" and node.width:
                count += len(node.value)
            if node.op in DISTRIBUTIONS:
                count += _OPERANDS_IN_A_DRAW
        return count

    @property
    def roots(self) -> list[Node]:
        parameters = [node for rule in self.drawn for node in rule.parameters]
        first_rows = [rule.firsts for rule in self.drawn if rule.firsts is not None]
        return self.followed + parameters + first_rows

    @cached_property
    def summaries(self) -> list[Summary]:
        """Those that the loop reads. A recursion has one of its own, in place of its posterior's sums."""
        return list(dict.fromkeys(filter(None, map(summary_of, self.computed))))

    @property
    def quadratures(self) -> list[Node]:
        """The nodes that the loop integrates whenever it computes them."""
        return [node for node in self.computed if node.op == "prob_best" and node not in self.shortcuts]

    @property
    def top_twos(self) -> list[Node]:
        """The nodes that draw until a second level wins, and integrate only if none does."""
        return [node for node in self.computed if node.op == "top_two"]

    @property
    def has_only_first_forms(self) -> bool:
        """Whether it has none of the forms that the loop lacked for checkpoints up to version 3."""
        if self.quadratures or any(node.by_row for node in self.lookups):
            return False
        if any(rule.firsts is not None for rule in self.drawn):
            return False
        return not any(each.forgets or each.kind in ("ridge", "then") for each in self.summaries)

    @property
    def records(self) -> list[Summary]:
        """The summaries that keep a value from the moment when each row was drawn."""
        return [summary for summary in self.summaries if summary.kind == "then"]

    @property
    def read_in_a_step(self) -> list[Node]:
        """The nodes that a step's rows read as they are drawn, each after its operands."""
        return ordered([*self.roots, *_nodes_of_feeds(self.records)])

    @property
    def lookups(self) -> list[Node]:
        """The nodes that find a value's position among their keys."""
        return [node for node in self.computed if node.op == "position"]

    @cached_property
    def for_numpy(self) -> list[Node]:
        """The values of summaries from which NumPy computes its own."""
        return _readers_of_summaries(self.from_numpy)

    @property
    def horizons(self) -> dict[Horizon, list[Summary]]:
        """The summaries that rows enter, by their horizon."""
        horizons: dict[Horizon, list[Summary]] = {}
        for summary in self.summaries:
            if summary.kind != "then":
                horizons.setdefault(Horizon.of(summary), []).append(summary)
        return horizons

    @cached_property
    def tables(self) -> list[tuple[Summary, str]]:
        """Each table of each summary, in their order in a team's state."""
        return [(summary, name) for summary in self.summaries for name in tables_of(summary)]


def _nodes_of_feeds(summaries: list[Summary]) -> list[Node]:
    return [node for summary in summaries for node in summary.nodes]


def _readers_of_summaries(roots: Sequence[Node]) -> list[Node]:
    return [node for node in ordered(roots) if summary_of(node) is not None]


def _laws_compile(plan: Plan) -> bool:
    """Whether every variable is drawn by a law with a compiled form, and with no conditioning."""
    if plan.weighted or plan.alike or any(stage.evidence for stage in plan.stages):
        return False
    if not plan.summaries and any(rule.firsts is not None for rule in plan.drawn):
        return False  # NumPy draws all the clusters at once
    return all(law_of(rule).compiles for rule in plan.drawn)


def _has_compiled_form(node: Node) -> bool:
    if node.op in _WRITTEN_BY_THE_LOOP:
        return True
    if node.op == "prob_best":  # the compiled quadrature takes no normal whose sigma is 0
        return node.value in FAMILIES and (node.value != "Normal" or node.args[1].nonzero)
    if node.op in OPERATIONS:
        return OPERATIONS[node.op].compiled is not None
    return node.op in DISTRIBUTIONS and hasattr(Generators, node.op)


def starts_of(sizes: Sequence[int], first: int = 0) -> list[int]:
    """Where parts of these sizes begin when laid end to end, and then where the last ends.

    A size of 0 is the width of a single value, which takes one place.
    """
    lengths = [max(size, 1) for size in sizes]
    return np.cumsum([first, *lengths]).tolist()
