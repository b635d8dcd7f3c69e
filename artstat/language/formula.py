"""Parsing a patsy formula whose columns may have dotted, backticked or clashing names.

Each column is replaced by a plain alias, such as `_column0_`, in the same pass that finds it. So no name
ever becomes code. R's spellings are then put into Python's, and patsy expands the terms.
"""

import ast
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import patsy
import patsy.parse_formula

from artstat.errors import ArtError
from artstat.language.advice import as_name
from artstat.language.slips import report_slip
from artstat.language.text import COMBINING_MARKS

QUOTED = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
"""The pattern of a text in quotes. Other patterns match it too, so as not to look inside it."""

_IN_NAME = rf"[\w{COMBINING_MARKS}]"
# `follower` shows that a name is called, or is a keyword argument.
_TOKEN = re.compile(
    rf"""(?<![\w.])Q\(\s*(?P<in_q>{QUOTED})\s*\)
       | {QUOTED}
       | `(?P<backticked>[^`]+)`
       | (?<![\w.])(?P<attributes>all_attributes\(\s*\))
       | (?<![\w.])(?P<dotted>[^\W\d]{_IN_NAME}*(?:\.{_IN_NAME}+)*)(?P<follower>\s*(?:\(|=(?!=)))?""",
    re.VERBOSE,
)
_ALIAS = re.compile(r"_column\d+_")
_ALIAS_OR_TEXT = re.compile(rf"{QUOTED}|{_ALIAS.pattern}")
_POWER_OF_AN_ALIAS = re.compile(rf"(?P<alias>{_ALIAS.pattern})\s*\*\*")
_CARET_BEFORE_A_NUMBER = re.compile(rf"{QUOTED} | (?P<caret>\^)(?=\s*-?\s*[\d.])", re.VERBOSE)
_BEFORE_TILDE = re.compile(rf"(?>(?:{QUOTED}|`[^`]*`|[^~])*)")
_R_FUNCTIONS = {"as.factor": "factor", "as.Date": "as_date", "is.na": "pd.isna"}
_MOST_TERMS = 10_000
"""More than any fit can have, and few enough for patsy to list in a fraction of a second."""


@dataclass(frozen=True)
class Formula:
    """A parsed formula. In the code of its response and factors, every column goes by a plain alias."""

    text: str
    """For people to read. If the formula was translated from R, it is the R code."""
    response: str
    terms: tuple[tuple[str, ...], ...]
    """The code of each term's factors. The intercept has none."""
    aliases: dict[str, str]
    """The column that each alias stands for."""
    sees_caller: bool = True
    """Whether it may use the functions and constants of the program that called artstat."""

    @property
    def factors(self) -> list[str]:
        """The code of each distinct factor on the right side."""
        factors: list[str] = []
        for term in self.terms:
            factors.extend(term)
        return list(dict.fromkeys(factors))

    def columns(self, *codes: str) -> list[str]:
        """Return the columns that these factors read, each once."""
        columns = []
        for code in codes:
            for token in _ALIAS_OR_TEXT.findall(code):
                column = self.aliases.get(token)
                if column:
                    columns.append(column)
        return list(dict.fromkeys(columns))

    @property
    def sources(self) -> list[str]:
        """Its columns, and those that they may come from: R names a column that it computed by its code."""
        sources = list(self.aliases.values())
        for column in self.aliases.values():
            if "(" in column:
                sources.extend(words_in(column))
        return sources

    def readable(self, code: str) -> str:
        """Return the code with the columns' own names, for people to read.

        The names go in as they are, so it must never be run, or given as code to type.
        """
        return _ALIAS.sub(lambda match: self.aliases.get(match[0], match[0]), code)

    def in_advice(self, code: str) -> str:
        """Return the code with each column as a formula names it, so that it is safe to type."""
        return _ALIAS.sub(lambda match: as_name(self.aliases.get(match[0], match[0])), code)


class Translated(str):
    """The text of a formula or a condition that was translated from R. Only this text is ever parsed."""

    written: str
    """The R code that the user wrote, for results and messages to quote."""


def left_side(text: str) -> str:
    """Return the formula's left side as it was written. A ~ in a quoted name doesn't end it."""
    match = _BEFORE_TILDE.match(text)
    assert match is not None  # the pattern matches an empty text too
    return match[0].strip()


def words_in(text: object) -> list[str]:
    """Return the names in a formula that may be columns, before any data is at hand."""
    if not isinstance(text, str):
        return []
    words = []
    for match in _TOKEN.finditer(text):
        if match["in_q"]:
            words.append(match["in_q"][1:-1])
        elif not match["follower"]:
            words.append(match["backticked"] or match["dotted"])
    return [word for word in words if word]


