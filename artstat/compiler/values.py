"""Compiled values with their level names, and the rules for combining them."""

from dataclasses import dataclass
from typing import Any

from artstat.compiler.nodes import Builder, Node
from artstat.errors import DesignError, listing, suggestion
from artstat.language import effort
from artstat.language.expressions import level_text

Axis = tuple[Any, ...]


@dataclass(frozen=True)
class Value:
    node: Node
    axis: Axis | None = None
    """The level that each entry belongs to. A plain list has none, and goes by position."""
    shared_noise: bool = False
    """Whether this is one draw that must not be spread over several levels."""


def level_key(level: Any) -> Any:
    return tuple(map(level_text, level)) if isinstance(level, tuple) else level_text(level)


def level_position(level: Any, levels: Axis, owner: str) -> int:
    effort.spend(2 * len(levels))
    keys = [level_key(known) for known in levels]
    if level_key(level) not in keys:
        raise DesignError(
            f"{level!r} is not a level of {owner} ({listing(levels)}).{suggestion(level, levels)}"
        )
    return keys.index(level_key(level))


def on_axis(build: Builder, value: Value, axis: Axis, owner: str) -> Node:
    """`value` with its entries in the order of `axis`. A single value stays single."""
    node = value.node
    if value.axis is not None and value.axis != axis:
        effort.spend(4 * len(axis))
        position = {level_key(level): i for i, level in enumerate(value.axis)}
        wanted = {level_key(level): level for level in axis}
        for level in value.axis:
            if level_key(level) not in wanted:
                raise DesignError(
                    f"Mismatched shapes: {level!r} is not a level of {owner} ({listing(axis)})."
                    f"{suggestion(level, axis) or ' Check by=, or pick one value with v[level].'}"
                )
        if absent := [level for key, level in wanted.items() if key not in position]:
            raise DesignError(
                f"Mismatched shapes: no value for {listing(absent)} of {owner}. Give one for each."
            )
        return build.node("pick", node, value=tuple(position[key] for key in wanted))
    if node.width not in (0, len(axis)):
        raise DesignError(
            f"Mismatched shapes: {node.width} values for the {len(axis)} levels of {owner} "
            f"({listing(axis)}). Give one value per level."
        )
    return node


def aligned(build: Builder, values: list[Value]) -> tuple[list[Node], Axis | None]:
    """The operands of an elementwise operation, and the levels of its result."""
    widths = sorted({value.node.width for value in values} - {0})
    if widths and any(value.shared_noise for value in values):
        raise DesignError(
            "Mismatched shapes: one random draw would be shared by several levels. "
            "Give the distribution a per-level parameter, as in Normal(v, 1)."
        )
    axis = next((value.axis for value in values if value.axis is not None), None)
    if axis is not None:
        return [on_axis(build, value, axis, "the other operand") for value in values], axis
    if len(widths) > 1:
        raise DesignError(f"Mismatched shapes: lists of {widths[0]} and {widths[1]} values. Make them equal.")
    return [value.node for value in values], None


def spread(build: Builder, node: Node, width: int) -> Node:
    """`node` with one entry per level."""
    return node if node.width else build.node("*", node, build.constant([1.0] * width))
