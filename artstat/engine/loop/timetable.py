"""When rows enter and leave the summaries. That is the same in every copy, so it is worked out once."""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from artstat.compiler.nodes import Summary
from artstat.engine.schedule import Schedule


class Horizon(NamedTuple):
    """What decides the rows that a summary holds, and their weights."""

    outcomes: frozenset[str]
    window: int
    discount: float

    @classmethod
    def of(cls, summary: Summary) -> Horizon:
        return cls(summary.outcomes, summary.window, summary.discount)


class WindowMove(IntEnum):
    """How a window is brought up to a step. `intake.Windowed` describes each."""

    SLIDE = 0
    RESTACK = 1
    RETOTAL = 2


@dataclass(frozen=True)
class Timetable:
    """A horizon's rows. The loop reads each field as an array.

    Those by step have one more entry, for the log's end. Nothing is drawn there, so nothing arrives.
    """

    arrivals: np.ndarray
    """The rows in the order in which they become visible."""
    places: np.ndarray
    """Each row's place among the arrivals."""
    powers: np.ndarray
    """The weight of a row of each age."""
    fades: np.ndarray
    """The same, as the factor for so many new rows. `Recent` finds that by Python's power, not NumPy's."""
    fades_all: np.ndarray
    """By step, whether every group fades, and not only those that get a row."""
    n_seen: np.ndarray
    """By step, how many of the arrivals it sees."""
    newest: np.ndarray
    """By step, the highest row that it sees, or -1."""
    oldest: np.ndarray
    """By step, the lowest row of the window once that is full, and until then 0."""
    moves: np.ndarray
    """By step, its `WindowMove`."""
    stacked_at: np.ndarray
    """By step, the latest step so far whose move wasn't a slide, or 0."""

    @classmethod
    def of(cls, horizon: Horizon, schedule: Schedule, as_in_numpy: bool) -> Timetable:
        """To round `as_in_numpy`, each new row has a window added up afresh, or else every group fade."""
        n_rows = int(schedule.steps[-1])
        due = schedule.arrivals[horizon.outcomes]
        arrivals = np.arange(n_rows) if due.rows is None else due.rows
        n_seen = due.times.searchsorted(schedule.steps, "right")
        n_seen[-1] = n_seen[-2]
        n_new = np.diff(n_seen, prepend=0)
        is_as_in_numpy = (n_new > 0) & as_in_numpy

        places = newest = oldest = moves = stacked_at = np.zeros(0, dtype=np.int64)
        powers: np.ndarray = np.zeros(0)
        fades: np.ndarray = np.zeros(0)
        if horizon.window or horizon.discount < 1:
            places = np.argsort(arrivals)
            newest = np.append(-1, np.maximum.accumulate(arrivals))[n_seen]
        if horizon.discount < 1:
            powers = horizon.discount ** np.arange(n_rows + 1)
            fades = powers.copy()
            for count in np.unique(n_new).tolist():
                fades[count] = horizon.discount**count
        if horizon.window:
            oldest = _oldest_in_window(arrivals, horizon.window)[n_seen]
            if as_in_numpy:
                moves = np.where(is_as_in_numpy, WindowMove.RETOTAL, WindowMove.SLIDE)
            else:
                moves = _moves(horizon, arrivals, n_seen, newest, oldest)
            stacked_at = np.maximum.accumulate(np.where(moves == WindowMove.SLIDE, 0, np.arange(len(moves))))
        return cls(arrivals, places, powers, fades, is_as_in_numpy, n_seen, newest, oldest, moves, stacked_at)

    @property
    def longest_stack(self) -> int:
        """The most rows, visible or not, that a window spans when it is restacked."""
        spans = self.newest + 1 - self.oldest
        return int(spans[self.moves == WindowMove.RESTACK].max(initial=0))

    def reach(self, steps: np.ndarray) -> int:
        """The most rows by which any step looks back for a row's values."""
        if len(self.oldest):
            lowest_read = self.oldest[1:]
        else:
            arrived = np.append(self.arrivals[: self.n_seen[-1]], steps[-1])
            lowest_to_come = np.minimum.accumulate(arrived[::-1])[::-1]
            lowest_read = lowest_to_come[self.n_seen[:-1]]
        has_arrivals = np.diff(self.n_seen) > 0
        return int((steps[1:] - lowest_read)[has_arrivals].max(initial=0))


def type_of_field(name: str) -> type:
    return float if name in ("powers", "fades") else np.int64


def _oldest_in_window(arrivals: np.ndarray, window: int) -> np.ndarray:
    """After each number of arrivals, the lowest of the `window` highest rows, or 0 until one has left."""
    held = sorted(arrivals[:window].tolist())  # a heap
    oldest = [0] * (len(held) + 1)
    for row in arrivals[window:].tolist():
        heapq.heappushpop(held, row)
        oldest.append(held[0])
    return np.array(oldest)


def _moves(
    horizon: Horizon, arrivals: np.ndarray, n_seen: np.ndarray, newest: np.ndarray, oldest: np.ndarray
) -> np.ndarray:
    """Each step's move. It restacks if a row that isn't on the stack would have to leave.

    With a discount it does so too if a row is late, since that would change the ages of only some others.
    """
    moves = np.full(len(n_seen), WindowMove.SLIDE)
    changing = np.flatnonzero(np.diff(n_seen, prepend=0))
    if not len(changing):
        return moves
    firsts = n_seen[changing - 1]
    arrived = arrivals[: n_seen[-1]]
    is_late = np.minimum.reduceat(arrived, firsts) < newest[changing - 1]
    no_row = len(arrivals)
    # A row that is too old on arrival never enters, so it never has to leave.
    enters = arrived >= oldest[changing].repeat(n_seen[changing] - firsts)
    lowest_entering = np.minimum.reduceat(np.where(enters, arrived, no_row), firsts)

    lowest_unstacked = no_row
    by_step = (changing, lowest_entering, oldest[changing], is_late & (horizon.discount < 1))
    for step, entering, oldest_now, upsets_ages in zip(*(each.tolist() for each in by_step), strict=True):
        lowest_unstacked = min(lowest_unstacked, entering)
        if lowest_unstacked < oldest_now or upsets_ages:
            moves[step] = WindowMove.RESTACK
            lowest_unstacked = no_row
    return moves
