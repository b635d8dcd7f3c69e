"""What each kind of test reads of the rows' order."""

import functools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import artstat as art
from tests.study.ordered_logs import AB

COIN = art.parse(f"arm ~ Categorical({AB})")
QUICK = {"n_resamples": 99, "rng": 1}
N = 120


def coin_log(seed=0):
    rng = np.random.default_rng(seed)
    log = pd.DataFrame({"arm": rng.choice(["A", "B"], N), "site": rng.choice(list("pqr"), N), "p": 0.5})
    return log.assign(y=rng.normal(log.index / 60), age=rng.integers(20, 70, N))


def test_tied_rows_share_their_t():
    log = coin_log().assign(at=np.arange(N) // 8)
    expected = smf.ols("y ~ arm + at", log).fit().tvalues["arm[T.B]"] ** 2
    for rows in (log, log.sort_values(["at", "arm"]), log.sort_values("y")):
        found = art.randomization_test("y ~ arm + t", rows, COIN, statistic="f", order_by="at", **QUICK)
        assert found.statistic == pytest.approx(expected)


def test_auto_takes_no_trend_from_a_false_order_by():
    log = coin_log().sort_values("arm").assign(id=range(N))
    run = functools.partial(art.randomization_test, "y ~ arm", log, COIN, order_by="id", **QUICK)
    with pytest.raises(art.DataError, match=r"sorted by 'arm'.*auto"):
        run(statistic="auto")
    with pytest.warns(art.ArtWarning, match="may be wrong"):
        assert 'accept="order"' in run(statistic="auto", accept=["order", "fit"]).overruled[0]


@pytest.mark.parametrize(
    ("function", "design", "options"),
    [
        (art.sequential_test, COIN, {"looks": [60, N]}),
        (art.randomization_test, COIN, {"method": "stagewise", "stages": 3}),
        (art.randomization_test, art.parse(f'arm ~ Categorical({AB}, Logged({{"B": "p"}}))'), {}),
    ],
)
def test_a_sorted_file_is_not_cut_by_position(function, design, options):
    run = functools.partial(function, "y ~ arm", design=design, statistic="f", **QUICK, **options)
    assert not run(coin_log()).overruled
    for column in ("arm", "y"):
        with pytest.raises(art.DataError, match=f"sorted by.*'{column}'.*take them in turn"):
            run(coin_log().sort_values(column))
        with pytest.warns(art.ArtWarning, match="may be wrong"):
            assert run(coin_log().sort_values(column), accept="order").overruled


@pytest.mark.parametrize(
    "text",
    [
        f"arm ~ Categorical({AB})",
        f'site ~ Covariate()\narm ~ Quota({AB}, weights="observed", within=site)',
        f"age ~ Covariate()\narm ~ Categorical({AB}, [age, 45])",
        f"wave ~ Batch(size=20)\narm ~ Categorical({AB})",
    ],
)
@pytest.mark.parametrize("formula", ["y ~ arm", "I(y > 1) ~ arm * site + poly(age, 2)"])
def test_the_default_pvalue_is_the_same_in_any_order_that_the_design_does_not_read(text, formula):
    log = coin_log()
    files = [log, log[::-1], log.sort_values(["arm", "y"]), log.sort_values(["site", "arm"])]
    found = [
        art.randomization_test(formula, x, art.parse(text), subset="age > 25", n_resamples=999) for x in files
    ]
    assert len({result.pvalue for result in found}) == 1
