"""AMCEs and marginal means, against statsmodels, closed forms and published values."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot

import artstat as art
from tests.inference.surveys import RESTRICTED, UNIFORM, Adaptive, Survey, frame

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
INTERVAL = ["estimate", "low", "high"]


def stacked(tasks):
    other = tasks.y_right if "y_left" in tasks else 1 - tasks.y
    left = tasks.assign(X=tasks.X_left, Z=tasks.Z_left, y=tasks.get("y_left", tasks.get("y")))
    return pd.concat([left, tasks.assign(X=tasks.X_right, Z=tasks.Z_right, y=other)]).dropna(subset="y")


def clustered(formula, profiles):
    return smf.ols(formula, profiles).fit(
        use_t=True, cov_type="cluster", cov_kwds={"groups": profiles.respondent}
    )


@pytest.mark.parametrize("rated", [False, True])
def test_a_uniform_design_gives_the_regression_clustered_by_respondent(rated):
    tasks = Survey(60, rated=rated).tasks(0)
    if rated:
        tasks.loc[::7, "y_right"] = tasks.loc[::11, "y_left"] = np.nan
    found, fit = (
        art.effects("y ~ all_attributes()", tasks, art.parse(UNIFORM)),
        clustered("y ~ C(X) + C(Z)", stacked(tasks)),
    )
    assert found.tidy().estimate.tolist() == pytest.approx(fit.params[1:].tolist())
    assert found.tidy().std_error.tolist() == pytest.approx(fit.bse[1:].tolist(), rel=0.02)  # those are HC1
    assert (found.cluster, found.notes == []) == ("respondent", not rated)
    means = art.means("y ~ X + Z", tasks, art.parse(UNIFORM), target="Z").tidy()
    assert means.estimate.tolist() == pytest.approx(stacked(tasks).groupby("Z").y.mean().tolist())


def test_survey_weights_give_the_weighted_regression_and_its_test_of_subgroups():
    tasks = Survey(400, rated=True).tasks(2)
    tasks = tasks.assign(w=1 + tasks.respondent % 5, g=tasks.respondent % 2)
    profiles = stacked(tasks)
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": profiles.respondent}}
    fit = smf.wls("y ~ C(X) + C(Z)", profiles, weights=profiles.w).fit(**errors)
    found = art.effects("y ~ X + Z", tasks, art.parse(UNIFORM), weights="w").tidy()
    assert found.estimate.tolist() == pytest.approx(fit.params[1:].tolist())
    assert found.std_error.tolist() == pytest.approx(fit.bse[1:].tolist(), rel=0.01)

    fit = smf.wls("y ~ C(X) * g", profiles, weights=profiles.w).fit(**errors)
    found = art.effects("y ~ X", tasks, art.parse(UNIFORM), weights="w", by="g")
    assert found.differences_pvalue == pytest.approx(
        fit.wald_test(np.eye(8)[-3:], scalar=True).pvalue, abs=0.02
    )


def test_an_attribute_with_clusters_of_its_own_leaves_the_others_theirs():
    tasks = Survey(30, rated=True).tasks(0)
    tasks = tasks.assign(Z_left=tasks.respondent % 4, Z_right=tasks.respondent % 3)
    design = art.parse(
        "respondent ~ Covariate()\nX ~ Paired([0, 1, 2, 3])\nZ ~ Paired([0, 1, 2, 3], cluster=respondent)"
    )
    both, alone = (
        art.means("y ~ X + Z", tasks, design),
        art.means("y ~ X + Z", tasks, design, target="X", cluster="respondent"),
    )
    assert both.cluster == "respondent" and np.allclose(both.tidy()[INTERVAL][:4], alone.tidy()[INTERVAL])


def test_a_choice_from_ratings_must_turn_over():
    tasks, design = Survey(30, rated=True).tasks(0), art.parse(UNIFORM)
    for outcome in ("I(y_left > 1)", "I(y_left > y_right)"):
        with pytest.raises(art.DataError, match="same for the right"):
            art.effects(f"{outcome} ~ X", tasks, design)
    untied = tasks[tasks.y_left != tasks.y_right].assign(won=lambda x: 1 * (x.y_left > x.y_right))
    computed = art.effects("I(y_left > y_right) ~ X", untied, design).tidy()
    assert computed.assign(outcome="won").equals(art.effects("won ~ X", untied, design).tidy())


def test_without_respondents_a_note_says_so():
    found = art.effects("y ~ X", Survey(20).tasks(0).drop(columns="respondent"), art.parse(UNIFORM))
    assert found.cluster is None and "name theirs in cluster=" in found.notes[0]


@pytest.mark.parametrize("group", ["respondent % 2", "task % 2", "Z"])
def test_differences_are_interactions(group):
    """The groups share no respondent, all of them, and even tasks. Only small-sample factors differ."""
    tasks = Survey(300, rated=True).tasks(1)
    tasks, by = (tasks, "Z") if group == "Z" else (tasks.assign(g=tasks.eval(group)), "g")
    profiles, design = stacked(tasks), art.parse(UNIFORM)
    fit = clustered(f"y ~ C(X) * C({by})", profiles)
    found = art.effects("y ~ X", tasks, design, by=by).differences
    names = [f"C(X)[T.{row.level}]:C({by})[T.{getattr(row, by)}]" for row in found.itertuples()]
    assert found.estimate.tolist() == pytest.approx(fit.params[names].tolist())
    assert found.std_error.tolist() == pytest.approx(fit.bse[names].tolist(), rel=0.015)
    assert found.pvalue.tolist() == pytest.approx(fit.pvalues[names].tolist(), abs=0.01)
    assert set(found.versus) == {"0"}
    gap, fit = (
        art.means("y ~ X", tasks, design, by=by).differences.iloc[0],
        clustered(f"y ~ C({by})", profiles[profiles.X == 0]),
    )
    assert [gap.estimate, gap.std_error] == pytest.approx([fit.params.iloc[1], fit.bse.iloc[1]], rel=0.015)


def test_a_bandits_subgroups_are_compared_too():
    design = art.parse('y ~ Outcome()\narm ~ Categorical(["A", "B"], thompson(y, by=arm, floor=0.5))')
    log = art.simulate(design, art.responses.bernoulli([0.4, 0.5]), 400, rng=0).assign(
        g=[0, 1] * 200, day=np.arange(400) // 4
    )
    for cluster in (None, "day"):
        found = art.effects("y ~ arm", log, design, by="g", cluster=cluster)
        gap = found.differences.iloc[0]
        assert gap.estimate == pytest.approx(np.diff(found.tidy().estimate)[0])
        assert gap.std_error**2 == pytest.approx([-1, 1] @ found.covariance.to_numpy() @ [-1, 1], rel=0.01)
        assert (found.covariance.iloc[0, 1] == 0) == (cluster is None)
        assert found.differences_pvalue == gap.pvalue
    assert art.effects("y ~ arm", log, design, by="g", anytime=True).differences is None


def every_profile_pair(weights):
    """Each pair of profiles (X, Z) in proportion to its probability, so that estimates are true values."""
    one = [profile for profile, weight in np.ndenumerate(weights) for _ in range(weight)]
    return np.array(list(itertools.product(one, one))).transpose(2, 1, 0)


def test_restricted_effects_average_over_the_profiles_that_allow_both_levels():
    x, z = every_profile_pair(np.array([[4, 4, 3, 3]] * 3 + [[0, 0, 3, 3]]))
    worth = np.random.default_rng(0).normal(size=(4, 4))
    tasks, design = frame(x, z, worth[x, z], 1), art.parse(RESTRICTED)
    found = art.effects("y ~ X + Z", tasks, design)
    of_x = [(worth[1] - worth[0]).mean(), (worth[2] - worth[0]).mean(), (worth[3] - worth[0])[2:].mean()]
    of_z = [(worth[:3, k] - worth[:3, 0]).mean() for k in (1, 2, 3)]
    assert found.tidy().estimate.tolist() == pytest.approx(of_x + of_z)
    assert found.methods == {"X": "weighting", "Z": "weighting"} and "could have had either" in found.estimand
    means = art.means("y ~ X + Z", tasks, design).tidy().estimate
    assert means.tolist() == pytest.approx(
        [*stacked(tasks).groupby("X").y.mean(), *stacked(tasks).groupby("Z").y.mean()]
    )


@pytest.mark.parametrize("weights", [[[1, 3, 1], [2, 1, 5], [1, 1, 2]], [[0, 3, 1], [2, 0, 5], [1, 1, 0]]])
def test_uneven_pairs_are_weighted_to_even_opponents(weights):
    x = np.array([pair for pair, weight in np.ndenumerate(weights) for _ in range(3 * weight)]).T
    worth, is_met = np.random.default_rng(1).normal(size=(3, 3)), np.array(weights) > 0
    given = (
        "y ~ X",
        frame(x, x, worth[x, x[::-1]] + [[5], [0]], 1),
        art.parse(f"X ~ Paired([0, 1, 2], {weights})"),
    )
    truth = (worth * is_met).sum(axis=1) / is_met.sum(axis=1) + 2.5
    assert art.means(*given).tidy().estimate.tolist() == pytest.approx(truth)
    assert art.effects(*given).tidy().estimate.tolist() == pytest.approx(truth[1:] - truth[0])
    assert art.effects(*given, anytime=True).tidy().estimate.tolist() == pytest.approx(truth[1:] - truth[0])


def test_drift_cancels_when_the_shares_adapt():
    """Ratings climb by 5 as the survey turns to level 1, which has no effect. A false alarm: 1 in 1,000."""
    design = art.parse("X ~ Paired([0, 1], each=[1, 1 + past.count() / 100])")
    tasks = art.simulate(design, lambda rows, rng: 0 * rows.t, 1500, rng=0)
    noise = np.random.default_rng(0).normal(size=(2, 1500)) + np.linspace(0, 5, 1500)
    tasks = tasks[["X_left", "X_right"]].assign(r_left=noise[0], r_right=noise[1])
    row = art.effects("r ~ X", tasks, design, confidence=0.999).tidy().iloc[0]
    assert (
        row.low
        < 0
        < row.high
        < art.effects("r ~ X", tasks, art.parse("X ~ Paired([0, 1])"), accept="fit").tidy().estimate[0]
    )


@pytest.mark.slow
def test_intervals_cover_under_the_papers_adaptive_design():
    """Of 12 surveys' 3 effects each, at most 5 surveys may miss any. A false alarm: under 1 in 200."""
    survey, misses = Adaptive(n=300, explore=0.3, main=1.2), 0
    for seed in range(12):
        tasks = survey.tasks(seed)
        found, truth = (
            art.effects("y ~ X + Z", tasks, art.parse(survey.design), target="X"),
            survey.means(tasks),
        )
        misses += not (
            (found.tidy().low < truth[1:] - truth[0]) & (truth[1:] - truth[0] < found.tidy().high)
        ).all()
    assert misses <= 5 and found.tidy().high.mean() < 0
    assert any("as this survey showed them" in note for note in found.notes)


