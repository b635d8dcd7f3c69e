"""Where a conjoint's tasks contradict the design that was made from their levels."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from artstat.conjoint.restrictions import Forbidden, Levels, Linked
from artstat.data.table import Table
from artstat.errors import DataError

FALSE_ALARMS = 0.001
"""The most that the chance of any warning can be, if the design is right."""
_MOST_SHOWN = 5

Codes = Mapping[str, np.ndarray]
"""By attribute: (side, task)."""


class _Count(NamedTuple):
    """How often each of some combinations occurred in `trials` independent draws."""

    names: tuple[str, ...]
    counts: np.ndarray
    chances: np.ndarray
    trials: int


def refuse_forbidden(table: Table, restrictions: list[Forbidden], levels: Levels, codes: Codes) -> None:
    for one in restrictions:
        if (shown := np.logical_and.reduce([mask[codes[name]] for name, mask in one.items()])).any():
            task, side = np.argwhere(shown.T)[0]
            profile = " with ".join(f"{name} {levels[name][codes[name][side, task]]!r}" for name in one)
            raise DataError(
                f"A restriction forbids {profile}, but {shown.sum():,} profiles break it, first in "
                f"{table.where(int(task))}. A restriction lists the levels that never occur together."
            )


def contradictions(groups: list[Linked], codes: Codes) -> Iterator[str]:
    """Each count has an exact binomial test, and they share `FALSE_ALARMS`."""
    levels = {name: own for group in groups for name, own in group.levels.items()}
    group_of = {name: group for group in groups for name in group.levels}

    def counted(names: tuple[str, ...], columns: list[np.ndarray], chances: np.ndarray) -> _Count:
        cells = np.ravel_multi_index(columns, chances.shape).ravel()
        return _Count(
            names, np.bincount(cells, minlength=chances.size).reshape(chances.shape), chances, len(cells)
        )

    shares = {name: group_of[name].chances(name) for name in levels}
    singles = [counted((name,), [codes[name]], shares[name]) for name in levels]
    across = [counted((name, name), list(codes[name]), np.outer(*[shares[name]] * 2)) for name in levels]
    within = []
    for a, b in itertools.combinations(levels, 2):
        joint = group_of[a].chances(a, b) if b in group_of[a].levels else np.outer(shares[a], shares[b])
        within.append(counted((a, b), [codes[a], codes[b]], joint))
    limit = FALSE_ALARMS / sum(one.chances.size for one in (*singles, *across, *within))
    findings, uneven = [], set[str]()
    for one in (*singles, *across, *within):
        is_odd = _pvalues(one) < limit
        if (never := is_odd & (one.counts == 0)).any() and len(one.names) > 1:
            findings.append((0, _never(one, never, levels)))
        elif is_odd.any() and uneven.isdisjoint(one.names):  # uneven shares make all their pairs uneven
            findings.append((1, _uneven(one, levels, len(group_of[one.names[0]].levels) > 1)))
            uneven.update(one.names * (len(one.names) == 1))
    findings.sort(key=lambda finding: finding[0])
    yield from (
        f"The data contradict the design, so results may be wrong. {x}" for _, x in findings[:_MOST_SHOWN]
    )
    if len(findings) > _MOST_SHOWN:
        yield f"The data contradict the design in {len(findings) - _MOST_SHOWN} more ways."
    for name in (name for name, own in levels.items() if len(own) == 1):
        yield f"{name!r} has the one level {levels[name][0]!r}, so nothing can be learnt about it."


def _pvalues(one: _Count) -> np.ndarray:
    from scipy.special import bdtr, bdtrc

    chances = one.chances.clip(0, 1)
    return 2 * np.minimum(bdtr(one.counts, one.trials, chances), bdtrc(one.counts - 1, one.trials, chances))


def _named(one: _Count, cell: tuple[int, ...], levels: Levels) -> str:
    parts = [f"{name} {levels[name][code]!r}" for name, code in zip(one.names, cell, strict=True)]
    return (" against " if len(set(one.names)) < len(parts) else " with ").join(parts)


def _never(one: _Count, never: np.ndarray, levels: Levels) -> str:
    cell, more = tuple(np.argwhere(never)[0]), int(never.sum()) - 1
    fix = (
        "Declare its pairs' weights, as in weights=pairs(1, 1, same=0)."
        if one.names[0] == one.names[1]
        else "If the survey forbade that, say so in restrictions=."
    )
    return (
        f"{_named(one, cell, levels)} never occurs, where {one.trials * one.chances[cell]:,.0f} were expected"
        f"{f' (nor do {more} more of their pairs)' * (more > 0)}. {fix}"
    )


def _uneven(one: _Count, levels: Levels, is_restricted: bool) -> str:
    cell = np.unravel_index(_pvalues(one).argmin(), one.counts.shape)
    fix = (
        "If the survey drew only some attributes again when a profile was forbidden, name them in redraw=."
        if is_restricted
        else "Look for a misspelt level, a restriction or an unnamed outcome, or declare the weights."
    )
    return (
        f"{_named(one, tuple(map(int, cell)), levels)} occurs {one.counts[cell]:,} times, where "
        f"{one.trials * one.chances[cell]:,.0f} were expected. {fix}"
    )
