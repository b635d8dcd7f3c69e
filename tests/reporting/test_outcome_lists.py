"""A report of several outcomes: what is tested, what is refused, and what the methods say."""

from pathlib import Path

import numpy as np
import pytest

import artstat as art
from tests.reporting.pages import QUICK, Page, example, written, written_with_plots
from tests.reporting.scorecards import analysed, arms_with, scorecard, verdicts

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
BOTH = ["y ~ arm", "cost ~ arm"]
MIXED = ["y ~ arm", "rank(cost) ~ arm"]


def test_the_tests_are_those_of_multiple_tests_with_its_own_seed():
    study = BOTH, *arms_with(y=[0, 0.1], cost=[0, 1])
    found = analysed(*study, rng=None).tested.result
    assert found.tidy().equals(art.multiple_tests(*study, n_resamples=QUICK["n_resamples"]).tidy())
    assert scorecard(*study).test == "There is evidence that arm affects cost."


def test_each_formula_may_have_its_own_variable():
    log, _ = arms_with(y=[0, 1])
    rng = np.random.default_rng(1)
    log["gift"] = rng.integers(0, 2, len(log))
    log["cost"] = rng.normal(2 * log["gift"])
    design = art.parse('arm ~ Categorical(["A", "B"])\ngift ~ Bernoulli(0.5)')
    card = scorecard(["y ~ arm", "cost ~ gift"], log, design)
    assert card.test == "There is evidence that arm affects y, and that gift affects cost."
    assert [table.groups[0].label for table in card.tables] == ["arm", "gift"]


def test_with_looks_only_the_first_is_tested_and_all_have_anytime_intervals():
    study = BOTH, *arms_with(y=[0, 0], cost=[0, 1])
    analysis = analysed(*study, looks=[200, 400])
    assert (
        analysis.tested.result.pvalue
        == art.sequential_test(BOTH[0], *study[1:], looks=[200, 400], **QUICK).pvalue
    )
    assert analysis.effects.table.equals(art.effects(*study, anytime=True).table)
    card = scorecard(*study, looks=[200, 400])
    assert card.test.endswith("The sequential test is of y alone, and of no other outcome.")
    assert verdicts(card, 1) == [("Higher", "")]


@pytest.mark.slow
def test_a_plans_outcome_comes_first_and_must_be_among_them():
    design = art.parse('y ~ Outcome()\ncost ~ Outcome()\narm ~ Categorical(["A", "B"])')
    trial = art.Experiment("trial.db", design, rng=1)
    trial.plan("y ~ arm", looks=[80, 160], spending="pocock", n_resamples=199)
    rows = trial.assign_batch(range(80))
    trial.record_batch(rows.assign(y=rows["arm"] == "B", cost=np.arange(80) % 5))
    pvalue = trial.look().pvalue
    page = Page(art.report(BOTH[::-1], trial, None, "report.html", better={"cost": "lower"}))
    assert f"affects y (p = {pvalue:.4g})." in page["scorecard"]
    assert "The sequential test is of y alone" in page["scorecard"]
    assert "On cost, there is no clear difference from A." in page["scorecard"]
    with pytest.raises(art.ArtError, match="Give its formula, 'y ~ arm', alone or among others"):
        art.report(["cost ~ arm"], trial, None, "report.html")


@pytest.mark.slow
def test_an_outcome_with_no_estimates_is_tested_and_said_to_be_left_out():
    log, design = arms_with(y=[1, 2], cost=[0, 1])
    page = written(MIXED, log, design, better={"y": "higher"})
    assert "B is best on y, but this leaves out rank(cost), for want of estimates." in page["scorecard"]
    assert "There are no estimates for rank(cost). rank(cost) gives scores" in page["effects"]
    assert page.column("test", "Outcome") == ["y", "rank(cost)"]
    assert scorecard(MIXED[::-1], log, design).headline.startswith("There is evidence that arm affects rank")


