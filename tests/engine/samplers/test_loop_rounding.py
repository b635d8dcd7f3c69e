"""A threshold or a tie falls the same way in a log, in its checks and in its copies."""

import numpy as np
import pytest

import artstat as art
from artstat.engine.loop.timetable import WindowMove
from artstat.engine.samplers.choice import choose_sampler
from artstat.engine.samplers.row_loop import RowLoopSampler
from artstat.engine.trace import Trace
from tests.engine.samplers.test_loop_summaries import HEAD, assert_loop_agrees, made_up
from tests.laws import prepared


def in_tenths(n, late=False):
    """Sums of these outcomes are often 0 but for rounding."""
    log = made_up(n, late)
    return log.assign(y=np.random.default_rng(1).integers(-2, 3, n) / 10)


def in_turn(n, late=False):
    """One of each has a standard deviation of 0.1 but for rounding."""
    return made_up(n, late).assign(y=np.resize([0.7, 0.8, 0.9], n))


def mostly_threes(n, late=False):
    """Their mean is 3 but for rounding."""
    return made_up(n, late).assign(y=np.where(np.arange(n) == n - 9, 1, 3))


@pytest.mark.parametrize(
    ("expression", "log_of"),
    [
        ("best(past.mean(y, arm, window=12))", in_tenths),
        ("past.mean(y, arm, within=site, discount=0.9) >= 3", mostly_threes),
        ("past.mean(y, arm, window=5, discount=0.9) >= 3", mostly_threes),
        ("past.std(y, arm, window=9) >= 0.1", in_tenths),
        ("past.std(y, arm) > 0.1", in_turn),
    ],
)
def test_copies_decide_as_numpy_does(expression, log_of):
    assert_loop_agrees(expression, log_of(50))
    assert_loop_agrees(expression, log_of(50, late=True))
    assert_loop_agrees(expression, log_of(50), "wave ~ Batch(size=7)")


@pytest.mark.parametrize(("outcome", "retotals"), [("y", True), ("age", False)])
def test_a_window_is_added_afresh_for_best_only_if_its_values_repeat(outcome, retotals):
    design = art.parse(f"{HEAD}arm ~ Categorical([0, 1, 2], best(past.mean({outcome}, arm, window=9)))")
    arguments = RowLoopSampler.of(*prepared(design, made_up(200), ["arm"])).inputs.arguments
    assert (arguments["moves0"] == WindowMove.RETOTAL).any() == retotals


def test_a_mean_whose_weights_underflow_is_numpys():
    """0.6 to the power of 1,500 is 0, but a weight that fades row by row stays at the least double."""
    log = made_up(1503).assign(y=1, site=["rare"] * 2 + ["common"] * 1500 + ["rare"])
    assert_loop_agrees("past.mean(y, arm, within=site, discount=0.6, empty=7)", log)


@pytest.mark.parametrize(
    ("weights", "ages", "loops"),
    [
        ("best(fit.mean + fit.sd)", np.resize([60, 70], 200), False),
        ("best(fit.mean + fit.sd)", np.sqrt(np.arange(200)), True),
        ("1 + (fit.mean >= 0.5)", np.sqrt(np.arange(200)), False),
        ("best(fit.mean + Bernoulli(fit.sd / 1000))", np.resize([60, 70], 200), False),
        ("best(Normal(fit.mean, fit.sd))", np.resize([60, 70], 200), True),
        ('linear_thompson("y ~ arm * age", arm, floor=0.1, among={2: t > 9})', np.resize([6, 7], 200), True),
    ],
)
def test_a_fit_that_can_tie_stays_in_numpy(weights, ages, loops):
    design = art.parse(f"""{HEAD}fit = past.predict("y ~ arm * age", arm, ridge=0.01)
        arm ~ Categorical([0, 1, 2], {weights})""")
    plan, setting = prepared(design, made_up(200).assign(age=ages), ["arm"])
    assert isinstance(choose_sampler(plan, setting, 999), RowLoopSampler) == loops
    if not loops:
        assert not Trace(plan, setting).needs_no_walk


@pytest.mark.parametrize(("each", "loops"), [("1 + mean", True), ("1 + (mean >= 0.5)", False)])
def test_a_discount_of_both_profiles_stays_in_numpy_at_a_threshold(each, loops):
    design = art.parse(f"""y ~ Outcome()
        mean = past.mean(y, arm, window=5, discount=0.9)
        arm ~ Paired([0, 1, 2], each={each})""")
    log = made_up(50).assign(arm_left=0, arm_right=1, y=1).drop(columns="arm")
    assert isinstance(choose_sampler(*prepared(design, log, ["arm"]), 9999), RowLoopSampler) == loops


@pytest.mark.parametrize("compiles", ["0", "1"])
def test_propensities_are_those_that_a_greedy_rule_had(compiles, monkeypatch):
    """Running totals add each batch up apart, and so round otherwise than the rule did."""
    monkeypatch.setenv("ARTSTAT_COMPILE", compiles)
    log = made_up(900)
    design = art.parse(f"{HEAD}wave ~ Batch(size=6)\narm ~ Categorical([0, 1, 2], epsilon_greedy(y, arm))")
    log["y"] = np.resize([0.1, 0.2, -0.3, 0.3, -0.2, -0.1, 0.2, 0.1, -0.3], 900)
    log["arm"] = np.resize(np.repeat([0, 1, 2], 3), 900)
    plan, setting = prepared(design, log, ["arm"])
    with np.errstate(all="ignore"):
        by_batch = [law.probabilities[:, 0, 0] for _, law in Trace(plan, setting).conditionals()]
    np.testing.assert_allclose(art.propensities(log, design), np.repeat(by_batch, 6, axis=0))


def test_an_experiment_that_is_opened_again_assigns_as_its_replay_does(tmp_path):
    design = art.parse("""y ~ Outcome()
        arm ~ Categorical([0, 1], [1, 1] + [0, 2] * (past.mean(y, discount=0.9) >= 3))""")
    for unit in range(8):
        trial = art.Experiment(tmp_path / "trial.db", design, rng=1)
        trial.assign(unit)
        trial.record(unit, y=3)
    log = trial.data()
    chances = art.propensities(log, design).to_numpy()[np.arange(8), log["arm"].astype(int)]
    np.testing.assert_allclose(log["arm_propensity"], chances)
