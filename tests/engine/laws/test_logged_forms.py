"""The logs that platforms write: all levels but one, only the own level, and clusters."""

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.compiler.design import graph_of
from artstat.data.matching import read_log

TEST = {"method": "stagewise", "rng": 0}
EVERY = 'Logged({0: "p0", 1: "p1"})'
REST = 'Logged({1: "p1"})'
OWN = 'Logged("prob")'


def design(weights, levels=2, head=""):
    return art.parse(f"{head}\narm ~ Categorical({list(range(levels))}, {weights})")


def contextual(n, levels=2, seed=0):
    """The chances follow a covariate, which moves the outcome too."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    weights = np.exp(np.outer(x + 0.1, np.arange(levels)))
    chances = weights / weights.sum(axis=1, keepdims=True)
    arm = (rng.random((n, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    log = pd.DataFrame(chances).add_prefix("p")
    return log.assign(arm=arm, prob=chances[np.arange(n), arm], x=x, y=x + rng.normal(size=n))


def clustered(seed, later="different", users=60):
    """Each user has three rows, far apart."""
    first = contextual(users, seed=seed).assign(user=range(users))
    rest = pd.concat([first, first])
    columns = ["p0", "p1", "prob"]
    rest[columns] = {"repeated": rest[columns], "empty": np.nan, "different": 0.0}[later]
    return pd.concat([first, rest], ignore_index=True)


@pytest.mark.parametrize("weights", [REST, 'Logged({0: "p0"})', OWN])
def test_one_column_of_two_levels_is_as_good_as_both(weights):
    log = contextual(150)

    def answers(design):
        interval = art.confidence_interval("y ~ arm", log, design, level=1, reference=0, **TEST)
        test = art.randomization_test("y ~ arm + x", log, design, **TEST)
        return [test.pvalue, interval.low, interval.high, art.audit(log, design, rng=0).pvalue]

    assert answers(design(weights)) == pytest.approx(answers(design(EVERY)))
    assert art.propensities(log, design(weights)).to_numpy() == pytest.approx(log[["p0", "p1"]].to_numpy())


def test_the_level_left_out_gets_the_rest():
    log = contextual(30, 3)
    three = design('Logged({2: "p2", 0: "p0"})', 3)
    assert art.propensities(log, three).to_numpy() == pytest.approx(log[["p0", "p1", "p2"]].to_numpy())
    with pytest.raises(art.DataError, match=r"sum to 1\.2"):
        art.propensities(log.assign(p0=0.6, p2=0.6, arm=0), three)
    with pytest.raises(art.DataError, match="probability is zero"):
        art.propensities(log.assign(p0=0.7, p2=0.3, arm=1), three)


@pytest.mark.parametrize(
    ("weights", "fix"),
    [('Logged("p1")', "{1: 'p1'}"), ('Logged({0: "p1"})', "{1: 'p1'}"), ('Logged({1: "prob"})', "'prob'")],
)
def test_a_column_that_is_read_the_wrong_way_is_refused(weights, fix):
    with pytest.raises(art.DataError, match="don't fit") as refusal:
        art.propensities(contextual(1000), design(weights))
    assert f"Write Logged({fix})" in str(refusal.value)


@pytest.mark.parametrize("head", ["", "prob ~ Covariate()"])
def test_the_own_probability_is_no_covariate(head):
    log = contextual(100)
    for formula in ("y ~ arm + prob", "I(y / prob) ~ arm"):
        with pytest.raises(art.DesignError, match="no covariate"):
            art.randomization_test(formula, log, design(OWN, head=head), **TEST)
    with pytest.raises(art.ArtError, match="prob"):
        art.randomization_test("y ~ arm", log, design(OWN, head=head), subset="prob > 0.3", **TEST)


@pytest.mark.parametrize("levels", [2, 3])
def test_a_weight_from_the_own_probability_is_found(levels):
    log = contextual(100, levels).eval("weight = 1 / prob")
    with pytest.raises(art.DataError, match="'weight' holds propensities"):
        art.effects("y ~ arm + x + weight", log, design(OWN, levels))


def test_with_more_levels_only_the_own_is_known():
    frame = contextual(30, 3)
    log = read_log(frame, graph_of(design(OWN, 3)).blueprint)
    law = graph_of(design(OWN, 3)).rules["arm"]
    expected = np.where(frame.arm.to_numpy() == np.arange(3)[:, None], frame.prob, np.nan)
    np.testing.assert_array_equal(law.logged_probabilities(log), expected)
    assert law.has_only_own_probability and law.may_read_row_unseen(log)
    with pytest.raises(art.DataError, match="leave the Batch out"):
        art.propensities(frame, design(OWN, 3, "wave ~ Batch(size=10)"))


EXACT = [
    lambda *study: art.randomization_test(*study),
    lambda *study: art.randomization_test(*study, method="weighted"),
    lambda *study: art.randomization_test(*study, **TEST),
    lambda *study: art.pairwise_tests(*study, **TEST),
    lambda *study: art.multiple_tests(*study),
    lambda *study: art.confidence_interval(*study, level=1, reference=0, **TEST),
    lambda *study: art.sequential_test(*study, looks=[90, 180], rng=0),
]


@pytest.mark.parametrize("analyse", [*EXACT, lambda _, *given: art.audit(*given)])
def test_with_more_levels_nothing_is_exact(analyse):
    with pytest.raises(art.DesignError, match=r"no exact test is possible.*effects.*every level's"):
        analyse("y ~ arm", contextual(180, 3), design(OWN, 3, "n = 180"))


def by_user(weights, head=""):
    return design(f"{weights}, cluster=user", head=f"user ~ Covariate()\n{head}")


@pytest.mark.parametrize("later", ["repeated", "empty", "different"])
@pytest.mark.parametrize("weights", [EVERY, REST, OWN])
def test_a_cluster_has_its_first_rows_probabilities(weights, later):
    log = clustered(0, later)
    assert art.propensities(log, by_user(weights))[1].tolist() == pytest.approx(log.p1[:60].tolist() * 3)


def test_a_batch_is_checked_by_the_clusters_that_begin_in_it():
    log = {"user": [1, 2, 1, 3], "arm": [0, 1, 0, 0], "prob": [0.5, 0.5, 0.5, 0.2]}
    found = art.propensities(log, by_user(OWN, "wave ~ Batch(size=2)"))
    assert found[0].tolist() == [0.5, 0.5, 0.5, 0.2]


def test_a_cluster_needs_one_level_and_its_first_probability():
    log = clustered(0)
    with pytest.raises(art.DataError, match=r"row 1, 'p1' is missing"):
        art.propensities(log.assign(p1=log.p1.where(log.index > 0)), by_user(REST))
    log.loc[70, "arm"] = 1 - log.arm[70]
    with pytest.raises(art.DataError, match="assigned as a whole"):
        art.propensities(log, by_user(REST))
    assert art.audit(log, by_user(REST), rng=0).n_impossible == 1


@pytest.mark.parametrize("head", ["n = 180", "n = 180\nwave ~ Batch(size=30)"])
@pytest.mark.parametrize("analyse", EXACT)
def test_clusters_have_no_exact_test(analyse, head):
    with pytest.raises(art.DesignError, match=r"no exact test.*cluster=.*effects"):
        analyse("y ~ arm", clustered(0), by_user(REST, head))


@pytest.mark.slow
@pytest.mark.parametrize("head", ["", "wave ~ Batch(size=45)"])
def test_an_audit_counts_each_cluster_once(head):
    """False alarms: 2e-4, for over 15 of 60 at the level 0.1."""
    users = by_user(EVERY, head)
    audits = [art.audit(clustered(seed), users, alpha=0.1, n_resamples=99, rng=seed) for seed in range(60)]
    assert sum(not audit.ok for audit in audits) <= 15
    assert not art.audit(clustered(0).assign(p0=0.9, p1=0.1), users, rng=0).ok
