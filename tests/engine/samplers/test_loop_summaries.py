"""Summaries in the compiled loop have the values that NumPy gives them, in every copy and on every schedule.

See tests/laws.py for the false-alarm rate of the comparisons of laws.
"""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.engine.loop.following import followed_summaries
from artstat.engine.samplers.choice import cheapest_forms, choose_sampler
from artstat.engine.samplers.paths import enumerate_paths
from artstat.engine.samplers.row_loop import RowLoopSampler
from artstat.engine.trace import Trace
from tests.laws import assert_follows, prepared

HEAD = "y ~ Outcome()\nage ~ Covariate()\nsite ~ Covariate()\n"
COPIES = 20  # more than one team


def made_up(n, late=False, arms=3):
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"arm": rng.integers(arms, size=n), "z": rng.integers(2, size=n), "probe": 0.0})
    log["y"] = np.where(rng.random(n) < 0.15, np.nan, rng.integers(1, 10, n) / 10)
    log["age"] = rng.normal(size=n)
    log["site"] = rng.choice(["north", "south", "east"], n)
    if late:
        log["y_visible_from"] = np.where(rng.random(n) < 0.1, np.nan, np.arange(n) + rng.geometric(0.2, n))
    return log


def assert_loop_agrees(expression, log, head="", arms=3):
    """A variable with next to no noise shows the expression's value in each copy."""
    design = art.parse(f"""{HEAD}{head}
        z ~ Bernoulli(0.5)
        arm ~ Categorical({[*range(arms)]}, weights=1 + past.count(by=arm) % 3)
        probe ~ Normal(total(({expression}) * {[*range(1, arms + 1)]}), 1e-300)""")
    plan, setting = prepared(design, log, ["z", "arm", "probe"])
    drawn = RowLoopSampler.of(plan, setting).draw(COPIES, np.random.default_rng(1)).values

    trace = Trace(plan, setting, COPIES)
    for rule in plan.drawn:
        trace.scene.columns[rule.column] = drawn[rule.name].T
    with np.errstate(all="ignore"):
        for rows in trace:
            expected = np.broadcast_to(rows.value(plan.drawn[-1].parameters[0]), (rows.count, COPIES))
            np.testing.assert_allclose(drawn["probe"].T[rows.index], expected, rtol=1e-10, atol=1e-12)
    assert np.ptp(drawn["probe"][:, -1]) > 0


@pytest.mark.parametrize(
    "expression",
    [
        "past.mean(y, arm, window=6) + past.std(y, arm, within=site, window=9) + past.last(y, arm, window=4)",
        "past.max(y * age, arm, within=z, window=7) + past.min(y * [1, 2, 3], window=3)",
        "past.std(y, arm, within=site, discount=0.8) + past.sum(y, arm, within=[site, z], discount=0.9)",
        "past.mean(y, arm, within=site, window=8, discount=0.7)",
        "past.sum(y / propensity(arm), arm) + past.mean(y - past.mean(y, within=z), arm, window=5)",
        "past.sum(past.max(past.count(by=arm) * y, window=3) * y, discount=0.9)",
        "{2: 1, 0: 5, 1: 7}[past.last(arm)] + past.sum({1: 3, 0: 4}[past.last(z)] * y, arm)",
        "past.sum(y, arm, window=12) > 1.2",  # sums of tenths meet it often, and round by their order
        'past.predict("y ~ arm * age + z", arm).mean + past.predict("y ~ arm * age + z", arm).sd',
        'past.predict("y ~ arm + age", arm, ridge=0.3, window=6, discount=0.9).mean',
    ],
)
def test_each_copy_has_numpys_values(expression):
    assert_loop_agrees(expression, made_up(50))
    assert_loop_agrees(expression, made_up(50, late=True))
    assert_loop_agrees(expression, made_up(50, late=True), "wave ~ Batch(size=5)")
    assert_loop_agrees(expression, made_up(60), "wave ~ Batch(size=14)")


def test_with_too_many_levels_to_visit():
    expression = "past.mean(y, arm, within=z, window=9, discount=0.9)"
    assert_loop_agrees(expression, made_up(50, late=True, arms=11), arms=11)


