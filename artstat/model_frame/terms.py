"""The right side of a formula on a log: its factors' values, and the columns that they make.

A factor is *changing* if it reads the target, and so is computed for each copy. The others are *fixed*, and
are computed once. A term is the target's if it has a changing factor.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from artstat.data.classes import row_classes
from artstat.errors import DataError, listing
from artstat.model_frame import factors
from artstat.model_frame.coding import ColumnGroup, Term, all_groups, build_columns, code_terms, group_width
from artstat.model_frame.columns import AssignedColumn, FormulaColumns, advice_on_dates
from artstat.model_frame.factors import Factor
from artstat.model_frame.precision import EPSILON, is_constant, precision_of
from artstat.model_frame.sizes import (
    FEWER_COLUMNS,
    FEWER_TARGET_COLUMNS,
    MOST_COLUMNS,
    are_too_many,
    column_count,
    too_many_columns,
)
from artstat.model_frame.strata import without_strata


class FixedColumns(NamedTuple):
    """The model matrix of the terms without the target. Row i of the model is `matrix[classes[i]]`."""

    classes: np.ndarray
    matrix: np.ndarray
    precisions: np.ndarray
    """Each column's relative rounding."""


class MarkedMatrix(NamedTuple):
    matrix: np.ndarray
    """Its last axis is the model's columns."""
    of_target: np.ndarray
    """Whether each column involves the target."""


