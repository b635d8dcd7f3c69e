"""Effects and means under designs that adapt. Each check of coverage has false alarms of 0.001 at 95%."""

import pickle
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import artstat as art
from artstat.estimation.weights import Timeline
from tests.inference.bandits import LOGGED, Bandit

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
BATCHES = art.parse('wave ~ Batch()\narm ~ Categorical(["A", "B"], Logged())')


def assert_covers(tables, truth):
    table = pd.concat(tables)
    truth = np.resize(truth, len(table))
    misses = ((table.low > truth) | (table.high < truth)).groupby(table.index).agg(["sum", "size"])
    assert (stats.binom.sf(misses["sum"] - 1, misses["size"], 0.05) > 0.001 / len(misses)).all(), misses
    return table


def test_one_large_batch_gives_the_score_interval_and_for_other_outcomes_welchs():
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"wave": 0, "arm": ["A"] * 3000 + ["B"] * 1000})
    log = log.assign(
        won=rng.random(4000) < 0.2 + 0.2 * (log.arm == "B"), y=rng.normal(0, 1 + 2 * (log.arm == "B"))
    )
    (row,), (a, b) = art.effects("y ~ arm", log, BATCHES).tidy().itertuples(), (log[:3000], log[3000:])
    welch = stats.ttest_ind(b.y, a.y, equal_var=False)
    assert [row.low, row.high] == pytest.approx(list(welch.confidence_interval()), abs=0.001)
    (row,) = art.effects("won ~ arm", log, BATCHES).tidy().itertuples()

    def score(d):
        def minus_log_likelihood(p):
            return -stats.binom.logpmf([a.won.sum(), b.won.sum()], [3000, 1000], [p, p + d]).sum()

        p = optimize.minimize_scalar(minus_log_likelihood, bounds=(0.01, 0.5)).x
        return (b.won.mean() - a.won.mean() - d) / np.sqrt(p * (1 - p) / 3000 + (p + d) * (1 - p - d) / 1000)

    assert [score(row.low), score(row.high)] == pytest.approx([1.96, -1.96], abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bandit", "weights", "runs"),
    [
        (Bandit(n=600, batch=100, drift=0.4), None, 100),
        (Bandit(n=600, batch=100, drift=0.4, floor=0.15, quota=True), "Logged()", 100),
        (Bandit((0.5, 0, 0.3), 200, 10, drift=4, floor=0.3, spreads=(1, 1, 1), delay=15), LOGGED, 100),
    ],
)
def test_effects_cover_under_drift(bandit, weights, runs):
    logs, design = [bandit.log(seed, weights == LOGGED) for seed in range(runs)], bandit.design(weights)
    found = [art.effects("y ~ arm", log, design) for log in logs]
    table = assert_covers([x.tidy() for x in found], np.array(bandit.means[1:]) - bandit.means[0])
    assert ((table.pvalue <= 0.05) == ((table.low > 0) | (table.high < 0))).all()
    assert sum("ABC"[np.argmax(bandit.means)] not in x.best for x in found) <= 13
    assert sum("B" not in x.best for x in found) >= 5

    # The means refer to times of their own choosing, but all to the same ones.
    gaps = [np.diff(art.means("y ~ arm", log, design).tidy().estimate) for log in logs[:40]]
    errors = stats.sem(gaps)
    assert np.abs((np.mean(gaps, axis=0) - np.diff(bandit.means)) / errors).max() < 4


@pytest.mark.slow
def test_means_cover_without_drift():
    bandit = Bandit(n=600, batch=100, floor=0.15)
    design = bandit.design("Logged()")
    assert_covers(
        [art.means("y ~ arm", bandit.log(seed), design).tidy() for seed in range(100)], bandit.means
    )


def batches(seed, count, arms, outcome):
    rng = np.random.default_rng(seed)
    log = pd.DataFrame({"wave": np.repeat(range(count), len(arms))})
    log["arm"] = rng.permuted(np.tile(list(arms), (count, 1)), axis=1).ravel()
    return log.assign(y=outcome(log, (log.arm == "B").to_numpy(), rng))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "arms", "outcome", "truth", "runs"),
    [
        (10, "A" * 45 + "B" * 5, lambda log, b, rng: rng.normal(b, 1 + 3 * b), 1, 150),
        (100, "AABB", lambda log, b, rng: rng.normal(log.wave + b), 1, 150),
        (5, "A" * 400 + "B" * 10, lambda log, b, rng: rng.random(len(b)) < 0.02, 0, 100),
        (
            5,
            "A" * 400 + "B" * 10,
            lambda log, b, rng: rng.poisson(30, len(b)) * (rng.random(len(b)) < 0.02),
            0,
            100,
        ),
        (2, "A" * 200 + "B" * 5, lambda log, b, rng: rng.random(len(b)) < 0.02 + 0.15 * b, 0.15, 150),
    ],
    ids=["unequal spreads", "batches of four", "rare events", "rare purchases", "a rare level with no event"],
)
def test_the_variances_traps(count, arms, outcome, truth, runs):
    assert_covers(
        [art.effects("y ~ arm", batches(seed, count, arms, outcome), BATCHES).tidy() for seed in range(runs)],
        truth,
    )


