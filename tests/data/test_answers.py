"""Yes is 1 however it is stored, and an event's coding never rests on the values seen so far."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import artstat as art
from artstat.data import read_table
from artstat.data.labels import with_labels

SHUFFLE = art.parse('arm ~ Quota(["A", "B"])')
ARMS = list("ABBABAABABBA")
YES = np.array([1, 0, 0, 1, 1, 1, 0, 0, 1, 0, 0, 1])
TIMES = [3, 9, 7, 1, 8, 2, 11, 12, 4, 10, 6, 5]


def labelled(labels, yes, no, **columns):
    frame = pd.DataFrame({"arm": ARMS, "time": TIMES, "y": np.where(YES, yes, no), **columns})
    return with_labels(frame, {"y": labels})


def left_side(code, log):
    seen = []
    art.randomization_test(
        f"{code} ~ arm", log, SHUFFLE, statistic=lambda x: seen.append(x.response_) or 0, n_resamples=1
    )
    return seen[0].tolist()


def logrank_by_hand(event):
    time = np.array(TIMES)
    hazard = event / (time >= time[:, None]).sum(axis=1)
    return pytest.approx((time <= time[:, None]) @ hazard - event)


@pytest.mark.parametrize(
    ("labels", "yes", "no"),
    [
        ({1: "yes", 2: "no"}, 1, 2),
        ({1: "No", 2: "Yes"}, 2, 1),
        ({0: "Yes", 1: "No"}, 0, 1),
        ({1: "1. Yes", 5: "5. No", 8: "Don't know"}, 1, 5),
        ({1: "Sí", 2: "No"}, 1, 2),
        ({1: "Yes, at least once", 2: "No, never"}, 1, 2),
        ({1: "Relapse", 2: "No relapse"}, 1, 2),
        ({1: "yes", 2: "no"}, 1, 0),  # recoded, with its old labels left on
        ({"J": "Ja", "N": "Nein"}, "J", "N"),
        ({"1": "yes", "2": "no"}, "1", "2"),
    ],
)
def test_yes_is_one(labels, yes, no):
    log = labelled(labels, yes, no)
    assert left_side("I(y)", log) == YES.tolist()
    assert left_side("Surv(time, y)", log) == logrank_by_hand(YES)
    assert left_side("rank(y)", log) == pd.Series(YES).rank().tolist()


@pytest.mark.parametrize("levels", [["yes", "no"], ["Oui", "Non"], ["[1] Yes", "[2] No"]])
def test_a_factor_that_begins_with_yes(levels):
    log = pd.DataFrame({"arm": ARMS, "y": pd.Categorical.from_codes(1 - YES, levels)})
    assert left_side("I(y)", log) == YES.tolist()


def test_a_factors_coding_is_the_same_before_its_second_level_occurs():
    cells = pd.Categorical(["None", "None"], categories=["None", "Some"])
    assert read_table({"y": cells}).outcomes("y").tolist() == [0, 0]


@pytest.mark.parametrize("labels", [{1: "No", 2: "Maybe", 3: "Yes"}, {0: "No", 10: "Yes"}])
def test_a_scale_from_no_to_yes_keeps_its_numbers(labels):
    log = labelled(labels, max(labels), min(labels))
    assert left_side("I(y)", log) == log.y.tolist()


@pytest.mark.parametrize(
    "code", ["I(y == 1)", "I(y != 2)", "2 - y", "I(y == 'yes')", "I(y.isin([1]))", "I(y)"]
)
def test_a_formula_may_name_the_codes(code):
    assert left_side(code, labelled({1: "yes", 2: "no"}, 1, 2)) == YES.tolist()


def test_unclear_arithmetic_and_third_answers_are_refused():
    log = labelled({1: "yes", 2: "no", 9: "refused"}, 1, 2)
    with pytest.raises(art.DataError, match=r"write \(y == 1\)"):
        left_side("100 * y", log)
    log.loc[3, "y"] = 9
    with pytest.raises(art.DataError, match=r"row 4: 9 \(labelled 'refused'\) is neither"):
        left_side("y", log)
    assert left_side("I(y == 'yes')", log) == (log.y == 1).tolist()


@pytest.mark.parametrize("success", ["y", "y == 1", "y != 2", "2 - y"])
def test_a_design_counts_yes_as_the_success(success):
    design = art.parse(f'y ~ Outcome()\narm ~ Categorical(["A", "B"], 1 + past.sum({success}, by=arm))')
    log = labelled({1: "yes", 2: "no"}, 1, 2)
    wins = np.cumsum(YES) - YES
    wins_of_a = np.cumsum(YES * (log.arm == "A")) - YES * (log.arm == "A")
    assert art.propensities(log, design)["A"].tolist() == pytest.approx(
        ((1 + wins_of_a) / (2 + wins)).tolist()
    )
    assert art.means("y ~ arm", log, design).tidy().estimate.between(0, 1).all()


@pytest.mark.slow
def test_stata_and_spss_files(tmp_path):
    log = pd.DataFrame({"arm": np.where(np.array(ARMS) == "A", "x", "z"), "y": 2 - YES})
    labels = {"y": {1: "yes", 2: "no"}}
    log.assign(arm=ARMS).to_stata(tmp_path / "log.dta", write_index=False, value_labels=labels)
    labels["arm"] = {"x": "A", "z": "B"}
    pyreadstat.write_sav(log, str(tmp_path / "log.sav"), variable_value_labels=labels)
    for name in ("log.dta", "log.sav"):
        (estimate,) = art.effects("y ~ arm", tmp_path / name, SHUFFLE).tidy().estimate
        assert estimate == pytest.approx(1 / 6 - 5 / 6)


def test_labels_on_text_answer_to_either():
    table = read_table(
        with_labels(pd.DataFrame({"site": ["N", "S", ""]}), {"site": {"N": "North", "S": "South"}})
    )
    assert table.as_compared("site", ["North"]).tolist() == ["North", "South", None]
    assert table.as_compared("site", ["N"]).tolist() == ["N", "S", None]


# Events


@pytest.mark.parametrize(
    ("labels", "event", "censored"),
    [({1: "Dead", 2: "Alive"}, 1, 2), ({0: "died", 1: "censored"}, 0, 1), ({0: "well", 1: "ill"}, 1, 0)],
)
def test_labels_say_which_value_is_the_event(labels, event, censored):
    assert left_side("Surv(time, y)", labelled(labels, event, censored)) == logrank_by_hand(YES)


def test_a_factor_says_which_level_is_the_event():
    log = pd.DataFrame(
        {"arm": ARMS, "time": TIMES, "y": pd.Categorical.from_codes(1 - YES, ["dead", "living"])}
    )
    assert left_side("Surv(time, y)", log) == logrank_by_hand(YES)


def test_labels_that_name_no_event_are_refused():
    with pytest.raises(art.DataError, match="don't say which is the event"):
        left_side("Surv(time, y)", labelled({1: "ill", 2: "well"}, 1, 2))


def test_nothing_but_ones_is_refused_at_a_look_unless_its_type_or_labels_tell():
    ones = pd.DataFrame({"arm": ARMS, "time": TIMES, "y": 1})
    coin = art.parse('arm ~ Categorical(["A", "B"])')
    for event in ("y", "y + 0"):
        with pytest.raises(art.DataError, match="is 1 so far"):
            art.sequential_test(f"Surv(time, {event}) ~ arm", ones, coin, looks=[12, 24])
        assert left_side(f"Surv(time, {event})", ones) == logrank_by_hand(np.ones(12))
    assert left_side("Surv(time, 1 - y)", ones.assign(y=0)) == logrank_by_hand(np.ones(12))
    assert left_side("Surv(time, y == 1)", ones) == logrank_by_hand(np.ones(12))
    assert left_side("Surv(time, y)", ones.assign(y=True)) == logrank_by_hand(np.ones(12))
    assert left_side("Surv(time, y)", with_labels(ones, {"y": {1: "alive", 2: "dead"}})) == [0] * 12


@pytest.mark.parametrize(("event", "later"), [("status", 0), ("status", 2), ("status + 0", 2)])
def test_an_early_look_has_the_whole_logs_coding(event, later):
    log = pd.DataFrame({"arm": list("ABBA" * 10), "status": [1] * 20 + [later, later, 1, 1] * 5})
    log["time"] = log.index % 5 + 1 + 6 * ((log.arm == "A") & (log.index < 20))
    blocks = art.parse('n = 40\narm ~ Quota(["A", "B"], block=4)')
    options = {"looks": [20, 40], "spending": "pocock", "statistic": "f", "n_resamples": 199}
    found = art.sequential_test(f"Surv(time, {event}) ~ arm", log, blocks, **options)
    spelt_out = art.sequential_test(f"Surv(time, status == {max(later, 1)}) ~ arm", log, blocks, **options)
    pd.testing.assert_frame_equal(found.tidy(), spelt_out.tidy())
    assert (found.stopped_at == 20) == (later == 0)


def test_a_simulated_trial_may_have_only_events():
    design = art.parse('time ~ Outcome()\ndied ~ Outcome()\narm ~ Quota(["A", "B"])')

    def response(rows, rng):
        return {"time": rng.random(len(rows)) + 5 * (rows["arm"] == "A"), "died": np.ones(len(rows))}

    found = art.power(
        "Surv(time, died) ~ arm", design, response, n=20, n_experiments=3, n_resamples=99, rng=1
    )
    assert found.power == 1


def test_negative_times_are_refused_where_they_count():
    log = pd.DataFrame({"arm": ARMS, "time": TIMES, "y": YES})
    with pytest.raises(art.DataError, match=r"time - 4 is -1 in row 1 \(3 rows in all\)"):
        left_side("Surv(time - 4, y)", log)
    assert left_side("Surv(time - 1, y)", log) == logrank_by_hand(YES)
    assert left_side("Surv(np.log(time / 6), y)", log) == logrank_by_hand(YES)
    coded = log.assign(time=log.time.mask(log.index == 2, -99))
    missing = log.assign(time=log.time.mask(log.index == 2))
    by_subset = art.randomization_test(
        "Surv(time, y) ~ arm", coded, SHUFFLE, subset="time >= 0", statistic="f"
    )
    assert (
        by_subset.pvalue
        == art.randomization_test("Surv(time, y) ~ arm", missing, SHUFFLE, statistic="f").pvalue
    )
