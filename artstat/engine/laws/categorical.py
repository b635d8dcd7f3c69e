"""One draw among levels in each row: `Categorical`, `Paired` and `Bernoulli`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from artstat.compiler.lowering import Context, Lowering
from artstat.compiler.nodes import Node, Noise, ordered
from artstat.compiler.operations import take
from artstat.compiler.values import on_axis, spread
from artstat.data.log import Log
from artstat.engine.laws.base import MOST_SHOWN, Law
from artstat.engine.laws.distribution import Branches, Distribution
from artstat.engine.laws.redraws import Redraw, RedrawnRows, mean_and_sd
from artstat.engine.miscoding import coding_requirement
from artstat.errors import DesignError
from artstat.language.expressions import MAX_LEVELS, Expr, as_expr, call
from artstat.language.variables import Declaration, Variable, checked_levels
from artstat.native.draws import Generators, level_at
from artstat.native.levels import ByLevel
from artstat.native.values import Value

WEIGHTS_MUST = "Weights must be finite and at least 0, and one must be positive."

# Where `draw_levels` changes its method. Each method gives the same levels, so these decide only its speed.
_FEW_WEIGHT_SETS = 64  # below it, cumsum beats a loop over the levels
_MANY_LEVELS = 32  # beyond it, a binary search beats comparing with every bound
_COMPARISONS_AT_ONCE = 2**18  # from it on, the levels are compared in turn, which needs less memory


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
    """Independent draws among levels. Its one value is the weights: (levels, rows, copies)."""

    scale: np.ndarray | None = None
    """Under Bayes' rule the weights are joint probabilities, which were divided by exp(`scale`)."""

    @property
    def probabilities(self) -> np.ndarray:
        (weights,) = self.values
        return np.where(weights == 0, 0.0, weights / weights.sum(axis=0))

    def sample(self, copies: int, rng: np.random.Generator) -> np.ndarray:
        (weights,) = self.values
        return draw_levels(weights, rng.random((self.size, copies)))

    def log_probability(self, held: np.ndarray) -> np.ndarray:
        (weights,) = self.values
        own = take(weights, held)
        return np.where(own == 0, -np.inf, np.log(own / weights.sum(axis=0)))

    def among(self, alike: tuple[int, ...] | None, observed: np.ndarray | None) -> Levels:
        """With no `alike` every level is allowed, and the weights are only normalised."""
        joint = self.probabilities if self.scale is None else self.values[0]
        is_allowed = np.True_
        if alike is not None:
            groups = np.array(alike)
            is_allowed = groups[:, None, None] == groups[observed]
            joint = joint * is_allowed
        total = joint.sum(axis=0)
        # A copy that can't explain the row is kept, with weight 0 and any allowed level.
        joint = np.where(total > 0, joint, is_allowed)
        conditional = Levels(self.index, [joint / joint.sum(axis=0)])

        evidence = np.log(total)
        if self.scale is not None:
            evidence = self.scale + evidence
        conditional.evidence = np.broadcast_to(evidence, (self.size, evidence.shape[1]))
        return conditional

    def normalised(self) -> Levels:
        """The same law with weights that sum to 1, and with its `evidence`."""
        return self.among(None, None) if self.evidence is None else self

    def branches(self, copies: int, most: int) -> Branches:
        """The levels that the first row can have. A listing takes such rows one at a time."""
        law = self.normalised()
        logs = (np.log(law.values[0]) + law.evidence)[:, 0]
        logs = np.broadcast_to(logs, (len(logs), copies))
        parents, codes = np.nonzero(-np.inf < logs.T)
        return parents, codes, logs[codes, parents]

    def counts(self, sizes: np.ndarray, copies: int, rng: np.random.Generator) -> np.ndarray:
        (chances,) = self.normalised().values
        return rng.multinomial(np.broadcast_to(sizes, (copies, len(sizes))), chances.T)


class ByWeights(Law, of=Categorical):
    """The law of a `Categorical`, and the base of every law whose one parameter is its levels' weights."""

    compiles = True

    @classmethod
    def lowered(cls, lowering: Lowering, variable: Variable) -> tuple[Node, ...]:
        return (_lowered_weights(lowering, variable, "weights", Context(variable.choices)),)

    def distribution(self, index: slice, values: list[np.ndarray]) -> Distribution:
        return Levels(index, values)

    @property
    def countable(self) -> bool:
        if not self.row_by_row:
            return False
        return all(node.noise < Noise.PER_ROW for node in ordered(self.parameters))

    def valid(self, values: list[np.ndarray]) -> np.ndarray:
        (weights,) = values
        total = weights.sum(axis=0)
        return (weights.min(axis=0) >= 0) & (total > 0) & (total < np.inf)

    def fault(self, found: list[np.ndarray], place: str) -> str:
        (weights,) = found
        fault = _fault_of_weights(weights)
        shown = dict(zip(self.variable.choices[:MOST_SHOWN], weights.tolist(), strict=False))
        sentences = [f"The weights of {self.name!r} are {fault} {place}: {shown}.", WEIGHTS_MUST]
        if fault == "not finite":
            sentences.append(
                "Look for a division by a count of 0, or a distribution whose parameters are out of range."
            )
        for outcome in self.counted:
            sentences.append(f"{coding_requirement(self, outcome.value)}.")
        return " ".join(sentences)

    def _redrawn(self, start: int, stacked: np.ndarray, observed: np.ndarray, how: Redraw) -> RedrawnRows:
        n_rows = len(observed)
        chances = stacked / stacked.sum(axis=0)
        drawn = None
        if not how.draws_itself:
            drawn = draw_levels(stacked, how.rng.random((n_rows, how.copies)))
        return RedrawnRows(
            start=start,
            chances=chances.mean(axis=2).T,
            observed=observed,
            redrawn=drawn,
            propensity=mean_and_sd(chances[observed, np.arange(n_rows)]),
            laws=chances if self.noisy else None,
        )

    def prepare(self, values: list[ByLevel]) -> tuple[Value, ByLevel]:
        """`emit` needs the cumulative shares of all levels but the last, as in `draw_levels`."""
        (weights,) = values
        program = weights.scratch.program
        running_total = program.variable(0.0)
        none_negative = program.variable(True)

        def accumulated(weight: Value) -> Value:
            none_negative.set(none_negative.get() & (weight >= 0))
            running_total.set(running_total.get() + weight)
            return running_total.get()

        cumulative = weights.map(accumulated)
        total = running_total.get()
        all_but_last = replace(cumulative, width=weights.width - 1)
        bounds = all_but_last.map(lambda bound: bound / total)
        is_valid = none_negative.get() & (total > 0) & (total < np.inf)
        return is_valid, bounds

    def emit(self, generators: Generators, prepared: ByLevel) -> Value:
        return level_at(generators.uniform(), prepared.width, prepared.at)


