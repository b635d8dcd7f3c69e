"""`conjoint_checks`."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import artstat as art
from artstat.conjoint import probes
from artstat.conjoint.survey import Survey as Read
from artstat.study.reading import read_question
from tests.inference.surveys import RESTRICTED, UNIFORM, Adaptive, Survey

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
ROLES = {"respondent": "respondent", "task": "task"}
TASKS = Survey(30, 4).tasks(0)


def checked(tasks, design=UNIFORM, formula="y ~ X + Z", **options):
    options = ROLES | {"n_resamples": 199, "rng": 0} | options
    return art.conjoint_checks(formula, tasks, art.parse(design), **options).tidy().set_index("check")


def scores(check, tasks, design=UNIFORM, copies=1):
    survey = Read.read(read_question("y ~ X + Z", tasks, art.parse(design)), **ROLES)
    return np.hstack([values for _, values in check(survey, copies, 0).probes])


def swapped(tasks, rows):
    other = tasks.rename(
        columns=lambda x: x.replace("left", "RIGHT").replace("right", "left").replace("RIGHT", "right")
    )
    other = other.assign(y=1 - other.y) if "y" in other else other
    return pd.concat([tasks[~rows], other[rows]]).sort_index()


def is_among(copies, possible):
    """Whether the copies are the possible ones, equally often. A false alarm: 1 in 1,000."""
    possible, ways = np.unique(np.round(possible, 9), axis=0, return_counts=True)
    distances = np.abs(copies[:, None] - possible).max(axis=2)
    assert distances.min(axis=1).max() < 1e-8 and len(possible) >= 4
    counts = np.bincount(distances.argmin(axis=1), minlength=len(possible))
    return stats.chisquare(counts, len(copies) * ways / ways.sum()).pvalue > 0.001


def test_each_copy_scores_as_the_data_that_it_stands_for_would():
    """So the observed and the copies are exchangeable. Only X varies, to leave the fit some residuals."""
    columns = {
        "X_left": [0, 1, 0, 0],
        "X_right": [1, 0, 0, 1],
        "y_left": [3, 1, 4, 9],
        "y_right": [5, 2, 6, 1],
    }
    tasks = pd.DataFrame(
        columns | {"Z_left": 0, "Z_right": 0, "respondent": [1, 1, 2, 2], "task": [1, 2, 1, 3]}
    )
    coins = np.indices([2] * 4).reshape(4, -1).T.astype(bool)
    possible = [scores(probes.profile_order, swapped(tasks, rows))[0] for rows in coins]
    assert is_among(scores(probes.profile_order, tasks, copies=800), possible)
    numbers = [[*a, *b] for a in ([1, 2], [2, 1]) for b in ([1, 3], [3, 1])]
    possible = [scores(probes.fatigue, tasks.assign(task=x))[0] for x in numbers]
    assert is_among(scores(probes.fatigue, tasks, copies=400), possible)


def test_carryover_reads_no_odd_choice_and_its_copies_ignore_the_odd_profiles():
    is_odd, found = TASKS.task % 2 == 1, scores(probes.carryover, TASKS, copies=5)
    assert (scores(probes.carryover, TASKS.assign(y=TASKS.y ^ is_odd), copies=5) == found).all()
    other = scores(probes.carryover, TASKS.assign(X_left=TASKS.X_left.mask(is_odd, 0)), copies=5)
    assert (other[1:] == found[1:]).all() and (other[0] != found[0]).any()


def test_a_standing_is_the_same_whichever_assignment_is_the_observed():
    found = scores(probes.fatigue, TASKS, copies=9)
    standings = probes.standing(found)
    assert len(np.unique(standings)) == 10
    for shift in range(1, 10):
        assert probes.standing(np.roll(found, shift, axis=0)) == pytest.approx(np.roll(standings, shift))


@pytest.mark.slow
def test_the_level():
    """In 120 small surveys, with a restriction and gaps. A false alarm: under 1 in 100 for all together."""
    survey, found = Survey(10, 4, restricted=True), []
    for seed in range(120):
        tasks = replace(survey, rated=seed % 2 == 1).tasks(seed).sample(frac=0.9, random_state=seed)
        found.append(checked(tasks, RESTRICTED, n_resamples=39, rng=seed).pvalue)
    assert ((np.array(found) <= 0.05).sum(axis=0) <= 14).all()
    assert np.mean(found, axis=0) == pytest.approx([41 / 80] * 3, abs=0.09)


@pytest.mark.parametrize(
    ("planted", "check", "strongest"),
    [
        ({"left_bias": 0.5}, "profile_order", "the side"),
        ({"left_taste": 2, "left_bias": -0.4}, "profile_order", "X"),
        ({"echo": 2, "rated": True}, "carryover", "X"),
        ({"fading": 1}, "fatigue", "all effects' size"),
    ],
)
def test_a_planted_effect_is_found(planted, check, strongest):
    row = checked(Survey(600, **planted).tasks(0), checks=check).loc[check]
    assert (row.pvalue, row.strongest) == (0.005, strongest)


def test_a_check_is_the_same_alone_and_the_result_keeps():
    found = art.conjoint_checks("y ~ X * Z", TASKS, art.parse(UNIFORM), **ROLES, n_resamples=199)
    found = pickle.loads(pickle.dumps(found))
    assert found.tidy().pvalue[2] == checked(TASKS, checks=["fatigue"], rng=found.seed).pvalue["fatigue"]
    assert found.to_dict()["tidy"][1]["tasks"] == 60 and "none of its other terms" in found.notes[0]
    assert [x.get_text() for x in found.plot().get_yticklabels()] == ["profile_order", "carryover", "fatigue"]
    assert checked(TASKS.assign(y_left=3, y_right=3).drop(columns="y")).pvalue.tolist() == [1, 1, 1]


def with_x(law):
    return f"age ~ Covariate()\nmood ~ Covariate()\nZ ~ Paired([0, 1, 2, 3])\nX ~ Paired([0, 1, 2, 3], {law})"


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (Adaptive().design, "'X', 'Z' adapt"),
        (with_x("weights=pairs([1, 1, 1, 2], 1)"), r"left and right alike. .*\['carryover', 'fatigue'\]"),
        (with_x("each=[1, 1, 1, 1 + Z_left]"), "left and right alike"),
        (with_x("each=[1, 1, 1, 1 + t]"), "fatigue .* follows 't'"),
        (with_x("each=[1, 1, 1, 1 + mood]"), "fatigue .* follows 'mood'"),
        ("X ~ Paired([0, 1, 2, 3])", "how 'Z' was drawn"),
    ],
)
def test_a_design_that_would_void_a_check_is_refused(design, message):
    with pytest.raises(art.DesignError, match=message):
        checked(TASKS.assign(age=TASKS.respondent, mood=TASKS.task), design)


def test_a_law_may_follow_the_respondent():
    assert (
        len(checked(TASKS.assign(age=TASKS.respondent % 2, mood=0), with_x("each=[1, 1, 1, 1 + age]"))) == 3
    )


def test_data_that_would_void_a_check_is_refused():
    first, profiles = TASKS.task == 1, ["X_left", "X_right", "Z_left", "Z_right"]
    again = swapped(TASKS[first], first[first]).assign(task=5)
    fixed = TASKS.assign(**{name: TASKS[name].mask(first, 1) for name in profiles})
    for tasks, message in (
        (pd.concat([TASKS, again]), "repeat an earlier one"),
        (fixed, "same as the previous respondent's"),
        (TASKS.assign(task=TASKS.task.clip(upper=3)), "a number of its own"),
        (TASKS.assign(task=TASKS.task.map({1: "one", 2: "two", 3: "three", 4: "four"})), "no order"),
        (TASKS[first], "no answered even task .* nobody has two tasks"),
    ):
        with pytest.raises(art.ArtError, match=message):
            checked(tasks)
    few = Survey(300).tasks(0)
    few[profiles] %= 2
    with pytest.raises(art.DataError, match="repeat an earlier one"):
        checked(pd.concat([few, few[few.task == 2].assign(task=6)]), UNIFORM.replace(", 2, 3", ""))
    with pytest.raises(art.DataError, match="other tasks' outcomes"):
        checked(Survey(10, rated=True).tasks(0), formula="rank(y) ~ X")
    with pytest.raises(art.ArtError, match="checks must be one of"):
        checked(TASKS, checks="order")
