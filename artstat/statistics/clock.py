"""The time of each row, for a trend.

A file may be sorted by level wherever the design doesn't need its order. A time that followed that order
would read the observed assignment, and the p-value would be wrong.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from artstat.compiler.dependence import reads_other_rows
from artstat.data.log import Log, code_type
from artstat.data.restrictions import was_drawn
from artstat.language.variables import Variable
from artstat.statistics.model import Model

_SORTED_BY_CHANCE = 1e-4
_FEWEST_DRAWS = 40
"""Among fewer, sorting can't be told from chance."""


@dataclass(frozen=True)
class Clock:
    slots: np.ndarray
    """For each row, its place in `times`."""
    times: np.ndarray
    """From -1 to 1."""
    by_cluster: bool
    stretches: str | None
    """The stretches of rows that share one time, so that the order within them doesn't matter."""

    @classmethod
    def of(cls, model: Model, log: Log) -> Clock:
        variable, starts, stretches = log.blueprint.variables[model.targets[0]], log.batch_starts, "batches"
        if starts is None and variable.strata and not _order_is_vouched_for(log):
            strata, firsts = log.classes(variable.strata)
            starts, stretches = firsts if (np.diff(strata) >= 0).all() else None, "strata"
        slots: np.ndarray
        if starts is None:
            slots, times = np.arange(log.n_rows), np.arange(log.n_rows, dtype=float)
        else:
            sizes = np.diff(starts, append=log.n_rows)
            slots, times = (
                np.arange(len(starts), dtype=code_type(len(starts))).repeat(sizes),
                starts + sizes / 2,
            )
        if variable.cluster:
            clusters, firsts = log.classes(variable.cluster)
            slots, times = clusters, times[slots[firsts]]
        in_use = times if model.used.all() else times[np.bincount(slots, model.used, len(times)) > 0]
        scaled = (times - in_use.min()) / (np.ptp(in_use) or 1) * 2 - 1
        return cls(slots, scaled.clip(-1, 1), bool(variable.cluster), None if starts is None else stretches)

    def powers(self, degree: int, slots: np.ndarray | slice = slice(None)) -> np.ndarray:
        return np.polynomial.legendre.legvander(self.times[slots], degree)[:, 1:]

    def presumes_order(self, log: Log) -> bool:
        """Whether nothing but the file says that its rows are in the order of time."""
        return not (self.stretches or _order_is_vouched_for(log))

    def doubt(self, model: Model, log: Log) -> str | None:
        """Why the rows' order may not be that of time, if there is a reason."""
        if not self.presumes_order(log):
            return None
        steps = np.diff(model.y[model.used])
        if (steps >= 0).all() or (steps <= 0).all():
            return f"The rows seem to be sorted by {model.formula.readable(model.formula.response)!r}"
        for variable in (log.blueprint.variables[name] for name in model.targets):
            if was_drawn(log, variable).sum() < _FEWEST_DRAWS:
                return "The design allows any order, and the log is too short to show that it isn't sorted"
            if seems_sorted_by(log, variable):
                return f"The rows seem to be sorted by {variable.name!r}"
        return None


def seems_sorted_by(log: Log, variable: Variable) -> bool:
    """Where neither the user nor the design vouches for the order."""
    if _order_is_vouched_for(log):
        return False
    values = log.assigned(variable.name)[was_drawn(log, variable)]
    marked = values == np.bincount(values).argmax() if variable.levels else values > np.median(values)
    return chance_of_so_few_runs(marked) < _SORTED_BY_CHANCE


def _order_is_vouched_for(log: Log) -> bool:
    return log.has_order_by or reads_other_rows(log.blueprint)


def chance_of_so_few_runs(marked: np.ndarray) -> float:
    """In a shuffle, the number of runs of marked rows is hypergeometric."""
    from scipy.special import betaln

    def log_choose(n: int, k: np.ndarray | int) -> np.ndarray:
        return -np.log(n + 1) - betaln(n - k + 1, k + 1)

    n, count = len(marked), int(marked.sum())
    if not count:
        return 1.0
    runs = np.arange(1, np.count_nonzero(np.diff(marked.astype(np.int8), prepend=0) > 0) + 1)
    ways = log_choose(count - 1, runs - 1) + log_choose(n - count + 1, runs)
    return float(np.exp(ways - log_choose(n, count)).sum())
