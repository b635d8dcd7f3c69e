import pytest

import artstat as art


def test_outcomes_whose_squares_overflow_are_refused_in_words():
    design = art.parse(
        "y ~ Outcome()\nwave ~ Batch(size=100)\n"
        'arm ~ Categorical(["A", "B"], epsilon_greedy(y, arm, epsilon=0.5))'
    )
    log = art.simulate(design, lambda rows, rng: rng.normal(size=len(rows)) * 1e200, 400, rng=1)
    with pytest.raises(art.DataError, match="squares don't fit a float"):
        art.effects("y ~ arm", log, design)
    with pytest.raises(art.DataError, match="squares don't fit a float"):
        art.randomization_test("y ~ arm", log, design, method="stagewise", n_resamples=9, rng=1)
