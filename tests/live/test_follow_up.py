"""Follow-up that grows, and the looks that are taken while it does."""

import io

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.cli import main
from artstat.live import live_clock
from tests.live.replaying import assert_replays

FORMULA = "Surv(time, died) ~ arm"
DECLARED = 'entered ~ Time()\ntime ~ Outcome(after="time")\ndied ~ Outcome(after="time")\n'
UNDECLARED = "time ~ Outcome()\ndied ~ Outcome()\n"
COIN = 'arm ~ Categorical(["A", "B"])'
ADAPTIVE = 'arm ~ Categorical(["A", "B"], (5 + past.sum(time, by=arm)) / (1 + past.sum(died, by=arm)))'
PLAN = {"spending": "pocock", "n_resamples": 99, "statistic": "f"}
N = 24
LIFETIMES = np.random.default_rng(1).exponential(14, N).round(1) + 0.05


def planned(path, text, formula=FORMULA, **options):
    trial = art.Experiment(path, art.parse(text), rng=1)
    trial.plan(formula, **PLAN | options)
    return trial


def visits(now, n_rows=N):
    """Unit i enters at time i."""
    followed_for = now - np.arange(min(n_rows, now + 1))
    lifetimes = LIFETIMES[: len(followed_for)]
    times = np.minimum(lifetimes, followed_for)
    return pd.DataFrame({"unit": range(len(times)), "time": times, "died": lifetimes <= followed_for})


def assert_same_copies(result):
    assert not any("no longer gave" in note for note in result.notes)


@pytest.mark.parametrize("text", [DECLARED, UNDECLARED, "entered ~ Time()\n" + UNDECLARED])
def test_a_censored_time_grows_until_an_event_and_every_record_is_kept(path, text):
    trial = planned(path, text + COIN, looks=[10])
    trial.assign_batch({"unit": ["ann", "bo", "cy"], "entered": [0, 0, 1]})
    trial.record("ann", time=2, died=0)
    every_visit = {"unit": ["ann", "ann", "bo", "cy"], "time": [2, 5, 3, 4], "died": [0, 0, 1, 0]}
    assert [trial.record_batch(every_visit) for _ in range(2)] == [6, 0]
    trial.record("cy", final=True)
    assert trial.status()["followed"] == 1

    before = trial.records()
    for unit, values, message in [
        ("ann", {"time": 2, "died": 0}, "can't shrink"),
        ("ann", {"time": 4, "died": 1}, "can't shrink"),
        ("ann", {"died": 1}, "needs its own 'time'"),
        ("bo", {"time": 4, "died": 1}, "after an event"),
        ("bo", {"time": 3, "died": 0}, "after an event"),
        ("cy", {"time": 6, "died": 0}, "recorded as final"),
    ]:
        with pytest.raises(art.DataError, match=f"unit '{unit}'.*{message}"):
            trial.record(unit, **values)
    with pytest.raises(art.DataError, match="unit 'bo'"):
        trial.record_batch({"unit": ["ann", "bo"], "time": [9, 9], "died": [0, 0]})
    pd.testing.assert_frame_equal(trial.records(), before)

    trial.record("ann", time=7, died=1)
    times = trial.records().query("unit == 'ann' and outcome == 'time'")
    assert times["value"].tolist() == [2, 5, 7] and times["final"].tolist() == [False, False, True]
    assert trial.data()[["time", "died"]].to_numpy().tolist() == [[7, 1], [3, 1], [4, 0]]


def test_the_design_counts_open_follow_up_as_going_on_and_a_lost_unit_as_ended(path):
    text = DECLARED + "arm ~ Bernoulli(1 / (2 + past.sum(time)))"
    trial = art.Experiment(path, art.parse(text), rng=1)
    trial.assign_batch({"unit": ["open", "lost", "dead"], "entered": [0, 0, 0]})
    trial.record_batch(
        {"unit": ["open", "lost", "dead"], "time": [1, 2, 3], "died": [0, 0, 1], "final": [0, 1, 0]}
    )
    trial.assign("next", entered=10)
    assert art.propensities(trial.data(), trial.design).iloc[3, -1] == pytest.approx(1 / (2 + 10 + 2 + 3))
    assert_replays(trial)


