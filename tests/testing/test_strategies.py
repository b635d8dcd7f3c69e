import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import find, given, settings
from hypothesis import strategies as st
from scipy import stats

import artstat as art
from artstat.testing import NullResponse, assert_valid, designs, logs, null_responses

TWO = art.parse('targets = ["x"]\ny ~ Outcome()\nage ~ Covariate()\nx ~ Bernoulli(0.5)\nz ~ Bernoulli(0.5)')


@pytest.mark.slow
def test_designs_range_over_the_language_and_print_as_they_read():
    texts = []

    @settings(max_examples=800)
    @given(designs())
    def collect(design):
        assert design.check().assumption1["x"] and art.parse(str(design)) == design
        texts.append(design.conditionals() + str(design))

    collect()
    wanted = ["Batch", "Quota", "Paired", "each=", "within=", "delay=", "visible_from=", "~ Normal", "~ Beta"]
    wanted += ["~ Uniform", "~ Bernoulli", "Bayes' rule", "P(x | z", "earlier z", "draws=", "past.predict"]
    wanted += ["cluster=", "block=", "within=[", "hides=", "window=", "discount=", "past.min", "propensity("]
    wanted += ["Time(", "after="]
    assert [word for word in wanted if not any(word in text for text in texts)] == []


def test_designs_shrink_to_a_lone_variable():
    smallest = find(designs(), lambda design: "Bernoulli" in str(design))
    assert list(smallest.check().assumption1) == ["x"] and "Batch" not in str(smallest)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
@settings(max_examples=60)
@given(st.booleans(), st.data())
def test_any_log_of_any_design_can_be_tested_and_audited(holds, data):
    design = data.draw(designs(assumption1=holds))
    assert design.check().assumption1["x"] == holds
    log = data.draw(logs(design, n=(2, 12)))
    assert 2 <= len(log) <= 12
    assert art.audit(log, design, n_resamples=99, rng=0).n_impossible == 0
    method = "natural" if holds else "weighted"
    result = art.randomization_test("y ~ x", log, design, n_resamples=9, method=method, rng=0)
    assert 0 < result.pvalue <= 1


@pytest.mark.slow
@settings(max_examples=10)
@given(st.booleans(), st.data())
def test_the_test_is_valid_on_any_design(holds, data):
    """The false-alarm rate is 10 × 0.0001."""
    test = functools.partial(art.randomization_test, method="natural" if holds else "weighted")
    design = data.draw(designs(assumption1=holds))
    assert_valid(design, "y ~ x", n=3, test=test, max_examples=1, n_experiments=20, false_alarm=1e-4)


@settings(max_examples=40)
@given(null_responses(TWO))
def test_a_null_response_reads_all_but_the_target(response):
    rows = pd.DataFrame({"t": range(200), "age": np.linspace(-1, 1, 200), "x": 0, "z": 0})

    def outcomes(**changes):
        return response(rows.assign(**changes), np.random.default_rng(0))["y"]

    np.testing.assert_array_equal(outcomes(), outcomes(x=1))
    for change in ({"z": 1}, {"age": 0.0}):
        assert np.array_equal(outcomes(), outcomes(**change), equal_nan=True) == (response.effect == 0)


@pytest.mark.parametrize(("name", "bounded"), [("thompson", True), ("play_the_winner", True), ("ucb", False)])
def test_outcomes_are_bounded_only_when_the_design_needs_it(name, bounded):
    response = find(null_responses(art.example(name)), lambda response: response.family == "heavy")
    y = art.simulate(art.example(name), response, 200, rng=0).y
    assert y.between(0, 1).all() == bounded


@pytest.mark.parametrize(
    ("family", "law"), [("normal", stats.norm), ("skewed", stats.lognorm(1)), ("heavy", stats.cauchy)]
)
def test_a_family_has_the_shape_that_it_names(family, law):
    """Two checks, each with a false-alarm rate of 0.0001."""
    y = NullResponse(family, missing=0.3)(pd.DataFrame({"t": range(5000)}), np.random.default_rng(0))["y"]
    assert stats.kstest(y[~np.isnan(y)], law.cdf).pvalue > 1e-4
    assert stats.binomtest(int(np.isnan(y).sum()), 4998, 0.3).pvalue > 1e-4


def test_drift_spans_the_experiment():
    y = art.simulate(art.example("thompson"), NullResponse(drift=20), 200, rng=0).y
    assert y[:50].sum() == 0 and y[-50:].sum() == 50
