"""auto's variances against SciPy and statsmodels, and its error rates when the levels differ in spread."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import artstat as art
from tests.inference import unequal
from tests.inference.bandits import LOGGED, Bandit

OPTIONS = {"statistic": "auto", "method": "natural", "n_resamples": 19, "rng": 1}
TWO = art.parse("arm ~ Categorical([0, 1], [3, 1])")
SEVERAL = art.parse("arm ~ Categorical([0, 1, 2], [4, 1, 1])\ndose ~ Uniform(0, 2)\nflag ~ Bernoulli(0.3)")
FALSE_ALARM = 1e-4


def observed(formula, log, design, **options):
    result = art.randomization_test(formula, log, design, **OPTIONS | options)
    return result.components.set_index("component").value


@pytest.fixture(scope="module")
def log():
    """The outcome is skewed, and its spread grows with every variable."""
    rng = np.random.default_rng(0)
    covariates = {"age": rng.normal(size=200), "site": rng.choice(["n", "s"], 200)}
    rows = art.simulate(SEVERAL, lambda rows, rng: np.zeros(len(rows)), 200, covariates=covariates, rng=1)
    spread = (1 + 2 * rows.arm.astype(int)) * (0.2 + rows.dose**2) * (1 + rows.flag.astype(int))
    return rows.assign(y=spread * (rng.exponential(size=200) - 0.9) + rows.age)


@pytest.mark.parametrize("small_arms_spread", [0.3, 3])
def test_without_skew_f_is_the_smaller_of_students_and_welchs(small_arms_spread):
    rng = np.random.default_rng(0)
    large = rng.normal(size=15) * [[1], [-1]]
    small = 1 + small_arms_spread * rng.normal(size=5) * [[1], [-1]]
    log = {"arm": [0] * 30 + [1] * 10, "y": np.append(large, small)}
    student, welch = (
        stats.ttest_ind(large.ravel(), small.ravel(), equal_var=x)[0] ** 2 for x in (True, False)
    )
    assert (welch < student) == (small_arms_spread > 1)
    assert observed("y ~ arm", log, TWO).to_dict() == {"f": pytest.approx(min(student, welch))}


@pytest.mark.parametrize(
    ("target", "full", "reduced"),
    [
        ("arm", "y ~ C(arm) * age", "y ~ age"),
        ("arm", "y ~ C(arm) * site", "y ~ site"),
        ("arm", "y ~ 0 + C(arm):age", "y ~ 0"),
        ("dose", "y ~ dose + age", "y ~ age"),
        ("dose", "y ~ dose + I(dose ** 2)", "y ~ 1"),
        (["arm", "flag"], "y ~ C(arm) + flag", "y ~ 1"),
    ],
)
def test_any_formula_takes_the_jackknifes_variance_along_its_fit(log, target, full, reduced):
    fit = smf.ols(full, log).fit()
    without = pd.Series(0.0, log.index)
    rank = np.linalg.matrix_rank(fit.model.exog)
    if reduced != "y ~ 0":
        small = smf.ols(reduced, log).fit()
        without = small.fittedvalues
        rank -= small.model.exog.shape[1]
    weights = fit.fittedvalues - without
    explained = weights @ weights
    own = weights**2 @ fit.get_influence().resid_press ** 2
    own *= min(np.exp(-explained * (weights**3 @ fit.resid**3) / own**2), 2)
    variance = max(own / explained, fit.mse_resid)
    assert observed(full, log, SEVERAL, target=target)["f"] == pytest.approx(explained / rank / variance)


def test_covariates_are_taken_out_before_levels_are_compared(log):
    residuals = log.assign(y=smf.ols("y ~ age + site", log).fit().resid)
    expected = observed("y ~ arm", residuals, SEVERAL).to_dict()
    assert observed("y ~ arm + age + site", log, SEVERAL).to_dict() == pytest.approx(expected)


def test_some_levels_are_compared_as_if_alone(log):
    pair = log[log.arm != 2]
    assert observed("y ~ arm", log, SEVERAL, levels=[0, 1]).f == pytest.approx(
        observed("y ~ arm", pair, TWO).f
    )


@pytest.mark.parametrize(
    ("law", "target"), [("Categorical([0, 1, 2], [4, 1, 1]", "arm"), ("Uniform(0, 2", "dose")]
)
def test_clusters_of_one_size_count_as_their_means(log, law, target):
    rows = log.loc[log.index.repeat(3)].rename_axis("school").reset_index()
    rows["y"] += np.tile([-5, 1, 4], len(log))
    clustered = art.parse(f"school ~ Covariate()\n{target} ~ {law}, cluster=school)")
    expected = observed(f"y ~ {target}", log, art.parse(f"{target} ~ {law})")).to_dict()
    assert observed(f"y ~ {target}", rows, clustered).to_dict() == pytest.approx(expected)


def test_paired_profiles_are_stacked():
    design = art.parse("arm ~ Paired([0, 1, 2])")
    tasks = art.simulate(design, lambda rows, rng: rng.random(len(rows)) < 0.5, 60, rng=0)
    stacked = {"arm": [*tasks.arm_left, *tasks.arm_right], "y": [*tasks.y, *(1 - tasks.y)]}
    expected = observed("y ~ arm", stacked, art.parse("arm ~ Categorical([0, 1, 2])"))
    assert observed("y ~ arm", tasks, design).to_dict() == pytest.approx(expected.to_dict())


@pytest.mark.parametrize("formula", ["y ~ arm", "y ~ arm * age", "y ~ dose"])
@pytest.mark.parametrize("change", [lambda y: y * 1e90, lambda y: y * 1e-90, lambda y: y + 1e6])
def test_units_change_nothing(log, formula, change):
    expected = observed(formula, log, SEVERAL).to_dict()
    assert observed(formula, log.assign(y=change(log.y)), SEVERAL).to_dict() == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["y ~ arm", "y ~ arm * site"])
@pytest.mark.parametrize("digits", [None, 0])
def test_compiled_sums_and_counts_give_the_same_values(log, formula, digits):
    """A large job is compiled, and one with few distinct outcomes draws counts."""
    rows = pd.concat([log] * 20, ignore_index=True)[["site", "y"]]
    rows["arm"] = np.random.default_rng(0).choice(3, len(rows), p=[4 / 6, 1 / 6, 1 / 6])
    if digits is not None:
        rows["y"] = rows.y.clip(-2, 2).round(digits)
    design = art.parse("arm ~ Categorical([0, 1, 2], [4, 1, 1])")
    expected = observed(formula, rows, design, n_resamples=2).to_dict()
    assert observed(formula, rows, design, n_resamples=3000).to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("formula", ["y ~ arm", "y ~ I(arm)", "y ~ arm * x"])
@pytest.mark.parametrize("y", [[0, 0, 0, 1], [2, 2, 2, 2], [1, 2, 4, 9]])
def test_lone_rows_empty_levels_and_perfect_fits_have_a_score(formula, y):
    log = {"arm": [0, 0, 1, 2], "x": [0, 1, 0, 1], "y": y}
    result = art.randomization_test(formula, log, art.parse("arm ~ Categorical([0, 1, 2])"), statistic="auto")
    assert result.exact and np.isfinite(result.null_distribution).all()
    assert (result.pvalue == 1) >= (np.ptp(y) == 0)


def test_a_perfect_fit_keeps_its_exact_pvalue():
    result = art.randomization_test(
        "survived ~ arm", art.example_data("ecmo"), art.example("ecmo"), statistic="auto"
    )
    assert result.pvalue == pytest.approx(1 / 13)


def test_a_larger_effect_is_never_less_significant_in_a_small_skewed_arm():
    rng = np.random.default_rng(0)
    arm = np.repeat([0, 1], [30, 6])
    noise = rng.exponential(size=36) * (1 + 3 * arm)
    for sign in (1, -1):
        values = [
            observed("y ~ arm", {"arm": arm, "y": noise + sign * d * arm}, TWO).f for d in (5, 10, 40, 200)
        ]
        assert (np.diff(values) > 0).all()


@pytest.mark.parametrize(
    ("weights", "has_leader"),
    [("thompson(y, by=arm)", True), ("1 + past.count(by=arm)", False), ("[1, 2, 3]", False)],
)
def test_only_a_design_that_reads_outcomes_has_a_leader(weights, has_leader):
    design = art.parse(f"y ~ Outcome()\nshares = {weights}\narm ~ Categorical([0, 1, 2], shares)")
    log = art.simulate(design, art.responses.bernoulli([0.5] * 3), 30, rng=0)
    assert (
        observed("y ~ arm", log, design).index.tolist() == ["f", "max_z", "min_z"] + ["leader_z"] * has_leader
    )


def test_an_interval_is_welchs_in_a_large_log():
    rng = np.random.default_rng(0)
    arm = rng.random(2000) < 0.25
    y = rng.normal(arm, 1 + 3 * arm)
    found = art.confidence_interval("y ~ arm", {"arm": 1 * arm, "y": y}, TWO, level=1, reference=0, rng=1)
    low, high = stats.ttest_ind(y[arm], y[~arm], equal_var=False).confidence_interval()
    assert (found.low, found.high) == pytest.approx((low, high), abs=0.06 * (high - low))


def assert_rate_at_most(flags, rate):
    """It raises a false alarm with a chance of FALSE_ALARM at most."""
    assert stats.binom.sf(np.sum(flags) - 1, len(flags), rate) > FALSE_ALARM


@pytest.mark.slow
@pytest.mark.parametrize(
    "world",
    [
        unequal.World((9, 1), unequal.normal(1, 4)),
        unequal.World((8, 1, 1), unequal.normal(1, 4, 4)),
        unequal.World((9, 1), unequal.normal(1, 4), logged_batch=40, n=200),
        unequal.World((9, 1), unequal.normal(1, 4), logged_batch=1),
    ],
)
@pytest.mark.usefixtures("unchecked_logs")
def test_equal_means_are_seldom_rejected(world):
    """The pooled variance rejects a quarter of these or more."""
    rng = np.random.default_rng(0)
    assert_rate_at_most([world.pvalues(rng, ["auto"])[0] <= 0.05 for _ in range(100)], 0.08)


@pytest.mark.slow
def test_revenue_that_doubles_is_still_found():
    rng = np.random.default_rng(0)
    world = unequal.EFFECTS["90:10, revenue that doubles"]
    assert_rate_at_most([world.pvalues(rng, ["auto"])[0] > 0.05 for _ in range(100)], 0.6)


def test_small_stages_only_ever_raise_a_pvalue():
    world = unequal.World((9, 1), unequal.normal(1, 4), logged_batch=1)
    log = world.log(np.random.default_rng(0))
    auto, f = (
        art.randomization_test("y ~ arm", log, world.design, statistic=x, rng=1) for x in ("auto", "f")
    )
    assert auto.stages.equals(f.stages) and auto.pvalue > f.pvalue
    assert f"divided by {f.statistic / auto.statistic:.2f}" in " ".join(auto.notes)


def test_stages_that_disagree_cancel_among_three_levels():
    rng = np.random.default_rng(0)
    design = art.parse("wave ~ Batch(size=90)\narm ~ Quota([0, 1, 2])")
    arm = np.concatenate([rng.permutation(np.arange(90) % 3) for _ in range(3)])
    effect = np.repeat([4, 4, -4], 90)
    log = {"arm": arm, "y": rng.normal(effect * (arm == 0))}
    result = art.randomization_test("y ~ arm", log, design, **OPTIONS | {"method": "stagewise"})
    assert np.sign(result.stages.z).tolist() == [1, 1, -1]


@pytest.mark.slow
def test_leads_from_earlier_stages_keep_the_test_exact():
    bandit = Bandit((0.4, 0.4, 0.4), n=120, batch=30, floor=0.2, drift=0.4)
    design = bandit.design(LOGGED)
    options = OPTIONS | {"method": "stagewise"}
    pvalues = [
        art.randomization_test("y ~ arm", bandit.log(seed, True), design, **options | {"rng": seed}).pvalue
        for seed in range(100)
    ]
    assert stats.kstest(pvalues, "uniform", alternative="greater").pvalue > FALSE_ALARM
