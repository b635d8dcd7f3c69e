"""The errors and the warning that artstat raises, and the helpers that word them."""

from __future__ import annotations

import difflib
import importlib
import numbers
from collections.abc import Iterable
from types import ModuleType


class ArtError(Exception):
    """A mistake in what was given to artstat. The message names the cause and the fix."""


class DesignError(ArtError):
    """The design can't be read, or can't be run as written."""


class AssumptionError(DesignError):
    """The design breaks an assumption that the test needs."""


class DataError(ArtError):
    """The data can't be read, or doesn't fit the design or the formula."""


class BackendError(ArtError):
    """Software that a feature needs is missing or broken."""


class ArtWarning(UserWarning):
    """The result is computed as asked, but may not mean what the user hopes."""


def suggestion(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest choice, with a leading space; empty if none is near."""
    by_text = {str(choice).casefold(): choice for choice in choices}
    near = difflib.get_close_matches(str(word).casefold()[:200], list(by_text)[:2000], n=1)
    return f" Did you mean {by_text[near[0]]!r}?" if near else ""


def listing(items: Iterable[object], most: int = 12) -> str:
    """The items for a message, cut short when there are many."""
    shown = list(items)
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(map(repr, shown[:most])) + rest


def whole_number(value: object, name: str, least: int = 1, error: type[ArtError] = ArtError) -> int:
    """`value` as an int. 999.0 passes, as R sends it; 99.5 and True don't."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        whole = isinstance(value, numbers.Integral) or float(value).is_integer()
        if whole and int(value) >= least:  # type: ignore[call-overload]
            return int(value)  # type: ignore[call-overload]
    raise error(f"{name} must be a whole number, at least {least}; got {value!r}.")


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
