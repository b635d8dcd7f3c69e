"""Which lines count in a comparison: a level has no mean over rows that couldn't have had it."""

from collections.abc import Sequence

import numpy as np

from artstat.errors import DataError
from artstat.estimation.chances import Side
from artstat.estimation.fitted import FittedLines
from artstat.estimation.policy_rules import PolicyRule
from artstat.estimation.positivity import FAINT, open_periods

_MOST_MISSED_DRAWS = 20  # at its usual share, a level that expects so many is missed twice in a billion


def open_to_levels(fitted: FittedLines, is_open: np.ndarray, levels: Sequence[int]) -> np.ndarray:
    """Which lines count, of those that were open to all these levels."""
    layout = fitted.layout
    timeline = layout.timeline
    if is_open.all() or fitted.target.allocation.may_lack_levels or not timeline.reads_rows:
        return is_open
    shut = []
    is_faint = ~is_open
    for side in map(layout.chances.side, levels):
        if not side.is_open.all():
            shut.append(side.level)
            is_faint |= _is_faint(side, timeline.n_levels)
    period = layout.period[layout.chances.cell]
    draws = np.bincount(period, timeline.draws)
    closed = np.bincount(period, timeline.draws * ~is_open)
    faint = np.bincount(period, timeline.draws * is_faint)
    return is_open & open_periods(draws, closed, faint, fitted.target.named(shut))[period]


def open_to_policy(fitted: FittedLines, rule: PolicyRule, is_subgroup: bool) -> np.ndarray:
    """A level may be closed to all rows for a time, which then doesn't count. Any other pick that had no
    chance is refused, since to leave out just its rows would value another policy.

    A subgroup may be left with no lines at all.
    """
    is_open = np.ones(len(fitted.level), dtype=bool)
    for level in rule.shares:
        side = fitted.layout.chances.side(level)
        is_picked = np.broadcast_to(np.greater(rule.share(level), 0), len(is_open))
        had_no_chance = is_picked & ~side.is_open
        if fitted.layout.chances.own_only and _was_never_given(fitted, side, is_picked, is_subgroup):
            raise _no_chance(fitted, rule, level, is_picked)
        if not had_no_chance.any():
            continue
        in_closed_time = _in_closed_time(fitted, side)
        is_open &= ~in_closed_time
        if (had_no_chance & ~in_closed_time).any():
            raise _no_chance(fitted, rule, level, had_no_chance & ~in_closed_time)
        if not is_open.any() and not is_subgroup:
            raise _no_chance(fitted, rule, level, had_no_chance)
    return is_open


def _in_closed_time(fitted: FittedLines, side: Side) -> np.ndarray:
    """Whether each line's period was closed to the level, or had all but given it up.

    So is a stretch of small periods in which it opens or closes.
    """
    timeline = fitted.layout.timeline
    has_closed_lines = np.bincount(timeline.period, ~side.is_open) > 0
    has_fair_chances = np.bincount(timeline.period, ~_is_faint(side, timeline.n_levels)) > 0
    is_closed = has_closed_lines & ~has_fair_chances
    has_closed_neighbour = np.append(is_closed[1:], False) | np.append(False, is_closed[:-1])
    return (is_closed | (has_closed_lines & has_closed_neighbour & timeline.is_joined))[timeline.period]


def _is_faint(side: Side, n_levels: int) -> np.ndarray:
    """Whether each line had next to no chance of the level. That may be rounded to 0 now and then."""
    return ~side.is_open | (side.square > n_levels / FAINT)


def _was_never_given(fitted: FittedLines, side: Side, is_picked: np.ndarray, is_subgroup: bool) -> bool:
    """With only each row's own probability, that is the sign that the picked rows had no chance."""
    count = fitted.lines.count
    had_level = side.inverse > 0
    if not had_level.any():
        return not is_subgroup
    expected = (count @ is_picked) * (count @ had_level) / count.sum()
    return expected >= _MOST_MISSED_DRAWS and not (had_level & is_picked).any()


def _no_chance(fitted: FittedLines, rule: PolicyRule, level: int, at_fault: np.ndarray) -> DataError:
    target = fitted.target
    row = int(fitted.lines.example[at_fault].min()) % target.log.n_rows
    cause = ", which had no chance of it, so"
    if target.allocation.probabilities is None or fitted.layout.chances.own_only:
        cause = ". No row like it had that level, and they may have had no chance of it, so"
    return DataError(
        f"The policy {rule.name!r} gives {target.named([level])} to {target.log.where(row)}{cause} the log "
        "can't show what the policy would do. Change it for such rows, or leave them out with subset=."
    )
