import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars
import pytest
from scipy import stats

import artstat as art
from artstat.compiler.design import examples_folder
from tests.laws import assert_valid

ECMO = examples_folder() / "ecmo.csv"
FAIR = art.parse('y ~ Outcome()\narm ~ Categorical(["A", "B"])')
THOMPSON = art.example("thompson")


def coin(rows, rng):
    return rng.random(len(rows)) < 0.4


@pytest.fixture(scope="module")
def log():
    return art.simulate(THOMPSON, coin, 200, rng=0)


def run(data, design=THOMPSON, formula="y ~ arm", **options):
    return art.randomization_test(formula, data, design, **{"n_resamples": 199, "rng": 1, **options})


@pytest.mark.slow
def test_ecmo():
    design = art.example("ecmo")
    survivors = art.randomization_test(
        "survived ~ arm", ECMO, design, statistic=lambda d: d.survived[d.arm == "ECMO"].sum()
    )
    f = art.randomization_test("survived ~ arm", ECMO, design)
    assert (survivors.pvalue, f.pvalue, f.exact, f.n_resamples) == (2 / 39, 1 / 13, True, 4096)
    assert run(ECMO, design, "survived ~ arm", n_resamples=4096).exact
    assert not run(ECMO, design, "survived ~ arm", n_resamples=4095).exact


@pytest.mark.parametrize(
    "statistic", ["mean_difference", lambda d: d.y[d.arm == "T"].mean() - d.y[d.arm == "C"].mean()]
)
@pytest.mark.parametrize(("alternative", "expected"), [("greater", 4 / 6), ("less", 4 / 6), ("two-sided", 1)])
def test_ties_survive_rounding(statistic, alternative, expected):
    data = {"y": [0.1, 0.2, 0.3, 0], "arm": ["T", "T", "C", "C"]}
    result = run(data, art.parse('arm ~ Quota(["T", "C"])'), statistic=statistic, alternative=alternative)
    assert result.pvalue == expected


@pytest.mark.parametrize("statistic", ["f", "mean_difference", "max_mean", "max_z"])
@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-12), (0, 1e12), (1e5, 0.1)])
def test_shifting_or_scaling_the_outcome_changes_nothing(statistic, shift, scale):
    data = art.simulate(FAIR, lambda rows, rng: rng.integers(0, 4, len(rows)), 16, rng=2)
    moved = data.assign(y=data.y * scale + shift)
    assert (
        run(moved, FAIR, statistic=statistic, n_resamples=2000).pvalue
        == run(data, FAIR, statistic=statistic, n_resamples=2000).pvalue
    )


def test_a_quota_gives_scipys_permutation_test():
    y = np.random.default_rng(0).normal(size=9).round(1)
    data = {"y": y, "arm": list("AAAABBBBB")}
    for alternative in ("greater", "less", "two-sided"):
        ours = run(
            data,
            art.parse('arm ~ Quota(["A", "B"], weights=[4, 5])'),
            statistic="mean_difference",
            alternative=alternative,
        )
        theirs = stats.permutation_test(
            (y[:4], y[4:]), lambda a, b: a.mean() - b.mean(), alternative=alternative
        )
        assert ours.pvalue == pytest.approx(theirs.pvalue)


def test_the_observed_assignment_counts_once(log):
    result = run(log)
    assert result.pvalue == (1 + (result.null_distribution >= result.statistic - 1e-9).sum()) / 200
    low, high = stats.binomtest(round(200 * result.pvalue) - 1, 199).proportion_ci()
    assert result.pvalue_interval == pytest.approx((low, high))


@pytest.mark.slow
@pytest.mark.usefixtures("unchecked_logs")
def test_valid_under_drift_where_the_chi_square_test_is_not():
    """A valid test fails this with probability 1e-4."""
    logs = [
        art.simulate(THOMPSON, lambda r, g: g.random(len(r)) < 0.2 + 0.4 * (r.wave / 9), 500, rng=i)
        for i in range(60)
    ]
    assert_valid([run(log, n_resamples=39, rng=i).pvalue for i, log in enumerate(logs)])
    assert np.mean([stats.chi2_contingency(pd.crosstab(log.arm, log.y)).pvalue <= 0.05 for log in logs]) > 0.5


@pytest.mark.slow
@pytest.mark.usefixtures("unchecked_logs")
def test_valid_under_algorithm_2_when_only_z_matters():
    """A valid test fails each level with probability 1e-4."""
    design = art.example("adaptive_conjoint")

    def response(rows, rng):
        return rng.logistic(size=len(rows)) < 1.5 * (1.0 * (rows.Z_left == 1) - (rows.Z_right == 1))

    logs = [art.simulate(design, response, 60, rng=i) for i in range(50)]
    for statistic in ("f", "lasso"):
        pvalues = [
            run(log, design, "y ~ X * Z", statistic=statistic, n_resamples=19, rng=i).pvalue
            for i, log in enumerate(logs)
        ]
        assert_valid(pvalues, 0.05)
        assert_valid(pvalues, 0.2)


