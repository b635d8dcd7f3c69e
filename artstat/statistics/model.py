"""A formula on a log: the response, the columns that stay fixed, and those rebuilt for each copy.

Nothing here is learnt from the observed assignment, so it treats that and the copies alike.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.classes import row_classes
from artstat.data.log import Log
from artstat.errors import DataError, listing
from artstat.language.formula import Formula
from artstat.statistics import factors
from artstat.statistics.columns import FormulaColumns, as_trend, namespace_for
from artstat.statistics.copies import Copies, count, some
from artstat.statistics.factors import Coding, Factor
from artstat.statistics.response import response, scored
from artstat.statistics.rounding import EPSILON, Outcomes, is_constant, precision_of
from artstat.statistics.sizes import (
    FEWER_COLUMNS,
    FEWER_TARGET_COLUMNS,
    MOST_COLUMNS,
    are_too_many,
    column_count,
    too_many_columns,
)
from artstat.system.forks import cached_property

_LARGEST_TABLE = 2**22


class NoOutcomes(DataError):
    """For a test that can wait for them."""


class Model:
    """Its rows are the log's, or twice those when profiles are stacked.

    `levels` restricts the statistic to rows at those codes of the target, and `subset` to some rows of the
    whole log: the others count as having no outcome. `withheld` names the columns of propensities that no
    statistic may read. Those that are `recomputed` for each copy have their variable's name there, by header.
    """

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
        if named := [column for column in withheld if column in formula.sources]:
            raise DataError(why_withheld(named))
        self.formula, self.n_log_rows, self.compared, self.withheld = formula, log.n_rows, levels, withheld
        self.targets, self.recomputed, self._subset = tuple(targets), recomputed or {}, subset
        self._namespace = namespace_for(formula, log, caller)
        columns = FormulaColumns(formula, log)
        self.parts, self.n_rows = columns.parts, columns.parts * log.n_rows
        self.target_columns = {a: c for a, c in columns.assigned.items() if c.variable.name in targets}
        if math.prod(self.level_counts) == 1 and self.target_columns:
            raise DataError(f"The target {listing(targets)} has one level, so there is nothing to compare.")
        self._declared = {a: c.variable.levels for a, c in columns.assigned.items() if c.variable.levels}
        self._categorical = {a for a, c in columns.assigned.items() if c.categorical}

        inside = np.ones(log.n_rows, dtype=bool) if subset is None else subset[log.first_row :][: log.n_rows]
        kept = np.tile(inside, self.parts)
        if levels is not None:
            kept &= np.logical_or.reduce([np.isin(columns.observed(a), levels) for a in self.target_columns])
        self.y, self.precision = response(columns, self._namespace, kept)
        self.missing_outcomes = int(
            (np.isnan(self.y).reshape(self.parts, -1)[: len(columns.by_profile())] & inside).sum()
        )
        if subset is not None:
            self.y = np.where(np.tile(inside, self.parts), self.y, np.nan)
        self.used = kept & ~np.isnan(self.y)
        if not self.used.any():
            where = " at those levels" * bool(levels) + " in the subset" * (subset is not None)
            raise NoOutcomes(f"No row has an outcome for {formula.text!r}{where}.")

        self._changing = [code for code in formula.factors if self._reads_target(code)]
        self.target_terms = [term for term in formula.terms if set(term) & set(self._changing)]
        self.fixed_terms = [term for term in formula.terms if set(term).isdisjoint(self._changing)]
        if not self.target_terms:
            raise DataError(
                f"The formula {formula.text!r} doesn't contain the target {listing(targets)}, so the "
                "statistic would be the same for every copy. Add it on the right of ~."
            )
        needed = self.used.reshape(self.parts, -1).any(axis=0)
        self._precisions: dict[str, float] = {}
        self._fixed = {
            code: self._fixed_factor(code, columns, needed)
            for code in formula.factors
            if code not in self._changing
        }
        others = {a for code in self._changing for a in factors.names_in(code) if a in formula.aliases} - {
            *self.target_columns
        }
        self._others = {a: _filled(columns.series(a, needed, *self._changing)) for a in sorted(others)}
        self._dates = columns.dates
        self._row_wise = all(factors.is_row_wise(code, formula.aliases) for code in self._changing)

    def on(self, log: Log, subset: np.ndarray | None = None) -> Model:
        """The same formula, computed afresh on another version of the log, which may have its own subset."""
        given = self.compared, self.withheld, self.recomputed, self._subset if subset is None else subset
        return Model(self.formula, log, self.targets, self._namespace, *given)

    def with_response(self, y: np.ndarray) -> Model:
        """The same model for other outcomes, missing in the same rows."""
        changed = copy.copy(self)
        changed.y, changed.shifted = y, True
        return changed

    def with_fixed_columns(self, slots: np.ndarray, columns: np.ndarray) -> Model:
        """For least squares: the same model with more columns beside `fixed`. Row i has columns[slots[i]]."""
        changed, (classes, matrix, precisions) = copy.copy(self), self.fixed
        finer, first = row_classes([slots, classes], self.n_rows)
        changed.fixed = (
            finer,
            np.column_stack([matrix[classes[first]], columns[slots[first]]]),
            np.append(precisions, [EPSILON] * columns.shape[1]),
        )
        return changed

    def outcomes(self, stored: float = EPSILON) -> Outcomes:
        """`stored` is the precision in which the statistic itself computes."""
        return Outcomes.of(self.y[self.used], max(self.precision, stored))

    @property
    def answered(self) -> np.ndarray:
        """Which of the log's rows have an outcome, for either profile."""
        return ~np.isnan(self.y).reshape(self.parts, -1).all(axis=0)

    @property
    def derived_factors(self) -> list[str]:
        """The factors that are computed from the target, rather than being it."""
        return [c for c in self._changing if (factors.wrapped_in_c(c) or c) not in self.target_columns]

    @property
    def scored(self) -> dict[str, str] | None:
        """The arguments of rank() or Surv(), if that is the left side."""
        return scored(self.formula, self._namespace)

    def read_across_rows(self) -> list[str]:
        """The columns that it may read in rows that the statistic leaves out."""
        formula = self.formula
        codes = [*(self.scored or {"": formula.response}).values(), *formula.factors]
        return formula.columns(*(code for code in codes if not factors.is_row_wise(code, formula.aliases)))

    def _reads_target(self, code: str) -> bool:
        return not self.target_columns.keys().isdisjoint(factors.names_in(code))

    def _has_declared_levels(self, code: str) -> bool:
        return code in self._declared or factors.wrapped_in_c(code) in self._declared

    def _evaluate(self, code: str, data: Mapping[str, Any], n_rows: int) -> Factor:
        return factors.evaluate(self.formula, code, data, self._namespace, self._declared, n_rows)

    def _refuse(self, code: str, wrong: np.ndarray, log: Log | None = None) -> None:
        if wrong.any():
            place = (
                f"in {log.where(int(wrong.argmax()) % log.n_rows)}"
                if log
                else "for some assignment that the design allows"
            )
            raise DataError(
                f"The formula's term {self.formula.readable(code)} is missing or infinite {place}."
            )

    def _fixed_factor(self, code: str, columns: FormulaColumns, needed: np.ndarray) -> Factor:
        if code in self._categorical:
            return Factor(columns.observed(code), self._declared[code])
        aliases = [alias for alias in factors.names_in(code) if alias in self.formula.aliases]
        data = {alias: columns.series(alias, np.zeros_like(needed), code) for alias in aliases}
        if code in data and code not in columns.assigned and data[code].dtype.kind == "O":
            columns.check_bare_term(code)
        factor = self._evaluate(code, data, self.n_rows)
        if (undefined := _undefined(factor)).any():
            lacking = (undefined & self.used).reshape(self.parts, -1).any(axis=0)
            for alias in aliases:  # a missing value is the likeliest cause, and has its own advice
                columns.series(alias, lacking, code)
            self._refuse(code, undefined & self.used, columns.log)
            factor = factor.take(np.where(undefined, self.used.argmax(), np.arange(self.n_rows)))
        if factor.levels is not None:
            return factor
        self._precisions[code] = max(
            (precision_of(s.to_numpy()) for s in data.values() if s.dtype.kind == "f"), default=EPSILON
        )
        if factor.values.shape[1] == 1 and is_constant(factor.values) and np.ptp(factor.values):
            columns.log.table.note(
                f"{self.formula.readable(code)} varies only by rounding, so it counts as constant."
            )
            return Factor(np.full_like(factor.values, factor.values[0, 0]))
        return factor

    def refuse_labels_for_rows(self) -> None:
        """For least squares, which such a term leaves nothing to explain."""
        rows = int(self.used.sum())
        for code, factor in self._fixed.items():
            if len(factor.levels or ()) >= rows > 2 and len(np.unique(factor.values[self.used])) == rows:
                name = self.formula.readable(code)
                raise DataError(
                    f"{name!r} has a different value in every row, so as a set of categories it explains "
                    "every outcome and leaves nothing to test. Leave it out, or group its values."
                    + f" They are dates. {as_trend(name)}"
                    * (code in self._dates)
                )

    @property
    def n_fixed_columns(self) -> int:
        return column_count(self.fixed_terms, factors.extents(self._fixed))

    def refuse_many_columns(self, *, by_distinct_rows: bool) -> None:
        """Of the terms without the target. A test's least squares works on their distinct rows alone."""
        self._refuse_wide_factors(self._fixed, FEWER_COLUMNS)
        columns = self.n_fixed_columns
        if not are_too_many(columns, self.n_rows):
            return
        if not by_distinct_rows or len(self._classes(self.fixed_terms)[1]) > MOST_COLUMNS:
            raise too_many_columns("The terms without the target", columns, FEWER_COLUMNS)

    def _refuse_many_target_columns(self, changing: Mapping[str, Factor]) -> None:
        self._refuse_wide_factors(changing, FEWER_TARGET_COLUMNS)
        every = column_count(self.formula.terms, factors.extents({**self._fixed, **changing}))
        columns = every - self.n_fixed_columns
        if are_too_many(columns, self.n_rows):
            raise too_many_columns("The terms with the target", columns, FEWER_TARGET_COLUMNS)

    def _refuse_wide_factors(self, found: Mapping[str, Factor], fix: str) -> None:
        """patsy would make a square matrix of their contrasts."""
        for code, extent in factors.extents(found).items():
            if extent.columns > MOST_COLUMNS:
                self.refuse_labels_for_rows()  # the likeliest cause, which has its own advice
                raise too_many_columns(f"The term {self.formula.readable(code)}", extent.columns, fix)

    def _changing_factors(
        self, values: dict[str, np.ndarray], rows: np.ndarray | None, needed: np.ndarray
    ) -> dict[str, Factor]:
        """The factors that read the target, from its `values` and the other columns' `rows`."""
        data: dict[str, Any] = {}
        if not self._categorical.issuperset(self._changing):
            data = {
                a: s if rows is None else s.take(rows).reset_index(drop=True) for a, s in self._others.items()
            }
            data |= {alias: column.series(values[alias]) for alias, column in self.target_columns.items()}
        found = {}
        for code in self._changing:
            try:
                if code in self._categorical:
                    found[code] = Factor(values[code], self._declared[code])
                else:
                    found[code] = self._evaluate(code, data, len(needed))
                self._refuse(code, _undefined(found[code]) & needed)
            except DataError:
                # A target with one value can't be scaled or given knots, and explains nothing.
                read = [values[alias] for alias in factors.names_in(code) if alias in values]
                if factors.is_row_wise(code, self.formula.aliases) or all(map(np.ptp, read)):
                    raise
                found[code] = Factor(np.zeros((len(needed), 1)))
        return found

    def _codings(self, changing: dict[str, Factor]) -> tuple[Coding, Coding]:
        """The fixed and the target's columns as the whole formula codes them, without the intercept."""
        self.refuse_many_columns(by_distinct_rows=True)
        self._refuse_many_target_columns(changing)
        coded = factors.coding(self.formula.terms, self._fixed | changing)
        fixed, target = (
            [g for term in terms for g in coded[frozenset(term)] if g]
            for terms in (self.fixed_terms, self.target_terms)
        )
        return fixed, target

    def _classes(
        self, terms: list[tuple[str, ...]], extra: Sequence[np.ndarray] = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        codes = dict.fromkeys(code for term in terms for code in term if code in self._fixed)
        return row_classes(
            [*(column for code in codes for column in self._fixed[code].columns), *extra], self.n_rows
        )

    @cached_property
    def fixed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The model without the target: each row's class, its matrix's distinct rows, and each column's
        relative precision."""
        self.refuse_many_columns(by_distinct_rows=True)
        classes, first = self._classes(self.fixed_terms)
        distinct = {code: factor.take(first) for code, factor in self._fixed.items()}
        coded = factors.coding(self.fixed_terms, distinct) if any(self.fixed_terms) else {}
        groups = [group for groups in coded.values() for group in groups] or [[] for _ in self.fixed_terms]
        precisions = [max((self._precisions.get(c, EPSILON) for c, _ in g), default=EPSILON) for g in groups]
        widths = [factors.width(group, distinct) for group in groups]
        return (
            classes,
            factors.build(groups, distinct, first.shape),
            np.repeat(precisions, np.array(widths, dtype=int)),
        )

    def modifiers(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns that the target interacts with: each row's class, and their distinct rows."""
        crossed = (tuple(code for code in term if code in self._fixed) for term in self.target_terms)
        terms = list(dict.fromkeys([(), *crossed]))
        count = column_count(terms, factors.extents(self._fixed))
        columns = (count + 1) * max(self.level_counts) - 1
        if are_too_many(columns, self.n_rows):
            raise too_many_columns("The terms with the target", columns, FEWER_TARGET_COLUMNS)
        if not count:
            return np.zeros(self.n_rows, dtype=np.int8), np.zeros((1, 0))
        classes, first = self._classes(terms)
        distinct = {code: factor.take(first) for code, factor in self._fixed.items()}
        groups = [group for groups in factors.coding(terms, distinct).values() for group in groups if group]
        return classes, factors.build(groups, distinct, first.shape)

    @property
    def level_counts(self) -> list[int]:
        """The number of levels of each target column; 0 for a continuous one."""
        return [len(column.variable.levels) for column in self.target_columns.values()]

    @property
    def default_pair(self) -> tuple[int, int]:
        """The codes of the levels that a difference is taken between: the first less the second."""
        is_indicator = any(column.variable.kind == "Bernoulli" for column in self.target_columns.values())
        first, second, *_ = self.compared or ((1, 0) if is_indicator else (0, 1))
        return first, second

    @property
    def is_plain(self) -> bool:
        """Whether the target appears once, as itself, in no interaction."""
        return len(self.target_terms) == len(self.target_terms[0]) == 1 and not self.derived_factors

    def levels_in(self, copies: Copies, part: int) -> np.ndarray:
        """One code for the levels of all target columns, in one stacked part."""
        codes = [column.part(copies[column.variable.name], part) for column in self.target_columns.values()]
        return codes[0] if len(codes) == 1 else np.ravel_multi_index(codes, self.level_counts)

    def table(self, whole: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Every matrix row that a copy can have, if there are few enough to list.

        Gives each row's class, the columns with shape (classes, levels, columns), and which of those
        involve the target. It has just those columns unless the `whole` matrix is asked for.
        """
        levels = math.prod(self.level_counts)
        if not self._row_wise or not 0 < levels <= _LARGEST_TABLE:
            return None
        terms = list(self.formula.terms) if whole else self.target_terms
        classes, first = self._classes(terms, [series.to_numpy() for series in self._others.values()])
        if len(first) * levels > _LARGEST_TABLE:
            return None
        rows = first.repeat(levels)
        grid = np.unravel_index(np.tile(np.arange(levels), len(first)), self.level_counts)
        needed = np.bincount(classes[self.used], minlength=len(first)).repeat(levels) > 0
        if self.compared is not None:
            needed &= np.logical_or.reduce([np.isin(codes, self.compared) for codes in grid])
        changing = self._changing_factors(dict(zip(self.target_columns, grid, strict=True)), rows, needed)
        matrix, of_target = self._matrix(changing, rows, rows.shape, whole)
        table = np.where(needed[:, None], matrix, 0.0).reshape(len(first), levels, -1)
        if (table == table[:, :1]).all():
            raise DataError(
                f"No term of {self.formula.text!r} changes with the target. Check its level names."
            )
        return classes, table, of_target

    def _matrix(
        self, changing: dict[str, Factor], rows: np.ndarray, shape: tuple[int, ...], whole: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        every = changing | {code: factor.take(rows) for code, factor in self._fixed.items()}
        fixed, target = self._codings(changing)
        blocks = [factors.build(fixed if whole else [], every, shape), factors.build(target, every, shape)]
        return np.concatenate(blocks, axis=-1), np.repeat(
            [False, True], [block.shape[-1] for block in blocks]
        )

    def matrices(self, copies: Copies, whole: bool = False) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Matrices of shape (some copies, used rows, columns), in order, with the target's columns marked."""
        used, many = np.flatnonzero(self.used), count(copies)
        if self._row_wise:
            values = {
                a: c.stacked(copies[c.variable.name])[:, used].ravel() for a, c in self.target_columns.items()
            }
            rows = np.tile(used, many)
            changing = self._changing_factors(values, rows, np.ones(len(rows), dtype=bool))
            # Levels that were read off these copies would make one copy's columns depend on the others.
            if all(
                f.levels in (None, (False, True)) or self._has_declared_levels(c) for c, f in changing.items()
            ):
                matrix, of_target = self._matrix(changing, rows, rows.shape, whole)
                yield matrix.reshape(many, len(used), -1), of_target
                return
        for one in (some(copies, slice(i, i + 1)) for i in range(many)):
            values = {a: c.stacked(one[c.variable.name])[0] for a, c in self.target_columns.items()}
            changing = {
                code: f.take(used) for code, f in self._changing_factors(values, None, self.used).items()
            }
            matrix, of_target = self._matrix(changing, used, used.shape, whole)
            yield matrix[None], of_target


def why_withheld(columns: Sequence[str]) -> str:
    return (
        f"A statistic can't read {listing(columns)}: propensities follow from the observed assignment and "
        "don't fit its copies, so the p-value would be wrong. Name the column with the probability of each "
        "row's own level in propensity=, and it is computed again for each copy; derive any weight from "
        "that. If it is no propensity, declare it as a Covariate."
    )


def _filled(column: pd.Series) -> pd.Series:
    """Rows that the statistic leaves out must not turn a mean or a knot into NaN."""
    return column.fillna(column.dropna().iloc[0]) if column.hasnans else column


def _undefined(factor: Factor) -> np.ndarray:
    return ~np.isfinite(factor.values).all(axis=1) if factor.levels is None else factor.values < 0
