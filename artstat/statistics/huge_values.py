"""Refusing one operation or call in a formula whose result would be huge, before it is computed."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from artstat.statistics.sizes import MOST_COLUMNS

_MOST_BITS = 1024
"""No float is larger, and every term ends as floats."""
_LONGEST_CONSTANT = 10**6
"""Far more than any list of knots or levels."""
_WIDE_FIELD = re.compile(r"\d{7}|\*")
"""In a template for %, a width that may be beyond that."""


def refuse_wide_basis(function: object, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> None:
    """Before a formula calls one of the functions that make as many columns as they are asked for."""
    name = getattr(function, "__name__", "").lower()  # patsy's are named after their classes, in capitals
    if name in ("poly", "bs", "cr", "cc"):
        asked = [*arguments[1:2], keywords.get("df"), keywords.get("degree")]
        asked += [np.size(knots) for knots in (*arguments[2:3], keywords.get("knots", ()))]
        columns = max((number for number in asked if isinstance(number, int | float)), default=0)
    elif name == "te":
        columns = math.prod(np.shape(basis)[1] for basis in arguments if np.ndim(basis) == 2)
    else:
        return
    if columns > MOST_COLUMNS:
        raise ValueError(f"it would make {columns:,} columns, and a fit can have at most {MOST_COLUMNS:,}")


def refuse_huge_result(operation: str, operands: Sequence[Any]) -> None:
    """Python's whole numbers, texts and lists have no bound, so a few characters could fill the memory."""
    match operation, operands:
        case "pow" | "power", (int(base), int(exponent)):
            is_huge = exponent * math.log2(abs(base) or 1) > _MOST_BITS
        case "lshift" | "left_shift", (int(), int(places)):
            is_huge = places > _MOST_BITS
        case "mul" | "multiply" | "mod" | "remainder", _ if any(map(_is_column_of_text, operands)):
            raise ValueError("it does arithmetic on a column of text")
        case "mod", (str() | bytes() as template, _):
            is_huge = bool(_WIDE_FIELD.search(str(template)))
        case "mul", (Sequence() as items, int(times)) | (int(times), Sequence() as items):
            is_huge = _length(items) * times > _LONGEST_CONSTANT
        case "power" | "left_shift", _ if any(isinstance(operand, Sequence) for operand in operands):
            is_huge = any(np.asarray(operand).dtype == object for operand in operands)
        case _:
            is_huge = False
    if is_huge:
        raise ValueError("a constant in it is too large")


def _length(items: Any) -> int:
    """With that of all the lists inside it."""
    if isinstance(items, list | tuple):
        return sum(map(_length, items))
    return len(items) if isinstance(items, Sequence) else 1


def _is_column_of_text(operand: Any) -> bool:
    holds_objects = getattr(getattr(operand, "dtype", None), "kind", None) == "O"
    return holds_objects and any(isinstance(cell, str) for cell in np.ravel(operand))
