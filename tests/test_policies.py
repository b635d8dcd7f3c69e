"""Each policy's probabilities for the last row of a log, against its textbook formula."""

import numpy as np
import pandas as pd
import patsy
import pytest
from scipy import stats

import artstat as art
from artstat.compiler.design import graph_of
from artstat.compiler.plan import assignment_plan
from artstat.data.matching import read_log
from artstat.engine.setting import make_setting
from artstat.engine.walk import Walk
from tests.laws import assert_follows

LOG = pd.DataFrame(
    {
        "arm": list("AABABAB"),
        "y": [1, 0, 1, 1, np.nan, 0, 0],
        "site": list("nsnnsns"),
        "age": [0.5, -1, 2, 0, 1, 1.5, -0.5],
    }
)


def last_row(design, log, name="arm"):
    graph = graph_of(design)
    plan = assignment_plan(graph)
    with np.errstate(all="ignore"):
        for rows in Walk(plan, make_setting(plan, read_log(log, graph.blueprint))):
            law = graph.rules[name]
            found = law.distribution(rows.index, law.checked(rows)).probabilities
    return found[:, -1, 0]


def share_of_a(weights):
    head = "y ~ Outcome()\nsite ~ Covariate()\nage ~ Covariate()\n"
    return last_row(art.parse(f'{head}arm ~ Categorical(["A", "B"], weights={weights})'), LOG)[0]


# Before the last row, A has 2 wins and 2 losses, and B has 1 win. E[Beta(3, 3)²] = 2/7.
@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        ("thompson(y, by=arm)", 2 / 7),
        ("thompson(y, by=arm, floor=0.1)", 0.9 * 2 / 7 + 0.05),
        (
            'thompson(y, by=arm, family="normal", sigma=2, prior=[1, 1])',
            stats.norm.cdf((6 / 8 - 1) / np.sqrt(4 / 8 + 4 / 5)),
        ),
        ("epsilon_greedy(y, by=arm, epsilon=0.3)", 0.15),
        ("ucb(y, by=arm)", 0),
        ("ucb(y, by=arm, scale=-1)", 1),
        ("ucb(y, by=arm, within=site)", 0),
        ("play_the_winner(y, by=arm)", 3 / 7),
        ("exploration_sampling(y, by=arm)", 0.5),
        ("minimization(arm, [site, age], floor=0.4)", 0.5),
        ("two_stage(y, by=arm, explore=0.5, scale=0.3)", 1 / (1 + np.exp(0.3 * np.sqrt(7) * 0.5))),
        ("two_stage(y, by=arm, explore=1)", 0.5),
        ('{"s": [1, 3], "n": [1, 1]}[site]', 0.25),
        ("[n - t, 3]", 0.25),
    ],
)
def test_policy(weights, expected):
    assert share_of_a(weights) == pytest.approx(expected, abs=1e-8)


def test_minimization_favours_the_arm_that_is_behind():
    design = art.parse('site ~ Covariate()\narm ~ Categorical(["A", "B"], weights=minimization(arm, [site]))')
    assert last_row(design, LOG[:6]) == pytest.approx([0.1, 0.9])


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ arm * age",
        "y ~ 0 + arm:I(age ** 2) + C(site, levels=['s', 'n'])",
        "y ~ arm * I(age > 0) + np.exp(age)",
    ],
)
def test_predict_is_a_ridge_regression_on_patsys_columns(formula):
    seen = LOG[:-1].dropna()
    y, matrix = patsy.dmatrices(formula, seen)
    (now,) = patsy.build_design_matrices([matrix.design_info], LOG.iloc[[-1, -1]].assign(arm=["A", "B"]))
    inverse = np.linalg.inv(matrix.T @ matrix + 0.5 * np.eye(matrix.shape[1]))
    mean = (now @ inverse @ matrix.T @ y).ravel()
    sd = np.sqrt(np.diag(now @ inverse @ now.T))
    fit = f'past.predict("{formula}", by=arm, ridge=0.5)'
    assert share_of_a(f"exp({fit}.mean)") == pytest.approx(np.exp(mean[0]) / np.exp(mean).sum())
    assert share_of_a(f"{fit}.sd") == pytest.approx(sd[0] / sd.sum())
    expected = stats.norm.cdf((mean[0] - mean[1]) / (2 * np.hypot(*sd)))
    assert share_of_a(f'linear_thompson("{formula}", by=arm, ridge=0.5, scale=2)') == pytest.approx(expected)


