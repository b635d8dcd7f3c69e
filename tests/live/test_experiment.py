import pickle

import numpy as np
import pandas as pd
import pytest

import artstat as art
from tests.live.replaying import THOMPSON, assert_replays

BY_SITE = """
y ~ Outcome()
site ~ Covariate()
age ~ Covariate()
arm ~ Categorical(["A", "B"], weights=1 + past.count(by=arm, within=site) + age * (site == "north"))
"""
WAVES = 'y ~ Outcome()\nwave ~ Batch()\narm ~ {}(["A", "B"], weights=1 + past.sum(y, by=arm))'


def started(path, text):
    return art.Experiment(path, art.parse(text))


@pytest.fixture
def trial(path):
    trial = art.Experiment(path, THOMPSON)
    trial.assign_batch(["a", "b", "007"])
    return trial


def test_a_known_unit_gets_the_same_answer_however_its_id_is_typed(path):
    with started(path, "site ~ Covariate()\ndose ~ Normal(0, 1)") as trial:
        first = trial.assign(17, site="north")
    resumed = art.Experiment(path)
    assert [resumed.assign(unit) for unit in (17, 17.0, "17", " 17", np.int8(17))] == [first] * 5
    assert pickle.loads(pickle.dumps(trial)).assign(17, site="south") == first
    assert resumed.assign(unit="017", site="south") != first
    assert resumed.data()["site"].tolist() == ["north", "south"]


def test_a_labelled_file_is_assigned_by_the_labels_that_the_design_names(path):
    panel = path.with_name("panel.dta")
    units = pd.DataFrame({"unit": list("abc"), "site": [1, 2, 1]})
    units.to_stata(panel, write_index=False, value_labels={"site": {1: "north", 2: "south"}})
    trial = started(path, 'site ~ Covariate()\nw ~ Bernoulli(1 * (site == "north"))')
    assert trial.assign_batch(panel)["w"].tolist() == [1, 0, 1]


def test_assignments_are_plain_values_by_column(path):
    trial = started(path, 'a ~ Paired(["u", 2], weights=[0, 1, 0, 0])\nb ~ Bernoulli(1)')
    assert repr(trial.assign("x")) == "{'a_left': 'u', 'a_right': 2, 'b': 1}"


def test_only_a_given_seed_repeats_the_assignments(folder):
    design = art.parse("dose ~ Normal(0, 1)")
    seeds = [None, None, 0, 0]
    doses = [
        art.Experiment(folder / str(i), design, rng=seed).assign("u")["dose"] for i, seed in enumerate(seeds)
    ]
    assert len(set(doses)) == 3 and doses[2] == doses[3]
    art.Experiment(folder / "2", rng=0)
    with pytest.raises(art.ArtError, match="different seed"):
        art.Experiment(folder / "2", rng=1)


def test_a_different_design_is_refused_but_not_another_spelling(trial, path):
    with art.Design() as same:
        art.Categorical("arm", ["A", "B", "C"], weights=art.policies.thompson(art.Outcome("y"), by="arm"))
    assert art.Experiment(path, same).design == THOMPSON
    with pytest.raises(art.DesignError, match="different design"):
        art.Experiment(path, art.example("ucb"))


def test_an_outcome_is_recorded_once(trial):
    trial.record("a", y=None)
    trial.record("a", y=1)
    trial.assign("c")
    for same in (1.0, True, "yes", float("nan")):
        trial.record("a", y=same)
    with pytest.raises(art.DataError, match=r"already has y = 1\.0"):
        trial.record("a", y=0)
    assert trial.data().loc[0, ["y", "y_visible_from"]].tolist() == [1, 3]


@pytest.mark.parametrize(
    ("unit", "outcomes", "message"),
    [
        ("nobody", {"y": 1}, "never assigned"),
        ("a", {"Y": 1}, "Did you mean 'y'"),
        ("a", {}, "Give an outcome"),
        ("a", {"y": "good"}, "finite number"),
        ("a", {"y": np.inf}, "not finite"),
        ("a", {"y": 10**400}, "finite number"),
        ("a", {"y": [1]}, "single number"),
        ("a", {"y": 1.5}, "shape negative"),
        ("a", {"y": -1}, "shape negative"),
        (None, {"y": 1}, "id must be"),
        (1.5, {"y": 1}, "id must be"),
        (2.0**60, {"y": 1}, "id must be"),
    ],
)
def test_a_bad_outcome_is_refused(trial, unit, outcomes, message):
    with pytest.raises(art.DataError, match=message):
        trial.record(unit, **outcomes)
    assert trial.status()["recorded"] == {"y": 0}


