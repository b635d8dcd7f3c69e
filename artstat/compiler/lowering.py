"""Turning one variable's expressions into nodes, while checking them and noting what they read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from artstat.compiler.nodes import Builder, Node, Summary, label_number
from artstat.compiler.operations import OPERATIONS
from artstat.compiler.values import Axis, Value, aligned, level_position, on_axis, spread
from artstat.errors import DesignError, suggestion
from artstat.language import effort
from artstat.language.blueprint import Blueprint
from artstat.language.expressions import DISTRIBUTIONS, Expr, constant
from artstat.language.source import Span, located, pointing
from artstat.language.variables import Variable


@dataclass(frozen=True)
class Read:
    """One edge of the dependency graph, and where it was written."""

    name: str
    earlier: bool
    through: str | None
    span: Span | None
    tie: bool = False
    """Whether it is there only because rows are drawn together, which is no adapting."""


@dataclass(frozen=True)
class Shift:
    """Read `outcome` as it would be if `target` being `level` added the leaf `effect` to it."""

    outcome: str
    target: str
    level: Any


@dataclass(frozen=True)
class Context:
    axis: Axis | None = None
    """The levels that noise and `custom` take when nothing else gives them a shape."""
    side: int | None = None
    """The profile that a paired name stands for."""
    earlier: bool = False
    as_text: bool = False
    through: str | None = field(default=None, compare=False)


SUMMARIES: dict[str, Callable[[Lowering, Expr, Context], Value]] = {}
"""How each expression that reads the past is compiled. The files of engine/summaries add themselves."""


class Shared:
    """What the variables of one design have in common while they compile."""

    def __init__(self, blueprint: Blueprint, shift: Shift | None = None) -> None:
        self.blueprint, self.shift = blueprint, shift
        self.build = Builder()
        self.profile_columns, self.batch = blueprint.profile_columns(), blueprint.batch
        self.outcomes = frozenset(outcome.name for outcome in blueprint.outcomes)
        self.names = {id(expr): name for name, expr in reversed(blueprint.definitions.items())}
        self.noise_owners: dict[int, str] = {}
        self.compared_text: dict[str, set[str]] = {}
        self.choices: set[str] = set()
        self.holds_text: dict[int, bool | None] = {}
        self.kept: list[object] = []
        """All that a cache knows by its id, which another object could take if this one were freed."""
        self.propensities: dict[Summary, str] = {}
        """The records of a variable's propensity. They get their feeds once its rule is compiled."""


