"""Comparing a log's columns with the design's probabilities, to find propensities under any name or form."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from artstat.data.log import Log
from artstat.engine.trace import RowLaws
from artstat.study.derived_columns import FEWEST_VALUES

_ROUNDED = 0.006
"""A probability with two decimals is within 0.005 of the true one."""
_ESTIMATED = 0.1
"""The largest standard error of a probability that was estimated from 25 draws."""
_LEAST_RANGE = 0.04
"""A probability must move by several times the rounding, or any constant near it would match."""
_LOOSELY = 0.5
"""The share of a probability's variance that a column may leave unexplained, and still track it."""
_CLOSELY = 0.15
"""The same for a transformed column and any level: some form of any trend is near some level's chance."""
_DIGITS_OF_EVIDENCE = 8
"""Over n rows, that share must also be under 10^(−8 / n), since few rows can be close by chance."""


class _TracedChances(NamedTuple):
    """The design's probabilities at the traced rows. A pair's profiles also count singly."""

    own: np.ndarray
    """Of each row's own value, and then of each of its profiles: (1 or 3, rows)."""
    by_level: np.ndarray
    """Of every level: (levels, rows). It has no levels for a density, or where they weren't logged."""


@np.errstate(all="ignore")
def tracking(trace: RowLaws, log: Log, columns: dict[str, np.ndarray], of_any_level: bool) -> list[str]:
    """The columns that track each row's probability of its own value or, if asked, of some level."""
    chances = _traced_chances(trace, log)
    # Where the chances never change, nobody estimates them, and any strong effect would look like them.
    unexplained = _LOOSELY if _may_change(chances.by_level) else 0.0
    found = []
    for name, column in columns.items():
        values = column[trace.rows]
        tracks_own = _tracks_own_chance(values, chances.own, unexplained)
        if tracks_own or (of_any_level and _tracks_some_level(values, chances.by_level)):
            found.append(name)
    return found


@np.errstate(all="ignore")
def first_difference(trace: RowLaws, log: Log, column: str) -> int | None:
    """A row whose logged propensity is not the design's, if there is no noise to explain that."""
    expected = _traced_chances(trace, log).own[0]
    logged = log.numbers(column)[trace.rows]
    # A density can be far above 1, and is then compared relatively.
    differs = np.abs(logged - expected) > _ESTIMATED * np.maximum(expected, 1)
    is_noisy = trace.parameters.shape[2] > 1
    if is_noisy or not differs.any():
        return None
    return int(trace.rows[differs.argmax()])


def _traced_chances(trace: RowLaws, log: Log) -> _TracedChances:
    variable = trace.law.variable
    values = log.assigned(variable.name)[trace.rows]
    n_rows = len(values)
    no_levels = np.empty((0, n_rows))
    if not variable.levels:
        distribution = trace.law.distribution(slice(0, n_rows), list(trace.parameters))
        densities = np.exp(distribution.log_probability(values[:, None])).mean(axis=1)
        return _TracedChances(densities[None], no_levels)
    if trace.law.has_only_own_probability:
        logged = trace.law.logged_probabilities(log)[values, trace.rows]
        return _TracedChances(logged[None], no_levels)

    margins = trace.law.with_margins(trace.parameters.mean(axis=2), values)
    own = [law[own_codes, np.arange(n_rows)] for law, own_codes in margins]
    return _TracedChances(np.stack(own), np.concatenate([law for law, _ in margins]))


def _may_change(by_level: np.ndarray) -> bool:
    """Whether some level's chance differs between rows, or none is known."""
    if not len(by_level):
        return True
    return bool((np.fmax.reduce(by_level, axis=1) > np.fmin.reduce(by_level, axis=1)).any())


def _tracks_own_chance(values: np.ndarray, own: np.ndarray, unexplained: float) -> bool:
    return any(_tracks(form, own, unexplained) for form in _forms_of_own_chance(values, own))


def _forms_of_own_chance(values: np.ndarray, own: np.ndarray) -> Iterator[np.ndarray]:
    """The probability that the values would give, by each usual way of logging one."""
    sizes = np.abs(values)  # weights may be signed by arm
    inverses = 1 / sizes  # a weight of 0 outside an arm gives infinity, which is passed over
    yield sizes
    yield inverses
    yield np.exp(-sizes)  # from a logarithm
    yield 1 - values
    # Weights may be scaled, as to a mean of 1. The scale is tried for the whole value and for one profile.
    for form in (sizes, inverses):
        for chances in own[:2]:
            is_known = np.isfinite(form + chances)
            yield form * float(chances[is_known].sum() / form[is_known].sum())


def _tracks_some_level(values: np.ndarray, by_level: np.ndarray) -> bool:
    if _tracks(values, by_level, _LOOSELY) or _tracks(1 - values, by_level, _LOOSELY):
        return True
    forms = (
        values / 100,  # from a percentage
        1 / values,  # from a weight
        np.exp(values),  # from a logarithm
        values / (1 + values),  # from odds
        1 / (1 + np.exp(-values)),  # from log odds
    )
    return any(_tracks(form, by_level, _CLOSELY) for form in forms)


def _tracks(form: np.ndarray, candidates: np.ndarray, unexplained: float) -> bool:
    """Whether `form` is one of the `candidates`, which are (probabilities, rows), rounded or estimated.

    An estimate must be near it, and leave less than the share `unexplained` of its variance.
    """
    is_known = np.isfinite(form) & np.isfinite(candidates).all(axis=0)
    count = int(is_known.sum())
    if count < FEWEST_VALUES or not len(candidates):
        return False
    form = form[is_known]
    candidates = candidates[:, is_known]
    is_far = np.abs(form.mean() - candidates.mean(axis=1)) > _ESTIMATED
    if np.ptp(form) == 0 or is_far.all():
        return False

    squared_errors = ((candidates - form) ** 2).mean(axis=1)
    most_unexplained = min(unexplained, 10 ** (-_DIGITS_OF_EVIDENCE / count)) * candidates.var(axis=1)
    is_estimate = (squared_errors <= _ESTIMATED**2) & (squared_errors < most_unexplained)
    is_rounding = (squared_errors <= _ROUNDED**2) & (np.ptp(candidates, axis=1) > _LEAST_RANGE)
    return bool((is_estimate | is_rounding).any())
