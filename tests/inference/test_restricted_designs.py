"""Strata, blocks and clusters, as a user meets them. `assert_valid` raises a false alarm with chance 1e-4."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import artstat as art
from artstat.testing import assert_matches
from tests.laws import assert_valid

HEAD = "y ~ Outcome()\nsite ~ Covariate()\nschool ~ Covariate()\n"
TEN = pd.DataFrame(
    {"site": list("nsnnsnssnn"), "arm": list("ABABABABBA"), "y": [3, 0, 5, 1, 4, 2, 7, 1, 0, 6]}
)
TEN["school"] = [1, 2, 1, 3, 4, 3, 4, 2, 5, 6]
COLOMBIA = "dayscorab ~ b_treat + b_dayscorab + miss_b_dayscorab + round2 + round3 + C(b_pair)"


def design(arm, head=""):
    return art.parse(
        f"{HEAD}{head}\narm ~ {arm.replace('AB', str(list('AB'))).replace('XYZ', str(list('ABC')))}"
    )


def sum_in_a(frame):
    return frame.y[frame.arm == "A"].sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arm", "expected"),
    [
        ("Quota(AB, block=4, within=site)", 1 / 72),
        ("Categorical(AB, weights=biased_coin(arm))", 0.018670934),
        ("Categorical(AB, weights=1 + past.sum(y, by=arm, window=3))", 0.326051852),
        ("Quota(AB, within=site)", 1 / 120),
        ("Quota(AB, cluster=school)", 1 / 20),
        ("Categorical(AB, cluster=school)", 8 / 64),
    ],
)
def test_known_answers(arm, expected):
    result = art.randomization_test("y ~ arm", TEN, design(arm), statistic=sum_in_a)
    assert result.exact and result.pvalue == pytest.approx(expected, abs=1e-9)


def test_observed_counts_give_a_plain_shuffle_within_strata():
    log = TEN.assign(arm=list("ABBBABABBA"))
    ways = [itertools.combinations(rows.y, (rows.arm == "A").sum()) for _, rows in log.groupby("site")]
    sums = np.array([sum(map(sum, way)) for way in itertools.product(*ways)])
    shuffle = design('Quota(AB, weights="observed", within=site)')
    for rows in (log, log[::-1]):
        result = art.randomization_test("y ~ arm", rows, shuffle, statistic=sum_in_a)
        assert result.exact and result.pvalue == pytest.approx((sums >= sum_in_a(log)).mean())


def test_the_colombia_trial(real_data):
    """Stata's ritest gives 0.1058, and 200,000 shuffles 0.105. The allowance is four standard errors."""
    trial = art.parse("""dayscorab ~ Outcome()\nb_pair ~ Covariate()\nb_block ~ Covariate()
        b_treat ~ Quota([0, 1], weights="observed", within=b_pair, cluster=b_block)""")
    result = art.randomization_test(
        COLOMBIA, real_data / "colombia.csv", trial, statistic="f", n_resamples=49_999, rng=0
    )
    assert result.statistic == pytest.approx(4.704948) and result.pvalue == pytest.approx(0.105, abs=0.0065)
    found = art.effects(COLOMBIA, real_data / "colombia.csv", trial)
    assert found.cluster == "b_block" and found.tidy().estimate[0] == pytest.approx(-0.180738, abs=1e-6)
    halves = art.parse(str(trial).replace('weights="observed", ', ""))
    with pytest.raises(
        art.DataError, match=r"stratum b_pair = \d+ was already full: its clusters are 0 × 0, 2 × 1"
    ):
        art.randomization_test(COLOMBIA, real_data / "colombia.csv", halves)


