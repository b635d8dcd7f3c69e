"""The test that is being checked, run just as a user would run it."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from artstat.compiler.design import Design
from artstat.errors import ArtError
from artstat.inference.best_rank import CombinedResult
from artstat.inference.result import Result
from artstat.study.reading import caller_names
from artstat.system.cautions import collecting_cautions

_NEAR = 1e-6


class Answer(NamedTuple):
    pvalue: float
    without_ties: float
    """The p-value if ties, and the observed value itself, didn't count. NaN when that is unknown."""
    exact: bool


@dataclass(frozen=True)
class Procedure:
    test: Callable[..., Any]
    formula: str
    design: Design
    target: Any
    statistic: Any
    caller: dict[str, Any] = field(default_factory=caller_names)

    def __post_init__(self) -> None:
        if not callable(self.test):
            raise ArtError(f"test must be a function like randomization_test; got {self.test!r:.80}.")

    def answer(self, log: pd.DataFrame, n_resamples: int, seed: int) -> Answer:
        result = self._run(log, n_resamples=n_resamples, rng=seed)
        pvalue = getattr(result, "pvalue", result)
        if not isinstance(pvalue, numbers.Real) or not 0 <= float(pvalue) <= 1:
            raise ArtError(f"test must return a p-value, or a result that has one; got {result!r:.80}.")
        if not isinstance(result, Result):
            return Answer(float(pvalue), np.nan, False)
        if result.method == "stagewise":  # it breaks its own ties
            return Answer(result.pvalue, result.pvalue if result.pvalue < 1 else np.nan, False)
        if result.alternative == "two-sided":
            return Answer(result.pvalue, np.nan, result.exact)
        values, observed, greater = (
            result.null_distribution,
            result.statistic,
            result.alternative == "greater",
        )
        near = np.isclose(values, observed, _NEAR, _NEAR) & (values != observed)
        if near.any() and not isinstance(result, CombinedResult):  # whose ties are exact
            # Only the test knows which of these it took for ties. Its other tail tells.
            share = self._beyond_other_tail(log, result, n_resamples, seed)
        else:
            beyond = values > observed if greater else values < observed
            weights = result.null_weights
            share = beyond.sum() / (len(values) + 1) if weights is None else weights[beyond].sum()
        return Answer(result.pvalue, float(np.minimum(share, result.pvalue)), result.exact)

    def _beyond_other_tail(self, log: pd.DataFrame, result: Result, n_resamples: int, seed: int) -> float:
        """NaN for a test that won't give the other tail of the same copies."""
        tail = "less" if result.alternative == "greater" else "greater"
        try:
            other = self._run(log, n_resamples=n_resamples, rng=seed, alternative=tail)
        except TypeError:  # it takes no `alternative`, or passes on one of its own
            return np.nan
        same = other.alternative == tail and np.array_equal(other.null_distribution, result.null_distribution)
        return 1 - other.pvalue if same else np.nan

    def _run(self, log: pd.DataFrame, **options: Any) -> Any:
        options |= {"target": self.target, "statistic": self.statistic}
        return call_as_user(self.caller, self.test, self.formula, log, self.design, **options)


def call_as_user(
    caller: dict[str, Any], function: Callable[..., Any], /, *arguments: Any, **options: Any
) -> Any:
    """Call an analysis of a made-up log, from a frame that has the names in `caller`."""
    # Small made-up logs are short of the planned size, and have few effective copies.
    with collecting_cautions():
        # A formula sees the names of the frame that calls the analysis, which would be one of hypothesis's.
        as_the_user = FunctionType(_call.__code__, caller)
        return as_the_user(function, *arguments, **options)


def _call(function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    return function(*arguments, **options)
