import numpy as np
import pandas as pd
import pytest

from artstat import read_conjoint
from artstat.errors import DataError

ROLES = {"respondent": "id", "task": "task", "profile": "profile", "choice": "chosen"}
LONG = pd.DataFrame(
    {
        "id": ["z", "a", "z", "a"],
        "task": [2, 1, 2, 1],
        "profile": [2, 1, 1, 2],
        "children": ["None", "1", "2", "None"],
        "income": ["32,000", "54,000", "54,000", "54,000"],
        "party": ["D", "R", "D", "R"],
        "chosen": [1, 1, 0, 0],
    }
)


@pytest.mark.parametrize("left, right", [(1, 2), ("Left", "right"), ("A", "B"), ("profile 9", "profile 10")])
def test_tasks_keep_their_order_and_profiles_their_side(left, right):
    wide = read_conjoint(LONG.assign(profile=[right, left, left, right]), **ROLES)
    assert wide.to_dict("list") == {
        "id": ["z", "a"],
        "task": [2, 1],
        "children_left": ["2", "1"],
        "children_right": ["None", "None"],
        "income_left": ["54,000", "54,000"],
        "income_right": ["32,000", "54,000"],
        "party": ["D", "R"],
        "chosen": [0, 1],
    }
    assert wide.attrs["notes"] == []


def test_a_named_attribute_is_paired_even_if_the_profiles_agree():
    wide = read_conjoint(LONG, **ROLES, attributes="Party")
    assert wide["Party_left"].tolist() == wide["Party_right"].tolist() == ["D", "R"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (LONG.assign(chosen=[1, 1, 0, 1]), "Task 1 of respondent 'a', at row 2, has two choices"),
        (LONG.assign(chosen=0), r"Task 2 of respondent 'z'.*no choice \(2 tasks in all\)"),
        (LONG.assign(chosen=[1, 1, 0, None]), "respondent 'a'.*missing choice"),
        (LONG.assign(chosen=[1, 2, 0, 0]), "row 2: 2 is not a choice"),
        (LONG[:3], "respondent 'a'.*only one profile"),
        (pd.concat([LONG, LONG[:1]]), "respondent 'z'.*more than two"),
        (LONG.assign(profile=1), "same 'profile'"),
        (LONG.assign(task=[2, 1, 2, None]), "'task', row 4 is missing"),
        (LONG.assign(income_left=0), "two columns named 'income_left'"),
        (LONG.drop(columns="chosen"), r"no column 'chosen' \(the choice\)"),
    ],
)
def test_a_faulty_task_is_named(data, message):
    with pytest.raises(DataError, match=message):
        read_conjoint(data, **ROLES)


@pytest.mark.parametrize(
    ("file", "roles", "attribute", "count"),
    [
        ("ono_burden.csv.gz", ["respondentIndex", "task", "profile", "selected"], "Sex", 13),
        ("immigration.csv.gz", ["CaseID", "contest_no", "profile", "ChosenImmigrant"], "Job", 9),
    ],
)
def test_real_studies(real_data, file, roles, attribute, count):
    wide = read_conjoint(real_data / file, **dict(zip(ROLES, roles, strict=True)))
    long = pd.read_csv(real_data / file).set_index(roles[:3])
    left = long.xs(1, level="profile").loc[pd.MultiIndex.from_frame(wide[roles[:2]])]
    assert 2 * len(wide) == len(long)
    assert wide.columns.str.endswith("_left").sum() == count
    np.testing.assert_array_equal(wide[f"{attribute}_left"], left[attribute])
    np.testing.assert_array_equal(wide[roles[3]], left[roles[3]])