def test_a_length_of_time_is_read_in_the_unit_of_the_time(path):
    trial = art.Experiment(path, art.parse(DECLARED.replace("Time()", 'Time(unit="weeks")') + COIN))
    trial.assign_batch({"unit": ["ann", "bo"], "entered": ["2024-01-01", "2024-01-02"]})
    trial.record("ann", time=pd.Timedelta(days=14), died=0)
    trial.record_batch({"unit": ["bo"], "time": pd.to_timedelta([21], unit="D"), "died": [1]})
    assert trial.data()["time"].tolist() == [2, 3]
    assert trial.data()["time_visible_from"].astype(str).tolist() == ["2024-01-15", "2024-01-23"]


def test_the_plan_says_which_value_is_the_event(path):
    trial = planned(path, DECLARED + COIN, "rmst(time, died == 2, 12) ~ arm", looks=[10])
    trial.assign("ann", entered=0)
    trial.record("ann", time=1, died=1)
    trial.record("ann", time=2, died=2)
    with pytest.raises(art.DataError, match="after an event"):
        trial.record("ann", time=3, died=2)


def test_what_a_design_without_a_time_has_read_cannot_be_extended(path):
    trial = planned(path, UNDECLARED + ADAPTIVE, looks=[10])
    trial.assign("ann")
    trial.record("ann", time=1, died=0)
    with pytest.raises(art.DataError, match=r"'ann'.*can't be changed"):
        trial.record("ann", time=2, died=0)


@pytest.mark.parametrize(
    "options", [{"looks": [4, 9, 14], "clock": "events"}, {"looks": [10, 20, 40], "clock": "time"}]
)
def test_looks_at_an_up_to_date_log_are_those_of_the_finished_one(path, options):
    options = options | {"futility": 0.999, "better": "lower"}
    trial = planned(path, f"n = {N}\n{DECLARED}{ADAPTIVE}", **options)
    for now in range(41):
        if now < N:
            trial.record_batch(visits(now, now)) if now else None
            trial.assign(now, entered=now)
        if now % 5 == 0 and now:
            trial.record_batch(visits(now))
            found = trial.look()
    finished = trial.data()[["entered", "arm"]].assign(time=LIFETIMES, died=True)
    expected = art.sequential_test(FORMULA, finished, trial.design, **PLAN, **options)
    assert len(found.tidy()) == 3 and found.decision_in_words() == expected.decision_in_words()
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy())
    assert_same_copies(found)

    cut = found.tidy()["time"][0]
    seen = trial.data(look=1)
    np.testing.assert_allclose(seen["time"], np.minimum(LIFETIMES, cut - np.arange(N))[: len(seen)])
    assert seen["died"].sum() == found.tidy()["events"][0]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (DECLARED + ADAPTIVE, {"looks": [2, 3, 12], "clock": "events"}),
        (DECLARED + ADAPTIVE, {"looks": [11, 23, 200], "clock": "time"}),
        (DECLARED + 'arm ~ Quota(["A", "B"], block=4)', {"looks": [12, 18, 24]}),
        (UNDECLARED + COIN, {"looks": [12, 18, 24]}),
    ],
)
def test_a_look_stands_when_follow_up_is_extended_or_entered_late(path, text, options):
    trial = planned(path, text, **options, spending=[0, 0, 0.05])  # so that it takes all three
    trial.assign_batch({"unit": range(12), "entered": range(12)})
    trial.record_batch(pd.DataFrame({"unit": [0, 5, 6, 7], "time": [1, 3, 4, 3], "died": [0, 1, 1, 0]}))
    first = trial.look(as_of=11 if "Time" in text else None).tidy()
    seen = trial.data(look="last")
    assert len(first) == 1 and trial.look().outcomes[0] >= 4

    # These deaths came before that look's cut, and nobody had heard of them.
    trial.record_batch({"unit": [0, 1, 2], "time": [2, 1, 1], "died": [1, 1, 1]})
    trial.assign_batch({"unit": range(12, N), "entered": [11, *range(13, N)]})
    trial.record_batch({"unit": range(7, N), "time": 3 + LIFETIMES[7:], "died": np.arange(7, N) % 4 > 0})
    trial.record_batch({"unit": [3, 4], "time": [30, 30], "died": [0, 0]})
    found = trial.look(final=True)
    assert len(found.tidy()) == 3 and found.pvalue is not None
    pd.testing.assert_frame_equal(found.tidy()[:1], first, check_exact=True)
    pd.testing.assert_frame_equal(trial.data(look=1), seen)
    assert_same_copies(found)


