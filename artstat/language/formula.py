"""Parsing a patsy formula whose columns may have dotted, backticked or clashing names."""

import ast
import itertools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import patsy
import patsy.parse_formula

from artstat.errors import ArtError
from artstat.language.advice import as_name
from artstat.system.cautions import warn

QUOTED = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_TOKEN = re.compile(
    rf"""(?<![\w.])Q\(\s*(?P<q>{QUOTED})\s*\) | {QUOTED} | `(?P<backticked>[^`]+)`
       | (?<![\w.])(?P<attributes>all_attributes\(\s*\))
       | (?<![\w.])(?P<dotted>[^\W\d]\w*(?:\.\w+)*)(?P<follower>\s*(?:\(|=(?!=)))?""",
    re.VERBOSE,
)
_ALIAS = re.compile(r"_column\d+_")
_ALIAS_OR_TEXT = re.compile(rf"{QUOTED}|{_ALIAS.pattern}")
_POWER_OF_A_NUMBER = re.compile(rf"{QUOTED} | (?P<caret>\^)(?=\s*-?\s*[\d.])", re.VERBOSE)
_R_NAMES = {"as.factor": "factor", "as.Date": "as_date", "is.na": "pd.isna"}
_BRACKETS = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}
_MOST_TERMS = 10_000
"""More than any fit can have, and few enough for patsy to list in a fraction of a second."""


@dataclass(frozen=True)
class Formula:
    """A parsed formula. In the code of its factors every column goes by a plain alias."""

    text: str
    response: str
    terms: tuple[tuple[str, ...], ...]
    aliases: dict[str, str]
    sees_caller: bool = True
    """Whether it may use the functions and constants of the program that called artstat."""

    @property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    def columns(self, *codes: str) -> list[str]:
        """The columns that these factors read."""
        found = (self.aliases.get(alias) for code in codes for alias in _ALIAS_OR_TEXT.findall(code))
        return list(dict.fromkeys(filter(None, found)))

    @property
    def sources(self) -> list[str]:
        """Its columns, and those that they may come from: R names a column that it computed by its code."""
        names = self.aliases.values()
        return [*names, *(word for name in names if "(" in name for word in words_in(name))]

    def readable(self, code: str) -> str:
        """For people to read. Names go in as they are, so it must never be run, or given as code to type."""
        return _ALIAS.sub(lambda match: self.aliases.get(match.group(), match.group()), code)


def left_side(text: str) -> str:
    """As it was written. A ~ in a quoted name doesn't end it."""
    return re.split(rf"""^((?:{QUOTED}|`[^`]*`|[^~])*+)""", text)[1].strip()


def words_in(text: object) -> list[str]:
    """The names in a formula that may be columns, before any data is at hand."""
    matches = _TOKEN.finditer(text) if isinstance(text, str) else ()
    names = (m["backticked"] or (m["q"] or "")[1:-1] or (not m["follower"] and m["dotted"]) for m in matches)
    return [name for name in names if name]


def parse_formula(
    text: str,
    is_column: Callable[[str], bool],
    error: type[ArtError],
    known_as: Callable[[str], str] = str,
    *,
    computes_left: bool = False,
    attributes: Sequence[str] = (),
) -> Formula:
    """`is_column` decides about bare names; a name in backticks or Q() is always a column.

    `known_as` gives one name to all spellings of a column. With `computes_left`, operators on the left of ~
    are arithmetic, as in R. A design's formulas can't have that, since stored ones must keep their meaning.
    `attributes` are the columns that all_attributes() stands for.

    No name ever becomes code: each is replaced by its alias in the same pass that finds it.
    """
    if not isinstance(text, str):
        raise error(f'The formula must be text, such as "y ~ arm"; got {text!r}.')
    alias_of: dict[str, str] = {}

    def alias(column: str) -> str:
        return alias_of.setdefault(known_as(column), f"_column{len(alias_of)}_")

    def rewrite(match: re.Match[str]) -> str:
        if match["q"] or match["backticked"]:
            return alias(match["backticked"] or ast.literal_eval(match["q"]))
        if match["attributes"]:
            if not attributes:
                raise ValueError(
                    "all_attributes() needs Paired variables, and the design has none that varies"
                )
            return f"({' + '.join(map(alias, attributes))})"
        if match["follower"] and match["dotted"] in _R_NAMES:
            return _R_NAMES[match["dotted"]] + match["follower"]
        parts = match["dotted"].split(".") if match["dotted"] else []
        # The last part of `x.mean(` is a method, and `C(` is a function even beside a column C.
        for length in range(len(parts) - bool(match["follower"]), 0, -1):
            if is_column(name := ".".join(parts[:length])):
                return alias(name) + match.group()[len(name) :]
        return match.group()

    try:
        plain = _POWER_OF_A_NUMBER.sub(lambda m: "**" if m["caret"] else m[0], _TOKEN.sub(rewrite, text))
        left, right = _sides(plain)
        if _is_arithmetic(left) and computes_left:
            left = f"I({left.strip()})"
        tree = patsy.parse_formula.parse_formula(left + right)
        if _most_terms(tree) > _MOST_TERMS:
            raise ValueError(f"it expands to over {_MOST_TERMS:,} terms. Use fewer interactions")
        description = patsy.ModelDesc.from_formula(tree)
        responses = [_as_in_r(factor.code) for term in description.lhs_termlist for factor in term.factors]
        terms = tuple(tuple(_as_in_r(f.code) for f in term.factors) for term in description.rhs_termlist)
    except Exception as problem:  # patsy lets its tokenizer's own errors through
        cause = getattr(problem, "message", None) or getattr(problem, "msg", problem)
        hint = " For a group, add a term such as + C(site)." * ("||" in text)
        raise error(f"The formula {text!r:.1000} can't be read: {cause}.{hint}") from None
    if len(responses) != 1:
        raise error(
            f'The formula {text!r} needs exactly one outcome on the left of ~, as in "y ~ arm".'
            + " For a sum, write I(a + b)." * (len(responses) > 1)
        )
    formula = Formula(text, responses[0], terms, {alias: column for column, alias in alias_of.items()})
    if _is_arithmetic(left):
        response = formula.readable(formula.response)
        warn(f"The outcome of {text!r} is just {response}. For arithmetic on the left, wrap it in I().")
    if lone := re.search(rf"({_ALIAS.pattern})\s*\*\*", _outside_brackets(right)):
        name = as_name(formula.aliases.get(lone[1], lone[1]))
        warn(f"In {text!r}, the power of {name} is just {name}. For its square, write I({name} ** 2).")
    return formula


