"""Turn a file's bytes into text."""

import re
from typing import NamedTuple

from artstat.errors import DataError

_ENCODINGS = ["utf-8", "windows-1252", "latin-1"]
"""Tried in turn, after any that a byte order mark names. Latin-1 fits all bytes, so Beautiful Soup never goes
on to guess with a detector that happens to be installed."""

_BYTE_ORDER_MARK = "\ufeff"
_GARBLED_UTF8 = re.compile(
    rb"(?<![\x80-\xff])(?:"
    rb"(?:[\xc2\xc3]|\xe2\x80)[\x80-\xbf]"  # an accented letter or a punctuation mark
    rb"|(?:[\xc2-\xdf][\x80-\xbf]){3,}"  # a word in an alphabet such as Cyrillic
    rb"|(?:[\xe0-\xef][\x80-\xbf]{2}){2,}"  # a word in a script such as Chinese
    rb")(?![\x80-\xff])"
)
"""UTF-8 that Windows-1252 would read as Ã¼ or the like. Not all valid UTF-8 counts, since „Spaß“ in
Windows-1252 ends in some by chance."""


class DecodedText(NamedTuple):
    text: str
    encoding: str


def decode(raw: bytes) -> DecodedText:
    """The text that these bytes hold, without a byte order mark."""
    from bs4 import UnicodeDammit

    decoded = UnicodeDammit(raw, user_encodings=_ENCODINGS)
    return DecodedText(decoded.unicode_markup or "", decoded.original_encoding or "")


def as_utf8(raw: bytes) -> tuple[bytes, list[str]]:
    """A text file as UTF-8, and the notes that the user should get about its encoding.

    It is held as bytes, since one wide character can make a string take four bytes for each.
    """
    if not raw:
        return raw, []
    text, encoding = decode(raw)
    if "\0" in text:
        raise DataError(
            "it has NUL bytes, so it is damaged, in an unknown format, or UTF-16 without a byte order mark. "
            "Save it as CSV in UTF-8."
        )
    content = text.lstrip(_BYTE_ORDER_MARK).encode()  # a file that two programs saved may have a second mark
    if encoding.startswith("utf"):
        return content, []
    _refuse_two_encodings(raw)
    return content, [f"The file is not UTF-8, so it was read as {encoding.title()}."]


def _refuse_two_encodings(raw: bytes) -> None:
    """Under one encoding, a name that the file has in both would become two groups."""
    garbled = _GARBLED_UTF8.search(raw)
    if garbled is None:
        return
    line = len(raw[: garbled.end()].splitlines())
    raise DataError(
        f"it mixes two encodings: line {line} has UTF-8, but other text in it is not UTF-8. Open it as UTF-8 "
        "in a text editor, retype the characters that look wrong, and save it again."
    )
