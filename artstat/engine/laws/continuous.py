"""One number in each row: `Normal`, `Uniform` and `Beta`. They also serve as unlogged noise."""

from collections.abc import Callable
from typing import Any

import numpy as np

from artstat.data.log import Log
from artstat.engine.laws.base import Law
from artstat.engine.laws.distribution import Distribution
from artstat.engine.laws.redraws import Redraw, RedrawnRows, mean_and_sd
from artstat.language.expressions import Expr, as_expr, call
from artstat.language.variables import Declaration
from artstat.native.draws import Generators
from artstat.native.values import Value

BINS = 10
"""To the audit, a value is the tenth of its own row's law that it falls in."""
_QUICK_BINS = 5
"""To the quick check of fit, it is the fifth."""

# Within these distances of 0 and of 1, draws of a Beta may have rounded to a tie.
_TIES_NEAR_ZERO = 1e-290
_TIES_NEAR_ONE = 1e-12
# Within these, a draw has next to no digits left: doubles end near 1e-308, and are 1e-16 apart below 1.
_ROUNDS_TO_ZERO = 1e-300
_ROUNDS_TO_ONE = 1e-15
_MOST_AT_ENDS = 0.1  # of a Beta's mass, for the quick check to judge it; that is half of one of its bins

Values = list[np.ndarray]


