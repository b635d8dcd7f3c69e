"""Experiments with a Time: entries, outcomes that arrive by the clock, and their replay."""

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.live import history, live_clock
from tests.live.replaying import assert_replays

OUTCOMES = """
n = 30
entered ~ Time(unit="months")
wait ~ Covariate()
y ~ Outcome(after=2)
z ~ Outcome(visible_from="seen")
u ~ Outcome(after="wait")
v ~ Outcome(delay=2)
time ~ Outcome(after="time")
died ~ Outcome(after="time")
"""
WEIGHTS = (
    "(1 + past.sum(y, by=arm) + past.sum(z, by=arm) + past.sum(u * v, by=arm) + past.sum(time, by=arm))"
    " / (1 + past.sum(died, by=arm)) + entered * [0, 1]"
)
RULES = {
    "row by row": f'arm ~ Categorical(["A", "B"], {WEIGHTS})',
    "batches": f'wave ~ Batch(size=7)\narm ~ Categorical(["A", "B"], {WEIGHTS})',
    "propensities": "wave ~ Batch(size=4)\n"
    'arm ~ Categorical(["A", "B"], 1 + past.sum(y / propensity(arm), by=arm))',
    "quota": f'wave ~ Batch(size=6)\narm ~ Quota(["A", "B"], {WEIGHTS})',
    "strata": f'wave ~ Batch(size=8)\narm ~ Quota(["A", "B"], {WEIGHTS}, block=4, within=wait)',
}
SIMPLE = 'entered ~ Time()\ny ~ Outcome({})\narm ~ Categorical(["A", "B"], 1 + past.sum(y, by=arm))'
START = pd.Timestamp("2020-01-01")


def as_number(time):
    return time


def as_date(time):
    return START + pd.Timedelta(days=365.25 / 12) * time


def as_zoned_text(time):
    return as_date(time).tz_localize("UTC").tz_convert("Asia/Kolkata").isoformat()


def run_at_random(path, design, written):
    """Times are often tied. Data are entered early and late, by handles that come and go."""
    rng = np.random.default_rng(1)
    kept = art.Experiment(path, design, rng=1)
    entries = np.cumsum(rng.choice([0, 0, 0.1, 0.5, 1], 30))
    followed_for = {}
    row = 0
    while row < 30:
        trial = kept if rng.random() < 0.6 else art.Experiment(path)
        units = range(row, min(30, row + rng.integers(1, 5)))
        times = [written(entries[unit]) for unit in units]
        trial.assign_batch({"unit": units, "entered": times, "wait": [unit % 3 for unit in units]})
        followed_for |= dict.fromkeys(units, 0)
        row = units.stop
        for unit in rng.choice(row, 3).tolist():
            seen = written(entries[unit] + unit % 4 / 2)
            trial.record(unit, y=unit % 2, z=unit % 3 > 0, u=1, v=unit % 5 > 0, seen=seen)
            if unit in followed_for:
                followed_for[unit] += rng.choice([0.1, 0.5, 1])
                ending = rng.choice(["died", "lost", "followed"])
                trial.record(unit, time=followed_for[unit], died=ending == "died", final=ending == "lost")
                if ending != "followed":
                    del followed_for[unit]
    return kept


@pytest.mark.parametrize(
    ("rule", "written"),
    [*((rule, as_number) for rule in RULES), ("row by row", as_date), ("batches", as_zoned_text)],
)
def test_the_log_replays_to_the_probabilities_that_were_used(path, folder, monkeypatch, rule, written):
    monkeypatch.setattr(history, "ROWS_PER_SNAPSHOT", 5)
    trial = run_at_random(path, art.parse(OUTCOMES + RULES[rule]), written)
    trial.export(folder / "log.csv")
    assert trial.data()["arm_propensity"].nunique() > 2
    for log in (trial.data(), folder / "log.csv"):
        by_level = art.propensities(log, trial.design)
        replayed = np.where(trial.data()["arm"] == "A", by_level["A"], by_level["B"])
        np.testing.assert_allclose(trial.data()["arm_propensity"], replayed, rtol=1e-12)


def test_outcomes_that_are_recorded_in_time_arrive_as_in_a_simulation(path):
    design = art.parse(SIMPLE.format("after=0.2"))
    trial = art.Experiment(path, design, rng=1)
    for unit, entered in enumerate([0.1, 0.1, 0.2, 0.3, 0.3, 0.4, 0.7]):
        trial.assign(unit, entered=entered)
        trial.record(unit, y=1)
    data = trial.data()
    np.testing.assert_array_equal(data["y_visible_from_row"], [3, 3, 5, 6, 6, 6, np.nan])
    assert_replays(trial, data[["entered", "arm", "y"]])


