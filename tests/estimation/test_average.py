"""What is estimated is the plain average effect, whatever the shares, the order or the design's words."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import artstat as art
from tests.estimation import experiments
from tests.estimation.experiments import World

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
HARSH = World("normal", drifts=True, varies=True)
NUMBERS = ["estimate", "std_error", "low", "high"]
AB = '["A", "B"]'


def numbers(function, formula, log, text, **options):
    return function(formula, log, art.parse(text), **options).tidy()[NUMBERS].to_numpy()


def test_strata_give_the_mean_of_their_differences_by_size():
    experiment = experiments.strata(HARSH, np.random.default_rng(0))
    log = experiment.log
    cells = log.groupby(["kind", "arm"]).y
    means = cells.mean().unstack()
    gaps = means.B - means.A
    variance = (cells.var() / cells.size()).sum() / 4 + gaps.var(ddof=0) / len(log)
    for formula in ("y ~ arm", "y ~ arm + kind", "y ~ arm * kind"):
        ((estimate, error, *_),) = numbers(art.effects, formula, log, experiment.design)
        assert [estimate, error] == pytest.approx([gaps.mean(), variance**0.5])
    assert numbers(art.means, "y ~ arm", log, experiment.design)[:, 0] == pytest.approx(means.mean().tolist())


def test_continuous_probabilities_give_the_doubly_robust_estimate():
    rng = np.random.default_rng(0)
    p = rng.uniform(0.1, 0.9, 300)
    b = rng.random(300) < p
    y = rng.normal(3 * p + b * p)
    slope = np.linalg.lstsq(np.column_stack([p, b, np.ones(300)]), y, rcond=None)[0][0]
    expected = [np.average(y - slope * (p - p.mean()), weights=x) for x in (~b / (1 - p), b / p)]
    found = numbers(art.means, "y ~ x + p", {"p": p, "x": b, "y": y}, "p ~ Covariate()\nx ~ Bernoulli(p)")
    assert found[:, 0] == pytest.approx(expected)


@pytest.mark.parametrize("batch", [2, 10, 100])
def test_a_rows_own_covariates_never_set_its_weight(batch):
    """Weights from a batch's own rows would give 0.4 × 0.15 in batches of 2. A false alarm: under 1e-4."""
    rng = np.random.default_rng(batch)
    is_rare = rng.random(60_000) < 0.5
    p = np.where(is_rare, 0.05, 0.5)
    b = rng.random(60_000) < p
    log = {"p": p, "b": b, "y": b * np.where(is_rare, 0.8, -0.5)}
    design = f'wave ~ Batch(size={batch})\nb ~ Categorical([0, 1], Logged({{1: "p"}}))'
    ((estimate, error, *_),) = numbers(art.effects, "y ~ b", log, design)
    assert abs(estimate - 0.15) < 4 * error < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("make", experiments.DESIGNS, ids=lambda make: make.__name__)
