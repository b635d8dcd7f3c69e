"""How a scorecard writes and draws its numbers."""

import math
import re
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from artstat.reporting.scorecard.axis import EffectAxis
from artstat.reporting.scorecard.contrasts import LevelContrast
from artstat.reporting.scorecard.measure import Measure

PLAIN = Measure("y", None, "difference", None, 0.0, None, is_rate=False, narrowest=0.5, largest_mean=3.0)
RATE = replace(PLAIN, is_rate=True, narrowest=0.05, largest_mean=0.2)
LIFT = replace(RATE, scale="lift", narrowest=0.3)
RATIO = replace(RATE, scale="ratio", no_effect=1.0, narrowest=0.5)


def contrast(measure, estimate, low, high):
    return LevelContrast(measure, "B", "A", 1.0, 1.0, estimate, low, high, 0.5, None)


@pytest.mark.parametrize(
    "measure, effect, texts",
    [
        (PLAIN, (0.351, 0.1, 0.6), ("+0.35", "+0.10 to +0.60")),
        (RATE, (-0.0214, -0.046, 0.004), ("−2.1 points", "−4.6 to +0.4 points")),
        (LIFT, (0.2, 0.05, 0.374), ("+20%", "+5% to +37%")),
        (RATIO, (0.54, 0.349, 0.832), ("0.54×", "0.35× to 0.83×")),
        (RATIO, (0.75, 0.5, 0.9996), ("0.7500×", "0.5000× to 0.9996×")),
        (replace(RATIO, limit=1.3), (1.0, 0.8, 1.3004), ("1.0000×", "0.8000× to 1.3004×")),
        (LIFT, (0.15, 0.0004, 0.3), ("+15.00%", "+0.04% to +30.00%")),
        (LIFT, (-0.998, -1.0, -0.9), ("−99.8%", "−100.0% to −90.0%")),
        (RATIO, (math.inf, 2.5, math.inf), ("∞", "2.50× or more")),
        (RATIO, (math.nan, 0.0, math.inf), ("none", "unbounded")),
        (
            replace(PLAIN, narrowest=4e17, largest_mean=4e18),
            (1e18 - 300, 7.744e17, 1.2256e18),
            ("+1e+18", "+7.7e+17 to +1.23e+18"),
        ),
        (PLAIN, (0.0, -math.inf, 2.0), ("0.00", "+2.00 or less")),
        (PLAIN, (math.nan, math.nan, math.nan), ("none", "unbounded")),
        (
            replace(PLAIN, narrowest=2e-14, largest_mean=1e-13),
            (2e-14, 1e-14, 3e-14),
            ("+2e−14", "+1e−14 to +3e−14"),
        ),
    ],
)
def test_an_effect_is_written_in_its_own_units(measure, effect, texts):
    assert measure.effect_texts(*effect) == texts


@pytest.mark.parametrize(
    "mean, text",
    [(0.1236, "12.4%"), (0.00002, "0.002%"), (0.99996, "99.996%"), (1e-18, "0.0%"), (1.0, "100.0%")],
)
def test_only_none_is_0_percent_and_only_all_is_100(mean, text):
    assert RATE.mean_text(mean) == text


@pytest.mark.parametrize("measure, factor", [(PLAIN, 1), (RATE, 100), (LIFT, 100), (RATIO, 1)])
def test_no_rounded_end_is_on_the_wrong_side_of_no_effect_or_the_limit(measure, factor):
    rng = np.random.default_rng(1)
    for margin in ("0.07", "0.125", "0.003"):
        landmarks = [Decimal(measure.no_effect), Decimal(measure.no_effect) - Decimal(margin)]
        guarded = replace(measure, limit=measure.no_effect - float(margin))
        for _ in range(100):
            gaps = rng.choice([-1, 1], 2) * 10 ** rng.uniform(-9, -1, 2)
            ends = sorted(
                float(landmark) + gap for landmark, gap in zip(landmarks, gaps.tolist(), strict=True)
            )
            _, text = guarded.effect_texts(sum(ends) / 2, *ends)
            shown = re.findall(r"[-+]?\d[\d.e-]*", text.replace("−", "-"))
            for end, digits in zip(ends, shown, strict=True):
                for landmark in landmarks:
                    assert Decimal(digits).compare(factor * landmark) == Decimal(end).compare(landmark), text


def test_halving_is_drawn_as_far_as_doubling_and_an_endless_interval_has_an_arrow():
    measure = replace(RATIO, limit=2.0)
    rows = [contrast(measure, 1.0, 0.5, 2.0), contrast(measure, math.inf, 1.5, math.inf)]
    axis = EffectAxis.of(measure, rows)
    even, endless = map(axis.drawn, rows)
    assert (even.estimate, even.high) == (axis.no_effect, axis.limit)
    assert even.high - even.estimate == pytest.approx(even.estimate - even.low, abs=0.02)
    assert (endless.high, endless.goes_on_above, endless.estimate) == (100, True, None)
    assert not even.goes_on_above and not even.goes_on_below
    assert axis.drawn(contrast(measure, math.nan, 0.0, math.inf)) is None


def test_one_vast_interval_squashes_no_other():
    rows = [contrast(PLAIN, 0.5, 0.0, 1.0), contrast(PLAIN, -0.5, -1.0, 0.0), contrast(PLAIN, 0.0, -1e6, 1e6)]
    axis = EffectAxis.of(PLAIN, rows)
    narrow, _, vast = map(axis.drawn, rows)
    assert narrow.high - narrow.low > 20 and vast.goes_on_below and vast.goes_on_above


@pytest.mark.parametrize("measure", [PLAIN, RATE, LIFT, RATIO])
def test_each_tick_is_where_its_label_says(measure):
    base = measure.no_effect
    axis = EffectAxis.of(measure, [contrast(measure, base + 0.1, base - 0.37, base + 0.83)])
    assert len(axis.ticks) >= 2
    for tick in axis.ticks:
        value = float(tick.label.replace("−", "-").rstrip("%×")) / (100 if measure in (RATE, LIFT) else 1)
        assert axis.drawn(contrast(measure, value, value, value)).estimate == tick.position
