"""A patsy formula and its coefficients, as a function of simulated rows."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy

from artstat.data.codes import decoded
from artstat.engine.responding import Assigned, Cohort, response_columns
from artstat.errors import ArtError, DataError, listing, number, suggestion
from artstat.language.blueprint import Blueprint
from artstat.language.formula import Formula, parse_formula
from artstat.language.variables import Variable
from artstat.model_frame.arithmetic import HELPERS, routed
from artstat.model_frame.factors import BUILTINS, FROM_R, names_in, wrapped_in_c
from artstat.model_frame.sizes import MOST_COLUMNS, too_many_columns
from artstat.planning.outcomes import Predict
from artstat.stored import Stored
from artstat.study.reading import caller_names

Columns = Mapping[str, np.ndarray]

_IDENTIFIER = re.compile(r"[^\W\d]\w*")
_LEFT_SIDE = re.compile(r"[^(]*~|\w+\([^~]*\)\s*~")
"""A ~ before any bracket, or just after one call, as in "log(y) ~". Within a term, ~ means "not"."""
_MOST_COLUMNS_LISTED = 40  # more than in other messages, since the user copies the names from this one
_EXAMPLE_RANGE = (0.25, 0.75)  # for a continuous variable; its log, root and logit are all finite there


def caller_names_in(code: object) -> dict[str, Any]:
    """Return the caller's functions and constants that `code` may mean. The rest must not go to a worker."""
    words = set(_IDENTIFIER.findall(str(code)))
    return {name: value for name, value in caller_names().items() if name in words}


@dataclass(frozen=True)
class LinearPredictor(Stored):
    """A formula's columns times their coefficients. With pairs, the left profile's minus the right's."""

    formula: str
    coefficients: list[float] | dict[str, float]
    namespace: dict[str, Any] = field(repr=False, compare=False)
    """The user's own functions and constants that the formula may name."""

    @classmethod
    def of(cls, formula: str, coefficients: Any) -> LinearPredictor:
        """Check a user's formula and coefficients, as far as that can be done without a design."""
        if not isinstance(formula, str):
            raise ArtError(f'The formula must be text, such as "arm * age"; got {formula!r:.80}.')
        return cls(formula, _checked_coefficients(coefficients), caller_names_in(formula))

    def prepare(self, cohort: Cohort) -> Predict:
        matrix = _ResponseMatrix(self, cohort)
        coefficients = self._coefficients_for(matrix.column_names)

        def predict(rows: slice, assigned: Assigned) -> np.ndarray:
            columns = response_columns(cohort, rows, assigned)
            predicted = matrix.build(columns, "left") @ coefficients
            if matrix.paired_names:
                predicted -= matrix.build(columns, "right") @ coefficients
            if not np.isfinite(predicted).all():
                raise DataError(
                    f"The response's formula {self.formula!r} is missing or infinite in some row."
                )
            return predicted.reshape(-1, cohort.experiments)

        return predict

    def _coefficients_for(self, column_names: list[str]) -> np.ndarray:
        """Return one coefficient for each column of the model matrix, in the columns' order."""
        hint = f"The columns of {self.formula!r} are {listing(column_names, _MOST_COLUMNS_LISTED)}."
        if isinstance(self.coefficients, list):
            if len(self.coefficients) != len(column_names):
                raise DataError(
                    f"Give {len(column_names)} coefficients, not {len(self.coefficients)}. {hint}"
                )
            return np.array(self.coefficients)

        positions = {_standard_spelling(name): position for position, name in enumerate(column_names)}
        coefficients = np.zeros(len(column_names))
        for name, value in self.coefficients.items():
            position = positions.get(_standard_spelling(name))
            if position is None:
                raise DataError(f"There is no coefficient {name!r}.{suggestion(name, column_names)} {hint}")
            coefficients[position] = value
        return coefficients


def _checked_coefficients(given: Any) -> list[float] | dict[str, float]:
    if hasattr(given, "items"):
        return {str(name): number(value, "A coefficient") for name, value in given.items()}
    if not isinstance(given, Iterable):
        given = [given]
    return [number(value, "A coefficient") for value in given]


def _standard_spelling(column_name: str) -> str:
    """Return a column's name in a form that all its spellings share.

    A power may be written as in Python or as in R. A product of true/false values may be named as a number
    or as a category.
    """
    return column_name.replace(" ", "").replace("**", "^").replace("[T.True]", "")


