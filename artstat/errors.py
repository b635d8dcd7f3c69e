"""The errors and the warning that artstat raises, and the helpers that check arguments and word messages."""

import difflib
import functools
import importlib
import inspect
import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from types import ModuleType
from typing import ParamSpec, TypeVar

_Parameters = ParamSpec("_Parameters")
_Returned = TypeVar("_Returned")

KEEP_ALL_ROWS = "To test only some rows, keep the whole log and use subset=."

# The search for a near match takes time in proportion to both the word's length and the number of choices.
_MOST_CHARACTERS_COMPARED = 200
_MOST_CHOICES_COMPARED = 2000


class ArtError(Exception):
    """A mistake in what was given to artstat. The message names the cause and the fix."""


class DesignError(ArtError):
    """The design can't be read, or can't be run as written, as when it gives a row no distribution."""

    span: object = None  # the piece of the design's source that its message points at, if any


class AssumptionError(DesignError):
    """A target fails Assumption 1: another variable adapts to its past."""


class DataError(ArtError):
    """The data can't be read, or doesn't fit the design or the formula."""


class BackendError(ArtError):
    """R, or an optional package, is missing or broken. The message says how to fix it."""


class ArtWarning(UserWarning):
    """The result is computed as asked, but may not mean what the user hopes."""


def suggestion(word: object, choices: Iterable[object]) -> str:
    """Return a sentence that offers the nearest choice, with a leading space, or "" if none is near."""
    choice_by_text = {str(choice).casefold(): choice for choice in choices}
    text = str(word).casefold()[:_MOST_CHARACTERS_COMPARED]
    candidates = list(choice_by_text)[:_MOST_CHOICES_COMPARED]
    matches = difflib.get_close_matches(text, candidates, n=1)
    if not matches:
        return ""
    return f" Did you mean {choice_by_text[matches[0]]!r}?"


def listing(items: Iterable[object], most: int = 12) -> str:
    """Return the items' reprs for a message, cut short after `most` of them."""
    all_items = list(items)
    shown = ", ".join(repr(item) for item in all_items[:most])
    if len(all_items) > most:
        return f"{shown} and {len(all_items) - most} more"
    return shown


def joined(items: Iterable[object], last: str = "and") -> str:
    """Return the items as part of a sentence, as in "A, B and C"."""
    *leading, final = map(str, items)
    if not leading:
        return final
    return f"{', '.join(leading)} {last} {final}"


def whole_number(value: object, name: str, least: int = 1, error: type[ArtError] = ArtError) -> int:
    """Return `value` as an int of at least `least`. 999.0 passes, as R sends it; 99.5 and True don't."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        is_whole = isinstance(value, numbers.Integral) or float(value).is_integer()
        if is_whole and int(value) >= least:  # type: ignore[call-overload]
            return int(value)  # type: ignore[call-overload]
    raise error(f"{name} must be a whole number, at least {least}; got {value!r}.")


def count(value: object, name: str, least: int, most: int) -> int:
    """Return `value` as an int from `least` to `most`."""
    whole = whole_number(value, name, least)
    if whole > most:
        raise ArtError(f"{name} can be at most {most:,}. Ask for fewer.")
    return whole


def number(value: object, name: str, least: float = -math.inf, most: float = math.inf) -> float:
    """Return `value` as a finite float from `least` to `most`."""
    if isinstance(value, numbers.Real) and math.isfinite(value) and least <= float(value) <= most:
        return float(value)
    if least == -math.inf:
        bounds = ""
    elif most == math.inf:
        bounds = f", at least {least:g}"
    else:
        bounds = f" from {least:g} to {most:g}"
    raise ArtError(f"{name} must be a number{bounds}; got {value!r:.80}.")


def fraction(value: object, name: str) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    if isinstance(value, numbers.Real) and 0 < float(value) < 1:
        return float(value)
    raise ArtError(f"{name} must be a number between 0 and 1; got {value!r:.80}.")


def one_of(value: object, name: str, choices: Sequence[str]) -> str:
    """Return `value` as one of `choices`, whatever its case or its separators."""
    plain = value
    if isinstance(value, str):
        plain = value.lower().replace(".", "-").replace("_", "-")
    if plain not in choices:
        raise ArtError(
            f"{name} must be one of {listing(choices)}; got {value!r}.{suggestion(value, choices)}"
        )
    return str(plain)


def optional_module(name: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        raise BackendError(
            f"{purpose} needs {package}. Install it with `pip install {package}`, "
            f'or with `pip install ".[{extra}]"` in the artstat checkout.'
        ) from error


class _UnknownOptionError(ArtError, TypeError):
    """It is also a TypeError, which is what Python raises for an unknown keyword."""


def explains_unknown_options(function: Callable[_Parameters, _Returned]) -> Callable[_Parameters, _Returned]:
    """Make a function answer an unknown keyword with the nearest one that it has, and a list of them all."""
    known = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked_call(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> _Returned:
        for name in keywords:
            if name not in known:
                raise _UnknownOptionError(
                    f"There is no option {name!r}.{suggestion(name, known)} Use {listing(known, len(known))}."
                )
        return function(*arguments, **keywords)

    return checked_call
