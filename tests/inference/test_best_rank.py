"""Statistics that are combined by their best rank."""

import functools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import artstat as art
from artstat.cli import main
from artstat.testing import assert_valid, designs
from tests.inference import urns
from tests.inference.bandits import Bandit
from tests.inference.urns import LOG, URN

Y = LOG.y.to_numpy(float)


def best_rank_pvalue(values, weights, own, divisors=None):
    """`values` has a row for each assignment, and larger is more extreme. `weights` are exact numbers."""
    divisors = divisors or [1] * len(values[0])
    shares = [
        {x: sum(w for other, w in zip(column, weights, strict=True) if other >= x) for x in set(column)}
        for column in np.round(values, 9).T.tolist()
    ]
    rows = [[share[x] for share, x in zip(shares, row, strict=True)] for row in np.round(values, 9).tolist()]
    keys = [(min(x / by for x, by in zip(row, divisors, strict=True)), sum(row)) for row in rows]
    return float(sum(w for key, w in zip(keys, weights, strict=True) if key <= keys[own]) / sum(weights))


def lead_of_a(frame):
    return frame.y[frame.arm == "A"].sum()


@pytest.mark.slow
@pytest.mark.parametrize("arms", ["ABACCA", "AABBCC", "CBCCAB", "BBBBBA"])
@pytest.mark.parametrize(
    ("options", "columns"),
    [
        ({"statistic": "auto_pooled"}, lambda a: [urns.f(a, Y), max(z := urns.z_scores(a, Y)), -min(z)]),
        (
            {"statistic": ["f", lead_of_a], "alternative": "less"},
            lambda a: [urns.f(a, Y), -Y[a == "A"].sum()],
        ),
    ],
)
def test_a_listed_test_matches_enumeration(arms, options, columns):
    every, chances = zip(*urns.paths(LOG.y.tolist()), strict=True)
    own = ["".join(path) for path in every].index(arms)
    result = art.randomization_test("y ~ arm", LOG.assign(arm=list(arms)), URN, **options)
    assert result.exact
    assert result.pvalue == pytest.approx(best_rank_pvalue([columns(a) for a in every], chances, own))


def studentized(arms):
    """auto's four components, from their definition, on the rows of the urn's log."""
    residual = (Y - Y.mean()) / Y.std()
    groups = {arm: arms == arm for arm in set(arms)}
    fitted = sum(rows * residual[rows].mean() for rows in groups.values())
    sizes = sum(rows * rows.sum() for rows in groups.values())
    errors = residual - fitted
    pooled = max(errors @ errors / (len(Y) - len(groups)), 1e-6)
    squares = np.where(sizes > 1, errors**2 * sizes / np.maximum(sizes - 1, 1), pooled)

    def z(weights):
        if weights @ weights < 1e-20:
            return 0.0
        own = weights**2 @ squares
        if own > 1e-20:
            own *= np.exp(min(-(weights @ residual) * (weights**3 @ errors**3) / own**2, np.log(2)))
        return weights @ residual / max(own, pooled * weights @ weights) ** 0.5

    scores = {arm: z((arms == arm) - np.mean(arms == arm)) for arm in "ABC"}
    leader = max(abs(score) * np.mean(arms == arm) ** 0.5 for arm, score in scores.items())
    return [z(fitted) ** 2 / max(len(groups) - 1, 1), max(scores.values()), -min(scores.values()), leader]


@pytest.mark.slow
def test_auto_matches_enumeration():
    every, chances = zip(*urns.paths(LOG.y.tolist()), strict=True)
    # Logarithms, since perfect fits score in the millions and ties are found by rounding.
    values = np.log1p([studentized(arms) for arms in every]).round(7)
    for arms in ["ABACCA", "AABBCC", "CBCCAB", "BBBBBA"]:
        own = ["".join(path) for path in every].index(arms)
        result = art.randomization_test("y ~ arm", LOG.assign(arm=list(arms)), URN, statistic="auto")
        assert result.components.value.abs().tolist() == pytest.approx(studentized(every[own]))
        assert result.pvalue == pytest.approx(best_rank_pvalue(values, chances, own, [1, 1, 1, 3]))


@pytest.mark.slow
def test_all_copies_are_ranked_at_once_on_any_number_of_workers():
    bandit = Bandit((0.4, 0.45, 0.4), n=600, batch=200, floor=0.3)
    test = functools.partial(art.randomization_test, "y ~ arm", bandit.log(1), bandit.design(), rng=2)
    singles = [test(statistic=name, n_resamples=1999) for name in ("f", "max_z", "max_mean")]
    values = np.array([[one.statistic, *one.null_distribution] for one in singles]).T
    both = [test(statistic=["f", "max_z", "max_mean"], n_resamples=1999, n_jobs=jobs) for jobs in (1, 2)]
    ranks = (values[None].round(9) >= values[:, None].round(9)).sum(axis=1)
    keys = ranks.min(axis=1) * 10**4 + ranks.sum(axis=1)
    assert both[0].pvalue == both[1].pvalue == (keys <= keys[0]).mean()
    assert both[0].components.own_pvalue.tolist() == [one.pvalue for one in singles]
    assert both[0].leading == [min(singles, key=lambda one: one.pvalue).statistic_name]


