"""How people spell missing values, logicals and numbers, one cell at a time."""

import datetime
import re
import string
import unicodedata

_STATA_MISSING_CODES = {f".{letter}" for letter in string.ascii_lowercase}
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "<na>", "nat", "null", "none", "missing"}
    | {"#n/a", "#na", "#null!", "\\n", ".", "-", "--", "–", "—", "?"}
    | _STATA_MISSING_CODES
)
"""The folded cells that mean "missing" among numbers."""

MISSING_TO_PANDAS = frozenset(
    {"NA", "N/A", "n/a", "NaN", "nan", "-NaN", "-nan", "<NA>", "NULL", "null", "None", "#N/A", "#NA"}
)
"""What `pandas.read_csv` turns into NaN unless it is told not to."""

TRUE_FALSE = {"true": 1.0, "false": 0.0}
LOGICAL = {
    **TRUE_FALSE,
    **dict.fromkeys(["yes", "t", "y", "success"], 1.0),
    **dict.fromkeys(["no", "f", "n", "failure"], 0.0),
}
"""The folded cells that stand for 1 and 0 where a number is needed."""

FORMULA_START = re.compile(r"['\s]*[=+\-@＝＋－＠]|'*[\t\r]")
"""A spreadsheet runs a cell that starts like this, unless an apostrophe comes first. Cells that already have
the apostrophe match too, so that escaping can be undone exactly."""

_FULL_WIDTH_OFFSET = ord("Ａ") - ord("A")
_FROM_FULL_WIDTH = {code + _FULL_WIDTH_OFFSET: code for code in range(ord("!"), ord("~") + 1)}
_INVISIBLE_MARKS = "\ufeff\u200b\u200e\u200f"
_TO_PLAIN = _FROM_FULL_WIDTH | str.maketrans("‘’“”", "''\"\"", _INVISIBLE_MARKS)

_LONGEST_SHOWN = 60  # characters of a cell in a message


def _number_pattern(decimal_mark: str, thousands_mark: str) -> re.Pattern[str]:
    """The spellings of a number. Spaces and apostrophes may separate thousands under either mark."""
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands_mark} ']\d{{3}})+"
    with_whole_part = rf"(?:\d+|{grouped})(?:[{decimal_mark}]\d*)?"
    only_fraction = rf"[{decimal_mark}]\d+"
    exponent = r"e[+-]?\d+"
    return re.compile(rf"[+-]?(?:{with_whole_part}|{only_fraction})(?:{exponent})?", re.ASCII)


# Both are by decimal mark.
_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_INFINITY = re.compile(r"[+-]?inf(inity)?")


def as_text(cell: object) -> str:
    """A cell of any type, as a text file would hold it."""
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return str(cell)


def shown(cell: object) -> str:
    """A cell for a message, cut short when it is long."""
    text = as_text(cell)
    if len(text) > _LONGEST_SHOWN:
        text = text[: _LONGEST_SHOWN - len("...")] + "..."
    return repr(text) if isinstance(cell, str | bytes) else text


def folded(text: str) -> str:
    """The text without the differences that a reader wouldn't count: case, spacing and typography."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_TO_PLAIN))
    return " ".join(text.split()).casefold()


def number(word: str, decimal_mark: str) -> float | None:
    """The number that a folded cell spells with this decimal mark, if any."""
    word = word.replace("−", "-")
    if _NUMBER[decimal_mark].fullmatch(word):
        return float(word.translate(_TO_PYTHON[decimal_mark]))
    if _INFINITY.fullmatch(word):
        return float(word)
    return None


def is_number(word: str) -> bool:
    """Whether a folded cell is a number with either decimal mark."""
    return number(word, ".") is not None or number(word, ",") is not None


def needs_decimal_comma(cell: str) -> bool:
    """Whether the cell is a number only where commas are decimal, as 0,5 and 1.234.567 are."""
    if "," not in cell and cell.count(".") != 2:  # three points may be a network address
        return False
    word = folded(cell)
    return number(word, ".") is None and number(word, ",") is not None


def depends_on_decimal_mark(cell: str) -> bool:
    """Whether the cell is one number with a decimal point and another with a decimal comma, as 1.234 is."""
    word = folded(cell)
    with_point = number(word, ".")
    with_comma = number(word, ",")
    return with_point is not None and with_comma is not None and with_point != with_comma