class RightSide:
    """A formula's terms, on the model's stacked rows. `used` marks the rows that the statistic reads."""

    def __init__(
        self,
        columns: FormulaColumns,
        namespace: dict[str, Any],
        targets: Sequence[str],
        target_columns: dict[str, AssignedColumn],
        used: np.ndarray,
    ) -> None:
        formula = without_strata(columns.formula, namespace)
        self._formula = formula
        self._namespace = namespace
        self._target_columns = target_columns
        self._used = used
        self._n_rows = len(used)

        self._changing = [code for code in formula.factors if self._reads_target(code)]
        self.target_terms = [term for term in formula.terms if set(term) & set(self._changing)]
        self.fixed_terms = [term for term in formula.terms if term not in self.target_terms]
        if not self.target_terms:
            raise DataError(
                f"The formula {formula.text!r} doesn't contain the target {listing(targets)}, so the "
                "statistic would be the same for every copy. Add it on the right of ~."
            )

        self._declared_levels: dict[str, tuple[Any, ...]] = {}
        self._categorical: set[str] = set()
        """The aliases of the assigned columns that are categories, whose level codes need no computing."""
        for alias, column in columns.assigned.items():
            if column.variable.levels:
                self._declared_levels[alias] = column.levels
            if column.categorical:
                self._categorical.add(alias)

        self._precisions: dict[str, float] = {}
        self.fixed_factors: dict[str, Factor] = {}
        for code in formula.factors:
            if code not in self._changing:
                self.fixed_factors[code] = self._fixed_factor(code, columns)
        self._read_with_target = self._columns_read_with_target(columns)
        self._dates = columns.dates
        self.is_row_wise = all(factors.is_row_wise(code, formula.aliases) for code in self._changing)
        """Whether a row's changing factors depend on that row alone."""

    @property
    def derived_factors(self) -> list[str]:
        """The factors that are computed from the target, rather than being it."""
        derived = []
        for code in self._changing:
            inner = factors.wrapped_in_c(code) or code
            if inner not in self._target_columns:
                derived.append(code)
        return derived

    @property
    def n_fixed_columns(self) -> int:
        """The number of columns without the target, beside the intercept."""
        return _count_columns(self.fixed_terms, self.fixed_factors)

    # Computing factors

    def changing_factors(
        self, values: dict[str, np.ndarray], rows: np.ndarray | None, needed: np.ndarray
    ) -> dict[str, Factor]:
        """Return the factors that read the target, by code.

        The target's columns have these `values`, by alias. Beside them stand these `rows` of the other
        columns, or all rows if that is None. A factor must be defined wherever it is `needed`.
        """
        data = {}
        if not self._categorical.issuperset(self._changing):
            for alias, cells in self._read_with_target.items():
                data[alias] = cells if rows is None else cells.take(rows).reset_index(drop=True)
            for alias, column in self._target_columns.items():
                data[alias] = column.series(values[alias])
        return {code: self._changing_factor(code, values, data, needed) for code in self._changing}

    def levels_are_known(self, changing: Mapping[str, Factor]) -> bool:
        """Return whether none of these factors took its levels from the values that happened to occur."""
        for code, factor in changing.items():
            is_declared = code in self._declared_levels or factors.wrapped_in_c(code) in self._declared_levels
            if not (factor.is_number_or_truth or is_declared):
                return False
        return True

    def _reads_target(self, code: str) -> bool:
        return any(name in self._target_columns for name in factors.names_in(code))

    def _aliases_in(self, code: str) -> list[str]:
        return [name for name in factors.names_in(code) if name in self._formula.aliases]

    def _evaluate(self, code: str, data: Mapping[str, pd.Series], n_rows: int) -> Factor:
        return factors.evaluate(self._formula, code, data, self._namespace, self._declared_levels, n_rows)

    def _undefined_term(self, code: str, place: str) -> DataError:
        return DataError(f"The formula's term {self._formula.readable(code)} is missing or infinite {place}.")

    def _fixed_factor(self, code: str, columns: FormulaColumns) -> Factor:
        if code in self._categorical:
            return Factor(columns.observed(code), self._declared_levels[code])

        # The code may provide for missing values, so it is its result that must be defined.
        none_needed = np.zeros(columns.log.n_rows, dtype=bool)
        data = {alias: columns.series(alias, none_needed, code) for alias in self._aliases_in(code)}
        if code in data and code not in columns.assigned and data[code].dtype.kind == "O":
            columns.check_bare_term(code)
        factor = self._evaluate(code, data, self._n_rows)
        factor = self._defined_in_every_row(code, factor, columns)
        if factor.levels is not None:
            columns.check_categories(code, factor.levels_in_use)
            return factor

        self._precisions[code] = _coarsest_precision(data)
        if _varies_only_by_rounding(factor):
            name = self._formula.readable(code)
            columns.log.table.note(f"{name} varies only by rounding, so it counts as constant.")
            return Factor(np.full_like(factor.values, factor.values[0, 0]))
        return factor

    def _defined_in_every_row(self, code: str, factor: Factor, columns: FormulaColumns) -> Factor:
        """Refuse a factor that is undefined in a used row. Any other row borrows a used row's value."""
        is_undefined = factor.undefined_rows()
        if not is_undefined.any():
            return factor
        is_wrong = is_undefined & self._used
        # A missing value is the likeliest cause, and reading its column again gives advice on that.
        for alias in self._aliases_in(code):
            columns.series(alias, in_any_part(is_wrong, columns.parts), code)
        if is_wrong.any():
            row = int(is_wrong.argmax()) % columns.log.n_rows
            raise self._undefined_term(code, f"in {columns.log.where(row)}")
        first_used = self._used.argmax()
        return factor.take(np.where(is_undefined, first_used, np.arange(self._n_rows)))

    def _columns_read_with_target(self, columns: FormulaColumns) -> dict[str, pd.Series]:
        """Return the other columns that the changing factors read, such as age in I(dose / age)."""
        aliases = {alias for code in self._changing for alias in self._aliases_in(code)}
        needed = in_any_part(self._used, columns.parts)
        others = {}
        for alias in sorted(aliases.difference(self._target_columns)):
            cells = columns.series(alias, needed, *self._changing)
            if cells.hasnans:  # rows that are left out must not turn a mean or a knot into NaN
                cells = cells.fillna(cells.dropna().iloc[0])
            others[alias] = cells
        return others

    def _changing_factor(
        self, code: str, values: dict[str, np.ndarray], data: dict[str, pd.Series], needed: np.ndarray
    ) -> Factor:
        try:
            if code in self._categorical:
                factor = Factor(values[code], self._declared_levels[code])
            else:
                factor = self._evaluate(code, data, len(needed))
            if (factor.undefined_rows() & needed).any():
                raise self._undefined_term(code, "for some assignment that the design allows")
        except DataError:
            targets_read = [values[alias] for alias in factors.names_in(code) if alias in values]
            if factors.is_row_wise(code, self._formula.aliases) or all(map(np.ptp, targets_read)):
                raise
            # A target with one value can't be scaled or given knots, and explains nothing.
            return Factor(np.zeros((len(needed), 1)))
        return factor

    # Building columns

    def fixed_columns(self) -> FixedColumns:
        """Return the columns of the terms without the target, the intercept included."""
        self.refuse_many_fixed_columns(by_distinct_rows=True)
        classes, first_rows = self._row_classes(self.fixed_terms)
        distinct = self._fixed_at(first_rows)
        if any(self.fixed_terms):
            groups = all_groups(code_terms(self.fixed_terms, distinct))
        else:  # there is an intercept at most
            groups = [[] for _ in self.fixed_terms]
        precisions = [self._precision_of_group(group) for group in groups]
        widths = np.array([group_width(group, distinct) for group in groups], dtype=int)
        matrix = build_columns(groups, distinct, len(first_rows))
        return FixedColumns(classes, matrix, np.repeat(precisions, widths))

    def modifiers(self, n_levels: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's class, and the distinct rows of the columns that the target interacts with."""
        intercept: Term = ()
        terms = [intercept]
        for target_term in self.target_terms:
            term = tuple(code for code in target_term if code in self.fixed_factors)
            if term not in terms:
                terms.append(term)
        n_modifiers = _count_columns(terms, self.fixed_factors)
        # Each level has its own intercept and slopes. The count leaves out the model's intercept.
        self._refuse_many_target_columns((n_modifiers + 1) * n_levels - 1)
        if not n_modifiers:
            return np.zeros(self._n_rows, dtype=np.int8), np.zeros((1, 0))

        classes, first_rows = self._row_classes(terms)
        distinct = self._fixed_at(first_rows)
        groups = [group for group in all_groups(code_terms(terms, distinct)) if group]
        return classes, build_columns(groups, distinct, len(first_rows))

    def classes_beside_target(self, whole: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's class, and each class's first row.

        At any one level of the target, a class's rows agree in the target's columns, or in the `whole`
        matrix. That holds only if the changing factors are row-wise.
        """
        terms = self._formula.terms if whole else self.target_terms
        others = [cells.to_numpy() for cells in self._read_with_target.values()]
        return self._row_classes(terms, others)

    def matrix(self, changing: dict[str, Factor], rows: np.ndarray, whole: bool) -> MarkedMatrix:
        """Return the target's columns, from its `changing` factors beside these `rows` of the fixed ones.

        The `whole` matrix has the fixed columns before them. Neither has an intercept.
        """
        self.check_size(changing)
        coding = code_terms(self._formula.terms, self.fixed_factors | changing)
        at_rows = changing | self._fixed_at(rows)

        def columns_of(terms: list[Term]) -> np.ndarray:
            groups = []
            for term in terms:
                groups += [group for group in coding[frozenset(term)] if group]
            return build_columns(groups, at_rows, len(rows))

        fixed = columns_of(self.fixed_terms if whole else [])
        target = columns_of(self.target_terms)
        of_target = np.repeat([False, True], [fixed.shape[1], target.shape[1]])
        return MarkedMatrix(np.concatenate([fixed, target], axis=1), of_target)

    def _fixed_at(self, rows: np.ndarray) -> dict[str, Factor]:
        return {code: factor.take(rows) for code, factor in self.fixed_factors.items()}

    def _precision_of_group(self, group: ColumnGroup) -> float:
        return max((self._precisions.get(factor.code, EPSILON) for factor in group), default=EPSILON)

    def _row_classes(
        self, terms: Sequence[Term], more_columns: Sequence[np.ndarray] = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sort the rows into classes that agree in these terms' fixed factors, and in `more_columns`."""
        codes = dict.fromkeys(code for term in terms for code in term)
        columns = []
        for code in codes:
            if code in self.fixed_factors:
                columns += self.fixed_factors[code].columns
        return row_classes([*columns, *more_columns], self._n_rows)

    # Refusing what can't be fitted

    def refuse_labels_for_rows(self) -> None:
        """Refuse a term with a level for each row, which leaves least squares nothing to explain."""
        n_used = int(self._used.sum())
        if n_used <= 2:  # any two categories would do so
            return
        for code, factor in self.fixed_factors.items():
            if factor.levels is None or len(factor.levels) < n_used:
                continue
            if len(np.unique(factor.values[self._used])) < n_used:
                continue
            name = self._formula.readable(code)
            message = (
                f"{name!r} has a different value in every row, so as a set of categories it explains "
                "every outcome and leaves nothing to test. Leave it out, or group its values."
            )
            if code in self._dates:
                message += f" They are dates. {advice_on_dates(name)}"
            raise DataError(message)

    def refuse_many_fixed_columns(self, *, by_distinct_rows: bool) -> None:
        """Refuse too many columns without the target. A fit `by_distinct_rows` is small if those are few."""
        self._refuse_wide_factors(self.fixed_factors, FEWER_COLUMNS)
        n_columns = self.n_fixed_columns
        if not are_too_many(n_columns, self._n_rows):
            return
        if by_distinct_rows:
            _, first_rows = self._row_classes(self.fixed_terms)
            if len(first_rows) <= MOST_COLUMNS:
                return
        raise too_many_columns("The terms without the target", n_columns, FEWER_COLUMNS)

    def check_size(self, changing: dict[str, Factor]) -> None:
        """Refuse a model that has too many columns with these `changing` factors."""
        self.refuse_many_fixed_columns(by_distinct_rows=True)
        self._refuse_wide_factors(changing, FEWER_TARGET_COLUMNS)
        n_columns = _count_columns(self._formula.terms, self.fixed_factors | changing)
        self._refuse_many_target_columns(n_columns - self.n_fixed_columns)

    def _refuse_many_target_columns(self, n_columns: int) -> None:
        if are_too_many(n_columns, self._n_rows):
            raise too_many_columns("The terms with the target", n_columns, FEWER_TARGET_COLUMNS)

    def _refuse_wide_factors(self, by_code: Mapping[str, Factor], fix: str) -> None:
        """However few the rows, patsy would make a square matrix of a factor's contrasts."""
        for code, factor in by_code.items():
            n_columns = factor.extent.columns
            if n_columns > MOST_COLUMNS:
                self.refuse_labels_for_rows()  # the likeliest cause, which has its own advice
                raise too_many_columns(f"The term {self._formula.readable(code)}", n_columns, fix)


def in_any_part(marked: np.ndarray, parts: int) -> np.ndarray:
    """From a mark for each stacked row, return whether each of the log's rows has one in any part."""
    return np.logical_or.reduce(marked.reshape(parts, -1), axis=0)


def _count_columns(terms: Sequence[Term], by_code: Mapping[str, Factor]) -> int:
    extents = {code: factor.extent for code, factor in by_code.items()}
    return column_count(terms, extents)


def _coarsest_precision(data: Mapping[str, pd.Series]) -> float:
    precisions = [precision_of(cells.to_numpy()) for cells in data.values() if cells.dtype.kind == "f"]
    return max(precisions, default=EPSILON)


def _varies_only_by_rounding(factor: Factor) -> bool:
    values = factor.values
    return values.shape[1] == 1 and is_constant(values) and bool(np.ptp(values))
