"""Reading and checking the probabilities of a variable whose weights are `Logged`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from artstat.data.log import Log
from artstat.data.restrictions import first_rows, was_drawn
from artstat.errors import DataError, DesignError, listing
from artstat.language.blueprint import Blueprint
from artstat.language.expressions import level_text
from artstat.language.variables import Variable

_ROUNDING, _MOST_ROUNDING = 0.005 + 1e-9, 0.03
"""Of one probability with two decimals, and of a sum of any number."""
_LAST_DIGITS = 1e-12
"""A smaller remainder is an error of floating point, as in 1 - 0.7 - 0.3."""
_BINS = 10
"""Tenths are fine enough to tell a probability from its complement."""
_REJECTED, _PLAUSIBLE = math.log(1e6), math.log(1e3)
"""Log likelihood ratios. By Markov's inequality, true probabilities pass them once in 10⁶ and in 10³ logs."""


def own_column(variable: Variable) -> str | None:
    """The column of `Logged("prob")`. It depends on each row's assignment, so it is no covariate."""
    given = variable.parameters["weights"].args if variable.law == "Logged" else ()
    return given[0].value if given and given[0].op == "constant" else None


def _level_columns(variable: Variable) -> dict[int, str]:
    """By the level's code, in order."""
    given = variable.parameters["weights"].args if variable.law == "Logged" else ()
    if not given:
        return {}
    names = [name.value for name in given[0].args]
    if given[0].op != "dict":
        return dict(enumerate(names))
    by_level = dict(zip(map(level_text, given[0].value), names, strict=True))
    levels = enumerate(map(level_text, variable.levels))
    return {code: by_level[level] for code, level in levels if level in by_level}


def logged_columns(variable: Variable) -> list[str]:
    """One for each level or all but one, in their order; or the one for a row's own level; or none."""
    own = own_column(variable)
    return list(_level_columns(variable).values()) if own is None else [own]


def columns_after_assignment(variable: Variable) -> list[str]:
    """The logged columns that may depend on a row's assignment. In a cluster's later rows, any may."""
    return logged_columns(variable) if variable.cluster or own_column(variable) is not None else []


def lacks_probabilities(variable: Variable) -> bool:
    """Whether `logged_probabilities` may hold NaN. Of two levels, one's probability gives the other's."""
    if variable.law != "Logged":
        return False
    return not logged_columns(variable) or (own_column(variable) is not None and variable.size > 2)


def rests_on_batches(source: Blueprint | Log, variable: Variable) -> bool:
    """Whether all that is known for sure is that a batch's draws were interchangeable, as a quota's are."""
    blueprint = source.blueprint if isinstance(source, Log) else source
    if variable.law != "Logged" or blueprint.batch is None or _level_columns(variable):
        return False
    return own_column(variable) is None or variable.size > 1


def has_only_own_probability(source: Blueprint | Log, variable: Variable) -> bool:
    """Whether nothing is known of the levels that a row didn't get: `Logged("prob")`, with over two levels
    and no Batch."""
    return lacks_probabilities(variable) and not rests_on_batches(source, variable)


def lacks_row_laws(source: Blueprint | Log, variable: Variable) -> bool:
    """Whether the log fails to give the law from which each row, or cluster, was drawn by itself."""
    return lacks_probabilities(variable) or rests_on_batches(source, variable)


def refuse_only_own_probability(blueprint: Blueprint) -> None:
    for variable in blueprint.assigned:
        if has_only_own_probability(blueprint, variable):
            raise DesignError(
                f"Only the probability of each row's own level of {variable.name!r} is logged, so no row can "
                "be redrawn, and no exact test is possible, nor an exact interval or an audit. Use "
                "`effects`, whose .pvalue is a large-sample joint test. Or log every level's probability, "
                'as in Logged({"A": "pA", "B": "pB", "C": "pC"}).'
            )


def refuse_untestable(blueprint: Blueprint) -> None:
    """The forms of `Logged` that no method of testing covers."""
    refuse_only_own_probability(blueprint)
    for variable in blueprint.assigned:
        if variable.law == "Logged" and variable.cluster:
            raise DesignError(
                f"There is no exact test or interval for Logged weights with cluster=, as {variable.name!r} "
                "has. Use `effects`, whose .pvalue is a large-sample joint test. Or declare the rule."
            )


