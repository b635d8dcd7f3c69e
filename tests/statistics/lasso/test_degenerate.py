"""Data on which cv.glmnet stops or warns still has one answer on every back end."""

import numpy as np
import pytest

from artstat.statistics.lasso.fitting import fit_lasso
from tests.statistics.lasso.cases import Case

pytestmark = pytest.mark.filterwarnings("error")

ROW = np.arange(66)
FOLDS = ROW % 5
NOISE = np.random.default_rng(0).normal(size=(66, 3))
ARM = (ROW % 2).astype(float)
RESPONSE = (2 * ARM + NOISE[:, 2] > 1).astype(float)


def case(columns, y, family="binomial", folds=FOLDS, penalty="min"):
    return Case(np.column_stack(columns).astype(float), np.asarray(y, dtype=float), folds, family, penalty)


NOTHING_TO_FIT = {
    "everyone gets one level": case([np.ones(66), np.zeros(66), np.full(66, 0.1)], RESPONSE),
    "constant 0/1 outcome": case([ARM], np.ones(66)),
    "constant Gaussian outcome": case([ARM], np.full(66, 0.1), "gaussian"),
    "no columns": Case(np.empty((66, 0)), RESPONSE, FOLDS, "binomial"),
    "exactly no association": case([ARM], ROW % 3 == 0),
    "a penalty above the path": case([ARM], RESPONSE, penalty=10.0),
    "one row": case([[1.0]], [1], folds=np.zeros(1, dtype=int)),
    "two rows": case([[0, 1]], [0, 1], folds=np.arange(2)),
    "a single zero": case([ARM], ROW > 0),
}

SOMETHING_TO_FIT = {
    "one column": case([ARM], RESPONSE),
    "one column, Gaussian": case([ARM], RESPONSE, "gaussian"),
    "a constant column among others": case([np.ones(66), ARM], RESPONSE),
    "a column that is constant without one fold": case([ARM, ROW == 0], RESPONSE),
    "two zeros in different folds": case([NOISE[:, 0] + 6 * (ROW < 2), ARM], ROW >= 2),
    "two zeros in one fold": case([np.isin(ROW, [0, 5, 7]), ARM], ~np.isin(ROW, [0, 5]), penalty=0.01),
    "perfect separation": case([ARM, NOISE[:, 0]], ARM),
    "perfect separation, fixed penalty": case([ARM, NOISE[:, 0]], ARM, penalty=1e-4),
    "a perfect fit, which ends the path early": case([ARM, NOISE[:, 0]], 3 * ARM, "gaussian"),
    "repeated columns": case([ARM, 1 - ARM, 2 * ARM], RESPONSE),
    "two folds, with gaps in their labels": case([ARM], RESPONSE, folds=ROW // 33 * 7),
}

ONE_CLASS_IN_TRAINING = {
    "two zeros in one fold": case([NOISE[:, 0], ARM], ~np.isin(ROW, [0, 5])),
    "Gaussian": case([NOISE[:, 0], ARM], ~np.isin(ROW, [0, 5]), "gaussian"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", NOTHING_TO_FIT)
def test_every_coefficient_is_zero(name, backend):
    data = NOTHING_TO_FIT[name]
    assert data.fit(backend).tolist() == [0.0] * data.x.shape[1]


@pytest.mark.slow
@pytest.mark.parametrize("name", SOMETHING_TO_FIT)
def test_the_back_ends_find_the_same_effect(name, backend):
    data = SOMETHING_TO_FIT[name]
    found = data.fit(backend)
    assert 0.1 < np.abs(found).sum() < 100
    assert found == pytest.approx(data.fit("native"), rel=0.01, abs=0.01)


@pytest.mark.parametrize("name", ONE_CLASS_IN_TRAINING)
def test_a_training_set_may_have_one_class(name, backend):
    data = ONE_CLASS_IN_TRAINING[name]
    assert data.fit(backend) == pytest.approx(data.fit("native"), rel=0.01, abs=0.01)


def test_the_first_of_repeated_columns_takes_the_coefficient(backend):
    alone = SOMETHING_TO_FIT["one column"].fit(backend)[0]
    assert SOMETHING_TO_FIT["repeated columns"].fit(backend) == pytest.approx([alone, 0, 0])


def test_units_and_offsets_change_only_the_units(backend):
    plain = case([ARM, NOISE[:, 2]], RESPONSE, "gaussian")
    moved = plain._replace(x=plain.x * [1e-9, 1] + [0, 1.7e9], y=plain.y * 1e-20)
    assert moved.fit(backend) * [1e11, 1e20] == pytest.approx(plain.fit(backend), rel=1e-4)


def test_no_copies(backend):
    index = np.empty((0, 66), dtype=int)
    found = fit_lasso(NOISE, index, RESPONSE, FOLDS, backend=backend, family="binomial", penalty="min")
    assert found.coefficients.shape == (0, 3)


@pytest.mark.slow
@pytest.mark.parametrize("other", ["glmnet", "sklearn"])
def test_the_back_ends_find_the_same_deviance(other, with_glmnet):
    for cases in (NOTHING_TO_FIT, SOMETHING_TO_FIT, ONE_CLASS_IN_TRAINING):
        for name, data in cases.items():
            assert data.deviance(other) == pytest.approx(data.deviance(), rel=1e-4, abs=1e-4), name
