"""The guide's recipes, with the real libraries. benchmarks/studies/learners.py measures their error rates."""

import numpy as np
import pytest

import artstat as art
from benchmarks import recipes
from tests.laws import assert_same_law

BATCH = 30
VISITORS = recipes.drifting_visitors(90, np.random.default_rng(0))


def rows_of_commonest_page(data):
    """The sum of their numbers, which is the larger the sooner the policy settles on a page."""
    is_commonest = data["page"] == data["page"].mode()[0]
    return float(np.flatnonzero(is_commonest).sum())


@pytest.mark.slow
@pytest.mark.parametrize("name", recipes.CURRENT)
def test_copies_are_like_the_librarys_own_logs(name):
    make = recipes.MAKERS[name]
    rng = np.random.default_rng(1)
    own_logs = [recipes.run_alone(make(rng), VISITORS, BATCH, rng) for _ in range(60)]
    design = recipes.design_of(make, recipes.CURRENT[name], BATCH)
    result = art.randomization_test(
        "clicked ~ page", own_logs[0], design, statistic=rows_of_commonest_page, n_resamples=60
    )
    assert_same_law(result.null_distribution, [rows_of_commonest_page(log) for log in own_logs])


@pytest.mark.parametrize("name", ["Bandit", "softmax", "LinearBandit"])
def test_with_the_same_seed_a_run_is_the_librarys_own(name):
    def make(rng):
        return recipes.MAKERS[name](np.random.default_rng(5))

    design = recipes.design_of(make, recipes.CURRENT[name], BATCH)
    clicks = VISITORS["clicked"].to_numpy()
    log = art.simulate(design, lambda rows, rng: clicks[rows["t"]], 90, covariates=VISITORS[["mobile"]])
    assert list(log["page"]) == list(recipes.run_alone(make(None), VISITORS, BATCH, None)["page"])


def test_vowpal_wabbits_probabilities_are_found_again():
    given = []

    class Recorded(recipes.MAKERS["Explorer"]):
        def choose(self, rows):
            given.extend(super().choose(rows))
            return given[-len(rows) :]

    log = recipes.run_alone(Recorded(None), VISITORS, BATCH, np.random.default_rng(1))
    design = recipes.design_of(recipes.MAKERS["Explorer"], ["mobile"], BATCH)
    assert np.allclose(art.propensities(log, design), given)
    assert np.ptp(given) > 0.5


def test_mabwisers_default_seed_is_refused():
    from mabwiser.mab import MAB, LearningPolicy

    class Unseeded(recipes.MAKERS["Bandit"]):
        def __init__(self, rng):
            self.mab = MAB(recipes.PAGES, LearningPolicy.ThompsonSampling())
            self.mab.fit([], [])

    log = recipes.run_alone(Unseeded(None), VISITORS[:40], 20, None)
    with pytest.raises(art.DesignError, match="draws alike"):
        art.randomization_test("clicked ~ page", log, recipes.design_of(Unseeded, [], 20))
