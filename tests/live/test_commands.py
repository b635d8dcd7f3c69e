import io
import json
from pathlib import Path

import pandas as pd
import pytest

from artstat.cli import main

DESIGN = """
y ~ Outcome()
site ~ Covariate()
wave ~ Batch(size=10)
arm ~ Categorical(["A", "B"], weights=thompson(y, by=arm, within=site))
"""


@pytest.fixture
def run(folder, monkeypatch, capsys):
    """Runs a command beside a trial.db of 30 units, and gives what it printed."""

    def run(line, status=0):
        assert main(line.split()) == status
        printed = capsys.readouterr()
        return printed.err if status == 2 else printed.out

    monkeypatch.chdir(folder)
    Path("design.art").write_text(DESIGN)
    assert "now runs" in run("experiment init trial.db design.art --seed 1")
    for wave in range(2):
        units = pd.DataFrame({"id": [f"{wave}{i:02}" for i in range(15)], "site": ["n", "s", "s"] * 5})
        units.to_csv("units.csv", index=False)
        run("experiment assign trial.db --from units.csv --unit id -o wave.csv")
        pd.read_csv("wave.csv", dtype=str).assign(y=[0, 1, 1, 0, 1] * 3).to_csv("answers.csv", index=False)
        assert run("experiment record trial.db --from answers.csv") == "New outcomes: 15\n"
    return run


def test_one_unit_at_a_time(run):
    answer = json.loads(run("experiment assign trial.db user-1 site=n"))
    assert json.loads(run("experiment assign trial.db user-1")) == answer
    run("experiment record trial.db user-1 y=1")
    assert "already runs" in run("experiment init trial.db design.art")
    log = pd.read_csv(io.StringIO(run("experiment export trial.db")), dtype={"unit": str})
    assert log["unit"][0] == "000"
    assert log.iloc[-1][["unit", "wave", "arm", "y"]].tolist() == ["user-1", 3, answer["arm"], 1]
    status = json.loads(run("experiment status trial.db --json"))
    assert status["levels"] == {"arm": log["arm"].value_counts().to_dict()}
    assert run("experiment status trial.db").startswith("Assigned: 31\nBatch: 3\nRecorded: y (31)\n")


def test_analyses_take_the_file(run):
    run("experiment export trial.db -o log.csv")
    results = [
        json.loads(run(f"test {files} y~arm --seed 1 --resamples 199 --json"))
        for files in ("trial.db", "design.art trial.db", "design.art log.csv", "trial.db log.csv")
    ]
    assert len({(result["pvalue"], result["statistic"]) for result in results}) == 1
    assert run("check trial.db") == run("check design.art")
    # Seeded; another stream of random numbers would raise a false alarm once in 1,000.
    run("audit trial.db --propensity arm_propensity --alpha 0.001 --seed 1")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("test thompson trial.db y~arm", "different design"),
        ("test design.art y~arm", "not an experiment file"),
        ("experiment init trial.db thompson", "different design"),
        ("experiment init design.art trial.db", "not an experiment file"),
        ("experiment status absent.db", "no experiment"),
        ("experiment assign trial.db", "either one UNIT"),
        ("experiment assign trial.db u unit=v", "without unit="),
        ("experiment assign trial.db u north", "NAME=VALUE"),
        ("experiment assign trial.db u site=n site=s", "each value once"),
        ("experiment assign trial.db u site=n -o out.csv", "goes with --from"),
        ("experiment assign trial.db --from units.csv", "no column 'unit'"),
        ("experiment assign trial.db --from units.csv --unit id -o trial.db", "would destroy"),
        ("simulate thompson -n 5 -o trial.db", "would destroy"),
        ("experiment export trial.db -o trial.db", "would destroy"),
        ("experiment record trial.db 000 y=1", "already has"),
    ],
)
def test_a_mistake_exits_2_and_changes_nothing(run, line, message):
    before = Path("trial.db").read_bytes()
    assert message in run(line, status=2)
    assert Path("trial.db").read_bytes() == before and Path("design.art").read_text() == DESIGN


@pytest.mark.parametrize("size", [50, 5000, -1])
def test_a_truncated_file_is_named_as_such(run, size):
    Path("cut.db").write_bytes(Path("trial.db").read_bytes()[:size])
    for line in ("test cut.db y~arm", "test design.art cut.db y~arm", "check cut.db"):
        assert "cut short" in run(line, status=2)
