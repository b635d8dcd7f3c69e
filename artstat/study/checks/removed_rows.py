"""Were rows taken out of the log? The design would then be replayed on a history that never was.

The signs are in the row numbers that an Experiment gave, in the batches' sizes, and in the columns of
arrivals, which count the rows of the whole log. A log's first rows are a whole log, though their outcomes
may have become visible after its end. So each sign needs more than that.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from artstat.compiler.dependence import ROW_NUMBER, reads_only_own_stratum, reads_order, reads_other_rows
from artstat.data.batches import declared_batch_bounds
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
_FEWEST_ROWS_FOR_A_TREND = 20  # among fewer, lags could grow by chance
_FEWEST_RISES = 3  # a lag that rises once or twice may be a pause in recording
_MOST_BATCHES = 10**6  # a larger label is no count of batches, but a date such as 20240331
_PARTS_OF_A_TREND = 5  # the lags of the log's last fifth are compared with those of its first


@dataclass(frozen=True)
class _SignOfRemoval:
    evidence: str
    is_certain: bool = True


def check(study: Study) -> Iterator[Objection]:
    if not reads_other_rows(study.log.blueprint):
        return
    sign = _find_sign(study)
    if sign is None:
        return
    # Where rows see only their own stratum, whole strata can be left out.
    if sign.is_certain and not reads_only_own_stratum(study.graph):
        yield Objection(f"Rows were removed from this log: {sign.evidence}. {_FIX}", refuses=True)
    else:
        yield Objection(
            "Rows may have been removed from this log, which can make the p-value wrong: "
            f"{sign.evidence}. {_FIX}"
        )


def _find_sign(study: Study) -> _SignOfRemoval | None:
    """The first sign that is certain, or else the last that isn't."""
    log = study.log
    if log.is_from_experiment:
        evidence = _gap_in_index(study) or _short_batch(log)
        if evidence:
            return _SignOfRemoval(evidence)

    doubt = None
    for outcome in log.blueprint.outcomes:
        sign = _sign_in_arrivals(study, outcome)
        if sign is not None and sign.is_certain:
            return sign
        doubt = sign or doubt
    return doubt


# The rows' numbers


def _gap_in_index(study: Study) -> str | None:
    """An Experiment's own frame numbers its rows with no gap, from 0 in Python and from 1 in R."""
    log = study.log
    index = log.table.row_names()
    if index is None or not log.ran_under:
        return None
    index = log.in_order(index)

    if (np.diff(index) <= 0).any():  # reordered, and perhaps numbered afresh, so only gaps tell
        index = np.sort(index)
    elif _outruns_arrivals(log, index):
        return None
    elif index[0] > 1:
        return f"its index starts at {index[0]}"
    else:
        index = index[: _rows_that_count(study)]

    gaps = np.flatnonzero(np.diff(index) > 1)
    if not len(gaps):
        return None
    return f"its index skips {index[gaps[0]] + 1}"


def _outruns_arrivals(log: Log, index: np.ndarray) -> bool:
    """No outcome arrives before its row, so an index by which one does isn't the experiment's own."""
    for outcome in log.blueprint.outcomes:
        arrivals = _logged_arrivals(log, outcome)
        if arrivals is not None and (arrivals < index).any():
            return True
    return False


def _rows_that_count(study: Study) -> int:
    """No row sees the last batch, so it may lose rows unless their places matter."""
    log = study.log
    batch = log.blueprint.batch
    if batch is None or log.batch_starts is None or log.table.find(batch.name) is None:
        return log.n_rows
    has_quota = any(rule.joint for rule in study.graph.rules.values())
    if has_quota or batch.hides_outcomes:
        return log.n_rows

    last_start = int(log.batch_starts[-1])
    tied_in_last_batch = np.arange(log.n_rows) > last_start
    if reads_order(study.graph, tied_in_last_batch, log.planned_n) == ROW_NUMBER:
        return log.n_rows
    return last_start


# The batches' sizes


@dataclass(frozen=True)
class _DeclaredBatches:
    """For each of the data's batches, where it starts, and where the design's sizes would put it."""

    observed_starts: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    @property
    def skips_a_batch(self) -> bool:
        return bool(self.starts[0] > 0 or (self.starts[1:] != self.ends[:-1]).any())


def _displaced_batches(log: Log) -> _DeclaredBatches | None:
    """The data's batches, if they start sooner than the declared sizes say and none is too long for those."""
    batch = log.blueprint.batch
    observed = log.batch_starts
    if batch is None or observed is None or not batch.is_sized or log.table.find(batch.name) is None:
        return None
    numbers = _batch_places(log, batch, observed)
    count = int(numbers[-1]) + 1
    bounds = declared_batch_bounds(batch, log.blueprint.n, count)
    if count >= len(bounds):
        return None

    starts = bounds[numbers]
    ends = bounds[numbers + 1]
    is_too_long = np.diff(observed, append=log.n_rows) > ends - starts
    if is_too_long.any() or np.array_equal(starts, observed):
        return None
    return _DeclaredBatches(observed, starts, ends)


def _batch_places(log: Log, batch: Variable, starts: np.ndarray) -> np.ndarray:
    """Each batch's place among the declared ones, from 0. Labels that count the batches show missing ones."""
    labels = log.groups(batch.name).take(starts).to_numpy()
    are_whole = labels.dtype.kind in "if" and (labels % 1 == 0).all()
    are_counts = are_whole and 0 <= labels[0] <= labels[-1] < _MOST_BATCHES and (np.diff(labels) > 0).all()
    if not are_counts:
        return np.arange(len(starts))
    numbers = labels.astype(np.int64)
    if labels[0] >= 1 and not log.is_from_experiment:  # people count from 1, and an Experiment from 0
        return numbers - 1
    return numbers


