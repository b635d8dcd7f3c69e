"""Finding the column that says whose task each row is.

Respondents are many, and each does a few tasks: as a rule the same number, or one after another. A covariate
or a task's number has few values, which are scattered over the rows.
"""

from __future__ import annotations

import re
import weakref
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from artstat.data.log import Log
from artstat.data.spellings import folded
from artstat.errors import DataError, listing
from artstat.language.variables import SIDES, Variable

_FEWEST_GROUPS = 5
"""Fewer are a covariate's levels, or could give no clustered error anyway."""
_ENOUGH_GROUPS = 20
"""Fewer could be even, or in runs, because they are waves or strata."""
_MOST_TASKS = 50
"""Hardly any survey asks more of one respondent, so a task's number has no more values."""
_MOST_VALUES = 150
"""Ages, percentages and regions have fewer."""
_FEWEST_REPEATS = 0.05
"""As a share of the rows. Fewer are chance ties, as of times, and would hardly change an error."""
_EVEN_SHARE = 0.5
"""Of the groups, that have one size. Under random ties no size above 1 has much over a third."""
_MOST_SINGLES = 0.75
"""Of the groups, that have one task. With more, the column holds comments or times, of which a few recur."""
_ROWS_TO_SEE_FRACTIONS = 100
"""A measurement shows a fraction at once, and is spared the full pass."""

_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
"""The words of a header, which may be in camel case."""
_PERSON = re.compile(r"(resp|response|case|user|worker|[prsu])?id|respondent|participant|subject|person|user")
_TASK = re.compile(r"task|trial|round|question|contest|page")

_found: weakref.WeakKeyDictionary[Log, str | None] = weakref.WeakKeyDictionary()
"""The answer for each log, since each of a conjoint's attributes asks again."""


def respondent_column(log: Log) -> str | None:
    """The column to cluster a conjoint's errors by, or None if no respondent seems to have several tasks.

    It refuses where that is unclear.
    """
    table = log.table
    for name in (table.origin.respondent or "respondent", "respondent"):
        if table.find(name):
            return name if table.groups(name).nunique() > 1 else None
    if log not in _found:
        candidates = [grouping for grouping in _groupings(log) if grouping.may_be_respondents]
        _found[log] = _chosen(candidates)
    return _found[log]


