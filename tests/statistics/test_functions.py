"""What a user's function or estimator is given, and that a seed fixes what it gives."""

import random

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LassoCV, Ridge
from sklearn.model_selection import GridSearchCV, KFold, RepeatedKFold, ShuffleSplit, cross_val_score
from sklearn.pipeline import make_pipeline

import artstat as art

COIN = art.parse("w ~ Bernoulli(0.5)")
NOISE = pd.DataFrame({"w": [0, 1, 1, 0, 1] * 4, "y": np.sin(np.arange(20)), "x": np.cos(np.arange(20))})


def frames_given(formula, data, design, **options):
    given = []
    art.randomization_test(
        formula, data, design, statistic=lambda rows: given.append(rows) or 0, n_resamples=5, rng=1, **options
    )
    return given


@pytest.mark.slow
def test_a_true_false_target_can_be_a_mask(tmp_path):
    log = pd.DataFrame({"w": [True, False] * 5, "y": [11, 0, 12, 1, 13, 2, 14, 3, 15, 4]})
    log.to_csv(tmp_path / "log.csv", index=False)

    def masked(rows):
        return rows.y[rows.w].sum() - 7 * rows.w.sum() + 0 * rows.y[~rows.w].sum()

    for data in (log, tmp_path / "log.csv"):
        assert art.randomization_test("y ~ w", data, COIN, statistic=masked).pvalue == 1 / 1024


@pytest.mark.parametrize(
    ("declared", "cells"),
    [
        ("Bernoulli(0.5)", pd.Series([True, False])),
        ("Bernoulli(0.5)", pd.Series([True, False], dtype="boolean")),
        ("Bernoulli(0.5)", pd.Series([1.0, 0.0], dtype="float32")),
        ("Bernoulli(0.5)", pd.Series(["yes", "no"])),
        ("Categorical([1, 2])", pd.Series(["1", "2"], dtype=object)),
        ('Categorical(["1", "2"])', pd.Series([1, 2], dtype="uint8")),
        ('Categorical(["A", "B"])', pd.Series(["a", " b"], dtype="string")),
        (
            'Categorical(["A", "B"])',
            pd.Series(pd.Categorical(["A", "B"], ["B", "unused", "A"], ordered=True)),
        ),
        ("Normal(0, 1)", pd.Series([0.1, -0.4], dtype="float32")),
    ],
)
def test_every_column_keeps_its_type_and_spelling(declared, cells):
    others = {
        "y": [True, False, False, True] * 2,
        "zip": ["007", "7"] * 4,
        "note": ["NA", " x"] * 4,
        "small": np.arange(8, dtype="int8"),
        "gappy": pd.array([1, None] * 4),
        "when": pd.date_range("2024-01-01", periods=8, tz="Europe/Paris"),
        "items": [[1], [2, 3]] * 4,
    }
    log = pd.DataFrame({"w": cells.take([0, 1] * 4).reset_index(drop=True), **others})
    observed, *copies = frames_given("y ~ w", log, art.parse(f"w ~ {declared}"))
    pd.testing.assert_frame_equal(observed, log)
    assert len({tuple(copy.w) for copy in copies}) > 2
    for copy in copies:
        pd.testing.assert_frame_equal(copy.drop(columns="w"), log.drop(columns="w"))
        assert copy.w.dtype == cells.dtype and (declared[0] == "N" or set(copy.w) <= set(cells))


def test_a_level_with_no_row_and_a_header_with_two_spellings():
    log = pd.DataFrame({"Dose": [1, 2] * 8, "y": range(16)})
    copies = frames_given("y ~ dose", log, art.parse("dose ~ Categorical([1, 2, 2.5])"))
    assert {dose for copy in copies for dose in copy.Dose} == {1, 2, 2.5}
    assert all(copy.Dose.equals(copy.dose) for copy in copies)


def test_a_function_can_read_the_computed_outcome():
    def difference(rows):
        return rows.response_[rows.w == 1].mean() - rows.response_[rows.w == 0].mean()

    ours, named = (
        art.randomization_test("np.exp(y) ~ w", NOISE, COIN, statistic=statistic, n_resamples=19, rng=1)
        for statistic in (difference, "mean_difference")
    )
    assert ours.null_distribution == pytest.approx(named.null_distribution)
    assert "'response_'" in " ".join(ours.notes)
    assert frames_given("np.exp(y) ~ w", NOISE, COIN)[0].y.equals(NOISE.y)


class OwnSplitter:
    def __init__(self, shuffled):
        self.shuffled = shuffled

    def get_n_splits(self, *arguments, **options):
        return 1

    def split(self, matrix, *arguments, **options):
        rows = np.array(self.shuffled(len(matrix)))
        yield rows[:10], rows[10:]


def cross_validated(rows):
    return cross_val_score(Ridge(), rows[["w", "x"]], rows.y, cv=KFold(2, shuffle=True)).mean()


PENALTIES = {"alpha": [0.01, 1, 100]}


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: LassoCV(cv=KFold(3, shuffle=True)),
        lambda: make_pipeline(LassoCV(cv=RepeatedKFold(n_splits=2, n_repeats=1))),
        lambda: GridSearchCV(Ridge(), PENALTIES, cv=ShuffleSplit(1, random_state=np.random.RandomState())),
        lambda: GridSearchCV(make_pipeline(Ridge()), {"ridge": [RandomForestRegressor(2)]}, cv=2),
        lambda: GridSearchCV(Ridge(), PENALTIES, cv=OwnSplitter(lambda n: np.random.permutation(n))),
        lambda: GridSearchCV(Ridge(), PENALTIES, cv=OwnSplitter(lambda n: random.sample(range(n), n))),
        lambda: cross_validated,
    ],
)
def test_a_seed_fixes_the_result_and_leaves_the_users_generator_alone(make):
    before = np.random.get_state()[1].copy(), np.random.get_state()[2]
    first, second = (
        art.randomization_test("y ~ w + x", NOISE, COIN, statistic=make(), n_resamples=3, rng=1) for _ in "ab"
    )
    assert [first.statistic, *first.null_distribution] == [second.statistic, *second.null_distribution]
    assert (np.random.get_state()[1] == before[0]).all() and np.random.get_state()[2] == before[1]


class Unseedable(Ridge):
    def predict(self, matrix):
        return super().predict(matrix) + np.random.default_rng().normal()


def test_an_estimator_that_cannot_be_seeded_warns():
    with pytest.warns(art.ArtWarning, match="no seed can fix"):
        art.randomization_test("y ~ w", NOISE, COIN, statistic=Unseedable(), n_resamples=3)


def test_a_listed_test_counts_the_observed_path_whatever_the_function_draws():
    design = art.parse("w ~ Quota([0, 1])")
    rng = np.random.default_rng(0)
    results = [
        art.randomization_test("y ~ w", {"w": [0, 1], "y": [1, 2]}, design, statistic=lambda _: rng.random())
        for _ in range(30)
    ]
    assert {result.pvalue for result in results} == {0.5, 1}