@pytest.mark.parametrize(
    "option",
    [
        {"scale": "ratio"},
        {"per": "cost"},
        {"better": "lower"},
        {"margin": 0},
        {"policies": {"old": "A", "new": "B"}},
        {"weights": "cost"},
    ],
    ids=str,
)
def test_an_option_for_estimates_is_refused_where_there_are_none(option):
    with pytest.raises(art.ArtError, match=f"nothing would come of '{next(iter(option))}'.*gives scores"):
        analysed("rank(y) ~ arm", *arms_with(y=[0, 1], cost=[2, 2]), **option)


def test_an_option_that_would_only_arrange_estimates_is_said_to_be_unused():
    options = {"reference": "B", "by": "nowhere", "cluster": "nowhere", "confidence": 0.9, "correction": "bh"}
    page = written("rank(y) ~ arm", *arms_with(y=[0, 1], cost=[2, 2]), **options)
    assert "nothing came of 'reference', 'by', 'cluster', 'confidence', 'correction'" in page["warnings"]


@pytest.mark.parametrize(
    "formulas, options, message",
    [
        (MIXED, {"better": "lower"}, "no estimates for 'rank.cost.', so 'better' can't apply"),
        (MIXED, {"margin": {"rank(cost)": 1}}, "so 'margin' can't apply"),
        (MIXED, {"per": {"y": "nowhere"}}, "nowhere"),
        (MIXED, {"looks": [200, 400]}, "only 'y' is tested. So 'rank.cost.' needs estimates"),
        (BOTH, {"scale": {"costs": "lift"}}, "names 'costs'"),
        (BOTH, {"scale": "odds_ratio"}, "'y'"),
        (BOTH, {"weights": "nowhere"}, "nowhere"),
        (BOTH, {"policies": {"old": "A", "new": "Z"}}, "'Z'"),
        (BOTH, {"levels": ["A", "B"]}, "levels= is for the test of one outcome"),
        (["y ~ arm + cost", "cost ~ arm"], {"looks": [200, 400]}, "'cost' is one of the outcomes"),
        (["y ~ arm", "costs ~ arm"], {"looks": [200, 400]}, "costs"),
        ([], {}, "is empty"),
    ],
    ids=str,
)
def test_what_cannot_be_honoured_is_refused(formulas, options, message):
    with pytest.raises(art.ArtError, match=message):
        analysed(formulas, *arms_with(y=[3, 4], cost=[3, 3]), **options)


@pytest.mark.slow
def test_the_joint_test_is_of_every_outcome_as_it_was_estimated():
    log, _ = arms_with(y=[5, 5, 5], cost=[2, 2, 2], visits=[4, 4, 8])
    study = BOTH, log.assign(prob=1 / 3), art.parse('arm ~ Categorical(["A", "B", "C"], Logged("prob"))')
    page = written(*study, per={"y": "visits"})
    assert "arm affects y / visits or cost (large-sample p < 0.0001)" in page["scorecard"]
    assert "as such" not in page[None]


@pytest.mark.slow
def test_the_methods_and_the_command_have_every_new_option():
    log, design = example("bandit")
    log["w"] = np.resize([1, 2], len(log))
    options = {
        "scale": {"signed_up": "lift", "load_time": "ratio"},
        "per": {"views": "visits"},
        "better": {"load_time": "lower"},
        "margin": {"load_time": 0.1},
        "policies": {"old": "current", "new": {"short": 0.25, "video": 0.75}},
        "weights": "w",
    }
    page = written_with_plots(
        ["signed_up ~ page", "views ~ page", "load_time ~ page"], log, design, **options
    )
    for words in (
        "For each of signed_up, views and load_time, we tested the sharp null hypothesis that page has",
        "the survey weights in w",
        "new (short to 25% and video to 75% of the rows)",
        "value on views was its total over its total of visits",
        "lifts (the ratio less 1) for signed_up",
        "the ratio lay wholly below 1.1 (a margin of 0.1)",
        "Fieller, E. C. (1954)",
        "Nurminen, M. (1985)",
    ):
        assert words in page["methods"]
    assert "Non-inferior" in page.tables["effects"][2][0]
    assert "Non-inferior" not in page.tables["effects"][0][0]

    first = Path("report.html").read_bytes()
    Path("design.art").write_text(page.texts["design-text"], encoding="utf-8")
    Path("report.html").unlink()
    exec(page.texts["command"], {"data": log})
    assert Path("report.html").read_bytes() == first
