"""The power of `max_mean` in the normal-means model, as the rows and the copies grow without end.

These are Ham and Qiu's Theorems 3.1 and 3.2. The first arm's mean is h0 / √n, the others' are 0, and the
noise has sd 1. Sums of outcomes are here divided by √n, and means multiplied by it. Both have the shape
(arms, draws), and the arms' shares of the rows have the shape (arms, 1) unless they vary with the draw.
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
"""Of draws. Each has its own critical value, so that their spread covers the error in that too."""
_FEWEST_IN_TAIL = 10  # of a batch's draws, beyond the critical value that is estimated from them
_MOST_DRAWS = 10**9  # a batch is held in memory, and would then take 400 MB for each arm
_Z_95 = 1.96  # the standard normal's 97.5% quantile

_GRID_SPACINGS = (0.5, 0.1, 0.02)
"""The oracle searches these grids of log odds in turn, each centred on the best point of the one before."""
_GRID_REACH = 7  # points on each side, so that a grid reaches past the next point of the one before
_KNOTS = 7  # along each stage's total, for a cubic spline of the critical value, which needs at least 4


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
        margin = _Z_95 * self.se
        low = max(self.power - margin, 0.0)
        high = min(self.power + margin, 1.0)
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
    shares = _checked_shares(q)
    alpha = fraction(alpha, "alpha")
    true_means = _true_means(h0, len(shares))
    # The signal raises the mean of all the outcomes, and with it every arm's mean in a copy.
    overall_mean = true_means[0, 0] * shares[0, 0]

    def power_in_batch(size: int, rng: np.random.Generator) -> float:
        observed_noise = _centred_sums(shares, size, rng) / shares
        copies_noise = _centred_sums(shares, size, rng) / shares
        critical_value = overall_mean + _upper_quantile(copies_noise.max(axis=0), alpha)
        observed = (observed_noise + true_means).max(axis=0)
        return float(np.mean(observed >= critical_value))

    return _average_over_batches(power_in_batch, shares, draws, alpha, rng)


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
    h0 = number(h0, "h0", least=0)
    arms = count(arms, "arms", 2, MAX_LEVELS)
    alpha = fraction(alpha, "alpha")
    seed = seed_of(rng)
    draws = _checked_draws(draws, alpha)

    curve = _PowerByShare(h0, arms, alpha, draws, stream(seed, "oracle"))
    best_log_odds = -math.log(arms - 1)  # equal shares
    # Nearest first, so that a tie, as when every power is 1, stays at equal shares.
    offsets = sorted(range(-_GRID_REACH, _GRID_REACH + 1), key=abs)
    for spacing in _GRID_SPACINGS:
        grid = [best_log_odds + spacing * offset for offset in offsets]
        best_log_odds = max(grid, key=curve.power_at)

    other_weights = [1 / (arms - 1)] * (arms - 1)
    weights = [math.exp(best_log_odds), *other_weights]
    return iid(h0, weights, alpha=alpha, draws=draws, rng=seed)


class _PowerByShare:
    """The power of `iid` as the first arm's share varies, when the other arms share the rest alike.

    All shares are judged on the same standard normals. Of the other arms' normals, only the largest and the
    sum are needed.
    """

    def __init__(self, h0: float, arms: int, alpha: float, draws: int, rng: np.random.Generator) -> None:
        self._h0 = h0
        self._n_others = arms - 1
        self._alpha = alpha
        self._first_normal = rng.standard_normal(draws)
        self._others_max = np.full(draws, -np.inf)
        self._others_sum = np.zeros(draws)
        for _ in range(self._n_others):
            normal = rng.standard_normal(draws)
            self._others_max = np.maximum(self._others_max, normal)
            self._others_sum = self._others_sum + normal

    def power_at(self, log_odds: float) -> float:
        """Return the power when the first arm's share has these log odds."""
        first_share = 1 / (1 + math.exp(-log_odds))
        other_share = (1 - first_share) / self._n_others
        first_root = math.sqrt(first_share)
        other_root = math.sqrt(other_share)

        overall_noise = first_root * self._first_normal + other_root * self._others_sum
        first_mean = self._first_normal / first_root - overall_noise
        best_other_mean = self._others_max / other_root - overall_noise
        null_quantile = _upper_quantile(np.maximum(first_mean, best_other_mean), self._alpha)
        critical_value = self._h0 * first_share + null_quantile
        observed = np.maximum(first_mean + self._h0, best_other_mean)
        return float(np.mean(observed >= critical_value))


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
    shares = _checked_shares(q)
    alpha = fraction(alpha, "alpha")
    epsilon = fraction(epsilon, "epsilon")
    true_means = _true_means(h0, len(shares))
    if t is not None:
        scale = number(t, "t")
    elif h0:
        scale = math.log(2) / h0
    else:
        raise ArtError("The default t = log(2) / h0 is undefined at h0 = 0. Give t.")

    model = _TwoStageModel(shares, true_means, epsilon, scale, f, alpha)
    return _average_over_batches(model.power_in_batch, shares, draws, alpha, rng)


