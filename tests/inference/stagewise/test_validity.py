"""Null p-values are uniform, on logs that the engine had no part in. Each check has false alarms of 0.001."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import artstat as art
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.intervals.shift_tests import ShiftTests
from artstat.inference.options import Options
from artstat.inference.stagewise.combination import Combination, Tails
from artstat.study.reading import read_question
from tests.inference.bandits import LOGGED, Bandit

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::artstat.ArtWarning")]
ALIKE = (0.3, 0.3, 0.7)
ENOUGH_PVALUES = 120
"""They find a distribution function that is off by 0.2, more often than not."""


def run(log, design, seed, formula="y ~ arm", **options):
    options = {"method": "stagewise", "n_resamples": 19, "rng": seed, "levels": ["A", "B"]} | options
    return art.randomization_test(formula, log, design, **options)


def assert_uniform(pvalues):
    below_one = (p for p in pvalues if p < 1)
    pvalues = np.array(list(itertools.islice(below_one, ENOUGH_PVALUES)))
    assert len(pvalues) > 100 and stats.kstest(pvalues, "uniform").pvalue > 0.0005
    assert stats.binomtest(int((pvalues <= 0.1).sum()), len(pvalues), 0.1).pvalue > 0.0005


@pytest.mark.parametrize(
    ("bandit", "weights", "options"),
    [
        (Bandit(ALIKE, 90, 30, drift=0.5, delay=8), None, {}),
        (Bandit(ALIKE, 90, 30, drift=0.5, quota=True), None, {}),
        (Bandit(ALIKE, 90, 30, drift=0.5), "Logged()", {"statistic": "mean_difference"}),
        (Bandit(ALIKE, 16, 1, drift=0.5, delay=2), None, {"stages": 2}),
        (Bandit(ALIKE, 40, 1, drift=0.5), LOGGED, {}),
        (Bandit((0.3,) * 3, 40, 1, drift=0.5), LOGGED, {"levels": None}),
    ],
    ids=["late outcomes", "quotas", "logged batches", "rows", "logged rows", "logged rows, all levels"],
)
@pytest.mark.usefixtures("unchecked_logs")
def test_valid_under_drift_with_a_third_arm_that_differs(bandit, weights, options):
    design = bandit.design(weights)
    assert_uniform(
        run(bandit.log(seed, weights == LOGGED), design, seed, **options).pvalue for seed in range(200)
    )


@pytest.mark.usefixtures("unchecked_logs")
def test_valid_under_probabilities_that_follow_a_covariate():
    """Shuffling the batch would find the site's effect in nearly every log."""
    design = art.parse(f'y ~ Outcome()\nwave ~ Batch(size=30)\narm ~ Categorical(["A", "B", "C"], {LOGGED})')

    def log(seed):
        rng = np.random.default_rng(seed)
        site = rng.random(60)
        chances = np.column_stack([0.8 * site, 0.8 - 0.8 * site, np.full(60, 0.2)])
        arm = np.array(list("ABC"))[(rng.random((60, 1)) > chances.cumsum(axis=1)).sum(axis=1)]
        return pd.DataFrame(chances, columns=["pA", "pB", "pC"]).assign(arm=arm, y=rng.normal(site, 0.1))

    assert_uniform(run(log(seed), design, seed).pvalue for seed in range(200))


@pytest.mark.usefixtures("unchecked_logs")
def test_valid_under_a_failure_of_assumption_1_with_power_left():
    """z repeats the last x. A plain replay rejects half of these nulls, and the weighted test no effect."""
    design = art.parse("x ~ Bernoulli(0.5)\nz ~ Bernoulli(0.3 + 0.4 * past.last(x, empty=0.5))")

    def pvalue(seed, n, effect, **options):
        rng = np.random.default_rng(seed)
        x = rng.integers(2, size=n)
        z = 1 * (rng.random(n) < 0.3 + 0.4 * np.append(0.5, x[:-1]))
        log = {"x": x, "z": z, "y": rng.normal(z + effect * x, 0.3 if not effect else 1)}
        return run(log, design, seed, "y ~ x + z", target="x", levels=None, **options).pvalue

    def lag(frame):
        return frame.x.to_numpy()[:-1] @ (frame.y.to_numpy()[1:] - frame.y.mean())

    assert_uniform(pvalue(seed, 20, 0, statistic=lag, n_resamples=9) for seed in range(200))
    # At a power of 0.7, fewer than 13 of 30 has probability 0.0006.
    assert sum(pvalue(seed, 100, 0.6, n_resamples=499) <= 0.05 for seed in range(30)) >= 13


