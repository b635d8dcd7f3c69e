"""Read a column as numbers."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from artstat.data.answers import YesNo, yes_and_no
from artstat.data.column import Column
from artstat.data.spellings import LOGICAL, MISSING, as_text, folded, is_number, number, shown
from artstat.errors import listing
from artstat.language.advice import as_constant, as_name

_NARROW_FLOATS = (np.float16, np.float32)
_LARGEST_EXACT_POWER = 22  # float64 holds the powers of ten up to this one exactly
_POWERS_OF_TEN = np.array([float(10**power) for power in range(_LARGEST_EXACT_POWER + 1)])
_ROWS_TO_TRY_FIRST = 64

# These only choose and shorten the advice in a message.
_CELLS_FOR_ADVICE = 50
_MOST_WORDS_FOR_INDICATOR = 10
_LONGEST_WORD_IN_ADVICE = 60


class NotANumber(Exception):
    """The distinct cell with this code is neither a number nor missing."""

    def __init__(self, code: int) -> None:
        self.code = code


class _NumberReadings(NamedTuple):
    """The number that a cell spells with each decimal mark, or None where it spells none."""

    with_point: float | None
    with_comma: float | None


def column_numbers(column: Column, allow_missing: bool, two_levels: bool) -> np.ndarray:
    """The column as finite float64, or NaN if that is allowed. With `two_levels` a factor may be 0 and 1."""
    if column.is_numeric:
        values = as_floats(column.series)
    else:
        values = _numbers_from_text(column, allow_missing, two_levels)
    if column.is_finite or np.isfinite(values).all():
        return values
    is_infinite = np.isinf(values)
    if is_infinite.any():
        raise column.error_in_row(int(np.argmax(is_infinite)), "is not finite. Replace it with a number.")
    if not allow_missing:
        column.refuse_missing(np.isnan(values), "Every row needs a number here.")
    return values


def _numbers_from_text(column: Column, allow_missing: bool, two_levels: bool) -> np.ndarray:
    levels = two_levels_of_factor(column) if two_levels else None
    if levels is not None and not all(map(_reads_as_number, levels)):
        return _factor_as_zero_one(column, levels)
    try:
        numbers = distinct_numbers(column, LOGICAL)
    except NotANumber as cell:
        fix = _fix_for_text(column, allow_missing, two_levels)
        raise column.error_for_code(cell.code, f"is not a number. {fix}") from None
    return column.by_row(numbers, np.nan)


def _reads_as_number(text: str) -> bool:
    word = folded(text)
    return word in LOGICAL or word in MISSING or is_number(word)


def _factor_as_zero_one(column: Column, levels: list[str]) -> np.ndarray:
    """The second level is the 1, unless the two say yes and no."""
    pair = yes_and_no({level: level for level in levels})
    if pair is None:
        pair = YesNo(yes=levels[1], no=levels[0])
        column.note(f"read {pair.no!r} as 0 and {pair.yes!r} as 1, in the order of its levels")
    else:
        column.note(f"read {pair.yes!r} as 1 and {pair.no!r} as 0")
    coding = {pair.no: 0.0, pair.yes: 1.0, "": np.nan}
    numbers = np.array([coding[text.strip()] for text in column.texts], dtype=float)
    return column.by_row(numbers, np.nan)


def two_levels_of_factor(column: Column) -> list[str] | None:
    """A factor's two levels: those in use, as R's glm takes them, or else the two that it declares."""
    if not column.is_categorical:
        return None
    in_use = _distinct_words(column.texts)
    if len(in_use) == 2:
        return in_use
    declared = _distinct_words(as_text(category) for category in column.series.cat.categories)
    if len(declared) == 2:
        return declared
    return None


def _distinct_words(texts: Iterable[str]) -> list[str]:
    words = [text.strip() for text in texts if text.strip()]
    return list(dict.fromkeys(words))


def _fix_for_text(column: Column, allow_missing: bool, two_levels: bool) -> str:
    if two_levels and column.is_ordered_factor:
        name = as_name(column.name)
        middle_level = as_constant(column.texts[len(column.texts) // 2].strip())
        return (
            "Its levels have an order, but no distances. For the share at or above a level, write "
            f"I({name} >= {middle_level}) in the formula. A test can also take rank({name}). For a mean "
            "score, make a column of numbers."
        )
    words = [text.strip() for text in column.texts[:_CELLS_FOR_ADVICE] if folded(text) not in MISSING]
    has_numbers = any(number(folded(word), ".") is not None for word in words)
    if two_levels and len(words) <= _MOST_WORDS_FOR_INDICATOR and not has_numbers:
        first_word = as_constant(words[0][:_LONGEST_WORD_IN_ADVICE])
        indicator = f"I({as_name(column.name)} == {first_word})"
        return (
            f"Words have no order, so say which one counts as 1: write {indicator} in the formula, or make "
            "the column 0 and 1, or a factor (a categorical) whose second level is the 1."
        )
    if allow_missing:
        return "Correct it, or leave the cell empty if it is missing."
    return "Correct it."


def as_floats(series: pd.Series) -> np.ndarray:
    """A numeric column as float64. Where it is that already, the result is a read-only view."""
    if series.dtype == np.float64:
        return read_only_view(series.to_numpy())
    stored_type = _stored_type(series)
    if stored_type in _NARROW_FLOATS:
        return _widened(series.to_numpy(dtype=stored_type, na_value=np.nan))
    if isinstance(series.dtype, np.dtype):
        return series.to_numpy(dtype=np.float64)
    return series.astype("Float64").to_numpy(dtype=np.float64, na_value=np.nan)


def read_only_view(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


def stored_precision(series: pd.Series) -> float:
    """The relative rounding of the type in which the column's numbers are stored."""
    stored_type = _stored_type(series)
    float_type = stored_type if stored_type in _NARROW_FLOATS else np.float64
    return float(np.finfo(float_type).eps)


