"""Policies written without artstat. Each that should pass has a false-alarm rate of 0.001 at most."""

import itertools

import numpy as np
import pytest

import artstat as art
from artstat.testing import assert_matches

ARMS = ["A", "B", "C"]
THOMPSON = art.parse(
    f"y ~ Outcome()\nw ~ Batch(size=10)\narm ~ Categorical({ARMS}, thompson(y, by=arm, floor=0.1))"
)
URN = art.parse('y ~ Outcome(delay=2)\narm ~ Categorical(["A", "B"], 1 + past.sum(y, by=arm))')
BLOCKS = art.parse(f"w ~ Batch(size=7)\narm ~ Quota({ARMS})")
DOSE = art.parse("y ~ Outcome()\nage ~ Covariate()\ndose ~ Normal(age + past.count(y), 2)")


def thompson(floor):
    tallies = {}

    def policy(past, current, rng):
        if (key := past["y"].to_numpy().tobytes()) not in tallies:
            ys = [past.y[past.arm == arm] for arm in ARMS]
            tallies[key] = [1 + (y == 1).sum() for y in ys], [1 + (y == 0).sum() for y in ys]
        return ARMS[rng.integers(3) if rng.random() < floor else rng.beta(*tallies[key]).argmax()]

    return policy


def urn(missing_counts_as):
    def policy(past, current):
        balls = {arm: 1 + past.y[past.arm == arm].fillna(missing_counts_as).sum() for arm in "AB"}
        return {arm: count / sum(balls.values()) for arm, count in balls.items()}

    return policy


def block(past, current, rng):
    each, spare = divmod(current["batch_size"], 3)
    return rng.permutation([*ARMS * each, *rng.choice(ARMS, spare)]).tolist()


def dose(sd):
    return lambda past, current, rng: rng.normal(current["age"] + past["y"].count(), sd)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "policy"), [(THOMPSON, thompson(0.1)), (URN, urn(0)), (BLOCKS, block), (DOSE, dose(2))]
)
def test_a_faithful_policy_passes(design, policy):
    assert_matches(design, policy, n_draws=100)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "policy", "message"),
    [
        (THOMPSON, thompson(0), "of the time, but the design"),
        (THOMPSON, lambda past, current: "D", "'D', which is not one of"),
        (URN, urn(1), "probability"),
        (URN, lambda past, current: {"A": np.nan, "B": np.nan}, "probability nan"),
        (URN, lambda past, current: {"A": "half", "B": "half"}, "must be numbers"),
        (BLOCKS, lambda past, current, rng: sorted(block(past, current, rng)), "first in the batch"),
        (BLOCKS, lambda past, current, rng: rng.choice(ARMS, current["batch_size"]), "than its quota"),
        (BLOCKS, lambda past, current: "A", "a list of 7 levels"),
        (DOSE, dose(2.6), "a draw in the lowest"),
        (art.parse("x ~ Bernoulli(t > 0)"), lambda past, current: True, "which the design never does"),
    ],
)
def test_an_unfaithful_policy_fails(design, policy, message):
    with pytest.raises(AssertionError, match=message):
        assert_matches(design, policy, n_draws=300 if design is THOMPSON else 100)


def test_a_policy_sees_only_what_the_design_could():
    design = art.parse(
        "y ~ Outcome(delay=3)\nw ~ Batch(size=5)\nfirst ~ Bernoulli(0.5)\n"
        'pair ~ Paired(["L", "R"], each=[1, 1 + 2 * first])\nlast ~ Bernoulli(0.5)'
    )
    calls = []

    def policy(past, current):
        calls.append(current["t"])
        assert set(current) == {"t", "w", "first"} and len(past) == current["t"] // 5 * 5
        assert past.y[past.index >= current["t"] - 3].isna().all()
        each = {"L": 0.25, "R": 0.75} if current["first"] else {"L": 0.5, "R": 0.5}
        return {(a, b): each[a] * each[b] for a in each for b in each}

    assert_matches(design, policy, variable="pair")
    assert min(calls) == 0 and max(calls) > 20
    with pytest.raises(art.DesignError, match="with variable="):
        assert_matches(design, policy)


def test_a_skewed_estimate_is_no_false_alarm():
    """One of the ten draws goes to A about 2% of the time, which is over six standard deviations."""
    design = art.parse('arm ~ Categorical(["A", "B"], prob_best(Normal([0, 4], 1), draws=10))')
    calls = itertools.count()

    def rarely(past, current):
        return {"A": 0.1, "B": 0.9} if next(calls) % 43 == 0 else {"A": 0, "B": 1}

    assert_matches(design, rarely, n=3)
    with pytest.raises(AssertionError, match="probability"):
        assert_matches(design, lambda past, current: {"A": 0.2, "B": 0.8}, n=3)


def test_noise_that_cannot_be_integrated_is_simulated():
    design = art.parse('arm ~ Categorical(["A", "B"], best(Normal([0, 1], 0)))')
    assert_matches(design, lambda past, current: "B", n=2, n_draws=5)
    with pytest.raises(AssertionError, match="of the time"):
        assert_matches(design, lambda past, current: "A", n=2, n_draws=5)


def test_an_unfinished_quota_is_asked_for_its_whole_batch():
    sizes = set()

    def policy(past, current, rng):
        sizes.add(current["batch_size"])
        return block(past, current, rng)

    assert_matches(art.parse(f"n = 14\nw ~ Batch(size=7)\narm ~ Quota({ARMS})"), policy, n=9, n_draws=30)
    assert sizes == {7}
