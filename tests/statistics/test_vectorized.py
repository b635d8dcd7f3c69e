"""Users' functions that take many copies at once: statistics, and custom policies."""

import contextlib

import numpy as np
import pytest

import artstat as art
from artstat.statistics import Function
from tests.inference import urns
from tests.inference.urns import LOG, URN


def wins_of_a(data):
    return (data.arm == "A") @ data["y"]


def test_a_vectorized_statistic_matches_enumeration():
    result = art.randomization_test("y ~ arm", LOG, URN, statistic=Function(wins_of_a, vectorized=True))
    assert result.pvalue == pytest.approx(urns.pvalue(lambda arms: LOG.y[arms == "A"].sum()))
    assert result.statistic_name == "wins_of_a"


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("arm ~ Normal(past.mean(y), 1)", "arm"),
        ("arm ~ Paired([1, 2, 5])", "arm_right"),
        ("arm ~ Bernoulli(0.2 + 0.6 * past.mean(y * arm))", "arm_propensity"),
    ],
)
def test_it_sees_what_one_call_for_each_copy_sees(text, column):
    design = art.parse(f"y ~ Outcome()\n{text}")
    log = art.simulate(design, lambda rows, rng: 1.0 * (rng.random(len(rows)) < 0.5), 40, rng=0)
    log.loc[39, "y"] = np.nan
    log["arm_propensity"] = 0.5

    def editing(data):
        found = data[column] @ data["y"]
        data["y"][:] = 0
        return found

    options = {"n_resamples": 49, "rng": 1, "subset": "t > 3", "method": "natural"}
    one, many = (
        art.randomization_test("y ~ arm", log, design, statistic=statistic, **options).null_distribution
        for statistic in (lambda data: data[column] @ data["y"], Function(editing, vectorized=True))
    )
    assert many == pytest.approx(one) and np.ptp(many)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda data: wins_of_a(data) - wins_of_a(data).mean(), "among others"),
        (lambda data: wins_of_a(data) / (data.arm == "B").sum().clip(1), "among others"),
        (lambda data: wins_of_a(data) + np.random.random(len(data.arm)), "among others"),
        (lambda data: wins_of_a(data).sum(), "one number for each copy"),
        (lambda data: (data.arm == "A").sum(axis=0), "one number for each copy"),
        (lambda data: np.where(wins_of_a(data) > 0, 1, np.nan), "returned NaN"),
    ],
)
def test_a_statistic_that_mixes_copies_is_refused(function, message):
    with pytest.raises(art.ArtError, match=message):
        art.randomization_test("y ~ arm", LOG, URN, statistic=Function(function, vectorized=True))


def with_policy(function, vectorized=True):
    with art.Design() as design:
        art.Outcome("y"), art.Covariate("age")
        art.Categorical(
            "arm", list("ABC"), art.custom(function, ["arm", "y"], ["age"], vectorized=vectorized)
        )
    return design


def balls(past):
    return [1 + (past.y * (past.arm == arm)).sum(axis=1) for arm in "ABC"]


@pytest.mark.parametrize(
    "policy",
    [
        lambda past, current: balls(past),
        lambda past, current: np.column_stack(balls(past)) * current["age"][:, None],
        lambda past, current: dict(reversed(list(zip("ABC", balls(past), strict=True)))),
    ],
)
def test_a_vectorized_policy_matches_enumeration(policy):
    expected = urns.pvalue(lambda arms: urns.f(arms, LOG.y.to_numpy()))
    assert art.randomization_test("y ~ arm", LOG, with_policy(policy), statistic="f").pvalue == pytest.approx(
        expected
    )


@pytest.mark.slow
def test_it_simulates_and_replays_as_the_plain_policy_does():
    def one(past, current):
        return [current["age"] * (arm == "A") + 1 + past.y[past.arm == arm].sum() for arm in "ABC"]

    def many(past, current):
        return np.column_stack(balls(past)) + np.outer(current["age"], [1, 0, 0])

    options = {"covariates": {"age": range(8)}, "n_experiments": 6, "n_resamples": 19, "rng": 1}
    found = [
        art.power(
            "y ~ arm", design, art.responses.bernoulli([0.8, 0.2, 0.5]), 8, keep_pvalues=True, **options
        )
        for design in (with_policy(one, False), with_policy(many))
    ]
    assert found[0].pvalues.tolist() == found[1].pvalues.tolist()


def test_a_random_policy_draws_for_each_copy():
    """Beta(2, 1) has the mean 2/3. The bound is 4 standard errors: a false-alarm rate under 0.0001."""
    with art.Design() as design:
        chance = art.custom(lambda past, rng: rng.beta(2, 1, len(past.x)), ["x"], vectorized=True)
        art.Bernoulli("x", chance)
    total = Function(lambda data: data.x.mean(axis=1), vectorized=True)
    null = art.randomization_test("y ~ x", {"x": [0, 1], "y": [1, 2]}, design, statistic=total, rng=1)
    assert abs(null.null_distribution.mean() - 2 / 3) < 4 * np.sqrt(2 / 9 / 2 / 9999)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda past, current: [1 + (past.y * (past.arm == arm)).sum() for arm in "ABC"], "within a copy"),
        (lambda past, current: np.array(balls(past)), r"the shape \(1, 3\)"),
        (lambda past, current: balls(past)[:2], "a weight for each of"),
        (lambda past, current: balls(past)[0], "a weight for each of"),
    ],
)
def test_a_policy_that_mixes_copies_or_levels_is_refused(policy, message):
    with pytest.raises(art.DesignError, match=message):
        art.randomization_test("y ~ arm", LOG, with_policy(policy))


def test_a_rare_copy_that_spoils_its_chunk_is_noticed():
    def difference(data):
        counts = (data.arm == 1).sum(axis=1)
        return np.zeros(len(counts)) if (counts == 0).any() else (data.arm == 1) @ data.y / counts

    log = {"arm": [1, 0, 0, 0, 0] * 7, "y": range(1, 36)}
    for seed in range(3):
        with pytest.raises(art.ArtError, match="among others"):
            options = {"statistic": Function(difference, vectorized=True), "n_resamples": 49_999, "rng": seed}
            art.randomization_test("y ~ arm", log, art.parse("arm ~ Bernoulli(0.2)"), **options)


@pytest.mark.parametrize(
    ("chance", "refused"),
    [
        (lambda past, rng: rng.beta(1 + past.x.sum(axis=1), 1 + (1 - past.x).sum(axis=1)), False),
        (lambda past, rng: 0.2 + 0.6 * (rng.random(len(past.x)) < 0.5), False),
        (lambda past, rng: (1 + past.x.sum(axis=1)) / (2 + past.x.shape[1]), False),
        (lambda past, rng: rng.beta(1 + past.x.sum(), 1 + (1 - past.x).sum(), len(past.x)), True),
        (lambda past, rng: rng.random() + 0 * past.x.sum(axis=1), True),
    ],
)
def test_a_random_policy_must_keep_its_copies_apart(chance, refused):
    with art.Design() as design:
        art.Bernoulli("x", art.custom(chance, ["x"], vectorized=True))
    log = {"x": [0, 1] * 9, "y": range(18)}
    with pytest.raises(art.DesignError, match="other copies") if refused else contextlib.nullcontext():
        assert art.randomization_test("y ~ x", log, design, n_resamples=99, rng=1).pvalue > 0.05
