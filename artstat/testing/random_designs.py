"""A hypothesis strategy for designs, written as `.art` text so that a failure can be read and pasted.

Every choice is one draw from a list. Hypothesis shrinks towards a list's first option, and an option that is
listed twice is drawn more often. To reorder the lists or the draws changes the designs that a seed gives.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from artstat.compiler.design import Design, parse
from artstat.testing.strategies import hypothesis_strategies

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

_OUTCOMES = (
    "y ~ Outcome()",
    "y ~ Outcome(delay=1)",
    'y ~ Outcome(visible_from="seen")',
    "entered ~ Time()\ny ~ Outcome(after=2)",
    'entered ~ Time()\ny ~ Outcome(after="wait")',
)
_COVARIATES = ("site", "age", "school")
_OPEN_BATCH = 'Batch(size=4, hides="outcomes")'
_BATCHES = (
    None,
    None,
    "Batch(size=2)",
    "Batch(size=5)",
    "Batch(fractions=[0.4, 0.6])",
    "Batch()",
    _OPEN_BATCH,
)
_RELATIONS = ("alone", "beside", "x reads z", "x reads earlier z", "z reads x")
"""The ways in which x may stand to a second variable, z, under Assumption 1."""
_AGAINST_ASSUMPTION1 = "z reads earlier x"

_KINDS = ("Categorical", "Categorical", "Quota", "Paired", "each", "Bernoulli", "Normal", "Uniform", "Beta")
"""The kind "each" is a Paired variable whose weights are given for one profile, with each=."""
_KINDS_FOR_BAYES_RULE = ("Categorical", "Bernoulli", "Paired")
_CONTINUOUS_PARAMETERS = {
    "Normal": "{number}, 0.5 + {other}",
    "Uniform": "-{number}, 1 + {other}",
    "Beta": "0.5 + {number}, 1 + {other}",
}
_LEVELS = (["A", "B"], ["A", "B", "C"], [2, 0], [1, 2.5, "none"])
_CLUSTERS = ("", "", "", ", cluster=school")
_RESTRICTIONS = ("", "", ", within=site", ", block={k}", ", block=[{k}, 2 * {k}], within=[site, age]")

# With outcomes in [0, 1], every number below is finite and at least 0, and all weights are valid.
# Those that are "by row" differ among the rows of a batch. In weights, {v} stands for the variable's name.
_NUMBERS = (
    "past.mean(y, empty=0.5)",
    "past.last(y)",
    "past.std(y)",
    "past.max(y, window=2)",
    "past.mean(abs(y - past.mean(y)), discount=0.8)",
)
_NUMBERS_BY_ROW = (
    "t / n",
    "(t % 2)",
    "past.min(y, within=[site, age])",
    "past.mean(y, within=site)",
    '(site == "north")',
    "abs(age) / 3",
)
_OWN_WEIGHTS = (
    "1 + past.sum(y, by={v})",
    "play_the_winner(y, by={v})",
    "thompson(y, by={v})",
    'thompson(y, by={v}, family="normal", floor=0.2)',
    "epsilon_greedy(y, by={v}, epsilon=0.3)",
    "ucb(y, by={v})",
    "exploration_sampling(y, by={v}, floor=0.1)",
    "two_stage(y, by={v}, scale=0.2)",
    "softmax(-past.count(by={v}))",
    "0.25 + past.last(y, by={v}, empty=1) + past.std(y, by={v})",
    "thompson(y, by={v}, window=3, power=0.5)",
    "thompson(y, by={v}, discount=0.7, drop_below=0.1)",
    "top_two_thompson(y, by={v})",
    "biased_coin({v})",
    "big_stick({v}, 2)",
    "wei_urn({v})",
    "doubly_adaptive(y, by={v}, burn_in=1)",
    "thompson(y, by={v}, floor=0.1, among=big_stick({v}, 2))",
)
_OWN_WEIGHTS_BY_ROW = (
    "minimization({v}, [site, age])",
    "thompson(y, by={v}, within=site, floor=0.1)",
    "1 + past.count(by={v}, within=site) ** 2",
    'minimization({v}, [site, age], weights=[2, 1], imbalance="range")',
    "biased_coin({v}, within=[site, age])",
    'top_two_thompson(y, by={v}, among=(site == "north") | big_stick({v}, 1))',
    "wei_urn({v}, among=(t >= 2) | big_stick({v}, 1))",
)
_FITTED_WEIGHTS = (
    'linear_thompson("y ~ {v} * age", by={v}, floor=0.1)',
    '0.1 + abs(past.predict("y ~ {v} + age", by={v}).mean)',
)
_WEIGHTS_BY_PROPENSITY = (
    "exp3(y, by={v}, gamma=0.4)",
    "1 + past.mean(y / propensity({v}), by={v}, window=4)",
)
_ESTIMATED_WEIGHTS = "thompson(y, by={v}, draws=3)"
_NOISY_WEIGHTS = (
    "best(Beta(1 + past.sum(y, by={v}), 1))",
    "adaptive_conjoint(y, by={v}, noise=0.2)",
    "exp(Normal(past.mean(y, by={v}), 1))",
)


def designs(*, assumption1: bool = True, noise: bool = True) -> SearchStrategy[Design]:
    """A strategy for designs that assign `x`, and perhaps `z`, and have the outcome `y`.

    "y ~ x" tests any of them. They range over every kind of variable, batches, outcomes that are late by
    rows or by the clock, covariates, strata, blocks, clusters, the policies, and reads within a row. Use
    `testing.logs` or `testing.null_responses` to run them. They shrink towards a lone variable.

    Parameters
    ----------
    assumption1
        If false, `z` adapts to the past of `x`, so that the default method can't test `x`.
    noise
        Whether unlogged noise may be used. It never is when Assumption 1 fails.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        It draws a `Design`.

    Examples
    --------
    >>> from hypothesis import find
    >>> design = find(art.testing.designs(assumption1=False), lambda design: True)
    >>> design.check().assumption1["x"]
    False
    """
    st = hypothesis_strategies()

    def design(draw: Callable[[Any], Any]) -> Design:
        def pick(options: Sequence[Any]) -> Any:
            return draw(st.sampled_from(options))

        return parse(_RandomDesignWriter(pick, assumption1, noise).text())

    return st.composite(design)()


class _WrittenVariable(NamedTuple):
    declaration: str
    signal: str
    """An expression by which another variable can read it. Its value is from 0 to 1."""


class _RandomDesignWriter:
    """Writes one design. `pick` makes each choice, by returning one of the options that it is given."""

    def __init__(self, pick: Callable[[Sequence[Any]], Any], assumption1: bool, noise: bool) -> None:
        self._pick = pick
        self._assumption1 = assumption1
        self._batch = pick(_BATCHES)
        self._relation = pick(_RELATIONS) if assumption1 else _AGAINST_ASSUMPTION1
        # Where z reads its own row's x, a test redraws x by Bayes' rule. That needs levels and a density,
        # and an x that doesn't read its own past.
        self._needs_bayes_rule = self._relation == "z reads x"
        self._allows_noise = noise and assumption1 and not self._needs_bayes_rule

    def text(self) -> str:
        assignments = "\n".join(self._assignments())
        lines = []
        if self._assumption1:
            lines.append('targets = ["x"]')
        lines.append(self._pick(_OUTCOMES))
        for name in _COVARIATES:
            if re.search(rf"\b{name}\b", assignments):
                lines.append(f"{name} ~ Covariate()")
        if self._batch is not None:
            lines.append(f"wave ~ {self._batch}")
        lines.append(assignments)
        return "\n".join(lines)

    def _assignments(self) -> list[str]:
        """Return the declarations of x and z. The second may read the first."""
        first_kind = self._pick(_KINDS_FOR_BAYES_RULE if self._needs_bayes_rule else _KINDS)
        if self._relation == "alone":
            return [self._variable("x", first_kind, adapts=True).declaration]

        first_name, second_name = ("x", "z") if self._relation.startswith("z") else ("z", "x")
        first = self._variable(first_name, first_kind, adapts=not self._needs_bayes_rule)

        # A Quota's shares hold for a whole batch, so they can read only earlier batches.
        if self._relation == "beside":
            must_read = None
            may_be_quota = True
        elif "earlier" in self._relation:
            must_read = f"past.mean({first.signal}, empty=0.5)"
            may_be_quota = self._batch is not None
        else:
            must_read = first.signal
            may_be_quota = False
        second_kind = self._pick([kind for kind in _KINDS if may_be_quota or kind != "Quota"])
        second = self._variable(second_name, second_kind, adapts=True, must_read=must_read)
        return [first.declaration, second.declaration]

    def _variable(self, name: str, kind: str, adapts: bool, must_read: str | None = None) -> _WrittenVariable:
        """Write a variable. Only one that `adapts` may read its own past, or have clusters."""
        cluster = self._pick(_CLUSTERS)
        if not adapts:
            cluster = ""

        if kind == "Bernoulli":
            probability = f"(0.5 + {self._number(name, adapts)} + 3 * {must_read or 0}) / 5"
            return _WrittenVariable(f"{name} ~ Bernoulli({probability}{cluster})", signal=name)
        if kind in _CONTINUOUS_PARAMETERS:
            number = self._number(name, adapts)
            parameters = _CONTINUOUS_PARAMETERS[kind].format(number=number, other=must_read or 1)
            return _WrittenVariable(f"{name} ~ {kind}({parameters}{cluster})", signal=f"({name} > 0.5)")
        return self._variable_with_levels(name, kind, adapts, must_read, cluster)

    def _number(self, name: str, adapts: bool) -> str:
        """Write an expression for a parameter of the variable `name`."""
        options = ["0.5", *_NUMBERS, *_NUMBERS_BY_ROW]
        if adapts:
            options.append(f"abs(past.last({name})) / (1 + abs(past.last({name})))")
        if self._allows_noise:
            options.append("Uniform(0, 1)")
        return self._pick(options)

    def _variable_with_levels(
        self, name: str, kind: str, adapts: bool, must_read: str | None, cluster: str
    ) -> _WrittenVariable:
        is_paired = kind in ("Paired", "each")
        levels = self._pick(_LEVELS[:1] if is_paired else _LEVELS)
        n_weights = len(levels) ** 2 if kind == "Paired" else len(levels)
        may_read_propensity = kind in ("Categorical", "Paired") and not cluster and must_read is None
        weights = self._weights(name, kind, n_weights, adapts, may_read_propensity)

        restriction = ""
        if kind == "Quota":
            restriction = self._restriction(len(levels), weights)
        if must_read is not None:
            weights = f"({weights}) * {_first_then_ones(f'0.2 + 3 * {must_read}', n_weights)}"

        if kind == "each":
            declaration = f"{name} ~ Paired({levels}, each={weights}{cluster})"
        else:
            declaration = f"{name} ~ {kind}({levels}, {weights}{restriction}{cluster})"
        column = f"{name}_left" if is_paired else name
        return _WrittenVariable(declaration, signal=f"({column} == {levels[0]!r})")

    def _restriction(self, n_levels: int, weights: str) -> str:
        """Write a Quota's strata and blocks. Equal weights, or 1, 2, 3 and so on, split a block exactly."""
        block_size = n_levels if weights == "1" else sum(range(1, n_levels + 1))
        return self._pick(_RESTRICTIONS).format(k=block_size)

    def _weights(self, name: str, kind: str, n_weights: int, adapts: bool, may_read_propensity: bool) -> str:
        """Write the levels' weights, by picking a group of similar ones and then one of that group."""
        constant_weights = ["1", str(list(range(1, n_weights + 1)))]
        groups: list[Sequence[str]] = [constant_weights]
        has_past = kind != "Quota" or self._batch is not None  # with no batches, a Quota is drawn all at once
        if has_past:
            numbers = _NUMBERS if kind == "Quota" else _NUMBERS + _NUMBERS_BY_ROW
            groups.append([_first_then_ones(f"0.1 + {number}", n_weights) for number in numbers])
            if adapts:
                groups.extend(self._adaptive_weight_groups(kind, may_read_propensity))
        group = self._pick(groups)
        return self._pick(group).format(v=name)

    def _adaptive_weight_groups(self, kind: str, may_read_propensity: bool) -> list[Sequence[str]]:
        groups: list[Sequence[str]] = [_OWN_WEIGHTS, _OWN_WEIGHTS]
        if self._allows_noise:
            # The compiler refuses estimated probabilities beside a rule that changes within a batch.
            if self._batch == _OPEN_BATCH:
                groups.append(_NOISY_WEIGHTS)
            else:
                groups.append((_ESTIMATED_WEIGHTS, *_NOISY_WEIGHTS))
        if may_read_propensity:
            groups.append(_WEIGHTS_BY_PROPENSITY)
        if kind != "Quota":
            groups.append(_OWN_WEIGHTS_BY_ROW)
        if kind == "Categorical":
            groups.append(_FITTED_WEIGHTS)
        return groups


def _first_then_ones(first: str, length: int) -> str:
    """Write a list of weights in which all but the first are 1."""
    ones = ["1"] * (length - 1)
    return f"[{', '.join([first, *ones])}]"
