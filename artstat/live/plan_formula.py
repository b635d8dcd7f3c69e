"""The formula of an analysis plan. It comes from a file, and a file must not be able to run code.

It is parsed once, against the design alone. That one `Formula` is both checked and evaluated, so neither the
log's other columns nor the caller's own functions can give it another meaning.
"""

import ast
import functools
from dataclasses import replace

import numpy as np

from artstat.errors import DataError, listing, suggestion
from artstat.language.formula import Formula, parse_formula
from artstat.live.design import LiveDesign
from artstat.model_frame.factors import BUILTINS, FROM_R
from artstat.model_frame.response import scored
from artstat.system.cautions import collecting_cautions

_ELEMENTWISE = {f"np.{name}" for name, member in vars(np).items() if isinstance(member, np.ufunc)}
_REACH_FURTHER = {"np", "pd", "Q"}
"""Two whole libraries, and patsy's function that looks up any name given as text."""
_FUNCTIONS = {*BUILTINS, *FROM_R, *_ELEMENTWISE, "np.where", "np.isin", "pd.isna"} - _REACH_FURTHER
_CONSTANTS = {"np.nan", "np.inf", "np.pi"}


def safe_formula(text: str, design: LiveDesign) -> Formula:
    """Parse a formula that may have only the design's columns, constants, arithmetic and listed functions."""
    columns = _formula_columns(design)
    formula = _parse(text, design)
    for name in formula.aliases.values():
        if name not in columns:
            raise _undeclared(name, columns)
    for code in (formula.response, *formula.factors):
        try:
            tree = ast.parse(code, mode="eval")
            _check_expression(tree.body, formula, columns)
        except RecursionError:
            raise DataError("The plan's formula is nested too deeply. Simplify it.") from None
    _check_left_side(formula, design)
    return replace(formula, sees_caller=False)


@functools.lru_cache(maxsize=16)  # a record may need it, and a process runs few experiments
def stored_formula(text: str, design: LiveDesign) -> Formula:
    """Return the formula of a stored plan, after checking it again.

    Whoever wrote the file could have put anything there, so this is the only way to a stored formula.
    """
    try:
        with collecting_cautions():  # its author has had them
            return safe_formula(text, design)
    except DataError as error:
        raise DataError(
            f"The file holds a plan that artstat would not have stored, so it is not used. {error} The "
            "rows can still be exported."
        ) from None


def is_same_model(text: str, planned: Formula, design: LiveDesign) -> bool:
    """Return whether the text has the plan's outcome and terms, however spelled. Nothing is evaluated."""
    return _response_and_terms(_parse(text, design)) == _response_and_terms(planned)


def _response_and_terms(formula: Formula) -> tuple[str, set[frozenset[str]]]:
    """Return the response and each term's factors, in a form that spacing and order don't affect."""
    response = _standard_spelling(formula.response, formula)
    terms = set()
    for term in formula.terms:
        terms.add(frozenset(_standard_spelling(factor, formula) for factor in term))
    return response, terms


def _standard_spelling(code: str, formula: Formula) -> str:
    tree = ast.parse(code, mode="eval")
    return formula.readable(ast.unparse(tree))


def _formula_columns(design: LiveDesign) -> list[str]:
    """Return the names that a plan's formula may read."""
    return [
        *design.given_columns,
        *design.assigned_columns,
        *design.outcomes,
        *design.graph.blueprint.pairs,
        "t",
        *design.propensity_columns.values(),
    ]


def _parse(text: str, design: LiveDesign) -> Formula:
    columns = _formula_columns(design)
    attributes = design.graph.blueprint.attributes
    return parse_formula(
        text, lambda name: name in columns, DataError, computes_left=True, attributes=attributes
    )


def _check_expression(node: ast.expr, formula: Formula, columns: list[str]) -> None:
    """Refuse the expression unless it and all its parts are of a kind that is allowed."""
    if _is_allowed_leaf(node, formula):
        return
    if isinstance(node, ast.Name):
        raise _undeclared(node.id, columns)
    operands = _operands_if_allowed(node)
    if operands is None:
        raise DataError(
            f"A plan's formula can't use {formula.readable(ast.unparse(node)):.200}, since a file "
            "must not run code. It may have arithmetic, patsy's functions and NumPy's elementwise ones."
        )
    for operand in operands:
        _check_expression(operand, formula, columns)


def _is_allowed_leaf(node: ast.expr, formula: Formula) -> bool:
    """Return whether it is a literal, a column, or a listed name."""
    if isinstance(node, ast.Constant):
        return True
    if isinstance(node, ast.Name) and node.id in formula.aliases:
        return True
    if isinstance(node, ast.Name | ast.Attribute):
        # A function need not be called: a contrast is given by its name, as in C(arm, Sum).
        return ast.unparse(node) in _FUNCTIONS | _CONSTANTS
    return False


def _operands_if_allowed(node: ast.expr) -> list[ast.expr] | None:
    """Return the parts of an allowed operation, which are still to be checked, or None for any other."""
    match node:
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return items
        case ast.UnaryOp(operand=operand):
            return [operand]
        case ast.BinOp(left=left, right=right):
            return [left, right]
        case ast.Compare(left=left, comparators=others):
            return [left, *others]
        case ast.Call(func=function) if ast.unparse(function) in _FUNCTIONS:
            return _arguments(node)
        case ast.Call(func=ast.Attribute(value=subject, attr="isin")):
            return [subject, *_arguments(node)]
    return None


def _arguments(call: ast.Call) -> list[ast.expr]:
    by_keyword = [keyword.value for keyword in call.keywords]
    return [*call.args, *by_keyword]


def _undeclared(name: str, columns: list[str]) -> DataError:
    return DataError(
        f"The plan's formula names {name!r}, which the design doesn't declare."
        f"{suggestion(name, columns)} Declare it as an Outcome or a Covariate."
    )


def _check_left_side(formula: Formula, design: LiveDesign) -> None:
    on_left = formula.columns(formula.response)
    if design.outcomes.keys().isdisjoint(on_left):
        raise DataError(
            f"The left of {formula.text!r} has no outcome. Use one of {listing(design.outcomes)}."
        )
    for name in on_left:
        if name in design.assigned_columns:
            raise DataError(f"{name!r} is assigned by the design, so it belongs on the right of ~.")
    scored(formula, {})  # it refuses rank(), Surv() or rmst() with the wrong arguments
