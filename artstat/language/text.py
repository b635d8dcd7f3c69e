"""One label in two Unicode forms: "á" as one character, or as "a" and an accent. They look the same."""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

COMBINING_MARKS = "\u0300-\u036f\u3099\u309a"
"""For a pattern's character class: the accents of Latin, Greek and Cyrillic letters, and those of kana."""


def composed(value: Any) -> Any:
    """Return a text in Unicode's composed form (NFC), in which keyboards type it, and all else as it is."""
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value)
    return value


def is_composed(texts: Iterable[str]) -> bool:
    """Return whether all these texts have the composed form already."""
    return unicodedata.is_normalized("NFC", "\n".join(texts))


def composed_levels(levels: Sequence[Any]) -> tuple[Any, ...]:
    """Return declared levels in the composed form, unless that would make two of them one."""
    respelled = tuple(map(composed, levels))
    if len(set(respelled)) < len(levels):
        return tuple(levels)
    return respelled
