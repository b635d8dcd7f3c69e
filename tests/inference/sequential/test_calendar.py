"""Looks by date and by events, the last look's wait, futility, and which arm is ahead."""

import itertools
import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.engine.samplers.looks import LogAtLook, samplers_for_looks
from artstat.engine.samplers.plain import Draws
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.job import score_all
from artstat.inference.options import Options
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.procedure import Sequential
from artstat.inference.sequential.removal import LookScores, judged
from artstat.inference.sequential.scoring import comparable
from artstat.study.reading import read_question
from tests.inference.sequential.trials import (
    ADAPTIVE,
    FOLLOW_UP,
    adaptive_trial,
    as_it_stood,
    law_of_assignments,
    logrank_scores,
    time_of_event,
)
from tests.laws import assert_follows

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
SURVIVAL = "Surv(time, died) ~ arm"
DESIGN = art.parse(ADAPTIVE)
LOG = adaptive_trial(0, n=80, drift=1)
COIN = 'arm ~ Categorical(["A", "B"])'


def run(log=LOG, design=DESIGN, formula=SURVIVAL, **options):
    return art.sequential_test(formula, log, design, **{"n_resamples": 199, "spending": "pocock"} | options)


def said(result):
    return " ".join(result.summary().split())


@pytest.mark.parametrize(
    "clock, looks, cuts",
    [
        ("time", [4, 9, 20], [4, 9, 20]),
        ("events", [5, 20, 50], [time_of_event(LOG, number) for number in (5, 20, 50)]),
        ("rows", [40, 70, 80], [LOG.entered[39], LOG.entered[69], math.inf]),
    ],
)
@pytest.mark.parametrize("text", [ADAPTIVE, f"entered ~ Time()\n{COIN}"], ids=["declared", "undeclared"])
def test_each_look_scores_the_log_censored_at_its_cut(clock, looks, cuts, text):
    spending = [0, 0, 0.05]
    result = run(
        LOG, art.parse(text), looks=looks, clock=clock, statistic="mean_difference", spending=spending
    )
    for look, cut in zip(result.tidy().itertuples(), cuts, strict=True):
        then = as_it_stood(LOG, cut)
        means = pd.Series(logrank_scores(then)).groupby(then.arm).mean()
        assert (look.rows, look.events) == (len(then), then.died.sum())
        assert look.statistic == pytest.approx(means["A"] - means["B"])


HAZARD = "hazard = (1 + past.sum(died, by=arm)) / (9 + past.sum(time, by=arm))\n"
DESIGNS = {
    "adaptive": ADAPTIVE,
    "coin": FOLLOW_UP + COIN,
    "blocks": f'{FOLLOW_UP}arm ~ Quota(["A", "B"], block=[2, 4])',
    "complete": f'n = 60{FOLLOW_UP}arm ~ Quota(["A", "B"])',
    "waves": f'n = 60{FOLLOW_UP}{HAZARD}wave ~ Batch(size=20)\narm ~ Quota(["A", "B"], 1 / hazard)',
    "thompson": f'{FOLLOW_UP}{HAZARD}arm ~ Categorical(["A", "B"], best(Normal(-hazard, 0.2)))',
}


@pytest.mark.parametrize("name", DESIGNS)
def test_a_look_owes_nothing_to_what_came_after_it(name):
    """The later looks come after the last entry, and so have the same rows."""
    design = art.parse(DESIGNS[name])
    log = art.simulate(design, art.responses.survival(8, dropout=0.01), 60, rng=1)
    plan = {"looks": [4, 25, 35, 45], "clock": "events", "spending": [0.01, 0.011, 0.02, 0.05], "futility": 1}
    plan["formula"] = "Surv(time, died == 1) ~ arm"
    whole = run(log, design, **plan).tidy()
    assert len(whole) == 4 and whole.rows[0] < 60 == whole.rows[1]
    for taken, leaves_empty in [(1, False), (1, True), (2, False), (3, True)]:
        then = as_it_stood(log, whole.time[taken - 1] + 0.001, leaves_empty)
        pd.testing.assert_frame_equal(run(then, design, **plan).tidy(), whole[:taken])


