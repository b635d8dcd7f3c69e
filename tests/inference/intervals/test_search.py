"""An interval holds every effect that its own test accepts. See tests/laws.py for false-alarm rates."""

import math

import numpy as np
import pytest
from scipy import stats

import artstat as art
from artstat.inference.intervals.search import EffectSearch, EffectVerdict, Guess, first_effects
from tests.inference.intervals import drifting

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
WHOLE_REPLAY = {"statistic": "mean_difference", "method": "natural"}
"""Drift biases least squares here, and splits or widens the set."""


def holds(found, effect):
    return any(low <= effect <= high for low, high in found.pieces)


def searched(upper_tail):
    def test(effect):
        upper = upper_tail(effect)
        return EffectVerdict(2 * min(upper, 1 - upper), 2 * upper - 1, 100)

    search = EffectSearch(test, 0.05, 1)
    for effect in first_effects(Guess(0, 1), []):
        search.at(effect)
    search.refine()
    return search.pieces()


@pytest.mark.parametrize(("centre", "width"), [(0.3, 1), (137, 1), (-4321, 0.01), (2.2, 1e-9)])
def test_a_piece_is_found_however_far_or_narrow(centre, width):
    ((low, high),) = searched(lambda effect: stats.norm.cdf(effect, centre, width))
    assert 0 <= centre - 1.959963 * width - low < 0.005 and 0 <= high - centre - 1.959963 * width < 0.005


def test_several_pieces_and_an_open_end():
    pieces = searched(lambda x: 0.5 if 1.3 < abs(x) < 3.6 or x > 7.7 else 0.001)
    assert np.ravel(pieces) == pytest.approx([-3.6, -1.3, 1.3, 3.6, 7.7, np.inf], abs=0.005)


def test_a_peak_that_only_just_passes_the_level():
    ((low, high),) = searched(lambda x: 0.03 * math.exp(-(((x - 9.5) / 2) ** 2)))
    assert [low, high] == pytest.approx(9.5 + 2 * math.log(1.2) ** 0.5 * np.array([-1, 1]), abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("drift", drifting.DRIFTS)
def test_coverage_under_drift(drift):
    """A search around least squares alone misses nearly always. False alarms: 1e-4 each."""
    design, missed = drifting.design("greedy", 2000), 0
    for seed in range(4):
        log = drifting.log("greedy", 6000, 2000, drift, seed)
        found = art.confidence_interval(
            "y ~ arm", log, design, level="A", reference="B", n_resamples=79, rng=seed, **WHOLE_REPLAY
        )
        missed += not holds(found, drifting.EFFECT)
        assert holds(found, found.estimate)
    assert stats.binom.sf(missed - 1, 4, 0.05) > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"statistic": "f"},
        {"statistic": "max_mean"},
        {"alternative": "less"},
        {"alternative": "greater", "confidence": 0.3},
        {"confidence": 0.02},
        {"statistic": lambda rows: rows.y.to_numpy() @ (rows.arm.to_numpy() == "B")},
    ],
)
def test_the_estimate_lies_in_the_set(options):
    log, design = drifting.log("greedy", 300, 100, "linear", 0), drifting.design("greedy", 100)
    found = art.confidence_interval(
        "y ~ arm", log, design, level="A", reference="B", n_resamples=39, rng=0, **options
    )
    assert holds(found, found.estimate)


def test_the_estimate_is_not_taken_from_a_piece_that_drift_made(monkeypatch):
    monkeypatch.setitem(drifting.DRIFTS, "hump", lambda time: 8 * np.sin(5 * time))
    log, design = drifting.log("greedy", 900, 300, "hump", 0), drifting.design("greedy", 300)
    found = art.confidence_interval("y ~ arm", log, design, **drifting.OPTIONS | WHOLE_REPLAY, rng=0)
    assert len(found.pieces) > 1 and abs(found.estimate - drifting.EFFECT) < 2


@pytest.mark.parametrize(("size", "term"), [(300, "C(wave)"), (1, "t")])
def test_a_note_names_the_term_that_takes_the_drift_out(size, term):
    log = drifting.log("greedy", 900 if size > 1 else 60, size, "linear", 0)
    plain, adjusted = (
        art.confidence_interval(
            formula, log, drifting.design("greedy", size), **drifting.OPTIONS | WHOLE_REPLAY, rng=0
        )
        for formula in ("y ~ arm", f"y ~ arm + {term}")
    )
    assert any("drifts" in note and term in note for note in plain.notes)
    assert not any("drifts" in note for note in adjusted.notes)
    assert adjusted.high - adjusted.low < plain.high - plain.low


@pytest.mark.slow
@pytest.mark.parametrize("method", ["natural", "stagewise"])
def test_auto_takes_the_drift_out(method):
    log, design = drifting.log("greedy", 6000, 2000, "linear", 0), drifting.design("greedy", 2000)
    found = art.confidence_interval("y ~ arm", log, design, **drifting.OPTIONS, method=method, rng=0)
    assert found.high - found.low < 0.25 and abs(found.estimate - drifting.EFFECT) < 0.15


def test_a_statistic_without_a_sign_has_one_tail():
    log, design = drifting.log("greedy", 60, 20, "step", 0), drifting.design("greedy", 20)
    options = {**drifting.OPTIONS, "statistic": "f", "rng": 0}
    both = art.confidence_interval("y ~ arm", log, design, alternative="two-sided", **options)
    assert both.pieces == art.confidence_interval("y ~ arm", log, design, **options).pieces
    assert any("no sign" in note for note in both.notes)


def test_an_outlier_does_not_blur_the_interval_of_a_rank_statistic():
    def rank_sum(rows):
        return (stats.rankdata(rows.y) * (rows.z == "T")).sum(axis=1)

    y, design = (
        np.array([1e5, 2.1, 3.7, 1.2, 2.9, 0.3, -1.1, 0.8, 1.6, -0.2]),
        art.parse('z ~ Quota(["T", "C"])'),
    )
    options = {
        "level": "T",
        "reference": "C",
        "statistic": art.statistics.Function(rank_sum, vectorized=True),
    }
    found = art.confidence_interval(
        "y ~ z", {"z": list("TTTTTCCCCC"), "y": y}, design, confidence=0.5, **options
    )
    # Wilcoxon's interval: of 25 differences, P(U ≤ 8) = 0.21 and P(U ≤ 9) = 0.27.
    differences = np.sort(np.subtract.outer(y[:5], y[5:]).ravel())
    assert (found.low, found.high) == pytest.approx((differences[8], differences[-9]), abs=0.05)
