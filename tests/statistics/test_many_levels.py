"""F of many levels comes from their sums, and is that of least squares."""

import numpy as np
import pandas as pd
import patsy
import pytest

import artstat as art
from artstat.statistics import partial_f

LEVELS = 50
DESIGN = art.parse(f"arm ~ Categorical({[*range(LEVELS)]})")


def made_up(n):
    """With 120 rows, some levels are empty."""
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"arm": rng.integers(LEVELS, size=n), "site": rng.choice(list("abc"), n)})
    log[["y", "x"]] = 5 + rng.normal(size=(n, 2))
    log.loc[3, "y"] = np.nan
    return log.assign(sold=1 * (log.y > 5), rare=1 * (log.index == 0))


def squares_and_rank(formula, log):
    y, matrix = patsy.dmatrices(formula, log)
    coefficients, _, rank, _ = np.linalg.lstsq(matrix, y)
    return ((y - matrix @ coefficients) ** 2).sum(), len(y) - rank


@pytest.mark.parametrize("others", ["1", "x + site", "0 + x", "0 + site", "x + rare"])
def test_it_is_the_f_of_least_squares_in_the_log_and_in_its_copies(others, monkeypatch):
    """In some copies the rare row is alone in its level, so that its column adds nothing to theirs."""
    log = made_up(120)
    small, small_df = squares_and_rank(f"y ~ {others}", log)
    full, full_df = squares_and_rank(f"y ~ {others} + C(arm)", log)
    given = {"formula": f"y ~ {others} + arm", "data": log, "design": DESIGN, "statistic": "f", "rng": 0}

    with monkeypatch.context() as patch:
        patch.delattr(partial_f, "FFromTable")
        result = art.randomization_test(**given, n_resamples=199)
    assert result.statistic == pytest.approx((small - full) / (small_df - full_df) / (full / full_df))
    monkeypatch.setattr(partial_f, "_MANY_LEVELS", LEVELS)
    by_equations = art.randomization_test(**given, n_resamples=199)
    np.testing.assert_allclose(result.null_distribution, by_equations.null_distribution, rtol=1e-9)


def test_counts_give_the_same_f(monkeypatch):
    given = ("sold ~ arm + site", made_up(30_000), DESIGN)
    result = art.randomization_test(*given, statistic="f", n_resamples=99, rng=0)
    monkeypatch.setattr(partial_f, "_MANY_LEVELS", LEVELS)
    by_equations = art.randomization_test(*given, statistic="f", n_resamples=99, rng=0)
    np.testing.assert_allclose(result.null_distribution, by_equations.null_distribution, rtol=1e-9)
