"""The result of one test, and the cautions that its weights call for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.display import plots
from artstat.display.result import LONG, Reported
from artstat.inference.null import tail_count
from artstat.language.formula import left_side

TRY_STAGEWISE = 'With method="stagewise", weights don\'t collapse as the log grows.'
USUAL_LEVEL = 0.05
"""The level that summaries and cautions speak of."""

_FEWEST_EFFECTIVE_COPIES = 20
"""With fewer equally weighted assignments than this, p can't be as small as the usual level."""
_CHANCE_OF_FALSE_MISFIT = 1e-3
"""How often, at most, the weights of a log that came from its design say that it didn't."""
_COUNT_ROUNDING = 1e-6
"""A count of copies is recovered from the p-value, so one below this is 0."""
_EXTREME_IN_WORDS = {"greater": "as large", "less": "as small", "two-sided": "as extreme (two-sided)"}


@dataclass(frozen=True, repr=False, eq=False)
class Result(Reported):
    """What `randomization_test` found."""

    pvalue: float
    """The chance of a statistic at least as extreme, if the null holds."""
    statistic: float
    """The observed value of the statistic."""
    n_resamples: int
    """The number of copies; when `exact`, the number of possible assignments."""
    exact: bool
    """Whether every possible assignment was listed, so that there is no Monte Carlo error."""
    effective_sample_size: float
    """(Σw)² / Σw² over the weights of the copies and the observed assignment."""
    seed: int
    fingerprint: str
    formula: str
    target: list[str]
    levels: list[Any] | None
    held_fixed: list[str]
    statistic_name: str
    alternative: str
    method: str
    n_rows: int
    notes: list[str]
    null_distribution: np.ndarray = field(metadata=LONG)
    """The statistic on each copy."""
    null_weights: np.ndarray | None = field(metadata=LONG)
    """Each copy's share of the null distribution, when the shares differ or the test is exact."""
    subset: str | None = field(default=None, kw_only=True)
    """The condition on the rows that the statistic read."""
    null_covers: str = field(default="every row", kw_only=True)
    """The null's rows: "every row", or "the subset" if effects outside that can't make the test reject."""
    other_outcomes: Sequence[str] = field(default=(), kw_only=True)
    """Those that the design reads beyond the formula's, if the null is of no effect on them too."""
    overruled: Sequence[str] = field(default=(), kw_only=True)

    _derived = ("pvalue_interval",)

    @property
    def pvalue_interval(self) -> tuple[float, float]:
        """A 95% interval (Clopper–Pearson) for the p-value that endless copies would give.

        For a weighted test it is approximate, and rests on the effective sample size.
        """
        if self.exact:
            return self.pvalue, self.pvalue
        tails = tail_count(self.alternative)
        draws = self.effective_sample_size - 1
        extreme = self.pvalue / tails * (draws + 1) - 1  # since p = tails × (1 + extreme) / (1 + draws)
        extreme = min(max(extreme, 0.0), draws)
        low, high = _clopper_pearson(extreme, draws)
        return min(1.0, tails * low), min(1.0, tails * high)

    def tidy(self) -> pd.DataFrame:
        names = "target statistic pvalue n_resamples exact effective_sample_size seed method alternative"
        return self._row(names, target=", ".join(self.target))

    def plot(self, ax: Any = None) -> Any:
        """Draw the null distribution and the observed value. Returns the matplotlib Axes."""
        title = f"{self.formula}: p = {self.pvalue:.3g}"
        return plots.null_distribution(
            self.null_distribution, self.null_weights, self.statistic, self._label(), title, ax
        )

    def _values_shown(self) -> dict[str, Any]:
        values = super()._values_shown()
        if self.subset is None:
            del values["subset"]
            del values["null_covers"]
        return values

    def _title(self) -> str:
        return "Adaptive randomization test"

    def _sentences(self) -> list[str]:
        null = null_in_words(
            self.formula, self.target, self.levels, self.held_fixed, self.other_outcomes, self._scope()
        )
        extreme = _EXTREME_IN_WORDS[self.alternative]
        return [
            f"Null hypothesis: {null}.",
            f"{self._finding()} for {self.formula}, on {self.n_rows:,} rows.",
            f"p-value: {self.pvalue:.4g}, the chance of a statistic at least {extreme} if the null holds.",
            *self._source(),
        ]

    def _scope(self) -> str:
        """The rows that the null speaks of, if the test has a subset."""
        if self.subset is None:
            return ""
        if self.null_covers == "the subset":
            return " in the subset"
        return " in any row, in the subset or not"

    def _conclusion(self) -> str | None:
        if contradicts_design(self):
            return None
        if self.pvalue <= USUAL_LEVEL:
            return "At the 5% level, the null is rejected."
        return "At the 5% level, the null is not rejected, which doesn't show that it is true."

    def _label(self) -> str:
        """The statistic's name on a plot's axis."""
        return self.statistic_name

    def _finding(self) -> str:
        return f"Statistic: {self.statistic_name} = {self.statistic:.7g}"

    def _source(self) -> list[str]:
        """The sentences on where the null distribution came from."""
        if self.exact:
            source = (
                f"Exact: all {self.n_resamples:,} assignments that the design could have made were listed."
            )
        else:
            low, high = self.pvalue_interval
            source = (
                f"From {self.n_resamples:,} replays of the design (seed {self.seed}); the 95% Monte Carlo "
                f"interval of p is {low:.3g} to {high:.3g}."
            )
        if self.method == "weighted":
            return [source, f"Weighted: the effective sample size is {self.effective_sample_size:,.1f}."]
        return [source]


