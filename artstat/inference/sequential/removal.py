"""Removing the most extreme of B + 1 assignments at each look. The first of them is the observed one.

All are treated alike, so under the null the observed one is removed no more often than any other.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from artstat.inference.sequential.looks import SIGNS, Looks


@dataclass(frozen=True)
class Scored:
    """All B + 1 at one look."""

    values: np.ndarray
    margins: np.ndarray
    """How near another value must be to tie with each."""
    outcomes: int
    """How many rows the statistic read. With none, the look is passed over."""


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


class _Field:
    """The assignments that are still in. `gone` counts those removed from each tail."""

    def __init__(self, size: int, signs: tuple[int, ...], gone: int) -> None:
        self.is_in, self.gone = np.ones(size, dtype=bool), dict.fromkeys(signs, gone)

    def look(self, rows: int, scored: Scored, quota: int, afresh: bool) -> Look:
        inside, digest = np.flatnonzero(self.is_in), hashlib.sha256()
        boundaries, places = [], []
        for sign, gone in self.gone.items():
            values, margins = sign * scored.values[inside], scored.margins[inside]
            # Ties count against each other, so those that tie at the cut all stay in.
            as_extreme = len(values) - np.sort(values).searchsorted(values - margins)
            removed = inside[gone + as_extreme <= quota]
            self.is_in[removed], self.gone[sign] = False, gone + len(removed)
            places.append(gone + int(as_extreme[0]))
            can_go = quota - gone if scored.outcomes else 0
            boundaries.append(sign * (float(np.sort(values[1:])[-can_go]) if can_go > 0 else math.inf))
            digest.update(as_extreme.astype("<i8").tobytes())
        return Look(
            rows=rows,
            outcomes=scored.outcomes,
            statistic=float(scored.values[0]) if scored.outcomes else math.nan,
            boundaries=tuple(boundaries),
            rejected=not self.is_in[0],
            pvalue=min(1.0, len(places) * min(places) / len(self.is_in)),
            ranks=digest.hexdigest()[:32],
            afresh=afresh,
        )


def judged(
    scores: Sequence[Scored], looks: Looks, alternative: str, recorded: Sequence[Look] = ()
) -> list[Look]:
    """The looks that have `scores`, up to a rejection. Those already `recorded` stand.

    If the scores aren't those that they were taken on, it is unknown which copies they removed. Then all
    come in afresh, and the earlier looks are charged all that they were allowed.
    """
    size, signs = len(scores[0].values), SIGNS[alternative]
    quotas, found = looks.quotas(size - 1, alternative), list(recorded)

    def fresh(start: int) -> _Field:
        return _Field(size, signs, quotas[start - 1] if start else 0)

    start = max((k for k, look in enumerate(found) if look.afresh), default=0)
    field = fresh(start)
    changed = any(
        field.look(looks.rows[k], scores[k], quotas[k], False).ranks != found[k].ranks or not field.is_in[0]
        for k in range(start, len(found))
    )
    field = fresh(len(found)) if changed else field
    for k in range(len(found), len(scores)):
        if found and found[-1].rejected:
            break
        found.append(field.look(looks.rows[k], scores[k], quotas[k], changed and k == len(recorded)))
    return found
