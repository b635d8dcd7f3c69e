"""One schedule of which row sees what by the clock, in logs as people write them and in simulations."""

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.compiler.design import graph_of
from artstat.engine.simulation import Simulation
from tests.inference.sequential.trials import ADAPTIVE, FOLLOW_UP, adaptive_trial, chance_of_b

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
COUNTS_SEEN = 'arm ~ Categorical(["A", "B"], weights=[1, 1 + past.count(y)])'
START = pd.Timestamp("2024-03-11")
DAYS = np.array([0, 1, 1, 3, 4, 9, 20])
DATES = pd.Series(START + pd.to_timedelta(DAYS, unit="D"))
LOG = pd.DataFrame({"entered": DAYS, "arm": list("ABBABAB"), "y": 1})
SEEN_AFTER_3 = [0, 0, 0, 1, 3, 5, 6]


def outcomes_seen(log, timing="after=3", time="Time()", **options):
    design = art.parse(f"entered ~ {time}\ny ~ Outcome({timing})\n{COUNTS_SEEN}")
    chances = art.propensities(log, design, **options)
    return (chances["B"] / chances["A"] - 1).round().tolist()


@pytest.mark.parametrize(
    "entered",
    [
        DAYS,
        DAYS + 0.1,
        DATES,
        DATES.dt.date,
        DATES.dt.tz_localize("Asia/Tokyo"),
        DATES - START,
        *(
            DATES.dt.strftime(form)
            for form in ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y %H:%M", "%d %b %Y"]
        ),
        *(DATES.dt.strftime(form) for form in ["%Y-%m-%dT09:30:00Z", "%Y-%m-%d 09:30:00+02:00", "%b %d, %Y"]),
    ],
)
def test_a_row_sees_what_was_known_at_its_entry(entered, tmp_path):
    log = LOG.assign(entered=entered)
    assert outcomes_seen(log) == SEEN_AFTER_3
    if log.entered.dtype.kind != "m":
        log.rename(columns=str.upper).to_csv(tmp_path / "log.csv", sep=";", index=False)
        assert outcomes_seen(tmp_path / "log.csv") == SEEN_AFTER_3


def test_each_way_to_say_when_an_outcome_was_known():
    dated = LOG.assign(entered=DATES)
    assert outcomes_seen(LOG.assign(wait=3), 'after="wait"') == SEEN_AFTER_3
    assert outcomes_seen(dated.assign(wait=pd.Timedelta(hours=72)), 'after="wait"') == SEEN_AFTER_3
    assert outcomes_seen(dated, "after=72", 'Time(unit="hours")') == SEEN_AFTER_3
    assert outcomes_seen(LOG.assign(seen=DAYS + 3), 'visible_from="seen"') == SEEN_AFTER_3
    assert outcomes_seen(dated.assign(y_visible_from=DATES + pd.Timedelta(days=3)), "") == SEEN_AFTER_3
    rows = [3, 4, 4, 5, 5, 6, np.nan]
    assert outcomes_seen(dated.assign(seen=rows), 'visible_from="seen"') == SEEN_AFTER_3
    assert outcomes_seen(LOG.assign(y_visible_from_row=rows), "after=0") == SEEN_AFTER_3
    assert outcomes_seen(LOG, "after=0") == list(range(7))


def test_an_empty_arrival_has_not_come():
    seen = ["NA", "13/03/2024", "", "15/03/2024", None, "31/03/2024", "-"]
    assert outcomes_seen(LOG.assign(entered=DATES, seen=seen), 'visible_from="seen"') == [0, 0, 0, 1, 2, 2, 3]


def test_rounding_does_not_decide_a_tie():
    assert 0.1 + 0.2 > 0.3 and outcomes_seen(LOG[:2].assign(entered=[0.1, 0.3]), "after=0.2") == [0, 1]


