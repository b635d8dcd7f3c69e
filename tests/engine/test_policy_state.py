"""A policy that learns from call to call is refused. One whose memory changes no answer passes."""

import functools

import numpy as np
import pandas as pd
import pytest

import artstat as art

LOG = pd.DataFrame({"arm": list("ABBAABABBBAABABA"), "y": [1, 0, 1, 1, 0, 0, 1, 1, 0, 1, 1, 0, 0, 1, 1, 1]})
BY_LENGTH = {}


def wins(past):
    return np.bincount(1 * (np.asarray(past.arm) == "B"), np.asarray(past.y, dtype=float), 2)


def urn(past):
    return 1 + wins(past)


def pvalue(policy, size=4, **options):
    with art.Design() as design:
        art.Outcome("y")
        if size:
            art.Batch("wave", size=size)
        art.Categorical("arm", ["A", "B"], weights=art.custom(policy, past=["arm", "y"], **options))
    return art.randomization_test(
        "y ~ arm", LOG, design, statistic="f", n_resamples=19, rng=1, n_jobs=1
    ).pvalue


class Learner:
    """It adds the rows that it hasn't met, and starts afresh when `restarts` says so."""

    def __init__(self, restarts):
        self.restarts = restarts
        self.total = np.zeros(2)
        self.seen = 0

    def __call__(self, past):
        if self.restarts(len(past), self.seen):
            self.total = np.zeros(2)
            self.seen = 0
        self.total = self.total + wins(past[self.seen :])
        self.seen = max(self.seen, len(past))
        return 1 + self.total

    def thompson(self, past, rng):
        return rng.beta(self(past), 2)


def cached_by_length():
    answers = {}
    return lambda past: answers.setdefault(len(past), urn(past))


def cached_by_length_globally(past):
    return BY_LENGTH.setdefault(len(past), urn(past))


@pytest.mark.parametrize("size", [None, 4])
@pytest.mark.parametrize(
    "make",
    [
        lambda: Learner(lambda rows, seen: rows == 0),
        lambda: Learner(lambda rows, seen: rows < seen),
        lambda: Learner(lambda rows, seen: False),
        lambda: Learner(lambda rows, seen: rows == 0).thompson,
        lambda: Learner(lambda rows, seen: rows < seen).thompson,
        cached_by_length,
        lambda: BY_LENGTH.clear() or cached_by_length_globally,
    ],
)
def test_a_policy_that_learns_is_refused(make, size):
    with pytest.raises(art.DesignError, match="keep no state"):
        pvalue(make(), size)


def test_a_cache_or_a_counter_changes_nothing():
    calls = []
    answers = {}

    @functools.cache
    def of_cells(arms, outcomes):
        return urn(pd.DataFrame({"arm": arms, "y": outcomes}))

    def counted(past):
        calls.append(len(past))
        return answers.setdefault((*past.arm, *past.y), of_cells(tuple(past.arm), tuple(past.y)))

    assert pvalue(counted) == pvalue(urn)
    assert pvalue(Learner(lambda rows, seen: True)) == pvalue(urn)


def test_a_policy_need_not_answer_for_half_a_batch():
    def whole_batches(past):
        assert len(past) % 4 == 0
        return urn(past)

    assert pvalue(whole_batches) == pvalue(urn)
