"""`assert_valid` passes the product, and fails each known way of getting the test wrong."""

import contextlib
import functools
import re
import sys
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import artstat as art
import artstat.testing
from artstat.compiler.plan import Plan, Stage
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.samplers.plain import Draws, Sampler
from artstat.engine.walk import Walk
from artstat.inference import null
from artstat.inference.schemes import base, sampled
from artstat.testing import NullResponse, assert_valid

URN = art.parse('y ~ Outcome()\narm ~ Categorical(["A", "B"], play_the_winner(y, by=arm))')
BANDIT = art.parse(
    'y ~ Outcome()\nw ~ Batch(size=10)\narm ~ Categorical(["A", "B", "C"], thompson(y, by=arm))'
)
CHASED = art.parse(
    "y ~ Outcome()\narm ~ Bernoulli(0.5)\ndose ~ Bernoulli(0.05 + 0.9 * past.last(arm, empty=0.5))"
)
QUICK = {"max_examples": 1, "n_experiments": 60}
"""Each call that should pass raises a false alarm with probability 0.001 at most."""


def faulty(*patches):
    """The product with a fault that lasts only while it tests, so that the simulation stays right."""

    def test(*arguments, **options):
        with contextlib.ExitStack() as stack:
            for owner, name, replacement in patches:
                stack.enter_context(mock.patch.object(owner, name, replacement))
            return art.randomization_test(*arguments, **options)

    return test


@dataclass(frozen=True)
class Shuffler(Sampler):
    def draw(self, copies, rng):
        observed = self.observed().values
        return Draws({name: rng.permuted(x.repeat(copies, axis=0), axis=1) for name, x in observed.items()})


def add_observed_rows(walk, summaries, rows):
    walk.history.add(summaries, Rows(Scene(walk.setting.columns), rows.index))


def share_without_one(self, chosen, right=null.Null._share):
    return chosen.mean() if self.weights is None else right(self, chosen)


def strict_tails(self):
    gaps = self.values - self.observed if np.isfinite(self.observed) else np.sign(self.values - 1e300) - 1
    return self._share(gaps > self.tolerance), self._share(gaps < -self.tolerance)


def plain_replay(graph, targets, **_):
    return Plan(graph, tuple(Stage((graph.rules[name],)) for name in targets))


def tuned(formula, data, design, **options):
    """Picks the arm that looks best, then tests it as if it had been named in advance."""
    winner = data.groupby("arm").y.mean().fillna(-np.inf).idxmax()

    def lead(frame):
        return float((frame.y.to_numpy() - frame.y.mean())[frame.arm.to_numpy() == winner].sum())

    return art.randomization_test(formula, data, design, **options | {"statistic": lead})


NEVER_LISTS = (sampled, "enumerate_paths", lambda *_: None)
SHUFFLES = faulty(
    NEVER_LISTS, (sampled, "choose_sampler", lambda plan, setting, *_, **__: Shuffler(plan, setting))
)
OBSERVED_HISTORY = faulty((Walk, "add_to_history", add_observed_rows))
NO_PLUS_ONE = faulty((null.Null, "_share", share_without_one))
STRICT = faulty((null.Null, "tails", strict_tails))
NO_ASSUMPTION = functools.partial(faulty((base, "replay_plan", plain_replay)), method="natural")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "test", "options"),
    [
        pytest.param(BANDIT, SHUFFLES, {"n": 40, "n_experiments": 100}, id="shuffling in place of replay"),
        pytest.param(URN, OBSERVED_HISTORY, {"n": (2, 4)}, id="copies read the observed history"),
        pytest.param(BANDIT, NO_PLUS_ONE, {"n": 12, **QUICK}, id="a missing +1"),
        pytest.param(URN, STRICT, {"n": (2, 4)}, id="strict > on ties"),
        pytest.param(
            URN, faulty(NEVER_LISTS, (null.Null, "tails", strict_tails)), {"n": 4}, id="strict, sampled"
        ),
        pytest.param(CHASED, NO_ASSUMPTION, {"n": (2, 4)}, id="ignoring Assumption 1"),
        pytest.param(URN, tuned, {"n": (2, 3)}, id="a statistic tuned on the observed assignment"),
    ],
)
def test_each_fault_is_caught(design, test, options):
    with pytest.raises(AssertionError, match=r"p-values are (too small|not uniform)"):
        assert_valid(design, "y ~ arm", test=test, **{"max_examples": 1, "statistic": "f"} | options)


