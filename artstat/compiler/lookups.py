"""Lowering the functions that work with the names of levels: `v[level]`, isin, is_level, n_levels, pairs."""

import itertools
import math
from dataclasses import replace

import numpy as np

from artstat.compiler.lowering import Context, Lowering
from artstat.compiler.nodes import Node
from artstat.compiler.values import (
    Axis,
    Lowered,
    aligned,
    first_axis,
    level_position,
    on_axis,
    per_level,
    spread,
)
from artstat.errors import DesignError
from artstat.language.expressions import MAX_LEVELS, Expr, constant, constant_list, entries_of

_MOST_PAIRED_LEVELS = math.isqrt(MAX_LEVELS)


def lower_n_levels(lowering: Lowering, expr: Expr, context: Context) -> Lowered:
    levels = lowering.required_levels(expr.args[0], context)
    return Lowered(lowering.build.constant(len(levels)))


def lower_is_level(lowering: Lowering, expr: Expr, context: Context) -> Lowered:
    subject = expr.args[0]
    level = constant(expr.args[1], "The level of is_level")
    levels = lowering.levels(subject, context)
    if levels is None:
        raise DesignError(
            f"is_level needs a variable with declared levels, and {subject.value!r} has none. "
            f"To test this row's value, write {subject.value} == {level!r}."
        )
    if isinstance(level, list):  # a pair
        level = tuple(level)
    code = level_position(level, levels, subject.value)
    marker = np.arange(len(levels)) == code
    return Lowered(lowering.build.constant(marker), levels)


def lower_isin(lowering: Lowering, expr: Expr, context: Context) -> Lowered:
    """Lower `isin(x, values)`, which is missing where x is."""
    build = lowering.build
    keys = tuple(constant_list(expr.args[1], "The values of isin"))
    subject, position = _position_among(lowering, expr.args[0], keys, context)
    is_found = build.node(">=", position, build.constant(0))
    is_present = build.node("present", subject.node)
    return replace(subject, node=build.node("where", is_present, is_found, build.constant(np.nan)))


def lower_index(lowering: Lowering, expr: Expr, context: Context) -> Lowered:
    """Lower `table[key]`, where the key is a fixed level or this row's value of something."""
    build = lowering.build
    table, key = expr.args
    if table.op in ("dict", "list") and key.op == "name":
        entries, axis = aligned(build, [lowering.lower(entry, context) for entry in table.args])
        if any(entry.width for entry in entries):  # the key chooses among per-level values
            entry_numbers = Lowered(build.constant(range(len(entries))), axis=table.value)
            chosen = _looked_up(lowering, entry_numbers, key, context)
            return Lowered(build.node("choose", chosen, *entries), axis)

    values = per_level(lowering.lower(table, context), "v[...]")
    is_fixed = all(part.op == "constant" for part in entries_of(key))
    if is_fixed:
        return Lowered(_picked(lowering, values, key))
    return Lowered(_looked_up(lowering, values, key, context))


def _picked(lowering: Lowering, values: Lowered, key: Expr) -> Node:
    """Return the value at a fixed level, or at a fixed pair of levels."""
    level = key.value if key.op == "constant" else tuple(part.value for part in key.args)
    code = level_position(level, _named_levels(values), "this value")
    return lowering.build.node("pick", values.node, value=code, width=0)


def _looked_up(lowering: Lowering, values: Lowered, key: Expr, context: Context) -> Node:
    """Return the value at the level that `key` has in this row. It is missing if there is no such level."""
    build = lowering.build
    levels = lowering.levels(key, context)
    if levels is not None:
        table = on_axis(build, values, levels, key.value)
        return build.node("take", table, lowering.column(key, "code", context), width=0)

    subject, position = _position_among(lowering, key, _named_levels(values), replace(context, axis=None))
    if subject.node.width:
        raise DesignError("Mismatched shapes: what stands in [...] must be one level.")
    is_found = build.node(">=", position, build.constant(0))
    found = build.node("take", values.node, position, width=0)
    return build.node("where", is_found, found, build.constant(np.nan))


def _named_levels(values: Lowered) -> Axis:
    if values.axis is None:
        raise DesignError("A plain list has no level names to pick by. Write it as a dict.")
    return values.axis


def _position_among(lowering: Lowering, subject: Expr, keys: Axis, context: Context) -> tuple[Lowered, Node]:
    """Return `subject` lowered, and where it stands among `keys`, which is -1 if nowhere."""
    keys_are_numbers = all(isinstance(key, int | float) for key in keys)
    context = replace(context, as_text=bool(lowering.holds_text(subject)) or not keys_are_numbers)
    lowering.check_levels(subject, list(keys), context)
    value = lowering.lower(subject, context)
    numbers = tuple(context.number(key) for key in keys)
    return value, lowering.build.node("position", value.node, value=numbers)


def lower_pairs(lowering: Lowering, expr: Expr, context: Context) -> Lowered:
    """Lower `pairs(left, right, same=)` to a weight for each pair of levels."""
    build = lowering.build
    owner = lowering.owner
    own_levels = owner.levels if owner is not None and owner.paired else None
    sides = [lowering.lower(arg, replace(context, axis=own_levels)) for arg in expr.positional]
    levels = own_levels or first_axis(sides)
    if levels is None or len(levels) > _MOST_PAIRED_LEVELS:
        raise DesignError("pairs makes weights for a Paired variable; use it in one's weights=.")

    profile_weights = []
    for side in sides:
        in_order = on_axis(build, side, levels, "the pair")
        profile_weights.append(spread(build, in_order, len(levels)))
    weights = build.node("outer", *profile_weights, width=len(levels) ** 2)
    if "same" in expr.keywords:
        factor = lowering.single(expr.keywords["same"], context, "same=")
        is_same = build.constant(np.eye(len(levels)).ravel())
        weights = build.node("*", weights, build.node("where", is_same, factor, build.constant(1)))
    return Lowered(weights, axis=tuple(itertools.product(levels, levels)))
