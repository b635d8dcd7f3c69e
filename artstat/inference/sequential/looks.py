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
from artstat.inference.null import tail_count
from artstat.study.resamples import MOST_COPIES

LookRows = int | Sequence[int] | Sequence[float]
SpendingRule = str | Sequence[float] | Callable[[float], float]

USE_ANYTIME = "use effects with anytime=True"
"""The advice for whatever can't be tested at planned looks."""

_MOST_COUNTED_LOOKS = 50
"""A larger number for `looks=` is more likely to be meant as the rows at one look."""
_MOST_LOOKS = 1000
"""Each look scores all the copies again."""
_MOST_ROWS_IN_WORDS = 8
_ROUNDING = 1e-9
"""A count that should be whole, such as 0.29 × 100, may be computed a little off."""
_SPENDING_TOLERANCE = 1e-6
"""By this share a user's last spending may differ from alpha, or from 1, as when it is computed or typed."""


def _obrien_fleming(share: float, alpha: float) -> float:
    """2 − 2Φ(z / √share), where z has the upper tail alpha / 2."""
    z = -NormalDist().inv_cdf(alpha / 2)
    return math.erfc(z / math.sqrt(2 * share))


def _pocock(share: float, alpha: float) -> float:
    return alpha * math.log1p((math.e - 1) * share)


SPENDING = {"obrien_fleming": _obrien_fleming, "pocock": _pocock}
"""The spending functions of Lan and DeMets (1983), by the share of the last look's rows."""
DEFAULT_SPENDING = "obrien_fleming"
OWN = "own"
SPENDING_NAMES = {"obrien_fleming": "O'Brien–Fleming", "pocock": "Pocock", OWN: "your own"}


@dataclass(frozen=True)
class Looks:
    """A sequential test's schedule."""

    rows: tuple[int, ...]
    """The number of rows at each look."""
    spent: tuple[float, ...]
    """The chance of a false rejection by each look. The last is the test's level."""
    spending: str
    """A key of `SPENDING_NAMES`."""

    @classmethod
    def checked(cls, looks: Any, spending: Any, alpha: Any, planned: int | None) -> Looks:
        """From the options as a user gives them. `planned` is the size that a count or shares refer to."""
        rows = _look_rows(looks, planned)
        alpha = fraction(alpha, "alpha")
        shares = [row / rows[-1] for row in rows]
        if isinstance(spending, str):
            name = _spending_name(spending)
            spent_earlier = [SPENDING[name](share, alpha) for share in shares[:-1]]
        else:
            name = OWN
            spent_earlier = _own_spending(spending, shares, alpha)[:-1]
        return cls(rows, (*spent_earlier, alpha), name)

    @property
    def alpha(self) -> float:
        return self.spent[-1]

    def allowances(self, copies: int, alternative: str) -> list[int]:
        """How many of the B + 1 assignments may have been removed from each tail, by each look."""
        tails = tail_count(alternative)
        return [math.floor(spent / tails * (copies + 1) + _ROUNDING) for spent in self.spent]

    def too_few(self, copies: int, alternative: str) -> str | None:
        """A caution, if no look at all could reject."""
        if self.allowances(copies, alternative)[-1]:
            return None
        return f"{copies:,} copies can't reject at the level {self.alpha:g}. Raise n_resamples."

    def notes(self, copies: int, alternative: str) -> list[str]:
        """A note on any looks that are meant to spend something, but that so few copies leave nothing."""
        own_errors = np.diff(self.spent, prepend=0)
        own_allowances = np.diff(self.allowances(copies, alternative), prepend=0)
        is_idle = own_allowances == 0
        if self.spending == OWN:  # a user may give a look nothing on purpose
            is_idle &= own_errors > 0
        if not is_idle.any():
            return []

        idle_rows = list(itertools.compress(self.rows, is_idle))
        if len(idle_rows) == 1:
            finding = f"the look at {in_words(idle_rows)} rows has nothing to spend: its"
        else:
            finding = f"the looks at {in_words(idle_rows)} rows have nothing to spend: the least"
        least = float(own_errors[is_idle].min())
        return [
            f"With {copies:,} copies, {finding} share of the error is {least:.2g}. "
            f"{_advice_on_copies(least, alternative)} What a look doesn't spend is kept for the next."
        ]


def _advice_on_copies(error: float, alternative: str) -> str:
    """How many copies would let a look with this share of the error remove one from each tail."""
    tails = tail_count(alternative)
    if error * MOST_COPIES <= tails:
        return "No feasible number would. Look later, or spend more early."
    assignments = math.ceil(tails / error - _ROUNDING)
    return f"n_resamples={assignments - 1} would do."


