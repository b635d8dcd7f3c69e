"""Counts that run from the experiment's start, in place of each day's own."""

import re

import numpy as np

from artstat.data.counts.cells import Counts
from artstat.data.counts.labels import RowLabels
from artstat.errors import DataError
from artstat.language.advice import for_python_or_shell

_SAYS_RUNNING = re.compile(r"cumul|(^|[^a-z])cum([^a-z]|$)|running|to.?date|so.?far", re.IGNORECASE)
_FEWEST_DAYS = 3
_LEAST_GROWTH = 2.0  # from the first day to the last; steady traffic gives as much as there are days
_MOST_LAST_GROWTH = 1.75  # over the last day; a ramp often doubles, and steady traffic gives 1.5 or less


def daily_counts(counts: Counts, labels: RowLabels, cumulative: bool | None, headers: list[str]) -> Counts:
    """Each day's own counts. If `cumulative` is None, those that seem to run from the start are refused."""
    if cumulative is False or (cumulative is None and labels.day is None):
        return counts
    if labels.day is None:
        raise DataError(
            "Running totals need their days. Give the table one column of dates, or of numbers under a "
            'header such as "day" or "week".'
        )
    days = labels.ranks[labels.day]
    series = labels.series()
    daily = _differences(counts, days, series)
    is_impossible = (daily.successes < 0) | (daily.successes > daily.totals)

    if cumulative is None:
        is_named_so = any(_SAYS_RUNNING.search(header) for header in headers)
        if is_named_so or _seem_to_run(counts, daily, days, series, is_impossible):
            if_so = for_python_or_shell("cumulative=True", "--cumulative")
            if_not = for_python_or_shell("cumulative=False", "--no-cumulative")
            raise DataError(
                f"The counts seem to be running totals, which would count each person again on every later "
                f"{labels.day!r}. If they are, give {if_so}. If each row counts "
                f"only new people, give {if_not}."
            )
        return counts

    table = labels.table
    if is_impossible.any():
        row = int(is_impossible.argmax())
        raise DataError(
            f"As running totals, {table.where(row)} adds {daily.totals[row]:,} people and "
            f"{daily.successes[row]:,} successes to the {labels.day!r} before, which can't be. Give counts "
            "by the day on which the people were assigned."
        )
    table.note(
        f"Took the differences of the running totals from each {labels.day!r} to the next. That is right "
        "if each success is counted on the day on which its person was assigned."
    )
    return daily


def _differences(counts: Counts, days: np.ndarray, series: np.ndarray) -> Counts:
    order = np.lexsort([days, series])
    continues = np.append(False, np.diff(series[order]) == 0)
    differences = []
    for running in (counts.totals, counts.successes):
        before = np.zeros_like(running)
        before[order] = np.roll(running[order], 1) * continues
        differences.append(running - before)
    return Counts(*differences)


def _seem_to_run(
    counts: Counts, daily: Counts, days: np.ndarray, series: np.ndarray, is_impossible: np.ndarray
) -> bool:
    """Whether no count ever falls, they grow as sums do, and they are no likelier as each day's own."""
    by_day = np.bincount(days, counts.totals)
    if len(by_day) < _FEWEST_DAYS or (daily.totals < 0).any() or (daily.successes < 0).any():
        return False
    if np.bincount(series).max() < _FEWEST_DAYS:
        return False
    if by_day[-1] < _LEAST_GROWTH * by_day[0] or by_day[-1] > _MOST_LAST_GROWTH * by_day[-2]:
        return False
    # Successes that come after the last person has entered leave no daily counts, but show running ones.
    usable = ~is_impossible
    return _log_likelihood(daily, series, usable) > _log_likelihood(counts, series, usable)


def _log_likelihood(counts: Counts, series: np.ndarray, rows: np.ndarray) -> float:
    """Of binomial counts with one rate in each series. A running total's rate moves too little for that."""
    from scipy.special import gammaln, xlogy

    totals = counts.totals[rows]
    successes = counts.successes[rows]
    failures = totals - successes
    rates = np.bincount(series[rows], successes) / np.bincount(series[rows], totals).clip(min=1)
    rate = rates[series[rows]]
    ways = gammaln(totals + 1) - gammaln(successes + 1) - gammaln(failures + 1)
    return float((ways + xlogy(successes, rate) + xlogy(failures, 1 - rate)).sum())
