"""Is the log a table of counts, with a row for each day and arm, that was taken for so many people?

Such a table has a column of totals, and never has one arm twice in a day. Clusters have totals too, and
matched pairs have each arm once. So both signs are needed, and the design must not explain the second.
"""

import math
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from artstat.data.classes import row_classes
from artstat.data.days import day_column, words_of
from artstat.data.log import Log
from artstat.errors import listing
from artstat.language.advice import for_python_or_shell
from artstat.study.quick_fit.columns import OtherColumn, other_columns
from artstat.study.study import Study
from artstat.study.verdicts import Objection

NAME = "totals"

# A table of counts is small, and so the check costs a long or a wide log nothing.
_MOST_ROWS = 50_000
_MOST_COLUMNS = 40
_FEWEST_COLUMNS = 3  # the arm, the total and the successes
_FALSE_ALARMS = 1e-5  # for each way to group the rows
_LEAST_ROWS_IN_A_GROUP = 1.5  # on average; an arm that nobody got that day may have no row
_NAMES_A_TOTAL = re.compile(
    r"n|total|count|size|(user|visitor|visit|session|impression|view|pageview|exposure|trial|pull|recipient"
    r"|participant|customer|subject|unit|send)s|(sample|observation|attempt|request|display|play|unique)s"
    r"|people|exposed|sent|shown|served|assigned|traffic"
)


def check(study: Study) -> Iterator[Objection]:
    log = study.log
    may_be_counts = (
        log.n_rows <= _MOST_ROWS and _FEWEST_COLUMNS <= len(log.table.frame.columns) <= _MOST_COLUMNS
    )
    if not may_be_counts or log.table.is_from_counts or log.is_from_experiment or log.is_as_assigned:
        return
    variables = log.blueprint.assigned
    # Strata, blocks and clusters make groups of their own, and so do the profiles of a conjoint.
    if any(not one.levels or one.paired or one.strata or one.blocks or one.cluster for one in variables):
        return
    is_quota = any(rule.joint for rule in study.graph.rules.values())
    if is_quota and log.blueprint.batch is not None and log.ordering.batches is None:
        return

    arms, examples = row_classes([log.assigned(variable.name) for variable in variables], log.n_rows)
    columns = [column for column in other_columns(log) if column.header not in _probabilities(study)]
    day = _day(log)
    for keys in _groupings(log, columns, day):
        groups, _ = row_classes([column.groups() for column in keys], log.n_rows)
        sizes = np.bincount(groups)
        if sizes.mean() < _LEAST_ROWS_IN_A_GROUP or pd.Index(groups * len(examples) + arms).has_duplicates:
            continue
        rest = [column for column in columns if not any(column is key for key in keys)]
        is_beyond_chance = not is_quota and _log_chance_of_no_repeat(sizes, len(examples)) < math.log(
            _FALSE_ALARMS
        )
        is_by_day = [key.header for key in keys] == ([] if day is None else [day])
        is_plain_table = is_by_day and not any(_names_each_row(column) for column in rest)
        total = _column_of_totals(log, rest, needs_name=not is_beyond_chance)
        if total is not None and (is_beyond_chance or is_plain_table):
            names = [*(key.header for key in keys), *(variable.name for variable in variables)]
            yield Objection(_message(log, names, total), refuses=True)
            return


def _probabilities(study: Study) -> set[str]:
    return {name for rule in study.graph.rules.values() for name in rule.probability_columns}


def _day(log: Log) -> str | None:
    batch = log.blueprint.batch
    header = None if batch is None else log.table.find(batch.name)
    return header or day_column(log.table)


def _groupings(log: Log, columns: list[OtherColumn], day: str | None) -> Iterator[list[OtherColumn]]:
    """By the day; by the day and one segment; and by the day and all the columns of words."""
    by_day = [column for column in columns if column.header == day]
    yield by_day
    n_days = by_day[0].groups().max() + 1 if by_day else 1
    others = [column for column in columns if column.header != day and not column.is_named_as_unit]
    segments = [one for one in others if (one.groups().max() + 1) * max(n_days, 2) <= log.n_rows]
    for column in segments:
        yield [*by_day, column]
    first_row = np.zeros(1, dtype=np.intp)
    of_words = [column for column in segments if np.isnan(column.numbers(first_row)).all()]
    if len(of_words) > 1:
        yield [*by_day, *of_words]


def _log_chance_of_no_repeat(sizes: np.ndarray, n_arms: int) -> float:
    """That groups of these sizes have no arm twice. Even shares make that likeliest."""
    by_size = np.append(0.0, np.log(1 - np.arange(n_arms) / n_arms).cumsum())
    return float(by_size[sizes].sum())


def _names_each_row(column: OtherColumn) -> bool:
    """Whether the rows are clusters, such as schools, that have ids."""
    return column.is_named_as_unit and not pd.Index(column.groups()).has_duplicates


def _column_of_totals(log: Log, columns: list[OtherColumn], needs_name: bool) -> str | None:
    """One of whole numbers that is never below another's counts, or never below 1 beside a rate."""
    amounts = {}
    for column in columns:
        is_measured = not column.may_be_clock or _is_named_as_total(column.header)
        is_declared = getattr(log.blueprint.variables.get(column.header), "kind", None) == "Covariate"
        if is_measured and not is_declared and not column.is_named_as_unit:
            texts = pd.Series(column.cells()).astype(str).str.replace(r"[,' %]", "", regex=True)
            values = pd.to_numeric(texts, errors="coerce").to_numpy(float)
            if (values >= 0).all():
                amounts[column.header] = values

    found = []
    for header, totals in amounts.items():
        if (totals % 1).any() or totals.max() <= 2:
            continue
        others = [values for other, values in amounts.items() if other != header]
        # Beside outcomes of 0 and 1, or measurements, a column such as `visits` is one person's own.
        has_counts = any(
            (values <= totals).all() and values.max() > 1 and not (values % 1).any() for values in others
        )
        has_rates = any(values.max() <= 1 and (values % 1).any() for values in others)
        if _is_named_as_total(header) and (has_counts or has_rates):
            return header
        if has_counts and not needs_name:
            found.append(header)
    return found[0] if found else None


def _is_named_as_total(header: str) -> bool:
    return any(_NAMES_A_TOTAL.fullmatch(word) for word in words_of(header))


def _message(log: Log, names: list[str], total: str) -> str:
    reader = for_python_or_shell(
        f"read_counts, with total={total!r} and the column of successes",
        "artstat counts read, which calls read_counts",
    )
    return (
        f"The data look like a table of counts, with a row for each {listing(names)} and totals in "
        f"{total!r}. As a log it would be taken for {log.n_rows:,} people. "
        f"Turn it into one with {reader}."
    )
