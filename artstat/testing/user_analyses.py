"""The test or the estimator that is being checked, run just as a user would run it."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from artstat.compiler.design import Design
from artstat.errors import ArtError, listing
from artstat.inference.best_rank import CombinedResult
from artstat.inference.result import Result
from artstat.study.reading import caller_names
from artstat.study.verdicts import trusting_the_log
from artstat.system.cautions import collecting_cautions
from artstat.testing.estimand import Estimand

_NEAR_TIE = 1e-6  # relative and absolute; a test may have taken values this close for a tie
_INTERVAL_COLUMNS = ["level", "reference", "low", "high"]


class PValueRange(NamedTuple):
    """A test's p-value. With ties broken at random, it would be uniform from `without_ties` to `pvalue`."""

    pvalue: float
    without_ties: float
    """The p-value if ties, and the observed value itself, didn't count. NaN when that is unknown."""
    exact: bool
    """Whether the test listed every assignment."""


@dataclass(frozen=True)
class UserTest:
    """A function that is called like `randomization_test`, with the arguments that all its calls share."""

    function: Callable[..., Any]
    formula: str
    design: Design
    target: Any
    statistic: Any
    caller: dict[str, Any] = field(default_factory=caller_names)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ArtError(f"test must be a function like randomization_test; got {self.function!r:.80}.")

    def pvalue_range(self, log: pd.DataFrame, n_resamples: int, seed: int) -> PValueRange:
        """Test one log."""
        result = self._run(log, n_resamples=n_resamples, rng=seed)
        pvalue = getattr(result, "pvalue", result)
        if not isinstance(pvalue, numbers.Real) or not 0 <= float(pvalue) <= 1:
            raise ArtError(f"test must return a p-value, or a result that has one; got {result!r:.80}.")
        if not isinstance(result, Result):
            return PValueRange(float(pvalue), math.nan, exact=False)
        if result.method == "stagewise":  # it breaks its own ties
            without_ties = result.pvalue if result.pvalue < 1 else math.nan
            return PValueRange(result.pvalue, without_ties, exact=False)
        if result.alternative == "two-sided":
            return PValueRange(result.pvalue, math.nan, result.exact)

        if _has_near_ties(result):
            # Only the test knows which of these it took for ties. Its other tail tells.
            share = self._share_outside_other_tail(log, result, n_resamples, seed)
        else:
            share = _share_strictly_beyond(result)
        without_ties = float(np.minimum(share, result.pvalue))  # NumPy's minimum keeps a NaN
        return PValueRange(result.pvalue, without_ties, result.exact)

    def _share_outside_other_tail(
        self, log: pd.DataFrame, result: Result, n_resamples: int, seed: int
    ) -> float:
        """Return 1 minus the other tail's p-value, or NaN if the test won't give that for the same copies."""
        other_tail = "less" if result.alternative == "greater" else "greater"
        try:
            other = self._run(log, n_resamples=n_resamples, rng=seed, alternative=other_tail)
        except (TypeError, ArtError):  # it takes no `alternative`, has its own, or has no other tail
            return math.nan
        if other.alternative != other_tail:
            return math.nan
        if not np.array_equal(other.null_distribution, result.null_distribution):
            return math.nan
        return 1 - other.pvalue

    def _run(self, log: pd.DataFrame, **options: Any) -> Any:
        options |= {"target": self.target, "statistic": self.statistic}
        return _call_as_user(self.caller, self.function, self.formula, log, self.design, **options)


def _has_near_ties(result: Result) -> bool:
    """Return whether some copy's statistic is very close to the observed one, yet not equal to it."""
    if isinstance(result, CombinedResult):  # its ties are exact
        return False
    values = result.null_distribution
    is_close = np.isclose(values, result.statistic, rtol=_NEAR_TIE, atol=_NEAR_TIE)
    return bool((is_close & (values != result.statistic)).any())


def _share_strictly_beyond(result: Result) -> float:
    """Return the part of a one-sided p-value that comes from copies more extreme than the observed."""
    values = result.null_distribution
    is_beyond = values > result.statistic if result.alternative == "greater" else values < result.statistic
    if result.null_weights is None:
        return is_beyond.sum() / (len(values) + 1)
    return result.null_weights[is_beyond].sum()


class LevelPair(NamedTuple):
    """The positions of a level or a policy, and of the reference that it is compared with."""

    level: int
    reference: int


@dataclass(frozen=True)
class UserEstimator:
    """A function that is called like `effects`, with the arguments that all its calls share."""

    function: Callable[..., Any]
    formula: str
    design: Design
    estimand: Estimand
    options: dict[str, Any]
    """The keywords for every call, as the user gave them."""
    caller: dict[str, Any] = field(default_factory=caller_names)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ArtError(f"estimator must be a function like effects; got {self.function!r:.80}.")

    def run(self, log: pd.DataFrame, cluster: str | None) -> Any:
        """Return whatever the estimator gives for one log."""
        options = {"target": self.estimand.target.name, **self.options}
        if cluster is not None:
            options["cluster"] = cluster
        return _call_as_user(self.caller, self.function, self.formula, log, self.design, **options)

    def intervals(self, result: Any) -> dict[LevelPair, tuple[float, float]]:
        """Return the ends of each interval in what `run` gave."""
        table = result.tidy() if hasattr(result, "tidy") else result
        if not isinstance(table, pd.DataFrame) or not set(_INTERVAL_COLUMNS) <= set(table.columns):
            raise ArtError(
                "estimator must return what effects does, or a table with the columns "
                f"{listing(_INTERVAL_COLUMNS)}; got {result!r:.80}."
            )
        columns = [table[name].tolist() for name in _INTERVAL_COLUMNS]
        intervals = {}
        for level, reference, low, high in zip(*columns, strict=True):
            pair = LevelPair(self.estimand.position(level), self.estimand.position(reference))
            if pair in intervals:
                raise ArtError(
                    f"estimator gave several rows for {level!r} against {reference!r}. Only the whole "
                    "population's effects are known, so leave out by=."
                )
            intervals[pair] = (_as_number(low), _as_number(high))
        return intervals


def _as_number(end: Any) -> float:
    return math.nan if pd.isna(end) else float(end)


def _call_as_user(
    caller: dict[str, Any], function: Callable[..., Any], /, *arguments: Any, **options: Any
) -> Any:
    """Call an analysis of a made-up log, from a frame that has the names in `caller`."""
    # A formula sees the names of the frame that calls the analysis, which would be one of hypothesis's.
    # So the call is made by a copy of `_call` whose globals are the user's names.
    call_with_users_names = FunctionType(_call.__code__, caller)
    # Cautions are dropped: small made-up logs have few effective copies.
    with collecting_cautions(), trusting_the_log():
        return call_with_users_names(function, *arguments, **options)


def _call(function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    return function(*arguments, **options)
