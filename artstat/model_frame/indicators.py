"""A model's columns with an indicator for every level, so that no level is the baseline.

They span what patsy's columns span, but depend on each other, so only a penalised fit can use them. Putting
a factor's levels in another order changes nothing but the order of the columns.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from artstat.model_frame.coding import (
    CodedFactor,
    ColumnGroup,
    Term,
    all_groups,
    build_columns,
    code_terms,
    group_width,
)
from artstat.model_frame.factors import Factor
from artstat.model_frame.model import Model
from artstat.model_frame.sizes import are_too_many, too_many_columns
from artstat.model_frame.terms import MarkedMatrix

_FEWER_INDICATORS = (
    'Use fewer levels or interactions, or statistic="lasso_coefficients", which has baselines.'
)


def indicator_matrix(model: Model, changing: dict[str, Factor], rows: np.ndarray) -> MarkedMatrix:
    """Return the fixed columns at these `rows`, and then the target's, from its `changing` factors."""
    right_side = model.right_side
    right_side.check_size(changing)
    factors = _fixed_factors(model, rows) | _changing_factors(model, changing)
    groups = _groups([*right_side.fixed_terms, *right_side.target_terms], factors)
    widths = [group_width(group, factors) for group in groups]
    if are_too_many(sum(widths), model.n_rows):
        raise too_many_columns("An indicator for every level", sum(widths), _FEWER_INDICATORS)

    has_target = [any(factor.code in changing for factor in group) for group in groups]
    return MarkedMatrix(build_columns(groups, factors, len(rows)), np.repeat(has_target, widths))


def fixed_indicators(model: Model) -> np.ndarray:
    """Return the columns without the target, in the rows that are used."""
    rows = np.flatnonzero(model.used)
    factors = _fixed_factors(model, rows)
    return build_columns(_groups(model.fixed_terms, factors), factors, len(rows))


def _fixed_factors(model: Model, rows: np.ndarray) -> dict[str, Factor]:
    factors = {}
    for code, factor in model.right_side.fixed_factors.items():
        factors[code] = factor.take(rows)
        if factor.levels is None:
            values = np.unique(factor.values[model.used])
            factors[code] = _as_two_levels(model, code, factors[code], values.tolist())
    return factors


def _changing_factors(model: Model, changing: dict[str, Factor]) -> dict[str, Factor]:
    """A target's values are those that it is declared with: the ones that occur would tie copies together."""
    factors = dict(changing)
    for alias, column in model.target_columns.items():
        if alias in changing and changing[alias].levels is None:
            factors[alias] = _as_two_levels(model, alias, changing[alias], column.variable.levels)
    return factors


def _as_two_levels(model: Model, code: str, factor: Factor, values: Sequence[Any]) -> Factor:
    """Return a number that has two values as a category, since its zero would be a baseline too.

    It stays a number if its zero is part of the model, as in `y ~ treated:age` with no term for age.
    """
    is_two_valued = len(values) == 2 and factor.values.shape[1] == 1
    if not (is_two_valued and _has_margins(code, model.formula.terms)):
        return factor
    codes = (factor.values[:, 0] == values[1]).astype(int)
    return Factor(codes, tuple(values))


def _has_margins(code: str, terms: Sequence[Term]) -> bool:
    """Return whether each term is in the model without this factor too. The intercept always is."""
    present = {frozenset(term) for term in [(), *terms]}
    return all(frozenset(term) - {code} in present for term in terms)


def _groups(terms: Sequence[Term], factors: Mapping[str, Factor]) -> list[ColumnGroup]:
    """Return one group of columns for each term but the intercept."""
    contrasts = {code: _contrast(code, factor) for code, factor in factors.items()}
    groups = []
    for term in filter(None, terms):
        groups.append([CodedFactor(code, contrasts[code]) for code in term])
    return groups


def _contrast(code: str, factor: Factor) -> np.ndarray | None:
    """Return a row for each level, or None for a number.

    The formula's own contrast is kept only if it has too few columns to tell all the levels apart. It then
    restricts the model, where any other just writes the same model another way.
    """
    if factor.levels is None:
        return None
    n_levels = len(factor.levels)
    if factor.contrast is not None:
        _, (coded,) = all_groups(code_terms([(), (code,)], {code: factor}))
        if coded.contrast is not None and coded.contrast.shape[1] < n_levels - 1:
            return coded.contrast
    return np.eye(n_levels)
