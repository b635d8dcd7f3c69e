"""Checks of the numbers that the planning functions take."""

from __future__ import annotations

import math
import numbers

from artstat.errors import ArtError, whole_number


def number(value: object, name: str, least: float = -math.inf, most: float = math.inf) -> float:
    if isinstance(value, numbers.Real) and math.isfinite(value) and least <= float(value) <= most:
        return float(value)
    bounds = f" from {least:g} to {most:g}" if most < math.inf else f", at least {least:g}"
    raise ArtError(f"{name} must be a number{bounds * (least > -math.inf)}; got {value!r:.80}.")


def count(value: object, name: str, least: int, most: int) -> int:
    if (found := whole_number(value, name, least)) > most:
        raise ArtError(f"{name} can be at most {most:,}. Ask for fewer.")
    return found


def fraction(value: object, name: str) -> float:
    if isinstance(value, numbers.Real) and 0 < float(value) < 1:
        return float(value)
    raise ArtError(f"{name} must be a number above 0 and below 1; got {value!r:.80}.")