@dataclass(frozen=True)
class _Grouping:
    """How one column groups the tasks."""

    header: str
    codes: np.ndarray
    """Each row's group, or -1 where the cell is empty."""
    count: int
    """The number of groups."""
    size: int
    """The commonest number of tasks in a group."""
    is_even: bool
    """Whether many groups have that same number, and it is above 1."""
    is_in_runs: bool
    """Whether nearly every group's tasks stand together."""
    has_id_values: bool
    """Whether they recur, and are text or whole numbers with few gaps, unlike incomes or durations."""

    @classmethod
    def of(cls, header: str, cells: pd.Series) -> _Grouping | None:
        """None for a column that makes too few groups, or hardly joins any rows."""
        try:
            codes, distinct = pd.factorize(cells)
        except (TypeError, ValueError, NotImplementedError):  # lists and the like
            return None
        present = codes[codes >= 0]
        count = len(distinct)
        if count < _FEWEST_GROUPS or len(present) - count < _FEWEST_REPEATS * len(codes):
            return None
        numbers = pd.to_numeric(np.asarray(distinct, dtype=object), errors="coerce").astype(float)
        are_numbers = not np.isnan(numbers).any()
        if are_numbers and (numbers % 1).any():
            return None

        groups_by_size = np.bincount(np.bincount(present))
        size = int(groups_by_size.argmax())
        n_runs = 1 + np.count_nonzero(np.diff(present))
        are_labels = not are_numbers or np.ptp(numbers) < (1 + _FEWEST_REPEATS) * count
        recur = groups_by_size[1] <= _MOST_SINGLES * count
        are_dates = cells.dtype.kind == "M"
        return cls(
            header,
            codes,
            count,
            size,
            is_even=size > 1 and groups_by_size[size] >= _EVEN_SHARE * count,
            is_in_runs=bool(n_runs - count <= _FEWEST_REPEATS * count),
            has_id_values=bool(are_labels and recur and not are_dates),
        )

    @property
    def is_named_as_id(self) -> bool:
        return _has_word(self.header, _PERSON)

    @property
    def is_like_respondents(self) -> bool:
        """Whether it has many small groups, of a shape that chance doesn't give."""
        # There are at least as many groups as the average group has tasks.
        are_many = self.count >= _ENOUGH_GROUPS and self.count**2 >= len(self.codes)
        return are_many and (self.is_even or self.is_in_runs) and self.codes.min() >= 0

    @property
    def may_be_respondents(self) -> bool:
        is_pilot = self.is_even and self.is_in_runs and self.size <= _MOST_TASKS
        are_scattered_ids = self.count > _MOST_VALUES and self.has_id_values
        return self.is_like_respondents or self.is_named_as_id or is_pilot or are_scattered_ids

    def lies_within(self, other: _Grouping) -> bool:
        """Whether each of these groups is inside one of the other's."""
        theirs = np.empty(self.count, dtype=other.codes.dtype)
        theirs[self.codes] = other.codes
        return bool((theirs[self.codes] == other.codes).all())

    def outranks(self, other: _Grouping) -> bool:
        """Whether, beside it, the other is no more than a covariate or a task's number."""
        if self.lies_within(other):  # but the other may be the respondents, and this their pages
            are_nearly_alike = other.count >= (1 - _FEWEST_REPEATS) * self.count
            are_nearly_alike |= other.is_even and other.size == self.size
            return are_nearly_alike or self.is_named_as_id or not other.is_like_respondents
        if other.is_named_as_id or other.is_like_respondents:
            return other.lies_within(self) and self.is_named_as_id and not other.is_named_as_id
        is_task_number = other.count <= _MOST_TASKS < self.count
        return self.is_named_as_id or is_task_number


def _has_word(header: str, pattern: re.Pattern[str]) -> bool:
    return any(pattern.fullmatch(word.lower()) for word in _WORDS.findall(header))


def _groupings(log: Log) -> Iterator[_Grouping]:
    """Those of the columns that are no assignment, outcome, part of a profile or number of a task."""
    blueprint = log.blueprint
    taken: set[str] = set()
    for variable in [*blueprint.assigned, *blueprint.outcomes]:
        taken.update(folded(column) for column in variable.columns)

    for header, cells in log.table.frame.items():
        if folded(header) in taken or _is_named_otherwise(header, blueprint.batch):
            continue
        if cells.dtype.kind == "f" and (cells.iloc[:_ROWS_TO_SEE_FRACTIONS] % 1 > 0).any():
            continue
        grouping = _Grouping.of(header, cells)
        if grouping is not None:
            yield grouping


def _is_named_otherwise(header: str, batch: Variable | None) -> bool:
    """Whether the header is that of one profile, of a task's number, or of batches that aren't people."""
    if header.rpartition("_")[2] in SIDES or _has_word(header, _TASK):
        return True
    is_batch = batch is not None and folded(header) == folded(batch.name)
    return is_batch and not _has_word(header, _PERSON)


def _likeness_to_respondents(grouping: _Grouping) -> tuple[bool, bool, int]:
    return grouping.is_named_as_id, grouping.is_like_respondents, grouping.count


def _chosen(candidates: list[_Grouping]) -> str | None:
    """The header of the best candidate, which must be like respondents and outrank all the others."""
    if not candidates:
        return None
    best, *rivals = sorted(candidates, key=_likeness_to_respondents, reverse=True)
    if best.is_like_respondents:
        rivals = [other for other in rivals if not best.outranks(other)]
        if not rivals:
            return best.header
    headers = [grouping.header for grouping in (best, *rivals)]
    raise DataError(
        f"The tasks may be grouped by respondent in {listing(headers)}, and "
        "errors that ignore respondents are too small. Name the respondents' column, as in "
        f"cluster={best.header!r}. If each task has a respondent of its own, give cluster= a column with a "
        "different value in every row, such as the row's number."
    )
