"""Each assigned variable's compiled distribution, given what it reads."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from artstat.compiler.lowering import Context, Lowering, Read, Shared
from artstat.compiler.nodes import RANKED, Builder, Node, Noise, ordered
from artstat.compiler.successes import counted_columns
from artstat.errors import DesignError, suggestion
from artstat.language import effort
from artstat.language.expressions import DISTRIBUTIONS, ref
from artstat.language.source import Span, located
from artstat.language.variables import Variable
from artstat.system.cautions import warn

LAWS: dict[str, type[Rule]] = {}
"""By the kind of declaration. The files of engine/laws add themselves."""


@dataclass(frozen=True, eq=False)
class Rule:
    """How one variable is drawn. A variable with levels has one parameter: its weights.

    This is what the compiler knows of a law. Each kind's subclass, in engine/laws, has the rest.
    """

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
    propensities: tuple[tuple[str, Span | None], ...] = ()
    """The variables whose earlier propensities it reads, and where."""
    strata: Node | None = None
    firsts: Node | None = None
    """With `cluster=`, the number of the first row of each row's cluster."""

    joint: ClassVar[bool] = False
    """Whether a batch's rows are drawn together."""
    known: ClassVar[bool] = True
    """Whether it gives a law for histories other than the observed one."""
    holds: ClassVar[Callable[..., np.ndarray]]
    """Where the parameters are valid."""
    noise: ClassVar[Callable[..., np.ndarray]]
    """Draws from (parameters, shape, rng). NaN where they are invalid, which is an error only if used."""

    @classmethod
    def ranked(cls, values: list[np.ndarray], shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Numbers in the order of `noise` along the first axis, without the ties that rounding would make."""
        return cls.noise(values, shape, rng)

    @classmethod
    def lowered(cls, lowering: Lowering, variable: Variable) -> tuple[Node, ...]:
        """The parameters, with every fault refused that shows before there are data."""
        raise NotImplementedError

    @property
    def name(self) -> str:
        return self.variable.name

    @property
    def size(self) -> int:
        return self.variable.size

    @property
    def noisy(self) -> bool:
        return any(node.noise for node in self.parameters)

    @property
    def estimated(self) -> bool:
        """Whether it has the error of an estimate, which a logged or a user's own probability shows too."""
        return any(node.op == "estimate" for node in ordered(self.parameters))

    @property
    def reads_time(self) -> bool:
        return any(node.op == "t" for node in ordered(self.parameters))

    @property
    def row_by_row(self) -> bool:
        """Whether each row is one draw among levels, so that chances can be averaged or conditioned."""
        return bool(self.size) and not self.joint and self.firsts is None

    @property
    def allows_anything(self) -> bool:
        """Whether it is plain from the graph that no row of a log can be shown to be impossible."""
        return self.row_by_row and (self.without_noise or self.parameters)[0].nonzero


def compile_rule(shared: Shared, variable: Variable) -> Rule:
    law, lowering, build = LAWS[variable.law], Lowering(shared, variable), shared.build
    with located(next(filter(None, (expr.span for expr in variable.parameters.values())), variable.span)):
        effort.spend(100 + variable.size)
        parameters = law.lowered(lowering, variable)
    _warn_of_coins(variable, parameters)
    integrated = sampled = parameters
    reads = tuple(lowering.reads.values())
    strata = _grouping(shared, variable, "within", "group")
    firsts = _grouping(shared, variable, "cluster", "first")
    reads += tuple(Read(x, False, None, variable.span, True) for x in (*variable.strata, *variable.cluster))
    if law.joint or firsts:
        reads += (Read(variable.name, True, None, variable.span, tie=True),)
    if variable.size and not law.joint:
        integrated = (_integrated(build, parameters[0], batched=shared.batch is not None),)
        sampled = (_sampled(build, integrated[0]),)
    column = build.node("code" if variable.size else "number", value=variable.name)
    has_density = not any(node.noise for node in integrated)
    counted = tuple(x for x in counted_columns(parameters, bool(variable.size)) if x.value in shared.outcomes)
    forms = parameters, integrated if has_density else None, sampled
    return law(variable, column, *forms, reads, counted, tuple(lowering.propensities.items()), strata, firsts)


def _grouping(shared: Shared, variable: Variable, key: str, op: str) -> Node | None:
    """Strata and clusters are the same in every copy, so nothing that is assigned can make them."""
    lowering, names = Lowering(shared, variable), [*map(ref, variable.settings.get(key, ()))]
    with located(variable.span):
        for name in names:
            if name.value not in shared.blueprint.variables and name.value not in shared.profile_columns:
                raise DesignError(
                    f"{key}= names {name.value!r}, which is not declared."
                    f"{suggestion(name.value, shared.blueprint.variables)} Declare it as a Covariate."
                )
            if getattr(lowering.variable(name), "kind", "") not in ("Covariate", "Batch"):
                raise DesignError(
                    f"The groups in {key}= of {variable.name!r} must be fixed before any assignment, and "
                    f"{name.value!r} is not. Use a Covariate."
                )
    return lowering.joint_column(names, op, Context()) if names else None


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
            "best", build.node(node.value, *node.args, value=(len(build.made), RANKED), width=node.width)
        )

    return build.rebuilt(weights, one_draw) if _mixed_in(weights, is_choice) else weights
