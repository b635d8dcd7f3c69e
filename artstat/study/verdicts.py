"""What a check can find, and what follows from that."""

from collections.abc import Iterable
from dataclasses import dataclass

from artstat.errors import DataError
from artstat.system.cautions import warn


@dataclass(frozen=True)
class Objection:
    message: str
    """It names the cause and the fix."""
    refuses: bool = False
    """Whether no right number can be given. Otherwise the result is only in doubt."""


@dataclass(frozen=True)
class Verdict:
    """Of a check that let the analysis go on."""

    check: str
    cautions: tuple[str, ...]
    """There are none if it passed."""


def verdict_of(check: str, objections: Iterable[Objection]) -> Verdict:
    """Raise if any objection refuses, and otherwise warn of each."""
    cautions = []
    for objection in objections:
        if objection.refuses:
            raise DataError(objection.message)
        cautions.append(objection.message)
    for caution in cautions:
        warn(caution)
    return Verdict(check, tuple(cautions))


def cautions_of(verdicts: Iterable[Verdict]) -> list[str]:
    return [caution for verdict in verdicts for caution in verdict.cautions]
