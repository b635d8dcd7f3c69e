"""Each fast sampler draws from the plain one's law. See tests/laws.py for the false-alarm rate."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import artstat as art
from artstat.engine.samplers import choice as sampler
from artstat.engine.samplers.cells import CellSampler
from artstat.engine.samplers.compiled import draws
from artstat.engine.samplers.compiled.row_loop import RowLoopSampler
from artstat.engine.samplers.compiled.tables import draw_from_table
from artstat.engine.samplers.given import with_fewest_steps
from artstat.engine.samplers.independent import IndependentSampler
from artstat.engine.samplers.plain import replay
from artstat.inference.schemes import base
from tests.laws import FALSE_ALARM, assert_same_law, prepared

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
    ],
)
def test_the_compiled_row_loop(body, targets):
    design = art.parse(HEAD.replace("Outcome()", "Outcome(delay=2)") + body)
    data = made_up(design, 30)
    data["y_visible_from"] = np.arange(30) + np.random.default_rng(2).integers(1, 8, 30)
    plan, setting = prepared(design, data, targets)
    cheap = sampler.cheapest_forms(plan, setting)
    assert RowLoopSampler.fits(cheap)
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


@pytest.mark.parametrize("weights", [[1, 1, 2], [0, 3, 0, 1e-4, 1, 0], np.arange(5000) % 7])
def test_the_guide_table_draws_what_a_search_draws(weights):
    table = np.array(weights, dtype=float)[:, None]
    guided, searched = np.empty((2, 300, 700), dtype=np.int16)
    draw_from_table(table, guided, np.random.default_rng(0))
    draw_from_table(table.repeat(700, axis=1), searched, np.random.default_rng(0))
    assert (guided == searched).all() and table[guided].all()


def test_the_compiled_row_loop_reports_invalid_weights():
    design = art.parse("y ~ Outcome()\n" + ARM.format("2 - past.count(by=arm) * [1, 0, 0] * 1.5"))
    plan, setting = prepared(design, {"y": [0] * 20, "arm": ["B"] * 20}, ["arm"])
    with pytest.raises(art.DesignError, match="weights of 'arm' are negative at row"):
        RowLoopSampler.of(plan, setting).draw(50, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("kind", "parameters", "law"),
    [
        ("Normal", (1.0, 2.0), stats.norm(1, 2)),
        ("Uniform", (1.0, 3.0), stats.uniform(1, 2)),
        *[
            ("Beta", shapes, stats.beta(*shapes))
            for shapes in [(1.0, 1.0), (0.2, 0.7), (1.5, 9.0), (3000.0, 40.0)]
        ],
    ],
)
def test_compiled_draws_against_scipy(kind, parameters, law):
    import numba

    draw = getattr(draws, kind)

    @numba.njit
    def many(first, second, state, out):
        for i in range(len(out)):
            out[i], state = draw(first, second, state)

    sample = np.empty(2_000_000)
    many(*parameters, np.uint64(1), sample)
    tails = np.array([1e-5, 1e-4, 1e-3])
    chances = np.concatenate([[0], tails, np.arange(1, 200) / 200, 1 - tails[::-1], [1]])
    counts = np.bincount(np.searchsorted(law.ppf(chances[1:-1]), sample))
    assert stats.chisquare(counts, len(sample) * np.diff(chances)).pvalue > FALSE_ALARM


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
    plain = art.randomization_test(formula, data, design, **options)
    chosen = []
    monkeypatch.setattr(sampler, "LARGE_JOB", 0)
    monkeypatch.setattr(sampler, "_ROWS_PER_COUNT", 1)
    monkeypatch.setattr(
        CellSampler, "observed", lambda self, old=CellSampler.observed: chosen.append(1) or old(self)
    )
    fast = art.randomization_test(formula, data, design, **options | {"n_resamples": 6000})
    assert chosen
    assert fast.statistic == pytest.approx(plain.statistic, rel=1e-9)
    assert_same_law(fast.null_distribution, plain.null_distribution)


@pytest.mark.parametrize("formula", ["y ~ arm", "y ~ arm * site + age"])
def test_compiled_sums_give_the_same_statistic(formula, monkeypatch):
    design = art.parse(HEAD + ARM.format("epsilon_greedy(y, by=arm)"))
    data = made_up(design, 60, binary=False)
    plain = art.randomization_test(formula, data, design, n_resamples=50, rng=1)
    monkeypatch.setattr(base, "LARGE_JOB", 0)
    fast = art.randomization_test(formula, data, design, n_resamples=50, rng=1)
    assert fast.null_distribution == pytest.approx(plain.null_distribution)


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