@pytest.mark.parametrize(
    ("arm", "head", "values", "message"),
    [
        (
            "Quota(AB, block=4, within=site)",
            "",
            "ABAAABABBA",
            "row 4 .*block 1 of the stratum site = 'n'.* unbalanced: it has 3 × 'A', 1 × 'B'",
        ),
        ("Quota(AB, block=2)", "", "ABABBBABAB", "row 6 .*block 3, which begins at row 5"),
        (
            "Quota(AB, block=2)",
            "wave ~ Batch(size=5)",
            "ABABABBABA",
            r"row 7 .*block 1 of the stratum wave = 1 \(blocks start afresh",
        ),
        (
            "Quota(AB, block=[2, 4])",
            "",
            "ABBAAAABBB",
            "row 7 .*no blocks of the sizes 2, 4 fit the first 7 draws",
        ),
        (
            "Quota(AB, within=site)",
            "",
            "AAABABABBA",
            "row 7 .*stratum site = 's' was already full: its rows are 3 × 'A'",
        ),
        (
            "Categorical(AB, cluster=school)",
            "",
            "ABABAAABBA",
            "row 6 .*cluster school = 3 is assigned as a whole, and row 4 has arm = 'B'",
        ),
        (
            'Quota(AB, "observed", cluster=[site, school])',
            "",
            "ABBBABABBA",
            "row 3 .*cluster site = 'n' and school = 1",
        ),
    ],
)
def test_a_broken_restriction_is_named(arm, head, values, message):
    log = TEN.assign(arm=list(values))
    with pytest.raises(art.DataError, match=message):
        art.randomization_test("y ~ arm", log, design(arm, head))
    assert not art.audit(log, design(arm, head), rng=0).ok


@pytest.mark.parametrize(
    ("arm", "head", "message"),
    [
        ("Quota(AB, within=sight)", "", "'sight', which is not declared"),
        ("Quota(AB, within=z)", "z ~ Bernoulli(0.5)", "fixed before any assignment"),
        ("Normal(0, 1, cluster=y)", "", "fixed before any assignment"),
        ("Quota(AB, block=1)", "", "block's size"),
        ("Quota(AB, block=[2, 4.5])", "", "block's size"),
        ("Quota(AB, block=10 ** 9)", "", "at most"),
        ('Quota(AB, "observed", block=4)', "", "log each row's block"),
        ('Categorical(AB, "observed")', "", "must be a Quota"),
        ("Quota(AB, [school, 1], within=site)", "", "can't read this row's 'school'"),
        ("Quota(AB, thompson(y, by=arm), block=4)", "", "Declare a Batch"),
        ("Categorical(AB, Logged())", 'wave ~ Batch(hides="outcomes")', "may have read its own batch"),
        ("Categorical(AB)", 'wave ~ Batch(hides="y")', 'or "outcomes"'),
        (
            "Categorical(AB, thompson(y, by=arm, draws=9) * biased_coin(arm))",
            'w ~ Batch(hides="outcomes")',
            "draws= out",
        ),
    ],
)
def test_a_design_with_no_meaning_is_refused(arm, head, message):
    with pytest.raises(art.DesignError, match=message):
        design(arm, head)


def test_a_block_that_the_shares_do_not_divide_warns():
    with pytest.warns(art.ArtWarning, match="block of 4 can't be split exactly"):
        design("Quota(XYZ, block=[3, 4])")


def test_what_cannot_be_done_says_why(tmp_path):
    observed = design('Quota(AB, "observed")')
    for use in (
        lambda: art.simulate(observed, None, 9, covariates=TEN[:9]),
        lambda: art.Experiment(tmp_path / "a", observed),
    ):
        with pytest.raises(art.DesignError, match="no log to take counts from"):
            use()
    with pytest.raises(art.DesignError, match="check its log with audit"):
        assert_matches(design("Quota(AB, block=2)"), lambda past, current: "A")
    with pytest.raises(art.DataError, match=r'2 rows fewer.*weights="observed"'):
        art.randomization_test("y ~ arm", TEN, design("Quota(AB, within=site)", "n = 12"))
    with pytest.raises(art.DesignError, match="can't be one stage"):
        art.randomization_test(
            "y ~ arm", TEN, design("Quota(AB, cluster=school)"), method="stagewise", stages=2
        )
    with pytest.raises(art.DataError, match="splits those clusters"):
        art.effects("y ~ arm", TEN.assign(id=range(10)), design("Quota(AB, cluster=school)"), cluster="id")


