"""When a sequential test looks, and how much of its error it may have spent by each look."""

from __future__ import annotations

import itertools
import math
import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from artstat.errors import ArtError, fraction, joined, listing, suggestion, whole_number
from artstat.study.resamples import MOST_COPIES

LookRows = int | Sequence[int] | Sequence[float]
SpendingRule = str | Sequence[float] | Callable[[float], float]

SIGNS = {"greater": (1,), "less": (-1,), "two-sided": (1, -1)}
"""The tails that share the error."""
_MOST_COUNTED, _MOST_LOOKS = 50, 1000
_FORMS = "Give the rows at each look, such as [100, 200, 300]; their shares of n; or a count of even looks."


def _obrien_fleming(share: float, alpha: float) -> float:
    return math.erfc(-NormalDist().inv_cdf(alpha / 2) / math.sqrt(2 * share))


def _pocock(share: float, alpha: float) -> float:
    return alpha * math.log1p((math.e - 1) * share)


SPENDING = {"obrien_fleming": _obrien_fleming, "pocock": _pocock}
"""Lan and DeMets (1983), by the share of the last look's rows."""
DEFAULT_SPENDING, OWN = "obrien_fleming", "own"
SPENDING_NAMES = {"obrien_fleming": "O'Brien–Fleming", "pocock": "Pocock", OWN: "your own"}


@dataclass(frozen=True)
class Looks:
    rows: tuple[int, ...]
    spent: tuple[float, ...]
    """The chance of a false rejection by each look. The last is the test's level."""
    spending: str

    @classmethod
    def checked(cls, looks: Any, spending: Any, alpha: Any, planned: int | None) -> Looks:
        """`planned` is the size that a count or shares refer to."""
        rows, alpha = look_rows(looks, planned), fraction(alpha, "alpha")
        shares = [row / rows[-1] for row in rows]
        if not isinstance(spending, str):
            return cls(rows, _own_spending(spending, shares, alpha), OWN)
        name = re.sub(r"[-–\s]+", "_", re.sub("['’]", "", spending.strip().lower()))
        if name not in SPENDING:
            raise ArtError(
                f"spending must be {listing(SPENDING)}, the error spent by each look, or a function; "
                f"got {spending!r}.{suggestion(name, SPENDING)}"
            )
        return cls(rows, (*(SPENDING[name](share, alpha) for share in shares[:-1]), alpha), name)

    @property
    def alpha(self) -> float:
        return self.spent[-1]

    def quotas(self, copies: int, alternative: str) -> list[int]:
        """How many of the B + 1 may have been removed from each tail, by each look."""
        return [math.floor(spent / len(SIGNS[alternative]) * (copies + 1) + 1e-9) for spent in self.spent]

    def too_few(self, copies: int, alternative: str) -> str | None:
        """A caution, if no look at all could reject."""
        if self.quotas(copies, alternative)[-1]:
            return None
        return f"{copies:,} copies can't reject at the level {self.alpha:g}. Raise n_resamples."

    def notes(self, copies: int, alternative: str) -> list[str]:
        """Names the looks that are meant to spend something, but that so few copies leave nothing."""
        gains, steps = np.diff(self.quotas(copies, alternative), prepend=0), np.diff(self.spent, prepend=0)
        idle = [k for k in range(len(self.rows)) if not gains[k] and (steps[k] > 0 or self.spending != OWN)]
        if not idle:
            return []
        least, tails = float(steps[idle].min()), len(SIGNS[alternative])
        fix = "No feasible number would. Look later, or spend more early."
        if least * MOST_COPIES > tails:
            fix = f"n_resamples={math.ceil(tails / least - 1e-9) - 1} would do."
        which = "look at {} rows has" if len(idle) == 1 else "looks at {} rows have"
        return [
            f"With {copies:,} copies, the {which.format(in_words([self.rows[k] for k in idle]))} nothing to "
            f"spend: {'its' if len(idle) == 1 else 'the least'} share of the error is {least:.2g}. {fix} "
            "What a look doesn't spend is kept for the next."
        ]


