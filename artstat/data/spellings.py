"""How people spell missing values, logicals and numbers, one cell at a time."""

import datetime
import re
import string
import unicodedata

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "<na>", "nat", "null", "none", "missing"}
    | {"#n/a", "#na", "#null!", "\\n", ".", "-", "--", "–", "—", "?"}
    | {f".{letter}" for letter in string.ascii_lowercase}  # Stata's extended codes
)
# What pandas.read_csv turns into NaN unless it is told not to.
MISSING_TO_PANDAS = frozenset(
    {"NA", "N/A", "n/a", "NaN", "nan", "-NaN", "-nan", "<NA>", "NULL", "null", "None", "#N/A", "#NA"}
)
TRUE_FALSE = {"true": 1.0, "false": 0.0}
LOGICAL = TRUE_FALSE | {"yes": 1.0, "no": 0.0, "t": 1.0, "f": 0.0, "y": 1.0, "n": 0.0}
LOGICAL |= {"success": 1.0, "failure": 0.0}

# A spreadsheet runs a cell that starts like this, unless an apostrophe comes first.
# Cells that already have the apostrophe match too, so that escaping can be undone exactly.
FORMULA_START = re.compile(r"['\s]*[=+\-@＝＋－＠]|'*[\t\r]")

# Full-width characters, typographic quotes, and invisible marks.
_TO_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "‘’“”", "''\"\"", "\ufeff\u200b\u200e\u200f"
)
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:e[+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in [(".", ","), (",", ".")]
}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_INFINITY = re.compile(r"[+-]?inf(inity)?")


def as_text(cell: object) -> str:
    """A cell of any type, as a text file would hold it."""
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return str(cell)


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
    return float(word) if _INFINITY.fullmatch(word) else None


def needs_decimal_comma(cell: str) -> bool:
    """Whether the cell is a number only where commas are decimal, as 0,5 and 1.234.567 are."""
    if "," not in cell and cell.count(".") != 2:  # three points may be a network address
        return False
    word = folded(cell)
    return number(word, ".") is None and number(word, ",") is not None


def depends_on_decimal_mark(cell: str) -> bool:
    point, comma = (number(folded(cell), mark) for mark in ".,")
    return None not in (point, comma) and point != comma


def shown(cell: object) -> str:
    """A cell for a message, cut short when it is long."""
    text = as_text(cell)
    text = text if len(text) <= 60 else text[:57] + "..."
    return repr(text) if isinstance(cell, str | bytes) else text
