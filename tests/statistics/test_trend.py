"""The trend that auto adjusts for, and the note about one that f leaves out."""

import functools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import artstat as art
from artstat.statistics.row_order import chance_of_so_few_runs
from tests.inference.bandits import Bandit

EVEN = art.parse('arm ~ Categorical(["A", "B", "C"])')
QUICK = {"statistic": "auto", "n_resamples": 99, "rng": 1}


def drifting(shape, n=240, seed=0, effect=0.0):
    rng = np.random.default_rng(seed)
    log = pd.DataFrame({"arm": rng.choice(list("ABC"), n), "age": rng.normal(size=n)})
    log["time"] = np.linspace(-1, 1, n)
    return log.assign(y=shape(log.time) + log.age + effect * (log.arm == "A") + rng.normal(size=n))


def by_statsmodels(log, others):
    """The degree with the lowest BIC, and the F of arm beside that trend."""
    terms = [others + "".join(f" + I(time**{k})" for k in range(1, degree + 1)) for degree in range(9)]
    fits = [smf.ols(f"y ~ {right}", log).fit() for right in terms]
    degree = int(np.argmin([fit.bic for fit in fits]))
    return degree, smf.ols(f"y ~ {terms[degree]} + arm", log).fit().compare_f_test(fits[degree])[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*rank-deficient")
@pytest.mark.parametrize("others", ["1", "age", "age + time"])
@pytest.mark.parametrize("batch", [1, 20])
@pytest.mark.parametrize("shape", [lambda t: 0 * t, lambda t: t, lambda t: 2 * np.sin(5 * t), np.sign])
def test_the_trend_has_the_lowest_bic(shape, batch, others):
    log = drifting(shape)
    log["time"] = log.time.groupby(log.index // batch).transform("mean")
    log.loc[::7, "y"] = np.nan
    batches = f"wave ~ Batch(size={batch})" if batch > 1 else ""
    design = art.parse(f"{batches}\n{EVEN}")
    result = art.randomization_test(f"y ~ arm + {others}", log, design, **QUICK)
    degree, f = by_statsmodels(log, others)
    assert result.components.value[0] == pytest.approx(f)
    assert result.trend_degree == degree or (others == "age + time" and degree == 1)
    assert (f"degree {degree}" if result.trend_degree else "no trend") in result.notes[0]
    assert ("give order_by" in result.notes[0]) == (batch == 1 and result.trend_degree > 0)


def test_the_choice_owes_nothing_to_the_assignment():
    log = drifting(lambda t: 0.4 * t**3)
    others = [log.assign(arm=np.random.default_rng(seed).permutation(log.arm)) for seed in range(5)]
    others.append(log.assign(arm=np.where(log.y > 0, "A", log.arm)))
    results = [art.randomization_test("y ~ arm + age", x, EVEN, **QUICK) for x in others]
    assert {result.trend_degree for result in results} == {by_statsmodels(log, "age")[0]}


def test_auto_finds_an_effect_that_drift_hides_from_f():
    """Judging by 60 other logs, the false-alarm rate is about 0.002."""
    bandit = Bandit((0.6, 0.3, 0.3), n=400, batch=1, floor=0.2, drift=0.6)
    logs = [bandit.log(seed) for seed in range(8)]
    f, auto = (
        [art.randomization_test("y ~ arm", x, bandit.design(), **QUICK | {"statistic": name}) for x in logs]
        for name in ("f", "auto")
    )
    assert sum(x.pvalue for x in auto) < min(sum(x.pvalue for x in f), 0.4)
    assert sum("clear trend" in " ".join(x.notes) for x in f) >= 6


@pytest.mark.parametrize(
    ("formula", "shape", "noted"),
    [
        ("y ~ arm", lambda t: 2 * t, True),
        ("y ~ arm + t", lambda t: 2 * t, False),
        ("y ~ arm + t", lambda t: 4 * t**2, True),
        ("y ~ arm", lambda t: 0 * t, False),
    ],
)
def test_f_notes_a_trend_that_is_left_out(formula, shape, noted):
    notes = art.randomization_test(formula, drifting(shape), EVEN, n_resamples=9).notes
    assert any('statistic="auto"' in note for note in notes) == noted


def test_a_bandit_that_learns_is_no_trend():
    """The outcome rises, but only as the better arm takes over. The false-alarm rate is about 0.0001."""
    design = art.parse("arm ~ Bernoulli(0.05 + 0.9 * t / 400)")
    log = art.simulate(design, lambda rows, rng: rng.normal(5 * rows.arm), 400, rng=0)
    assert stats.pearsonr(log.index, log.y).pvalue < 1e-9
    assert art.randomization_test("y ~ arm", log, design, n_resamples=9).notes == []


def test_the_order_within_a_batch_makes_no_difference():
    design = art.parse(f"wave ~ Batch()\n{EVEN}")
    log = drifting(lambda t: 2 * t, effect=1).assign(wave=np.arange(240) // 80)
    found = [
        art.randomization_test("y ~ arm", x, design, **QUICK) for x in (log, log.sort_values(["wave", "arm"]))
    ]
    assert found[0].trend_degree > 0
    assert found[0].components.value.tolist() == pytest.approx(found[1].components.value.tolist())


@pytest.mark.parametrize("column", ["arm", "y"])
def test_a_sorted_file_is_given_no_trend(column):
    log = drifting(lambda t: 0 * t, effect=3)
    result = art.randomization_test("y ~ arm", log.sort_values(column), EVEN, **QUICK)
    assert f"sorted by {column!r}" in result.notes[0]
    assert result.components.value[0] == pytest.approx(smf.ols("y ~ arm", log).fit().fvalue)
    assert "sorted" not in str(
        art.randomization_test("y ~ arm", log.sort_values(column), EVEN, order_by="time", **QUICK)
    )


@pytest.mark.parametrize("size", [2, 8])
@pytest.mark.parametrize("formula", ["y ~ arm", "y ~ arm + C(site)"])
def test_the_order_within_listed_strata_makes_no_difference(size, formula):
    design = art.parse('site ~ Covariate()\narm ~ Quota(["A", "B"], within=site)')
    log = pd.DataFrame(
        {"site": np.arange(80) // size, "arm": np.tile(np.repeat(["A", "B"], size // 2), 80 // size)}
    )
    log["y"] = np.random.default_rng(0).normal(3 * log.site + 3 * (log.arm == "A"))
    mixed = log.sample(frac=1, random_state=0).sort_values("site", kind="stable")
    found = [art.randomization_test(formula, x, design, **QUICK).components.value for x in (log, mixed)]
    assert found[0].tolist() == pytest.approx(found[1].tolist())


def test_a_short_log_needs_its_order_vouched_for():
    log = pd.DataFrame({"arm": ["A"] * 10 + ["B"] * 10, "y": list(range(10)) * 2, "row": range(20)})
    test = functools.partial(art.randomization_test, "y ~ arm", log, art.parse('arm ~ Quota(["A", "B"])'))
    result = test(**QUICK)
    assert result.pvalue == 1 and "Give order_by" in result.notes[0]
    assert test(n_resamples=9).notes == []
    assert test(order_by="row", **QUICK).trend_degree > 0


def test_the_chance_of_few_runs_matches_enumeration():
    orders = [np.array([x >> i & 1 for i in range(9)], dtype=bool) for x in range(2**9) if x.bit_count() == 4]
    runs = np.array(
        ["".join("ab"[1 * x] for x in order).replace("a", " ").split().__len__() for order in orders]
    )
    for order, count in zip(orders, runs, strict=True):
        assert chance_of_so_few_runs(order) == pytest.approx((runs <= count).mean())


def test_clusters_do_not_pass_for_a_trend():
    design = art.parse("school ~ Covariate()\narm ~ Bernoulli(0.5, cluster=school)")
    degrees = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        school = np.arange(1200) // 50
        y = rng.normal(size=24)[school] + rng.normal(size=1200)
        log = pd.DataFrame({"school": school, "arm": rng.integers(2, size=24)[school], "y": y})
        log["row"] = log.index
        degrees.append(art.randomization_test("y ~ arm", log, design, order_by="row", **QUICK).trend_degree)
    assert np.median(degrees) == 0
    assert (
        art.randomization_test(
            "y ~ arm", log.assign(y=y + school / 2), design, order_by="row", **QUICK
        ).trend_degree
        > 0
    )


@pytest.mark.parametrize(
    ("text", "formula", "components"),
    [
        ("arm ~ Normal(0, 1)", "y ~ arm", ["f"]),
        ("arm ~ Bernoulli(0.5)", "y ~ arm", ["f", "max_z"]),
        ("arm ~ Categorical([1, 2, 3])", "y ~ I(arm)", ["f"]),
        ("arm ~ Paired([1, 2, 3])", "y ~ arm", ["f", "max_z", "min_z"]),
    ],
)
def test_auto_suits_every_kind_of_target(text, formula, components):
    design = art.parse(text)
    log = art.simulate(design, lambda rows, rng: rng.random(len(rows)) < 0.5, 50, rng=0)
    result = art.randomization_test(formula, log, design, **QUICK)
    assert result.components.component.tolist() == components
    f = art.randomization_test(formula, log, design, **QUICK | {"statistic": "f"})
    assert result.components.own_pvalue[0] == f.pvalue


def test_a_stagewise_pair_keeps_its_direction_from_stage_to_stage():
    bandit = Bandit(n=400, batch=100, floor=0.3)
    given = ("y ~ arm", bandit.log(0), bandit.design())
    options = {"method": "stagewise", "levels": ["A", "B"]}
    auto, f = (art.randomization_test(*given, **QUICK | {"statistic": x}, **options) for x in ("auto", "f"))
    assert auto.pvalue == f.pvalue and "signed" in auto.statistic_name


def test_a_stagewise_slope_keeps_its_direction_too():
    design = art.parse("wave ~ Batch(size=30)\ndose ~ Normal(0, 1)")
    log = art.simulate(design, lambda rows, rng: rng.normal(0.2 * rows.dose), 120, rng=0)
    auto, f = (
        art.randomization_test("y ~ dose", log, design, **QUICK | {"statistic": x}, method="stagewise")
        for x in ("auto", "f")
    )
    assert auto.pvalue == f.pvalue and "signed" in auto.statistic_name


@pytest.mark.slow
def test_an_interval_says_so_when_any_part_takes_a_trend():
    def auto(frame):
        return frame.y[frame.arm == "A"].mean() - frame.y[frame.arm == "B"].mean()

    log = drifting(lambda t: t, n=60)
    options = {"level": "A", "reference": "B", "n_resamples": 19, "rng": 1}
    found = [
        art.confidence_interval("y ~ arm", log, EVEN, statistic=x, **options).notes
        for x in (["auto", "f"], auto)
    ]
    assert ["order of time" in " ".join(notes) for notes in found] == [True, False]
