"""Reading and checking the probabilities of a variable whose weights are `Logged`."""

from collections.abc import Callable

import numpy as np

from artstat.data.log import Log
from artstat.errors import DataError, listing
from artstat.language.expressions import level_text
from artstat.language.variables import Variable

_ROUNDING, _MOST_ROUNDING = 0.005 + 1e-9, 0.03
"""Of one probability with two decimals, and of a sum of any number."""


def logged_columns(variable: Variable) -> list[str]:
    """One for each level, in their order; or the one for a row's own level; or none."""
    if variable.law != "Logged" or not (given := variable.parameters["weights"].args):
        return []
    names = [name.value for name in given[0].args or given]
    if given[0].op != "dict":
        return names
    by_level = dict(zip(map(level_text, given[0].value), names, strict=True))
    return [by_level[level_text(level)] for level in variable.levels]


def lacks_probabilities(variable: Variable) -> bool:
    """Whether all that is known for sure is that a batch's rows were interchangeable."""
    return variable.law == "Logged" and len(logged_columns(variable)) < variable.size


def logged_probabilities(log: Log, variable: Variable) -> np.ndarray:
    """(levels, rows). NaN where the log doesn't say."""
    if variable.name not in log.probabilities:
        columns = [_column(log, name, variable) for name in logged_columns(variable)]
        if len(columns) == variable.size:
            found = _of_every_level(log, variable, np.stack(columns))
        else:
            found = _by_batch(log, variable, *columns) if columns else np.array(np.nan)
        log.probabilities[variable.name] = np.broadcast_to(found, (variable.size, log.n_rows))
    return log.probabilities[variable.name]


def follows_rows(log: Log, variable: Variable) -> bool:
    """Whether its logged probabilities may have read something of the row itself."""
    if variable.law != "Logged" or lacks_probabilities(variable):
        return False
    changes = np.abs(np.diff(logged_probabilities(log, variable), axis=1)).max(axis=0) > 1e-9
    if log.batch_starts is not None:
        changes[log.batch_starts[1:] - 1] = False
    return bool(changes.any())


def _refuse(log: Log, wrong: np.ndarray, problem: Callable[[int], str]) -> None:
    if wrong.any():
        row, count = int(wrong.argmax()), int(wrong.sum())
        raise DataError(f"In {log.where(row)}{f' and {count - 1:,} more' * (count > 1)}, {problem(row)}")


def _column(log: Log, name: str, variable: Variable) -> np.ndarray:
    log.table.require(name, f"a logged probability of {variable.name!r}")
    values = log.in_order(log.table.numbers(name, allow_missing=False))
    _refuse(
        log,
        (values < 0) | (values > 1 + 1e-9),
        lambda row: (
            f"{name!r} is {values[row]:g}. Give probabilities from 0 to 1, not percentages or weights."
        ),
    )
    return values


def _refuse_zero(log: Log, variable: Variable, own: np.ndarray) -> None:
    codes = log.assigned(variable.name)
    _refuse(
        log,
        own == 0,
        lambda row: (
            f"{variable.name} is {variable.levels[codes[row]]!r}, but its logged probability is zero. Check "
            "that each column is the right level's, and that small probabilities weren't rounded to 0."
        ),
    )


def _refuse_sums(log: Log, variable: Variable, totals: np.ndarray) -> None:
    _refuse(
        log,
        np.abs(totals - 1) > min(_ROUNDING * variable.size, _MOST_ROUNDING),
        lambda row: (
            f"the probabilities of the levels of {variable.name!r} sum to {totals[row]:.4g}, not 1. Check "
            f"{listing(logged_columns(variable))}, and that the design lists every level."
        ),
    )


def _of_every_level(log: Log, variable: Variable, found: np.ndarray) -> np.ndarray:
    _refuse_zero(log, variable, found[log.assigned(variable.name), np.arange(log.n_rows)])
    _refuse_sums(log, variable, found.sum(axis=0))
    return found / found.sum(axis=0)


def _by_batch(log: Log, variable: Variable, own: np.ndarray) -> np.ndarray:
    codes, batches = log.assigned(variable.name), log.batch_numbers()
    _refuse_zero(log, variable, own)
    table = np.full((variable.size, batches[-1] + 1), np.nan)
    cells, first = np.unique(codes.astype(np.int64) * table.shape[1] + batches, return_index=True)
    table.flat[cells] = own[first]
    usual = table[codes, batches]
    _refuse(
        log,
        np.abs(own - usual) > _ROUNDING,
        lambda row: (
            f"{variable.name} = {variable.levels[codes[row]]!r} has the probability {own[row]:g}, but "
            f"{usual[row]:g} earlier in the same batch. So the batch's rows weren't interchangeable. Declare "
            "batches within which the chances stay the same, or give Logged a column for every level."
        ),
    )
    totals, unseen = np.nansum(table, axis=0), np.isnan(table).sum(axis=0)
    _refuse_sums(log, variable, np.where(unseen, np.maximum(totals, 1), totals)[batches])
    return np.where(np.isnan(table) & (unseen == 1), np.maximum(1 - totals, 0), table)[:, batches]
