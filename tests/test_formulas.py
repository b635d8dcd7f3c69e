"""Every ready-made design runs with the analysis in its header."""

import re

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.cli import main
from artstat.compiler.design import examples_folder

PATHS = sorted(examples_folder().glob("*.art"))


@pytest.mark.slow
@pytest.mark.parametrize("path", PATHS, ids=lambda path: path.stem)
def test_a_ready_made_design_finds_a_plain_effect(path):
    design = art.example(path.stem)
    header = dict(
        re.findall(r"^# (formula|statistic): (.*)$", path.read_text(encoding="utf-8"), re.MULTILINE)
    )
    assert art.parse(str(design)) == design

    log = art.example_data(path.stem)
    target = design.targets or header["formula"].partition("~")[2].split()[0]
    options = {"target": target, "statistic": header.get("statistic", "f"), "n_resamples": 39, "rng": 0}
    result = art.randomization_test(header["formula"], log, design, **options)
    assert result.statistic > np.median(result.null_distribution)
    assert ("The data are simulated." in result.notes) == (path.stem != "ecmo")
    assert log.equals(art.example_data(path.stem))


def test_the_real_trial_is_the_published_one():
    log = art.example_data("ecmo")
    assert log.groupby("arm")["survived"].agg(["size", "sum"]).to_numpy().tolist() == [[11, 11], [1, 0]]


def test_a_simulated_log_says_so_after_a_trip_through_the_shell(tmp_path, capsys):
    path = tmp_path / "log.csv"
    assert main(["example-data", "thompson", "-o", str(path)]) == 0
    assert "simulated: 1,000 rows from drift(bernoulli(" in capsys.readouterr().err
    assert pd.read_csv(path).equals(art.example_data("thompson"))
    assert "The data are simulated." in art.effects("y ~ arm", path, art.example("thompson")).notes


def test_the_tasks_of_a_simulated_export_say_so():
    tasks = art.read_qualtrics(art.example_data("simulated_qualtrics"), choices=["Q1", "Q2", "Q3", "Q4"])
    design = art.conjoint_design(tasks, outcome="selected")
    assert "None" in set(tasks["Time in office_left"])
    assert "The data are simulated." in art.effects("selected ~ Party", tasks, design).notes


@pytest.mark.parametrize("cells", [[True, False], [False, False], [True, None], [[1], [2]], [1, 1]])
def test_another_column_of_that_name_means_nothing(cells):
    log = {"arm": ["A", "B"], "y": [0, 1], "simulated": cells}
    assert (
        art.randomization_test("y ~ arm", log, art.example("wei_urn")).notes.count("The data are simulated.")
        == 0
    )


def test_the_shell_lists_the_designs_and_prints_one(capsys):
    assert main(["example"]) == 0
    assert capsys.readouterr().out.split() == sorted(path.stem for path in PATHS)
    assert main(["example", "ecmo"]) == 0
    assert art.parse(capsys.readouterr().out) == art.example("ecmo")


def test_every_policy_has_a_design():
    texts = "".join(path.read_text(encoding="utf-8") for path in PATHS)
    assert [name for name in art.policies.__all__ if f"weights={name}(" not in texts] == []


@pytest.mark.parametrize("give", [art.example, art.example_data])
def test_an_unknown_example_lists_the_others(give):
    with pytest.raises(art.DesignError, match="Did you mean 'thompson'"):
        give("thomson")


def test_the_further_outcomes_have_the_means_that_their_notes_give():
    """Each is within four standard errors, so one of the eight would fail by chance about once in 1,500."""
    visitors = art.example_data("bandit")
    patients = art.example_data("stratified_blocks")
    assert "views per visit are 3 for current, 2.7 for short, 3.3 for video" in visitors.attrs["notes"][0]
    assert "load_time is 2 for current, 1.8 for short, 2.06 for video" in visitors.attrs["notes"][0]
    assert "complication is 0.4 for control, 0.2 for treatment" in patients.attrs["notes"][0]

    views = visitors["visits"] * visitors["page"].map({"current": 3, "short": 2.7, "video": 3.3})
    load_time = visitors["page"].map({"current": 2, "short": 1.8, "video": 2.06})
    risk = patients["arm"].map({"control": 0.4, "treatment": 0.2})
    for errors in [
        (visitors["views"] - views).groupby(visitors["page"]),
        (visitors["load_time"] - load_time).groupby(visitors["page"]),
        (patients["complication"] - risk).groupby(patients["arm"]),
    ]:
        assert (errors.mean().abs() < 4 * errors.sem()).all()
