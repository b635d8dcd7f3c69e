"""Searching null worlds for one in which a test's p-values are wrong."""

import contextlib
import dataclasses
import random
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from artstat.compiler.design import Design, graph_of
from artstat.engine.streams import Seed, seed_of, stream
from artstat.errors import ArtError, fraction, optional_module, whole_number
from artstat.inference.question import Study
from artstat.inference.randomization import randomization_test
from artstat.system.cautions import collecting_cautions
from artstat.testing.calibration import simulated
from artstat.testing.listing import listed_fault, possible_logs
from artstat.testing.procedure import Procedure
from artstat.testing.strategies import DRIFTS, EFFECTS, hypothesis_strategies, responses_like
from artstat.testing.worlds import Laboratory, NullResponse

_LARGEST_LISTED = 8
_LISTED_PER_SIMULATED = 3
_SHRINKS_PER_EXAMPLE = 2
"""After a failure, a search tries this many times its usual number of worlds to find a smaller one."""

Case = tuple[int, Any]
"""A number of rows, and a response."""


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
        seed_of(rng),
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
        if failure := _search(check, cases, (its_sizes[-1], harsh), count, checks.seed):
            case, fault = failure
            raise AssertionError(f"{fault}\n{checks.recipe(case)}")


def _targets(design: Design, formula: str, target: Any, laboratory: Laboratory, n: int) -> tuple[str, ...]:
    log = laboratory.run(laboratory.plain_response(), n, 1, stream(0, "targets")).frame(0)
    with collecting_cautions():
        return Study.read(formula, log, design, None).targets(target)


@dataclass(frozen=True)
class _Checks:
    procedure: Procedure
    laboratory: Laboratory
    targets: tuple[str, ...]
    experiments: int
    n_resamples: int
    false_alarm_each: float
    seed: int

    def possible(self, case: Case) -> tuple[list[pd.DataFrame], Any] | None:
        n, response = case
        with self._naming(case):
            log = self.laboratory.run(response, n, 1, stream(self._seed_of(case), "listed")).frame(0)
            return possible_logs(self.laboratory.graph, self.targets, log)

    def listed(self, case: Case) -> str | None:
        if (possible := self.possible(case)) is None:
            return None
        with self._naming(case):
            return listed_fault(self.procedure, *possible)

    def simulated(self, case: Case) -> str | None:
        n, response = case
        options = self.experiments, self.n_resamples, self.false_alarm_each, self._seed_of(case)
        with self._naming(case):
            found = simulated(self.procedure, self.laboratory, response, n, *options)
        return None if found.ok else found.summary()

    def recipe(self, case: Case) -> str:
        n, response = case
        shown = f", response=artstat.testing.{response!r}" if isinstance(response, NullResponse) else ""
        return f"To reproduce it, call assert_valid as before, with\n    n={n}, rng={self.seed}{shown}"

    def _seed_of(self, case: Case) -> int:
        """From the case itself, so that it fails again without the search that found it."""
        n, response = case
        name = zlib.crc32(repr(response).encode()) if isinstance(response, NullResponse) else 0
        return seed_of(stream(self.seed, "case", n, name))

    @contextlib.contextmanager
    def _naming(self, case: Case) -> Iterator[None]:
        try:
            yield
        except ArtError as error:
            error.add_note(f"This was on a made-up log. {self.recipe(case)}")
            raise


def _search(
    check: Callable[[Case], str | None], cases: Any, first: Case, count: int, seed: int
) -> tuple[Case, str] | None:
    """The smallest failure found. At most `count` cases are checked before one fails."""
    hypothesis = optional_module("hypothesis", "testing", "Searching for failures")
    verdicts: dict[str, str | None] = {}
    errors: list[Exception] = []
    allowed = count

    def fails(case: Case) -> bool:
        nonlocal allowed
        key = repr(case)
        if key not in verdicts and len(verdicts) < allowed and not errors:
            try:
                verdict = check(case)
            except Exception as error:  # raised once hypothesis is done, which would retry and wrap it
                errors.append(error)
                return False
            if verdict and not any(verdicts.values()):
                allowed = len(verdicts) + 1 + _SHRINKS_PER_EXAMPLE * count
            verdicts[key] = verdict
        return bool(verdicts.get(key))

    # A short search could miss the world that shows most faults, so that one comes first.
    found = first if fails(first) else None
    settings = hypothesis.settings(
        max_examples=4 * allowed,
        database=None,
        deadline=None,
        derandomize=False,
        phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    with contextlib.suppress(hypothesis.errors.NoSuchExample):
        found = hypothesis.find(cases, fails, settings=settings, random=random.Random(seed))
    if found is not None:
        return found, str(verdicts[repr(found)])
    if errors:
        raise errors[0]
    return None
