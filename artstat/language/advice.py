"""Spelling a name or a cell in advice on a formula. The user will paste it, so it must not become code."""

import json
import keyword
import re
from contextlib import AbstractContextManager
from contextvars import ContextVar

from artstat.system.settings import set_within

_ACTIVE_IN_A_SHELL = re.compile(r"[$`';&|<>!]")
_is_for_shell = ContextVar("advice_is_for_shell", default=False)


def advising_a_shell() -> AbstractContextManager[None]:
    """Make the advice given in this block safe to paste into a shell.

    A shell reads a formula before artstat does, and runs what stands in backticks.
    """
    return set_within(_is_for_shell, True)


def as_name(name: str) -> str:
    """Return a column's name as it is typed in a formula: bare, in backticks, or inside Q()."""
    if name.isidentifier() and not keyword.iskeyword(name):
        return name
    # R reads a backslash between backticks as an escape.
    fits_backticks = name.isprintable() and "`" not in name and "\\" not in name
    if fits_backticks and not _is_for_shell.get():
        return f"`{name}`"
    return f"Q({as_constant(name)})"


def as_option(name: str, word: str) -> str:
    """Return an option whose value is one word, as a keyword or as a flag."""
    if _is_for_shell.get():
        return f"--{name} {word}"
    return f'{name}="{word}"'


def for_python_or_shell(in_python: str, in_a_shell: str) -> str:
    """Return the one of two spellings that the reader can use."""
    return in_a_shell if _is_for_shell.get() else in_python


def as_constant(text: str) -> str:
    """Return the text in quotes, with JSON's escapes, which mean the same in Python and in R."""
    quoted = json.dumps(text, ensure_ascii=False)
    if _is_for_shell.get():
        return _ACTIVE_IN_A_SHELL.sub(_unicode_escape, quoted)
    return quoted


def _unicode_escape(match: re.Match[str]) -> str:
    return f"\\u{ord(match[0]):04x}"
