"""The result of one test."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from artstat.display import plots
from artstat.display.result import LONG, Reported
from artstat.language.formula import left_side

TRY_STAGEWISE = 'With method="stagewise", weights don\'t collapse as the log grows.'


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

    _derived = ("pvalue_interval",)

    @property
    def pvalue_interval(self) -> tuple[float, float]:
        """A 95% interval (Clopper–Pearson) for the p-value that endless copies would give.

        For a weighted test it is approximate, and rests on the effective sample size.
        """
        if self.exact:
            return self.pvalue, self.pvalue
        from scipy.special import betaincinv

        sides, draws = 1 + (self.alternative == "two-sided"), self.effective_sample_size - 1
        extreme = min(max(self.pvalue / sides * (draws + 1) - 1, 0.0), draws)
        low = betaincinv(extreme, draws - extreme + 1, 0.025) if extreme > 1e-6 else 0.0
        high = betaincinv(extreme + 1, draws - extreme, 0.975) if draws - extreme > 1e-6 else 1.0
        return min(1.0, sides * float(low)), min(1.0, sides * float(high))

    def tidy(self) -> pd.DataFrame:
        names = "target statistic pvalue n_resamples exact effective_sample_size seed method alternative"
        return self._row(names, target=", ".join(self.target))

    def _values_shown(self) -> dict[str, Any]:
        unused = ("subset", "null_covers") if self.subset is None else ()
        return {name: value for name, value in super()._values_shown().items() if name not in unused}

    def _title(self) -> str:
        return "Adaptive randomization test"

    def _sentences(self) -> list[str]:
        scope = " in the subset" if self.null_covers == "the subset" else " in any row, in the subset or not"
        null = null_in_words(
            self.formula, self.target, self.levels, self.held_fixed, scope * (self.subset is not None)
        )
        direction = {"greater": "as large", "less": "as small", "two-sided": "as extreme (two-sided)"}[
            self.alternative
        ]
        verdict = "rejected" if self.pvalue <= 0.05 else "not rejected, which doesn't show that it is true"
        return [
            f"Null hypothesis: {null}.",
            f"{self._finding()} for {self.formula}, on {self.n_rows:,} rows.",
            f"p-value: {self.pvalue:.4g}, the chance of a statistic at least {direction} if the null holds.",
            *self._source(),
            *([] if contradicts_design(self) else [f"At the 5% level, the null is {verdict}."]),
            f"Design fingerprint: {self.fingerprint}",
        ]

    def _label(self) -> str:
        return self.statistic_name

    def _finding(self) -> str:
        return f"Statistic: {self.statistic_name} = {self.statistic:.7g}"

    def _source(self) -> list[str]:
        low, high = self.pvalue_interval
        source = f"Exact: all {self.n_resamples:,} assignments that the design could have made were listed."
        if not self.exact:
            source = (
                f"From {self.n_resamples:,} replays of the design (seed {self.seed}); the 95% Monte Carlo "
                f"interval of p is {low:.3g} to {high:.3g}."
            )
        weighted = f"Weighted: the effective sample size is {self.effective_sample_size:,.1f}."
        return [source, *[weighted] * (self.method == "weighted")]

    def plot(self, ax: Any = None) -> Any:
        """Draw the null distribution and the observed value. Returns the matplotlib Axes."""
        return plots.null_distribution(
            self.null_distribution,
            self.null_weights,
            self.statistic,
            self._label(),
            f"{self.formula}: p = {self.pvalue:.3g}",
            ax,
        )


def null_in_words(
    formula: str, targets: list[str], levels: list[Any] | None, held_fixed: list[str], scope: str = ""
) -> str:
    target, outcome = " and ".join(targets), left_side(formula)
    null = f"{target} {'has' if len(targets) == 1 else 'have'} no effect on {outcome}"
    if levels is not None:
        null = f"the levels {', '.join(map(str, levels))} of {target} are alike in their effect on {outcome}"
    return null + scope + f", with {', '.join(held_fixed)} held fixed" * bool(held_fixed)


def _own_weight(result: Result) -> float | None:
    """The observed assignment's share of the weight, in a test that is weighted and sampled."""
    if result.method != "weighted" or result.null_weights is None or result.exact:
        return None
    return max(1 - math.fsum(result.null_weights), 0.0)


def contradicts_design(result: Result) -> bool:
    """Whether the observed assignment weighs less than a true design allows once in a thousand logs."""
    own = _own_weight(result)
    return own is not None and own * (result.n_resamples + 1) < 1e-3


def weights_caution(result: Result) -> str | None:
    """Say so when a few copies carry all the weight."""
    if result.method != "weighted" or result.null_weights is None:
        return None
    size = f"The effective sample size is {result.effective_sample_size:.1f}"
    if contradicts_design(result):
        return (
            f"Draw no conclusion from this p-value. {size}, and the copies explain what was held fixed far "
            "better than the observed assignment does, so the log doesn't seem to come from this design. "
            "Run audit on it."
        )
    smallest = (_own_weight(result) or 0.0) * (1 + (result.alternative == "two-sided"))
    valid = f"The p-value is valid{'.' if result.exact else '; more resamples may help.'} {TRY_STAGEWISE}"
    if smallest > 0.05:
        return (
            f"{size}. No statistic could have given p below {min(smallest, 1):.3g}, so the test can't be "
            f"expected to reject at the 5% level. {valid}"
        )
    if result.effective_sample_size >= 20:
        return None
    if result.pvalue <= 0.05:
        return f"{size}, so the result rests on a few assignments. {valid}"
    return f"{size}. That is too few, so the test can't be expected to reject at the 5% level. {valid}"
