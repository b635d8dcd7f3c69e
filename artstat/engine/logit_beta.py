"""The logit of a beta draw, in forms that keep their precision at any shapes.

It is the difference between the logs of two gamma draws.
"""

import numpy as np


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
    from scipy.special import gammaln

    error, small = (1 - 1 / (30 * x * x)) / (12 * x), x < 100
    x = x[small]
    error[small] = gammaln(x) - (x - 0.5) * np.log(x) + x - 0.5 * np.log(2 * np.pi)
    return error
