"""Each level's chance of giving the largest of independent draws, one for each level.

For continuous draws, level k's chance is ∫ f_k ∏ F_j, over the other levels j. A *case* is one set of the
levels' parameters, such as one copy's at one step.

- `rules.py` has the Gauss-Legendre rules.
- `polynomial.py` integrates uniform and Bernoulli draws, for which one rule is exact.
- `normal.py` and `beta.py` give their densities to `adaptive.py`, which adds nodes until a case settles.
- `compiled.py` runs the first of those rules as machine code.
"""

from collections.abc import Callable

import numpy as np

from artstat.compiler.rules import LAWS
from artstat.engine.quadrature.adaptive import SMALLEST
from artstat.engine.quadrature.beta import beta_chances
from artstat.engine.quadrature.normal import normal_chances
from artstat.engine.quadrature.polynomial import bernoulli_chances, uniform_chances

__all__ = ["SMALLEST", "prob_best"]

_CHANCES: dict[str, Callable[..., np.ndarray]] = {
    "Normal": normal_chances,
    "Beta": beta_chances,
    "Uniform": uniform_chances,
    "Bernoulli": bernoulli_chances,
}
"""Each takes parameters of shape (cases, levels), and gives chances of the same shape."""


def prob_best(kind: str, parameters: list[np.ndarray], width: int) -> np.ndarray:
    """Each of `width` levels' chance of the largest draw from this kind of law: (levels, rows, copies).

    It is NaN for every level wherever a parameter is invalid, or too extreme to integrate.
    """
    shape = np.broadcast_shapes((width, 1, 1), *(parameter.shape for parameter in parameters))
    by_case = [np.broadcast_to(parameter, shape).reshape(width, -1).T for parameter in parameters]
    is_valid = _valid_cases(kind, by_case)

    chances = np.full_like(by_case[0], np.nan, dtype=float)
    if is_valid.any():
        # A slice keeps each level's cases together in memory, which a mask doesn't.
        cases = slice(None) if is_valid.all() else is_valid
        integrals = _CHANCES[kind](*(parameter[cases] for parameter in by_case))
        chances[cases] = integrals / integrals.sum(axis=1, keepdims=True)
    return chances.T.reshape(shape)


def _valid_cases(kind: str, parameters: list[np.ndarray]) -> np.ndarray:
    if kind == "Normal":  # as noise, a normal may have sigma = 0, and is then its mean
        mu, sigma = parameters
        parameters = [mu, np.where(sigma == 0, 1.0, sigma)]
    return np.asarray(LAWS[kind].holds(*parameters).all(axis=1))