def test_the_time_gives_the_order():
    log = adaptive_trial(0, n=60)
    ask = {"formula": "Surv(time, died) ~ arm", "design": art.parse(ADAPTIVE), "n_resamples": 99, "rng": 1}
    shuffled = log.sample(frac=1, random_state=0)
    assert (
        art.randomization_test(data=shuffled, **ask).pvalue == art.randomization_test(data=log, **ask).pvalue
    )

    tied = log.assign(entered=log.entered.round())
    art.randomization_test(data=tied, **ask)
    with pytest.raises(art.DataError, match=r"have the same 'entered'.*List the rows as they were assigned"):
        art.randomization_test(data=tied[::-1], **ask)


@pytest.mark.parametrize(
    "changes, timing, message",
    [
        (
            {"seen": DAYS + 3 - 4 * (DAYS == 3)},
            'visible_from="seen"',
            "known in row 4 before that row was assigned",
        ),
        ({"wait": [1, 1, -99, 1, 1, 1, 1]}, 'after="wait"', "known in row 3 before"),
        ({}, 'after="wait"', "no column 'wait'"),
        ({"seen": DATES}, 'visible_from="seen"', "holds dates, but the Time 'entered' holds numbers"),
        ({"entered": DATES, "seen": DATES.dt.tz_localize("UTC")}, 'visible_from="seen"', "time zone"),
        ({"entered": [f"0{day}/03/2024" for day in range(1, 8)]}, "after=3", "ambiguous"),
        ({"entered": DATES.dt.strftime("%Y%m%d").astype(int)}, "after=3", "dates written as numbers"),
        ({"entered": [f"09:0{minute}" for minute in range(7)]}, "after=3", "has no date"),
        ({"entered": [0, 1, np.nan, 3, 4, 5, 6]}, "after=3", "row 3"),
    ],
)
def test_mistakes_in_a_log_are_named(changes, timing, message):
    with pytest.raises(art.DataError, match=message):
        outcomes_seen(LOG.assign(**changes), timing)


def test_another_order_must_agree_with_the_times():
    with pytest.raises(art.DataError, match="row 6 was assigned before row 7"):
        outcomes_seen(LOG.assign(id=[1, 2, 3, 4, 5, 7, 6]), order_by="id")


def test_row_numbers_are_not_taken_for_times():
    log = pd.DataFrame({"entered": np.arange(20) / 8, "arm": "A", "y": 1, "seen": np.arange(20) + 3})
    with pytest.raises(art.DataError, match=r"looks like row numbers.*y_visible_from_row"):
        outcomes_seen(log, 'visible_from="seen"')


@pytest.mark.parametrize(
    "lines, message",
    [
        ("y ~ Outcome(after=3)", "declare when that was"),
        ("a ~ Time()\nb ~ Time()", "only one Time"),
        ("a ~ Time(rate=0)", "above 0"),
        ('a ~ Time(unit="fortnights")', "unit must be one of"),
        ("a ~ Time()\ny ~ Outcome(after=-1)", "0 or more"),
        ("a ~ Time()\ny ~ Outcome(after=1, delay=1)", "not both"),
        ('a ~ Time()\ny ~ Outcome(after="arm")', "needs a length of time"),
        (FOLLOW_UP + "x ~ Bernoulli(past.mean(time > 6))", "is a follow-up time"),
        (FOLLOW_UP + "x ~ Normal(past.sum(time, window=5), 1)", "is a follow-up time"),
        (FOLLOW_UP + "x ~ Normal(past.max(time), 1)", "is a follow-up time"),
        (FOLLOW_UP + 'x ~ Quota(["a", "b"], [1, entered])', "reads entered, but is filled once"),
    ],
)
def test_mistakes_in_a_design_are_named(lines, message):
    with pytest.raises(art.DesignError, match=message):
        art.parse(f'{lines}\narm ~ Categorical(["A", "B"])')


def test_a_design_with_a_time_is_the_same_in_text_and_in_python():
    with art.Design() as design:
        art.Time("entered", rate=2.0, unit="months")
        time = art.Outcome("time", after="time")
        art.Outcome("died", after=time)
        art.Outcome("y", after=6.0)
        art.Bernoulli("x", 0.5)
    text = (
        'entered ~ Time(rate=2, unit="months")\ntime ~ Outcome(after="time")\ndied ~ Outcome(after="time")\n'
    )
    written = art.parse(f"{text}y ~ Outcome(after=6)\nx ~ Bernoulli(0.5)")
    assert design.fingerprint == written.fingerprint == art.parse(str(design)).fingerprint


