"""Each fast sampler draws from the plain one's law. See tests/laws.py for the false-alarm rate."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.engine.given import with_fewest_steps
from artstat.engine.loop.parts import LoopParts
from artstat.engine.samplers import choice as sampler
from artstat.engine.samplers.cells import CellSampler
from artstat.engine.samplers.costs import JobSize
from artstat.engine.samplers.independent import IndependentSampler, draw_compiled
from artstat.engine.samplers.plain import Sampler, replay
from artstat.engine.samplers.row_loop import RowLoopSampler
from artstat.inference.schemes import base
from artstat.statistics.compiled_sums import Summer
from tests.laws import assert_follows, assert_same_law, prepared

ARM = 'arm ~ Categorical(["A", "B", "C"], weights={})'
HEAD = "y ~ Outcome()\nsite ~ Covariate()\nage ~ Covariate()\n"


def made_up(design, n, binary=True):
    rng = np.random.default_rng(0)
    covariates = {"site": rng.choice(["north", "south"], n), "age": rng.integers(0, 3, n)}

    def response(rows, rng):
        y = rng.random(len(rows))
        return np.where(rng.random(len(rows)) < 0.1, np.nan, y < 0.3 + rows.t / n / 2 if binary else y)

    return art.simulate(design, response, n, covariates=covariates, rng=1)


def assert_same_copies(fast, plain, y):
    for name, values in plain.items():
        assert fast[name].shape[1] == values.shape[1]
        for features in (lambda x: x, lambda x: x == 0, lambda x: x == np.roll(x, 1, axis=1)):
            for rows in (np.ones(len(y)), np.nan_to_num(y), np.arange(len(y)) >= len(y) - 3):
                assert_same_law(features(fast[name]) @ (1.0 * rows), features(values) @ (1.0 * rows))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "targets"),
    [
        (ARM.format("thompson(y, by=arm, floor=0.1, prior=[0.3, 1], within=site)"), ["arm"]),
        (
            "wave ~ Batch(size=3)\n"
            + ARM.format(
                'softmax(past.std(y, by=arm) + past.last(y, by=arm)) * where(site == "north", [1, 2, 3], 1)'
                ' + (past.last(arm, empty="A") == "B") * {"C": 2, "A": 0, "B": 0} + ucb(y, by=arm)'
                ' + Bernoulli(0.2) * Uniform(0, 2) + (t % 2) * exp(-past.count(by=arm)["A"])'
            ),
            ["arm"],
        ),
        (
            "X ~ Paired([1, 2], weights=adaptive_conjoint(y, by=X, explore=0.3))\n"
            "Z ~ Paired([1, 2], each=0.2 + past.mean(y, by=Z, within=X) * X)\n"
            "dose ~ Normal(past.mean(dose * y) + Z_left, 1)",
            ["X", "Z", "dose"],
        ),
        ("wave ~ Batch(size=4)\n" + ARM.format("thompson(y, by=arm, power=3, floor=0.05)"), ["arm"]),
        (
            "wave ~ Batch(size=10)\nz ~ Bernoulli(0.1 + 0.8 * past.mean(y * z))\n"
            + ARM.format(
                "thompson(y, by=arm, draws=2) * (1 + z * [0, 1, 2]) + past.max(y, by=arm, within=z) / 9"
            ),
            ["arm", "z"],
        ),
        (ARM.format('{"north": [1, 2, 0], "south": 0.5 + past.sum(y, by=arm) ** 2}[site]'), ["arm"]),
        (f"arm ~ Categorical({[*range(130)]}, weights=0.01 + past.count(by=arm, within=site) % 3)", ["arm"]),
    ],
)
def test_the_compiled_row_loop(body, targets):
    design = art.parse(HEAD.replace("Outcome()", "Outcome(delay=2)") + body)
    data = made_up(design, 30)
    data["y_visible_from"] = np.arange(30) + np.random.default_rng(2).integers(1, 8, 30)
    plan, setting = prepared(design, data, targets)
    cheap = sampler.cheapest_forms(plan, setting)
    assert bool(LoopParts.of(cheap).from_numpy) == ("draws=" in body)
    fast = RowLoopSampler.of(cheap, setting).draw(10_000, np.random.default_rng(3))
    assert_same_copies(fast.values, replay(plan, setting, 5_000, np.random.default_rng(4)).values, data.y)


@pytest.mark.parametrize(
    ("batch", "idle", "steps"),
    [
        ("", "t < 7", [0, *range(7, 13)]),
        ("", "t % 4 != 1", [0, 1, 5, 9, 12]),
        ("wave ~ Batch(size=3)\n", "t < 7", [0, 6, 9, 12]),
        ("", "past.count() < 7", range(13)),
    ],
)
def test_steps_that_need_no_history_are_joined_without_changing_a_draw(batch, idle, steps):
    weights = f"where({idle}, [1, 2, 3], 0.1 + past.sum(y, by=arm) ** 3)"
    design = art.parse(HEAD + batch + ARM.format(weights))
    data = made_up(design, 12).assign(y_visible_from=np.arange(12) + 1 + (not batch))
    plan, setting = prepared(design, data, ["arm"])
    joined = with_fewest_steps(plan, setting)
    assert joined.schedule.steps.tolist() == list(steps)
    fast, plain = (replay(plan, s, 500, np.random.default_rng(0)).values["arm"] for s in (joined, setting))
    assert (fast == plain).all()


@pytest.mark.parametrize("weights", [[1, 1, 2], [5, 5, 5], [0, 3, 0, 1e-4, 1, 0], np.arange(150) % 7])
def test_compiled_tables(weights):
    """Even shares, a few levels and many are each drawn in a way of their own."""
    chances, rng = np.array(weights) / sum(weights), np.random.default_rng(0)
    law = {level: chance for level, chance in enumerate(chances) if chance}
    assert_follows(draw_compiled(chances[:, None], 301, 700, rng).ravel().tolist(), law)
    by_row = draw_compiled(np.column_stack([chances, chances[::-1]]), 100_001, 2, rng)
    assert_follows(by_row[:, 0].tolist(), law)
    assert_follows((len(weights) - 1 - by_row[:, 1].astype(int)).tolist(), law)


def test_the_compiled_row_loop_reports_invalid_weights():
    design = art.parse("y ~ Outcome()\n" + ARM.format("2 - past.count(by=arm) * [1, 0, 0] * 1.5"))
    plan, setting = prepared(design, {"y": [0] * 20, "arm": ["B"] * 20}, ["arm"])
    with pytest.raises(art.DesignError, match="weights of 'arm' are negative at row"):
        RowLoopSampler.of(plan, setting).draw(50, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (
            "Categorical([0, 1], 14 - abs(past.sum(2 * z - 1)))",
            r"weights of 'x' are all zero at row \d+ of a copy",
        ),
        (
            "Normal(0, 14 - abs(past.sum(2 * z - 1)))",
            r"'x' needs .* positive sigma, but at row \d+ of a copy has",
        ),
        ("Normal(past.sum(y), Normal(4, 1))", r"'x' has no valid .* noise\. It needs a finite mu"),
    ],
)
def test_a_fault_of_one_copy_in_a_thousand_is_named(second, message):
    design = art.parse(f"y ~ Outcome()\nz ~ Bernoulli(0.5)\nx ~ {second}")
    plan, setting = prepared(design, {"y": [0] * 20, "z": [0, 1] * 10, "x": [0] * 20}, ["z", "x"])
    with pytest.raises(art.DesignError, match=message):
        RowLoopSampler.of(plan, setting).draw(50_000, np.random.default_rng(0))


@pytest.mark.slow
@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    "body",
    [
        ARM.format("[3, 0, 1]"),
        f"arm ~ Categorical({list(range(50))}, weights={[k % 7 for k in range(50)]})",
        ARM.format("[1, 2, 0] + age * [0, 0, 1] + past.mean(y) * [5, 0, 0]"),
        ARM.format("[1, 2, 3]") + '\nz ~ Bernoulli({"A": 0.1, "B": 1, "C": 0.5}[arm])',
    ],
)
def test_independent_rows(body, compiled):
    design = art.parse(HEAD + body)
    data = made_up(design, 600 if "past" not in body else 40)
    plan, setting = prepared(design, data, ["arm"])
    assert IndependentSampler.fits(plan, len(data))
    fast = IndependentSampler.of(plan, setting, compiled).draw(4000, np.random.default_rng(3)).values
    plain = replay(plan, setting, 4000, np.random.default_rng(4)).values
    assert set(np.unique(fast["arm"])) == set(np.unique(plain["arm"]))
    assert_same_copies(fast, plain, data.y)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "formula", "statistic"),
    [
        (ARM.format("thompson(y, by=arm, floor=0.1)"), "y ~ arm", "f"),
        (ARM.format("where(t < 300, 1, epsilon_greedy(y, by=arm, within=site))"), "y ~ arm * site", "f"),
        (ARM.format("0.1 + past.std(y, by=arm) ** 8"), "y ~ arm + site", "max_z"),
        (ARM.format('linear_thompson("y ~ arm", by=arm, floor=0.2)'), "y ~ arm", "max_mean"),
        ('arm ~ Quota(["A", "B", "C"], weights=exploration_sampling(y, by=arm, draws=50))', "y ~ arm", "f"),
        ("arm ~ Paired([1, 2], each=0.01 + past.mean(y, by=arm) ** 9)", "y ~ arm", "mean_difference"),
        (ARM.format("1") + '\nz ~ Bernoulli({"A": 0.1, "B": 1, "C": 0.5}[arm])', "y ~ arm + z", "f"),
    ],
)
def test_counts_in_place_of_rows(body, formula, statistic, monkeypatch):
    design = art.parse(HEAD + "wave ~ Batch(size=1000)\n" + body)
    data = made_up(design, 3000)
    data["y_visible_from"] = np.where(np.arange(3000) < 500, 1500, np.arange(3000) + 1)
    options = {"target": "arm", "statistic": statistic, "n_resamples": 1500, "rng": 1}
    monkeypatch.setattr(sampler, "LARGE_JOB", np.inf)
    monkeypatch.setattr(sampler, "_WORTH_COMPILING", np.inf)
    plain = art.randomization_test(formula, data, design, **options)
    chosen = []
    monkeypatch.setattr(sampler, "LARGE_JOB", 0)
    monkeypatch.setattr(JobSize, "cell_seconds", lambda *_: 0)
    monkeypatch.setattr(
        CellSampler, "observed", lambda self, old=CellSampler.observed: chosen.append(1) or old(self)
    )
    fast = art.randomization_test(formula, data, design, **options | {"n_resamples": 6000})
    assert chosen
    assert fast.statistic == pytest.approx(plain.statistic, rel=1e-9)
    assert_same_law(fast.null_distribution, plain.null_distribution)


@pytest.mark.slow
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ arm",
        "y ~ arm * site + age",
        "y ~ arm + C(t % 20)",  # dummies, which are counted several to a float
        "y ~ 0 + C(t % 20) + arm * site + I(1e9 + t)",
        "y ~ arm + bs(t, df=60)",  # more columns than are added at once
    ],
)
@pytest.mark.parametrize("paired", [False, True])
def test_compiled_sums_give_the_same_statistic(formula, paired, monkeypatch):
    design = art.parse(
        HEAD + ("arm ~ Paired([1, 2, 3])" if paired else ARM.format("epsilon_greedy(y, by=arm)"))
    )
    data = made_up(design, 1023, binary=paired)
    test = partial(art.randomization_test, formula, data, design, n_resamples=50, rng=1)
    plain, calls = test(), []
    monkeypatch.setattr(base, "repays_compiling", lambda *_: True)
    monkeypatch.setattr(Summer, "__call__", lambda *x, old=Summer.__call__: calls.append(1) or old(*x))
    fast = test()
    assert calls and fast.statistic == pytest.approx(plain.statistic, rel=1e-9)
    assert fast.null_distribution == pytest.approx(plain.null_distribution, rel=1e-9)


@pytest.mark.parametrize("rows", [1, 255, 256, 1500])
def test_packed_counts_never_spill_into_each_other(rows):
    rng = np.random.default_rng(0)
    columns = np.column_stack([np.ones((rows, 9)), rng.integers(2, size=(rows, 30)), rng.normal(size=rows)])
    codes = np.vstack([np.zeros(rows), rng.integers(3, size=(20, rows))]).astype(np.int8)
    expected = np.stack([(codes == level) @ columns for level in range(3)], axis=1)
    by_copy, by_row = (Summer(columns, np.eye(40))(x, None, 3) for x in (codes, np.asfortranarray(codes)))
    assert (by_copy == by_row).all() and (by_copy[..., :-1] == expected[..., :-1]).all()
    assert by_copy == pytest.approx(expected)


@pytest.mark.parametrize(
    ("batch", "policy", "formula", "kind", "integrates"),
    [
        (1, "thompson", "y ~ arm", RowLoopSampler, False),
        (20, "thompson", "y ~ arm", RowLoopSampler, False),
        (5000, "thompson", "y ~ arm + x", RowLoopSampler, True),
        (5000, "thompson", "y ~ arm", CellSampler, True),
        (100, "epsilon_greedy", "y ~ arm", RowLoopSampler, False),
    ],
)
def test_the_choice_of_sampler(batch, policy, formula, kind, integrates):
    design = art.parse(f"y ~ Outcome()\nwave ~ Batch(size={batch})\n" + ARM.format(f"{policy}(y, by=arm)"))
    y, x = np.arange(20_000) % 2, np.arange(20_000.0)
    plan, setting = prepared(design, {"y": y, "arm": ["A"] * 20_000}, ["arm"])
    chosen = sampler.choose_sampler(plan, setting, 999, lambda: [y, x] if "x" in formula else [y])
    assert type(chosen) is kind and any(node.op == "prob_best" for node in chosen.plan.nodes) == integrates


@pytest.mark.parametrize(
    ("body", "n"),
    [
        (ARM.format("where(t < 2900, 1, thompson(y, by=arm, power=0.5, window=99))"), 3000),
        (
            f"w ~ Batch(size=999)\narm ~ Categorical({[*'A', *range(99)]}, 1 + past.std(y, arm, within=id))",
            9000,
        ),
    ],
)
def test_numpy_is_kept_where_the_loop_would_do_needless_quadratures_or_fill_the_memory(body, n):
    design = art.parse("y ~ Outcome()\nid ~ Covariate()\n" + body)
    plan, setting = prepared(design, {"y": np.arange(n) % 2, "id": range(n), "arm": ["A"] * n}, ["arm"])
    assert LoopParts.of(plan) is not None and type(sampler.choose_sampler(plan, setting, 999)) is Sampler


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    "shapes", ["1, [0.03, 0.01]", "[0.001, 0.003], 1", "1, [0.0003, 0.0001]", "1, [3, 1]"]
)
def test_a_draw_per_row_breaks_the_ties_of_rounding_as_the_true_draws_would(shapes, compiled):
    """Beta(a, 1) is a uniform's root, so the second arm wins three times in four."""
    design = art.parse(f"y ~ Outcome()\narm ~ Categorical([0, 1], best(Beta({shapes})) + 0 * past.sum(y))")
    plan, setting = prepared(design, {"y": [0] * 10, "arm": [0] * 10}, ["arm"])
    cheap = sampler.cheapest_forms(plan, setting)
    assert cheap.roots[0].noise
    chosen = RowLoopSampler.of(cheap, setting) if compiled else Sampler(cheap, setting)
    drawn = chosen.draw(10_000, np.random.default_rng(0)).values["arm"]
    assert_follows(drawn.ravel().tolist(), {0: 0.25, 1: 0.75})


def test_a_draw_per_row_has_the_law_of_the_quadrature():
    design = art.parse(HEAD + ARM.format('thompson(y, by=arm, family="normal", sigma=0.3, floor=0.2)'))
    data = made_up(design, 12, binary=False)
    plan, setting = prepared(design, data, ["arm"])
    cheap = sampler.cheapest_forms(plan, setting)
    assert cheap.roots[0].noise and not plan.roots[0].noise
    fast, plain = (
        replay(p, setting, 8000, np.random.default_rng(i)).values for i, p in enumerate([cheap, plan])
    )
    assert_same_copies(fast, plain, data.y)


@pytest.mark.parametrize("weights", ["prob_best(b) ** 2", "prob_best(b) * [1, 2, 3]", "1 - prob_best(b)"])
def test_weights_that_are_no_mixture_keep_their_quadrature(weights):
    design = art.parse("y ~ Outcome()\nb = Beta(1 + past.sum(y, by=arm), 2)\n" + ARM.format(weights))
    plan, setting = prepared(design, pd.DataFrame({"y": [1, 0], "arm": ["A", "B"]}), ["arm"])
    assert not sampler.cheapest_forms(plan, setting).roots[0].noise
