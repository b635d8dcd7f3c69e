"""One draw among levels in each row: `Categorical`, `Paired` and `Bernoulli`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from artstat.compiler.lowering import Context, Lowering
from artstat.compiler.nodes import Node, Noise, ordered
from artstat.compiler.operations import take
from artstat.compiler.values import on_axis, spread
from artstat.engine.laws.base import Block, Law, Redraw, mean_and_sd
from artstat.engine.laws.distribution import Branches, Distribution
from artstat.engine.miscoding import needs
from artstat.errors import DesignError
from artstat.language.expressions import MAX_LEVELS, Expr, as_expr, call
from artstat.language.variables import Declaration, Variable, checked_levels
from artstat.native.draws import Generators, level_at
from artstat.native.levels import ByLevel
from artstat.native.values import Value

WEIGHTS_MUST = "Weights must be finite and at least 0, and one must be positive."


class Categorical(Declaration):
    """One draw among levels in each row.

    Parameters
    ----------
    name
        Its column.
    levels
        A list of the values that it can take.
    weights
        Relative weights: a number, a list in level order, a dict by level or an expression, such as one of
        `policies`. By default, equal. If the rule is unknown, `Logged`.
    cluster
        A covariate, or a list of them. There is then one draw per cluster, at its first row.

    Examples
    --------
    >>> with art.Design() as design:
    ...     arm = art.Categorical("arm", ["A", "B"], weights={"A": 1, "B": 3})
    >>> art.propensities({"arm": ["B"]}, design)
          A     B
    0  0.25  0.75
    """

    def __init__(self, name: str, levels: Any, weights: Any = None, *, cluster: Any = None) -> None:
        super().__init__(name, checked_levels(levels), cluster=cluster, weights=weights)


class Paired(Declaration):
    """A conjoint attribute, with a level for each of a task's two profiles.

    Parameters
    ----------
    name
        Its columns are `name_left` and `name_right`.
    levels
        A list of the K values that a profile can take.
    weights
        Relative weights over the K² ordered pairs, as from `math.pairs`. By default, equal.
    each
        In place of `weights`, relative weights over the K levels, by which each profile is drawn.
    cluster
        As in `Categorical`.

    Examples
    --------
    >>> with art.Design() as design:
    ...     job = art.Paired("job", ["cook", "nurse"], each=[1, 3])
    >>> art.propensities({"job_left": ["cook"], "job_right": ["nurse"]}, design)
       cook vs cook  cook vs nurse  nurse vs cook  nurse vs nurse
    0        0.0625         0.1875         0.1875          0.5625
    """

    def __init__(
        self, name: str, levels: Any, weights: Any = None, *, each: Any = None, cluster: Any = None
    ) -> None:
        if weights is not None and each is not None:
            raise DesignError("Give a Paired variable either weights= (pairs) or each= (levels), not both.")
        listed = checked_levels(levels)
        if len(listed) ** 2 > MAX_LEVELS:
            raise DesignError(f"{len(listed):,} levels make over {MAX_LEVELS:,} pairs. Merge some levels.")
        super().__init__(name, listed, cluster=cluster, weights=weights, each=each)


class Bernoulli(Declaration):
    """An assignment of 1 with probability `p`, else 0.

    Parameters
    ----------
    name
        Its column.
    p
        A number from 0 to 1, or an expression.
    cluster
        As in `Categorical`.

    Examples
    --------
    >>> with art.Design() as design:
    ...     treated = art.Bernoulli("treated", 0.25)
    >>> art.propensities({"treated": [1]}, design)
          0     1
    0  0.75  0.25
    """

    def __init__(self, name: str, p: Any, *, cluster: Any = None) -> None:
        super().__init__(name, (0, 1), cluster=cluster, p=as_expr(p))

    @staticmethod
    def dist(p: Any) -> Expr:
        """Unlogged noise, fresh for every row and level.

        Parameters
        ----------
        p
            The probability of 1.

        Returns
        -------
        expression
            A draw. In `.art` text it is `Bernoulli(p)`.

        Examples
        --------
        >>> with art.Design() as design:
        ...     arm = art.Categorical("arm", ["A", "B"], art.math.prob_best(art.Bernoulli.dist([0.5, 0])))
        >>> art.propensities({"arm": ["A"]}, design)
              A     B
        0  0.75  0.25
        """
        return call("Bernoulli", p)


class Levels(Distribution):
    """Its one value is the weights. Those of Bayes' rule were divided by exp(`scale`)."""

    scale: np.ndarray | None = None

    @property
    def probabilities(self) -> np.ndarray:
        (weights,) = self.values
        return np.where(weights == 0, 0.0, weights / weights.sum(axis=0))

    def sample(self, copies: int, rng: np.random.Generator) -> np.ndarray:
        return draw_levels(self.values[0], rng.random((self.size, copies)))

    def log_probability(self, held: np.ndarray) -> np.ndarray:
        weight = take(self.values[0], held)
        return np.where(weight == 0, -np.inf, np.log(weight / self.values[0].sum(axis=0)))

    def among(self, alike: tuple[int, ...] | None, observed: np.ndarray | None) -> Levels:
        joint, allowed = self.probabilities if self.scale is None else self.values[0], np.True_
        if alike is not None:
            allowed = np.array(alike)[:, None, None] == np.array(alike)[observed]
            joint = joint * allowed
        total = joint.sum(axis=0)
        # A copy that can't explain the row is kept, with weight 0 and any allowed level.
        joint = np.where(total > 0, joint, allowed)
        found = Levels(self.index, [joint / joint.sum(axis=0)])
        evidence = np.log(total) if self.scale is None else self.scale + np.log(total)
        found.evidence = np.broadcast_to(evidence, (self.size, evidence.shape[1]))
        return found

    def normalised(self) -> Levels:
        return self.among(None, None) if self.evidence is None else self

    def branches(self, copies: int, most: int) -> Branches:
        found = self.normalised()
        logs = (np.log(found.values[0]) + found.evidence)[:, 0]
        logs = np.broadcast_to(logs, (len(logs), copies))
        parents, codes = np.nonzero(-np.inf < logs.T)
        return parents, codes, logs[codes, parents]

    def counts(self, sizes: np.ndarray, copies: int, rng: np.random.Generator) -> np.ndarray:
        return rng.multinomial(np.broadcast_to(sizes, (copies, self.size)), self.normalised().values[0].T)


