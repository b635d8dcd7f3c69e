"""A patsy formula and its coefficients, as a function of simulated rows."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy

from artstat.data.log import decoded
from artstat.engine.simulation import Assigned, Cohort, columns_of
from artstat.errors import ArtError, DataError, listing, number, suggestion
from artstat.language.formula import parse_formula
from artstat.language.variables import SIDES
from artstat.planning.outcomes import Predict
from artstat.statistics.arithmetic import HELPERS, routed
from artstat.statistics.factors import BUILTINS, FROM_R, names_in, wrapped_in_c
from artstat.statistics.sizes import MOST_COLUMNS, too_many_columns
from artstat.stored import Stored
from artstat.study.reading import caller_names

Columns = Mapping[str, np.ndarray]


def names_used(formula: object) -> dict[str, Any]:
    """The caller's functions and constants that a formula may mean. The rest must not go to a worker."""
    words = set(re.findall(r"[^\W\d]\w*", str(formula)))
    return {name: value for name, value in caller_names().items() if name in words}


@dataclass(frozen=True)
class LinearPredictor(Stored):
    formula: str
    coefficients: list[float] | dict[str, float]
    namespace: dict[str, Any] = field(repr=False, compare=False)

    @classmethod
    def of(cls, formula: str, coefficients: Any) -> LinearPredictor:
        if not isinstance(formula, str):
            raise ArtError(f'The formula must be text, such as "arm * age"; got {formula!r:.80}.')
        checked: list[float] | dict[str, float]
        if hasattr(coefficients, "items"):
            checked = {str(name): number(value, "A coefficient") for name, value in coefficients.items()}
        else:
            listed = coefficients if isinstance(coefficients, Iterable) else [coefficients]
            checked = [number(value, "A coefficient") for value in listed]
        return cls(formula, checked, names_used(formula))

    def prepare(self, cohort: Cohort) -> Predict:
        matrix = _Matrix(self, cohort)
        weights = self._weights(matrix.names)

        def predict(index: slice, assigned: Assigned) -> np.ndarray:
            columns = columns_of(cohort, index, assigned)
            value = matrix(columns, "left") @ weights
            if matrix.pairs:
                value -= matrix(columns, "right") @ weights
            if not np.isfinite(value).all():
                raise DataError(
                    f"The response's formula {self.formula!r} is missing or infinite in some row."
                )
            return value.reshape(-1, cohort.experiments)

        return predict

    def _weights(self, names: list[str]) -> np.ndarray:
        columns = f"The columns of {self.formula!r} are {listing(names, 40)}."
        if isinstance(self.coefficients, list):
            if len(self.coefficients) != len(names):
                raise DataError(f"Give {len(names)} coefficients, not {len(self.coefficients)}. {columns}")
            return np.array(self.coefficients)
        position = {_bare(name): i for i, name in enumerate(names)}
        weights = np.zeros(len(names))
        for name, value in self.coefficients.items():
            if _bare(name) not in position:
                raise DataError(f"There is no coefficient {name!r}.{suggestion(name, names)} {columns}")
            weights[position[_bare(name)]] = value
        return weights


def _bare(name: str) -> str:
    """A product of true/false values may be named as a number or as a category."""
    return name.replace(" ", "").replace("**", "^").replace("[T.True]", "")


class _Factor(patsy.EvalFactor):
    """Computed as in an analysis formula, and named as it was written."""

    def __init__(self, code: str, stateful: list[str]) -> None:
        super().__init__(routed(code, left_alone=stateful))
        self._written = code

    def name(self) -> str:
        return self._written


