"""Where a conjoint's tasks contradict the design that was made from their levels."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from artstat.conjoint.restrictions import LevelsByAttribute, LinkedAttributes, Restriction
from artstat.data.table import Table
from artstat.errors import DataError

_FALSE_ALARMS = 0.001
"""The most that the chance of any warning can be, if the design is right."""
_MOST_SHOWN = 5  # one wrong assumption can give a finding for every pair of attributes

CodesByAttribute = Mapping[str, np.ndarray]
"""The levels that were shown, each as (sides, tasks)."""


def refuse_forbidden(
    table: Table, restrictions: list[Restriction], levels: LevelsByAttribute, codes: CodesByAttribute
) -> None:
    """Refuse tasks that show a profile which a restriction forbids."""
    for restriction in restrictions:
        has_level = [mask[codes[name]] for name, mask in restriction.items()]
        is_forbidden = np.logical_and.reduce(has_level)
        if not is_forbidden.any():
            continue
        task, side = np.argwhere(is_forbidden.T)[0]
        shown = [_named_level(name, codes[name][side, task], levels) for name in restriction]
        raise DataError(
            f"A restriction forbids {' with '.join(shown)}, but {is_forbidden.sum():,} profiles break it, "
            f"first in {table.where(int(task))}. A restriction lists the levels that never occur together."
        )


def _named_level(name: str, code: int, levels: LevelsByAttribute) -> str:
    return f"{name} {levels[name][code]!r}"


@dataclass(frozen=True)
class _CountTable:
    """How often each combination of some attributes' levels occurred in `trials` independent draws."""

    names: tuple[str, ...]
    """One for each axis. A name that stands twice is the left profile's and then the right one's."""
    counts: np.ndarray
    chances: np.ndarray
    trials: int

    @classmethod
    def of(cls, names: tuple[str, ...], codes: Sequence[np.ndarray], chances: np.ndarray) -> _CountTable:
        cells = np.ravel_multi_index(tuple(codes), chances.shape).ravel()
        counts = np.bincount(cells, minlength=chances.size).reshape(chances.shape)
        return cls(names, counts, chances, len(cells))

    @property
    def is_across_profiles(self) -> bool:
        return len(set(self.names)) < len(self.names)

    def pvalues(self) -> np.ndarray:
        """Each count's exact binomial p-value, as twice its smaller tail."""
        from scipy.special import bdtr, bdtrc

        chances = self.chances.clip(0, 1)
        lower_tails = bdtr(self.counts, self.trials, chances)
        upper_tails = bdtrc(self.counts - 1, self.trials, chances)
        return 2 * np.minimum(lower_tails, upper_tails)

    def expected(self, cell: tuple[int, ...]) -> float:
        return self.trials * self.chances[cell]

    def describe(self, cell: tuple[int, ...], levels: LevelsByAttribute) -> str:
        parts = [_named_level(name, code, levels) for name, code in zip(self.names, cell, strict=True)]
        separator = " against " if self.is_across_profiles else " with "
        return separator.join(parts)


def contradictions(groups: list[LinkedAttributes], codes: CodesByAttribute) -> list[str]:
    """Cautions on the counts that the design can't explain, and on attributes that never vary."""
    group_of: dict[str, LinkedAttributes] = {}
    for group in groups:
        group_of |= dict.fromkeys(group.levels, group)
    levels = {name: group.levels[name] for name, group in group_of.items()}

    findings = _findings(_count_tables(group_of, codes), group_of, levels)
    cautions = []
    for finding in findings[:_MOST_SHOWN]:
        cautions.append(f"The data contradict the design, so results may be wrong. {finding}")
    if len(findings) > _MOST_SHOWN:
        cautions.append(f"The data contradict the design in {len(findings) - _MOST_SHOWN} more ways.")
    for name, own in levels.items():
        if len(own) == 1:
            cautions.append(f"{name!r} has the one level {own[0]!r}, so nothing can be learnt about it.")
    return cautions


def _count_tables(group_of: dict[str, LinkedAttributes], codes: CodesByAttribute) -> list[_CountTable]:
    """Those of each attribute; then of each across a task's profiles; then of each two within a profile."""
    shares = {name: group.chances(name) for name, group in group_of.items()}
    tables = []
    for name in group_of:
        tables.append(_CountTable.of((name,), [codes[name]], shares[name]))
    for name in group_of:
        tables.append(_CountTable.of((name, name), list(codes[name]), np.outer(shares[name], shares[name])))
    for first, second in itertools.combinations(group_of, 2):
        if second in group_of[first].levels:
            chances = group_of[first].chances(first, second)
        else:
            chances = np.outer(shares[first], shares[second])
        tables.append(_CountTable.of((first, second), [codes[first], codes[second]], chances))
    return tables


def _findings(
    tables: list[_CountTable], group_of: dict[str, LinkedAttributes], levels: LevelsByAttribute
) -> list[str]:
    """The combinations that never occur, and then the counts that are uneven."""
    alpha = _FALSE_ALARMS / sum(table.chances.size for table in tables)  # Bonferroni's bound
    absences = []
    imbalances = []
    uneven_attributes: set[str] = set()
    for table in tables:
        is_odd = table.pvalues() < alpha
        is_absent = is_odd & (table.counts == 0)
        is_single = len(table.names) == 1
        if is_absent.any() and not is_single:
            absences.append(_absence(table, is_absent, levels))
        elif is_odd.any() and uneven_attributes.isdisjoint(table.names):
            is_restricted = len(group_of[table.names[0]].levels) > 1
            imbalances.append(_imbalance(table, levels, is_restricted))
            if is_single:  # uneven shares make all their pairs uneven, which needs no more findings
                uneven_attributes.update(table.names)
    return absences + imbalances


def _absence(table: _CountTable, is_absent: np.ndarray, levels: LevelsByAttribute) -> str:
    cell = tuple(np.argwhere(is_absent)[0])
    finding = f"{table.describe(cell, levels)} never occurs, where {table.expected(cell):,.0f} were expected"
    n_others = int(is_absent.sum()) - 1
    if n_others:
        finding += f" (nor do {n_others} more of their pairs)"
    if table.is_across_profiles:
        return f"{finding}. Declare its pairs' weights, as in weights=pairs(1, 1, same=0)."
    return f"{finding}. If the survey forbade that, say so in restrictions=."


def _imbalance(table: _CountTable, levels: LevelsByAttribute, is_restricted: bool) -> str:
    worst = np.unravel_index(table.pvalues().argmin(), table.counts.shape)
    cell = tuple(int(code) for code in worst)
    if is_restricted:
        fix = (
            "If the survey drew only some attributes again when a profile was forbidden, name them in "
            "redraw=."
        )
    else:
        fix = "Look for a misspelt level, a restriction or an unnamed outcome, or declare the weights."
    return (
        f"{table.describe(cell, levels)} occurs {table.counts[cell]:,} times, where "
        f"{table.expected(cell):,.0f} were expected. {fix}"
    )
