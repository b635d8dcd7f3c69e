"""Cutting `.art` text into statements, and each right-hand side into a syntax tree.

Python's own parser makes the trees. It is given a masked copy of the text, in which every character keeps
its offset: comments are blanked, a statement is on one line, and all is ASCII, because the parser's offsets
count bytes. Names and quoted texts are then read from the original, at the tree's offsets.
"""

import ast
import bisect
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

from artstat.errors import DesignError
from artstat.language.expressions import MAX_DEPTH
from artstat.language.source import Span, error_at
from artstat.language.text import COMBINING_MARKS
from artstat.system.cautions import silencing

MAX_BYTES = 1_000_000
"""A longer text is more likely to be a data file than a design."""
NO_COMMA = "Two texts stand side by side. Put a comma between them, or join them into one."
_TOO_DEEP = f"This is nested over {MAX_DEPTH} deep. Simplify it."

# Both patterns use atomic groups, since possessive repeats match wrongly before Python 3.11.5.
_TOKEN = re.compile(
    rf"""(?P<comment>\#[^\n]*)
      | (?P<text>"(?>(?:[^"\\\n]|\\.)*)"|'(?>(?:[^'\\\n]|\\.)*)')
      | (?P<backticked>`[^`\n]+`)
      | (?P<unclosed>["'`])
      | (?P<word>[\w.{COMBINING_MARKS}]+)
      | (?P<other>.|\n)""",
    re.VERBOSE,
)
# Texts as Python sees them, with their prefixes and triple quotes. A comment is in neither group.
_TEXT_OR_OTHER = re.compile(
    r"""\#[^\n]*
      | (?P<text>[rRuU]?(?P<quote>"{3}|'{3}|["'])(?>(?:(?!(?P=quote))[^\\\n]|\\.)*)(?P=quote))
      | (?P<other>`[^`\n]*`|\w+|\S)""",
    re.VERBOSE,
)
_HEAD = re.compile(r"\s*(?P<name>[A-Za-z_][\w.]*)\s*(?P<sign>~|=(?!=))\s*")
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_OPENER_OF = {")": "(", "]": "[", "}": "{"}


@dataclass(frozen=True)
class Statement:
    """A declaration, `name ~ tree`, or a definition, `name = tree`."""

    name: str
    declares: bool
    span: Span
    """Where the name is written."""
    tree: ast.expr
    offset: int
    """The place in the text from which the tree's columns count."""


def second_of_two_texts(text: str) -> tuple[int, int] | None:
    """Return where a quoted text follows another. Python would join them, and so hide a missing comma."""
    follows_text = False
    for match in _TEXT_OR_OTHER.finditer(text):
        if match["text"]:
            if follows_text:
                return match.span()
            follows_text = True
        elif match["other"]:
            follows_text = False
    return None


class DesignText:
    """The text of a design, with its line breaks made uniform."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_BYTES or len(text.encode(errors="replace")) > MAX_BYTES:
            raise DesignError("This design is over 1 MB. Check that it is a design and not a data file.")
        text = text.removeprefix("\ufeff")  # a byte order mark
        self.text = text.replace("\r\n", "\n").replace("\r", "\n")
        self._lines = self.text.split("\n")
        self._line_starts = [0] + [match.end() for match in re.finditer("\n", self.text)]

    def span(self, start: int, stop: int) -> Span:
        """Return the span between two offsets in the text, on the line of the first."""
        index = bisect.bisect_right(self._line_starts, start) - 1
        line_start = self._line_starts[index]
        return Span(index + 1, self._lines[index], start - line_start, stop - line_start)

    def statements(self) -> Iterator[Statement]:
        masked = self._masked()
        place = second_of_two_texts(self.text)
        if place is not None:
            self._fail(NO_COMMA, *place)
        offset = 0
        for line in masked.split("\n"):
            if line.strip():
                yield self._statement(line, offset)
            offset += len(line) + 1

    def _masked(self) -> str:
        pieces: list[str] = []
        open_brackets: list[int] = []
        for match in _TOKEN.finditer(self.text):
            if match.lastgroup == "other":
                pieces.append(self._masked_character(match.start(), open_brackets))
            else:
                pieces.append(self._masked_token(match))
        if open_brackets:
            self._fail("This bracket is never closed.", open_brackets[-1])
        return "".join(pieces)

    def _masked_token(self, match: re.Match[str]) -> str:
        kind = match.lastgroup
        token = match.group()
        if kind == "unclosed":
            self._fail(f"This {token} is not closed on its line, or quotes nothing.", match.start())
        if kind == "comment":
            return " " * len(token)
        if kind == "text":
            return '"' + "_" * len(token[1:-1]) + '"'
        if kind == "backticked":
            return "_" * len(token)
        return _NOT_ASCII.sub("_", token)

    def _masked_character(self, offset: int, open_brackets: list[int]) -> str:
        """Mask a character that is in no token, and keep the offsets in `open_brackets` up to date."""
        character = self.text[offset]
        if character == "\n" and not open_brackets:
            return character
        if character.isspace():
            return " "
        if character in _OPENER_OF.values():
            open_brackets.append(offset)
            if len(open_brackets) > MAX_DEPTH + 1:  # the declaration's own bracket is no nesting
                self._fail(_TOO_DEEP, offset)
        elif character in _OPENER_OF:
            opener = _OPENER_OF[character]
            if not open_brackets or self.text[open_brackets[-1]] != opener:
                self._fail(f"This {character} matches no open {opener}.", offset)
            open_brackets.pop()
        elif not (character.isascii() and character.isprintable()):
            self._fail(f"The character {character!r} has no meaning here. Retype it plainly.", offset)
        return character

    def _statement(self, line: str, offset: int) -> Statement:
        """Parse a line of the masked text, which starts at `offset`."""
        head = _HEAD.match(line)
        if head is None:
            message = "Expected `name ~ Kind(...)` or `name = expression`. Put an odd name in backticks."
            indent = len(line) - len(line.lstrip())
            self._fail(message, offset + indent, offset + len(line))
        name_start = offset + head.start("name")
        name_stop = offset + head.end("name")
        body_start = offset + head.end()
        return Statement(
            name=self.text[name_start:name_stop].replace("`", ""),
            declares=head["sign"] == "~",
            span=self.span(name_start, name_stop),
            tree=self._syntax_tree(line[head.end() :], body_start),
            offset=body_start,
        )

    def _syntax_tree(self, code: str, offset: int) -> ast.expr:
        try:
            with silencing():
                return ast.parse(code.rstrip(), mode="eval").body
        except SyntaxError as error:
            column = max((error.offset or 1) - 1, 0)  # Python counts from 1
            self._fail(f"This can't be read: {error.msg}.", offset + column)
        except (RecursionError, MemoryError):
            self._fail(_TOO_DEEP, offset)

    def _fail(self, message: str, start: int, stop: int | None = None) -> NoReturn:
        if stop is None:
            stop = start + 1
        raise error_at(message, self.span(start, stop))
