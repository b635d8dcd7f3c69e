"""Twins: labels that differ only in case or spacing, as "north" and "North" do.

Among words they are nearly always one group, typed in two ways. Among ids that use both cases, such as
those in base 62, they are two.
"""

import re
import string
from collections.abc import Collection, Iterable

from artstat.data.spellings import folded, shown
from artstat.errors import DataError

_ID = re.compile(r"[A-Za-z0-9_+/=-]+")
_LEAST_MIXED_SHARE = 0.1  # of the ids; random ones of two characters have 0.18, and longer ones more
_MANY_LABELS = 20  # among fewer, one name such as "iPhone" would pass that share
_CHARACTERS_IN_ONE_CASE = 36  # digits and letters; a counter that ends in more of them counts in both cases


def refuse_twins(name: str, labels: Iterable[object]) -> None:
    """Raise if two of a column's distinct labels are twins, unless they are ids."""
    texts = [label for label in labels if isinstance(label, str)]
    if _are_plain("".join(texts)):
        return
    texts = list(dict.fromkeys(texts))
    first_spellings: dict[str, str] = {}
    for text in texts:
        first_spelling = first_spellings.setdefault(folded(text), text)
        if first_spelling == text:
            continue
        if are_case_sensitive_ids(texts):
            return
        raise twins_error(name, first_spelling, text)


def _are_plain(characters: str) -> bool:
    """Whether no two labels of these characters can be twins. That spares most long columns of ids."""
    return _ID.fullmatch(characters) is not None and (characters.islower() or characters.isupper())


def refuse_twins_of(name: str, written: Collection[str], labels: Iterable[object]) -> None:
    """Raise if a comparison with the `written` texts would miss a label that is the twin of one."""
    texts = [label for label in labels if isinstance(label, str)]
    meant = {folded(text): text for text in written}
    for text in texts:
        if text in written or folded(text) not in meant:
            continue
        if are_case_sensitive_ids(texts):
            return
        raise DataError(
            f"Column {name!r} has {shown(text)}, and is compared with {shown(meant[folded(text)])}. They "
            "differ only in case or spacing, so those rows would be missed. Spell them alike."
        )


def twins_error(name: str, first: str, second: str) -> DataError:
    return DataError(
        f"Column {name!r} has both {shown(first)} and {shown(second)}, which differ only in case or spacing, "
        "so one group would count as two. Spell them alike. If they are two groups, rename one."
    )


def are_case_sensitive_ids(labels: Collection[str]) -> bool:
    """Whether the labels use capitals as characters in their own right, and not as words do."""
    ids = [label for label in labels if _ID.fullmatch(label)]
    endings = {label[-1] for label in ids}
    if len(endings) > _CHARACTERS_IN_ONE_CASE and endings.issuperset(string.digits):
        return True
    mixed = [label for label in ids if label not in usual_spellings(label)]
    if len(mixed) < _LEAST_MIXED_SHARE * len(labels):
        return False
    has_digits = not set("".join(mixed)).isdisjoint(string.digits)
    return has_digits or len(labels) >= _MANY_LABELS


def usual_spellings(text: str) -> list[str]:
    """The text in each of the cases in which people type words."""
    return [text.lower(), text.upper(), text.capitalize(), text.title()]
