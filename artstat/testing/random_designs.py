"""A hypothesis strategy for designs, written as `.art` text so that a failure can be read and pasted."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from artstat.compiler.design import Design, parse
from artstat.testing.strategies import hypothesis_strategies

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

_OUTCOMES = ("Outcome()", "Outcome(delay=1)", 'Outcome(visible_from="seen")')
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
_LEVELS = (["A", "B"], ["A", "B", "C"], [2, 0], [1, 2.5, "none"])
_KINDS = ("Categorical", "Categorical", "Quota", "Paired", "each", "Bernoulli", "Normal", "Uniform", "Beta")
_CONTINUOUS = {"Normal": "{0}, 0.5 + {1}", "Uniform": "-{0}, 1 + {1}", "Beta": "0.5 + {0}, 1 + {1}"}

# With outcomes in [0, 1], every number below is finite and at least 0, and all weights are valid.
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
)
_OWN_WEIGHTS_BY_ROW = (
    "minimization({v}, [site, age])",
    "thompson(y, by={v}, within=site, floor=0.1)",
    "1 + past.count(by={v}, within=site) ** 2",
    'minimization({v}, [site, age], weights=[2, 1], imbalance="range")',
    "biased_coin({v}, within=[site, age])",
)
_FITTED_WEIGHTS = (
    'linear_thompson("y ~ {v} * age", by={v}, floor=0.1)',
    '0.1 + abs(past.predict("y ~ {v} + age", by={v}).mean)',
)
_WEIGHTS_BY_PROPENSITY = (
    "exp3(y, by={v}, gamma=0.4)",
    "1 + past.mean(y / propensity({v}), by={v}, window=4)",
)
_RESTRICTIONS = ("", "", ", within=site", ", block={k}", ", block=[{k}, 2 * {k}], within=[site, age]")
_NOISY_WEIGHTS = (
    "thompson(y, by={v}, draws=3)",
    "best(Beta(1 + past.sum(y, by={v}), 1))",
    "adaptive_conjoint(y, by={v}, noise=0.2)",
    "exp(Normal(past.mean(y, by={v}), 1))",
)


def designs(*, assumption1: bool = True, noise: bool = True) -> SearchStrategy[Design]:
    """A strategy for designs that assign `x`, and perhaps `z`, and have the outcome `y`.

    "y ~ x" tests any of them. They range over every kind of variable, batches, late outcomes, covariates,
    strata, blocks, clusters, the policies, and reads within a row. Use `testing.logs` or
    `testing.null_responses` to run them. They shrink towards a lone variable.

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
        writer = _Writer(lambda options: draw(st.sampled_from(options)), noise and assumption1)
        return parse(writer.text(assumption1))

    return st.composite(design)()


class _Writer:
    def __init__(self, pick: Callable[[Sequence[Any]], Any], noise: bool) -> None:
        self.pick, self.noise = pick, noise
        self.batch = pick(_BATCHES)

    def text(self, assumption1: bool) -> str:
        relations = ("alone", "beside", "x reads z", "x reads earlier z", "z reads x")
        relation = self.pick(relations) if assumption1 else "z reads earlier x"
        reader, read = ("z", "x") if relation.startswith("z") else ("x", "z")
        # Bayes' rule needs levels and a density, and an x that doesn't read its own past.
        conditioned = relation == "z reads x"
        self.noise &= not conditioned
        kind = self.pick(("Categorical", "Bernoulli", "Paired") if conditioned else _KINDS)
        lines = []
        extra = None
        if relation != "alone":
            line, signal = self._variable(read, kind, adapts=not conditioned)
            lines.append(line)
            extra = {"beside": None, "x reads z": signal, "z reads x": signal}.get(
                relation, f"past.mean({signal}, empty=0.5)"
            )
            unfit = extra is not None and (self.batch is None or "earlier" not in relation)
            kind = self.pick([kind for kind in _KINDS if not (unfit and kind == "Quota")])
        lines.append(self._variable(reader, kind, adapts=True, extra=extra)[0])
        body = "\n".join(lines)
        head = ['targets = ["x"]'] * assumption1 + [f"y ~ {self.pick(_OUTCOMES)}"]
        head += [
            f"{name} ~ Covariate()" for name in ("site", "age", "school") if re.search(rf"\b{name}\b", body)
        ]
        head += [f"wave ~ {self.batch}"] * (self.batch is not None)
        return "\n".join([*head, body])

    def _variable(self, name: str, kind: str, adapts: bool, extra: str | None = None) -> tuple[str, str]:
        """Its declaration, and a number from 0 to 1 by which another variable can read it.

        `adapts` lets it read its own past. It must read `extra`.
        """
        cluster = self.pick(["", "", "", ", cluster=school"]) * adapts
        if kind == "Bernoulli" or kind in _CONTINUOUS:
            own = [f"abs(past.last({name})) / (1 + abs(past.last({name})))"] * adapts
            noisy = ["Uniform(0, 1)"] * self.noise
            first = self.pick(["0.5", *_NUMBERS, *_NUMBERS_BY_ROW, *own, *noisy])
            if kind == "Bernoulli":
                return f"{name} ~ Bernoulli((0.5 + {first} + 3 * {extra or 0}) / 5{cluster})", name
            return (
                f"{name} ~ {kind}({_CONTINUOUS[kind].format(first, extra or 1)}{cluster})",
                f"({name} > 0.5)",
            )

        paired = kind in ("Paired", "each")
        levels = self.pick(_LEVELS[:1] if paired else _LEVELS)
        weights = self._weights(
            name, kind, len(levels) ** (1 + (kind == "Paired")), adapts, not (cluster or extra)
        )
        # Constant shares split such a block exactly.
        block = len(levels) if weights == "1" else len(levels) * (len(levels) + 1) // 2
        restriction = self.pick(_RESTRICTIONS).format(k=block) if kind == "Quota" else ""
        if extra is not None:
            tilt = ", ".join([f"0.2 + 3 * {extra}", *["1"] * (len(levels) ** (1 + (kind == "Paired")) - 1)])
            weights = f"({weights}) * [{tilt}]"
        declared = f"Paired({levels}, each={weights}" if kind == "each" else f"{kind}({levels}, {weights}"
        return f"{name} ~ {declared}{restriction}{cluster})", f"({name}{'_left' * paired} == {levels[0]!r})"

    def _weights(self, name: str, kind: str, size: int, adapts: bool, alone: bool) -> str:
        groups: list[Sequence[str]] = [["1", str(list(range(1, size + 1)))]]
        if kind != "Quota" or self.batch is not None:
            numbers = _NUMBERS if kind == "Quota" else _NUMBERS + _NUMBERS_BY_ROW
            groups.append([f"[0.1 + {number}{', 1' * (size - 1)}]" for number in numbers])
            if adapts:
                noisy = _NOISY_WEIGHTS[self.batch == _OPEN_BATCH :]
                groups += [_OWN_WEIGHTS] * 2 + [noisy] * self.noise
                groups += [_WEIGHTS_BY_PROPENSITY] * (kind in ("Categorical", "Paired") and alone)
                groups += [_OWN_WEIGHTS_BY_ROW] * (kind != "Quota") + [_FITTED_WEIGHTS] * (
                    kind == "Categorical"
                )
        return self.pick(self.pick(groups)).format(v=name)
