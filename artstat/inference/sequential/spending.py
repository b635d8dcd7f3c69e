"""How much of its error a sequential test may have spent by each look."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from artstat.errors import ArtError, listing, suggestion
from artstat.inference.sequential.look_points import checked_numbers

SpendingRule = str | Sequence[float] | Callable[[float], float]

_SPENDING_TOLERANCE = 1e-6
"""By this share a user's last spending may differ from alpha, or from 1, as when it is computed or typed."""


def _obrien_fleming(share: float, alpha: float) -> float:
    """2 − 2Φ(z / √share), where z has the upper tail alpha / 2."""
    z = -NormalDist().inv_cdf(alpha / 2)
    return math.erfc(z / math.sqrt(2 * share))


def _pocock(share: float, alpha: float) -> float:
    return alpha * math.log1p((math.e - 1) * share)


SPENDING = {"obrien_fleming": _obrien_fleming, "pocock": _pocock}
"""The spending functions of Lan and DeMets (1983), for one tail."""
DEFAULT_SPENDING = "obrien_fleming"
OWN = "own"
SPENDING_NAMES = {"obrien_fleming": "O'Brien–Fleming", "pocock": "Pocock", OWN: "your own"}


@dataclass(frozen=True)
class Spending:
    """A user's `spending=`, and what it is spent on."""

    rule: Any
    """A key of `SPENDING`, a list, or a function."""
    alpha: float
    is_one_sided: bool

    @classmethod
    def checked(cls, spending: Any, alpha: float, is_one_sided: bool) -> Spending:
        if isinstance(spending, str):
            return cls(_spending_name(spending), alpha, is_one_sided)
        if isinstance(spending, numbers.Real):
            spending = [spending]
        if not callable(spending):
            spending = checked_numbers(spending, "spending", _advice(alpha))
        return cls(spending, alpha, is_one_sided)

    @property
    def name(self) -> str:
        """A key of `SPENDING_NAMES`."""
        return self.rule if isinstance(self.rule, str) else OWN

    @property
    def n_listed(self) -> int | None:
        """How many looks the user's own list is for. None for a function."""
        return len(self.rule) if isinstance(self.rule, list) else None

    def by_look(self, shares: list[float]) -> tuple[float, ...]:
        """The error spent by looks that have these shares of the last one's information."""
        if not isinstance(self.rule, str):
            return (*_own_spending(self.rule, shares, self.alpha)[:-1], self.alpha)
        # A test of either direction is two one-sided ones, each at half the level, as in rpact and gsDesign.
        sides = 1 if self.is_one_sided else 2
        earlier = [sides * SPENDING[self.rule](share, self.alpha / sides) for share in shares[:-1]]
        return (*earlier, self.alpha)


def _spending_name(given: str) -> str:
    """The key of `SPENDING` that a spelling such as "O'Brien-Fleming" means."""
    without_apostrophes = re.sub("['’]", "", given.strip().lower())
    name = re.sub(r"[-–\s]+", "_", without_apostrophes)
    if name not in SPENDING:
        raise ArtError(
            f"spending must be {listing(SPENDING)}, the error spent by each look, or a function; "
            f"got {given!r}.{suggestion(name, SPENDING)}"
        )
    return name


def _advice(alpha: float) -> str:
    return (
        f"Give the error spent by each look, in all: it never falls, and ends at alpha ({alpha:g}), or at 1 "
        "if it is a share of that. A function gets the share of the rows, events or time, and returns one "
        "such number."
    )


def _own_spending(spending: Any, shares: list[float], alpha: float) -> list[float]:
    """The error spent by each look, from a user's numbers or function."""
    advice = _advice(alpha)
    if callable(spending):
        try:
            spending = [np.asarray(spending(share)).item() for share in shares]
        except (ArithmeticError, TypeError, ValueError) as error:
            raise ArtError(f"The spending function failed: {error}. {advice}") from error
    spent = checked_numbers(spending, "spending", advice)
    if len(spent) != len(shares):
        raise ArtError(f"spending has {len(spent)} numbers for {len(shares)} looks. {advice}")

    are_shares_of_alpha = math.isclose(spent[-1], 1, rel_tol=_SPENDING_TOLERANCE)
    scale = alpha if are_shares_of_alpha else 1.0
    ends_at_alpha = math.isclose(spent[-1] * scale, alpha, rel_tol=_SPENDING_TOLERANCE)
    ever_falls = (np.diff(spent, prepend=0) < 0).any()
    if ever_falls or not ends_at_alpha:
        raise ArtError(f"spending can't be {listing(spent)}. {advice}")
    return [min(float(value * scale), alpha) for value in spent]
