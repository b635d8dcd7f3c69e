import json

import pandas as pd
import pytest

import artstat as art
from tests.inference.surveys import Survey


def test_from_profiles_to_checks(run):
    tasks = Survey(60, restricted=True).tasks(0)
    sides = [
        tasks[["respondent", "task"]].assign(
            side=k, X=tasks[f"X_{side}"], Z=tasks[f"Z_{side}"], y=tasks.y ^ k
        )
        for k, side in enumerate(["left", "right"])
    ]
    pd.concat(sides).to_csv("profiles.csv", index=False)
    roles = ["--respondent", "respondent", "--task", "task"]
    reading = ["conjoint", "read", "profiles.csv", *roles, "--profile", "side", "--choice", "y", "-o"]
    assert run(*reading, "tasks.csv")[0] == 0 and pd.read_csv("tasks.csv").equals(tasks)
    assert "would be lost" in run(*reading, "profiles.csv")[2]

    declaring = ["conjoint", "design", "tasks.csv", "--outcome", "y"]
    assert "never occurs" in run(*declaring)[2]
    assert run(*declaring, "--restriction", '{"X": 3, "Z": [0, 1]}', "--redraw", "X", "-o", "d.art") == (
        0,
        "",
        "",
    )
    design = art.conjoint_design(tasks, outcome="y", restrictions=[{"X": 3, "Z": [0, 1]}], redraw="X")
    assert art.load("d.art") == design

    study = ["d.art", "tasks.csv", "y ~ X + Z", "--json"]
    found = json.loads(run("conjoint", "checks", *study, *roles, "--resamples", 99, "--seed", 1)[1])
    own = art.conjoint_checks(
        study[2], tasks, design, respondent="respondent", task="task", n_resamples=99, rng=1
    )
    assert [row["pvalue"] for row in found["tidy"]] == pytest.approx(own.tidy().pvalue.tolist())
    found = json.loads(run("effects", *study, "--reference", "X=1", "--reference", "Z=2")[1])
    assert [row["reference"] for row in found["tidy"]] == [1, 1, 1, 2, 2, 2]
    assert "VARIABLE=LEVEL" in run("effects", *study, "--reference", "1", "--reference", "2")[2]
