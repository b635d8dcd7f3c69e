"""Mean survival up to a horizon, as an outcome for the table of scores. docs/method/survival.md has more.

Each row's outcome is its pseudo-value in its own level's curve. Where shares change over time, so does
follow-up, and each stretch of entry is weighted by its own chance of being censored. A pseudo-value then
stands for the row's own survival, whenever it entered, and the scores can weigh the times as for any outcome.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from artstat.data.classes import members, renumbered, row_classes
from artstat.errors import DataError
from artstat.estimation.entry_periods import periods_of_entry
from artstat.estimation.subgroups import Subgroups
from artstat.estimation.target import Target
from artstat.estimation.weights import stretches
from artstat.model_frame.curves import Cohort, Curve, pseudo_values
from artstat.model_frame.survival import Survival

_NEARLY_AS_LONG = 0.5  # of the best stretch's chance of being followed to the horizon; it doubles a weight
# A large stretch counts with a smaller chance too, as long as its curve rests on enough rows to the end.
_LEAST_CHANCE = 0.1
_FEWEST_FOLLOWED = 10
_NEARLY_NONE = 0.1  # a curve that is so low before its last event leaves little to guess beyond it


class RestrictedTimes(NamedTuple):
    values: np.ndarray
    """Each row's pseudo-value, or NaN."""
    used: np.ndarray
    """The rows whose stretch of entry reaches the horizon."""


def restricted_times(
    survival: Survival,
    used: np.ndarray,
    weights: np.ndarray | None,
    targets: Sequence[Target],
    subgroups: Subgroups,
) -> RestrictedTimes:
    """Each combination of a subgroup, a stratum and the targets' levels has its own curve."""
    horizon = survival.horizon
    assert horizon is not None
    stretch = _stretch_of_rows(targets, used)
    censoring = _censoring_by_stretch(survival, stretch, used, horizon)
    used = used & np.isin(stretch, list(censoring))
    rows = np.flatnonzero(used)
    keys = [subgroups.numbers, *(target.level for target in targets)]
    if survival.strata is not None:
        keys.append(survival.strata)

    values = np.full(len(used), np.nan)
    for places in members(row_classes([key[rows] for key in keys], len(rows))[0]):
        own = rows[places]
        if not _is_known_to_horizon(survival, own, rows, horizon):
            raise _too_short(survival, own, targets, subgroups)
        cohorts = [Cohort(part, censoring[stretch[own[part[0]]]]) for part in members(stretch[own])]
        own_weights = np.ones(len(own)) if weights is None else weights[own]
        values[own] = pseudo_values(survival.times[own], survival.events[own], own_weights, horizon, cohorts)
    return RestrictedTimes(values, used)


def _stretch_of_rows(targets: Sequence[Target], used: np.ndarray) -> np.ndarray:
    """By the periods of the target that has the most. A row that isn't used has -1."""
    target = max(targets, key=lambda one: len(one.allocation.starts))
    allocation = target.allocation
    _, period = renumbered(allocation.period[allocation.cell[used]])
    period = periods_of_entry(target, np.flatnonzero(used), period, np.ones(len(period)))
    stretch = np.full(len(used), -1)
    stretch[used] = stretches(np.bincount(period))[period]
    return stretch


def _censoring_by_stretch(
    survival: Survival, stretch: np.ndarray, used: np.ndarray, horizon: float
) -> dict[int, Curve | None]:
    """For the stretches that were followed for long enough. A single one needs no curve."""
    rows = np.flatnonzero(used)
    parts = [rows[places] for places in members(stretch[rows])]
    if len(parts) == 1:
        return {0: None}
    curves = [Curve.of_censoring(survival.times[part], survival.events[part]) for part in parts]
    chances = np.array([curve.just_before(horizon) for curve in curves])
    sizes = np.array([len(part) for part in parts])
    is_ample = (chances >= _LEAST_CHANCE) & (chances * sizes >= _FEWEST_FOLLOWED)
    reaches = is_ample | (chances >= _NEARLY_AS_LONG * chances.max())
    return {number: curve for number, curve in enumerate(curves) if reaches[number]}


def _is_known_to_horizon(survival: Survival, own: np.ndarray, everyone: np.ndarray, horizon: float) -> bool:
    """Whether one of these rows was followed to the horizon, or their curve has come down to 0 before it.

    A curve also comes down to 0 if the last row in it just happens to end in an event. So that counts only if
    the curve was low already, or nobody was censored, or other rows show that follow-up went on.
    """
    times = survival.times[own]
    events = survival.events[own]
    if times.max() >= horizon:
        return True
    if not events[times == times.max()].all():
        return False
    last_height = Curve.of(times, events, np.ones(len(own))).just_before(times.max())
    return bool(last_height <= _NEARLY_NONE or events.all() or survival.times[everyone].max() >= horizon)


def _too_short(
    survival: Survival, own: np.ndarray, targets: Sequence[Target], subgroups: Subgroups
) -> DataError:
    example = own[0]
    who = " and ".join(target.named([target.level[example]]) for target in targets)
    fix = "Take a shorter horizon, or wait for more follow-up"
    if len(subgroups.values) > 1:
        who += f" in the subgroup {', '.join(map(str, subgroups.values[subgroups.numbers[example]]))}"
    if survival.strata is not None:
        who += f" in the stratum of {targets[0].log.where(example)}"
        fix += ". With + C(...) in place of strata(...), the strata would share their curves"
    return DataError(
        f"No row with {who} was followed to the horizon of {survival.horizon:g}: the longest time is "
        f"{survival.times[own].max():g}. So mean survival up to the horizon is unknown. {fix}."
    )
