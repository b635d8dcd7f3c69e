"""subset=, which restricts the statistic and not the replay."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import artstat as art
from artstat.cli import main
from tests.inference import urns
from tests.inference.bandits import LOGGED, Bandit
from tests.inference.urns import LOG, URN

EVEN = art.parse('arm ~ Categorical(["A", "B", "C"])')
BANDIT = Bandit(n=300, batch=50, floor=0.3)


@functools.cache
def long_log():
    log, rng = BANDIT.log(0, probabilities=True), np.random.default_rng(0)
    return log.assign(age=rng.integers(20, 60, 300), site=rng.choice(["north", "a & b", "west"], 300))


def quick(log=None, design=None, formula="y ~ arm", **options):
    log, design = long_log() if log is None else log, design or BANDIT.design()
    options = {"statistic": "f", "method": "natural", "n_resamples": 19, "rng": 1} | options
    return art.randomization_test(formula, log, design, **options)


def test_every_row_is_replayed():
    old = (LOG.age > 40).to_numpy()
    expected = urns.pvalue(lambda arms: urns.f(arms[old], LOG.y.to_numpy()[old]))
    run = functools.partial(art.randomization_test, "y ~ arm", design=URN, statistic="f", method="natural")
    assert run(LOG, subset="age > 40").pvalue == pytest.approx(expected)
    assert run(LOG[old]).pvalue != pytest.approx(expected)


@pytest.mark.parametrize(
    "condition",
    [
        "age > 40 & site != 'a & b'",
        "30 < age <= 50 or site in ['north', 'west']",
        "not (age > 40 | site not in ['west'])",
        "~(`age` > age.mean())",
    ],
)
def test_a_condition_reads_as_in_pandas(condition):
    rows = long_log().query(condition)
    expected = stats.f_oneway(*(part for _, part in rows.groupby("arm").y)).statistic
    assert quick(subset=condition).statistic == pytest.approx(expected)


def test_a_condition_on_dates():
    log = long_log().assign(day=pd.date_range("2024-01-01", periods=300))
    assert quick(log, subset="day >= as.Date('2024-02-01')").statistic == quick(subset="t >= 31").statistic


def test_a_mask_follows_the_data_as_given():
    log = long_log().assign(row=range(300))
    expected, mixed = quick(subset="age > 40").statistic, log.sample(frac=1, random_state=0)
    masks = [mixed.age > 40, log.age > 40, (mixed.age > 40).tolist(), 1 * (mixed.age > 40).to_numpy()]
    for mask in masks:
        assert quick(mixed, subset=mask, order_by="row").statistic == pytest.approx(expected)
    assert quick(dict(mixed), subset=masks[0], order_by="row").statistic == pytest.approx(expected)


def test_rows_where_it_is_unknown_are_left_out_with_a_note():
    log = long_log().assign(age=long_log().age.where(lambda age: age != 30))
    result = quick(log, formula="y ~ arm + age", subset="not age > 40")
    assert result.statistic == pytest.approx(
        quick(formula="y ~ arm + age", subset="40 >= age != 30").statistic
    )
    assert any("subset= is missing" in note for note in result.notes)
    assert not any("have no outcome" in note for note in result.notes)


@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
@pytest.mark.parametrize(
    ("design", "formula", "condition", "covers", "reason"),
    [
        (BANDIT.design(), "y ~ arm", "age > 40", "every row", "The design reads their outcomes"),
        (EVEN, "y ~ arm", "age > 40", "the subset", "these rows alone"),
        (EVEN, "rank(y) ~ arm", "age > 40", "the subset", "these rows alone"),
        (EVEN, "y ~ arm", "y + age > 40", "every row", "The condition reads"),
        (EVEN, "I(y > y.mean()) ~ arm", "age > 40", "every row", "The formula reads"),
    ],
)
def test_the_result_says_which_null_was_tested(design, formula, condition, covers, reason):
    result = quick(design=design, formula=formula, subset=condition, accept="fit")
    assert (result.to_dict()["null_covers"], result.subset) == (covers, condition)
    assert reason in " ".join(result.notes)
    assert ("in any row" in result.summary()) == (covers == "every row")


def test_no_stage_spans_an_update_of_a_logged_rule():
    result = quick(design=BANDIT.design(LOGGED), method="stagewise", subset="age > 40")
    assert result.null_covers == "the subset" and "these rows alone" in " ".join(result.notes)


@pytest.mark.slow
def test_without_adaptation_an_effect_outside_the_subset_does_not_count():
    """Under the null over 20 of 200 has the chance 0.0012."""

    def response(rows, rng):
        return rng.normal(3 * (rows.arm == "A") * (rows.t % 2))

    options = {"statistic": "f", "n_experiments": 200, "n_resamples": 19, "rng": 1}
    assert art.power("y ~ arm", EVEN, response, 40, subset="t % 2 == 0", **options).rejections <= 20
    assert art.power("y ~ arm", EVEN, response, 40, subset="t % 2 == 1", **options).power > 0.9


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        ("arm != 'C' and age > 40", "reads the target 'arm'"),
        ("ARM != 'C'", "reads the target 'arm'"),
        ("treated", "'treated', in subset=, is a recoding"),
        ("dose > 0 and y.notna()", "'dose', in subset=, is a recoding"),
        ("pA > 0.3", "holds propensities"),
        ("arm_propensity > 0.3", "holds propensities"),
        (lambda log: log.arm != "C", "reads the target 'arm'"),
        (lambda log: log.arm.to_numpy() != "C", "The mask in subset= is a recoding"),
        ("age > 400", "keeps no row"),
        ("age", "not true or false"),
        ("age = 40", "can't be read.*can use =="),
        ("agee > 40", "no column 'agee'"),
        ([True, False], "has 2 values"),
        (lambda log: np.arange(300), "holds 2"),
        (True, "can't be True"),
    ],
)
def test_what_would_be_wrong_is_refused(subset, message):
    log = long_log().assign(treated=lambda x: x.arm != "A", dose=lambda x: x.age * (x.arm != "A"))
    log["arm_propensity"] = np.choose(
        log.arm.map({"A": 0, "B": 1, "C": 2}), log[["pA", "pB", "pC"]].T.to_numpy()
    )
    with pytest.raises(art.DataError, match=message):
        quick(log, subset=subset(log) if callable(subset) else subset)


def test_a_mask_that_partly_follows_the_target_is_refused():
    log = long_log()
    with pytest.raises(art.DataError, match="mask in subset= differs between the levels of 'arm'"):
        quick(subset=((log.arm == "A") & (log.age > 35)).to_numpy())
    assert quick(subset=np.arange(300) > 200).statistic > 0


def test_a_stage_reads_its_own_rows_of_the_subset():
    log = long_log()
    blanked = log.assign(late=log.y.where(log.age > 40))
    options = {"method": "stagewise", "levels": ["A", "B"]}
    assert (
        quick(subset="age > 40", **options).pvalue == quick(blanked, formula="late ~ arm", **options).pvalue
    )
    with pytest.raises(art.DataError, match="can't look at later"):
        quick(subset="y + age > (y + age).median()", **options)


def test_an_interval_is_for_the_subset():
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"arm": rng.choice(list("ABC"), 200), "old": np.arange(200) % 2})
    log["y"] = rng.normal(10 * log.old * (log.arm == "A"), 0.1)
    interval = functools.partial(
        art.confidence_interval, "y ~ arm", log, EVEN, level="A", reference="B", n_resamples=99
    )
    assert interval(subset="old == 1", rng=1).estimate == pytest.approx(10, abs=0.2)
    with pytest.raises(art.DataError, match="which an effect would shift"):
        interval(subset="y > 0")


def test_a_pair_is_kept_or_left_whole():
    design = art.parse("x ~ Paired([1, 2])\nz ~ Paired([1, 2])")
    log = art.simulate(design, lambda rows, rng: rng.random(len(rows)) < 0.5, 60, rng=0)
    result = quick(log, design, "y ~ x", subset="z_left == z_right")
    assert result.statistic == pytest.approx(quick(log.query("z_left == z_right"), design, "y ~ x").statistic)
    for condition, message in [("z == 1", "whole tasks"), ("x_left == 1", "reads the target")]:
        with pytest.raises(art.DataError, match=message):
            quick(log, design, "y ~ x", subset=condition)


def test_errors_about_missing_rows_point_to_it():
    blocks = art.parse('arm ~ Quota(["A", "B"], block=2)')
    with pytest.raises(art.DataError, match="subset="):
        quick({"arm": list("AAAB"), "y": [1, 2, 3, 4]}, blocks)
    with pytest.raises(art.DataError, match="subset="):
        quick(long_log().query("age > 40"))


def test_the_shell_takes_a_condition(tmp_path, capsys):
    LOG.to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "urn.art").write_text(str(URN))
    main(
        [
            "test",
            str(tmp_path / "urn.art"),
            str(tmp_path / "log.csv"),
            "y ~ arm",
            "--subset",
            "age > 40",
            "--json",
        ]
    )
    expected = art.randomization_test("y ~ arm", LOG, URN, subset="age > 40").pvalue
    assert json.loads(capsys.readouterr().out)["pvalue"] == expected
