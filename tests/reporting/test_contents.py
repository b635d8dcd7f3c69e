"""A report says what each function says by itself, and nothing stronger."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import artstat as art
from tests.reporting.pages import QUICK, Page, example, written, written_with_plots

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::artstat.ArtWarning")]
SECTIONS = [
    "scorecard",
    "finding",
    "design",
    "time",
    "audit",
    "test",
    "effects",
    "warnings",
    "methods",
    "reproduce",
]


def assert_shows(page, estimates, table=0):
    tidy = estimates.tidy()
    rounding = (tidy["high"] - tidy["low"]).min() / 20
    assert page.column("effects", "Level", table) == list(map(str, tidy["level"]))
    assert page.numbers("effects", "Estimate", table) == pytest.approx(list(tidy["estimate"]), abs=rounding)
    ends = tidy[["low", "high"]].to_numpy().ravel()
    heading = f"{100 * estimates.confidence:g}% interval"
    assert page.numbers("effects", heading, table) == pytest.approx(list(ends), abs=rounding)


def test_a_bandit():
    log, design = example("bandit")
    study, options = ("signed_up ~ page", log, design), {"reference": "short", "confidence": 0.9}
    page = written_with_plots(*study, statistic="max_z", **options)
    assert [attributes["id"] for tag, attributes in page.tags if tag == "section"] == SECTIONS

    test = art.randomization_test(*study, statistic="max_z", **QUICK)
    assert f"There is evidence that page affects signed_up (p = {test.pvalue:.4g})." in page["finding"]
    assert f"max_z = {test.statistic:.7g}" in page["test"] and "under the null" in page.plots["test"][0]
    assert f"p = {art.audit(log, design, rng=5).pvalue:.3g}" in page["audit"]
    assert_shows(page, art.effects(*study, **options))
    assert_shows(page, art.means(*study, confidence=0.9), table=1)
    assert "90% intervals and the verdicts are adjusted" in page["scorecard"]

    by_page = log.groupby("page")["signed_up"]
    assert page.numbers("time", "Rows") == list(by_page.size())
    assert page.numbers("time", "Plain average") == pytest.approx(list(by_page.mean()), abs=1e-4)
    assert "following earlier rows' signed_up and page" in page["design"]
    assert art.parse(page.texts["design-text"]) == design and design.fingerprint in page["reproduce"]
    assert "The data are simulated" in page[None].partition("The scorecard")[0]


def test_a_real_trial_whose_p_is_known():
    page = written("survived ~ arm", *example("ecmo"), n_resamples=9999)
    assert "no clear evidence that arm affects survived (p = 0.07692)" in page["finding"]
    assert "doesn't show that there is no effect" in page["finding"] and "are simulated" not in page[None]
    assert "all 4,096 assignments" in page["methods"]
    lenient = written("survived ~ arm", *example("ecmo"), n_resamples=9999, alpha=0.1)
    assert "There is evidence" in lenient["finding"] and "level of 10%" in lenient["finding"]
    assert "5% level" not in lenient[None]


def test_a_conjoint():
    export = art.example_data("simulated_qualtrics")
    export.loc[1, "Q1"] = ""
    tasks = art.read_qualtrics(export, choices=["Q1", "Q2", "Q3", "Q4"], keep="Region")
    study = "selected ~ all_attributes()", tasks, art.conjoint_design(tasks, outcome="selected")
    page, tests = (
        written_with_plots(*study, by="Region", correction="by"),
        art.multiple_tests(*study, correction="by", **QUICK),
    )
    assert page.numbers("test", "Adjusted p") == pytest.approx(
        list(tests.tidy()["adjusted_pvalue"]), rel=1e-3
    )
    assert "There is evidence that Party and Time in office affect selected." in page["finding"]
    assert "no clear evidence for Sex" in page["finding"] and len(page.plots["test"]) == 3
    assert_shows(page, art.effects(*study, by="Region"))
    checks = art.conjoint_checks(*study, respondent="respondent", task="task", **QUICK).tidy()
    assert page.numbers("audit", "p") == pytest.approx(list(checks["pvalue"]), rel=1e-3)
    assert "1 of the tasks" in page["warnings"]
    assert "clustered by respondent" in page["methods"] and "Yekutieli, D. (2001)" in page["methods"]


def test_a_failed_check_of_a_conjoint_is_part_of_the_finding():
    log, design = example("recommended_two_levels")
    page = written("selected ~ Sex", log.assign(selected=np.arange(len(log)) % 7 > 0), design)
    assert "signs of profile order" in page["finding"] and "signs of profile order" in page["methods"]


def test_planned_looks():
    log, design = example("multi_arm_trial")
    looks = {"looks": [200, 400, 600, 800], "spending": "pocock", "alpha": 0.1}
    page, found = (
        written("y ~ arm", log, design, **looks),
        art.sequential_test("y ~ arm", log, design, **looks, **QUICK),
    )
    assert f"(p = {found.pvalue:.4g})" in page["finding"] and f"at {found.stopped_at} rows" in page["finding"]
    assert_shows(page, art.effects("y ~ arm", log[: found.stopped_at], design, anytime=True))
    assert f"the first {found.stopped_at} of its {len(log):,} rows" in page["effects"]
    assert "could stop early, and the means have no intervals" in page["effects"]
    assert "DeMets, D. L. (1983)" in page["methods"] and "Howard, S. R." in page["methods"]

    early = Page(art.report("y ~ arm", log[:100], design, "early.html", n_resamples=199, **looks))
    assert "too early to say" in early["finding"] and "p = " not in early["finding"]
    assert "We are testing" in early["methods"] and f"stopped at {found.stopped_at}" in page["methods"]
    assert "Seed0" in early["reproduce"]


def test_an_experiment_with_a_plan_shows_its_recorded_looks_and_takes_none():
    trial = art.Experiment("trial.db", art.example("wei_urn"), rng=1)
    trial.plan("y ~ arm", looks=[40, 80], spending="pocock", n_resamples=199)
    trial.record_batch(trial.assign_batch(range(40)).assign(y=lambda rows: rows.arm == "B"))
    waiting = Page(art.report("y~arm", trial, None, "report.html"))
    assert "too early" in waiting["finding"] and "The look at 40 rows is due" in waiting["finding"]
    assert trial.status()["decision"] == "continue"

    pvalue = trial.look().pvalue
    page = Page(art.report("y ~ arm", "trial.db", trial.design, "report.html"))
    assert f"(p = {pvalue:.4g})" in page["finding"] and "rejected at 40 rows" in page["finding"]
    assert "every look at once" in page["effects"]
    with pytest.raises(art.DataError, match="40 of the planned 80 rows"):  # though the design declares no n
        art.randomization_test("y ~ arm", trial.data(), trial.design, **QUICK)
    assert (
        "don't cover peeking"
        in written_with_plots("y ~ arm", trial.data(), trial.design, accept="size")["finding"]
    )
    for formula, options in [("rank(y) ~ arm", {}), ("y ~ arm", {"statistic": "max_z"})]:
        with pytest.raises(art.ArtError, match="has an analysis plan"):
            art.report(formula, trial, None, "report.html", **options)


def test_a_log_that_fails_the_audit_has_no_finding():
    """130 heads in 200 tosses is too few for a refusal, and enough for the audit."""
    rng = np.random.default_rng(0)
    log = {"arm": rng.permutation(["A"] * 130 + ["B"] * 70), "y": rng.normal(size=200)}
    page = written("y ~ arm", log, art.parse('arm ~ Categorical(["A", "B"])'))
    assert page["scorecard"].startswith("The scorecard Don't rely on these results")
    assert "No verdict" in page["scorecard"] and "Don't rely on these results" in page["finding"]
    assert "evidence" not in page["scorecard"] + page["finding"]
    assert "The log failed." in page["audit"] and "failed an audit" in page["methods"]


def test_every_caution_is_both_shown_and_raised_and_the_users_own_warnings_pass_through():
    log, design = example("bandit")

    def noisy(frame):
        warnings.warn("the statistic's own complaint", RuntimeWarning, stacklevel=1)
        return frame["signed_up"][frame["page"] == "video"].sum()

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        page = written("signed_up ~ page", log[:3], design, statistic=noisy, n_resamples=19, accept="size")
    raised = [str(one.message) for one in caught if one.category is art.ArtWarning]
    assert len(raised) == len(set(raised)) >= 2
    assert "the statistic's own complaint" in [str(one.message) for one in caught]
    assert [text for text in raised if text not in page["warnings"]] == []
    assert "3 of the planned 3,000 rows" in page["finding"]


def test_a_subset_is_not_mixed_up_with_all_rows():
    page = written("y ~ arm", *example("stratified_blocks"), subset="site == 'north'")
    assert "affects y in the subset" in page["finding"]
    assert "The subset is the test's: site == 'north'." in page["effects"]
    assert "no effect on y in the subset" in page["methods"]
    stopping = written("y ~ arm", *example("stratified_blocks"), subset="site == 'north'", looks=[200, 300])
    assert "affects y in the subset" in stopping["finding"]
    adaptive = written("signed_up ~ page", *example("bandit"), subset="t >= 1000")
    assert "affects signed_up in the subset" in adaptive["finding"]
    whole = written("signed_up ~ page", *example("bandit"), subset="t >= 1000", method="natural")
    assert "affects signed_up (p" in whole["finding"]


def test_the_finding_covers_an_outcome_that_only_the_design_reads():
    log, design = example("play_the_winner")
    log["cost"] = np.arange(len(log)) % 5
    assert "affects cost (p" in written("cost ~ arm", log, design)["finding"]
    page = written("cost ~ arm", log, design, method="natural")
    assert "affects cost (or y, which the design reads)" in page["finding"]
    assert "no effect on cost (or y, which the design reads)" in page["methods"]


def test_missing_outcomes_are_part_of_the_claim():
    log, design = example("wei_urn")
    log["y"] = log["y"].mask(hidden := (log["arm"] == "B") & (log["y"] < 0))
    page = written("y ~ arm", log, design)
    assert "affects y (or whether it is missing)" in page["finding"]
    assert f"no outcome for {hidden.sum()} of the rows" in page["finding"]
    assert f"200 rows, and {hidden.sum()} that" in page["methods"]


@pytest.mark.parametrize(
    "alternative, direction",
    [("greater", "at control than at treatment"), ("less", "at treatment than at control")],
)
def test_a_one_sided_test_says_which_side(alternative, direction):
    page = written("y ~ arm", *example("cluster_trial"), statistic="mean_difference", alternative=alternative)
    assert f"looks only for a higher mean {direction}" in page["finding"] and "one-sided p" in page["finding"]
    assert ("There is evidence" in page["finding"]) == (alternative == "less")  # the treatment adds 0.5
    assert "(control less treatment)" in page["methods"]
    both = written("y ~ arm", *example("cluster_trial"), statistic="mean_difference", alternative="two-sided")
    assert "one-sided" not in both[None] and "was two-sided" in both["methods"]


@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_no_winner_is_named_while_the_interval_holds_zero(alpha):
    noise = np.resize([1.0, 1.0, -1.0, -1.0], 400)
    log = pd.DataFrame({"arm": ["A", "B"] * 200, "y": noise + np.resize([0, 0.18], 400)})
    study = "y ~ arm", log.sample(frac=1, random_state=0), art.parse('arm ~ Quota(["A", "B"])')
    effects = art.effects(*study)
    assert effects.best == ["A", "B"] and effects.tidy()["low"][0] < 0  # z is 1.8, and p about 0.07
    page = written(*study, alpha=alpha, n_resamples=9999)
    assert "None clearly has the highest mean of y. A and B are still in the running." in page["scorecard"]
    assert ("There is evidence" in page["finding"]) == (alpha == 0.2)


def test_a_test_of_some_levels_has_one_of_them_as_the_reference():
    page = written("y ~ arm", *example("multi_arm_trial"), levels=["C", "B"], method="stagewise")
    assert "Each level's effect against B" in page["effects"]
    assert "the levels C and B of arm differ" in page["scorecard"]
    assert "with the sign of the difference" in page["methods"] and "are alike" in page["methods"]


def test_too_few_replays_are_owned_up_to():
    assert "With only 9 replays" in written("y ~ arm", *example("wei_urn"), n_resamples=9)["finding"]
    family = "ChosenImmigrant ~ Education + Gender + JobPlans", *example("immigration")
    assert "With only 39 replays" in written(*family, n_resamples=39)["finding"]  # Holm's floor is 3/40


def test_a_tilde_in_the_outcomes_name():
    log, design = example("wei_urn")
    page = written("`a~b` ~ arm", log.assign(**{"a~b": log["y"]}), design)
    assert "affects `a~b` (p" in page["finding"] and "no effect on `a~b`." in page["test"]


def test_an_unknown_rule_is_tested_stagewise_and_not_audited():
    log = art.example_data("bandit")
    design = art.parse('wave ~ Batch()\npage ~ Categorical(["current", "short", "video"], weights=Logged())')
    page = written("signed_up ~ page", log, design)
    pvalue = art.randomization_test("signed_up ~ page", log, design, method="stagewise", **QUICK).pvalue
    assert f"(p = {pvalue:.4g})" in page["finding"] and "The test is stagewise, since" in page["warnings"]
    assert "This doesn't apply. The design says that the assignment rule is unknown" in page["audit"]
    with pytest.raises(art.DesignError, match="Logged"):
        written("signed_up ~ page", log, design, method="natural")


def test_a_failure_of_assumption_1_is_shown():
    design = art.parse("x ~ Bernoulli(0.5)\nz ~ Bernoulli(0.3 + 0.4 * past.last(x, empty=0.5))")
    log = art.simulate(design, lambda rows, rng: rng.normal(rows.x), 60, rng=1)
    page = written("y ~ x + z", log, design, target="x")
    assert re.search(
        "Assumption 1 fails for x.* z reads earlier x.* the test below is stagewise", page["design"]
    )
    assert "the test below is joint" in written("y ~ x + z", log, design, target=["x", "z"])["design"]


@pytest.mark.parametrize(
    "formula, design, section, reason",
    [
        ("rank(weeks) ~ arm", "stratified_blocks", "effects", "their means are no estimates"),
        ("y ~ dose", "dose ~ Uniform(0, 1)", "effects", "'dose' is continuous"),
        ("y ~ X", "adaptive_conjoint", "audit", "adapt"),
    ],
)
def test_a_part_that_does_not_apply_says_why(formula, design, section, reason):
    if "~" in design:
        design = art.parse(design)
        log = art.simulate(design, lambda rows, rng: rng.normal(rows.dose), 50, rng=1)
    else:
        log, design = example(design)
    page = written_with_plots(formula, log.assign(weeks=1 + np.arange(len(log)) % 9), design)
    assert reason in page[section].partition("This doesn't apply.")[2]
    assert len(page.plots["time"]) == 2 and len(page.plots["test"]) == 1


def test_every_citation_has_its_work_and_every_work_is_cited():
    page = written("y ~ arm", *example("cluster_trial"))
    paragraph, _, works = page["methods"].partition(f"artstat {art.__version__}.")
    cited = {(name, year) for name, year in re.findall(r"([A-Z]\w+) (?:and \w+|et al\.) (\d{4})", paragraph)}
    assert (
        cited
        == {("Ham", "2023"), ("Bell", "2002")}
        == set(re.findall(r"(?:^|\. ?)(\w+), [^(]*\((\d{4})", works.strip()))
    )


def test_large_outcomes_keep_the_digits_that_tell_them_apart():
    log, design = example("big_stick")
    study = "y ~ arm", log.assign(y=1e6 + log["y"] / 1000), design
    assert_shows(written(*study), art.means(*study), table=1)


def test_rows_are_drawn_in_the_order_of_assignment():
    log, design = example("stratified_blocks")
    log["row"], log.loc[::3, "y"] = range(len(log)), np.nan
    page, shuffled = (
        written_with_plots("y ~ arm", log, design),
        written_with_plots("y ~ arm", log.sample(frac=1, random_state=1), design, order_by="row"),
    )
    assert shuffled["finding"] == page["finding"]
    assert [x for x in shuffled.tags if x[0] == "path"] == [x for x in page.tags if x[0] == "path"]
    assert page.numbers("time", "With an outcome") == list(pd.notna(log["y"]).groupby(log["arm"]).sum())


def test_the_note_on_how_the_data_were_simulated_replaces_the_bare_one():
    log, design = example("wei_urn")
    notes = written("y ~ arm", log, design)["warnings"]
    assert log.attrs["notes"][0] in notes and "The data are simulated." not in notes
    log.attrs = {}
    assert "The data are simulated." in written("y ~ arm", log, design)["warnings"]
