"""The analyses that need a learner's probabilities, beside those of a design that declares or logs them."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import artstat as art
from tests.learners.policies import ARMS, DrawingUrn, Urn, declared_urn, design_of, urn_log


def logged(weights, batch=50):
    text = f'x ~ Covariate()\ny ~ Outcome()\narm ~ Categorical(["A", "B"], Logged({weights}))'
    return art.parse(f"wave ~ Batch(size={batch})\n{text}")


@pytest.fixture(scope="module")
def log():
    return urn_log()


@pytest.fixture(scope="module")
def with_chances(log):
    chances = art.propensities(log, declared_urn(50))
    return log.assign(
        pA=chances["A"], pB=chances["B"], own=np.where(log["arm"] == "B", chances["B"], chances["A"])
    )


def assert_same_effects(log, design, other):
    pd.testing.assert_frame_equal(
        art.effects("y ~ arm", log, design).table, art.effects("y ~ arm", log, other).table
    )


def test_weights_that_are_free_of_the_seed(log, with_chances):
    design = design_of(Urn, batch=50, current=["x"])
    assert np.allclose(art.propensities(log, design), art.propensities(log, declared_urn(50)))
    assert_same_effects(with_chances, design, logged('["pA", "pB"]'))
    assert art.audit(with_chances, design, propensity="own", rng=1).ok
    assert not art.audit(log.assign(arm=np.where(log["x"] == 0, "A", "B"), y=0), design, rng=1).ok
    with pytest.raises(art.DataError, match=r"'arm_propensity' is 0\.5, where the learner"):
        art.effects("y ~ arm", log.assign(arm_propensity=0.5), design)


def test_a_level_of_weight_zero_is_impossible(log):
    class OnlyA(Urn):
        def choose(self, rows):
            return {"A": 1, "B": 0}

    with pytest.raises(art.DataError, match="impossible"):
        art.randomization_test("y ~ arm", log, design_of(OnlyA, batch=50))
    assert art.audit(log, design_of(OnlyA, batch=50)).n_impossible == (log["arm"] == "B").sum()


def test_a_batchs_own_shares(log):
    design = design_of(DrawingUrn, batch=50)
    assert_same_effects(log, design, logged(""))
    options = {"method": "stagewise", "n_resamples": 99, "rng": 1}
    own, other = (art.randomization_test("y ~ arm", log, one, **options) for one in (design, logged("")))
    assert own.pvalue == other.pvalue
    with pytest.raises(
        art.DesignError, match=r"An audit needs.*return weights that don't depend on the seed"
    ):
        art.audit(log, design)


class NoisyWeights(Urn):
    def choose(self, rows):
        return self.rng.dirichlet(self.balls, len(rows))


class InTurn(DrawingUrn):
    def choose(self, rows):
        return np.resize(self.rng.permutation(ARMS), len(rows))


class Sorted(DrawingUrn):
    def choose(self, rows):
        return np.sort(super().choose(rows))


class Waning(DrawingUrn):
    """It explores less from row to row, so a trend within batches would pass for an effect."""

    def choose(self, rows):
        explores = self.rng.random(len(rows)) < np.linspace(0.9, 0.3, len(rows))
        return np.where(explores, self.rng.choice(ARMS, len(rows)), ARMS[self.balls.argmax()])


@pytest.mark.parametrize(
    ("make", "options", "reason"),
    [
        (DrawingUrn, {"batch": 50, "current": ["x"]}, "it reads current= columns"),
        (NoisyWeights, {"batch": 50, "current": ["x"]}, "it reads current= columns"),
        (DrawingUrn, {}, "the design has no Batch"),
        (InTurn, {"batch": 50}, "follow a row's place"),
        (Sorted, {"batch": 50}, "follow a row's place"),
        (Waning, {"batch": 50}, "follow a row's place"),
    ],
)
def test_shares_that_wont_do(log, make, options, reason):
    design = design_of(make, **options)
    for analysis in (art.effects, partial(art.randomization_test, method="stagewise")):
        with pytest.raises(art.DesignError, match=f'{reason}.*method="natural" needs neither'):
            analysis("y ~ arm", log[:100], design)


def test_a_logged_probability(with_chances):
    design = design_of(DrawingUrn, batch=50, current=["x"])
    named = with_chances.rename(columns={"own": "arm_propensity"})
    assert_same_effects(named, design, logged('{"B": "pB"}'))
    assert art.audit(with_chances, design, propensity="own", rng=1).ok
    assert not art.audit(with_chances.assign(own=0.5), design, propensity="own", rng=1).ok
    with pytest.raises(art.DataError, match="arm_propensity"):  # it would tell each copy the observed level
        art.randomization_test("y ~ arm + arm_propensity", named, design, n_resamples=9)


def test_a_faulty_logged_probability_stops_only_what_reads_it(log):
    design = design_of(DrawingUrn, batch=50)
    faulty = log.assign(arm_propensity=np.where(log.index < 50, np.nan, 0.5))
    without, beside = (
        art.randomization_test("y ~ arm", one, design, n_resamples=19, rng=1) for one in (log, faulty)
    )
    assert np.array_equal(without.null_distribution, beside.null_distribution)
    with pytest.raises(art.DesignError, match=r"row 1: nan is a missing.*drop that column"):
        art.effects("y ~ arm", faulty, design)


def test_advice_on_what_needs_a_density(log):
    with pytest.raises(art.DesignError, match="it is a learner, which can only be run"):
        art.randomization_test("y ~ arm", log, design_of(Urn, batch=50), method="weighted")


def test_a_statistic_gets_each_copys_own_propensities(with_chances):
    def total(data):
        expected = art.propensities(data[["arm", "y"]], declared_urn(50), accept=["fit", "order"])
        own = np.where(data["arm"] == "B", expected["B"], expected["A"])
        assert np.allclose(data["own"], own)
        return own.sum()

    options = {"statistic": total, "propensity": "own", "n_resamples": 4}
    result = art.randomization_test("y ~ arm", with_chances, design_of(Urn, batch=50), **options)
    assert len(set(result.null_distribution)) == 4
    with pytest.raises(art.DataError, match="a copy has no propensities"):
        art.randomization_test("y ~ arm", with_chances, design_of(DrawingUrn, batch=50), **options)


def test_an_exact_interval_is_that_of_the_logged_design(log):
    log = log.assign(y=log["y"] + np.linspace(0, 1, len(log)))
    options = {"level": "B", "reference": "A", "n_resamples": 39, "rng": 1}
    own = art.confidence_interval("y ~ arm", log, design_of(DrawingUrn, batch=50), **options)
    other = art.confidence_interval("y ~ arm", log, logged(""), **options)
    assert (own.low, own.high) == pytest.approx((other.low, other.high))


def test_a_sorted_batch_is_refused_only_if_the_object_reads_its_order(log):
    class Forgetful(DrawingUrn):
        def update(self, rows):
            super().update(rows[-20:])

    by_arm = log.sort_values(["wave", "arm"])
    assert (
        art.randomization_test("y ~ arm", by_arm, design_of(DrawingUrn, batch=50), n_resamples=19).pvalue < 1
    )
    with pytest.raises(art.DataError, match="a learner"):
        art.randomization_test("y ~ arm", by_arm, design_of(Forgetful, batch=50), n_resamples=19)


def test_an_object_may_rely_on_the_order_of_its_updates(log):
    in_order = []

    class Queueing(DrawingUrn):
        def update(self, rows):
            in_order.append(rows.index.is_monotonic_increasing)
            assert in_order[-1]
            super().update(rows)

    design = design_of(Queueing, batch=50)
    art.randomization_test("y ~ arm", log, design, n_resamples=9)
    assert all(in_order)
    with pytest.raises(art.DataError, match="learns from a batch's rows in their order"):
        art.randomization_test("y ~ arm", log.sort_values(["wave", "arm"]), design, n_resamples=9)


@pytest.mark.parametrize("make", [Urn, DrawingUrn])
def test_a_few_contexts_need_no_order_within_batches(log, make):
    design = design_of(make, batch=50, current=["x"])
    shuffled = log.sample(frac=1, random_state=1)
    assert art.randomization_test("y ~ arm", shuffled, design, n_resamples=19).pvalue < 1
    with pytest.raises(art.DataError, match="order within a batch unknown"):  # no two rows can be compared
        art.randomization_test("y ~ arm", shuffled.assign(x=shuffled.index), design, n_resamples=19)


@pytest.mark.slow
def test_a_report_says_what_it_lacks_and_takes_a_named_probability(with_chances, tmp_path):
    design = design_of(DrawingUrn, batch=50, current=["x"])
    path = tmp_path / "report.html"
    art.report("y ~ arm", with_chances, design, path, n_resamples=19)
    assert "depend on its seed" in path.read_text(encoding="utf-8")
    art.report("y ~ arm", with_chances, design, path, n_resamples=19, propensity="own")
    assert "depend on its seed" not in path.read_text(encoding="utf-8")
    assert "were those logged in own" in path.read_text(encoding="utf-8")