# The last look


@pytest.mark.parametrize(
    "outcome", ["y ~ Outcome()", "y ~ Outcome(delay=50)", "entered ~ Time()\ny ~ Outcome(after=9)"]
)
def test_the_last_look_waits_for_every_outcome(path, outcome):
    trial = planned(path, f"{outcome}\n{COIN}", "y ~ arm", looks=[20])
    rows = trial.assign_batch({"unit": range(21), "entered": range(21)}).assign(y=np.arange(21) % 3)
    trial.record_batch(rows[:18])
    assert "waiting for the outcomes of 2 units ('18', '19')" in " ".join(trial.look().notes)
    assert {"awaited": ["18", "19"], "look_is_due": False, "next_look": 20}.items() <= trial.status().items()
    trial.record_batch(rows[18:20])
    assert trial.status()["look_is_due"] and trial.look().outcomes == [20]


def test_a_final_look_waits_for_nothing_and_the_log_keeps_what_it_missed(path):
    trial = planned(path, f"y ~ Outcome(delay=4)\n{COIN}", "y ~ arm", looks=[10, 20, 30])
    rows = trial.assign_batch(range(15)).assign(y=np.arange(15) % 3)
    trial.record_batch(rows[:13])
    found = trial.look(final=True)
    trial.record_batch(rows)
    again = art.sequential_test("y ~ arm", trial.data(), trial.design, **PLAN, looks=[10, 20, 30], final=True)
    assert found.outcomes == [0, 13] and found.pvalue == again.pvalue == trial.status()["pvalue"]
    pd.testing.assert_frame_equal(found.tidy(), again.tidy())


def test_the_last_look_by_rows_waits_until_all_follow_up_has_ended(path):
    trial = planned(path, DECLARED + COIN, looks=[N])
    trial.assign_batch({"unit": range(N), "entered": range(N)})
    latest = visits(30)
    trial.record_batch(latest[latest["died"]])
    with pytest.raises(art.DataError, match="No follow-up is recorded for"):
        trial.look(final=True)
    trial.record_batch(latest)
    assert trial.look().decision == "continue"
    assert trial.status()["awaited"] == latest["unit"][~latest["died"]].astype(str).tolist()
    trial.record_batch(latest, final=True)
    assert trial.look().tidy()["events"].tolist() == [latest["died"].sum()]


def test_the_last_look_by_events_waits_for_follow_up_as_far_as_its_cut(path):
    trial = planned(path, DECLARED + COIN, looks=[3, 8], clock="events")
    trial.assign_batch({"unit": range(N), "entered": range(N)})
    latest = visits(30)
    trial.record_batch(latest[latest["died"]])  # every value of died is 1
    assert trial.look().tidy()["events"].tolist() == [3] and "as far as its cut" in trial.status()["waiting"]
    trial.record_batch(latest)
    assert trial.look().tidy()["events"].tolist() == [3, 8]


