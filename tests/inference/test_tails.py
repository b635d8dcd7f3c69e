"""Which copies count as extreme: ties, sides and weights."""

import itertools
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import artstat as art

QUOTA = art.parse('z ~ Quota(["T", "C"])')


def difference(rows):
    return rows.y[rows.z == "T"].mean() - rows.y[rows.z == "C"].mean()


def squared_difference(rows):
    return difference(rows) ** 2


@pytest.mark.slow
@pytest.mark.parametrize("statistic", ["mean_difference", difference, "f", squared_difference])
@pytest.mark.parametrize("storage", ["float64", "float32", "float16", "Float32", "widened"])
@pytest.mark.parametrize("denominator", [10, 3])
@pytest.mark.parametrize("counts", [(1, 2, 3, 0), (1, 5, 2, 4, 3, 1, 2, 7)])
def test_ties_hold_in_any_precision(statistic, storage, denominator, counts):
    y = pd.Series(counts) / denominator
    y = y.astype("float32").astype(float) if storage == "widened" else y.astype(storage)
    half, signed = len(counts) // 2, statistic in ("mean_difference", difference)
    gaps = [2 * sum(chosen) - sum(counts) for chosen in itertools.combinations(counts, half)]
    gaps = gaps if signed else [abs(gap) for gap in gaps]
    result = art.randomization_test(
        "y ~ z", {"z": ["T"] * half + ["C"] * half, "y": y}, QUOTA, statistic=statistic, alternative="greater"
    )
    assert result.pvalue == pytest.approx(Fraction(sum(gap >= gaps[0] for gap in gaps), len(gaps)))


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_tiny_pvalues_as_a_statistic_do_not_tie(sign):
    """They rank the assignments as the difference does, over hundreds of powers of ten."""
    log = {"z": list("TCTTCTCCTC"), "y": np.random.default_rng(0).normal(size=10) + np.tile([0.5, 0], 5)}
    expected = art.randomization_test("y ~ z", log, QUOTA, statistic=squared_difference).pvalue

    def pvalue(rows):
        return sign * stats.chi2.sf(6000 * squared_difference(rows), 1)

    result = art.randomization_test(
        "y ~ z", log, QUOTA, statistic=pvalue, alternative="less" if sign > 0 else "greater"
    )
    assert abs(result.statistic) < 1e-20 and result.pvalue == pytest.approx(expected)


EQUAL = {"z": list("TCCT") * 4, "y": np.repeat(np.sin(np.arange(8)), 2)}


@pytest.mark.parametrize("statistic", ["f", "max_z", "max_mean", "lasso_coefficients"])
def test_a_statistic_without_a_sign_has_one_tail(statistic):
    options = {"statistic": statistic, "n_resamples": 99, "rng": 1}
    result = art.randomization_test("y ~ z", EQUAL, QUOTA, alternative="two-sided", **options)
    assert (result.pvalue, result.alternative) == (1, "greater")
    assert any("upper tail" in note for note in result.notes)
    with pytest.raises(art.ArtError, match="mean_difference"):
        art.randomization_test("y ~ z", EQUAL, QUOTA, alternative="less", **options)


def test_a_weighted_test_with_no_usable_copy_gives_no_verdict():
    design = art.parse("x ~ Bernoulli(0.5)\nz ~ Bernoulli(0.05 + 0.9 * past.last(x, empty=0.5))")
    x = np.random.default_rng(0).integers(2, size=700)
    log = {"x": x, "z": 1 - np.roll(x, 1), "y": x + np.sin(np.arange(700))}
    with pytest.warns(art.ArtWarning, match="audit") as caught:
        result = art.randomization_test(
            "y ~ x + z", log, design, target="x", method="weighted", n_resamples=99, accept="fit"
        )
    misfit, *others, verdict = (str(warning.message) for warning in caught)
    assert "doesn't fit" in misfit and verdict.startswith("Draw no conclusion")
    assert result.notes[: len(caught)] == [misfit, *others, verdict]
    assert result.pvalue > 0 and "reject" not in result.summary()


@pytest.mark.parametrize("guard", [1e-10, 2e-16])
def test_a_vast_copy_does_not_make_the_others_tie(guard):
    def odds_ratio(rows):
        treated, others = rows.y[rows.z == "T"], rows.y[rows.z == "C"]
        return treated.sum() * (1 - others).sum() / ((1 - treated).sum() * others.sum() + guard)

    data = {"z": list("TTTTTCCCCC"), "y": [1, 1, 1, 0, 0, 1, 0, 0, 0, 0]}
    result = art.randomization_test("y ~ z", data, QUOTA, statistic=odds_ratio)
    assert result.pvalue == pytest.approx(stats.fisher_exact([[3, 2], [1, 4]], "greater").pvalue)
