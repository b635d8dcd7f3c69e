"""The default lasso: its value, and that no order or coding of the levels changes it."""

import itertools

import numpy as np
import pandas as pd
import pytest
from sklearn import linear_model, preprocessing

import artstat as art
from artstat.statistics import Lasso
from tests.statistics.lasso.cases import Case, cv_glmnet_deviances

ARMS = ["a", "b", "c"]
SITES = ["x", "y", "z"]


def design_with(arms=ARMS):
    return art.parse(f"arm ~ Categorical({list(arms)})\ntreated ~ Bernoulli(0.5)")


def trial(n, seed=0):
    rng = np.random.default_rng(seed)
    log = pd.DataFrame({"arm": rng.choice(ARMS, n), "site": rng.choice(SITES, n), "age": rng.normal(size=n)})
    log["treated"] = rng.integers(2, size=n)
    log["female"] = rng.integers(2, size=n)
    log["y"] = rng.normal(1.5 * (log.arm == "a") + (log.site == "x") + log.treated * log.female)
    log["won"] = 1 * (log.y > 1)
    return log


def values(formula, log, statistic="lasso", design=None, target="arm", copies=5, **options):
    """The observed statistic, and then the copies'."""
    result = art.randomization_test(
        formula,
        log,
        design or design_with(),
        target=target,
        statistic=statistic,
        method="natural",
        n_resamples=copies,
        rng=1,
        **options,
    )
    return [result.statistic, *result.null_distribution]


# With 24 rows, some cells are empty or lie in one fold, so columns repeat in a fold's training rows alone.
@pytest.mark.parametrize("n", [24, 150])
@pytest.mark.parametrize("formula", ["y ~ arm * site + age", "won ~ arm * site"])
def test_no_order_of_the_levels_changes_a_bit(formula, n):
    log = trial(n)
    found = set()
    for arms, sites in itertools.product(itertools.permutations(ARMS), [SITES, ["z", "x", "y"]]):
        reordered = log.assign(site=pd.Categorical(log.site, sites))
        found.add(values(formula, reordered, design=design_with(arms), copies=1)[0])
    assert len(found) == 1


@pytest.mark.parametrize(
    "formula",
    [
        "won ~ site * arm",
        "won ~ 0 + arm * site",
        "won ~ C(arm, Treatment('c')) * C(site, Treatment('y'))",
        "won ~ C(arm, Sum) * C(site, Helmert)",
        "won ~ C(arm, levels=['b', 'c', 'a']) * factor(site)",
        "won ~ arm.map({'a': 'r', 'b': 'q', 'c': 'p'}) * site",
    ],
)
def test_no_coding_changes_any_copy(formula):
    log = trial(60)
    assert values(formula, log) == values("won ~ arm * site", log)


def test_the_papers_statistic_does_depend_on_the_baseline():
    log = trial(150)
    first, *_ = values("y ~ arm", log, "lasso_coefficients")
    last, *_ = values("y ~ C(arm, Treatment('c'))", log, "lasso_coefficients")
    assert first > 1.5 * last  # Two arms differ from a, but only one from c.


def test_a_number_with_two_values_has_no_baseline_either():
    log = trial(80)
    expected, *_ = values("y ~ C(treated) * C(female)", log, target="treated")
    for recoded in (log, log.assign(treated=1 - log.treated), log.assign(female=2 - log.female)):
        assert values("y ~ treated * female", recoded, target="treated")[0] == expected


def test_a_pair_of_levels_has_no_order():
    log = trial(90)
    forwards = values("y ~ arm * site", log, levels=["a", "c"])
    backwards = values("y ~ arm * site", log, design=design_with(ARMS[::-1]), levels=["c", "a"])
    assert forwards[0] == backwards[0]


def indicators(*columns):
    cells = pd.concat(columns, axis=1).astype(str).sum(axis=1)
    return pd.get_dummies(cells).to_numpy(dtype=float)


def deviance_by_sklearn(x, y, penalty):
    x = preprocessing.scale(x)
    fit = linear_model.Lasso(alpha=penalty, tol=1e-12, max_iter=10**6).fit(x, y)
    return ((y - fit.predict(x)) ** 2).sum() / y.var(ddof=0)