def _short_batch(log: Log) -> str | None:
    """An experiment fills each batch to its declared size before it starts the next."""
    declared = _displaced_batches(log)
    if declared is None:
        return None
    observed = declared.observed_starts
    sizes = np.diff(observed)
    are_equal = len(sizes) > 1 and len(set(sizes)) == 1
    if are_equal and not declared.skips_a_batch:  # rather an experiment that ran with another size
        return None
    batch = int(np.argmax(declared.starts != observed))
    start = int(observed[batch])
    return (
        f"the design's batch sizes put {declared.starts[batch]:,.0f} rows before {log.where(start)}, "
        f"but there are {start:,}"
    )


# The outcomes' arrivals


def _logged_arrivals(log: Log, outcome: Variable) -> np.ndarray | None:
    """None if there is no such column, or if it can't be read. Whoever needs it says why."""
    column = log.visibility_column(outcome)
    if column is None:
        return None
    try:
        return log.in_order(log.table.numbers(column, allow_missing=True))
    except DataError:
        return None


def _sign_in_arrivals(study: Study, outcome: Variable) -> _SignOfRemoval | None:
    log = study.log
    arrivals = _logged_arrivals(log, outcome)
    if arrivals is None or np.isnan(arrivals).all():
        return None
    column = log.visibility_column(outcome)
    run_past_end = bool((arrivals > log.n_rows).any())
    # A column that artstat wrote holds true arrivals. One made by hand may be any formula of t.
    are_recorded = log.is_from_experiment or "visible_from" not in outcome.settings

    if _count_full_batches(log, arrivals, run_past_end and are_recorded):
        return _SignOfRemoval(
            f"its batches are short of the design's sizes, by which {column!r} counts the rows"
        )
    if not run_past_end:
        return None
    evidence = f"{column!r} counts up to {np.nanmax(arrivals):,.0f}, but there are {log.n_rows:,} rows"
    if _count_in_index(study, arrivals):
        return _SignOfRemoval(evidence)
    if not are_recorded or log.n_rows < _FEWEST_ROWS_FOR_A_TREND or _come_between_batches(log, arrivals):
        return None
    if _fall_steadily_behind(log, arrivals):
        return _SignOfRemoval(evidence)
    if _come_ever_later(log, arrivals):
        evidence += ", no outcome is missing, and outcomes seem to arrive ever later"
        return _SignOfRemoval(evidence, is_certain=False)
    return None


def _count_full_batches(log: Log, arrivals: np.ndarray, recorded_past_end: bool) -> bool:
    """Whether the arrivals count rows as full batches would, and not as the data's short ones do."""
    declared = _displaced_batches(log)
    if declared is None:
        return False
    batches = log.batch_numbers()
    earliest_places = declared.starts[batches] + np.arange(log.n_rows) - declared.observed_starts[batches]
    if (arrivals <= earliest_places).any():
        return False
    if not declared.skips_a_batch and _come_between_batches(log, arrivals):
        return False

    has_come = ~np.isnan(arrivals)
    known = arrivals[has_come]
    if (known == declared.ends[batches[has_come]]).all():
        return True
    return recorded_past_end and len(np.unique(known)) > 1


def _count_in_index(study: Study, arrivals: np.ndarray) -> bool:
    """Whether the index has lost numbers, and the arrivals are counted in its numbers."""
    log = study.log
    index = log.table.row_names()
    if index is None:
        return False
    index = log.in_order(index)
    # Numbers that run beyond an arrival belong to some larger table.
    if (np.diff(index) <= 0).any() or (arrivals < index).any():
        return False
    if index[0] > 1 and log.is_from_experiment:  # R numbers rows from 1
        return True
    return bool((np.diff(index[: _rows_that_count(study)]) > 1).any())


def _come_between_batches(log: Log, arrivals: np.ndarray) -> bool:
    """Whether the arrivals within the log all fall where its batches start, as they would in a whole log."""
    if log.batch_starts is None:
        return False
    inside = arrivals[arrivals < log.n_rows]
    return len(inside) > 0 and bool(np.isin(inside, log.batch_starts).all())


def _lags(log: Log, arrivals: np.ndarray, extreme: np.ufunc) -> np.ndarray:
    """For each batch, or else each row, its earliest (`fmin`) or latest (`fmax`) arrival after its end."""
    starts = np.arange(log.n_rows) if log.batch_starts is None else log.batch_starts
    ends = np.append(starts[1:], log.n_rows)
    return extreme.reduceat(arrivals, starts) - ends


def _fall_steadily_behind(log: Log, arrivals: np.ndarray) -> bool:
    """Outcomes that came one step at a time seem later by just the number of rows lost before them."""
    lags = _lags(log, arrivals, np.fmax)
    came_together = np.array_equal(_lags(log, arrivals, np.fmin), lags, equal_nan=True)
    rises = np.diff(lags[~np.isnan(lags)], prepend=0)
    return bool(came_together and (rises >= 0).all() and np.count_nonzero(rises) >= _FEWEST_RISES)


def _come_ever_later(log: Log, arrivals: np.ndarray) -> bool:
    """Whether every outcome came, and each lag near the log's end is above the usual one near its start."""
    if np.isnan(arrivals).any():
        return False
    lags = _lags(log, arrivals, np.fmin)
    if log.is_from_experiment and log.batch_starts is not None and len(lags) > 2:
        lags = lags[:-1]  # the last batch may be unfinished
    count = max(len(lags) // _PARTS_OF_A_TREND, 1)
    return bool(lags[-count:].min() > np.median(lags[:count]))
