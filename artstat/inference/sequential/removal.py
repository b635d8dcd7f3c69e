"""Removing the most extreme of B + 1 assignments at each look. The first of them is the observed one.

All are treated alike, so under the null the observed one is removed no more often than any other.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.inference.sequential.looks import Looks

_SIGNS = {"greater": (1,), "less": (-1,), "two-sided": (1, -1)}
"""For each tail that is tested, the sign that makes it the upper one."""
_DIGEST_LENGTH = 32  # in hexadecimal digits. Experiment files hold digests, so it can't change


@dataclass(frozen=True)
class LookScores:
    """The statistics of all B + 1 assignments at one look."""

    values: np.ndarray
    margins: np.ndarray
    """How near another value must be to tie with each."""
    outcomes: int
    """How many rows the statistic read. With none, the look is passed over."""
    rows: int
    ends_early: bool = False
    """Whether it stands in for the last look, and so may spend all the error that is left."""

    @classmethod
    def passed_over(cls, n_assignments: int, rows: int) -> LookScores:
        """Those of a look that isn't scored. All tie, so it removes none."""
        zeros = np.zeros(n_assignments)
        return cls(values=zeros, margins=zeros, outcomes=0, rows=rows)


@dataclass(frozen=True)
class Look:
    """What one look found. Experiment files hold these fields."""

    rows: int
    outcomes: int
    statistic: float
    boundaries: tuple[float, ...]
    """For each tail, the value that the statistic had to be beyond."""
    rejected: bool
    pvalue: float
    """It means something only on rejection, or at the last look."""
    ranks: str
    """A digest of the order of all B + 1, which tells whether a later run has the same copies."""
    afresh: bool = False
    """Whether its copies are not those of the look before."""
    nominal_pvalue: float | None = None
    """That of a test which had only this look. It is for `futility=`."""
    futile: bool = False
    ends_early: bool = False
    """As in `LookScores`."""
    time: float | str | None = None
    """That of its cut, as a number or a date. None without a Time, or if it waited for follow-up."""
    events: int | None = None
    """How many it saw, if the outcome has events."""
    ahead: Any = None
    """The level that led."""

    @property
    def stops(self) -> bool:
        return self.rejected or self.futile or self.ends_early


class _Remaining:
    """The assignments that are still in, from the look with the number `first` on.

    All are in at the start. The looks before it are charged all that they were allowed to remove.
    """

    def __init__(self, scores: Sequence[LookScores], looks: Looks, alternative: str, first: int) -> None:
        n_assignments = len(scores[0].values)
        self._scores = scores
        self._looks = looks
        self._allowances = looks.allowances(n_assignments - 1, alternative)
        self._is_in = np.ones(n_assignments, dtype=bool)
        charged = self._allowances[first - 1] if first else 0
        self._removed_by_sign = dict.fromkeys(_SIGNS[alternative], charged)

    def look(self, number: int, afresh: bool = False) -> Look:
        """Take the next look: remove from each tail as many as its allowance still leaves."""
        scores = self._scores[number]
        allowance = self._allowances[-1 if scores.ends_early else number]
        inside = np.flatnonzero(self._is_in)
        digest = hashlib.sha256()
        boundaries = []
        observed_places = []
        for sign, removed_before in self._removed_by_sign.items():
            values = sign * scores.values[inside]
            as_extreme = _count_as_extreme(values, scores.margins[inside])
            # Ties count against each other, so those that tie at the cut all stay in.
            removed = inside[removed_before + as_extreme <= allowance]
            self._is_in[removed] = False
            self._removed_by_sign[sign] = removed_before + len(removed)

            removable = allowance - removed_before if scores.outcomes else 0
            boundaries.append(sign * _boundary(values[1:], removable))
            observed_places.append(removed_before + int(as_extreme[0]))
            digest.update(as_extreme.astype("<i8").tobytes())

        n_tails = len(observed_places)
        rejected = not self._is_in[0]
        nominal_pvalue = _nominal_pvalue(scores, list(self._removed_by_sign))
        limit = None if rejected or scores.ends_early else self._looks.futility_at(number)
        return Look(
            rows=scores.rows,
            outcomes=scores.outcomes,
            statistic=float(scores.values[0]) if scores.outcomes else math.nan,
            boundaries=tuple(boundaries),
            rejected=rejected,
            pvalue=min(1.0, n_tails * min(observed_places) / len(self._is_in)),
            ranks=digest.hexdigest()[:_DIGEST_LENGTH],
            afresh=afresh,
            nominal_pvalue=nominal_pvalue,
            futile=limit is not None and nominal_pvalue is not None and nominal_pvalue > limit,
            ends_early=scores.ends_early,
        )


def _nominal_pvalue(scores: LookScores, signs: list[int]) -> float | None:
    """None if all assignments tie, as before the first event: that is no reason to give up."""
    observed = scores.values[0]
    margin = scores.margins[0]
    as_extreme = {}
    for sign in (1, -1):
        n_as_extreme = np.count_nonzero(sign * scores.values >= sign * observed - margin)
        as_extreme[sign] = n_as_extreme / len(scores.values)
    if min(as_extreme.values()) == 1:
        return None
    return float(min(1.0, len(signs) * min(as_extreme[sign] for sign in signs)))


def _count_as_extreme(values: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """For each value, how many are at least as large, with itself and its ties."""
    order = values.argsort()  # a search is far quicker for values that come in order
    n_smaller = np.empty(len(values), dtype=np.intp)
    n_smaller[order] = values[order].searchsorted((values - margins)[order])
    return len(values) - n_smaller


def _boundary(copies: np.ndarray, removable: int) -> float:
    """The value that the observed statistic must exceed, to be among the `removable` largest."""
    if removable <= 0:
        return math.inf
    return float(np.sort(copies)[-removable])


def judged(
    scores: Sequence[LookScores], looks: Looks, alternative: str, recorded: Sequence[Look] = ()
) -> list[Look]:
    """The looks that have `scores`, up to one that stops the test. Those already `recorded` stand.

    If the scores aren't those that they were taken on, it is unknown which copies they removed. Then all
    come in afresh, and the earlier looks are charged all that they were allowed.
    """
    remaining = _after_recorded(scores, looks, alternative, recorded)
    afresh = remaining is None
    if remaining is None:
        remaining = _Remaining(scores, looks, alternative, first=len(recorded))

    taken = list(recorded)
    for number in range(len(recorded), len(scores)):
        if taken and taken[-1].stops:
            break
        taken.append(remaining.look(number, afresh))
        afresh = False
    return taken


def _after_recorded(
    scores: Sequence[LookScores], looks: Looks, alternative: str, recorded: Sequence[Look]
) -> _Remaining | None:
    """The assignments that the recorded looks left in. None if these scores don't repeat those looks."""
    fresh_starts = [number for number, look in enumerate(recorded) if look.afresh]
    first = max(fresh_starts, default=0)
    remaining = _Remaining(scores, looks, alternative, first)
    for number in range(first, len(recorded)):
        again = remaining.look(number)
        if again.ranks != recorded[number].ranks or again.rejected:
            return None
    return remaining
