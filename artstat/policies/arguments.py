"""The arguments that policies share. Most may be expressions, and only a constant can be checked here."""

from typing import Any

from artstat.errors import DesignError
from artstat.language.expressions import Expr, as_expr, constant
from artstat.language.printer import literal


def share_of_one(given: Any, name: str) -> Expr:
    """Return an argument that must be from 0 to 1 as an expression."""
    share = as_expr(given)
    if share.op == "constant" and (isinstance(share.value, str) or not 0 <= share.value <= 1):
        raise DesignError(f"{name} must be between 0 and 1; got {share.value!r}.")
    return share


def at_least(given: Any, name: str, least: float) -> Expr:
    """Return an argument that must be at least `least` as an expression."""
    number = as_expr(given)
    if number.op == "constant" and (isinstance(number.value, str) or number.value < least):
        raise DesignError(f"{name} must be a number of at least {least}; got {number.value!r}.")
    return number


def checked_option(given: Any, name: str, options: tuple[str, ...]) -> str:
    """Return an argument that must be one of `options` as plain text."""
    option = constant(given, name)
    if option not in options:
        raise DesignError(f"{name} must be {' or '.join(map(literal, options))}; got {option!r}.")
    return option
