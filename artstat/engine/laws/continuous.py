"""One number in each row: `Normal`, `Uniform` and `Beta`. They also serve as unlogged noise."""

from collections.abc import Callable
from typing import Any

import numpy as np

from artstat.data.log import Log
from artstat.engine.laws.base import Block, Law, Redraw, mean_and_sd
from artstat.engine.laws.distribution import Distribution
from artstat.language.expressions import Expr, as_expr, call
from artstat.language.variables import Declaration
from artstat.native.draws import Generators
from artstat.native.values import Value

BINS, _QUICK_BINS = 10, 5
"""To the audit a value is the tenth of its own row's law that it falls in; to the quick check, the fifth."""
Values = list[np.ndarray]


class Continuous(Law):
    """A subclass gives `needs`, `holds`, `noise`, `log_density` and `below`.

    If it `compiles`, its draw there is the method of its name in native/draws.py.
    """

    log_density: Callable[..., np.ndarray]
    below: Callable[..., np.ndarray]
    """The distribution function. Both take a value, and then the parameters."""

    def distribution(self, index: slice, values: Values) -> Distribution:
        return _Numbers(self, index, values)

    def emit(self, generators: Generators, prepared: list[Value]) -> Value:
        return getattr(generators, self.variable.kind)(*prepared)

    def _block(self, start: int, stacked: np.ndarray, observed: np.ndarray, how: Redraw) -> Block:
        count, rng, _ = how
        # Ranks need no distribution function, so they serve under noise too. A Beta can tie at 0 or 1.
        pooled = np.column_stack([observed, type(self).noise(list(stacked), (len(observed), count), rng)])
        shuffled = rng.permuted(np.broadcast_to(np.arange(1 + count), pooled.shape), axis=1)
        order = np.take_along_axis(shuffled, np.take_along_axis(pooled, shuffled, 1).argsort(axis=1), 1)
        bins, codes = np.arange(1 + count) * BINS // (1 + count), np.empty(pooled.shape, dtype=np.int8)
        np.put_along_axis(codes, order, bins[None], axis=1)
        chances = np.broadcast_to(np.bincount(bins, minlength=BINS) / len(bins), (len(observed), BINS))
        own = np.exp(self.log_density(observed[:, None], *stacked))
        return Block(start, chances, codes, mean_and_sd(own))

    def as_levels(self, log: Log, rows: np.ndarray, stacked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        codes, chances = np.zeros(log.n_rows, dtype=np.intp), np.full((_QUICK_BINS, len(rows), 1), np.nan)
        if stacked.shape[2] == 1:
            below = self.below(log.assigned(self.name)[rows], *stacked[..., 0])
            codes[rows] = np.nan_to_num(below * _QUICK_BINS).clip(0, _QUICK_BINS - 1)
            chances[:, ~np.isnan(below)] = 1 / _QUICK_BINS
        return codes, chances


class _Numbers(Distribution):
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
    holds = staticmethod(lambda mu, sigma: np.isfinite(mu + sigma) & (sigma > 0))
    compiles = True

    @staticmethod
    def noise(values: Values, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        mu, sigma = values
        return mu + np.where(sigma >= 0, sigma, np.nan) * rng.standard_normal(shape)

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
    needs, harmless = "finite bounds with low < high", (0.0, 1.0)
    holds = staticmethod(lambda low, high: np.isfinite(high - low) & (low < high))
    compiles = True

    @staticmethod
    def noise(values: Values, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        low, high = values
        return low + np.where(high >= low, high - low, np.nan) * rng.random(shape)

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
    holds = staticmethod(lambda a, b: np.isfinite(a + b) & (a > 0) & (b > 0))
    compiles = True

    @classmethod
    def noise(cls, values: Values, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        a, b = values
        if (valid := cls.holds(a, b)).all():
            return rng.beta(a, b, shape)
        return np.where(valid, rng.beta(np.where(valid, a, 1), np.where(valid, b, 1), shape), np.nan)

    @classmethod
    def ranked(cls, values: Values, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """A small shape piles draws up at an end. There, minus the log of their distance is exponential."""
        (a, b), x = values, cls.noise(values, shape, rng)
        for end, sign, own, nearness in ((1, 1, b, 1e-12), (0, -1, a, 1e-290)):
            if (own < 1).any():
                there = (own < 1) & (sign * (end - x) < nearness) & (x >= 0) & (x <= 1)
                there &= there.sum(axis=0) > 1
                x[there] = end + sign * rng.exponential(size=there.sum()) / np.broadcast_to(own, shape)[there]
        return x

    @staticmethod
    def log_density(x: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        from scipy.special import betaln

        inside = np.clip(x, np.finfo(float).tiny, 1 - np.finfo(float).epsneg)  # a draw can round to 0 or 1
        density = (a - 1) * np.log(inside) + (b - 1) * np.log1p(-inside) - betaln(a, b)
        return np.where((x < 0) | (x > 1), -np.inf, density)

    @staticmethod
    def below(x: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        from scipy.special import betainc

        # Where draws often round to an end, they could have been anywhere near it.
        at_ends = betainc(a, b, 1e-300) + betainc(b, a, 1e-15)
        return np.where(at_ends < 0.1, betainc(a, b, x), np.nan)
