"""Searching worlds for a small one in which a check fails, and saying how to reproduce it."""

from __future__ import annotations

import contextlib
import random
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from artstat.engine.streams import seed_of, stream
from artstat.errors import ArtError, optional_module
from artstat.testing.effect_response import EffectResponse
from artstat.testing.null_response import NullResponse
from artstat.testing.strategies import hypothesis_strategies

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

_SHRINKS_PER_EXAMPLE = 2
"""After a failure, a search tries this many times its usual number of worlds to find a smaller one."""
_DRAWS_PER_CHECK = 4
"""Hypothesis may draw more cases than are checked, since one that comes again isn't checked again."""
_PRINTABLE = (NullResponse, EffectResponse)
"""The responses whose repr is the code that makes them."""


class Case(NamedTuple):
    """One world in which a check is run."""

    n: int
    response: Any


Check = Callable[[Case], str | None]
"""Says what is wrong in a case, or gives None."""


@dataclass(frozen=True)
class Reproducer:
    """Gives each case its seed, and says how to check it again without the search that found it."""

    function_name: str
    seed: int

    def instructions(self, case: Case) -> str:
        arguments = f"n={case.n}, rng={self.seed}"
        if isinstance(case.response, _PRINTABLE):
            arguments += f", response=artstat.testing.{case.response!r}"
        return f"To reproduce it, call {self.function_name} as before, with\n    {arguments}"

    def seed_for(self, case: Case) -> int:
        """Return a seed from the case itself, so that it doesn't depend on the cases before it."""
        response_hash = 0
        if isinstance(case.response, _PRINTABLE):
            response_hash = zlib.crc32(repr(case.response).encode())
        return seed_of(stream(self.seed, "case", case.n, response_hash))

    @contextlib.contextmanager
    def noting_on_errors(self, case: Case) -> Iterator[None]:
        """Add the instructions to an `ArtError` that is raised inside."""
        try:
            yield
        except ArtError as error:
            error.add_note(f"This was on a made-up log. {self.instructions(case)}")
            raise


def assert_no_counterexample(
    check: Check,
    sizes: Sequence[int],
    responses: SearchStrategy[Any],
    first_responses: Sequence[Any],
    max_checks: int,
    reproducer: Reproducer,
) -> None:
    """Check up to `max_checks` cases. If one fails, raise an AssertionError for the smallest that is found.

    A short search could miss the worlds that show most faults. So `first_responses` are checked first, at
    the last of `sizes`.
    """
    __tracebackhide__ = True
    limited_check = _LimitedCheck(check, max_checks)
    failing_case = None
    for response in first_responses:
        case = Case(sizes[-1], response)
        if limited_check.fails(case):
            failing_case = case
            break

    shrunk_case = _find_and_shrink(limited_check, sizes, responses, reproducer.seed)
    if shrunk_case is not None:
        failing_case = shrunk_case
    if failing_case is not None:
        raise AssertionError(f"{limited_check.fault(failing_case)}\n{reproducer.instructions(failing_case)}")
    if limited_check.error is not None:
        raise limited_check.error


class _LimitedCheck:
    """Checks each case once, and only so many cases. All others are taken to pass.

    Each check may raise a false alarm, so the limit is what bounds the chance of one in the whole search.
    """

    def __init__(self, check: Check, max_checks: int) -> None:
        self._check = check
        self._checks_to_shrink = _SHRINKS_PER_EXAMPLE * max_checks
        self._faults: dict[str, str | None] = {}  # by the case's repr, since a response may have no hash
        self.limit = max_checks
        self.error: Exception | None = None

    def fault(self, case: Case) -> str | None:
        """Return what was found to be wrong in a case, if it has been checked."""
        return self._faults.get(repr(case))

    def fails(self, case: Case) -> bool:
        key = repr(case)
        may_check = len(self._faults) < self.limit and self.error is None
        if may_check and key not in self._faults:
            try:
                fault = self._check(case)
            except Exception as error:  # raised once hypothesis is done, which would retry and wrap it
                self.error = error
                return False
            is_first_failure = fault and not any(self._faults.values())
            self._faults[key] = fault
            if is_first_failure:
                self.limit = len(self._faults) + self._checks_to_shrink
        return bool(self._faults.get(key))


def _find_and_shrink(
    check: _LimitedCheck, sizes: Sequence[int], responses: SearchStrategy[Any], seed: int
) -> Case | None:
    """Return the simplest failing case that hypothesis comes to, if any."""
    hypothesis = optional_module("hypothesis", "testing", "Searching for failures")
    st = hypothesis_strategies()
    settings = hypothesis.settings(
        max_examples=_DRAWS_PER_CHECK * check.limit,
        database=None,
        deadline=None,
        derandomize=False,
        phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    pairs = st.tuples(st.sampled_from(sizes), responses)

    def fails(pair: tuple[int, Any]) -> bool:
        return check.fails(Case(*pair))

    try:
        n, response = hypothesis.find(pairs, fails, settings=settings, random=random.Random(seed))
    except hypothesis.errors.NoSuchExample:
        return None
    return Case(n, response)