@dataclass(frozen=True)
class _TwoStageModel:
    """The limit of a two-stage experiment, and of its test."""

    shares: np.ndarray
    """Of the first stage's rows."""
    true_means: np.ndarray
    epsilon: float
    scale: float
    """The t of `two_stage`."""
    weight_function: Callable[[np.ndarray], Any] | None
    """The f of `two_stage`. None stands for exp."""
    alpha: float

    @property
    def first_rows(self) -> np.ndarray:
        """Each arm's rows in the first stage, as a share of the whole experiment's."""
        return self.epsilon * self.shares

    def second_rows(self, first_sums: np.ndarray) -> np.ndarray:
        """Return each arm's rows in the second stage, as a share of the whole experiment's."""
        scaled_means = self.scale * first_sums / self.first_rows
        if self.weight_function is None:
            weights = np.exp(scaled_means - scaled_means.max(axis=0))  # shifted, so as not to overflow
        else:
            weights = _checked_weights(self.weight_function, scaled_means)
        return (1 - self.epsilon) * (weights / weights.sum(axis=0))

    def power_in_batch(self, size: int, rng: np.random.Generator) -> float:
        """Return the share of `size` experiments in which the largest mean reaches its critical value."""
        from scipy.interpolate import RectBivariateSpline

        observed, first_totals, second_totals = self._experiments(size, rng)

        # The copies see the outcomes only through each stage's total, and smoothly so. So the critical value
        # is simulated on a grid of the two totals, and interpolated for each experiment.
        first_knots = np.linspace(first_totals.min(), first_totals.max(), _KNOTS)
        second_knots = np.linspace(second_totals.min(), second_totals.max(), _KNOTS)
        on_grid = self._critical_values(first_knots, second_knots, size, rng)
        spline = RectBivariateSpline(first_knots, second_knots, on_grid)
        critical_values = spline.ev(first_totals, second_totals)
        return float(np.mean(observed >= critical_values))

    def _experiments(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draw experiments. Return the largest mean of each, and its first and its second stage's total."""
        shape = (len(self.shares), size)
        first_rows = self.first_rows
        first_sums = np.sqrt(first_rows) * rng.standard_normal(shape) + first_rows * self.true_means
        second_rows = self.second_rows(first_sums)
        second_sums = np.sqrt(second_rows) * rng.standard_normal(shape) + second_rows * self.true_means
        means = (first_sums + second_sums) / (first_rows + second_rows)
        return means.max(axis=0), first_sums.sum(axis=0), second_sums.sum(axis=0)

    def _critical_values(
        self, first_totals: np.ndarray, second_totals: np.ndarray, n_copies: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the critical value for each pair of totals, with shape (first totals, second totals)."""
        first_noise = _centred_sums(self.first_rows, n_copies, rng)
        second_normals = rng.standard_normal(first_noise.shape)
        critical_values = np.empty((len(first_totals), len(second_totals)))
        for i, first_total in enumerate(first_totals):
            first_sums = first_noise + self.shares * first_total
            # The weights of exp don't change when all means move together, so they are worked out once.
            if i == 0 or self.weight_function is not None:
                second_rows = self.second_rows(first_sums)
                second_noise = _without_total(np.sqrt(second_rows) * second_normals, second_rows)
                all_rows = self.first_rows + second_rows
                # An arm gets its share of the second stage's total, which its mean spreads over all its rows.
                slope = second_rows / (1 - self.epsilon) / all_rows
            means_at_zero = (first_sums + second_noise) / all_rows
            for j, second_total in enumerate(second_totals):
                largest_means = (means_at_zero + slope * second_total).max(axis=0)
                critical_values[i, j] = _upper_quantile(largest_means, self.alpha)
        return critical_values


def _checked_shares(q: Any) -> np.ndarray:
    """Return the arms' shares, from their number or their weights."""
    if isinstance(q, numbers.Real | str) or not hasattr(q, "__iter__"):
        n_arms = count(q, "The number of arms", 2, MAX_LEVELS)
        q = [1] * n_arms
    weights = np.array([number(weight, "A weight in q", least=0) for weight in q])
    if len(weights) < 2 or not weights.all():
        raise ArtError("q must be the number of arms, or a positive weight for each of two or more arms.")
    return weights[:, None] / weights.sum()


def _checked_draws(draws: int, alpha: float) -> int:
    fewest = math.ceil(_FEWEST_IN_TAIL * _BATCHES / alpha)
    return count(draws, f"draws (at alpha = {alpha:g})", fewest, _MOST_DRAWS)


def _checked_weights(weight_function: Callable[[np.ndarray], Any], scaled_means: np.ndarray) -> np.ndarray:
    try:
        weights = np.asarray(weight_function(scaled_means.ravel()), dtype=float)
        weights = weights.reshape(scaled_means.shape)
    except (TypeError, ValueError) as error:
        raise ArtError(f"f must take an array and give one weight for each number: {error}") from error
    are_valid = np.isfinite(weights).all() and (weights >= 0).all() and weights.sum(axis=0).all()
    if not are_valid:
        raise ArtError("f must give finite weights that are not negative and not all 0. Add a floor to it.")
    return weights


def _true_means(h0: float, n_arms: int) -> np.ndarray:
    """Return h0 for the first arm and 0 for the others, with shape (arms, 1)."""
    means = np.zeros((n_arms, 1))
    means[0] = number(h0, "h0", least=0)
    return means


def _centred_sums(shares: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the arms' sums when outcomes that total 0 are assigned to the arms at random."""
    independent_sums = np.sqrt(shares) * rng.standard_normal((len(shares), size))
    return _without_total(independent_sums, shares)


def _without_total(sums: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the arms' sums once the overall mean is taken from every outcome."""
    overall_mean = sums.sum(axis=0) / shares.sum(axis=0)
    return sums - shares * overall_mean


def _upper_quantile(values: np.ndarray, alpha: float) -> float:
    """Return the one of `values` that a fresh draw exceeds with probability alpha, on average."""
    # A fresh draw exceeds the k-th largest of m values with probability k / (m + 1).
    rank_from_top = round(alpha * (len(values) + 1))
    position = max(len(values) - rank_from_top, 0)
    return float(np.partition(values, position)[position])


def _average_over_batches(
    power_in_batch: Callable[[int, np.random.Generator], float],
    shares: np.ndarray,
    draws: int,
    alpha: float,
    rng: Seed,
) -> Limit:
    seed = seed_of(rng)
    batch_size = _checked_draws(draws, alpha) // _BATCHES
    powers = np.empty(_BATCHES)
    for batch in range(_BATCHES):
        powers[batch] = power_in_batch(batch_size, stream(seed, "limit", batch))
    se = float(powers.std(ddof=1)) / math.sqrt(_BATCHES)
    return Limit(power=float(powers.mean()), se=se, q=shares.ravel().tolist(), seed=seed)
