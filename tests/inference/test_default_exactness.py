"""The default test keeps to the null that was asked about, and owes nothing to the observed assignment."""

import itertools

import numpy as np
import pandas as pd
import pytest

import artstat as art

AB = '["A", "B"]'
BANDIT = f"y ~ Outcome()\narm ~ Categorical({AB}, epsilon_greedy(y, by=arm, epsilon=0.5))"
QUICK = {"n_resamples": 19}


def spending(rows, rng):
    """Half of the people buy under either arm, and a buyer spends more under A."""
    buys = rng.random(len(rows)) < 0.5
    return buys * rng.uniform(1, 2, len(rows)) * np.where(rows.arm == "A", 10, 1)


def shifted(rows, rng):
    return rng.normal(size=len(rows)) + 3 * (rows.arm == "A")


# A left side that keeps less of an outcome than the design reads


@pytest.mark.parametrize(
    ("left_side", "method"),
    [
        ("I(y > 0)", "stagewise"),
        ("np.minimum(y, 1)", "stagewise"),
        ("I(y.clip(upper=1))", "stagewise"),
        ("I(y * y - y)", "stagewise"),
        ("y", "natural"),
        ("rank(y)", "natural"),
        ("np.log(y + 1)", "natural"),
        ("y - pre", "natural"),
    ],
)
def test_a_whole_replay_is_kept_for_a_left_side_that_drops_nothing(left_side, method):
    design = art.parse(BANDIT)
    log = art.simulate(design, spending, 40, rng=1).assign(pre=np.arange(40) % 3)
    result = art.randomization_test(f"{left_side} ~ arm", log, design, **QUICK)
    assert (result.method, list(result.other_outcomes)) == (method, [])


def test_a_binary_outcome_has_nothing_to_drop():
    log, design = art.example_data("ecmo"), art.example("ecmo")
    assert art.randomization_test("I(survived == 1) ~ arm", log, design).pvalue == pytest.approx(1 / 13)


def test_a_whole_replay_says_that_its_null_covers_what_was_dropped():
    design = art.parse(BANDIT)
    log = art.simulate(design, spending, 40, rng=1)
    result = art.randomization_test("I(y > 0) ~ arm", log, design, method="natural", **QUICK)
    assert list(result.other_outcomes) == ["y"]


# Stages


def test_a_stages_weight_reads_none_of_its_outcomes_that_the_null_leaves_free():
    design = art.parse(
        "n = 60\ny ~ Outcome()\nclick ~ Outcome()\nwave ~ Batch(size=20)\n"
        f"arm ~ Categorical({AB}, thompson(click, by=arm, floor=0.2))"
    )
    log = pd.DataFrame({"arm": list("AB") * 30, "y": np.arange(60) % 7})
    weights = []
    for click in (np.arange(60) % 4 < 2, np.arange(60) % 20 < 2):
        result = art.randomization_test("y ~ arm", log.assign(click=click), design, **QUICK)
        weights.append(result.stages.weight[0])
    assert weights[0] == weights[1]


def test_batches_of_one_row_are_tested_like_no_batches():
    plain = art.parse(BANDIT)
    log = art.simulate(plain, shifted, 120, rng=1).assign(old=np.arange(120) % 2 == 0)
    expected = art.randomization_test("y ~ arm", log, plain, subset="old", rng=1)
    batched = art.parse(f"wave ~ Batch(size=1)\n{BANDIT}")
    found = art.randomization_test("y ~ arm", log, batched, subset="old", rng=1)
    assert found.pvalue == pytest.approx(expected.pvalue)
    assert found.pvalue < 0.05


@pytest.mark.parametrize("levels", [AB, '["A", "B", "C"]'])
def test_single_rows_give_one_pvalue_in_any_units(levels):
    design = art.parse(BANDIT.replace(AB, levels))
    log = art.simulate(design, shifted, 60, rng=1)
    found = [
        art.randomization_test("score ~ arm", log.assign(score=log.y * unit), design, rng=1).statistic
        for unit in (1, 1e-90, 0.01, 100, 1e90)
    ]
    assert found == pytest.approx([found[0]] * len(found))


def test_single_rows_take_ranks_where_the_null_fixes_them():
    design = art.parse(BANDIT)
    log = art.simulate(design, shifted, 120, rng=1)
    log = log.assign(score=np.exp(log.y), place=log.y.rank())
    ranked = art.randomization_test("rank(score) ~ arm", log, design, rng=1)
    assert ranked.method == "stagewise"
    assert ranked.pvalue == pytest.approx(art.randomization_test("place ~ arm", log, design, rng=1).pvalue)


def test_single_rows_refuse_ranks_among_rows_that_earlier_levels_chose():
    design = art.parse(BANDIT.replace(AB, '["A", "B", "C"]'))
    log = art.simulate(design, shifted, 60, rng=1).assign(score=np.arange(60) % 7)
    with pytest.raises(art.DesignError, match="give its outcome by itself"):
        art.randomization_test("rank(score) ~ arm", log, design, levels=["A", "B"])


# The neutral order


def test_a_neutral_order_is_not_cut_into_stages():
    design = art.parse('y ~ Outcome()\nwave ~ Batch(size=10)\narm ~ Categorical(["A", "B", "C"])')
    rng = np.random.default_rng(1)
    log = pd.DataFrame({"arm": rng.choice(list("ABC"), 40), "y": rng.integers(2, size=40)})
    assert len(art.randomization_test("y ~ arm", log, design, method="stagewise", **QUICK).stages) == 1


@pytest.mark.slow
def test_blocks_within_strata_are_never_reordered():
    """Only one row is in a second block, so a shuffle often leaves it in its place."""
    design = art.parse(f"y ~ Outcome()\nsite ~ Covariate()\narm ~ Quota({AB}, block=2, within=site)")
    log = pd.DataFrame({"site": list("aabab"), "arm": list("ABAAB")})
    for y in list(itertools.permutations(range(5)))[::5]:
        rows = log.assign(y=y)
        expected = art.randomization_test("y ~ arm", rows, design, statistic=["auto", "auto"])
        assert art.randomization_test("y ~ arm", rows, design).pvalue == pytest.approx(expected.pvalue)
