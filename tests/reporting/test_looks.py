"""Reports of tests that look by date or by events, and the data that their estimates rest on."""

import datetime

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.reporting.finding import Finding
from artstat.reporting.methods import Methods
from artstat.reporting.scorecard.card import Scorecard
from tests.reporting.pages import QUICK, written
from tests.reporting.scorecards import analysed

DESIGN = art.parse("""
entered ~ Time()
y ~ Outcome(after=30)
time ~ Outcome(after="time")
died ~ Outcome(after="time")
arm ~ Categorical(["control", "drug"])
n = 300
""")
START = pd.Timestamp("2024-01-01")


@pytest.fixture(scope="module")
def log():
    """One row enters a day. The drug raises y, and triples the time to death."""
    rng = np.random.default_rng(0)
    is_drug = rng.random(300) < 0.5
    times = np.ceil(rng.exponential(np.where(is_drug, 150, 50)))
    return pd.DataFrame(
        {
            "entered": START + pd.to_timedelta(np.arange(300), "D"),
            "arm": np.where(is_drug, "drug", "control"),
            "y": rng.normal(1.0 * is_drug),
            "time": np.minimum(times, 365),
            "died": 1 * (times <= 365),
        }
    )


def as_known_on(date, log):
    """The log that someone would have exported on that day."""
    days = (pd.Timestamp(date) - log["entered"]).dt.days
    known = log.assign(
        y=log["y"].where(days >= 30),
        time=np.minimum(log["time"], days),
        died=log["died"] * (log["time"] <= days),
    )
    return known[days >= 0]


def words(analysis):
    finding = Finding.of(analysis)
    return " ".join([finding.headline, *finding.sentences]), Methods.of(analysis).paragraph


@pytest.mark.slow
def test_a_page_with_looks_by_date(log):
    looks = [datetime.date(2024, 7, 1), datetime.date(2024, 12, 1)]
    page = written("y ~ arm", log, DESIGN, looks=looks, spending="pocock", better="lower")
    assert "rejected at 2024-07-01" in page["finding"]
    assert "control is ahead, with the lowest y" in page["scorecard"]
    assert page.column("test", "Time") == ["2024-07-01"]
    for section in ("scorecard", "time", "effects", "methods"):
        assert "the first 183 of its 300 rows, with what was known of them by 2024-07-01" in page[section]
    assert "looks=['2024-07-01', '2024-12-01']" in page["command"]


@pytest.mark.parametrize(
    "options",
    [
        {"looks": ["2024-07-01", "2024-12-01"], "spending": "pocock"},
        {"looks": [183, 300], "spending": "pocock"},
        {"looks": [300], "as_of": "2024-07-01"},
    ],
)
def test_the_estimates_see_nothing_that_came_later(log, options):
    options = {**options, "subset": np.arange(300) % 5 > 0}
    then = as_known_on("2024-07-01", log)
    expected = art.effects("y ~ arm", then, DESIGN, anytime=True, subset=options["subset"][: len(then)])
    analysis = analysed("y ~ arm", log, DESIGN, **options)
    pd.testing.assert_frame_equal(analysis.effects.table, expected.table)
    assert analysis.timeline.counts.sum() == len(then)


def test_a_last_look_that_saw_everything_needs_no_remark(log):
    analysis = analysed("y ~ arm", log, DESIGN, looks=[300])
    assert analysis.rests_on is None
    assert analysis.effects.table.equals(art.effects("y ~ arm", log, DESIGN, anytime=True).table)


def test_looks_by_events(log):
    options = {"looks": [80, 160], "clock": "events", "spending": "pocock"}
    analysis = analysed("Surv(time, died) ~ arm", log, DESIGN, **options)
    alone = art.sequential_test("Surv(time, died) ~ arm", log, DESIGN, **options, **QUICK)
    finding, methods = words(analysis)
    assert f"(p = {alone.pvalue:.4g})" in finding and "rejected at 80 events" in finding
    assert "drug is ahead, with the longest time" in finding
    assert "at 80 and 160 events in all arms together" in methods and "censored everyone" in methods


