"""A fault that two checks find needs one name in `accept=`, and two faults need two."""

import numpy as np
import pandas as pd
import pytest

import artstat as art

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")

COIN = art.parse('arm ~ Categorical(["A", "B"])')


def uneven_log(n_rows):
    rng = np.random.default_rng(0)
    arms = rng.choice(["A", "B"], n_rows, p=[0.7, 0.3])
    return pd.DataFrame({"arm": arms, "y": rng.normal(size=n_rows)})


def test_accepting_an_order_covers_the_misfit_that_it_causes():
    design = art.parse('y ~ Outcome()\narm ~ Categorical(["A", "B"], epsilon_greedy(y, arm, epsilon=0.3))')
    log = art.simulate(design, art.responses.drift(art.responses.normal_means([0, 0]), 2), 300, rng=1)
    backwards = log.assign(timestamp=pd.date_range("2024-01-01", periods=300, freq="h"))[::-1]
    with pytest.raises(art.DataError, match=r'run backwards.*accept="order"'):
        art.effects("y ~ arm", backwards, design)
    found = art.effects("y ~ arm", backwards, design, accept="order")
    assert all('accept="order"' in sentence for sentence in found.overruled)
    assert "doesn't fit the design" in found.overruled[-1]


def test_accepting_a_gap_covers_the_mismatch_that_it_causes():
    log = uneven_log(1000).assign(artstat_row=2 * np.arange(1000))
    found = art.effects("y ~ arm", log, COIN, accept="size")
    assert "Rows were removed" in found.overruled[0]
    assert "sample ratio mismatch" in found.overruled[1]


def test_an_order_does_not_cover_a_mismatch_that_any_order_has():
    log = uneven_log(1000).sort_values("arm")
    with pytest.raises(art.DataError, match=r"mismatch.*accept=.fit., in one list with 'order'"):
        art.effects("y ~ arm + t", log, COIN, accept="order")


def test_a_check_that_passed_covers_nothing():
    with pytest.raises(art.DataError, match="sample ratio mismatch"):
        art.effects("y ~ arm", uneven_log(1000), COIN, accept=["size", "order"])


def test_an_unbalanced_covariate_is_not_simply_to_be_dropped():
    rng = np.random.default_rng(0)
    is_mobile = rng.random(2000) < 0.5
    arms = np.where(rng.random(2000) < np.where(is_mobile, 0.3, 0.7), "A", "B")
    log = pd.DataFrame({"mobile": is_mobile, "arm": arms, "y": is_mobile + rng.normal(size=2000)})
    with pytest.raises(art.DataError, match="dropping the column would only hide that: declare"):
        art.effects("y ~ arm + mobile", log, COIN)
