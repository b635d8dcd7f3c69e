"""The columns of a `past.predict` formula, as ordinary expressions.

The formula is never run. patsy only chooses the coding, so the checker sees every dependency.
"""

import ast
import functools
import itertools
import operator
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from artstat.compiler.lowering import Context, Lowering
from artstat.compiler.values import Axis
from artstat.errors import DesignError, listing
from artstat.language import math, work_limit
from artstat.language.expressions import MAX_DEPTH, Expr, as_expr, constant_list, ref
from artstat.language.formula import Formula, parse_formula
from artstat.language.reader import operator_and_operands
from artstat.language.statements import NO_COMMA, second_of_two_texts
from artstat.language.text import composed

# Each copy keeps a matrix of columns × columns, and the fit is brought up to date at every row.
_MOST_COLUMNS = 500
# These two are checked on the bare text, before patsy does any work.
_MOST_CHARACTERS = 1000
_MOST_TERMS = 2**12

_PRODUCT_OF_BRACKETS = re.compile(r"\):(?:[^+()]*:)?\(")
_TRUTH_VALUED = ("==", "!=", "<", "<=", ">", ">=", "&", "|", "not")
_STATELESS = ("abs", "exp", "floor", "log", "maximum", "minimum", "sqrt", "where")
_FUNCTIONS: dict[str, Callable[..., Expr]] = {
    "I": lambda x: x,
    **{name: getattr(math, name) for name in _STATELESS},
    **{f"np.{name}": getattr(math, name) for name in _STATELESS},
}


class RidgeFeatures(NamedTuple):
    response: Expr
    in_earlier_row: list[Expr]
    """The model's columns in a row that enters the fit."""
    at_each_level: list[Expr]
    """The same columns in this row, as they would be at each level of by=."""


class _FormulaFactor(NamedTuple):
    tree: ast.expr
    """Its code, without a C() around it."""
    levels: Axis | None
    """None if it is a number."""


class _ColumnPart(NamedTuple):
    """The indicator of one level of a factor, or with no level, the factor's own number."""

    code: str
    level: Any


def ridge_features(lowering: Lowering, text: str, by: Expr, context: Context) -> RidgeFeatures:
    """Return the response and the columns of the model that the formula `text` describes."""
    formula = _parsed(lowering, text)
    if by.value not in formula.columns(*formula.factors):
        raise DesignError(f"The formula {text!r} must contain {by.value!r}, or all its levels predict alike.")
    by_levels = lowering.required_levels(by, context)
    if isinstance(by_levels[0], tuple):
        raise DesignError(f"To predict by the Paired {by.value!r}, use each= in place of weights=.")

    factors = {code: _factor(lowering, formula, code) for code in formula.factors}
    _check_size(formula, factors)
    columns = _treatment_coding(formula, factors)
    every_level = as_expr({level: level for level in by_levels})

    def ref_at_each_level(name: str) -> Expr:
        return every_level if name == by.value else ref(name)

    return RidgeFeatures(
        response=_translated(formula, _syntax_tree(formula.response), ref),
        in_earlier_row=_column_expressions(formula, factors, columns, ref),
        at_each_level=_column_expressions(formula, factors, columns, ref_at_each_level),
    )


def _parsed(lowering: Lowering, text: str) -> Formula:
    if len(text) > _MOST_CHARACTERS or _rough_term_count(text) > _MOST_TERMS:
        raise DesignError("This formula is too large to refit at every row. Use fewer terms.")
    if second_of_two_texts(text) is not None:
        raise DesignError(NO_COMMA)
    shared = lowering.shared
    names = {*shared.blueprint.variables, *shared.profile_columns, "t", "n"}
    by_composed = {composed(name): name for name in names}

    def as_declared(name: str) -> str:
        return name if name in names else by_composed.get(composed(name), name)

    return parse_formula(text, lambda name: as_declared(name) in names, DesignError, as_declared)


def _rough_term_count(text: str) -> int:
    """Guess from its signs alone how many terms a formula expands to.

    Each product may double them, and a power of a sum is counted as a cube.
    """
    text = "".join(text.split())
    summands = 1 + text.count("+")
    products = text.count("*") + len(_PRODUCT_OF_BRACKETS.findall(text))
    power = 3 if ")**" in text else 1
    return 2**products * summands**power


def _syntax_tree(code: str) -> ast.expr:
    return ast.parse(code, mode="eval").body


def _factor(lowering: Lowering, formula: Formula, code: str) -> _FormulaFactor:
    """Decide whether a factor is categorical. Its levels must be known before there are data."""
    tree = _syntax_tree(code)
    is_in_c = False
    if isinstance(tree, ast.Call) and ast.unparse(tree.func) == "C":
        listed_levels = _levels_listed_in_c(formula, tree)
        tree = tree.args[0]
        is_in_c = True
        if listed_levels is not None:
            return _FormulaFactor(tree, listed_levels)

    expr = _translated(formula, tree, ref)
    variable = lowering.variable(expr)
    if variable is not None and variable.levels and (is_in_c or variable.kind != "Bernoulli"):
        return _FormulaFactor(tree, variable.levels)
    if expr.op in _TRUTH_VALUED:
        return _FormulaFactor(tree, (0, 1))
    if is_in_c:
        name = formula.readable(ast.unparse(tree))
        raise DesignError(f"A design can't learn levels from later rows. List them: C({name}, levels=[...]).")
    return _FormulaFactor(tree, None)


