import numpy as np
import pandas as pd
import pytest
from scipy import stats

import artstat as art
from artstat.compiler.design import graph_of
from artstat.engine.simulation import Simulation

Population = art.responses.Population
# Each outcome names its own row, so that a draw can be traced.
STUDY = pd.DataFrame({"arm": ["A", "B"] * 10, "site": np.repeat(["x", "z"], 10), "y": np.arange(20.0)})
HALVES = art.parse('y ~ Outcome()\narm ~ Quota(["A", "B"])')
ADAPTIVE = art.parse(
    'y ~ Outcome()\nwave ~ Batch(size=4)\narm ~ Quota(["A", "B"], weights=1 + 0 * past.sum(y, by=arm))'
)


@pytest.mark.parametrize("design", [HALVES, ADAPTIVE])
def test_every_experiment_deals_out_the_matching_rows_once_in_an_order_of_its_own(design):
    """The chi-square test gives a false alarm once in 10,000."""
    simulation = Simulation(graph_of(design), Population(STUDY), 20, None, 200, np.random.default_rng(1))
    logs = [simulation.frame(experiment) for experiment in range(200)]
    for log in logs:
        assert sorted(log.y) == list(range(20))
        assert log.arm.tolist() == STUDY.arm[log.y.astype(int)].tolist()
    assert not simulation.events
    assert stats.chisquare(np.bincount([int(log.y[0]) for log in logs], minlength=20)).pvalue > 1e-4


def test_matching_on_a_covariate_alone_ignores_the_arm():
    sites = {"site": ["z", "x"] * 10}
    log = art.simulate(HALVES, Population(STUDY, by="site"), 20, covariates=sites, rng=1)
    drawn = STUDY.loc[log.y.astype(int)]
    assert drawn.site.tolist() == sites["site"]
    assert drawn.arm.tolist() != log.arm.tolist()


def test_pairs_match_side_by_side():
    study = pd.DataFrame({"X_left": [*"aabb"], "X_right": [*"abab"], "chose": [0, 1, 2, 3]}).loc[
        [0, 1, 2, 3] * 30
    ]
    log = art.simulate(art.parse('X ~ Paired(["b", "a"])'), Population(study, outcome="chose"), 30, rng=1)
    assert log.y.tolist() == (2 * (log.X_left == "b") + (log.X_right == "b")).tolist()


def test_a_cell_that_runs_out_is_reused_and_reported():
    with pytest.warns(art.ArtWarning, match="8 of the 28 simulated rows .* with replacement"):
        log = art.simulate(ADAPTIVE, Population(STUDY), 28, rng=1)
    assert sorted(log.y[:20]) == list(range(20))
    assert log.arm.tolist() == STUDY.arm[log.y.astype(int)].tolist()


def test_a_cell_that_runs_out_can_give_no_outcome():
    with pytest.warns(art.ArtWarning, match="8 of the 28 simulated rows .* no outcome"):
        log = art.simulate(ADAPTIVE, Population(STUDY, exhausted="missing"), 28, rng=1)
    assert log.y.isna().tolist() == [False] * 20 + [True] * 8


def test_power_counts_the_reused_rows_of_all_experiments():
    with pytest.warns(art.ArtWarning, match="40 of the 240 simulated rows"):
        result = art.power("y ~ arm", HALVES, Population(STUDY), 24, n_experiments=10, n_resamples=19, rng=1)
    assert "40 of the 240" in result.summary()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Population(STUDY, exhausted="error"), "ran out of rows with arm = "),
        (lambda: Population(STUDY[STUDY.arm == "A"]), "no row with arm = B"),
        (lambda: Population(STUDY.assign(y=np.where(STUDY.arm == "A", np.nan, 1))), "no row with arm = A"),
        (lambda: Population(STUDY.drop(columns="y")), "outcome="),
        (lambda: Population(STUDY, by="site"), "neither assigned nor a covariate"),
        (lambda: Population(STUDY, exhausted="skip"), "exhausted must be one of"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(art.ArtError, match=message):
        art.simulate(HALVES, make(), 24, rng=1)