def in_words(rows: Sequence[int]) -> str:
    """Numbers of rows as a list in a sentence. A long one loses those before its last."""
    texts = [f"{row:,}" for row in rows]
    if len(texts) > _MOST_ROWS_IN_WORDS:
        texts = [*texts[: _MOST_ROWS_IN_WORDS - 2], "…", texts[-1]]
    return joined(texts)


def as_shares(looks: Any) -> list[float]:
    """A user's `looks=`, as shares of the last look's rows."""
    listed, _ = _listed_looks(looks)
    return [look / listed[-1] for look in listed]


def _look_rows(looks: Any, planned: int | None) -> tuple[int, ...]:
    """A user's `looks=`, as the number of rows at each."""
    listed, are_shares = _listed_looks(looks)
    if not are_shares:
        return tuple(listed)
    if planned is None:
        raise ArtError(
            "A count of looks, or shares, need the planned size. Declare n in the design, or give the rows "
            "at each look, such as [100, 200, 300]."
        )
    rows = [math.floor(share * planned + 0.5) for share in listed]  # halves round up
    if rows[0] == 0 or len(set(rows)) < len(rows):
        raise ArtError(f"{planned:,} rows are too few for {len(rows)} such looks. Take fewer, or more rows.")
    return tuple(rows)


def _listed_looks(looks: Any) -> tuple[list[Any], bool]:
    """A user's `looks=` as a rising list, and whether that holds shares of n in place of rows."""
    if isinstance(looks, numbers.Real):
        return _even_shares(looks), True

    forms = (
        "Give the rows at each look, such as [100, 200, 300]; their shares of n; or a count of even looks."
    )
    listed = _checked_numbers(looks, "looks", forms)
    if len(listed) > _MOST_LOOKS:
        raise ArtError(f"There can be at most {_MOST_LOOKS:,} looks. For more, {USE_ANYTIME}.")
    for earlier, later in itertools.pairwise(listed):
        if later <= earlier:
            raise ArtError(
                f"looks must be increasing, but {later} follows {earlier}. Each counts all rows so far, "
                "such as [100, 200, 300]."
            )
    if listed[0] > 0 and listed[-1] <= 1:
        return listed, True
    return [whole_number(row, "Each look's number of rows") for row in listed], False


def _even_shares(given_count: Any) -> list[float]:
    count = whole_number(given_count, "A count of looks")
    if count > _MOST_COUNTED_LOOKS:
        raise ArtError(
            f"looks={count} would be a count of looks, which can be at most {_MOST_COUNTED_LOOKS}. For one "
            f"look at {count:,} rows, give it in a list."
        )
    return [number / count for number in range(1, count + 1)]


def _checked_numbers(given: Any, name: str, advice: str) -> list[float]:
    """The option `name` as a list of Python numbers. One that is too long is cut just past the limit."""
    values = []
    if _is_sequence(given):
        values = list(itertools.islice(given, _MOST_LOOKS + 1))  # a range may be of any length
    if not values or not all(_is_finite_number(value) for value in values):
        raise ArtError(f"{name} can't be {given!r:.80}. {advice}")
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def _is_sequence(given: Any) -> bool:
    if isinstance(given, str | bytes | dict | set):
        return False
    is_scalar_array = getattr(given, "shape", None) == ()
    return hasattr(given, "__iter__") and not is_scalar_array


def _is_finite_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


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


def _own_spending(spending: Any, shares: list[float], alpha: float) -> list[float]:
    """The error spent by each look, from a user's numbers or function."""
    advice = (
        f"Give the error spent by each look, in all: it never falls, and ends at alpha ({alpha:g}), or at 1 "
        "if it is a share of that. A function gets the share of the rows, and returns one such number."
    )
    if callable(spending):
        try:
            spending = [np.asarray(spending(share)).item() for share in shares]
        except (ArithmeticError, TypeError, ValueError) as error:
            raise ArtError(f"The spending function failed: {error}. {advice}") from error
    elif isinstance(spending, numbers.Real):
        spending = [spending]
    spent = _checked_numbers(spending, "spending", advice)
    if len(spent) != len(shares):
        raise ArtError(f"spending has {len(spent)} numbers for {len(shares)} looks. {advice}")

    are_shares_of_alpha = math.isclose(spent[-1], 1, rel_tol=_SPENDING_TOLERANCE)
    scale = alpha if are_shares_of_alpha else 1.0
    ends_at_alpha = math.isclose(spent[-1] * scale, alpha, rel_tol=_SPENDING_TOLERANCE)
    ever_falls = (np.diff(spent, prepend=0) < 0).any()
    if ever_falls or not ends_at_alpha:
        raise ArtError(f"spending can't be {listing(spent)}. {advice}")
    return [min(float(value * scale), alpha) for value in spent]