def test_a_beta_posterior_of_counts_takes_counts(path):
    wins = "past.sum(y, by=arm)"
    posterior = f"Beta(1 + {wins}, 1 + 5 * past.count(y, by=arm) - {wins})"
    trial = started(path, f"y ~ Outcome()\narm ~ Categorical([0, 1], weights=prob_best({posterior}))")
    trial.assign_batch([0, 1])
    trial.record(0, y=5)
    with pytest.raises(art.DataError, match="shape negative"):
        trial.record(1, y=6)


@pytest.mark.parametrize("last", ["nobody,1,", "a,0,", "007,maybe,", ",1,x", "007,7,"])
def test_an_import_is_all_or_nothing(trial, folder, last):
    file = folder / "answers.csv"
    file.write_text(f"id,y,comment\na,1,fine\nb,,\n{last}\n")
    with pytest.raises(art.DataError):
        trial.record_batch(file, unit="id")
    assert trial.data()["y"].isna().all()
    file.write_text("id,y,comment\na,1,fine\nb,,\n007,0,\n")
    assert [trial.record_batch(file, unit="id") for _ in range(2)] == [2, 0]
    np.testing.assert_array_equal(trial.data()["y"], [1, np.nan, 0])


def test_an_import_without_an_outcome_is_refused(trial):
    with pytest.raises(art.DataError, match="no column 'y'"):
        trial.record_batch({"unit": ["a"], "answer": [1]})


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ({"age": 1}, "covariate 'site'"),
        ({"age": None, "site": "x"}, "covariate 'age'"),
        ({"age": 1, "Site": "x"}, "Spell it 'site'"),
        ({"age": "old", "site": "x"}, "finite number"),
        ({"age": 1, "site": "NA"}, "reads as missing"),
        ({"age": 1, "site": "a\0"}, "can't hold"),
        ({"age": 1, "site": "x", "arm": "A"}, "can't be a covariate"),
        ({"age": -5, "site": "north"}, "negative at row 1"),
    ],
)
def test_a_bad_unit_is_not_assigned(path, covariates, message):
    trial = started(path, BY_SITE)
    with pytest.raises(art.ArtError, match=message):
        trial.assign("u", **covariates)
    trial.assign("v", age=1, site="north")
    assert trial.data()["unit"].tolist() == ["v"]


def test_text_that_a_file_would_turn_into_a_number_is_not_silently_unmatched(path):
    trial = started(path, 'zip ~ Covariate()\nb ~ Bernoulli(zip == "02134")')
    with pytest.raises(art.DataError, match="Compare with 2134"):
        trial.assign(1, zip="02134")


def test_a_batch_that_fails_halfway_leaves_no_trace(path):
    trial = started(path, BY_SITE)
    units = pd.DataFrame({"id": [1, 2, 3], "Site": "north", "age": [1, 2, -9], "email": "x@example.org"})
    with pytest.raises(art.DesignError, match="negative"):
        trial.assign_batch(units, unit="id")
    with pytest.raises(art.DataError, match="listed 2 times"):
        trial.assign_batch(units.assign(id=[1, 2, 1]), unit="id")
    assigned = trial.assign_batch(units.assign(age=3), unit="id")
    assert list(assigned) == ["unit", "site", "age", "email", "arm"] and len(trial.data()) == 3
    assert_replays(trial)


def test_each_call_is_a_wave_and_a_repeated_call_changes_nothing(path):
    trial = started(path, WAVES.format("Quota"))
    first = trial.assign_batch(range(10))
    assert first["arm"].value_counts().tolist() == [5, 5]
    trial.record_batch(first.assign(y=first["arm"] == "A"))
    pd.testing.assert_frame_equal(trial.assign_batch(range(10)), first)
    assert trial.assign_batch([]).empty
    second = trial.assign_batch(range(24)).iloc[10:]
    assert set(second["wave"]) == {1} and second["arm"].value_counts().to_dict() == {"A": 12, "B": 2}
    with pytest.raises(art.DataError, match="whole batch at once"):
        trial.assign("alone", wave=2)
    with pytest.raises(art.DataError, match="is filled"):
        trial.assign_batch({"unit": ["late"], "wave": [1]})


@pytest.mark.parametrize(
    ("labels", "refused"),
    [
        ([1, 3], 2),
        (["wave 2", "wave 10"], "wave 3"),
        (["pilot", "main"], "pilot"),
        (["2026-03-01"], "2026-02-28"),
    ],
)
def test_batch_labels_never_go_back(path, labels, refused):
    trial = started(path, WAVES.format("Categorical"))
    for unit, label in enumerate([*labels, labels[-1]]):
        trial.assign(unit, wave=label)
    with pytest.raises(art.DataError, match="can't follow"):
        trial.assign("late", wave=refused)
    with pytest.raises(art.DataError, match="say which batch"):
        trial.assign("late")
    assert_replays(trial)


