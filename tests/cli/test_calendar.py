"""Dates, clocks and futility in the shell, and lengths of time as files hold them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import artstat as art

DESIGN = """
entered ~ Time(rate=2, unit="weeks")
time ~ Outcome(after="time")
died ~ Outcome(after="time")
arm ~ Categorical(["7 days", "14 days"])
"""
FORMULA = "Surv(time, died) ~ arm"
DATES = ["2024-02-15", "2024-04-01", "2024-12-01"]


@pytest.fixture
def log(run):
    rng = np.random.default_rng(0)
    log = pd.DataFrame(
        {
            "entered": pd.date_range("2024-01-01", periods=100),
            "arm": rng.choice(["7 days", "14 days"], 100),
            "time": rng.integers(1, 12, 100),
            "died": 1 * (rng.random(100) < 0.8),
        }
    )
    Path("trial.art").write_text(DESIGN)
    log.to_csv("log.csv", index=False)
    return log


def printed(run, file, *flags):
    status, out, err = run("sequential", "trial.art", file, FORMULA, "--resamples", 99, "--json", *flags)
    assert status == 0, err
    return json.loads(out)


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        (["--looks", ",".join(DATES), "--as-of", "2024-05-01"], {"looks": DATES, "as_of": "2024-05-01"}),
        (
            ["--looks", "20,40,60", "--clock", "events", "--futility", ",0.01", "--better", "lower"],
            {"looks": [20, 40, 60], "clock": "events", "futility": [None, 0.01], "better": "lower"},
        ),
        (["--looks", "4.5,9", "--clock", "time"], {"looks": [4.5, 9], "clock": "time"}),
        (["--looks", "50,150", "--final"], {"looks": [50, 150], "final": True}),
    ],
)
def test_the_flags_are_pythons_keywords(run, log, flags, keywords):
    expected = art.sequential_test(FORMULA, log, art.parse(DESIGN), n_resamples=99, **keywords)
    assert printed(run, "log.csv", *flags) == expected.to_dict()


@pytest.mark.parametrize("file", ["spans.csv", "spans.parquet", "spans.xlsx"])
def test_lengths_of_time_are_read_in_the_unit_of_the_time(run, log, file):
    """The levels look like lengths of time too, and must stay as they are."""
    spans = log.assign(time=pd.to_timedelta(7 * log["time"], "D"))
    if file.endswith("xlsx"):
        openpyxl = pytest.importorskip("openpyxl")
        book = openpyxl.Workbook()
        for row in [list(spans), *spans.itertuples(index=False)]:
            book.active.append(list(row))
        book.save(file)
    else:
        getattr(spans, f"to_{file.split('.')[1]}")(file, index=False)
    looks = printed(run, file, "--looks", ",".join(DATES[:2]))["tidy"]
    ends = spans["entered"] + spans["time"]
    assert [look["events"] for look in looks] == [log["died"][ends <= date].sum() for date in DATES[:2]]


def test_a_date_without_dashes_is_no_number_of_weeks(run, log):
    flags = ["--looks", "20240215,20240401", "--clock", "time"]
    status, _, err = run("sequential", "trial.art", "log.csv", FORMULA, *flags)
    assert status == 2 and "with dashes" in err


def test_simulate_makes_up_the_waits(run):
    Path("late.art").write_text(f'{DESIGN}\ny ~ Outcome(after="wait")')
    assert run("simulate", "late.art", "-n", 20, "--seed", 1, "-o", "log.csv")[0] == 0
    log = pd.read_csv("log.csv")
    assert log["entered"].tolist() == [row / 2 for row in range(1, 21)]
    assert log["wait"].nunique() == log["time"].nunique() == 20
