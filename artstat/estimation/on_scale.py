"""An estimate in the user's units, and on the user's scale, with its interval."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from artstat.estimation.estimate import Estimate, Part, combined_terms
from artstat.estimation.scales import DIFFERENCE, HAZARD_RATIO, Ratio, Scale, Two
from artstat.system.forks import cached_property

_FAR = math.log(1e9)  # an interval that holds a ratio of a billion is taken to be unbounded
_PRECISION = 1e-9  # of an end, as a share of the first step toward it


@dataclass(frozen=True)
class Linear:
    """A mean, a difference, or any effect whose link is estimated directly."""

    estimate: Estimate
    scale: Scale = DIFFERENCE
    origin: float = 0.0
    span: float = 1.0

    is_extreme = False

    @property
    def linear(self) -> Linear:
        return self

    @property
    def value(self) -> float:
        return self.scale.from_link(self._link(self.estimate.within_limits(self.estimate.value)))

    @property
    def std_error(self) -> float:
        return self.scale.slope(self._link(self.estimate.value)) * self.span * self.estimate.std_error

    def interval(self, alpha: float) -> tuple[float, float]:
        low, high = self.estimate.interval(alpha)
        return self.scale.from_link(self._link(low)), self.scale.from_link(self._link(high))

    def _link(self, value: float) -> float:
        return self.origin + self.span * value

    def __sub__(self, other: Linear) -> Linear:
        """For two subgroups: the difference of their links, which for ratios gives a ratio of ratios."""
        return Linear(self.estimate - other.estimate, self.scale, span=self.span)


@dataclass(frozen=True)
class OneSided:
    """A hazard ratio of 0 or infinity: one level was spared every event that could have been either's.

    Were its hazard r times the other's, that would have the chance (1 + r × odds) ** −events at most. The
    interval holds each r at which that chance is above α / 2, as Clopper and Pearson's does.
    """

    side: int
    """−1 if the level was spared, and 1 if the reference was."""
    events: float
    odds: float
    """The spared level's rows at risk over the other's, as a geometric mean over the events."""

    scale = HAZARD_RATIO
    is_extreme = True
    std_error = math.inf

    @property
    def value(self) -> float:
        return self.scale.from_link(self.side * math.inf)

    @property
    def linear(self) -> Linear:
        return Linear(Estimate(), self.scale)

    @property
    def tested(self) -> Estimate:
        """A standard normal estimate that has the same sign, and the same p-value for a ratio of 1."""
        from scipy.special import ndtri

        chance = math.exp(-self.events * math.log1p(self.odds))
        return Estimate(
            value=-self.side * float(ndtri(min(max(chance, 1e-300), 0.5))),
            own_variance=1.0,
            variance_by_rows=1.0,
            freedom=math.inf,
            model_freedom=math.inf,
            information=self.events * self.odds / (1 + self.odds) ** 2,
            has_error=True,
        )

    def interval(self, alpha: float) -> tuple[float, float]:
        if not alpha:
            return 0.0, math.inf
        highest = (self.scale.from_link(-math.log(alpha / 2) / self.events) - 1) / self.odds
        return (0.0, highest) if self.side < 0 else (1 / highest, math.inf)


@dataclass(frozen=True)
class Inverted:
    """A ratio of two means, or of their odds. Its interval holds the values that the test accepts.

    Each candidate is tested by a combination of the means. Variances are quadratic in its coefficients, so
    those of the two means and of their difference give them all, and the rows aren't read again.
    """

    scale: Ratio
    difference: Estimate
    means: tuple[Estimate, Estimate]
    values: Two
    """The two means, counted from the outcome's own 0."""

    @property
    def value(self) -> float:
        return self.scale.from_link(self._log_ratio)

    @property
    def std_error(self) -> float:
        """By the delta method."""
        return math.inf if self.is_extreme else self.linear.std_error

    @property
    def is_extreme(self) -> bool:
        """Whether the ratio is 0 or infinite."""
        return math.isinf(self._log_ratio)

    @cached_property
    def linear(self) -> Linear:
        """The delta method's straight line. There is none at a mean of 0."""
        if not math.isfinite(self._log_ratio):
            return Linear(Estimate(), self.scale)
        slopes = (self.scale.link_slope(self.values[0]), -self.scale.link_slope(self.values[1]))
        estimate = self._combination(slopes, self._log_ratio)
        return Linear(replace(estimate, terms=combined_terms(self.means, slopes)), self.scale)

    def interval(self, alpha: float) -> tuple[float, float]:
        return self.scale.from_link(self._end(alpha, -1)), self.scale.from_link(self._end(alpha, 1))

    @cached_property
    def _log_ratio(self) -> float:
        return self.scale.link(self.values[0]) - self.scale.link(self.values[1])

    @property
    def _has_error(self) -> bool:
        return all(estimate.has_error for estimate in (self.difference, *self.means))

    def _end(self, alpha: float, direction: int) -> float:
        """The log ratio on this side of the estimate beyond which every candidate is rejected."""
        from scipy.optimize import brentq
        from scipy.special import ndtri

        def acceptance(log_ratio: float) -> float:
            """Positive for a candidate that is accepted. It is nearly a straight line."""
            return float(ndtri(max(self._pvalue(log_ratio), 1e-300) / 2) - ndtri(alpha / 2))

        is_at_edge = self._log_ratio == direction * math.inf
        if not self._has_error or not alpha or math.isnan(self._log_ratio) or is_at_edge:
            return direction * math.inf
        inner = self._log_ratio if math.isfinite(self._log_ratio) else -direction * _FAR
        edge = direction * max(_FAR, 2 * direction * inner)
        if acceptance(edge) > 0:
            return direction * math.inf
        if acceptance(inner) <= 0:
            return inner

        first_step = 2 * math.sqrt(self.linear.estimate.own_variance) or 1.0
        step = min(first_step, 1.0)
        outer = inner + direction * step
        while direction * outer < direction * edge and acceptance(outer) > 0:
            inner = outer
            step *= 2
            outer = inner + direction * step
        outer = direction * min(direction * outer, direction * edge)
        return float(brentq(acceptance, inner, outer, xtol=_PRECISION * min(first_step, 1.0)))

    def _pvalue(self, log_ratio: float) -> float:
        """Far from no effect, the test is of one mean alone, which the candidate makes much smaller.

        If it kept its own variance, a level with four events would leave the interval unbounded. So that
        falls as the model's does, but by no more than the ratio is from 1. Thus no effect has one test on
        every scale.
        """
        informations = (self.means[0].information, self.means[1].information)
        test = self.scale.test_of(log_ratio, self.values, informations)
        return self._combination(test.coefficients, test.distance).pvalue_keeping(math.exp(-abs(log_ratio)))

    def _combination(self, coefficients: Two, value: float) -> Estimate:
        """It has no terms, and the difference's degrees of freedom."""
        on_level, on_reference = coefficients
        level, reference = self.means

        def quadratic(of_difference: float, of_level: float, of_reference: float) -> float:
            by_means = (on_level + on_reference) * (on_level * of_level + on_reference * of_reference)
            return max(by_means - on_level * on_reference * of_difference, 0.0)

        def variance(of: Callable[[Estimate], float]) -> float:
            return quadratic(of(self.difference), of(level), of(reference))

        def combined(*alike: Part) -> Part:
            """From one piece's part in the difference, and in each mean."""
            clearest = max(alike, key=lambda part: abs(part.load))
            load = on_level * alike[1].load + on_reference * alike[2].load
            return replace(clearest, load=load, scale=quadratic(*(part.scale for part in alike)))

        # Third moments add by the cubes of the coefficients, less whatever the two means share.
        tails = (abs(level.third_moment), abs(reference.third_moment))
        unshared = self.difference.third_moment / max(sum(tails), 1e-300)
        return replace(
            self.difference,
            value=value,
            terms={},
            own_variance=variance(lambda estimate: estimate.own_variance),
            variance_by_rows=max(variance(lambda estimate: estimate.variance_by_rows), 1e-300),
            third_moment=unshared * (abs(on_level) ** 3 * tails[0] + abs(on_reference) ** 3 * tails[1]),
            parts=tuple(map(combined, self.difference.parts, level.parts, reference.parts)),
            other_variance=variance(lambda estimate: estimate.other_variance),
            limits=(-math.inf, math.inf),
            greenwood_variance=variance(lambda estimate: estimate.greenwood_variance),
            has_error=self._has_error,
        )