@pytest.mark.parametrize("arm", ["Quota(AB, block=2)", "Categorical(AB, 1 + past.count(by=arm, window=2))"])
def test_an_order_that_sorting_lost_is_refused(arm):
    log = TEN.assign(wave=[1, 1, 0, 0] * 2 + [2, 2])
    with pytest.raises(art.DataError, match="order within a batch unknown"):
        art.randomization_test("y ~ arm", log, design(arm, "wave ~ Batch()"))


def test_a_variable_that_reads_a_clustered_one_breaks_assumption_1():
    saturation = design("Bernoulli(0.2 + 0.6 * z)", "z ~ Bernoulli(0.5, cluster=school)")
    assert saturation.check().assumption1 == {"z": False, "arm": True}
    assert "z is drawn by cluster" in str(saturation.check())


def test_a_policy_sees_its_own_batch_but_not_the_outcomes():
    def policy(past, current):
        assert len(past) == current["t"] and past.y[past.wave == current["wave"]].isna().all()
        a, b = (1 + (past.arm != arm).sum() + past.y[past.arm == arm].sum() for arm in "AB")
        return {"A": a / (a + b), "B": b / (a + b)}

    weights = "1 + past.count() - past.count(by=arm) + past.sum(y, by=arm)"
    assert_matches(
        design(f"Categorical(AB, {weights})", 'wave ~ Batch(size=9, hides="outcomes")'), policy, n=40
    )


def worlds(declared, n, effects, runs, size=4):
    """Logs with drift and with differences among sites and schools. Schools overlap in time."""
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        school = np.argsort(np.arange(n) + 2 * size * rng.random(n)) // size
        base = rng.normal(size=n)[school] + school % 3 + rng.normal(size=n) + 2 * np.arange(n) / n

        def response(rows, rng, base=base):
            return base[rows.t] + rows.arm.map(effects).fillna(0) * np.where(rows.arm == "C", rows.site, 1)

        yield art.simulate(declared, response, n, covariates={"school": school, "site": school % 3}, rng=seed)