def _clopper_pearson(successes: float, trials: float) -> tuple[float, float]:
    """The 95% interval for a binomial chance, from the quantiles of two beta laws."""
    from scipy.special import betaincinv

    failures = trials - successes
    low = 0.0
    if successes > _COUNT_ROUNDING:
        low = float(betaincinv(successes, failures + 1, 0.025))
    high = 1.0
    if failures > _COUNT_ROUNDING:
        high = float(betaincinv(successes + 1, failures, 0.975))
    return low, high


def null_in_words(
    formula: str,
    targets: list[str],
    levels: list[Any] | None,
    held_fixed: list[str],
    other_outcomes: Sequence[str],
    scope: str = "",
) -> str:
    """The null hypothesis as a clause. `scope` says which rows it speaks of."""
    target = " and ".join(targets)
    outcome = left_side(formula)
    if levels is None:
        verb = "has" if len(targets) == 1 else "have"
        null = f"{target} {verb} no effect on {outcome}"
    else:
        compared = ", ".join(map(str, levels))
        null = f"the levels {compared} of {target} are alike in their effect on {outcome}"
    null += scope
    if other_outcomes:
        null += f", or on {' or '.join(other_outcomes)}, which the design reads"
    if held_fixed:
        null += f", with {', '.join(held_fixed)} held fixed"
    return null


def _observed_weight(result: Result) -> float | None:
    """The observed assignment's share of the weight, in a test that is weighted and sampled."""
    if result.method != "weighted" or result.null_weights is None or result.exact:
        return None
    return max(1 - math.fsum(result.null_weights), 0.0)


def pvalue_of_fit(result: Result) -> float:
    """A bound on the chance that a log from this design weighs so little beside its copies.

    Given all B + 1 assignments, each is the observed one with a chance equal to its weight. So the observed
    one weighs less than c / (B + 1) with a chance below c.
    """
    weight = _observed_weight(result)
    if weight is None:
        return 1.0
    return min(weight * (result.n_resamples + 1), 1.0)


def contradicts_design(result: Result) -> bool:
    return pvalue_of_fit(result) < _CHANCE_OF_FALSE_MISFIT


def weights_caution(result: Result) -> str | None:
    """A caution, if a few assignments carry all the weight."""
    if result.method != "weighted" or result.null_weights is None:
        return None
    size = f"The effective sample size is {result.effective_sample_size:.1f}"
    if contradicts_design(result):
        return (
            f"Draw no conclusion from this p-value. {size}, and the copies explain what was held fixed far "
            "better than the observed assignment does, so the log doesn't seem to come from this design. "
            "Run audit on it."
        )

    if result.exact:
        advice = f"The p-value is valid. {TRY_STAGEWISE}"
    else:
        advice = f"The p-value is valid; more resamples may help. {TRY_STAGEWISE}"
    observed_weight = _observed_weight(result) or 0.0
    smallest_pvalue = observed_weight * tail_count(result.alternative)
    if smallest_pvalue > USUAL_LEVEL:
        return (
            f"{size}. No statistic could have given p below {min(smallest_pvalue, 1):.3g}, so the test can't "
            f"be expected to reject at the 5% level. {advice}"
        )
    if result.effective_sample_size >= _FEWEST_EFFECTIVE_COPIES:
        return None
    if result.pvalue <= USUAL_LEVEL:
        return f"{size}, so the result rests on a few assignments. {advice}"
    return f"{size}. That is too few, so the test can't be expected to reject at the 5% level. {advice}"


def with_weights_caution(result: Result) -> Result:
    """The result, with any caution about its weights as its first note."""
    caution = weights_caution(result)
    if caution is None:
        return result
    return replace(result, notes=[caution, *result.notes])