def parse_formula(
    text: str,
    is_column: Callable[[str], bool],
    error: type[ArtError],
    known_as: Callable[[str], str] = str,
    *,
    computes_left: bool = False,
    attributes: Sequence[str] = (),
) -> Formula:
    """Parse a formula with one outcome, or raise `error`.

    `is_column` decides about bare names; a name in backticks or Q() is always a column. `known_as` gives one
    name to all spellings of a column. With `computes_left`, operators on the left of ~ are arithmetic, as in
    R. A design's formulas can't have that, since stored ones must keep their meaning. `attributes` are the
    columns that all_attributes() stands for.
    """
    if not isinstance(text, str):
        raise error(f'The formula must be text, such as "y ~ arm"; got {text!r}.')
    aliaser = _Aliaser(is_column, known_as, attributes)
    try:
        code = _TOKEN.sub(aliaser.replacement, text)
        code = _CARET_BEFORE_A_NUMBER.sub(_caret_as_power, code)
        left, right = _split_at_tilde(code)
        if _is_arithmetic(left) and computes_left:
            left = f"I({left.strip()})"
        responses, terms = _expanded(left + right)
    except Exception as problem:  # patsy lets its tokenizer's own errors through
        raise error(_why_unreadable(text, problem)) from None

    if len(responses) != 1:
        message = f'The formula {text!r} needs exactly one outcome on the left of ~, as in "y ~ arm".'
        if len(responses) > 1:
            message += " For a sum, write I(a + b)."
        raise error(message)
    aliases = {alias: column for column, alias in aliaser.alias_of.items()}
    formula = Formula(text, responses[0], terms, aliases)
    _report_ignored_arithmetic(formula, left, right, error)
    return formula


class _Aliaser:
    """Replaces the columns in one formula by aliases, and remembers which is which."""

    def __init__(
        self, is_column: Callable[[str], bool], known_as: Callable[[str], str], attributes: Sequence[str]
    ) -> None:
        self.alias_of: dict[str, str] = {}
        self._is_column = is_column
        self._known_as = known_as
        self._attributes = attributes

    def replacement(self, match: re.Match[str]) -> str:
        """Return the code that takes the place of a match of `_TOKEN`."""
        if match["backticked"]:
            return self._alias(match["backticked"])
        if match["in_q"]:
            return self._alias(ast.literal_eval(match["in_q"]))
        if match["attributes"]:
            return self._sum_of_attributes()
        if match["dotted"]:
            return self._bare_name(match["dotted"], match["follower"] or "")
        return match[0]

    def _alias(self, column: str) -> str:
        next_alias = f"_column{len(self.alias_of)}_"
        return self.alias_of.setdefault(self._known_as(column), next_alias)

    def _sum_of_attributes(self) -> str:
        if not self._attributes:
            raise ValueError("all_attributes() needs Paired variables, and the design has none that varies")
        aliases = [self._alias(column) for column in self._attributes]
        return f"({' + '.join(aliases)})"

    def _bare_name(self, dotted: str, follower: str) -> str:
        """Replace the longest start of a dotted name that is a column."""
        if follower and dotted in _R_FUNCTIONS:
            return _R_FUNCTIONS[dotted] + follower
        parts = dotted.split(".")
        if follower:
            # The last part of `x.mean(` is a method, and `C(` is a function even beside a column C.
            parts.pop()
        while parts:
            name = ".".join(parts)
            if self._is_column(name):
                return self._alias(name) + dotted.removeprefix(name) + follower
            parts.pop()
        return dotted + follower


def _why_unreadable(text: str, problem: Exception) -> str:
    # patsy's errors have a `message`, and Python's syntax errors a `msg`.
    cause = getattr(problem, "message", None) or getattr(problem, "msg", problem)
    message = f"The formula {text!r:.1000} can't be read: {cause}."
    if "||" in text:
        message += " For a group, add a term such as + C(site)."
    return message


def _report_ignored_arithmetic(formula: Formula, left: str, right: str, error: type[ArtError]) -> None:
    """Report an operator that looks like arithmetic, but that patsy takes as one on terms."""
    text = formula.text
    if _is_arithmetic(left):
        response = formula.readable(formula.response)
        message = f"The outcome of {text!r} is just {response}. For arithmetic on the left, wrap it in I()."
        report_slip(message, error)
    power = _POWER_OF_AN_ALIAS.search(_outside_brackets(right))
    if power is not None:
        alias = power["alias"]
        name = as_name(formula.aliases.get(alias, alias))
        message = f"In {text!r}, the power of {name} is just {name}. For its square, write I({name} ** 2)."
        report_slip(message, error)


# The two sides, and their terms


def _split_at_tilde(code: str) -> tuple[str, str]:
    """Return the left side, and the rest from ~ on. Without a ~, the left side is empty."""
    tilde = _outside_brackets(code).find("~")
    if tilde < 0:
        return "", code
    return code[:tilde], code[tilde:]


