"""Multiplying factors into a model's columns, with the contrasts that patsy would choose."""

import functools
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import patsy
import patsy.builtins

from artstat.errors import DataError
from artstat.model_frame.factors import Factor

_MOST_NUMBERS = 3 * 10**8
"""In one group of columns. They take 2.4 GB."""
_MOST_CACHED_LEVELS = 100
"""The contrasts of more levels take too much memory to keep."""


class CodedFactor(NamedTuple):
    code: str
    contrast: np.ndarray | None
    """A categorical factor's row for each level. None for a numeric factor."""


Term = tuple[str, ...]
"""The code of each factor in a term. The intercept has none."""
ColumnGroup = list[CodedFactor]
"""The columns that are products of one column from each of these factors. The intercept has no factors."""
Coding = dict[frozenset[str], list[ColumnGroup]]
"""The columns of each term."""


class _FactorShape(NamedTuple):
    """All that decides how a factor with the default contrast is coded. One of the two counts is 0."""

    code: str
    n_levels: int
    n_columns: int


def code_terms(terms: Collection[Term], factors: Mapping[str, Factor]) -> Coding:
    """Return how patsy would code each of these terms, taken together."""
    if not all(map(_can_be_cached, factors.values())):
        return _ask_patsy(terms, factors)
    shapes = []
    for code, factor in factors.items():
        if factor.levels is None:
            shapes.append(_FactorShape(code, n_levels=0, n_columns=factor.values.shape[-1]))
        else:
            shapes.append(_FactorShape(code, n_levels=len(factor.levels), n_columns=0))
    return _cached_coding(tuple(terms), tuple(shapes))


def all_groups(coding: Coding) -> list[ColumnGroup]:
    """Return the groups of all terms, in patsy's order."""
    return [group for groups in coding.values() for group in groups]


def group_width(group: ColumnGroup, factors: Mapping[str, Factor]) -> int:
    """Return the number of columns in the group."""
    width = 1
    for code, contrast in group:
        columns = factors[code].values if contrast is None else contrast
        width *= columns.shape[-1]
    return width


def build_columns(groups: list[ColumnGroup], factors: Mapping[str, Factor], n_rows: int) -> np.ndarray:
    """Return the groups' columns side by side, with shape (rows, columns)."""
    widest = max((group_width(group, factors) for group in groups), default=0)
    if n_rows * widest > _MOST_NUMBERS:
        raise DataError("The formula makes too many columns to fit in memory. Is an id among its terms?")
    blocks = [np.zeros((n_rows, 0))]
    for group in groups:
        block = np.ones((n_rows, 1))
        for code, contrast in group:
            values = factors[code].values
            columns = values if contrast is None else contrast[values]
            # The earlier factor's columns vary fastest, as in patsy and R.
            block = (columns[:, :, None] * block[:, None, :]).reshape(n_rows, -1)
        blocks.append(block)
    return np.concatenate(blocks, axis=-1)


def _can_be_cached(factor: Factor) -> bool:
    if factor.contrast is not None:
        return False
    return factor.levels is None or 0 < len(factor.levels) <= _MOST_CACHED_LEVELS


@functools.lru_cache(maxsize=32)
def _cached_coding(terms: tuple[Term, ...], shapes: tuple[_FactorShape, ...]) -> Coding:
    """A simulation asks for the same coding in every experiment."""
    stand_ins = {}
    for shape in shapes:
        if shape.n_levels:
            stand_ins[shape.code] = Factor(np.zeros(1), tuple(range(shape.n_levels)))
        else:
            stand_ins[shape.code] = Factor(np.zeros((1, shape.n_columns)))
    return _ask_patsy(terms, stand_ins)


def _ask_patsy(terms: Collection[Term], factors: Mapping[str, Factor]) -> Coding:
    one_row = {code: _one_row_like(factor) for code, factor in factors.items()}
    patsy_terms = [patsy.Term(list(map(patsy.LookupFactor, term))) for term in terms]
    no_names = patsy.EvalEnvironment([{}])
    try:
        (design_info,) = patsy.design_matrix_builders([patsy_terms], lambda: iter([one_row]), no_names)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise DataError(f"The formula's terms can't be coded: {getattr(error, 'message', error)}.") from error

    coding = {}
    for term, subterms in design_info.term_codings.items():
        codes = frozenset(factor.name() for factor in term.factors)
        coding[codes] = [_as_group(subterm) for subterm in subterms]
    return coding


def _one_row_like(factor: Factor) -> Any:
    if factor.levels is None:
        return np.zeros((1, factor.values.shape[-1]))
    return patsy.builtins.C(list(factor.levels[:1]), factor.contrast, factor.levels)


def _as_group(subterm: patsy.SubtermInfo) -> ColumnGroup:
    group = []
    for factor in subterm.factors:
        contrast = subterm.contrast_matrices.get(factor)
        matrix = None if contrast is None else contrast.matrix
        group.append(CodedFactor(factor.name(), matrix))
    return group
