"""One estimate, and the candidate values that its test accepts.

A candidate is accepted if it passes either of two tests. One takes the variance from the terms of the
estimate's own error. The other takes it from a model, at the means that best fit the candidate. For a plain
two-by-two table, the second gives the score interval (Miettinen and Nurminen 1985).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from artstat.system.forks import cached_property

AMPLE_EVENTS = 30
"""A variance that rests on so many events, or rows of a normal outcome, is good to about a quarter."""
# Set by simulation: with less, the mean of a dozen lognormal sales is too low for its interval in 6% of logs.
_EVENTS_TO_SEE_THE_TAIL = 5
_MOST_TAIL_GROWTH = 3
_LOG_MULTIPLIERS = (-40.0, 80.0)  # on outcomes from 0 to 1, every test's multiplier lies within these
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Part:
    """One mean in an estimate. The model gives it the variance `scale` × (mean − low) × (high − mean)."""

    load: float
    """Its coefficient in the estimate: 1 for a level, and −1 for its reference."""
    mean: float
    weight: float
    """Of a typical one of its rows, in the mean itself."""
    own_scale: float
    """As `scale`, for the mean itself."""
    scale: float
    low: float
    high: float

    def variance(self, multiplier: float) -> float:
        """Where it has moved the estimate by `multiplier` × this variance, as under a constrained fit."""
        span = self.high - self.low
        start = min(max((self.mean - self.low) / span, 0.0), 1.0)
        # The moved mean x, as a share of the span, solves x − start = pull × x × (1 − x).
        pull = multiplier * self.load * self.own_scale * span
        root = math.sqrt(max((1 - pull) ** 2 + 4 * pull * start, 0.0))
        moved = 2 * start / (1 - pull + root) if pull < 1 else (pull - 1 + root) / (2 * pull)
        # Near the far bound, the equation's other side keeps more digits.
        shape = moved * (1 - moved) if abs(pull) < 1 else (moved - start) / pull
        return self.scale * span**2 * max(shape, 0.0)


@dataclass(frozen=True)
class Estimate:
    """In the units of `Sample`. The defaults describe one of which nothing is known."""

    value: float = math.nan
    terms: dict[Hashable, np.ndarray] = field(default_factory=dict)
    """The independent terms of its error, under their `Lines`, or the name of their clusters."""
    own_variance: float = 0.0
    """The sum of their squares, plus any variance that was planned and never spent."""
    variance_by_rows: float = 0.0
    """That sum, were the rows independent."""
    third_moment: float = 0.0
    """The sum of their cubes, were all weights positive. It is 0 unless the outcome is skewed."""
    freedom: float = 1.0
    parts: tuple[Part, ...] = ()
    other_variance: float = 0.0
    """The rest of the model's variance, which is the same under every candidate."""
    model_freedom: float = 1.0
    events: float = 0.0
    """How many its variance rests on; see `Dispersion.events`."""
    information: float = 0.0
    """One row's variance over its own. For n rows in two even shares it is n / 4."""
    limits: tuple[float, float] = (-math.inf, math.inf)
    """What it can't go beyond."""
    has_error: bool = False
    """Whether the rows show how far off it may be."""
    is_exact: bool = False
    greenwood_variance: float = 0.0
    """If it is made of plain areas under survival curves, the textbook's variance. It is the one shown."""

    def __neg__(self) -> Estimate:
        return replace(
            self,
            value=-self.value,
            terms={name: -terms for name, terms in self.terms.items()},
            parts=tuple(replace(part, load=-part.load) for part in self.parts),
            limits=(-self.limits[1], -self.limits[0]),
        )

    def __sub__(self, subtracted: Estimate) -> Estimate:
        """For two subgroups. They share no rows, but may share clusters."""
        other = -subtracted
        if math.isnan(self.value + other.value):
            return Estimate()
        terms = combined_terms([self, other], (1.0, 1.0))
        return Estimate(
            value=self.value + other.value,
            terms=terms,
            own_variance=_sum_of_squares(terms) + self._unspent + other._unspent,
            variance_by_rows=self.variance_by_rows + other.variance_by_rows,
            third_moment=self.third_moment + other.third_moment,
            freedom=min(self.freedom, other.freedom),
            parts=self.parts + other.parts,
            other_variance=self.other_variance + other.other_variance,
            model_freedom=min(self.model_freedom, other.model_freedom),
            events=min(self.events, other.events),
            limits=(self.limits[0] + other.limits[0], self.limits[1] + other.limits[1]),
            has_error=self.has_error and other.has_error,
            is_exact=self.is_exact and other.is_exact,
        )

    @property
    def _unspent(self) -> float:
        return max(self.own_variance - _sum_of_squares(self.terms), 0.0)

    def interval(self, alpha: float) -> tuple[float, float]:
        if not self.has_error or not alpha:
            return -math.inf, math.inf
        low = self.value - max(self._own_reach(alpha, -1), self._model_reach(alpha, -1))
        high = self.value + max(self._own_reach(alpha, 1), self._model_reach(alpha, 1))
        return self.within_limits(low), self.within_limits(high)

    def within_limits(self, value: float) -> float:
        return min(max(value, self.limits[0]), self.limits[1])

    @cached_property
    def pvalue(self) -> float:
        """Two-sided, for the value 0."""
        return self.pvalue_keeping(1.0)

    def pvalue_keeping(self, least_share: float) -> float:
        """The same, if the terms' own variance falls as the model's does, to no less than this share."""
        from scipy.special import stdtr

        if math.isnan(self.value):
            return math.nan
        distance = abs(self.value)
        if not self.has_error or distance < _ROUNDING:
            return 1.0
        direction = -1 if self.value > 0 else 1
        multiplier = self._multiplier(direction * distance)
        at_candidate = self._model_variance(multiplier)
        at_estimate = self._model_variance(0.0)
        kept = max(at_candidate / at_estimate, least_share) if at_candidate < at_estimate else 1.0
        own = self.own_variance * kept + self._growth(multiplier) * distance
        model = at_candidate * self._model_factor
        tests = ((own, self.freedom), (model, self.model_freedom))
        return max(2 * float(stdtr(df, -distance / math.sqrt(max(x, 1e-300)))) for x, df in tests)

    @cached_property
    def std_error(self) -> float:
        """That of its own terms. With few events it moves toward the model's, lest it be small by luck."""
        if not self.has_error:
            return math.nan if math.isnan(self.value) else math.inf
        if self.greenwood_variance > _ROUNDING**2:
            return math.sqrt(self.greenwood_variance)
        if not self._doubt:
            return math.sqrt(self.own_variance)
        reach = (self._model_reach(0.05, -1) + self._model_reach(0.05, 1)) / 2
        model = (reach / _quantile(0.05, self.model_freedom)) ** 2
        return math.sqrt(self.own_variance + self._doubt * max(model - self.own_variance, 0))

    def _multiplier(self, distance: float) -> float:
        """That of the candidate which is so far above the estimate."""
        direction = math.copysign(1, distance)
        return direction * _solved(lambda x: x * self._model_variance(direction * x), abs(distance))

    def _growth(self, multiplier: float) -> float:
        """A skewed sum's variance grows by κ₃ / κ₂ for each unit that its mean moves toward the long tail.

        Two sides' tails point opposite ways, and the model says how far they cancel under this candidate.
        Few events mostly miss the tail, and so understate κ₃. So it counts for more, up to a limit.
        """
        if not self.third_moment:
            return 0.0
        tails = [part.load * part.weight * part.variance(multiplier) for part in self.parts]
        uncancelled = sum(tails) / max(sum(map(abs, tails)), 1e-300)
        toward_candidate = math.copysign(1, multiplier) * uncancelled * self.third_moment
        slope = max(toward_candidate, 0.0) / self.variance_by_rows * self._design_effect
        return slope * min(1 + _EVENTS_TO_SEE_THE_TAIL / max(self.events, 1), _MOST_TAIL_GROWTH)

    def _own_reach(self, alpha: float, direction: int) -> float:
        limit = _quantile(alpha, self.freedom)
        if not self.third_moment:
            return limit * math.sqrt(self.own_variance)

        def distance(multiplier: float) -> float:
            return multiplier * self._model_variance(direction * multiplier)

        def z(multiplier: float) -> float:
            away = distance(multiplier)
            return away / math.sqrt(self.own_variance + self._growth(direction * multiplier) * away + 1e-300)

        return max(distance(_solved(z, limit)), limit * math.sqrt(self.own_variance))

    @property
    def _design_effect(self) -> float:
        return max(self.own_variance / max(self.variance_by_rows, 1e-300), 1.0)

    @property
    def _doubt(self) -> float:
        return max(1 - self.events / AMPLE_EVENTS, 0.0)

    @cached_property
    def _model_factor(self) -> float:
        """The model grows by the clusters' design effect. As events add up, it shrinks to the terms'."""
        own_share = self.own_variance / max(self._model_variance(0.0), 1e-300)
        return self._doubt * self._design_effect + (1 - self._doubt) * min(own_share, self._design_effect)

    def _model_variance(self, multiplier: float) -> float:
        """Under the candidate that is `multiplier` × this variance away from the estimate."""
        return self.other_variance + sum(part.variance(multiplier) for part in self.parts)

    def _model_reach(self, alpha: float, direction: int) -> float:
        limit = _quantile(alpha, self.model_freedom) * math.sqrt(self._model_factor)
        if not self.parts or not limit:
            return limit * math.sqrt(self.other_variance)
        multiplier = _solved(lambda x: x * math.sqrt(self._model_variance(direction * x)), limit)
        return limit * math.sqrt(self._model_variance(direction * multiplier))


