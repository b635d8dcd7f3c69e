"""Each level's chance of giving the largest of independent draws, one for each level.

For continuous draws, level k's chance is ∫ f_k ∏ F_j, over the other levels j. A *case* is one set of the
levels' parameters, such as one copy's at one step.

- `rules.py` has the Gauss-Legendre rules.
- `polynomial.py` integrates uniform and Bernoulli draws, for which one rule is exact.
- `normal.py` and `beta.py` give their densities to `adaptive.py`, which adds nodes until a case settles.
- `compiled.py` does the same as machine code, for many cases and inside the row loop.
- `recursion.py` needs no quadrature for beta draws whose shapes go up by one at a time.
- `long_steps.py` has a quicker form of it, for a batch's rows at once.
- `few_normals.py` needs none for up to three normal draws.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from artstat.compiler.rules import LAWS
from artstat.engine.quadrature.beta import BETA, beta_chances
from artstat.engine.quadrature.compiled import compiled_chances
from artstat.engine.quadrature.normal import NORMAL, normal_chances
from artstat.engine.quadrature.polynomial import bernoulli_chances, uniform_chances
from artstat.engine.quadrature.rules import SMALLEST
from artstat.native.machine import can_compile, is_often_repeated

__all__ = ["FAMILIES", "FEWEST_TO_ROUND", "SMALLEST", "prob_best", "prob_best_among"]

FAMILIES = {"Beta": BETA, "Normal": NORMAL}
"""The laws whose quadrature can be compiled."""
FEWEST_TO_ROUND = 3
"""With fewer levels that are all alike, each one's chance is exactly 1 or a half."""
_WORTH_COMPILING = 512
"""Cases × levels from which the quadrature runs as compiled code. The two forms agree to rounding."""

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
    if _runs_compiled(kind, parameters, shape):
        chances = compiled_chances(FAMILIES[kind], parameters, shape)
    else:
        chances = _in_numpy(kind, parameters, shape)
    return _rounded_alike(kind, parameters, np.ones((width, 1, 1)), chances)


def _in_numpy(kind: str, parameters: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    width = shape[0]
    by_case = [np.broadcast_to(parameter, shape).reshape(width, -1).T for parameter in parameters]
    is_valid = _valid_cases(kind, by_case)

    chances = np.full_like(by_case[0], np.nan, dtype=float)
    if is_valid.any():
        # A slice keeps each level's cases together in memory, which a mask doesn't.
        cases = slice(None) if is_valid.all() else is_valid
        integrals = _CHANCES[kind](*(parameter[cases] for parameter in by_case))
        chances[cases] = integrals / integrals.sum(axis=1, keepdims=True)
    return chances.T.reshape(shape)


def prob_best_among(kind: str, parameters: list[np.ndarray], is_open: np.ndarray) -> np.ndarray:
    """The same among the levels where `is_open` isn't 0. The others get 0, whatever their parameters.

    It is NaN for every level wherever none is open, or `is_open` is missing.
    """
    if is_open.shape[1] > 1 and all(parameter.shape[-2] == 1 for parameter in parameters):
        # Rows differ only in their open levels, so each run of alike rows is integrated once.
        starts_run = np.append(True, (is_open[:, 1:] != is_open[:, :-1]).any(axis=(0, 2)))
        by_run = _by_set_of_levels(kind, parameters, is_open[:, starts_run])
        return by_run[:, starts_run.cumsum() - 1]
    return _by_set_of_levels(kind, parameters, is_open)


def _by_set_of_levels(kind: str, parameters: list[np.ndarray], is_open: np.ndarray) -> np.ndarray:
    """Integrate together the cases that have the same open levels."""
    width = len(is_open)
    shape = np.broadcast_shapes(is_open.shape, *(parameter.shape for parameter in parameters))
    if _runs_compiled(kind, parameters, shape):
        chances = compiled_chances(FAMILIES[kind], [*parameters, is_open], shape)
        return _rounded_alike(kind, parameters, is_open, chances)

    by_case = [np.broadcast_to(parameter, shape).reshape(width, -1) for parameter in parameters]
    takes_part = (is_open != 0) & ~np.isnan(is_open).any(axis=0)
    takes_part = np.broadcast_to(takes_part, shape).reshape(width, -1)

    chances = np.full(takes_part.shape, np.nan)
    is_left = takes_part.any(axis=0)
    while is_left.any():
        levels = takes_part[:, is_left.argmax()]
        is_alike = (takes_part == levels[:, None]).all(axis=0)
        cells = np.ix_(levels, is_alike)
        of_open = prob_best(kind, [parameter[cells][:, None] for parameter in by_case], int(levels.sum()))
        chances[:, is_alike] = 0.0
        chances[cells] = of_open[:, 0]
        is_left &= ~is_alike
    return chances.reshape(shape)


def _rounded_alike(
    kind: str, parameters: list[np.ndarray], is_open: np.ndarray, chances: np.ndarray
) -> np.ndarray:
    """The chances, with each case whose k open levels are all alike as it is when integrated alone.

    They are 1/k but for rounding, which depends on the cases beside them. An experiment integrates its one
    case alone, and a threshold of 1/k must fall in its copies as it did there.
    """
    if kind not in FAMILIES or len(chances) < FEWEST_TO_ROUND:
        return chances
    takes_part = is_open != 0
    n_open = np.broadcast_to(takes_part, (len(chances), *takes_part.shape[1:])).sum(axis=0)
    is_alike = (n_open >= FEWEST_TO_ROUND) & ~np.isnan(chances[0])
    highest = [np.where(takes_part, parameter, -np.inf).max(axis=0) for parameter in parameters]
    for parameter, own_highest in zip(parameters, highest, strict=True):
        is_alike &= ((parameter == own_highest) | ~takes_part).all(axis=0)
    if not is_alike.any():
        return chances

    cases = np.column_stack([np.broadcast_to(each, is_alike.shape)[is_alike] for each in (n_open, *highest)])
    distinct, case_of = np.unique(cases, axis=0, return_inverse=True)
    alone = np.zeros((len(chances), len(distinct)))
    for place, (n_levels, *values) in enumerate(distinct.tolist()):
        alone[: int(n_levels), place] = _of_alike_levels(kind, int(n_levels), tuple(values))
    is_own = np.broadcast_to(takes_part, chances.shape)[:, is_alike]
    places_among_open = is_own.cumsum(axis=0) - 1
    chances[:, is_alike] = np.where(is_own, alone[places_among_open, case_of.ravel()], 0.0)
    return chances


@functools.lru_cache(maxsize=1024)
def _of_alike_levels(kind: str, n_levels: int, values: tuple[float, ...]) -> np.ndarray:
    shape = (n_levels, 1, 1)
    return _in_numpy(kind, [np.full(shape, value) for value in values], shape).ravel()


def _runs_compiled(kind: str, parameters: list[np.ndarray], shape: tuple[int, ...]) -> bool:
    is_worth_compiling = math.prod(shape) >= _WORTH_COMPILING or is_often_repeated()
    if kind not in FAMILIES or not is_worth_compiling:
        return False
    has_points = kind == "Normal" and not parameters[1].all()
    return not has_points and can_compile()


def _valid_cases(kind: str, parameters: list[np.ndarray]) -> np.ndarray:
    if kind == "Normal":  # as noise, a normal may have sigma = 0, and is then its mean
        mu, sigma = parameters
        parameters = [mu, np.where(sigma == 0, 1.0, sigma)]
    return np.asarray(LAWS[kind].holds(*parameters).all(axis=1))