def test_the_last_look_by_time_waits_only_for_what_was_due(path):
    trial = planned(
        path, f"entered ~ Time()\ny ~ Outcome(after=5)\n{COIN}", "y ~ arm", looks=[15], clock="time"
    )
    rows = trial.assign_batch({"unit": range(20), "entered": range(20)}).assign(y=np.arange(20) % 3)
    trial.record_batch(rows[:10])
    assert trial.status()["awaited"] == ["10"]
    trial.record_batch(rows[:11])
    assert trial.look().outcomes == [11]


def test_looks_by_events_count_the_1s_of_a_binary_outcome(path):
    text = f"entered ~ Time()\ny ~ Outcome(after=5)\n{COIN}"
    trial = planned(path, text, "y ~ arm", looks=[4, 20], clock="events")
    rows = trial.assign_batch({"unit": range(20), "entered": range(20)})
    with pytest.raises(art.DataError, match="must be 1 for an event"):
        trial.record(0, y=2)
    trial.record_batch(rows[:15].assign(y=np.arange(15) % 3 == 0))
    assert trial.look().tidy()[["time", "rows", "events"]].to_numpy().tolist() == [[9 + 5, 15, 4]]


def test_a_futile_trial_stops(path):
    trial = planned(path, f"y ~ Outcome()\n{COIN}", "y ~ arm", looks=[20, 40], futility=0.01)
    for first in (0, 20):
        trial.record_batch(trial.assign_batch(range(first, first + 20)).assign(y=np.arange(20) % 3))
    assert trial.look().decision == trial.status()["decision"] == "futile" and len(trial.look().tidy()) == 1


# Looks that would come too soon, or never


def test_a_look_by_date_is_not_taken_before_its_time(path):
    trial = planned(path, DECLARED + COIN, looks=["2024-03-01", "2024-09-01", "2204-01-01"])
    trial.assign_batch({"unit": range(N), "entered": pd.date_range("2024-01-01", periods=N)})
    trial.record_batch(visits(30))
    trial.record(N - 1, time=300, died=0)  # it was meant to be 30
    assert "say so with as_of=" in trial.look().summary() and trial.status()["next_look"] == "2024-03-01"
    with pytest.raises(art.DataError, match="still to come"):
        trial.look(as_of="2204-01-01")
    assert trial.look(as_of="2024-03-05").tidy()["time"].tolist() == ["2024-03-01"]
    with pytest.raises(art.DataError, match="before look 1"):
        trial.look(as_of="2024-02-01")


def test_an_experiment_on_the_computers_clock_looks_when_the_date_has_come(path, monkeypatch):
    def at(moment):
        monkeypatch.setattr(live_clock, "present", lambda: pd.Timestamp(moment, tz="UTC"))

    trial = planned(
        path, f"entered ~ Time()\ny ~ Outcome()\n{COIN}", "y ~ arm", looks=["2024-01-11", "2024-01-31"]
    )
    at("2024-01-01")
    trial.record_batch(trial.assign_batch(range(20)).assign(y=np.arange(20) % 3))
    at("2024-01-10 23:59")
    assert trial.look().tidy().empty
    at("2024-01-11 00:01")
    assert trial.look().tidy()["spent"].tolist() == [pytest.approx(0.05 * np.log1p((np.e - 1) / 3))]


