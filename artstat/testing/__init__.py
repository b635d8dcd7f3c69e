"""Checks of a design, a statistic, an estimator or an assignment function, for use in your own tests.

The strategies, `assert_valid` and `assert_covers` need hypothesis, which is loaded on first use.
"""

from artstat.testing.calibration import Calibration, calibrate
from artstat.testing.coverage import assert_covers
from artstat.testing.effect_response import EffectResponse
from artstat.testing.matching import assert_matches
from artstat.testing.null_response import NullResponse
from artstat.testing.random_designs import designs
from artstat.testing.strategies import logs, null_responses
from artstat.testing.validity import assert_valid

__all__ = [
    "Calibration",
    "EffectResponse",
    "NullResponse",
    "assert_covers",
    "assert_matches",
    "assert_valid",
    "calibrate",
    "designs",
    "logs",
    "null_responses",
]
