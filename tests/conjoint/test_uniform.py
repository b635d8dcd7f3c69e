"""`conjoint_design`."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import artstat as art
from tests.inference.surveys import Survey

LEVELS = {"A": ["a", "b", "c"], "B": [1, 2, 3], "C c": ["x", "y"]}
RESTRICTIONS = [{"A": ["a", "b"], "B": 1}, {"B": [1, 2], "C c": "x", "A": "c"}, {"B": 3, "C c": "y"}]


def is_allowed(profile):
    own = dict(zip(LEVELS, profile, strict=True))
    return not any(all(own[name] in np.atleast_1d(x) for name, x in one.items()) for one in RESTRICTIONS)


def warned(*given, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        art.conjoint_design(*given, outcome="y", **options)
    return [str(x.message) for x in caught]


@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
@pytest.mark.parametrize("redraw", [None, ["B", "C c"], ["A"]])
def test_the_law_is_that_of_drawing_again(redraw):
    allowed = list(filter(is_allowed, itertools.product(*LEVELS.values())))
    sides = [pd.DataFrame(allowed, columns=list(LEVELS)).add_suffix(side) for side in ("_left", "_right")]
    tasks = pd.concat(sides, axis=1).assign(y=1)
    design = art.conjoint_design(tasks, outcome="y", restrictions=RESTRICTIONS, redraw=redraw)
    assert art.parse(str(design)) == design
    found = np.ones(len(allowed))
    for name, levels in LEVELS.items():
        own = [levels.index(level) * (len(levels) + 1) for level in tasks[f"{name}_left"]]
        found *= art.propensities(tasks, design, target=name).to_numpy()[np.arange(len(own)), own] ** 0.5
    kept = [
        tuple(x for name, x in zip(LEVELS, one, strict=True) if name not in (redraw or ())) for one in allowed
    ]
    assert found.tolist() == pytest.approx([1 / len(set(kept)) / kept.count(one) for one in kept])


@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
def test_levels_outcomes_and_other_columns(tmp_path):
    tasks = pd.DataFrame({"id": 1, "y": [0, 1, 1], "rating_left": [1, 7, 2], "rating_right": 3})
    tasks["Age_left"], tasks["Age_right"] = ["12 years", "None", "4 years"], "4 years"
    size = pd.CategoricalDtype(["small", "unused", "large"])
    tasks["Size_left"] = tasks["Size_right"] = pd.Series(["large", "small", "large"], dtype=size)
    assert str(art.conjoint_design(tasks, outcome="y")).splitlines() == [
        "y ~ Outcome()",
        "rating_left ~ Outcome()",
        "rating_right ~ Outcome()",
        'Age ~ Paired(["4 years", "12 years", "None"])',
        'Size ~ Paired(["small", "large"])',
    ]
    tasks.to_csv(tmp_path / "tasks.csv", index=False)
    assert "'rating' is taken for an outcome" in warned(tmp_path / "tasks.csv")[0]
    for outcome in ("y", ["y", "rating"], ["y", "rating_left", "rating_right"]):
        assert str(art.conjoint_design(tmp_path / "tasks.csv", outcome=outcome)).count("Outcome") == 3
    assert "Age" not in str(art.conjoint_design(tasks, outcome="y", attributes="Size"))


def test_it_warns_only_where_the_data_contradict_it():
    """Each silent case has a false alarm rate of at most 1 in 1,000."""
    even, restricted = Survey().tasks(0), Survey(600, restricted=True).tasks(0)
    restriction = {"restrictions": [{"X": 3, "Z": [0, 1]}]}
    assert warned(even) == warned(restricted, **restriction, redraw="X") == []
    assert "X 3 with Z 0 never occurs" in warned(restricted)[0]
    assert "name them in redraw=" in warned(restricted, **restriction)[0]
    assert "X 0 against X 0 never occurs" in warned(even[even.X_left != even.X_right])[0]
    (only,) = warned(even.assign(X_left=even.X_left.clip(upper=2), X_right=even.X_right.clip(upper=2)))
    assert "X 2 occurs" in only
    assert "'id' has 2,000 values" in warned(even.assign(id_left=range(1000), id_right=range(1000, 2000)))[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": "chosen"}, "chosen"),
        ({"attributes": ["W"]}, "W_left"),
        ({"restrictions": [{"X": 0, "Z": 0}]}, "forbids X 0 with Z 0"),
        ({"restrictions": [{"X": 9, "Z": 0}]}, "9 is not a level"),
        ({"restrictions": [{"X": 0, "z": 0}]}, "not an attribute"),
        ({"restrictions": "X != Z"}, "two or more attributes"),
        ({"redraw": "X"}, "in no restriction"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(art.ArtError, match=message):
        art.conjoint_design(Survey(20).tasks(0), **{"outcome": "y"} | options)


def test_data_in_another_shape():
    with pytest.raises(art.DataError, match="read_conjoint"):
        art.conjoint_design({"X": [0, 1], "y": [1, 0]}, outcome="y")
    with pytest.raises(art.DataError, match="every profile needs a level"):
        art.conjoint_design({"X_left": ["a", None], "X_right": ["a", "b"], "y": [1, 0]}, outcome="y")


def test_a_real_study_raises_no_doubt(real_data):
    roles = {"respondent": "respondentIndex", "task": "task", "profile": "profile", "choice": "selected"}
    tasks = art.read_conjoint(real_data / "ono_burden.csv.gz", **roles).rename(columns={"selected": "y"})
    assert warned(tasks) == []
    assert str(art.conjoint_design(tasks, outcome="y")).count("Paired") == 13
