"""An outcome of the whole task must not be stacked as a choice."""

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.conjoint.choices import refuse_unless_choice
from artstat.study.reading import read_question

EVEN = art.parse("job ~ Paired([0, 1, 2])")


def tasks_of(chance, left, right, rng):
    return pd.DataFrame({"job_left": left, "job_right": right, "y": 1 * (rng.random(len(left)) < chance)})


def even_tasks(chance_of, n=2000, seed=0):
    """`chance_of` is given whether each side shows level 1."""
    rng = np.random.default_rng(seed)
    left, right = rng.integers(3, size=(2, n))
    return tasks_of(chance_of(1 * (left == 1), 1 * (right == 1)), left, right, rng)


def is_refused(tasks, design=EVEN):
    question = read_question("y ~ job", tasks, design)
    try:
        refuse_unless_choice(question, question.model(["job"]))
    except art.DataError:
        return True
    return False


def test_a_tasks_outcome_is_refused_and_the_advice_finds_its_effect():
    """The bound is over 4 standard errors."""
    tasks = even_tasks(lambda left, right: 0.35 + 0.2 * (left + right), 4000)
    for estimate in (art.effects, art.means):
        with pytest.raises(art.DataError, match=r"job = 1 moves it the same way.*outcome_left"):
            estimate("y ~ job", tasks, EVEN)
    copied = tasks.assign(outcome_left=tasks.y, outcome_right=tasks.y)
    design = art.conjoint_design(tasks, outcome="y")
    assert art.effects("outcome ~ job", copied, design).tidy().estimate[0] == pytest.approx(0.2, abs=0.06)
    exact = art.randomization_test("y ~ job_left + job_right", tasks, EVEN, n_resamples=99, rng=0)
    assert exact.pvalue == 0.01


def test_a_share_beyond_any_lean_is_refused():
    with pytest.raises(art.DataError, match="no lean to one side"):
        art.means("y ~ job", even_tasks(lambda left, right: 0.15, 300), EVEN)


@pytest.mark.parametrize(("from_left", "from_right"), [(0, 0), (0.2, -0.2), (0.2, -0.05)])
def test_choices_with_a_lean_or_an_order_effect_pass(from_left, from_right):
    """False alarms: under 1e-3, for any of 50."""

    def chance(left, right):
        return 0.6 + from_left * left + from_right * right

    assert not any(is_refused(even_tasks(chance, 500, seed)) for seed in range(50))


def test_a_design_with_the_better_profiles_on_one_side_passes():
    """Level 1 is the left's best and the right's worst, so it raises y from both."""
    rng = np.random.default_rng(0)
    left, right = rng.integers(2, size=(2, 4000))
    design = art.parse("job ~ Paired([0, 1, 2], weights=[[0, 1, 1], [0, 1, 1], [0, 0, 0]])")
    assert not is_refused(tasks_of(0.5 + 0.24 * (left - right - 1), left, right + 1, rng), design)


def test_shares_and_a_lean_that_follow_the_respondent_pass():
    rng = np.random.default_rng(0)
    abroad = rng.integers(2, size=8000)
    left, right = 1 * (rng.random((2, 8000)) < 0.1 + 0.8 * abroad)
    design = art.parse("abroad ~ Covariate()\njob ~ Paired([0, 1], each=[9 - 8 * abroad, 1 + 8 * abroad])")
    assert not is_refused(tasks_of(0.45 + 0.2 * abroad, left, right, rng).assign(abroad=abroad), design)
