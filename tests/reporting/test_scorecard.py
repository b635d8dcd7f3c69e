"""What a scorecard claims. Most logs here have exact means, so no verdict rests on a seed."""

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.reporting.scorecard.card import Scorecard
from tests.reporting.pages import example
from tests.reporting.scorecards import analysed, arms_with, rows_of, scorecard, two_by_two, verdicts

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
BOTH = ["y ~ arm", "cost ~ arm"]
DIRECTIONS = {"y": "higher", "cost": "lower"}


@pytest.mark.parametrize(
    "scale, effect, interval",
    [
        ("difference", "−7.8 points", " to −2.4 points"),
        ("ratio", "0.54×", "0.35× to 0.83×"),
        ("lift", "−46%", "−65% to −17%"),
        ("odds_ratio", "0.49×", "0.30× to 0.81×"),
    ],
)
def test_a_published_trial(scale, effect, interval):
    """Elmunzer et al. (2012) had 27 of 295 against 52 of 307. These are the score interval's ends."""
    card = scorecard(*two_by_two(27, 295, 52, 307), scale=scale, better="lower")
    (row,) = rows_of(card)
    assert (row.mean, card.tables[0].groups[0].reference_mean) == ("9.2%", "16.9%")
    assert (row.effect, row.verdict) == (effect, "Better") and row.interval.endswith(interval)
    assert card.headline == "drug is best on ill."


@pytest.mark.parametrize(
    "better, words",
    [(None, ["Higher", "Lower"]), ("higher", ["Better", "Worse"]), ("lower", ["Worse", "Better"])],
)
def test_only_a_given_direction_makes_a_level_better(better, words):
    card = scorecard("y ~ arm", *arms_with(y=[0, 1, -1, 0.1]), better=better)
    assert [row.verdict for row in rows_of(card)] == [*words, "No clear difference"]
    headlines = {
        None: "B has the highest mean of y.",
        "higher": "B is best on y.",
        "lower": "C is best on y.",
    }
    assert card.headline == headlines[better]
    assert "doesn't mean no effect" in card.lead_in


@pytest.mark.parametrize("sign, better", [(1, "higher"), (-1, "lower")])
def test_each_verdict_on_a_margin(sign, better):
    """An adjusted interval reaches about 0.26 each way."""
    log, design = arms_with(y=sign * np.array([0, 0, -0.4, -1, -2, 1]))
    card = scorecard("y ~ arm", log, design, better=better, margin=1)
    assert verdicts(card) == [
        ("Within the margin", "no clear difference"),
        ("Within the margin", "worse"),
        ("May be beyond the margin", "worse"),
        ("Beyond the margin", "worse"),
        ("Better", "within the margin"),
    ]


def test_a_trial_for_non_inferiority_leads_with_its_margin():
    card = scorecard(*two_by_two(400, 2000, 400, 2000), scale="ratio", better="lower", margin=0.3)
    assert card.headline == "On ill, drug is within the margin."
    assert card.tables[0].about == "lower is better; the margin allows up to 1.3×"


def test_the_reference_may_win():
    card = scorecard(BOTH, *arms_with(y=[2, 1, 0], cost=[0, 0, -1]), better=DIRECTIONS)
    assert card.headline == "A, the reference, is best on y, but C is better on cost."
    assert card.sentences[0] == (
        "The closest is B against A: a difference of −1.00 (95% simultaneous interval −1.25 to −0.75)."
    )


def test_with_no_winner_the_contenders_are_named():
    card = scorecard("y ~ arm", *arms_with(y=[0, 1, 1.1, 0]), better="higher")
    assert card.headline == "There is no clear winner on y."
    assert card.sentences == ["B and C are still in the running.", "On y, B and C are better than A."]
    unconfirmed = scorecard("y ~ arm", *arms_with(y=[0, 1, 1.1, 0]), n_resamples=9)
    assert unconfirmed.sentences[0] == "B and C seem the likeliest, but it isn't safe to rule out the others."


def test_no_winner_is_named_beside_an_interval_that_has_no_effect_in_it():
    """A z of 2.1 is enough for one outcome, and not for two."""
    log, design = arms_with(y=[0, 0.21], cost=[0, 0])
    assert art.effects(BOTH, log, design).best["y"] == ["B"]
    card = scorecard(BOTH, log, design, better=DIRECTIONS)
    assert card.headline == "There is no clear winner on y." and card.sentences[0].startswith("B leads, but")
    assert verdicts(card) == [("No clear difference", "")]


def test_an_exact_rejection_leads_where_no_interval_shows_it():
    """A z of 2.6 is enough for one look at one outcome, and not for anytime intervals of two."""
    log, design = arms_with(y=[0, 0.26], cost=[0, 0])
    card = scorecard(BOTH, log, design, better=DIRECTIONS, looks=[400], n_resamples=999)
    assert verdicts(card) == [("No clear difference", "")]
    assert card.headline.startswith("There is evidence that arm affects y (p = ") and card.test is None
    assert "There is no clear winner on y." in card.sentences