class ByWeights(Law, of=Categorical):
    compiles = True

    @classmethod
    def lowered(cls, lowering: Lowering, variable: Variable) -> tuple[Node, ...]:
        return (_weights(lowering, variable, "weights", Context(variable.choices)),)

    def distribution(self, index: slice, values: list[np.ndarray]) -> Distribution:
        return Levels(index, values)

    @property
    def countable(self) -> bool:
        return self.row_by_row and all(node.noise < Noise.PER_ROW for node in ordered(self.parameters))

    def valid(self, values: list[np.ndarray]) -> np.ndarray:
        total = values[0].sum(axis=0)
        return (values[0].min(axis=0) >= 0) & (total > 0) & (total < np.inf)

    def fault(self, found: list[np.ndarray], place: str) -> str:
        weights = dict(zip(self.variable.choices[:12], found[0].tolist(), strict=False))
        fault = _fault(found[0])
        hint = " Look for a division by a count of 0, or a distribution whose parameters are out of range."
        hint = hint * (fault == "not finite") + "".join(f" {needs(self, x.value)}." for x in self.counted)
        return f"The weights of {self.name!r} are {fault} {place}: {weights}. {WEIGHTS_MUST}{hint}"

    def _block(self, start: int, stacked: np.ndarray, observed: np.ndarray, how: Redraw) -> Block:
        chances = stacked / stacked.sum(axis=0)
        codes = np.column_stack([observed, draw_levels(stacked, how.rng.random((len(observed), how.copies)))])
        own = mean_and_sd(chances[observed, np.arange(len(observed))])
        return Block(start, chances.mean(axis=2).T, codes, own, chances if self.noisy else None)

    def prepare(self, values: list[ByLevel]) -> tuple[Value, ByLevel]:
        """The cumulative shares, as in `draw_levels`."""
        (weights,), program = values, values[0].scratch.program
        total, valid = program.variable(0.0), program.variable(True)

        def accumulated(weight: Value) -> Value:
            valid.set(valid.get() & (weight >= 0))
            total.set(total.get() + weight)
            return total.get()

        cumulative, whole = weights.map(accumulated), total.get()
        bounds = replace(cumulative, width=weights.width - 1).map(lambda bound: bound / whole)
        return valid.get() & (whole > 0) & (whole < np.inf), bounds

    def emit(self, generators: Generators, prepared: ByLevel) -> Value:
        return level_at(generators.uniform(), prepared.width, prepared.at)