PAIRS = pd.DataFrame({"X_left": [1, 1, 2, 1], "X_right": [2, 2, 2, 1], "y": [1, 1, 0, 0]})


@pytest.mark.parametrize(
    ("argument", "expected"),
    [
        ("weights=abs(past.mean(y, by=X, empty=0.5) - 0.5) + 0.5", [1, 2, 1, 2]),
        ("weights=[[1, 2], [3, 4]]", [1, 2, 3, 4]),
        ("weights={(1, 1): 1, (2, 1): 3, (1, 2): 2, (2, 2): 4}", [1, 2, 3, 4]),
        ("each=past.mean(y, by=X)", [16, 4, 4, 1]),  # level 1 won 2 of 2, and level 2 won 1 of 4
        ("weights=pairs(1 + past.count(by=X_left), [1, 5], same=0)", [0, 15, 2, 0]),
    ],
)
def test_paired_weights(argument, expected):
    argument = argument.replace("each=past.mean(y, by=X)", "each=past.mean(y, by=X, empty=1) + (t < 3)")
    found = last_row(art.parse(f"y ~ Outcome()\nX ~ Paired([1, 2], {argument})"), PAIRS, "X")
    assert found == pytest.approx(np.array(expected) / sum(expected))


@pytest.mark.slow
def test_algorithm_2_has_fresh_noise_for_every_pair():
    design = art.parse(
        "y ~ Outcome()\nX ~ Paired([1, 2], weights=adaptive_conjoint(y, by=X, explore=0.75, noise=0.3))"
    )
    seen = []
    art.randomization_test(
        "y ~ X", PAIRS, design, statistic=lambda d: seen.append(d) or 0, n_resamples=3000, rng=0
    )
    codes = np.array([2 * d.X_left + d.X_right - 3 for d in seen])
    signal = [
        [abs(PAIRS.y[:3][row[:3] == k].mean() - 0.5) if k in row[:3] else 0 for k in range(4)]
        for row in codes
    ]
    weights = np.array(signal)[:, None] + np.abs(
        np.random.default_rng(1).normal(0, 0.3, (len(codes), 200, 4))
    )
    chances = (weights / weights.sum(axis=-1, keepdims=True)).mean(axis=1)
    on_signal = np.array(signal) > 0
    assert_follows(codes[:, 2], dict.fromkeys(range(4), 0.25))
    chance = (chances * on_signal).sum(axis=1).mean()
    assert_follows(on_signal[np.arange(len(codes)), codes[:, 3]], {True: chance, False: 1 - chance})


def urn(past, current):
    assert (list(past), list(current)) == (["arm", "y"], ["site"])
    return {arm: 1 + past.y[past.arm == arm].sum() + (current["site"] == "n" and arm == "A") for arm in "BA"}


def test_a_custom_policy_sees_only_its_columns_and_matches_the_expression():
    with art.Design() as design:
        art.Outcome("y"), art.Covariate("site"), art.Covariate("age")
        art.Categorical("arm", ["A", "B"], weights=art.custom(urn, past=["arm", "y"], current=["site"]))
    text = (
        'y ~ Outcome()\nsite ~ Covariate()\narm ~ Categorical(["A", "B"], weights=1 + past.sum(y, by=arm) '
        '+ (site == "n") * [1, 0])'
    )
    custom, plain = (art.randomization_test("y ~ arm", LOG, d) for d in (design, art.parse(text)))
    assert custom.exact and custom.pvalue == pytest.approx(plain.pvalue)
    with pytest.raises(art.DesignError, match="only in the Python or R spelling"):
        art.parse(str(design))


def test_a_custom_policy_must_declare_its_randomness():
    hidden = np.random.default_rng(0)

    def design(function):
        with art.Design() as made:
            art.Categorical("arm", ["A", "B"], weights=art.custom(function))
        return made

    with pytest.raises(art.DesignError, match="two answers"):
        art.randomization_test("y ~ arm", LOG, design(lambda past, current: hidden.random(2)))
    with pytest.raises(art.DesignError, match="must return a weight for each"):
        art.randomization_test("y ~ arm", LOG, design(lambda past, current: "A"))
    declared = design(lambda past, current, rng: rng.permutation([0, 1]))
    assert not art.randomization_test("y ~ arm", LOG, declared, n_resamples=130).exact
