"""Survey weights, against weighted least squares."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import artstat as art

DESIGN = art.parse('arm ~ Categorical(["A", "B", "C"])')


@pytest.fixture(scope="module")
def log():
    rng = np.random.default_rng(0)
    n = 2400
    log = pd.DataFrame({"arm": rng.choice(list("ABC"), n), "x": rng.normal(size=n), "id": np.arange(n) // 6})
    log["w"] = np.exp(0.6 * rng.normal(size=n // 6)).repeat(6)
    log["few"] = np.ceil(log.w)
    log["group"] = log.id % 3
    log["y"] = rng.normal(10 + log.x + (log.arm == "B") * log.w + rng.normal(size=n // 6).repeat(6))
    return log


@pytest.mark.parametrize("weights", ["w", "few"])
@pytest.mark.parametrize("formula", ["y ~ arm", "y ~ arm + x"])
def test_they_give_weighted_least_squares_with_robust_errors(log, formula, weights):
    model = smf.wls(formula, log, weights=log[weights])
    terms = ["arm[T.B]", "arm[T.C]"]
    fit = model.fit(cov_type="HC2")
    found = art.effects(formula, log, DESIGN, weights=weights)
    assert list(found.table.estimate) == pytest.approx(list(fit.params[terms]))
    assert found.covariance.to_numpy() == pytest.approx(fit.cov_params().loc[terms, terms].to_numpy())
    assert f"weighted by {weights}" in found.estimand

    clustered = model.fit(cov_type="cluster", cov_kwds={"groups": log.id})
    found = art.effects(formula, log, DESIGN, weights=weights, cluster="id")
    assert list(found.table.std_error) == pytest.approx(list(clustered.bse[terms]), rel=0.04)


def test_the_test_that_subgroups_differ_is_walds(log):
    fit = smf.wls("y ~ arm * C(group)", log, weights=log.w).fit(cov_type="HC2")
    wald = fit.wald_test(np.eye(9)[-4:], scalar=True)
    found = art.effects("y ~ arm", log, DESIGN, weights="w", by="group")
    assert list(found.differences.estimate) == pytest.approx(list(fit.params[-4:]))
    # Uneven weights leave each cell's variance about 50 degrees of freedom, which Wald's test ignores.
    assert wald.pvalue < found.differences_pvalue < stats.f.sf(wald.statistic / 4 * 47 / 50, 4, 47)


def test_a_weighted_ratio_metric_is_a_ratio_of_weighted_totals(log):
    found = art.means("y ~ arm", log, DESIGN, weights="w", per="few")
    for row, (_, rows) in zip(found.table.itertuples(), log.groupby("arm"), strict=True):
        total = rows.w @ rows.few
        assert row.estimate == pytest.approx(rows.w @ rows.y / total)
        linearized = rows.w * (rows.y - row.estimate * rows.few) / total
        assert row.std_error == pytest.approx(
            np.linalg.norm(linearized / np.sqrt(1 - rows.w * rows.few / total)), rel=0.03
        )


def test_their_scale_is_no_matter_and_a_zero_leaves_a_row_out(log):
    def numbers(data, **options):
        return art.effects("y ~ arm + x", data, DESIGN, **options).table.select_dtypes(float).to_numpy()

    assert numbers(log.assign(w=log.w * 1e6), weights="w") == pytest.approx(numbers(log, weights="w"))
    assert numbers(log.assign(w=7 * (log.x > 0)), weights="w") == pytest.approx(numbers(log, subset="x > 0"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda log: log.w.mask(log.index == 11, -2), r"'w', in weights=, is negative \(-2\) in row 12"),
        (lambda log: log.w.mask(log.index == 11), "missing in row 12"),
        (lambda log: log.w.mask(log.index == 11, np.inf), "row 12"),
        (lambda log: 0, "a weight of 0"),
        (lambda log: np.where(log.arm == "B", 2, 1), "'w', in weights=, is a recoding"),
    ],
)
def test_bad_weights_are_named(log, change, message):
    with pytest.raises(art.DataError, match=message):
        art.effects("y ~ arm", log.assign(w=change(log)), DESIGN, weights="w")


def test_inverse_probabilities_are_no_survey_weights():
    log = art.example_data("bandit")
    design = art.example("bandit")
    chances = art.propensities(log, design)
    log["w"] = [1 / chances.at[row, page] for row, page in log["page"].items()]
    with pytest.raises(art.DataError, match="'w', in weights=, holds propensities"):
        art.effects("signed_up ~ page", log, design, weights="w")
