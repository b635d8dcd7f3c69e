"""Made-up potential outcomes, whose means are known, and the ways in which they drift."""

from dataclasses import dataclass

import numpy as np

from artstat.errors import ArtError, listing, number
from artstat.stored import Stored

_MEAN_PER_RATE = {"binary": 1.0, "normal": 1.0, "proportion": 1.0, "count": 4.0, "rare": 0.1, "skewed": 4.0}
"""Each family's mean is this multiple of a row's rate. Counts average 0.6 to 4, and rare events 1.5% up."""
FAMILIES = tuple(_MEAN_PER_RATE)
BOUNDED_FAMILIES = ("binary", "proportion", "rare")
BINARY_FAMILIES = ("binary", "rare")

_LEAST_RATE = 0.15
"""Far enough from 0 that a binary outcome is not a rare one."""
_RESPONSIVE_LIFT = 0.1
"""Responsive rows do better at every level, which confounds an estimate that ignores who got which."""
MOST_EFFECT = 0.4
MOST_DRIFT = 0.3
"""With the least rate and the lift, these two keep every rate at or below 0.95."""
_MOST_GROWTH = 4.0
"""The last row's rate over the first's, at the most drift. Raw means under a bandit are then far off."""

_NORMAL_SD = 0.5
"""A fair coin's, so that an effect is about as hard to see as in a binary outcome."""
_MEAN_PURCHASE = 20.0
"""A skewed outcome is the amount of a purchase. At this price, 3% to 19% of rows make one."""
_PURCHASE_LOG_SD = 1.0
"""The top tenth of purchases then brings 39% of the revenue."""


@dataclass(frozen=True)
class EffectResponse(Stored):
    """A world for `testing.assert_covers`, in which the target's average effects are known.

    Each row has a rate at each level of the target, from 0.15 to 0.65 before any drift, and its mean outcome
    is a fixed multiple of that rate. No other assigned variable has an effect.

    Parameters
    ----------
    family
        "binary", "normal" or "proportion" (between 0 and 1), whose mean is the rate; "count" (geometric) or
        "skewed" (revenue, mostly 0), whose mean is 4 times the rate; or "rare" (binary, at a tenth of it).
    effect
        How far the rate rises, in equal steps, from the first level to the last. At most 0.4.
    varies_with
        A covariate. Only the rows with its lower values, about half of them, respond to the target. By
        default all rows do.
    drift
        How far every level's rate climbs from the first row to the last, from -0.3 to 0.3. For a ratio,
        a lift or an odds ratio the rates are multiplied instead: at 0.3 they grow fourfold.
    clustering
        The correlation of the noise in two rows of one cluster, at the same level. The clusters are the
        target's own. If it has none, a column is made up, and is given to the estimator as `cluster=`.
    uneven
        Whether made-up covariates have uneven frequencies, and made-up clusters uneven sizes.
    wait
        How long outcomes of at most 0.5 take to be logged, as a share of the log's rows, or of its time.
        Higher ones are logged at once. Where the design reads outcomes, a row waits if any level would give
        it a low one.
    accrues
        With `per=`, whether the outcome is earned for each unit of the denominator, at the row's own rate, as
        clicks are for each session. Otherwise it is earned once, if the row has any units.

    Examples
    --------
    >>> world = art.testing.EffectResponse("count", effect=0.2, drift=0.3)
    >>> world.family, world.wait
    ('count', 0.0)
    >>> coin = art.parse("arm ~ Bernoulli(0.5)")
    >>> art.testing.assert_covers(coin, "y ~ arm", response=world, n_experiments=20)
    """

    family: str = "binary"
    effect: float = 0.0
    varies_with: str | None = None
    drift: float = 0.0
    clustering: float = 0.0
    uneven: bool = False
    wait: float = 0.0
    accrues: bool = False

    def __post_init__(self) -> None:
        if self.family not in FAMILIES:
            raise ArtError(f"family must be one of {listing(FAMILIES)}; got {self.family!r}.")
        number(self.effect, "effect", 0, MOST_EFFECT)
        number(self.drift, "drift", -MOST_DRIFT, MOST_DRIFT)
        number(self.clustering, "clustering", 0, 1)
        number(self.wait, "wait", 0, 1)
        if not isinstance(self.varies_with, str | None):
            raise ArtError(f"varies_with takes the name of one covariate; got {self.varies_with!r:.80}.")
        for name in ("uneven", "accrues"):
            value = getattr(self, name)
            if not isinstance(value, bool):
                raise ArtError(f"{name} must be true or false; got {value!r:.80}.")


