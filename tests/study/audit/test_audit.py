"""What an audit reports. A correct log is audited at a false-alarm rate of 0.01."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import artstat as art
from artstat.cli import main

URN = 'y ~ Outcome()\narm ~ Categorical(["A", "B"], 1 + past.sum(y, by=arm))'
BY_HAND = pd.DataFrame({"arm": list("AABA"), "y": [1, 1, 1, 0], "prob": [1 / 2, 2 / 3, 1 / 4, 3 / 5]})


def test_offer_westort_ran_with_a_floor(real_data):
    data = pd.read_csv(real_data / "offer_westort.csv").query("topic == 'Minimum wage'")
    declared = art.example("offer_westort")
    result = art.audit(data, declared, propensity="prob", rng=0)
    assert result.ok and result.propensities[0]["largest_difference"] < 1e-6
    pure = art.audit(data, art.parse(str(declared).replace("0.1", "0.0")), propensity="prob", rng=0)
    assert pure.propensities[0]["n_different"] > 100 and pure.pvalue <= 0.01


@pytest.mark.slow
def test_kasy_sautmann_fits_its_design_and_no_even_one(real_data):
    path = real_data / "kasy_sautmann.csv"
    assert art.audit(path, art.example("kasy_sautmann"), rng=0).ok
    for kind in ("Quota", "Categorical"):
        even = art.parse(f"date ~ Batch()\ntreatment ~ {kind}([1, 2, 3, 4, 5, 6])")
        result = art.audit(path, even, rng=0)
        assert not result.ok and bool(result.n_impossible) == (kind == "Quota")


def test_propensities_are_compared_with_ones_worked_by_hand():
    design = art.parse(URN)
    assert art.audit(BY_HAND, design, propensity="prob", tolerance=1e-12, rng=0).ok
    assert art.audit(BY_HAND.round(2), design, propensity="prob", rng=0).ok
    wrong = art.audit(BY_HAND.assign(prob=[0.5, None, 0.3, 0.6]), design, propensity="prob", rng=0)
    (found,) = wrong.propensities
    assert not wrong.ok and "Row 3 has 0.3, where the design gives 0.25" in " ".join(wrong.summary().split())
    assert (found["n_compared"], found["n_different"]) == (3, 1)


def test_a_continuous_propensity_is_a_density():
    design = art.parse("dose ~ Normal(t, 0.1)\ncoin ~ Bernoulli(0.2)")
    log = art.simulate(design, None, 30, rng=0)
    log = log.assign(f=stats.norm.pdf(log.dose, np.arange(30), 0.1), p=np.where(log.coin, 0.2, 0.8))
    found = art.audit(log, design, propensity={"dose": "f", "coin": "p"}, rng=0).propensities
    assert [one["largest_difference"] < 1e-9 for one in found] == [True, True]


def test_a_propensity_may_show_the_error_of_the_declared_estimate():
    design = art.parse('y ~ Outcome()\narm ~ Categorical(["A", "B"], thompson(y, by=arm, draws=400))')

    def differences(logged):
        result = art.audit({"arm": ["A"], "y": [1], "p": [logged]}, design, propensity="p", rng=0)
        assert "unlogged noise" in result.notes[0]
        return result.propensities[0]["n_different"], result.ok

    assert (differences(0.56), differences(0.75)) == ((0, True), (1, False))  # the estimate's sd is 0.025


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["Categorical", "Quota"])
def test_the_strays_of_a_skewed_estimate_are_counted_against_chance(kind):
    """A wins one of the ten draws about 1% of the time, which is ten standard deviations off."""
    weights = "0.2 + 0.6 * prob_best(Normal([0, 4.4], 1), draws=10)"
    design = art.parse(f'w ~ Batch(size=1)\narm ~ {kind}(["A", "B"], {weights})')
    rng = np.random.default_rng(0)
    chance = 0.2 + 0.06 * rng.binomial(10, stats.norm.cdf(-4.4 / 2**0.5), 500)
    is_a = rng.random(500) < chance
    log = pd.DataFrame({"arm": np.where(is_a, "A", "B"), "p": np.where(is_a, chance, 1 - chance)})
    right = art.audit(log, design, propensity="p", rng=0)
    assert right.ok and right.propensities[0]["n_different"] > 0
    wrong = art.audit(log.assign(p=log.p.where(log.index >= 40, 0.5)), design, propensity="p", rng=0)
    assert not wrong.ok and wrong.checks[0]["check"] == "propensities"


def test_a_density_given_unlogged_noise_is_no_false_alarm():
    design = art.parse("dose ~ Normal(Uniform(0, 1), 0.001)")
    result = art.audit({"dose": [0.5], "f": [398.9]}, design, propensity="f", rng=0)
    assert result.ok and "can't fail the audit" in result.notes[0]


def test_impossible_rows_are_reported_where_the_user_has_them():
    design = art.parse("x ~ Bernoulli(t % 2)\ndose ~ Uniform(0, 1)")
    data = {"when": [4, 3, 2, 1], "x": [0, 0, 1, 1], "dose": [0.5, 0.5, 1.5, 0.5]}
    result = art.audit(data, design, order_by="when", rng=0)
    assert [(one["row"], one["variable"]) for one in result.impossible] == [(4, "x"), (3, "dose"), (1, "x")]
    assert (result.ok, result.pvalue, result.n_impossible) == (False, 0, 3)
    assert "row 4 has x = 1" in result.summary()


def test_weights_that_an_impossible_row_ruins_are_not_an_error():
    design = art.parse('arm ~ Categorical(["A", "B"], 2 - past.count(by=arm))')
    assert art.audit({"arm": list("AAAB")}, design, rng=0).impossible[0]["row"] == 3


def test_a_certain_design_and_an_absent_outcome_leave_nothing_to_fail():
    result = art.audit({"x": [0, 1, 0, 1]}, art.parse("y ~ Outcome()\nx ~ Bernoulli(t % 2)"), rng=0)
    assert (result.ok, result.pvalue, result.checks) == (True, 1, [])


def test_a_draw_that_cannot_be_integrated_is_simulated():
    design = art.parse('arm ~ Categorical(["A", "B"], best(Normal([0, 1], t % 2)))')
    assert art.audit(art.simulate(design, None, 40, rng=0), design, rng=0).ok


def test_the_result_is_repeatable_and_pickles():
    first = art.audit(BY_HAND, art.parse(URN), propensity="prob")
    again = art.audit(BY_HAND, art.parse(URN), propensity="prob", rng=first.seed)
    assert json.loads(json.dumps(pickle.loads(pickle.dumps(first)).to_dict())) == again.to_dict()


def test_the_plot_shows_observed_and_expected_shares():
    design = art.parse('w ~ Batch(size=4)\narm ~ Categorical(["$1", "_b"], [1, 1 + 2 * w])')
    result = art.audit({"arm": ["$1"] * 5 + ["_b"] * 3}, design, rng=0)
    ax = result.plot()
    assert ax.lines[0].get_ydata().tolist() == [1, 0.25]
    assert ax.patches[0].get_data().values.tolist() == [0.5, 0.25]
    assert len(ax.get_legend().get_texts()) == 2
    with pytest.raises(art.ArtError, match="Did you mean 'arm'"):
        result.plot(variable="arms")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"propensity": "probs"}, "Say whose"),
        ({"propensity": {"arm": "probs"}}, "Did you mean 'prob'"),
        ({"propensity": {"arms": "prob"}}, "Did you mean 'arm'"),
        ({"propensity": {"arm": "empty"}}, "is empty"),
        ({"propensity": [0.5]}, "a column's name"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"tolerance": "tight"}, "between 0 and 1"),
        ({"n_resamples": 50}, "at least 99"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(art.ArtError, match=message):
        art.audit(BY_HAND.assign(z=0, empty=np.nan), art.parse(URN + "\nz ~ Bernoulli(0.5)"), **options)


@pytest.mark.parametrize(("column", "code"), [("prob", 0), ("arm=prob", 0), ("y", 1), ("absent", 2)])
def test_the_command_exits_with_its_verdict(tmp_path, capsys, column, code):
    design, data, plot = tmp_path / "urn.art", tmp_path / "log.csv", tmp_path / "shares.png"
    design.write_text(URN)
    BY_HAND.to_csv(data, index=False)
    options = ["--propensity", column, "--seed", "0", "--json", *["--plot", str(plot)] * (code == 1)]
    assert main(["audit", str(design), str(data), *options]) == code
    out, err = capsys.readouterr()
    assert "absent" in err if code == 2 else json.loads(out)["ok"] == (code == 0)
    assert plot.exists() == (code == 1)
