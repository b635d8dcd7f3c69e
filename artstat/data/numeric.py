"""Read a column as numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.column import Column
from artstat.data.spellings import LOGICAL, MISSING, as_text, folded, number, shown
from artstat.errors import listing
from artstat.language.advice import as_constant, as_name

_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])


class TextCell(Exception):
    """A distinct cell that is neither a number nor missing."""

    def __init__(self, slot: int) -> None:
        self.slot = slot


def column_numbers(column: Column, allow_missing: bool, two_levels: bool) -> np.ndarray:
    if column.is_numeric:
        values = as_floats(column.series)
    else:
        try:
            values = column.spread(distinct_numbers(column, LOGICAL), np.nan)
        except TextCell as text:
            if two_levels and (levels := _two_levels(column)):
                column.note(f"read {levels[0]!r} as 0 and {levels[1]!r} as 1, in the order of its levels")
                coded = [levels.index(t.strip()) if t.strip() else np.nan for t in column.texts]
                values = column.spread(np.array(coded, dtype=float), np.nan)
            else:
                fix = _fix_for_text(column, allow_missing, two_levels)
                raise column.error(text.slot, f"is not a number. {fix}") from None
    if not np.isfinite(values).all():
        infinite = np.isinf(values)
        if infinite.any():
            raise column.error_at(int(np.argmax(infinite)), "is not finite. Replace it with a number.")
        if not allow_missing:
            column.refuse_missing(np.isnan(values), "Every row needs a number here.")
    return values


def _two_levels(column: Column) -> list[str] | None:
    """A factor's two levels: those in use, as R's glm takes them, or else the two that it declares."""
    if column.is_categorical:
        for cells in (column.texts, map(as_text, column.series.cat.categories)):
            levels = list(dict.fromkeys(filter(None, (cell.strip() for cell in cells))))
            if len(levels) == 2:
                return levels
    return None


def _fix_for_text(column: Column, allow_missing: bool, two_levels: bool) -> str:
    words = [text.strip() for text in column.texts[:50] if folded(text) not in MISSING]
    if two_levels and getattr(column.series.dtype, "ordered", False):
        name = as_name(column.name)
        middle = as_constant(column.texts[len(column.texts) // 2].strip())
        return (
            "Its levels have an order, but no distances. For the share at or above a level, write "
            f"I({name} >= {middle}) in the formula. A test can also take rank({name}). For a mean score, "
            "make a column of numbers."
        )
    if two_levels and len(words) <= 10 and all(number(folded(word), ".") is None for word in words):
        indicator = f"I({as_name(column.name)} == {as_constant(words[0][:60])})"
        return (
            f"Words have no order, so say which one counts as 1: write {indicator} in the formula, or make "
            "the column 0 and 1, or a factor (a categorical) whose second level is the 1."
        )
    return "Correct it, or leave the cell empty if it is missing." if allow_missing else "Correct it."


def as_floats(series: pd.Series) -> np.ndarray:
    """A numeric column as float64: a read-only view where it is that already."""
    if series.dtype == np.float64:
        view = series.to_numpy().view()
        view.flags.writeable = False
        return view
    if (stored := _stored_type(series)) in (np.float16, np.float32):
        return _as_typed(series.to_numpy(dtype=stored, na_value=np.nan))
    if isinstance(series.dtype, np.dtype):
        return series.to_numpy(dtype=np.float64)
    return series.astype("Float64").to_numpy(dtype=np.float64, na_value=np.nan)


def stored_precision(series: pd.Series) -> float:
    stored = _stored_type(series)
    return float(np.finfo(stored if stored in (np.float16, np.float32) else np.float64).eps)


def _stored_type(series: pd.Series) -> Any:
    dtype = series.cat.categories.dtype if isinstance(series.dtype, pd.CategoricalDtype) else series.dtype
    return getattr(dtype, "numpy_dtype", dtype)


def _as_typed(narrow: np.ndarray) -> np.ndarray:
    """Narrow floats as the short decimals that were typed, if all are such; otherwise as they are.

    float32 holds 0.1 as 0.10000000149, and then 0.1 + 0.2 no longer ties with 0.3.
    """
    # Trying the first rows alone spares most measured columns the full pass.
    if _short_decimals(narrow[:64]) is not None and (typed := _short_decimals(narrow)) is not None:
        return typed
    return narrow.astype(np.float64)


def _short_decimals(narrow: np.ndarray) -> np.ndarray | None:
    """The decimals that round to these floats, if none needs more digits than the type tells apart."""
    wide = narrow.astype(np.float64)
    rows = np.flatnonzero(np.isfinite(wide) & (wide != np.rint(wide)))
    magnitudes = np.floor(np.log10(np.abs(wide[rows])))
    for digits in np.finfo(narrow.dtype).precision + np.arange(2):
        # Dividing by an exact power of ten rounds as reading the text would.
        scale = _POWERS_OF_TEN[np.clip(digits - 1 - magnitudes, 0, 22).astype(np.intp)]
        decimals = np.rint(wide[rows] * scale) / scale
        fits = decimals.astype(narrow.dtype) == narrow[rows]
        wide[rows[fits]] = decimals[fits]
        rows, magnitudes = rows[~fits], magnitudes[~fits]
    return None if len(rows) else wide


def distinct_numbers(column: Column, words: Mapping[str, float]) -> np.ndarray:
    """The number in each distinct cell, NaN if it is missing. `words` are read as numbers too."""
    texts = column.texts
    values = np.full(len(texts), np.nan)
    # Python's float() does the bulk, which leaves only odd spellings to the slow loop.
    odd = pd.Series(texts, dtype=object).isin(["", "NA"]).to_numpy()
    plain = _plain_numbers(texts[~odd] if odd.any() else texts, column.decimal_comma)
    if plain is not None:
        values[~odd] = plain

    missing, logical = [], []
    readings: dict[int, tuple[float | None, float | None]] = {}
    for slot in np.flatnonzero(np.isnan(values)).tolist():
        word = folded(texts[slot])
        if word in MISSING:
            missing += [texts[slot].strip()] if word else []
        elif word in words:
            values[slot] = words[word]
            logical.append(texts[slot].strip())
        else:
            readings[slot] = number(word, "."), number(word, ",")
            if readings[slot] == (None, None):
                raise TextCell(slot)

    if readings:
        values[list(readings)] = _with_one_decimal_mark(column, readings)
    if missing:
        column.note(f"read {listing(dict.fromkeys(missing))} as missing")
    if logical and pd.api.types.infer_dtype(column.distinct) != "boolean":
        column.note(f"read {listing(dict.fromkeys(logical))} as logical (1 or 0)")
    return values


def _plain_numbers(texts: np.ndarray, decimal_comma: bool) -> np.ndarray | None:
    try:
        values = texts.astype(np.float64)
    except ValueError:
        return None
    joined = "".join(texts)
    # float() takes "1_2" for 12; and where commas are decimal, "1.234" may be a thousand and more.
    return None if "_" in joined or (decimal_comma and "." in joined) else values


def _with_one_decimal_mark(
    column: Column, readings: dict[int, tuple[float | None, float | None]]
) -> list[float | None]:
    """Choose between each cell's point and comma readings by what the whole column allows."""
    needs_comma = next((slot for slot, (point, _) in readings.items() if point is None), None)
    needs_point = next((slot for slot, (_, comma) in readings.items() if comma is None), None)
    if needs_comma is not None and needs_point is not None:
        other = shown(column.texts[needs_point])
        raise column.error(
            needs_comma, f"has a decimal comma, but {other} has a decimal point. Use one of them throughout."
        )
    use_comma = needs_comma is not None
    if needs_comma is None and needs_point is None:
        for slot, (point, comma) in readings.items():
            has_comma = "," in column.texts[slot]
            if point != comma and has_comma != column.decimal_comma:
                raise column.error(
                    slot,
                    f"could be {point:g} or {comma:g}. Save the file with decimal points "
                    "and no thousands separators.",
                )
            use_comma |= has_comma
    elif use_comma and not column.decimal_comma:
        _refuse_lone_points(column, readings)

    if any("," in column.texts[slot] for slot in readings):
        column.note("read commas as decimal marks" if use_comma else "read commas as thousands separators")
    return [comma if use_comma else point for point, comma in readings.values()]


def _refuse_lone_points(column: Column, readings: dict[int, tuple[float | None, float | None]]) -> None:
    """Beside 2,5 a cell 1.234 may be grouped, or typed by someone else; 1.234,5 would settle it."""
    pointed = [slot for slot in readings if "." in column.texts[slot]]
    if pointed and all(readings[slot][0] is not None for slot in pointed):
        raise column.error(
            pointed[0], "has a point, but other cells have a decimal comma. Use one of them throughout."
        )
