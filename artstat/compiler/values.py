"""Lowered expressions with the names of their levels, and the rules for combining them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.compiler.nodes import Builder, Node
from artstat.errors import DesignError, listing, suggestion
from artstat.language import work_limit
from artstat.language.expressions import level_text
from artstat.language.text import composed

Axis = tuple[Any, ...]
"""The levels, or the (left, right) pairs of levels, along which a per-level value runs."""


@dataclass(frozen=True)
class Lowered:
    """What an expression is lowered to: a node, and what the compiler knows of its levels."""

    node: Node
    axis: Axis | None = None
    """The level that each entry belongs to. A plain list has none, and goes by position."""
    shared_noise: bool = False
    """Whether this is one draw that must not be spread over several levels."""


def level_key(level: Any) -> Any:
    """Return the spelling by which a level, or a pair of levels, is compared."""
    if isinstance(level, tuple):
        return tuple(map(level_key, level))
    return composed(level_text(level))


def level_position(level: Any, levels: Axis, owner: str) -> int:
    """Return where `level` stands among the `levels` of `owner`, or refuse it."""
    work_limit.spend(work_limit.SEARCH_LEVEL * len(levels))
    keys = [level_key(known) for known in levels]
    key = level_key(level)
    if key not in keys:
        raise DesignError(
            f"{level!r} is not a level of {owner} ({listing(levels)}).{suggestion(level, levels)}"
        )
    return keys.index(key)


def on_axis(build: Builder, value: Lowered, axis: Axis, owner: str) -> Node:
    """Return the value's node, with its entries in the order of `axis`. A single value stays single."""
    node = value.node
    if value.axis is not None and value.axis != axis:
        return build.node("pick", node, value=_reordering(value.axis, axis, owner))
    if node.width not in (0, len(axis)):
        raise DesignError(
            f"Mismatched shapes: {node.width} values for the {len(axis)} levels of {owner} "
            f"({listing(axis)}). Give one value per level."
        )
    return node


def _reordering(given: Axis, wanted: Axis, owner: str) -> tuple[int, ...]:
    """Return the position in `given` of each level of `wanted`. The two must have the same levels."""
    work_limit.spend(work_limit.REORDER_LEVEL * len(wanted))
    positions = {level_key(level): position for position, level in enumerate(given)}
    wanted_by_key = {level_key(level): level for level in wanted}
    for level in given:
        if level_key(level) not in wanted_by_key:
            hint = suggestion(level, wanted) or " Check by=, or pick one value with v[level]."
            raise DesignError(
                f"Mismatched shapes: {level!r} is not a level of {owner} ({listing(wanted)}).{hint}"
            )
    absent = [level for key, level in wanted_by_key.items() if key not in positions]
    if absent:
        raise DesignError(f"Mismatched shapes: no value for {listing(absent)} of {owner}. Give one for each.")
    return tuple(positions[key] for key in wanted_by_key)


def first_axis(values: list[Lowered]) -> Axis | None:
    """Return the levels of the first value that names its levels."""
    for value in values:
        if value.axis is not None:
            return value.axis
    return None


def aligned(build: Builder, values: list[Lowered]) -> tuple[list[Node], Axis | None]:
    """Return the operands of an elementwise operation in one order of levels, and those levels."""
    widths = sorted({value.node.width for value in values} - {0})
    if widths and any(value.shared_noise for value in values):
        raise DesignError(
            "Mismatched shapes: one random draw would be shared by several levels. "
            "Give the distribution a per-level parameter, as in Normal(v, 1)."
        )
    axis = first_axis(values)
    if axis is not None:
        return [on_axis(build, value, axis, "the other operand") for value in values], axis
    if len(widths) > 1:
        raise DesignError(f"Mismatched shapes: lists of {widths[0]} and {widths[1]} values. Make them equal.")
    return [value.node for value in values], None


def per_level(value: Lowered, function: str) -> Lowered:
    """Return the argument of a function that works across levels, or refuse a single value."""
    if not value.node.width:
        raise DesignError(f"Mismatched shapes: {function} needs one value per level. Add by= to a summary.")
    return value


def spread(build: Builder, node: Node, width: int) -> Node:
    """Return `node` with one entry per level, by repeating it if it is a single value."""
    if node.width:
        return node
    return build.node("*", node, build.constant(np.ones(width)))