@pytest.mark.parametrize(
    ("formula", "target", "columns"),
    [
        ("y ~ age + arm", "arm", lambda d: indicators(d.arm)),
        ("y ~ age + arm:age", "arm", lambda d: indicators(d.arm) * d[["age"]].to_numpy()),
        # These two say more than which factors matter, and are fitted as they are written.
        ("y ~ age + C(arm, [[1], [0], [-1]])", "arm", lambda d: 1 * (d.arm == "a") - (d.arm == "c")),
        ("y ~ age + treated:female", "treated", lambda d: d.treated * d.female),
    ],
)
def test_a_fixed_penalty_gives_the_fall_in_the_fitted_rows_deviance(formula, target, columns):
    def by_hand(frame):
        without = deviance_by_sklearn(frame[["age"]], frame.y, 0.02)
        return without - deviance_by_sklearn(np.column_stack([frame.age, columns(frame)]), frame.y, 0.02)

    log = trial(90)
    ours = values(formula, log, Lasso(penalty=0.02), target=target)
    assert ours == pytest.approx(values(formula, log, by_hand, target=target), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("outcome", "family"), [("y", "gaussian"), ("won", "binomial")])
def test_it_is_the_fall_in_cv_glmnets_deviance(outcome, family, with_glmnet):
    log = trial(200)
    fixed = indicators(log.site)
    whole = np.hstack([fixed, indicators(log.arm), indicators(log.arm, log.site)])
    y = log[outcome].to_numpy(dtype=float)
    without, with_arm = cv_glmnet_deviances([Case(x, y, np.arange(200) % 10, family) for x in (fixed, whole)])
    assert values(f"{outcome} ~ arm * site", log, Lasso(folds=np.arange(200) % 10))[0] == pytest.approx(
        without - with_arm, rel=1e-3
    )


def test_with_no_other_terms_it_is_measured_from_the_training_mean():
    log = trial(50)
    folds = np.arange(50) % 10
    errors = [log.y[row] - log.y[folds != folds[row]].mean() for row in range(50)]
    without = np.square(errors).sum() / log.y.var(ddof=0)
    with_arm = Case(indicators(log.arm), log.y.to_numpy(), folds, "gaussian").deviance()
    assert values("y ~ arm", log, Lasso(folds=folds))[0] == pytest.approx(without - with_arm)


@pytest.mark.slow
@pytest.mark.parametrize("other", ["glmnet", "sklearn"])
@pytest.mark.parametrize("measure", ["deviance", "coefficients"])
@pytest.mark.parametrize(
    ("formula", "penalty"),
    [("y ~ arm * site", "min"), ("won ~ arm + site", "1se"), ("won ~ arm * site", 0.02)],
)
def test_the_back_ends_agree(formula, penalty, measure, other, with_glmnet):
    def on(backend):
        return values(
            formula, trial(120), Lasso(backend, penalty=penalty, folds=3, measure=measure), copies=1
        )

    assert on(other) == pytest.approx(on("native"), rel=1e-3, abs=1e-3)


@pytest.mark.slow
def test_it_is_exact_over_every_assignment():
    """Whichever assignment is observed, it is ranked among the same values."""
    design = art.parse('arm ~ Quota(["a", "b"])')
    log = pd.DataFrame({"y": [0.3, 2.1, -1.0, 0.8, 1.7, -0.2], "site": list("xxyyzz")})
    results = []
    for treated in itertools.combinations(range(6), 3):
        log["arm"] = np.where(np.isin(range(6), treated), "a", "b")
        results.append(
            art.randomization_test("y ~ arm * site", log, design, statistic="lasso", method="natural")
        )
    statistics = np.array([result.statistic for result in results])
    assert len(set(statistics)) > 3
    for result in results:
        assert result.pvalue == pytest.approx(np.mean(statistics >= result.statistic - 1e-6))


@pytest.mark.parametrize("slope", [10, 30])
def test_a_strong_covariate_does_not_end_the_path_before_the_target_enters(slope):
    """The effect is 5 standard errors. A copy would match it by chance in about 1 data set in 100."""
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"arm": rng.choice(["a", "b"], 10_000), "before": rng.choice([-1, 0, 1], 10_000)})
    log["y"] = rng.normal(slope * log.before + 0.1 * (log.arm == "a"))
    design = art.parse('arm ~ Categorical(["a", "b"])')
    observed, *copies = values("y ~ arm + before", log, design=design)
    assert observed > max(copies) + 1e-4


def test_too_many_indicators_are_refused_with_the_fix():
    rng = np.random.default_rng(1)
    names = [f"x{j}" for j in range(8)]
    log = trial(300).assign(**{name: rng.choice(["u", "v"], 300) for name in names})
    with pytest.raises(art.DataError, match=r"would make 26,243\. .*lasso_coefficients"):
        values(f"y ~ arm * {' * '.join(names)}", log)


def test_each_measure_has_its_name():
    assert Lasso().name == "lasso"
    assert Lasso(measure="coefficients").name == "lasso_coefficients"
    assert repr(Lasso(measure="coefficients")).endswith("measure='coefficients')")
    with pytest.raises(art.ArtError, match="Did you mean 'deviance'"):
        Lasso(measure="devience")
