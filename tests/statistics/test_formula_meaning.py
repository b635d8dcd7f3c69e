"""A formula means what it does to a user of R or statsmodels, or is refused."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import artstat as art

DESIGN = art.parse("w ~ Bernoulli(0.5)")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "w": rng.integers(2, size=40),
            "y": rng.normal(size=40),
            "pre": rng.normal(size=40),
            "age": rng.integers(20, 70, 40),
            "income": rng.integers(2 * 10**6, 9 * 10**6, 40),
            "site": rng.integers(1, 5, 40),
            "a": rng.random(40) < 0.5,
            "b": rng.random(40) < 0.5,
            "day": pd.date_range("2024-01-01", periods=40),
        }
    )
    return frame.assign(spent=np.exp(frame.y).mask(frame.index % 3 == 0))


def run(formula, data, **options):
    options = {"statistic": "f", "n_resamples": 5, "rng": 1, **options}
    return art.randomization_test(formula, data, DESIGN, **options)


def f_by_hand(y, w, *covariates):
    columns = np.column_stack([y, w, np.ones(len(y)), *covariates]).astype(float)
    columns = columns[~np.isnan(columns[:, 0])]
    y = columns[:, 0]
    full = columns[:, 1:] / np.abs(columns[:, 1:]).max(axis=0)
    after, before = (np.linalg.lstsq(x, y, rcond=None)[1][0] for x in (full, full[:, 1:]))
    return (before - after) / after * (len(y) - full.shape[1])


def cube(x):
    return x**3


@pytest.mark.parametrize(
    ("left", "meant"),
    [
        ("y - pre", lambda d: d.y - d.pre),
        ("(y - pre) / age", lambda d: (d.y - d.pre) / d.age),
        ("y * pre", lambda d: d.y * d.pre),
        ("y^2", lambda d: d.y**2),
        ("1 - y / age", lambda d: 1 - d.y / d.age),
        ("y > 0", lambda d: d.y > 0),
        ("I(a + b)", lambda d: 1 * d.a + d.b),
        ("I(spent.fillna(0))", lambda d: d.spent.fillna(0)),
        ("np.nan_to_num(spent)", lambda d: d.spent.fillna(0)),
        ("spent.notna()", lambda d: d.spent.notna()),
        ("is.na(spent)", lambda d: d.spent.isna()),
        ("np.where(a, spent, 0)", lambda d: d.spent.where(d.a, 0)),
        ("np.where(spent > 1, 5, 0)", lambda d: (d.spent > 1) + 0 * d.spent),
        ("I(spent > 1)", lambda d: (d.spent > 1) + 0 * d.spent),
        ("spent.gt(1)", lambda d: (d.spent > 1) + 0 * d.spent),
        ("I((spent > 1).astype(int))", lambda d: (d.spent > 1) + 0 * d.spent),
        ("I((spent > 1) | a)", lambda d: ((d.spent > 1) + 0 * d.spent).mask(d.a, 1)),
        ("standardize(spent)", lambda d: d.spent),
        ("stats.rankdata(spent)", lambda d: d.spent.rank()),
        ("y.where(age > 30)", lambda d: d.y.where(d.age > 30)),
        ("I(spent > spent.median())", lambda d: (d.spent > d.spent.median()) + 0 * d.spent),
    ],
)
def test_the_left_side_is_computed_and_then_rows_are_dropped(data, left, meant):
    assert run(f"{left} ~ w", data).statistic == pytest.approx(f_by_hand(meant(data), data.w))


def test_filled_outcomes_count_and_are_noted():
    log = {"arm": list("AAAAAABBBBBB"), "amount": [10, 12, 9, 11, 13, 10.5, 11, *[None] * 5]}
    result = art.randomization_test(
        "I(amount.fillna(0)) ~ arm", log, art.parse('arm ~ Quota(["A", "B"])'), statistic="f"
    )
    assert result.pvalue == pytest.approx(10 / 924)
    assert "5 rows lack 'amount' but have a value of the outcome, so they count." in result.notes


@pytest.mark.parametrize(
    ("term", "meant"),
    [
        ("I(age^2)", lambda d: [d.age**2]),
        ("I(2 * age^2 + site)", lambda d: [2 * d.age**2 + d.site]),
        ("I(age^(1/2))", lambda d: [d.age**0.5]),
        ("I(age^site)", lambda d: [(1.0 * d.age) ** d.site]),
        ("I(age^-1)", lambda d: [1 / d.age]),
        ("(age + pre + a)^2", lambda d: [d.age, d.pre, d.a, d.age * d.pre, d.age * d.a, d.pre * d.a]),
        ("I(a ^ b)", lambda d: [d.a != d.b]),
        ("I((age > 40) ^ b)", lambda d: [(d.age > 40) != d.b]),
        ("I(a | b)", lambda d: [d.a | d.b]),
        ("a | b", lambda d: [d.a | d.b]),
        ("I(a + b)", lambda d: [1 * d.a + d.b]),
        ("I(a - b)", lambda d: [1 * d.a - d.b]),
        ("np.add(a, b)", lambda d: [1 * d.a + d.b]),
        ("I(income**3)", lambda d: [(1.0 * d.income) ** 3]),
        ("I(income * income * income)", lambda d: [(1.0 * d.income) ** 3]),
        ("np.power(income, 3)", lambda d: [(1.0 * d.income) ** 3]),
        ("income.pow(3)", lambda d: [(1.0 * d.income) ** 3]),
        ("cube(income)", lambda d: [(1.0 * d.income) ** 3]),
        ("I(np.array([5, 1, 9, 2])[site - 1])", lambda d: [d.site.map({1: 5, 2: 1, 3: 9, 4: 2})]),
        ("I(site.astype(str) == '2')", lambda d: [d.site == 2]),
        ("factor(site)", lambda d: [d.site == k for k in (2, 3, 4)]),
        ("as.factor(site)", lambda d: [d.site == k for k in (2, 3, 4)]),
        ("C(site / 10 + 0.1 * a - 0.1 * a)", lambda d: [d.site == k for k in (2, 3, 4)]),
        ("poly(age, 3)", lambda d: [d.age, d.age**2, d.age**3]),
        ("poly(age, 2, raw=True)", lambda d: [d.age, d.age**2]),
        ("spent.fillna(0) + spent.isna()", lambda d: [d.spent.fillna(0), d.spent.isna()]),
    ],
)
def test_a_term_is_computed_as_with_floats(data, term, meant):
    expected = f_by_hand(data.y, data.w, *meant(data))
    assert run(f"y ~ w + {term}", data).statistic == pytest.approx(expected)


@pytest.mark.parametrize("storage", [bool, "int8", float, "boolean"])
def test_logic_does_not_depend_on_how_truth_is_stored(data, storage):
    stored = data.astype({"a": storage, "b": storage, "w": storage})
    found = run("y ~ I(~w & a) + I(a ^ b)", stored).statistic
    assert found == pytest.approx(f_by_hand(data.y, (data.w == 0) & data.a, data.a != data.b))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ w | site", r"no \| for fixed or random.*C\(site\)"),
        ("y ~ w + age | a", r"no \| for fixed"),
        ("y ~ w + (1 | site)", r"no \| for fixed"),
        ("y ~ w + (1 + age | site)", r"no \| for fixed"),
        ("y ~ w + (age || site)", r"C\(site\)"),
        ("y ~ w + I(age | site)", "need true/false"),
        ("y ~ w + I(age > 40 & a)", "each comparison in brackets"),
        ("y ~ w + I(a & site == 1)", "each comparison in brackets"),
        ("y ~ w + I(site == '2')", "numbers with the text '2'"),
        ("y ~ w + log(age, pre)", "log takes 1"),
        ("y ~ w + age^2", r"I\(age \*\* 2\)"),
        ("y + pre ~ w", r"I\(a \+ b\)"),
        ("np.log(y) ~ w", "missing or infinite in row"),
        ("y ~ w + I(spent > 1)", "'spent' is missing in row 1"),
    ],
)
def test_what_would_mean_something_else_is_refused(data, formula, message):
    with pytest.raises(art.DataError, match=message):
        run(formula, data)


def test_a_callers_own_poly_comes_first(data):
    def poly(x, degree):
        return np.sin(x * degree)

    expected = f_by_hand(data.y, data.w, poly(data.age, 2))
    found = art.randomization_test("y ~ w + poly(age, 2)", data, DESIGN, statistic="f", n_resamples=5)
    assert found.statistic == pytest.approx(expected)


@pytest.mark.parametrize(
    "written",
    [
        lambda day: day,
        lambda day: day.dt.tz_localize("America/New_York"),
        lambda day: day.dt.tz_localize("UTC").astype(object),
        lambda day: day.dt.tz_localize("Asia/Tokyo").astype("timestamp[ms, tz=Asia/Tokyo][pyarrow]"),
        lambda day: day.dt.date,
        lambda day: day - day[0],
    ],
)
def test_times_are_a_trend_in_any_zone(data, written):
    found = run("y ~ w + day", data.assign(day=written(data.day))).statistic
    assert found == pytest.approx(f_by_hand(data.y, data.w, data.index))


def test_dates_as_text_are_refused_or_noted_and_can_be_a_trend(data):
    text = data.assign(day=data.day.astype(str), id=range(40))
    with pytest.raises(art.DataError, match=r"'day' has a different value in every row.*as\.Date\(day\)"):
        run("y ~ w + day", text)
    with pytest.raises(art.DataError, match=r"'C\(id\)' has a different value in every row"):
        run("y ~ w + C(id)", text, statistic="mean_difference")
    with pytest.raises(art.DataError, match="as many columns as there are rows"):
        run("y ~ w + C(id // 2) * C(id % 2)", text)
    assert run("y ~ w + as.Date(day)", text).statistic == pytest.approx(f_by_hand(data.y, data.w, data.index))
    notes = run("y ~ w + day", text.assign(day=text.day[::4].repeat(4).to_numpy())).notes
    assert any("each is a level" in note for note in notes)


@pytest.mark.slow
@pytest.mark.parametrize("statistic", ["f", "mean_difference", "lasso"])
@pytest.mark.parametrize("step", [2**-53, 1e-15, 1e-10, 2**-24])
def test_a_total_of_shares_is_a_constant(data, statistic, step):
    result = run("y ~ w + total", data.assign(total=1 - step * data.a), statistic=statistic)
    assert result.null_distribution == pytest.approx(
        run("y ~ w", data, statistic=statistic).null_distribution
    )
    assert any("only by rounding" in note for note in result.notes)


@pytest.mark.parametrize(("storage", "offset"), [("float32", 0), ("float64", 1e7)])
def test_columns_that_add_up_but_for_rounding_count_once(data, storage, offset):
    shares = np.random.default_rng(1).dirichlet([1, 1, 1], 40)
    stored = data.assign(**dict(zip("pqr", (shares + offset).astype(storage).T, strict=True)))
    expected = f_by_hand(data.y, data.w, *shares.T[:2])
    assert run("y ~ w + p + q + r", stored).statistic == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("column", [lambda d: d.age + 10**12, lambda d: d.age + d.pre + 1.7e9])
def test_large_numbers_that_vary_in_earnest_are_kept(data, column):
    x = column(data)
    expected = f_by_hand(data.y, data.w, x - x[0])
    assert run("y ~ w + x", data.assign(x=x)).statistic == pytest.approx(expected)


def test_value_labels_answer_to_their_text_or_their_numbers(data, tmp_path):
    path = tmp_path / "log.dta"
    data[["y", "w", "site"]].to_stata(path, write_index=False, value_labels={"site": {2: "north"}})
    for term in ("I(site == 'north')", "I(site == 2)"):
        assert run(f"y ~ w + {term}", path).statistic == pytest.approx(
            f_by_hand(data.y, data.w, data.site == 2)
        )


def is_low(x):
    return np.where(x < 1, 1, 0)


def winsorized(x):
    return np.asarray(stats.mstats.winsorize(np.asarray(x), (0.1, 0.1)))


def or_zero(x):
    return x.fillna(0)


@pytest.mark.parametrize(
    "left",
    [
        "is_low(spent)",
        "winsorized(spent)",
        "np.digitize(spent, [0.5, 1])",
        "pd.cut(spent, 3).cat.codes",
        "np.sum([spent > 1, spent > 0.5], axis=0)",
        "np.select([spent > 1, spent > 0.5], [2, 1], 0)",
    ],
)
def test_code_that_ignores_missing_outcomes_never_turns_them_into_data(data, left):
    whole = data.dropna()
    expected = f_by_hand(eval(left, globals(), {"spent": whole.spent}), whole.w)
    assert run(f"{left} ~ w", data).statistic == pytest.approx(expected)


def test_a_function_that_fills_missing_outcomes_gets_them(data):
    assert run("or_zero(spent) ~ w", data).statistic == pytest.approx(f_by_hand(or_zero(data.spent), data.w))


@pytest.mark.parametrize("term", ["np.array([0, 1, 5, 2])[np.minimum(site, 3)]", "I(1.0 * ((site & 2) > 0))"])
def test_whole_numbers_still_serve_as_positions_and_bits(data, term):
    covariate = eval(term.removeprefix("I"), globals(), {"site": data.site})
    assert run(f"y ~ w + {term}", data).statistic == pytest.approx(f_by_hand(data.y, data.w, covariate))