def test_a_level_that_is_shown_to_be_beaten_is_not_in_the_running():
    """A z of 2.8 is enough for 5 comparisons with the reference, and not for all 15 pairs."""
    log, design = arms_with(y=[0, 0.28, 0.28, -1, -1, -1])
    assert art.effects("y ~ arm", log, design).best == ["A", "B", "C"]
    assert "B and C are still in the running." in scorecard("y ~ arm", log, design).sentences


@pytest.mark.parametrize(
    "cost, options, ending",
    [
        (0, {"better": DIRECTIONS}, "."),
        (-1, {"better": DIRECTIONS}, "."),
        (1, {"better": DIRECTIONS}, ", but it is worse on cost."),
        (0, {"better": DIRECTIONS, "margin": {"cost": 0.5}}, "."),
        (0, {"better": DIRECTIONS, "margin": {"cost": 0.1}}, ", but it may be beyond the margin on cost."),
        (1, {"better": DIRECTIONS, "margin": {"cost": 0.1}}, ", but it is beyond the margin on cost."),
        (1, {"better": DIRECTIONS, "margin": {"cost": 2}}, ", but it is worse (within the margin) on cost."),
        (1, {"better": {"y": "higher"}}, ", and it is higher on cost."),
    ],
)
def test_a_winners_harm_is_in_the_headline(cost, options, ending):
    card = scorecard(BOTH, *arms_with(y=[0, 1], cost=[0, cost]), **options)
    assert card.headline == f"B is best on y{ending}"


def test_a_difference_that_the_exact_test_does_not_confirm_is_only_a_lead():
    """Nine replays can't reject."""
    study = BOTH, *arms_with(y=[0, 1], cost=[0, 1])
    card = scorecard(*study, better=DIRECTIONS, margin={"cost": 2}, n_resamples=9)
    assert card.headline.startswith("B looks best on y, but it looks worse (within the margin) on cost")
    assert card.headline.endswith("the exact test doesn't confirm a difference.")
    assert verdicts(card) == [("Looks better", "not confirmed by the test")]
    assert verdicts(card, 1) == [("Within the margin", "looks worse; not confirmed by the test")]
    assert card.test.startswith("There is no clear evidence")


def test_few_rows_give_no_flat_verdict():
    card = scorecard("y ~ arm", *arms_with(8, y=[0, 10]), better="higher", margin=1)
    assert card.headline == "B looks best on y, but that rests on few rows."
    assert verdicts(card) == [("Looks better", "looks within the margin; on few rows")]


def test_a_mix_that_owes_its_effect_to_a_rare_level_is_on_few_rows():
    log, _ = arms_with(y=[0, 1, 10])
    log = log.drop(log.index[log["arm"] == "C"][4:]).sample(frac=1, random_state=1)
    design = art.parse('arm ~ Categorical(["A", "B", "C"], weights=[50, 50, 1])')
    policies = {"old": "A", "rare": {"A": 0.9, "C": 0.1}, "common": {"B": 0.99, "C": 0.01}}
    analysis = analysed("y ~ arm", log, design, policies=policies)
    assert analysis.policy_rows["y", "arm", "rare"] == 4
    assert analysis.policy_rows["y", "arm", "common"] == 200
    assert verdicts(Scorecard.of(analysis)) == [("Looks higher", "on few rows"), ("Higher", "")]


def test_rules_are_counted_where_they_differ_among_a_subgroups_used_rows():
    log, design = arms_with(y=[0, 10])
    log["site"] = np.where(log.index < 200, "north", "south")
    log["rule"] = np.where((log.index < 30) | (log.index >= 200), "B", "A")
    log["w"] = 1 * (log.index >= 5)
    log.loc[5:9, "y"] = np.nan
    options = {"policies": {"new": "rule", "old": "A"}, "reference": "old", "by": "site", "weights": "w"}
    analysis = analysed("y ~ arm", log, design, **options)
    assert analysis.policy_rows["y", "arm", "north", "new"] == log["arm"][10:30].value_counts().min()
    assert verdicts(Scorecard.of(analysis)) == [("Looks higher", "on few rows"), ("Higher", "")]


def test_an_overruled_check_comes_first_and_weakens_every_verdict():
    log, _ = arms_with(y=[0, 1])
    card = scorecard("y ~ arm", log, art.parse('n = 900\narm ~ Categorical(["A", "B"])'), accept="size")
    assert card.is_doubtful and card.headline.startswith("These results may be wrong")
    assert "400 of the planned 900" in card.sentences[0]
    assert "B seems to have the highest mean of y." in card.sentences
    assert verdicts(card) == [("Looks higher", "")]


