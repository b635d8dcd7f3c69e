"""Noticing a summary that sets an earlier row against itself, where its author meant this row.

A name is only shorthand: after `now = t`, `past.sum(y * (t >= now - 50))` reads the earlier row's t twice.
"""

import numpy as np

from artstat.compiler.nodes import COLUMNS, Node, Summary, ordered
from artstat.compiler.operations import OPERATIONS, apply
from artstat.language.blueprint import Blueprint
from artstat.language.expressions import Expr, walk
from artstat.language.source import pointing
from artstat.system.cautions import warn

_RELATIONS = ("<", "<=", ">", ">=", "==", "!=", "-", "/", "//")
_TRIAL_VALUES = np.unique(np.geomspace(1, 1e10, 120).round())[:, None]
_MOST_COLUMNS, _WIDEST = 20, 64
_ROW_NUMBER = ""
"""Stands for t among the columns' names."""


def warn_of_self_comparison(blueprint: Blueprint, summaries: list[Summary]) -> None:
    nodes = ordered(node for summary in summaries if summary.kind != "then" for node in summary.nodes)
    found = _cancelled_column(blueprint, nodes)
    if found is None and not any(node.op == "t" for node in nodes):
        return
    column = found or "t"
    inside = [
        e.positional[0] for e in walk(blueprint.parameters) if e.op.startswith("past.") and e.positional
    ]
    reading: dict[int, Expr] = {}
    for expr in walk(inside):
        if (expr.op in ("name", "builtin") and expr.value == column) or any(
            id(a) in reading for a in expr.args
        ):
            reading[id(expr)] = expr
    names = {name: expr for name, expr in blueprint.definitions.items() if id(expr) in reading}
    if found is None:  # a second name for t itself has no other purpose
        names = {name: expr for name, expr in names.items() if not expr.args}
        if not names:
            return
    through = f", also through the name {next(iter(names))!r}" if names else ", even through a name for it"
    instead = (
        "For recent rows, give the summary a window= or a discount=."
        if not found
        else "For the rows that share this row's value, use within=. Anything else needs a custom policy."
    )
    message = (
        f"Inside a summary, {column} is the earlier row's{through}. So this design can't compare earlier "
        f"rows with the current one, as it seems to. {instead}"
    )
    warn(pointing(message, next((expr.span for expr in names.values()), None)))


def _cancelled_column(blueprint: Blueprint, nodes: list[Node]) -> str | None:
    """A column that both sides of an operation read, and that makes no difference to its result."""
    outcomes = {outcome.name for outcome in blueprint.outcomes}  # which nobody takes for this row's
    timed: set[Node] = set()
    suspects: dict[str, list[Node]] = {}
    for node in nodes:
        if node.op == "t" or not timed.isdisjoint(node.args):
            timed.add(node)
        if node.op in (*_RELATIONS, "+", "*"):
            left, right = node.args
            shared = sorted(left.reads & right.reads - outcomes) + [_ROW_NUMBER] * timed.issuperset(node.args)
            for column in shared:
                suspects.setdefault(column, []).append(node)
    for column in list(suspects)[:_MOST_COLUMNS]:
        with np.errstate(all="ignore"):
            values = _on_trial(blueprint, nodes, column)
            if any(_cancels(node, values) for node in suspects[column]):
                return column
    return None


def _on_trial(blueprint: Blueprint, nodes: list[Node], column: str) -> dict[Node, np.ndarray]:
    """Each node's values as one column varies, and the others stand still."""
    values: dict[Node, np.ndarray] = {}
    for node in nodes:
        if node.op == "constant":
            values[node] = node.value
        elif node.op not in OPERATIONS:
            varies = node.op in COLUMNS and (node.value or _ROW_NUMBER) == column
            value = _TRIAL_VALUES if varies else np.broadcast_to(97.0, (node.width, 1, 1)[not node.width :])
            values[node] = (
                value.astype(int) % blueprint.variables[node.value].size if node.op == "code" else value
            )
        elif node.width <= _WIDEST and all(arg in values for arg in node.args):
            value = apply(node.op, [values[arg] for arg in node.args], node.value)
            values[node] = np.broadcast_to(value, (node.width, *value.shape[-2:])) if node.width else value
    return values


def _cancels(node: Node, values: dict[Node, np.ndarray]) -> bool:
    if node.args[0] is node.args[1]:
        return node.op in _RELATIONS
    if node.width or node not in values:
        return False
    left, right, result = np.broadcast_arrays(*(values[part] for part in (*node.args, node)))
    usable = np.isfinite(left + right + result)
    if node.op in ("*", "/", "//"):  # a factor that underflows no longer cancels
        usable &= np.minimum(np.abs(left), np.abs(right)) > 1e-300
    # A side with only two values may be a test, such as t < 1010, that the trial values step over.
    varied = all(len(np.unique(side[usable])) > 2 for side in (left, right))
    return varied and bool(np.allclose(result[usable], result[usable][0], rtol=1e-6, atol=0))
