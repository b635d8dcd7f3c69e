"""Reading flags that are repeated as NAME=VALUE: a value for each outcome, or a rule for each policy.

A name or a value may itself hold "=", ":" or ",". The formulas' outcomes and the design's levels settle where
it ends.
"""

import json
import re
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

from artstat.compiler.design import Design, graph_of
from artstat.compiler.values import level_key
from artstat.errors import ArtError
from artstat.estimation.metrics import outcome_key
from artstat.language.formula import left_side, words_in

_SHARE = r"[-+]?(?:\d+/[1-9]\d*|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)"
"""A decimal, or a fraction: thirds must sum to 1 too."""


def each_once(pairs: Iterable[Sequence[Any]], flag: str) -> dict[str, Any]:
    """The pairs of a name and a value, as a dict. A repeated name would lose a value, and is refused."""
    by_name = {}
    for name, value in pairs:
        if name in by_name:
            raise ArtError(f"{flag} names {name!r} twice. Give it once.")
        by_name[name] = value
    return by_name


# A value for each outcome


def outcome_names(formulas: Sequence[str], design: Design) -> list[str]:
    """What the outcomes may be called, as far as that can be told without the data."""
    names = [outcome.name for outcome in graph_of(design).blueprint.outcomes]
    for formula in formulas:
        written = left_side(formula)
        names += [written, *words_in(written)]
    return names


def word_by_outcome(entries: list[str], flag: str) -> str | dict[str, str]:
    """One value for all outcomes, or one for each. No value has an = in it, so the last = ends the name."""
    if len(entries) == 1 and "=" not in entries[0]:
        return entries[0]
    _require_names(entries, flag)
    return each_once([entry.rsplit("=", 1) for entry in entries], flag)


def number_by_outcome(entries: list[str], flag: str) -> float | dict[str, float]:
    words = word_by_outcome(entries, flag)
    if isinstance(words, str):
        return _number(words, flag)
    return {outcome: _number(word, flag) for outcome, word in words.items()}


def _number(word: str, flag: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise ArtError(f"{flag} takes a number, such as 0.02; got {word!r}.") from None


def column_by_outcome(entries: list[str], flag: str, outcomes: Sequence[str]) -> str | dict[str, str]:
    """One column for all outcomes, or one for each. A lone entry that begins with no outcome is a column."""
    if len(entries) == 1 and _leading_outcome(entries[0], outcomes) is None:
        return entries[0]
    _require_names(entries, flag)
    pairs = []
    for entry in entries:
        outcome = _leading_outcome(entry, outcomes) or entry.rpartition("=")[0]
        pairs.append((outcome, entry.removeprefix(f"{outcome}=")))
    return each_once(pairs, flag)


def _leading_outcome(entry: str, outcomes: Sequence[str]) -> str | None:
    """The longest part before an = that names an outcome, as the entry spells it."""
    keys = set(map(outcome_key, outcomes))
    starts = [entry[: sign.start()] for sign in re.finditer("=", entry)]
    matches = [start for start in starts if outcome_key(start) in keys]
    return max(matches, key=len, default=None)


def _require_names(entries: list[str], flag: str) -> None:
    if not all("=" in entry for entry in entries):
        raise ArtError(f"Give {flag} once for all outcomes, or as OUTCOME=VALUE for each that needs it.")


# A rule for each policy


def rules_by_policy(entries: list[str], design: Design) -> dict[str, Any]:
    """Each entry is NAME=RULE, or a JSON object of rules by name."""
    levels = []
    for rule in graph_of(design).rules.values():
        levels += [level_key(level) for level in rule.variable.levels]

    pairs: list[tuple[str, Any]] = []
    for entry in entries:
        name, _, text = entry.partition("=")
        if _is_json_object(entry):
            pairs.extend(_json_object(entry).items())
        elif name and text:
            pairs.append((name, _rule(text, levels)))
        else:
            raise ArtError(
                f"Give --policy as NAME=RULE, such as old=A, mix=A:0.5,B:0.5 or chosen=COLUMN; got {entry!r}."
            )
    return each_once(pairs, "--policy")


def _rule(text: str, levels: list[str]) -> str | dict[str, Any]:
    """Shares become a dict. A level or a column stays text, for the analysis to look up."""
    if level_key(text) in levels:
        return text
    if _is_json_object(text):
        return _json_object(text)
    shares = _shares(text, levels)
    if any(level_key(level) in levels for level, _ in shares):
        return each_once(shares, "A rule of --policy")
    return text


def _shares(text: str, levels: list[str]) -> list[tuple[str, float]]:
    """The levels and shares in a text like A:0.5,B:0.5. It is empty for any other text."""
    known = "|".join(re.escape(level) for level in sorted(levels, key=len, reverse=True))
    pattern = re.compile(rf"\s*(?P<level>{known}|.+?)\s*:\s*(?P<share>{_SHARE})\s*(?:,|$)")
    shares = []
    position = 0
    while position < len(text):
        match = pattern.match(text, position)
        if match is None:
            return []
        shares.append((match["level"], float(Fraction(match["share"]))))
        position = match.end()
    return shares


def _is_json_object(text: str) -> bool:
    return text.lstrip().startswith("{")


def _json_object(text: str) -> dict[str, Any]:
    try:
        found: dict[str, Any] = json.loads(text, object_pairs_hook=lambda pairs: each_once(pairs, "--policy"))
    except json.JSONDecodeError as error:
        raise ArtError(
            f"--policy can't read {text!r} as JSON: {error.msg}. Put it in single quotes, with double quotes "
            "around each name and level."
        ) from None
    return found
