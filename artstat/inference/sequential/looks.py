"""When a sequential test looks, and how much of its error it may have spent by each look."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from artstat.data.clock import Clock
from artstat.errors import ArtError, DataError, fraction
from artstat.inference.null import tail_count
from artstat.inference.sequential.look_points import ROWS, TIME, LookPoint, at_in_words, checked_points
from artstat.inference.sequential.spending import OWN, Spending
from artstat.study.resamples import MOST_COPIES

_ROUNDING = 1e-9
"""A count that should be whole, such as 0.29 × 100, may be computed a little off."""


@dataclass(frozen=True)
class Looks:
    """A sequential test's schedule."""

    at: tuple[LookPoint, ...]
    """Each look's number of rows or of events, or its time. A date is ISO text."""
    spent: tuple[float, ...]
    """The chance of a false rejection by each look. The last is the test's level."""
    spending: str
    """A key of `SPENDING_NAMES`."""
    clock: str = ROWS
    """What `at` counts: one of `CLOCKS`."""
    futility: tuple[float | None, ...] = ()
    """For each look but the last, the p-value above which the test gives up. Empty if it never does."""
    by_time: Spending | None = field(default=None, compare=False)
    """If error is spent by the share of the time, how. `spent` is then a stand-in until `on_clock`."""
    by_outcomes: Spending | None = field(default=None, compare=False)
    """If a look by rows spends less when some of their outcomes are late, how. See `on_arrivals`."""

    @classmethod
    def checked(
        cls,
        looks: Any,
        spending: Any,
        alpha: Any,
        planned: int | None,
        *,
        is_one_sided: bool,
        clock: Any = None,
        futility: Any = None,
    ) -> Looks:
        """From the options as a user gives them. `planned` is the design's n, if it has one."""
        clock, at = checked_points(looks, clock, planned)
        rule = Spending.checked(spending, fraction(alpha, "alpha"), is_one_sided)
        # Interim looks alone would spend all the error before the end, unless the user's own list says to.
        if clock == ROWS and planned is not None and float(at[-1]) < planned and rule.n_listed != len(at):
            at = (*at, planned)
        limits = _checked_futility(futility, len(at))
        if clock != TIME:
            shares = [float(count) / float(at[-1]) for count in at]
            by_outcomes = rule if clock == ROWS and rule.name != OWN else None
            return cls(at, rule.by_look(shares), rule.name, clock, limits, by_outcomes=by_outcomes)
        even_shares = [number / len(at) for number in range(1, len(at) + 1)]
        by_time = rule if rule.n_listed is None else None
        return cls(at, rule.by_look(even_shares), rule.name, clock, limits, by_time)

    def on_clock(self, clock: Clock) -> Looks:
        """The looks of a log that has begun. Shares of the time are counted from its first entry."""
        if self.clock != TIME:
            return self
        elapsed = [clock.time_of(moment) - clock.entries[0] for moment in self.at]
        if elapsed[0] <= 0:
            raise DataError(
                f"The first look, at {self.in_words(self.at[:1])}, isn't after the first row's entry "
                f"({clock.moment_at(clock.entries[0])}). Give looks= on the clock of {clock.variable.name!r}."
            )
        if self.by_time is None:
            return self
        return replace(self, spent=self.by_time.by_look([time / elapsed[-1] for time in elapsed]))

    def on_arrivals(self, n_arrived: Mapping[int, int]) -> Looks:
        """The looks of a log in which so many outcomes had come, by the number of each new interim look.

        A look's information is its outcomes, and not its rows. Arrivals are the same in every copy.
        """
        if self.by_outcomes is None:
            return self
        spent = list(self.spent)
        for number, count in n_arrived.items():
            own = self.by_outcomes.by_look([count / int(self.at[-1]), 1.0])[0] if count else 0.0
            spent[number] = max([own, *spent[:number]])
        return replace(self, spent=tuple(spent))

    @property
    def alpha(self) -> float:
        return self.spent[-1]

    @property
    def last_rows(self) -> int | None:
        """The rows at the last look, if they are known beforehand."""
        return int(self.at[-1]) if self.clock == ROWS else None

    def in_words(self, points: Sequence[LookPoint]) -> str:
        """Some of the looks, as in "100 and 200 rows"."""
        return at_in_words(points, self.clock)

    def have_ended(self, taken: Sequence[Any]) -> bool:
        """Whether the test is over, after these `Look`s."""
        return len(taken) == len(self.at) or any(look.stops for look in taken)

    def futility_at(self, number: int) -> float | None:
        return self.futility[number] if number < len(self.futility) else None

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

        idle = list(itertools.compress(self.at, is_idle))
        if len(idle) == 1:
            finding = f"the look at {self.in_words(idle)} has nothing to spend: its"
        else:
            finding = f"the looks at {self.in_words(idle)} have nothing to spend: the least"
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


def _checked_futility(given: Any, n_looks: int) -> tuple[float | None, ...]:
    """One number is for every look but the last. A list may have an entry for that, which ends anyway."""
    if given is None:
        return ()
    n_interim = n_looks - 1
    if not n_interim:
        raise ArtError("futility= is for the looks before the last, and there is only one look.")
    limits = list(given) if np.ndim(given) == 1 else [given] * n_interim
    if len(limits) not in (n_interim, n_looks):
        raise ArtError(
            f"futility has {len(limits)} numbers for {n_looks} looks. Give a p-value for each look before "
            "the last, or None for one that shouldn't give up."
        )
    return tuple(_checked_limit(limit) for limit in limits)[:n_interim]


def _checked_limit(limit: Any) -> float | None:
    is_blank = limit is None or (isinstance(limit, float) and math.isnan(limit))
    if is_blank or (not isinstance(limit, bool) and limit == 1):
        return None
    return fraction(limit, "Each p-value in futility")
