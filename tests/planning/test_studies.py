"""Comparisons and searches."""

import json

import numpy as np
import pytest
from scipy import stats

import artstat as art
from artstat import responses

HALVES = art.parse('arm ~ Quota(["A", "B"])')
SMALL = {"n_experiments": 10, "n_resamples": 19, "rng": 1}
EFFECTS = {effect: responses.normal_means([effect, 0]) for effect in (0.2, 1.0)}


def split(share):
    return art.parse(f'arm ~ Quota(["A", "B"], weights=[{share}, {1 - share}])')


@pytest.fixture(scope="module")
def comparison():
    designs = {"even": HALVES, "uneven": split(0.1)}
    return art.compare_power("y ~ arm", designs, EFFECTS, np.array([20, 40]), statistic="max_z", **SMALL)


def test_each_row_is_what_power_gives(comparison):
    table = comparison.table
    assert list(table.columns) == ["design", "statistic", "response", "n", "power", "se"]
    assert len(table.drop_duplicates(["design", "response", "n"])) == len(table) == 8
    for row in table.itertuples():
        design = HALVES if row.design == "even" else split(0.1)
        alone = art.power("y ~ arm", design, EFFECTS[row.response], row.n, statistic="max_z", **SMALL)
        assert (row.power, row.se) == (alone.power, alone.se)
    assert json.loads(json.dumps(comparison.to_dict()))["table"] == table.to_dict("records")


def test_curves_and_heat_maps_show_the_table(comparison):
    even = comparison.table.query("design == 'even'")
    curves = {bars.get_label(): bars.lines[0].get_xydata() for bars in comparison.plot("response").containers}
    assert len(curves) == 4
    assert curves["even, n = 40"].tolist() == even.query("n == 40")[["response", "power"]].to_numpy().tolist()
    cells = comparison.heatmap("n", "response", where={"design": "even"}).images[0].get_array()
    assert cells.ravel().tolist() == even.power.tolist()
    with pytest.raises(art.ArtError, match=r"where=\{'design': 'even'\}"):
        comparison.heatmap("n", "response")
    with pytest.raises(art.ArtError, match="no column 'effect'"):
        comparison.plot("effect")


@pytest.mark.slow
def test_the_sample_size_is_that_of_the_t_test():
    """It allows 3.9 standard errors, a false alarm once in 10,000, and 0.03 for the search's steps."""
    options = {"n_experiments": 150, "n_resamples": 199, "rng": 2}
    found = art.sample_size("y ~ arm", HALVES, EFFECTS[1.0], power=0.7, start=20, **options)
    truth = stats.ncf.sf(stats.f.isf(0.05, 1, found.n - 2), 1, found.n - 2, found.n / 4)
    assert abs(truth - 0.7) < 0.03 + 3.9 * np.sqrt(0.21 / 150)
    tried = found.table.set_index("n").power
    assert tried[found.n] >= 0.7 > tried[found.n - 1]


def test_the_search_goes_down_from_a_start_that_is_too_large():
    found = art.sample_size("y ~ arm", lambda n: HALVES, responses.normal_means([50, 0]), start=64, **SMALL)
    assert 6 <= found.n <= 14


def test_tuning_finds_the_even_split_and_measures_it_afresh():
    """The true powers are 0.16, 0.87 and 0.16, so a wrong winner has a chance below 1 in 100,000."""
    options = {"n_experiments": 30, "n_resamples": 99, "keep_pvalues": True}
    tuned = art.tune(
        "y ~ arm", split, EFFECTS[1.0], 40, grid={"share": [0.025, 0.5, 0.975]}, rng=3, **options
    )
    assert (tuned.best, tuned.design) == ({"share": 0.5}, split(0.5))
    assert tuned.confirmation.pvalues.tolist() != tuned.results[1].pvalues.tolist()
    fresh = art.power("y ~ arm", split(0.5), EFFECTS[1.0], 40, rng=tuned.confirmation.seed, **options)
    assert (tuned.power, tuned.confirmation.pvalues.tolist()) == (fresh.power, fresh.pvalues.tolist())
    assert "share = 0.5" in str(tuned)
    assert json.loads(json.dumps(tuned.to_dict()))["best"] == {"share": 0.5}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: art.sample_size("y ~ arm", HALVES, responses.normal_means(0), max_n=150, **SMALL),
            "max_n = 150",
        ),
        (lambda: art.sample_size("y ~ arm", HALVES, EFFECTS[1.0], power=80), "power must be"),
        (lambda: art.sample_size("y ~ arm", art.parse(f"n = 9\n{HALVES}"), EFFECTS[1.0]), "fixes n = 9"),
        (
            lambda: art.sample_size("y ~ arm", HALVES, EFFECTS[1.0], covariates={"a": [1]}),
            "must be a function",
        ),
        (lambda: art.compare_power("y ~ arm", [], EFFECTS, 20), "design is empty"),
        (lambda: art.compare_power("y ~ arm", HALVES, EFFECTS, 20, experiments=5), "no option 'experiments'"),
        (lambda: art.tune("y ~ arm", HALVES, EFFECTS[1.0], 20, grid={"share": [0.5]}), "needs a function"),
        (lambda: art.tune("y ~ arm", split, EFFECTS[1.0], 20, grid=[0.5]), "grid must be a dict"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(art.ArtError, match=message):
        call()
