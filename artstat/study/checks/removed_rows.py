"""Notice that rows were taken out of a log. The design would then be replayed on a history that never was.

A log's first rows are a whole log, though their outcomes may have become visible after its end. So each sign
here needs more than that.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from artstat.compiler.dependence import reads_only_own_stratum, reads_order, reads_other_rows
from artstat.data.log import Log
from artstat.errors import KEEP_ALL_ROWS, DataError
from artstat.language.variables import Variable
from artstat.study.study import Study
from artstat.study.verdicts import Objection

NAME = "removed_rows"

_FIX = (
    "The design is replayed row by row, so it needs every row that was assigned. Give the whole log, or its "
    f"first rows, and leave missing outcomes empty: artstat keeps them out of the statistic. {KEEP_ALL_ROWS}"
)
_FEWEST_ROWS_FOR_A_TREND = 20


def check(study: Study) -> Iterator[Objection]:
    log = study.log
    if not reads_other_rows(log.blueprint):
        return
    sign, is_certain = _sign_of_removal(log)
    if not sign:
        return
    # Where rows see only their own stratum, whole strata can be left out.
    if is_certain and not reads_only_own_stratum(log.blueprint):
        yield Objection(f"Rows were removed from this log: {sign}. {_FIX}", refuses=True)
    else:
        yield Objection(
            f"Rows may have been removed from this log, which can make the p-value wrong: {sign}. {_FIX}"
        )


def _sign_of_removal(log: Log) -> tuple[str | None, bool]:
    """What shows that rows are gone, if anything does, and whether it leaves no doubt."""
    if log.is_from_experiment and (sign := _gap_in_index(log) or _short_batch(log)):
        return sign, True
    doubt = None
    for outcome in log.blueprint.outcomes:
        column = log.visibility_column(outcome)
        if (first := _numbers(log, column)) is None or np.isnan(first).all():
            continue
        beyond = bool((first > log.n_rows).any())
        # A column that artstat wrote holds true arrivals. One made by hand may be any formula of t.
        is_recorded = log.is_from_experiment or "visible_from" not in outcome.settings
        sign = f"{column!r} counts up to {np.nanmax(first):,.0f}, but there are {log.n_rows:,} rows"
        if _fits_declared_batches(log, first, beyond and is_recorded):
            return f"its batches are short of the design's sizes, by which {column!r} counts the rows", True
        if beyond and (_fits_row_names(log, first) or (is_recorded and _falls_steadily_behind(log, first))):
            return sign, True
        if beyond and is_recorded and _lag_grows(log, first):
            doubt = f"{sign}, no outcome is missing, and outcomes seem to arrive ever later"
    return doubt, False


def _numbers(log: Log, column: str | None) -> np.ndarray | None:
    """None if the column can't be read. Whoever needs it says why."""
    try:
        return None if column is None else log.in_order(log.table.numbers(column, allow_missing=True))
    except DataError:
        return None


def _rows_that_count(log: Log) -> int:
    """No row sees the last batch, so it may lose rows unless their places matter."""
    batch = log.blueprint.batch
    if batch is None or log.batch_starts is None or log.table.find(batch.name) is None:
        return log.n_rows
    in_last = np.arange(log.n_rows) > log.batch_starts[-1]
    has_quota = any(variable.kind == "Quota" for variable in log.blueprint.assigned)
    if has_quota or batch.hides_outcomes or reads_order(log.blueprint, in_last, log.planned_n) == "t":
        return log.n_rows
    return int(log.batch_starts[-1])


def _gap_in_index(log: Log) -> str | None:
    names = log.table.row_names()
    if names is None or not log.ran_under:
        return None
    names = log.in_order(names)
    arrivals = (_numbers(log, log.visibility_column(outcome)) for outcome in log.blueprint.outcomes)
    if any(first is not None and (first < names).any() for first in arrivals) and (np.diff(names) > 0).all():
        return None  # no outcome arrives before its row, so these aren't the experiment's own numbers
    if (np.diff(names) <= 0).any():  # reordered, and perhaps numbered afresh, so only gaps tell
        names = np.sort(names)
    elif names[0] > 1:
        return f"its index starts at {names[0]}"
    else:
        names = names[: _rows_that_count(log)]
    gaps = np.flatnonzero(np.diff(names) > 1)
    return f"its index skips {names[gaps[0]] + 1}" if len(gaps) else None


def _declared(log: Log) -> tuple[np.ndarray, np.ndarray] | None:
    """Where the design's sizes would start and end each of the data's batches, unless one is too long."""
    batch, starts = log.blueprint.batch, log.batch_starts
    if batch is None or starts is None or not batch.is_sized or log.table.find(batch.name) is None:
        return None
    numbers = np.arange(len(starts))
    labels = log.groups(batch.name).take(starts).to_numpy()
    if labels.dtype.kind in "if" and (labels % 1 == 0).all() and 0 <= labels[0] <= labels[-1] < 10**6:
        from_one = labels[0] >= 1 and not log.is_from_experiment
        numbers = labels.astype(np.int64) - from_one if (np.diff(labels) > 0).all() else numbers
    bounds = _bounds(batch, log.blueprint.n, int(numbers[-1]) + 1)
    if numbers[-1] + 1 >= len(bounds):
        return None
    first, last = bounds[numbers], bounds[numbers + 1]
    return None if (np.diff(starts, append=log.n_rows) > last - first).any() else (first, last)