@pytest.mark.parametrize("batch", ["", "wave ~ Batch(size=400)\n"])
def test_the_same_for_an_outcome_that_is_known_after_a_fixed_time(batch):
    rule = 'arm ~ Categorical(["A", "B"], thompson(y, by=arm, floor=0.5))'
    design = art.parse(f"n = 1200\nentered ~ Time(rate=100)\ny ~ Outcome(after=3)\n{batch}{rule}")
    log = art.simulate(design, art.responses.bernoulli([0.3, 0.3]), 1200, rng=2)
    plan = {
        "formula": "y ~ arm",
        "looks": [6, 12.5, 14, 15],
        "clock": "time",
        "spending": [0.01, 0.01, 0.02, 0.05],
    }
    result = run(log, design, **plan)
    assert result.outcomes == [300, 950, 1100, 1200]
    for taken, cut in enumerate(plan["looks"][:3], 1):
        then = log[log.entered <= cut].assign(y=log.y.where(log.entered + 3 <= cut + 1e-9))
        pd.testing.assert_frame_equal(run(then, design, **plan).tidy(), result.tidy()[:taken])


def small_test(log, statistic):
    options = Options.checked(statistic, 99, rng=0)
    question = read_question(SURVIVAL, log, DESIGN, allows_peeking=True).for_statistic(options.statistic)
    looks = Looks.checked([2, 4], "pocock", 0.05, None, is_one_sided=False, clock="events")
    return Sequential.of(Hypothesis.of(question, "arm", None, options), looks)


SMALL = pd.DataFrame(
    {
        "entered": [0, 3, 5, 9, 10.5],
        "time": [4, 12, 4.5, 30, 7],
        "died": [1, 1, 1, 0, 1],
        "arm": list("ABBAB"),
    }
)


def test_the_copies_have_the_law_of_a_design_that_sees_follow_up_as_it_stood():
    test = small_test(SMALL, "f")
    sights = [LogAtLook(view.setting, view.reads) for view in test.views]
    drawn = next(samplers_for_looks(test.plan, sights, 5, 99, 1, [])).draw(20_000, np.random.default_rng(0))
    assert [draws.values["arm"].shape[1] for draws in drawn] == [4, 5]
    assert_follows(list(map(tuple, drawn[-1].values["arm"].tolist())), law_of_assignments(SMALL))


@pytest.mark.slow
@pytest.mark.parametrize("futility", [(), (0.7,)])
def test_by_enumeration_looks_by_events_keep_their_level(futility):
    """Over every observed assignment and every two copies, with probabilities that owe nothing to artstat."""
    law = law_of_assignments(SMALL)
    codes = np.array(list(law))
    tables = []
    for arms in ("ABBAB", "BAAAB"):
        views = small_test(SMALL.assign(arm=list(arms)), "f").views
        tables.append([score_all(view.scorer, Draws({"arm": codes[:, : view.log.n_rows]})) for view in views])
    np.testing.assert_equal(*tables)  # so neither the cuts nor the scores depend on which was observed

    # Assignments with the same scores have the same fate, so they are listed once.
    chances = Counter()
    for scores, chance in zip(np.column_stack(tables[0]).round(9).tolist(), law.values(), strict=True):
        chances[tuple(scores)] += chance
    looks = Looks((2, 4), (1 / 3, 2 / 3), "own", "events", futility)
    found = Counter()
    for three in itertools.product(chances, repeat=3):
        by_look = zip(views, np.array(three).T, strict=True)
        taken = judged(
            [LookScores(*comparable(v.scorer, x[:, None]), 1, 1) for v, x in by_look], looks, "greater"
        )
        chance = math.prod(chances[scores] for scores in three)
        found["all"] += chance
        found["first"] += chance * taken[0].rejected
        found["any"] += chance * taken[-1].rejected
    assert found["all"] == pytest.approx(1)
    assert 0.2 < found["first"] <= 1 / 3 and found["first"] < found["any"] <= 2 / 3


def test_dates_give_what_numbers_do():
    days = LOG.assign(entered=(30 * (LOG.entered - LOG.entered[0])).round(), time=(30 * LOG.time).round() + 1)
    dated = days.assign(entered=pd.Timestamp("2024-01-15") + pd.to_timedelta(days.entered, unit="D"))
    design = art.parse(f"{FOLLOW_UP}{COIN}")
    by_numbers = run(days, design, looks=[107, 366], clock="time").tidy()
    for looks in (["2024-05-01", "2025-01-15"], pd.to_datetime(["2024-05-01", "2025-01-15"])):
        result = run(dated, design, looks=looks)
        assert result.looks == list(result.tidy().time) == ["2024-05-01", "2025-01-15"]
        pd.testing.assert_frame_equal(result.tidy().drop(columns="time"), by_numbers.drop(columns="time"))
    assert by_numbers.spent[0] == pytest.approx(0.05 * math.log1p((math.e - 1) * 107 / 366))
    early = run(dated, design, looks=["2024-05-01", "2025-01-15"], as_of="2024-12-31")
    assert early.next_look == "2025-01-15" and "the next look is at 2025-01-15." in said(early)