class Lowering:
    """Compiles the expressions of `owner`; with no owner, only checks a definition that nothing uses."""

    def __init__(self, shared: Shared, owner: Variable | None) -> None:
        self.shared, self.build, self.owner = shared, shared.build, owner
        self.reads: dict[tuple[str, bool], Read] = {}
        self.propensities: dict[str, Span | None] = {}
        """The variables whose earlier propensities it reads."""
        self._done: dict[tuple[Any, ...], Value] = {}
        self._draws: dict[tuple[int, int | None], Node] = {}

    def lower(self, expr: Expr, context: Context) -> Value:
        key = (id(expr), id(context.axis), context.side, context.earlier, context.as_text)
        if key not in self._done:
            effort.spend(20)
            self.shared.kept += [expr, context.axis]
            if expr.op != "name" and id(expr) in self.shared.names:
                context = replace(context, through=self.shared.names[id(expr)])
            with located(expr.span):
                self._done[key] = self._lower(expr, context)
        value = self._done[key]
        effort.spend(3 + (value.node.width + len(value.node.reads)) / 2)
        return value

    def single(self, expr: Expr, context: Context, role: str) -> Node:
        node = self.lower(expr, replace(context, axis=None)).node
        if node.width:
            message = (
                f"Mismatched shapes: {role} must be one value, not one per level. Use total(v) or v[level]."
            )
            raise DesignError(pointing(message, expr.span))
        return node

    def variable(self, expr: Expr) -> Variable | None:
        """The variable that a name stands for; None for anything else."""
        if expr.op != "name":
            return None
        variables, profile_columns = self.shared.blueprint.variables, self.shared.profile_columns
        if expr.value in profile_columns:
            return profile_columns[expr.value][0]
        if expr.value not in variables and expr.value not in ("t", "n"):
            near = suggestion(expr.value, [*variables, *profile_columns, *self.shared.blueprint.definitions])
            hint = near or " Declare it with ~, or put a level's name in quotes."
            raise DesignError(pointing(f"Unknown name {expr.value[:200]!r}.{hint}", expr.span))
        return variables.get(expr.value)

    def levels(self, expr: Expr, context: Context) -> Axis | None:
        variable = self.variable(expr)
        if variable is None or not variable.levels:
            return None
        effort.spend(variable.size / 2)
        return variable.choices if self._side(expr, context) is None else variable.levels

    def required_levels(self, by: Expr, context: Context) -> Axis:
        if (levels := self.levels(by, context)) is None:
            raise DesignError(
                f"by= needs a variable with declared levels, and {by.value!r} has none. "
                f"For the rows that share this row's value, use within={by.value}."
            )
        return levels

    def column(self, expr: Expr, op: str, context: Context) -> Node:
        """A variable's value in one of the forms of `nodes.COLUMNS`. Every read passes through here."""
        variable = self.variable(expr)
        assert variable is not None
        if variable.kind == "Outcome" and not context.earlier and self.owner is not None:
            raise DesignError(
                f"{self.owner.name!r} can't read this row's outcome {variable.name!r}, which comes after the "
                f"assignment. Summarise earlier rows, as in past.mean({variable.name})."
            )
        span = expr.span or (self.owner.span if self.owner else None)
        read = Read(variable.name, context.earlier, context.through, span)
        self.reads.setdefault((read.name, read.earlier), read)
        node = self.build.node(op, value=variable.name)
        side = self._side(expr, context)
        return node if side is None else self.build.node("side", node, value=(len(variable.levels), side))

    def joint_column(self, names: list[Expr], op: str, context: Context) -> Node:
        """One leaf for the combination of these covariates' values."""
        read = sorted(self.column(name, op, context).value for name in names)
        return self.build.node(op, value=read[0] if len(read) == 1 else tuple(read))

    def holds_text(self, expr: Expr) -> bool | None:
        """Whether an expression is text. None for a covariate, which is whatever it is compared with."""
        known = self.shared.holds_text
        if id(expr) not in known:
            known[id(expr)] = self._holds_text(expr)
            self.shared.kept.append(expr)
        return known[id(expr)]

    def _holds_text(self, expr: Expr) -> bool | None:
        if (variable := self.variable(expr)) is not None:
            given = variable.kind in ("Covariate", "Batch")
            return None if given else any(isinstance(level, str) for level in variable.levels)
        if expr.op == "constant":
            return isinstance(expr.value, str)
        passed_on = {"where": expr.args[1:], "list": expr.args, "dict": expr.args}
        parts = expr.args[:1] if expr.op in ("index", "past.last") else passed_on.get(expr.op, ())
        kinds = {self.holds_text(part) for part in parts}
        return True if True in kinds else None if kinds == {None} else False

    def _side(self, expr: Expr, context: Context) -> int | None:
        if expr.value in self.shared.profile_columns:
            return self.shared.profile_columns[expr.value][1]
        return context.side if self.shared.blueprint.variables[expr.value].paired else None

    def _lower(self, expr: Expr, context: Context) -> Value:
        op, build = expr.op, self.build
        numeric = replace(context, as_text=False)
        if context.as_text and op not in ("constant", "name", "where", "list", "dict", "index", "past.last"):
            raise DesignError("This is a number, but it is compared with text.")
        if op == "constant":
            return Value(build.constant(_number(expr.value, context)))
        if op in ("name", "builtin"):
            return Value(self._name(expr, context))
        if op in ("list", "dict"):
            return self._collection(expr, context)
        if op in ("==", "!="):
            context = self._comparing(expr.args[0], expr.args[1], context)
        shape = OPERATIONS[op].shape if op in OPERATIONS else None
        if shape == "elementwise":
            contexts = [numeric if op == "where" and i == 0 else context for i in range(len(expr.args))]
            return self.elementwise(op, *map(self.lower, expr.args, contexts))
        if shape == "across levels":
            return self.elementwise(op, self._per_level(self.lower(expr.args[0], context), op))
        if shape == "to one value":
            return Value(build.node(op, self._per_level(self.lower(expr.args[0], context), op).node, width=0))
        if op in DISTRIBUTIONS:
            return self._noise(expr, context)
        if op == "n_levels":
            return Value(build.constant(len(self.required_levels(expr.args[0], context))))
        own = {"index": self._index, "isin": self._isin, "prob_best": self._prob_best, "pairs": self._pairs}
        own["is_level"] = self._is_level
        return own[op](expr, context) if op in own else SUMMARIES[op](self, expr, context)

    def elementwise(self, op: str, *values: Value) -> Value:
        nodes, axis = aligned(self.build, list(values))
        return Value(self.build.node(op, *nodes), axis, any(value.shared_noise for value in values))

    def _per_level(self, value: Value, function: str) -> Value:
        if not value.node.width:
            raise DesignError(
                f"Mismatched shapes: {function} needs one value per level. Add by= to a summary."
            )
        return value

    def _name(self, expr: Expr, context: Context) -> Node:
        build, variable = self.build, self.variable(expr)
        if (
            context.as_text
            and (variable is None or self.holds_text(expr) is False)
            and not (variable and variable.levels)
        ):
            raise DesignError(f"{expr.value!r} is a number, but it is compared with text.")
        if variable is None:
            return build.node(expr.value)
        if (levels := self.levels(expr, context)) is not None:
            if isinstance(levels[0], tuple):
                raise DesignError(
                    f"{variable.name!r} is a pair. Use {' or '.join(variable.columns)}, or each=."
                )
            if not context.as_text and self.holds_text(expr):
                raise DesignError(
                    f"{expr.value!r} has text levels. Compare it, as in {expr.value} == {levels[0]!r}."
                )
            table = build.constant([_number(level, context) for level in levels])
            return build.node("take", table, self.column(expr, "code", context), width=0)
        node = self.column(expr, "label" if context.as_text else "number", context)
        shift = self.shared.shift
        if shift is not None and variable.name == shift.outcome:
            treated = self.lower(Expr("name", value=shift.target) == shift.level, context).node
            node = build.node(
                "+",
                node,
                build.node("*", build.node("effect"), build.node("-", treated, build.node("treated"))),
            )
        if variable.kind == "Outcome" and context.side == 1:
            self.shared.choices.add(variable.name)
            node = build.node("-", build.constant(1), node)
        return node

    def _collection(self, expr: Expr, context: Context) -> Value:
        owner, count = self.owner, len(expr.args)
        square = expr.op == "list" and all(arg.op == "list" and len(arg.args) == count for arg in expr.args)
        if square and owner and owner.paired:  # one row per left level
            effort.spend(count**2)
            return self._collection(Expr("list", [x for row in expr.args for x in row.args]), context)
        items = [self.single(arg, context, "each entry of a list") for arg in expr.args]
        if all(item.op == "constant" for item in items):
            return Value(self.build.constant([item.value[0, 0] for item in items]), expr.value)
        return Value(self.build.node("stack", *items, width=count), expr.value)

    def _comparing(self, left: Expr, right: Expr, context: Context) -> Context:
        """Check the levels that a comparison names, and say whether it compares text or numbers."""
        for subject, other in ((left, right), (right, left)):
            named = [x.value for x in (other.args if other.op == "list" else [other]) if x.op == "constant"]
            self._check_levels(subject, named, context)
        kinds = {self.holds_text(left), self.holds_text(right)}
        return replace(context, as_text=True in kinds or kinds == {None})

    def _check_levels(self, subject: Expr, named: list[Any], context: Context) -> None:
        if subject.op == "past.last":
            empty = subject.keywords.get("empty")
            named = [x for x in named if empty is None or empty.op != "constant" or x != empty.value]
            subject = subject.args[0]
        levels = self.levels(subject, context)
        if levels is not None and not isinstance(levels[0], tuple):
            for level in set(named).difference(levels):
                level_position(level, levels, subject.value)
        elif self.variable(subject) is not None:
            self.shared.compared_text.setdefault(subject.value, set()).update(
                x for x in named if isinstance(x, str)
            )

    def _position(self, subject: Expr, keys: Axis, context: Context) -> tuple[Value, Node]:
        """A value, and where it stands among `keys` (-1 if nowhere)."""
        as_text = bool(self.holds_text(subject)) or any(not isinstance(key, int | float) for key in keys)
        context = replace(context, as_text=as_text)
        self._check_levels(subject, list(keys), context)
        value = self.lower(subject, context)
        return value, self.build.node("position", value.node, value=tuple(_number(k, context) for k in keys))

    def _isin(self, expr: Expr, context: Context) -> Value:
        keys = constant(expr.args[1], "The values of isin")
        value, position = self._position(
            expr.args[0], tuple(keys if isinstance(keys, list) else [keys]), context
        )
        build = self.build
        found = build.node(">=", position, build.constant(0))
        return replace(
            value, node=build.node("where", build.node("present", value.node), found, self.missing)
        )

    def _is_level(self, expr: Expr, context: Context) -> Value:
        subject, level = expr.args[0], constant(expr.args[1], "The level of is_level")
        if (levels := self.levels(subject, context)) is None:
            raise DesignError(
                f"is_level needs a variable with declared levels, and {subject.value!r} has none. "
                f"To test this row's value, write {subject.value} == {level!r}."
            )
        code = level_position(tuple(level) if isinstance(level, list) else level, levels, subject.value)
        return Value(self.build.constant(np.arange(len(levels)) == code), levels)

    @property
    def missing(self) -> Node:
        return self.build.constant(np.nan)

    def _index(self, expr: Expr, context: Context) -> Value:
        build, (base, key) = self.build, expr.args
        if base.op in ("dict", "list") and key.op == "name":  # its entries may be per-level themselves
            nodes, axis = aligned(build, [self.lower(item, context) for item in base.args])
            if any(node.width for node in nodes):
                slots = Value(build.constant(range(len(nodes))), base.value)
                return Value(build.node("choose", self._looked_up(slots, key, context), *nodes), axis)
        value = self._per_level(self.lower(base, context), "v[...]")
        if key.op != "constant" and not (key.op == "list" and all(x.op == "constant" for x in key.args)):
            return Value(self._looked_up(value, key, context))
        if value.axis is None:
            raise DesignError("A plain list has no level names to pick by. Write it as a dict.")
        level = key.value if key.op == "constant" else tuple(x.value for x in key.args)
        return Value(
            build.node("pick", value.node, value=level_position(level, value.axis, "this value"), width=0)
        )

    def _looked_up(self, value: Value, key: Expr, context: Context) -> Node:
        build = self.build
        if (levels := self.levels(key, context)) is not None:
            table = on_axis(build, value, levels, key.value)
            return build.node("take", table, self.column(key, "code", context), width=0)
        if value.axis is None:
            raise DesignError("A plain list has no level names to pick by. Write it as a dict.")
        subject, position = self._position(key, value.axis, replace(context, axis=None))
        if subject.node.width:
            raise DesignError("Mismatched shapes: what stands in [...] must be one level.")
        found = build.node(">=", position, build.constant(0))
        return build.node("where", found, build.node("take", value.node, position, width=0), self.missing)

    def drawn(self, expr: Expr, context: Context, op: str, args: list[Node], width: int, value: Any) -> Node:
        """The node of a random draw: one per piece of noise, owned by one variable."""
        if context.earlier:
            raise DesignError("Noise isn't logged, so a summary of the past can't contain it.")
        name = self.owner.name if self.owner else ""
        if name and (first := self.shared.noise_owners.setdefault(id(expr), name)) != name:
            raise DesignError(
                f"This noise belongs to {first!r}, so {name!r} can't share it. Give each its own."
            )
        key = (id(expr), context.side)
        if key not in self._draws:
            self._draws[key] = self.build.node(op, *args, value=(len(self.build.made), value), width=width)
        if self._draws[key].width != width:
            raise DesignError("Mismatched shapes: this noise is used both as one draw and as one per level.")
        return self._draws[key]

    def _parameters(self, dist: Expr, context: Context) -> tuple[list[Node], Axis | None, int]:
        nodes, axis = aligned(self.build, [self.lower(arg, context) for arg in dist.args])
        width = max(node.width for node in nodes)
        return (nodes, axis, width) if width else (nodes, context.axis, len(context.axis or ()))

    def _noise(self, expr: Expr, context: Context) -> Value:
        nodes, axis, width = self._parameters(expr, context)
        return Value(self.drawn(expr, context, expr.op, nodes, width, None), axis, shared_noise=not width)

    def _prob_best(self, expr: Expr, context: Context) -> Value:
        dist = expr.args[0]
        if dist.op not in DISTRIBUTIONS:
            raise DesignError("prob_best takes a distribution, as in prob_best(Beta(a, b)).")
        if id(dist) in self.shared.names:
            context = replace(context, through=self.shared.names[id(dist)])
        nodes, axis, width = self._parameters(dist, context)
        if not width:
            raise DesignError(
                "Mismatched shapes: prob_best needs one distribution per level. Add by= to a summary."
            )
        node = self.build.node("prob_best", *nodes, value=dist.op, width=width)
        if "draws" in expr.keywords:
            node = self.drawn(expr, context, "estimate", [node], width, expr.keywords["draws"].value)
        return Value(node, axis)

    def _pairs(self, expr: Expr, context: Context) -> Value:
        build, owner = self.build, self.owner
        own_levels = owner.levels if owner is not None and owner.paired else None
        sides = [self.lower(arg, replace(context, axis=own_levels)) for arg in expr.positional]
        levels = own_levels or next((side.axis for side in sides if side.axis), None)
        if levels is None or len(levels) > 316:
            raise DesignError("pairs makes weights for a Paired variable; use it in one's weights=.")
        left, right = (spread(build, on_axis(build, side, levels, "the pair"), len(levels)) for side in sides)
        node = build.node("outer", left, right, width=len(levels) ** 2)
        if "same" in expr.keywords:
            same = self.single(expr.keywords["same"], context, "same=")
            alike = build.constant(np.eye(len(levels)).ravel())
            node = build.node("*", node, build.node("where", alike, same, build.constant(1)))
        return Value(node, tuple((a, b) for a in levels for b in levels))


def _number(value: Any, context: Context) -> float:
    if context.as_text:
        return label_number(value)
    if isinstance(value, str):
        raise DesignError(
            f"{value!r} is text, but a number is needed here. A variable's name takes no quotes."
        )
    return float(value)