def test_a_design_sees_follow_up_as_it_stood():
    log = adaptive_trial(1, n=60)
    earlier = (log.entered.to_numpy(), log.time.to_numpy(), log.died.to_numpy(), (log.arm == "B").to_numpy())
    expected = [chance_of_b(*(x[:row] for x in earlier), log.entered[row]) for row in range(60)]
    assert art.propensities(log, art.parse(ADAPTIVE))["B"].tolist() == pytest.approx(expected)
    implied = art.parse(ADAPTIVE.replace('time ~ Outcome(after="time")', "time ~ Outcome()"))
    assert art.propensities(log, implied)["B"].tolist() == pytest.approx(expected)


def test_a_mean_time_counts_the_rows_that_are_still_followed():
    design = art.parse(FOLLOW_UP + 'arm ~ Categorical(["A", "B"], [1, past.mean(time, empty=1)])')
    log = {
        "entered": [0, 2, 6, 10],
        "time": [3, np.nan, 20, 1],
        "died": [1, np.nan, 1, 1],
        "arm": list("AAAA"),
    }
    chances = art.propensities(log, design)
    assert (chances["B"] / chances["A"]).tolist() == pytest.approx([1, 2, (3 + 4) / 2, (3 + 8 + 4) / 3])


def test_a_quota_reads_the_time_as_its_batch_begins():
    rule = 'arm ~ Quota(["A", "B"], [1, entered >= 3], within=site)'
    design = art.parse(f"entered ~ Time(rate=1)\nsite ~ Covariate()\nwave ~ Batch(size=4)\n{rule}")
    log = art.simulate(design, None, 8, covariates={"site": list("nnssnnss")}, rng=1)
    assert list(log.arm[:4]) == ["A"] * 4 and list(log.arm[4:]).count("B") == 2


def late_response(column):
    def respond(rows, rng):
        waits = rng.integers(1, 12, len(rows))
        arrivals = {"row": rows.t + waits, "wait": waits / 2.5, "known": rows.get("entered", 0) + waits / 2.5}
        name = "y_visible_from" if column == "usual" else column
        return {"y": rng.random(len(rows)), name: arrivals.get(column, arrivals["row"])}

    return respond


@pytest.mark.parametrize(
    "timing, response",
    [
        ('y ~ Outcome(visible_from="row")', late_response("row")),
        ("y ~ Outcome()", late_response("usual")),
        ('entered ~ Time(rate=2.5)\ny ~ Outcome(after="wait")', late_response("wait")),
        ('entered ~ Time(rate=2.5)\ny ~ Outcome(visible_from="known")', late_response("known")),
        ("entered ~ Time(rate=2.5)\ny ~ Outcome(after=2)", late_response("unread")),
        ('entered ~ Time(rate=2.5)\ny ~ Outcome(after="y")', lambda rows, rng: rng.exponential(3, len(rows))),
    ],
)
@pytest.mark.parametrize("batch", ["", "wave ~ Batch(size=7)\n"])
def test_a_simulation_shows_each_row_what_a_replay_does(timing, response, batch):
    """Each row is assigned the total of the outcomes that it saw."""
    design = art.parse(f"{timing}\n{batch}x ~ Normal(past.sum(y), 1e-6)")
    simulation = Simulation(graph_of(design), response, 40, None, 3, np.random.default_rng(0))
    logs = [art.simulate(design, response, 40, rng=1), *map(simulation.frame, range(3))]
    for log in logs:
        assert log.x.tolist() == pytest.approx(totals_seen(log, timing, 7 if batch else 1), abs=1e-4)
        assert art.audit(log, design, rng=1).pvalue > 1e-6
    assert not logs[1].y.equals(logs[2].y)


