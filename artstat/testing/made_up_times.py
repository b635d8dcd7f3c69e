"""Times of entry and of arrival, for a design that has a Time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from artstat.data.clock import Clock
from artstat.data.durations import TimeUnit
from artstat.data.ordering import find_ordering
from artstat.data.table import read_table
from artstat.language.blueprint import Blueprint

_WAITS_IN_A_LOG = 3  # so that rows see outcomes which were themselves assigned after others had come


def made_up_entries(blueprint: Blueprint, n: int, rng: np.random.Generator) -> np.ndarray:
    """Return uneven times, of which about a third tie with the one before."""
    return usual_gap(blueprint, n) * (1 + rng.poisson(1, n).cumsum())


def usual_gap(blueprint: Blueprint, n: int) -> float:
    """Return the mean time between rows: the declared one, unless no outcome would then come in time."""
    assert blueprint.time is not None
    waits = [blueprint.wait_for(outcome) for outcome in blueprint.outcomes]
    longest = max((wait for wait in waits if isinstance(wait, int | float)), default=0)
    return max(1 / blueprint.time.settings.get("rate", 1), _WAITS_IN_A_LOG * longest / n)


def in_order_of_entry(frame: pd.DataFrame, blueprint: Blueprint) -> pd.DataFrame:
    """Return the rows as a simulation will take them."""
    assert blueprint.time is not None
    order = find_ordering(read_table(frame), [blueprint.time.name], None).order
    return frame if order is None else frame.take(order).reset_index(drop=True)


def clock_of(frame: pd.DataFrame, blueprint: Blueprint) -> Clock:
    """Return the clock of rows that stand in their order of entry."""
    assert blueprint.time is not None
    return Clock.read(blueprint.time, read_table(frame).with_time_unit(TimeUnit.of(blueprint)), None)


def mean_gap(clock: Clock) -> float:
    """It is 1 if all rows entered together."""
    return float(np.ptp(clock.entries)) / len(clock.entries) or 1.0


def as_column(times: np.ndarray, clock: Clock) -> Any:
    """Return times on this clock as dates, if its entries are."""
    return times if clock.origin is None else clock.as_dates(times)