@pytest.mark.parametrize(
    "weights",
    [
        "exp3(y, arm, gamma=0.6)",
        "thompson(y, arm, window=2)",
        "thompson(y, arm, discount=0.5, power=2)",
        'linear_thompson("y ~ arm * age", arm, scale=0.4)',
        "biased_coin(arm, among={1: past.sum(y, arm)[1] < 2})",
        "1 + 4 * past.sum(y, arm), cluster=site",
    ],
)
def test_copies_follow_the_listed_law(weights):
    design = art.parse(f"{HEAD}arm ~ Categorical([0, 1], {weights})")
    log = made_up(6).assign(arm=0, y=[1, 0, 1, 1, 0, 1], site=list("abacbd"))
    plan, setting = prepared(design, log, ["arm"])
    listed = enumerate_paths(plan, setting, 100)
    law = dict(zip(map(tuple, listed.values["arm"].tolist()), np.exp(listed.log_weights), strict=True))
    drawn = RowLoopSampler.of(cheapest_forms(plan, setting), setting).draw(30_000, np.random.default_rng(0))
    assert_follows(map(tuple, drawn.values["arm"].tolist()), law)


@pytest.mark.parametrize("head", ["", "wave ~ Batch(size=2)\n"])
@pytest.mark.parametrize("weights", ["exp3(y, arm)", 'linear_thompson("y ~ arm * age", arm)'])
def test_the_observed_history_is_followed_as_a_walk_would(weights, head, monkeypatch):
    design = art.parse(f"{HEAD}{head}arm ~ Categorical([0, 1, 2], {weights})")
    plan, setting = prepared(design, made_up(160, late=True), ["arm"])
    rows = np.arange(3, 150, 7).repeat(2) + np.tile([0, 1], 21)
    monkeypatch.setattr("artstat.engine.loop.following._FEWEST_STEPS", 0)
    assert Trace(plan, setting).needs_no_walk
    assert isinstance(choose_sampler(plan, setting, 999), RowLoopSampler)
    followed = Trace(plan, setting).parameters(rows)
    monkeypatch.setenv("ARTSTAT_COMPILE", "0")
    np.testing.assert_allclose(followed, Trace(plan, setting).parameters(rows), rtol=1e-7)


def exact_solution(matrix, vector):
    """Gauss-Jordan elimination in fractions."""
    rows = np.column_stack([matrix, vector])
    for i in range(len(rows)):
        rows[i] = rows[i] / rows[i, i]
        for other in {*range(len(rows))} - {i}:
            rows[other] = rows[other] - rows[other, i] * rows[i]
    return rows[:, -1]


def test_a_fit_stays_accurate_over_many_rows_of_timestamps():
    """Whole numbers allow an exact answer. A timestamp's square is 10¹⁸ times the penalty."""
    n = 100_000
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"arm": rng.integers(2, size=n), "y": rng.integers(100, size=n)})
    log["age"] = 1_700_000_000 + 3 * np.arange(n)
    log["site"] = rng.integers(-5, 5, n)
    design = art.parse(f"""{HEAD}fit = past.predict("y ~ arm * age + site", arm)
        arm ~ Categorical([0, 1], fit.mean + fit.sd)""")
    plan, setting = prepared(design, log, ["arm"])
    found = {node.op: values for node, values in followed_summaries(plan, setting, np.array([n - 1])).items()}

    columns = np.column_stack([np.ones(n, int), log.arm, log.age, log.arm * log.age, log.site]).astype(object)
    gram = columns[:-1].T @ columns[:-1] + np.eye(5, dtype=int) * Fraction(1)
    moments = columns[:-1].T @ log.y[:-1].to_numpy(object)
    point = np.array([1, 1, columns[-1, 2], columns[-1, 2], columns[-1, 4]], dtype=object)
    solved = exact_solution(gram, point)
    assert found["ridge_mean"][1].item() == pytest.approx(float(solved @ moments), rel=1e-8)
    assert found["ridge_sd"][1].item() == pytest.approx(float(solved @ point) ** 0.5, rel=1e-8)


@pytest.mark.slow
def test_looks_that_numpy_began_go_on_with_its_copies(tmp_path, monkeypatch):
    design = art.parse("y ~ Outcome()\narm ~ Categorical([0, 1], exp3(y, arm))")

    def looks(name, compiling):
        trial = art.Experiment(tmp_path / name, design, rng=1)
        trial.plan("y ~ arm", looks=[6, 12], n_resamples=9999, statistic="f", rng=1)
        for first, may_compile in zip((0, 6), compiling, strict=True):
            monkeypatch.setenv("ARTSTAT_COMPILE", may_compile)
            for unit in range(first, first + 6):
                trial.assign(unit)
                trial.record(unit, y=int(unit % 3 == 0))
            result = trial.look()
        return result.pvalue, result.notes

    assert looks("moved.db", "01") == looks("numpy.db", "00") != looks("compiled.db", "11")
