"""Searching worlds for a small one in which a check fails, and saying how to reproduce it."""

import contextlib
import random
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from artstat.engine.streams import seed_of, stream
from artstat.errors import ArtError, optional_module
from artstat.testing.effect_response import EffectResponse
from artstat.testing.worlds import NullResponse

_SHRINKS_PER_EXAMPLE = 2
"""After a failure, a search tries this many times its usual number of worlds to find a smaller one."""
_PRINTABLE = (NullResponse, EffectResponse)
"""The responses whose repr is the code that makes them."""

Case = tuple[int, Any]
"""A number of rows, and a response."""


@dataclass(frozen=True)
class Recipes:
    """How to check one case again, without the search that found it."""

    function: str
    seed: int

    def recipe(self, case: Case) -> str:
        n, response = case
        shown = f", response=artstat.testing.{response!r}" if isinstance(response, _PRINTABLE) else ""
        return f"To reproduce it, call {self.function} as before, with\n    n={n}, rng={self.seed}{shown}"

    def seed_for(self, case: Case) -> int:
        """From the case itself, so that it doesn't depend on the cases before it."""
        n, response = case
        name = zlib.crc32(repr(response).encode()) if isinstance(response, _PRINTABLE) else 0
        return seed_of(stream(self.seed, "case", n, name))

    @contextlib.contextmanager
    def naming(self, case: Case) -> Iterator[None]:
        """Adds the recipe to an error that is raised inside."""
        try:
            yield
        except ArtError as error:
            error.add_note(f"This was on a made-up log. {self.recipe(case)}")
            raise


def search(
    check: Callable[[Case], str | None], cases: Any, firsts: Sequence[Case], count: int, seed: int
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

    # A short search could miss the worlds that show most faults, so those come first.
    found = next(filter(fails, firsts), None)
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