class PairedLaw(ByWeights, of=Paired):
    """One draw among the ordered pairs of levels."""

    @classmethod
    def lowered(cls, lowering: Lowering, variable: Variable) -> tuple[Node, ...]:
        if "each" not in variable.parameters:
            return super().lowered(lowering, variable)
        left = _lowered_weights(lowering, variable, "each", Context(variable.levels, 0))
        right = _lowered_weights(lowering, variable, "each", Context(variable.levels, 1))
        weights = lowering.build.node("outer", left, right, width=variable.size)
        _check_if_constant(variable, weights)
        return (weights,)

    def _in_words(self, log: Log, row: int) -> str:
        return "another"

    def with_margins(self, chances: np.ndarray, codes: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        n_levels = len(self.variable.levels)
        by_pair = chances.reshape(n_levels, n_levels, len(codes))
        left, right = self.variable.split(codes)
        return [(chances, codes), (by_pair.sum(axis=1), left), (by_pair.sum(axis=0), right)]


class BernoulliLaw(ByWeights, of=Bernoulli):
    """One draw with the weights 1 − p and p. Its checks and messages speak of p, as the user did."""

    needs = "p between 0 and 1"

    @staticmethod
    def holds(p: np.ndarray) -> np.ndarray:
        return (p >= 0) & (p <= 1)

    @classmethod
    def noise(cls, values: list[np.ndarray], shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        (p,) = values
        return np.where(cls.holds(p), rng.random(shape) < p, np.nan)

    @classmethod
    def lowered(cls, lowering: Lowering, variable: Variable) -> tuple[Node, ...]:
        build = lowering.build
        (p,) = super(ByWeights, cls).lowered(lowering, variable)  # as a single number, not as weights
        complement = build.node("-", build.constant(1), p)
        return (build.node("stack", complement, p, width=2),)

    def fault(self, found: list[np.ndarray], place: str) -> str:
        (weights,) = found
        return Law.fault(self, [weights[1]], place)


def _lowered_weights(lowering: Lowering, variable: Variable, key: str, context: Context) -> Node:
    """The parameter `key`, with a weight for each level of the context. By default they are equal."""
    if variable.as_observed:
        raise DesignError(
            f'weights="observed" keeps the log\'s counts, so {variable.name!r} must be a Quota.'
        )
    levels = context.axis
    assert levels is not None
    given = lowering.lower(variable.parameters.get(key, as_expr(1)), context)
    in_level_order = on_axis(lowering.build, given, levels, variable.name)
    weights = spread(lowering.build, in_level_order, len(levels))
    _check_if_constant(variable, weights)
    return weights


@np.errstate(all="ignore")
def _check_if_constant(variable: Variable, weights: Node) -> None:
    if weights.op != "constant":
        return
    fault = _fault_of_weights(weights.value)
    if fault is not None:
        shown = weights.value.ravel()[:MOST_SHOWN].tolist()
        raise DesignError(f"The weights of {variable.name!r} are {fault}: {shown}. {WEIGHTS_MUST}")


def _fault_of_weights(weights: np.ndarray) -> str | None:
    if not np.isfinite(weights.sum()):
        return "not finite"
    if (weights < 0).any():
        return "negative"
    if not weights.any():
        return "all zero"
    return None


def draw_levels(weights: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """The level whose stretch of the cumulative weights holds each uniform number.

    The weights have the levels on their first axis, and their other axes broadcast against `uniform`.
    """
    n_levels = len(weights)
    bounds = _cumulative_shares(weights)
    if weights[0].size == 1 and n_levels > _MANY_LEVELS:
        return np.searchsorted(bounds.ravel(), uniform, side="right")
    dtype = np.min_scalar_type(-n_levels)
    if uniform.size * n_levels < _COMPARISONS_AT_ONCE:
        return (uniform >= bounds).sum(axis=0, dtype=dtype)
    levels = np.zeros(uniform.shape, dtype=dtype)
    for bound in bounds:
        levels += uniform >= bound
    return levels


def _cumulative_shares(weights: np.ndarray) -> np.ndarray:
    """The upper bound of every level's stretch but the last."""
    cumulative = np.array(weights, dtype=float)
    if cumulative[0].size < _FEW_WEIGHT_SETS:
        cumulative = cumulative.cumsum(axis=0)
    else:  # cumsum is slow along a first axis
        for level in range(1, len(weights)):
            cumulative[level] += cumulative[level - 1]
    # Dividing makes the last bound exactly 1, so a level of zero weight is never drawn.
    return cumulative[:-1] / cumulative[-1]