@pytest.mark.parametrize(
    ("options", "ahead"),
    [({"better": "shorter"}, "control"), ({"better": "lower", "scale": "hazard_ratio"}, "drug")],
)
def test_better_means_the_same_for_the_test_and_for_a_hazard_ratio(log, options, ahead):
    analysis = analysed("Surv(time, died) ~ arm", log, DESIGN, looks=[300], **options)
    assert analysis.tested.result.ahead == ahead and analysis.effects.best == [ahead]


def test_each_survival_time_is_censored_at_the_cut(log):
    log = log.assign(lasted=np.ceil(log["time"] / 2), ended=log["died"])
    formulas = ["Surv(time, died) ~ arm", "rmst(lasted, ended, 30) ~ arm"]
    analysis = analysed(formulas, log, DESIGN, looks=["2024-07-01", "2024-12-01"], spending="pocock")
    then = as_known_on("2024-07-01", log)
    days = (pd.Timestamp("2024-07-01") - then["entered"]).dt.days
    then = then.assign(
        lasted=np.minimum(then["lasted"], days), ended=then["ended"] * (then["lasted"] <= days)
    )
    expected = art.effects(formulas, then, DESIGN, anytime=True)
    columns = ["estimate", "low", "high"]
    pd.testing.assert_frame_equal(analysis.effects.table[columns], expected.table[columns])


def test_futility(log):
    useless = log.assign(y=np.arange(300) % 7)
    analysis = analysed("y ~ arm", useless, DESIGN, looks=[100, 200], futility=[None, 0.02])
    finding, methods = words(analysis)
    assert "stopped for futility at 200 rows" in finding and "too early" not in finding
    assert "We tested" in methods and "above 0.02 at 200 rows" in methods
    assert "futility" in Scorecard.of(analysis).test


def test_a_last_look_that_waits_or_is_told_not_to(log):
    then = as_known_on("2024-11-05", log)  # ten days after the last entry
    finding, methods = words(analysed("y ~ arm", then, DESIGN, looks=[300], as_of="2024-11-05"))
    assert "too early" in finding and "waiting for the outcomes of 20 rows" in finding
    assert "We are testing" in methods
    finding, _ = words(analysed("y ~ arm", then, DESIGN, looks=[300], final=True))
    assert "There is evidence" in finding

    _, methods = words(analysed("y ~ arm", then[:200], DESIGN, looks=[300], final=True))
    assert "ended before its look at 300 rows" in methods


def test_better_needs_no_estimates_where_it_says_who_is_ahead(log):
    finding, _ = words(analysed("rank(y) ~ arm", log, DESIGN, looks=[300], better="lower"))
    assert "control is ahead" in finding


@pytest.mark.parametrize("option", [{"clock": "events"}, {"futility": 0.5}, {"as_of": 3}, {"final": True}])
def test_an_option_of_looks_needs_them(log, option):
    with pytest.raises(art.ArtError, match="Give looks= too"):
        analysed("y ~ arm", log, DESIGN, **option)


def test_an_experiment_is_shown_as_its_recorded_look_saw_it(log, tmp_path):
    """Three deaths from before the cut are reported only after the look."""
    formula = "Surv(time, died) ~ arm"
    trial = art.Experiment(tmp_path / "trial.db", DESIGN, rng=1)
    trial.plan(formula, looks=[40, 200], clock="events", better="shorter", n_resamples=199)
    rows = trial.assign_batch(log[:120][["entered"]].assign(unit=range(120)))
    known = as_known_on("2024-05-01", log[:120]).assign(unit=rows["unit"]).drop(columns="y")
    is_late = known.index.isin(known.index[known["died"] == 1][:3])
    trial.record_batch(known[~is_late])
    look = trial.look().tidy().iloc[0]
    trial.record_batch(known[is_late])

    analysis = analysed(None, trial, None, n_resamples=9999, rng=None)
    (effect,) = analysis.effects.table.to_dict("records")
    assert effect["events"] + effect["reference_events"] == look["events"]
    assert f"the first {look['rows']} of its 120 rows" in analysis.rests_on
    assert analysis.effects.outcomes["better"].tolist() == ["higher"]  # of the hazard, by the plan's choice
    assert "The next is at 200 events" in Finding.of(analysis).sentences[1]