def test_every_kind_of_design_covers_under_drift_and_varying_effects(make):
    """So few runs show only gross faults; see `benchmarks.studies.coverage`. A false alarm: 1e-4 each."""
    rows = []
    for seed in range(25):
        experiment = make(HARSH, np.random.default_rng(seed))
        rows.append(
            numbers(art.effects, "y ~ arm", experiment.log, experiment.design, cluster=experiment.cluster)[0]
        )
    estimates, errors, low, high = np.transpose(rows)
    assert ((low > 0.25) | (high < 0.25)).sum() <= stats.binom.isf(5e-5, 25, 0.05)
    assert stats.ttest_1samp(estimates, 0.25).pvalue > 5e-5
    assert np.median(errors) < 2 * estimates.std()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "kept"),
    [
        (experiments.even_shares, None),
        (experiments.strata, None),
        (experiments.whole_clusters, None),
        (experiments.rows_in_clusters, None),
        (experiments.logged_ramp, "day"),
        (experiments.thompson_without_floor, "wave"),
        (experiments.contextual_thompson, "wave"),
    ],
)
@settings(max_examples=3, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**32), outcome=st.sampled_from(["normal", "binary", "revenue"]))
def test_an_order_that_the_design_does_not_read_changes_nothing(make, kept, seed, outcome):
    rng = np.random.default_rng(seed)
    experiment = make(World(outcome, drifts=True, varies=True), rng)
    log = experiment.log.assign(wave=experiment.log.index // 200, before=rng.normal(size=len(experiment.log)))
    by_result = log.sort_values([*filter(None, [kept]), "arm", "y"], ignore_index=True)
    for function in (art.effects, art.means):
        usual, sorted_ = (
            numbers(function, "y ~ arm + before", rows, experiment.design, cluster=experiment.cluster)
            for rows in (log, by_result)
        )
        assert sorted_ == pytest.approx(usual, rel=1e-6, abs=1e-9)


HEAD = "n = 600\ny ~ Outcome()\nsite ~ Covariate()\n"
WAVES = HEAD + "wave ~ Batch(size=50)\n"
BANDIT = "thompson(y, by=arm, floor=0.3)"
SPELLINGS = {
    "even": [
        (HEAD, "1"),
        (WAVES, "[2, 2, 2]"),
        (WAVES, "thompson(y, by=arm, floor=1)"),
        (HEAD, "1 + 0 * site"),
    ],
    "late arm": [(HEAD, "[1, 1, t >= 200]"), (WAVES, "[1, 1, t >= 200]"), (WAVES, "[1, 1, wave >= 4]")],
    "by site": [(HEAD, "[1, 1, 1 + site]"), (WAVES, "where(site == 0, 1, [1, 1, 2])")],
    "both": [(HEAD, "[1, 1 + site, t >= 200]"), (WAVES, "[1, 1 + site, wave >= 4]")],
    "bandit": [(WAVES, f"{BANDIT} * [1, 1, t >= 200]"), (WAVES, f"{BANDIT} * [1, 1, wave >= 4]")],
}


@pytest.mark.slow
@pytest.mark.parametrize("spellings", SPELLINGS.values(), ids=SPELLINGS)
@settings(max_examples=2, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**32))
def test_designs_with_equal_propensities_give_equal_estimates(spellings, seed):
    texts = [f'{head}arm ~ Categorical(["A", "B", "C"], {weights})' for head, weights in spellings]
    response = art.responses.drift(art.responses.bernoulli([0.3, 0.4, 0.5]), 0.3)
    sites = {"site": np.random.default_rng(seed).integers(2, size=600)}
    log = art.simulate(art.parse(texts[0]), response, 600, covariates=sites, rng=seed)
    for text in texts[1:]:
        assert np.allclose(*(art.propensities(log, art.parse(x)) for x in (text, texts[0])))
        for function in (art.effects, art.means):
            first, other = (numbers(function, "y ~ arm", log, x) for x in (texts[0], text))
            assert other == pytest.approx(first, rel=1e-7)


def test_a_quota_and_a_coin_with_the_same_shares_agree():
    experiment = experiments.strata(HARSH, np.random.default_rng(1))
    coin = experiment.design.replace("Quota", "Categorical").replace(", within=kind", "")
    observed = f'kind ~ Covariate()\narm ~ Quota({AB}, "observed", within=kind)'
    expected = numbers(art.effects, "y ~ arm", experiment.log, experiment.design)
    for text in (coin, observed):
        assert numbers(art.effects, "y ~ arm", experiment.log, text) == pytest.approx(expected)


