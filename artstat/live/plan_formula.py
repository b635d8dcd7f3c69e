"""The formula of an analysis plan. It comes from a file, and a file must not be able to run code.

It is parsed once, against the design alone. That one `Formula` is both checked and evaluated, so neither the
log's other columns nor the caller's own functions can give it another meaning.
"""

import ast
from dataclasses import replace

import numpy as np

from artstat.data.log import PROPENSITY_SUFFIX
from artstat.errors import DataError, listing, suggestion
from artstat.language.formula import Formula, parse_formula
from artstat.live.protocol import Protocol
from artstat.statistics.factors import BUILTINS, FROM_R
from artstat.statistics.response import scored

_ELEMENTWISE = {f"np.{name}" for name, member in vars(np).items() if isinstance(member, np.ufunc)}
_FUNCTIONS = {*BUILTINS, *FROM_R, *_ELEMENTWISE, "np.where", "np.isin", "pd.isna"} - {"np", "pd", "Q"}
_CONSTANTS = {"np.nan", "np.inf", "np.pi"}


def safe_formula(text: str, protocol: Protocol) -> Formula:
    """It has only the design's columns, constants, arithmetic and a fixed list of functions."""
    formula = _parsed(text, protocol)
    columns = _columns(protocol)
    for name in formula.aliases.values():
        if name not in columns:
            raise _undeclared(name, columns)
    for code in (formula.response, *formula.factors):
        try:
            _check(ast.parse(code, mode="eval").body, formula, columns)
        except RecursionError:
            raise DataError("The plan's formula is nested too deeply. Simplify it.") from None
    _check_left_side(formula, protocol)
    return replace(formula, sees_caller=False)


def is_same_model(text: str, planned: Formula, protocol: Protocol) -> bool:
    """Whether this text has the plan's outcome and terms, however it spells them. Nothing is evaluated."""
    return _meaning(_parsed(text, protocol)) == _meaning(planned)


def _meaning(formula: Formula) -> tuple[str, set[frozenset[str]]]:
    def plainly(code: str) -> str:
        return formula.readable(ast.unparse(ast.parse(code, mode="eval")))

    return plainly(formula.response), {frozenset(map(plainly, term)) for term in formula.terms}


def _columns(protocol: Protocol) -> list[str]:
    pairs = [variable.name for variable in protocol.assigned if variable.paired]
    propensities = [variable.name + PROPENSITY_SUFFIX for variable in protocol.assigned]
    declared = [*protocol.given_columns, *protocol.assigned_columns, *protocol.outcomes]
    return [*declared, *pairs, "t", *propensities]


def _parsed(text: str, protocol: Protocol) -> Formula:
    is_column = _columns(protocol).__contains__
    attributes = protocol.graph.blueprint.attributes
    return parse_formula(text, is_column, DataError, computes_left=True, attributes=attributes)


def _check(node: ast.expr, formula: Formula, columns: list[str]) -> None:
    """Whatever is not listed here is refused."""
    inside: list[ast.expr]
    match node:
        case ast.Constant():
            inside = []
        case ast.Name(id=name) if name in formula.aliases:
            inside = []
        case ast.Name() | ast.Attribute() if ast.unparse(node) in _FUNCTIONS | _CONSTANTS:
            inside = []  # a contrast is given by its name, as in C(arm, Sum)
        case ast.Name(id=name):
            raise _undeclared(name, columns)
        case ast.List(elts=items) | ast.Tuple(elts=items):
            inside = items
        case ast.UnaryOp(operand=operand):
            inside = [operand]
        case ast.BinOp(left=left, right=right):
            inside = [left, right]
        case ast.Compare(left=left, comparators=others):
            inside = [left, *others]
        case ast.Call(func=ast.Attribute(value=subject, attr="isin") as function) if not _is_listed(function):
            inside = [subject, *_arguments(node)]
        case ast.Call(func=function) if _is_listed(function):
            inside = _arguments(node)
        case _:
            raise DataError(
                f"A plan's formula can't use {formula.readable(ast.unparse(node)):.200}, since a file "
                "must not run code. It may have arithmetic, patsy's functions and NumPy's elementwise ones."
            )
    for part in inside:
        _check(part, formula, columns)


def _is_listed(function: ast.expr) -> bool:
    return ast.unparse(function) in _FUNCTIONS


def _arguments(call: ast.Call) -> list[ast.expr]:
    return [*call.args, *(keyword.value for keyword in call.keywords)]


def _undeclared(name: str, columns: list[str]) -> DataError:
    return DataError(
        f"The plan's formula names {name!r}, which the design doesn't declare."
        f"{suggestion(name, columns)} Declare it as an Outcome or a Covariate."
    )


def _check_left_side(formula: Formula, protocol: Protocol) -> None:
    on_left = formula.columns(formula.response)
    if protocol.outcomes.keys().isdisjoint(on_left):
        raise DataError(
            f"The left of {formula.text!r} has no outcome. Use one of {listing(protocol.outcomes)}."
        )
    for name in on_left:
        if name in protocol.assigned_columns:
            raise DataError(f"{name!r} is assigned by the design, so it belongs on the right of ~.")
    scored(formula, {})  # it refuses rank() or Surv() with the wrong arguments
