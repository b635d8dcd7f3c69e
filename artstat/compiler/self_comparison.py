"""Noticing a summary that sets an earlier row against itself, where its author meant this row.

A name is only shorthand: after `now = t`, `past.sum(y * (t >= now - 50))` reads the earlier row's t twice.
Such a slip is found by trial: both operands of an operation vary with a column, and the result does not.
"""

import numpy as np

from artstat.compiler.nodes import COLUMNS, Node, Summary, ordered
from artstat.compiler.operations import OPERATIONS, apply
from artstat.language.blueprint import Blueprint
from artstat.language.expressions import Expr, walk
from artstat.language.source import pointing
from artstat.system.cautions import warn

_CONSTANT_ON_EQUAL_OPERANDS = ("<", "<=", ">", ">=", "==", "!=", "-", "/", "//")
_MAY_CANCEL = (*_CONSTANT_ON_EQUAL_OPERANDS, "+", "*")
_ROW_NUMBER = ""
"""Stands for t among the columns' names, since a user's column may be called "t"."""

_TRIAL_VALUES = np.unique(np.geomspace(1, 1e10, 120).round())[:, None]
"""What the column under trial takes: whole numbers of every likely size, in the shape (rows, 1)."""
_FIXED_VALUE = 97.0  # of all other leaves; arbitrary, but not 0 or 1, which would hide a factor or a power
_TOLERANCE = 1e-6  # relative; rounding keeps 0.9 ** t * 0.9 ** -t from being exactly constant
_NEAR_UNDERFLOW = 1e-300  # floats lose digits below about 2e-308

# The search gives only a warning, so it skips what would make it slow on a huge design.
_MOST_COLUMNS = 20
_MOST_LEVELS = 64


def warn_of_self_comparison(blueprint: Blueprint, summaries: list[Summary]) -> None:
    """Warn if a column cancels inside a summary, or if a summary reads t through a second name."""
    roots = []
    for summary in summaries:
        if summary.kind != "then":
            roots += summary.nodes
    nodes = ordered(roots)

    column = _cancelled_column(blueprint, nodes)
    if column is not None:
        _warn(column, _definitions_that_read(blueprint, column))
    elif any(node.op == "t" for node in nodes):
        # A second name for t itself has no other purpose.
        definitions = _definitions_that_read(blueprint, _ROW_NUMBER)
        second_names = {name: expr for name, expr in definitions.items() if not expr.args}
        if second_names:
            _warn(_ROW_NUMBER, second_names)


def _warn(column: str, definitions: dict[str, Expr]) -> None:
    if column == _ROW_NUMBER:
        instead = "For recent rows, give the summary a window= or a discount=."
    else:
        instead = (
            "For the rows that share this row's value, use within=. Anything else needs a custom policy."
        )
    if definitions:
        name = next(iter(definitions))
        through = f"also through the name {name!r}"
        span = definitions[name].span
    else:
        through = "even through a name for it"
        span = None
    message = (
        f"Inside a summary, {_as_written(column)} is the earlier row's, {through}. So this design can't "
        f"compare earlier rows with the current one, as it seems to. {instead}"
    )
    warn(pointing(message, span))


def _as_written(column: str) -> str:
    return "t" if column == _ROW_NUMBER else column


def _definitions_that_read(blueprint: Blueprint, column: str) -> dict[str, Expr]:
    """Return the definitions that are used inside a summary, and read the column."""
    summarised = []
    for expr in walk(blueprint.parameters):
        if expr.op.startswith("past.") and expr.positional:
            summarised.append(expr.positional[0])
    readers: set[int] = set()
    for expr in walk(summarised):
        is_column = expr.op in ("name", "builtin") and expr.value == _as_written(column)
        if is_column or any(id(arg) in readers for arg in expr.args):
            readers.add(id(expr))
    return {name: expr for name, expr in blueprint.definitions.items() if id(expr) in readers}


def _cancelled_column(blueprint: Blueprint, nodes: list[Node]) -> str | None:
    """Return a column that both sides of an operation read, and that makes no difference to its result."""
    suspects = _operations_that_read_twice(blueprint, nodes)
    for column in list(suspects)[:_MOST_COLUMNS]:
        with np.errstate(all="ignore"):
            values = _trial(blueprint, nodes, column)
            if any(_cancels(node, values) for node in suspects[column]):
                return column
    return None


def _operations_that_read_twice(blueprint: Blueprint, nodes: list[Node]) -> dict[str, list[Node]]:
    """Return, for each column, the operations both of whose operands read it."""
    outcomes = {outcome.name for outcome in blueprint.outcomes}  # which nobody takes for this row's
    reading_time: set[Node] = set()
    operations: dict[str, list[Node]] = {}
    for node in nodes:
        if node.op == "t" or not reading_time.isdisjoint(node.args):
            reading_time.add(node)
        if node.op not in _MAY_CANCEL:
            continue
        left, right = node.args
        columns = sorted((left.reads & right.reads) - outcomes)
        if left in reading_time and right in reading_time:
            columns.append(_ROW_NUMBER)
        for column in columns:
            operations.setdefault(column, []).append(node)
    return operations


def _trial(blueprint: Blueprint, nodes: list[Node], column: str) -> dict[Node, np.ndarray]:
    """Return each node's values as one column varies, and the others stand still."""
    values: dict[Node, np.ndarray] = {}
    for node in nodes:
        if node.op == "constant":
            values[node] = node.value
        elif node.op not in OPERATIONS:
            values[node] = _trial_input(blueprint, node, column)
        elif node.width <= _MOST_LEVELS and all(arg in values for arg in node.args):
            value = apply(node.op, [values[arg] for arg in node.args], node.value)
            if node.width:
                value = np.broadcast_to(value, (node.width, *value.shape[-2:]))
            values[node] = value
    return values


def _trial_input(blueprint: Blueprint, node: Node, column: str) -> np.ndarray:
    """Return the values of a node that no operation computes, such as a column or a summary."""
    if node.op in COLUMNS and (node.value or _ROW_NUMBER) == column:
        value = _TRIAL_VALUES
    else:
        shape = (node.width, 1, 1) if node.width else (1, 1)
        value = np.broadcast_to(_FIXED_VALUE, shape)
    if node.op == "code":
        return value.astype(int) % blueprint.variables[node.value].size
    return value


def _cancels(node: Node, values: dict[Node, np.ndarray]) -> bool:
    """Return whether both operands varied in the trial, while the result stood still."""
    left_node, right_node = node.args
    if left_node is right_node:
        return node.op in _CONSTANT_ON_EQUAL_OPERANDS
    if node.width or node not in values:
        return False
    left, right, result = np.broadcast_arrays(values[left_node], values[right_node], values[node])
    usable = np.isfinite(left + right + result)
    if node.op in ("*", "/", "//"):  # a factor that underflows no longer cancels
        usable &= np.minimum(np.abs(left), np.abs(right)) > _NEAR_UNDERFLOW
    if not (_varies(left[usable]) and _varies(right[usable])):
        return False
    results = result[usable]
    return bool(np.allclose(results, results[0], rtol=_TOLERANCE, atol=0))


def _varies(operand: np.ndarray) -> bool:
    # An operand with only two values may be a test, such as t < 1010, that the trial values step over.
    return len(np.unique(operand)) > 2
