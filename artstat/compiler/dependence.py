"""What a design reads, and so what a wrong order or another assignment would change.

The graph records a `Logged` rule as reading every variable, since it may have. Such a rule is never replayed,
so the questions about order leave it out.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.nodes import Node, Summary, ordered, summary_of
from artstat.compiler.operations import OPERATIONS, apply
from artstat.compiler.rules import Rule
from artstat.language.blueprint import Blueprint
from artstat.language.expressions import USER_CODE, walk

_ROW_NUMBER = "t"
"""The op of the leaf that holds each row's number."""


def reads_other_rows(blueprint: Blueprint) -> bool:
    """Whether a row's law depends on the rows before it, if only on their number.

    A statistic asks this with only a log at hand, so it is answered from the design as written.
    """
    if reads_the_past(blueprint) or any(variable.blocks for variable in blueprint.assigned):
        return True
    t_is_declared = "t" in blueprint.variables
    for expr in walk(blueprint.parameters):
        is_builtin = expr.op == "builtin" or (expr.op == "name" and not t_is_declared)
        if is_builtin and expr.value == "t":
            return True
    return False


def reads_the_past(blueprint: Blueprint) -> bool:
    """Whether a known rule has a summary of earlier rows, or a user's own policy, which is given them."""
    return any(expr.op.startswith("past.") or expr.op in USER_CODE for expr in walk(blueprint.parameters))


def has_logged_rule(blueprint: Blueprint) -> bool:
    return any(expr.op == "Logged" for expr in walk(blueprint.parameters))


def reads_any_of(rule: Rule, names: Collection[str]) -> bool:
    """Whether a rule may read one of these variables, in its own row or in an earlier one."""
    return any(read.name in names for read in rule.reads)


def unassigned_read_by(graph: Graph, rule: Rule) -> list[str]:
    """The variables that a rule may read and that the design doesn't assign."""
    return [read.name for read in rule.reads if read.name not in graph.rules]


def outcomes_replayed(graph: Graph) -> list[str]:
    """The outcomes that some rule reads which can be replayed."""
    replayed = [rule for rule in graph.rules.values() if rule.replayable]
    names = []
    for name in graph.outcomes_read:
        if any(reads_any_of(rule, [name]) for rule in replayed):
            names.append(name)
    return names


class _StratumKey(NamedTuple):
    """A variable by which rows are kept apart."""

    name: str
    profiles: frozenset[Node] = frozenset()
    """A pair's left profile makes other strata than its right one, so these are the ones that are read."""


def strata_of_the_past(graph: Graph) -> list[str]:
    """The covariates in which a row agrees with every earlier row that its law reads."""
    keys = [_stratum_keys(summary) for summary in graph.declared.summaries if summary.kind != "then"]
    shared = set.intersection(*keys) if keys else set()
    return sorted(key.name for key in shared if key.name not in graph.rules)


def _stratum_keys(summary: Summary) -> set[_StratumKey]:
    """The variables in which every row that counts in a summary agrees with the row that reads it."""
    if summary.forgets:  # the rows of other strata count towards a row's age
        return set()
    groups = [feed.group for feed in summary.feeds if feed.group is not None]
    profiles = [node for node in ordered(groups) if node.op == "side"]
    keys = set()
    for group in groups:
        for name in group.reads:
            own_profiles = frozenset(node for node in profiles if name in node.reads)
            keys.add(_StratumKey(name, own_profiles))
    return keys


def order_read_within_batches(graph: Graph) -> str | None:
    """What reads the past in such a way that the order of one batch's rows matters, in a message's words."""
    summaries = graph.summaries
    if any(summary.kind == "last" for summary in summaries):
        return "past.last"
    if any(summary.forgets for summary in summaries):
        return "a window or a discount"
    if summaries and graph.blueprint.hides_only_outcomes:
        return 'hides="outcomes"'
    if any(node.op == "custom" and node.value.policy.past for node in _all_nodes(graph)):
        return "a custom policy"
    if any(rule.reads_order_in_batch for rule in graph.rules.values()):
        return "a learner"
    return None


def reads_batches(graph: Graph) -> bool:
    """Whether a row's law depends on which batch it is in."""
    batch = graph.blueprint.batch
    if batch is None:
        return False
    for rule in graph.rules.values():
        is_by_batch = rule.joint or rule.noisy or not rule.known
        if is_by_batch or reads_any_of(rule, [batch.name]):
            return True
    return reads_the_past(graph.blueprint)


def computes_from_t(graph: Graph) -> bool:
    return any(node.op == _ROW_NUMBER for node in ordered(_computed_at_each_row(graph.declared)))


def changes_with_t(graph: Graph, rows: np.ndarray, planned_n: int) -> np.ndarray:
    """Whether each of these rows differs from the one before in anything that the design computes from t."""
    changes = np.zeros(len(rows), dtype=bool)
    for values in _functions_of_t(graph, rows, planned_n):
        changes[1:] |= values[1:] != values[:-1]
    return changes


def _functions_of_t(graph: Graph, rows: np.ndarray, planned_n: int) -> Iterator[np.ndarray]:
    """The value at each row of every largest part of the design that varies with t alone.

    It is these that must agree among tied rows, and not t: `t < 100` may be the same throughout each batch.
    """
    inputs = _computed_at_each_row(graph.declared)
    values: dict[Node, np.ndarray] = {}
    for node in ordered(inputs):
        value = _value_from_t(node, values, rows, planned_n)
        if value is None:
            inputs.extend(node.args)
        else:
            values[node] = value

    for node in dict.fromkeys(inputs):
        if node in values and len(values[node]) > 1:
            yield values[node][:, 0]


def _computed_at_each_row(graph: Graph) -> list[Node]:
    """The rules' parameters, and what each row adds to each summary."""
    nodes: list[Node] = []
    for rule in graph.rules.values():
        if not rule.joint:  # a Quota's weights are computed once for each batch
            nodes.extend(rule.parameters)
    for node in _all_nodes(graph):
        summary = summary_of(node)
        # The summary of a user's own policy keeps every row's number, whether or not the policy reads it.
        if summary is not None and node.op not in USER_CODE:
            nodes.extend(summary.nodes)
    return nodes


def _value_from_t(
    node: Node, known: dict[Node, np.ndarray], rows: np.ndarray, planned_n: int
) -> np.ndarray | None:
    """A single value's column, of shape (rows or 1, 1). None unless t, n and constants are all it needs."""
    if node.width:
        return None
    if node.op == _ROW_NUMBER:
        return rows.astype(float)[:, None]
    if node.op == "n":
        return np.full((1, 1), float(planned_n))
    if node.op == "constant":
        return node.value
    is_elementwise = node.op in OPERATIONS and OPERATIONS[node.op].shape == "elementwise"
    if not is_elementwise or not all(arg in known for arg in node.args):
        return None
    with np.errstate(all="ignore"):
        return apply(node.op, [known[arg] for arg in node.args], node.value)


def _all_nodes(graph: Graph) -> list[Node]:
    return ordered(graph.roots, through_summaries=True)
