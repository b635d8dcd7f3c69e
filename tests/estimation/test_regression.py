"""Where all rows share their probabilities, estimates are those of least squares with robust errors."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import artstat as art

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
DESIGN = art.parse('arm ~ Categorical(["A", "B", "C"], [1, 2, 1])\nemail ~ Bernoulli(0.5)')
ONO_BURDEN = {"respondent": "respondentIndex", "task": "task", "profile": "profile", "choice": "selected"}


@pytest.fixture(scope="module")
def log():
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"arm": rng.choice(list("ABBC"), 300), "email": rng.integers(2, size=300)})
    log = log.assign(
        age=rng.normal(40, 9, 300), site=rng.choice(["s", "n"], 300), school=rng.integers(30, size=300)
    )
    log["y"] = rng.normal(0.1 * log.age + log.email + (log.arm == "C"), 1 + (log.arm == "B"))
    return log.assign(y=log.y.mask(rng.random(300) < 0.05))


def fitted(formula, log, cluster=None):
    log = log.dropna()
    how = {"cov_type": "cluster", "cov_kwds": {"groups": log[cluster]}} if cluster else {"cov_type": "HC2"}
    return smf.ols(formula, log).fit(use_t=True, **how)


def assert_same(table, test, tolerance=1e-9):
    assert table.estimate.to_numpy() == pytest.approx(test.effect)
    assert table.std_error.to_numpy() == pytest.approx(test.sd, rel=tolerance)


@pytest.mark.parametrize("cluster", [None, "school"])
def test_effects_are_the_coefficients(log, cluster):
    formula = "y ~ arm + email + age + site"
    table = art.effects(formula, log, DESIGN, cluster=cluster, confidence=0.9).tidy()
    test = fitted(formula, log, cluster).t_test("arm[T.B], arm[T.C], email")
    assert_same(table, test, 0.03 if cluster else 1e-9)  # statsmodels has only HC1 for clusters
    assert (table.high - table.low).to_numpy() == pytest.approx(np.ptp(test.conf_int(0.1), axis=1), rel=0.06)
    holm = pytest.importorskip("statsmodels.stats.multitest").multipletests(table.pvalue, method="holm")[1]
    assert table.adjusted_pvalue.tolist() == pytest.approx(holm.tolist())
    assert table.rows.tolist() == [*log.dropna().arm.value_counts()[["B", "C"]], log.dropna().email.sum()]


def test_the_covariance_and_the_joint_test_are_the_regressions(log):
    formula = "y ~ arm + email + age + site"
    found = art.effects(formula, log, DESIGN)
    fit = fitted(formula, log)
    names = ["arm[T.B]", "arm[T.C]", "email"]
    assert list(found.covariance) == ["arm, B", "arm, C", "email, 1"]
    assert found.covariance.to_numpy() == pytest.approx(fit.cov_params().loc[names, names].to_numpy())
    other = log.assign(y=log.y - log.email - 0.7 * (log.arm == "C"))
    expected = fitted(formula, other).f_test(", ".join(names)).pvalue
    assert art.effects(formula, other, DESIGN).pvalue == pytest.approx(expected, rel=0.25)
    assert 0.001 < expected < 0.999


def test_interactions_give_average_effects_and_means(log):
    fit, formula = fitted("y ~ arm * age", log), "y ~ arm * age"
    age = log.dropna().age.mean()
    rows = np.array([[1, 0, 0, age, 0, 0], [1, 1, 0, age, age, 0], [1, 0, 1, age, 0, age]])
    means = art.means(formula, log, DESIGN).tidy()
    test = fit.t_test(rows)
    slopes = fit.params["age"] + np.append(0, fit.params[["arm[T.B]:age", "arm[T.C]:age"]])
    of_mean_age = slopes * log.dropna().age.sem()  # the regression takes that as known
    assert means.estimate.to_numpy() == pytest.approx(test.effect)
    assert means.std_error.to_numpy() == pytest.approx(np.hypot(test.sd, of_mean_age), rel=0.02)
    effects = art.effects(formula, log, DESIGN, reference="B", confidence=0.9)
    assert_same(effects.tidy(), fit.t_test(rows[[0, 2]] - rows[1]), 0.01)
    assert effects.best == ["C"]


def test_subgroups_are_fitted_apart(log):
    result = art.effects("y ~ arm + age + site", log, DESIGN, by="site", confidence=0.9)
    for site, table in result.tidy().groupby("site"):
        assert_same(table, fitted("y ~ arm + age", log[log.site == site]).t_test("arm[T.B], arm[T.C]"))
    assert list(result.best) == ["n", "s"]


def test_units_change_nothing(log):
    usual = art.effects("y ~ arm + age", log, DESIGN).tidy()
    moved = art.effects("y ~ arm + age", log.assign(y=1e-8 * log.y + 1e-3, age=1e9 + log.age), DESIGN).tidy()
    assert (1e8 * moved[["estimate", "low"]]).to_numpy() == pytest.approx(
        usual[["estimate", "low"]].to_numpy(), rel=1e-4
    )


def test_a_level_with_one_row_or_none(log):
    with pytest.warns(art.ArtWarning) as caught:
        table = art.effects(
            "y ~ arm", {"arm": list("AAAAB"), "email": [0] * 5, "y": [1, 2, 3, 6, 9]}, DESIGN
        ).tidy()
    assert table.estimate[0] == pytest.approx(6) and np.isnan(table.estimate[1])
    assert table[["low", "high"]].to_numpy().tolist() == [[-np.inf, np.inf]] * 2
    assert table.pvalue.tolist() == pytest.approx([1, np.nan], nan_ok=True)
    assert {"There is no estimate for 'C'", "The interval for 'B' is unbounded"} <= {
        str(x.message).split(":")[0] for x in caught
    }


def test_colombia(real_data):
    formula = "dayscorab ~ b_treat + b_dayscorab + miss_b_dayscorab + round2 + round3 + C(b_pair)"
    found = art.effects(
        formula, real_data / "colombia.csv", art.parse("b_treat ~ Bernoulli(0.5)"), cluster="b_block"
    )
    assert found.tidy().estimate[0] == pytest.approx(-0.180738, abs=1e-6)


def test_ono_burden(real_data):
    profiles, design = pd.read_csv(real_data / "ono_burden.csv.gz"), art.example("ono_burden")
    tasks = art.read_conjoint(profiles[profiles.Office == "President"], **ONO_BURDEN)
    attributes = [line.split(" ~ ")[0] for line in str(design).splitlines() if "Paired" in line]
    arguments = ("selected ~ " + " + ".join(attributes), tasks, design)
    (row,) = art.effects(*arguments, target="Sex", cluster=ONO_BURDEN["respondent"]).tidy().itertuples()
    assert row.estimate == pytest.approx(0.0237943, abs=6e-7)
    assert row.std_error == pytest.approx(0.008035, rel=0.002)  # which is HC1
    assert art.means(*arguments, target="Sex").tidy().estimate.tolist() == pytest.approx(
        [0.487667, 0.511931], abs=1e-6
    )


@pytest.mark.slow
def test_millions_of_distinct_rows_give_least_squares():
    """Rounding in so long a sum must not pass for a column."""
    rng = np.random.default_rng(0)
    rows = 4_000_000
    arm, x, y = rng.integers(3, size=rows), rng.normal(size=rows), rng.normal(size=rows)
    design = art.parse("arm ~ Categorical([0, 1, 2])")
    found = art.effects("y ~ arm + x", {"arm": arm, "x": x, "y": y}, design).tidy()
    matrix = np.column_stack([arm == 1, arm == 2, np.ones(rows), x])
    assert list(found["estimate"]) == pytest.approx(np.linalg.solve(matrix.T @ matrix, matrix.T @ y)[:2])
