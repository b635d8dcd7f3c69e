"""Searching null worlds for one in which a test's p-values are wrong."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from artstat.compiler.design import Design, graph_of
from artstat.engine.streams import Seed, seed_of, stream
from artstat.errors import fraction, whole_number
from artstat.inference.randomization import randomization_test
from artstat.study.reading import read_question
from artstat.study.verdicts import trusting_the_log
from artstat.system.cautions import collecting_cautions
from artstat.testing.calibration import simulate_calibration
from artstat.testing.counterexamples import Case, Reproducer, assert_no_counterexample
from artstat.testing.enumeration import PossibleLogs, fault_over_all, possible_logs
from artstat.testing.simulator import LARGEST_SMALL_SIZE, DesignSimulator
from artstat.testing.strategies import harshest_variation_of, hypothesis_strategies, variations_of
from artstat.testing.user_analyses import UserTest

_EXACT_PER_SIMULATED = 3  # worlds; an exact check raises no false alarm, so more of them cost only time


def assert_valid(
    design: Design,
    formula: str,
    *,
    target: Any = None,
    statistic: Any = "auto",
    n: int | tuple[int, int] | None = None,
    covariates: Any = None,
    response: Any = None,
    test: Callable[..., Any] = randomization_test,
    max_examples: int = 5,
    n_experiments: int = 200,
    n_resamples: int = 9,
    false_alarm: float = 0.001,
    rng: Seed = 0,
) -> None:
    """Assert that null p-values are valid, and uniform once ties are broken at random.

    Small worlds are checked exactly, by testing every assignment that could have happened. Others are
    simulated. A failure is shrunk, and the message of its `AssertionError` gives the arguments that reproduce
    it.

    Parameters
    ----------
    design, formula, target, statistic
        As in `randomization_test`.
    n
        A number of rows, or the least and the most. By default, from 2 to the planned size; with none, to
        four batches or 40 rows.
    covariates
        A table whose first rows are used, or a function `(n, rng)` that draws one. Declared covariates that
        it lacks are made up.
    response
        One response in which the target has no effect, instead of a search over them.
    test
        A function that is called like `randomization_test`, such as your whole analysis. It returns that
        function's result, or a p-value.
    max_examples
        How many worlds are simulated. Up to three times as many are checked exactly.
    n_experiments
        How many experiments are simulated in each world.
    n_resamples
        The number of copies in each of their tests. Any number must give valid p-values.
    false_alarm
        The most that a right test can fail, as a probability over the whole search.
    rng
        A seed or a NumPy Generator. The default is fixed, so that a test suite is repeatable.

    Examples
    --------
    >>> design, quick = art.example("ecmo"), {"n": 3, "max_examples": 1, "n_experiments": 20}
    >>> art.testing.assert_valid(design, "survived ~ arm", **quick)
    >>> art.testing.assert_valid(design, "survived ~ arm", test=lambda *_, **__: 0.01, **quick)
    Traceback (most recent call last):
    AssertionError: ...The p-values are too small...
    """
    __tracebackhide__ = True
    st = hypothesis_strategies()
    simulator = DesignSimulator(graph_of(design), covariates)
    sizes = simulator.sizes(n)
    max_examples = whole_number(max_examples, "max_examples")
    check = _ValidityCheck(
        test=UserTest(test, formula, design, target, statistic),
        simulator=simulator,
        targets=_targets(design, formula, target, simulator, sizes[-1]),
        n_experiments=whole_number(n_experiments, "n_experiments"),
        n_resamples=whole_number(n_resamples, "n_resamples"),
        false_alarm_per_world=fraction(false_alarm, "false_alarm") / max_examples,
        reproducer=Reproducer("assert_valid", seed_of(rng)),
    )

    if response is None:
        plain = simulator.plain_response(check.targets)
        responses = variations_of(plain, simulator.families())
        first_response = harshest_variation_of(plain)
    else:
        responses = st.just(response)
        first_response = response

    listable_sizes = [size for size in sizes if check.can_list(Case(size, first_response))]
    if listable_sizes:
        max_exact = _EXACT_PER_SIMULATED * max_examples
        assert_no_counterexample(
            check.exact_fault, listable_sizes, responses, [first_response], max_exact, check.reproducer
        )
    assert_no_counterexample(
        check.simulated_fault, sizes, responses, [first_response], max_examples, check.reproducer
    )


def _targets(
    design: Design, formula: str, target: Any, simulator: DesignSimulator, n: int
) -> tuple[str, ...]:
    """Return the targets that a test would choose. A formula is read against a log, so one is made up."""
    log = simulator.one_log(simulator.plain_response(), n, stream(0, "targets"))
    with collecting_cautions(), trusting_the_log():
        return read_question(formula, log, design).targets(target)


@dataclass(frozen=True)
class _ValidityCheck:
    """The two ways to check a test in one world: on every possible assignment, or on simulated ones."""

    test: UserTest
    simulator: DesignSimulator
    targets: tuple[str, ...]
    n_experiments: int
    n_resamples: int
    false_alarm_per_world: float
    reproducer: Reproducer

    def can_list(self, case: Case) -> bool:
        return case.n <= LARGEST_SMALL_SIZE and self._possible_logs(case) is not None

    def exact_fault(self, case: Case) -> str | None:
        possible = self._possible_logs(case)
        if possible is None:
            return None
        with self.reproducer.noting_on_errors(case):
            return fault_over_all(self.test, possible)

    def simulated_fault(self, case: Case) -> str | None:
        with self.reproducer.noting_on_errors(case):
            calibration = simulate_calibration(
                self.test,
                self.simulator,
                case.response,
                n=case.n,
                n_experiments=self.n_experiments,
                n_resamples=self.n_resamples,
                false_alarm=self.false_alarm_per_world,
                seed=self.reproducer.seed_for(case),
            )
        if calibration.ok:
            return None
        return calibration.summary()

    def _possible_logs(self, case: Case) -> PossibleLogs | None:
        rng = stream(self.reproducer.seed_for(case), "listed")
        with self.reproducer.noting_on_errors(case):
            log = self.simulator.one_log(case.response, case.n, rng)
            return possible_logs(self.simulator.graph, self.targets, log)
