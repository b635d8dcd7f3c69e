"""Each assigned variable's compiled distribution, given what it reads."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from artstat.compiler.lowering import Context, Lowering, Read, Shared
from artstat.compiler.nodes import Builder, Node, Noise, ordered
from artstat.compiler.successes import counted_columns
from artstat.compiler.values import on_axis, spread
from artstat.errors import DesignError
from artstat.language import effort
from artstat.language.expressions import DISTRIBUTIONS, as_expr
from artstat.language.source import pointing, warn
from artstat.language.variables import Variable

REQUIREMENTS: dict[str, tuple[str, Callable[..., np.ndarray]]] = {
    "Bernoulli": ("p between 0 and 1", lambda p: (p >= 0) & (p <= 1)),
    "Normal": ("a finite mu and a positive sigma", lambda mu, sigma: np.isfinite(mu + sigma) & (sigma > 0)),
    "Uniform": ("finite bounds with low < high", lambda low, high: np.isfinite(high - low) & (low < high)),
    "Beta": ("positive, finite a and b", lambda a, b: np.isfinite(a + b) & (a > 0) & (b > 0)),
}


@dataclass(frozen=True, eq=False)
class Rule:
    """How one variable is drawn. A variable with levels has one parameter: its weights."""

    variable: Variable
    column: Node
    parameters: tuple[Node, ...]
    without_noise: tuple[Node, ...] | None
    """The same law with the noise integrated out. None when that can't be done: there is no density."""
    without_quadrature: tuple[Node, ...]
    """The same law with one draw per row in place of `prob_best`, where that is exact."""
    reads: tuple[Read, ...]
    counted: tuple[Node, ...] = ()
    """The outcomes that it counts as successes and failures."""

    @property
    def name(self) -> str:
        return self.variable.name

    @property
    def size(self) -> int:
        return self.variable.size

    @property
    def quota(self) -> bool:
        return self.variable.kind == "Quota"

    @property
    def allows_anything(self) -> bool:
        """Whether it is plain from the graph that no row of a log can be shown to be impossible."""
        return bool(self.size) and not self.quota and (self.without_noise or self.parameters)[0].nonzero


def compile_rule(shared: Shared, variable: Variable) -> Rule:
    lowering, build = Lowering(shared, variable), shared.build
    try:
        effort.spend(100 + variable.size)
        parameters = _parameters(lowering, variable)
        _check_constants(variable, parameters)
        if variable.kind == "Quota":
            _check_quota(shared, variable, lowering, parameters)
    except DesignError as error:
        if str(error).endswith("^"):
            raise
        spans = [expr.span for expr in variable.parameters.values()]
        raise DesignError(pointing(str(error), next(filter(None, spans), variable.span))) from None
    _warn_of_coins(variable, parameters)
    if variable.kind == "Bernoulli":
        parameters = (
            build.node("stack", build.node("-", build.constant(1), *parameters), *parameters, width=2),
        )

    integrated = sampled = parameters
    if variable.size and variable.kind != "Quota":
        integrated = (_integrated(build, parameters[0], batched=shared.batch is not None),)
        sampled = (_sampled(build, integrated[0]),)
    reads = tuple(lowering.reads.values())
    if variable.kind == "Quota":
        reads += (Read(variable.name, True, None, variable.span),)
    column = build.node("code" if variable.size else "number", value=variable.name)
    has_density = not any(node.noise for node in integrated)
    counted = tuple(x for x in counted_columns(parameters, bool(variable.size)) if x.value in shared.outcomes)
    return Rule(variable, column, parameters, integrated if has_density else None, sampled, reads, counted)


def _parameters(lowering: Lowering, variable: Variable) -> tuple[Node, ...]:
    build, given = lowering.build, variable.parameters
    if variable.kind in REQUIREMENTS:
        return tuple(
            lowering.single(expr, Context(), f"{key} of {variable.name!r}") for key, expr in given.items()
        )

    def weights(key: str, context: Context) -> Node:
        value = lowering.lower(given.get(key, as_expr(1)), context)
        assert context.axis is not None
        return spread(build, on_axis(build, value, context.axis, variable.name), len(context.axis))

    if "each" in given:
        sides = [weights("each", Context(variable.levels, side)) for side in (0, 1)]
        _check_constants(variable, sides[:1])
        return (build.node("outer", *sides, width=variable.size),)
    return (weights("weights", Context(variable.choices)),)


def weights_fault(weights: np.ndarray) -> str | None:
    """What is wrong with one row's weights, if anything."""
    if not np.isfinite(weights.sum()):
        return "not finite"
    return "negative" if (weights < 0).any() else None if weights.any() else "all zero"


