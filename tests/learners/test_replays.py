"""A learner in all that runs it from the first row. laws.py has the rate of false alarms."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

import artstat as art
from tests.laws import assert_follows
from tests.learners.policies import ARMS, DrawingUrn, Urn, declared_urn, design_of, urn_log


def listed_law(y, first_to_see):
    """Every assignment's probability under the urn, by hand. An assignment is the bits of a number."""
    law = {}
    for arms in itertools.product([0, 1], repeat=len(y)):
        chance = 1.0
        for row, arm in enumerate(arms):
            balls = [1, 1]
            for earlier in range(row):
                if first_to_see(earlier) <= row and y[earlier] == 1:
                    balls[arms[earlier]] += 1
            chance *= balls[arm] / sum(balls)
        law[float(np.dot(arms, 2 ** np.arange(len(y))))] = chance
    return law


@pytest.mark.parametrize(
    ("make", "options", "first_to_see"),
    [
        (Urn, {}, lambda row: row + 1),
        (DrawingUrn, {"delay": 1}, lambda row: row + 2),
        (DrawingUrn, {"batch": 2}, lambda row: row // 2 * 2 + 2),
    ],
)
def test_an_urn_as_a_class_has_the_urns_law(make, options, first_to_see):
    log = {"arm": list("ABAB"), "y": [1, 1, 1, 0]}
    bits = art.statistics.Function(lambda data: (data["arm"] == "B") @ 2 ** np.arange(4), vectorized=True)
    result = art.randomization_test(
        "y ~ arm", log, design_of(make, **options), statistic=bits, n_resamples=999
    )
    assert_follows(result.null_distribution, listed_law(log["y"], first_to_see))


def test_an_object_sees_its_own_visible_rows_and_only_the_declared_columns():
    objects = []

    class Spy(DrawingUrn):
        def __init__(self, rng):
            super().__init__(rng)
            self.chosen = {}
            self.turns = []
            objects.append(self)

        def choose(self, rows):
            assert list(rows.columns) == ["x"]
            assert (rows["x"] == rows.index % 3).all()
            self.turns.append(("choose", list(rows.index)))
            self.chosen.update(zip(rows.index, super().choose(rows), strict=True))
            return [self.chosen[row] for row in rows.index]

        def update(self, rows):
            assert list(rows.columns) == ["x", "arm", "y"]
            assert list(rows["arm"]) == [self.chosen[row] for row in rows.index]
            self.turns.append(("update", list(rows.index)))
            rows["y"] = 9.0  # which must reach no other object

    log = urn_log(9, 3).assign(secret=1, y=[1, np.nan, 0, 1, 1, 0, 0, 1, 1])
    art.randomization_test("y ~ arm", log, design_of(Spy, batch=3, current=["x"], delay=1), n_resamples=19)
    whole_runs = [spy.turns for spy in objects if len(spy.turns) > 1]
    # Row 2 arrives during the second batch, and row 1 never does.
    expected = [("choose", [0, 1, 2]), ("update", [0]), ("choose", [3, 4, 5]), ("update", [2, 3, 4])]
    assert len(whole_runs) >= 19
    assert all(turns == [*expected, ("choose", [6, 7, 8])] for turns in whole_runs)


@pytest.mark.parametrize(
    "answer",
    [
        lambda n: {"B": 3, "A": 1},
        lambda n: {"B": np.full(n, 3), "A": 1},
        lambda n: pd.DataFrame({"B": [3] * n, "A": [1] * n}),
        lambda n: [{"B": 0.75, "A": 0.25}] * n,
        lambda n: [[1, 3]] * n,
    ],
)
def test_weights_in_any_form(answer):
    class Fixed(Urn):
        def choose(self, rows):
            return answer(len(rows))

    assert (art.propensities(urn_log(6, 2), design_of(Fixed, batch=2))["B"] == 0.75).all()


def test_a_lone_level_will_do_for_one_row():
    class Lone(DrawingUrn):
        def choose(self, rows):
            return str(super().choose(rows)[0])

    logs = [
        art.simulate(design_of(make), art.responses.bernoulli(0.5), 9, rng=1) for make in (Lone, DrawingUrn)
    ]
    pd.testing.assert_frame_equal(*logs)


def with_two_variables():
    class Follower(DrawingUrn):
        def choose(self, rows):
            return np.where(self.rng.random(len(rows)) < 0.99, rows["first"], "A")

    with art.Design() as design:
        art.Batch("wave", size=50)
        art.Outcome("y")
        art.Categorical("first", ARMS)
        art.Categorical("arm", ARMS, art.learner(Follower, outcomes=["y"], current=["first"]))
    return design


def test_it_may_read_another_assigned_variable_and_the_checker_knows():
    design = with_two_variables()
    log = art.simulate(design, lambda rows, rng: rng.random(len(rows)), 100, rng=1)
    assert (log["first"] == log["arm"]).mean() > 0.9
    assert list(design.check().chains) == ["first"]
    assert art.randomization_test("y ~ arm", log, design, n_resamples=9).method == "natural"
    with pytest.raises(art.DesignError, match="Test the two jointly"):
        art.randomization_test("y ~ first", log, design, n_resamples=9)


@pytest.mark.slow
def test_workers_and_a_pickle_change_nothing():
    design = design_of(DrawingUrn, batch=50)
    alone = art.randomization_test("y ~ arm", urn_log(), design, n_resamples=99)
    shared = art.randomization_test(
        "y ~ arm", urn_log(), pickle.loads(pickle.dumps(design)), n_resamples=99, n_jobs=2
    )
    assert np.array_equal(alone.null_distribution, shared.null_distribution)


class Shuffler(DrawingUrn):
    """Its first rows depend on how many it is asked about."""

    def choose(self, rows):
        return self.rng.permutation(super().choose(rows))


def test_a_later_look_repeats_one_that_fell_inside_a_batch():
    log = urn_log(means=(0.5, 0.5))
    options = {"looks": [70, 200], "n_resamples": 99, "spending": "pocock"}
    first = art.sequential_test("y ~ arm", log[:70], design_of(Shuffler, batch=50), **options)
    both = art.sequential_test("y ~ arm", log, design_of(Shuffler, batch=50), **options)
    assert len(both.table) == 2
    pd.testing.assert_frame_equal(first.table[:1], both.table[:1])

    with pytest.raises(art.DesignError, match="look at 70 rows falls inside a batch"):
        art.sequential_test("y ~ arm", log[:70], design_of(Shuffler, batch=50, current=["x"]), **options)


def test_a_look_names_the_level_that_is_ahead():
    log = urn_log(means=(0.1, 0.8))
    result = art.sequential_test(
        "y ~ arm", log, design_of(DrawingUrn, batch=50, n=200), looks=2, n_resamples=99
    )
    assert list(result.table["ahead"])[-1] == "B"


@pytest.mark.slow
def test_power_is_that_of_the_declared_urn():
    """The two powers, near 0.5 from 40 experiments each, differ by 0.45 about once in 20,000 times."""
    options = {"n_experiments": 40, "n_resamples": 19, "statistic": "f", "rng": 1, "by_level": True}
    response = art.responses.bernoulli([0.3, 0.6])
    with pytest.warns(art.ArtWarning, match="dropped is left empty"):
        own = art.power("y ~ arm", design_of(DrawingUrn, batch=25), response, 50, **options)
    declared = art.power("y ~ arm", declared_urn(25), response, 50, **options)
    assert abs(own.power - declared.power) < 0.45
    assert own.power > 0.2
    assert own.levels["share"].iloc[1] > 0.5


@pytest.mark.slow
def test_the_property_tests_take_one_that_needs_binary_outcomes():
    class Strict(DrawingUrn):
        def update(self, rows):
            assert rows["y"].isin([0, 1]).all()
            super().update(rows)

    quick = {"n": 20, "max_examples": 3, "n_experiments": 10, "n_resamples": 9}
    art.testing.assert_valid(design_of(Strict, batch=10), "y ~ arm", **quick)
    with pytest.raises(AssertionError, match="too small"):
        art.testing.assert_valid(design_of(Strict, batch=10), "y ~ arm", test=lambda *_, **__: 0.01, **quick)