BANDIT = 'thompson(y, by=arm, family="normal", sigma=2, floor=0.3)'
BY_SITE = "{0: [1, 1, 6], 1: [3, 1, 1], 2: [1, 3, 1]}[site]"
WAVES, OPEN_WAVES = "wave ~ Batch(size=20)", 'wave ~ Batch(size=20, hides="outcomes")'


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
@pytest.mark.parametrize(
    ("arm", "head", "stages"),
    [
        ("Quota(XYZ, block=3, within=site)", "", 3),
        (f"Quota(XYZ, {BANDIT}, block=[3, 6])", WAVES, None),
        (f"Quota(XYZ, {BY_SITE}, within=site)", WAVES, None),
        (f"Categorical(XYZ, {BANDIT}, cluster=school)", WAVES, None),
        ("Categorical(XYZ, softmax(past.mean(y, by=arm)) * biased_coin(arm, 0.9))", OPEN_WAVES, None),
    ],
)
@pytest.mark.usefixtures("unchecked_logs")
def test_the_stagewise_test_of_a_pair_is_valid_beside_a_third_arm_that_works(arm, head, stages):
    declared, options = (
        design(arm, head),
        {"method": "stagewise", "stages": stages, "n_resamples": 39, "rng": 0},
    )
    logs = worlds(declared, 40, {"C": 2}, 40)
    pvalues = [
        art.randomization_test("y ~ arm", log, declared, levels=["A", "B"], **options | {"rng": i}).pvalue
        for i, log in enumerate(logs)
    ]
    assert_valid(pvalues, 0.2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
@pytest.mark.parametrize(
    ("arm", "head", "formula"),
    [
        ("Quota(AB, cluster=school, block=2)", "", "y ~ arm + C(school // 2)"),
        (f"Quota(XYZ, {BY_SITE}, within=site, cluster=school)", "", "y ~ arm"),
        (f"Categorical(XYZ, {BANDIT}, cluster=school)", "wave ~ Batch(size=100)", "y ~ arm + site"),
        (f"Quota(XYZ, {BANDIT}, within=site, block=[3, 6])", "wave ~ Batch(size=100)", "y ~ arm"),
    ],
)
def test_intervals_for_effects_cover(arm, head, formula):
    declared = design(arm, head)
    logs = worlds(declared, 400, {"B": 1, "C": 3}, 80)
    found = pd.DataFrame([art.effects(formula, log, declared, confidence=0.8).tidy().iloc[0] for log in logs])
    assert_valid(1.0 * ((found.low <= 1) & (found.high >= 1)), 0.2)
    assert (found.high - found.low).median() < 4 * found.estimate.std()


def test_a_cluster_trials_errors_are_near_bell_and_mccaffreys():
    """From their definition, with whole matrices. Each cluster's matrix is replaced by one number."""
    whole, rng = design("Categorical(AB, cluster=school)"), np.random.default_rng(0)
    school = np.repeat(np.arange(14), rng.geometric(0.2, 14))
    log = pd.DataFrame(
        {"school": school, "site": rng.normal(size=len(school)), "y": rng.normal(size=len(school))}
    )
    log["y"] += rng.normal(size=14)[school]
    log["arm"] = np.where(school % 3, "A", "B")
    x, same = np.column_stack([np.ones(len(log)), log.arm == "B", log.site]), school == school[:, None]
    weights, leave = np.linalg.pinv(x)[1], np.eye(len(log)) - x @ np.linalg.pinv(x)
    grown = linalg.fractional_matrix_power(leave * same, -0.5).real @ weights
    parts = leave @ (grown[:, None] * (school[:, None] == np.arange(14)))
    freedom = min(np.trace(m) ** 2 / np.trace(m @ m) for m in (parts.T @ parts, parts.T @ same @ parts))
    (found,) = art.effects("y ~ arm + site", log, whole).tidy().itertuples()
    error = linalg.norm(log.y @ parts)
    assert found.std_error == pytest.approx(error, rel=0.03)
    assert found.high - found.estimate == pytest.approx(stats.t.isf(0.025, freedom) * error, rel=0.1)


@pytest.mark.parametrize("cluster", [None, "school", "site"])
def test_pairs_of_equal_clusters_give_the_paired_t_test(cluster):
    pairs = design("Quota(AB, within=site, cluster=school)")
    covariates = {"school": np.arange(120) // 4, "site": np.arange(120) // 8}
    log = art.simulate(pairs, lambda rows, rng: rng.normal(size=len(rows)), 120, covariates=covariates, rng=0)
    means = log.pivot_table("y", "site", "arm")
    found = art.effects("y ~ arm + C(site)", log, pairs, cluster=cluster).tidy()
    assert found.pvalue[0] == pytest.approx(stats.ttest_rel(means.A, means.B).pvalue)


@pytest.mark.parametrize("weights", ["1", "[1, 1 + site / 1000]", "1 + past.count(by=arm) / 10000"])
def test_large_clusters_count_for_more_whatever_the_design(weights):
    school = np.repeat(np.arange(400), np.tile([30, 2, 2, 2], 100))

    def response(rows, rng):
        return (rows.arm == "B") * np.where(rows.school % 4, -1, 1) + rng.normal(size=len(rows))

    declared = design(f"Categorical(AB, {weights}, cluster=school)")
    log = art.simulate(declared, response, 3600, covariates={"school": school, "site": school % 3}, rng=0)
    assert art.effects("y ~ arm", log, declared).tidy().estimate[0] == pytest.approx(24 / 36, abs=0.3)


def test_a_stratum_of_one_row_leaves_the_means_known():
    log = pd.DataFrame({"site": [0] * 400 + [1], "arm": list("AB" * 200 + "A"), "y": np.sin(np.arange(401))})
    result = art.means("y ~ arm", log, design('Quota(AB, "observed", within=site)'))
    found = result.tidy()
    assert "that could have had any level" in result.estimand
    assert (found.high - found.low).tolist() == pytest.approx([2 * 1.966 * np.sqrt(0.5 / 200)] * 2, rel=0.02)


@pytest.mark.slow
def test_a_quota_has_effects_though_another_variable_sees_inside_its_batch():
    other = "z ~ Categorical([0, 1], biased_coin(z))"
    declared = design(f"Quota(XYZ, {BANDIT})", f"{OPEN_WAVES}\n{other}")
    (log,) = worlds(declared, 600, {"B": 1}, 1)
    assert art.effects("y ~ arm", log, declared).tidy().estimate[0] == pytest.approx(1, abs=0.7)


def test_ids_that_start_again_in_each_stratum_are_pointed_out():
    declared, advice = design("Quota(AB, within=site, cluster=school)"), r"write cluster=\[site, school\]"
    rows = pd.DataFrame({"site": list("nnss"), "school": [1, 2, 1, 2], "y": [1, 2, 3, 4]})
    with pytest.warns(art.ArtWarning, match=f"2 of the 4 simulated rows .*{advice}"):
        art.simulate(declared, None, 4, covariates=rows)
    with pytest.warns(art.ArtWarning, match=f"school = 1 is in two strata, as row 3 shows.*{advice}"):
        art.randomization_test("y ~ arm", rows.assign(arm=list("ABAB")), declared)
    with pytest.raises(art.DataError, match=f"assigned as a whole.*{advice}"):
        art.randomization_test("y ~ arm", rows.assign(arm=list("ABBA")), declared)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arm", "head"),
    [
        ("Quota(XYZ, block=[3, 6], within=site)", ""),
        (f"Quota(XYZ, {BANDIT}, within=site, cluster=school)", WAVES),
        (f"Categorical(XYZ, {BANDIT}, cluster=school)", WAVES),
        ("Normal(site, 1, cluster=school)", ""),
    ],
)
def test_the_audit_passes_true_logs(arm, head):
    declared = design(arm, head)
    logs = worlds(declared, 120, {}, 30)
    assert_valid([art.audit(log, declared, n_resamples=99, rng=i).pvalue for i, log in enumerate(logs)], 0.1)


@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
def test_a_stage_of_several_batches_recomputes_its_clusters_propensities():
    declared, seen = design("Quota(AB, [1, 3], cluster=school)", "wave ~ Batch(size=8)"), set()
    (log,) = worlds(declared, 64, {}, 1)

    def statistic(rows):
        seen.update(zip(rows.arm, rows.arm_propensity, strict=True))
        return sum_in_a(rows)

    options = {"method": "stagewise", "stages": 2, "n_resamples": 19, "statistic": statistic}
    art.randomization_test("y ~ arm", log.assign(arm_propensity=0.5), declared, **options)
    assert {pair for pair in seen if pair[1] < 1} == {("A", 0.25), ("B", 0.75)}


def test_the_audit_sees_wrong_chances_of_clusters():
    (log,) = worlds(design("Categorical(AB, [4, 1], cluster=school)"), 400, {}, 1)
    assert not art.audit(log, design("Categorical(AB, cluster=school)"), rng=0).ok


@pytest.mark.slow
def test_power_of_matched_pairs_is_the_paired_t_tests():
    """The allowance is four standard errors, and 0.03 for the two tests' difference."""
    pairs = {"site": np.arange(60) // 2, "school": np.arange(60)}

    def response(rows, rng):
        return 10 * np.sin(rows.site) + 0.6 * (rows.arm == "B") + rng.normal(size=len(rows))

    found = art.power(
        "y ~ arm + C(site)",
        design("Quota(AB, within=site)"),
        response,
        60,
        covariates=pairs,
        n_experiments=400,
        n_resamples=199,
        rng=0,
    )
    assert found.power == pytest.approx(stats.nct.sf(stats.t.isf(0.025, 29), 29, 0.6 * np.sqrt(15)), abs=0.13)


def test_an_exact_interval_for_a_cluster_trial_inverts_its_test():
    declared = design("Quota(AB, within=site, cluster=school)")
    (log,) = worlds(declared, 48, {"B": 1}, 1)
    found = art.confidence_interval(
        "y ~ arm", log, declared, level="B", reference="A", confidence=0.8, statistic="mean_difference"
    )
    for effect, is_in in ((found.low - 0.05, False), (found.low + 0.05, True), (found.high + 0.05, False)):
        shifted = log.assign(y=log.y - effect * (log.arm == "B"))
        test = art.randomization_test(
            "y ~ arm", shifted, declared, statistic="mean_difference", alternative="two-sided"
        )
        assert test.exact and (test.pvalue > 0.2) == is_in
