"""A result doesn't change under what shouldn't matter."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import artstat as art

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::artstat.ArtWarning")]

# No rule changes when the outcome is shifted or scaled.
RULES = [
    "arm ~ Categorical({})",
    "arm ~ Categorical({}, 1 + past.count(by=arm, within=site))",
    "wave ~ Batch()\narm ~ Categorical({}, 1 + 3 * (past.sum(flag, by=arm) > 1))",
    "wave ~ Batch(size=6)\narm ~ Quota({})",
]
FORMULAS = ["y ~ arm", "y ~ arm + x + site", "y ~ arm * x", "y ~ arm + I(x**9) + I(flag + (x > 40))"]


def rank_sum(rows):
    return rows.y.rank()[rows.arm == rows.arm.iloc[0]].sum()


@dataclass(frozen=True)
class Case:
    rule: str
    formula: str
    statistic: object
    log: pd.DataFrame
    levels: tuple = ("A", "B", "C")

    @property
    def design(self):
        return declared(self.rule, self.levels)

    def result(self, data=None, **options):
        options = {"statistic": self.statistic, "n_resamples": 39, "rng": 1, **options}
        return art.randomization_test(
            self.formula, self.log if data is None else data, self.design, **options
        )

    def assert_same(self, other):
        result = self.result()
        assert other.pvalue == result.pvalue
        assert [other.statistic, *other.null_distribution] == pytest.approx(
            [result.statistic, *result.null_distribution], rel=1e-6, abs=1e-9
        )


def declared(rule, levels):
    return art.parse(f"y ~ Outcome()\nsite ~ Covariate()\nflag ~ Covariate()\n{rule.format(list(levels))}")


@st.composite
def cases(draw):
    """Outcomes are a few tenths, some missing, so that ties abound."""
    rule, n, seed = draw(st.sampled_from(RULES)), 6 * draw(st.integers(3, 5)), draw(st.integers(0, 2**20))
    rng = np.random.default_rng(seed)
    covariates = {"wave": np.arange(n) // 6, "site": rng.choice(["north", "south"], n)}
    covariates |= {"flag": rng.random(n) < 0.5, "x": rng.integers(1, 128, n)}

    def response(rows, rng):
        return rng.choice([0, 0.1, 0.2, 0.3, 0.7, np.nan], len(rows), p=[0.19] * 5 + [0.05])

    log = art.simulate(declared(rule, "ABC"), response, n, covariates=covariates, rng=seed)
    statistic = draw(st.sampled_from(["f", "mean_difference", "max_z", "max_mean", rank_sum]))
    return Case(rule, draw(st.sampled_from(FORMULAS)), statistic, log)


WHOLE = ["int8", "uint16", "int64", "Int32", "float32", "float64", "int64[pyarrow]", "object"]
TEXT = ["object", "string", "category", "string[pyarrow]"]
DTYPES = {
    "y": ["float64", "float32", "Float64", "double[pyarrow]", "object"],
    "flag": ["bool", "boolean", "bool[pyarrow]", "int8", "float64"],
    **{"x": WHOLE, "wave": [*WHOLE, "category"], "arm": TEXT, "site": TEXT},
}


@settings(max_examples=40)
@given(cases(), st.fixed_dictionaries({name: st.sampled_from(kinds) for name, kinds in DTYPES.items()}))
def test_dtypes(case, dtypes):
    case.assert_same(case.result(case.log.astype(dtypes)))


WRITERS = {
    "csv": lambda log, path: log.to_csv(path, index=False),
    "csv.gz": lambda log, path: log.to_csv(path, sep=";", decimal=",", na_rep="NA"),
    "xlsx": lambda log, path: log.to_excel(path, index=False),
    "parquet": lambda log, path: log.to_parquet(path),
    "feather": lambda log, path: log.to_feather(path),
    "json": lambda log, path: log.to_json(path, orient="records"),
    "jsonl": lambda log, path: log.to_json(path, orient="records", lines=True),
    "dta": lambda log, path: log.astype({"y": "float32", "arm": "category"}).to_stata(
        path, write_index=False
    ),
    "sav": lambda log, path: pyreadstat.write_sav(log.astype({"flag": int}), path),
}


@pytest.mark.parametrize("suffix", WRITERS)
@settings(max_examples=6)
@given(case=cases())
def test_file_formats(case, suffix):
    with tempfile.TemporaryDirectory() as folder:
        WRITERS[suffix](case.log, path := Path(folder) / f"log.{suffix}")
        case.assert_same(case.result(path))


NAMES = ["NA", "None", "true", "007", "7", "1.10", "1.1", "a b", "é", "Z", "=x", "2024-01-01", "y"]


@settings(max_examples=40)
@given(cases(), st.one_of(st.permutations(NAMES), st.permutations([0, 1, -2, 0.5, 10**9])))
def test_level_names(case, names):
    log = case.log.assign(arm=case.log.arm.map(dict(zip("ABC", names, strict=False))))
    case.assert_same(replace(case, log=log, levels=names[:3]).result())


@settings(max_examples=15)
@given(cases(), st.permutations(list(DTYPES)))
def test_column_order(case, columns):
    case.assert_same(case.result(case.log[columns]))


@settings(max_examples=60)
@given(cases(), st.floats(-1e6, 1e6), st.floats(-30, 30))
def test_a_shift_or_scale_of_the_outcome(case, shift, power):
    moved = case.log.assign(y=(case.log.y + shift) * 10**power)
    assert case.result(moved).pvalue == case.result().pvalue


@settings(max_examples=25)
@given(cases(), st.sampled_from(["%Y-%m-%d %H:%M", "%d %b %Y %H:%M", "%s"]))
def test_a_reversed_log_with_order_by(case, spelling):
    times = pd.date_range("2023-12-31 20:00", periods=len(case.log), freq="17min")
    when = times.asi8 if spelling == "%s" else times.strftime(spelling)
    case.assert_same(case.result(case.log.assign(when=when)[::-1], order_by="when"))


@settings(max_examples=4)
@given(cases())
def test_n_jobs(case):
    copies = 80 if callable(case.statistic) else 2100
    one, two = (case.result(n_resamples=copies, n_jobs=jobs) for jobs in (1, 2))
    assert one.pvalue == two.pvalue and np.array_equal(one.null_distribution, two.null_distribution)
