"""Searching null worlds for one in which a test's p-values are wrong."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from artstat.compiler.design import Design, graph_of
from artstat.engine.streams import Seed, seed_of, stream
from artstat.errors import fraction, whole_number
from artstat.inference.randomization import randomization_test
from artstat.study.reading import read_question
from artstat.system.cautions import collecting_cautions
from artstat.testing.calibration import simulated
from artstat.testing.listing import listed_fault, possible_logs
from artstat.testing.procedure import Procedure
from artstat.testing.search import Case, Recipes, search
from artstat.testing.strategies import DRIFTS, EFFECTS, hypothesis_strategies, responses_like
from artstat.testing.worlds import Laboratory

_LARGEST_LISTED = 8
_LISTED_PER_SIMULATED = 3


def assert_valid(
    design: Design,
    formula: str,
    *,
    target: Any = None,
    statistic: Any = "f",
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
    st, laboratory = hypothesis_strategies(), Laboratory(graph_of(design), covariates)
    sizes, examples = laboratory.sizes(n), whole_number(max_examples, "max_examples")
    checks = _Checks(
        Procedure(test, formula, design, target, statistic),
        laboratory,
        _targets(design, formula, target, laboratory, sizes[-1]),
        whole_number(n_experiments, "n_experiments"),
        whole_number(n_resamples, "n_resamples"),
        fraction(false_alarm, "false_alarm") / examples,
        Recipes("assert_valid", seed_of(rng)),
    )
    responses, harsh = st.just(response), response
    if response is None:
        plain = laboratory.plain_response(checks.targets)
        responses = responses_like(laboratory, plain)
        harsh = dataclasses.replace(plain, drift=max(DRIFTS), effect=max(EFFECTS))
    small = [size for size in sizes if size <= _LARGEST_LISTED and checks.possible((size, harsh)) is not None]
    searches = [(checks.listed, small, _LISTED_PER_SIMULATED * examples), (checks.simulated, sizes, examples)]
    for check, its_sizes, count in searches:
        if not its_sizes:
            continue
        cases = st.tuples(st.sampled_from(its_sizes), responses)
        if failure := search(check, cases, [(its_sizes[-1], harsh)], count, checks.recipes.seed):
            case, fault = failure
            raise AssertionError(f"{fault}\n{checks.recipes.recipe(case)}")


def _targets(design: Design, formula: str, target: Any, laboratory: Laboratory, n: int) -> tuple[str, ...]:
    log = laboratory.run(laboratory.plain_response(), n, 1, stream(0, "targets")).frame(0)
    with collecting_cautions():
        return read_question(formula, log, design).targets(target)


@dataclass(frozen=True)
class _Checks:
    procedure: Procedure
    laboratory: Laboratory
    targets: tuple[str, ...]
    experiments: int
    n_resamples: int
    false_alarm_each: float
    recipes: Recipes

    def possible(self, case: Case) -> tuple[list[pd.DataFrame], Any] | None:
        n, response = case
        with self.recipes.naming(case):
            log = self.laboratory.run(response, n, 1, stream(self.recipes.seed_for(case), "listed")).frame(0)
            return possible_logs(self.laboratory.graph, self.targets, log)

    def listed(self, case: Case) -> str | None:
        if (possible := self.possible(case)) is None:
            return None
        with self.recipes.naming(case):
            return listed_fault(self.procedure, *possible)

    def simulated(self, case: Case) -> str | None:
        n, response = case
        options = self.experiments, self.n_resamples, self.false_alarm_each, self.recipes.seed_for(case)
        with self.recipes.naming(case):
            found = simulated(self.procedure, self.laboratory, response, n, *options)
        return None if found.ok else found.summary()