class ByPairs(ByWeights, of=Paired):
    @classmethod
    def lowered(cls, lowering: Lowering, variable: Variable) -> tuple[Node, ...]:
        if "each" not in variable.parameters:
            return super().lowered(lowering, variable)
        sides = [_weights(lowering, variable, "each", Context(variable.levels, side)) for side in (0, 1)]
        return (_checked(variable, lowering.build.node("outer", *sides, width=variable.size)),)


class ByChance(ByWeights, of=Bernoulli):
    needs = "p between 0 and 1"

    @staticmethod
    def holds(p: np.ndarray) -> np.ndarray:
        return (p >= 0) & (p <= 1)

    @classmethod
    def noise(cls, values: list[np.ndarray], shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return np.where(cls.holds(*values), rng.random(shape) < values[0], np.nan)

    @classmethod
    def lowered(cls, lowering: Lowering, variable: Variable) -> tuple[Node, ...]:
        build, (p,) = lowering.build, super(ByWeights, cls).lowered(lowering, variable)
        return (build.node("stack", build.node("-", build.constant(1), p), p, width=2),)

    def fault(self, found: list[np.ndarray], place: str) -> str:
        return Law.fault(self, [found[0][1]], place)


def _weights(lowering: Lowering, variable: Variable, key: str, context: Context) -> Node:
    build, axis = lowering.build, context.axis
    if variable.as_observed:
        raise DesignError(
            f'weights="observed" keeps the log\'s counts, so {variable.name!r} must be a Quota.'
        )
    value = lowering.lower(variable.parameters.get(key, as_expr(1)), context)
    assert axis is not None
    return _checked(variable, spread(build, on_axis(build, value, axis, variable.name), len(axis)))


@np.errstate(all="ignore")
def _checked(variable: Variable, weights: Node) -> Node:
    if weights.op == "constant" and (fault := _fault(weights.value)):
        shown = weights.value.ravel()[:12].tolist()
        raise DesignError(f"The weights of {variable.name!r} are {fault}: {shown}. {WEIGHTS_MUST}")
    return weights


def _fault(weights: np.ndarray) -> str | None:
    if not np.isfinite(weights.sum()):
        return "not finite"
    return "negative" if (weights < 0).any() else None if weights.any() else "all zero"


def draw_levels(weights: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """The level whose stretch of the cumulative weights holds each uniform number."""
    cumulative = np.array(weights, dtype=float)
    if cumulative[0].size < 64:
        cumulative = cumulative.cumsum(axis=0)
    else:  # cumsum is slow along a first axis
        for level in range(1, len(weights)):
            cumulative[level] += cumulative[level - 1]
    # Dividing makes the last bound exactly 1, so a level of zero weight is never drawn.
    bounds = cumulative[:-1] / cumulative[-1]
    if weights[0].size == 1 and len(weights) > 32:
        return np.searchsorted(bounds.ravel(), uniform, side="right")
    kind = np.min_scalar_type(-len(weights))
    if uniform.size * len(weights) < 2**18:
        return (uniform >= bounds).sum(axis=0, dtype=kind)
    levels = np.zeros(uniform.shape, dtype=kind)
    for bound in bounds:
        levels += uniform >= bound
    return levels
