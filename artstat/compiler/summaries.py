"""Compiling what reads the past: `past.*` and `custom`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from artstat.compiler.nodes import Feed, Node, Summary
from artstat.compiler.prediction import ridge_features
from artstat.compiler.values import Axis, Value
from artstat.errors import DesignError
from artstat.language.custom import CustomPolicy
from artstat.language.expressions import Expr, ref, walk

if TYPE_CHECKING:
    from artstat.compiler.lowering import Context, Lowering


@dataclass(frozen=True)
class CustomCall:
    """A custom policy, with the levels that its columns and its answer are coded by."""

    policy: CustomPolicy
    summary: Summary
    past_levels: tuple[Axis | None, ...]
    current_levels: tuple[Axis | None, ...]
    axis: Axis | None
    owner: str


def lower(lowering: Lowering, expr: Expr, context: Context) -> Value:
    if context.earlier:
        raise DesignError("A summary of the past can't contain another. Summarise columns, then combine.")
    if expr.op == "past.predict":
        raise DesignError("past.predict gives a fit. Use its .mean or .sd.")
    return {"custom": _custom, "attribute": _prediction}.get(expr.op, _statistic)(lowering, expr, context)


def levels_of(lowering: Lowering, by: Expr, context: Context) -> Axis:
    levels = lowering.levels(by, context)
    if levels is None:
        raise DesignError(
            f"by= needs a variable with declared levels, and {by.value!r} has none. "
            f"For the rows that share this row's value, use within={by.value}."
        )
    return levels


def _earlier_rows(lowering: Lowering, parts: list[Expr], context: Context) -> list[Context]:
    """One context per feed. Inside each=, a paired name makes both profiles of a task count."""
    variables = lowering.shared.blueprint.variables
    named = (variables.get(expr.value) for expr in walk(parts) if expr.op == "name")
    stacked = context.side is not None and any(variable and variable.paired for variable in named)
    return [replace(context, earlier=True, axis=None, side=side) for side in ((0, 1) if stacked else (None,))]


def _summary(lowering: Lowering, kind: str, feeds: list[Feed], width: int, ridge: float = 0.0) -> Summary:
    read = {name for node in Summary(kind, tuple(feeds), 0, frozenset()).nodes for name in node.reads}
    outcomes = lowering.shared.outcomes & read
    return lowering.build.summary(kind, tuple(feeds), width, outcomes, ridge)


def _group(lowering: Lowering, within: Expr, context: Context) -> Node:
    variable = lowering.variable(within)
    if variable is None or not (variable.levels or variable.kind == "Covariate"):
        raise DesignError(
            f"within= needs a Covariate or a variable with levels; {within.value!r} is neither."
        )
    return lowering.column(within, "code" if variable.levels else "group", context)


def _statistic(lowering: Lowering, expr: Expr, context: Context) -> Value:
    build, kind = lowering.build, expr.op.removeprefix("past.")
    by, within, empty = (expr.keywords.get(key) for key in ("by", "within", "empty"))
    axis = None if by is None else levels_of(lowering, by, context)
    query = () if within is None else (_group(lowering, within, context),)

    feeds = []
    for rows in _earlier_rows(lowering, list(expr.args), context):
        value = build.constant(1)
        if expr.positional:
            subject = expr.positional[0]
            if kind == "count":
                rows = replace(rows, as_text=lowering.holds_text(subject) is not False)
            value = lowering.single(subject, rows, f"what past.{kind} summarises")
        level = None if by is None else lowering.column(by, "code", rows)
        feeds.append(Feed((value,), level, None if within is None else _group(lowering, within, rows)))

    def running(kind: str, fed: list[Feed]) -> Value:
        summary = _summary(lowering, kind, fed, len(axis or ()))
        return Value(build.node("past", *query, value=summary, width=summary.width), axis)

    count = running("sum", [replace(feed, values=(build.node("present", feed.values[0]),)) for feed in feeds])
    if kind in ("count", "sum"):
        return count if kind == "count" else running("sum", feeds)
    combine, one = lowering.elementwise, Value(build.constant(1))
    if kind == "mean":
        known, result = count, combine("/", running("sum", feeds), count)
    elif kind == "std":
        variance = combine("/", running("squares", feeds), combine("-", count, one))
        known, result = combine(">", count, one), combine("sqrt", variance)
    else:
        result = running("last", feeds)
        known = combine("present", result)
    return combine(
        "where", known, result, Value(build.constant(0)) if empty is None else lowering.lower(empty, context)
    )


def _prediction(lowering: Lowering, expr: Expr, context: Context) -> Value:
    fit = expr.args[0]
    by = fit.keywords["by"]
    axis = levels_of(lowering, by, context)
    response, features, at_each_level = ridge_features(lowering, fit.args[0].value, by, context)
    for part in walk([response, *features, *at_each_level]):
        part.span = part.span or fit.span
    context = replace(context, through=lowering.shared.names.get(id(fit), context.through))
    feeds = [
        Feed(
            tuple(
                lowering.single(column, rows, "a column of the formula") for column in (*features, response)
            )
        )
        for rows in _earlier_rows(lowering, [response, *features], context)
    ]
    summary = _summary(lowering, "ridge", feeds, 0, float(fit.keywords["ridge"].value))
    query = [lowering.lower(column, context).node for column in at_each_level]
    return Value(lowering.build.node(f"ridge_{expr.value}", *query, value=summary, width=len(axis)), axis)


def _custom(lowering: Lowering, expr: Expr, context: Context) -> Value:
    policy: CustomPolicy = expr.value
    if context.side is not None:
        raise DesignError("A custom policy gives the weights of whole pairs. Use it in weights=, not each=.")

    def columns(names: tuple[str, ...], rows: Context) -> list[Node]:
        nodes = []
        for name in map(ref, names):
            variable = lowering.variable(name)
            if variable is not None and (variable.levels or variable.kind in ("Covariate", "Batch")):
                nodes.append(lowering.column(name, "code" if variable.levels else "raw", rows))
            else:
                nodes.append(lowering.single(name, rows, name.value))
        return nodes

    row_number = lowering.build.node("t")
    feed = Feed((row_number, *columns(policy.past, replace(context, earlier=True))))
    past_levels, current_levels = (
        tuple(lowering.levels(ref(name), context) for name in names)
        for names in (policy.past, policy.current)
    )
    owner = lowering.owner.name if lowering.owner else ""
    if policy.takes_rng:
        lowering.drawn(expr, context, "Uniform", [], 0, None)  # claims the policy's noise for this variable
    call = CustomCall(
        policy, _summary(lowering, "rows", [feed], 0), past_levels, current_levels, context.axis, owner
    )
    node = lowering.build.node(
        "custom", *columns(policy.current, context), value=call, width=len(context.axis or ())
    )
    return Value(node, context.axis)
