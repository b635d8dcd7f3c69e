"""The event of Surv(time, event), as 1 for an event and 0 for a censored time.

A column may be coded 0/1 or 1/2, so a 1 alone says nothing. Its labels or its type settle that if they can,
and otherwise the values of the whole log do. In a finished log, nothing but 1s are events, as in R: were all
censored, there would be nothing to test. A log that goes on may yet show a 2, and no look rests on a guess.
With a Time, 1s alone are events only where the rows that are still followed were left empty.
"""

import ast

import numpy as np
import pandas as pd

from artstat.data.answers import YesNo, as_zero_one, event_and_censored, yes_and_no
from artstat.data.clock import with_slack
from artstat.data.column import Column, ValueLabels
from artstat.data.log import Log
from artstat.data.numeric import two_levels_of_factor
from artstat.data.spellings import folded, is_number
from artstat.data.table import Table
from artstat.errors import DataError, listing
from artstat.language.advice import as_constant, as_name

_VALUES_SHOWN = 5  # in a message
_USUAL_CODES = (0, 1, 2)


def events_in_column(table: Table, name: str) -> np.ndarray:
    """Return a column's events in the table's order, with NaN where it is missing."""
    column = table.column(name)
    pair = labelled_event(column.name, column.labels)
    if pair is not None:
        return as_zero_one(column, pair)

    levels = two_levels_of_factor(column) or []
    pair = event_and_censored({level: level for level in levels})
    if pair is not None:
        column.note(f"read {pair.yes!r} as an event and {pair.no!r} as censored")
        coding = {pair.yes: 1.0, pair.no: 0.0, "": np.nan}
        return column.by_row(np.array([coding[text.strip()] for text in column.texts], dtype=float), np.nan)

    whole = table.whole
    may_be_either = _holds_numerals(whole.column(name))
    return by_coding(table, table.outcomes(name), whole.outcomes(name), as_name(name), may_be_either)


def by_coding(
    table: Table, values: np.ndarray, whole: np.ndarray, event: str, may_be_either: bool
) -> np.ndarray:
    """Return the values as 1 and 0, by the coding that those of the `whole` log show.

    `event` names them in a message. Unless they `may_be_either`, a 1 alone is known to be an event.
    """
    seen = sorted(pd.unique(whole[~np.isnan(whole)]).tolist())
    if seen == [1] and may_be_either and table.whole.may_go_on:
        raise _unclear_coding(event)
    if seen == [1] and may_be_either:
        table.note(f"Every value of {event} is 1, so every time is taken to end in an event.")
    if set(seen) <= {0, 1}:
        return values
    if set(seen) <= {1, 2}:
        table.note(f"In {event}, 2 is an event and 1 is censored.")
        return values - 1
    raise DataError(
        f"The event {event} must be 0/1, 1/2 or true/false, but it has {listing(seen, _VALUES_SHOWN)}. Say "
        f"which value is the event, as in Surv(time, {event} == {seen[-1]:g})."
    )


def _unclear_coding(event: str) -> DataError:
    return DataError(
        f"Every value of the event {event} is 1 so far. That is an event if it is coded 0/1, but "
        f"censored if it is coded 1/2. Say which value is the event: Surv(time, {event} == 1), or == 2."
    )


def refuse_ones_that_look_censored(log: Log, name: str, times: np.ndarray) -> None:
    """With a Time, 1s alone may be the censored rows of a log that has no event yet.

    They are events only if the living were left empty, and if most don't end at the latest moment.
    """
    is_whole = log.followed_for is None and len(times) == len(log.table.whole)
    if log.clock is None or not is_whole or not _has_only_ones(log.table, name):
        return
    has_empty_rows = np.isnan(times).any() or np.isnan(log.table.outcomes(name)).any()
    ends = (log.entry_times() + times)[~np.isnan(times)]
    n_at_latest = int((with_slack(ends) >= ends.max(initial=-np.inf)).sum())
    if not has_empty_rows or n_at_latest > max(1, len(ends) / 2):
        raise _unclear_coding(as_name(name))


def _has_only_ones(table: Table, name: str) -> bool:
    """Return whether a column has the number 1 and no other, with no labels to say what that means."""
    column = table.column(name)
    if column.labels or not _holds_numerals(column):
        return False
    values = table.outcomes(name)
    return bool((values[~np.isnan(values)] == 1).all())


def may_give_two(code: str) -> bool:
    """Return whether code may be in the coding 1/2. A condition isn't, and nor is 1 - censored."""
    tree = ast.parse(code, mode="eval").body
    match tree:
        case ast.BinOp(ast.Constant(1), ast.Sub(), _):
            return False
        case ast.BinOp(op=ast.Add()):
            return True
    for node in ast.walk(tree):
        is_membership = isinstance(node, ast.Attribute) and node.attr in ("isin", "isna", "notna")
        if is_membership or isinstance(node, ast.Compare | ast.BitAnd | ast.BitOr | ast.Invert):
            return False
    return True


def labelled_event(name: str, labels: ValueLabels) -> YesNo | None:
    """Return the event and the censored value by their labels, or None if the labels leave that open."""
    usual = {value: label for value, label in labels.items() if value in _USUAL_CODES}
    pair = yes_and_no(labels) or event_and_censored(labels) or event_and_censored(usual)
    if pair is not None or len(usual) < 2:
        return pair
    if set(usual) == {0, 1}:
        return YesNo(1.0, 0.0)
    last_label = as_constant(list(usual.values())[-1])
    raise DataError(
        f"The labels of {name!r} ({listing(labels.values(), _VALUES_SHOWN)}) don't say which is the "
        f"event. Name it, as in Surv(time, {as_name(name)} == {last_label})."
    )


def _holds_numerals(column: Column) -> bool:
    """Return whether its cells are written as numbers, and not as words or truth values."""
    return any(is_number(folded(text)) for text in column.texts)
