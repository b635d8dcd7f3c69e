"""The power of `max_mean` in the normal-means model, as the rows and the copies grow without end.

These are Ham and Qiu's Theorems 3.1 and 3.2. The first arm's mean is h0 / √n, the others' are 0, and the
noise has sd 1. Sums of outcomes are here divided by √n, and have shape (arms, draws).
"""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from artstat.display.result import Reported
from artstat.engine.streams import Seed, seed_of, stream
from artstat.errors import ArtError, count, fraction, number
from artstat.language.expressions import MAX_LEVELS

__all__ = ["iid", "oracle", "two_stage"]

_BATCHES = 20
"""Each has its own critical value, so that their spread covers the error in that too."""


@dataclass(frozen=True, repr=False)
class Limit(Reported):
    """A limiting power, with the standard error of its Monte Carlo evaluation."""

    power: float
    se: float
    q: list[float]
    """Each arm's share of the rows; for two stages, of the first stage."""
    seed: int

    guarantee = "large-sample"

    @property
    def notes(self) -> list[str]:
        return []

    def tidy(self) -> pd.DataFrame:
        low, high = max(self.power - 1.96 * self.se, 0.0), min(self.power + 1.96 * self.se, 1.0)
        return self._row("power low high se arms seed", low=low, high=high, arms=len(self.q))

    def _title(self) -> str:
        return (
            f"Limiting power: {self.power:.3f} (standard error {self.se:.3f}), with {len(self.q)} arms and "
            f"a share of {self.q[0]:.3g} on the one with the signal (seed {self.seed})."
        )


def iid(
    h0: float, q: int | Sequence[float], *, alpha: float = 0.05, draws: int = 200_000, rng: Seed = None
) -> Limit:
    """Theorem 3.1: the limiting power when rows are assigned independently.

    Parameters
    ----------
    h0
        The signal. The first arm's mean is `h0` / √n.
    q
        The number of equal arms, or a list of their weights.
    alpha
        The level of the test.
    draws
        The number of Monte Carlo draws by which the limit is evaluated.
    rng
        A seed or a NumPy Generator. By default a seed is drawn, and reported.

    Returns
    -------
    Limit
        It has `.power` and its Monte Carlo `.se`.

    Examples
    --------
    >>> round(art.limits.iid(5.6, 2, rng=1).power, 1)
    0.8
    """
    shares, alpha = _shares(q), fraction(alpha, "alpha")
    signal = _signal(h0, shares)

    def batch(size: int, rng: np.random.Generator) -> float:
        observed, copies = ((_centred(shares, size, rng) / shares) for _ in range(2))
        critical = signal[0, 0] * shares[0, 0] + _upper_quantile(copies.max(axis=0), alpha)
        return float(np.mean((observed + signal).max(axis=0) >= critical))

    return _averaged(batch, shares, draws, alpha, rng)


def oracle(h0: float, arms: int, *, alpha: float = 0.05, draws: int = 200_000, rng: Seed = None) -> Limit:
    """The best iid design for one who knows which arm has the signal, and its limiting power.

    That arm gets the share q*, and the others share alike. The power is flat near q*, so q* is less precise
    than its power, which is evaluated on fresh draws.

    Parameters
    ----------
    h0, alpha, draws, rng
        As in `limits.iid`.
    arms
        The number of arms.

    Returns
    -------
    Limit
        It has `.power` and `.se`, and the arms' shares as `.q`, with q* first.

    Examples
    --------
    Here the arm with the signal does best with less than an even share.

    >>> best = art.limits.oracle(6, 15, draws=50_000, rng=1)
    >>> round(best.power, 1), best.q[0] < 1 / 15
    (0.2, True)
    """
    h0, arms, alpha = number(h0, "h0", 0), count(arms, "arms", 2, MAX_LEVELS), fraction(alpha, "alpha")
    seed, draws = seed_of(rng), _checked_draws(draws, alpha)
    search = stream(seed, "oracle")
    own, top, rest = search.standard_normal(draws), np.full(draws, -np.inf), np.zeros(draws)
    for _ in range(arms - 1):
        noise = search.standard_normal(draws)
        top, rest = np.maximum(top, noise), rest + noise

    def power_at(log_odds: float) -> float:
        first = 1 / (1 + math.exp(-log_odds))
        other = (1 - first) / (arms - 1)
        overall = math.sqrt(first) * own + math.sqrt(other) * rest
        its_mean, best_other = own / math.sqrt(first) - overall, top / math.sqrt(other) - overall
        critical = h0 * first + _upper_quantile(np.maximum(its_mean, best_other), alpha)
        return float(np.mean(np.maximum(its_mean + h0, best_other) >= critical))

    best = -math.log(arms - 1)
    for step in (0.5, 0.1, 0.02):
        # Nearest first, so that a tie, as when every power is 1, stays at equal shares.
        best = max((best + step * k for k in sorted(range(-7, 8), key=abs)), key=power_at)
    return iid(h0, [math.exp(best), *[1 / (arms - 1)] * (arms - 1)], alpha=alpha, draws=draws, rng=seed)