def logged_probabilities(log: Log, variable: Variable) -> np.ndarray:
    """(levels, rows). NaN where the log doesn't say. A cluster's rows all have its first one's."""
    if variable.name not in log.probabilities:
        found = np.array(np.nan)
        if logged_columns(variable):
            draws = _Draws(log, variable, np.flatnonzero(was_drawn(log, variable)))
            found = draws.probabilities()
            if variable.cluster:
                found = found[:, draws.rows.searchsorted(first_rows(log, variable.cluster))]
        log.probabilities[variable.name] = np.broadcast_to(found, (variable.size, log.n_rows))
    return log.probabilities[variable.name]


def follows_rows(log: Log, variable: Variable) -> bool:
    """Whether its logged probabilities may have read something of the row itself."""
    if variable.law != "Logged" or rests_on_batches(log, variable):
        return False
    if has_only_own_probability(log, variable):
        return True
    drawn = was_drawn(log, variable)
    changes = np.abs(np.diff(logged_probabilities(log, variable)[:, drawn], axis=1)).max(axis=0) > 1e-9
    if log.batch_starts is not None:
        changes &= np.diff(log.batch_numbers()[drawn]) == 0
    return bool(changes.any())


@dataclass(frozen=True)
class _Draws:
    """The `rows` that had a draw of their own: all, or each cluster's first. Arrays cover just those."""

    log: Log
    variable: Variable
    rows: np.ndarray

    @property
    def codes(self) -> np.ndarray:
        return self.log.assigned(self.variable.name)[self.rows]

    def probabilities(self) -> np.ndarray:
        name = own_column(self.variable)
        if name is None:
            return self._by_level()
        own = self._column(name)
        self._refuse_zero(own)
        if rests_on_batches(self.log, self.variable):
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
            more = f" and {wrong.sum() - 1:,} more" if wrong.sum() > 1 else ""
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
            (values < 0) | (values > 1 + 1e-9),
            lambda draw: (
                f"{name!r} is {values[draw]:g}. Give probabilities from 0 to 1, not percentages or weights."
            ),
        )
        return values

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
                f"Check {listing(logged_columns(variable))}, and that the design lists every level."
            ),
        )

    def _by_level(self) -> np.ndarray:
        columns = _level_columns(self.variable)
        found = np.zeros((self.variable.size, len(self.rows)))
        for code, name in columns.items():
            found[code] = self._column(name)
        for code in set(range(self.variable.size)) - set(columns):
            rest = 1 - found.sum(axis=0)
            found[code] = np.where(rest > _LAST_DIGITS, rest, 0.0)
        self._refuse_zero(found[self.codes, np.arange(len(self.rows))])
        self._refuse_sums(found.sum(axis=0))
        if self.variable.size == 2 and len(columns) == 1:
            ((code, name),) = columns.items()
            self._refuse_misreading(name, found[code], found)
        return found / found.sum(axis=0)

    def _by_batch(self, own: np.ndarray) -> np.ndarray:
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
        if _evidence_against(declared[1], is_second) < _REJECTED:
            return
        first, second = self.variable.levels
        readings = {
            f"each row's own level. Write Logged({name!r})": np.where(is_second, column, 1 - column),
            f"the level {first!r}. Write Logged({ {first: name}!r})": 1 - column,
            f"the level {second!r}. Write Logged({ {second: name}!r})": column,
        }
        evidence = {reading: _evidence_against(chances, is_second) for reading, chances in readings.items()}
        best = min(evidence, key=evidence.__getitem__)
        if evidence[best] < _PLAUSIBLE:
            raise DataError(
                f"The assignments of {self.variable.name!r} don't fit {name!r} as the design reads it. They "
                f"fit it as the probability of {best}, if that is what was logged. Otherwise check that no "
                "rows were removed."
            )


def _evidence_against(chances: np.ndarray, happened: np.ndarray) -> float:
    """The log likelihood ratio of an unknown rate, uniform a priori, in each bin of these chances."""
    bins = (chances * _BINS).astype(np.intp).clip(0, _BINS - 1)
    counts = zip(np.bincount(bins), np.bincount(bins, happened), strict=True)
    binned = sum(math.lgamma(k + 1) + math.lgamma(n - k + 1) - math.lgamma(n + 2) for n, k in counts)
    with np.errstate(divide="ignore"):
        return float(binned - np.log(np.where(happened, chances, 1 - chances).clip(min=0)).sum())
