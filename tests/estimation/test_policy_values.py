"""The values of policies, against regressions and plain averages."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import artstat as art
from tests.estimation import experiments

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
CELLS = ["none", "cash", "class", "both"]
FACTORIAL = art.parse(f"arm ~ Categorical({CELLS})")
NUMBERS = ["estimate", "std_error", "low", "high"]


def half_and_half(*levels):
    return dict.fromkeys(levels, 0.5)


@pytest.fixture(scope="module")
def log():
    rng = np.random.default_rng(0)
    arm = rng.integers(4, size=2000)
    log = pd.DataFrame({"arm": np.array(CELLS)[arm], "a": arm % 2 - 0.5, "b": arm // 2 - 0.5})
    log["x"] = rng.normal(size=2000)
    log["y"] = rng.normal(
        8 + log.x + 0.3 * log.a + 0.4 * log.a * log.b + (arm == 1) * (log.x > 0), 1 + arm / 4
    )
    return log.assign(pick=np.where(log.x > 0, "cash", "none"))


@pytest.mark.parametrize(
    ("term", "one", "other", "factor"),
    [("a", ("cash", "both"), ("none", "class"), 1), ("a:b", ("none", "both"), ("cash", "class"), 2)],
)
def test_mixes_give_a_factorials_main_effect_and_interaction(log, term, one, other, factor):
    fit = smf.ols("y ~ a * b + x", log).fit(cov_type="HC2")
    policies = {"without": half_and_half(*other), "with": half_and_half(*one)}
    (row,) = art.effects("y ~ arm + x", log, FACTORIAL, policies=policies).table.itertuples()
    assert (row.level, row.reference, row.rows) == ("with", "without", log.arm.isin(one).sum())
    assert factor * np.array([row.estimate, row.std_error]) == pytest.approx(
        [fit.params[term], fit.bse[term]]
    )


def test_a_rules_value_is_the_average_of_the_rows_that_followed_it(log):
    followed = log.y[log.arm == log.pick]
    row = art.means("y ~ arm", log, FACTORIAL, policies={"rule": "pick"}).table.iloc[0]
    by_level = log[log.arm == log.pick].groupby("arm").y.mean()
    assert row.rows == len(followed)
    assert row.estimate == pytest.approx(log.pick.map(by_level).mean(), abs=0.06)
    assert row.std_error == pytest.approx(followed.sem(), rel=0.1)


def test_rows_on_which_two_policies_agree_drop_out(log):
    found = art.effects("y ~ arm", log, FACTORIAL, policies={"never": "none", "rule": "pick"})
    changed = log[log.x > 0].groupby("arm").y
    share = (log.x > 0).mean()
    gain = changed.mean()["cash"] - changed.mean()["none"]
    variance = share**2 * (changed.sem()[["cash", "none"]] ** 2).sum() + gain**2 * share * (1 - share) / 2000
    assert found.table.estimate[0] == pytest.approx(share * gain)
    assert found.table.std_error[0] == pytest.approx(variance**0.5, rel=0.002)
    assert found.best == ["rule"] and "must not have been learnt" in found.notes[0]


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_policies_that_agree_throughout_a_subgroup_have_no_effect_there(log, scale):
    policies = {"never": "none", "rule": "pick"}
    found = art.effects(
        "y ~ arm", log.assign(above=log.x > 0), FACTORIAL, policies=policies, by="above", scale=scale
    )
    same, other = found.table.itertuples()
    assert same.estimate == same.low == same.high == (scale == "ratio") and same.pvalue == 1
    assert list(found.differences[NUMBERS[:2]].iloc[0]) == pytest.approx([other.estimate, other.std_error])


@pytest.mark.parametrize("make", experiments.DESIGNS)
def test_a_level_is_the_same_however_it_is_written_as_a_policy(make):
    made = make(experiments.World("binary", drifts=True), np.random.default_rng(1))
    study = ("y ~ arm", made.log.assign(pick="B"), art.parse(made.design))
    options = {"cluster": made.cluster, "scale": "lift"}
    policies = {"a": "A", "level": "B", "shares": {"B": 1, "A": 0}, "column": "pick"}
    expected = list(art.effects(*study, **options).table[NUMBERS].iloc[0])
    for row in art.effects(*study, **options, policies=policies).table[NUMBERS].to_numpy():
        assert list(row) == pytest.approx(expected)


def restricted(logged):
    """Children never get B."""
    rng = np.random.default_rng(2)
    child = rng.random(1500) < 0.4
    chance = np.where(child, 0.0, 0.5)
    is_b = rng.random(1500) < chance
    log = pd.DataFrame({"child": 1 * child, "arm": np.where(is_b, "B", "A"), "y": rng.normal(1.0 * is_b)})
    log = log.assign(p=chance, own=np.where(is_b, chance, 1 - chance), allowed=np.where(child, "A", "B"))
    return log, art.parse(f'child ~ Covariate()\narm ~ Categorical(["A", "B"], {logged})')


@pytest.mark.parametrize(
    "weights", ["where(child == 1, [1, 0], [1, 1])", 'Logged({"B": "p"})', 'Logged("own")']
)
def test_a_policy_may_pick_only_what_had_a_chance(weights):
    log, design = restricted(weights)
    row = art.effects("y ~ arm", log, design, policies={"a": "A", "rule": "allowed"}).table.iloc[0]
    assert abs(row.estimate - 0.6) < 4 * row.std_error < 0.2
    for rule in ("B", {"A": 0.1, "B": 0.9}, "backwards"):
        with pytest.raises(art.DataError, match="no chance"):
            backwards = np.where(log.child, "B", "A")
            art.means("y ~ arm", log.assign(backwards=backwards), design, policies={"rule": rule})


def test_a_level_that_opens_late_is_valued_from_then_on():
    rng = np.random.default_rng(3)
    design = art.parse('arm ~ Categorical(["A", "B"], where(t < 500, [1, 0], [1, 1]))')
    log = art.simulate(design, lambda rows, rng: rng.normal(5.0 * (rows.t < 500)), 1500, rng=3)
    log["pick"] = rng.choice(["A", "B"], 1500)
    found = art.means("y ~ arm", log, design, policies={"a": "A", "rule": "pick"})
    assert found.table.estimate.abs().max() < 0.2 and "levels were open" in found.estimand


@pytest.mark.parametrize(
    ("policies", "options", "message"),
    [
        ({"a": "none", "b": "cashh"}, {}, "neither a level.*Did you mean 'cash'"),
        ({"a": "none", "b": {"cash": 0.5, "loan": 0.5}}, {}, "'loan' is not a level.*policy 'b'"),
        ({"a": "none", "b": {"cash": 1, "both": 1}}, {}, "sum to 2"),
        ({"a": "none", "b": {"cash": 2, "both": -1}}, {}, "from 0 to 1"),
        ({"a": "none", "b": "slip"}, {}, "row 8.*not one of the levels"),
        ({"a": "none", "b": "gap"}, {}, "row 8"),
        ({"a": "none", "b": "arm"}, {}, "own level"),
        ({"a": "none", "b": "copy"}, {}, "'copy', in policies=, is a recoding"),
        ({"a": "none", "b": "both"}, {}, "the level or the column"),
        ({"a": "none", "b": ["cash"]}, {}, "Put each row's level in a column"),
        ({"a": "none"}, {}, "needs two policies"),
        ({"a": "none", "b": "cash"}, {"reference": "none"}, "add it to the policies"),
        (["none", "cash"], {}, "takes a dict"),
    ],
)
def test_bad_input_is_named(log, policies, options, message):
    is_slip = log.index == 7
    log = log.assign(
        slip=log.pick.mask(is_slip, "loan"), gap=log.pick.mask(is_slip), copy=log.arm, both=log.pick
    )
    with pytest.raises(art.ArtError, match=message):
        art.effects("y ~ arm", log, FACTORIAL, policies=policies, **options)


def test_a_level_that_never_had_a_chance_is_refused(log):
    design = art.parse(f"arm ~ Categorical({[*CELLS, 'loan']}, [1, 1, 1, 1, 0])")
    with pytest.raises(art.DataError, match=r"'b' gives arm = 'loan' to row 1.*no chance"):
        art.effects("y ~ arm", log, design, policies={"a": "none", "b": "loan"})


def test_even_shares_of_the_open_bandit_datas_items(real_data):
    """Plain inverse weights give them a value of 0.0030, with an error of 0.0008."""
    design = art.parse(f'item_id ~ Categorical({list(range(34))}, Logged("propensity_score"))')
    policies = {"even": dict.fromkeys(range(34), 1 / 34)}
    row = art.means(
        "click ~ item_id", real_data / "open_bandit.csv.gz", design, policies=policies
    ).table.iloc[0]
    assert row.estimate == pytest.approx(0.003, abs=0.0016)
    assert row.low < 0.003 < 0.0046 < row.high < 0.03  # the site's own log of even shares has 0.0046


def logged_near_evenly(seed, n=1500):
    rng = np.random.default_rng(seed)
    chances = rng.dirichlet([200, 200, 200], n)
    arm = (rng.random((n, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    log = pd.DataFrame(chances, columns=["a", "b", "c"]).assign(
        arm=np.array(list("ABC"))[arm], y=rng.normal(size=n)
    )
    return log, art.parse(
        f'n = {n}\narm ~ Categorical(["A", "B", "C"], Logged({{"A": "a", "B": "b", "C": "c"}}))'
    )


@pytest.mark.slow
def test_a_mix_of_the_other_policies_leaves_the_joint_test_valid():
    """A valid test fails this with a chance of 0.002."""
    policies = {"a": "A", "b": "B", "c": "C", "mix": half_and_half("B", "C")}
    pvalues = np.array(
        [art.effects("y ~ arm", *logged_near_evenly(x), policies=policies).pvalue for x in range(40)]
    )
    assert np.sum(pvalues < 0.05) <= 7 and pvalues.min() > 2e-5


@pytest.mark.parametrize("batches", ["", "day ~ Batch()"])
def test_days_on_which_two_policies_agree_count_like_the_others(batches):
    rng = np.random.default_rng(4)
    log = pd.DataFrame({"day": np.arange(8000) // 400, "p": rng.choice([0.4, 0.6], 8000)})
    is_b = rng.random(8000) < log.p
    log = log.assign(arm=np.where(is_b, "B", "A"), y=rng.normal(1.0 * is_b, 0.3))
    log["pick"] = np.where(log.day % 2, "B", "A")
    design = art.parse(f'n = 8000\n{batches}\narm ~ Categorical(["A", "B"], Logged({{"B": "p"}}))')
    found = art.effects("y ~ arm", log, design, policies={"a": "A", "odd days": "pick"})
    assert found.table.estimate[0] == pytest.approx(0.5, abs=0.05)


def test_impossible_picks_of_one_level_are_not_hidden_by_the_other_picks():
    rng = np.random.default_rng(5)
    n = 12_000
    is_barred = rng.random(n) < 0.1
    arm = np.where(is_barred, rng.choice(["A", "C"], n), rng.choice(["A", "B", "C"], n))
    log = pd.DataFrame({"arm": arm, "own": np.where(is_barred, 1 / 2, 1 / 3), "y": rng.normal(size=n)})
    log["pick"] = np.where(is_barred | (rng.random(n) < 0.05), "B", "A")
    design = art.parse('arm ~ Categorical(["A", "B", "C"], Logged("own"))')
    with pytest.raises(art.DataError, match=r"arm = 'B' stand for.*no chance"):
        art.means("y ~ arm", log, design, policies={"rule": "pick"}, accept="columns")


def test_the_rows_that_a_rule_was_learnt_from_need_no_pick(log):
    shuffled = log.assign(row=log.index, later=log.pick.where(log.index >= 800)).sample(
        frac=1, random_state=0
    )

    def value(column, subset="row >= 800"):
        return art.means(
            "y ~ arm", shuffled, FACTORIAL, policies={"rule": column}, subset=subset, order_by="row"
        )

    assert value("later").table.equals(value("pick").table)
    with pytest.raises(art.DataError, match="index 799"):
        value("later", "row >= 799")


def test_a_level_whose_probability_fades_to_a_rounded_zero_is_valued_while_it_had_one():
    rng = np.random.default_rng(6)
    fading = 0.5 * np.exp(-np.arange(3000) / 300) * rng.uniform(0.5, 1, 3000)
    is_b = rng.random(3000) < fading.round(3)
    log = pd.DataFrame({"arm": np.where(is_b, "B", "A"), "p": fading.round(3), "y": rng.normal(1.0 * is_b)})
    study = ("y ~ arm", log, art.parse('n = 3000\narm ~ Categorical(["A", "B"], Logged({"B": "p"}))'))
    as_policy = art.effects(*study, policies={"a": "A", "b": "B"}).table
    assert list(as_policy[NUMBERS].iloc[0]) == pytest.approx(
        list(art.effects(*study).table[NUMBERS].iloc[0]), 0.02
    )


def test_a_policy_with_no_value_in_a_subgroup_leaves_the_others_theirs(log):
    log = log.assign(small=log.index.isin(log.index[log.arm != "both"][:12]))
    policies = {"a": "none", "mix": half_and_half("none", "both")}
    table = art.means("y ~ arm", log, FACTORIAL, policies=policies, by="small").table.query("small")
    assert table.estimate.iloc[0] == pytest.approx(log.query("small and arm == 'none'").y.mean())
    assert np.isnan(table.estimate.iloc[1])