@pytest.mark.slow
def test_clusters_are_summed_before_squaring():
    """Each person has an effect of their own."""

    def log(seed):
        person = np.tile(range(30), 20)
        return batches(
            seed, 4, "AB" * 75, lambda log, b, rng: rng.normal(b * rng.normal(0, 2, 30)[person])
        ).assign(person=person)

    assert_covers(
        [art.effects("y ~ arm", log(seed), BATCHES, cluster="person").tidy() for seed in range(100)], 0
    )
    with pytest.raises(AssertionError):
        assert_covers([art.effects("y ~ arm", log(seed), BATCHES).tidy() for seed in range(30)], 0)


@pytest.mark.slow
@pytest.mark.parametrize("batch", [1, 50])
@pytest.mark.parametrize("rule", [None, LOGGED, 'Logged("prob")'])
def test_weights_read_no_later_row(batch, rule, monkeypatch):
    """Two logs agree in their first 150 rows. After those, one of them starves B."""
    bandit = Bandit(n=300, batch=batch, floor=0.5)
    starving = replace(bandit, floor=0.01, means=(0.9, 0.0, 0.9))
    log = bandit.log(0, probabilities=True)
    other = pd.concat([log[:150], starving.log(1, probabilities=True)[150:]])
    seen = []
    weights = Timeline.weights
    monkeypatch.setattr(Timeline, "weights", lambda *given: seen.append(weights(*given)) or seen[-1])
    firsts = []
    for data in (log, other):
        seen.clear()
        art.effects("y ~ arm", data, bandit.design(rule), accept="fit")
        firsts.append(seen[0][0])
    early = 150 if batch == 1 else 9  # a batch has a line for each of its three levels
    assert firsts[0][:early].tolist() == pytest.approx(firsts[1][:early].tolist())
    assert firsts[0][-1] != pytest.approx(firsts[1][-1])


@pytest.mark.slow
@pytest.mark.parametrize("batch", [5, 200])
def test_covariates_narrow_the_interval_and_subgroups_have_their_own_effects(batch):
    bandit, plain, adjusted = Bandit(n=400, batch=batch, floor=0.6), [], []
    for seed in range(40):
        log, rng = bandit.log(seed, probabilities=True), np.random.default_rng(seed)
        log = log.assign(age=rng.normal(50, 10, 400), site=rng.choice(["n", "s"], 400))
        log["score"] = rng.normal(0.5 * log.age + 2 * (log.arm == "B") * (log.site == "s"))
        for formula, tables in (("score ~ arm", plain), ("score ~ arm + age", adjusted)):
            tables.append(art.effects(formula, log, bandit.design(LOGGED), by="site").tidy())
    widths = [(x.high - x.low).median() for x in (assert_covers(y, [0, 0, 2, 0]) for y in (plain, adjusted))]
    assert widths[1] < 0.5 * widths[0]


@pytest.mark.slow
def test_probabilities_that_follow_a_covariate_remove_its_confounding():
    design = art.parse("p ~ Covariate()\nx ~ Bernoulli(p)")

    def table(seed):
        p, u, noise = np.random.default_rng(seed).uniform([[0.1], [0], [0]], [[0.9], [1], [1]], (3, 400))
        return art.effects("y ~ x", {"p": p, "x": u < p, "y": 3 * p + noise + (u < p)}, design).tidy()

    assert (lambda x: x.high - x.low)(assert_covers(map(table, range(100)), 1)).max() < 0.6


def test_rows_that_have_no_outcome_yet_cost_no_weight():
    bandit = Bandit(n=600, batch=100, floor=1)
    log, shorter = bandit.log(0), Bandit(n=300, batch=100, floor=1)
    waiting = art.effects("y ~ arm", log.assign(y=log.y[:300]), bandit.design())
    assert "300 of the rows have no outcome" in waiting.notes[0]
    expected = art.effects("y ~ arm", log[:300], shorter.design()).tidy()
    assert waiting.tidy().high.tolist() == pytest.approx(expected.high.tolist(), abs=0.005)


