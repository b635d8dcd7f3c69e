"""Shares that follow what was there before the assignment, and clusters that hide behind other columns."""

import numpy as np
import pandas as pd
import pytest

import artstat as art

ARMS = 'arm ~ Categorical(["A", "B"])'
COIN = art.parse(ARMS)


def confounded(header, values):
    """The arms are equal, and even overall. B is likelier where the values, and the outcomes, are high."""
    rng = np.random.default_rng(0)
    column = rng.choice(values, 2000)
    is_high = column > np.median(values)
    arms = np.where(rng.random(2000) < np.where(is_high, 0.7, 0.3), "B", "A")
    return pd.DataFrame({header: column, "arm": arms, "y": is_high + rng.normal(size=2000)})


@pytest.mark.parametrize("values", [[0, 1], np.linspace(18, 80, 500)], ids=["two", "measured"])
def test_shares_that_follow_a_declared_covariate_are_refused(values):
    design = art.parse(f"x ~ Covariate()\n{ARMS}")
    with pytest.raises(art.DataError, match="shares follow 'x'"):
        art.effects("y ~ arm", confounded("x", values), design)


def test_declaring_the_shares_mends_it():
    log = confounded("site", [0, 1])
    with pytest.raises(art.DataError, match="shares follow 'site'"):
        art.effects("y ~ arm", log, COIN)
    shares = "[0.7 - 0.4 * site, 0.3 + 0.4 * site]"
    design = art.parse(f'site ~ Covariate()\narm ~ Categorical(["A", "B"], {shares})')
    effect = art.effects("y ~ arm", log, design).tidy().iloc[0]
    assert abs(effect.estimate) < 0.2  # four standard errors; the plain difference is 0.4


def test_a_column_that_may_be_later_or_only_recodes_the_level_passes():
    log = confounded("clicked", [0, 1])
    log["site"] = log.arm.map({"A": "home", "B": "hospital"})
    assert not art.effects("y ~ arm", log, COIN).overruled


def clustered(header, n_clusters, size):
    rng = np.random.default_rng(0)
    ids = np.arange(n_clusters).repeat(size)
    arms = rng.permutation(np.resize(["A", "B"], n_clusters))
    outcomes = rng.normal(size=n_clusters)[ids] + rng.normal(size=len(ids))
    return pd.DataFrame({header: ids, "arm": arms[ids], "y": outcomes}).sample(frac=1, random_state=0)


def test_six_schools_are_clusters():
    with pytest.raises(art.DataError, match="cluster=school"):
        art.effects("y ~ arm", clustered("school", 6, 100), COIN)


def test_groups_of_visitors_share_no_level_once_each_visitor_is_one_draw():
    log = clustered("visitor", 500, 3)
    log["household_id"] = np.random.default_rng(1).integers(0, 300, 500)[log.visitor]
    assert art.effects("y ~ arm", log, COIN, cluster="visitor").cluster == "visitor"


def test_clustered_errors_do_not_hide_larger_clusters():
    log = clustered("household_id", 200, 6).sort_index()
    log["visitor"] = np.arange(1200) // 2
    with pytest.raises(art.DataError, match="cluster=household_id"):
        art.effects("y ~ arm", log, COIN, cluster="visitor")


def test_colombias_matched_clusters_are_no_coin(real_data):
    with pytest.raises(art.DataError, match="cluster=b_block"):
        art.effects("dayscorab ~ b_treat", real_data / "colombia.csv", art.parse("b_treat ~ Bernoulli(0.5)"))


@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
def test_accepting_the_misfit_covers_the_subgroups_that_it_unbalances():
    log = confounded("site", [0, 1])
    with pytest.raises(art.DataError, match='accept="fit"'):
        art.effects("y ~ arm", log, COIN, by="site")
    assert len(art.effects("y ~ arm", log, COIN, by="site", accept="fit").overruled) == 2