def _bounds(batch: Variable, planned_n: int | None, count: int) -> np.ndarray:
    if "size" in batch.settings:
        return np.arange(count + 1) * float(batch.settings["size"])
    if "sizes" in batch.settings:
        return np.cumsum([0, *batch.settings["sizes"]], dtype=float)
    shares = itertools.accumulate(batch.settings["fractions"], initial=0)
    return np.unique([int(share * (planned_n or 0) + 1e-9) for share in shares])


def _short_batch(log: Log) -> str | None:
    """An experiment fills each batch to its declared size before it starts the next."""
    if (declared := _declared(log)) is None:
        return None
    starts = np.asarray(log.batch_starts)
    sizes = np.diff(starts)
    # Even batches from 0 are rather those of an experiment that ran with another size.
    is_even = len(set(sizes)) == 1 and len(sizes) > 1 and not declared[0][0]
    if (is_even and (declared[0][1:] == declared[1][:-1]).all()) or np.array_equal(declared[0], starts):
        return None
    at = int(np.argmax(declared[0] != starts))
    return (
        f"the design's batch sizes put {declared[0][at]:,.0f} rows before {log.where(int(starts[at]))}, "
        f"but there are {starts[at]:,}"
    )


def _fits_declared_batches(log: Log, first: np.ndarray, beyond: bool) -> bool:
    """Whether the arrivals count rows as full batches would, and not as the data's short ones do."""
    if (declared := _declared(log)) is None or np.array_equal(declared[0], log.batch_starts):  # type: ignore[arg-type]
        return False
    starts, batch = np.asarray(log.batch_starts), log.batch_numbers()
    earliest_place = declared[0][batch] + np.arange(log.n_rows) - starts[batch]
    if (first <= earliest_place).any():
        return False
    skips = declared[0][0] > 0 or (declared[0][1:] != declared[1][:-1]).any()
    if not skips and _arrive_between_batches(log, first):
        return False
    came = ~np.isnan(first)
    at_batch_ends = bool((first[came] == declared[1][batch[came]]).all())
    return at_batch_ends or (beyond and len(np.unique(first[came])) > 1)


def _fits_row_names(log: Log, first: np.ndarray) -> bool:
    """Whether the index has lost numbers, and the arrivals are counted in its numbers."""
    names = log.table.row_names()
    if names is None:
        return False
    names = log.in_order(names)
    has_gaps = (names[0] > 1 and log.is_from_experiment) or (
        np.diff(names[: _rows_that_count(log)]) > 1
    ).any()
    # R numbers rows from 1. Numbers that run beyond every arrival belong to some larger table.
    return bool(has_gaps and (np.diff(names) > 0).all() and not (first < names).any())


def _backlog(log: Log, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each batch, or each row, its earliest and latest arrival, counted from its end."""
    starts = np.arange(log.n_rows) if log.batch_starts is None else log.batch_starts
    ends = np.append(starts[1:], log.n_rows)
    return np.fmin.reduceat(first, starts) - ends, np.fmax.reduceat(first, starts) - ends


def _arrive_between_batches(log: Log, first: np.ndarray) -> bool:
    inside = first[first < log.n_rows]
    return log.batch_starts is not None and len(inside) > 0 and bool(np.isin(inside, log.batch_starts).all())


def _falls_steadily_behind(log: Log, first: np.ndarray) -> bool:
    """Outcomes that came one step at a time seem later by just the number of rows lost before them."""
    if log.n_rows < _FEWEST_ROWS_FOR_A_TREND or _arrive_between_batches(log, first):
        return False
    earliest, latest = (lags[~np.isnan(lags)] for lags in _backlog(log, first))
    rises = np.diff(latest, prepend=0)
    at_once = np.array_equal(earliest, latest)
    return bool(at_once and (rises >= 0).all() and np.count_nonzero(rises) >= 3)


def _lag_grows(log: Log, first: np.ndarray) -> bool:
    if log.n_rows < _FEWEST_ROWS_FOR_A_TREND or np.isnan(first).any() or _arrive_between_batches(log, first):
        return False
    earliest, _ = _backlog(log, first)
    if log.is_from_experiment and log.batch_starts is not None and len(earliest) > 2:
        earliest = earliest[:-1]  # the last batch may be unfinished
    fifth = max(len(earliest) // 5, 1)
    return bool(earliest[-fifth:].min() > np.median(earliest[:fifth]))