def test_too_few_rows_are_said_to_be():
    log = {"wave": [0] * 42, "arm": ["A"] * 40 + ["B"] * 2, "y": np.arange(42) % 5, "won": np.arange(42) % 2}
    alone = log | {"y": [*log["y"][:41], np.nan]}
    with pytest.warns(art.ArtWarning, match="interval for 'B' is unbounded"):
        result = art.effects("y ~ arm", alone, BATCHES)
    assert result.to_dict()["tidy"][0]["low"] == "-inf" and np.isfinite(result.plot().get_xlim()).all()
    assert np.isfinite(art.means("y ~ arm", alone, BATCHES).tidy().low[0])
    (rate,) = art.effects("won ~ arm", log, BATCHES).tidy().itertuples()
    assert -1 <= rate.low < -0.4 and 0.4 < rate.high <= 1
    plt.close("all")


@pytest.mark.parametrize("function", [art.effects, art.means])
@pytest.mark.parametrize("value", [0, 1, 2.5])
def test_a_constant_outcome_shows_no_difference(function, value):
    for design in (BATCHES, art.parse('arm ~ Categorical(["A", "B"])')):
        result = function("y ~ arm", {"wave": [0] * 40, "arm": list("AB") * 20, "y": [value] * 40}, design)
        assert result.best == ["A", "B"]
        assert result.tidy().estimate.tolist() == pytest.approx(
            [0] if function is art.effects else [value] * 2
        )


def test_the_result():
    bandit = Bandit(n=300, batch=100, floor=0.9)
    log = bandit.log(0).assign(site=["$5", "$10"] * 150)
    effects, means = (
        art.effects("y ~ arm", log, bandit.design()),
        art.means("y ~ arm", log, bandit.design(), by=["site", "wave"]),
    )
    interval = ["estimate", "std_error", "low", "high"]
    adjusted = ["adjusted_low", "adjusted_high", "rows"]
    tests = ["pvalue", "adjusted_pvalue"]
    assert list(effects.tidy()) == ["outcome", "target", "level", "reference", *interval, *tests, *adjusted]
    assert list(means.tidy()) == ["outcome", "site", "wave", "target", "level", *interval, *adjusted]
    assert "over all rows" in effects.estimand and "more weight on the times" in effects.estimand
    assert "rows of its subgroup" in means.estimand and effects.estimand in " ".join(
        effects.summary().split()
    )
    assert list(means.best)[:2] == [("$10", 0), ("$10", 1)] and "$10, 0" in means.to_dict()["best"]
    for result in (effects, means):
        assert result.guarantee == "large-sample" and "large-sample" in result.summary()
        assert pickle.loads(pickle.dumps(result)).summary() == result.summary()
        assert len(result.plot().get_yticks()) == len(result.tidy())
    swapped = art.effects("y ~ arm", log, bandit.design(), reference="B").tidy()
    assert [swapped.low[0], swapped.pvalue[0]] == [-effects.tidy().high[0], effects.tidy().pvalue[0]]
    plt.close("all")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ arm", {"reference": "D"}, "'D' is not a level of arm"),
        ("y ~ arm", {"reference": {"z": 1}}, "reference names 'z'"),
        ("y ~ arm", {"by": "arm"}, "is a target or adapts"),
        ("y ~ arm", {"by": "Y"}, "comes after the assignment"),
        ("y ~ arm", {"by": "z"}, "comes after the assignment"),
        ("y ~ arm", {"by": "sight"}, "no column 'sight'.*Did you mean 'site'"),
        ("y ~ arm", {"by": "id"}, "300 subgroups"),
        ("y ~ arm", {"subset": "y > 0"}, "taking a subset by it would bias"),
        ("y ~ arm", {"subset": "z == 1"}, "taking a subset by it would bias"),
        ("y ~ arm", {"subset": "arm != 'C'"}, "reads the target"),
        ("y ~ arm", {"by": 3}, "takes the name of a column"),
        ("y ~ arm", {"cluster": "site"}, "has one value"),
        ("y ~ arm", {"confidence": 95}, "between 0 and 1"),
        ("y ~ arm", {"correction": "sidak"}, "correction must be one of"),
        ("y ~ arm + z", {"target": "arm"}, "'z' comes after the assignment of 'arm'"),
        ("y ~ I(arm == 'A')", {}, "Write the plain name"),
        ("I(y / prob) ~ arm", {}, "holds propensities"),
        ("y ~ dose", {}, "continuous"),
    ],
)
def test_what_is_refused(formula, options, message):
    bandit = Bandit(n=300, batch=100, floor=0.3)
    design = art.parse(f'{bandit.design()}z ~ Bernoulli(0.4 + 0.2 * (arm == "A"))\ndose ~ Normal(0, 1)')
    log = bandit.log(0, probabilities=True).assign(z=[0, 1] * 150, dose=0.0, site="n", id=range(300))
    with pytest.raises(art.ArtError, match=message):
        art.effects(formula, log, design, **options)
