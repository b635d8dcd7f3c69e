"""What every summary of the past needs in order to compile: its feeds, its groups and its count."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from artstat.compiler.lowering import SUMMARIES, Context, Lowering
from artstat.compiler.nodes import Feed, Node, Summary
from artstat.compiler.values import Axis, Value
from artstat.errors import DesignError
from artstat.language.custom import CustomPolicy
from artstat.language.expressions import FUNCTIONS, Expr, walk

Spelling = TypeVar("Spelling", bound=Callable[..., Expr])


@dataclass(frozen=True)
class CustomCall:
    """A custom policy, with the levels that its columns and its answer are coded by."""

    policy: CustomPolicy
    summary: Summary
    past_levels: tuple[Axis | None, ...]
    current_levels: tuple[Axis | None, ...]
    axis: Axis | None
    owner: str


def earlier_rows(lowering: Lowering, parts: list[Expr], context: Context) -> list[Context]:
    """One context per feed. Inside each=, a paired name makes both profiles of a task count."""
    variables = lowering.shared.blueprint.variables
    named = (variables.get(expr.value) for expr in walk(parts) if expr.op == "name")
    stacked = context.side is not None and any(variable and variable.paired for variable in named)
    return [replace(context, earlier=True, axis=None, side=side) for side in ((0, 1) if stacked else (None,))]


def summary_of_feeds(
    lowering: Lowering, kind: str, feeds: list[Feed], width: int, ridge: float = 0.0
) -> Summary:
    read = {name for node in Summary(kind, tuple(feeds), 0, frozenset()).nodes for name in node.reads}
    return lowering.build.summary(kind, tuple(feeds), width, lowering.shared.outcomes & read, ridge)


class Running:
    """One call such as `past.mean(e, by, within=, empty=)`, as it is compiled."""

    def __init__(self, lowering: Lowering, expr: Expr, context: Context) -> None:
        self._lowering, self._context, self.combine = lowering, context, lowering.elementwise
        by, within, self._empty = (expr.keywords.get(key) for key in ("by", "within", "empty"))
        self._axis = None if by is None else lowering.required_levels(by, context)
        self._query = () if within is None else (self._group(within, context),)
        self._feeds = []
        for rows in earlier_rows(lowering, list(expr.args), context):
            value = lowering.build.constant(1)
            for subject in expr.positional:
                if expr.op == "past.count":
                    rows = replace(rows, as_text=lowering.holds_text(subject) is not False)
                value = lowering.single(subject, rows, f"what {expr.op} summarises")
            level = None if by is None else lowering.column(by, "code", rows)
            self._feeds.append(Feed((value,), level, None if within is None else self._group(within, rows)))

    def _group(self, within: Expr, context: Context) -> Node:
        variable = self._lowering.variable(within)
        if variable is None or not (variable.levels or variable.kind == "Covariate"):
            raise DesignError(
                f"within= needs a Covariate or a variable with levels; {within.value!r} is neither."
            )
        return self._lowering.column(within, "code" if variable.levels else "group", context)

    def state(self, kind: str, feeds: list[Feed] | None = None) -> Value:
        """The value of the running state of this kind."""
        summary = summary_of_feeds(self._lowering, kind, feeds or self._feeds, len(self._axis or ()))
        node = self._lowering.build.node("past", *self._query, value=summary, width=summary.width)
        return Value(node, self._axis)

    def count(self) -> Value:
        build = self._lowering.build
        present = [replace(feed, values=(build.node("present", *feed.values),)) for feed in self._feeds]
        return self.state("sum", present)

    def number(self, value: float) -> Value:
        return Value(self._lowering.build.constant(value))

    def or_empty(self, result: Value, known: Value | None = None) -> Value:
        """`result` where it is `known`, by default where it isn't missing, and `empty=` elsewhere."""
        empty = self.number(0) if self._empty is None else self._lowering.lower(self._empty, self._context)
        return self.combine("where", known or self.combine("present", result), result, empty)


def compiled_as(compile_it: Callable[[Running], Value]) -> Callable[[Spelling], Spelling]:
    """Registers the function as `past.<its name>`, in text and in the compiler."""

    def register(function: Spelling) -> Spelling:
        name = f"past.{function.__name__}"
        FUNCTIONS[name], SUMMARIES[name] = function, lambda *call: compile_it(Running(*call))
        return function

    return register
