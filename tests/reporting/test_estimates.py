"""What a report says of the estimates: their estimand, their adjusted intervals, and the winner."""

import re

import numpy as np
import pytest

import artstat as art
from tests.reporting.pages import example, written

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::artstat.ArtWarning")]


def by_device(on_mobile, on_desktop):
    """B has these effects. Nearly all the mobile rows, which are 70%, get it, and half of the others."""
    rng = np.random.default_rng(0)
    is_mobile = rng.random(100_000) < 0.7
    chance = np.where(is_mobile, 0.97, 0.5)
    is_b = rng.random(len(chance)) < chance
    y = rng.random(len(chance)) < 0.2 + is_b * np.where(is_mobile, on_mobile, on_desktop)
    log = {"arm": np.where(is_b, "B", "A"), "pA": 1 - chance, "pB": chance, "y": y.astype(int)}
    return log, art.parse('n = 100000\narm ~ Categorical(["A", "B"], Logged({"A": "pA", "B": "pB"}))')


def test_the_winner_is_the_arm_that_is_better_on_average():
    """Weighting rows by their precision would name A. B leads by 3.5 errors; about 1 seed in 10 fails."""
    finding = written("y ~ arm", *by_device(0.05, -0.04))["scorecard"]
    assert "B has the highest rate of y." in finding
    low, high = map(float, re.search(r"95% interval (\S+) to (\S+) points\)", finding).groups())
    assert low < 70 * 0.05 - 30 * 0.04 < high


@pytest.mark.parametrize("effects", [(0, 0), (0.03, -0.07)])
def test_arms_that_are_equal_on_average_have_no_winner(effects):
    """At most 5% of seeds would name one."""
    finding = written("y ~ arm", *by_device(*effects))["scorecard"]
    assert "B against A" in finding
    assert "None clearly has the highest rate of y." in finding


def test_the_estimand_is_stated_and_one_effect_has_nothing_to_adjust():
    study = "y ~ arm", *example("wei_urn")
    page = written(*study)
    effects = art.effects(*study)
    for section in ("scorecard", "effects", "methods"):
        assert page[section].count(effects.estimand) == 1
    assert art.means(*study).estimand in page["effects"]
    assert page.tables["effects"][0][0] == ["Level", "Estimate", "Std. error", "95% interval", "p", "Rows"]
    assert page.numbers("effects", "Std. error") == pytest.approx(list(effects.table["std_error"]), abs=1e-3)


def test_the_winner_of_many_levels_has_its_adjusted_interval():
    design = art.parse('arm ~ Categorical(["A", "B", "C", "D", "E", "F"])')
    log = art.simulate(design, art.responses.normal_means({"F": 1}), 600, rng=1)
    page = written("y ~ arm", log, design)
    ends = art.effects("y ~ arm", log, design).table[["adjusted_low", "adjusted_high"]].to_numpy()
    assert "F has the highest mean of y." in page["scorecard"]
    assert f"(95% simultaneous interval {ends[-1, 0]:+.2f} to {ends[-1, 1]:+.2f})" in page["scorecard"]
    assert page.numbers("effects", "Adjusted interval") == pytest.approx(list(ends.ravel()), abs=0.005)


@pytest.mark.parametrize("as_mask", [False, True])
def test_the_estimates_are_for_the_rows_of_the_test(as_mask):
    log, design = example("stratified_blocks")
    log = log.assign(row=range(len(log))).sample(frac=1, random_state=1)
    is_north = log["site"] == "north"
    subset = is_north.to_numpy() if as_mask else "site == 'north'"
    page = written("y ~ arm", log, design, subset=subset, order_by="row")
    north = log[is_north].groupby("arm")["y"]
    assert sorted(page.numbers("effects", "Rows", 1)) == sorted(north.size())
    assert sorted(page.numbers("effects", "Estimate", 1)) == pytest.approx(sorted(north.mean()), abs=0.03)
    assert "over the rows of the subset" in page["scorecard"]


def test_a_subset_that_only_the_test_allows_has_no_estimates():
    page = written("y ~ arm", *example("stratified_blocks"), subset="y > 0")
    assert "taking a subset by it would bias the estimates" in page["effects"]
    assert "effects" not in page.tables
    assert "scorecard" not in page.texts and page["finding"].startswith("The finding There is")