class _Matrix:
    """Learns its columns once, from the declared levels and all the covariates, since rows come in pieces."""

    def __init__(self, predictor: LinearPredictor, cohort: Cohort) -> None:
        variables, text = cohort.blueprint.variables, predictor.formula
        example = _example_columns(cohort)
        paired = {variable.name for variable in cohort.blueprint.assigned if variable.paired}
        has_left_side = re.match(r"[^(]*~|\w+\([^~]*\)\s*~", text)
        whole = text if has_left_side and text.split("~")[0].strip() else f"y ~ {text.strip().lstrip('~')}"
        self.formula = formula = parse_formula(whole, {*example, *paired}.__contains__, DataError)
        self.pairs = paired.intersection(formula.columns(*formula.factors))
        self.aliases = {
            alias: formula.aliases[alias]
            for code in formula.factors
            for alias in names_in(code)
            if alias in formula.aliases
        }
        for name in [
            *self.aliases.values(),
            *filter(str.isidentifier, set(formula.factors) - {*self.aliases}),
        ]:
            if name not in example and name not in paired:
                raise DataError(
                    f"The response's formula names {name!r}, which is neither assigned nor a covariate."
                    f"{suggestion(name, example)} Choose from {listing([*paired, *example])}."
                )
        owners = {column: v for v in cohort.blueprint.assigned for column in (v.name, *v.columns)}
        self.levels = {
            code: list(owners[name].levels)
            for code, name in self.aliases.items()
            if code in formula.factors and name in owners
            if owners[name].levels and variables[owners[name].name].kind != "Bernoulli"
        }
        self._refuse_many_categories(example)
        namespace = {**FROM_R, **predictor.namespace, **BUILTINS, **HELPERS}
        self._stateful = [
            name for name, value in namespace.items() if hasattr(value, "__patsy_stateful_transform__")
        ]
        terms = [patsy.Term([self._factor(code) for code in term]) for term in formula.terms]
        environment = patsy.EvalEnvironment([namespace])
        try:
            (self.info,) = patsy.design_matrix_builders(
                [terms], lambda: iter([self._data(example, "left")]), environment
            )
        except patsy.PatsyError as error:
            raise self._error(error) from None
        self.names = [formula.readable(name) for name in self.info.column_names]
        self._refuse_other_rows(example, owners)

    def _refuse_many_categories(self, example: Columns) -> None:
        """patsy would make a square matrix for their contrasts."""
        for code in self.formula.factors:
            name = self.aliases.get(wrapped_in_c(code) or code, "")
            if name in example and (wrapped_in_c(code) or example[name].dtype.kind == "O"):
                columns = len(pd.unique(example[name])) - 1
                if columns > MOST_COLUMNS:
                    raise too_many_columns(f"The response's term {name!r}", columns, "Leave it out.")

    def _factor(self, code: str) -> Any:
        return (
            patsy.LookupFactor(self.aliases[code]) if code in self.levels else _Factor(code, self._stateful)
        )

    def _data(self, columns: Columns, side: str) -> dict[str, Any]:
        data: dict[str, Any] = {
            alias: columns[f"{name}_{side}" if name in self.pairs else name]
            for alias, name in self.aliases.items()
        }
        return data | {self.aliases[a]: pd.Categorical(data[a], known) for a, known in self.levels.items()}

    def __call__(self, columns: Columns, side: str) -> np.ndarray:
        if not self.aliases:
            return np.ones((len(columns["t"]), len(self.names)))
        try:
            keep_all = patsy.NAAction(NA_types=[])
            return np.asarray(
                patsy.build_design_matrices([self.info], self._data(columns, side), keep_all)[0]
            )
        except patsy.PatsyError as error:
            raise self._error(error) from None

    def _error(self, error: patsy.PatsyError) -> DataError:
        return DataError(self.formula.readable(f"The response's formula can't be computed: {error.message}."))

    def _refuse_other_rows(self, example: Columns, assigned: Mapping[str, Any]) -> None:
        for factor, info in self.info.factor_infos.items():
            if info.state.get("transforms") and assigned.keys() & self.formula.columns(factor.name()):
                raise DataError(
                    f"The response's term {self.formula.readable(factor.name())} would depend on the other "
                    "rows' assignments. Write it with fixed numbers, as in I(dose - 0.5)."
                )
        with np.errstate(all="ignore"):
            whole = self(example, SIDES[0])
            for row in (0, len(whole) - 1):
                alone = self({name: values[row : row + 1] for name, values in example.items()}, SIDES[0])
                if not np.allclose(alone, whole[row], equal_nan=True):
                    raise DataError(
                        f"In the response's formula {self.formula.text!r}, a row's value depends on the "
                        "other rows. Use center() or standardize() on a covariate, or fixed numbers."
                    )


def _example_columns(cohort: Cohort) -> dict[str, np.ndarray]:
    """Whole repeats of the covariates, long enough to show every level."""
    most = max(variable.size for variable in cohort.blueprint.assigned)
    rows = cohort.n * max(1, -(-most // cohort.n))
    columns = {
        name: np.resize(values, rows) for name, values in {"t": np.arange(cohort.n), **cohort.given}.items()
    }
    for variable in cohort.blueprint.assigned:
        values = np.arange(rows) % variable.size if variable.size else np.linspace(0.25, 0.75, rows)
        columns |= decoded(variable, values)
    return columns
