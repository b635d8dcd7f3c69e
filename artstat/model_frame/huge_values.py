"""Refusing one operation or call in a formula whose result would be huge, before it is computed."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from artstat.model_frame.sizes import MOST_COLUMNS

_MOST_BITS = 1024
"""No float is as large as 2**1024, and every term ends as floats."""
_LONGEST_CONSTANT = 10**6
"""This is far longer than any list of knots or levels."""
_WIDE_FIELD = re.compile(r"\d{7}|\*")
"""In a template for %, this finds a width that may be beyond the longest constant."""
_REPEATS_OR_FORMATS = ("mul", "multiply", "mod", "remainder")
"""These are Python's and NumPy's names for * and %, which can make text of any length."""


def refuse_wide_basis(function: object, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> None:
    """Raise ValueError if this call asks a polynomial or a spline for more columns than a fit can have."""
    name = getattr(function, "__name__", "").lower()  # patsy's are named after their classes, in capitals
    if name in ("poly", "bs", "cr", "cc"):
        columns = _columns_asked_for(arguments, keywords)
    elif name == "te":  # a tensor product of bases
        widths = [np.shape(basis)[1] for basis in arguments if np.ndim(basis) == 2]
        columns = math.prod(widths)
    else:
        return
    if columns > MOST_COLUMNS:
        raise ValueError(f"it would make {columns:,} columns, and a fit can have at most {MOST_COLUMNS:,}")


def refuse_huge_result(operation: str, operands: Sequence[Any]) -> None:
    """Raise ValueError if the operation, by its name in `operator` or NumPy, could fill the memory.

    Python's whole numbers, texts and lists have no bound, so a few characters of a formula could do so.
    """
    if operation in _REPEATS_OR_FORMATS and any(map(_is_column_of_text, operands)):
        raise ValueError("it does arithmetic on a column of text")
    if _makes_huge_constant(operation, operands):
        raise ValueError("a constant in it is too large")


def _columns_asked_for(arguments: Sequence[Any], keywords: Mapping[str, Any]) -> float:
    """By position, the second argument is the degree or the degrees of freedom, and the third the knots."""
    sizes = [*arguments[1:2], keywords.get("df"), keywords.get("degree")]
    if len(arguments) > 2:
        sizes.append(np.size(arguments[2]))
    sizes.append(np.size(keywords.get("knots", ())))
    return max(size for size in sizes if isinstance(size, int | float))


def _makes_huge_constant(operation: str, operands: Sequence[Any]) -> bool:
    match operation, operands:
        case "pow" | "power", (int(base), int(exponent)):
            return exponent * math.log2(abs(base) or 1) > _MOST_BITS
        case "lshift" | "left_shift", (int(), int(places)):
            return places > _MOST_BITS
        case "mod", (str() | bytes() as template, _):
            return bool(_WIDE_FIELD.search(str(template)))
        case "mul", (Sequence() as items, int(times)) | (int(times), Sequence() as items):
            return _total_length(items) * times > _LONGEST_CONSTANT
        case "power" | "left_shift", _:
            return _has_list_of_objects(operands)
    return False


def _has_list_of_objects(operands: Sequence[Any]) -> bool:
    """NumPy keeps a list's numbers as Python's own, which have no bound, if one is too large for 64 bits."""
    if not any(isinstance(operand, Sequence) for operand in operands):
        return False
    return any(np.asarray(operand).dtype == object for operand in operands)


def _total_length(items: Any) -> int:
    """Return the length of a constant, counting the contents of all the lists inside it."""
    if isinstance(items, list | tuple):
        return sum(map(_total_length, items))
    if isinstance(items, Sequence):
        return len(items)
    return 1


def _is_column_of_text(operand: Any) -> bool:
    dtype = getattr(operand, "dtype", None)
    if getattr(dtype, "kind", None) != "O":
        return False
    return any(isinstance(cell, str) for cell in np.ravel(operand))
