"""Logged propensities fit the observed assignment alone, so a statistic may read only those of each copy."""

import numpy as np
import pandas as pd
import pytest

import artstat as art

URN = art.parse('y ~ Outcome()\narm ~ Categorical(["A", "B"], weights=1 + past.sum(y, by=arm))')


def run(formula, data, design=URN, **options):
    options = {"statistic": "f", "method": "natural", "n_resamples": 19, "rng": 1} | options
    return art.randomization_test(formula, data, design, **options)


def columns_shown(data, design=URN, formula="y ~ arm", **options):
    shown = set()
    run(formula, data, design, statistic=lambda frame: shown.update(frame) or 0, **options)
    return shown


@pytest.fixture(scope="module")
def log():
    log = art.simulate(URN, lambda rows, rng: rng.random(len(rows)) < 0.6, 40, rng=0)
    balls = pd.DataFrame({arm: 1 + (log.y * (log.arm == arm)).cumsum().shift(fill_value=0) for arm in "AB"})
    chance = balls.A.where(log.arm == "A", balls.B) / (balls.A + balls.B)
    return log.assign(prob=chance.round(2), weight=1 / chance, score=np.linspace(0.1, 0.9, 40))


@pytest.mark.parametrize("formula", ["y ~ arm + prob", "I(y / prob) ~ arm", "y ~ arm:Weight"])
def test_a_formula_that_reads_them_is_refused(log, formula):
    with pytest.raises(art.DataError, match=r"'(prob|Weight)' holds propensities.*would be wrong"):
        run(formula, log)


@pytest.mark.parametrize(
    "statistic",
    [lambda d: (d.y / d.prob)[d.arm == "A"].sum(), lambda d: (d.y * d["weight"])[d.arm == "A"].sum()],
)
def test_a_function_that_reads_them_is_told_why_it_cannot(log, statistic):
    with pytest.raises(art.DataError, match=r"can't read '(prob|weight)'"):
        run("y ~ arm", log, statistic=statistic)


def test_other_columns_are_shown_and_other_errors_pass(log):
    assert columns_shown(log) == {"y", "arm", "score"}
    assert columns_shown(log.assign(prob=log.prob.mask(log.index < 5))) == {"y", "arm", "score"}
    assert run("y ~ arm + score", log).statistic > 0
    with pytest.raises(KeyError, match="absent"):
        run("y ~ arm", log, statistic=lambda d: d["absent"].sum())


def test_an_experiments_own_column_is_each_copys_when_noise_hides_its_values(tmp_path):
    design = art.parse(
        'y ~ Outcome()\nw ~ Batch(size=5)\narm ~ Categorical(["A", "B"], weights=thompson(y, arm, draws=9))'
    )
    trial = art.Experiment(tmp_path / "trial.db", design, rng=1)
    for unit in range(20):
        trial.record(unit, y=trial.assign(unit)["arm"] == "A")
    seen = []
    run("y ~ arm", trial.data(), design, statistic=lambda frame: seen.append(frame.arm_propensity) or 0)
    assert len({tuple(column) for column in seen}) > 10
    assert all(column.between(0, 1).all() for column in seen)


def test_propensities_that_the_target_cannot_change_stay():
    design = art.parse("p ~ Covariate()\nz ~ Bernoulli(p)\nx ~ Bernoulli(0.5)")
    covariates = {"p": np.linspace(0.1, 0.9, 30)}
    log = art.simulate(design, lambda rows, rng: rng.normal(size=len(rows)), 30, covariates=covariates, rng=0)
    log["chance"] = log.p.where(log.z == 1, 1 - log.p)
    assert {"p", "chance"} <= columns_shown(log, design, "y ~ x")
    assert set(log) - columns_shown(log, design, "y ~ z") == {"chance"}


def test_offer_westort(real_data):
    log = pd.read_csv(real_data / "offer_westort.csv").query("topic == 'Minimum wage'")
    assert set(log) - columns_shown(log, art.example("offer_westort")) == {"prob"}


def test_a_statistic_that_ignores_the_copies_is_noted(log):
    stale = run("y ~ arm", log, statistic=lambda d: d.y.mean())
    assert stale.pvalue == 1 and "Every copy has the same statistic" in stale.notes[0]
    assert run("y ~ arm", log).notes == []


BANDIT = art.parse("y ~ Outcome()\nwave ~ Batch(size=20)\narm ~ Categorical([0, 1, 2], thompson(y, arm))")


def estimated_log(seed, draws):
    """Its probabilities were estimated from `draws` draws, once a batch."""
    rng, wins, losses, batches = np.random.default_rng(seed), np.ones(3), np.ones(3), []
    for _ in range(10):
        shares = np.bincount(rng.beta(wins, losses, (draws, 3)).argmax(axis=1), minlength=3) / draws
        arm, y = rng.choice(3, 20, p=shares), rng.random(20) < 0.5
        wins, losses = wins + np.bincount(arm, y, 3), losses + np.bincount(arm, ~y, 3)
        batches.append(pd.DataFrame({"arm": arm, "y": y, "own": shares[arm], "second": shares[1]}))
    return pd.concat(batches, ignore_index=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
@pytest.mark.parametrize("draws", [200, 1000, 100_000])
@pytest.mark.parametrize("seed", range(4))
def test_estimates_of_any_levels_probability_are_withheld_in_any_usual_form(seed, draws):
    log, rng = estimated_log(seed, draws), np.random.default_rng(seed)
    log = log.assign(
        percent=(100 * log.second).round(),
        others=1 - log.second,
        clipped=log.second.clip(0.05, 0.95),
        weight=(1 / log.own) / (1 / log.own).mean(),
        signed=np.where(log.arm == 1, 1, -1) / log.own,
        in_one_arm=(log.arm == log.arm.mode()[0]) / log.own,
        logged=np.log(log.own),
    )
    harmless = {
        "id": np.arange(1, 201),
        "elapsed": np.linspace(0, 1, 200),
        "day": np.arange(200) // 20 + 1,
        "age": rng.integers(20, 70, 200),
        "share": rng.beta(2, 4, 200),
    }
    assert columns_shown(log.assign(**harmless), BANDIT) == {"arm", "y", "wave", *harmless}


@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
def test_a_levels_probability_stays_if_it_follows_a_covariate_alone_or_is_declared(log):
    design, p = art.parse("age ~ Covariate()\nw ~ Bernoulli(age / 100)"), np.linspace(0.1, 0.9, 40)
    scored = pd.DataFrame({"age": 100 * p, "w": np.arange(40) % 3 > 0, "y": p, "score": p})
    assert "score" in columns_shown(scored, design, "y ~ w")
    assert "prob" in columns_shown(log, art.parse(f"prob ~ Covariate()\n{URN}"))


def test_a_strong_effect_under_uneven_shares_is_no_propensity():
    y = np.tile([2, 2, 1], 20) + np.random.default_rng(0).normal(0, 0.05, 60)
    design = art.parse('arm ~ Quota(["A", "B"], [2, 1])')
    assert run("np.log(y) ~ arm", {"arm": list("AAB") * 20, "y": y}, design).pvalue == 0.05


def test_a_recomputed_column_excuses_no_other_weight(log):
    assert run("y ~ arm + prob", log, propensity="prob").statistic > 0
    with pytest.raises(art.DataError, match="'weight' holds propensities"):
        run("y ~ arm + prob + weight", log, propensity="prob")
    with pytest.raises(art.DataError, match="'weighted' was divided by the probability"):
        run("weighted ~ arm + prob", log.assign(weighted=log.y * log.weight), propensity="prob")
