"""Cutting `.art` text into statements, and each right-hand side into a syntax tree."""

import ast
import bisect
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

from artstat.errors import DesignError
from artstat.language.expressions import MAX_DEPTH
from artstat.language.source import Span, pointing
from artstat.system.cautions import silencing

MAX_BYTES = 1_000_000

# Atomic groups, since possessive repeats match wrongly before Python 3.11.5.
_TOKEN = re.compile(
    r"""(?P<comment>\#[^\n]*)
      | (?P<text>"(?>(?:[^"\\\n]|\\.)*)"|'(?>(?:[^'\\\n]|\\.)*)')
      | (?P<quoted>`[^`\n]+`)
      | (?P<unclosed>["'`])
      | (?P<word>[\w.]+)
      | (?P<other>.|\n)""",
    re.VERBOSE,
)
_PIECE = re.compile(
    r"""\#[^\n]*
      | (?P<text>[rRuU]?(?P<quote>"{3}|'{3}|["'])(?>(?:(?!(?P=quote))[^\\\n]|\\.)*)(?P=quote))
      | (?P<other>`[^`\n]*`|\w+|\S)""",
    re.VERBOSE,
)
NO_COMMA = "Two texts stand side by side. Put a comma between them, or join them into one."
_HEAD = re.compile(r"\s*([A-Za-z_][\w.]*)\s*(~|=(?!=))\s*")
_CLOSERS = {")": "(", "]": "[", "}": "{"}


@dataclass(frozen=True)
class Statement:
    name: str
    declares: bool
    span: Span
    tree: ast.expr
    offset: int


def second_of_two_texts(text: str) -> tuple[int, int] | None:
    """Where a text follows another. Python would join them, and so hide a missing comma."""
    pieces = (piece for piece in _PIECE.finditer(text) if piece["text"] or piece["other"])
    return next((b.span() for a, b in itertools.pairwise(pieces) if a["text"] and b["text"]), None)


class Source:
    """Design text. Python's parser sees a masked copy, all ASCII and with every offset unchanged."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_BYTES or len(text.encode(errors="replace")) > MAX_BYTES:
            raise DesignError("This design is over 1 MB. Check that it is a design and not a data file.")
        self.text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
        self._lines = self.text.split("\n")
        self._line_starts = [0, *(match.end() for match in re.finditer("\n", self.text))]

    def span(self, start: int, stop: int) -> Span:
        line = bisect.bisect_right(self._line_starts, start) - 1
        origin = self._line_starts[line]
        return Span(line + 1, self._lines[line], start - origin, stop - origin)

    def statements(self) -> Iterator[Statement]:
        offset, masked = 0, self._masked()
        if place := second_of_two_texts(self.text):
            self._fail(NO_COMMA, *place)
        for line in masked.split("\n"):
            if line.strip():
                yield self._statement(line, offset)
            offset += len(line) + 1

    def _fail(self, message: str, start: int, stop: int | None = None) -> NoReturn:
        raise DesignError(pointing(message, self.span(start, stop or start + 1)))

    def _masked(self) -> str:
        """The text with one statement per line: a line break inside brackets becomes a space."""
        pieces: list[str] = []
        opened: list[int] = []
        for match in _TOKEN.finditer(self.text):
            kind, token, start = match.lastgroup, match.group(), match.start()
            if kind == "unclosed":
                self._fail(f"This {token} is not closed on its line, or quotes nothing.", start)
            elif kind == "comment" or (token.isspace() and (opened or token != "\n")):
                token = " " * len(token)
            elif kind == "text":
                token = f'"{"_" * (len(token) - 2)}"'
            elif kind == "quoted":
                token = "_" * len(token)
            elif kind == "word":
                token = re.sub(r"[^\x00-\x7f]", "_", token)
            elif token in "([{":
                opened.append(start)
                if len(opened) > MAX_DEPTH + 1:
                    self._fail(f"This is nested over {MAX_DEPTH} deep. Simplify it.", start)
            elif token in _CLOSERS:
                if not opened or self.text[opened.pop()] != _CLOSERS[token]:
                    self._fail(f"This {token} matches no open {_CLOSERS[token]}.", start)
            elif token != "\n" and not (token.isascii() and token.isprintable()):
                self._fail(f"The character {token!r} has no meaning here. Retype it plainly.", start)
            pieces.append(token)
        if opened:
            self._fail("This bracket is never closed.", opened[-1])
        return "".join(pieces)

    def _statement(self, line: str, offset: int) -> Statement:
        head = _HEAD.match(line)
        if head is None:
            message = "Expected `name ~ Kind(...)` or `name = expression`. Put an odd name in backticks."
            self._fail(message, offset + len(line) - len(line.lstrip()), offset + len(line))
        body = offset + head.end()
        try:
            with silencing():
                tree = ast.parse(line[head.end() :].rstrip(), mode="eval").body
        except SyntaxError as error:
            self._fail(f"This can't be read: {error.msg}.", body + max((error.offset or 1) - 1, 0))
        except (RecursionError, MemoryError):
            self._fail(f"This is nested over {MAX_DEPTH} deep. Simplify it.", body)
        start, stop = offset + head.start(1), offset + head.end(1)
        name = self.text[start:stop].replace("`", "")
        return Statement(name, head.group(2) == "~", self.span(start, stop), tree, body)