@pytest.mark.slow
def test_the_published_immigration_effects(real_data):
    """cjoint 2.1.3's. It fits every cell of the restricted attributes, so the third decimal can differ."""
    profiles = pd.read_csv(real_data / "immigration.csv.gz").fillna({"JobExperience": "None"})
    roles = {"respondent": "CaseID", "task": "contest_no", "profile": "profile", "choice": "ChosenImmigrant"}
    references = {
        "Education": "No Formal",
        "Job": "Janitor",
        "CountryOfOrigin": "India",
        "PriorEntry": "Never",
    }
    given = art.read_conjoint(profiles, **roles), art.example("immigration")
    found = art.effects("ChosenImmigrant ~ all_attributes() + JobExperience", *given, reference=references)
    table = found.tidy().set_index("level")
    published = {
        "Male": (-0.026023, 0.008040),
        "4th Grade": (0.033069, 0.015010),
        "Two-Year College": (0.148821, 0.017369),
        "Graduate Degree": (0.176068, 0.016749),
        "Nurse": (0.084737, 0.016451),
        "Doctor": (0.157302, 0.028800),
        "Financial Analyst": (0.063935, 0.029773),
        "Germany": (0.047161, 0.016671),
        "Iraq": (-0.112661, 0.020363),
        "Seek Better Job": (-0.038319, 0.008978),
        "Escape Persecution": (0.055634, 0.016908),
        "Once w/o Authorization": (-0.110084, 0.013072),
    }
    table, (estimates, errors) = table.loc[list(published)], np.transpose(list(published.values()))
    assert table.estimate.to_numpy() == pytest.approx(estimates, abs=0.002)
    assert table.std_error.to_numpy() == pytest.approx(errors, rel=0.015)