def test_a_look_by_time_waits_until_the_log_reaches_it():
    then = as_it_stood(LOG, 9, leaves_empty=True)
    plan = {"looks": [9, 20], "clock": "time"}
    assert run(then, **plan).next_look == 9
    assert run(then, as_of=9, **plan).tidy().equals(run(**plan).tidy()[:1])


def test_a_trial_that_ends_short_of_its_events_spends_the_rest_at_its_end():
    plan = {"looks": [20, 79, 200], "clock": "events"}
    assert LOG.died.sum() < 79 and run(**plan).next_look == 79
    result = run(final=True, **plan)
    assert result.decision == "do not reject" and "ended before its look at 79 events" in said(result)
    assert list(result.tidy().events) == [20, LOG.died.sum()] and result.tidy().spent[1] == 0.05
    assert run(LOG.assign(died=True), art.parse(f"n = 80{FOLLOW_UP}{COIN}"), **plan).next_look is None


@pytest.mark.parametrize("timing", ["y ~ Outcome(delay=50)", "entered ~ Time(rate=10)\ny ~ Outcome(after=5)"])
def test_the_last_look_waits_for_follow_up(timing):
    design = art.parse(f"n = 100\n{timing}\n{COIN}")
    log = art.simulate(design, art.responses.normal_means([0, 0]), 100, rng=3)
    plan = {"design": design, "formula": "y ~ arm", "looks": [70, 100]}
    whole = run(log, **plan)
    assert whole.outcomes == [20, 100]
    assert whole.tidy().spent[0] == pytest.approx(0.05 * math.log1p((math.e - 1) * 20 / 100))

    pending = log.assign(y=log.y[:60])
    waiting = run(pending, **plan)
    assert (waiting.decision, waiting.next_look, waiting.pvalue) == ("continue", 100, None)
    assert "waiting for the outcomes of 40 rows" in said(waiting)
    assert run(pending, final=True, **plan).outcomes == [20, 60]
    assert run(log.assign(y=log.y.mask(log.index == 3)), **plan).outcomes == [19, 99]  # that one is overdue


def test_events_of_a_binary_outcome_are_counted_as_they_arrive():
    design = art.parse(f'entered ~ Time()\nill ~ Outcome(visible_from="seen")\n{COIN}')
    log = {"entered": range(8), "seen": [9, 2.5, 3, 20, 5, 12, 6.5, 8], "ill": [1, 1, 0, 1, 1, 0, 0, 1]}
    result = run(log | {"arm": list("ABBAABAB")}, design, "ill ~ arm", looks=[2, 4], clock="events")
    assert result.tidy()[["time", "rows", "events"]].to_numpy().tolist() == [[5, 6, 2], [9, 8, 4]]
    assert result.outcomes == [3, 6]


def test_futility_stops_without_a_pvalue_and_frees_no_error():
    plan = {"looks": [20, 40, 60], "clock": "events"}
    plain = run(**plan)
    pvalues = run(futility=0.9999, **plan).tidy().nominal_pvalue
    first = art.randomization_test(SURVIVAL, as_it_stood(LOG, time_of_event(LOG, 20)), DESIGN).pvalue
    assert abs(pvalues[0] - first) < 0.15  # over four standard errors

    stopped = run(futility=[None, pvalues[1] - 0.001], **plan)
    assert (stopped.decision, stopped.stopped_at, stopped.pvalue, stopped.next_look) == (
        "futile",
        40,
        None,
        None,
    )
    assert "Stop for futility, at 40 events." in said(stopped) and not stopped.rejected
    went_on = run(futility=list(pvalues[:2]), **plan)
    assert went_on.pvalue == plain.pvalue and went_on.tidy().boundary.equals(plain.tidy().boundary)


def test_a_look_with_no_events_does_not_give_up():
    cut = (LOG.entered[1] + time_of_event(LOG, 1)) / 2
    result = run(looks=[cut, 20], clock="time", futility=0.1)
    assert list(result.tidy().events > 0) == [False, True]


