"""The default seed, which follows from the design and the outcomes, so that a call can be repeated.

A constant would do that too. But all users would then share their tie-breaking draws, and a lucky set of
those would bias every study at once.
"""

import hashlib
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from artstat.data.log import Log
from artstat.data.runs import run_starts
from artstat.engine.streams import R_INTEGER_BITS, Seed, seed_of
from artstat.errors import DataError
from artstat.model_frame.columns import outcome_columns
from artstat.statistics.row_times import known_times
from artstat.study.question import Question
from artstat.study.study import Study


def seed_for_question(rng: Seed, question: Question) -> int:
    """The user's seed, or else the one for the formula's outcome."""
    return seed_for_family(rng, [question])


def seed_for_family(rng: Seed, questions: Sequence[Question]) -> int:
    """The one seed of all the tests: the user's, or else that for all the outcomes, in whatever order."""
    outcomes: set[str] = set()
    for question in questions:
        outcomes.update(outcome_columns(question.formula, question.log))
    return seed_for_study(rng, questions[0].study, outcomes)


def seed_for_study(rng: Seed, study: Study, outcomes: Iterable[str]) -> int:
    """The user's seed, or else a hash of the design and of these columns' values in each period.

    The order within a period is left out, since a file may be sorted by level, and the copies must owe
    nothing to the observed assignment.
    """
    if rng is not None:
        return seed_of(rng)
    log = study.log
    periods = _periods(log)
    digest = hashlib.sha256(f"{study.design.fingerprint} {log.n_rows}".encode())
    for name in sorted(outcomes):
        if log.table.find(name) is not None:
            digest.update(str(_sum_of_hashes(_value_codes(log, name) ^ periods)).encode())
    return int.from_bytes(digest.digest(), "big") % 2**R_INTEGER_BITS


def _sum_of_hashes(codes: np.ndarray) -> np.uint64:
    """A sum is the same in any order."""
    starts = run_starts(codes)
    if starts is None:
        return pd.util.hash_array(codes).sum()
    sizes = np.diff(starts, append=len(codes)).astype(np.uint64)
    return (pd.util.hash_array(codes[starts]) * sizes).sum()


def _periods(log: Log) -> np.ndarray:
    """Each row's period, in the upper half of 64 bits: the number of its known time, or else 0."""
    known = known_times(log)
    if known is None:
        return np.zeros(1, dtype=np.uint64)
    periods = np.arange(len(known.starts), dtype=np.uint64) << np.uint64(32)
    return periods.repeat(np.diff(known.starts, append=log.n_rows))


def _value_codes(log: Log, name: str) -> np.ndarray:
    """A whole number for each row's value, which is the same however the log was saved."""
    try:
        numbers = log.in_order(log.table.numbers(name, allow_missing=True))
    except DataError:  # words, such as a ranked factor's or a conjoint's "left"
        words = log.values(name, needed=np.zeros(log.n_rows, dtype=bool))
        return pd.util.hash_array(words.astype(object).fillna("").astype(str).to_numpy(dtype=object))
    with np.errstate(over="ignore"):
        rounded = numbers.astype(np.float32)  # a file may keep fewer digits than memory does
    rounded[np.isnan(rounded)] = np.inf  # NaN has many bit patterns
    rounded += 0  # as has zero, which may be negative
    return rounded.view(np.uint32).astype(np.uint64)