def steady_rates(response: EffectResponse, responsive: np.ndarray, n_levels: int) -> np.ndarray:
    """Return each row's rate at each level, before any drift, with shape (rows, levels)."""
    lifts = _RESPONSIVE_LIFT + np.linspace(0, response.effect, n_levels)
    return _LEAST_RATE + np.outer(responsive, lifts)


def climb(response: EffectResponse, n: int) -> np.ndarray:
    """Return what drift adds to each row's rates, with shape (rows, 1). It cancels in a difference."""
    path = np.linspace(0, response.drift, n)
    return (path - path.min())[:, None]


def growth(response: EffectResponse, n: int) -> np.ndarray:
    """Return what drift multiplies each row's rates by, with shape (rows, 1). It cancels in a ratio."""
    path = 1 + (_MOST_GROWTH - 1) * climb(response, n) / MOST_DRIFT
    highest_rate = _LEAST_RATE + _RESPONSIVE_LIFT + MOST_EFFECT
    highest_factor = 1 + abs(response.drift) / highest_rate  # which ends where a climb would
    return path * highest_factor / path.max()


def mean_outcomes(response: EffectResponse, rates: np.ndarray) -> np.ndarray:
    """Return the mean of `potential_outcomes` at these rates."""
    return _MEAN_PER_RATE[response.family] * rates


def potential_outcomes(
    response: EffectResponse, rates: np.ndarray, clusters: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return each row's outcome at each level, with the shape of `rates`. `clusters` are numbered from 0."""
    from scipy.special import ndtri

    mean = mean_outcomes(response, rates)
    uniform = uniform_noise(response.clustering, clusters, rates.shape[1], rng)
    match response.family:
        case "normal":
            return mean + _NORMAL_SD * ndtri(uniform)
        case "proportion":  # a uniform to the power k has the mean 1 / (k + 1)
            return uniform ** (1 / mean - 1)
        case "count":
            return geometric_counts(mean, uniform)
        case "skewed":
            buys = uniform > 1 - mean / _MEAN_PURCHASE
            log_mean = np.log(_MEAN_PURCHASE) - _PURCHASE_LOG_SD**2 / 2  # the mean is exp(μ + σ²/2)
            amounts = rng.lognormal(log_mean, _PURCHASE_LOG_SD, (len(clusters), 1))
            return np.where(buys, amounts, 0.0)
        case _:  # binary or rare
            return np.where(uniform > 1 - mean, 1.0, 0.0)


def geometric_counts(mean: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Return counts from 0, by inverting P(count ≥ k) = (mean / (1 + mean))^k."""
    return np.floor(np.log1p(-uniform) / np.log(mean / (1 + mean)))


def uniform_noise(
    clustering: float, clusters: np.ndarray, n_levels: int, rng: np.random.Generator
) -> np.ndarray:
    """Some rows take their cluster's noise in place of their own, which leaves every mean as it was.

    A cluster's noise differs by level. Otherwise it would cancel where rows are assigned one by one.
    """
    own = rng.random((len(clusters), 1))
    shared = rng.random((clusters.max() + 1, n_levels))
    # Two rows are correlated only if both take it, which has the chance `clustering`.
    takes_shared = rng.random((len(clusters), 1)) < np.sqrt(clustering)
    return np.where(takes_shared, shared[clusters], own)