def test_variance_that_is_left_goes_to_a_fresh_draw():
    """Stages stop once z is large. Rescaling would reject 14% here, and leaving the rest unspent 7.5%."""
    bounds, exact, rejected = np.arange(11), Tails(np.zeros(10), np.ones(10), np.full(10, np.inf)), 0
    for seed in range(4000):
        scores = (
            Combination.across(bounds, np.full(10, 0.1), exact, seed, False, None)
            .stages.z.cumsum()
            .to_numpy()
        )
        stop = np.append(scores / np.sqrt(10) > 1.645, True).argmax()
        rejected += (
            Combination.across(bounds, 0.1 * (bounds[:-1] <= stop), exact, seed, False, None).pvalue(
                "greater"
            )
            <= 0.05
        )
    assert stats.binomtest(rejected, 4000, 0.05).pvalue > 0.001


def test_stages_share_neither_copies_nor_tie_breaks():
    """Ten equal batches would otherwise have equal scores."""
    design = art.parse('wave ~ Batch(size=8)\narm ~ Quota(["A", "B"])')
    log = {"arm": list("ABBABAAB") * 10, "y": [1, 2, 4, 8, 16, 32, 64, 128] * 10}
    ranks = stats.norm.sf(run(log, design, 0, stages=10).stages.z) * 20
    assert len(set(ranks.astype(int))) > 2 and np.ptp(ranks % 1) > 0.3
    tied = run(log, design, 0, statistic=lambda frame: 0, stages=10).stages.z
    assert tied.nunique() == 10


def test_a_pair_has_power_where_weights_collapse():
    """At a power of 0.62, fewer than 15 of 40 has probability 0.0005."""
    bandit = Bandit()
    assert (
        sum(
            run(bandit.log(seed), bandit.design(), seed, n_resamples=199).pvalue <= 0.05 for seed in range(40)
        )
        >= 15
    )
    with pytest.warns(art.ArtWarning, match='method="stagewise"'):
        art.pairwise_tests("y ~ arm", bandit.log(0), bandit.design(), method="natural", n_resamples=19, rng=0)


def test_intervals_cover_and_are_bounded_among_three_arms():
    """At rates of 0.95, fewer than 8 of 12 has probability 0.0002."""
    bandit = Bandit((0.5, 0, 0), 100, 20, spreads=(1, 1, 1))
    options = {"level": "A", "reference": "B", "method": "stagewise", "n_resamples": 199}
    found = [
        art.confidence_interval("y ~ arm", bandit.log(seed), bandit.design(), rng=seed, **options)
        for seed in range(12)
    ]
    assert sum(x.low <= 0.5 <= x.high for x in found) >= 8
    assert sum(np.isfinite(x.high - x.low) for x in found) >= 8
    assert {len(x.pieces) for x in found} == {1}


@pytest.mark.parametrize(("batch", "weights"), [(20, "Logged()"), (1, LOGGED)])
def test_an_interval_moves_with_the_effect(batch, weights):
    """So the effect is taken out before anything reads the outcomes, and all effects share their draws."""
    bandit = Bandit((0.5, 0, 0), 100, batch, floor=0.6, spreads=(1, 1, 1))
    log, options = bandit.log(0, True), {"level": "A", "reference": "B", "n_resamples": 199, "rng": 0}
    first, moved = (
        art.confidence_interval("y ~ arm", data, bandit.design(weights), method="stagewise", **options)
        for data in (log, log.assign(y=log.y + 7 * (log.arm == "A")))
    )
    assert [moved.low - 7, moved.high - 7] == pytest.approx([first.low, first.high], abs=0.01)


@pytest.mark.usefixtures("unchecked_logs")
def test_an_interval_replays_a_rule_that_reads_the_shifted_outcomes():
    """The true effect's p-value is uniform, though each copy's outcomes steer its later rows."""
    bandit = Bandit((1, 0, 0.5), 16, 1, drift=3, spreads=(1, 1, 1))
    design = bandit.design()

    def pvalue(seed):
        options = Options.checked("mean_difference", 19, "greater", "stagewise", seed, stages=2)
        tests = ShiftTests(
            Hypothesis.of(read_question("y ~ arm", bandit.log(seed), design), "arm", ["A", "B"], options)
        )
        return tests.verdict(1).pvalue

    assert_uniform(map(pvalue, range(200)))


def test_power_takes_the_method_and_its_stages():
    design, options = Bandit(n=60, batch=20).design(), {"n_experiments": 4, "keep_pvalues": True, "rng": 0}
    found = [
        art.power(
            "y ~ arm",
            design,
            art.responses.bernoulli([0.1, 0.9, 0.5]),
            60,
            method="stagewise",
            stages=k,
            **options,
        )
        for k in (None, 3, 1)
    ]
    assert found[0].pvalues.tolist() == found[1].pvalues.tolist() != found[2].pvalues.tolist()
    assert found[0].method == "stagewise" and found[0].power >= 0.5