class Continuous(Law):
    """The base of the laws of one number.

    A subclass gives `needs`, `holds`, `noise`, `log_density` and `below`. If it `compiles`, its draw there is
    the method of its name in native/draws.py.
    """

    log_density: Callable[..., np.ndarray]
    below: Callable[..., np.ndarray]
    """The distribution function. Both take a value, and then the parameters."""

    def distribution(self, index: slice, values: Values) -> Distribution:
        return _ContinuousDraws(self, index, values)

    def emit(self, generators: Generators, prepared: list[Value]) -> Value:
        draw = getattr(generators, self.variable.kind)
        return draw(*prepared)

    def _redrawn(self, start: int, stacked: np.ndarray, observed: np.ndarray, how: Redraw) -> RedrawnRows:
        """A value's code is the bin of its rank among its row's redraws.

        Ranks need no distribution function, so they serve under noise too.
        """
        n_rows = len(observed)
        n_values = 1 + how.copies
        pooled = np.column_stack([observed, type(self).noise(list(stacked), (n_rows, how.copies), how.rng)])
        bin_of_rank = (np.arange(n_values) * BINS // n_values).astype(np.int8)
        codes = _bins_by_rank(pooled, bin_of_rank, how.rng)

        bin_shares = np.bincount(bin_of_rank, minlength=BINS) / n_values
        density = np.exp(self.log_density(observed[:, None], *stacked))
        chances = np.broadcast_to(bin_shares, (n_rows, BINS))
        return RedrawnRows(start, chances, codes[:, 0], codes[:, 1:], mean_and_sd(density))

    def as_levels(self, log: Log, rows: np.ndarray, stacked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A value's code is the bin of its quantile. The chances are NaN where that is unknown."""
        codes = np.zeros(log.n_rows, dtype=np.intp)
        chances = np.full((_QUICK_BINS, len(rows), 1), np.nan)
        has_one_law = stacked.shape[2] == 1
        if has_one_law:
            quantiles = self.below(log.assigned(self.name)[rows], *stacked[..., 0])
            codes[rows] = np.nan_to_num(quantiles * _QUICK_BINS).clip(0, _QUICK_BINS - 1)
            chances[:, ~np.isnan(quantiles)] = 1 / _QUICK_BINS
        return codes, chances


def _bins_by_rank(values: np.ndarray, bin_of_rank: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each value's bin, by its rank in its row. Comparing it with the bins' edges is quicker than ranking."""
    in_order = np.sort(values, axis=1)
    edges = bin_of_rank.searchsorted(np.arange(1, bin_of_rank[-1] + 1))
    bins = np.zeros(values.shape, dtype=bin_of_rank.dtype)
    for edge in edges:
        bins += values >= in_order[:, edge, None]

    tied_at_edge = np.flatnonzero((in_order[:, edges - 1] == in_order[:, edges]).any(axis=1))
    order = _order_with_random_ties(values[tied_at_edge], rng)
    bins[tied_at_edge[:, None], order] = bin_of_rank
    return bins


def _order_with_random_ties(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The columns that sort each row. Ties are broken at random, since a Beta can tie at 0 or 1."""
    columns = np.broadcast_to(np.arange(values.shape[1]), values.shape)
    shuffled = rng.permuted(columns, axis=1)
    order_of_shuffled = np.take_along_axis(values, shuffled, axis=1).argsort(axis=1)
    return np.take_along_axis(shuffled, order_of_shuffled, axis=1)


class _ContinuousDraws(Distribution):
    """Independent draws from a continuous law."""

    def __init__(self, law: Continuous, index: slice, values: Values) -> None:
        super().__init__(index, values)
        self.law = law

    def sample(self, copies: int, rng: np.random.Generator) -> np.ndarray:
        return type(self.law).noise(self.values, (self.size, copies), rng)

    def log_probability(self, held: np.ndarray) -> np.ndarray:
        return self.law.log_density(held, *self.values)


class Normal(Declaration):
    """An assignment that is drawn from a normal distribution.

    Parameters
    ----------
    name
        Its column.
    mu, sigma
        The mean, and the standard deviation, which is positive. Each is a number or an expression.
    cluster
        As in `Categorical`.

    Examples
    --------
    >>> with art.Design() as design:
    ...     dose = art.Normal("dose", mu=50, sigma=2)
    >>> round(art.simulate(design, None, 1000, rng=1)["dose"].mean())
    50
    """

    def __init__(self, name: str, mu: Any = 0, sigma: Any = 1, *, cluster: Any = None) -> None:
        super().__init__(name, cluster=cluster, mu=as_expr(mu), sigma=as_expr(sigma))

    @staticmethod
    def dist(mu: Any = 0, sigma: Any = 1) -> Expr:
        """Unlogged noise, fresh for every row and level.

        Parameters
        ----------
        mu, sigma
            The mean and the standard deviation.

        Returns
        -------
        expression
            A draw. In `.art` text it is `Normal(mu, sigma)`.

        Examples
        --------
        >>> with art.Design() as design:
        ...     arm = art.Categorical("arm", ["A", "B"], art.math.best(art.Normal.dist([0, 1], 1)))
        >>> art.propensities({"arm": ["A"]}, design).round(2)
              A     B
        0  0.24  0.76
        """
        return call("Normal", mu, sigma)


class NormalLaw(Continuous, of=Normal):
    needs = "a finite mu and a positive sigma"
    compiles = True

    @staticmethod
    def holds(mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        return np.isfinite(mu + sigma) & (sigma > 0)

    @staticmethod
    def noise(values: Values, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        mu, sigma = values
        sigma = np.where(sigma >= 0, sigma, np.nan)
        return mu + sigma * rng.standard_normal(shape)

    @staticmethod
    def log_density(x: np.ndarray, mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        return -0.5 * ((x - mu) / sigma) ** 2 - np.log(sigma * np.sqrt(2 * np.pi))

    @staticmethod
    def below(x: np.ndarray, mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        return ndtr((x - mu) / sigma)


class Uniform(Declaration):
    """An assignment that is drawn uniformly between two bounds.

    Parameters
    ----------
    name
        Its column.
    low, high
        The bounds, with `low` below `high`. Each is a number or an expression.
    cluster
        As in `Categorical`.

    Examples
    --------
    >>> with art.Design() as design:
    ...     price = art.Uniform("price", 4, 6)
    >>> round(art.simulate(design, None, 1000, rng=1)["price"].mean())
    5
    """

    def __init__(self, name: str, low: Any = 0, high: Any = 1, *, cluster: Any = None) -> None:
        super().__init__(name, cluster=cluster, low=as_expr(low), high=as_expr(high))

    @staticmethod
    def dist(low: Any = 0, high: Any = 1) -> Expr:
        """Unlogged noise, fresh for every row and level.

        Parameters
        ----------
        low, high
            The bounds.

        Returns
        -------
        expression
            A draw. In `.art` text it is `Uniform(low, high)`.

        Examples
        --------
        >>> with art.Design() as design:
        ...     arm = art.Categorical("arm", ["A", "B"], art.math.best(art.Uniform.dist(0, [1, 2])))
        >>> art.propensities({"arm": ["A"]}, design).round(2)
              A     B
        0  0.25  0.75
        """
        return call("Uniform", low, high)


class UniformLaw(Continuous, of=Uniform):
    needs = "finite bounds with low < high"
    harmless = (0.0, 1.0)
    compiles = True

    @staticmethod
    def holds(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return np.isfinite(high - low) & (low < high)

    @staticmethod
    def noise(values: Values, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        low, high = values
        width = np.where(high >= low, high - low, np.nan)
        return low + width * rng.random(shape)

    @staticmethod
    def log_density(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return np.where((x < low) | (x > high), -np.inf, -np.log(high - low))

    @staticmethod
    def below(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return (x - low) / (high - low)


class Beta(Declaration):
    """An assignment that is drawn from a beta distribution.

    Parameters
    ----------
    name
        Its column.
    a, b
        The shapes, which are positive. Each is a number or an expression.
    cluster
        As in `Categorical`.

    Examples
    --------
    >>> with art.Design() as design:
    ...     share = art.Beta("share", 2, 8)
    >>> print(f"{art.simulate(design, None, 1000, rng=1)['share'].mean():.1f}")
    0.2
    """

    def __init__(self, name: str, a: Any, b: Any, *, cluster: Any = None) -> None:
        super().__init__(name, cluster=cluster, a=as_expr(a), b=as_expr(b))

    @staticmethod
    def dist(a: Any, b: Any) -> Expr:
        """Unlogged noise, fresh for every row and level.

        Parameters
        ----------
        a, b
            The shapes.

        Returns
        -------
        expression
            A draw. In `.art` text it is `Beta(a, b)`.

        Examples
        --------
        >>> with art.Design() as design:
        ...     arm = art.Categorical("arm", ["A", "B"], art.math.best(art.Beta.dist([1, 3], 1)))
        >>> art.propensities({"arm": ["A"]}, design).round(2)
              A     B
        0  0.25  0.75
        """
        return call("Beta", a, b)


class BetaLaw(Continuous, of=Beta):
    needs = "positive, finite a and b"
    compiles = True

    @staticmethod
    def holds(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.isfinite(a + b) & (a > 0) & (b > 0)

    @classmethod
    def noise(cls, values: Values, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        a, b = values
        is_valid = cls.holds(a, b)
        if is_valid.all():
            return rng.beta(a, b, shape)
        draws = rng.beta(np.where(is_valid, a, 1), np.where(is_valid, b, 1), shape)
        return np.where(is_valid, draws, np.nan)

    @classmethod
    def ranked(cls, values: Values, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        a, b = values
        draws = cls.noise(values, shape, rng)
        _break_ties(draws, end=1, end_shape=b, within=_TIES_NEAR_ONE, rng=rng)
        _break_ties(draws, end=0, end_shape=a, within=_TIES_NEAR_ZERO, rng=rng)
        return draws

    @staticmethod
    def log_density(x: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        from scipy.special import betaln

        inside = np.clip(x, np.finfo(float).tiny, 1 - np.finfo(float).epsneg)  # a draw can round to 0 or 1
        logs = (a - 1) * np.log(inside) + (b - 1) * np.log1p(-inside) - betaln(a, b)
        return np.where((x < 0) | (x > 1), -np.inf, logs)

    @staticmethod
    def below(x: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """It is NaN where draws often round to an end, since they could have been anywhere near it."""
        from scipy.special import betainc

        mass_at_ends = betainc(a, b, _ROUNDS_TO_ZERO) + betainc(b, a, _ROUNDS_TO_ONE)
        return np.where(mass_at_ends < _MOST_AT_ENDS, betainc(a, b, x), np.nan)


def _break_ties(
    draws: np.ndarray, end: int, end_shape: np.ndarray, within: float, rng: np.random.Generator
) -> None:
    """Where several of the Beta draws along the first axis have piled up at one end, order them afresh.

    That happens if the end's shape s is below 1. Near the end the density of the distance is proportional to
    distance^(s − 1), so minus its logarithm is a constant plus an exponential with rate s. Each such draw is
    moved, in place, beyond the end by a new draw of that exponential.
    """
    piles_up = end_shape < 1
    if not piles_up.any():
        return
    outwards = 1 if end else -1
    is_near = piles_up & (outwards * (end - draws) < within) & (draws >= 0) & (draws <= 1)
    is_tied = is_near & (is_near.sum(axis=0) > 1)
    rates = np.broadcast_to(end_shape, draws.shape)[is_tied]
    draws[is_tied] = end + outwards * rng.exponential(size=is_tied.sum()) / rates
