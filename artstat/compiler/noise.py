"""Randomness that isn't logged: lowering it, and finding the forms of a rule that have the same law.

`best(Beta(a, b))` draws once for each level and picks the largest. `prob_best(Beta(a, b))` is the chance of
each such pick, by quadrature. As weights they assign alike, but only the second gives a row's probability,
and the first is often cheaper.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

from artstat.compiler.lowering import Context, Lowering
from artstat.compiler.nodes import RANKED, Builder, Node, Noise, ordered, parts_of_prob_best
from artstat.compiler.open_levels import (
    IN_PLACE_OF_CLOSED,
    conditions_of,
    named_levels,
    open_marker,
    stacked,
    without_closed,
)
from artstat.compiler.values import Axis, Lowered, aligned
from artstat.errors import DesignError
from artstat.language.expressions import DISTRIBUTIONS, Expr
from artstat.language.variables import Variable
from artstat.system.cautions import warn

_CONTINUOUS = ("Normal", "Beta", "Uniform")

# The most conditions, differing by row, for which `_by_open_set` lists the sets. Each doubles their number.
_MOST_CONDITIONS = 4  # beyond it, one chance that differs by row is quicker
_MOST_CONDITIONS_WITH_DRAWS = 8  # there the sets decide the law, so only the graph's size limits them


class _LoweredDistribution(NamedTuple):
    parameters: list[Node]
    axis: Axis | None
    width: int


def lower_draw(lowering: Lowering, expr: Expr, context: Context) -> Lowered:
    """Lower a distribution that stands in an expression to a draw from it."""
    parameters, axis, width = _lower_distribution(lowering, expr, context)
    node = lowering.drawn(expr, context, expr.op, parameters, width, None)
    return Lowered(node, axis, shared_noise=width == 0)


def lower_prob_best(lowering: Lowering, expr: Expr, context: Context) -> Lowered:
    distribution = expr.args[0]
    if distribution.op not in DISTRIBUTIONS:
        raise DesignError("prob_best takes a distribution, as in prob_best(Beta(a, b)).")
    context = lowering.inside(distribution, context)
    parameters, axis, width = _lower_distribution(lowering, distribution, context)
    if width == 0:
        raise DesignError(
            "Mismatched shapes: prob_best needs one distribution per level. Add by= to a summary."
        )
    build = lowering.build
    cases = itertools.count()

    def chances(*marker: Node) -> Node:
        exact = build.node("prob_best", *parameters, *marker, value=distribution.op, width=width)
        if "draws" not in expr.keywords:
            return exact
        n_draws = expr.keywords["draws"].value
        return lowering.drawn(expr, context, "estimate", [exact], width, n_draws, next(cases))

    if "among" not in expr.keywords:
        return Lowered(chances(), axis)
    levels = named_levels(axis, width, context)
    is_open = open_marker(lowering, expr.keywords["among"], levels, context)
    if any(parameter.by_row for parameter in parameters):
        return Lowered(chances(is_open), levels)

    n_conditions = len(_conditions_by_row(build, is_open))
    shares_an_estimate = "draws" in expr.keywords and lowering.shared.batch is not None
    if shares_an_estimate and n_conditions > _MOST_CONDITIONS_WITH_DRAWS:
        raise DesignError(
            "draws= makes an estimate for each set of open levels in a batch, so among= can have at most "
            f"{_MOST_CONDITIONS_WITH_DRAWS} conditions that read the row; got {n_conditions}. "
            "Leave draws= out."
        )
    if shares_an_estimate or 0 < n_conditions <= _MOST_CONDITIONS:
        return Lowered(_by_open_set(build, is_open, chances), levels)
    return Lowered(chances(is_open), levels)


def _conditions_by_row(build: Builder, is_open: Node) -> list[Node]:
    """Return the distinct conditions that can differ between rows that see the same history."""
    return [condition for condition in dict.fromkeys(conditions_of(build, is_open)) if condition.by_row]


def _by_open_set(build: Builder, is_open: Node, chances: Callable[[Node], Node]) -> Node:
    """Return `chances(is_open)` as each row's pick among the chances of every set that may be open.

    A condition such as `t >= 200` differs by row, but the chances of a given set don't. So one quadrature,
    or one estimate, still serves all the rows of a batch that have that set.
    """
    always = build.constant(1)
    never = build.constant(0)

    def picked(conditions: list[Node]) -> Node:
        undecided = next((condition for condition in conditions if condition.by_row), None)
        if undecided is None:
            return chances(stacked(build, conditions))
        if_true = [always if condition is undecided else condition for condition in conditions]
        if_false = [never if condition is undecided else condition for condition in conditions]
        if all(condition is never for condition in if_false):
            return picked(if_true)
        return build.node("where", undecided, picked(if_true), picked(if_false))

    one_unless_all_closed = build.node("highest", is_open, width=0)
    return build.node("*", picked(conditions_of(build, is_open)), one_unless_all_closed)


def _lower_distribution(lowering: Lowering, distribution: Expr, context: Context) -> _LoweredDistribution:
    """Lower the parameters. If none varies by level, the distribution takes the context's levels."""
    values = [lowering.lower(arg, context) for arg in distribution.args]
    parameters, axis = aligned(lowering.build, values)
    width = max(parameter.width for parameter in parameters)
    if width == 0:
        return _LoweredDistribution(parameters, context.axis, len(context.axis or ()))
    return _LoweredDistribution(parameters, axis, width)


