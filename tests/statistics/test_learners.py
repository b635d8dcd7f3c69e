"""The lasso and scikit-learn estimators as statistics, through the public test."""

import numpy as np
import pandas as pd
import patsy
import pytest
from sklearn import ensemble, linear_model, model_selection, preprocessing

import artstat as art
from artstat.statistics import Estimator, Lasso

DESIGN = art.parse('y ~ Outcome()\narm ~ Categorical(["A", "B", "C"])\ndose ~ Normal(0, 1)')


@pytest.fixture(scope="module")
def data():
    def response(rows, rng):
        return rng.normal((rows.arm == "B") + rows.age + rows.dose / 2)

    return art.simulate(DESIGN, response, 90, covariates={"age": np.linspace(-1, 1, 90)}, rng=0)


def values(data, formula, statistic, **options):
    result = art.randomization_test(
        formula, data, DESIGN, statistic=statistic, n_resamples=4, rng=1, **options
    )
    return [result.statistic, *result.null_distribution]


@pytest.mark.parametrize(("formula", "target"), [("y ~ arm * age", "arm"), ("y ~ dose * arm + age", "dose")])
def test_the_lasso_sums_the_targets_coefficients(data, formula, target):
    def by_hand(frame):
        y, matrix = patsy.dmatrices(formula, frame, return_type="dataframe")
        scaler = preprocessing.StandardScaler().fit(matrix.iloc[:, 1:])
        fit = linear_model.Lasso(alpha=0.02, tol=1e-12, max_iter=10**5).fit(
            scaler.transform(matrix.iloc[:, 1:]), y
        )
        return np.abs(fit.coef_.ravel() / scaler.scale_)[matrix.columns[1:].str.contains(target)].sum()

    ours = values(data, formula, Lasso(penalty=0.02, measure="coefficients"), target=target)
    assert ours == pytest.approx(values(data, formula, by_hand, target=target), rel=1e-4)


def test_fold_labels_follow_their_rows_through_ordering_and_missing_outcomes(data):
    data = data.assign(when=np.arange(90), y=data.y.mask(data.index == 7))
    folds = np.random.default_rng(0).integers(0, 5, 90)
    order = np.random.default_rng(1).permutation(90)
    expected = values(data, "y ~ arm * age", Lasso(folds=folds))
    assert values(data.iloc[order], "y ~ arm * age", Lasso(folds=folds[order]), order_by="when") == expected
    assert values(data, "y ~ arm * age", Lasso(folds=5)) != expected
    with pytest.raises(art.DataError, match="one label for each of the 90 rows"):
        values(data, "y ~ arm", Lasso(folds=folds[1:]))


@pytest.mark.parametrize(
    ("estimator", "scoring"),
    [(linear_model.Ridge(), "neg_mean_squared_error"), (linear_model.LogisticRegression(), "neg_log_loss")],
)
def test_an_estimator_is_scored_by_its_cross_validated_loss(data, estimator, scoring):
    data = data.assign(y=(data.y > 0.3) * 1, row=range(90))

    def by_hand(frame):
        matrix = np.column_stack([frame.age, frame.arm == "B", frame.arm == "C"])
        folds = model_selection.PredefinedSplit(np.arange(90) % 5)
        return model_selection.cross_val_score(estimator, matrix, frame.y, cv=folds, scoring=scoring).mean()

    assert values(data, "y ~ arm + age", estimator, order_by="row") == pytest.approx(
        values(data, "y ~ arm + age", by_hand), rel=1e-4
    )


@pytest.mark.slow
def test_the_folds_do_not_follow_a_file_that_is_sorted_by_level_and_outcome():
    """Folds dealt in turn give p ≤ 0.2 in three logs of four. The false-alarm rate is 0.0001."""
    design = art.parse('arm ~ Quota(["A", "B"])')
    pvalues = []
    for seed in range(40):
        log = pd.DataFrame({"arm": ["A", "B"] * 30, "y": np.random.default_rng(seed).normal(size=60)})
        options = {"statistic": "lasso", "method": "natural", "n_resamples": 19, "rng": seed}
        pvalues.append(
            art.randomization_test("y ~ arm", log.sort_values(["arm", "y"]), design, **options).pvalue
        )
    assert np.count_nonzero(np.array(pvalues) <= 0.2) <= 18


def test_a_random_estimator_is_a_fixed_function_and_survives_a_one_class_fold(data):
    forest = Estimator(ensemble.RandomForestRegressor(3), folds=2)
    assert values(data, "y ~ arm", forest) == values(data, "y ~ arm", forest)
    rare = data.assign(y=pd.Series([0] + [1] * 89))
    assert np.isfinite(values(rare, "y ~ arm", linear_model.LogisticRegression())).all()


@pytest.mark.parametrize(
    "options", [{"backend": "glmnt"}, {"family": "poisson"}, {"penalty": -1}, {"folds": 1}]
)
def test_bad_lasso_options(options):
    with pytest.raises(art.ArtError, match=next(iter(options))):
        Lasso(**options)
