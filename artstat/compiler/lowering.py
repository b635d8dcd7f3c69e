"""Lowering: turning one variable's expressions into nodes, while checking them and noting what they read.

This file lowers constants, names, lists and operations. Every other function has a `LowerFunction`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from artstat.compiler.nodes import Builder, Node, Summary, label_number
from artstat.compiler.operations import OPERATIONS
from artstat.compiler.values import Axis, Lowered, aligned, level_position, per_level
from artstat.errors import DesignError, suggestion
from artstat.language import work_limit
from artstat.language.blueprint import Blueprint
from artstat.language.expressions import Expr, entries_of, ref
from artstat.language.source import Span, error_at, located
from artstat.language.variables import SIDES, Variable

_MAY_HOLD_TEXT = ("constant", "name", "where", "list", "dict", "index", "past.last")


@dataclass(frozen=True)
class Read:
    """One edge of the dependency graph, and where it was written."""

    name: str
    earlier: bool
    """Whether the variable is read in earlier rows, as opposed to this one."""
    through: str | None
    """The definition in which it is read, for messages."""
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
    """What an expression's meaning depends on, beside the expression itself."""

    axis: Axis | None = None
    """The levels that noise and `custom` take when nothing else gives them a shape."""
    side: int | None = None
    """Inside each=, the profile that a paired name stands for."""
    earlier: bool = False
    """Whether this is inside a summary, where a name stands for an earlier row's value."""
    as_text: bool = False
    """Whether values are compared as text, and so are lowered to their hashes."""
    through: str | None = field(default=None, compare=False)
    """The innermost definition around the expression."""

    def number(self, value: Any) -> float:
        """Return the number that stands for a constant or a level here."""
        if self.as_text:
            return label_number(value)
        if isinstance(value, str):
            raise DesignError(
                f"{value!r} is text, but a number is needed here. A variable's name takes no quotes."
            )
        return float(value)


LowerFunction = Callable[["Lowering", Expr, Context], Lowered]

SUMMARIES: dict[str, LowerFunction] = {}
"""How each expression that reads the past is lowered. The files of engine/summaries add themselves."""


class Compilation:
    """What the variables of one design have in common while they compile."""

    def __init__(
        self, blueprint: Blueprint, functions: Mapping[str, LowerFunction], shift: Shift | None = None
    ) -> None:
        self.blueprint = blueprint
        self.functions = functions
        self.shift = shift
        self.build = Builder()
        self.profile_columns = blueprint.profile_columns()
        self.batch = blueprint.batch
        self.outcomes = frozenset(outcome.name for outcome in blueprint.outcomes)
        self.follow_ups = blueprint.follow_ups
        self.names: dict[int, str] = {}
        """The first name of each definition, by its expression's id."""
        for name, expr in blueprint.definitions.items():
            self.names.setdefault(id(expr), name)

        self.compared_text: dict[str, set[str]] = {}
        """As in `Graph`."""
        self.choices: set[str] = set()
        """As in `Graph`."""
        self.propensities: dict[Summary, str] = {}
        """The records of a variable's propensity. They get their feeds once its rule is compiled."""
        self.noise_owners: dict[int, str] = {}
        """The variable that each random expression belongs to, by id."""
        self.holds_text: dict[int, bool | None] = {}
        """The answers of `Lowering.holds_text`, by id."""
        self.kept_alive: list[object] = []
        """All that a cache knows by its id, which another object could take if this one were freed."""