def _levels_listed_in_c(formula: Formula, call: ast.Call) -> Axis | None:
    keywords = [keyword.arg for keyword in call.keywords]
    if len(call.args) != 1 or keywords not in ([], ["levels"]):
        raise DesignError("Inside a design, write C(x) or C(x, levels=[...]).")
    if not keywords:
        return None
    levels = constant_list(_translated(formula, call.keywords[0].value, ref), "levels")
    return tuple(dict.fromkeys(levels))


def _check_size(formula: Formula, factors: dict[str, _FormulaFactor]) -> None:
    """Refuse a model that may have too many columns, and count the work of coding it."""
    most_columns = 0
    work = 0
    for term in formula.terms:
        term_columns = 1
        pairs_of_subsets = 1  # of the term's categorical factors, all of which patsy compares
        for code in term:
            levels = factors[code].levels
            if levels is not None:
                term_columns *= len(levels)
                pairs_of_subsets *= 2 * 2  # a factor is in or out of each of the two subsets
        most_columns += term_columns
        work += work_limit.CODE_TERM + pairs_of_subsets
    if most_columns > _MOST_COLUMNS:
        raise DesignError(f"This formula makes over {_MOST_COLUMNS} columns. Use fewer terms or levels.")
    work_limit.spend(work)


def _treatment_coding(formula: Formula, factors: dict[str, _FormulaFactor]) -> list[tuple[_ColumnPart, ...]]:
    """Return each column of patsy's treatment coding, as the parts whose product it is."""
    one_row: dict[str, Any] = {}  # from which patsy learns each factor's type and number of levels
    for code, factor in factors.items():
        if factor.levels is None:
            one_row[code] = np.zeros(1)
        else:
            one_row[code] = pd.Categorical([0], range(len(factor.levels)))
    terms = [patsy.Term(map(patsy.LookupFactor, term)) for term in formula.terms]
    (info,) = patsy.design_matrix_builders([terms], lambda: iter([one_row]), patsy.EvalEnvironment([{}]))

    columns: list[tuple[_ColumnPart, ...]] = []
    for subterms in info.term_codings.values():
        for subterm in subterms:
            parts_by_factor = []
            for lookup in subterm.factors:
                code = lookup.name()
                contrast = subterm.contrast_matrices.get(lookup)
                parts_by_factor.append(_coded_parts(code, factors[code].levels, contrast))
            columns.extend(itertools.product(*parts_by_factor))
    return columns


def _coded_parts(code: str, levels: Axis | None, contrast: Any) -> list[_ColumnPart]:
    if levels is None:
        return [_ColumnPart(code, None)]
    # Each column of a treatment contrast has a single 1, in the row of its level.
    return [_ColumnPart(code, levels[row]) for row in contrast.matrix.argmax(axis=0)]


def _column_expressions(
    formula: Formula,
    factors: dict[str, _FormulaFactor],
    columns: list[tuple[_ColumnPart, ...]],
    value_of: Callable[[str], Expr],
) -> list[Expr]:
    """Return an expression for each column. `value_of` says what a variable's name stands for."""
    values = {code: _translated(formula, factor.tree, value_of) for code, factor in factors.items()}
    expressions = []
    for column in columns:
        parts = []
        for code, level in column:
            parts.append(values[code] if level is None else values[code] == level)
        if parts:
            expressions.append(functools.reduce(operator.mul, parts))
        else:  # the intercept
            expressions.append(as_expr(1))
    return expressions


def _translated(formula: Formula, tree: ast.expr, value_of: Callable[[str], Expr], depth: int = 0) -> Expr:
    """Return a factor's code as an expression."""

    def translate_all(nodes: list[ast.expr]) -> list[Expr]:
        return [_translated(formula, node, value_of, depth + 1) for node in nodes]

    if depth >= MAX_DEPTH:
        raise _not_allowed(formula, tree)
    operation = operator_and_operands(tree)
    if operation is not None:
        op, operands = operation
        return Expr(op, translate_all(operands))
    match tree:
        case ast.Name(id=name):
            return value_of(formula.aliases.get(name, name))
        case ast.Constant(value=str() | int() | float() as value):
            return as_expr(value)
        case ast.List():
            return as_expr(translate_all(tree.elts))
        case ast.Call(keywords=[]) if ast.unparse(tree.func) in _FUNCTIONS:
            function = _FUNCTIONS[ast.unparse(tree.func)]
            try:
                return function(*translate_all(tree.args))
            except TypeError:  # the wrong number of arguments
                raise _not_allowed(formula, tree) from None
    raise _not_allowed(formula, tree)


def _not_allowed(formula: Formula, tree: ast.expr) -> DesignError:
    code = formula.readable(ast.unparse(tree))
    return DesignError(
        f"{code[:80]!r} can't be used in a design's formula, which may call "
        f"only functions that keep no state: {listing(['C', 'I', 'Q', *_STATELESS])}."
    )