def test_an_outcome_is_seen_once_it_is_both_known_and_recorded(path):
    trial = art.Experiment(path, art.parse(SIMPLE.format("")), rng=1)
    trial.assign_batch({"unit": range(4), "entered": [0, 1, 2, 3]})
    trial.record(0, y=1, known_at=0.5)
    trial.record(1, y=1)
    trial.record_batch({"unit": [2], "y": [1], "known_at": [5]})
    trial.record_batch({"unit": [3], "y": [1]}, known_at="6.5")
    trial.assign_batch({"unit": range(4, 7), "entered": [4, 5, 7]})
    assert trial.data()["y_visible_from"][:4].tolist() == [0.5, 3, 5, 6.5]
    assert trial.data()["y_visible_from_row"][:4].tolist() == [4, 4, 5, 6]
    assert trial.record_batch(trial.data()) == 0


def test_an_entry_that_is_left_out_is_now(path, folder, monkeypatch):
    def at(moment):
        monkeypatch.setattr(live_clock, "present", lambda: pd.Timestamp(moment, tz="UTC"))

    trial = art.Experiment(path, art.parse(SIMPLE.format("")))
    at("2024-01-01 10:00")
    trial.assign(0)
    at("2024-01-01 09:59")  # the computer's clock is set back
    trial.assign_batch([1, 2])
    at("2024-01-03 12:00")
    trial.record(0, y=1)
    data = trial.data()
    assert set(data["entered"]) == {pd.Timestamp("2024-01-01 10:00Z")}
    assert data["y_visible_from"][0] == pd.Timestamp("2024-01-03 12:00Z")

    by_day = art.Experiment(folder / "days.db", trial.design)
    by_day.assign(0, entered="2023-12-30")
    by_day.assign(1)
    today = by_day.data()["entered"][1]
    assert abs(today - pd.Timestamp("2024-01-03")).days <= 1 and today == today.normalize()


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (5, {"entered": 4.5}, "can't go backwards"),
        (5, {}, "times are numbers, so say when"),
        (5, {"entered": None}, "must be a number, or a date"),
        (5, {"entered": "2024-01-01"}, "times are numbers"),
        ("2024-01-01", {"entered": 5}, "times are dates without"),
        ("2024-01-01", {"entered": "2024-01-02 10:00Z"}, "times are dates without"),
        ("2024-01-01", {"entered": "02/01/2024"}, "such as"),
        ("2024-01-01", {"entered": "2204-01-02"}, "still to come"),
    ],
)
def test_an_impossible_entry_is_refused(path, first, second, message):
    trial = art.Experiment(path, art.parse(SIMPLE.format("")))
    trial.assign("ann", entered=first)
    with pytest.raises(art.DataError, match=f"'bo' was not assigned.*{message}"):
        trial.assign("bo", **second)
    assert trial.assign("bo", entered=first) and len(trial.data()) == 2


@pytest.mark.parametrize(
    ("setting", "options", "message"),
    [
        ("after=6", {"known_at": "2023-12-31"}, "'ann'.*before its entry"),
        ("", {"known_at": "2204-01-01"}, "'ann'.*still to come"),
        ("", {"known_at": 3}, "'ann'.*times are dates"),
        ('after="lag"', {}, "'ann'.*known after 'lag', so give that"),
        ('after="lag"', {"lag": -1}, "'ann'.*before its entry"),
        ('after="lag"', {"lag": 1e300}, "'ann'.*out of range"),
        ("delay=1", {"known_at": "2024-01-02"}, "arrive by the clock"),
        ("", {"final": True}, "this experiment has none"),
    ],
)
def test_an_impossible_arrival_is_refused(path, setting, options, message):
    trial = art.Experiment(path, art.parse(SIMPLE.format(setting)))
    trial.assign("ann", entered="2024-01-01")
    with pytest.raises(art.DataError, match=message):
        trial.record("ann", y=1, **options)
    assert trial.records().empty


def test_an_outcome_may_have_an_options_name(path):
    trial = art.Experiment(path, art.parse('final ~ Outcome()\narm ~ Categorical(["A", "B"])'))
    trial.assign_batch(["ann", "bo"])
    trial.record("ann", final=0)
    trial.record_batch({"unit": ["bo"], "final": [71]})
    assert trial.data()["final"].tolist() == [0, 71]