class _ResponseFactor(patsy.EvalFactor):
    """A factor that is computed as in an analysis formula, and named as it was written."""

    def __init__(self, code: str, stateful_transforms: list[str]) -> None:
        super().__init__(routed(code, left_alone=stateful_transforms))
        self._written = code

    def name(self) -> str:
        return self._written


class _ResponseMatrix:
    """Builds the model matrix of any simulated rows.

    The rows come in pieces, and a piece may lack some levels. So the matrix's columns are learnt once, from
    example rows that have every declared level and all the covariates.
    """

    def __init__(self, predictor: LinearPredictor, cohort: Cohort) -> None:
        example = _example_columns(cohort)
        all_paired = set(cohort.blueprint.pairs)
        assigned = _assigned_by_name(cohort.blueprint)

        self._formula = _parse_right_side(predictor.formula, {*example, *all_paired})
        self._name_of_alias = _aliases_on_right_side(self._formula)
        self._refuse_unknown_names(example, all_paired)
        self._refuse_many_categories(example)

        self.paired_names = all_paired.intersection(self._formula.columns(*self._formula.factors))
        self._levels_of_alias = self._declared_levels(assigned)
        self._design_info = self._learn_columns(example, predictor.namespace)
        self.column_names = [self._formula.readable(name) for name in self._design_info.column_names]

        self._refuse_transformed_assignments(assigned)
        self._refuse_dependence_on_other_rows(example)

    def build(self, columns: Columns, side: str) -> np.ndarray:
        """Return the matrix, with shape (rows, columns). Paired variables are read from the given side."""
        if not self._name_of_alias:  # with no variable, patsy can't tell the number of rows
            return np.ones((len(columns["t"]), len(self.column_names)))
        keep_all_rows = patsy.NAAction(NA_types=[])
        data = self._patsy_data(columns, side)
        try:
            (matrix,) = patsy.build_design_matrices([self._design_info], data, keep_all_rows)
        except patsy.PatsyError as error:
            raise self._as_data_error(error) from None
        return np.asarray(matrix)

    def _declared_levels(self, assigned: Mapping[str, Variable]) -> dict[str, list[Any]]:
        """Return by alias the levels of each assigned variable that is a factor by itself.

        A Bernoulli variable is left out, since it enters as a number.
        """
        levels = {}
        for alias, name in self._name_of_alias.items():
            if alias not in self._formula.factors or name not in assigned:
                continue
            variable = assigned[name]
            if variable.levels and variable.kind != "Bernoulli":
                levels[alias] = list(variable.levels)
        return levels

    def _learn_columns(self, example: Columns, user_names: Mapping[str, Any]) -> patsy.DesignInfo:
        namespace = {**FROM_R, **user_names, **BUILTINS, **HELPERS}
        stateful_transforms = [
            name for name, value in namespace.items() if hasattr(value, "__patsy_stateful_transform__")
        ]
        terms = []
        for codes in self._formula.terms:
            factors = [self._patsy_factor(code, stateful_transforms) for code in codes]
            terms.append(patsy.Term(factors))

        data = self._patsy_data(example, "left")
        environment = patsy.EvalEnvironment([namespace])
        try:
            (design_info,) = patsy.design_matrix_builders([terms], lambda: iter([data]), environment)
        except patsy.PatsyError as error:
            raise self._as_data_error(error) from None
        return design_info

    def _patsy_factor(self, code: str, stateful_transforms: list[str]) -> Any:
        if code in self._levels_of_alias:
            return patsy.LookupFactor(self._name_of_alias[code])
        return _ResponseFactor(code, stateful_transforms)

    def _patsy_data(self, columns: Columns, side: str) -> dict[str, Any]:
        """Return each column under its alias, and each factor with declared levels under its name too."""
        data: dict[str, Any] = {}
        for alias, name in self._name_of_alias.items():
            column = f"{name}_{side}" if name in self.paired_names else name
            data[alias] = columns[column]
        categories = {}
        for alias, levels in self._levels_of_alias.items():
            categories[self._name_of_alias[alias]] = pd.Categorical(data[alias], levels)
        return data | categories

    def _as_data_error(self, error: patsy.PatsyError) -> DataError:
        message = f"The response's formula can't be computed: {error.message}."
        return DataError(self._formula.readable(message))

    def _refuse_unknown_names(self, example: Columns, all_paired: Collection[str]) -> None:
        names = list(self._name_of_alias.values())
        for code in self._formula.factors:
            if code.isidentifier() and code not in self._name_of_alias:
                names.append(code)
        for name in names:
            if name not in example and name not in all_paired:
                raise DataError(
                    f"The response's formula names {name!r}, which is neither assigned nor a covariate."
                    f"{suggestion(name, example)} Choose from {listing([*all_paired, *example])}."
                )

    def _refuse_many_categories(self, example: Columns) -> None:
        """Refuse them before patsy makes a square matrix for their contrasts."""
        for code in self._formula.factors:
            alias_in_c = wrapped_in_c(code)
            name = self._name_of_alias.get(alias_in_c or code, "")
            if name not in example:
                continue
            is_categorical = bool(alias_in_c) or example[name].dtype.kind == "O"
            if is_categorical:
                n_contrasts = len(pd.unique(example[name])) - 1
                if n_contrasts > MOST_COLUMNS:
                    raise too_many_columns(f"The response's term {name!r}", n_contrasts, "Leave it out.")

    def _refuse_transformed_assignments(self, assigned: Mapping[str, Variable]) -> None:
        """Refuse a term such as center(dose), whose mean would be that of the example rows."""
        for factor, factor_info in self._design_info.factor_infos.items():
            if not factor_info.state.get("transforms"):
                continue
            if any(name in assigned for name in self._formula.columns(factor.name())):
                raise DataError(
                    f"The response's term {self._formula.readable(factor.name())} would depend on the other "
                    "rows' assignments. Write it with fixed numbers, as in I(dose - 0.5)."
                )

    def _refuse_dependence_on_other_rows(self, example: Columns) -> None:
        """Refuse a formula by which the first or the last example row has other values when it is alone."""
        with np.errstate(all="ignore"):
            together = self.build(example, "left")
            for row in (0, len(together) - 1):
                one_row = {name: values[row : row + 1] for name, values in example.items()}
                alone = self.build(one_row, "left")
                if not np.allclose(alone, together[row], equal_nan=True):
                    raise DataError(
                        f"In the response's formula {self._formula.text!r}, a row's value depends on the "
                        "other rows. Use center() or standardize() on a covariate, or fixed numbers."
                    )


