"""Outcomes that are still to come may be late because of their value."""

import numpy as np
import pandas as pd
import pytest

import artstat as art

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
ROWS = np.arange(1000)


def design(outcome=""):
    return art.parse(f'y ~ Outcome({outcome})\narm ~ Categorical(["A", "B"])')


def sales(window):
    """A sale is logged at once, and a 0 when its window closes."""
    rng = np.random.default_rng(0)
    y = 1.0 * (rng.random(1000) < 0.2)
    log = pd.DataFrame({"arm": rng.choice(["A", "B"], 1000), "y": y})
    log["y_visible_from"] = ROWS + np.where(y == 1, 1.0, window)
    log.loc[log.y_visible_from > 1000, ["y", "y_visible_from"]] = np.nan
    return log


def assert_uses_first(rows, log, declared):
    found = art.means("y ~ arm", log, declared)
    assert found.tidy().estimate.tolist() == pytest.approx(log[:rows].groupby("arm").y.mean().tolist())
    return found


def test_only_rows_that_are_old_enough_count():
    log = sales(300)
    first = int(log.y.isna().argmax())
    assert 700 < first < 710
    for data, declared in ((log, design()), (log.drop(columns="y_visible_from"), design("delay=299"))):
        found = assert_uses_first(first, data, declared)
        assert f"Only the first {first} rows are used" in found.notes[0]


def test_if_no_zero_has_come_yet_nothing_can_be_said():
    with pytest.raises(art.DataError, match=r"longer than any row has waited.*Outcome\(delay="):
        art.means("y ~ arm", sales(2000), design())
    with pytest.raises(art.DataError, match="earliest rows are still waiting"):
        art.means("y ~ arm", sales(2000)[:].assign(y=lambda x: x.y.where(ROWS > 0)), design("delay=2000"))


def test_lost_outcomes_are_refused_until_the_advice_is_taken():
    log = sales(1)
    log.loc[::50, ["y", "y_visible_from"]] = np.nan
    with pytest.raises(art.DataError, match="put 1000 in the empty cells of 'y_visible_from'"):
        art.means("y ~ arm", log, design())
    assert_uses_first(1000, log, design("delay=10"))
    assert_uses_first(1000, log.fillna({"y_visible_from": 1000}), design())


def test_one_long_wait_that_is_over_discards_nothing():
    log = sales(10)
    log.loc[0, "y_visible_from"] = 990
    assert_uses_first(int(log.y.isna().argmax()), log, design())


def test_setting_most_outcomes_aside_is_never_silent():
    with pytest.warns(art.ArtWarning, match="Only the first .* may be no fair sample"):
        art.effects("y ~ arm", sales(900), design())


def test_a_last_wave_that_is_all_pending_is_simply_left_out():
    log = sales(1)
    log.loc[400:, ["y", "y_visible_from"]] = np.nan
    assert_uses_first(400, log, design())


def test_by_the_clock_only_rows_whose_outcome_was_due_count():
    """A row enters each day. A sale is logged at once, and a 0 after 300 days. One early row was lost."""
    log = sales(300).assign(entered=ROWS + 0.5)
    first = int(log.y.isna().argmax())
    log["y_visible_from"] += 0.25
    timed = 'entered ~ Time()\ny ~ Outcome({})\narm ~ Categorical(["A", "B"])'
    assert_uses_first(first, log, art.parse(timed.format("")))
    log.loc[5, ["y", "y_visible_from"]] = np.nan
    assert_uses_first(first, log.drop(columns="y_visible_from"), art.parse(timed.format("after=300")))
    with pytest.raises(art.DataError, match=r"Outcome\(after=6\).*given up in 'y_visible_from'"):
        art.means("y ~ arm", log, art.parse(timed.format("")))
    assert_uses_first(first, log, art.parse(timed.format("after=300")))