EXACTLY_ZERO = Estimate(
    0.0, freedom=math.inf, model_freedom=math.inf, events=math.inf, has_error=True, is_exact=True
)
"""The effect of a policy against another that treats every row as it does."""


def combined_terms(
    estimates: Sequence[Estimate], coefficients: Sequence[float]
) -> dict[Hashable, np.ndarray]:
    """Those of a linear combination of the estimates."""
    terms: dict[Hashable, np.ndarray] = {}
    for estimate, coefficient in zip(estimates, coefficients, strict=True):
        for name, values in estimate.terms.items():
            terms[name] = terms.get(name, 0.0) + coefficient * values
    return terms


def _sum_of_squares(terms: dict[Hashable, np.ndarray]) -> float:
    return float(sum(values @ values for values in terms.values()))


def _quantile(alpha: float, freedom: float) -> float:
    from scipy.special import stdtrit

    return -float(stdtrit(freedom, alpha / 2))


def _solved(increasing: Callable[[float], float], target: float) -> float:
    """The multiplier at which a function reaches the target, or the nearest that is tried."""
    from scipy.optimize import brentq

    def gap(log_multiplier: float) -> float:
        return math.log(increasing(math.exp(log_multiplier)) / target + 1e-30)

    least, most = _LOG_MULTIPLIERS
    if gap(least) >= 0:
        return math.exp(least)
    if gap(most) <= 0:
        return math.exp(most)
    return math.exp(brentq(gap, least, most, xtol=1e-13, maxiter=500))
