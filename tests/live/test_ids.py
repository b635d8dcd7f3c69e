"""Ids of clusters and strata keep their spelling, so that a run and its replay find the same groups."""

import pandas as pd
import pytest

import artstat as art
from artstat.cli import main
from tests.live.replaying import assert_replays

HEAD = "school ~ Covariate()\nsex ~ Covariate()\narm ~ "
ALIKE = [("007", "7"), ("1.10", "1.1"), ("1e3", "1000"), ("+7", 7), (str(2**60 + 1), 2**60 + 2)]


@pytest.mark.parametrize(("first", "second"), ALIKE)
def test_two_spellings_of_a_number_are_two_clusters(first, second, path, folder):
    trial = art.Experiment(path, art.parse(HEAD + 'Quota(["A", "B"], block=2, cluster=school)'))
    arms = [trial.assign(unit, school=[first, second][unit % 2], sex="f")["arm"] for unit in range(4)]
    assert arms in (list("ABAB"), list("BABA"))
    trial.record_batch({"unit": range(4), "y": range(4)})
    trial.export(folder / "log.csv")
    for log in (trial.data(), folder / "log.csv"):
        assert art.randomization_test("y ~ arm", log, trial.design).n_resamples == 2


@pytest.mark.parametrize(
    "weights",
    [
        "1 + past.count(by=arm, within=school)",
        '1 + past.count(by=arm, within=school) * (school != "demo") * (sex == "f")',
    ],
)
def test_strata_are_replayed_as_they_ran(weights, path, folder):
    trial = art.Experiment(path, art.parse(HEAD + f'Categorical(["A", "B"], {weights})'), rng=1)
    schools = ["007", "007.0", "8", "8.0", 8, "7", "1.10", 1.1, "demo"]
    for unit in range(27):
        trial.assign(unit, school=schools[unit // 3], sex="f")
        if unit % 3 == 2:  # a column's type depends on the cells so far
            trial.export(folder / "log.csv")
            assert_replays(trial, folder / "log.csv")
    assert trial.data()["school"].unique().tolist() == ["007", 8, 7, "1.10", 1.1, "demo"]


@pytest.mark.parametrize("schools", [["007", "7"], [2**60, 2**60 + 1], [str(2**60), str(2**60 + 1)]])
def test_ids_that_the_design_computes_with_stay_apart_too(schools, path):
    design = art.parse(HEAD + 'Categorical(["A", "B"], where(school > 5, [1, 3], [3, 1]), cluster=school)')
    trial = art.Experiment(path, design)
    trial.assign_batch({"unit": [0, 1], "school": schools, "sex": ["f", "f"]})
    for unit, school in enumerate(schools, 2):
        trial.assign(unit, school=school, sex="f")
    trial.record_batch({"unit": range(4), "y": range(4)})
    assert list(map(str, trial.data()["school"])) == 2 * list(map(str, schools))
    assert art.randomization_test("y ~ arm", trial.data(), design).n_resamples == 4


def test_the_shell_keeps_them_apart(path, folder):
    art.Experiment(path, art.parse(HEAD + 'Quota(["A", "B"], block=2, cluster=school)'))
    (folder / "panel.csv").write_text("unit,school,sex\n1,007,f\n2,7,f\n")
    assert (
        main(
            [
                "experiment",
                "assign",
                str(path),
                "--from",
                str(folder / "panel.csv"),
                "-o",
                str(folder / "a.csv"),
            ]
        )
        == 0
    )
    assigned = pd.read_csv(folder / "a.csv", dtype=str)
    assert assigned["school"].tolist() == ["007", "7"] and set(assigned["arm"]) == {"A", "B"}


@pytest.mark.parametrize(
    ("weights", "school", "message"),
    [
        ('where(school == "7", [1, 2], [2, 1])', "007", "could become one"),
        ("where(school == sex, [1, 2], [2, 1])", "007", "could become one"),
        ('where(isin(school, ["7", "demo"]), [1, 2], [2, 1])', "007", "could become one"),
        ('{7: [1, 2], "demo": [2, 1]}[school]', "007", "could become one"),
        ("[1, 1]", "1,5", "could become one"),
        ("[1, 1]", 2.0**60, "lost its last digits"),
    ],
)
def test_an_id_that_the_replay_might_read_another_way_is_refused(weights, school, message, path):
    trial = art.Experiment(path, art.parse(HEAD + f'Categorical(["A", "B"], {weights}, cluster=school)'))
    with pytest.raises(art.DataError, match=message):
        trial.assign(1, school=school, sex="f")
