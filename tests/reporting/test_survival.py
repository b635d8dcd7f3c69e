"""A report on survival shows events and curves, and its curves compare like with like."""

import numpy as np
import pytest

import artstat as art
from artstat.reporting.survival import CurvePanel
from tests.estimation.trials import Rule, World, cut_at, trial
from tests.reporting.pages import written, written_with_plots
from tests.statistics.test_scores import AML, SHUFFLED

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::artstat.ArtWarning")]


@pytest.fixture
def panels(monkeypatch):
    """Those that a report draws."""
    drawn = []
    plot = CurvePanel.plot
    monkeypatch.setattr(CurvePanel, "plot", lambda panel: drawn.append(panel) or plot(panel))
    return drawn


def height_at(level, time):
    times, heights = level.steps()
    return heights[times.searchsorted(time, "right") - 1]


def test_a_plain_trial_has_events_and_kaplan_meier_curves(panels):
    page = written_with_plots(["Surv(time, status) ~ arm", "rmst(time, status, 40) ~ arm"], AML, SHUFFLED)
    assert "plain average" not in page["time"].lower() and "score" not in page["time"]
    assert page.numbers("time", "Events") == [7, 11]
    # coxph gives a ratio of 2.498, and survfit the heights at 23 weeks.
    assert "Hazard ratio" in page["scorecard"] and "2.50×" in page["scorecard"]
    assert "9 events" in page["scorecard"] and "Cox's proportional hazards" in page["methods"]
    (panel,) = panels
    assert [height_at(level, 23) for level in panel.levels] == pytest.approx([0.6136, 0.4861], abs=1e-4)
    assert [level.at_risk(np.array([0, 23, 50])) for level in panel.levels] == [[11, 7, 1], [12, 6, 0]]
    assert "at risk" in page.plots["survival"][0]


def test_equal_arms_have_like_curves_though_their_shares_changed(panels):
    """Each height has a standard error under 0.025, so the false-alarm rate is below 0.005."""
    rule = Rule("ramp", batch=250, n=3000)
    log = cut_at(trial(rule, World(drift=30), np.random.default_rng(0)), 36)
    page = written("Surv(time, died) ~ arm * frail", log, art.parse(rule.design), statistic="f")
    assert "no single hazard ratio" in page["effects"]
    reference, level = panels[1].levels
    assert level.name == "C" and abs(height_at(level, 10) - height_at(reference, 10)) < 0.1
    alive = (log.time > 10).groupby(log.arm).mean()
    assert alive["C"] - alive["A"] > 0.2
    assert "weighted" in page["survival"]
