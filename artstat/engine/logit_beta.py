"""The logit of a beta draw, in forms that keep their precision at any shapes.

It is the difference between the logs of two gamma draws.
"""

import numpy as np

_STEPS = 12
"""From here on, Stirling's series is right to rounding. SciPy's gammaln is slow to load."""


def log_gamma_reach(shape: np.ndarray, tail: float) -> tuple[np.ndarray, np.ndarray]:
    """How far below its mode, and above, the density of a gamma draw's log has fallen by exp(-tail)."""
    fall = tail / shape
    normal = np.sqrt(2 * fall)
    return fall - np.expm1(-normal - fall), np.log1p(normal + fall)


def log_rise(x: np.ndarray, away: np.ndarray) -> np.ndarray:
    """log(1 - x + x exp(away)), to full relative precision."""
    if away.max() > 700:  # exp would overflow, and the line is straight by then
        return log_rise(x, np.minimum(away, 700)) + np.maximum(away - 700, 0)
    return np.log1p(x * np.expm1(away))


def log_density(a: np.ndarray, b: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Of the logit of a beta draw, as the height of its mode less the fall from there."""
    total, smaller = a + b, np.minimum(a, b)
    away = (z - np.log(a / b)) * np.where(a <= b, 1, -1)
    peak = 0.5 * np.log(a / total * b / (2 * np.pi)) + _stirling(total) - _stirling(a) - _stirling(b)
    return peak + smaller * away - total * log_rise(smaller / total, away)


def _stirling(x: np.ndarray) -> np.ndarray:
    """What log Γ(x) has beyond Stirling's formula."""
    if not (small := x < _STEPS).any():
        return _stirling_series(x)
    error = _stirling_series(np.where(small, x + _STEPS, x))
    x = x[small]  # by Γ(x + 1) = x Γ(x)
    steps = np.log(np.prod(x + np.arange(_STEPS)[:, None], axis=0))
    error[small] += (x + _STEPS - 0.5) * np.log(x + _STEPS) - _STEPS - steps - (x - 0.5) * np.log(x)
    return error


def _stirling_series(x: np.ndarray) -> np.ndarray:
    r = 1 / (x * x)
    return (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / x
