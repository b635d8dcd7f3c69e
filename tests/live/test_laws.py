"""Live draws follow the design's law, and late outcomes leave the test valid."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import artstat as art
from tests.laws import assert_follows, assert_valid

pytestmark = pytest.mark.slow

GREEDY = art.parse(
    'y ~ Outcome()\narm ~ Categorical(["A", "B"], weights=epsilon_greedy(y, by=arm, epsilon=0.2))'
)


def test_draws_follow_their_weights(path):
    """Three comparisons, each with a false-alarm rate of 1e-7."""
    design = art.parse(
        'a ~ Categorical(["x", "y", "z"], weights=[1, 0, 3])\n'
        'b ~ Bernoulli(where(a == "x", 0.1, 0.5))\nd ~ Normal(2, 3)'
    )
    trial = art.Experiment(path, design, rng=1)
    trial.assign_batch(range(2500))
    singles = [trial.assign(f"alone {i}") for i in range(300)]
    law = {("x", 0): 0.225, ("x", 1): 0.025, ("z", 0): 0.375, ("z", 1): 0.375}
    data = trial.data()
    assert_follows(zip(data["a"], data["b"], strict=True), law)
    assert_follows([(row["a"], row["b"]) for row in singles], law)
    assert stats.kstest(data["d"], stats.norm(2, 3).cdf).pvalue > 1e-7


def test_a_quota_handed_out_in_pieces_is_shuffled_evenly(path):
    """A block of 3 has one A, one B and a coin's choice, so six orders are alike. False alarms: 1e-7."""
    trial = art.Experiment(path, art.parse('block ~ Batch(size=3)\narm ~ Quota(["A", "B"])'), rng=1)
    for unit in range(0, 900, 2):
        trial.assign_batch([unit, unit + 1])
    orders = trial.data().groupby("block")["arm"].agg("".join)
    assert_follows(orders, dict.fromkeys(["AAB", "ABA", "BAA", "ABB", "BAB", "BBA"], 1 / 6))


def run_with_delays(path, outcomes, delays, seed):
    trial = art.Experiment(path, GREEDY, rng=seed)
    for row in range(len(outcomes)):
        trial.assign(row)
        for late in np.flatnonzero(np.arange(len(outcomes)) + delays == row):
            trial.record(late, y=outcomes[late])
    for late in np.flatnonzero(np.arange(len(outcomes)) + delays >= len(outcomes)):
        trial.record(late, y=outcomes[late])
    return trial


@pytest.mark.usefixtures("unchecked_logs")
def test_null_pvalues_are_valid_with_random_delays(folder):
    """The outcome drifts, and failures take longer to arrive. False alarms: 1e-4 for each level."""
    rng, pvalues = np.random.default_rng(1), []
    for seed in range(75):
        outcomes = rng.random(14) < np.linspace(0.1, 0.9, 14)
        delays = rng.geometric(np.where(outcomes, 0.5, 0.2)) - 1
        trial = run_with_delays(folder / f"{seed}.db", outcomes, delays, seed)
        pvalues.append(
            art.randomization_test("y ~ arm", trial.data(), GREEDY, n_resamples=99, rng=seed).pvalue
        )
    for alpha in (0.05, 0.2, 0.5):
        assert_valid(pvalues, alpha)


def chance_by_hand(arms, outcomes, delays):
    chance = 1.0
    for row, arm in enumerate(arms):
        seen = [i for i in range(row) if i + delays[i] < row]
        a, b = (np.mean([outcomes[i] for i in seen if arms[i] == level] or [0]) for level in "AB")
        chance *= 0.5 if a == b else 0.9 if (a > b) == (arm == "A") else 0.1
    return chance


def test_a_replay_that_ignores_the_delays_draws_from_the_wrong_law(folder):
    """The live runs and the replay agree with a law worked out by hand. False alarms: 1e-7 for each."""
    outcomes, delays = [1, 0, 1, 1, 0], np.array([3, 0, 1, 2, 0])
    law = Counter()
    for arms in itertools.product("AB", repeat=5):
        law[arms.count(arms[0])] += chance_by_hand(arms, outcomes, delays)

    def like_the_first(data):
        return int((data["arm"].to_numpy() == data["arm"].iloc[0]).sum())

    def copies(data):
        result = art.randomization_test(
            "y ~ arm", data, GREEDY, statistic=like_the_first, n_resamples=25, rng=next(seeds)
        )
        assert not result.exact
        return result.null_distribution.astype(int).tolist()

    seeds = itertools.count()
    logs = [run_with_delays(folder / f"{seed}.db", outcomes, delays, seed).data() for seed in range(100)]
    assert_follows(map(like_the_first, logs), law)
    assert_follows([value for data in logs[:16] for value in copies(data)], law)
    ignoring = [value for data in logs[:16] for value in copies(data.drop(columns="y_visible_from"))]
    with pytest.raises(AssertionError):
        assert_follows(ignoring, law)