class Lowering:
    """Lowers the expressions of `owner`. With no owner, it only checks a definition that nothing uses."""

    def __init__(self, shared: Compilation, owner: Variable | None) -> None:
        self.shared = shared
        self.build = shared.build
        self.owner = owner
        self.reads: dict[tuple[str, bool], Read] = {}
        """The first read of each variable, by (name, earlier)."""
        self.propensities: dict[str, Span | None] = {}
        """The variables whose earlier propensities it reads."""
        self._lowered: dict[tuple[Any, ...], Lowered] = {}
        self._draws: dict[tuple[int, int | None, int], Node] = {}

    def lower(self, expr: Expr, context: Context) -> Lowered:
        """Lower an expression, once for each context."""
        key = (id(expr), id(context.axis), context.side, context.earlier, context.as_text)
        if key not in self._lowered:
            work_limit.spend(work_limit.LOWER_EXPRESSION)
            self.shared.kept_alive += [expr, context.axis]
            if expr.op != "name":
                context = self.inside(expr, context)
            with located(expr.span):
                self._lowered[key] = self._lower(expr, context)
        value = self._lowered[key]
        items = value.node.width + len(value.node.reads)
        work_limit.spend(work_limit.USE_EXPRESSION + work_limit.VISIT_ITEM * items)
        return value

    def single(self, expr: Expr, context: Context, role: str) -> Node:
        """Lower an expression that must not vary by level. `role` names it in the message."""
        node = self.lower(expr, replace(context, axis=None)).node
        if node.width:
            message = (
                f"Mismatched shapes: {role} must be one value, not one per level. Use total(v) or v[level]."
            )
            raise error_at(message, expr.span)
        return node

    def inside(self, expr: Expr, context: Context) -> Context:
        """Return the context of an expression's parts, which notes its name if it is a definition."""
        if id(expr) in self.shared.names:
            return replace(context, through=self.shared.names[id(expr)])
        return context

    def elementwise(self, op: str, *operands: Lowered) -> Lowered:
        """Apply an operation level by level."""
        nodes, axis = aligned(self.build, list(operands))
        shared_noise = any(operand.shared_noise for operand in operands)
        return Lowered(self.build.node(op, *nodes), axis, shared_noise)

    def drawn(
        self, expr: Expr, context: Context, op: str, args: list[Node], width: int, value: Any, case: int = 0
    ) -> Node:
        """Return the node of a random draw. There is one for each piece of noise, owned by one variable.

        A piece that is drawn apart for several sets of open levels has a `case` for each.
        """
        if context.earlier:
            raise DesignError("Noise isn't logged, so a summary of the past can't contain it.")
        if self.owner is not None:
            name = self.owner.name
            first_owner = self.shared.noise_owners.setdefault(id(expr), name)
            if first_owner != name:
                raise DesignError(
                    f"This noise belongs to {first_owner!r}, so {name!r} can't share it. Give each its own."
                )
        key = (id(expr), context.side, case)
        if key not in self._draws:
            self._draws[key] = self.build.draw(op, *args, value=value, width=width)
        if self._draws[key].width != width:
            raise DesignError("Mismatched shapes: this noise is used both as one draw and as one per level.")
        return self._draws[key]

    # Variables

    def variable(self, expr: Expr) -> Variable | None:
        """Return the variable that a name stands for, or None for anything else. Refuse an unknown name."""
        if expr.op != "name":
            return None
        name = expr.value
        blueprint = self.shared.blueprint
        profile_columns = self.shared.profile_columns
        if name in profile_columns:
            return profile_columns[name].variable
        if name in blueprint.variables:
            return blueprint.variables[name]
        if name in ("t", "n"):
            return None
        known_names = [*blueprint.variables, *profile_columns, *blueprint.definitions]
        hint = suggestion(name, known_names) or " Declare it with ~, or put a level's name in quotes."
        raise error_at(f"Unknown name {name[:200]!r}.{hint}", expr.span)

    def levels(self, expr: Expr, context: Context) -> Axis | None:
        """Return the values that a name can take here, or None unless it is a variable with levels."""
        variable = self.variable(expr)
        if variable is None or not variable.levels:
            return None
        work_limit.spend(work_limit.VISIT_ITEM * variable.size)
        if self._side(expr, context) is None:
            return variable.choices
        return variable.levels

    def required_levels(self, by: Expr, context: Context) -> Axis:
        """Return the levels of what is given as by=, which must have some."""
        levels = self.levels(by, context)
        if levels is None:
            raise DesignError(
                f"by= needs a variable with declared levels, and {by.value!r} has none. "
                f"For the rows that share this row's value, use within={by.value}."
            )
        return levels

    def column(self, expr: Expr, op: str, context: Context) -> Node:
        """Return a variable's value in one of the forms of `nodes.COLUMNS`. Every read passes here."""
        variable = self.variable(expr)
        assert variable is not None
        span = expr.span
        if self.owner is not None:
            if variable.kind == "Outcome" and not context.earlier:
                raise DesignError(
                    f"{self.owner.name!r} can't read this row's outcome {variable.name!r}, which comes after "
                    f"the assignment. Summarise earlier rows, as in past.mean({variable.name})."
                )
            span = span or self.owner.span
        read = Read(variable.name, context.earlier, context.through, span)
        self.reads.setdefault((read.name, read.earlier), read)

        node = self.build.node(op, value=variable.name)
        side = self._side(expr, context)
        if side is None:
            return node
        return self.build.node("side", node, value=(len(variable.levels), side))

    def joint_column(self, names: list[Expr], op: str, context: Context) -> Node:
        """Return one leaf for the combination of these covariates' values."""
        columns = sorted(self.column(name, op, context).value for name in names)
        if len(columns) == 1:
            return self.build.node(op, value=columns[0])
        return self.build.node(op, value=tuple(columns))

    def _side(self, name: Expr, context: Context) -> int | None:
        """Return the profile that a name stands for, or None if it stands for its whole variable."""
        if name.value in self.shared.profile_columns:
            return self.shared.profile_columns[name.value].side
        if self.shared.blueprint.variables[name.value].paired:
            return context.side
        return None

    # Text and levels in comparisons

    def holds_text(self, expr: Expr) -> bool | None:
        """Return whether an expression is text. None for a covariate, which is what it is compared with."""
        answers = self.shared.holds_text
        if id(expr) not in answers:
            answers[id(expr)] = self._holds_text(expr)
            self.shared.kept_alive.append(expr)
        return answers[id(expr)]

    def _holds_text(self, expr: Expr) -> bool | None:
        variable = self.variable(expr)
        if variable is not None:
            if variable.kind in ("Covariate", "Batch"):
                return None
            return any(isinstance(level, str) for level in variable.levels)
        if expr.op == "constant":
            return isinstance(expr.value, str)
        answers = {self.holds_text(part) for part in _parts_passed_on(expr)}
        if answers == {None}:
            return None
        return True in answers

    def check_levels(self, subject: Expr, named: list[Any], context: Context) -> None:
        """Refuse a value in `named` that `subject` can't take. If it has no levels, note the texts."""
        if subject.op == "past.last":
            empty = subject.keywords.get("empty")
            if empty is not None and empty.op == "constant":
                named = [value for value in named if value != empty.value]
            subject = subject.args[0]
        levels = self.levels(subject, context)
        if levels is not None and not isinstance(levels[0], tuple):
            for level in set(named).difference(levels):
                level_position(level, levels, subject.value)  # it may only be spelt otherwise, as "1" for 1
        elif self.variable(subject) is not None:
            texts = self.shared.compared_text.setdefault(subject.value, set())
            texts.update(value for value in named if isinstance(value, str))

    def _context_of_equality(self, left: Expr, right: Expr, context: Context) -> Context:
        """Check the levels that `==` or `!=` names, and decide whether it compares text or numbers."""
        self.check_levels(left, _constants_in(right), context)
        self.check_levels(right, _constants_in(left), context)
        answers = {self.holds_text(left), self.holds_text(right)}
        return replace(context, as_text=True in answers or answers == {None})

    # Each kind of expression

    def _lower(self, expr: Expr, context: Context) -> Lowered:
        if context.as_text and expr.op not in _MAY_HOLD_TEXT:
            raise DesignError("This is a number, but it is compared with text.")
        if expr.op == "constant":
            return Lowered(self.build.constant(context.number(expr.value)))
        if expr.op in ("name", "builtin"):
            return Lowered(self._name(expr, context))
        if expr.op in ("list", "dict"):
            return self._collection(expr, context)
        if expr.op in OPERATIONS and not expr.value:  # with a keyword, it is lowered as a function
            return self._operation(expr, context)
        return self.shared.functions[expr.op](self, expr, context)

    def _operation(self, expr: Expr, context: Context) -> Lowered:
        op = expr.op
        if op in ("==", "!="):
            context = self._context_of_equality(expr.args[0], expr.args[1], context)
        operands = []
        for position, arg in enumerate(expr.args):
            if op == "where" and position == 0:  # a condition is a number, even between two texts
                operands.append(self.lower(arg, replace(context, as_text=False)))
            else:
                operands.append(self.lower(arg, context))

        shape = OPERATIONS[op].shape
        if shape == "elementwise":
            return self.elementwise(op, *operands)
        operand = per_level(operands[0], op)
        if shape == "across levels":
            return self.elementwise(op, operand)
        return Lowered(self.build.node(op, operand.node, width=0))

    def _collection(self, expr: Expr, context: Context) -> Lowered:
        if self.owner is not None and self.owner.paired and _is_square(expr):  # one row per left level
            work_limit.spend(len(expr.args) ** 2)
            flattened = Expr("list", [entry for row in expr.args for entry in row.args])
            return self._collection(flattened, context)
        entries = []
        for arg in expr.args:
            entries.append(self.single(arg, context, "each entry of a list"))
        if all(entry.op == "constant" for entry in entries):
            node = self.build.constant([entry.value[0, 0] for entry in entries])
        else:
            node = self.build.node("stack", *entries, width=len(entries))
        return Lowered(node, axis=expr.value)

    def _name(self, expr: Expr, context: Context) -> Node:
        variable = self.variable(expr)
        if variable is not None and variable.levels:
            return self._level_value(expr, variable, context)
        if context.as_text and self.holds_text(expr) is False:
            raise DesignError(f"{expr.value!r} is a number, but it is compared with text.")
        if variable is None:  # t or n
            return self.build.node(expr.value)
        if variable.kind == "Time":
            return self.column(expr, "time", context)

        node = self.column(expr, "label" if context.as_text else "number", context)
        shift = self.shared.shift
        if shift is not None and variable.name == shift.outcome:
            node = self._shifted(node, shift, context)
        if variable.kind == "Outcome" and context.side == SIDES.index("right"):
            # The outcome says whether the left profile was chosen.
            self.shared.choices.add(variable.name)
            node = self.build.node("-", self.build.constant(1), node)
        return node

    def _level_value(self, expr: Expr, variable: Variable, context: Context) -> Node:
        """Return the row's level itself, as a number or as hashed text, and not its code."""
        levels = self.required_levels(expr, context)
        if isinstance(levels[0], tuple):
            raise DesignError(f"{variable.name!r} is a pair. Use {' or '.join(variable.columns)}, or each=.")
        if not context.as_text and self.holds_text(expr):
            raise DesignError(
                f"{expr.value!r} has text levels. Compare it, as in {expr.value} == {levels[0]!r}."
            )
        table = self.build.constant([context.number(level) for level in levels])
        return self.build.node("take", table, self.column(expr, "code", context), width=0)

    def _shifted(self, outcome: Node, shift: Shift, context: Context) -> Node:
        """Return outcome + effect × (treated in this copy − treated in the log)."""
        build = self.build
        treated_in_copy = self.lower(ref(shift.target) == shift.level, context).node
        change = build.node("-", treated_in_copy, build.node("treated"))
        return build.node("+", outcome, build.node("*", build.node("effect"), change))


def _parts_passed_on(expr: Expr) -> tuple[Expr, ...]:
    """Return the arguments whose values an expression gives unchanged, which may therefore be text."""
    if expr.op in ("list", "dict"):
        return expr.args
    if expr.op == "where":
        return expr.args[1:]
    if expr.op in ("index", "past.last"):
        return expr.args[:1]
    return ()


def _constants_in(expr: Expr) -> list[Any]:
    return [entry.value for entry in entries_of(expr) if entry.op == "constant"]


def _is_square(expr: Expr) -> bool:
    """Return whether it is a list of k lists, each of k entries."""
    size = len(expr.args)
    return expr.op == "list" and all(row.op == "list" and len(row.args) == size for row in expr.args)