def warn_of_coin_per_level(variable: Variable, parameters: tuple[Node, ...]) -> None:
    """Warn of weights like `where(Uniform(0, 1) < 0.1, 1, best(v))`, which look like ε-greedy and are not."""
    if any(_is_coin_per_level(node) for node in ordered(parameters)):
        warn(
            f"The weights of {variable.name!r} toss a separate coin for each level. For one coin per row, "
            "write the mixture, as in 0.9 * best(v) + 0.1 / 3, or log the coin as a Bernoulli column. If "
            "a coin per level is meant, give the distribution a list with one value per level."
        )


def _is_coin_per_level(node: Node) -> bool:
    if node.op == "Bernoulli":
        return _has_levels_from_context(node)
    if node.op in ("<", "<=", ">", ">="):
        per_level = [arg for arg in node.args if arg.width]
        return len(per_level) == 1 and _has_levels_from_context(per_level[0])
    return False


def _has_levels_from_context(node: Node) -> bool:
    """Return whether the node is a draw for each level, although none of its parameters varies by level."""
    return node.op in DISTRIBUTIONS and node.width > 0 and not any(arg.width for arg in node.args)


def integrate_noise(build: Builder, weights: Node, batched: bool) -> Node:
    """Return the weights with their noise averaged out, or unchanged if that wouldn't keep the law."""

    def expectation(node: Node) -> Node | None:
        return _expectation(build, node, batched)

    def has_expectation(node: Node) -> bool:
        return expectation(node) is not None

    if not is_mixture(weights, has_expectation):
        return weights
    return build.rebuilt(weights, expectation)


def _expectation(build: Builder, node: Node, batched: bool) -> Node | None:
    """Return the mean over its noise of a `best` of a draw, or of an estimate, or None if it is unknown."""
    if node.op == "best":
        draw, marker = _draw_and_marker(build, node.args[0])
        if draw.op in _CONTINUOUS and not any(part.noise for part in (*draw.args, *marker)):
            return build.node("prob_best", *draw.args, *marker, value=draw.op, width=node.width)
    if node.op == "estimate":
        exact = node.args[0]
        # An estimate that a batch's rows share ties them together, so it can't be averaged row by row.
        is_shared = batched and node.noise != Noise.PER_ROW
        if not exact.noise and not is_shared:
            return exact
    return None


def _draw_and_marker(build: Builder, operand: Node) -> tuple[Node, tuple[Node, ...]]:
    """Return what a `best` compares, and its marker of open levels, if it has one."""
    if operand.op == "where" and operand.args[2] is build.constant(IN_PLACE_OF_CLOSED["best"]):
        is_open, values, _ = operand.args
        if is_open.width and values.width:
            return values, (is_open,)
    return operand, ()


def replace_quadrature(build: Builder, weights: Node) -> Node:
    """Return the weights with a draw for each `prob_best`, or unchanged if that wouldn't keep the law."""
    draws: dict[tuple[str, tuple[Node, ...], int], Node] = {}  # one serves every set of open levels

    def best_of_one_draw(node: Node) -> Node | None:
        if not _is_quadrature(node):
            return None
        parameters, is_open = parts_of_prob_best(node)
        key = (node.value, parameters, node.width)
        if key not in draws:
            draws[key] = build.draw(node.value, *parameters, value=RANKED, width=node.width)
        if is_open is None:
            return build.node("best", draws[key])
        return build.node("best", without_closed(build, "best", draws[key], is_open))

    if not is_mixture(weights, _is_quadrature):
        return weights
    return build.rebuilt(weights, best_of_one_draw)


def _is_quadrature(node: Node) -> bool:
    return node.op == "prob_best" and not node.noise


def is_mixture(weights: Node, is_choice: Callable[[Node], bool]) -> bool:
    """Return whether the weights are noise-free parts plus multiples of choices, each of which sums to 1.

    Their total is then the same for every draw, so averaging over the choices is exact.
    """
    holding_a_choice: set[Node] = set()
    coefficients: set[Node] = set()  # single values without noise
    mixtures: set[Node] = set()
    for node in ordered([weights]):
        if is_choice(node):
            holding_a_choice.add(node)
            mixtures.add(node)
        elif not holding_a_choice.isdisjoint(node.args):
            holding_a_choice.add(node)
            if _keeps_a_mixture(node, mixtures, coefficients):
                mixtures.add(node)
        elif not node.noise and (node.op != "constant" or node.nonnegative):
            mixtures.add(node)
            if node.width == 0:
                coefficients.add(node)
    return weights in mixtures


def _keeps_a_mixture(node: Node, mixtures: set[Node], coefficients: set[Node]) -> bool:
    """Return whether the node adds mixtures, scales one, or picks one of two for all levels at once."""
    if node.op == "+":
        return mixtures.issuperset(node.args)
    if node.op == "where":
        condition, *branches = node.args
        return condition in coefficients and mixtures.issuperset(branches)
    if node.op in ("*", "/"):
        left, right = node.args
        if left in mixtures and right in coefficients:
            return True
        return node.op == "*" and left in coefficients and right in mixtures
    return False