def _stored_type(series: pd.Series) -> Any:
    """The NumPy type behind a categorical, nullable or Arrow column."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = dtype.categories.dtype
    return getattr(dtype, "numpy_dtype", dtype)


def _widened(narrow: np.ndarray) -> np.ndarray:
    """Narrow floats as the short decimals that were typed, if all are such, and otherwise as they are.

    float32 holds 0.1 as 0.10000000149, and then 0.1 + 0.2 no longer ties with 0.3.
    """
    # Trying the first rows alone spares most measured columns the full pass.
    if _short_decimals(narrow[:_ROWS_TO_TRY_FIRST]) is not None:
        decimals = _short_decimals(narrow)
        if decimals is not None:
            return decimals
    return narrow.astype(np.float64)


def _short_decimals(narrow: np.ndarray) -> np.ndarray | None:
    """The decimals that round to these floats, if none needs more digits than the type tells apart."""
    wide = narrow.astype(np.float64)
    rows_left = np.flatnonzero(np.isfinite(wide) & (wide != np.rint(wide)))
    exponents = np.floor(np.log10(np.abs(wide[rows_left])))
    sure_digits = np.finfo(narrow.dtype).precision
    for digits in (sure_digits, sure_digits + 1):
        decimal_places = np.clip(digits - 1 - exponents, 0, _LARGEST_EXACT_POWER)
        scale = _POWERS_OF_TEN[decimal_places.astype(np.intp)]
        # Dividing by an exact power of ten rounds as reading the text would.
        decimals = np.rint(wide[rows_left] * scale) / scale
        fits = decimals.astype(narrow.dtype) == narrow[rows_left]
        wide[rows_left[fits]] = decimals[fits]
        rows_left = rows_left[~fits]
        exponents = exponents[~fits]
    return None if len(rows_left) else wide


def distinct_numbers(column: Column, words: Mapping[str, float]) -> np.ndarray:
    """The number in each distinct cell, or NaN if it is missing. `words` are read as numbers too.

    It raises `NotANumber` for the first cell that is anything else.
    """
    values = _plain_numbers(column.texts, column.decimal_comma)
    missing_words = []
    logical_words = []
    readings: dict[int, _NumberReadings] = {}
    for code in np.flatnonzero(np.isnan(values)).tolist():
        text = column.texts[code]
        word = folded(text)
        if not word:
            continue
        if word in MISSING:
            missing_words.append(text)
        elif word in words:
            values[code] = words[word]
            logical_words.append(text)
        else:
            readings[code] = _NumberReadings(number(word, "."), number(word, ","))
            if readings[code] == (None, None):
                raise NotANumber(code)

    if readings:
        values[list(readings)] = _with_one_decimal_mark(column, readings)
    if missing_words:
        column.note(f"read {listing(_distinct_words(missing_words))} as missing")
    if logical_words and pd.api.types.infer_dtype(column.distinct) != "boolean":
        column.note(f"read {listing(_distinct_words(logical_words))} as logical (1 or 0)")
    return values


def _plain_numbers(texts: np.ndarray, decimal_comma: bool) -> np.ndarray:
    """The quick way: the cells as Python's `float` reads them, or NaN throughout if it can't be trusted."""
    values = np.full(len(texts), np.nan)
    is_gap = pd.Series(texts, dtype=object).isin(["", "NA"]).to_numpy()
    filled = texts[~is_gap] if is_gap.any() else texts
    try:
        numbers = filled.astype(np.float64)
    except ValueError:
        return values
    # float() takes "1_2" for 12; and where commas are decimal, "1.234" may be a thousand and more.
    characters = "".join(filled)
    if "_" in characters or (decimal_comma and "." in characters):
        return values
    values[~is_gap] = numbers
    return values


def _with_one_decimal_mark(column: Column, readings: Mapping[int, _NumberReadings]) -> list[float | None]:
    """The numbers of these cells, by the decimal mark that the whole column allows."""
    comma_is_decimal = _comma_is_decimal(column, readings)
    if any("," in column.texts[code] for code in readings):
        role = "decimal marks" if comma_is_decimal else "thousands separators"
        column.note(f"read commas as {role}")
    if comma_is_decimal:
        return [reading.with_comma for reading in readings.values()]
    return [reading.with_point for reading in readings.values()]


def _comma_is_decimal(column: Column, readings: Mapping[int, _NumberReadings]) -> bool:
    needing_comma = [code for code, reading in readings.items() if reading.with_point is None]
    needing_point = [code for code, reading in readings.items() if reading.with_comma is None]
    if needing_comma and needing_point:
        other = shown(column.texts[needing_point[0]])
        raise column.error_for_code(
            needing_comma[0],
            f"has a decimal comma, but {other} has a decimal point. Use one of them throughout.",
        )
    if needing_point:
        return False
    if needing_comma:
        if not column.decimal_comma:
            _refuse_lone_points(column, readings)
        return True
    _refuse_ambiguous_marks(column, readings)
    return any("," in column.texts[code] for code in readings)


def _refuse_lone_points(column: Column, readings: Mapping[int, _NumberReadings]) -> None:
    """Beside 2,5 a cell 1.234 may be grouped, or typed by someone else. 1.234,5 would settle it."""
    with_points = [code for code in readings if "." in column.texts[code]]
    if with_points and all(readings[code].with_point is not None for code in with_points):
        raise column.error_for_code(
            with_points[0], "has a point, but other cells have a decimal comma. Use one of them throughout."
        )


def _refuse_ambiguous_marks(column: Column, readings: Mapping[int, _NumberReadings]) -> None:
    """If no cell of the column settles it, 1,234 or 1.234 must have the decimal mark of the file."""
    for code, reading in readings.items():
        has_comma = "," in column.texts[code]
        if reading.with_point != reading.with_comma and has_comma != column.decimal_comma:
            raise column.error_for_code(
                code,
                f"could be {reading.with_point:g} or {reading.with_comma:g}. Save the file with decimal "
                "points and no thousands separators.",
            )
