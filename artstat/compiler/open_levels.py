"""Lowering `among=`, which says what levels are open in a row.

It becomes a node of the operation "open": 1 at each open level, and 0 at each closed one. If none is open, or
a condition is missing, it is missing at every level, and so are the weights that read it.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from artstat.compiler.lowering import Context, Lowering
from artstat.compiler.nodes import Builder, Node
from artstat.compiler.operations import OPERATIONS
from artstat.compiler.values import Axis, Lowered, level_key, level_position, on_axis, per_level
from artstat.errors import DesignError
from artstat.language import work_limit
from artstat.language.expressions import Expr, entries_of, is_text_constant

IN_PLACE_OF_CLOSED = {"total": 0.0, "highest": -np.inf, "lowest": np.inf, "softmax": -np.inf, "best": -np.inf}
"""The operations that take `among=`, each with the value that takes no part in it."""

_USAGE = 'among= takes a condition for each level that may be closed, as in among={"C": t >= 200}.'


def lower_is_open(lowering: Lowering, expr: Expr, context: Context) -> Lowered:
    subject, among = expr.args
    levels = lowering.required_levels(subject, context)
    return Lowered(open_marker(lowering, among, levels, context), levels)


def lower_among(lowering: Lowering, expr: Expr, context: Context) -> Lowered:
    """Lower an operation across the open levels alone."""
    build = lowering.build
    values = per_level(lowering.lower(expr.args[0], context), expr.op)
    levels = named_levels(values.axis, values.node.width, context)
    is_open = open_marker(lowering, expr.keywords["among"], levels, context)
    operand = without_closed(build, expr.op, values.node, is_open)
    if OPERATIONS[expr.op].shape == "to one value":
        return Lowered(build.node(expr.op, operand, width=0))
    return Lowered(build.node(expr.op, operand), levels)


def without_closed(build: Builder, op: str, values: Node, is_open: Node) -> Node:
    """Return the values, with that of each closed level replaced by one that takes no part in `op`."""
    return build.node("where", is_open, values, build.constant(IN_PLACE_OF_CLOSED[op]))


def named_levels(axis: Axis | None, width: int, context: Context) -> Axis:
    """Return the levels of a per-level value. Those of a plain list are the assigned variable's."""
    levels = axis or context.axis
    if levels is None or len(levels) != width:
        raise DesignError("A plain list has no level names for among= to go by. Write it as a dict.")
    return levels


def open_marker(lowering: Lowering, among: Expr, levels: Axis, context: Context) -> Node:
    """Return the node that marks which of these levels are open."""
    build = lowering.build
    if any(is_text_constant(entry) for entry in entries_of(among)):
        raise DesignError(_USAGE)
    given = lowering.lower(among, replace(context, axis=levels))
    if not given.node.width:
        raise DesignError(_USAGE)
    if given.node.noise:
        raise DesignError("A log must show which levels were open, so among= can't read unlogged noise.")
    if given.axis is None:
        given = Lowered(on_axis(build, given, levels, "among="), levels)
    assert given.axis is not None

    always = build.constant(1)
    conditions = [always] * len(levels)
    for key, condition in zip(given.axis, conditions_of(build, given.node), strict=True):
        _check_if_constant(key, condition)
        for code in _codes_named(key, levels):
            is_first = conditions[code] is always
            conditions[code] = condition if is_first else build.node("&", conditions[code], condition)

    is_open = build.node("open", stacked(build, conditions))
    if is_open.op == "constant" and np.isnan(is_open.value).any():
        raise DesignError("among= closes every level. Leave one open.")
    return is_open


def conditions_of(build: Builder, marker: Node) -> list[Node]:
    """Return each level's own condition, so that each is seen to vary only with what it reads."""
    if marker.op == "open":
        marker = marker.args[0]
    if marker.op == "stack":
        return list(marker.args)
    work_limit.spend(work_limit.MAKE_FEED * marker.width)
    return [build.node("pick", marker, value=code, width=0) for code in range(marker.width)]


def stacked(build: Builder, conditions: list[Node]) -> Node:
    """Return the per-level value that has these conditions."""
    return build.node("stack", *conditions, width=len(conditions))


def _check_if_constant(key: Any, condition: Node) -> None:
    """Refuse `{"C": 200}`, which would be true in every row."""
    if condition.op == "constant" and condition.value.item() not in (0, 1):
        raise DesignError(f"{_USAGE} For {key!r} it has the number {condition.value.item():g}.")


def _codes_named(key: Any, levels: Axis) -> list[int]:
    """Return where a key stands among the levels. Among pairs, a level names every pair that has it."""
    if isinstance(key, tuple) or not isinstance(levels[0], tuple):
        return [level_position(key, levels, "the variable that among= is for")]
    profile_levels = tuple(dict.fromkeys(left for left, _ in levels))
    level_position(key, profile_levels, "the variable that among= is for")
    work_limit.spend(work_limit.SEARCH_LEVEL * len(levels))
    return [code for code, pair in enumerate(levels) if level_key(key) in level_key(pair)]