def test_each_signed_part_takes_the_alternative():
    test = functools.partial(art.randomization_test, "y ~ arm", LOG, URN, alternative="two-sided")
    parts = test(statistic=["mean_difference", "max_z"]).components
    assert parts.alternative.tolist() == ["two-sided", "greater"]
    expected = [test(statistic=name).pvalue for name in parts.component]
    assert parts.own_pvalue.tolist() == pytest.approx(expected)


@pytest.mark.parametrize("change", [lambda y: 0.1 * y, lambda y: y / 3 + 1e7, lambda y: (y / 7).astype("f4")])
def test_rounding_breaks_no_ties(change):
    even = art.parse('arm ~ Categorical(["A", "B", "C"])')
    found = [
        art.randomization_test("y ~ arm", log, even, statistic=["auto", "max_mean"]).pvalue
        for log in (LOG, LOG.assign(y=change(LOG.y)))
    ]
    assert found[0] == found[1]


def test_a_list_of_one_is_that_statistic_and_an_empty_one_is_refused():
    assert art.randomization_test("y ~ arm", LOG, URN, statistic=["f"]).statistic == pytest.approx(
        urns.f(LOG.arm.to_numpy(), Y)
    )
    with pytest.raises(art.ArtError, match="or a list of these"):
        art.randomization_test("y ~ arm", LOG, URN, statistic=[])


def test_the_result_says_what_spoke():
    log = Bandit((0.5, 0.5, 0.5), n=300, batch=300).log(0)
    log["y"] = np.random.default_rng(0).normal(size=300) - 0.4 * (log.arm == "C")
    design = art.parse('arm ~ Categorical(["A", "B", "C"])')
    result = art.randomization_test("y ~ arm", log, design, statistic="auto", rng=1)
    best = result.components.set_index("component").own_pvalue.idxmin()
    assert result.leading[0] == best != "max_z"
    assert f"Most extreme: {best}" in " ".join(result.summary().split())
    assert pickle.loads(pickle.dumps(result)).to_dict()["trend_degree"] == 0
    table = art.multiple_tests("y ~ arm", log, design, statistic="auto", rng=1)
    assert table.tidy().leading.tolist() == [", ".join(result.leading)]


def test_a_list_gives_the_interval_of_its_one_statistic():
    design = art.parse("arm ~ Bernoulli(0.5)")
    log = art.simulate(design, lambda rows, rng: rng.normal(rows.arm), 60, rng=0)
    options = {"level": 1, "reference": 0, "n_resamples": 99, "rng": 1, "alternative": "greater"}
    one, two = (
        art.confidence_interval("y ~ arm", log, design, statistic=["mean_difference"] * k, **options)
        for k in (1, 2)
    )
    assert (two.low, two.high, two.notes) == (pytest.approx(one.low, abs=0.01), np.inf, one.notes)
    assert two.estimate == pytest.approx(one.estimate, abs=0.2)


@pytest.mark.slow
def test_stopping_a_power_study_early_changes_no_decision(tmp_path):
    given = "y ~ arm", URN, art.responses.bernoulli([0.6, 0.3, 0.3]), 60
    options = {"statistic": "auto", "n_experiments": 40, "n_resamples": 2999, "rng": 3, "alpha": 0.2}
    quick = art.power(*given, **options, checkpoint=tmp_path / "study")
    assert 0 < quick.rejections == (art.power(*given, **options, keep_pvalues=True).pvalues <= 0.2).sum() < 40
    with pytest.raises(art.ArtError, match="its statistic was auto"):
        art.power(*given, **options | {"statistic": ["f", "max_z"]}, checkpoint=tmp_path / "study")


def test_the_shell_combines_names_with_commas(tmp_path, capsys):
    LOG.to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "urn.art").write_text(str(URN))
    main(["test", str(tmp_path / "urn.art"), str(tmp_path / "log.csv"), "y ~ arm", "--statistic", "f, max_z"])
    expected = art.randomization_test("y ~ arm", LOG, URN, statistic=["f", "max_z"]).pvalue
    assert f"p-value: {expected:.4g}" in capsys.readouterr().out


@pytest.mark.slow
@settings(max_examples=8)
@given(st.booleans(), st.data())
def test_auto_is_valid_on_any_design(holds, data):
    """Listed worlds are checked exactly; longer ones have a trend. The false-alarm rate is 16 × 0.0001."""
    test = functools.partial(art.randomization_test, method="natural" if holds else "weighted")
    design, options = data.draw(designs(assumption1=holds)), {"max_examples": 1, "false_alarm": 1e-4}
    for n in (3, 24):
        assert_valid(design, "y ~ x", statistic="auto", n=n, test=test, n_experiments=20, **options)