def two_stage(
    h0: float,
    q: int | Sequence[float],
    *,
    epsilon: float = 0.5,
    t: float | None = None,
    f: Callable[[np.ndarray], Any] | None = None,
    alpha: float = 0.05,
    draws: int = 200_000,
    rng: Seed = None,
) -> Limit:
    """Theorem 3.2: the limiting power when a second stage favours the arms that look high in the first.

    Parameters
    ----------
    h0, q, alpha, draws, rng
        As in `limits.iid`. The first stage follows `q`.
    epsilon
        The first stage's share of the rows.
    t, f
        The second stage's weights are f(t × √n × each mean so far). By default `t` is log(2) / `h0` and `f`
        is exp. Another `f` maps an array to an array of weights.

    Returns
    -------
    Limit
        It has `.power` and its Monte Carlo `.se`.

    Examples
    --------
    >>> round(art.limits.two_stage(14, 15, draws=20_000, rng=1).power, 1)
    0.9
    >>> round(art.limits.iid(14, 15, draws=20_000, rng=1).power, 1)
    0.8
    """
    from scipy.interpolate import RectBivariateSpline

    shares, alpha, epsilon = _shares(q), fraction(alpha, "alpha"), fraction(epsilon, "epsilon")
    signal, early = _signal(h0, shares), epsilon * shares
    if t is None and not h0:
        raise ArtError("The default t = log(2) / h0 is undefined at h0 = 0. Give t.")
    scale = math.log(2) / h0 if t is None else number(t, "t")

    def later_shares(first_sums: np.ndarray) -> np.ndarray:
        return (1 - epsilon) * _reweighted(f, scale * first_sums / early)

    def batch(size: int, rng: np.random.Generator) -> float:
        first = np.sqrt(early) * rng.standard_normal((len(early), size)) + early * signal
        late = later_shares(first)
        second = np.sqrt(late) * rng.standard_normal(late.shape) + late * signal
        observed = ((first + second) / (early + late)).max(axis=0)

        # The copies see the outcomes only through each stage's total, and smoothly so.
        totals = first.sum(axis=0), second.sum(axis=0)
        knots = [np.linspace(total.min(), total.max(), 7) for total in totals]
        first_noise, second_noise = _centred(early, size, rng), rng.standard_normal(late.shape)
        critical = np.empty((len(knots[0]), len(knots[1])))
        for i, first_total in enumerate(knots[0]):
            sums = first_noise + shares * first_total
            if i == 0 or f is not None:  # exp's weights don't change when all means move together
                late = later_shares(sums)
                noise, rows = _without_total(np.sqrt(late) * second_noise, late), early + late
                slope = late / (1 - epsilon) / rows
            means = (sums + noise) / rows
            critical[i] = [_upper_quantile((means + slope * total).max(axis=0), alpha) for total in knots[1]]
        return float(np.mean(observed >= RectBivariateSpline(*knots, critical).ev(*totals)))

    return _averaged(batch, shares, draws, alpha, rng)


def _shares(q: Any) -> np.ndarray:
    if isinstance(q, numbers.Real | str) or not hasattr(q, "__iter__"):
        q = [1] * count(q, "The number of arms", 2, MAX_LEVELS)
    weights = np.array([number(weight, "A weight in q", 0) for weight in q])
    if len(weights) < 2 or not weights.all():
        raise ArtError("q must be the number of arms, or a positive weight for each of two or more arms.")
    return weights[:, None] / weights.sum()


def _signal(h0: float, shares: np.ndarray) -> np.ndarray:
    return number(h0, "h0", 0) * (np.arange(len(shares)) == 0)[:, None]


def _centred(shares: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """The arms' sums when outcomes that total 0 are dealt out at random."""
    return _without_total(np.sqrt(shares) * rng.standard_normal((len(shares), size)), shares)


def _without_total(sums: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return sums - shares * (sums.sum(axis=0) / shares.sum(axis=0))


def _reweighted(f: Callable[[np.ndarray], Any] | None, x: np.ndarray) -> np.ndarray:
    if f is None:
        weights = np.exp(x - x.max(axis=0))
    else:
        try:
            weights = np.asarray(f(x.ravel()), dtype=float).reshape(x.shape)
        except (TypeError, ValueError) as error:
            raise ArtError(f"f must take an array and give one weight for each number: {error}") from error
        if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.sum(axis=0).all()):
            raise ArtError(
                "f must give finite weights that are not negative and not all 0. Add a floor to it."
            )
    return weights / weights.sum(axis=0)


def _upper_quantile(values: np.ndarray, alpha: float) -> float:
    """A fresh draw exceeds it with probability alpha, on average."""
    rank = len(values) - round(alpha * (len(values) + 1))
    return float(np.partition(values, max(rank, 0))[max(rank, 0)])


def _checked_draws(draws: int, alpha: float) -> int:
    return count(draws, f"draws (at alpha = {alpha:g})", math.ceil(10 * _BATCHES / alpha), 10**9)


def _averaged(
    batch: Callable[[int, np.random.Generator], float],
    shares: np.ndarray,
    draws: int,
    alpha: float,
    rng: Seed,
) -> Limit:
    seed, size = seed_of(rng), _checked_draws(draws, alpha) // _BATCHES
    powers = np.array([batch(size, stream(seed, "limit", i)) for i in range(_BATCHES)])
    se = float(powers.std(ddof=1)) / math.sqrt(_BATCHES)
    return Limit(float(powers.mean()), se, shares.ravel().tolist(), seed)
