"""Every level's probability, in the log and in each of its copies."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import artstat as art
from tests.brute_force import worlds
from tests.inference.bandits import LOGGED, Bandit

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
URN = art.parse('y ~ Outcome()\narm ~ Categorical(["A", "B"], weights=1 + past.sum(y, by=arm))')
Y = [3, 0, 1, 2, 0, 1]


def urn_chances(arms):
    balls, own = {"A": 1, "B": 1}, []
    for arm, y in zip(arms, Y, strict=True):
        own.append(balls[arm] / sum(balls.values()))
        balls[arm] += y
    return np.array(own)


def urn_log(name="prob"):
    return pd.DataFrame({"arm": list("ABAABA"), "y": Y, name: urn_chances("ABAABA").round(2)})


def listed_pvalue(statistic):
    paths = [np.array(path) for path in itertools.product("AB", repeat=6)]
    observed = statistic(np.array(list("ABAABA")), urn_chances("ABAABA"))
    return sum(urn_chances(x).prod() for x in paths if statistic(x, urn_chances(x)) >= observed - 1e-9)


@pytest.mark.slow
@settings(max_examples=60)
@given(worlds(), st.integers(0, 99))
def test_they_are_the_designs_own(world, seed):
    log = world.some_log(seed)
    for variable in world.variables:
        span = (world.batch or len(world.y)) if variable.quota else 1
        rows = [t - t % span for t in range(len(world.y))]
        expected = pd.DataFrame([variable.shares(world.seen_by(t, log), world.row(t, log)) for t in rows])
        found = art.propensities(world.frame(log), art.parse(world.text()), target=variable.name)
        pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize(
    "bandit", [Bandit(n=200, batch=20, delay=7), Bandit(n=60, batch=1, spreads=(1, 1, 1))]
)
def test_thompson_against_a_separate_quadrature(bandit):
    log = bandit.log(0, probabilities=True)
    found = art.propensities(log, bandit.design())
    assert found.to_numpy() == pytest.approx(log[["pA", "pB", "pC"]].to_numpy(), abs=0.002)


def test_they_line_up_with_the_datas_own_rows():
    log = urn_log().assign(time=range(6)).iloc[[3, 0, 5, 1, 4, 2]].set_axis(list("uvwxyz"))
    found = art.propensities(log, URN, order_by="time")
    assert [found.loc[row, arm] for row, arm in log.arm.items()] == pytest.approx(
        log.prob.tolist(), abs=0.006
    )


def test_noise_is_averaged_out_and_pairs_are_named():
    design = art.parse(
        'x ~ Paired(["a", "b"], weights=[1, 0, 0, 0] + Uniform([0, 0, 0, 0], 1e-9 + [0, 1, 0, 0]))'
    )
    found = art.propensities({"x_left": ["a"] * 50, "x_right": ["b"] * 50}, design)
    assert list(found) == ["a vs a", "a vs b", "b vs a", "b vs b"]
    assert found["a vs a"].mean() == pytest.approx(np.log(2), abs=0.003)
    assert "1,000 draws" in found.attrs["notes"][0]


def test_offer_westorts_logged_probabilities(real_data):
    log = pd.read_csv(real_data / "offer_westort.csv").query("topic == 'Minimum wage'")
    found = art.propensities(log, art.example("offer_westort"))
    assert [found.loc[row, arm] for row, arm in log.arm.items()] == pytest.approx(log.prob.tolist(), abs=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [("x ~ Normal(0, 1)", "continuous"), ("x ~ Bernoulli(0.5)\nz ~ Bernoulli(0.5)", "which one of 'x', 'z'")],
)
def test_a_target_with_levels_is_needed(text, message):
    with pytest.raises(art.DesignError, match=message):
        art.propensities({"x": [0], "z": [1]}, art.parse(text))


@pytest.mark.parametrize(("name", "options"), [("prob", {"propensity": "prob"}), ("arm_propensity", {})])
def test_a_function_reads_each_copys_own(name, options):
    def weighted(frame):
        return (frame.y / frame[name])[frame.arm == "A"].sum()

    result = art.randomization_test(
        "y ~ arm", urn_log(name), URN, statistic=weighted, method="natural", **options
    )
    assert result.exact and result.notes == []
    assert result.pvalue == pytest.approx(listed_pvalue(lambda arm, p: (Y / p)[arm == "A"].sum()))


def test_a_formula_reads_each_copys_own():
    def difference(arm, p):
        return (Y / p)[arm == "A"].mean() - (Y / p)[arm == "B"].mean() if len(set(arm)) > 1 else 0

    result = art.randomization_test(
        "I(y / prob) ~ arm",
        urn_log(),
        URN,
        statistic="mean_difference",
        alternative="greater",
        propensity="prob",
    )
    assert result.pvalue == pytest.approx(listed_pvalue(difference))


@pytest.mark.parametrize("method", ["natural", "stagewise"])
@pytest.mark.parametrize("kind", ["late", "quota", "rows"])
def test_every_copy_gets_what_propensities_gives_for_it(method, kind):
    bandit = Bandit(n=40, batch=1 if kind == "rows" else 20, floor=0.5, delay=5 * (kind != "quota"))
    bandit, frames = replace(bandit, quota=kind == "quota"), []
    log = bandit.log(0, probabilities=True)[["arm", "y", "prob"]].assign(row=range(40))
    options = {"method": method, "propensity": "prob", "n_resamples": 3, "rng": 0}
    art.randomization_test(
        "y ~ arm", log, bandit.design(), statistic=lambda x: frames.append(x) or 0, **options
    )
    assert len(frames) >= 4
    for frame in frames:
        history = pd.concat([log[: frame.row[0]], frame[["arm", "y"]]], ignore_index=True)
        chances = art.propensities(history, bandit.design())[frame.row[0] :]
        assert frame.prob.tolist() == pytest.approx([chances.iloc[i][arm] for i, arm in enumerate(frame.arm)])


@pytest.mark.parametrize("weights", [LOGGED, 'Logged("prob")'])
def test_logged_probabilities_follow_their_levels_into_the_copies(weights):
    bandit, frames = Bandit(n=60, batch=30, floor=0.5), []
    options = {"method": "stagewise", "propensity": "prob", "n_resamples": 5, "rng": 0}
    log = bandit.log(0, probabilities=True).rename(columns={} if weights == LOGGED else {"pA": "z"})
    art.randomization_test(
        "y ~ arm", log, bandit.design(weights), statistic=lambda x: frames.append(x) or 0, **options
    )
    expected = log[30:].groupby("arm").prob.first()
    assert frames[-1].arm.tolist() != log.arm[30:].tolist()
    assert frames[-1].prob.tolist() == pytest.approx(frames[-1].arm.map(expected).tolist())


def test_an_interval_gives_a_copy_the_probabilities_of_its_shifted_outcomes():
    design = art.parse('y ~ Outcome()\narm ~ Categorical(["A", "B"], weights=20 + abs(past.sum(y, by=arm)))')
    frames, log = [], pd.DataFrame({"arm": list("ABA"), "y": [3.0, 1, 2], "arm_propensity": 0.5})
    art.confidence_interval(
        "y ~ arm", log, design, level="A", reference="B", statistic=lambda x: frames.append(x) or 0
    )
    for frame in frames:
        effect = 3 - frame.y[0]
        balls = 20 + abs(frame.y[0] + effect * (frame.arm[0] == "A"))
        assert frame.arm_propensity[1] == pytest.approx(
            (balls if frame.arm[1] == frame.arm[0] else 20) / (balls + 20)
        )


def test_a_column_that_is_something_else_is_named():
    log, statistic = urn_log().assign(prob=lambda x: 1 / x.prob), lambda frame: frame.prob.max()
    result = art.randomization_test("y ~ arm", log, URN, statistic=statistic, propensity="prob")
    assert result.statistic < 1 and any(
        "differs from the design's probability" in note for note in result.notes
    )
    with pytest.raises(art.DataError, match=r"no column 'prop'.*Did you mean 'prob'"):
        art.randomization_test("y ~ arm", log, URN, propensity="prop")
    with pytest.raises(art.DataError, match="declares 'y'"):
        art.randomization_test("y ~ arm", log, URN, propensity="y")