@pytest.mark.slow
@pytest.mark.parametrize("statistic", ["f", "lasso", lambda d: d.y[d.arm == "A"].sum()])
def test_a_seed_fixes_the_result_whatever_n_jobs(log, statistic):
    copies = 1100 if statistic == "f" else 70
    one, two = (run(log, statistic=statistic, n_resamples=copies, n_jobs=jobs) for jobs in (1, 2))
    assert np.array_equal(one.null_distribution, two.null_distribution)
    assert len(np.unique(one.null_distribution)) > 1


def test_the_default_seed_is_reported(log):
    first = run(log, rng=None)
    assert np.array_equal(run(log, rng=first.seed).null_distribution, first.null_distribution)
    assert run(log, rng=np.random.default_rng(0)).seed == run(log, rng=np.random.default_rng(0)).seed


def test_memory_does_not_grow_with_the_copies():
    data = art.simulate(FAIR, coin, 2000, rng=0)
    peaks = []
    for copies in (2000, 20000):
        tracemalloc.start()
        run(data, FAIR, n_resamples=copies, statistic="f")
        peaks.append(tracemalloc.get_traced_memory()[1] - 8 * copies)  # each one's statistic is kept
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_the_result_explains_itself_pickles_and_plots(log, capsys):
    result = run(log, progress=True)
    assert "199/199" in capsys.readouterr().err
    assert "arm has no effect on y" in result.summary() and f"{result.pvalue:.4g}" in str(result)
    assert (
        json.loads(json.dumps(pickle.loads(pickle.dumps(result)).to_dict()))["fingerprint"]
        == THOMPSON.fingerprint
    )
    assert result.plot().lines[0].get_xdata()[0] == result.statistic
    infinite = art.randomization_test("survived ~ arm", ECMO, art.example("ecmo"), statistic="f")
    assert sum(bar.get_height() for bar in infinite.plot().patches) == pytest.approx(1)
    assert float(json.loads(json.dumps(infinite.to_dict(), allow_nan=False))["statistic"]) == np.inf


def test_the_result_says_what_else_the_null_covers(log):
    data = log.assign(spend=np.where(log.index < 3, np.nan, log.index))
    summary = " ".join(run(data, formula="spend ~ arm", method="natural").summary().split())
    assert "also reads the outcome 'y'" in summary and "3 of the rows have no outcome" in summary
    assert run(log, statistic="f", method="natural").notes == []


def test_testing_early_is_refused(log):
    with pytest.raises(art.DataError, match="200 of the planned 500 rows"):
        run(log, art.parse(f"n = 500\n{THOMPSON}"))


def test_every_kind_of_table_gives_one_answer_and_is_left_alone(log, tmp_path):
    log = log.assign(site=np.tile(["n", "s"], 100))
    before, expected = log.copy(), run(log, formula="y ~ arm * site").null_distribution
    log.to_csv(tmp_path / "log.csv", index=False)
    shuffled = log.assign(when=np.arange(200)).sample(frac=1, random_state=0)
    forms = [
        log.astype({"arm": object, "site": object}),
        log.astype({"arm": pd.CategoricalDtype(["C", "unused", "B", "A"]), "site": "category", "y": bool}),
        log.convert_dtypes(dtype_backend="pyarrow"),
        log.set_axis(["same"] * 200),
        log.assign(
            y=log.y.map({0: "no", 1: "Yes"}),
            arm=" " + log.arm.str.lower(),
            wave="wave " + (log.wave * 5).astype(str),
        ),
        log.rename(columns={"arm": " ARM", "site": "Site"}),
        log.drop(columns="wave"),
        log.assign(C=1, Q=2, t=3, n=4, **{"a b": 5}),
        polars.from_pandas(log),
        log.to_dict("list"),
        tmp_path / "log.csv",
    ]
    for data in forms:
        assert run(data, formula="y ~ arm * site").null_distribution == pytest.approx(expected)
    assert run(shuffled, formula="y ~ arm * site", order_by="when").null_distribution == pytest.approx(
        expected
    )
    run(log, statistic=lambda frame: len(frame.pop("y")), n_resamples=3)
    pd.testing.assert_frame_equal(log, before)


