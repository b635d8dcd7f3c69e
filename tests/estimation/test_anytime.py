"""Intervals that hold at every look at once. `benchmarks.studies.stopping` has the long study."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import artstat as art
from artstat.estimation.anytime import EveryLook
from artstat.estimation.estimate import Estimate
from tests.inference.bandits import Bandit

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")


def gaussian(total, information):
    """From the sum of so much information's worth of standard normal draws."""
    return Estimate(
        total / information,
        own_variance=1 / information,
        freedom=np.inf,
        information=information,
        has_error=True,
    )


@pytest.mark.parametrize("information", [3, 80, 5000])
def test_the_boundary_is_where_the_mixtures_likelihood_ratio_reaches_twenty(information):
    centred = gaussian(0, information)
    edge = centred.interval(EveryLook(10).alpha_at_look(centred, 0.05))[1] * information

    def ratio(drift):
        return np.exp(drift * edge - drift**2 * information / 2) * stats.norm.pdf(drift, scale=10**-0.5)

    peak, reach = edge / (information + 10), 10 / np.sqrt(information + 10)
    assert integrate.quad(ratio, peak - reach, peak + reach)[0] == pytest.approx(20)
    assert EveryLook(10).pvalue(gaussian(edge, information)) == pytest.approx(0.05)


def test_the_scale_follows_the_plan_and_never_the_log():
    rng, design = np.random.default_rng(0), 'arm ~ Categorical(["A", "B"])'
    log = pd.DataFrame({"arm": ["A", "B"] * 2000, "y": rng.normal(size=4000)})
    for planned, scale in (("", 10), ("n = 20000\n", 100)):
        for n in (400, 4000):
            found = art.effects("y ~ arm", log[:n], art.parse(planned + design), anytime=True)
            (row,) = found.tidy().itertuples()
            a, b = log["y"][:n:2], log["y"][1:n:2]
            z = np.sqrt((1 + 4 * scale / n) * np.log((1 + n / 4 / scale) / 0.05**2))
            assert row.estimate == pytest.approx(b.mean() - a.mean())
            assert row.high - row.estimate == pytest.approx(z * log["y"][:n].std() * 2 / np.sqrt(n), rel=0.04)
            assert found.notes == [] and "at every look" in found.summary()


@pytest.mark.parametrize("batch", [1, 50])
def test_no_weight_rests_on_the_logs_length(batch):
    """Rows without outcomes lengthen the log, and tell nothing."""
    bandit = Bandit(n=600, batch=batch, floor=0.3)
    log, design = bandit.log(0), art.parse(str(bandit.design()).replace("n = 600", ""))
    longer = log.assign(y=log["y"][:300])
    tables = (art.effects("y ~ arm", x, design, anytime=True).tidy() for x in (log[:300], longer))
    pd.testing.assert_frame_equal(*tables)


def test_the_pvalue_and_the_best_levels_agree_with_the_interval():
    bandit = Bandit((0.7, 0.3, 0.65), n=600, batch=50, floor=0.6)
    given = "y ~ arm", bandit.log(0), bandit.design()
    found = art.effects(*given, anytime=True)
    at_p = art.effects(*given, anytime=True, confidence=1 - found.tidy()["pvalue"][0])
    assert at_p.tidy()["high"][0] == pytest.approx(0, abs=1e-5)
    assert found.best == ["A", "C"] and found.anytime
    with pytest.raises(art.ArtError, match="true or false"):
        art.effects(*given, anytime="no")


@pytest.mark.parametrize(
    ("unusual", "is_open"),
    [([], False), ([100], True), (range(1, 10), True), (range(1, 11), False), ([1], False)],
)
def test_the_effect_is_open_until_the_outcomes_show_their_scale(unusual, is_open):
    log = {"arm": ["A", "B"] * 30, "y": [*unusual, *[0] * (60 - len(unusual))]}
    found = art.effects("y ~ arm", log, art.parse('arm ~ Categorical(["A", "B"])'), anytime=True)
    (row,) = found.tidy().itertuples()
    assert row.low < -0.1 and row.high > 0.1
    assert np.isinf([row.low, row.high]).all() == is_open == any("unbounded" in x for x in found.notes)


@pytest.mark.parametrize(
    "text",
    ["arm ~ Categorical([0, 1], [1, 1 + t / n])", "w ~ Batch(fractions=[0.5, 0.5])\narm ~ Bernoulli(0.5)"],
)
def test_a_design_that_depends_on_its_size_must_declare_it(text):
    log = {"arm": [0, 1] * 30, "y": range(60)}
    with pytest.raises(art.DesignError, match="Declare the planned n"):
        art.effects("y ~ arm", log, art.parse(text), anytime=True)
    assert art.effects("y ~ arm", log, art.parse(f"n = 100\n{text}"), anytime=True).anytime


def test_paired_profiles_keep_the_regression():
    design = art.parse('look ~ Paired(["a", "b"])')
    given = (
        "y ~ look",
        art.simulate(design, lambda rows, rng: rng.random(len(rows)) < 0.5, 160, rng=0),
        design,
    )
    plain, wide = (art.effects(*given, anytime=x).tidy().iloc[0] for x in (False, True))
    assert wide["estimate"] == plain["estimate"]
    assert (wide["high"] - wide["low"]) / (plain["high"] - plain["low"]) == pytest.approx(
        3.04 / 1.96, rel=0.02
    )


@pytest.mark.slow
def test_they_cover_at_all_looks_under_drift():
    """A false alarm has a chance under 1e-3."""
    bandit, misses = Bandit(n=800, batch=25, floor=0.6, drift=0.4), 0
    design, options = bandit.design("Logged()"), {"anytime": True, "confidence": 0.8}
    for log in map(bandit.log, range(30)):
        found = (
            art.effects("y ~ arm", log[:n], design, **options) for n in (25, 50, 100, 200, 400, 600, 800)
        )
        misses += any(not x.table["low"][0] <= -0.2 <= x.table["high"][0] for x in found)
    assert misses <= stats.binom.isf(1e-3, 30, 0.2)
