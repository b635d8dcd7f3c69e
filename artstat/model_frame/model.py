"""A formula on a log: the outcomes, the rows that count, and the columns that stay fixed in every copy.

Nothing here is learnt from the observed assignment, so it treats that and the copies alike. `matrices.py`
builds the columns that change with the copy.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from artstat.data.classes import row_classes
from artstat.data.log import Log
from artstat.errors import DataError, listing
from artstat.language.formula import Formula
from artstat.model_frame.coding import Term
from artstat.model_frame.columns import AssignedColumn, FormulaColumns, namespace_for
from artstat.model_frame.copies import Copies
from artstat.model_frame.factors import is_row_wise
from artstat.model_frame.precision import EPSILON, OutcomeScale
from artstat.model_frame.response import read_left_side, scored
from artstat.model_frame.strata import refuse_misplaced_strata
from artstat.model_frame.survival import Survival
from artstat.model_frame.terms import FixedColumns, RightSide, in_any_part
from artstat.system.forks import cached_property


class NoOutcomes(DataError):
    """No row has an outcome yet. A sequential test catches this, and waits."""


class Model:
    """A formula's outcomes and terms on a log. It has the log's rows, or twice those if profiles are stacked.

    Parameters
    ----------
    targets
        The names of the variables that the copies draw again.
    caller
        The functions and constants of the program that called artstat.
    levels
        The codes of the target's levels that are compared. The statistic leaves out rows with any other.
    withheld
        The columns that were made from a target, which no statistic may read.
    recomputed
        For each column of propensities that is computed again for each copy, by header, its variable's name.
    subset
        Whether each row of the whole log is in the subset. The others count as having no outcome.
    """

    y: np.ndarray
    """The outcome of each of the model's rows, or NaN."""
    survival: Survival | None
    """The times and events, if the left side has those."""
    used: np.ndarray
    """Whether the statistic reads each of the model's rows."""
    parts: int
    """2 if profiles are stacked, and otherwise 1."""
    target_columns: dict[str, AssignedColumn]
    """The formula's columns that are read off the targets, by alias."""
    shifted = False
    """Whether `y` has been replaced."""

    def __init__(
        self,
        formula: Formula,
        log: Log,
        targets: Sequence[str],
        caller: Mapping[str, Any],
        levels: Sequence[int] | None = None,
        withheld: Sequence[str] = (),
        recomputed: Mapping[str, str] | None = None,
        subset: np.ndarray | None = None,
    ) -> None:
        _refuse_withheld(formula, withheld)
        self.formula = formula
        self.targets = tuple(targets)
        self.compared = levels
        self.withheld = withheld
        self.recomputed = recomputed or {}
        self._subset = subset
        self._namespace = namespace_for(formula, log, caller)

        columns = FormulaColumns(formula, log)
        self.parts = columns.parts
        self.n_log_rows = log.n_rows
        self.n_rows = columns.parts * log.n_rows
        self.target_columns = {
            alias: column for alias, column in columns.assigned.items() if column.variable.name in targets
        }
        if self.target_columns and self.n_levels == 1:
            raise DataError(f"The target {listing(targets)} has one level, so there is nothing to compare.")

        target_names = [formula.aliases[alias] for alias in self.target_columns]
        refuse_misplaced_strata(formula, self._namespace, "time" in (self.scored or {}), target_names)
        self._read_outcomes(columns)
        self._require_an_outcome()
        self.right_side = RightSide(columns, self._namespace, targets, self.target_columns, self.used)

    def _read_outcomes(self, columns: FormulaColumns) -> None:
        log = columns.log
        if self._subset is None:
            in_subset = np.ones(log.n_rows, dtype=bool)
        else:
            in_subset = self._subset[log.first_row : log.first_row + log.n_rows]
        is_wanted = np.tile(in_subset, self.parts)
        if self.compared is not None:
            is_wanted &= self.has_compared_level([columns.observed(alias) for alias in self.target_columns])

        self.y, self.precision, self.survival = read_left_side(columns, self._namespace, is_wanted)
        # A choice is one outcome for both profiles, where ratings are two.
        outcomes_per_row = len(columns.by_profile())
        is_missing = np.isnan(self.y).reshape(self.parts, -1)[:outcomes_per_row]
        self.missing_outcomes = int((is_missing & in_subset).sum())
        if self._subset is not None:
            self.y = np.where(np.tile(in_subset, self.parts), self.y, np.nan)
        self.used = is_wanted & ~np.isnan(self.y)

    def _require_an_outcome(self) -> None:
        if self.used.any():
            return
        where = ""
        if self.compared:
            where += " at those levels"
        if self._subset is not None:
            where += " in the subset"
        raise NoOutcomes(f"No row has an outcome for {self.formula.text!r}{where}.")

    # Variants

    def on(self, log: Log, subset: np.ndarray | None = None) -> Model:
        """Return the same formula, computed afresh on another version of the log, or another subset."""
        return Model(
            self.formula,
            log,
            self.targets,
            self._namespace,
            levels=self.compared,
            withheld=self.withheld,
            recomputed=self.recomputed,
            subset=self._subset if subset is None else subset,
        )

    def with_response(self, y: np.ndarray) -> Model:
        """Return the same model for other outcomes, which must be missing in the same rows."""
        changed = copy.copy(self)
        changed.y = y
        changed.shifted = True
        return changed

    def with_fixed_columns(self, slots: np.ndarray, columns: np.ndarray) -> Model:
        """Return the same model with more columns in `fixed`, for least squares.

        Row i has `columns[slots[i]]`.
        """
        fixed = self.fixed
        classes, first_rows = row_classes([slots, fixed.classes], self.n_rows)
        matrix = np.column_stack([fixed.matrix[fixed.classes[first_rows]], columns[slots[first_rows]]])
        precisions = np.append(fixed.precisions, np.full(columns.shape[1], EPSILON))
        changed = copy.copy(self)
        changed.fixed = FixedColumns(classes, matrix, precisions)
        return changed

    # The outcome

    def outcomes(self, stored: float = EPSILON) -> OutcomeScale:
        """Return the used outcomes' scale, for a statistic that computes with the precision `stored`."""
        y = self.y if self.used.all() else self.y[self.used]  # a long log's copy would set the peak of memory
        return OutcomeScale.of(y, max(self.precision, stored))

    @property
    def answered(self) -> np.ndarray:
        """Whether each of the log's rows has an outcome, for either profile."""
        return in_any_part(~np.isnan(self.y), self.parts)

    @property
    def scored(self) -> dict[str, str] | None:
        """The arguments of rank(), Surv() or rmst(), if that is the left side."""
        return scored(self.formula, self._namespace)

    def read_across_rows(self) -> list[str]:
        """Return the columns that the formula may read in rows that the statistic leaves out."""
        formula = self.formula
        arguments = self.scored
        # A score compares only the rows that are used, but its arguments are computed on all.
        left_codes = list(arguments.values()) if arguments else [formula.response]
        codes = [code for code in left_codes + formula.factors if not is_row_wise(code, formula.aliases)]
        return formula.columns(*codes)

    # The terms

    @property
    def fixed_terms(self) -> list[Term]:
        """The terms without the target. The intercept is the empty term."""
        return self.right_side.fixed_terms

    @property
    def n_fixed_columns(self) -> int:
        """The number of columns without the target, beside the intercept."""
        return self.right_side.n_fixed_columns

    @cached_property
    def fixed(self) -> FixedColumns:
        """The model matrix of the terms without the target."""
        return self.right_side.fixed_columns()

    def modifiers(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's class, and the distinct rows of the columns that the target interacts with."""
        return self.right_side.modifiers(max(self.level_counts))

    @property
    def derived_factors(self) -> list[str]:
        """The factors that are computed from the target, rather than being it."""
        return self.right_side.derived_factors

    @property
    def is_plain(self) -> bool:
        """Whether the target appears once, as itself, in no interaction."""
        terms = self.right_side.target_terms
        return len(terms) == 1 and len(terms[0]) == 1 and not self.derived_factors

    def refuse_labels_for_rows(self) -> None:
        """Refuse a term with a level for each row, which leaves least squares nothing to explain."""
        self.right_side.refuse_labels_for_rows()

    def refuse_many_columns(self, *, by_distinct_rows: bool) -> None:
        """Refuse too many columns without the target. A fit `by_distinct_rows` is small if those are few."""
        self.right_side.refuse_many_fixed_columns(by_distinct_rows=by_distinct_rows)

    # The target's levels

    @property
    def level_counts(self) -> list[int]:
        """The number of levels of each target column. It is 0 for a continuous one."""
        return [len(column.variable.levels) for column in self.target_columns.values()]

    @property
    def n_levels(self) -> int:
        """The number of combinations of the target columns' levels. It is 0 if any is continuous."""
        return math.prod(self.level_counts)

    @property
    def n_compared_levels(self) -> int:
        return len(self.compared) if self.compared else self.n_levels

    @property
    def default_pair(self) -> tuple[int, int]:
        """The codes of the levels that a difference is taken between: the first less the second."""
        if self.compared:
            first, second, *_ = self.compared
            return first, second
        if any(column.variable.kind == "Bernoulli" for column in self.target_columns.values()):
            return 1, 0
        return 0, 1

    def has_compared_level(self, codes: Sequence[np.ndarray]) -> np.ndarray:
        """Return whether each row has a level in `compared`, in any of these columns of level codes."""
        assert self.compared is not None
        return np.logical_or.reduce([np.isin(column, self.compared) for column in codes])

    def levels_in(self, copies: Copies, part: int) -> np.ndarray:
        """Return one code for the levels of all target columns, in one part: (copies, log rows)."""
        codes = [column.part(copies[column.variable.name], part) for column in self.target_columns.values()]
        if len(codes) == 1:
            return codes[0]
        return np.ravel_multi_index(codes, self.level_counts)

    def stacked_levels(self, copies: Copies) -> np.ndarray:
        """Return `levels_in` for all parts, with shape (copies, model rows)."""
        return np.hstack([self.levels_in(copies, part) for part in range(self.parts)])


def why_withheld(columns: Sequence[str]) -> str:
    """Return the message for a statistic that reads these columns, which were made from a target."""
    return (
        f"A statistic can't read {listing(columns)}: propensities, weights and recodings follow from the "
        "observed assignment and don't fit its copies, so the p-value would be wrong. Compute a recoding in "
        "the statistic. Name the column with the probability of each row's own level in propensity=, and it "
        "is computed again for each copy; derive any weight from that. If the column is none of these, "
        "declare it as a Covariate or an Outcome."
    )


def _refuse_withheld(formula: Formula, withheld: Sequence[str]) -> None:
    named = [column for column in withheld if column in formula.sources]
    if named:
        raise DataError(why_withheld(named))