@pytest.mark.parametrize("name", ["C", "Q", "t", "n", "a b"])
def test_a_target_may_have_any_name(name):
    data = art.simulate(FAIR, coin, 30, rng=0)
    design = art.parse(f'y ~ Outcome()\n`{name}` ~ Categorical(["A", "B"])')
    formula = f"y ~ C({name})" if name.isalpha() else f"y ~ `{name}`"
    assert run(data.rename(columns={"arm": name}), design, formula).pvalue == run(data, FAIR).pvalue


def changed(log, column, value, row=4):
    return log.astype({column: object}).assign(**{column: lambda d: d[column].mask(d.index == row, value)})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.rename(columns={"arm": "arms"}), {}, "no column 'arm'.*Did you mean 'arms'"),
        (lambda d: d.drop(columns="y"), {}, "no column 'y'"),
        (lambda d: changed(d, "arm", "AA"), {}, "'arm', row 5: 'AA'.*Did you mean 'A'"),
        (lambda d: changed(d, "arm", None), {}, "'arm', row 5.*missing"),
        (lambda d: changed(d, "y", "maybe"), {}, "'y', row 5: 'maybe'"),
        (lambda d: changed(d, "y", np.inf), {}, "'y', row 5"),
        (lambda d: d.assign(y=d.y * 5), {}, "counts 'y' as successes.*row 2 has 5"),
        (lambda d: d.assign(y=np.nan), {}, "No row has an outcome"),
        (lambda d: d[:0], {}, "no rows"),
        (
            lambda d: changed(d.assign(age=1.0), "age", None),
            {"formula": "y ~ arm + age"},
            "'age' is missing in row 5",
        ),
        (lambda d: d, {"formula": "y ~ wave"}, "doesn't contain the target 'arm'"),
        (lambda d: d, {"formula": "y ~ arm + waves"}, "no column 'waves'.*Did you mean 'wave'"),
        (
            lambda d: d,
            {"formula": "y ~ arm + np.log(wave)"},
            r"np.log\(wave\) is missing or infinite in row 1",
        ),
        (lambda d: d, {"formula": "y ~ I(arm == 'a')"}, "changes with the target"),
        (lambda d: d, {"formula": "arm ~ y"}, "belongs on the right"),
        (lambda d: d, {"formula": "y ~ (arm"}, "can't be read"),
        (lambda d: d, {"formula": "arm"}, "one outcome on the left"),
        (lambda d: d, {"target": "y"}, "not a variable that the design assigns"),
        (lambda d: d, {"statistic": "max_means"}, "Did you mean 'max_mean'"),
        (lambda d: d, {"statistic": lambda d: np.nan}, "returned NaN"),
        (lambda d: d, {"statistic": lambda d: d.y}, "one number"),
        (lambda d: d, {"n_resamples": 99.5}, "whole number"),
        (lambda d: d, {"n_jobs": 0}, "n_jobs"),
        (lambda d: d, {"rng": -1}, "seed"),
        (lambda d: d, {"alternative": "both"}, "alternative"),
        (lambda d: d, {"levels": ["A"]}, "two different levels"),
        (lambda d: d.assign(when=np.arange(200) % 60), {"order_by": "when"}, "interleaved"),
        (
            lambda d: d.drop(columns="wave").assign(when=np.arange(200) // 3),
            {"order_by": "when"},
            "tied on order_by",
        ),
        (lambda d: d.assign(y_visible_from=7), {}, "'y_visible_from' is 7 in row 8"),
    ],
)
def test_bad_input_names_its_cause(log, change, options, message):
    with pytest.raises(art.ArtError, match=message):
        run(change(log), **options)


@pytest.mark.parametrize(
    ("design", "arms", "row"),
    [
        ('Categorical(["A", "B"], weights=best(past.mean(y, by=arm)))', "AABAB", 3),
        ('Quota(["A", "B"], weights=[2, 3])', "ABAAB", 4),
        ('Categorical(["A", "B"], weights=Uniform(1, 2) * [1, t < 3])', "ABAAB", 5),
    ],
)
def test_an_impossible_log_is_refused_at_its_first_impossible_row(design, arms, row):
    with pytest.raises(
        art.DataError, match=f"impossible under the design: row {row} has arm = '{arms[row - 1]}'"
    ):
        run({"y": [1] * 5, "arm": list(arms)}, art.parse(f"y ~ Outcome()\narm ~ {design}"))


def test_several_assigned_variables_need_a_target():
    design = art.parse("a ~ Bernoulli(0.5)\nb ~ Bernoulli(0.5)")
    data = {"y": [1, 2, 4], "a": [0, 1, 1], "b": [1, 1, 0]}
    with pytest.raises(art.DesignError, match="target="):
        run(data, design, "y ~ a + b")
    assert (run(data, design, "y ~ b").target, run(data, design, "y ~ b").held_fixed) == (["b"], ["a"])
    assert run(data, design, "y ~ a + b", target=["a", "b"]).n_resamples == 64
