"""Planning in calendar time. A random check allows 4.5 standard errors: a false alarm once in 150,000."""

import numpy as np
import pytest
from scipy.stats import norm

import artstat as art
from artstat import responses

TRIAL = art.parse(
    'entered ~ Time(rate=10)\ntime ~ Outcome(after="time")\ndied ~ Outcome(after="time")\n'
    'arm ~ Categorical(["A", "B"])'
)
FORMULA = "Surv(time, died) ~ arm"
FEW = {"n_experiments": 2, "n_resamples": 39, "rng": 1}


@pytest.mark.slow
def test_a_trial_by_events_has_the_figures_that_rpact_gives():
    """From getPowerSurvival in rpact 3.3.4, with futilityBounds = qnorm(0.7). 0.02 is for finite sizes."""
    count = 150
    schedule = {"looks": [50, 100], "clock": "events", "spending": "pocock", "futility": 0.3, "alpha": 0.05}
    options = {"statistic": "mean_difference", "alternative": "less", "n_resamples": 199, "rng": 1}
    world = responses.survival(12, hazard_ratios={"B": 0.65})
    found = art.power(FORMULA, TRIAL, world, 160, n_experiments=count, **schedule, **options)
    first = found.stopping.iloc[0]
    for figure, chance in [(found.power, 0.6211), (first.reject, 0.3657), (first.futile, 0.1590)]:
        assert abs(figure - chance) < 4.5 * np.sqrt(chance * (1 - chance) / count) + 0.02
    assert (abs(found.stopping.duration - [16.450, 29.560]) < 4.5 * found.stopping.duration_se).all()
    expected = found.expected.set_index("figure")
    assert (abs(expected["mean"] - [160, 73.76, 22.68]) < 4.5 * expected["se"] + 0.02).all()


def test_the_duration_runs_to_the_last_outcome_or_to_the_look_that_stops():
    design = art.parse('entered ~ Time(rate=10)\ny ~ Outcome(after=2)\narm ~ Categorical(["A", "B"])')
    strong = responses.normal_means([0, 9])
    assert art.power("y ~ arm", design, strong, 100, **FEW).expected_duration == 12
    found = art.power("y ~ arm", design, strong, 100, looks=2, spending=[0.05, 0.05], **FEW)
    assert (found.expected_rows, found.expected_duration) == (50, 5)
    assert found.stopping.duration.tolist() == [5, 12]

    found = art.power("y ~ arm", design, strong, 100, looks=[4.5], clock="time", **FEW)
    assert (found.expected_rows, found.expected_duration, found.power) == (45, 4.5, 1)


def test_estimates_see_only_the_follow_up_before_the_stop():
    world = responses.survival(1e9, hazard_ratios={"B": 1e9}, follow_up=50)
    found = art.power(FORMULA, TRIAL, world, 100, looks=[20], clock="events", by_level=True, **FEW)
    assert found.experiments.events.tolist() == [20, 20] and (found.experiments.rows < 100).all()
    assert (found.experiments.rows_A + found.experiments.rows_B).equals(found.experiments.rows * 1.0)
    assert found.levels.best.tolist() == [1, 0] and found.mean_outcome is None


def test_a_trial_that_runs_out_of_events_ends_with_its_follow_up():
    world = responses.survival(100, follow_up=10)
    with pytest.warns(art.ArtWarning, match="2 of the 2 experiments ran out of events"):
        found = art.power(FORMULA, TRIAL, world, 100, looks=[60, 90], clock="events", **FEW)
    assert found.stopping.stop.tolist() == [1, 0] and found.expected_duration <= 20
    assert found.stopping.spent.tolist() == [0.05, 0.05] and "nothing to spend" not in found.summary()