@pytest.mark.parametrize(
    ("text", "formula", "options", "message"),
    [
        (UNDECLARED + COIN, FORMULA, {}, "needs to know when"),
        (DECLARED + COIN, FORMULA, {"clock": "time", "spending": np.sqrt}, "can't hold a spending function"),
        (DECLARED + COIN, "Surv(time / 7, died) ~ arm", {}, "must be one outcome"),
        (DECLARED + COIN, "rank(died) ~ arm", {}, "counts the events"),
        ("n = 15\n" + DECLARED + COIN, FORMULA, {}, "only n = 15"),
        (DECLARED + "arm ~ Quota([0, 1])", FORMULA, {}, "Declare the planned n"),
        (DECLARED + "n = 40\ns ~ Covariate()\narm ~ Quota([0, 1], within=s)", FORMULA, {}, "inside a batch"),
        ("entered ~ Time()\ny ~ Outcome(delay=3)\n" + COIN, "y ~ arm", {}, "delay= counts rows"),
        ("entered ~ Time()\n" + UNDECLARED + ADAPTIVE, FORMULA, {}, "only when follow-up has ended"),
        (DECLARED + COIN, FORMULA, {"better": "best"}, "better"),
    ],
)
def test_a_plan_whose_looks_could_not_be_taken_is_refused(path, text, formula, options, message):
    with pytest.raises(art.ArtError, match=message):
        planned(path, text, formula, **{"looks": [10, 20], "clock": "events"} | options)


def test_an_entry_or_an_outcome_that_would_stop_the_looks_is_refused(path):
    trial = planned(path, DECLARED + COIN, looks=["2024-03-01", "2024-09-01"])
    for entered, message in [(0, "holds numbers"), ("2024-04-01", "isn't after the first row's entry")]:
        with pytest.raises(art.DataError, match=message):
            trial.assign("ann", entered=entered)
    trial.assign("ann", entered="2024-01-01")
    for values, message in [
        ({"time": 3, "died": 2}, "must be 1, or 0"),
        ({"time": 3}, "together"),
        ({"time": 3, "died": 1, "known_at": "2024-01-02"}, "followed until 2024-01-04"),
    ]:
        with pytest.raises(art.DataError, match=f"'ann'.*{message}"):
            trial.record("ann", **values)


def test_the_commands(path, folder, capsys):
    art.Experiment(path, art.parse(DECLARED + COIN), rng=1)

    def printed(command, *rest):
        assert main(["experiment", command, str(path), *map(str, rest)]) == 0
        return capsys.readouterr().out

    printed(
        "plan",
        FORMULA,
        "--looks",
        "2024-01-20,2024-03-01",
        "--futility",
        "0.999",
        "--better",
        "lower",
        "--resamples",
        "99",
    )
    days = pd.date_range("2024-01-01", periods=N).strftime("%d/%m/%Y")
    pd.DataFrame({"unit": range(N), "entered": days}).to_csv(folder / "units.csv", index=False)
    visits(30).assign(lost=np.arange(N) == N - 1).to_csv(folder / "visits.csv", index=False)
    printed("assign", "--from", folder / "units.csv")
    printed("assign", "ann", "entered=2024-02-01")
    printed("record", "--from", folder / "visits.csv", "--final", "lost")
    printed("record", "ann", "time=3", "died=0", "--known-at", "2024-02-10", "--final")
    last = pd.read_csv(io.StringIO(printed("records"))).iloc[-1]
    assert (last["unit"], last["final"], last["known_at"]) == ("ann", True, "2024-02-10")
    assert "A look is due" in printed("status")
    assert "waiting for the follow-up" in printed("look", "--as-of", "2024-03-01")
    assert "shortest time" in printed("look", "--as-of", "2024-03-01", "--final")
    assert len(pd.read_csv(io.StringIO(printed("export", "--look", "1")))) == 20


def test_a_trial_that_is_short_of_its_events_ends_once_all_follow_up_is_final(path):
    trial = planned(path, f"n = {N}\n{DECLARED}{COIN}", looks=[N], clock="events")
    trial.assign_batch({"unit": range(N), "entered": range(N)})
    closing_visits = visits(30)
    trial.record_batch(closing_visits)
    assert trial.look().decision == "continue"

    trial.record_batch(closing_visits, final=True)
    result = trial.look()
    assert result.ended_early
    assert result.tidy().events.tolist() == [closing_visits.died.sum()]
