"""Reading and checking the probabilities of a variable whose weights are `Logged`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from artstat.compiler.rules import Rule
from artstat.data.classes import row_classes
from artstat.data.log import Log
from artstat.data.runs import run_starts
from artstat.errors import DataError, listing
from artstat.language.variables import Variable

_BEYOND_ENDS = 1e-5  # a computed 0 or 1 may lie this far outside: some dozens of single-precision roundings
_ROUNDING = 0.005 + 1e-9  # the most by which a probability with two decimals is off
_MOST_ROUNDING = 0.03  # of a sum of any number of them, since their errors mostly cancel
_LAST_DIGITS = 1e-12  # a smaller remainder is an error of floating point, as in 1 - 0.7 - 0.3
_BINS = 10  # tenths are fine enough to tell a probability from its complement
# Log likelihood ratios. By Markov's inequality, true probabilities pass them once in 10⁶ and in 10³ logs.
_REJECTED = math.log(1e6)
_PLAUSIBLE = math.log(1e3)


def runs_of_like_draws(log: Log, rule: Rule) -> np.ndarray | None:
    """The first row of each run that has one batch, level and set of probabilities, if the runs are long."""
    if log.batch_starts is None or rule.variable.cluster:
        return None
    starts = run_starts(log.assigned(rule.name))
    for name in rule.probability_columns:
        if starts is None or log.table.find(name) is None:
            return None
        of_column = run_starts(log.in_order(log.table.numbers(name, allow_missing=False)))
        starts = None if of_column is None else np.union1d(starts, of_column)
    return None if starts is None else np.union1d(starts, log.batch_starts)


@dataclass(frozen=True)
class LoggedDraws:
    """The `rows` that had a draw of their own: all, or each cluster's first. Arrays cover just those."""

    log: Log
    rule: Rule
    rows: np.ndarray
    are_runs: bool = False
    """Whether each row stands for the like ones after it, up to the next of the `rows`."""

    @property
    def sizes(self) -> np.ndarray:
        """How many draws each row stands for."""
        if self.are_runs:
            return np.diff(self.rows, append=self.log.n_rows)
        return np.broadcast_to(1, len(self.rows))

    @property
    def variable(self) -> Variable:
        return self.rule.variable

    @property
    def codes(self) -> np.ndarray:
        return self.log.assigned(self.variable.name)[self.rows]

    def from_level_columns(self, columns: dict[int, str]) -> np.ndarray:
        """(levels, draws), from the columns of all levels or all but one, by their codes."""
        found = np.zeros((self.variable.size, len(self.rows)))
        for code, name in columns.items():
            found[code] = self._column(name)
        for code in set(range(self.variable.size)) - set(columns):
            rest = 1 - found.sum(axis=0)
            found[code] = np.where(rest > _LAST_DIGITS, rest, 0.0)

        self._refuse_zero(found[self.codes, np.arange(len(self.rows))])
        self._refuse_sums(found.sum(axis=0))
        if len(columns) == 1:
            ((code, name),) = columns.items()
            self._refuse_misreading(name, found[code], found)
        return found / found.sum(axis=0)

    def from_own_column(self, name: str) -> np.ndarray:
        """(levels, draws), from the probability of each row's own level. NaN where that doesn't tell."""
        own = self._column(name)
        self._refuse_zero(own)
        if self.rule.rests_on_batches:
            return self._by_batch(own)
        is_own = self.codes == np.arange(self.variable.size)[:, None]
        if self.variable.size > 2:
            return np.where(is_own, own, np.nan)

        found = np.where(is_own, own, 1 - own).clip(0, 1)
        self._refuse_sums(found.sum(axis=0))
        self._refuse_misreading(name, own, found)
        return found / found.sum(axis=0)

    def _refuse(self, wrong: np.ndarray, problem: Callable[[int], str]) -> None:
        if wrong.any():
            draw = int(wrong.argmax())
            n_wrong = self.sizes[wrong].sum()
            more = f" and {n_wrong - 1:,} more" if n_wrong > 1 else ""
            raise DataError(f"In {self.log.where(int(self.rows[draw]))}{more}, {problem(draw)}")

    def _column(self, name: str) -> np.ndarray:
        table = self.log.table
        table.require(name, f"a logged probability of {self.variable.name!r}")
        values = self.log.in_order(table.numbers(name, allow_missing=bool(self.variable.cluster)))[self.rows]
        self._refuse(
            np.isnan(values),
            lambda _: (
                f"{name!r} is missing. A cluster is drawn at its first row, which needs its probabilities. "
                "Fill them in, and check that the rows are in order (see order_by)."
            ),
        )
        self._refuse(
            (values < -_BEYOND_ENDS) | (values > 1 + _BEYOND_ENDS),
            lambda draw: (
                f"{name!r} is {values[draw]:g}. Give probabilities from 0 to 1, not percentages or weights."
            ),
        )
        return values.clip(0, 1)

    def _level_of(self, draw: int) -> str:
        return repr(self.variable.levels[self.codes[draw]])

    def _refuse_zero(self, own: np.ndarray) -> None:
        self._refuse(
            own == 0,
            lambda draw: (
                f"{self.variable.name} is {self._level_of(draw)}, but its logged probability is zero. Check "
                "that each column is the right level's, and that small probabilities weren't rounded to 0."
            ),
        )

    def _refuse_sums(self, totals: np.ndarray) -> None:
        variable = self.variable
        self._refuse(
            np.abs(totals - 1) > min(_ROUNDING * variable.size, _MOST_ROUNDING),
            lambda draw: (
                f"the probabilities of the levels of {variable.name!r} sum to {totals[draw]:.4g}, not 1. "
                f"Check {listing(self.rule.probability_columns)}, and that the design lists every level."
            ),
        )

    def _by_batch(self, own: np.ndarray) -> np.ndarray:
        """Each level has the probability of its first row in the batch. One absent level gets the rest."""
        codes = self.codes
        batches = self.log.batch_numbers()[self.rows]
        table = np.full((self.variable.size, batches[-1] + 1), np.nan)
        cells, first = np.unique(codes.astype(np.int64) * table.shape[1] + batches, return_index=True)
        table.flat[cells] = own[first]
        usual = table[codes, batches]
        self._refuse(
            np.abs(own - usual) > _ROUNDING,
            lambda draw: (
                f"{self.variable.name} = {self._level_of(draw)} has the probability {own[draw]:g}, but "
                f"{usual[draw]:g} earlier in the same batch. So the batch's rows weren't interchangeable. "
                "Declare batches within which the chances stay the same, or leave the Batch out, or give "
                "Logged a column for every level."
            ),
        )
        totals = np.nansum(table, axis=0)
        unseen = np.isnan(table).sum(axis=0)
        self._refuse_sums(np.where(unseen, np.maximum(totals, 1), totals)[batches])
        return np.where(np.isnan(table) & (unseen == 1), np.maximum(1 - totals, 0), table)[:, batches]

    def _refuse_misreading(self, name: str, column: np.ndarray, declared: np.ndarray) -> None:
        """With two levels, one column can be read in three ways, and no sum shows which is meant."""
        if self.variable.size != 2:
            return
        is_second = self.codes == 1
        if _evidence_against(declared[1], is_second, self.sizes) < _REJECTED:
            return
        first, second = self.variable.levels
        readings = {
            f"each row's own level. Write Logged({name!r})": np.where(is_second, column, 1 - column),
            f"the level {first!r}. Write Logged({ {first: name}!r})": 1 - column,
            f"the level {second!r}. Write Logged({ {second: name}!r})": column,
        }
        evidence = {
            reading: _evidence_against(chances, is_second, self.sizes)
            for reading, chances in readings.items()
        }
        best = min(evidence, key=evidence.__getitem__)
        if evidence[best] < _PLAUSIBLE:
            raise DataError(
                f"The assignments of {self.variable.name!r} don't fit {name!r} as the design reads it. They "
                f"fit it as the probability of {best}, if that is what was logged. Otherwise check that no "
                "rows were removed."
            )


def is_constant_in_batches(log: Log, name: str, own: np.ndarray) -> bool:
    """Whether each level of a variable has one probability throughout each batch, but for rounding."""
    cells, firsts = row_classes([log.batch_numbers(), log.assigned(name)], log.n_rows)
    return bool((np.abs(own - own[firsts][cells]) <= _ROUNDING).all())


def _evidence_against(chances: np.ndarray, happened: np.ndarray, sizes: np.ndarray) -> float:
    """The log likelihood ratio of an unknown rate, uniform a priori, in each bin of these chances."""
    bins = (chances * _BINS).astype(np.intp).clip(0, _BINS - 1)
    counts = zip(np.bincount(bins, sizes), np.bincount(bins, sizes * happened), strict=True)
    binned = sum(math.lgamma(k + 1) + math.lgamma(n - k + 1) - math.lgamma(n + 2) for n, k in counts)
    with np.errstate(divide="ignore"):
        return float(binned - sizes @ np.log(np.where(happened, chances, 1 - chances).clip(min=0)))