def test_a_drug_that_kills_is_not_ahead():
    result = run(adaptive_trial(1, hazard_ratio=4), looks=[40, 80], clock="events")
    assert result.rejected and result.ahead == "A"
    assert "A is ahead, with the longest time to the event." in said(result)
    assert run(adaptive_trial(1, hazard_ratio=4), looks=[40, 80], clock="events", better="lower").ahead == "B"


def test_the_arm_that_is_ahead_is_found_where_plain_means_have_the_wrong_order():
    design = art.parse('arm ~ Categorical(["A", "B"], where(t < 200, [9, 1], [1, 9]))')

    def falling(rows, rng):
        return (rows.arm == "B") - 5.0 * (rows.t >= 200) + rng.normal(0, 0.1, len(rows))

    log = art.simulate(design, falling, 400, rng=1)
    assert log.groupby("arm").y.mean().idxmax() == "A"
    assert "B is ahead, with the highest y." in said(run(log, design, "y ~ arm", looks=[400]))


def test_the_arm_that_is_ahead_is_found_from_all_rows_of_a_long_log():
    """In each log, B leads by 3 standard errors, which a sample of the rows would often reverse."""
    rng = np.random.default_rng(0)
    for _ in range(8):
        log = pd.DataFrame({"arm": rng.choice(["A", "B"], 40_000), "y": rng.normal(size=40_000)})
        log["y"] += 0.03 * (log.arm == "B") - log.groupby("arm").y.transform("mean")
        assert (
            run(log, art.parse(COIN), "y ~ arm", looks=[40_000], statistic="f", n_resamples=19).ahead == "B"
        )


