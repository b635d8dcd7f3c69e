"""Searching worlds with known effects for one in which an estimator's intervals miss too often."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from artstat.compiler.design import Design, graph_of
from artstat.compiler.graph import Graph
from artstat.data.io.in_memory import readable_again
from artstat.engine.streams import Seed, seed_of, stream
from artstat.errors import ArtError, DataError, DesignError, fraction, listing, whole_number
from artstat.estimation.estimating import effects
from artstat.language.variables import Variable
from artstat.study.question import Question
from artstat.study.reading import read_question
from artstat.study.verdicts import trusting_the_log
from artstat.system.cautions import collecting_cautions, warn
from artstat.testing.counterexamples import Case, Reproducer, assert_no_counterexample
from artstat.testing.covariate_population import CovariatePopulation
from artstat.testing.effect_logs import World
from artstat.testing.effect_response import EffectResponse
from artstat.testing.effect_search import ResponseSearch
from artstat.testing.estimand import Estimand
from artstat.testing.misses import Allowance, MissCount, Misses
from artstat.testing.null_response import NullResponse
from artstat.testing.simulator import DesignSimulator, outcome_names, planned_rows
from artstat.testing.strategies import hypothesis_strategies
from artstat.testing.user_analyses import LevelPair, UserEstimator

_USUAL_ROWS = 1000
"""Enough for 15 of the rarest events, and for 125 clusters."""
_FEWEST_FAIR_ROWS = 200
"""A shorter log has under 25 clusters, and may have no rare event."""


def assert_covers(
    design: Design,
    formula: str,
    *,
    target: Any = None,
    scale: str | Mapping[str, str] | None = None,
    per: str | Mapping[str, str] | None = None,
    policies: Mapping[str, Any] | None = None,
    weights: str | None = None,
    n: int | tuple[int, int] | None = None,
    covariates: Any = None,
    response: EffectResponse | None = None,
    estimator: Callable[..., Any] = effects,
    confidence: float = 0.95,
    max_examples: int = 8,
    n_experiments: int = 400,
    false_alarm: float = 0.001,
    rng: Seed = 0,
) -> None:
    """Assert that intervals cover the true average effects as often as they claim.

    The misses of each level's interval are counted over simulated logs, in total and on each side. Intervals
    are large-sample, so one of 95% may miss 7% of the time, and 4.5% on a side. A failure is shrunk, and the
    message of its `AssertionError` gives the arguments that reproduce it.

    A refusal (an `ArtError`) is no miss, nor is an unbounded interval that holds the truth. A world in which
    nearly all logs give one is not checked: that is a warning, or an `ArtError` if it happens in every world.

    Parameters
    ----------
    design, formula
        As in `effects`. The formula's left side must be an outcome's plain name.
    target
        One variable that has levels and is not `Paired`. By default, the one in the formula.
    scale, per, policies, weights
        As in `effects`. A policy's column comes from `covariates`. So do the denominator and the weights, if
        they are there. Otherwise they are made up: a count that the target changes too, and uneven weights
        that go with the effect.
    n
        A number of rows, or the least and the most. By default the planned size, or else 1,000.
    covariates
        A table, or a function `(n, rng)` that draws one. It is the population: each log draws its rows from
        it with replacement, but its batches, clusters and arrivals keep their places. Declared covariates
        that it lacks are made up.
    response
        One `testing.EffectResponse`, instead of a search over them.
    estimator
        A function that is called like `effects`, with `target=`, `confidence=` and in some worlds `cluster=`.
        It also gets those of `scale`, `per`, `policies` and `weights` that were given. It returns that
        function's result, or a table with `level`, `reference`, `low` and `high`.
    confidence
        That of each interval.
    max_examples
        How many worlds are simulated. The first five to eight are fixed, and each looks for a known fault.
    n_experiments
        How many experiments are simulated in each world.
    false_alarm
        The most that an estimator within the slack can fail, as a probability over the whole search.
    rng
        A seed or a NumPy Generator. The default is fixed, so that a test suite is repeatable.

    Examples
    --------
    >>> coin = art.parse("arm ~ Bernoulli(0.5)")
    >>> quick = {"max_examples": 1, "n_experiments": 20}
    >>> art.testing.assert_covers(coin, "y ~ arm", **quick)
    >>> def overconfident(*arguments, **options):
    ...     return art.effects(*arguments, **options | {"confidence": 0.1})
    >>> art.testing.assert_covers(coin, "y ~ arm", estimator=overconfident, **quick)
    Traceback (most recent call last):
    AssertionError: The intervals miss too often...
    """
    __tracebackhide__ = True
    st = hypothesis_strategies()
    graph = graph_of(design)
    _refuse_follow_up(graph)
    sizes = DesignSimulator(graph).sizes(_usual_size(graph) if n is None else n)
    max_examples = whole_number(max_examples, "max_examples")
    confidence = fraction(confidence, "confidence")
    reproducer = Reproducer("assert_covers", seed_of(rng))
    options = {"scale": scale, "per": per, "policies": policies, "weights": weights}
    given_options = {name: value for name, value in options.items() if value is not None}

    # A trial run at the largest size tells what the formula asks, and which outcomes the design can take.
    covariates = readable_again(covariates)
    trial_rng = stream(reproducer.seed, "trial")
    population = CovariatePopulation(graph, covariates, sizes[-1], uneven=False, rng=trial_rng)
    simulator = DesignSimulator(graph, population.draw(trial_rng))
    question = _trial_question(design, formula, simulator, sizes[-1])
    estimand = Estimand.of(question, _checked_target(question, target), population, **given_options)
    search = ResponseSearch(estimand, population, _needs_bounds(simulator, sizes[-1]))
    if response is None:
        responses = search.strategy()
        first_responses = search.harsh_responses()
    else:
        search.refuse_unsuited(response)
        responses = st.just(response)
        first_responses = [response]

    check = _CoverageCheck(
        estimator=UserEstimator(
            estimator, formula, design, estimand, {"confidence": confidence, **given_options}
        ),
        confidence=confidence,
        covariates=covariates,
        n_experiments=whole_number(n_experiments, "n_experiments"),
        false_alarm_per_world=fraction(false_alarm, "false_alarm") / max_examples,
        reproducer=reproducer,
    )
    assert_no_counterexample(check.fault, sizes, responses, first_responses, max_examples, reproducer)
    check.report_unchecked()


def _refuse_follow_up(graph: Graph) -> None:
    if graph.blueprint.follow_ups:
        raise DesignError(
            f"assert_covers has no world with follow-up times, such as {min(graph.blueprint.follow_ups)!r}. "
            "For the bias and the coverage of survival estimates, use power with by_level=True and "
            "responses.survival."
        )


def _usual_size(graph: Graph) -> int:
    size = planned_rows(graph.blueprint) or _USUAL_ROWS
    if size < _FEWEST_FAIR_ROWS:
        raise ArtError(
            f"The design plans {size} rows, which is too few to expect a large-sample interval to cover. "
            f"To check it all the same, give n={size}."
        )
    return size


def _trial_question(design: Design, formula: str, simulator: DesignSimulator, n: int) -> Question:
    response = NullResponse(outcomes=outcome_names(simulator.blueprint))
    log = simulator.one_log(response, n, stream(0, "targets"))
    with collecting_cautions(), trusting_the_log():
        return read_question(formula, log, design)


def _checked_target(question: Question, target: Any) -> Variable:
    """Return the target, if the question is one whose true answer is known."""
    blueprint = question.graph.blueprint
    outcomes = outcome_names(blueprint)
    targets = question.targets(target)
    if len(targets) > 1:
        raise ArtError(f"assert_covers checks one target at a time; got {listing(targets)}.")
    variable = blueprint.variables[targets[0]]
    if variable.paired:
        raise DesignError(
            f"{variable.name!r} is Paired, which assert_covers doesn't support: a level's effect on a choice "
            "depends on the profiles that it is shown against."
        )
    if len(variable.levels) < 2:
        raise DesignError(f"{variable.name!r} is continuous or has one level, so it has none to compare.")
    left_side = question.formula.readable(question.formula.response)
    if question.formula.aliases.get(question.formula.response) not in outcomes:
        raise DataError(
            f"The true effects are known for {listing(outcomes)}, and not for {left_side}. "
            "Put an outcome's plain name on the left of ~."
        )
    return variable


def _needs_bounds(simulator: DesignSimulator, n: int) -> bool:
    counts_successes = any(rule.counted for rule in simulator.graph.rules.values())
    return counts_successes or simulator.needs_bounds(n)


@dataclass
class _CoverageCheck:
    """Checks an estimator in one world after another, and keeps track of those that could show nothing."""

    estimator: UserEstimator
    confidence: float
    covariates: Any
    n_experiments: int
    false_alarm_per_world: float
    reproducer: Reproducer
    n_worlds: int = 0
    unchecked: list[str] = field(default_factory=list)
    """For each world in which the check could not have failed, why not."""

    def fault(self, case: Case) -> str | None:
        """Say which interval misses too often in this world, if any does."""
        with self.reproducer.noting_on_errors(case):
            misses_by_pair, last_refusal = self._count_misses(case)
        self.n_worlds += 1

        false_alarm_per_pair = self.false_alarm_per_world / max(len(misses_by_pair), 1)
        allowance = Allowance.of(self.confidence, self.n_experiments, false_alarm_per_pair)
        for pair, misses in misses_by_pair.items():
            excess = allowance.excess(misses)
            if excess is not None:
                return self._describe_excess(pair, misses.truth, excess)

        all_misses = list(misses_by_pair.values())
        if not any(allowance.can_be_exceeded(misses) for misses in all_misses):
            reason = self._why_unchecked(all_misses, allowance, last_refusal)
            self.unchecked.append(f"{reason}\n{self.reproducer.instructions(case)}")
        return None

    def report_unchecked(self) -> None:
        """Warn if some worlds could not be checked, and raise if none could."""
        if len(self.unchecked) == self.n_worlds:
            raise ArtError(f"Coverage could not be checked in any world. In the first, {self.unchecked[0]}")
        if self.unchecked:
            warn(
                f"Coverage could not be checked in {len(self.unchecked)} of {self.n_worlds} worlds. "
                f"In the first, {self.unchecked[0]}"
            )

    def _count_misses(self, case: Case) -> tuple[dict[LevelPair, Misses], ArtError | None]:
        """Return the misses for each pair of levels, and the estimator's last refusal."""
        rng = stream(self.reproducer.seed_for(case), "coverage")
        graph = graph_of(self.estimator.design)
        population = CovariatePopulation(graph, self.covariates, case.n, case.response.uneven, rng)
        world = World(case.response, population, self.estimator.estimand)

        misses_by_pair: dict[LevelPair, Misses] = {}
        last_refusal = None
        for log in world.logs(self.n_experiments, rng):
            try:
                result = self.estimator.run(log, world.cluster)
            except ArtError as error:
                last_refusal = error
                continue
            for pair, (low, high) in self.estimator.intervals(result).items():
                if pair not in misses_by_pair:
                    misses_by_pair[pair] = Misses(world.truth(pair.level, pair.reference))
                misses_by_pair[pair].add(low, high)
        return misses_by_pair, last_refusal

    def _describe_excess(self, pair: LevelPair, truth: float, excess: MissCount) -> str:
        names = self.estimator.estimand.names
        return (
            f"The intervals miss too often: the {100 * self.confidence:g}% interval for "
            f"{names[pair.level]!r} against {names[pair.reference]!r} {excess.verb} the true effect, "
            f"{truth:.4g}, in {excess.n_misses:,} of {self.n_experiments:,} experiments. Chance explains at "
            f"most {excess.allowed:,}."
        )

    def _why_unchecked(
        self, all_misses: list[Misses], allowance: Allowance, last_refusal: ArtError | None
    ) -> str:
        most_bounded = max((misses.bounded for misses in all_misses), default=0)
        reason = (
            f"{most_bounded:,} of {self.n_experiments:,} logs gave a bounded interval, and the check needs "
            f"{allowance.in_total + 1:,}."
        )
        if last_refusal is not None:
            reason += f" The estimator last refused with: {last_refusal}"
        return reason
