"""Parsing a patsy formula whose columns may have dotted, backticked or clashing names."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass

import patsy

from artstat.errors import ArtError

_TEXT = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_TOKEN = re.compile(
    rf"""(?<![\w.])Q\(\s*(?P<q>{_TEXT})\s*\) | {_TEXT} | `(?P<backticked>[^`]+)`
       | (?<![\w.])(?P<dotted>[^\W\d]\w*(?:\.\w+)*)(?P<follower>\s*(?:\(|=(?!=)))?""",
    re.VERBOSE,
)
_ALIAS = re.compile(r"_column\d+_")


@dataclass(frozen=True)
class Formula:
    """A parsed formula. In the code of its factors every column goes by a plain alias."""

    text: str
    response: str
    terms: tuple[tuple[str, ...], ...]
    aliases: dict[str, str]

    @property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    def columns(self, *codes: str) -> list[str]:
        """The columns that these factors read."""
        found = (self.aliases.get(alias) for code in codes for alias in _ALIAS.findall(code))
        return list(dict.fromkeys(filter(None, found)))

    def readable(self, code: str) -> str:
        return _ALIAS.sub(lambda match: self.aliases.get(match.group(), match.group()), code)


def parse_formula(
    text: str, is_column: Callable[[str], bool], error: type[ArtError], known_as: Callable[[str], str] = str
) -> Formula:
    """`is_column` decides about bare names; a name in backticks or Q() is always a column.

    `known_as` gives one name to all spellings of a column.
    """
    if not isinstance(text, str):
        raise error(f'The formula must be text, such as "y ~ arm"; got {text!r}.')
    alias_of: dict[str, str] = {}

    def alias(column: str) -> str:
        return alias_of.setdefault(known_as(column), f"_column{len(alias_of)}_")

    def rewrite(match: re.Match[str]) -> str:
        if match["q"] or match["backticked"]:
            return alias(match["backticked"] or ast.literal_eval(match["q"]))
        parts = match["dotted"].split(".") if match["dotted"] else []
        # The last part of `x.mean(` is a method, and `C(` is a function even beside a column C.
        for length in range(len(parts) - bool(match["follower"]), 0, -1):
            if is_column(name := ".".join(parts[:length])):
                return alias(name) + match.group()[len(name) :]
        return match.group()

    try:
        description = patsy.ModelDesc.from_formula(_TOKEN.sub(rewrite, text))
        responses = [factor.code for term in description.lhs_termlist for factor in term.factors]
        terms = tuple(tuple(factor.code for factor in term.factors) for term in description.rhs_termlist)
        for code in (*responses, *(factor for term in terms for factor in term)):
            ast.parse(code, mode="eval")
    except Exception as problem:  # patsy lets its tokenizer's own errors through
        cause = getattr(problem, "message", None) or getattr(problem, "msg", problem)
        raise error(f"The formula {text!r} can't be read: {cause}.") from None
    if len(responses) != 1:
        raise error(f'The formula {text!r} needs exactly one outcome on the left of ~, as in "y ~ arm".')
    return Formula(text, responses[0], terms, {alias: column for column, alias in alias_of.items()})