def totals_seen(log, timing, batch_size):
    totals = []
    for row in range(len(log)):
        earlier = log[: row - row % batch_size]
        if "Time" not in timing:
            totals.append(earlier.y[earlier.get("row", earlier.get("y_visible_from")) <= row].sum())
        elif 'after="y"' in timing:
            totals.append(np.minimum(earlier.y, log.entered[row] - earlier.entered).sum())
        else:
            known = earlier.get("known", earlier.entered + earlier.get("wait", 2))
            totals.append(earlier.y[known <= log.entered[row] + 1e-9].sum())
    return totals


def test_a_simulation_takes_its_entries_from_the_rate_or_the_covariates():
    design = art.parse(f'entered ~ Time(rate=4)\ny ~ Outcome(visible_from="seen")\n{COUNTS_SEEN}')
    assert art.simulate(design, lambda rows, rng: rows.t, 3).entered.tolist() == [0.25, 0.5, 0.75]

    def respond(rows, rng):
        return {"y": rows.t, "seen": rows.entered + pd.Timedelta(days=3)}

    log = art.simulate(design, respond, 7, covariates={"entered": DATES[::-1].to_numpy()}, rng=1)
    assert (log.entered == DATES).all() and (log.seen - log.entered == pd.Timedelta(days=3)).all()


@pytest.mark.parametrize(
    "timing, answer, message",
    [
        ("entered ~ Time()\ny ~ Outcome()", {}, "a rate= of rows"),
        ('entered ~ Time(rate=1)\ny ~ Outcome(after="wait")', {}, "gave no 'wait'"),
        ('entered ~ Time(rate=1)\ny ~ Outcome(after="wait")', {"wait": -1}, "simulated row 1 before"),
        ('y ~ Outcome(visible_from="seen")', {"seen": 2}, "is 2 in simulated row 3"),
    ],
)
def test_mistakes_in_a_simulation_are_named(timing, answer, message):
    with pytest.raises(art.DataError, match=message):
        art.simulate(art.parse(f"{timing}\n{COUNTS_SEEN}"), lambda rows, rng: {"y": 1} | answer, 5)


@pytest.mark.parametrize(
    "declared",
    [
        "y ~ Outcome(delay=1)",
        "entered ~ Time(rate=1)\ny ~ Outcome(after=1)",
        'entered ~ Time(rate=1)\ny ~ Outcome(after="lag")',
    ],
)
def test_the_arrivals_that_a_response_gives_override_those_of_the_design(declared):
    def response(rows, rng):
        return {"y": np.ones(len(rows)), "y_visible_from": rows.get("entered", rows.t) + 4}

    design = art.parse(f'{declared}\narm ~ Categorical(["A", "B"], [past.count(y) == 0, past.count(y) > 0])')
    simulation = Simulation(graph_of(design), response, 6, None, 2, np.random.default_rng(0))
    for log in (art.simulate(design, response, 6, rng=0), simulation.frame(1)):
        assert "".join(log.arm) == "AAAABB"
        assert art.propensities(log, design)["B"].tolist() == [0, 0, 0, 0, 1, 1]


def test_no_column_of_arrivals_is_dropped_from_a_response():
    coin = 'arm ~ Categorical(["A", "B"])'
    log = art.simulate(art.parse(coin), lambda rows, rng: {"y": rows.t, "y_visible_from": rows.t + 4}, 3)
    assert log["y_visible_from"].tolist() == [4, 5, 6]
    design = art.parse(f"entered ~ Time(rate=1)\n{coin}")
    with pytest.raises(art.DataError, match="goes by the clock"):
        art.simulate(design, lambda rows, rng: {"y": rows.t, "y_visible_from_row": rows.t + 4}, 3)


@pytest.mark.parametrize("timing", ['visible_from="seen"', 'after="seen"'])
def test_an_outcome_known_before_its_entry_is_refused_though_the_design_ignores_it(timing):
    design = art.parse(f'entered ~ Time()\ny ~ Outcome({timing})\narm ~ Categorical(["A", "B"])')
    log = LOG.assign(seen=[30, 30, -1, 30, 30, 30, 30])
    with pytest.raises(art.DataError, match="known in row 3 before"):
        art.randomization_test("y ~ arm", log, design)
