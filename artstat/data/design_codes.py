"""Whether a design reads an outcome whose value labels say yes and no as 1 and 0, or by its stored codes."""

import operator

from artstat.data.answers import YesNo
from artstat.language.blueprint import Blueprint
from artstat.language.expressions import Expr, walk

_OPERATORS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "-": operator.sub,
}


def design_names_codes(blueprint: Blueprint, outcome: str, pair: YesNo) -> bool:
    """Whether the design itself turns the codes into 1 and 0, as y == 2 and 2 - y do for codes 1 and 2."""
    if not pair.are_numbers:
        return False
    for expr in walk(blueprint.parameters):
        if not any(_is_column(arg, outcome) for arg in expr.args):
            continue
        if expr.op in ("isin", "index"):
            return True
        if {_result(expr, outcome, code) for code in pair} == {0, 1}:
            return True
    return False


def _is_column(expr: Expr, name: str) -> bool:
    return expr.op == "name" and expr.value == name


def _result(expr: Expr, outcome: str, code: float) -> float | None:
    """What an operation on the outcome and a number gives for this code. None for any other expression."""
    if expr.op not in _OPERATORS:
        return None
    operands = []
    for arg in expr.args:
        if _is_column(arg, outcome):
            operands.append(code)
        elif arg.op == "constant" and isinstance(arg.value, int | float):
            operands.append(arg.value)
        else:
            return None
    return float(_OPERATORS[expr.op](*operands))
