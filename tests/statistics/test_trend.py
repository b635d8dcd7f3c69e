"""The trend that auto adjusts for, and the note about one that f leaves out."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import artstat as art
from artstat.statistics import trend
from tests.inference.bandits import Bandit

EVEN = art.parse('arm ~ Categorical(["A", "B", "C"])')
QUICK = {"statistic": "auto", "method": "natural", "n_resamples": 99, "rng": 1}
POOLED = QUICK | {"statistic": "auto_pooled"}  # it has auto's trend, and the F that least squares give
PLAIN_F = {"statistic": "f", "method": "natural", "n_resamples": 9}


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
    result = art.randomization_test(f"y ~ arm + {others}", log, design, order_by="time", **POOLED)
    degree, f = by_statsmodels(log, others)
    assert result.components.value[0] == pytest.approx(f)
    assert result.trend_degree == degree or (others == "age + time" and degree == 1)
    assert (f"degree {degree}" if result.trend_degree else "no trend") in " ".join(result.notes)


def test_the_choice_owes_nothing_to_the_assignment():
    log = drifting(lambda t: 0.4 * t**3)
    others = [log.assign(arm=np.random.default_rng(seed).permutation(log.arm)) for seed in range(5)]
    others.append(log.assign(arm=np.where(log.y - log.age > 1, "A", log.arm)))
    options = {"order_by": "time", "accept": ["columns", "fit"], **QUICK}
    results = [art.randomization_test("y ~ arm + age", x, EVEN, **options) for x in others]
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
    notes = art.randomization_test(formula, drifting(shape), EVEN, order_by="time", **PLAIN_F).notes
    assert any('statistic="auto"' in note for note in notes) == noted


def test_a_bandit_that_learns_is_no_trend():
    """The outcome rises, but only as the better arm takes over. The false-alarm rate is about 0.0001."""
    design = art.parse("arm ~ Bernoulli(0.05 + 0.9 * t / 400)")
    log = art.simulate(design, lambda rows, rng: rng.normal(5 * rows.arm), 400, rng=0)
    assert stats.pearsonr(log.index, log.y).pvalue < 1e-9
    assert art.randomization_test("y ~ arm", log, design, **PLAIN_F).notes == []


def test_the_order_within_a_batch_makes_no_difference():
    design = art.parse(f"wave ~ Batch()\n{EVEN}")
    log = drifting(lambda t: 2 * t, effect=1).assign(wave=np.arange(240) // 80)
    found = [
        art.randomization_test("y ~ arm", x, design, **QUICK) for x in (log, log.sort_values(["wave", "arm"]))
    ]
    assert found[0].trend_degree > 0
    assert found[0].components.value.tolist() == pytest.approx(found[1].components.value.tolist())


def values_of(log, text, **options):
    """The trend's degree, and each component's value."""
    result = art.randomization_test("y ~ arm", log, art.parse(text), **QUICK, **options)
    return [result.trend_degree, *result.components.value]


def drifting_log(text, n=240):
    """The outcome climbs with time, from site to site and with the arm."""
    given = pd.DataFrame({"site": np.arange(n) // 24, "school": np.arange(n) // 4})
    log = art.simulate(
        art.parse(text), lambda rows, rng: rng.normal(size=len(rows)), n, covariates=given, rng=0
    )
    log = log.assign(time=np.arange(n), **given)
    return log.assign(y=log.y + log.time / 40 + (log.arm == "A"))


@pytest.mark.parametrize(
    "text",
    [
        'arm ~ Categorical(["A", "B"])',
        'arm ~ Quota(["A", "B"])',
        'site ~ Covariate()\narm ~ Quota(["A", "B"], within=site)',
        'site ~ Covariate()\narm ~ Categorical(["A", "B"], [5, 1 + site])',
        'school ~ Covariate()\narm ~ Categorical(["A", "B"], cluster=school)',
        'wave ~ Batch(size=20)\narm ~ Categorical(["A", "B"])',
    ],
)
def test_an_order_that_the_design_does_not_read_gives_no_trend(text):
    log = drifting_log(text).drop(columns="wave", errors="ignore")
    expected = values_of(log, text)
    assert expected[0] == 0
    for columns in (["arm"], ["y"], ["site", "arm"], ["school", "arm", "y"]):
        assert values_of(log.sort_values(columns), text) == pytest.approx(expected)
    assert values_of(log.sort_values("arm"), text, order_by="time")[0] > 0


def test_a_note_says_how_to_get_the_trend():
    notes = art.randomization_test("y ~ arm", drifting(lambda t: 2 * t), EVEN, **QUICK).notes
    assert any("took no trend" in note and "give order_by" in note for note in notes)


@pytest.mark.parametrize(
    ("text", "size", "has_trend"),
    [
        ('arm ~ Categorical(["A", "B"], where(t < 120, [1, 1], [1, 3]))', 120, True),
        ('wave ~ Batch(size=40)\narm ~ Quota(["A", "B"])', 40, True),
        ('arm ~ Quota(["A", "B"], block=8)', 8, False),
    ],
)
def test_only_the_order_that_the_design_reads_gives_the_trend(text, size, has_trend):
    log = drifting_log(text).drop(columns="wave", errors="ignore")
    expected = values_of(log, text)
    assert (expected[0] > 0) == has_trend
    within_stretches = log.assign(stretch=log.time // size).sort_values(["stretch", "arm", "y"])
    assert values_of(within_stretches, text) == pytest.approx(expected)


def test_tied_rows_share_a_time():
    log = drifting(lambda t: 2 * t, effect=1)
    log["time"] = log.time.groupby(log.index // 6).transform("mean")
    degree, f = by_statsmodels(log, "1")
    for rows in (log, log.sort_values(["time", "arm"]), log.sort_values("y")):
        result = art.randomization_test("y ~ arm", rows, EVEN, order_by="time", **POOLED)
        assert (result.trend_degree, result.components.value[0]) == (degree, pytest.approx(f))


def test_neighbours_share_a_time_in_a_long_log(monkeypatch):
    monkeypatch.setattr(trend, "_MOST_TIMES", 60)
    log = drifting(lambda t: 2 * t, effect=1)
    result = art.randomization_test("y ~ arm", log, EVEN, order_by="time", **POOLED)
    degree, f = by_statsmodels(log.assign(time=log.time.groupby(log.index // 4).transform("mean")), "1")
    assert (result.trend_degree, result.components.value[0]) == (degree, pytest.approx(f))


def test_auto_gives_the_exact_pvalue_of_the_ecmo_trial():
    given = ("survived ~ arm", art.example_data("ecmo"), art.example("ecmo"))
    assert art.randomization_test(*given, statistic="auto", method="natural").pvalue == pytest.approx(1 / 13)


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
    log = art.simulate(design, lambda rows, rng: rng.random(len(rows)) < 0.5, 50, rng=0).assign(row=range(50))
    result = art.randomization_test(formula, log, design, order_by="row", **POOLED)
    assert result.components.component.tolist() == components
    f = art.randomization_test(formula, log, design, **QUICK | {"statistic": "f"})
    assert result.components.own_pvalue[0] == f.pvalue


def test_a_stagewise_pair_keeps_its_direction_from_stage_to_stage():
    bandit = Bandit(n=400, batch=100, floor=0.3)
    given = ("y ~ arm", bandit.log(0), bandit.design())
    options = {"method": "stagewise", "levels": ["A", "B"]}
    auto, f = (
        art.randomization_test(*given, **QUICK | {"statistic": x} | options) for x in ("auto_pooled", "f")
    )
    assert auto.pvalue == f.pvalue and "signed" in auto.statistic_name


def test_a_stagewise_slope_keeps_its_direction_too():
    design = art.parse("wave ~ Batch(size=30)\ndose ~ Normal(0, 1)")
    log = art.simulate(design, lambda rows, rng: rng.normal(0.2 * rows.dose), 120, rng=0)
    auto, f = (
        art.randomization_test("y ~ dose", log, design, **QUICK | {"statistic": x, "method": "stagewise"})
        for x in ("auto_pooled", "f")
    )
    assert auto.pvalue == f.pvalue and "signed" in auto.statistic_name


@pytest.mark.slow
def test_an_interval_says_so_when_any_part_takes_a_trend():
    def auto(frame):
        return frame.y[frame.arm == "A"].mean() - frame.y[frame.arm == "B"].mean()

    log = drifting(lambda t: t, n=60)
    options = {"level": "A", "reference": "B", "n_resamples": 19, "rng": 1, "order_by": "time"}
    found = [
        art.confidence_interval("y ~ arm", log, EVEN, statistic=x, **options).notes
        for x in (["auto", "f"], auto)
    ]
    assert ["trend afresh" in " ".join(notes) for notes in found] == [True, False]