def test_a_ratio_metric_may_change_though_its_numerator_does_not():
    log, design = arms_with(sales=[10, 10], visits=[4, 8])
    card = scorecard("sales ~ arm", log, design, per="visits", scale="lift")
    (row,) = rows_of(card)
    assert (row.mean, row.effect, row.verdict) == ("1.250", "−50.0%", "Lower")
    assert card.test.startswith("There is no clear evidence that arm affects sales")
    assert card.test.endswith("The test is of sales as such (not of sales / visits).")


def test_policies_and_weights_are_said_to_be_no_part_of_the_exact_test():
    log, design = arms_with(y=[0, 1, 2])
    rng = np.random.default_rng(1)
    log = log.assign(rule=rng.choice(["B", "C"], len(log)), w=rng.uniform(1, 2, len(log)))
    mixes = {"old": "A", "mix": {"B": 0.5, "C": 0.5}}
    card = scorecard("y ~ arm", log, design, policies=mixes, weights="w")
    assert card.headline == "mix has the highest mean of y." and card.caveats == []
    assert card.test.endswith("levels (not the policies) and doesn't use the weights in w.")
    (caveat,) = scorecard("y ~ arm", log, design, policies=mixes | {"learnt": "rule"}).caveats
    assert "must not have been learnt from these same rows. If the rule in rule was" in caveat


def test_each_subgroup_has_its_own_rows_winner_and_harms():
    north, design = arms_with(y=[0, 2], cost=[0, 1])
    south, _ = arms_with(y=[1, 0], cost=[0, 0])
    log = pd.concat([north.assign(scale="north"), south.assign(scale="south")], ignore_index=True)
    card = scorecard(BOTH, log, design, by="scale", better=DIRECTIONS)
    assert [group.label for group in card.tables[0].groups] == ["scale: north", "scale: south"]
    assert card.headline == "Of 4 comparisons with the reference, 1 is better and 2 are worse."
    assert card.sentences[0].startswith("Where scale is north: B is best on y, but it is worse on cost.")
    assert card.sentences[1].startswith("Where scale is south: A, the reference, is best on y.")


@pytest.mark.parametrize(
    ("lacking", "finding"),
    [
        ("A", "there are too few data to compare with A"),
        ("C", "there is no clear difference from A; there are too few data for C"),
        ("B", "C is higher than A; there are too few data for B"),
    ],
)
def test_an_outcome_that_cannot_be_compared_is_not_called_alike(lacking, finding):
    log, design = arms_with(y=[0, 0, 0], cost=[0, 0, 1])
    log.loc[log["arm"] == lacking, "cost"] = np.nan
    assert scorecard(BOTH, log, design).sentences[-1] == f"On cost, {finding}."


def test_no_events_in_the_reference():
    (row,) = rows_of(scorecard(*two_by_two(30, 300, 0, 300), scale="ratio"))
    assert (row.effect, row.verdict) == ("∞", "Higher") and row.interval.endswith("× or more")


@pytest.mark.slow
def test_a_bandits_rows_are_those_of_effects():
    study = ["signed_up ~ page", "views ~ page"], *example("bandit")
    options = {"scale": "lift", "per": {"views": "visits"}}
    card = scorecard(*study, **options)
    effects = art.effects(*study, **options)
    rows = rows_of(card) + rows_of(card, 1)
    ends = [float(end.replace("−", "-").rstrip("%")) for row in rows for end in row.interval.split(" to ")]
    adjusted = 100 * effects.table[["adjusted_low", "adjusted_high"]].to_numpy().ravel()
    assert ends == pytest.approx(list(adjusted), abs=0.5)
    shared = [f"{100 * mean:.1f}%" for mean in effects.compared_means["reference_mean"][:2]]
    assert [row.reference_mean for row in rows_of(card)] == shared


@pytest.mark.slow
def test_very_many_levels_are_folded_but_never_the_winner():
    means = np.linspace(0, 0.5, 26)
    means[12] = 3
    costs = np.linspace(-2, 2, 26)
    card = scorecard(BOTH, *arms_with(50, y=means, cost=costs), n_resamples=99)
    for table in card.tables:
        (group,) = table.groups
        assert len(group.rows) <= 11 and len(group.rows) + len(group.folded) == 25
        assert "M" in [row.level for row in group.rows]


@pytest.mark.slow
def test_a_conjoint_has_no_winner_and_quotes_its_clearest_effects():
    log, design = example("immigration")
    card = scorecard("ChosenImmigrant ~ Education + Gender", log, design, n_resamples=99, checks="fatigue")
    assert card.headline.startswith("Of 7 comparisons with the reference")
    assert card.sentences[0].startswith("Education, College Degree against No Formal: a difference of +")
    assert [group.label for group in card.tables[0].groups] == ["Education", "Gender"]
    assert "highest" not in " ".join(card.sentences)