def in_words(rows: Sequence[int]) -> str:
    texts = [f"{row:,}" for row in rows]
    return joined(texts if len(texts) <= 8 else [*texts[:6], "…", texts[-1]])


def _listed(looks: Any) -> tuple[list[Any], bool]:
    """The looks, and whether they are shares."""
    if isinstance(looks, numbers.Real):
        if (count := whole_number(looks, "A count of looks")) > _MOST_COUNTED:
            raise ArtError(
                f"looks={count} would be a count of looks, which can be at most {_MOST_COUNTED}. For one "
                f"look at {count:,} rows, give it in a list."
            )
        return [k / count for k in range(1, count + 1)], True
    if len(given := _numbers(looks, "looks", _FORMS)) > _MOST_LOOKS:
        raise ArtError(
            f"There can be at most {_MOST_LOOKS:,} looks. For more, use effects with anytime=True."
        )
    for earlier, later in itertools.pairwise(given):
        if later <= earlier:
            raise ArtError(
                f"looks must be increasing, but {later} follows {earlier}. Each counts all rows so far, "
                "such as [100, 200, 300]."
            )
    if given[0] > 0 and given[-1] <= 1:
        return given, True
    return [whole_number(row, "Each look's number of rows") for row in given], False


def as_shares(looks: Any) -> list[float]:
    """Of the last look's rows."""
    given, _ = _listed(looks)
    return [look / given[-1] for look in given]


def look_rows(looks: Any, planned: int | None) -> tuple[int, ...]:
    shares, are_shares = _listed(looks)
    if not are_shares:
        return tuple(shares)
    if planned is None:
        raise ArtError(
            "A count of looks, or shares, need the planned size. Declare n in the design, or give the rows "
            "at each look, such as [100, 200, 300]."
        )
    rows = [math.floor(share * planned + 0.5) for share in shares]
    if len({0, *rows}) <= len(rows):
        raise ArtError(f"{planned:,} rows are too few for {len(rows)} such looks. Take fewer, or more rows.")
    return tuple(rows)


def _numbers(given: Any, name: str, advice: str) -> list[float]:
    is_list = hasattr(given, "__iter__") and not isinstance(given, str | bytes | dict | set)
    is_list = is_list and getattr(given, "shape", None) != ()
    values = list(itertools.islice(given, _MOST_LOOKS + 1)) if is_list else []  # a range may be of any length
    is_number = (isinstance(x, numbers.Real) and not isinstance(x, bool) and math.isfinite(x) for x in values)
    if not values or not all(is_number):
        raise ArtError(f"{name} can't be {given!r:.80}. {advice}")
    return [x.item() if isinstance(x, np.generic) else x for x in values]


def _own_spending(spending: Any, shares: list[float], alpha: float) -> tuple[float, ...]:
    advice = (
        f"Give the error spent by each look, in all: it never falls, and ends at alpha ({alpha:g}), or at 1 "
        "if it is a share of that. A function gets the share of the rows, and returns one such number."
    )
    if callable(spending):
        try:
            spending = [np.asarray(spending(share)).item() for share in shares]
        except (ArithmeticError, TypeError, ValueError) as error:
            raise ArtError(f"The spending function failed: {error}. {advice}") from error
    spent = _numbers([spending] if isinstance(spending, numbers.Real) else spending, "spending", advice)
    if len(spent) != len(shares):
        raise ArtError(f"spending has {len(spent)} numbers for {len(shares)} looks. {advice}")
    scale = alpha if math.isclose(spent[-1], 1, rel_tol=1e-6) else 1.0
    if not math.isclose(spent[-1] * scale, alpha, rel_tol=1e-6) or (np.diff(spent, prepend=0) < 0).any():
        raise ArtError(f"spending can't be {listing(spent)}. {advice}")
    return (*(min(float(x * scale), alpha) for x in spent[:-1]), alpha)
