"""The property tests, on designs whose outcomes come by the clock."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import artstat as art
from artstat.testing import EffectResponse, NullResponse, assert_covers, assert_matches, assert_valid, logs

ARM = 'arm ~ Categorical(["A", "B"], weights=0.1 + 5 * past.sum(y, by=arm))'
LATE = {
    "after": "entered ~ Time(rate=100)\ny ~ Outcome(after=6)",
    "wait": 'entered ~ Time()\ny ~ Outcome(after="wait")',
    "seen": 'entered ~ Time()\ny ~ Outcome(visible_from="seen")',
}
SURVIVAL = art.parse("""
entered ~ Time(rate=10, unit="months")
time ~ Outcome(after="time")
died ~ Outcome(after="time")
arm ~ Categorical(["A", "B"], weights=(0.1 + past.sum(time, by=arm)) / (1 + past.sum(died, by=arm)))
""")
DATES = {"entered": pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(40)[::-1] // 2, "D")}


def late(kind):
    return art.parse(f"{LATE[kind]}\n{ARM}")


@pytest.mark.parametrize("covariates", [None, DATES])
@pytest.mark.parametrize("design", [*map(late, LATE), SURVIVAL])
def test_made_up_logs_fit_their_design_and_let_it_adapt(design, covariates):
    has_adapted = []

    @settings(max_examples=2)
    @given(st.data())
    def check(data):
        log = data.draw(logs(design, n=20, covariates=covariates))
        has_adapted.append(art.propensities(log, design)["A"].nunique() > 1)

    check()
    assert any(has_adapted)


@pytest.mark.slow
def test_a_test_of_survival_is_valid_and_one_that_ignores_the_design_is_not():
    """Four rows are checked exactly. The one simulated world has a false-alarm rate of 0.001."""
    quick = {"n": 4, "max_examples": 1, "n_experiments": 5}
    assert_valid(SURVIVAL, "Surv(time, died) ~ arm", **quick)

    def as_if_fair(formula, log, design, **options):
        return art.randomization_test(formula, log, art.parse('arm ~ Categorical(["A", "B"])'), **options)

    with pytest.raises(AssertionError, match=r"(?s)p-values are.*times=\('time',\)"):
        assert_valid(SURVIVAL, "Surv(time, died) ~ arm", test=as_if_fair, **quick)


def test_a_response_that_gives_its_own_waits_keeps_them():
    seen = []

    def response(rows, rng):
        return {"y": rng.random(len(rows)), "wait": np.full(len(rows), 2.5)}

    def record(formula, log, design, **options):
        seen.extend(log["wait"])
        return 1.0

    art.testing.calibrate(late("wait"), "y ~ arm", response, 6, test=record, n_experiments=2)
    assert seen == [2.5] * 12


def test_a_policy_must_count_follow_up_as_it_stood():
    def policy(past, current, sees_only_ended=False):
        so_far = past["time"].fillna(0 if sees_only_ended else current["entered"] - past["entered"])
        weights = {
            arm: (0.1 + so_far[past["arm"] == arm].sum()) / (1 + past["died"][past["arm"] == arm].sum())
            for arm in "AB"
        }
        return {arm: weight / sum(weights.values()) for arm, weight in weights.items()}

    assert_matches(SURVIVAL, policy, n=12)
    with pytest.raises(AssertionError, match="The policy gives"):
        assert_matches(SURVIVAL, lambda past, current: policy(past, current, sees_only_ended=True), n=12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
def test_coverage_is_checked_with_waits_by_the_clock():
    """Low outcomes come late. The false-alarm rate is 0.001."""
    design = art.parse(f'{LATE["after"]}\narm ~ Categorical(["A", "B"])')
    quick = {"response": EffectResponse("rare", effect=0.4, wait=0.6), "n": 5000, "n_experiments": 20}
    assert_covers(design, "y ~ arm", **quick)

    def of_those_in(formula, log, design, **options):
        return art.effects(formula, log[["arm", "y"]].dropna(), art.parse(str(design).splitlines()[-1]))

    with pytest.raises(AssertionError, match="miss too often"):
        assert_covers(design, "y ~ arm", estimator=of_those_in, **quick)


def test_what_has_no_made_up_world_is_refused():
    with pytest.raises(art.DesignError, match="no world with follow-up times"):
        assert_covers(SURVIVAL, "died ~ arm")
    with pytest.raises(art.ArtError, match="among the outcomes"):
        NullResponse(times=("time",))
