"""What a check can find, and what follows from that."""

from collections.abc import Collection, Iterable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from artstat.errors import ArtError, DataError, listing
from artstat.language.advice import as_option
from artstat.system.cautions import warn
from artstat.system.settings import set_within

ACCEPTABLE = ("fit", "size", "order", "columns")
"""The checks that `accept=` may name. Past any other refusal there is no number to compute."""
_ACCEPTED_AS = {"removed_rows": "size", "totals": "size", "counted_outcomes": "columns"}
"""These have names of their own, since each runs where its namesake doesn't: looks skip the check of size."""

_is_log_trusted: ContextVar[bool] = ContextVar("is_log_trusted", default=False)


@dataclass(frozen=True)
class Objection:
    message: str
    """It names the cause and the fix."""
    refuses: bool = False
    """Whether no right number can be given. Otherwise the result is only in doubt."""
    may_follow_from: tuple[str, ...] = ()
    """Earlier checks whose fault could cause this one too. Going on despite that fault covers both."""


@dataclass(frozen=True)
class Verdict:
    """Of a check that let the analysis go on."""

    check: str
    cautions: tuple[str, ...]
    """There are none if it passed."""
    overruled: tuple[str, ...] = ()
    """A sentence for each refusal that the user went on despite."""


def accepted_checks(accept: Any) -> frozenset[str]:
    """The names in `accept=`, as a user gives it: none, one or a list."""
    if accept is None:
        return frozenset()
    is_list = isinstance(accept, Iterable) and not isinstance(accept, str)
    names = list(accept) if is_list else [accept]
    if not all(isinstance(name, str) and name in ACCEPTABLE for name in names):
        raise ArtError(f"accept names checks, from {listing(ACCEPTABLE)}; got {accept!r:.80}.")
    return frozenset(names)


def trusting_the_log() -> AbstractContextManager[None]:
    """Within the block, the `ACCEPTABLE` checks don't run. It is for logs that artstat has made itself.

    Any alarm would be false, and a simulation has so many logs that some would raise one.
    """
    return set_within(_is_log_trusted, True)


def is_enforced(check: str, accepted: Collection[str]) -> bool:
    """Whether a refusal by one of the `ACCEPTABLE` checks would stand."""
    return not _is_log_trusted.get() and check not in accepted


def verdict_of(
    check: str,
    objections: Iterable[Objection],
    accepted: Collection[str] = (),
    earlier: Iterable[Verdict] = (),
) -> Verdict:
    """Raise if any objection refuses, unless the check is among the `accepted`. Otherwise warn of each.

    An objection is accepted too if it may follow from a fault that an `earlier` verdict went on despite.
    """
    name = _ACCEPTED_AS.get(check, check)
    if _is_log_trusted.get() and name in ACCEPTABLE:
        return Verdict(check, ())
    failed = [verdict.check for verdict in earlier if verdict.overruled]
    cautions = []
    overruled = []
    for objection in objections:
        causes = [_ACCEPTED_AS.get(cause, cause) for cause in objection.may_follow_from if cause in failed]
        covering = [cause for cause in [name, *causes] if cause in accepted]
        if not objection.refuses:
            cautions.append(objection.message)
        elif covering:
            overruled.append(
                f"This result may be wrong: it was computed with {as_option('accept', covering[0])}, "
                f"although that check failed. {objection.message}"
            )
        elif name in ACCEPTABLE:
            raise DataError(f"{objection.message} {_way_on(name, accepted)}")
        else:
            raise DataError(objection.message)
    for sentence in [*overruled, *cautions]:
        warn(sentence)
    return Verdict(check, tuple(cautions), tuple(overruled))


def _way_on(name: str, accepted: Collection[str]) -> str:
    way_on = f"To go on regardless, give {as_option('accept', name)}"
    if accepted:
        return f"{way_on}, in one list with {listing(sorted(accepted))}."
    return f"{way_on}."


def cautions_of(verdicts: Iterable[Verdict]) -> list[str]:
    return [caution for verdict in verdicts for caution in verdict.cautions]


def overruled_in(verdicts: Iterable[Verdict]) -> list[str]:
    """Each sentence once, since the checks of several targets may find the same."""
    return list(dict.fromkeys(sentence for verdict in verdicts for sentence in verdict.overruled))
