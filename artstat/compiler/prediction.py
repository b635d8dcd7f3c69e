"""The columns of a `past.predict` formula, as ordinary expressions.

The formula is never run. patsy only chooses the coding, so the checker sees every dependency.
"""

import ast
import functools
import itertools
import operator
import re
from collections.abc import Callable

import numpy as np
import pandas as pd
import patsy

from artstat.compiler.lowering import Context, Lowering
from artstat.compiler.values import Axis
from artstat.errors import DesignError, listing
from artstat.language import effort, math
from artstat.language.expressions import MAX_DEPTH, Expr, as_expr, constant, ref
from artstat.language.formula import Formula, parse_formula
from artstat.language.reader import OPERATORS
from artstat.language.statements import NO_COMMA, second_of_two_texts

_MAX_COLUMNS = 500
_MAX_LENGTH = 1000
_STATELESS = ("abs", "exp", "floor", "log", "maximum", "minimum", "sqrt", "where")
_FUNCTIONS: dict[str, Callable[..., Expr]] = {
    "I": lambda x: x,
    **{prefix + name: getattr(math, name) for name in _STATELESS for prefix in ("", "np.")},
}


def ridge_features(
    lowering: Lowering, text: str, by: Expr, context: Context
) -> tuple[Expr, list[Expr], list[Expr]]:
    """The response, the model's columns in an earlier row, and those columns here at each level of `by`."""
    shared = lowering.shared
    known = {*shared.blueprint.variables, *shared.profile_columns, "t", "n"}
    if len(text) > _MAX_LENGTH or _most_terms(text) > 2**12:
        raise DesignError("This formula is too large to refit at every row. Use fewer terms.")
    if second_of_two_texts(text):
        raise DesignError(NO_COMMA)
    formula = parse_formula(text, known.__contains__, DesignError)
    if by.value not in formula.columns(*formula.factors):
        raise DesignError(f"The formula {text!r} must contain {by.value!r}, or all its levels predict alike.")
    by_levels = lowering.levels(by, context) or ()
    if isinstance(by_levels[0], tuple):
        raise DesignError(f"To predict by the Paired {by.value!r}, use each= in place of weights=.")

    trees = {code: ast.parse(code, mode="eval").body for code in formula.factors}
    factors = {code: _categories(lowering, formula, tree, context) for code, tree in trees.items()}
    if (
        sum(np.prod([len(factors[code][1] or [0]) for code in term], dtype=float) for term in formula.terms)
        > _MAX_COLUMNS
    ):
        raise DesignError(f"This formula makes over {_MAX_COLUMNS} columns. Use fewer terms or levels.")
    # patsy compares every two subsets of a term's categories.
    effort.spend(sum(1000 + 4.0 ** sum(bool(factors[code][1]) for code in term) for term in formula.terms))
    columns = _coding(formula, {code: levels for code, (_, levels) in factors.items()})

    def features(column: Callable[[str], Expr]) -> list[Expr]:
        values = {code: _translated(formula, tree, column) for code, (tree, _) in factors.items()}
        parts = (
            [values[c] if level is None else values[c] == level for c, level in spec] for spec in columns
        )
        return [functools.reduce(operator.mul, part) if part else as_expr(1) for part in parts]

    every_level = as_expr({level: level for level in by_levels})
    response = _translated(formula, ast.parse(formula.response, mode="eval").body, ref)
    return response, features(ref), features(lambda name: every_level if name == by.value else ref(name))


def _most_terms(text: str) -> float:
    """A bound on the terms that patsy would expand to, which grows exponentially."""
    text = "".join(text.split())
    sums = 1 + text.count("+")
    products = text.count("*") + len(re.findall(r"\):(?:[^+()]*:)?\(", text))
    return 2.0 ** min(products, 100) * sums ** (1 + 2 * (")**" in text))


def _categories(
    lowering: Lowering, formula: Formula, tree: ast.expr, context: Context
) -> tuple[ast.expr, Axis | None]:
    """A factor without its C(), and its levels if it is categorical."""
    wrapped = isinstance(tree, ast.Call) and ast.unparse(tree.func) == "C"
    if isinstance(tree, ast.Call) and wrapped:
        if len(tree.args) != 1 or [keyword.arg for keyword in tree.keywords] not in ([], ["levels"]):
            raise DesignError("Inside a design, write C(x) or C(x, levels=[...]).")
        if tree.keywords:
            levels = constant(_translated(formula, tree.keywords[0].value, ref), "levels")
            return tree.args[0], tuple(dict.fromkeys(levels if isinstance(levels, list) else [levels]))
        tree = tree.args[0]
    expr = _translated(formula, tree, ref)
    variable = lowering.variable(expr)
    if variable is not None and variable.levels and (wrapped or variable.kind != "Bernoulli"):
        return tree, variable.levels
    if expr.op in ("==", "!=", "<", "<=", ">", ">=", "&", "|", "not"):
        return tree, (0, 1)
    if wrapped:
        name = formula.readable(ast.unparse(tree))
        raise DesignError(f"A design can't learn levels from later rows. List them: C({name}, levels=[...]).")
    return tree, None


def _coding(formula: Formula, levels: dict[str, Axis | None]) -> list[list[tuple[str, object]]]:
    """Each column of patsy's treatment coding, as a product of (factor, level or None)."""
    sample = {
        code: np.zeros(1) if known is None else pd.Categorical([0], range(len(known)))
        for code, known in levels.items()
    }
    terms = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in formula.terms]
    (info,) = patsy.design_matrix_builders([terms], lambda: iter([sample]), patsy.EvalEnvironment([{}]))
    columns: list[list[tuple[str, object]]] = []
    for subterm in itertools.chain.from_iterable(info.term_codings.values()):
        options = []
        for factor in subterm.factors:
            code, contrast = factor.name(), subterm.contrast_matrices.get(factor)
            kept = (
                [None]
                if contrast is None
                else [(levels[code] or ())[i] for i in contrast.matrix.argmax(axis=0)]
            )
            options.append([(code, level) for level in kept])
        columns.extend(map(list, itertools.product(*options)))
    return columns


def _translated(formula: Formula, tree: ast.expr, column: Callable[[str], Expr], depth: int = 0) -> Expr:
    def parts(*nodes: ast.expr) -> list[Expr]:
        return [_translated(formula, node, column, depth + 1) for node in nodes]

    match tree if depth < MAX_DEPTH else None:
        case ast.Name(id=name):
            return column(formula.aliases.get(name, name))
        case ast.Constant(value=str() | int() | float() as value):
            return as_expr(value)
        case ast.List(elts=items):
            return as_expr(parts(*items))
        case ast.UnaryOp(op=op, operand=operand) if type(op) in OPERATORS:
            return Expr(OPERATORS[type(op)], parts(operand))
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op) in OPERATORS:
            return Expr(OPERATORS[type(op)], parts(left, right))
        case ast.Call(func=function, args=args, keywords=[]) if ast.unparse(function) in _FUNCTIONS:
            try:
                return _FUNCTIONS[ast.unparse(function)](*parts(*args))
            except TypeError:
                pass
    raise DesignError(
        f"{formula.readable(ast.unparse(tree))[:80]!r} can't be used in a design's formula, which may call "
        f"only functions that keep no state: {listing(['C', 'I', 'Q', *_STATELESS])}."
    )