def test_declared_sizes_decide_the_batch(path):
    trial = started(path, "wave ~ Batch(sizes=[1, 2])\nb ~ Bernoulli(0.5)")
    with pytest.raises(art.DataError, match="Leave 'wave' out"):
        trial.assign(0, wave=1)
    with pytest.raises(art.DataError, match="room for 3"):
        trial.assign_batch(range(4))
    assert trial.assign_batch(range(3))["wave"].tolist() == [0, 1, 1]


def test_an_unfinished_quota_that_the_design_cannot_tell_of_warns(path):
    trial = started(path, "wave ~ Batch(size=6)\narm ~ Quota([0, 1])")
    trial.assign(0)
    with pytest.warns(art.ArtWarning, match="lacks 5 rows"):
        trial.data()


def test_a_quota_without_batches_covers_the_whole_log(folder):
    planned = started(folder / "planned.db", "n = 6\narm ~ Quota([0, 1], weights=[1, 2])")
    planned.assign(0)
    assert art.audit(planned.data(), planned.design).ok
    assert sum(planned.assign(unit)["arm"] for unit in range(6)) == 4
    with pytest.raises(art.DataError, match="room for 6"):
        planned.assign(6)

    unplanned = started(folder / "unplanned.db", "arm ~ Quota([0, 1])")
    with pytest.raises(art.DataError, match="filled once"):
        unplanned.assign(0)
    assert unplanned.assign_batch(range(8))["arm"].sum() == 4
    with pytest.raises(art.DataError, match="filled once"):
        unplanned.assign_batch([8, 9])


def test_stopping_early_is_refused_and_going_on_warns(path):
    trial = started(path, f"n = 9\n{THOMPSON}")
    trial.record_batch(trial.assign_batch(range(8)).assign(y=[0, 1] * 4))
    with pytest.raises(art.DataError, match="peeking"):
        art.randomization_test("y ~ arm", path, trial.design, n_resamples=19)
    with pytest.warns(art.ArtWarning, match="passed its planned 9"):
        trial.assign_batch([8, 9])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("b ~ Bernoulli(t / n)", "planned size"),
        ("wave ~ Batch(fractions=[0.5, 0.5])\nb ~ Bernoulli(0.5)", "planned size"),
        ("unit ~ Bernoulli(0.5)", "two columns named 'unit'"),
        ('y ~ Outcome(visible_from="v")\nz ~ Outcome(visible_from="v")\nb ~ Bernoulli(0.5)', "named 'v'"),
    ],
)
def test_a_design_that_cannot_run_makes_no_file(path, text, message):
    with pytest.raises(art.DesignError, match=message):
        started(path, text)
    assert not path.exists()


def test_a_custom_policy_is_refused(path):
    with art.Design() as design:
        art.Categorical("arm", ["A", "B"], weights=art.custom(lambda past, current: [1, 1], past=["arm"]))
    with pytest.raises(art.DesignError, match="custom policy"):
        art.Experiment(path, design)


def test_wrong_paths_are_refused_and_nothing_is_overwritten(trial, path, folder):
    (folder / "notes.txt").write_text("my notes\n" * 99)
    for wrong, design, message in [
        (folder / "absent.db", None, "give its design"),
        (folder / "absent" / "trial.db", THOMPSON, "can't be opened"),
        (folder, THOMPSON, "can't be opened"),
        (folder / "notes.txt", THOMPSON, "not an experiment file"),
        (":memory:", THOMPSON, "path of its file"),
        (THOMPSON, "trial.db", "path of its file"),
    ]:
        with pytest.raises(art.ArtError, match=message):
            art.Experiment(wrong, design)
    with pytest.raises(art.DataError, match="would destroy it"):
        trial.export(path)
    assert (folder / "notes.txt").read_text() == "my notes\n" * 99 and len(trial.data()) == 3


def test_an_odd_file_name_and_an_empty_log(folder):
    trial = art.Experiment(folder / "50% of #1?.db", THOMPSON)
    assert [file.name for file in folder.iterdir()] == ["50% of #1?.db"]
    assert list(trial.data()) == [
        "unit",
        "arm",
        "arm_propensity",
        "y",
        "y_visible_from",
        "assigned_at",
        "artstat_row",
    ]
    assert trial.status()["levels"] == {"arm": {"A": 0, "B": 0, "C": 0}}
