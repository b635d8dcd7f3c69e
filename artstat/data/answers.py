"""Which of a column's two values is the 1: "yes" before "no", and a death before a censored time.

Surveys often store yes as 1 and no as 2. The coding is read from what the column declares, which is its value
labels or a factor's levels. So it is the same whichever values have occurred so far.
"""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from artstat.data.column import Column
from artstat.data.spellings import LOGICAL, folded, shown
from artstat.language.advice import as_constant, as_name

_ANSWERS = {
    **LOGICAL,
    **dict.fromkeys(["sí", "si", "sì", "sim", "oui", "ja", "tak", "evet", "да", "是", "はい"], 1.0),
    **dict.fromkeys(["não", "nao", "non", "nein", "nee", "nej", "nei", "nie", "hayır"], 0.0),
    **dict.fromkeys(["нет", "否", "いいえ"], 0.0),
}
_EVENTS = {
    **dict.fromkeys(["dead", "died", "death", "deceased", "event"], 1.0),
    **dict.fromkeys(["alive", "living", "survived", "censored", "censor", "no event"], 0.0),
}
_CODE_BEFORE_LABEL = re.compile(r"^[\[(]?-?\d+[\])]?[ .:=-]*")
"""As in "1. Yes" from Stata's numlabel, and "[1] Yes" from haven."""
_REMARK_AFTER_LABEL = re.compile(r" ?[,:;(].*| - .*|\.$")
"""As in "Yes, at least once"."""
_NEGATIONS = ("no ", "not ", "non-", "non ", "never ")
_WIDEST_STEP = 2  # as from -1 to 1. A yes that lies further above its no is the end of a rating scale


class YesNo(NamedTuple):
    """The two values of a column that stand for 1 and for 0."""

    yes: Any
    no: Any

    @property
    def is_zero_one(self) -> bool:
        return self.yes == 1 and self.no == 0

    @property
    def are_numbers(self) -> bool:
        return not isinstance(self.yes, str) and not isinstance(self.no, str)


def yes_and_no(labels: Mapping[Any, str]) -> YesNo | None:
    """The values whose labels say yes and no. None if there is no such pair, or if they end a scale."""
    words = {value: _plain(label) for value, label in labels.items()}
    pair = _by_answer(words) or _by_negation(words)
    if pair is None or not pair.are_numbers:
        return pair
    low, high = sorted(pair)
    has_label_between = any(not isinstance(value, str) and low < value < high for value in labels)
    if has_label_between or pair.yes - pair.no > _WIDEST_STEP:
        return None
    return pair


def event_and_censored(labels: Mapping[Any, str]) -> YesNo | None:
    """Of two labelled values, the event and then the other, if either label tells."""
    if len(labels) != 2:
        return None
    first, second = labels
    unknown = 0.5  # between a censored time and an event, so that one known word settles the order
    first_meaning = _EVENTS.get(_plain(labels[first]), unknown)
    second_meaning = _EVENTS.get(_plain(labels[second]), unknown)
    if first_meaning == second_meaning:
        return None
    if first_meaning > second_meaning:
        return YesNo(first, second)
    return YesNo(second, first)


def coding_of(pair: YesNo, labels: Mapping[Any, str], values: Collection[Any]) -> dict[Any, float]:
    """The number for each value that such a column may hold."""
    coding = {pair.yes: 1.0, pair.no: 0.0, "": np.nan}
    # Stata and R keep a column's labels when its no is recoded to 0.
    if pair.yes == 1 and 0 not in labels and pair.no not in values:
        coding[0.0] = 0.0
    return coding


def as_zero_one(column: Column, pair: YesNo) -> np.ndarray:
    """A labelled column as 1 and 0, with NaN where it is empty. Any third answer is refused."""
    coding = coding_of(pair, column.labels, column.label_keys)
    yes = column.labels[pair.yes]
    no = column.labels[pair.no]
    for code, value in enumerate(column.label_keys):
        if value not in coding:
            label = f"(labelled {shown(column.labels[value])}) " if value in column.labels else ""
            raise column.error_for_code(
                code,
                f"{label}is neither {shown(yes)} nor {shown(no)}. Make such answers missing, or count them "
                f"as 0 with I({as_name(column.name)} == {as_constant(yes)}). If the column was recoded, "
                "remove its labels.",
            )
    if not pair.is_zero_one:
        column.note(f"read {shown(yes)} as 1 and {shown(no)} as 0, by its value labels")
    numbers = np.array([coding[value] for value in column.label_keys], dtype=float)
    return column.by_row(numbers, np.nan)


def _plain(label: str) -> str:
    word = _CODE_BEFORE_LABEL.sub("", folded(label))
    return _REMARK_AFTER_LABEL.sub("", word)


def _by_answer(words: Mapping[Any, str]) -> YesNo | None:
    yeses = [value for value, word in words.items() if _ANSWERS.get(word) == 1]
    noes = [value for value, word in words.items() if _ANSWERS.get(word) == 0]
    if len(yeses) == 1 and len(noes) == 1:
        return YesNo(yeses[0], noes[0])
    return None


def _by_negation(words: Mapping[Any, str]) -> YesNo | None:
    """Just two labels, of which one denies the other, as "Relapse" and "No relapse" do."""
    if len(words) != 2:
        return None
    first, second = words
    for pair in (YesNo(first, second), YesNo(second, first)):
        denials = [negation + words[pair.yes] for negation in _NEGATIONS]
        if words[pair.no] in denials:
            return pair
    return None