def test_a_search_by_events_takes_them_as_shares_of_n():
    world = responses.survival([1, 30])
    options = FEW | {"looks": [0.25, 0.5], "clock": "events", "start": 40}
    found = art.sample_size(FORMULA, TRIAL, world, **options)
    assert found.confirmation.looks == [int(found.n / 4 + 0.5), int(found.n / 2 + 0.5)]
    assert {"expected_events", "expected_duration"} < set(found.tidy())
    with pytest.raises(art.ArtError, match="as a share of n"):
        art.sample_size(FORMULA, TRIAL, world, **options | {"looks": [10, 20]})
    with pytest.raises(art.ArtError, match="all the rows that enter by the last look"):
        art.sample_size(FORMULA, TRIAL, responses.survival(1), looks=[3], clock="time", start=40, **FEW)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Nothing ends this trial's follow-up"),
        ({"looks": 2}, "Nothing ends this trial's follow-up"),
        ({"clock": "events"}, "clock= is for a sequential test"),
        ({"futility": 0.5}, "futility= is for a sequential test"),
        ({"looks": [50], "clock": "events"}, "n is only 40"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(art.ArtError, match=message):
        art.power(FORMULA, TRIAL, responses.survival(12), 40, **FEW | options)


def test_without_a_time_there_is_no_interim_look_at_survival():
    arguments = ("Surv(time, event) ~ arm", art.parse("arm ~ Bernoulli(0.5)"), responses.survival(12), 40)
    assert "followed until its event" in art.power(*arguments, **FEW).summary()
    for options in ({"looks": 2}, {"looks": [10], "clock": "events"}):
        with pytest.raises(art.DesignError, match=r"entered ~ Time\("):
            art.power(*arguments, **FEW | options)


def test_only_the_events_of_the_subset_are_counted():
    options = {"subset": "entered <= 5", "by_level": True, **FEW}
    found = art.power(FORMULA, TRIAL, responses.survival(3), 100, looks=[30], clock="events", **options)
    assert found.experiments.events.tolist() == [30, 30]
    found = art.power(FORMULA, TRIAL, responses.survival(3, follow_up=1e6), 100, **options)
    assert found.expected_events == 50


@pytest.mark.parametrize(
    ("text", "schedule", "share"),
    [
        ("y ~ Outcome(delay=50)", {"looks": [90, 120]}, 40 / 120),
        ("entered ~ Time(rate=10)", {"looks": [3.1, 10.1], "clock": "time"}, 0.3),
    ],
)
def test_the_spending_that_is_shown_is_what_the_looks_had(text, schedule, share):
    design = art.parse(f'{text}\narm ~ Categorical(["A", "B"])')
    options = {"statistic": "mean_difference", "alternative": "greater", **schedule, **FEW}
    found = art.power("y ~ arm", design, responses.normal_means(0), 120, **options)
    spent = 2 * norm.sf(norm.isf(0.025) / np.sqrt(share))
    assert found.stopping.spent.tolist() == pytest.approx([spent, 0.05])
    assert any(f"its share of the error is {spent:.2g}." in note for note in found.notes)


def test_estimates_wait_for_late_outcomes_where_they_must():
    def response(rows, rng):
        waits = np.where(rows["t"] == 0, 100, 1)
        return {"y": rng.normal(9 * (rows["arm"] == "B")), "y_visible_from": rows["entered"] + waits}

    design = art.parse('entered ~ Time(rate=10)\ny ~ Outcome()\narm ~ Categorical(["A", "B", "C"])')
    options = {"looks": 2, "spending": [0.05, 0.05], "by_level": True, **FEW}
    found = art.power("y ~ arm", design, response, 100, **options)
    assert (found.expected_rows, found.expected_duration) == (50, 5)
    assert (found.levels.estimated[1], found.levels.works[1]) == (1, 1)
    assert found.levels.truth[1] == pytest.approx(9)


def test_a_function_names_its_outcomes_where_the_design_does_not():
    def response(rows, rng):
        return rows.assign(time=1.0 + 2 * (rows["arm"] == "B") + rng.random(len(rows)), died=1)

    design = art.parse('arm ~ Quota(["A", "B"], block=2)')
    assert list(art.simulate(design, response, 4)) == ["arm", "time", "died"]
    found = art.power(FORMULA, design, response, 40, looks=2, **FEW)
    assert found.expected_events == 40 and any("has no Time" in note for note in found.notes)
    found = art.power("time ~ arm", design, response, 40, by_level=True, **FEW)
    assert found.levels.truth[1] == pytest.approx(2)


def test_with_no_events_the_levels_tie_for_the_best():
    world = responses.survival(1e9, follow_up=1)
    found = art.power(FORMULA, TRIAL, world, 20, by_level=True, **FEW)
    assert found.expected_events == 0 and found.levels.best.sum() == 1 and found.levels.works[1] == 0