@pytest.mark.slow
def test_a_test_that_wastes_its_level_is_caught():
    cautious = faulty(NEVER_LISTS, (null.Null, "_share", lambda self, chosen: 1.0))
    with pytest.raises(AssertionError, match="too large"):
        assert_valid(URN, "y ~ arm", test=cautious, n=12, response=NullResponse("normal", bounded=True))


def test_a_failure_is_shrunk_and_its_recipe_reproduces_it():
    with pytest.raises(AssertionError) as first:
        assert_valid(URN, "y ~ arm", test=STRICT)
    recipe = eval(f"dict({str(first.value).splitlines()[-1]})", {"artstat": artstat})
    assert recipe["n"] == 2
    assert (recipe["response"].drift, recipe["response"].missing) == (0, 0)
    with pytest.raises(AssertionError, match=re.escape(str(first.value))):
        assert_valid(URN, "y ~ arm", test=STRICT, **recipe)


@pytest.mark.slow
@pytest.mark.parametrize("design", [URN, BANDIT])
def test_the_product_passes(design):
    assert_valid(design, "y ~ arm", **QUICK)


def test_a_broken_assumption_is_refused_and_weighting_mends_it():
    with pytest.raises(art.AssumptionError):
        assert_valid(CHASED, "y ~ arm", test=functools.partial(art.randomization_test, method="natural"))
    assert_valid(CHASED, "y ~ arm", n=(2, 12), **QUICK)
    weighted = functools.partial(art.randomization_test, method="weighted")
    assert_valid(CHASED, "y ~ arm", test=weighted, n=(2, 4), **QUICK)


@pytest.mark.slow
def test_given_covariates_reach_the_test_and_the_rest_are_made_up():
    seen = []

    def spy(formula, data, *arguments, **options):
        seen.append(data)
        return art.randomization_test(formula, data, *arguments, **options)

    covariates = pd.DataFrame({"site": ["x", "y"] * 2, "height": [1.5, 1.6, 1.9, 1.7]})
    assert_valid(art.example("minimization"), "y ~ arm + height", covariates=covariates, test=spy, **QUICK)
    assert max(map(len, seen)) == 4
    assert all("sex" in log and log.height.tolist() == covariates.height[: len(log)].tolist() for log in seen)


def test_a_formula_sees_the_callers_functions_and_drawn_covariates():
    def halved(values):
        return values / 2

    def heights(n, rng):
        return {"height": rng.normal(size=n)}

    assert_valid(URN, "y ~ arm + halved(height)", covariates=heights, n=3, max_examples=1, n_experiments=5)


def test_the_false_alarm_rate_covers_the_whole_search():
    """When nothing fails, every world that is tried counts against the rate."""
    with mock.patch("artstat.testing.validity.simulate_calibration") as simulated:
        assert_valid(URN, "y ~ arm", n=(9, 30), max_examples=4, false_alarm=0.02)
    assert simulated.call_count == 4
    assert sum(call.kwargs["false_alarm"] for call in simulated.call_args_list) == pytest.approx(0.02)


def test_an_error_on_a_made_up_log_says_which():
    with pytest.raises(art.ArtError, match="must return a p-value") as caught:
        assert_valid(URN, "y ~ arm", n=3, test=lambda *_, **__: "small")
    assert "n=3, rng=0" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": (9, 3)}, "least size first"),
        ({"n": 2.5}, "whole number"),
        ({"false_alarm": 5}, "between 0 and 1"),
        ({"test": "f"}, "must be a function"),
        ({"n": 9, "covariates": {"a": [1, 2]}}, "has 2 rows"),
        ({"target": "arms"}, "Did you mean 'arm'"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(art.ArtError, match=message):
        assert_valid(URN, "y ~ arm", **options)


def test_without_hypothesis_the_error_says_how_to_get_it():
    with (
        mock.patch.dict(sys.modules, {"hypothesis.strategies": None}),
        pytest.raises(art.BackendError, match="pip install hypothesis"),
    ):
        assert_valid(URN, "y ~ arm")


def ignores_alternative(formula, data, design, statistic, n_resamples, rng, **_):
    return art.randomization_test(
        formula, data, design, statistic=statistic, n_resamples=n_resamples, rng=rng
    )


def fixes_alternative(*arguments, **options):
    return art.randomization_test(*arguments, alternative="greater", **options)


@pytest.mark.slow
@pytest.mark.parametrize("test", [art.randomization_test, ignores_alternative, fixes_alternative])
def test_ties_that_differ_by_rounding_are_no_false_alarm(test):
    def count(frame):
        return (frame.arm == "A").sum() + 1e-14 * (frame.arm[0] == "A")

    assert_valid(URN, "y ~ arm", statistic=count, test=test, n=3, max_examples=1, n_experiments=1)