def test_batches_do_not_reweigh_strata_whose_shares_never_change():
    """The sites' mix shifts, so weights by batch would follow the site."""
    rng = np.random.default_rng(0)
    site = 1 * (np.arange(2000) % 200 < 20 * (np.arange(2000) // 200))
    head = "site ~ Covariate()\nwave ~ Batch(size=200)\n"
    shares = "where(site == 0, [9, 1], [1, 1])"
    quota = f"{head}arm ~ Quota({AB}, {shares}, within=site)"
    log = art.simulate(art.parse(quota), None, 2000, covariates={"site": site}, rng=0)
    log["y"] = rng.normal((log.arm == "B") * np.where(site, -0.5, 0.8))
    means = log.pivot_table("y", "site", "arm")
    expected = np.average(means.B - means.A, weights=np.bincount(site))
    for text in (quota, f"{head}arm ~ Categorical({AB}, {shares})"):
        assert numbers(art.effects, "y ~ arm", log, text)[0, 0] == pytest.approx(expected)
    observed = quota.replace(shares, '"observed"')
    assert numbers(art.effects, "y ~ arm", log, observed)[0, 0] == pytest.approx(expected, abs=0.03)


def test_a_logged_file_that_was_sorted_by_its_results_is_refused():
    experiment = experiments.own_probability_only(HARSH, np.random.default_rng(0))
    log = experiment.log.assign(time=experiment.log.index)
    expected = numbers(art.effects, "y ~ arm", log, experiment.design)
    for columns, named in ((["arm", "y"], "'arm'"), (["y"], "the outcome")):
        moved = log.sort_values(columns, ignore_index=True)
        with pytest.raises(art.DataError, match=f"sorted by {named}.*order_by"):
            numbers(art.effects, "y ~ arm", moved, experiment.design)
        assert numbers(art.effects, "y ~ arm", moved, experiment.design, order_by="time") == pytest.approx(
            expected
        )


def test_probabilities_that_are_rounded_to_0_now_and_then_cost_no_early_rows():
    rng = np.random.default_rng(0)
    p = np.append(np.full(200, 0.5), rng.choice([0, 0.01], 1000))
    log = {"p": p, "b": rng.random(1200) < p, "y": rng.normal(size=1200)}
    ((_, error, *_),) = numbers(art.effects, "y ~ b", log, 'b ~ Categorical([0, 1], Logged({1: "p"}))')
    assert error < 0.5


def test_means_say_which_rows_they_rest_on():
    design = art.parse('arm ~ Categorical(["A", "B", "C"], [1, 1, t >= 400])')
    log = art.simulate(design, art.responses.normal_means(0), 500, rng=0)
    assert "rest mostly on rows 401 to 500" in art.means("y ~ arm", log, design).notes[0]


def test_a_late_arm_is_compared_only_with_the_rows_of_its_time():
    design = art.parse('arm ~ Categorical(["A", "B", "C"], [1, 1, t >= 200])')
    log = art.simulate(design, lambda rows, rng: rng.normal(10 * (rows.t >= 200)), 500, rng=0)
    late = log[200:].groupby("arm").y.mean()
    found = art.effects("y ~ arm", log, design)
    assert found.tidy().estimate[1] == pytest.approx(late.C - late.A)
    assert art.means("y ~ arm", log, design).tidy().estimate.tolist() == pytest.approx(late.tolist())
    assert "could have had either level" in found.estimand


def test_a_logged_ramp_is_nearly_as_narrow_as_a_declared_one():
    experiment = experiments.logged_ramp(World("binary"), np.random.default_rng(0))
    ramp = "where(day < 2, [99, 1], where(day < 4, [9, 1], [1, 1]))"
    declared = numbers(
        art.effects, "y ~ arm", experiment.log, f"day ~ Batch()\narm ~ Categorical({AB}, {ramp})"
    )
    for text in (experiment.design, experiment.design.replace("day ~ Batch()", "")):
        assert numbers(art.effects, "y ~ arm", experiment.log, text)[0, 1] < 1.2 * declared[0, 1]


def test_minimization_is_one_period_adjusted_for_its_factors():
    experiment = experiments.minimization(HARSH, np.random.default_rng(0))
    found = numbers(art.effects, "y ~ arm", experiment.log, experiment.design)
    adjusted = numbers(
        art.effects, "y ~ arm + C(kind) + C(region)", experiment.log, f"arm ~ Categorical({AB})", accept="fit"
    )
    assert found == pytest.approx(adjusted)


@pytest.mark.parametrize(
    ("rule", "method"),
    [
        ("biased_coin(arm)", "regression"),
        ("big_stick(arm)", "regression"),
        ("wei_urn(arm)", "regression"),
        ("1 + past.count(by=arm)", "martingale"),
        ("biased_coin(arm) * where(t < 100, 1, [1, 3])", "martingale"),
    ],
)
def test_only_a_rule_that_balances_is_taken_to(rule, method):
    design = art.parse(f"arm ~ Categorical({AB}, {rule})")
    log = art.simulate(design, art.responses.normal_means(0), 200, rng=0)
    assert art.effects("y ~ arm", log, design).methods == {"arm": method}


def test_a_rule_that_balances_only_between_batches_allows_for_drift():
    """Each batch leans one way as a whole, and every other batch is higher."""
    design = art.parse(f"wave ~ Batch(size=100)\narm ~ Categorical({AB}, biased_coin(arm, p=0.9))")
    log = art.simulate(design, lambda rows, rng: rng.normal(5 * (rows.t // 100 % 2)), 1000, rng=0)
    (row,) = art.effects("y ~ arm", log, design).tidy().itertuples()
    assert abs(row.estimate) < 4 * row.std_error < 0.7


def shut_out():
    rng = np.random.default_rng(0)
    site = rng.integers(3, size=3000)
    arm = rng.integers(np.where(site == 0, 2, 3))
    log = pd.DataFrame({"site": site, "arm": arm, "y": rng.normal(site + arm)})
    return log.assign(prob=np.where(site == 0, 1 / 2, 1 / 3), p1=lambda x: x.prob, p2=(site > 0) / 3)


@pytest.mark.parametrize("rule", ["[1, 1, site > 0]", 'Logged({1: "p1", 2: "p2"})', 'Logged("prob")'])
def test_a_level_that_some_rows_could_not_have_is_refused_and_the_advice_works(rule):
    log = shut_out()
    text = f"site ~ Covariate()\narm ~ Categorical([0, 1, 2], {rule})"
    for function in (art.effects, art.means):
        with pytest.raises(art.DataError, match=r"arm = 2.*subset="):
            numbers(function, "y ~ arm", log, text)
    ((_, (estimate, error, *_))) = numbers(art.effects, "y ~ arm", log, text, subset="site > 0")
    assert abs(estimate - 2) < 4 * error < 0.3
    assert np.isnan(numbers(art.effects, "y ~ arm", log, text, by="site")[:, 0]).tolist() == [
        0,
        1,
        0,
        0,
        0,
        0,
    ]


def test_strata_that_lack_a_level_are_left_out_of_its_effect():
    log = shut_out()
    found = art.effects(
        "y ~ arm", log, art.parse('site ~ Covariate()\narm ~ Quota([0, 1, 2], "observed", within=site)')
    )
    means = log.pivot_table("y", "site", "arm")
    sizes = log.site.value_counts().sort_index()
    expected = [
        np.average(means[1] - means[0], weights=sizes),
        np.average((means[2] - means[0])[1:], weights=sizes[1:]),
    ]
    assert found.tidy().estimate.tolist() == pytest.approx(expected)
    assert "that could have had either level" in found.estimand


def test_a_burn_in_within_strata_and_an_arm_that_closes_are_no_shutting_out():
    burn_in = "doubly_adaptive(y, arm, within=site, burn_in=5)"
    closing = "thompson(y, by=arm, within=site, floor=0.5) * [1, 1, t < 300]"
    for rule in (burn_in, closing):
        design = art.parse(f"{HEAD}arm ~ Categorical([0, 1, 2], {rule})")
        sites = {"site": np.random.default_rng(0).integers(2, size=600)}
        log = art.simulate(design, art.responses.bernoulli([0.3, 0.5, 0.7]), 600, covariates=sites, rng=0)
        table = art.effects("y ~ arm", log, design).tidy()
        assert (abs(table.estimate - [0.2, 0.4]) < 4 * table.std_error).all() and table.std_error.max() < 0.2


def test_a_subset_is_a_subgroup():
    experiment = experiments.contextual_thompson(HARSH, np.random.default_rng(0))
    given = "y ~ arm", experiment.log, experiment.design
    for function in (art.effects, art.means):
        by_kind = numbers(function, *given, by="kind")
        for subset in ("kind == 1", experiment.log.kind == 1):
            assert numbers(function, *given, subset=subset) == pytest.approx(by_kind[len(by_kind) // 2 :])


def test_probabilities_that_are_too_small_for_their_rows_are_refused():
    experiment = experiments.own_probability_only(HARSH, np.random.default_rng(0))
    with pytest.raises(art.DataError, match="should stand for about 100%"):
        numbers(
            art.effects, "y ~ arm", experiment.log.assign(prob=experiment.log.prob / 3), experiment.design
        )


def test_oralytics(real_data):
    """Plain inverse weights about the mean give 4.1, with an error of 6.3."""
    text = 'action ~ Categorical([0, 1], Logged({1: "prob"}))'
    ((estimate, error, *_),) = numbers(art.effects, "quality ~ action", real_data / "oralytics.csv", text)
    assert estimate == pytest.approx(4.1, abs=3) and error == pytest.approx(6.3, rel=0.2)


def test_the_open_bandit_data(real_data):
    """Plain inverse weights give even shares a value of 0.0030, with an error of 0.0008."""
    design = art.parse(f'item_id ~ Categorical({list(range(34))}, Logged("propensity_score"))')
    found = art.means("click ~ item_id", real_data / "open_bandit.csv.gz", design)
    table = found.tidy()
    assert table.estimate.mean() == pytest.approx(0.003, abs=0.0016)
    assert (table.low >= 0).all() and (table.high > table.estimate).all() and found.pvalue > 0.05