def _outside_brackets(code: str) -> str:
    """Return the code with all that is in brackets or quotes blanked out, and nothing moved."""
    unquoted = re.sub(QUOTED, lambda match: " " * len(match[0]), code)
    characters = []
    depth = 0
    for character in unquoted:
        if character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1
        characters.append(character if depth == 0 else " ")
    return "".join(characters)


def _is_arithmetic(left: str) -> bool:
    """Return whether the left side computes. A plain sum of names doesn't: in patsy it lists outcomes."""
    try:
        tree = ast.parse(left.strip(), mode="eval").body
    except SyntaxError:
        return False
    if not isinstance(tree, ast.BinOp | ast.UnaryOp | ast.Compare):
        return False
    parts_of_a_sum = (ast.BinOp, ast.Add, ast.Name, ast.Load)
    return not all(isinstance(node, parts_of_a_sum) for node in ast.walk(tree))


def _expanded(code: str) -> tuple[list[str], tuple[tuple[str, ...], ...]]:
    """Return the code of the factors on the left of ~, and of those in each term on the right."""
    tree = patsy.parse_formula.parse_formula(code)
    if _most_terms(tree) > _MOST_TERMS:
        raise ValueError(f"it expands to over {_MOST_TERMS:,} terms. Use fewer interactions")
    description = patsy.ModelDesc.from_formula(tree)
    responses: list[str] = []
    for term in description.lhs_termlist:
        responses.extend(_factor_codes(term))
    terms = tuple(_factor_codes(term) for term in description.rhs_termlist)
    return responses, terms


def _factor_codes(term: patsy.Term) -> tuple[str, ...]:
    return tuple(_with_r_operators(factor.code) for factor in term.factors)


def _most_terms(node: Any) -> int:
    """Return a bound on the terms that this part of patsy's parse tree expands to. Each * can double them."""
    if not node.args:
        return 1
    counts = [min(_most_terms(part), _MOST_TERMS + 1) for part in node.args]
    if node.type == ":":
        return math.prod(counts)
    if node.type == "*":  # a * b is a + b + a:b
        return sum(counts) + math.prod(counts)
    if node.type == "**" and _is_whole_number(node.args[1]):
        base_terms = counts[0]
        # An order of k already gives at least 2**k - 1 terms, so a higher one need not be counted.
        order = min(int(node.args[1].token.extra), base_terms, _MOST_TERMS.bit_length())
        return sum(math.comb(base_terms, size) for size in range(1, order + 1))
    return sum(counts)


def _is_whole_number(node: Any) -> bool:
    return node.type == "NUMBER" and node.token.extra.isdecimal()


# R's operators


def _caret_as_power(match: re.Match[str]) -> str:
    return "**" if match["caret"] else match[0]


def _with_r_operators(code: str) -> str:
    """Return a factor's code with R's `^` as a power, and refuse what Python and R would group differently.

    Python binds `^` more loosely than R does, and `&` and `|` more tightly.
    """
    encoded = code.encode()  # the tree's offsets count bytes
    carets = []
    for node in ast.walk(ast.parse(code, mode="eval")):
        if isinstance(node, ast.BinOp) and _is_r_power(node):
            carets.append(encoded.index(b"^", node.left.end_col_offset))
        elif isinstance(node, ast.Compare):
            _require_bracketed_logic(node, encoded)
    for offset in sorted(carets, reverse=True):
        encoded = encoded[:offset] + b"**" + encoded[offset + 1 :]
    return encoded.decode()


def _is_r_power(node: ast.BinOp) -> bool:
    """Return whether the node is a `^` that means a power. Between truth values it is "one but not both"."""
    if not isinstance(node.op, ast.BitXor):
        return False
    return not (_may_be_truth_value(node.left) and _may_be_truth_value(node.right))


def _may_be_truth_value(node: ast.expr) -> bool:
    if isinstance(node, ast.BinOp | ast.UnaryOp):
        return isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor | ast.Invert)
    if isinstance(node, ast.Constant):
        return isinstance(node.value, bool)
    return True


def _require_bracketed_logic(comparison: ast.Compare, encoded: bytes) -> None:
    """Refuse `a > 0 & b`, which is `a > (0 & b)` in Python and `(a > 0) & b` in R."""
    left = comparison.left
    right = comparison.comparators[0]
    between = encoded[left.end_col_offset : right.col_offset]
    left_is_ambiguous = _is_and_or(left) and b")" not in between
    right_is_ambiguous = _is_and_or(right) and b"(" not in between
    if left_is_ambiguous or right_is_ambiguous:
        raise ValueError("put each comparison in brackets, as in (a > 0) & (b == 1)")


def _is_and_or(node: ast.expr) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)
