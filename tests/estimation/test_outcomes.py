"""Several outcomes in one call."""

import json

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import artstat as art

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
DESIGN = art.parse('arm ~ Categorical(["A", "B", "C"])')
FORMULAS = ["sold ~ arm", "spent ~ arm + age", "delay ~ arm"]
OPTIONS = {"scale": {"sold": "lift"}, "better": {"delay": "lower"}}


@pytest.fixture(scope="module")
def log():
    rng = np.random.default_rng(0)
    n = 3000
    arm = rng.integers(3, size=n)
    age = rng.normal(size=n)
    keenness = rng.normal(size=n)
    sold = 1 * (keenness + 0.4 * (arm == 1) > 0.5)
    spent = 10 + age + keenness + rng.normal(size=n)
    delay = np.where(rng.random(n) < 0.2, np.nan, 5 + 0.5 * arm - keenness)
    columns = {"age": age, "sold": sold, "spent": spent, "delay": delay, "old": age > 0}
    return pd.DataFrame({"arm": np.array(list("ABC"))[arm], **columns})


def test_each_outcome_has_its_own_rows_and_all_are_adjusted_together(log):
    found = art.effects(FORMULAS, log, DESIGN, **OPTIONS)
    scales = ["lift", "difference", "difference"]
    for confidence, ends in ((0.95, ["low", "high"]), (1 - 0.05 / 6, ["adjusted_low", "adjusted_high"])):
        each = zip(FORMULAS, scales, strict=True)
        alone = pd.concat(art.effects(x, log, DESIGN, scale=y, confidence=confidence).table for x, y in each)
        assert found.table[ends].to_numpy() == pytest.approx(alone[["low", "high"]].to_numpy())
    assert list(found.table.outcome) == list(alone.outcome) == ["sold"] * 2 + ["spent"] * 2 + ["delay"] * 2
    assert list(found.table.adjusted_pvalue) == pytest.approx(multipletests(alone.pvalue, method="holm")[1])
    assert found.best == {"sold": ["B"], "spent": ["A", "B", "C"], "delay": ["A"]}
    assert list(found.outcomes.rows) == [3000, 3000, log.delay.count()]
    assert "delay: " in found.notes[0] and "for delay the lowest" in " ".join(found.summary().split())


@pytest.mark.parametrize("by", [None, "old"])
@pytest.mark.parametrize("clustered", [False, True])
def test_the_covariance_spans_outcomes_that_lack_different_rows(log, by, clustered):
    log = log.assign(person=np.arange(len(log)) // (3 if clustered else 1))
    cluster = "person" if clustered else None
    found = art.means([f"{y} ~ arm" for y in ("sold", "spent", "delay")], log, DESIGN, by=by, cluster=cluster)
    influences = []
    for row in found.table.itertuples():
        values = log[row.outcome].where((log.arm == row.level) & (by is None or log.old == row.old))
        influences.append(((values - values.mean()) / values.count()).groupby(log.person).sum())
    expected = np.array(influences) @ np.transpose(influences)
    errors = np.sqrt(expected.diagonal())
    assert found.covariance.to_numpy() / errors / errors[:, None] == pytest.approx(
        expected / errors / errors[:, None], abs=0.01
    )


def test_the_joint_test_sees_what_no_outcome_shows_alone():
    rng = np.random.default_rng(1)
    arm = np.arange(400) % 2
    shared = rng.normal(size=200).repeat(2)
    log = {"arm": arm, "u": shared + rng.normal(0.05 * arm, 0.05), "v": shared + rng.normal(0, 0.05, 400)}
    found = art.effects(
        ["u ~ arm", "v ~ arm"], log, art.parse("arm ~ Quota([0, 1])"), accept=["fit", "order"]
    )
    assert found.table.pvalue.min() > 0.3 and found.pvalue < 1e-6


def test_a_margin_is_judged_by_the_adjusted_interval_in_the_good_direction(log):
    plain = art.effects(FORMULAS, log, DESIGN, **OPTIONS).table.set_index(["outcome", "level"])
    delay = plain.loc["delay", "B"]
    sold = plain.loc["sold", "C"]
    for slack, expected in ((1e-6, True), (-1e-6, False)):
        margin = {"delay": delay.adjusted_high + slack, "sold": slack - sold.adjusted_low}
        found = art.effects(FORMULAS, log, DESIGN, **OPTIONS, margin=margin)
        verdicts = [row["non_inferior"] for row in json.loads(json.dumps(found.to_dict()))["tidy"]]
        assert verdicts == [True, expected, None, None, expected, False]
    assert found.outcomes.limit[2] == margin["delay"] and "is below" in " ".join(found.summary().split())


def test_lower_is_better_among_very_many_levels():
    rng = np.random.default_rng(2)
    arm = rng.integers(40, size=4000)
    log = {"arm": arm, "y": rng.normal(-3.0 * (arm == 31))}
    found = art.means("y ~ arm", log, art.parse(f"arm ~ Categorical({list(range(40))})"), better="lower")
    assert found.best == [31] and "lowest mean: 31" in found.summary()


def test_an_outcome_goes_by_its_column_or_its_left_side(log):
    formulas = ['Q("time to load") ~ arm', "I(spent > 10) ~ arm"]
    scale = {"time to load": "ratio", "I(spent>10)": "odds ratio"}
    found = art.effects(
        formulas, log.rename(columns={"spent": "time to load"}).join(log.spent), DESIGN, scale=scale
    )
    assert list(found.table.scale) == ["ratio", "ratio", "odds_ratio", "odds_ratio"]
    assert list(found.covariance.index[:2]) == ["time to load, B", "time to load, C"]


def test_each_outcome_has_a_panel_with_its_own_lines(log):
    found = art.effects(FORMULAS, log, DESIGN, scale={"sold": "ratio"}, margin={"spent": 0.25})
    panels = found.plot().figure.axes
    labels = [panel.get_xlabel().partition(",")[0] for panel in panels]
    assert labels == ["ratio of sold", "effect on spent", "effect on delay"]
    upright = [[x.get_xdata()[0] for x in panel.lines if x.get_linestyle() != "None"] for panel in panels]
    assert upright == [[1], [0, -0.25], [0]]
    with pytest.raises(art.ArtError, match="3 panels"):
        found.plot(panels[0])


@pytest.mark.parametrize(
    ("formulas", "options", "message"),
    [
        ([], {}, "empty"),
        (["sold ~ arm", "sold ~ arm + age"], {}, "Several formulas have the outcome 'sold'"),
        (["sold ~ arm", "spent ~ arm + sold"], {}, "'sold' is one of the outcomes"),
        (["sold ~ arm", "spent ~ arm"], {"weights": "spent"}, "'spent'"),
        (FORMULAS, {"better": {"delays": "lower"}}, "Did you mean 'delay'"),
        (FORMULAS, {"scale": ["lift", "ratio", "lift"]}, "a dict by outcome"),
        (FORMULAS, {"scale": "odds_ratio"}, "'spent' has no odds"),
    ],
)
def test_bad_input_is_named(log, formulas, options, message):
    with pytest.raises(art.ArtError, match=message):
        art.effects(formulas, log, DESIGN, **options)