def _check_constants(variable: Variable, parameters: tuple[Node, ...] | list[Node]) -> None:
    if any(node.op != "constant" for node in parameters):
        return
    values = [node.value for node in parameters]
    shown = [float(x) for value in values for x in value.ravel()[:12]]
    with np.errstate(all="ignore"):
        if variable.kind in REQUIREMENTS:
            needs, holds = REQUIREMENTS[variable.kind]
            if not holds(*values).all():
                raise DesignError(f"{variable.name!r} needs {needs}; got {shown}.")
        elif fault := weights_fault(values[0]):
            raise DesignError(f"The weights of {variable.name!r} are {fault}: {shown}. {WEIGHTS_MUST}")


WEIGHTS_MUST = "Weights must be finite and at least 0, and one must be positive."


def _warn_of_coins(variable: Variable, parameters: tuple[Node, ...]) -> None:
    """`where(Uniform(0, 1) < 0.1, 1, best(v))` looks like ε-greedy, and is another rule."""

    def is_bare_draw(node: Node) -> bool:
        return node.op in DISTRIBUTIONS and bool(node.width) and not any(arg.width for arg in node.args)

    def is_coin(node: Node) -> bool:
        per_level = [arg for arg in node.args if arg.width]
        compared = node.op in ("<", "<=", ">", ">=") and len(per_level) == 1 and is_bare_draw(per_level[0])
        return compared or (node.op == "Bernoulli" and is_bare_draw(node))

    if any(map(is_coin, ordered(parameters))):
        warn(
            f"The weights of {variable.name!r} toss a separate coin for each level. For one coin per row, "
            "write the mixture, as in 0.9 * best(v) + 0.1 / 3, or log the coin as a Bernoulli column. If "
            "a coin per level is meant, give the distribution a list with one value per level."
        )


def _check_quota(
    shared: Shared, variable: Variable, lowering: Lowering, parameters: tuple[Node, ...]
) -> None:
    batch = shared.batch
    if batch is None and any(node.op == "t" for node in ordered(parameters)):
        raise DesignError(
            f"The Quota {variable.name!r} reads t, but is filled once, at the start. Declare a Batch."
        )
    for read in lowering.reads.values():
        if read.earlier and batch is None:
            message = (
                f"The Quota {variable.name!r} reads the past, but is filled once, at the start. Declare a "
                "Batch."
            )
        elif not read.earlier and (batch is None or read.name != batch.name):
            message = (
                f"The Quota {variable.name!r} has one set of shares per batch, so it can't read this row's "
                f"{read.name!r}. Use Categorical for weights that differ by row."
            )
        else:
            continue
        raise DesignError(pointing(message, read.span))


def _mixed_in(weights: Node, is_choice: Callable[[Node], bool]) -> bool:
    """Whether the weights are a mixture: noise-free parts plus multiples of choices that each sum to 1.

    Their total is then the same for every draw, so averaging over the choices is exact.
    """
    linear: dict[Node, bool] = {}
    holds_choice: dict[Node, bool] = {}

    def coefficient(node: Node) -> bool:
        return not (node.noise or node.width or holds_choice[node]) and (
            node.op != "constant" or node.nonnegative
        )

    for node in ordered([weights]):
        args = node.args
        holds_choice[node] = is_choice(node) or any(holds_choice[arg] for arg in args)
        if is_choice(node):
            linear[node] = True
        elif not holds_choice[node]:
            linear[node] = not node.noise and (node.op != "constant" or node.nonnegative)
        elif node.op == "+":
            linear[node] = all(linear[arg] for arg in args)
        elif node.op in ("*", "/"):
            scaled = coefficient(args[1]) and linear[args[0]]
            linear[node] = scaled or (node.op == "*" and coefficient(args[0]) and linear[args[1]])
        else:
            linear[node] = node.op == "where" and coefficient(args[0]) and linear[args[1]] and linear[args[2]]
    return linear[weights]


def _integrated(build: Builder, weights: Node, batched: bool) -> Node:
    def exact(node: Node) -> Node | None:
        draw = node.args[0] if node.args else node
        if (
            node.op == "best"
            and draw.op in ("Normal", "Beta", "Uniform")
            and not any(a.noise for a in draw.args)
        ):
            return build.node("prob_best", *draw.args, value=draw.op, width=node.width)
        # An estimate that a batch's rows share ties them together, so it can't be averaged row by row.
        if node.op == "estimate" and not draw.noise and (node.noise == Noise.PER_ROW or not batched):
            return draw
        return None

    return (
        build.rebuilt(weights, exact) if _mixed_in(weights, lambda node: exact(node) is not None) else weights
    )


def _sampled(build: Builder, weights: Node) -> Node:
    def is_choice(node: Node) -> bool:
        return node.op == "prob_best" and not node.noise

    def one_draw(node: Node) -> Node | None:
        if not is_choice(node):
            return None
        return build.node(
            "best", build.node(node.value, *node.args, value=(len(build.made), None), width=node.width)
        )

    return build.rebuilt(weights, one_draw) if _mixed_in(weights, is_choice) else weights