@pytest.mark.parametrize(
    "options, message",
    [
        ({"looks": [9, 9], "clock": "time"}, "look 2 isn't later than the one before"),
        ({"looks": ["2024-05-01", "2024-04-30"]}, "2024-04-30 follows 2024-05-01: look 2"),
        ({"looks": [20, 40, 30], "clock": "events"}, "look 3 isn't later"),
        ({"looks": ["2024-05-01"]}, "is a date, but the Time 'entered' holds numbers"),
        ({"looks": ["1/5/2024"], "clock": "time"}, "a date such as"),
        ({"looks": [3, "2024-05-01"], "clock": "time"}, "all alike"),
        ({"looks": [-1, 9], "clock": "time"}, "isn't after the first row's entry"),
        ({"looks": {"A": [10, 20]}, "clock": "events"}, "would read the assignment"),
        ({"looks": [10, 20], "clock": "events in A"}, "would read the assignment"),
        ({"looks": [10], "clock": "events", "formula": "Surv(time / 30, died) ~ arm"}, "must be one column"),
        (
            {"looks": [10], "clock": "events", "formula": "time ~ arm", "method": "natural"},
            "the 1s of an outcome",
        ),
        (
            {"looks": [10], "clock": "events", "design": art.parse(ADAPTIVE.replace('after="time"', ""))},
            "before follow-up",
        ),
        (
            {
                "looks": [10],
                "clock": "events",
                "design": art.parse(FOLLOW_UP + COIN[:-1] + ", [1, 1 + t / n])"),
            },
            "planned n",
        ),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(art.ArtError, match=message):
        run(accept="fit", **options)


def test_a_clock_needs_arrivals_in_time():
    design = art.parse(f"entered ~ Time()\ndied ~ Outcome(delay=5)\n{COIN}")
    with pytest.raises(art.DataError, match="counted in rows"):
        run(LOG, design, "died ~ arm", looks=[5], clock="time")


def with_the_living_left_empty(log, now):
    is_followed = log.entered + log.time > now
    emptied = log.assign(time=log.time.mask(is_followed), died=log.died.astype(float).mask(is_followed))
    return emptied[log.entered <= now]


def test_a_final_look_censors_the_rows_that_are_still_empty():
    now = LOG.entered[59]
    plan = {"looks": [5, 70], "clock": "events", "final": True, "statistic": "mean_difference"}
    result = run(with_the_living_left_empty(LOG, now), **plan)
    assert result.outcomes[-1] == 60
    pd.testing.assert_frame_equal(result.tidy(), run(as_it_stood(LOG, now), **plan).tidy())
    assert "left out of the statistic" not in said(result)


def test_ones_alone_are_events_only_beside_rows_that_are_left_empty():
    design = art.parse(f"entered ~ Time()\n{COIN}")
    only_deaths = with_the_living_left_empty(LOG.assign(died=1), LOG.entered[59])
    plan = {"looks": [5, 70], "clock": "events"}
    spelt_out = run(only_deaths, design, "Surv(time, died == 1) ~ arm", **plan)
    pd.testing.assert_frame_equal(run(only_deaths, design, **plan).tidy(), spelt_out.tidy())
    assert spelt_out.tidy().events.tolist() == [5]

    all_censored = LOG.assign(time=30 - LOG.entered, died=1)
    with pytest.raises(art.DataError, match="is 1 so far"):
        run(all_censored, design, **plan)
    with pytest.raises(art.DataError, match="is 1 so far"):
        art.effects(SURVIVAL, all_censored, design, anytime=True)
    last_seen_on_scattered_dates = LOG.assign(died=1)
    with pytest.raises(art.DataError, match=r"is 1 so far.*died == 1"):
        art.effects(SURVIVAL, last_seen_on_scattered_dates, design)


def test_a_simulation_with_no_dropout_has_events_that_say_so(tmp_path):
    design = art.parse(f"entered ~ Time(rate=5)\n{COIN}")
    response = art.responses.survival([4, 8])
    log = art.simulate(design, response, 40, rng=1)
    log.to_csv(tmp_path / "log.csv", index=False)
    expected = art.effects("Surv(time, event == 1) ~ arm", log, design).tidy().estimate.tolist()
    for data in (log, tmp_path / "log.csv"):
        found = art.effects("Surv(time, event) ~ arm", data, design).tidy().estimate.tolist()
        assert found == pytest.approx(expected)
    options = {"looks": [30], "clock": "events", "n_experiments": 3, "n_resamples": 19, "rng": 1}
    planned = art.power("Surv(time, event) ~ arm", design, response, 40, **options)
    assert planned.n_experiments == 3


def test_power_goes_on_where_all_of_one_experiments_events_are_1():
    def response(rows, rng):  # a third of the experiments have no 0
        return {"time": rng.exponential(1, len(rows)), "event": 1 * (rng.random(len(rows)) < 0.95)}

    design = art.parse(f"entered ~ Time(rate=5)\n{COIN}")
    options = {"n_experiments": 20, "n_resamples": 19, "rng": 1}
    assert art.power("Surv(time, event) ~ arm", design, response, 20, **options).n_experiments == 20


def test_looks_count_the_events_in_a_subset_that_cannot_change():
    design = art.parse(f"entered ~ Time()\nadhered ~ Outcome(after=3)\n{COIN}")
    log = LOG.assign(age=np.arange(80) % 4, adhered=1)
    plan = {"looks": [4, 12], "clock": "events", "spending": [0, 0.05]}
    table = run(log, design, subset="age > 1", **plan).tidy()
    assert table.time.tolist() == pytest.approx([time_of_event(log[log.age > 1], count) for count in (4, 12)])
    assert table.events.tolist() == [4, 12]
    for subset in ("age > age.mean()", "adhered == 1"):
        with pytest.raises(art.DataError, match="count of events would change"):
            run(log, design, subset=subset, **plan)


@pytest.mark.parametrize("clock", ["events", "time"])
def test_a_count_of_looks_is_not_taken_for_one_early_look(clock):
    with pytest.raises(art.ArtError, match="A count of looks needs"):
        run(looks=3, clock=clock)
    assert run(looks=[3], clock=clock).looks == [3]


@pytest.mark.parametrize(
    ("zone", "look", "cut"),
    [
        ("America/Sao_Paulo", "2018-11-04", "2018-11-04 01:00:00-02:00"),
        ("America/New_York", "2018-11-04 01:30", "2018-11-04 01:30:00-04:00"),
    ],
    ids=["skipped", "repeated"],
)
def test_a_look_may_fall_where_daylight_saving_changes_the_clocks(zone, look, cut):
    design = art.parse(f"entered ~ Time()\n{COIN}")
    log = LOG.assign(entered=pd.date_range("2018-10-25 12:00", periods=80, freq="6h", tz=zone))
    assert run(log, design, looks=[look]).tidy().time.tolist() == [cut]
    with pytest.raises(art.DataError, match="counts days from the first entry"):
        run(log, design, looks=[look], as_of=1_541_300_000)