def _most_terms(node: Any) -> int:
    """A bound on the terms that this part of patsy's parse tree expands to. Each * can double them."""
    counts = [min(_most_terms(part), _MOST_TERMS + 1) for part in node.args]
    match node.type, counts:
        case _, []:
            return 1
        case ":", [left, right]:
            return left * right
        case "*", [left, right]:
            return left + right + left * right
        case "**", [left, _] if node.args[1].type == "NUMBER" and node.args[1].token.extra.isdecimal():
            order = min(int(node.args[1].token.extra), left, _MOST_TERMS.bit_length())
            return sum(math.comb(left, size) for size in range(1, order + 1))
    return sum(counts)


def _outside_brackets(code: str) -> str:
    """The code with all that is in brackets or quotes blanked out, and nothing moved."""
    unquoted = re.sub(QUOTED, lambda match: " " * len(match[0]), code)
    depths = itertools.accumulate(_BRACKETS.get(character, 0) for character in unquoted)
    return "".join(" " if depth else character for character, depth in zip(unquoted, depths, strict=True))


def _sides(code: str) -> tuple[str, str]:
    """The left side, and the rest from ~ on."""
    tilde = max(_outside_brackets(code).find("~"), 0)
    return code[:tilde], code[tilde:]


def _is_arithmetic(left: str) -> bool:
    """A plain sum of names isn't, since patsy's users mean several outcomes by it."""
    try:
        tree = ast.parse(left.strip(), mode="eval").body
    except SyntaxError:
        return False
    listed = all(isinstance(node, ast.BinOp | ast.Add | ast.Name | ast.Load) for node in ast.walk(tree))
    return isinstance(tree, ast.BinOp | ast.UnaryOp | ast.Compare) and not listed


def _as_in_r(code: str) -> str:
    """Python binds `^` more loosely than R does, and `&` and `|` more tightly."""
    spelt = code.encode()  # the tree counts bytes

    def gap(left: ast.expr, right: ast.expr) -> slice:
        return slice(left.end_col_offset, right.col_offset)

    powers = []
    for node in ast.walk(ast.parse(code, mode="eval")):
        match node:
            case ast.BinOp(left, ast.BitXor(), right) if not (_may_be_true(left) and _may_be_true(right)):
                powers.append(spelt.index(b"^", gap(left, right).start))
            case ast.Compare(left, _, [right, *_]):
                between = spelt[gap(left, right)]
                if any(
                    isinstance(getattr(side, "op", None), ast.BitAnd | ast.BitOr) and bracket not in between
                    for side, bracket in ((left, b")"), (right, b"("))
                ):
                    raise ValueError("put each comparison in brackets, as in (a > 0) & (b == 1)")
    for place in sorted(powers, reverse=True):
        spelt = spelt[:place] + b"**" + spelt[place + 1 :]
    return spelt.decode()


def _may_be_true(node: ast.expr) -> bool:
    """Whether it may hold true/false values, between which `^` is "one but not both"."""
    if isinstance(node, ast.BinOp | ast.UnaryOp):
        return isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor | ast.Invert)
    return not isinstance(node, ast.Constant) or isinstance(node.value, bool)