def test_what_comes_after_the_profiles_is_refused():
    tasks = Survey(20, rated=True).tasks(0).assign(frame=[0, 1] * 50)
    with pytest.raises(art.DataError, match="comes after"):
        art.effects("y ~ X", tasks, art.parse(UNIFORM), by="y_left")
    with pytest.raises(art.DataError, match="'y' comes after"):
        art.effects("frame ~ X + y", tasks, art.conjoint_design(tasks, outcome=["frame", "y"]))
    design = art.parse(UNIFORM + "\nframe ~ Bernoulli(0.5)")
    assert set(art.effects("y ~ X + frame", tasks, design).methods) == {"X"}
    with pytest.raises(art.DesignError, match="name it in by="):
        art.effects("y ~ X + frame", tasks, design, target="frame")


def test_the_figure_and_the_result():
    long = "$5 or $10, in a label that is much too long for one line"
    tasks = (
        Survey(40).tasks(0).assign(g=["a", "b"] * 100).replace({"X_left": {3: long}, "X_right": {3: long}})
    )
    design = art.parse(f'X ~ Paired([0, 1, 2, "{long}"])\nZ ~ Paired([0, 1, 2, 3])')
    found = pickle.loads(pickle.dumps(art.effects("y ~ X + Z", tasks, design, by="g", reference={"Z": 2})))
    assert "Differences between subgroups" in found.summary() and len(found.to_dict()["differences"]) == 6
    first = found.plot()
    first.figure.canvas.draw()
    labels = first.get_yticklabels()
    assert [x.get_text() for x in labels][5:] == ["Z", "2 (reference)", "0", "1", "3"]
    boxes = [x.get_window_extent() for x in labels]
    assert min(x.x0 for x in boxes) >= 0 and all(a.y0 >= b.y1 for a, b in itertools.pairwise(boxes))
    for panel, (name, part) in zip(first.figure.axes, found.tidy().groupby("g"), strict=True):
        assert panel.get_title() == f"g: {name}" and panel.get_xlim() == first.get_xlim()
        assert list(panel.lines[0].get_xdata()) == part.estimate.tolist()
        assert list(panel.lines[0].get_ydata()) == list(first.get_yticks()[[2, 3, 4, 7, 8, 9]])
    with pytest.raises(art.ArtError, match="2 panels"):
        found.plot(first)
    pyplot.close("all")