def _parse_right_side(text: str, column_names: Collection[str]) -> Formula:
    """Parse a formula whose left side doesn't matter, and may be left out."""
    has_left_side = _LEFT_SIDE.match(text) and text.split("~")[0].strip()
    if not has_left_side:
        right_side = text.strip().lstrip("~")
        text = f"y ~ {right_side}"
    return parse_formula(text, lambda name: name in column_names, DataError)


def _aliases_on_right_side(formula: Formula) -> dict[str, str]:
    """Return the name that each alias on the right of ~ stands for."""
    name_of_alias = {}
    for code in formula.factors:
        for alias in names_in(code):
            if alias in formula.aliases:
                name_of_alias[alias] = formula.aliases[alias]
    return name_of_alias


def _assigned_by_name(blueprint: Blueprint) -> dict[str, Variable]:
    """Return the assigned variables by their own names, and by those of their columns."""
    assigned = {}
    for variable in blueprint.assigned:
        for name in (variable.name, *variable.columns):
            assigned[name] = variable
    return assigned


def _example_columns(cohort: Cohort) -> dict[str, np.ndarray]:
    """Return whole repeats of the covariates, with enough rows to show every level of what is assigned."""
    most_codes = max(variable.size for variable in cohort.blueprint.assigned)
    n_repeats = max(1, math.ceil(most_codes / cohort.n))
    n_rows = cohort.n * n_repeats

    given = {"t": np.arange(cohort.n), **cohort.given}
    columns = {name: np.resize(values, n_rows) for name, values in given.items()}
    for variable in cohort.blueprint.assigned:
        if variable.size:
            columns |= decoded(variable, np.arange(n_rows) % variable.size)
        else:
            columns |= decoded(variable, np.linspace(*_EXAMPLE_RANGE, n_rows))
    return columns
